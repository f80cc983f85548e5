"""Warns when answers may be missing because an axiom is ignored or only partly applied.

For example, rules cannot express "every parent is a mother or a father". Such an axiom is called a
*gap*. The gap is *open* if the data has a parent who is not known to be a mother, nor known to be a
father.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

from rps.base.memo import Memo
from rps.chase import decoding, lookup
from rps.chase.model import Model
from rps.engine import inventory
from rps.engine.facts import StoredFacts
from rps.engine.inputs import ONTOLOGIES
from rps.formats.axioms import HIERARCHY, STATING, concluded
from rps.integration.declared import Declared
from rps.integration.following import Chased, Selection, follow
from rps.integration.goal_answers import can_answer, chased_for
from rps.integration.integrated import Integrated
from rps.integration.task import Task
from rps.integration.wanting import reads_hierarchy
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
    Theory,
    as_triple,
    blame,
    generic,
    listed,
    variables,
    vocabulary,
)
from rps.logic.top import with_top
from sparql.terms import SAME_AS, Term, Triple, is_iri, local_name, shorten

_MOST_PROBED = 500  # rules that are saturated only to find out whether a warning is due

_Parts: TypeAlias = Sequence[frozenset[Relation]]  # as `Goals.reads_by_part`


class Caveats(NamedTuple):
    """What to tell the user about a query rewriting that was made without seeing the data."""

    warnings: list[str]
    notes: list[str]
    assumptions: list[str]


def add_caveats(
    task: Task,
    needs: Goals | None,
    basis: Integrated | Chased | None = None,
    aliases: Mapping[Term, Term] | None = None,
) -> None:
    """Log a warning about each kind of unapplied axiom that could change a query's answers.

    `needs` is the query, translated into rules; None stands for any query. `basis` is the result of
    the reasoning done so far, which the checks reuse where they can. If there is no `basis`, pass
    the owl:sameAs aliases of the rules' terms as `aliases`.
    """
    atoms = [atom for rule in needs.rules for atom in rule.atoms] if needs else []
    reads = [*map(goal_for, atoms), *needs.steps] if needs else [ANY_TRIPLE]
    key = frozenset(relation for relation in reads if not is_helper(relation[0]))
    parts = needs.reads_by_part if needs else ()

    def survey() -> tuple[list[str], list[str]]:
        own = _Survey(task, sorted(key), basis, aliases or {}, is_universal=needs is None)
        return [*own.unused(parts), *own.derived()], [*own.in_data()]

    warnings, notes = _memo(task).get(task.loaded, "caveats", (key, parts), survey)
    task.log.warn(*warnings)
    if task.stored.hierarchy_warnings and (needs is None or reads_hierarchy(task.theory, needs)):
        task.log.warn(*task.stored.hierarchy_warnings)
    task.log.note(*notes, *_unclassified(task.declared, key))


def findings(task: Task, whole: Integrated) -> tuple[dict[str, bool], bool]:
    """Check the data for axioms that are not applied, and return the results for a store to save.

    Return (open gaps, has axioms). "Open gaps" maps the text of an axiom that rules cannot fully
    express to whether answers could be missing on this data. An axiom with no definite result is
    left out. "Has axioms" says whether a plain data file holds axioms.
    """
    add_caveats(task, None, whole)
    known, by_text = _memo(task).topic(task.loaded, "gaps"), dict[str, set[bool | None]]()
    for gap in task.theory.gaps:
        by_text.setdefault(gap.text, set()).add(known.get(gap))
    agreed = {text: True in own for text, own in by_text.items() if own in ({True}, {False})}
    return agreed, _holds_axioms(task)


def caveats_for_any_data(declared: Declared, needs: Goals) -> Caveats:
    """Return the warnings, notes and assumptions for a query that is rewritten without seeing data.

    One risk is an axiom with "or". If every parent is a mother or a father, and another axiom rules
    out that Al is a mother, then Al is a father. The rewritten query misses that answer. This
    normally gives a warning. With no peers and the option `strict` off, it is listed as an
    assumption about the data instead.
    """
    theory, reads = declared.theory, [*map(goal_for, needs.atoms)]
    doubtful = _bearing(theory, [], reads, needs.reads_by_part, _is_named)
    gaps = doubtful
    if doubtful and not (declared.sources or declared.options.strict):
        gaps = _bearing(replace(theory, constraints=[]), [], reads, needs.reads_by_part, _is_named)
    warnings = [*unused_axioms(declared, gaps, reads)]
    if writers := [rule for rule in theory.rules if _derives_axioms(rule)]:
        warnings += [f"{_DERIVED}:{blame(writers)}"] * bool(reads)
    assumed = listed([gap.text for gap in doubtful if gap not in gaps])
    assumptions = [f"Assumes that no negative axiom rules out an option of:{assumed}"]
    return Caveats(
        warnings, [*_unclassified(declared, frozenset(reads))], assumptions * bool(assumed)
    )


_DERIVED = (
    "rules derive axioms, which are not applied; materialise them, and give that with --ontology"
)


class _Survey:
    """A search for axioms that are not applied, but could change the answers of a query."""

    def __init__(
        self,
        task: Task,
        reads: list[Relation],
        basis: Integrated | Chased | None,
        aliases: Mapping[Term, Term],
        is_universal: bool,
    ) -> None:
        self._task, self._reads, self._theory = task, reads, task.theory
        self._graph = basis if isinstance(basis, Integrated) else None
        self._universal = basis if isinstance(basis, Chased) and is_universal else None
        chosen = basis and (basis.chosen if isinstance(basis, Integrated) else basis.selection)
        self._aliases = chosen.aliases if chosen else aliases

    def unused(self, parts: _Parts) -> Iterator[str]:
        """Yield a warning if answers may be missing because an axiom is not applied in full.

        If the query is a join of independent parts, `parts` has the classes and properties that
        each part reads. Each part is then checked as a query of its own.
        """
        gaps = []
        if self._theory.gaps and self._reads:
            gaps = _bearing(self._theory, self._synonyms, self._reads, parts, self._is_stored)
        is_probed = gaps and not self._task.connections and not self._synonyms
        gaps = self._open(gaps) if is_probed else gaps
        return unused_axioms(self._task.declared, gaps, self._reads)

    def derived(self) -> Iterator[str]:
        """Yield a warning if rules derive an axiom that could affect what the task reads.

        A derived axiom, such as an rdfs:subClassOf triple from a mapping, is never applied.
        """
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
        model = self._model_for(self._task.apart(), Goals([head], asking))
        rows = decoding.answers(model, head, canonical=False).rows
        triples = [(str(s), str(p), str(o)) for s, p, o in rows]
        held = {a.predicate for rule in live for a in rule.head} | {n for n, _ in self._stored}
        held |= {name for triple in triples for name in concluded(triple)}
        for triple in filter(self._would_bear, triples):
            if self._task.connections or held.intersection(triple[::2]).difference(
                concluded(triple)
            ):
                yield f"{_DERIVED}; such as {self._shown(triple)}, by:{blame(writers)}"
                return

    def in_data(self) -> Iterator[str]:
        """Yield a note if a data file has an axiom that could change the query's answers.

        Such an axiom is ignored, since the file was not given as an ontology.
        """
        stored = self._task.loaded.stored
        if not self._reads or not _holds_axioms(self._task):
            return
        ontologies = [one.content for one in stored.inputs if one.peer == ONTOLOGIES]
        for number, triple in inventory.stating(stored, _data_files(stored), STATING, self._names):
            if self._would_bear(triple) and stored.inputs[number].content not in ontologies:
                yield (
                    f"{stored.inputs[number]} is read as data, so axioms such as"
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
        """Return the classes and properties that the query depends on; None if it may read any."""
        read = read_by(self._reads, self._theory.rules)
        if ANY_TRIPLE in read or ANY_CLASS in read:
            return None
        return {name for name, _ in read if not is_helper(name)}

    @cached_property
    def _stored(self) -> set[Relation]:
        return set(inventory.relations(self._task.stored))

    def _is_stored(self, relation: Relation) -> bool:
        return _is_named(relation) if self._task.connections else relation in self._stored

    @cached_property
    def _synonyms(self) -> list[Rule]:
        """Return rules that make any class or property with a sameAs link depend on all the others.

        The rules are never run. They only serve to trace which axioms could affect a query. They
        include more dependencies than really exist, so that no warning is missed.
        """
        theory, aliases = self._theory, self._aliases
        rules = [*theory.rules, *theory.idle, *(Rule(gap.body, ()) for gap in theory.gaps)]
        rules.append(Rule(tuple(map(generic, self._reads)), ()))
        linked = inventory.linked(self._task.with_fetched(), vocabulary(rules))
        linked |= {*aliases, *aliases.values()}
        hub, atoms = Atom(Helper("linked"), ()), (a for r in rules for a in (*r.body, *r.head))
        own = dict.fromkeys(generic(a.relation) for a in atoms if a.predicate in linked - {SAME_AS})
        return [rule for atom in own for rule in (Rule((), (atom,)), *_both_ways(atom, hub))]

    def _at_hand(self, goals: Goals) -> Model | None:
        """Return the tables of all derived facts, if they can be reused for the queries `goals`.

        Return None if they have not been computed, if computing them gave warnings, or if `goals`
        read owl:Thing.
        """
        reads_top = any(atom.relation == (THING, 1) for atom in goals.atoms)
        chased = self._universal
        return chased.model if chased and not (chased.warnings or reads_top) else None

    def _model_for(self, task: Task, goals: Goals) -> Model:
        if model := self._at_hand(goals):
            plan, selection = Plan("chase", goals.rules), Selection(goals.rules)
            return follow(model.extended(), selection, plan, task.options, task.log).model
        return chased_for(task, goals, self._graph).model

    def _open(self, gaps: list[Gap]) -> list[Gap]:
        """Return those of the partly applied axioms `gaps` that could lose answers on this data.

        For example, "every parent is a mother or a father" is returned if some parent is not known
        to be either. An axiom that is too costly to check is returned too.
        """
        task = self._task.apart()
        known = _memo(task).topic(task.loaded, "gaps")
        persisted = {} if task.dataset else task.loaded.open_gaps
        known.update({gap: persisted[gap.text] for gap in gaps if gap.text in persisted})
        unnamed = unnamed_elements(rules := task.rules_for(_probes(gaps, self._theory)))
        for gap in gaps:
            if any(unnamed.reaches(name, gap.body) for name in variables(gap.body)):
                known.setdefault(gap, True)
        asked = [gap for gap in gaps if gap not in known]
        probes = _probes(asked, self._theory)
        if asked and not (
            self._at_hand(probes) or (self._graph and can_answer(self._graph, probes))
        ):
            asked = [gap for gap in asked if _is_cheap(_probes([gap], self._theory), rules)]
            probes = _probes(asked, self._theory)
        if asked:
            model = self._model_for(task, probes)
            sizes = [lookup.size_of(model, head) for head in probes.heads]
            for gap, due, met in zip(asked, sizes[::2], sizes[1::2], strict=True):
                known[gap] = due > met or bool(task.log.warnings)
        return [gap for gap in gaps if known.get(gap, True)]


def _memo(task: Task) -> Memo:
    """Return the cache of results about which unapplied axioms matter on this data.

    The cache normally lasts from query to query. Return a new, empty one if the query has a FROM
    clause, or if the data is live and `integrate()` has not copied it.
    """
    is_lasting = not task.dataset and (task.earlier.wants_whole or not task.declared.live)
    return task.earlier.memo if is_lasting else Memo()


def _holds_axioms(task: Task) -> bool:
    """Return whether a data file has a triple that looks like an axiom."""
    loaded, files = task.loaded, _data_files(task.loaded.stored)

    def look() -> bool:
        return bool(files and inventory.stating(loaded.stored, files, STATING, None))

    known = loaded.holds_axioms
    return task.earlier.memo.get(loaded, "axioms", None, look) if known is None else known


def _data_files(stored: StoredFacts) -> list[int]:
    """Return the positions of the plain data sources in the list `stored.inputs`.

    Ontologies and the facts from rule files are left out.
    """
    ontologies = [one.content for one in stored.inputs if one.peer == ONTOLOGIES]
    return [
        number
        for number, one in enumerate(stored.inputs)
        if not isinstance(one.content, list) and not any(one.content is own for own in ontologies)
    ]


def _is_cheap(probes: Goals, rules: list[Rule]) -> bool:
    needed = relevant(rules, map(goal_for, probes.atoms))
    return len(needed) <= _MOST_PROBED or not any(rule.implies_unnamed for rule in needed)


def _probes(gaps: Sequence[Gap], theory: Theory) -> Goals:
    """Build queries that test whether the data already satisfies the axioms in `gaps`.

    These are axioms that rules cannot fully express, such as "every parent is a mother or a
    father". Each gets two queries: one for all matches of its condition (the parents), and one for
    the matches that satisfy an alternative (the parents known to be mothers or fathers).
    """
    goals = Goals()
    for i, gap in enumerate(gaps):
        due, met = (Atom(answer(2 * i + j), tuple(variables(gap.body))) for j in (0, 1))
        goals.heads += [due, met]
        goals.rules += [Rule(gap.body, (due,)), *(Rule((*gap.body, *m), (met,)) for m in gap.met)]
    tests = [rule for rule in theory.idle if rule.head and all(a.is_helper for a in rule.head)]
    goals.rules = relevant([*goals.rules, *tests], goals.relations)
    return goals


def _both_ways(one: Atom, other: Atom) -> tuple[Rule, Rule]:
    return Rule((one,), (other,)), Rule((other,), (one,))


def _bearing(
    theory: Theory,
    more: list[Rule],
    reads: list[Relation],
    parts: _Parts,
    stored: Callable[[Relation], bool],
) -> list[Gap]:
    """Return the partly applied axioms that could add facts to the relations that a query `reads`.

    `more` has rules to consider besides the theory's. `stored(relation)` says whether the data may
    have facts of that relation. If the query is a join of independent `parts`, each part is checked
    as a query of its own.
    """
    if not theory.gaps or not reads:
        return []
    readers = [Rule(gap.body, ()) for gap in theory.gaps]
    every = with_top([*theory.rules, *(r for r in theory.idle if r.head), *more, *readers])
    rules = [rule for rule in every if rule.head]
    constraints = [*theory.constraints, *(rule for rule in theory.idle if not rule.head)]
    gaps = bearing(theory.gaps, rules, constraints, reads, stored)
    if len(parts) < 2:
        return gaps
    due: set[Gap] = set()
    for part in dict.fromkeys(parts):
        if not due.issuperset(gaps):
            due.update(bearing(theory.gaps, rules, constraints, sorted(part), stored))
    return [gap for gap in gaps if gap in due]


def _is_named(relation: Relation) -> bool:
    return not is_helper(relation[0])


def unused_axioms(declared: Declared, gaps: list[Gap], reads: list[Relation]) -> Iterator[str]:
    """Yield a warning that lists the axioms that are not applied in full (`gaps`), if any.

    It also lists other ignored input, such as a missing import, unless the query reads no class or
    property at all (`reads` is empty).
    """
    understood = {gap.text for gap in declared.theory.gaps}
    others = [text for text in declared.theory.unused if reads and text not in understood]
    if texts := list(dict.fromkeys([*(gap.text for gap in gaps), *others])):
        yield (
            f"axioms or correspondences not used in full: {len(texts):,} could bear on this"
            f" (`rps check` lists all){listed(texts)}"
        )


def _derives_axioms(rule: Rule) -> bool:
    """Return whether the rule turns data into axioms, such as rdfs:subClassOf triples.

    A rule that reads only axioms does not count: it is assumed to derive what they already imply.
    """
    reads_data = any(atom.relation not in STATING for atom in rule.atoms)
    return reads_data and any(atom.relation in STATING for atom in rule.head)


def _unclassified(declared: Declared, reads: frozenset[Relation]) -> Iterator[str]:
    asked = sorted(local_name(name) for name in HIERARCHY if (name, 2) in reads)
    if asked and declared.theory.stated and not declared.options.classify:
        yield f"{' and '.join(asked)} match as they are stated; --classify adds what is entailed"
