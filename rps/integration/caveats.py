"""Says which axioms are not applied, where that could matter to this task on this data."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

from rps.chase import decoding, lookup
from rps.chase.model import Model
from rps.engine import inventory
from rps.formats.axioms import HIERARCHY, STATING, concluded
from rps.integration.data import ONTOLOGIES, Data
from rps.integration.graphs import extended, graph_at_hand, model_for
from rps.integration.reasoning import Run
from rps.logic.flow import unnamed_elements
from rps.logic.gaps import bearing, read_by
from rps.logic.goals import Goals
from rps.logic.planning import Plan
from rps.logic.predicates import Helper, answer, is_helper
from rps.logic.relevance import ANY_CLASS, applicable, goal_for, relevant
from rps.logic.rules import (
    ANY_TRIPLE,
    THING,
    Atom,
    Gap,
    Relation,
    Rule,
    as_triple,
    blame,
    generic,
    variables,
    vocabulary,
)
from rps.logic.top import with_top
from sparql.terms import SAME_AS, Term, Triple, is_iri, local_name, shorten

_MOST_KEPT = 1000  # tasks whose caveats are remembered
_MOST_PROBED = 500  # rules that are saturated only to find out whether a warning is due


def add_caveats(run: Run, needs: Goals | None, universal: Model | None = None) -> None:
    """For the goals, or with none for the whole graph. It may take the model's tables.

    `universal` is the model that the run has chased by all the rules, which spares another chase.
    """
    atoms = [atom for rule in needs.rules for atom in rule.atoms] if needs else []
    reads = [*map(goal_for, atoms), *needs.steps] if needs else [ANY_TRIPLE]
    is_lasting = not run.dataset and (run.data.keeps_whole or not run.remotes)
    known = run.data.caveats if is_lasting else {}
    if (key := frozenset(r for r in reads if not is_helper(r[0]))) not in known:
        if len(known) > _MOST_KEPT:
            known.clear()
        survey = _Survey(run, sorted(key), universal)
        known[key] = [*survey.unused(), *survey.derived()], [*survey.in_data()]
    run.warnings += known[key][0]
    run.notes += [*known[key][1], *_unclassified(run.data, key)]


def caveats_for_any_data(data: Data, needs: Goals) -> tuple[list[str], list[str]]:
    """The warnings and the notes."""
    theory, reads = data.theory, [*map(goal_for, needs.atoms)]
    gaps = _bearing(data, [], reads, lambda relation: not is_helper(relation[0]))
    warnings = [*_unused(data, gaps, reads)]
    if writers := [rule for rule in theory.rules if _derives_axioms(rule)]:
        warnings += [f"{_DERIVED}:{blame(writers)}"] * bool(reads)
    return warnings, [*_unclassified(data, frozenset(reads))]


_DERIVED = (
    "rules derive axioms, which are not applied; materialise them, and give that with --ontology"
)


class _Survey:
    def __init__(self, run: Run, reads: list[Relation], universal: Model | None) -> None:
        self._run, self._reads, self._theory = run, reads, run.data.theory
        self._universal = universal

    def unused(self) -> Iterator[str]:
        gaps = []
        if self._theory.gaps and self._reads:
            gaps = _bearing(self._run.data, self._synonyms, self._reads, self._is_stored)
        is_probed = gaps and not self._run.remotes and not self._synonyms
        return _unused(self._run.data, self._open(gaps) if is_probed else gaps, self._reads)

    def derived(self) -> Iterator[str]:
        writers = [rule for rule in self._theory.rules if _derives_axioms(rule)]
        if not writers or not self._reads:
            return
        live = applicable(self._theory.rules, self._is_stored)
        heads = {a.relation for rule in {*live} & {*writers} for a in rule.head} & STATING
        head = Atom(answer(), ("?s", "?p", "?o"))
        asking = [
            Rule((atom,), (Atom(head.predicate, as_triple(atom) or ()),))
            for atom in map(generic, sorted(heads))
        ]
        if not asking:
            return
        with self._model_for(self._apart(), Goals([head], asking)) as model:
            rows = decoding.answers(model, head, canonical=False).rows
        triples = [(str(s), str(p), str(o)) for s, p, o in rows]
        held = {a.predicate for rule in live for a in rule.head} | {n for n, _ in self._stored}
        held |= {name for triple in triples for name in concluded(triple)}
        for triple in filter(self._would_bear, triples):
            if self._run.remotes or held.intersection(triple[::2]).difference(concluded(triple)):
                yield f"{_DERIVED}; such as {self._shown(triple)}, by:{blame(writers)}"
                return

    def in_data(self) -> Iterator[str]:
        store = self._run.store
        listed = [source.content for source in store.sources if source.peer == ONTOLOGIES]
        files = self._run.data.data_files()
        if not self._reads or not files or not self._run.data.holds_axioms(files):
            return
        for number, triple in inventory.stating(store, files, STATING, self._names):
            if self._would_bear(triple) and store.sources[number].content not in listed:
                yield (
                    f"{store.sources[number]} is read as data, so axioms such as"
                    f" {self._shown(triple)} are not applied; give it with --ontology"
                )
                return

    def _would_bear(self, triple: Triple) -> bool:
        names = concluded(triple)
        is_read = names and (self._names is None or not self._names.isdisjoint(names))
        return bool(is_read) and triple not in self._theory.stated

    def _shown(self, triple: Triple) -> str:
        s, p, o = (shorten(t, self._theory.prefixes) if is_iri(t) else "[]" for t in triple)
        return f"'{s} {local_name(triple[1]) if p.startswith('<') else p} {o}'"

    @cached_property
    def _names(self) -> set[Term] | None:
        """Of the classes and properties that the task depends on; None for all."""
        read = read_by(self._reads, self._theory.rules)
        if ANY_TRIPLE in read or ANY_CLASS in read:
            return None
        return {name for name, _ in read if not is_helper(name)}

    @cached_property
    def _stored(self) -> set[Relation]:
        return set(inventory.relations(self._run.store))

    def _is_stored(self, relation: Relation) -> bool:
        return not is_helper(relation[0]) if self._run.remotes else relation in self._stored

    @cached_property
    def _synonyms(self) -> list[Rule]:
        """The classes and properties that have links are all taken to be one."""
        theory, run = self._theory, self._run
        rules = [*theory.rules, *theory.idle, *(Rule(gap.body, ()) for gap in theory.gaps)]
        rules.append(Rule(tuple(map(generic, self._reads)), ()))
        linked = inventory.linked(run.store, vocabulary(rules)) | {
            *run.aliases,
            *run.aliases.values(),
        }
        hub, atoms = Atom(Helper("linked"), ()), (a for r in rules for a in (*r.body, *r.head))
        own = dict.fromkeys(generic(a.relation) for a in atoms if a.predicate in linked - {SAME_AS})
        return [rule for atom in own for rule in (Rule((), (atom,)), *_both_ways(atom, hub))]

    def _apart(self) -> Run:
        return replace(self._run, warnings=[], notes=[], steps=[], aliases={})

    def _at_hand(self, goals: Goals) -> Model | None:
        """The universal model, unless it may lack what the goals read."""
        model, run = self._universal, self._run
        is_short = run.endless and run.plan.in_the_way
        reads_top = any(atom.relation == (THING, 1) for atom in goals.atoms)
        return model if model and model.is_current and not (is_short or reads_top) else None

    def _model_for(self, run: Run, goals: Goals) -> AbstractContextManager[Model]:
        model = self._at_hand(goals)
        return extended(run, model, Plan("chase", goals.rules)) if model else model_for(run, goals)

    def _open(self, gaps: list[Gap]) -> list[Gap]:
        """Those whose bodies have a match for which no option is known to hold."""
        run, known = self._apart(), self._run.data.open_gaps if not self._run.dataset else {}
        unnamed = unnamed_elements(rules := run.rules_for(_probes(gaps)))
        for gap in gaps:
            if any(unnamed.reaches(name, gap.body) for name in variables(gap.body)):
                known.setdefault(gap, True)
        asked = [gap for gap in gaps if gap not in known]
        probes = _probes(asked)
        if asked and not (self._at_hand(probes) or graph_at_hand(run, probes)):
            asked = [gap for gap in asked if _is_cheap(gap, rules)]
            probes = _probes(asked)
        if asked:
            with self._model_for(run, probes) as model:
                sizes = [lookup.size_of(model, head) for head in probes.heads]
            for gap, due, met in zip(asked, sizes[::2], sizes[1::2], strict=True):
                known[gap] = due > met or bool(run.warnings)
        return [gap for gap in gaps if known.get(gap, True)]


def _is_cheap(gap: Gap, rules: list[Rule]) -> bool:
    needed = relevant(rules, map(goal_for, _probes([gap]).atoms))
    return len(needed) <= _MOST_PROBED or not any(rule.implies_unnamed for rule in needed)


def _probes(gaps: Sequence[Gap]) -> Goals:
    goals = Goals()
    for i, gap in enumerate(gaps):
        due, met = (Atom(answer(2 * i + j), tuple(variables(gap.body))) for j in (0, 1))
        goals.heads += [due, met]
        goals.rules += [Rule(gap.body, (due,)), *(Rule((*gap.body, *m), (met,)) for m in gap.met)]
    return goals


def _both_ways(one: Atom, other: Atom) -> tuple[Rule, Rule]:
    return Rule((one,), (other,)), Rule((other,), (one,))


def _bearing(
    data: Data, more: list[Rule], reads: list[Relation], stored: Callable[[Relation], bool]
) -> list[Gap]:
    theory = data.theory
    if not theory.gaps or not reads:
        return []
    readers = [Rule(gap.body, ()) for gap in theory.gaps]
    rules = with_top([*theory.rules, *(r for r in theory.idle if r.head), *more, *readers])
    constraints = [*theory.constraints, *(rule for rule in theory.idle if not rule.head)]
    return bearing(theory.gaps, [r for r in rules if r.head], constraints, reads, stored)


def _unused(data: Data, gaps: list[Gap], reads: list[Relation]) -> Iterator[str]:
    """What has no gap, such as a missing import, could bear on anything."""
    understood = {gap.text for gap in data.theory.gaps}
    others = [text for text in data.theory.unused if reads and text not in understood]
    if texts := list(dict.fromkeys([*(gap.text for gap in gaps), *others])):
        more = [f"and {len(texts) - 8:,} more"] * (len(texts) > 8)
        yield (
            f"axioms or correspondences not used in full: {len(texts):,} could bear on this"
            " (`rps check` lists all)" + "".join(f"\n  {line}" for line in (*texts[:8], *more))
        )


def _derives_axioms(rule: Rule) -> bool:
    """One from axioms to axioms, such as the transitivity of subClassOf, is taken to be sound."""
    reads_data = any(atom.relation not in STATING for atom in rule.atoms)
    return reads_data and any(atom.relation in STATING for atom in rule.head)


def _unclassified(data: Data, reads: frozenset[Relation]) -> Iterator[str]:
    asked = sorted(local_name(name) for name in HIERARCHY if (name, 2) in reads)
    if asked and data.theory.stated and not data.options.classify:
        yield f"{' and '.join(asked)} match as they are stated; --classify adds what is entailed"
