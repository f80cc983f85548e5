"""The limits beyond which a saved graph is rebuilt instead of updated."""

_SMALL = 20_000  # a change of up to this many rows is never too large
_SHARE = 8  # if over 1/_SHARE of the rows change, a rebuild is cheaper and leaves faster tables
MOST_ROUNDS = 200


class Rebuild(Exception):
    """A signal that an update was given up, and the saved graph must be rebuilt from scratch.

    The message says why. What is on disk is unchanged.
    """


def check_size(changed: int, size: int) -> None:
    """Raise `Rebuild` if an incremental update would change too large a share of the rows.

    `changed` is the number of changed rows, and `size` the number of all rows. A change of up to
    `_SMALL` rows is always allowed.
    """
    if changed > max(_SMALL, size // _SHARE):
        raise Rebuild("much has changed")
