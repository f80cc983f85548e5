"""Notes for the user that are saved with derived facts, so that later calls can repeat them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias


class Remark(NamedTuple):
    """A note for the user. For each `subject`, only the note of greatest `size` is shown."""

    subject: str
    size: int
    text: str


Remarks: TypeAlias = Mapping[str, Sequence[Remark]]  # by the name of a view


def notes_of(remarks: Iterable[Remark]) -> list[str]:
    """Return the text of the remark of greatest `size` for each subject."""
    return list({remark.subject: remark.text for remark in sorted(remarks)}.values())
