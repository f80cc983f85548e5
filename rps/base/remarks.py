"""Notes that are stored with a model, and repeated in each call that they concern."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias


class Remark(NamedTuple):
    """A note. Of several notes about one subject, only the note of greatest `size` is shown."""

    subject: str
    size: int
    text: str


Remarks: TypeAlias = Mapping[str, Sequence[Remark]]  # by the name of a view


def notes_of(remarks: Iterable[Remark]) -> list[str]:
    """Return one note for each subject."""
    return list({remark.subject: remark.text for remark in sorted(remarks)}.values())
