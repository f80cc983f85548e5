"""Explains one answer: finds the few stored facts that it rests on, and proves it again from those alone."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

from rps.chase import decoding
from rps.errors import InputError, RpsError, TooLarge, choose
from rps.federation.gather import demand_program, steer
from rps.federation.tabling import Call, Tabling
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Rule, vocabulary
from rps.proofs.proof import STORED, Step
from rps.proofs.search import prove
from rps.tasks.question import Question
from rps.tasks.reasoning import Run, reason
from rps.tasks.services import call_service
from sparql import operators
from sparql.results import Table
from sparql.terms import BASE, SAME_AS, STANDARD_PREFIXES, Term, is_blank
from sparql.triples import TripleReader


def as_query(text: str, prefixes: Mapping[str, str]) -> str:
    """Triples such as `:a :p :b` become an ASK under the system's prefixes. A query stays as it is."""
    if re.match(r"(?i)(?:\s|#.*)*+(?:(?:prefix|base|select|ask|construct|describe)[\s{*?]|@|\?\s*[(:]|[\w-]+\()", text):
        return text
    known = STANDARD_PREFIXES | dict(prefixes)
    return "".join(f"PREFIX {name}: <{iri}> " for name, iri in known.items()) + f"ASK {{ {text}\n}}"


def explain(run: Run, question: Question, row: Mapping[str, str]) -> list[Step]:
    """The proof of the first solution that agrees with `row`. Blank nodes in it stand for anything."""
    query, goals = question.query, question.goals()
    wanted = {}
    for name, text in row.items():
        variable = choose("the query has no variable", "?" + name.lstrip("?$"), query.variables)
        if text and not is_blank(text):
            wanted[variable] = _term(text, STANDARD_PREFIXES | run.data.theory.prefixes | query.prefixes)
    if query.uses_graph:
        raise InputError("GRAPH reads triples as they are stored, so there is nothing to explain")
    model = reason(run, goals)
    tables = [decoding.answers(model, head, canonical=False) for head in goals.heads]
    solutions = operators.solutions(query, tables, partial(call_service, run))
    wanted = {name: term for name, term in wanted.items() if name not in query.computed}
    for values in solutions.rows:
        solution = dict(zip(solutions.variables, values, strict=True))
        if all(solution.get(name) == term for name, term in wanted.items()):
            matched = [(head, _row_in(table, solution)) for head, table in zip(goals.heads, tables, strict=True)]
            return [
                s for head, args in matched if args is not None for s in why(run, goals, Atom(head.predicate, args))
            ]
    raise RpsError("this is not entailed, so it has no proof; `rps check` shows likely mistakes")


def why(run: Run, goals: Goals, fact: Atom) -> list[Step]:
    """The proof of a goal's fact, which `reason` has just derived."""
    options, peers = run.data.options, run.connect()
    budget = Budget(options.max_size, options.max_time)
    wanted = [fact.relation, LINK]
    rules = relevant(run.respelled(every := run.rules_for(goals)), wanted)
    peers.probe([LINK, *(atom.relation for rule in rules for atom in rule.atoms)])
    used = {*rules}
    written = [rule for rule, respelled in zip(every, run.respelled(every), strict=True) if respelled in used]
    terms = vocabulary(written)
    calls = [Call(*fact), *(Call(SAME_AS, pair) for pair in run.aliases.items() if terms.intersection(pair))]

    def attempt(program: Sequence[Rule], calls: list[Call], first: bool) -> list[Step] | None:
        def support(tabling: Tabling) -> list[Atom]:
            answers = zip(calls, tabling.solve(calls, first=first), strict=True)
            return [atom for call, rows in answers for row in rows for atom in tabling.support(call, row)]

        facts = peers.with_owners(steer(program, peers, support))
        return prove(fact, [Step(atom, STORED, peer) for atom, peer in facts.items()], written, budget, run.nulls)

    try:
        program = demand_program(rules, Goals([fact]), budget)
        found = None if program is None else attempt(program, calls, first=True)
        if found is None:  # with no program to steer by, from all that the rules read
            read = {LINK, *(atom.relation for rule in rules for atom in rule.atoms if not atom.is_helper)}
            found = attempt([], [Call(name, (None,) * n) for name, n in sorted(read)], False)
    except TooLarge:
        raise RpsError("the answer holds, but its proof is too large to find; raise --max-size or --max-time") from None
    if found is None:
        raise RpsError("the answer holds, but a peer changed or failed while its proof was looked for; try again")
    return found


def _row_in(table: Table, solution: Mapping[Term, Term | None]) -> tuple[Term, ...] | None:
    """The pattern's part in a solution, if it has one."""
    row = tuple(solution.get(name) or "" for name in table.variables)
    return row if row in table.rows else None


def _term(text: str, prefixes: dict[str, str]) -> Term:
    reader = TripleReader(text, f"the term {text}", BASE)
    reader.prefixes = prefixes
    term = reader.literal() if reader.at("string", "number", "TRUE", "FALSE") else reader.iri()
    if not reader.at("end"):
        raise reader.unexpected("one term")
    return term
