"""The terms of a graph, by id. Their text stays in a file, so a term costs no Python object."""

from __future__ import annotations

import mmap
from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from rps.base.late import Late
from rps.engine.duck import DuckDB
from rps.evaluation.values import Kind, Kinds
from sparql.terms import Term, is_iri

if TYPE_CHECKING:
    import numpy as np
else:
    np = Late("numpy")

Arrays = Mapping[str, "np.ndarray"]

_CACHED = 500_000  # decoded terms
_CHUNK = 1 << 22


class _Decoded(dict[int, Term | None]):
    """A cache from id to term, which decodes a term when the term is first asked for.

    If the file is small and a sixteenth of its terms has been asked for, all terms are decoded at
    once.
    """

    def __init__(self, decode: Callable[[int], bytes], text: mmap.mmap, size: int) -> None:
        self._decode, self._text = decode, text
        self._threshold = size // 16 if size < _CACHED and len(text) < 100 * _CACHED else -1
        self._size = size

    def __missing__(self, id: int) -> Term | None:
        if len(self) > _CACHED:
            self.clear()
        elif len(self) == self._threshold:
            self.update(zip(range(self._size), self._text[:].decode().split("\n"), strict=False))
        term = self[id] = self._decode(id).decode() or None
        return term


class Dictionary:
    """A two-way map between RDF terms and integer ids, which also knows their owl:sameAs aliases.

    Terms are numbered in the order of SPARQL's ORDER BY. The file `lines` has their text, one per
    line, and ends with an empty line. Terms that a store update adds later get the highest ids, and
    their text is in `arrays["more"]`. The id `len(self)` means "unbound".

    `arrays` are those saved from an earlier dictionary. If there are none, they are computed from
    the database tables `lexicon` and `aliases`.
    """

    def __init__(self, database: DuckDB, lines: Path, arrays: Arrays | None = None) -> None:
        self._database = database
        with lines.open("rb") as file:
            self._text = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._arrays = arrays = arrays or _arrays(database, self._text)
        self._added_lines = arrays["more"].tobytes().split(b"\n") if "more" in arrays else [b""]
        self.ordered = len(arrays["starts"]) - 2  # how many ids follow the order of ORDER BY
        self._starts, self._reps = arrays["starts"].data, arrays["reps"].data
        self.terms = _Decoded(self._line, self._text, self.ordered)
        self._found: dict[Term, int | None] = {}
        self.kinds, self._members = arrays["kinds"], arrays["members"]
        self._added_kinds = self.kinds_of(np.arange(self.ordered, len(self.kinds)))
        made, blank, iri = arrays["of_kind"][:3].cumsum().tolist()
        self.made, self.blanks, self.iris = range(made), range(blank), range(blank, iri)
        self.entities = arrays["entities"]  # for each id, the representative of its sameAs group
        self.sizes = arrays["sizes"]  # for each id, the size of that group
        self.has_groups = bool(len(self._reps))

    def arrays(self) -> Arrays:
        """Return the arrays to save, from which an equal dictionary can be built."""
        return {**self._arrays, "others": np.asarray(self._others)}

    def amended(self) -> Arrays:
        """Return the arrays to save again after an update has added terms or owl:sameAs links."""
        added = f"FROM lexicon WHERE id >= {len(self)} ORDER BY id"
        terms, kinds = self._database.arrays(f"SELECT term, kind {added}")
        lines = b"\n".join([*self._added_lines[:-1], *map(str.encode, terms), b""])
        kinds = np.concatenate([self.kinds, kinds])
        more = np.frombuffer(lines, dtype=np.uint8)
        return {"more": more, "kinds": kinds, **_groups(self._database, len(kinds))}

    def in_order(self, kinds: Kinds) -> bool:
        """Return whether sorting terms of these `kinds` (IRI, string, ...) by id matches ORDER BY.

        If so, the id also tells a term's kind. This stops being true once a store update adds a
        term of one of these kinds, since new terms get the highest ids.
        """
        return self._added_kinds.isdisjoint(kinds)

    def __len__(self) -> int:
        return len(self.kinds)

    def find(self, term: Term) -> int | None:
        """Return the id of exactly this term, or None if the graph lacks the term."""
        if term not in self._found:
            if len(self._found) > _CACHED:
                self._found.clear()
            self._found[term] = self._search(term)
        return self._found[term]

    def _search(self, term: Term) -> int | None:
        """Find a term's id by binary search. IRIs need no index: their ids are in text order."""
        wanted, cut = term.encode(), -1 if is_iri(term) else None
        ids = self.iris if is_iri(term) else self._others
        place = bisect_left(ids, wanted[:cut], key=lambda id: self._line(id)[:cut])
        if place < len(ids) and self._line(ids[place]) == wanted:
            return ids[place]
        return self._added.get(wanted)

    def entity(self, term: Term) -> int | None:
        """Return the id that the graph's triples use for `term`, or None if the term is unknown.

        Terms linked by owl:sameAs are all stored under one id: that of the IRI that sorts first.
        """
        id = self.find(term)
        return None if id is None else int(self.entities[id])

    def aliases(self, entity: int) -> list[int]:
        """Return the ids of all terms that are owl:sameAs `entity`, including `entity` itself.

        `entity` must be the id that the graph's triples use for those terms.
        """
        first = bisect_left(self._reps, entity)
        size = self.sizes[entity]
        return self._members[first : first + size].tolist() if size > 1 else [entity]

    def kinds_of(self, ids: np.ndarray) -> Kinds:
        """Return the kinds of term that occur among the ids."""
        return frozenset(map(Kind, np.bincount(self.kinds[ids]).nonzero()[0].tolist()))

    @cached_property
    def all_kinds(self) -> Kinds:
        """Return the kinds of term that occur in the graph."""
        return self._added_kinds.union(map(Kind, self._arrays["of_kind"].nonzero()[0].tolist()))

    @cached_property
    def _added(self) -> dict[bytes, int]:
        """Return the ids of the terms that updates have added, by the terms' text."""
        return {line: id for id, line in enumerate(self._added_lines[:-1], self.ordered)}

    @cached_property
    def member_kinds(self) -> Kinds:
        """Return the kinds of term (IRI, blank node, ...) that owl:sameAs links connect."""
        return self.kinds_of(self._members)

    @cached_property
    def _others(self) -> memoryview:
        """Return the ids of the terms that are not IRIs, sorted by the terms' text."""
        if "others" in self._arrays:
            return self._arrays["others"].data
        select = f"SELECT id FROM lexicon WHERE kind <> {Kind.IRI} ORDER BY term"
        return self._database.arrays(select)[0].data

    def _line(self, id: int) -> bytes:
        if id >= self.ordered:
            return self._added_lines[id - self.ordered]
        return self._text[self._starts[id] : self._starts[id + 1] - 1]


