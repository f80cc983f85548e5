"""Compiles a SPARQL pattern to one SQL SELECT. A part that is read twice goes into a table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

from rps.evaluation import constants, paths, rows, triples, workspace
from rps.evaluation.aggregates import aggregate
from rps.evaluation.correlation import Context, Frame, is_independent
from rps.evaluation.expressions import SOLUTION, condition, value
from rps.evaluation.hiding import Hidden, hide
from rps.evaluation.joins import join, left_join, numbered, semi_join, union, without
from rps.evaluation.ordering import Test, join_all
from rps.evaluation.relations import NOTHING, WEIGHT, Column, Relation, listed
from rps.evaluation.reshaping import collapsed, expand_aliases, narrowed, unweighted
from rps.evaluation.sorting import ordered, sliced
from rps.evaluation.stage import Stage
from rps.evaluation.workspace import Workspace
from rps.logic.goals import Goal
from sparql import algebra
from sparql.algebra import BGP, Call, Exists, Expression, Pattern, Values, conjuncts
from sparql.passes.split_paths import split_paths
from sparql.scope import Demand, demands, tested_demand
from sparql.terms import Term, is_variable
from sparql.trees import has_exists, is_volatile, map_leaves, mentioned, read_by, subexpressions

_SHARE = 0.25  # the guessed share of rows that pass a condition


class Compiler:
    """A compiler from the patterns of one SPARQL query to SQL SELECTs, each held in a `Relation`.

    Some subpatterns (`Goal`) may have been answered beforehand by applying rules. `answers` maps
    each of them to a SELECT of its rows, with the columns c0, c1, ...
    """

    def __init__(self, work: Workspace, answers: Mapping[Goal, str]) -> None:
        self.work = work
        self._answers = answers

    def compile(self, pattern: Pattern, demand: Demand, context: Context) -> Relation:
        """Compile `pattern` to a SELECT of its solutions, with only the variables in `demand`.

        Inside GRAPH, each solution also carries the graph that it came from. Inside EXISTS, it
        carries the outer row that is being tested. `context` names the variables for these.
        """
        if context.frames:
            demand = replace(demand, variables=demand.variables | context.carried)
        relation = self._operator(pattern, demand, context)
        for frame in context.frames:
            if not relation.columns.keys() >= frame.rows.columns.keys():
                relation = join(self.work, frame.rows, relation)
        return self.work.shallow(narrowed(self.work, relation, demand.variables, demand.duplicates))

    def _operator(self, pattern: Pattern, demand: Demand, context: Context) -> Relation:
        """Compile the top operator of a pattern. The result may have more variables than needed."""
        work, asked = self.work, demands(pattern, demand)
        match pattern:
            case Goal():
                return self._goal(pattern)
            case rows.Rows():
                return rows.scan(work, pattern)
            case Values():
                return constants.table(work, pattern)
            case BGP() | algebra.Join():
                return self._joined(pattern, demand, context)
            case algebra.Filter():
                return self._filter(pattern, demand, context)
            case algebra.Union():
                return union(
                    work, [self.compile(part, asked[0], context) for part in pattern.parts]
                )
            case algebra.Graph():
                return self._graph(pattern, asked[0], context)
            case algebra.Group():
                return self._group(pattern, demand, context)
            case algebra.Project():
                inner = context.seeing(pattern.header)
                return self.compile(
                    pattern.pattern,
                    replace(asked[0], variables=demand.variables & {*pattern.header}),
                    inner,
                )
            case algebra.Slice():
                whole = self.compile(pattern.pattern, asked[0], replace(context, seeds={}))
                return sliced(work, whole, pattern, [*context.keys, *pattern.per])
        assert isinstance(pattern, algebra.Unary)
        if isinstance(pattern, algebra.Extend) and _has_labelled_bnode(pattern.expression):
            asked = [replace(asked[0], variables=asked[0].variables | {SOLUTION})]
        left = self.compile(pattern.pattern, asked[0], context)
        if left.rows == []:
            return left
        tested = tested_demand(pattern, demand)
        match pattern:
            case algebra.LeftJoin():
                return self._optional(left, pattern, asked[1], tested, context)
            case algebra.Minus():
                right = self._join_operand(pattern.right, asked[1], context.beside(left))
                shared = set(pattern.right.variables).intersection(pattern.variables)
                return semi_join(work, left, right, anti=True, overlap=shared)
            case algebra.Extend():
                return self._extend(left, pattern, tested, context)
            case algebra.OrderBy():
                keys = [key for key, _ in pattern.conditions]
                stage, keys = self._stage(left, keys, tested, context)
                return ordered(stage, keys, [down for _, down in pattern.conditions])
            case Hidden():
                return hide(work, left, pattern)
        assert isinstance(pattern, algebra.Distinct | algebra.Reduced)
        return collapsed(left, duplicates=False)

    def _join_operand(self, pattern: Pattern, demand: Demand, context: Context) -> Relation:
        """Compile one operand of a join, avoiding repeated evaluation inside an EXISTS.

        Inside `FILTER EXISTS { ... }`, a pattern is normally evaluated for each row that is being
        filtered. An operand that does not depend on those rows is evaluated just once. The join's
        other operand then links the result to the rows.
        """
        free = context.uncorrelated()
        if free.frames != context.frames and is_independent(pattern, context.carried):
            return self.compile(
                pattern, replace(demand, variables=demand.variables | context.carried), free
            )
        return self.compile(pattern, demand, context)

    def _goal(self, goal: Goal) -> Relation:
        work, dictionary = self.work, self.work.dictionary
        columns = {}
        for name in goal.answers:
            aliasing = work.aliasing_of(name, dictionary.has_groups)
            columns[name] = Column(work.name(name), dictionary.all_kinds, aliasing=aliasing)
        outputs = listed({column.name: f"c{i}" for i, column in enumerate(columns.values())})
        select = self._answers[goal]
        relation = work.kept(Relation(f"SELECT {outputs} FROM ({select})", columns, unique=True))
        return relation if relation.size else NOTHING

    def _filter(self, pattern: algebra.Filter, demand: Demand, context: Context) -> Relation:
        """Compile a FILTER. Over a join, a condition is applied as early as is safe."""
        (asked,), tested = demands(pattern, demand), tested_demand(pattern, demand)
        late = conjuncts(pattern.condition)
        if type(pattern.pattern) in (BGP, algebra.Join):
            early = [part for part in late if not has_exists(part) and not is_volatile(part)]
            late = [part for part in late if has_exists(part) or is_volatile(part)]
            groups: dict[frozenset[Term], list[Expression]] = {}
            for part in early:
                groups.setdefault(frozenset(read_by(part)), []).append(part)
            tests = [
                Test(names, partial(self._where, parts, tested, context))
                for names, parts in groups.items()
            ]
            needed = demand.variables.union(*map(read_by, late))
            relation = self._joined(
                pattern.pattern, replace(asked, variables=needed), context, tests
            )
        else:
            relation = self.compile(pattern.pattern, asked, context)
        return self._where(late, tested, context, relation)

    def _joined(
        self, pattern: Pattern, demand: Demand, context: Context, tests: Sequence[Test] = ()
    ) -> Relation:
        """Compile a join or a basic graph pattern, and apply the filters `tests` to it.

        The values that each operand finds restrict what the later operands look up.
        """
        parts = _parts(pattern)
        needed = demand.variables.union(*(test.variables for test in tests))
        (asked, *_) = demands(algebra.Join(tuple(parts)), replace(demand, variables=needed))
        relations = [frame.rows for frame in context.frames if not frame.of_graphs]
        context = reduce(Context.seeded, relations, context)
        for part in parts:
            if isinstance(part, Values):
                part = self._matchable(part, parts)
            if isinstance(part, BGP) and not isinstance(part, Goal):
                found = self._basic(part, context)
            else:
                found = [self._join_operand(part, asked, context)]
            if any(relation.rows == [] for relation in found):
                return NOTHING
            context = reduce(Context.seeded, found, context)
            relations += found
        keys = {name for relation in relations for name in relation.columns}
        relations += [frame.rows for frame in context.frames if frame.key not in keys]
        return join_all(self.work, relations, demand, tests)

    def _matchable(self, values: Values, parts: Iterable[Pattern]) -> Values:
        """Drop the rows of VALUES that cannot join with the triple patterns in `parts`.

        A row is dropped if it binds a variable of a triple pattern to a term that is not in the
        graph.
        """
        in_triples = {
            t for part in parts if type(part) is BGP for triple in part.triples for t in triple
        }
        places = [i for i, name in enumerate(values.header) if name in in_triples]
        find = self.work.dictionary.find
        rows = [
            row
            for row in values.rows
            if all(find(term) is not None for i in places if (term := row[i]))
        ]
        return replace(values, rows=tuple(rows))

    def _basic(self, bgp: BGP, context: Context) -> list[Relation]:
        """Compile the triple patterns and paths of `bgp` to relations, for the caller to join."""
        work = self.work
        if context.graph:
            relations = triples.in_named_graphs(work, bgp.triples, context.graph)
        else:
            relations = triples.matches(work, bgp.triples, self._candidates(bgp, context))
        waiting = list(bgp.paths)
        while waiting and not any(relation.rows == [] for relation in relations):
            seeds = reduce(Context.seeded, relations, context).seeds
            path = min(waiting, key=lambda path: paths.effort(path, seeds))
            waiting.remove(path)
            relations.append(paths.pairs(paths.Edges(work, context.graph), path, seeds))
        return relations

    def _candidates(self, bgp: BGP, context: Context) -> triples.Few:
        """Return the possible ids of each variable of `bgp` that is known to have only a few."""
        seeds = (name for name in bgp.variables if name in context.seeds)
        among = {name: context.seeds[name].columns[name].among for name in seeds}
        few = {name: ids for name, ids in among.items() if ids is not None}
        for name, terms in bgp.bounds:
            if name not in few and len(terms) <= workspace.FEW:
                ids = map(self.work.dictionary.entity, terms)
                few[name] = frozenset(id for id in ids if id is not None)
        return few

    def _optional(
        self,
        left: Relation,
        pattern: algebra.LeftJoin,
        asked: Demand,
        tested: Demand,
        context: Context,
    ) -> Relation:
        right = self._join_operand(pattern.right, asked, context.beside(left))
        if pattern.condition is None:
            return left_join(self.work, left, right)
        test = partial(self._where, conjuncts(pattern.condition), tested, context.beside(left))
        return left_join(
            self.work,
            expand_aliases(self.work, left, sorted(read_by(pattern.condition))),
            right,
            test,
        )

    def _extend(
        self, relation: Relation, pattern: algebra.Extend, tested: Demand, context: Context
    ) -> Relation:
        if _has_labelled_bnode(pattern.expression) and SOLUTION not in relation.columns:
            stage = Stage(self.work, unweighted(self.work, relation))
            relation = self.work.kept(stage.extended({SOLUTION: value(stage, Call("BNODE", ()))}))
        stage, (expression,) = self._stage(relation, [pattern.expression], tested, context)
        if pattern.variable not in relation.columns:
            result = stage.extended({pattern.variable: value(stage, expression)})
            if expression in (known := self.work.known_counts.get(relation.sql, {})):
                self.work.known_counts[result.sql] = known | {
                    pattern.variable: known[str(expression)]
                }
            return self.work.kept(result) if is_volatile(expression) else result
        computed, outer = self.work.variable(), pattern.variable  # an EXISTS has bound `outer`
        agrees = Call("COALESCE", (Call("SAMETERM", (computed, outer)), Call("&&", ())))
        relation = self._where(
            [agrees], tested, context, stage.extended({computed: value(stage, expression)})
        )
        stage = Stage(self.work, relation)
        return stage.extended({outer: value(stage, Call("COALESCE", (outer, computed)))})

    def _group(self, pattern: algebra.Group, demand: Demand, context: Context) -> Relation:
        work, inner = self.work, context.seeing(pattern.keys)
        pattern = replace(
            pattern, aggregations=tuple(_simplified(each, pattern) for each in pattern.aggregations)
        )
        relation = self.compile(pattern.pattern, demands(pattern, demand)[0], inner)
        if inner.frames and not pattern.keys:
            all_keys = reduce(partial(join, work), [frame.rows for frame in inner.frames])
            relation = union(
                work, [relation, replace(all_keys, weighted=True).selected(given={WEIGHT: "0"})]
            )
        operands = [operand for each in pattern.aggregations for operand in each.operands]
        stage, operands = self._stage(relation, operands, tested_demand(pattern, demand), inner)
        marked = iter(operands)
        aggregations = [
            replace(a, operands=tuple(next(marked) for _ in a.operands))
            for a in pattern.aggregations
        ]
        return aggregate(stage, [*pattern.keys, *inner.keys], aggregations)

    def _graph(self, pattern: algebra.Graph, demand: Demand, context: Context) -> Relation:
        """Compile a GRAPH pattern, in one pass over all the named graphs that it can match."""
        work, key = self.work, self.work.variable()
        names, bound = triples.graph_names(work, key), triples.graph_names(work, key, pattern.name)
        if not is_variable(pattern.name):
            id = work.dictionary.find(pattern.name)
            names = bound = work.kept(names.where(f"{work.name(key)} = {-1 if id is None else id}"))
        frames = (*context.frames, Frame(key, names, of_graphs=True))
        relation = self.compile(pattern.pattern, demand, replace(context, frames=frames))
        return without(join(work, relation, bound), key)

    def _where(
        self, conditions: Sequence[Expression], tested: Demand, context: Context, relation: Relation
    ) -> Relation:
        """Keep the rows of `relation` that pass all the FILTER expressions `conditions`.

        `tested` lists the variables that an EXISTS in the conditions may share with the enclosing
        query.
        """
        if plain := [part for part in conditions if not isinstance(part, Exists)]:
            stage, (test,) = self._stage(relation, [Call("&&", tuple(plain))], tested, context)
            relation = stage.filtered(condition(stage, test), _SHARE)
        for part in conditions:
            if isinstance(part, Exists):
                relation, found = self._exists(relation, part.pattern, tested, context)
                relation = semi_join(self.work, relation, found, anti=part.negated)
        return relation

    def _exists(
        self, relation: Relation, pattern: Pattern, tested: Demand, context: Context
    ) -> tuple[Relation, Relation]:
        """Compile `EXISTS { pattern }` as a test on the rows of `relation`.

        Return `(rows, matches)`: a row passes the test exactly if it joins with a row of `matches`.
        `rows` is `relation`, with a key column added if that join needs one. `tested` lists the
        variables that `pattern` may share with the enclosing query.
        """
        while isinstance(pattern, algebra.Slice) and not pattern.start and pattern.length != 0:
            pattern = pattern.pattern
        inner = context.uncorrelated().beside(relation)
        outer = sorted(mentioned(pattern).intersection(relation.columns))
        if is_independent(pattern, outer):
            found = self.compile(pattern, Demand(frozenset(outer), False, tested.outer), inner)
            return relation, found
        key, outer = self.work.variable(), [*outer, *inner.keys]
        relation = numbered(self.work, relation, key, outer)
        rows = self.work.kept(collapsed(relation.only([key, *outer]), duplicates=False))
        inner = replace(inner, frames=(*inner.frames, Frame(key, rows)))
        return relation, self.compile(pattern, tested, inner).only([key])

    def _stage(
        self, relation: Relation, given: Sequence[Expression], tested: Demand, context: Context
    ) -> tuple[Stage, list[Expression]]:
        """Prepare to evaluate the expressions `given` on each row of `relation`.

        Return a `Stage` (a builder of SQL for computed columns), and the expressions with each
        EXISTS replaced by `BOUND(?v)`. Here ?v is a new column, bound in the rows where that EXISTS
        holds. `tested` lists the variables that an EXISTS may share with the enclosing query.
        """
        work = self.work

        def marked(part: Term | Exists) -> Expression:
            nonlocal relation
            if not isinstance(part, Exists):
                return part
            relation, found = self._exists(relation, part.pattern, tested, context)
            mark, key = work.variable(), work.variable()
            relation = numbered(work, relation, key)
            holds = semi_join(work, relation, found, anti=part.negated).only([key])
            if holds.rows != []:
                column = Column(work.name(mark), frozenset())
                holds = holds.with_column(mark, column).selected(given={column.name: "0"})
            relation = left_join(work, relation, holds)
            return Call("BOUND", (mark,))

        if any(map(is_volatile, given)):
            relation = unweighted(work, relation)
        relation = expand_aliases(work, relation, _variables_in(given))
        expressions = [map_leaves(expression, marked) for expression in given]
        return Stage(work, relation), expressions


def _parts(pattern: Pattern) -> list[Pattern]:
    """Return the operands of a join in evaluation order: VALUES, triple patterns, then the rest.

    The values that the earlier operands find restrict what the later operands have to look up.
    """
    parts: list[Pattern] = []
    for part in pattern.parts if isinstance(pattern, algebra.Join) else [pattern]:
        split = split_paths(part) if type(part) is BGP else part
        parts += split.parts if isinstance(split, algebra.Join) else [split]
    return sorted(parts, key=lambda part: (not isinstance(part, Values), type(part) is not BGP))


def _simplified(aggregation: algebra.Aggregation, group: algebra.Group) -> algebra.Aggregation:
    """Turn COUNT(?x) into COUNT(*) if ?x is always bound, since that needs no column for ?x."""
    counts_rows = aggregation.function == "COUNT" and not aggregation.distinct
    if counts_rows and group.pattern.certain.issuperset(aggregation.operands):
        return replace(aggregation, operands=(), star=True)
    return aggregation


def _variables_in(expressions: Sequence[Expression]) -> list[Term]:
    parts = (part for expression in expressions for part in subexpressions(expression))
    return list(dict.fromkeys(p for p in parts if isinstance(p, str) and is_variable(p)))


def _has_labelled_bnode(expression: Expression) -> bool:
    """Return whether the expression calls BNODE with an argument."""
    calls = (part for part in subexpressions(expression) if isinstance(part, Call))
    return any(call.function == "BNODE" and call.args for call in calls)
