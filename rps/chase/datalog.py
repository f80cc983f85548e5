"""Evaluates in SQL the rules that invent no nodes ("full" rules, or Datalog).

The evaluation is semi-naive: each round looks only for matches that use a fresh fact, which is a
fact that the round before added.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TypeAlias

from rps.chase.joins import Constants, Scan, join
from rps.chase.keys import as_key, spanning_links
from rps.chase.model import Model, widened
from rps.chase.renaming import Renamings
from rps.chase.shapes import Instance, Job, Shape
from rps.engine.layout import Key, columns, under, union_all
from rps.logic.predicates import Guard
from rps.logic.rules import Atom

DEEP = 6  # the round from which recursion is taken to be deep, if the rules have few shapes
_SMALL = 20_000  # below this many facts, joining them all again beats planning another join

# Rules, by their shape and by the place of the body atom that reads fresh facts.
Jobs: TypeAlias = dict[tuple[Shape, int | None], list[Instance]]


class Datalog:
    """An evaluator that applies rules that invent no nodes, in SQL, one round at a time.

    `resumed` says that the rules were already applied to the older facts. The first round then
    looks only for matches that use a fresh fact.
    """

    def __init__(self, rules: list[Instance], model: Model, resumed: bool = False) -> None:
        self._model = model
        self._unfired = [] if resumed else rules
        # A recursive query takes longer to plan for each join that it holds.
        joins = sum(max(len(shape.body) - 1, 1) for shape in {rule.shape for rule in rules})
        self._deep = DEEP + joins // 2
        self._renamings = Renamings(rules, model)
        self._last: tuple[int, int] | None = None  # the round and the merges, after a plain step
        self._readers: dict[Key, list[tuple[Instance, int]]] = {}
        for rule in rules:
            for i, key in enumerate(rule.reads):
                self._readers.setdefault(key, []).append((rule, i))

    def step(self, depth: int) -> None:
        """Run one round: apply the rules once, and add the new facts.

        The first round reads all facts. A later round looks only for matches that use a fact from
        the round before. `depth` counts the consecutive rounds so far. Once it is high, a recursive
        SQL query is used to do the work of many rounds at once.
        """
        model = self._model
        jobs: Jobs = {}
        for rule, i in self._due():
            if self._may_match(rule, i):
                jobs.setdefault((rule.shape, i), []).append(rule)
        self._unfired = []
        jobs = self._folded(jobs)
        tables = {shape.head[0].table for shape, _ in jobs}
        recurses = depth >= self._deep or any(shape.closure for shape, _ in jobs)
        if jobs and recurses and model.engine.recursive:
            model.end_round(self._recurse(jobs, everything=depth >= self._deep))
            return
        grown = []
        for table in sorted(tables):
            own = {job: rules for job, rules in jobs.items() if job[0].head[0].table == table}
            if self._insert(table, self._derived(own, len(columns(table))), chain(*own.values())):
                grown.append(table)
        self._last = model.round + 1, model.merges
        model.end_round(grown)

    def _derived(self, jobs: Jobs, width: int) -> str:
        """Return a SELECT of the facts that the rules in `jobs` derive.

        Raises NoRoom if their joins have more matches than the limit `Model.room`.
        """
        selects = {job: self._select(*job, rules, width) for job, rules in jobs.items()}
        joins = [select for (shape, _), select in selects.items() if shape.body[1:]]
        if not joins or self._model.room is None:
            return union_all(list(selects.values()))
        self._model.create_in_room("joined", union_all(joins))
        others = [select for (shape, _), select in selects.items() if not shape.body[1:]]
        return union_all(["SELECT * FROM joined", *others])

    def _due(self) -> list[Job]:
        """Return the (rule, atom index) pairs to run in this round.

        The index is that of a body atom that matches facts added in the last round. It is None on a
        rule's first run, when every atom reads all facts.
        """
        model, renamings = self._model, self._renamings
        if self._unfired:
            return renamings.shortened([(rule, None) for rule in self._unfired], model.counts, None)
        if self._last == (model.round, model.merges):
            renamings.pass_over(model.fresh)
        return renamings.shortened(self._reading(model.fresh), model.fresh, 0)

    def _may_match(self, rule: Instance, new: int | None) -> bool:
        """Return False if the counts of facts show that the rule cannot match in this round.

        Every body atom needs at least one fact. The atom at index `new` reads what the last round
        added. The atoms before it need an older fact, except in a transitivity rule.
        """
        counts, fresh = self._model.counts, self._model.fresh
        earlier = () if rule.shape.closure else rule.reads[: new or 0]
        has_old_facts = all(counts[key] > fresh[key] for key in earlier)
        return has_old_facts and all(counts[key] for key in rule.reads)

    def _folded(self, jobs: Jobs) -> Jobs:
        """Merge the several jobs of a rule into one if it reads few facts, to save SQL queries.

        A job runs a rule with one body atom limited to new facts, so a rule may have a job for each
        atom. The merged job reads all facts.
        """
        places: dict[Shape, list[int | None]] = {}
        for shape, i in jobs:
            places.setdefault(shape, []).append(i)
        folded: Jobs = {}
        for shape, own in places.items():
            rules = [rule for i in own for rule in jobs[shape, i]]
            keys = {key for rule in rules for key in rule.reads} if own[1:] else set()
            if (
                keys
                and not shape.closure
                and sum(map(self._model.counts.__getitem__, keys)) < _SMALL
            ):
                folded[shape, None] = rules
            else:
                folded |= {(shape, i): jobs[shape, i] for i in own}
        return folded

    def _reading(self, keys: Iterable[Key]) -> list[Job]:
        """Return each (rule, atom number) whose body atom reads a class or predicate in `keys`."""
        return [reader for key in keys for reader in self._readers.get(key, ())]

    def _recurse(self, jobs: Jobs, everything: bool) -> list[str]:
        """Do the work of many rounds of rule application in one recursive SQL query.

        The query starts with the rules in `jobs`, and then repeats the transitivity rules that
        their results trigger. With `everything` it repeats all triggered rules, except those that
        equate terms with the same key (`as_key`). Return the tables that grew.

        Only one atom of a rule's body can read the query's own results. A match that needs two of
        them is left for the next round.
        """
        steps: Jobs = {}
        rules = [rule for group in jobs.values() for rule in group]
        seen: set[Key] = set()
        for rule in rules:
            for key in widened(rule.writes[0]):
                for reader, i in self._readers.get(key, ()) if key not in seen else ():
                    others = all(
                        self._model.counts[other] for j, other in enumerate(reader.reads) if j != i
                    )
                    is_wanted = everything or (reader.shape.closure and i == 0)
                    if others and is_wanted and not as_key(reader.shape):
                        steps.setdefault((reader.shape, i), []).append(reader)
                        rules.append(reader)
                seen.add(key)
        tables = sorted({rule.shape.head[0].table for rule in rules})
        width = max(len(columns(table)) for table in tables)
        # A fact from another rule must become an edge before it is extended. Otherwise a cycle of
        # edges could derive the fact again, and it would be taken for a fact of the closure, which
        # needs no edge.
        followed = "true" if everything else "r % 2 = 1"

        def selects(group: Jobs, recursive: bool) -> Iterator[str]:
            for (shape, i), members in group.items():
                source = None
                if recursive and i is not None and shape.body[i].table in tables:
                    table = tables.index(shape.body[i].table)
                    source = f"(SELECT * FROM found WHERE t = {table} AND {followed}) f"
                select = self._select(shape, i, members, width, source)
                yield f"SELECT {tables.index(shape.head[0].table)} AS t, * FROM ({select}) s"

        again = f" UNION ({union_all(list(selects(steps, True)))})" if steps else ""
        found = (
            f"WITH RECURSIVE found AS (({union_all(list(selects(jobs, False)))}){again}) SELECT *"
            " FROM found"
        )
        self._model.create_in_room("closure", found)
        grown = []
        for t, table in enumerate(tables):
            own = (rule for rule in rules if rule.shape.head[0].table == table)
            if self._insert(table, f"SELECT * FROM closure WHERE t = {t}", own):
                grown.append(table)
        self._model.engine.drop("closure")
        return grown

    def _select(
        self,
        shape: Shape,
        new: int | None,
        rules: list[Instance],
        width: int,
        source: str | None = None,
    ) -> str:
        """Return one SELECT of the facts derived by `rules`, which differ only in constants.

        The body atom at index `new` reads only the facts that the last round added. If the SQL
        table `source` is given, that atom reads it instead. Each fact is padded with zeros to
        `width` columns.
        """
        model = self._model
        constants = Constants((rule.constants for rule in rules), model)
        now = 2 * model.round
        start, rest = list(constants.scans), list[Scan]()
        for i, row in enumerate(shape.body):
            counts = model.fresh if i == new else model.counts
            size = sum(counts[key] for key in {rule.reads[i] for rule in rules})
            where = f"r >= {now}" if i == new else "true"
            if new and i < new and not source:
                where = f"r < {now}"
            if shape.closure and model.engine.recursive and i == 0 and not source:
                # The query that closed a fact has also extended it.
                where = f"r = {now}" if new == 0 else "true"
            if Atom(Guard.UNCLOSED, ()) in shape.guards:
                where += " AND r % 2 = 0"
            if len(shape.body) > 2 and constants.varying:  # or each join would hash all facts
                where += f" AND {under(row.table, {rule.reads[i][1] for rule in rules})}"
            own = (source or model.FRESH + row.table) if i == new else None
            scan = constants.scan(row, size, where, own)
            (start if i == new and source else rest).append(scan)
        head = shape.head[0].terms
        values = [*(constants.fixed.get(name, name) for name in head), *["0"] * (width - len(head))]
        outputs = ", ".join(f"CAST({value} AS BIGINT) AS c{i}" for i, value in enumerate(values))
        if key := as_key(shape):
            matches = spanning_links(key, rest, constants)
        elif source:  # `source` exists only inside the recursive query
            matches = join(start, rest, shape.guards, set(head), constants)
        else:
            matches = join(start, rest, shape.guards, set(head), constants, model.check_room)
        return f"SELECT {outputs}, {now + 2 + shape.closure} AS r FROM ({matches}) m"

    def _insert(self, table: str, select: str, rules: Iterable[Instance]) -> int:
        """Add the rows of `select` that `table` lacks, and return their number.

        `rules` are the rules that derived the rows. Only the predicates in their heads are searched
        for duplicates.
        """
        occupied = {rule.writes[0][1] for rule in rules if self._model.counts[rule.writes[0]]}
        return insert_new(self._model, table, select, occupied)


def insert_new(model: Model, table: str, select: str, predicates: set[int | None]) -> int:
    """Add the rows of a SELECT that the table lacks, and return their number.

    To find duplicates, only facts whose predicate's id is in `predicates` are searched. None in
    that set stands for any predicate.
    """
    model.ensure(table)
    names = ", ".join(columns(table))
    rows = f"SELECT {names}, max(r) AS r FROM ({select}) u GROUP BY {names}"
    return model.add(table, rows, under(table, predicates) if predicates else None)
