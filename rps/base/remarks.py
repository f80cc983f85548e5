"""Notes about evaluating a mapping, kept with its results so that later queries repeat them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias


class Remark(NamedTuple):
    """A note for the user, such as a report that a BIND failed on 12 rows.

    Remarks with the same `subject` report the same problem. Only the one with the greatest `size`
    is shown, which counts the rows affected.
    """

    subject: str
    size: int
    text: str


Remarks: TypeAlias = Mapping[str, Sequence[Remark]]  # by the name of a view


def notes_of(remarks: Iterable[Remark]) -> list[str]:
    """Return the notes to show: one for each problem, from the remark that counts the most rows."""
    return list({remark.subject: remark.text for remark in sorted(remarks)}.values())
