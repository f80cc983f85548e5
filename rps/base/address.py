"""Parses the URL or the path of a peer's database."""

import os
import re
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from rps.errors import InputError


class Dialect(StrEnum):
    POSTGRESQL = "postgresql"
    MYSQL = "mysql"
    SQLITE = "sqlite"
    DUCKDB = "duckdb"


_OTHER_NAMES = {"postgres": Dialect.POSTGRESQL, "mariadb": Dialect.MYSQL}
_URL = re.compile(r"(?is)(?:jdbc:)?([a-z][a-z0-9]+)(?:\+\w+)?://(.*)")
_SECRET = re.compile(r"(?i)pass(?!file)|pwd|secret|token")
_FORMS = "postgresql://user@host/name, mysql://user@host/name, sqlite:///file or duckdb:///file"


@dataclass(frozen=True)
class Address:
    """The location of a database, in a file or on a server. `str` and `repr` hide passwords."""

    dialect: Dialect
    file: Path | None = None
    host: str | None = None
    port: int | None = None
    name: str = ""
    user: str | None = None
    parameters: tuple[tuple[str, str], ...] = ()  # for the driver
    # The parameters that are passwords, with the password before the URL's @ as "password".
    secrets: tuple[tuple[str, str], ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        if self.file:
            return f"{self.dialect}:///{self.file.as_posix()}"
        user = f"{quote(self.user, safe='')}@" if self.user else ""
        host = f"[{self.host}]" if ":" in (self.host or "") else quote(self.host or "", safe="")
        port = f":{self.port}" if self.port else ""
        query = f"?{urlencode(self.parameters, safe='/')}" if self.parameters else ""
        return f"{self.dialect}://{user}{host}{port}/{quote(self.name)}{query}"


def parse_address(given: str | os.PathLike[str]) -> Address:
    """Read a database's URL, or the path of a SQLite or DuckDB file. Errors never quote a URL.

    >>> str(parse_address("postgresql+psycopg2://ann:secret@db:5433/shop?sslmode=require"))
    'postgresql://ann@db:5433/shop?sslmode=require'
    """
    text = os.fspath(given)
    if not (found := _URL.fullmatch(text)):
        if not (dialect := dialect_of_file(Path(text))):
            raise InputError(f"the database is no SQLite or DuckDB file, nor a URL like {_FORMS}")
        return Address(dialect, Path(text))
    scheme, rest = found[1].lower(), found[2]
    if scheme not in (*Dialect, *_OTHER_NAMES):
        raise InputError(f"a database of the kind '{scheme}' is not supported; use {_FORMS}")
    dialect = _OTHER_NAMES.get(scheme) or Dialect(scheme)
    if dialect not in (Dialect.SQLITE, Dialect.DUCKDB):
        return _on_server(dialect, rest)
    if not rest.startswith("/") or rest == "/":
        raise InputError(f"write {dialect}:///relative/path or {dialect}:////absolute/path")
    return Address(dialect, Path(rest[1:]))


def is_database_url(text: str) -> bool:
    found = _URL.fullmatch(text)
    return found is not None and found[1].lower() in (*Dialect, *_OTHER_NAMES)


def dialect_of_file(path: Path) -> Dialect | None:
    """Return the kind of database that a file is, by its first bytes."""
    if not os.path.isfile(path):
        return None
    with path.open("rb") as file:
        head = file.read(16)
    if head == b"SQLite format 3\0":
        return Dialect.SQLITE
    return Dialect.DUCKDB if head[8:12] == b"DUCK" else None


def database_from(folder: Path, given: str | os.PathLike[str]) -> str | os.PathLike[str]:
    """Return a database's URL or path, with a relative path resolved against `folder`."""
    if not _URL.fullmatch(os.fspath(given)):
        return folder / given
    address = parse_address(given)
    return str(Address(address.dialect, folder / address.file)) if address.file else given


def _on_server(dialect: Dialect, rest: str) -> Address:
    # An unencoded / or # in a password would put a piece of it into the host or the name.
    unclear = InputError(
        "the database's URL is not valid; leave its password out, and name it with 'password_env'"
    )
    try:
        url = urlsplit(f"//{rest}")
        port = url.port
    except ValueError:
        raise unclear from None
    if "@" in url.path or url.fragment or "@" in url.query.partition("=")[0]:
        raise unclear
    given = parse_qsl(url.query) + ([("password", unquote(url.password))] if url.password else [])
    return Address(
        dialect,
        host=url.hostname and unquote(url.hostname),
        port=port,
        name=unquote(url.path.removeprefix("/")),
        user=url.username and unquote(url.username),
        parameters=tuple(pair for pair in given if not _SECRET.search(pair[0])),
        secrets=tuple(pair for pair in given if _SECRET.search(pair[0])),
    )
