"""Rules, facts, constraints and queries of any arity: DLGP, and the arrow syntax of ChaseBench and `.cq` files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from rps.errors import InputError
from rps.formats.printing import BUILTIN, GUARD_NAMES
from rps.formats.tables import bare_name
from rps.logic.homomorphism import unify
from rps.logic.rules import (
    DIFFERENT,
    NAMED,
    NODE,
    OUTSIDE,
    THING,
    TRIPLE,
    VISIBLE,
    Atom,
    Rule,
    renamed,
    variables,
)
from sparql import terms
from sparql.terms import BASE, SAME_AS, XSD, Term

if TYPE_CHECKING:
    import lark

MAX_ATOMS = 500  # in one rule or query

_DLGP = r"""
start: (prefix | base | top | "@una" | "@facts" | "@rules" | "@constraints" | "@queries" | rule | constraint | query)*
prefix: "@prefix" PREFIXED IRI "."?
base: "@base" IRI "."?
top: "@top" (NAME | IRI | PREFIXED) "."?
rule: [LABEL] atoms [":-" body] "."
constraint: [LABEL] "!" ":-" atoms "."
query: [LABEL] "?" ["(" terms ")"] ":-" body "."
body: (_item ("," _item)*)?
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
_BUILTINS = {f"<{BUILTIN}{GUARD_NAMES.get(n, n[1:])}>": n for n in (NAMED, TRIPLE, VISIBLE, NODE, DIFFERENT, OUTSIDE)}
_ARITIES = {NAMED: 1, VISIBLE: 1, NODE: 1, DIFFERENT: 2, TRIPLE: 3}


@dataclass
class RuleFile:
    rules: list[Rule] = field(default_factory=list)  # facts are rules with no body, constraints with no head
    queries: list[tuple[str, Rule]] = field(default_factory=list)  # with their labels
    prefixes: dict[str, str] = field(default_factory=dict)
    has_top: bool = False


def looks_like_rules(text: str) -> bool:
    """Whether a query's text is in one of these syntaxes and not SPARQL."""
    bare = _OPAQUE.sub("", text)
    return "{" not in bare and bool(re.search(r":-|<-", bare))


def parse_rules(text: str, source: str) -> RuleFile:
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
        example = "p(?x) -> q(?x, ?y) ." if arrows else "q(X, Y) :- p(X)."
        raise InputError(f"{source}:{max(error.line or 1, 1)}: {what}; a rule reads {example}") from None
    reader = _Reader()
    for statement in tree.children:
        line = statement.meta.line
        try:
            reader.read(statement.data, statement.children, f"{source}:{line}")
        except ValueError as error:
            raise InputError(f"{source}:{line}: {error}") from None
    return reader.file


@cache
def _parser(grammar: str) -> lark.Lark:
    import lark

    return lark.Lark(grammar, parser="lalr", propagate_positions=True)


class _Reader:
    def __init__(self) -> None:
        self.file = RuleFile()
        self._base = BASE
        self._top: dict[Term, Term] = {}

    def read(self, kind: str, parts: list[Any], place: str) -> None:
        label = ""
        if kind in ("rule", "constraint", "query"):
            label, parts = (parts[0] or "")[1:-1], parts[1:]
        if kind == "prefix":
            self.file.prefixes[parts[0].partition(":")[0]] = self._term(parts[1])[1:-1]
        elif kind == "base":
            self._base = self._term(parts[0])[1:-1]
        elif kind == "top":
            self._top, self.file.has_top = {self._name(parts[0]): THING}, True
        elif kind in ("query", "named_query"):
            answers = parts[0].children[1] if kind == "named_query" else parts[0]
            head = Atom("#goal0", tuple(map(self._term, answers.children if answers else ())))
            query = self._rule(parts[1], [head], f"query at {place}")
            if query.existentials:
                raise ValueError(f"the answer variable {query.existentials[0][1:]} is not in the body; add or drop it")
            self.file.queries.append((str(parts[0].children[0]) if kind == "named_query" else label, query))
        else:
            head, body = {"rule": parts, "constraint": [None, parts[0]], "dependency": parts[::-1]}[kind]
            origin = f"rule {f'[{label}] ' * bool(label)}at {place}"
            self.file.rules.append(self._rule(body, list(self._atoms(head, in_head=True)), origin))

    def _rule(self, body: Any, head: list[Atom], origin: str) -> Rule:
        atoms = list(self._atoms(body, in_head=False))
        if atoms and len(atoms) + len(head) > MAX_ATOMS:
            raise ValueError(f"a rule has more than {MAX_ATOMS} atoms; split it")
        equal = unify((atom.args[0], atom.args[1]) for atom in atoms if atom.predicate == "=")
        if equal is None:
            raise ValueError("the body equates two constants; write owl:sameAs for that")
        rule = Rule(tuple(atom for atom in atoms if atom.predicate != "="), tuple(head), (origin,))
        rule = renamed(rule.under(equal), self._top)
        if not set(variables(rule.guards)) <= set(variables(rule.atoms)):
            raise ValueError("a built-in tests a variable that no atom binds; bind it")
        if (rule.body or variables(head)) and any(t[0] == "_" for atom in (*rule.body, *head) for t in atom.args):
            raise ValueError("a blank node stands in ground facts only; write a variable")
        return rule

    def _atoms(self, tree: Any, in_head: bool) -> Iterator[Atom]:
        for item in tree.children if tree else ():
            if item.data == "equal":
                yield Atom(SAME_AS if in_head else "=", tuple(map(self._term, item.children)))
                continue
            name, args = self._name(item.children[0]), tuple(map(self._term, item.children[1].children))
            name = _BUILTINS.get(name, name)
            if name[0] != "<" and (len(args) != _ARITIES.get(name, len(args) or 1) or (in_head and name != TRIPLE)):
                raise ValueError(f"{item.children[0]} is built in, and is not used so")
            yield Atom(name, args)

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
            datatype = self._name(more[0])[1:-1] if more and not language else None
            return terms.literal(terms.unescape(text[1:-1]), datatype, language)
        kind = getattr(token, "type", "")
        if kind in ("VARIABLE", "BLANK"):
            return str(token)
        if kind == "WORD":
            return terms.literal(token)
        if kind == "NUMBER":
            return terms.literal(
                token, XSD + ("double" if "e" in token.lower() else "decimal" if "." in token else "integer")
            )
        if kind == "NAME" and token in ("true", "false"):
            return terms.literal(token, XSD + "boolean")
        return f"?{token}" if kind == "NAME" and (token[0].isupper() or token[0] == "_") else self._name(token)
