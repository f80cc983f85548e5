"""Applies the facts that an update added and deleted to the graph's tables and arrays."""

import numpy as np

from rps.engine.ids import is_made, made_label
from rps.engine.layout import TRIPLES, mentioning
from rps.engine.overlay import WORK
from rps.evaluation.dictionary import Arrays
from rps.evaluation.graph import CODES, Graph, alias_rows, entries, has_literals
from rps.evaluation.values import BY_VALUE, LITERALS, NODES
from rps.store.maintenance.changes import among
from rps.store.maintenance.revision import Revision

_EDGE = ["s", "p", "o"]


def amend(graph: Graph, model: Revision, quads: bool) -> Arrays:
    """Apply an incremental update to the tables of a saved graph, and return the arrays to save.

    `model` has the added and deleted facts, and must be committed already. `quads` says that named
    graphs have changed too. The NumPy arrays list the removed and added triples, and any changes to
    the term dictionary.
    """
    database, kept = graph.database, graph.database.kept
    gone, came = "gone_triple", "came_triple"
    if is_regrouped := model.is_regrouped and _regrouped(graph):
        # The edges of changed sameAs groups are written anew, with other ids or sizes.
        reps = f"FROM regrouped EXCEPT SELECT id FROM {kept.whole('same')} WHERE id <> rep"
        near = f"{model.near.around(reps)} WHERE {mentioning(TRIPLES, 'FROM regrouped')}"
        database.create(
            "staying", f"SELECT c0, c1, c2 FROM {near} EXCEPT SELECT c0, c1, c2 FROM {gone}"
        )
        gone, came = (f"(FROM staying UNION SELECT c0, c1, c2 FROM {t})" for t in (gone, came))
    if _edges(graph, "lost", gone):
        kept.remove("edge", among(_EDGE, "lost"))
    has_grown = _add_terms(graph)
    if is_regrouped:
        _regroup(graph)
    if _edges(graph, "found", came):
        kept.add("edge", "FROM found")
    if quads:
        _amend_quads(graph)
    changes = {"gone": kept.removed("edge"), "came": kept.added("edge")}
    arrays = {
        name: np.column_stack(database.arrays(f"SELECT s, p, o FROM {rows}"))
        for name, rows in changes.items()
    }
    ((size,),) = database.rows("SELECT count(*) FROM kept.main.edge")
    graph.size = size - len(arrays["gone"]) + len(arrays["came"])
    if has_grown or is_regrouped:
        arrays |= graph.dictionary.amended()
        added = arrays["kinds"][len(graph.dictionary) :]
        graph.has_ties |= bool(np.isin(added, [*BY_VALUE]).any())
    sizes = arrays.get("sizes", graph.dictionary.sizes)
    graph.has_linked_predicates |= bool((sizes[arrays["came"][:, 1]] > 1).any())
    return arrays


def _edges(graph: Graph, table: str, triples: str) -> int:
    """Copy a few triples to the new SQL `table` under the graph's ids, and return their number.

    `triples` is a SQL table in which terms are identified by hashes, as during reasoning. The copy
    uses the ids of the graph's term dictionary instead.
    """
    database = graph.database
    if not database.create("wanted", f"SELECT unnest([c0, c1, c2]) AS hash FROM {triples}"):
        return 0
    database.create("few_codes", "FROM code SEMI JOIN wanted USING (hash)")
    return database.create(table, graph.edges(triples, "few_codes"))


def _add_terms(graph: Graph) -> bool:
    database, kept = graph.database, graph.database.kept
    nulls = "SELECT DISTINCT unnest([c0, c2]) AS id FROM came_triple"
    made = f"SELECT id, {made_label('id')} FROM ({nulls}) WHERE {is_made('id')}"
    terms = f"(FROM {kept.added('terms')} UNION ALL {made})"
    if not database.create("unknown", f"FROM {terms} t ANTI JOIN lexicon ON hash = t.id"):
        return False
    first = len(graph.dictionary)
    nodes = kept.add("lexicon", entries("FROM unknown", NODES, first))
    if has_literals(database, "FROM unknown"):
        kept.add("lexicon", entries("FROM unknown", LITERALS, first + nodes))
    kept.add("code", f"SELECT hash, id, NULL FROM lexicon WHERE id >= {first}")
    return True


def _regrouped(graph: Graph) -> bool:
    """List in table `regrouped` the terms whose sameAs aliases changed; return whether any did."""
    both = f"(FROM same UNION ALL FROM {graph.database.kept.whole('same')})"
    differing = f"SELECT rep FROM {both} GROUP BY id, rep HAVING count(*) = 1"
    members = f"SELECT DISTINCT id FROM {both} WHERE rep IN ({differing})"
    return graph.database.create("regrouped", members) > 0


def _regroup(graph: Graph) -> None:
    kept = graph.database.kept
    own, groups = "hash IN (FROM regrouped)", f"FROM {WORK}.same WHERE id IN (FROM regrouped)"
    kept.remove("same", "id IN (FROM regrouped)")
    kept.add("same", groups)
    kept.remove("aliases", own)
    kept.add("aliases", alias_rows(groups))
    kept.remove("code", own)
    kept.add("code", f"{CODES} WHERE t.{own}")


def _amend_quads(graph: Graph) -> None:
    database, names = graph.database, [f"c{i}" for i in range(4)]
    database.create("lost", graph.coded("FROM stated_quad", "spog", "lexicon"))
    database.kept.remove("quad", among([*_EDGE, "g"], "lost"))
    stored = f"SELECT DISTINCT {', '.join(names)} FROM stored_quad"
    database.kept.add(
        "quad", graph.coded(f"{stored} WHERE {among(names, 'stated_quad')}", "spog", "lexicon")
    )
    ((graph.quads,),) = database.rows("SELECT count(*) FROM quad")
