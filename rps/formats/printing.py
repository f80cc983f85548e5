"""Prints rules and queries in DLGP, one on each line."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from rps.logic.predicates import Guard, Helper
from rps.logic.rules import TRIPLE, Atom, Rule, variables
from rps.logic.views import View, views_in
from sparql.algebra import Slice
from sparql.printer import print_query
from sparql.terms import BASE, Term, is_blank, is_variable, shorten
from sparql.trees import walk

BUILTIN = "urn:rps:builtin:"  # the namespace of guards and of `triple`
HELPER = "urn:rps:helper:"
TRIPLE_NAME = f"<{BUILTIN}triple>"
_BARE = re.compile(rf"<{BASE}([a-z][A-Za-z0-9_]*)>")


def to_dlgp(rules: Iterable[Rule], queries: Iterable[Rule], prefixes: Mapping[str, str]) -> str:
    """Return a DLGP document with the queries, the rules, and the prefixes that they use."""
    usable = {
        name: iri for name, iri in prefixes.items() if re.fullmatch(r"(?:[A-Za-z][\w-]*)?", name)
    }
    usable |= {"rps": BUILTIN, "aux": HELPER}
    rules = list(rules)
    lines = [
        *(_described(view, usable) for view in views_in(rules)),
        *(show_rule(query, usable, query=True) for query in queries),
        *(show_rule(r, usable) for r in rules),
    ]
    used = set(re.findall(r"(?:^|[\s(^])([\w-]*):", "\n".join(lines), re.MULTILINE))
    return "".join(
        f"{line}\n"
        for line in [*(f"@prefix {p}: <{usable[p]}>" for p in usable if p in used), *lines]
    )


def _described(view: View, prefixes: Mapping[str, str]) -> str:
    """Return a DLGP comment that shows a view: a SPARQL query that rules read like a predicate.

    DLGP has no syntax for such a query.
    """
    query = view.definition.query
    lines = [f"{show_atom(view.atom, prefixes)} is what the {view.definition.origin} selects"]
    lines += print_query(replace(query, base=BASE), prefixes).splitlines() if query else []
    if any(isinstance(node, Slice) and node.per for node in walk(view.definition.pattern)):
        lines.append("LIMIT and OFFSET apply to each focus node apart")
    return "\n".join(f"% {line}" for line in lines if not line.startswith("PREFIX"))


def show_rule(rule: Rule, prefixes: Mapping[str, str], *, query: bool = False) -> str:
    """Return a rule in DLGP, with its variables renamed to X0, X1 and so on.

    With `query`, print the head as a query's answer terms: `?(X0) :- ...`.

    >>> show_rule(Rule((Atom("<rps:/a>", ("?x",)),), (Atom("<rps:/r>", ("?x", "?y")),)), {})
    'r(X0, X1) :- a(X0).'
    """
    order = (*rule.head, *rule.body)
    rule = rule.under({name: f"?X{i}" for i, name in enumerate(variables(order))})
    head = ", ".join(show_atom(atom, prefixes) for atom in rule.head) or "!"
    if query:
        head = f"?({', '.join(show_term(term, prefixes) for term in rule.head[0].args)})"
    body = ", ".join(show_atom(atom, prefixes) for atom in rule.body)
    return f"{head} :- {body}." if body or query else f"{head}."


def show_atom(atom: Atom, prefixes: Mapping[str, str]) -> str:
    """Return an atom as text in the rule language DLGP, such as `knows(X0, X1)`.

    Internal predicates and built-in tests have no IRI, so each is given one in a reserved
    namespace.
    """
    name = atom.predicate
    if isinstance(name, Helper):
        name = f"<{HELPER}{name.name}>"
    elif isinstance(name, Guard):
        name = f"<{BUILTIN}{name}>"
    elif name == TRIPLE:
        name = TRIPLE_NAME
    return (
        f"{show_term(name, prefixes)}({', '.join(show_term(term, prefixes) for term in atom.args)})"
    )


def show_term(term: Term, prefixes: Mapping[str, str]) -> str:
    """Return a term in DLGP, as a bare or prefixed name where possible."""
    if is_variable(term) or is_blank(term):
        return term.removeprefix("?")
    bare = _BARE.fullmatch(term)
    return bare[1] if bare and bare[1] not in ("true", "false") else shorten(term, prefixes)
