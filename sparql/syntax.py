"""A parsed query: its text, untouched, and the places in it where patterns and terms stand."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from sparql.terms import Term, is_blank, is_variable
from sparql.triples import TriplePattern


class Span(NamedTuple):
    start: int
    end: int


@dataclass
class Pattern:
    """A basic graph pattern, with its property paths."""

    triples: list[TriplePattern]
    kept: tuple[Term, ...] = ()  # the variables that the rest of the query sees; the others are existential
    spans: list[Span] = field(default_factory=list)  # several, where FILTERs stand between its triples
    values: dict[Term, list[Term]] = field(default_factory=dict)  # the query joins these variables with these terms
    filters: dict[Term, list[str]] = field(default_factory=dict)  # tests on one variable, written with ?_ for it
    in_exists: bool = False

    @property
    def variables(self) -> tuple[Term, ...]:
        terms = (term for triple in self.triples for term in triple if isinstance(term, str))
        return tuple(dict.fromkeys(term for term in terms if is_variable(term)))

    @property
    def has_existentials(self) -> bool:
        """Whether two of its matches can give one answer, and a match can use an unnamed element."""
        hidden = any(not isinstance(term, str) or is_blank(term) for triple in self.triples for term in triple)
        return hidden or len(self.kept) < len(self.variables)

    def replaced_by(self, text: str) -> list[tuple[Span, str]]:
        return [(span, "" if i else text) for i, span in enumerate(self.spans)]


@dataclass(frozen=True)
class ServiceCall:
    span: Span
    endpoint: Term
    silent: bool
    body: Span
    before: Span  # what precedes the call in its group, which binds a variable endpoint


@dataclass
class Query:
    text: str
    source: str
    given_base: str  # before any BASE declaration
    form: str = "SELECT"
    prefixes: dict[str, str] = field(default_factory=dict)
    base: str = ""
    has_relative_iris: bool = False
    where: int = 0  # where FROM clauses would stand
    body: Span | None = None  # the group of the WHERE clause
    computed: list[Term] = field(default_factory=list)  # the variables that expressions of the SELECT clause bind
    variables: tuple[Term, ...] = ()  # all of them, in the order of first use
    projection: tuple[Term, ...] | None = None  # None for `*`; for DESCRIBE it holds the IRIs too
    distinct: bool = False
    bare: bool = False  # one pattern, projected, and no other operator
    patterns: list[Pattern] = field(default_factory=list)
    graph_patterns: list[Pattern] = field(default_factory=list)  # those under GRAPH
    uses_graph: bool = False
    graph_loops: list[tuple[Span, Term, Span]] = field(default_factory=list)  # GRAPH ?g around operators, with its body
    services: list[ServiceCall] = field(default_factory=list)
    repairs: list[tuple[Span, str]] = field(default_factory=list)  # spell out CONSTRUCT WHERE
    describe_clause: Span | None = None
    has_where: bool = True
    operands: list[Span] = field(default_factory=list)  # variables whose value an expression reads
    datatype_calls: list[Span] = field(default_factory=list)  # the keyword of each DATATYPE(...)
    constants: list[tuple[Span, Term]] = field(default_factory=list)  # literals that are used as terms, not values
    choices: list[Span] = field(default_factory=list)  # bound expressions that return one of their operands
    concatenations: list[Span] = field(default_factory=list)  # each GROUP_CONCAT(...)

    def edited(self, edits: Iterable[tuple[Span, str]], within: Span | None = None) -> str:
        """The text, or a stretch of it, with the given spans replaced."""
        position, end = within or (0, len(self.text))
        pieces = []
        for span, replacement in sorted(edits, key=lambda edit: edit[0]):
            if position <= span.start and span.end <= end:
                pieces += [self.text[position : span.start], replacement]
                position = span.end
        return "".join(pieces) + self.text[position:end]

    @property
    def prologue(self) -> str:
        return f"BASE <{self.base}>\n" + "".join(f"PREFIX {name}: <{iri}>\n" for name, iri in self.prefixes.items())
