"""Parses rules, facts, constraints and queries.

Two syntaxes are read: DLGP, and the arrow syntax of ChaseBench and `.cq` files.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from rps.errors import InputError
from rps.formats.printing import BUILTIN, TRIPLE_NAME
from rps.formats.tables import bare_name
from rps.logic.guards import equating
from rps.logic.homomorphism import unify
from rps.logic.negation import with_negation
from rps.logic.predicates import Guard, answer
from rps.logic.rules import THING, TRIPLE, Atom, Rule, renamed, variables
from sparql import terms
from sparql.datatypes import range_of
from sparql.terms import BASE, SAME_AS, XSD, Term, iri_text, is_blank, variable_name

if TYPE_CHECKING:
    import lark

MAX_ATOMS = 500  # in one rule or query

_DLGP = r"""
start: (prefix | base | top | _section | rule | constraint | query)*
_section: "@una" | "@facts" | "@rules" | "@constraints" | "@queries"
prefix: "@prefix" PREFIXED IRI "."?
base: "@base" IRI "."?
top: "@top" (NAME | IRI | PREFIXED) "."?
rule: [LABEL] atoms [":-" body] "."
constraint: [LABEL] "!" ":-" literals "."
query: [LABEL] "?" ["(" terms ")"] ":-" body "."
body: (_literal ("," _literal)*)?
literals: _literal ("," _literal)*
_literal: _item | negated
negated: NOT atom
NOT.3: /not(?=\s+[\w<:])/
atoms: _item ("," _item)*
_item: atom | equal
atom: (NAME | IRI | PREFIXED) "(" terms ")"
equal: _term "=" _term
terms: (_term ("," _term)*)?
_term: NAME | IRI | PREFIXED | NUMBER | BLANK | literal
literal: STRING (LANGUAGE | "^^" (IRI | PREFIXED))?
PREFIXED.2: /([^\W\d_][\w-]*)?:(?!-)([\w-]+(\.[\w-]+)*(?<!\.))?/
BLANK.3: /_:\w[\w-]*/
NAME: /[^\W\d]\w*/
IRI: /<[^<>\n]*>/
LABEL: /\[[^\]\n]*\]/
LANGUAGE: /@[A-Za-z]+(-[A-Za-z0-9]+)*/
NUMBER: /[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?/
STRING: /"([^"\\\n]|\\.)*"/
%ignore /\s+|%[^\n]*/
"""
_ARROWS = r"""
start: (_statement ".")* _statement?
_statement: dependency | named_query
dependency: atoms "->" atoms
named_query: atom "<-" atoms
atoms: _item ("," _item)*
_item: atom | equal
atom: (WORD | IRI) "(" terms ")"
equal: _term "=" _term
terms: (_term ("," _term)*)?
_term: VARIABLE | WORD | IRI | literal
literal: STRING
VARIABLE: /\?\w+/
WORD: /\w(\w|-(?!>)|[.@:\/#](?=\w+[\w.@:\/#-]*\s*[,)]))*/
IRI: /<(?!-)[^<>\s]*>/
STRING: /"([^"\\\n]|\\.)*"/
%ignore /\s+|%[^\n]*/
"""
_OPAQUE = re.compile(r'"(?:[^"\\\n]|\\.)*"|<(?!-)[^<>\s]*>|\[[^\]\n]*\]|[%#][^\n]*')
_ARITIES: dict[str, int | None] = {
    Guard.NAMED: 1,
    Guard.STORED: 1,
    Guard.VISIBLE: 1,
    Guard.NODE: 1,
    Guard.NULL: 1,
    Guard.TYPED: 1,
    Guard.DIFFERENT: 2,
    Guard.EQUATED: 2,
    Guard.CLASH: 2,
    Guard.IN_RANGE: 2,
    Guard.TWINS: 2,
    Guard.OUTSIDE: None,  # one or more
    TRIPLE: 3,
}
_BUILTINS = {TRIPLE_NAME if name == TRIPLE else f"<{BUILTIN}{name}>": name for name in _ARITIES}


@dataclass
class RuleFile:
    """The parsed content of one rule file."""

    # A fact is a rule with no body, and a constraint is a rule with no head.
    rules: list[Rule] = field(default_factory=list)
    queries: list[tuple[str, Rule]] = field(default_factory=list)  # with their labels
    prefixes: dict[str, str] = field(default_factory=dict)
    has_top: bool = False


def looks_like_rules(text: str) -> bool:
    """Return whether a query's text is in DLGP or the arrow syntax, rather than SPARQL."""
    bare = _OPAQUE.sub("", text)
    return "{" not in bare and bool(re.search(r":-|<-", bare))


