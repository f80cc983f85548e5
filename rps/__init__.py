"""Integrate RDF sources through mappings, sameAs links and ontologies."""

from typing import TYPE_CHECKING, Any

from rps.garbage import no_collection

with no_collection():
    from rps.config import Options, Peer
    from rps.errors import InputError, NotRewritable, PeerError, RpsError
    from rps.system import System

if TYPE_CHECKING:
    from rps.result import Result

__all__ = [
    "InputError",
    "NotRewritable",
    "Options",
    "Peer",
    "PeerError",
    "Result",
    "RpsError",
    "System",
]


def __getattr__(name: str) -> Any:
    if name != "Result":
        raise AttributeError(f"module 'rps' has no attribute '{name}'")
    from rps.result import Result  # it brings in rdflib, which most commands do without

    return Result
