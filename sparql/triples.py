"""The part of the grammar that queries and mappings share: prologue, terms, triples and paths."""

import re
from collections.abc import Callable, Collection
from itertools import count
from typing import TypeAlias

from automata.regex import Alt, Repeat, Seq, Symbol
from sparql import terms
from sparql.lexer import Cursor, Token
from sparql.paths import PropertyPath, Step, step, turned
from sparql.terms import RDF, TYPE, XSD, Term, iri_text

TriplePattern: TypeAlias = tuple[Term, Term | PropertyPath, Term]

LITERAL_START = ("string", "number", "TRUE", "FALSE")
TERM_START = ("variable", "iri", "prefixed", "blank", "[", "(", *LITERAL_START)
_VERB_START = ("variable", "iri", "prefixed", "A", "^", "!", "(")


class TripleReader(Cursor):
    def __init__(self, text: str, source: str, base: str) -> None:
        super().__init__(text, source)
        self.base = base
        self.prefixes: dict[str, str] = {}
        # Returns the namespaces that other files give to a prefix that the text does not declare.
        self.namespaces: Callable[[str], Collection[str]] = lambda _: ()
        self.seen: dict[Term, int] = {}  # the variables, numbered in order of appearance
        self._numbers = count(1)

    def prologue(self) -> None:
        while self.at("BASE", "PREFIX"):
            if self.next().key == "BASE":
                self.base = self._declared()
                continue
            name = self.expect("prefixed", "a prefix such as 'ex:'")
            if name.text.index(":") != len(name.text) - 1:
                raise self.error(f"a prefix ends at its colon; found '{name.text}'", name)
            self.prefixes[name.text[:-1]] = self._declared()

    def triples(self) -> list[TriplePattern]:
        """Read triples, up to the first token that cannot continue them."""
        found: list[TriplePattern] = []
        while self.at(*TERM_START):
            before = len(found)
            subject = self._node(found)
            if len(found) == before or self.at(*_VERB_START):
                self._properties(subject, found)
            if not self.take("."):
                if self.at(*TERM_START):
                    raise self.unexpected("'.' between two triples")
                break
        return found

    def variable(self) -> Term:
        name = "?" + self.expect("variable", "a variable").text[1:]
        self.seen.setdefault(name, len(self.seen))
        return name

    def hidden(self) -> Term:
        return terms.hidden(f"q{next(self._numbers)}")

    def iri(self) -> Term:
        if not self.at("iri", "prefixed"):
            raise self.unexpected("an IRI")
        return self._iri_of(self.next())

    def literal(self) -> Term:
        token = self.next()
        if token.kind == "word":
            return terms.literal(token.text.lower(), XSD + "boolean")
        if token.kind == "number":
            kind = "decimal" if "." in token.text else "integer"
            kind = "double" if "e" in token.text.lower() else kind
            return terms.literal(token.text, XSD + kind)
        quotes = 3 if token.text[:3] in ('"""', "'''") else 1
        language = self.next().text[1:] if self.at("language") else None
        datatype = iri_text(self.iri()) if not language and self.take("^^") else None
        try:
            return terms.literal(terms.unescape(token.text[quotes:-quotes]), datatype, language)
        except ValueError as error:
            raise self.error(f"bad literal: {error}", token) from None

    def _declared(self) -> str:
        return iri_text(self._iri_of(self.expect("iri", "an IRI in angle brackets")))

    def _undeclared(self, prefix: str, token: Token) -> str:
        if len(found := sorted(self.namespaces(prefix))) == 1:
            return found[0]
        known = found[0] if found else terms.STANDARD_PREFIXES.get(prefix, "...")
        cause = f"unknown prefix '{prefix}:'"
        if found:
            cause = f"the prefix '{prefix}:' is <{'> or <'.join(found[:3])}> in different files"
        raise self.error(f"{cause}; declare it with PREFIX {prefix}: <{known}>", token)

    def _iri_of(self, token: Token) -> Term:
        try:
            if token.kind == "iri":
                return terms.iri(terms.unescape(token.text[1:-1]), self.base)
            prefix, local = token.text.split(":", 1)
            if prefix not in self.prefixes:
                self.prefixes[prefix] = self._undeclared(prefix, token)
            return terms.iri(self.prefixes[prefix] + re.sub(r"\\(.)", r"\1", local))
        except ValueError as error:
            raise self.error(f"{token.text} is not a valid IRI: {error}", token) from None

    def _fresh(self) -> Term:
        return f"_:.{next(self._numbers)}"  # no written label begins with a dot

    def _node(self, found: list[TriplePattern]) -> Term:
        if self.at("variable"):
            return self.variable()
        if self.at("iri", "prefixed"):
            return self.iri()
        if self.at(*LITERAL_START):
            return self.literal()
        if self.at("blank"):
            return self.next().text
        with self.nested():
            if self.take("("):
                return self._collection(found)
            self.expect("[", "a variable, an IRI, a literal or a blank node")
            node = self._fresh()
            if not self.at("]"):
                self._properties(node, found)
            self.expect("]")
            return node

    def _collection(self, found: list[TriplePattern]) -> Term:
        items = []
        while not self.take(")"):
            items.append(self._node(found))
        cells = [*(self._fresh() for _ in items), f"<{RDF}nil>"]
        for cell, item, rest in zip(cells, items, cells[1:], strict=False):
            found += [(cell, f"<{RDF}first>", item), (cell, f"<{RDF}rest>", rest)]
        return cells[0]

    def _properties(self, subject: Term, found: list[TriplePattern]) -> None:
        while True:
            verb = self._verb()
            while True:
                place = len(found)
                found.insert(place, (subject, verb, self._node(found)))
                if not self.take(","):
                    break
            if not self.take(";"):
                return
            while self.take(";"):
                pass
            if not self.at(*_VERB_START):
                return

    def _verb(self) -> Term | PropertyPath:
        if self.at("variable"):
            return self.variable()
        if not self.at(*_VERB_START):
            raise self.unexpected("a predicate")
        path = self._path()
        if isinstance(path, Symbol) and path.value.predicate and not path.value.backward:
            return path.value.predicate
        return path

    def _path(self) -> PropertyPath:
        choices = [[self._path_element()]]
        while self.at("/", "|"):
            if self.next().key == "|":
                choices.append([])
            choices[-1].append(self._path_element())
        return _either([Seq(tuple(parts)) if len(parts) > 1 else parts[0] for parts in choices])

    def _path_element(self) -> PropertyPath:
        backward = self.take("^")
        if self.take("("):
            with self.nested():
                path = self._path()
            self.expect(")")
        else:
            path = self._negated_set() if self.take("!") else step(self._predicate())
        if self.at("*", "+", "?"):
            mark = self.next().key
            path = Repeat(path, optional=mark != "+", many=mark != "?")
        return turned(path) if backward else path

    def _negated_set(self) -> PropertyPath:
        excluded: dict[bool, list[Term]] = {}
        bracketed = self.take("(")
        while not (bracketed and self.at(")")):
            excluded.setdefault(self.take("^"), []).append(self._predicate())
            if not (bracketed and self.take("|")):
                break
        if bracketed:
            self.expect(")")
        sets = (excluded or {False: []}).items()
        return _either([Symbol(Step("", way, tuple(names))) for way, names in sets])

    def _predicate(self) -> Term:
        return TYPE if self.peek().text == "a" and self.next() else self.iri()


def _either(choices: list[PropertyPath]) -> PropertyPath:
    """Join paths with `|`. Duplicates are kept, since `p|p` must give each match twice."""
    return Alt(tuple(choices)) if len(choices) > 1 else choices[0]
