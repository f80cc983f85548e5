"""Delete and rederive (Gupta, Mumick and Subrahmanian, 1993), for the full rules of one stage.

All that a deleted fact helped to derive is taken out, and what still follows is put back. A sameAs
group that may have lost a link is dissolved and formed anew (Motik et al., 2015).
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from rps.chase.datalog import Jobs, insert_new
from rps.chase.joins import Constants, Scan, join
from rps.chase.layout import TRIPLES, Row, columns, union_all
from rps.chase.model import Key
from rps.chase.shapes import Instance, Shape
from rps.logic.predicates import Guard
from rps.maintenance.limits import MOST_ROUNDS, Rebuild
from rps.maintenance.revision import LINKING, Revision, mentioning, represented
from sparql.terms import SAME_AS


def delete_stated(model: Revision, rules: Sequence[Instance], tables: Sequence[str]) -> None:
    """Stage 0, for the tables whose stored facts have changed. It leaves a fresh round."""
    engine, same_as = model.engine, model.ids[SAME_AS]
    engine.create("loose", "FROM same LIMIT 0")
    for table in tables:
        lost = represented(table, f"(FROM stated_{table} WHERE copies = 0)")
        _hide(model, table, lost, None)
    if TRIPLES in tables:
        links = represented(TRIPLES, f"(FROM stated_triple WHERE copies > 0 AND {LINKING})")
        _dissolve(model, f"SELECT unnest([c0, c2]) FROM ({links}) WHERE c1 = {same_as}")
    _overdelete(model, rules)
    if model.is_regrouped:
        engine.create(
            "same", f"FROM {model.engine.local.kept.whole('same')} ANTI JOIN loose USING (id)"
        )
    given: dict[str, list[str]] = {table: [] for table in model.store.tables}
    for table, selects in given.items():
        stored, names = f"SELECT {', '.join(columns(table))} FROM stored_{table}", columns(table)
        if table in tables:
            selects.append(f"SELECT {', '.join(names)} FROM stated_{table} WHERE copies > 0")
        if model.is_regrouped:
            selects.append(f"{stored} WHERE {mentioning(table, 'SELECT id FROM loose')}")
        if model.counts[table, None, None] < model.before.counts[0][table, None, None]:
            name = names[table != TRIPLES and len(names) > 1]
            near = f"SELECT coalesce(id, {name}) FROM gone_{table} LEFT JOIN same ON rep = {name}"
            selects.append(f"{stored} WHERE {name} IN ({near})")
    sources = {t: represented(t, f"({union_all(own)})") for t, own in given.items() if own}
    _rederive(model, rules, sources)


def delete_lost(model: Revision, rules: Sequence[Instance]) -> None:
    """A later stage, to whose facts all that has gone so far is a loss. It leaves a fresh round."""
    for table in model.tables:
        model.engine.rows(f"UPDATE gone_{table} SET wave = {model.wave}")
    _overdelete(model, rules)
    made = {}
    for table in {key[0] for key in model.tally("gone_")}:
        names = ", ".join(columns(table))
        own = f"(FROM made_{table} WHERE stage = {model.stage})"
        made[table] = f"SELECT {names} FROM {own} SEMI JOIN gone_{table} USING ({names})"
    _rederive(model, rules, made)
    model.freshen()


def scans(
    model: Revision, rows: Sequence[Row], keys: Sequence[set[Key]], constants: Constants, of: str
) -> list[Scan]:
    """Of the tables that `of` names, with `{}` for the usual name."""
    counts = model.before.counts[-1] + model.counts
    return [
        constants.scan(row, sum(counts[key] for key in own), source=of.format(row.table))
        for row, own in zip(rows, keys, strict=True)
    ]


def reads(rules: Sequence[Instance]) -> list[set[Key]]:
    return [set(keys) for keys in zip(*(rule.reads for rule in rules), strict=True)]


def _overdelete(model: Revision, rules: Sequence[Instance]) -> None:
    """Guards are left out, since the merging of terms may have made one fail that held."""
    last, same_as = model.wave + MOST_ROUNDS, model.ids[SAME_AS]
    while wave := model.tally("gone_", f"wave = {model.wave}"):
        if not model.stage and wave[TRIPLES, same_as, None]:
            links = f"gone_triple WHERE c1 = {same_as} AND c0 = c2"
            _dissolve(model, f"SELECT c0 FROM {links} AND c0 IN (SELECT rep FROM same)")
            wave = model.tally("gone_", f"wave = {model.wave}")
        jobs: Jobs = {}
        for rule in rules:
            for i in (i for i, key in enumerate(rule.reads) if wave[key]):
                jobs.setdefault((rule.shape, i), []).append(rule)
        selects = {job: _from_wave(model, *job, own) for job, own in jobs.items()}
        model.wave += 1
        for table in {shape.head[0].table for shape, _ in jobs}:
            own = [job for job in jobs if job[0].head[0].table == table]
            verbs = {rule.writes[0][1] for job in own for rule in jobs[job]}
            _hide(model, table, union_all([selects[job] for job in own]), verbs)
        if model.wave > last:
            raise Rebuild("the change takes many rounds")
        model.recount()
    model.recount()


def _from_wave(model: Revision, shape: Shape, i: int | None, rules: list[Instance]) -> str:
    constants = Constants((rule.constants for rule in rules), model)
    rest = scans(model, shape.body, reads(rules), constants, "old_{}")
    row = shape.body[i or 0]
    rest[i or 0] = constants.scan(row, 0, f"wave = {model.wave}", f"gone_{row.table}")
    return _heads(
        shape, constants, join(constants.scans, rest, (), {*shape.head[0].terms}, constants)
    )


def _hide(model: Revision, table: str, facts: str, verbs: set[int | None] | None) -> None:
    """Those of earlier stages are settled."""
    tests = [f"r >= {2 * model.stage}"]
    if verbs and None not in verbs and len(verbs) <= 50:
        tests.append(f"{'c1' if table == TRIPLES else 'c0'} IN ({', '.join(map(str, verbs))})")
    old = f"(FROM old_{table} WHERE {' AND '.join(tests)})"
    model.hide(table, f"FROM {old} SEMI JOIN ({facts}) USING ({', '.join(columns(table))})")


def _dissolve(model: Revision, entities: str) -> None:
    """Take out all that is known of them. `loose` gets their members."""
    new = f"SELECT DISTINCT #1 AS rep FROM ({entities}) WHERE #1 NOT IN (SELECT rep FROM loose)"
    if model.engine.create("dissolved", new):
        model.check_constants("FROM dissolved")
        members = "SELECT coalesce(id, rep), rep FROM dissolved LEFT JOIN same USING (rep)"
        model.engine.append("loose", members)
        for table in model.tables:
            model.hide(table, f"FROM old_{table} WHERE {mentioning(table, 'FROM dissolved')}")


def _rederive(model: Revision, rules: Sequence[Instance], given: dict[str, str]) -> None:
    """A round of the given facts, and of those that have gone but follow in one step."""
    selects = {table: [select] for table, select in given.items()}
    for shape, own in _writing(rules, model.tally("gone_"), model.counts):
        constants, head = Constants((rule.constants for rule in own), model), shape.head[0]
        start = [constants.scan(head, 0, source=f"gone_{head.table}"), *constants.scans]
        body = scans(model, shape.body, reads(own), constants, "{}")
        if any(guard.predicate is Guard.UNCLOSED for guard in shape.guards):
            body = [constants.scan(shape.body[0], 1, "r % 2 = 0")]
        matches = join(start, body, shape.guards, set(head.terms), constants)
        selects.setdefault(head.table, []).append(_heads(shape, constants, matches))
    rows = {
        t: f"SELECT *, {2 * model.round + 2} AS r FROM ({union_all(s)})" for t, s in selects.items()
    }
    model.end_round([table for table, own in rows.items() if insert_new(model, table, own, {None})])


def _writing(
    rules: Sequence[Instance], gone: Counter[Key], counts: Counter[Key]
) -> Iterator[tuple[Shape, list[Instance]]]:
    groups: dict[Shape, list[Instance]] = {}
    for rule in rules:
        if gone[rule.writes[0]] and all(counts[key] for key in rule.reads):
            groups.setdefault(rule.shape, []).append(rule)
    return iter(groups.items())


def _heads(shape: Shape, constants: Constants, matches: str) -> str:
    values = (constants.fixed.get(name, name) for name in shape.head[0].terms)
    outputs = ", ".join(f"CAST({value} AS BIGINT) AS c{i}" for i, value in enumerate(values))
    return f"SELECT {outputs} FROM ({matches})"
