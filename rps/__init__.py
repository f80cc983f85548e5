"""Integrate RDF sources through mappings, sameAs links and ontologies."""

from importlib import import_module
from typing import TYPE_CHECKING

from rps.base.garbage import no_collection
from rps.errors import InputError, NotRewritable, PeerError, RpsError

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

if TYPE_CHECKING:
    from rps.api.result import Result
    from rps.api.system import System
    from rps.base.options import Options, Peer
else:
    _HOMES = {
        "Options": "base.options",
        "Peer": "base.options",
        "Result": "api.result",
        "System": "api.system",
    }

    def __getattr__(name: str) -> type:
        """Each is imported at its first use. `Result` brings in rdflib, which most do without."""
        if name not in _HOMES:
            raise AttributeError(f"module 'rps' has no attribute '{name}'")
        with no_collection():
            kind = globals()[name] = getattr(import_module(f"rps.{_HOMES[name]}"), name)
        return kind

    def __dir__() -> list[str]:
        return [*(globals() | _HOMES)]
