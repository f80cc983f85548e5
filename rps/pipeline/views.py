"""Turns the complex parts of a mapping's WHERE into subqueries of a rewritten query.

A rule's body can only join triple patterns. Anything more, such as a FILTER or an aggregate, is
kept as a separate query called a *view*. The rule reads the view's solutions like a table.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

from rps.errors import NotRewritable
from rps.logic.minting import origins, templates
from rps.logic.rules import Rule
from rps.logic.views import View, spine
from rps.rewriting.profile import Profile
from sparql.algebra import (
    BGP,
    UNIT,
    Call,
    Distinct,
    Exists,
    Expression,
    Filter,
    Pattern,
    Project,
    Query,
    Slice,
    Values,
    filtered,
    join,
    modifiers,
    union,
)
from sparql.passes.rename_apart import renamed
from sparql.terms import Term, hidden, is_variable, literal
from sparql.trees import map_own_terms, mentioned, operands, walk, with_operands

_numbers = count()


def subquery(
    view: View,
    args: Sequence[Term],
    profile: Profile,
    rules: Sequence[Rule],
    rewrite: Callable[[Query], Pattern],
) -> Pattern:
    """Return a SPARQL subquery that computes the solutions of `view` from the stored triples.

    A view is a part of a mapping's WHERE that goes beyond triple patterns, such as an aggregate.
    `args` gives, for each of its result columns, a variable to bind or a constant to match.
    `rewrite` turns the view's own query into a pattern that needs no reasoner.
    """
    definition = view.definition
    if definition.query is None:
        raise NotRewritable(
            f"the {definition.origin} negates a bare name, or what RDF cannot hold; use `rps query`"
        )
    if any(isinstance(node, Slice) and node.per for node in walk(definition.pattern)):
        raise NotRewritable(
            f"the {definition.origin} has a LIMIT or OFFSET for each focus node, which SPARQL"
            " cannot say; use `rps query`"
        )
    where, minted = modifiers(definition.query.pattern).rest, templates(view)
    names: dict[Term, Term] = {}
    tests: list[Expression] = []
    for name, arg in zip(definition.header, args, strict=True):
        if is_variable(arg) and arg not in names:
            names[arg] = name
            tests += [Call("BOUND", (name,))] * (name not in where.certain)
            continue
        tests.append(Call("SAMETERM", (name, names.get(arg, arg))))
        if name in minted and not is_variable(arg):
            template = minted[name]
            if (text := template.text_of(arg)) is None:
                return union([])
            forms = profile.forms(origins(view, template.variable, rules))
            if forms is None:
                where = _tested(where, template.variable, text)
            else:
                where = _given(where, template.variable, template.values(text, forms))
        elif not is_variable(arg):
            where = _given(where, name, [arg])
    select = Distinct(Project(filtered(where, tests), tuple(names.values())))
    pattern = rewrite(replace(definition.query, pattern=select))
    scope = next(_numbers)
    own = {name: hidden(f"view{scope}{name}") for name in mentioned(pattern)}
    pattern = renamed(pattern, own | {name: arg for arg, name in names.items()})
    return pattern if names else Filter(UNIT, Exists(modifiers(pattern).rest))


def _given(where: Pattern, name: Term, terms: Sequence[Term]) -> Pattern:
    """Substitute each of `terms` for the variable `name`, so that a triple store can use an index.

    For example, with :a and :b for ?x, `?x :p ?y` becomes a UNION of `:a :p ?y` and `:b :p ?y`,
    each with ?x bound by VALUES. Only the required basic graph patterns of `where` change, not
    those under OPTIONAL, say. One with a property path that starts or ends at `name` stays as it
    is.
    """

    def cases(bgp: BGP) -> Pattern:
        def case(term: Term) -> Pattern:
            own = map_own_terms(bgp, lambda other: term if other == name else other)
            return join([own, Values((name,), ((term,),))])

        ends = {end for path in bgp.paths for end in (path.subject, path.object)}
        return bgp if name in ends else union(map(case, terms))

    return _in_spine(where, name, cases)


def _tested(where: Pattern, name: Term, text: str) -> Pattern:
    test = Call("=", (Call("STR", (name,)), literal(text)))
    return _in_spine(where, name, lambda bgp: Filter(bgp, test))


def _in_spine(where: Pattern, name: Term, change: Callable[[BGP], Pattern]) -> Pattern:
    holders = {id(node) for node in spine(where) if isinstance(node, BGP) and name in node.certain}

    def visit(node: Pattern) -> Pattern:
        if isinstance(node, BGP):
            return change(node) if id(node) in holders else node
        return with_operands(node, [visit(part) for part in operands(node)])

    return visit(where)
