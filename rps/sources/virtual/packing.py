"""Gives several SELECTs the same columns, so that they can be united in one subquery.

Each SELECT builds RDF terms from templates, such as `<http://ex.org/{id}>`, which are called
*forms* here. Only the values for a template's placeholders get columns. If a variable's terms have
several forms, a *tag* column has the number of the form, and the forms share the other columns, the
*slots*.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rps.sources.databases.database import Constraints, Kind
from rps.sources.virtual.branches import Binding, Branch, Case, Exhaustive, is_bound
from rps.sources.virtual.overlaps import overlapping_terms
from rps.sources.virtual.sql import (
    TRUE,
    Column,
    Const,
    Rows,
    Scan,
    Select,
    Subquery,
    Value,
    choice,
    equal,
    not_null,
)
from rps.sources.virtual.terms import Frame, Sort, SqlTerm, text_of
from rps.sources.virtual.texts import as_text, concat, taken_apart
from sparql.terms import Term


class Piece(NamedTuple):
    """A part of a term's text: the constant `start`, an SQL value of type `kind`, then `end`.

    If `kind` is None, there is no value in between.
    """

    start: str
    kind: Kind | None
    end: str


class Form(NamedTuple):
    """A template for an RDF term, such as `<http://ex.org/{}>` with an integer placeholder."""

    frame: Frame
    pieces: tuple[Piece, ...]

    @property
    def slots(self) -> list[tuple[Kind, int]]:
        """Return a (SQL type, index) pair that identifies the column for each placeholder.

        Each type is numbered separately: two integer placeholders and a text placeholder give
        `[(INTEGER, 0), (INTEGER, 1), (TEXT, 0)]`.
        """
        kinds = [piece.kind for piece in self.pieces if piece.kind]
        return [(kind, kinds[:i].count(kind)) for i, kind in enumerate(kinds)]


@dataclass(frozen=True)
class Layout:
    """A description of which columns of a subquery hold the RDF term bound to one variable.

    Only the varying parts of a term get columns, such as the `id` of `<http://ex.org/{id}>`. If the
    term may come from several templates (`forms`), a tag column says which.
    """

    first: int  # the number of its first column, which is the tag if `is_tagged`
    forms: dict[Form, int]  # with their numbers
    slots: tuple[tuple[Kind, int], ...]
    is_tagged: bool
    is_certain: bool  # whether the variable is bound in every row

    @property
    def width(self) -> int:
        return self.is_tagged + len(self.slots)

    def places(self, form: Form) -> list[int]:
        """Return the indexes of the subquery's columns that fill the placeholders of `form`.

        `form` is a template for an RDF term, such as `<http://ex.org/{}>`.
        """
        return [self.first + self.is_tagged + self.slots.index(slot) for slot in form.slots]

    def binding(self, scan: Scan) -> Binding:
        """Return SQL expressions that rebuild the variable's term from a subquery's columns.

        `scan` is the subquery's entry in the FROM clause. The result has a (condition, term) case
        for each template that the term may come from.
        """
        cases = []
        for form, number in self.forms.items():
            places = zip(self.places(form), form.slots, strict=True)
            columns = [Column(scan, f"c{place}", kind) for place, (kind, _) in places]
            if self.is_certain and len(self.forms) == 1:
                guard: Value = TRUE
            elif self.is_tagged:
                tag = Column(scan, f"c{self.first}", Kind.INTEGER)
                guard = equal(tag, Const(str(number), Kind.INTEGER))
            else:
                guard = not_null(columns[0])
            cases.append(Case(guard, _filled(form, columns)))
        return Exhaustive(cases) if self.is_certain else tuple(cases)


@dataclass(frozen=True)
class Packed:
    """SELECTs with the same columns, ready for UNION, and the columns that hold each variable."""

    selects: tuple[Select, ...]
    layouts: dict[Term, Layout]

    def read(self, subquery: Subquery) -> Branch:
        """Return a SELECT from `subquery` that rebuilds each variable's term from its columns.

        `subquery` must have the same columns as `self.selects`.
        """
        scan = Scan(subquery)
        return Branch(Rows((scan,)), {k: own.binding(scan) for k, own in self.layouts.items()})

    def constraints(self, key: Collection[Term] | None = None) -> Constraints:
        """Return which of the subquery's columns are NOT NULL, and which form a unique key.

        `key` lists variables whose values together identify a row. It is None if no key is known.
        """

        def columns(layouts: list[Layout]) -> tuple[str, ...]:
            return tuple(f"c{own.first + i}" for own in layouts for i in range(own.width))

        plain = [own for own in self.layouts.values() if own.is_certain and len(own.forms) == 1]
        keys = () if key is None else (columns([self.layouts[name] for name in key]),)
        return Constraints(keys, frozenset(columns(plain)))


def pack(branches: Sequence[Branch], names: Sequence[Term], compared: Collection[Term]) -> Packed:
    """Give all `branches` the same output columns for the variables `names`, as UNION requires.

    For a variable in `compared`, two rows have the same term exactly if they agree on its columns,
    as DISTINCT and GROUP BY need. Such a variable has at least one column.
    """
    layouts, values = {}, [list[Value]() for _ in branches]
    for name in names:
        bindings = [branch.bindings.get(name, ()) for branch in branches]
        first = len(values[0]) if values else 0
        layouts[name], columns = lay_out(bindings, first, is_compared=name in compared)
        for own, more in zip(values, columns, strict=True):
            own += more
    selects = (Select(one.rows, tuple(own)) for one, own in zip(branches, values, strict=True))
    return Packed(tuple(selects), layouts)


def united(branches: Sequence[Branch], *, distinct: bool = False) -> Branch:
    """Combine the SELECTs `branches` with UNION ALL, or with UNION if `distinct`.

    The union becomes a subquery, and the result is a single SELECT that reads it.
    """
    names = variables_of(branches)
    packed = pack(branches, names, names if distinct else ())
    constraints = packed.constraints(names if distinct else None)
    return packed.read(Subquery(packed.selects, constraints, distinct))


def gathered(branches: Sequence[Branch], compared: Collection[Term] = ()) -> Branch:
    """Return one SELECT with the solutions of all the SELECTs `branches`, as a subquery if needed.

    Each variable in `compared` is encoded so that two rows have the same RDF term exactly if its
    columns are equal, as grouping and DISTINCT require.
    """
    if len(branches) == 1 and all(len(branches[0].bindings.get(k, ())) < 2 for k in compared):
        return branches[0]
    packed = pack(branches, variables_of(branches), compared)
    return packed.read(Subquery(packed.selects, packed.constraints()))


def variables_of(branches: Sequence[Branch]) -> list[Term]:
    return list(dict.fromkeys(name for branch in branches for name in branch.bindings))


def lay_out(
    bindings: Sequence[Binding], first: int, *, is_compared: bool
) -> tuple[Layout, list[list[Value]]]:
    """Choose the columns that hold one variable in a UNION of SELECTs.

    `bindings` says how each SELECT builds the variable's RDF term. Return the columns, numbered
    from `first`, and for each SELECT the SQL expressions that fill them. With `is_compared`, equal
    terms get equal column values, as DISTINCT and GROUP BY need.
    """
    terms = [term for binding in bindings for _, term in binding]
    groups = overlapping_terms(terms) if is_compared else [[term] for term in terms]
    formed = {
        term: pair for group in groups for term, pair in zip(group, _alike(group), strict=True)
    }
    forms = {form: i for i, form in enumerate(dict.fromkeys(formed[term][0] for term in terms))}
    slots = tuple(dict.fromkeys(slot for form in forms for slot in form.slots))
    is_certain = all(is_bound(binding) == TRUE for binding in bindings)
    is_tagged = len(forms) > 1 or (not slots and (is_compared or not is_certain))
    layout = Layout(first, forms, slots, is_tagged, is_certain)

    def columns(binding: Binding) -> list[Value]:
        cases = [(guard, *formed[term]) for guard, term in binding]
        numbers = [(guard, Const(str(forms[form]), Kind.INTEGER)) for guard, form, _ in cases]
        filled = [(g, dict(zip(form.slots, own, strict=True))) for g, form, own in cases]
        return [choice(numbers, Kind.INTEGER)] * is_tagged + [
            choice([(guard, own[slot]) for guard, own in filled if slot in own], slot[0])
            for slot in slots
        ]

    return layout, list(map(columns, bindings))


def form_of(term: SqlTerm) -> Form:
    return _alike([term])[0][0]


def _alike(terms: list[SqlTerm]) -> list[tuple[Form, list[Value]]]:
    """Split each term into a template and the SQL values that fill its placeholders.

    Terms that may be equal get the same template, so that they can be compared by their values.
    """
    if len({term.frame.sort for term in terms}) > 1:
        terms = [SqlTerm(Frame(Sort.WHOLE_IRI), (text_of(term),)) for term in terms]
    found: dict[tuple[Frame, int], set[Piece]] = {}
    for term in terms:
        for i, piece in enumerate(term.pieces):
            found.setdefault((term.frame, i), set()).add(_piece(piece))
    result = []
    for term in terms:
        pieces, values = [], []
        for i, piece in enumerate(term.pieces):
            is_uniform = len(found[term.frame, i]) == 1
            pieces.append(_piece(piece) if is_uniform else Piece("", Kind.TEXT, ""))
            if value := taken_apart(piece)[1] if is_uniform else as_text(piece):
                values.append(value)
        result.append((Form(term.frame, tuple(pieces)), values))
    return result


def _piece(piece: Value) -> Piece:
    start, middle, end = taken_apart(piece)
    return Piece(start, middle.kind if middle else None, end)


def _filled(form: Form, values: Sequence[Value]) -> SqlTerm:
    """Build a term by putting the SQL `values` into the placeholders of the template `form`."""
    rest = iter(values)
    pieces = (
        concat([Const(start), next(rest), Const(end)]) if kind else Const(start)
        for start, kind, end in form.pieces
    )
    return SqlTerm(form.frame, tuple(pieces))
