"""Opens the database at an address."""

import os
from dataclasses import replace
from pathlib import Path

from rps.base.address import Address, Dialect, dialect_of_file
from rps.errors import InputError
from rps.sources.databases.database import Database


def connect(address: Address, password_env: str | None, timeout: float, scratch: Path) -> Database:
    """Open a read-only connection to the database at `address`, or raise Unreachable.

    `password_env` names the environment variable with the password, if any. `scratch` is a path
    that the connection may use for temporary data.
    """
    if address.file:
        return _open_file(address.dialect, address.file, scratch)
    if password_env:
        if password_env not in os.environ:
            raise InputError(f"the environment variable {password_env} is not set; set it")
        password = ("password", os.environ[password_env])
        address = replace(address, secrets=(*address.secrets, password))
    try:
        if address.dialect is Dialect.MYSQL:
            from rps.sources.databases.mysql import MySQL

            return MySQL(address, timeout)
        from rps.sources.databases.postgresql import PostgreSQL
    except ImportError:
        raise InputError(
            f"{address}: its driver is missing; run pip install 'rdf-peer-system[databases]'"
        ) from None
    return PostgreSQL(address, timeout)


def _open_file(dialect: Dialect, file: Path, scratch: Path) -> Database:
    if not file.is_file():
        raise InputError(f"{file}: no such database; check the path")
    if dialect_of_file(file) is not dialect and file.stat().st_size:
        raise InputError(f"{file}: this is no {dialect} database; check the path and the URL")
    if dialect is Dialect.SQLITE:
        from rps.sources.databases.sqlite import SQLite

        return SQLite(file)
    from rps.sources.databases.duck import DuckDBFile

    return DuckDBFile(file, scratch)
