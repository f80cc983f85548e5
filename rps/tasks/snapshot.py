"""A materialisation in an Oxigraph store on disk, which answers the queries that it is exact for."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyoxigraph as ox

from automata.regex import nullable, symbols
from rps.chase import decoding, lookup
from rps.logic.rules import THING
from rps.tasks.question import Question
from rps.tasks.reasoning import Run, finish, insist, reason
from sparql import operators
from sparql.results import Answer
from sparql.spelling import Spellings
from sparql.syntax import Pattern
from sparql.terms import TYPE, Term, is_variable

_NULL = "urn:rps:null:"


@dataclass
class Snapshot:
    folder: Path
    spellings: Spellings
    warnings: tuple[str, ...]
    has_nulls: bool
    has_rule_nulls: bool
    endless: bool  # the chase was stopped, so it holds the triples about stored terms alone
    not_rdf: set[Term]  # the predicates of triples that no store takes

    def covers(self, question: Question) -> bool:
        query = question.query
        ordinary = not (question.rules or query.services or query.uses_graph or query.form == "DESCRIBE")
        return ordinary and all(map(self._covers, query.patterns))

    def answer(self, question: Question) -> Answer:
        return operators.evaluate_on(self._store, self.spellings, question.query, _NULL if self.has_nulls else None)

    @cached_property
    def _store(self) -> ox.Store:
        return ox.Store.read_only(str(self.folder))

    def _covers(self, pattern: Pattern) -> bool:
        for _, verb, object in pattern.triples:
            steps = [verb] if isinstance(verb, str) else [edge.predicate or "?" for edge in symbols(verb)]
            open_ended = not isinstance(verb, str) or is_variable(verb) or (verb == TYPE and is_variable(object))
            if (
                object == THING
                or (open_ended and self.has_rule_nulls)  # these do not range over the nulls of axioms
                or (not isinstance(verb, str) and nullable(verb))  # a store's empty path knows no sameAs
                or any(name in self.not_rdf or (self.not_rdf and is_variable(name)) for name in steps)
            ):
                return False
        return not (self.endless and pattern.has_existentials)


def take_snapshot(run: Run, folder: Path) -> Snapshot:
    model = reason(run, None)
    finish(run)
    insist(run.warnings, run.data.options.strict)
    decoding.write_triples(model, lines := run.store.engine.scratch(), canonical=False, rule_nulls=not run.endless)
    spellings = Spellings()
    spellings.learn(lookup.typed_literals(run.store))

    def protected() -> Iterator[str]:
        with lines.open(encoding="utf-8", newline="\n") as file:
            for line in file:
                terms = line[:-3].split(" ", 2)
                s, p, o = (f"<{_NULL}{t[3:]}>" if t.startswith("_:n") else spellings.protect(t) for t in terms)
                yield f"{s} {p} {o} .\n"

    with (sealed := run.store.engine.scratch()).open("w", encoding="utf-8", newline="") as out:
        out.writelines(protected())
    store = ox.Store(folder)
    store.bulk_load(path=sealed, format=ox.RdfFormat.N_TRIPLES, lenient=True)
    store.optimize()
    store.flush()
    nulls = bool(model.nulls), lookup.has_rule_nulls(model) and not run.endless
    return Snapshot(folder, spellings, tuple(run.warnings), *nulls, bool(run.endless), decoding.not_rdf(model))
