"""The report of `rps check`, and its forms as text, HTML and JSON."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from sparql import html


@dataclass(frozen=True)
class PeerStatus:
    """A peer's number of triples, or the error that made the peer unreachable."""

    name: str
    location: str
    triples: int | None
    error: str | None = None


@dataclass(frozen=True)
class Violation:
    """A negative axiom, such as owl:disjointWith, that the data violates."""

    axiom: str
    matches: int  # 0 if every match needs a thing that an axiom implies but does not name
    examples: list[list[str]]  # for each of the first few matches, the stored facts behind it


@dataclass(frozen=True)
class Finding:
    """A problem that `rps check` found with a mapping, and a hint at the cause.

    Either the mapping matches nothing, or some of its matches are dropped because mappings do not
    copy blank nodes by default.
    """

    mapping: str
    hint: str


class _Section(NamedTuple):
    """A titled part of the report. A section with no entries is not shown."""

    title: str
    entries: list[str]
    is_list: bool = True  # whether the title counts the entries, and a limit may cut them short


@dataclass
class Report:
    """Everything that `rps check` found out about a system."""

    peers: list[PeerStatus] = field(default_factory=list)
    rules: dict[str, int] = field(default_factory=dict)
    # For each class of rules, such as linear: None if the rules belong to it, or else why not.
    classes: dict[str, str | None] = field(default_factory=dict)
    harmless: str | None = None
    strategies: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    violations: list[Violation] = field(default_factory=list)
    unmatched: list[Finding] = field(default_factory=list)
    blocked: list[Finding] = field(default_factory=list)
    large_groups: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    twins: list[str] = field(default_factory=list)  # IRIs under both http and https
    unvalidated: list[str] = field(default_factory=list)  # the files with SHACL constraints
    idle: list[str] = field(default_factory=list)  # the triples maps that give no triple
    ignored: list[str] = field(default_factory=list)  # the correspondences among `skipped`

    @property
    def ok(self) -> bool:
        """Return whether no negative axiom is violated and every peer answers."""
        return not self.violations and not any(peer.error for peer in self.peers)

    def __str__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        parts = [html.element("p", self.text().splitlines()[-1])]
        for title, entries, is_list in (own for own in self._sections() if own[1]):
            summary = html.element("summary", f"{title} ({len(entries):,})" if is_list else title)
            is_open = " open" * (is_list or title == "Peers")
            content = html.element("pre", "\n".join(entries[:100]))
            parts.append(f"<details{is_open}>{summary}{content}</details>")
        return "".join(parts)

    def json(self) -> str:
        return json.dumps({"ok": self.ok, **asdict(self)}, indent=1, ensure_ascii=False) + "\n"

    def text(self, limit: int | None = None) -> str:
        """Return the report as text, with at most `limit` entries in each list of findings."""
        lines = []
        for title, entries, is_list in self._sections():
            shown = entries[:limit] if is_list else entries
            more = [f"and {len(entries) - len(shown):,} more; --all lists them"] * (
                len(shown) < len(entries)
            )
            if entries:
                lines += [f"{title} ({len(entries):,})" if is_list else title]
                lines += ["  " + entry.replace("\n", "\n  ") for entry in (*shown, *more)] + [""]
        return "\n".join([*lines, f"{self._summary()} {self._verdict()}", ""])

    def _summary(self) -> str:
        """Return a sentence that says how many findings the user should act on."""
        found = sum(len(section.entries) for section in self._findings())
        found += sum(bool(peer.error) for peer in self.peers)
        return f"Findings to act on: {found:,}, at the top." if found else "Nothing to act on."

    def _verdict(self) -> str:
        """Return a sentence that says whether the data violates a negative axiom."""
        if not self.unvalidated:
            return "The data violates a negative axiom." if self.violations else "No violation."
        return (
            f"The data violates {'a' if self.violations else 'no'} negative axiom. SHACL"
            " constraints are not validated: run pySHACL on `system.graph()`, or on what `rps"
            " materialize` writes."
        )

    def _sections(self) -> Iterator[_Section]:
        """Yield the report's sections, starting with the sections that the user should act on."""
        peers = [
            f"{p.name}:"
            f" {f'UNREACHABLE: {p.error}' if p.error else f'{p.triples:,} triples in {p.location}'}"
            for p in self.peers
        ]
        has_failed = any(peer.error for peer in self.peers)
        yield _Section("Peers", peers * has_failed, is_list=False)
        yield from self._findings()
        yield _Section("Peers", peers * (not has_failed), is_list=False)
        counts = ", ".join(f"{count:,} {kind}" for kind, count in self.rules.items())
        yield _Section("Rules", [counts], is_list=False)
        ignored = set(self.ignored)
        harmless = [text for text in self.skipped if text not in ignored]
        yield _Section("Left out, at no cost in answers", harmless)
        strategies = [f"{name:<16}{text}" for name, text in self.strategies.items()]
        yield _Section("What follows", strategies, is_list=False)
        classes = [
            f"{name:<16}{f'no: {why}' if why else 'yes'}" for name, why in self.classes.items()
        ]
        classes += [f"{'harmless':<16}{self.harmless}"] * bool(self.harmless)
        yield _Section(
            "Rule classes of the literature; a 'no' is not a fault", classes, is_list=False
        )

    def _findings(self) -> Iterator[_Section]:
        yield _Section("Violations", list(map(_violation, self.violations)))
        yield _Section("Warnings", self.warnings)
        yield _Section("Not used in full, so answers may be missing", self.unused)
        yield _Section("Correspondences not used, so answers may be missing", self.ignored)
        yield _Section("Triples maps that give nothing", self.idle)
        yield _Section("Mappings that match nothing", list(map(_finding, self.unmatched)))
        yield _Section("Matches that blank nodes block", list(map(_finding, self.blocked)))
        yield _Section("Large sameAs groups; one wrong link merges two", self.large_groups)
        yield _Section("IRIs under both http and https, which are two things", self.twins)
        yield _Section("Files with SHACL constraints, which are not validated", self.unvalidated)


def _finding(found: Finding) -> str:
    return f"{found.mapping}: {found.hint}"


def _violation(found: Violation) -> str:
    count = (
        f"{found.matches:,} match{'es' * (found.matches > 1)}"
        if found.matches
        else "through an unnamed element"
    )
    examples = ("\n  - " + "\n    ".join(facts) for facts in found.examples)
    return f"{found.axiom} ({count}){''.join(examples)}"
