"""Checks a system for mistakes that cause missing or wrong answers."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from difflib import get_close_matches
from itertools import count

from rps.chase import decoding, lookup
from rps.checking.different import DIFFERENT, LIST_CELLS
from rps.checking.report import Finding, PeerStatus, Report, Violation
from rps.checking.shapes import with_constraints
from rps.checking.verdicts import judge
from rps.engine import inventory
from rps.engine.facts import StoredFacts
from rps.engine.inputs import ONTOLOGIES, Content
from rps.errors import PeerError, RpsError
from rps.integration.reasoning import reason
from rps.integration.task import Task
from rps.integration.twins import ADVICE, missed_twins
from rps.logic.goals import Goals
from rps.logic.guards import blocked_bodies
from rps.logic.predicates import Helper, answer
from rps.logic.relevance import source_atoms
from rps.logic.rules import (
    LINK,
    Atom,
    Relation,
    Rule,
    Theory,
    generic,
    is_rdf,
    variables,
    vocabulary,
)
from rps.logic.terminology import signature, terminology
from rps.proofs.deriving import why
from rps.proofs.proof import STORED, Proof
from sparql.terms import Term, is_iri, literal, local_name, twin

LARGE_GROUP = 20
_EXAMPLES = 3  # for each violated axiom
_FOUND = Atom(answer(), ("?finding",))


def check(task: Task) -> Report:
    """Run all the checks of `rps check`, and return the report.

    A peer that cannot be reached is reported, and the other checks go on without that peer.
    """
    theory = task.theory
    report = Report(unused=theory.unused, skipped=[*theory.skipped, *theory.ignored])
    report.ignored = theory.ignored
    report.peers = list(_statuses(task))
    failed = {status.name for status in report.peers if status.error}
    reachable = [connection for connection in task.connections if connection.name not in failed]
    task = task.asking(reachable, allow_partial=True)
    mappings = [rule for rule in theory.rules if rule.mapping]
    constraints = [*theory.constraints, *DIFFERENT]
    model = reason(task, Goals([_FOUND], [*_probes(mappings, constraints), *LIST_CELLS])).model
    found = {row[0] for row in decoding.answers(model, _FOUND, canonical=False).rows}
    for group in sorted(lookup.groups(model, at_least=LARGE_GROUP), key=len, reverse=True):
        report.large_groups.append(f"{len(group):,} members, among them {', '.join(group[:3])}")
    judge(theory, model.has_groups, report)

    def hits(kind: str, rules: Sequence[Rule]) -> list[Rule]:
        """Return those of the `rules` that the check found to be `kind`.

        `kind` is "violated" for constraints. For mappings it is "matched" (the body has a match) or
        "blocked" (a blank node prevents a match).
        """
        return [rule for i, rule in enumerate(rules) if literal(f"{kind} {i}") in found]

    blocked = dict.fromkeys(rule.origins[0] for rule in hits("blocked", mappings))
    hint = (
        "a blank node stands at a variable of both sides; --keep-blanks, or `skolemize = true` on"
        " its peer, lets it cross"
    )
    report.blocked = [Finding(origin, hint) for origin in blocked]
    matched = {*blocked, *(rule.origins[0] for rule in hits("matched", mappings))}
    if task.options.classify:
        matched |= _in_hierarchy(theory)
    report.unmatched = _unmatched(
        task, [rule for rule in mappings if rule.origins[0] not in matched]
    )
    report.violations = [
        _violation(task, constraint) for constraint in hits("violated", constraints)
    ]
    report.twins, report.unvalidated = list(_twins(task)), with_constraints(task)
    report.idle = _idle(task.loaded.stored)
    report.warnings = list(task.log.warnings)
    return report


def _in_hierarchy(theory: Theory) -> set[str]:
    """Return the sources (such as SSSOM rows) of the rules that `--classify` uses.

    These rules add to the class or property hierarchy, so they are useful even if no data matches
    them. An example is a row that makes an ontology's class a subclass of another class.
    """
    known = signature(theory, [rule for rule in theory.rules if not rule.mapping])
    used = (rule for rule in terminology(theory) if rule.body and rule.body[0].relation in known)
    return {origin for rule in used for origin in rule.origins[:1]}


def _idle(stored: StoredFacts) -> list[str]:
    """Return the names of the RML triples maps that give no triple, unless their peer failed."""
    inputs = enumerate(stored.inputs)
    mapped = {number: one for number, one in inputs if one.kind is Content.MAPPED}
    giving = stored.engine.rows("SELECT DISTINCT f FROM stored_triple") if mapped else []
    idle = sorted(mapped.keys() - {number for (number,) in giving})
    return [str(mapped[n]) for n in idle if mapped[n].peer not in stored.unreachable]


def _twins(task: Task) -> Iterator[str]:
    """Yield a report line for each namespace that is written with both http and https.

    Two IRIs that differ only in this way are reported in two cases. Either the data has both and
    nothing links them, or a rule reads one while the data has the other.
    """
    stored, rules = task.loaded.stored, task.theory.rules
    data = [number for number, one in enumerate(stored.inputs) if one.peer != ONTOLOGIES]
    both = inventory.under_both_schemes(stored, data)
    linked = inventory.linked(stored, both) if both else set()
    for rule in rules if both else ():
        named = vocabulary([rule])
        linked |= {name for name in named if twin(name) in named}
    by_namespace: dict[str, list[Term]] = {}
    for name in sorted({*both} - linked | {*map(min, missed_twins(task).items())}):
        by_namespace.setdefault(re.sub("[^/#]*$", "", name), []).append(name)
    for name, *others in by_namespace.values():
        more = f", and {len(others):,} more of that namespace" * bool(others)
        yield f"{name} and {twin(name)}{more}; {ADVICE}"


def _statuses(task: Task) -> Iterator[PeerStatus]:
    """Yield each peer's status: its number of triples, or why the peer cannot be reached."""
    sizes = inventory.sizes_by_peer(task.stored)
    connections = {connection.name: connection for connection in task.connections}
    for source in task.declared.sources:
        if failure := task.stored.unreachable.get(source.name):
            yield PeerStatus(source.name, source.location, None, failure)
            continue
        try:
            live = connections.get(source.name)
            yield PeerStatus(
                source.name, source.location, live.size() if live else sizes[source.name]
            )
        except PeerError as error:
            yield PeerStatus(source.name, source.location, None, str(error))


