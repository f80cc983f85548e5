"""Tells which graph or peer stores each triple of the output, and which triples are derived.

The functions take and return SELECTs of the terms s, p, o and g. The graph g is NULL for the
default graph.
"""

from collections.abc import Iterable, Mapping, Sequence

from rps.chase.model import Model
from rps.engine.layout import union_all
from sparql.terms import Term

_NONE = "CAST(NULL AS STRING)"
_SAME = "x.s = y.s AND x.p = y.p AND x.o = y.o"


def in_no_graph(model: Model) -> str:
    """Return a SELECT of the stored triples as quads in the default graph (g is NULL).

    Triples that only --classify has added are left out.
    """
    where = " AND ".join(f"f <> {i}" for i in model.stored.entailed_inputs) or "true"
    return _decoded(f"SELECT c0, c1, c2, {_NONE} AS g FROM stored_triple WHERE {where}")


def entailed_count(model: Model) -> int:
    """Count the stored triples that --classify has inferred and that no source states."""
    entailed = ", ".join(map(str, model.stored.entailed_inputs))
    if not entailed:
        return 0
    only = f"bool_and(f IN ({entailed}))"
    triples = f"SELECT c0, c1, c2 FROM stored_triple GROUP BY c0, c1, c2 HAVING {only}"
    return int(model.engine.rows(f"SELECT count(*) FROM ({triples}) x")[0][0])


def in_named_graphs(model: Model) -> str | None:
    """Return a SELECT of the stored triples as quads, each in the graph that it was loaded from.

    Return None if the data has no named graphs.
    """
    if not model.stored.graph_names():
        return None
    key = "c0, c1, c2, f"
    counts = f"SELECT {key}, 1 AS n FROM stored_triple UNION ALL SELECT {key}, -n FROM stored_quad"
    default = f"SELECT c0, c1, c2, {_NONE} AS g FROM ({counts}) c GROUP BY {key} HAVING sum(n) > 0"
    named = "SELECT c0, c1, c2, term AS g FROM stored_quad JOIN terms ON id = c3"
    return _decoded(f"{default} UNION ALL {named}")


def in_given_graphs(
    model: Model, of_sources: Mapping[int, Term], others: Iterable[Sequence[Term]]
) -> str:
    """Return a SELECT of the stored triples as quads, with a graph chosen by where each came from.

    Each loaded file or table has an index in `model.stored.inputs`. `of_sources` maps that index to
    a graph name, and only the files and tables in it are included. `others` are extra quads to add.
    """
    names, more = model.engine.table_of(of_sources.items(), 2), model.engine.table_of(others, 4)
    own = (
        f"SELECT t.c0, t.c1, t.c2, n.c1 AS g FROM stored_triple t JOIN ({names}) n ON t.f ="
        " CAST(n.c0 AS INTEGER)"
    )
    return f"{_decoded(own)} UNION ALL SELECT * FROM ({more}) m"


def also_canonical(model: Model, stored: str) -> str:
    """Return the SELECT of quads `stored`, plus a copy of each quad with canonical IRIs.

    Among IRIs that owl:sameAs links, the canonical one is the one that sorts first. Call
    `decoding.triples` first, to fill the table `shown_aliases` that this SELECT reads.
    """
    if not model.has_groups:
        return stored
    least = (
        "SELECT t.term, c.term AS own FROM same s JOIN terms t ON t.id = s.id JOIN"
        " shown_aliases c ON c.id = s.rep"
    )
    terms = ", ".join(f"coalesce(of_{c}.own, x.{c}) AS {c}" for c in "spo")
    joins = " ".join(f"LEFT JOIN ({least}) of_{c} ON of_{c}.term = x.{c}" for c in "spo")
    return union_all([stored, f"SELECT {terms}, g FROM ({stored}) x {joins}"])


def placed(triples: str, stored: str | None, derived: Term | None, *, derived_only: bool) -> str:
    """Return a SELECT that turns `triples` into quads, by adding the graph g of each triple.

    `triples` is a SELECT of the output, and `stored` is a SELECT of the sources' quads, if any. A
    triple that is in `stored` gets one row for each graph that has it there, or no row with
    `derived_only`. Any other triple goes in the graph `derived`, where None means the default
    graph.
    """
    rest = f"'{derived}'" if derived else _NONE
    if stored is None:
        return f"SELECT s, p, o, {rest} AS g FROM ({triples}) x"
    if derived_only:
        return f"SELECT s, p, o, {rest} AS g FROM ({triples}) x ANTI JOIN ({stored}) y ON {_SAME}"
    return (
        f"SELECT x.s, x.p, x.o, coalesce(g, {rest}) AS g FROM ({triples}) x LEFT JOIN"
        f" (SELECT DISTINCT * FROM ({stored}) d) y ON {_SAME}"
    )


def _decoded(rows: str) -> str:
    """Return a SELECT of (s, p, o, g) that replaces the numeric ids in `rows` by their RDF terms.

    `rows` is a SELECT of the ids c0, c1 and c2, and of the graph g, which is passed on unchanged.
    """
    joins = " ".join(f"JOIN terms t{i} ON t{i}.id = r.c{i}" for i in range(3))
    return f"SELECT t0.term AS s, t1.term AS p, t2.term AS o, g FROM ({rows}) r {joins}"