def parse_rules(text: str, source: str) -> RuleFile:
    """Parse a text in DLGP or the arrow syntax. An error raises InputError, with the line."""
    import lark

    bare = _OPAQUE.sub("", text)
    arrows = ":-" not in bare and re.search(r"->|<-", bare)
    if arrows:  # REQUIEM writes one query a line, with no full stop
        text = re.sub(r"\)([ \t]*\n\s*)(?=\w+\([^()]*\)\s*<-)", r").\1", text)
    try:
        tree: Any = _parser(_ARROWS if arrows else _DLGP).parse(text)
    except lark.UnexpectedInput as error:
        found = str(getattr(error, "token", None) or getattr(error, "char", ""))[:40]
        what = f"'{found}' is not expected here" if found else "the text ends too early"
        example = "p(?x) -> q(?x, ?y) ." if arrows else "q(X, Y) :- p(X), not r(X)."
        if re.match(r"[<>!+*/~]", found):
            example += " It has no comparisons or arithmetic; a mapping has FILTER and BIND"
        raise InputError(
            f"{source}:{max(error.line or 1, 1)}: {what}; a rule reads {example}"
        ) from None
    reader = _Reader()
    for statement in tree.children:
        line = statement.meta.line
        try:
            reader.read(statement.data, statement.children, f"{source}:{line}")
        except ValueError as error:
            raise InputError(f"{source}:{line}: {error}") from None
    return reader.file


def _with_equalities(rule: Rule) -> Iterator[Rule]:
    """Yield rules that replace each `a = b` in the conclusion of `rule` by `a owl:sameAs b`.

    If the rule's body binds all the variables in `a = b`, the equality gets a rule of its own. It
    also gets a constraint that reports values which cannot be equal, such as two different numbers.
    """
    head, bound = [], set(variables(rule.body))
    for atom in rule.head:
        if atom.predicate != "=":
            head.append(atom)
        elif rule.body and bound.issuperset(variables([atom])):
            yield from equating(rule.body, atom.args[0], atom.args[1], rule.origins[0])
        else:
            head.append(Atom(SAME_AS, atom.args))
    if head or not rule.head:
        yield Rule(rule.body, tuple(head), rule.origins)


@cache
def _parser(grammar: str) -> lark.Lark:
    import lark

    return lark.Lark(grammar, parser="lalr", propagate_positions=True)