def _probes(mappings: Sequence[Rule], constraints: Sequence[Rule]) -> Iterator[Rule]:
    """Yield rules that test all mappings and constraints in one run of the reasoner.

    Each finding is derived as a fact of `_FOUND`, whose argument is a literal such as:

    - "violated 3": constraint number 3 is violated.
    - "matched 3": the body of mapping number 3 has a match.
    - "blocked 3": that mapping loses a match, because it may not copy a blank node.
    """
    tests = [(f"violated {i}", rule.body) for i, rule in enumerate(constraints)]
    tests.append(("links", (generic(LINK),)))  # so that the endpoints' sameAs links are fetched
    for i, rule in enumerate(mappings):
        tests.append((f"matched {i}", rule.body))
        tests += [(f"blocked {i}", body) for _, body in blocked_bodies(rule)]
    for finding, body in tests:
        yield Rule(body, (Atom(Helper("found"), (literal(finding),)),))
    yield Rule((Atom(Helper("found"), _FOUND.args),), (_FOUND,))


def _violation(task: Task, constraint: Rule) -> Violation:
    """Count the matches of a violated constraint, and list the stored facts behind the first few.

    The count is 0 if each match involves a node that an axiom implies but no triple names.
    """
    for names in (tuple(variables(constraint.atoms)), ()):
        goals = Goals(
            [head := Atom(answer(), names)], [Rule(constraint.body, (head,)), *LIST_CELLS]
        )
        if rows := decoding.answers(
            (chased := reason(task, goals)).model, head, canonical=True
        ).rows:
            break
    examples, nulls = [], count(1)
    for row in rows[:_EXAMPLES]:
        try:
            steps = why(task, chased, goals, Atom(head.predicate, tuple(map(str, row))), nulls)
            proof = Proof.labelled(steps, task.theory.prefixes, task.theory)
            examples.append(
                [f"{proof.show(s.fact)}    [{s.source}]" for s in proof.steps if s.kind == STORED]
            )
        except RpsError:
            examples.append([", ".join(map(str, row))])
    return Violation(
        constraint.origins[0],
        len(rows) if names or not variables(constraint.atoms) else 0,
        examples,
    )


def _unmatched(task: Task, mappings: list[Rule]) -> list[Finding]:
    """Return a finding for each of these mappings, with a hint at why it matches nothing."""
    held = set(inventory.relations(task.stored))
    read = [atom for rule in task.theory.rules for atom in rule.atoms]
    for connection in task.connections if mappings else ():
        with suppress(PeerError):
            sizes = connection.estimate(filter(is_rdf, (atom.relation for atom in read)))
            held |= connection.vocabulary(some=True) | {name for name in sizes if sizes[name]}
    by_name: dict[tuple[str, int], Term] = {
        (local_name(name).lower(), n): name for name, n in sorted(held)
    }
    atoms: dict[str, list[Atom]] = {}
    for rule in mappings:
        atoms.setdefault(rule.origins[0], []).extend(source_atoms(rule, task.theory.rules))
    return [
        Finding(origin, _hint((atom.relation for atom in own), held, by_name))
        for origin, own in atoms.items()
    ]


def _hint(
    read: Iterable[Relation], held: set[Relation], by_name: dict[tuple[str, int], Term]
) -> str:
    """Return a hint at why a mapping matches nothing, such as a likely typo in an IRI.

    `read` has the classes and properties that the mapping reads, and `held` those that the peers
    have. `by_name` finds a held IRI by its lower-case local name and its arity.
    """
    absent = [
        r for r in dict.fromkeys(read) if r not in held and r != LINK and is_rdf(r) and is_iri(r[0])
    ]
    for name, arity in absent:
        candidates = [other for other, own in by_name if own == arity]
        for near in get_close_matches(local_name(name).lower(), candidates[:2000], 1, 0.5):
            return f"no peer has {name}; the nearest in the data is {by_name[near, arity]}"
    if absent:
        return f"no peer has {absent[0][0]}"
    return "each of its terms is in the data, but they never join"
