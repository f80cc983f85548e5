"""Maintains the dictionary: the table `terms`, which maps integer ids to RDF terms.

An id is a hash of its term. Adding a term raises Collision if another term has the same id.
"""

from collections.abc import Collection, Iterable, Sequence

from rps.engine.engine import Engine
from rps.errors import RpsError
from sparql.terms import Term

NO_TERMS = "SELECT CAST(0 AS BIGINT) AS id, '' AS term WHERE false"
_FEW = 300  # up to this many terms are looked up by a list of their ids


class Collision(RpsError):
    """Raised when two RDF terms hash to the same id. The caller reloads with another hash."""

    def __init__(self) -> None:
        super().__init__("two terms have the same 60-bit hash")


class TermIds:
    """A cache of the integer ids of the constants in rules and queries."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._known: dict[Term, int] = {}

    def of(self, terms: Iterable[Term]) -> dict[Term, int]:
        """Add `terms` to the dictionary, and return a map from terms to ids that covers them."""
        if new := {term for term in terms if term not in self._known}:
            self._known |= _learned(self._engine, new)
        return self._known


def add_rows(
    engine: Engine, rows: str, names: Sequence[str], table: str, *, first: bool = False
) -> None:
    """Append the rows of the SELECT `rows` to `table`, with each RDF term replaced by its id.

    The columns `names` hold the terms, and the column `f` has the number of the input (such as a
    file) that a row came from. New terms are added to the dictionary, the table of ids and terms.
    Pass `first` if the dictionary is still empty.
    """
    if first:
        engine.intern(rows, names, table, "terms")
        _check(engine, "terms")
    else:
        engine.create("named", NO_TERMS)
        engine.intern(rows, names, table, "named")
        _add_named(engine)


def learn(engine: Engine, distinct_terms: str) -> None:
    """Add terms to the id dictionary (table `terms`), from a SELECT of distinct `term` values."""
    engine.create("named", engine.coded(distinct_terms))
    _add_named(engine)


def _learned(engine: Engine, terms: Collection[Term]) -> dict[Term, int]:
    """Add distinct terms to the dictionary, and return their ids."""
    given = _listed(engine, terms)
    named: dict[int, Term] = dict(engine.rows(coded := engine.coded(given)))
    if len(terms) > _FEW or len(named) < len(terms):
        learn(engine, given)
    else:
        listed = f"id IN ({', '.join(map(str, named))})"
        known = dict(engine.rows(f"SELECT id, term FROM terms WHERE {listed}"))
        if not known.items() <= named.items():
            raise Collision
        if len(known) < len(named):
            lacking = f"id NOT IN ({', '.join(map(str, [-1, *known]))})"
            engine.append("terms", f"SELECT id, term FROM ({coded}) c WHERE {lacking}")
    return {term: id for id, term in named.items()}


def hashes(engine: Engine, terms: Iterable[Term]) -> dict[Term, int]:
    """Return the ids that terms would get, without adding them or checking for collisions."""
    return {term: id for id, term in engine.rows(engine.coded(_listed(engine, terms)))}


def _listed(engine: Engine, terms: Iterable[Term]) -> str:
    return f"SELECT c0 AS term FROM ({engine.table_of(([term] for term in terms), 1)}) g"


def _add_named(engine: Engine) -> None:
    """Add the (id, term) rows of the table `named` to the table `terms`, and drop `named`.

    `terms` is scanned only once. Raise Collision if two different terms have the same id.
    """
    engine.create("known", "SELECT * FROM terms SEMI JOIN named USING (id)")
    others = "SELECT id FROM known ANTI JOIN named USING (id, term)"
    _check(engine, f"(SELECT id FROM named UNION ALL {others}) b")
    engine.append("terms", "SELECT * FROM named ANTI JOIN known USING (id)")
    engine.drop("named", "known")


def _check(engine: Engine, ids: str) -> None:
    if engine.rows(f"SELECT id FROM {ids} GROUP BY id HAVING count(*) > 1 LIMIT 1"):
        raise Collision
