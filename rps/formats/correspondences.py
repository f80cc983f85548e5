"""Turns correspondences between two entities into rules and facts, for all alignment formats."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from rps.formats.limits import check_rule_count
from rps.logic.rules import Atom, Rule, Theory, triple_atom
from sparql.terms import SAME_AS, TYPE, Term

EQUIVALENT, NARROWER, BROADER = "=", "<", ">"  # how the first entity relates to the second
MOST_RULES_A_ROW = 4  # in two directions, for classes and for properties
READINGS = {
    "equivalent": EQUIVALENT,
    "subject-in-object": NARROWER,
    "object-in-subject": BROADER,
    "ignore": "",
}


def directions(relation: str) -> list[bool]:
    """Return the directions in which a correspondence between two entities gives a rule.

    True is from the first entity to the second, and False the reverse. An equivalence has both.
    """
    return {EQUIVALENT: [True, False], NARROWER: [True], BROADER: [False]}[relation]


@dataclass
class Reader:
    """A collector that turns one file's correspondences into rules, and counts the rows left out.

    The rules and facts go to `theory`. `threshold` is the lowest confidence that is accepted.
    `predicates` maps a predicate's name, as a row writes it, to the meaning that the user has
    chosen: a key of `READINGS`.
    """

    theory: Theory
    threshold: float
    predicates: Mapping[str, str]
    rows: int = 0
    left_out: Counter[str] = field(default_factory=Counter)  # the number of rows for each reason

    def skip(self, origin: str, reason: str) -> None:
        """Record that a correspondence is left out, and why."""
        self.theory.ignored.append(f"{origin}: {reason}")
        self.left_out[reason] += 1

    def summary(self) -> str:
        """Return a suffix for a message that counts the skipped rows by reason, or "" if none.

        For example: ": 2 of 90 correspondences are unused (2 because ...)".
        """
        reasons = "; ".join(f"{n:,} because {why}" for why, n in self.left_out.most_common(8))
        counted = f"{self.left_out.total():,} of {self.rows:,} correspondences are unused"
        return f": {counted} ({reasons})" if reasons else ""

    def reading(self, *names: str) -> str | None:
        """Return the meaning that the user has chosen for a predicate of an alignment file.

        For example, the user may declare that skos:closeMatch means equivalence. `names` are
        alternative ways to write the one predicate. Return "" if the user has chosen to ignore the
        predicate, and None if the user has set nothing.
        """
        return next((READINGS[self.predicates[n]] for n in names if n in self.predicates), None)

    def add_simple(
        self, first: Term, relation: str, second: Term, kind: str | None, origin: str
    ) -> None:
        """Add the rules or facts for an alignment row that relates the IRI `first` to `second`.

        `kind` is "class", "property" or "instance", or None if the file does not say. For None,
        both class rules and property rules are added, since those of the wrong kind match nothing.
        Whether to add owl:sameAs too is decided later, from how the data uses the IRIs.

        Like an axiom, the rules also apply to blank nodes and to nodes that other rules create.
        """
        theory = self.theory
        if kind == "instance" and relation != EQUIVALENT:
            self.skip(origin, "one instance cannot include another")
        elif kind == "instance":
            theory.facts.append((origin, Atom(SAME_AS, (first, second))))
        for forward in directions(relation):
            source, target = (first, second) if forward else (second, first)
            if kind is None:
                theory.of_either_kind.add((source, target))
            if kind in ("class", None):
                body, head = (triple_atom("?x", TYPE, name) for name in (source, target))
                theory.rules.append(Rule((body,), (head,), (origin,), mapping=True))
            if kind in ("property", None):
                body, head = (triple_atom("?x", name, "?y") for name in (source, target))
                theory.rules.append(Rule((body,), (head,), (origin,), mapping=True))
        check_rule_count(len(theory.rules), origin)
        if kind is None and relation == EQUIVALENT:
            theory.untyped.append((origin, Atom(SAME_AS, (first, second))))

    def is_confident(self, text: str, origin: str) -> bool:
        """Return whether a confidence is above 0 and reaches the threshold; if not, skip the row.

        A missing confidence counts as 1. Raise ValueError if the text is not a number from 0 to 1.
        """
        try:
            value = float(text.replace(",", ".")) if text else 1.0
        except ValueError:
            value = float("nan")
        if not 0 <= value <= 1:
            raise ValueError(f"the confidence '{text}' is not a number from 0 to 1")
        if value < self.threshold or not value:
            how = f"below {self.threshold:g}" if value else "0"
            self.skip(origin, f"the confidence is {how}")
        return value >= self.threshold and value > 0


@dataclass
class RuleCounter(Reader):
    """A reader that counts a file's rules without building them.

    It raises InputError if there are too many, so that they never fill the memory.
    """

    rules: int = 0

    def skip(self, origin: str, reason: str) -> None:
        """Do nothing, since a skipped row gives no rule to count."""

    def add_simple(
        self, first: Term, relation: str, second: Term, kind: str | None, origin: str
    ) -> None:
        """Count the rules of a correspondence. Raise InputError if the total is too large."""
        readings = 0 if kind == "instance" else 1 if kind else 2
        self.rules += readings * len(directions(relation))
        check_rule_count(self.rules, origin)
