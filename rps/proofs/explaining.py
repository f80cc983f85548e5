"""Explains one row of a query's result."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from itertools import count

from rps.base.blank_labels import is_from_a_result, with_loaded_label
from rps.chase import decoding
from rps.engine.ids import is_made_label
from rps.engine.inputs import CLASSIFIED
from rps.errors import InputError, RpsError, TooLarge, choose
from rps.evaluation.display import Display
from rps.formats.query_classes import instance
from rps.integration.caveats import add_caveats
from rps.integration.following import Chased
from rps.integration.reasoning import reason
from rps.integration.task import Task
from rps.integration.transforms import computes_new_values
from rps.logic.goals import Goal, goals_of
from rps.logic.rules import Atom
from rps.pipeline.datasets import reads_graphs
from rps.pipeline.planning import Batches, selecting
from rps.pipeline.query import answer, evaluate
from rps.pipeline.question import Question, normalised
from rps.pipeline.staging import stage
from rps.proofs.constructed import grounds_of_triple
from rps.proofs.deriving import CHANGED, TOO_LARGE, grafted, why
from rps.proofs.hierarchy import HierarchyProver
from rps.proofs.proof import STORED, Proof, Step
from rps.proofs.rows import MOST_MEMBERS, Cells, Grounds, Match, first_row, grounds_of
from rps.proofs.services import service_steps
from rps.proofs.transformed import transform_steps
from sparql.algebra import BGP, Pattern, Project, Query
from sparql.lexer import Cursor
from sparql.terms import BASE, STANDARD_PREFIXES, Term, Triple, is_blank
from sparql.trees import mentioned
from sparql.triples import TripleReader

# The columns of a CONSTRUCT or DESCRIBE row.
TRIPLE_CELLS: Triple = "?subject", "?predicate", "?object"

_NOT_ENTAILED = "this is not entailed, so it has no proof; `rps check` shows likely mistakes"
_NO_SUCH_BLANK = (
    "no row has these values. A blank node's label may change when the files do, so run the query"
    " again"
)
_NOT_NOW = (
    "no row has these values now. A transform calls a function such as UUID() or NOW(), which gives"
    " other values each time the data is loaded; choose the row by its other cells"
)
_AMBIGUOUS = (
    "several rows fit, since a value of this row is another in each run, as the label of a blank"
    " node can be; this is the proof of the first"
)


def as_query(text: str) -> tuple[str, dict[str, str]]:
    """Wrap triples such as `:a :p :b` in an ASK query, and return it with values for variables.

    In SPARQL a blank node matches anything. So a label that was copied from a result is replaced by
    a variable, whose value is that label. A whole query is returned unchanged, with no values.
    """
    keyword = r"(?:prefix|base|select|ask|construct|describe)[\s{*?]"
    if re.match(rf"(?i)(?:\s|#.*)*+(?:{keyword}|@|\?\s*[(:]|[\w-]+\()", text):
        return text, {}
    names: dict[Term, str] = {}
    for token in reversed(Cursor(text, "the triple").tokens):
        if token.kind == "blank" and is_from_a_result(token.text):
            name = names.setdefault(token.text, f"?_blank{len(names)}")
            text = text[: token.start] + name + text[token.end :]
    return f"ASK {{ {text}\n}}", {name: label for label, name in names.items()}


def explain(
    task: Task,
    question: Question,
    row: Mapping[str, str],
    known: Mapping[str, str],
    canonical: bool = False,
) -> list[Step]:
    """Return the proof of the first row of the query's result that has the values in `row`.

    `row` maps variable names to terms as text, and an empty text means unbound. The terms may use
    the query's prefixes and the system's prefixes, which are in `known`.
    """
    query, nulls = normalised(question.query), count(1)
    if reads_graphs(query):
        raise InputError("GRAPH reads triples as they are stored, so there is nothing to explain")
    prefixes = STANDARD_PREFIXES | dict(known) | dict(query.prefixes)
    cells = {f"?{name.lstrip('?$')}": _term(text, prefixes) for name, text in row.items()}
    if question.rules is not None:
        steps, matches = _of_conjunctive(task, question, _checked(cells, query), nulls), []
    else:
        matches = _grounds(task, query, cells, canonical).matches
        steps = _of_matches(task, matches, nulls)
    stored = [step.fact for step in Proof(steps, {}).steps if step.kind == STORED]
    steps = grafted(steps, {fact: [s] for fact, s in transform_steps(task, stored).items()}, {})
    try:
        return _with_hierarchy_proved(task, question, steps, matches, nulls)
    except TooLarge:
        raise RpsError(TOO_LARGE) from None


def _grounds(task: Task, query: Query, cells: Cells, canonical: bool) -> Grounds:
    """Find a row of the query's result, and return the pattern matches that produced it.

    `cells` maps variables to the values that the row must have. Warn if several rows fit, and raise
    RpsError if none does.
    """

    def solve(pattern: Pattern) -> Batches:
        # Push no part of the query down to a peer: the proof needs the matched triples.
        display = Display(canonical, made_nodes=True)
        return evaluate(task, selecting(query, pattern), display, passes=[stage]).batches

    if _must_look_at_result(query, cells):
        cells = _cells_of_triple(task, query, cells, canonical)
    triple = _triple(cells) if query.form in ("CONSTRUCT", "DESCRIBE") else None
    if triple and query.form == "CONSTRUCT":
        found = grounds_of_triple(query, triple, solve)
    elif triple:
        found = grounds_of(Project(BGP((TRIPLE_CELLS,)), TRIPLE_CELLS), cells, solve)
    else:
        found = grounds_of(query.pattern, _checked(cells, query), solve)
    if found is None:
        if computes_new_values(task.declared):
            raise _no_proof(task, _NOT_NOW)
        has_blank = any(term and is_blank(term) for term in cells.values())
        raise _no_proof(task, _NO_SUCH_BLANK if has_blank else _NOT_ENTAILED)
    task.log.warn(*[_AMBIGUOUS] * found.is_ambiguous)
    if found.is_cut:
        task.log.note(f"of a group with more members, the first {MOST_MEMBERS} are proved")
    return found


def _must_look_at_result(query: Query, cells: Cells) -> bool:
    """Return whether the query must be run to find the triple that the user wants explained.

    `cells` has the parts of the triple that the user gave. A DESCRIBE must always be run, and a
    CONSTRUCT if only some of subject, predicate and object are given.
    """
    if not cells.keys() <= set(TRIPLE_CELLS):
        return False
    is_partial = not (_triple(cells) or cells.keys() <= set(query.pattern.variables))
    return query.form == "DESCRIBE" or (query.form == "CONSTRUCT" and is_partial)


def _cells_of_triple(task: Task, query: Query, cells: Cells, canonical: bool) -> Cells:
    """Run a CONSTRUCT or DESCRIBE query, and return its first triple that agrees with `cells`.

    `cells` fixes some of ?subject, ?predicate and ?object. The result has all three.
    """
    display = Display(canonical, task.options.keep_blanks)
    with closing(answer(task, Question(query), "auto", display).batches) as batches:
        if found := first_row(batches, TRIPLE_CELLS, cells):
            return found
    raise _no_proof(task, "the result has no such triple")


def _of_matches(task: Task, matches: Sequence[Match], nulls: Iterator[int]) -> list[Step]:
    """Return a proof of each triple that the patterns in `matches` have matched.

    `nulls` numbers the blank nodes that rules create in the proofs.
    """
    asked = [(goal, m.solution) for m in matches if (goal := _goal(m)).triples or goal.paths]
    goals, steps = goals_of([goal for goal, _ in asked]), list[Step]()
    # Try without fetching first: finding the row has fetched its triples already, unless the row
    # came from an existing graph.
    for must_fetch in (False, True) if asked else ():
        chased = reason(task, goals, fetch=must_fetch)
        facts = [_answer(chased, h, own) for h, (_, own) in zip(goals.heads, asked, strict=True)]
        if all(facts):
            proofs = (why(task, chased, goals, fact, nulls) for fact in facts if fact)
            steps = [step for proof in proofs for step in proof]
            break
        if must_fetch:
            raise RpsError("\n".join([CHANGED, *task.log.warnings]))
    steps += (step for match in matches for step in service_steps(match, task.log))
    return list({step.fact: step for step in steps}.values())


def _goal(match: Match) -> Goal:
    """Return a query that finds the triples of `match` again, so that they can be proved.

    It joins the match's basic graph patterns. Each variable that the match binds to an IRI or a
    literal is restricted to that value.
    """
    own = [pattern for pattern in match.patterns if isinstance(pattern, BGP)]
    whole = BGP(sum((one.triples for one in own), ()), sum((one.paths for one in own), ()))
    values = {name: match.solution[name] for name in whole.variables if name in match.solution}
    answers = tuple(name for name, term in values.items() if not is_made_label(term))
    bounds = tuple((name, (term,)) for name, term in values.items() if not is_blank(term))
    return Goal(whole.triples, whole.paths, bounds, answers=answers)


def _of_conjunctive(
    task: Task, question: Question, cells: Cells, nulls: Iterator[int]
) -> list[Step]:
    """Return the proof of one answer to a query in DLGP, a Datalog-like syntax.

    `cells` maps variables to the values that the answer must have. `nulls` supplies numbers for the
    blank nodes that rules create in the proof.
    """
    goals = question.goals()
    chased = reason(task, goals)
    add_caveats(task, goals, chased)
    if not (fact := _answer(chased, goals.heads[0], cells)):
        raise _no_proof(task)
    return why(task, chased, goals, fact, nulls)


def _answer(chased: Chased, head: Atom, cells: Cells) -> Atom | None:
    """Return the first derived answer that has the values in `cells`, or None.

    The answers are the facts in `chased` that match `head`, the head of the query's rule. `cells`
    maps its variables to terms. If no answer agrees exactly, a blank node in `cells` fits any
    value, since an endpoint may label the same node differently in each reply.
    """
    wanted = [cells.get(name) for name in head.args]
    rows = [tuple(map(str, row)) for row in decoding.answers(chased.model, head, False).rows]
    for values in (wanted, [None if term and is_blank(term) else term for term in wanted]):
        for row in rows:
            if all(term in (None, found) for term, found in zip(values, row, strict=True)):
                return Atom(head.predicate, row)
    return None


def _with_hierarchy_proved(
    task: Task, question: Question, steps: list[Step], matches: list[Match], nulls: Iterator[int]
) -> list[Step]:
    """Extend the proof `steps` with proofs of the subclass and subproperty facts that it relies on.

    There are two kinds of such fact: triples that the option --classify added, and subclass tests
    in the query itself, such as "?c is a subclass of (:partOf some :Cell)".
    """
    prover = HierarchyProver(task.theory, task.options, nulls)
    facts = {step.fact for step in Proof(steps, {}).steps if step.source == CLASSIFIED}
    steps = grafted(steps, {fact: [prover.of_triple(fact)] for fact in sorted(facts)}, {})
    for mention in question.subclasses:
        for solution in (m.solution for m in matches if m.solution.keys() >= {*mention.variables}):
            name = solution.get(mention.subject, mention.subject)
            step = prover.of_expression(name, instance(mention.expression, solution))
            steps += [step] if step and all(step.fact != own.fact for own in steps) else []
    return steps


def _no_proof(task: Task, verdict: str = _NOT_ENTAILED) -> RpsError:
    """Return the error for a row that cannot be proved. Its message is normally `verdict`.

    If there were warnings, such as a failed peer or an unused axiom, the row may still hold. The
    error then lists the warnings instead.
    """
    if not task.log.warnings:
        return RpsError(verdict)
    reasons = "".join(f"\nwarning: {warning}" for warning in task.log.warnings)
    return RpsError(f"no proof was found, but the search may have missed one:{reasons}")


def _checked(cells: Cells, query: Query) -> Cells:
    """Return the cells unchanged. Raise an error if a cell names a variable not in the query."""
    for name in cells:
        choose("the query has no variable", name, sorted(mentioned(query.pattern)))
    return cells


def _triple(cells: Cells) -> Triple | None:
    """Return the triple that `cells` gives as ?subject, ?predicate and ?object.

    Return None if one of the three is missing, or if `cells` has any other variable.
    """
    s, p, o = map(cells.get, TRIPLE_CELLS)
    return (s, p, o) if s and p and o and len(cells) == 3 else None


def _term(text: str, prefixes: dict[str, str]) -> Term | None:
    """Parse the text of a cell. An empty cell gives None."""
    if not text:
        return None
    if is_blank(text):
        return with_loaded_label(text)  # a proof reads every database in its loaded form
    if re.fullmatch(r"[^\W\d][\w ]*", text) and text.lower() not in ("true", "false"):
        raise InputError(f'{text} is no term; write text in quotes, as "{text}", and an IRI in < >')
    reader = TripleReader(text, f"the term {text}", BASE)
    reader.prefixes = prefixes
    term = reader.literal() if reader.at("string", "number", "TRUE", "FALSE") else reader.iri()
    if not reader.at("end"):
        raise reader.unexpected("one term")
    return term
