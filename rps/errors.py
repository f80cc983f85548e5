"""The exceptions of the public API. Each message says where, what went wrong and how to fix it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sparql.errors import EndpointError, Inexpressible, SparqlError


class RpsError(Exception):
    """The base class of this package's errors, also raised for a general failure at run time."""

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
    """A peer (a data source) failed, or gave an incomplete answer."""


@contextmanager
def public_errors() -> Iterator[None]:
    """Convert lower-level exceptions raised in the `with` block to this module's public errors."""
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
    """Return `value` if it is in `known`, or raise InputError with a suggestion.

    The message starts with `what`, and names the closest match or else all the known values.
    """
    known = list(known)
    if value in known:
        return value
    from difflib import get_close_matches

    near = get_close_matches(value, known, 1)
    raise InputError(
        f"{what} '{value}'; "
        + (f"did you mean '{near[0]}'?" if near else f"use {', '.join(known)}")
    )
