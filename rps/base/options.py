"""What the user declares: peers, and the options of a system."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias
from urllib.parse import urlsplit

from rps.base.address import parse_address
from rps.base.table_file import DataFrame, TableFile, is_frame, table_file
from rps.errors import InputError
from sparql.terms import iri, iri_text

if TYPE_CHECKING:
    import rdflib
    from SPARQLWrapper import SPARQLWrapper

FilePath: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = FilePath | TableFile | Mapping[str, Any] | DataFrame

_OF_ENDPOINTS = (
    *("graph", "username_env", "password_env", "token_env", "digest", "headers_env"),
    *("user_agent", "void", "void_complete", "services", "snapshot", "method"),
)
_KEY = re.compile(r"(.+)\((.+)\)\s*")


class Unset(float):
    """A float that is an option's default. Its type shows that the user did not set the option."""


@dataclass(frozen=True)
class Peer:
    """A source of data: files, rdflib graphs and tables; triples maps; or one SPARQL endpoint."""

    name: str
    files: Sequence[FilePath | rdflib.Graph] = ()
    skolemize: bool = False
    base: str | None = None  # for relative IRIs in the files; by default each file's own URL
    endpoint: str | None = None
    graph: str | Sequence[str] = ()  # named graphs to read in place of the endpoint's default graph
    timeout: float = 60.0  # seconds for one request, its retries included
    username_env: str | None = None
    password_env: str | None = None
    token_env: str | None = None
    void: FilePath | None = None  # a VoID description, whose partitions serve as estimates
    tables: Sequence[Table] = ()
    transforms: Sequence[FilePath] = ()  # CONSTRUCT or INSERT queries, run once over its data
    void_complete: bool = False  # the endpoint has no class or property that `void` leaves out
    digest: bool = False  # use HTTP Digest authentication, which never sends the password
    headers_env: Mapping[str, str] = field(default_factory=dict, hash=False)  # by header's name
    user_agent: str | None = None
    services: Sequence[str] = ()  # the IRIs of SERVICE clauses that only this endpoint understands
    wrapper: SPARQLWrapper | None = field(default=None, repr=False)  # gives credentials and headers
    snapshot: bool = False  # the store keeps a copy of the endpoint, which is read in its place
    method: str | None = None  # "GET" or "POST"; by default POST, and GET if that is refused
    rml: Sequence[FilePath] = ()  # R2RML, RML, YARRRML or .obda
    database: FilePath | None = field(default=None, repr=False)  # a URL, which may hold a password
    # What to read for a path, a folder or a table that `rml` names.
    sources: Mapping[str, Table] = field(default_factory=dict, hash=False)
    keep_cells: bool = True  # if false, only transforms see the cells of its tables
    keys: Sequence[str] = ()  # of its database's views and tables, each as `name(column, …)`

    def __post_init__(self) -> None:
        for name in ("files", "tables", "transforms", "services", "rml", "keys"):
            given = getattr(self, name)
            is_table = isinstance(given, Mapping | TableFile) or is_frame(given)
            if is_table or isinstance(given, str | os.PathLike) or hasattr(given, "triples"):
                object.__setattr__(self, name, [given])
        object.__setattr__(self, "tables", _checked_tables(self.tables))
        if problem := self._problem():
            raise InputError(f"peer '{self.name}': {problem}")

    @property
    def graphs(self) -> tuple[str, ...]:
        return (self.graph,) if isinstance(self.graph, str) else tuple(self.graph)

    @property
    def declared_keys(self) -> list[tuple[str, list[str]]]:
        """Parse each of `keys`: the text `table(a, b)` gives ("table", ["a", "b"])."""
        found = filter(None, map(_KEY.fullmatch, self.keys))
        return [(key[1].strip(), [name.strip() for name in key[2].split(",")]) for key in found]

    def _problem(self) -> str | None:
        kinds = (self.files or self.tables, self.endpoint, self.rml or self.database)
        if sum(map(bool, kinds)) != 1:
            return "give it either 'files' or 'tables', or an 'endpoint', or 'rml' or a 'database'"
        if self.sources and not self.rml:
            return "'sources' redirects the sources of 'rml'; remove it"
        if self.keys and not self.database:
            return "'keys' is for the views of a 'database'; remove it"
        if odd := [key for key in self.keys if not _KEY.fullmatch(key)]:
            return f"'{odd[0]}' in 'keys' is no key; write it as view(column, column)"
        for name in (*self.graphs, *filter(None, [self.base])):
            try:
                iri(name if ":" in name else " ")
            except ValueError:
                return f"'{name}' is not an absolute IRI"
        if self.rml or self.database:
            return self._mapping_problem()
        if not self.endpoint:
            remote = [key for key in _OF_ENDPOINTS if getattr(self, key)]
            return f"'{remote[0]}' is for an endpoint; remove it" if remote else None
        try:
            url = urlsplit(iri_text(iri(self.endpoint)))
            valid = url.scheme in ("http", "https") and url.hostname and url.port != 0
        except ValueError:
            valid = False
        if not valid:
            return "the endpoint is not an http or https URL"
        if url.username:
            return (
                "the endpoint's URL holds credentials; name them with 'username_env' and"
                " 'password_env'"
            )
        if self.skolemize or self.base:
            return (
                "'skolemize' and 'base' are for files: an endpoint's blank nodes have no lasting"
                " labels"
            )
        unpaired = bool(self.username_env) != bool(self.password_env)
        if unpaired or (self.username_env and self.token_env):
            return "give both 'username_env' and 'password_env', or 'token_env' alone"
        if odd := [name for name in self.headers_env if not re.fullmatch(r"[A-Za-z0-9_-]+", name)]:
            return f"'{odd[0]}' in 'headers_env' is no header's name"
        if not re.fullmatch(r"[ -~]*", self.user_agent or ""):
            return "'user_agent' is one line of ASCII"
        if self.method is not None and self.method.upper() not in ("GET", "POST"):
            return '\'method\' is "GET" or "POST"'
        if (self.digest and not self.username_env) or (self.void_complete and not self.void):
            return "'digest' needs 'username_env', and 'void_complete' needs 'void'"
        return None if 0 < self.timeout < 1e6 else "'timeout' is a positive number of seconds"

    def _mapping_problem(self) -> str | None:
        try:
            address = parse_address(self.database) if self.database else None
            for given in self.sources.values():
                if not is_frame(given):
                    table_file(given)  # type: ignore[arg-type]
        except InputError as error:
            return str(error)
        allowed = ("snapshot", "password_env") if address and not address.file else ("snapshot",)
        remote = [key for key in _OF_ENDPOINTS if getattr(self, key) and key not in allowed]
        return f"'{remote[0]}' does not apply to it; remove that" if remote else None


