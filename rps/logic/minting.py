"""Recognises IRIs that a mapping builds (*mints*) from one value, and recovers that value.

With `BIND(IRI(CONCAT("http://ex/", ?id)) AS ?x)`, a query about `<http://ex/7>` only needs the data
in which ?id is "7".
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import quote, unquote

from rps.logic.acyclicity import Position, positions
from rps.logic.rules import TRIPLE, Rule, is_rdf
from rps.logic.views import View, spine
from sparql.algebra import BGP, Call, Expression, Extend, Pattern, Values
from sparql.terms import (
    Term,
    iri,
    iri_text,
    is_blank,
    is_iri,
    is_literal,
    is_variable,
    literal,
    split_literal,
)
from sparql.trees import expressions, map_leaves, subexpressions, walk

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")


class Origins(NamedTuple):
    """Where the literals that a variable can match come from.

    Each literal is either the object of one of `predicates`, or one of the `constants` in rule
    heads.
    """

    predicates: frozenset[Term]  # the literals are objects of these predicates
    constants: frozenset[Term]  # or they are among these terms from the heads of rules


@dataclass(frozen=True)
class Template:
    """An expression IRI(CONCAT(prefix, variable, suffix)), which builds (*mints*) IRIs.

    The variable may be wrapped in STR, in ENCODE_FOR_URI, or in both.
    """

    prefix: str
    variable: Term
    suffix: str
    encoded: bool  # whether ENCODE_FOR_URI is applied
    any_term: bool  # whether STR is applied; if not, the value must be a string

    def minted(self, term: Term) -> Term | None:
        """Return the IRI that the template builds from `term`, or None if that is no valid IRI."""
        if is_blank(term):
            return None
        text = iri_text(term) if is_iri(term) else split_literal(term)[0]
        try:
            return iri(self.prefix + (quote(text, safe="") if self.encoded else text) + self.suffix)
        except ValueError:
            return None

    def text_of(self, term: Term) -> str | None:
        """Return the text from which the template builds the IRI `term`; None if none does."""
        whole = iri_text(term) if is_iri(term) else ""
        found = re.fullmatch(f"{re.escape(self.prefix)}(.*){re.escape(self.suffix)}", whole)
        text = found and (unquote(found[1]) if self.encoded else found[1])
        return text if text is not None and self.minted(literal(text)) == term else None

    def values(self, text: str, forms: Iterable[Term]) -> list[Term]:
        """Return the RDF terms that the template's variable could hold to contribute `text`.

        `forms` are sample literals, whose datatypes and languages are tried: `text` "7" with the
        sample "x"@en gives "7"@en. If the template applies STR to its variable, typed literals and
        the IRI `<text>` are candidates too.
        """
        tags = {split_literal(form)[1:] for form in forms if is_literal(form)}
        found = sorted(literal(text, *tag) for tag in tags if self.any_term or not tag[0])
        named = Template("", self.variable, "", False, True).minted(literal(text))
        return found + [term for term in [named] if term == f"<{text}>" and self.any_term]


def templates(view: View) -> dict[Term, Template]:
    """Map each variable that `view` builds by `BIND(IRI(CONCAT(...)))` to its IRI template.

    `view` is a SPARQL pattern from a mapping. A variable is included only if nothing else binds it,
    and the template's input comes from a triple pattern that every solution matches.
    """
    pattern = view.definition.pattern
    nodes = list(spine(pattern))
    matched = {name for node in nodes if isinstance(node, BGP) for name in node.variables}
    binders = [name for node in walk(pattern) for name in _bound_by(node)]
    known: dict[Term, Expression] = {}
    found = {}
    for node in reversed(nodes):
        if isinstance(node, Extend) and binders.count(node.variable) == 1:
            seen = {name: known[name] for name in node.pattern.variables if name in known}
            known[node.variable] = expression = _inlined(node.expression, seen)
            template = _template(expression)
            if template and template.variable in matched & node.pattern.certain:
                found[node.variable] = template
    return found


def origins(view: View, variable: Term, rules: Sequence[Rule]) -> Origins | None:
    """Find where the literals that `variable` matches in the SPARQL pattern `view` come from.

    For example, if the pattern has `?s :p ?v` and one of `rules` copies :q to :p, the literals of
    ?v are objects of :p or :q. The result lists such predicates, and any constants that the rules
    supply. Return None if a literal may be computed, or may come from anywhere else.
    """
    leaves = (
        view.definition.leaves.get(n) for n in spine(view.definition.pattern) if isinstance(n, BGP)
    )
    queue: list[Position] = list(positions(variable, [leaf for leaf in leaves if leaf]))[:1]
    predicates, constants = set[Term](), set[Term]()
    for relation, place in queue:
        if isinstance(relation[0], View) or relation[0] == TRIPLE:
            return None
        if is_rdf(relation):
            predicates.update([relation[0]] * place)
        elif is_iri(relation[0]):
            return None
        for rule in rules:
            for atom in rule.head:
                if atom.predicate == TRIPLE and is_rdf(relation):
                    return None
                if atom.relation == relation and not is_variable(atom.args[place]):
                    constants.add(atom.args[place])
                elif atom.relation == relation:
                    first = list(positions(atom.args[place], rule.atoms))[:1]
                    queue += [position for position in first if position not in queue]
    return Origins(frozenset(predicates), frozenset(constants))


def needs_base(pattern: Pattern) -> bool:
    """Return whether an IRI() call in the pattern may get a relative IRI, and so needs BASE."""
    parts = (p for node in walk(pattern) for own in expressions(node) for p in subexpressions(own))
    starts = (
        next(_pieces(p.args[0]), '""') for p in parts if isinstance(p, Call) and p.function == "IRI"
    )
    return not all(_SCHEME.match(_text(start) or "") for start in starts)


def _bound_by(node: Pattern) -> Sequence[Term]:
    if isinstance(node, Extend):
        return [node.variable]
    return node.variables if isinstance(node, BGP | Values) else ()


def _inlined(expression: Expression, known: Mapping[Term, Expression]) -> Expression:
    return map_leaves(
        expression, lambda part: known.get(part, part) if isinstance(part, str) else part
    )


def _template(expression: Expression) -> Template | None:
    """Parse `IRI(CONCAT("prefix", ?x, "suffix"))` as a `Template`; return None for other forms."""
    if not (isinstance(expression, Call) and expression.function == "IRI"):
        return None
    parts = list(_pieces(expression.args[0]))
    texts = [_text(part) for part in parts]
    if texts.count(None) != 1:
        return None
    place = texts.index(None)
    prefix, suffix = ("".join(filter(None, own)) for own in (texts[:place], texts[place + 1 :]))
    middle, encoded = _under("ENCODE_FOR_URI", parts[place])
    middle, any_term = _under("STR", middle)
    if not (isinstance(middle, str) and is_variable(middle) and _SCHEME.match(prefix)):
        return None
    return Template(prefix, middle, suffix, encoded, any_term)


def _pieces(expression: Expression) -> Iterator[Expression]:
    """Yield the arguments of nested CONCAT calls in order, or else the expression itself."""
    if isinstance(expression, Call) and expression.function == "CONCAT":
        yield from (piece for arg in expression.args for piece in _pieces(arg))
    else:
        yield expression


def _text(part: Expression) -> str | None:
    """Return the text of a constant string expression, or None for any other expression."""
    inner, is_str = _under("STR", part)
    if not isinstance(inner, str) or is_variable(inner):
        return None
    return split_literal(inner)[0] if is_literal(inner) else iri_text(inner) if is_str else None


def _under(function: str, expression: Expression) -> tuple[Expression, bool]:
    """Strip an outer call of `function`; return what is left, and whether there was such a call."""
    if isinstance(expression, Call) and expression.function == function:
        return expression.args[0], True
    return expression, False
