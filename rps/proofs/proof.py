"""A proof, and its forms as text, JSON and DOT."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from rps.errors import choose
from rps.formats.labels import labels_in, with_label
from rps.logic.rules import Atom, Theory, as_triple
from sparql import html
from sparql.terms import STANDARD_PREFIXES, TYPE, Term, shorten

STORED, RULE, SAME, ASSUMED = "stored", "rule", "sameAs", "assumed"
_NO_STEPS = (
    "This row follows from the query's own values, from a SERVICE, or from a lack of matches."
)


@dataclass(frozen=True, eq=False)
class Step:
    """One fact of a proof, with the steps that the fact follows from.

    `kind` says why the fact holds:

    - STORED: it is in the data, and `source` names the data source.
    - RULE: a rule derives it, and `source` says where the rule is written.
    - SAME: it follows through an owl:sameAs link, which is the last premise.
    - ASSUMED: the proof supposes it, as in "let x be a member of A".
    """

    fact: Atom
    kind: str
    source: str = ""
    premises: tuple[Step, ...] = ()


@dataclass(frozen=True)
class Proof:
    """The proof of a result row: one tree of steps for each triple that the row depends on.

    A blank node is labelled `_:mN` if a mapping makes it, and `_:rN` if an axiom or a rule implies
    it.
    """

    roots: Sequence[Step]
    prefixes: Mapping[str, str]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    labels: Mapping[Term, str] = field(default_factory=dict)  # to show beside opaque ids

    @classmethod
    def labelled(
        cls,
        roots: Sequence[Step],
        prefixes: Mapping[str, str],
        theory: Theory,
        warnings: tuple[str, ...] = (),
        notes: tuple[str, ...] = (),
    ) -> Proof:
        """Build a proof from its top steps, and look up its terms' rdfs:label in the ontologies."""
        facts = [step.fact for step in cls(roots, prefixes).steps]
        terms = {term for fact in facts for term in (fact.predicate, *fact.args)}
        labels = labels_in(chain(*theory.ontologies.values()), terms)
        return cls(roots, prefixes, warnings, notes, labels)

    def __str__(self) -> str:
        lines, shown = [], set()
        stack = [(root, "", "") for root in reversed(self.roots)]
        while stack:
            step, branch, margin = stack.pop()
            again = step in shown and step.premises
            shown.add(step)
            lines.append(
                f"{branch}{self.show(step.fact)}    [{'as above' if again else _reason(step)}]\n"
            )
            for i, premise in enumerate(() if again else reversed(step.premises)):
                stack.append(
                    (premise, margin + ("├─ " if i else "└─ "), margin + ("│  " if i else "   "))
                )
        return "".join(lines) or f"{_NO_STEPS}\n"

    def _repr_html_(self) -> str:
        return html.element("pre", str(self)) + html.messages(self.warnings, self.notes)

    @property
    def steps(self) -> list[Step]:
        """Return each step once, the roots first."""
        found = list(dict.fromkeys(self.roots))
        seen = set(found)
        for step in found:
            found += [premise for premise in dict.fromkeys(step.premises) if premise not in seen]
            seen.update(step.premises)
        return found

    def write(self, format: str = "text") -> str:
        """Return the proof as text, as JSON, or as a graph in DOT."""
        if choose("unknown format", format, ("text", "json", "dot")) == "text":
            return str(self)
        numbers = {step: i for i, step in enumerate(self.steps)}
        if format == "json":
            steps = [
                self._fields(step) | {"premises": [numbers[p] for p in step.premises]}
                for step in numbers
            ]
            return (
                json.dumps(
                    {"roots": [numbers[root] for root in self.roots], "steps": steps}, indent=1
                )
                + "\n"
            )
        lines = ["digraph proof {", "  rankdir=BT; node [shape=box];"]
        for step, i in numbers.items():
            label = json.dumps(f"{self.show(step.fact)}\n{_reason(step)}", ensure_ascii=False)
            lines.append(f"  {i} [label={label}{', style=filled' * (step.kind == STORED)}];")
            lines += [f"  {numbers[premise]} -> {i};" for premise in step.premises]
        return "\n".join([*lines, "}", ""])

    def show(self, fact: Atom) -> str:
        """Format a fact for display, with prefixed names, and labels beside ids like GO:0005634."""
        names = {**self.prefixes, **STANDARD_PREFIXES}

        def shown(term: Term) -> str:
            return with_label(shorten(term, names), self.labels.get(term, ""))

        if triple := as_triple(fact):
            subject, verb, object = triple
            return f"{shown(subject)} {'a' if verb == TYPE else shown(verb)} {shown(object)}"
        return f"{shorten(fact.predicate, names)}({', '.join(map(shown, fact.args))})"

    def _fields(self, step: Step) -> dict[str, Any]:
        """Return the fields of a step for the JSON format, apart from its premises."""
        triple = as_triple(step.fact)
        fact = (
            {"triple": triple}
            if triple
            else {"predicate": step.fact.predicate, "arguments": step.fact.args}
        )
        return {**fact, "text": self.show(step.fact), "kind": step.kind, "source": step.source}


def _reason(step: Step) -> str:
    """Return the text that is shown beside a step's fact, to say where the fact comes from."""
    return f"stored by {step.source}" if step.kind == STORED else step.source or step.kind
