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
    "Proof",
    "Proposals",
    "Report",
    "Result",
    "Rewriting",
    "RpsError",
    "Stream",
    "Summary",
    "System",
    "TableFile",
]

if TYPE_CHECKING:
    from rps.api.result import Result
    from rps.api.stream import Stream
    from rps.api.system import System
    from rps.base.options import Options, Peer
    from rps.base.table_file import TableFile
    from rps.checking.report import Report
    from rps.matching.aligning import Proposals
    from rps.pipeline.materialize import Summary
    from rps.pipeline.rewrite import Rewriting
    from rps.proofs.proof import Proof
else:
    _HOMES = {
        "Options": "base.options",
        "Peer": "base.options",
        "Proof": "proofs.proof",
        "Proposals": "matching.aligning",
        "Report": "checking.report",
        "Result": "api.result",
        "Rewriting": "pipeline.rewrite",
        "Stream": "api.stream",
        "Summary": "pipeline.materialize",
        "System": "api.system",
        "TableFile": "base.table_file",
    }

    def __getattr__(name: str) -> type:
        """Import a name at its first use. `Result` brings in rdflib, which is slow to load."""
        if name not in _HOMES:
            raise AttributeError(f"module 'rps' has no attribute '{name}'")
        with no_collection():
            kind = globals()[name] = getattr(import_module(f"rps.{_HOMES[name]}"), name)
        return kind

    def __dir__() -> list[str]:
        return [*(globals() | _HOMES)]