def _arrays(database: DuckDB, text: mmap.mmap) -> Arrays:
    (kinds,) = database.arrays("SELECT kind FROM lexicon ORDER BY id")
    return {
        "starts": _line_starts(text),
        "kinds": kinds,
        "of_kind": np.bincount(kinds, minlength=len(Kind)),
        **_groups(database, len(kinds)),
    }


def _groups(database: DuckDB, size: int) -> Arrays:
    """Return NumPy arrays that describe the groups of terms linked by owl:sameAs.

    One id represents each group. `entities` and `sizes` give each of the `size` term ids its
    representative and the size of its group. `reps` and `members` are the two columns of a sorted
    list of (representative, member) pairs.
    """
    reps, members = database.arrays("SELECT rep, id FROM aliases ORDER BY rep, id")
    entities = np.arange(size + 1, dtype=np.int32)
    entities[members] = reps
    sizes = np.bincount(entities)[entities].astype(np.int32)
    return {"reps": reps, "members": members, "entities": entities, "sizes": sizes}


def _line_starts(text: mmap.mmap) -> np.ndarray:
    pieces = [np.zeros(1, dtype=np.int64)]
    for start in range(0, len(text), _CHUNK):
        chunk = np.frombuffer(text[start : start + _CHUNK], dtype=np.uint8)
        pieces.append((chunk == ord("\n")).nonzero()[0] + start + 1)
    return np.concatenate(pieces)
