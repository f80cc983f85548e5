"""Optimises the SELECTs for one query, by running the modules of `passes/` in order."""

from collections.abc import Callable, Iterable, Sequence

from rps.sources.virtual.branches import Branch
from rps.sources.virtual.passes.distinct import distinct
from rps.sources.virtual.passes.drop_implied import drop_implied
from rps.sources.virtual.passes.foreign_keys import foreign_keys
from rps.sources.virtual.passes.merge_scans import merge_scans
from rps.sources.virtual.passes.semi_joins import keyed_joins, semi_joins
from rps.sources.virtual.passes.split_texts import read_alike, split_texts
from rps.sources.virtual.passes.unite_branches import unite_branches
from rps.sources.virtual.sql import Value, scans_in
from rps.sources.virtual.texts import can_be_split


class Simplifier:
    """An optimiser for the SQL SELECTs that one SPARQL query is translated to.

    Some optimisations need to know that a concatenation such as `a || b` is unambiguous: that
    different pairs of `a` and `b` never give the same string. The callback `probe` asks the
    database this. It scans a whole table, so it is called only if the query would otherwise scan
    that table too.
    """

    def __init__(self, probe: Callable[[Value], bool]) -> None:
        self._probe = probe
        self._unambiguous: list[Value] = []  # the texts that have passed the probe

    def simplified(self, branches: Iterable[Branch], *, duplicates: bool) -> list[Branch]:
        """Simplify a union of SQL SELECTs (`branches`) into fewer and simpler SELECTs.

        The solutions stay the same. With `duplicates`, so does the number of times each occurs.
        """
        simpler = []
        for branch in branches:
            branch = merge_scans(split_texts(branch, self.is_unambiguous))
            branch = semi_joins(drop_implied(branch), duplicates=duplicates)
            branch = drop_implied(foreign_keys(drop_implied(branch)))
            simpler += [] if branch.is_empty else [branch]
        return list(map(keyed_joins, simpler if duplicates else unite_branches(simpler)))

    def distinct(self, branches: Sequence[Branch]) -> list[Branch]:
        """Deduplicate a union of SQL SELECTs (`branches`), so that each solution occurs once."""
        return distinct(branches, self._can_split)

    def is_unambiguous(self, text: Value) -> bool:
        """Ask the database whether the value of the concatenation `text` determines its parts.

        For `a || b`, the answer is no if one row has ("1", "23") and another has ("12", "3").
        """
        if is_unambiguous := self._probe(text):
            self._unambiguous.append(text)
        return is_unambiguous

    def _can_split(self, branch: Branch, text: Value) -> bool:
        """Return whether the value of the SQL concatenation `text` determines its parts.

        That of `a || b` may not, since "1" + "23" equals "12" + "3". Asking the database costs a
        scan of the table. So it is asked only if a "yes" could save a DISTINCT over that whole
        table: the table has a key, and the SELECT `branch` is not already limited to a few rows.
        """
        if can_be_split(text) or any(read_alike(text, other) for other in self._unambiguous):
            return True
        has_keys = [bool(scan.source.constraints.keys) for scan in scans_in(text)]
        return has_keys == [True] and not branch.is_narrowed and self.is_unambiguous(text)
