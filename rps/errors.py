"""What the public API raises. Each message gives the place, the cause and the way out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sparql.errors import EndpointError, Inexpressible, SparqlError


class RpsError(Exception):
    """Something failed while running."""

    exit_status = 1


class InputError(RpsError):
    """A file, a query or an option is wrong."""

    exit_status = 2


class NotRewritable(RpsError):
    """The query has no exact rewriting in the target language."""

    exit_status = 3


class TooLarge(NotRewritable):
    """A rewriting passed its size or time limit."""


class PeerError(RpsError):
    """A peer gave no complete answer."""


@contextmanager
def public_errors() -> Iterator[None]:
    """Turn the errors of the layers below into the public ones."""
    try:
        yield
    except SparqlError as error:
        raise InputError(str(error)) from None
    except Inexpressible as error:
        raise NotRewritable(
            f"{error}. `rps query` answers this query without a rewriting"
        ) from None
    except EndpointError as error:
        raise PeerError(str(error)) from None
    except OSError as error:
        raise RpsError(f"{error.filename or 'input/output'}: {error.strerror or error}") from None
    except RecursionError:
        raise TooLarge(
            "the rules or the query nest too deeply to be unfolded; use `rps query`"
        ) from None


def choose(what: str, value: str, known: Iterable[str]) -> str:
    """Return `value` if it is known, else raise an error that suggests the nearest."""
    known = list(known)
    if value in known:
        return value
    from difflib import get_close_matches

    near = get_close_matches(value, known, 1)
    raise InputError(
        f"{what} '{value}'; "
        + (f"did you mean '{near[0]}'?" if near else f"use {', '.join(known)}")
    )