class _Reader:
    """A builder of a `RuleFile` from parse trees, which tracks @base, @prefix and @top."""

    def __init__(self) -> None:
        self.file = RuleFile()
        self._base = BASE
        self._top: dict[Term, Term] = {}

    def read(self, kind: str, parts: list[Any], place: str) -> None:
        """Add one parsed statement to `self.file`. Raise ValueError if the statement is invalid.

        `kind` is its type, such as "rule" or "prefix", `parts` are the children of its parse tree,
        and `place` is its location, for messages.
        """
        label = ""
        if kind in ("rule", "constraint", "query"):
            label, parts = (parts[0] or "")[1:-1], parts[1:]
        if kind == "prefix":
            self.file.prefixes[parts[0].partition(":")[0]] = iri_text(self._term(parts[1]))
        elif kind == "base":
            self._base = iri_text(self._term(parts[0]))
        elif kind == "top":
            self._top, self.file.has_top = {self._name(parts[0]): THING}, True
        elif kind in ("query", "named_query"):
            answers = parts[0].children[1] if kind == "named_query" else parts[0]
            head = Atom(answer(), tuple(map(self._term, answers.children if answers else ())))
            query = self._rule(parts[1], [head], f"query at {place}")
            if query.existentials:
                raise ValueError(
                    f"the answer variable {variable_name(query.existentials[0])} is not in the"
                    " body; add or drop it"
                )
            self.file.queries.append(
                (str(parts[0].children[0]) if kind == "named_query" else label, query)
            )
        else:
            sides = {"rule": parts, "constraint": [None, parts[0]], "dependency": parts[::-1]}
            head, body = sides[kind]
            origin = f"rule {f'[{label}] ' * bool(label)}at {place}"
            rule = self._rule(body, list(self._atoms(head, in_head=True)), origin)
            self.file.rules += _with_equalities(rule)

    def _rule(self, body: Any, head: list[Atom], origin: str) -> Rule:
        """Build a rule from the parse tree `body` and the atoms `head`, or raise ValueError.

        A body with `not` needs helper rules, which are added to `self.file`. `origin` names the
        rule in messages.
        """
        atoms = list(self._atoms(body, in_head=False))
        if atoms and len(atoms) + len(head) > MAX_ATOMS:
            raise ValueError(f"a rule has more than {MAX_ATOMS} atoms; split it")
        equal = unify((atom.args[0], atom.args[1]) for atom in atoms if atom.predicate == "=")
        if equal is None:
            raise ValueError("the body equates two constants; write owl:sameAs for that")
        rule = Rule(tuple(atom for atom in atoms if atom.predicate != "="), tuple(head), (origin,))
        rule = renamed(rule.under(equal), self._top)
        tests = [item for item in getattr(body, "children", ()) if item.data == "negated"]
        negated = tuple(self._atom(item.children[1], in_head=False) for item in tests)
        negated = renamed(Rule(negated, ()).under(equal), self._top).body
        if any(atom.is_guard for atom in negated):
            raise ValueError("a built-in test cannot be negated; write a mapping with FILTER")
        if unsafe := {*variables(negated)}.intersection(rule.existentials):
            raise ValueError(f"only `not` binds {variable_name(min(unsafe))}; bind it with an atom")
        rule, *leaves = with_negation(rule, negated)
        self.file.rules += leaves
        if not set(variables(rule.guards)) <= set(variables(rule.atoms)):
            raise ValueError("a built-in tests a variable that no atom binds; bind it")
        has_blanks = any(
            is_blank(term) for atom in (*rule.body, *negated, *head) for term in atom.args
        )
        if has_blanks and (rule.body or variables(head)):
            raise ValueError("a blank node stands in ground facts only; write a variable")
        return rule

    def _atoms(self, tree: Any, in_head: bool) -> Iterator[Atom]:
        for item in tree.children if tree else ():
            if item.data == "equal":
                yield Atom("=", tuple(map(self._term, item.children)))
            elif item.data == "atom":
                yield self._atom(item, in_head)

    def _atom(self, tree: Any, in_head: bool) -> Atom:
        name = self._name(tree.children[0])
        args = tuple(map(self._term, tree.children[1].children))
        name = _BUILTINS.get(name, name)
        fits = bool(args) and _ARITIES.get(name) in (None, len(args))
        if name in _ARITIES and (not fits or (in_head and name != TRIPLE)):
            raise ValueError(f"{tree.children[0]} is built in, and is not used so")
        if name is Guard.IN_RANGE:
            range_of(args[1])
        return Atom(name, args)

    def _name(self, token: Any) -> Term:
        if token.type == "IRI":
            return terms.iri(terms.unescape(token[1:-1]), self._base)
        if token.type != "PREFIXED":
            return bare_name(token) if self._base == BASE else terms.iri(self._base + token)
        prefix, _, local = token.partition(":")
        if prefix not in self.file.prefixes:
            raise ValueError(f"unknown prefix '{prefix}:'; declare it with @prefix {prefix}: <...>")
        return terms.iri(self.file.prefixes[prefix] + local)

    def _term(self, token: Any) -> Term:
        if not isinstance(token, str):
            text, *more = token.children
            language = more[0][1:] if more and more[0].type == "LANGUAGE" else None
            datatype = iri_text(self._name(more[0])) if more and not language else None
            return terms.literal(terms.unescape(text[1:-1]), datatype, language)
        kind = getattr(token, "type", "")
        if kind in ("VARIABLE", "BLANK"):
            return str(token)
        if kind == "WORD":
            return terms.literal(token)
        if kind == "NUMBER":
            return terms.literal(
                token,
                XSD
                + ("double" if "e" in token.lower() else "decimal" if "." in token else "integer"),
            )
        if kind == "NAME" and token in ("true", "false"):
            return terms.literal(token, XSD + "boolean")
        is_capital = kind == "NAME" and (token[0].isupper() or token[0] == "_")
        return f"?{token}" if is_capital else self._name(token)
