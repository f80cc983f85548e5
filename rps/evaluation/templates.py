"""Builds the triples of a CONSTRUCT from its template and its solutions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rps.evaluation.expressions import condition, value
from rps.evaluation.hiding import MADE_NOTE, Hidden, holds
from rps.evaluation.joins import union
from rps.evaluation.relations import Relation
from rps.evaluation.reshaping import collapsed, expand_aliases, unweighted
from rps.evaluation.stage import Stage
from rps.evaluation.values import Kind, either, negated
from rps.evaluation.workspace import Workspace
from sparql.algebra import Call, Expression
from sparql.terms import Term, Triple, hidden, is_blank, is_variable

HEADER = (hidden("subject"), hidden("predicate"), hidden("object"))

_VALID = Call(
    "&&",
    (
        Call("!", (Call("ISLITERAL", HEADER[:1]),)),
        Call("ISIRI", HEADER[1:2]),
        Call("BOUND", HEADER[2:]),
    ),
)


def instances(
    work: Workspace, solutions: Relation, template: Sequence[Triple], hiding: Hidden
) -> Iterator[Relation]:
    """Fill a CONSTRUCT template from `solutions`, and yield the distinct triples as SQL relations.

    Each relation has the columns `HEADER`: subject, predicate and object. `hiding` says whether to
    drop triples with blank nodes that mappings created, and those with blank nodes from the data.
    """
    solutions, names = with_fresh_nodes(work, solutions, template)
    if names or len(template) > 1:
        solutions = work.kept(solutions)
    by_predicate = not any(is_variable(predicate) for _, predicate, _ in template)
    groups: dict[Term | None, list[Relation]] = {}
    for triple in dict.fromkeys(template):
        terms = [names.get(term, term) for term in triple]
        relation = _visible(work, _instance(work, solutions, terms), hiding)
        groups.setdefault(triple[1] if by_predicate else None, []).append(relation)
    for relations in groups.values():
        yield collapsed(union(work, relations), duplicates=False)


def with_fresh_nodes(
    work: Workspace, solutions: Relation, template: Sequence[Triple]
) -> tuple[Relation, dict[Term, Term]]:
    """Give each solution a new blank node for each blank node of the template.

    Return the extended solutions, and the variable that stands for each template blank node.
    """
    blanks = dict.fromkeys(term for triple in template for term in triple if is_blank(term))
    names = {blank: work.variable() for blank in blanks}
    solutions = replace(solutions, order=())
    if not names:
        return solutions, names
    stage = Stage(work, unweighted(work, solutions))
    return stage.extended({name: value(stage, Call("BNODE", ())) for name in names.values()}), names


def _instance(work: Workspace, solutions: Relation, terms: Sequence[Expression]) -> Relation:
    """Return the valid RDF triples that one triple of the template makes from the solutions."""
    variables = [term for term in terms if isinstance(term, str) and is_variable(term)]
    stage = Stage(work, expand_aliases(work, solutions.only(variables)))
    triples = stage.extended({name: value(stage, t) for name, t in zip(HEADER, terms, strict=True)})
    columns = {name: triples.columns[name] for name in HEADER}
    # Distinct rows give distinct triples, so `unique` still holds.
    stage = Stage(work, replace(triples, columns=columns))
    return stage.filtered(condition(stage, _VALID), 1)


def _visible(work: Workspace, triples: Relation, hiding: Hidden) -> Relation:
    """Return `triples` without those whose blank nodes must be hidden from the output.

    `hiding` says whether to hide the blank nodes that mappings created, and those from the data.
    Also prepare a note that tells the user if triples of the first kind were dropped.
    """

    def has(kind: Kind) -> str:
        return either(*(holds(work, column, kind) for column in triples.columns.values()))

    made = has(Kind.MADE) if hiding.made else "false"
    if made != "false":
        note = MADE_NOTE.format("the graph, with their triples")
        earlier = [work.possible_notes[note]] if note in work.possible_notes else []
        work.possible_notes[note] = " UNION ALL ".join(
            [*earlier, f"SELECT 1 FROM ({triples.where(made).sql})"]
        )
    return triples.where(negated(either(made, has(Kind.BLANK) if hiding.stored else "false")))
