"""Where an update gives way to a build."""

_SMALL = 20_000  # rows, which are never too many
_SHARE = 8  # beyond one row in so many, a build is cheaper, and leaves faster tables
MOST_ROUNDS = 200


class Rebuild(Exception):
    """It says why. The kept state is as it was."""


def check_size(changed: int, size: int) -> None:
    if changed > max(_SMALL, size // _SHARE):
        raise Rebuild("much has changed")