def _checked_tables(given: Any) -> Sequence[Any]:
    """Return the tables, with each dict of settings as a `TableFile`."""
    tables = given if isinstance(given, Sequence) else list(given)
    if not any(isinstance(table, Mapping) for table in tables):
        return tables
    return [table_file(table) if isinstance(table, Mapping) else table for table in tables]


@dataclass(frozen=True)
class Options:
    """The options that say how a system runs.

    Only `skip_invalid`, `min_confidence`, `keep_blanks`, `classify`, `unique_names`, `contexts` and
    `predicates` change what a complete answer is.
    """

    skip_invalid: bool = False  # drop bad lines, and the invalid terms of rows, with a warning
    min_confidence: float | None = None  # of correspondences in alignments; overrides rps.toml
    allow_partial: bool = False  # go on without a failing peer, or axioms that bar a rewriting
    strict: bool = False  # raise where a result could be incomplete
    only_peers: bool = False  # SERVICE reaches the peers alone, as befits queries from strangers
    refresh: bool = False  # probe the endpoints anew, and take new snapshots
    engine: str = "duckdb"
    master: str = "local[*]"
    memory_limit: str | None = None
    threads: int | None = None
    spill: FilePath | None = None
    max_size: int = 200_000  # atoms in a rewriting
    max_time: float = Unset(60)  # seconds for a rewriting; if set, for all requests too
    max_depth: int = 12  # rounds of nulls in a chase that is not known to end
    keep_blanks: bool = False  # let blank nodes cross mappings, and show the made nodes
    classify: bool = False  # add the entailed hierarchy of classes and properties to the graph
    store: FilePath | None = None  # a folder that keeps the integrated graph between runs
    # A local copy for the URL of each JSON-LD context.
    contexts: Mapping[str, FilePath] = field(default_factory=dict, hash=False)
    # How a predicate of SSSOM or a relation of an alignment is read.
    predicates: Mapping[str, str] = field(default_factory=dict, hash=False)
    fetch_contexts: bool = False  # fetch the other JSON-LD contexts, once; never with `only_peers`
    unique_names: bool = False  # only a sameAs link makes two IRIs the same, and no axiom does
    fetch_sources: bool = False  # download the URLs that triples maps name as their sources
