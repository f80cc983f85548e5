"""Chooses the `Source` class for a peer, by the peer's kind."""

from rps.base.options import Options, Peer
from rps.engine.inputs import Content
from rps.formats.json_ld import Contexts
from rps.sources.files import FileSource
from rps.sources.source import Source


def source_of(peer: Peer, options: Options, contexts: Contexts) -> Source:
    """Return the source that a peer declares. None of its data is read or asked for yet."""
    if peer.endpoint:
        from rps.sources.endpoints.endpoint import EndpointSource

        return EndpointSource(peer, options.refresh)
    if peer.rml or peer.database:
        from rps.sources.mapped.source import MappedSource

        return MappedSource.of(peer, options, contexts)
    return FileSource.of(peer, contexts)


def live_form(source: Source, options: Options) -> Source | None:
    """Return a version of `source` that queries its database live, instead of loading it.

    Return None if the source is not a database, or cannot be queried live.
    """
    if not any(one.kind is Content.MAPPED for one in source.inputs[:1]):
        return None
    from rps.sources.mapped.source import MappedSource

    if not (isinstance(source, MappedSource) and source.owner.can_be_live):
        return None
    from rps.sources.virtual.source import DatabaseSource

    return DatabaseSource(source, options.skip_invalid)
