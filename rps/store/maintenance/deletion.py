"""Updates derived facts after deletions, for the rules that create no new nodes.

Every fact that a deleted fact helped to derive is removed, and those that still follow are put back
(delete and rederive; Gupta, Mumick and Subrahmanian, 1993). A group of owl:sameAs aliases that may
have lost a link is split up and merged again (Motik et al., 2015).

The facts were first derived in phases, called *stages* (see `Trace`). They are updated one stage at
a time.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

from rps.chase.datalog import Jobs, insert_new
from rps.chase.joins import Constants, Scan, join
from rps.chase.renaming import Renamings
from rps.chase.shapes import Instance, Job, Shape, by_shape
from rps.engine.duck import local
from rps.engine.layout import (
    TRIPLES,
    Key,
    Row,
    columns,
    mentioning,
    represented,
    under,
    union_all,
    verb,
)
from rps.logic.guards import LASTING
from rps.logic.predicates import Guard
from rps.store.maintenance.changes import Changes
from rps.store.maintenance.limits import MOST_ROUNDS, Rebuild
from rps.store.maintenance.near import Near
from rps.store.maintenance.revision import LINKING, Revision
from sparql.terms import SAME_AS

_LOOSE = "SELECT id FROM loose"


def delete_stated(model: Revision, rules: Sequence[Instance], stated: Changes) -> None:
    """Apply the changes `stated` to the source data, and delete the facts that no longer follow.

    Facts are derived in stages (see `Trace`), and this updates only the first. That stage ends when
    a mapping first creates a blank node or evaluates a SPARQL pattern. `delete_lost` updates the
    rest. Added facts are marked as new, so that the rules are applied to them next.
    """
    engine, same_as = model.engine, model.ids[SAME_AS]
    engine.create("loose", "FROM same LIMIT 0")
    for table in stated.losing & model.tables:
        model.hide(table, represented(table, f"(FROM stated_{table} WHERE copies = 0)"))
    spelt = f"c1 = {same_as} OR c1 IN (SELECT id FROM same WHERE rep = {same_as})"
    links = f"FROM stated_triple WHERE copies > 0 AND {LINKING} AND ({spelt})"
    may_undo = any(g.predicate not in LASTING for rule in rules for g in rule.shape.guards)
    if may_undo and TRIPLES in stated.gaining and engine.rows(f"{links} LIMIT 1"):
        _dissolve(model, f"SELECT unnest([c0, c2]) FROM ({represented(TRIPLES, f'({links})')})")
    gone = _overdelete(model, rules)
    if model.is_regrouped:
        kept = local(model.engine).kept.whole("same")
        engine.create("same", f"FROM {kept} ANTI JOIN loose USING (id)")
    near = Near(local(engine), "stored_triple")
    regrouped = {}
    for table in model.stored.tables if model.is_regrouped else ():
        rows = near.around(_LOOSE) if table == TRIPLES else f"stored_{table}"
        regrouped[table] = f"FROM {rows} WHERE {mentioning(table, _LOOSE)}"
    stored = {t: _near_losses(t, near) for t in model.stored.tables if gone[t, None, None]}
    grown = _rederive(model, rules, gone, stored)
    for table in model.stored.tables:
        names = ", ".join(columns(table))
        selects = [f"SELECT {names} FROM stated_{table} WHERE copies > 0"] * (
            table in stated.gaining
        )
        selects += [f"SELECT {names} {regrouped[table]}"] if regrouped else []
        if selects and engine.create("gained", represented(table, f"({union_all(selects)})")):
            verbs = {id for (id,) in engine.rows(f"SELECT DISTINCT {verb(table)} FROM gained")}
            facts = f"SELECT *, {2 * model.round + 2} AS r FROM gained"
            grown |= {table} if insert_new(model, table, facts, verbs) else set()
    model.end_round(grown)


def delete_lost(model: Revision, rules: Sequence[Instance]) -> None:
    """Delete the derived facts that no longer follow, for one stage of an update.

    Facts are derived in phases, called stages (see `Trace`), and are updated in the same order.
    This passes the deletions of earlier stages on to the current stage. `delete_stated` handles the
    first stage. Added and restored facts are marked as new, so that the rules are applied to them
    next.
    """
    for table in model.tables:
        model.engine.rows(f"UPDATE gone_{table} SET wave = {model.wave}")
    of_stage = model.kept_of_stage()
    gone = _overdelete(model, [rule for rule in rules if of_stage[rule.writes[0]]])
    # A fact deleted in an earlier stage can come back only through a fact of this stage.
    rules = [rule for rule in rules if any(of_stage[key] for key in (*rule.reads, *rule.writes))]
    made = {key[0]: f"FROM made_{key[0]} WHERE stage = {model.stage}" for key in gone}
    model.end_round(_rederive(model, rules, gone, made))
    model.freshen()


def scans(
    model: Revision, rows: Sequence[Row], keys: Sequence[set[Key]], constants: Constants, of: str
) -> list[Scan]:
    """Return a subquery of the matching facts for each of a rule's conditions (`rows`).

    `keys` lists the classes and predicates that each condition may read. `of` is a format string
    for the table's name: with "old_{}", the subquery reads `old_triple` instead of `triple`.
    """
    before, found = model.before.counts[-1], []
    for row, own in zip(rows, keys, strict=True):
        size, verbs = sum(before[key] + model.counts[key] for key in own), {key[1] for key in own}
        found.append(constants.scan(row, size, under(row.table, verbs), of.format(row.table)))
    return found


def reads(rules: Sequence[Instance]) -> list[set[Key]]:
    """Return the classes and predicates that the rules read, as one set for each condition.

    The rules must differ only in their constants. For the bodies `?x a :A . ?x :p ?y` and `?x a :B
    . ?x :p ?y`, the sets stand for {:A, :B} and {:p}.
    """
    return [set(keys) for keys in zip(*(rule.reads for rule in rules), strict=True)]


def _overdelete(model: Revision, rules: Sequence[Instance]) -> Counter[Key]:
    """Delete every fact derived from a deleted fact, recursively; return the deletion counts.

    This deletes too much: `_rederive` then restores the facts that have another derivation.
    """
    first, same_as = model.wave, model.ids[SAME_AS]
    renamings = Renamings(rules, model)
    while wave := model.tally("gone_", f"wave = {model.wave}"):
        if not model.stage and wave[TRIPLES, same_as, None]:
            links = f"gone_triple WHERE c1 = {same_as} AND c0 = c2"
            _dissolve(model, f"SELECT c0 FROM {links} AND c0 IN (SELECT rep FROM same)")
            wave = model.tally("gone_", f"wave = {model.wave}")
        else:
            renamings.pass_over(wave)
        model.check_size(wave)
        due: list[Job] = [(r, i) for r in rules for i, key in enumerate(r.reads) if wave[key]]
        jobs: Jobs = {}
        for rule, i in renamings.shortened(due, wave, 0):
            jobs.setdefault((rule.shape, i), []).append(rule)
        for table in {shape.head[0].table for shape, _ in jobs}:
            own = {job: group for job, group in jobs.items() if job[0].head[0].table == table}
            facts = union_all([_from_wave(model, *job, group) for job, group in own.items()])
            if model.stage or not all(g.predicate in LASTING for s, _ in own for g in s.guards):
                facts = _of_stage(
                    model, table, facts, {r.writes[0][1] for r in chain(*own.values())}
                )
            model.hide(table, facts, model.wave + 1)
        model.wave += 1
        if model.wave > first + MOST_ROUNDS:
            raise Rebuild("the change takes many rounds")
    return model.recount()


def _from_wave(model: Revision, shape: Shape, i: int | None, rules: list[Instance]) -> str:
    """Return a SELECT of the facts that `rules` derived from the latest batch of deleted facts.

    The rules differ only in their constants, and `shape` is their common form. Their condition
    number `i` (0 if None) is matched against that batch. Their other conditions are matched against
    the facts from before the update.
    """
    constants = Constants((rule.constants for rule in rules), model)
    rest = scans(model, shape.body, reads(rules), constants, "old_{}")
    row, head = shape.body[i or 0], {*shape.head[0].terms}
    rest[i or 0] = constants.scan(row, 0, f"wave = {model.wave}", f"gone_{row.table}")
    guards = [guard for guard in shape.guards if guard.predicate in LASTING]
    return _heads(shape, constants, join(constants.scans, rest, guards, head, constants))


def _of_stage(model: Revision, table: str, facts: str, verbs: set[int | None]) -> str:
    """Return a SELECT that keeps only the `facts` that belong to the stage being updated.

    Facts are derived in phases, called stages (see `Trace`). A fact belongs to the stage that
    derived it before this update. `facts` is a SELECT of rows of `table`, and `verbs` has their
    predicate ids.
    """
    old = f"(FROM old_{table} WHERE r >= {2 * model.stage} AND {under(table, verbs)})"
    return f"FROM {old} SEMI JOIN ({facts}) USING ({', '.join(columns(table))})"


def _near_losses(table: str, near: Near) -> str:
    """Return a SELECT of the source facts in `table` that are candidates for undoing a deletion.

    A deleted fact must be restored if a source still states it. The SELECT matches the deleted
    facts on one column only, such as the subject, so it may include other facts too.
    """
    names = columns(table)
    name = names[table != TRIPLES and len(names) > 1]
    ids = f"SELECT coalesce(id, {name}) FROM gone_{table} LEFT JOIN same ON rep = {name}"
    rows = near.about(ids) if table == TRIPLES else f"(FROM stored_{table} WHERE {name} IN ({ids}))"
    return represented(table, rows)


def _dissolve(model: Revision, entities: str) -> None:
    """Split groups of owl:sameAs aliases into their members, so that they can be merged afresh.

    `entities` is a SELECT of the ids that represent the groups. Every fact that mentions a group is
    deleted, and the group's members are added to the table `loose`.
    """
    new = f"SELECT DISTINCT #1 AS rep FROM ({entities}) WHERE #1 NOT IN (SELECT rep FROM loose)"
    if model.engine.create("dissolved", new):
        model.check_constants("FROM dissolved")
        members = "SELECT coalesce(id, rep), rep FROM dissolved LEFT JOIN same USING (rep)"
        model.engine.append("loose", members)
        for table in model.tables:
            model.hide(table, model.old_around(table, _LOOSE))


def _rederive(
    model: Revision, rules: Sequence[Instance], gone: Counter[Key], given: dict[str, str]
) -> set[str]:
    """Restore each deleted fact that still holds, and return the names of the tables that grew.

    A fact still holds if one of `rules` derives it in one step from the remaining facts, or if it
    is in `given`. That maps a table's name to a SELECT of facts that need no derivation. `gone`
    counts the deleted facts by table, predicate and class.
    """
    selects: dict[str, list[str]] = {}
    for table, facts in given.items():
        names = ", ".join(columns(table))
        selects[table] = [f"SELECT {names} FROM ({facts}) SEMI JOIN gone_{table} USING ({names})"]
    near = model.about("gone_triple") if gone[TRIPLES, None, None] else None
    writing = (r for r in rules if gone[r.writes[0]] and all(model.counts[k] for k in r.reads))
    for shape, own in by_shape(writing).items():
        constants, head = Constants((rule.constants for rule in own), model), shape.head[0]
        start = [constants.scan(head, 0, source=f"gone_{head.table}"), *constants.scans]
        body = scans(model, shape.body, reads(own), constants, "{}")
        for i, row in enumerate(shape.body):
            if row.table == head.table == TRIPLES and row.terms[0] == head.terms[0]:
                body[i] = constants.scan(row, 1, source=near)
        if any(guard.predicate is Guard.UNCLOSED for guard in shape.guards):
            body = [constants.scan(shape.body[0], 1, "r % 2 = 0")]
        matches = join(start, body, shape.guards, set(head.terms), constants)
        selects.setdefault(head.table, []).append(_heads(shape, constants, matches))
    grown = set()
    for table, parts in selects.items():
        lacking = (
            f"({union_all(parts)}) EXCEPT SELECT {', '.join(columns(table))} FROM came_{table}"
        )
        if model.add(table, f"SELECT *, {2 * model.round + 2} FROM ({lacking})", None):
            grown.add(table)
    return grown


def _heads(shape: Shape, constants: Constants, matches: str) -> str:
    values = (constants.fixed.get(name, name) for name in shape.head[0].terms)
    outputs = ", ".join(f"CAST({value} AS BIGINT) AS c{i}" for i, value in enumerate(values))
    return f"SELECT {outputs} FROM ({matches})"
