"""Writes nonrecursive rules as one SQL query, with a WITH table for each derived predicate."""

from collections.abc import Sequence
from itertools import count
from urllib.parse import unquote

from rps.errors import NotRewritable
from rps.logic.guards import ON_VALUES, Sort, stopping
from rps.logic.predicates import Helper, answer
from rps.logic.rules import Atom, Rule, as_triple, renamed
from sparql.terms import BASE, Term, iri_text, is_literal, is_variable, split_literal, variable_name

_MARKS = {Sort.BLANK: "_", Sort.LITERAL: '"'}  # how N-Triples begins such a term


def to_sql(rules: Sequence[Rule], goal: Atom) -> str:
    """Return one SELECT for the atom `goal`. `rules` must define each predicate before its use.

    A predicate with no namespace is read from the table of that name, with columns c0, c1, etc.
    Other stored predicates are read from the table triple(s, p, o). If the query reads that table,
    every value is an N-Triples term, such as `"Ann"` with its quotes. Otherwise it is just `Ann`.
    """
    taken = {table_name(a).lower() for rule in rules for a in rule.atoms if not a.is_helper}
    own = next(name for n in count() if (name := answer(n)).name not in taken)
    rules, goal = [renamed(rule, {goal.predicate: own}) for rule in rules], Atom(own, goal.args)
    stored = [atom for rule in rules for atom in rule.atoms if not atom.is_helper]
    plain = all(_is_bare(atom) for atom in stored)
    selects: dict[str, list[str]] = {}
    for rule in rules:
        selects.setdefault(table_name(rule.head[0]), []).append(_select(rule, plain))
    tables = [
        f"{_name(name)} AS (\n  " + "\n  UNION\n  ".join(parts) + "\n)"
        for name, parts in selects.items()
    ]
    note = "-- triple(s, p, o) holds N-Triples terms."
    if plain:
        note = "-- Tables have the columns c0, c1, ..."
    outputs = ", ".join(f"c{i} AS {_name(variable_name(name))}" for i, name in enumerate(goal.args))
    if not tables:
        nothing = ", ".join(f"NULL AS {_name(variable_name(name))}" for name in goal.args)
        return f"SELECT {nothing} WHERE 1 = 0;\n" if goal.args else "SELECT 1 = 0 AS answer;\n"
    source = f"FROM {_name(own.name)}"
    final = f"SELECT {outputs} {source}"
    if not goal.args:
        final = f"SELECT EXISTS (SELECT 1 {source}) AS answer"
    return f"{note}\nWITH " + ",\n".join(tables) + f"\n{final};\n"


def table_name(atom: Atom) -> str:
    return atom.predicate.name if isinstance(atom.predicate, Helper) else _bare(atom.predicate)


def _select(rule: Rule, plain: bool) -> str:
    column: dict[Term, str] = {}
    tables, tests = [], []

    def value(term: Term) -> str:
        if is_variable(term):
            return column[term]
        if plain:
            term = split_literal(term)[0] if is_literal(term) else _bare(term)
        return "'" + term.replace("'", "''") + "'"

    for i, atom in enumerate(rule.atoms):
        triple = None if _is_bare(atom) else as_triple(atom)
        tables.append(f"{'triple' if triple else _name(table_name(atom))} t{i}")
        for j, term in enumerate(triple or atom.args):
            own = f"t{i}.{'spo'[j] if triple else f'c{j}'}"
            if not is_variable(term) or column.setdefault(term, own) != own:
                tests.append(f"{own} = {value(term)}")
    for guard in rule.guards:
        if guard.predicate in ON_VALUES:
            raise NotRewritable(
                "an axiom compares values, and SQL has the terms as text; use --to sparql"
            )
        first, *others = map(value, guard.args)
        stopped = (mark for sort, mark in _MARKS.items() if guard.predicate in stopping(sort))
        tests += [f"substr({first}, 1, 1) <> '{mark}'" for mark in stopped]
        tests += [f"{first} <> {other}" for other in others]
    outputs = (
        ", ".join(f"{value(term)} AS c{i}" for i, term in enumerate(rule.head[0].args)) or "1 AS c0"
    )
    clauses = {"SELECT DISTINCT": outputs, "FROM": ", ".join(tables), "WHERE": " AND ".join(tests)}
    return " ".join(f"{word} {text}" for word, text in clauses.items() if text)


def _bare(term: Term) -> str:
    return unquote(iri_text(term).removeprefix(BASE))


def _is_bare(atom: Atom) -> bool:
    return atom.predicate.startswith(BASE, 1)


def _name(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
