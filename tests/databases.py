"""Real databases for the tests: PostgreSQL and MariaDB on loopback, and files."""

import getpass
import os
import re
import shutil
import socket
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import duckdb
import psycopg
import pymysql
import pytest

from tests.support import require, scratch

PASSWORD = "s3cret/pass@word"  # of the user `reader`, on both servers


def on_server(name):
    return pytest.param(name, marks=[pytest.mark.slow, pytest.mark.xdist_group(name)])


# The names of the fixtures.
SERVERS = [on_server("postgresql"), on_server("mariadb")]
ALL = [*SERVERS, "sqlite", "duckdb"]


class Databases:
    lent = ""

    def borrow(self, script):
        """Return the URL of a database that the next call may overwrite, to save time."""
        self.lent = self.create(script, self.lent.rpartition("/")[2])
        return self.lent


class PostgreSQL(Databases):
    dialect = "postgresql"

    def __init__(self, port):
        self.port = port

    def connect(self, name="postgres"):
        return psycopg.connect(f"postgresql://owner@127.0.0.1:{self.port}/{name}", autocommit=True)

    def create(self, script, name=None):
        """Return the URL of a new database, or of an emptied one, after running the script."""
        if not name:
            with self.connect() as connection:
                connection.execute(f"CREATE DATABASE {(name := f'db{uuid4().hex}')}")
        with self.connect(name) as connection:
            connection.execute(f"DROP SCHEMA public CASCADE; CREATE SCHEMA public; {script}")
        return f"postgresql://owner@127.0.0.1:{self.port}/{name}"

    def load(self, script, data):
        """Return the URL of a new database from a script that copies CSV files from `/data`."""
        url = self.create("")
        with self.connect(url.rpartition("/")[2]) as connection:
            for statement in script.read_text().split(";"):
                if found := re.search("'/data/(.*?)'", statement):
                    with connection.cursor().copy(statement.replace(found[0], "STDIN")) as copy:
                        copy.write((data / found[1]).read_bytes())
                else:
                    connection.execute(statement)
        return url

    def run(self, url, script):
        with self.connect(url.rpartition("/")[2]) as connection:
            connection.execute(script)

    def rows(self, url, select):
        with self.connect(url.rpartition("/")[2]) as connection:
            return connection.execute(select).fetchall()


class MariaDB(Databases):
    dialect = "mysql"

    def __init__(self, port):
        self.port = port

    def connect(self):
        flags = pymysql.constants.CLIENT.MULTI_STATEMENTS
        return pymysql.connect(
            host="127.0.0.1", port=self.port, user="root", client_flag=flags, autocommit=True
        )

    def create(self, script, name=None):
        name = name or f"db{uuid4().hex}"
        fresh = f"DROP DATABASE IF EXISTS {name}; CREATE DATABASE {name} CHARACTER SET utf8mb4"
        self.run("mysql", f"{fresh}; USE {name}; {script}")
        return f"mysql://root@127.0.0.1:{self.port}/{name}"

    def run(self, url, script):
        with self.connect() as connection, connection.cursor() as cursor:
            cursor.execute(f"USE {url.rpartition('/')[2]}; {script}".strip())
            while cursor.nextset():
                pass

    def rows(self, url, select):
        with self.connect() as connection, connection.cursor() as cursor:
            cursor.execute(f"USE {url.rpartition('/')[2]}")
            cursor.execute(select)
            return list(cursor.fetchall())


class InFiles(Databases):
    def __init__(self, dialect, folder):
        self.dialect, self.folder = dialect, folder

    def create(self, script, name=None):
        self.run(url := f"{self.dialect}:///{self.folder}/db{uuid4().hex}.db", script)
        return url

    def run(self, url, script):
        file = url.partition(":///")[2]
        if self.dialect == "sqlite":
            with closing(sqlite3.connect(file)) as connection:
                connection.executescript(script)
        else:
            with duckdb.connect(file) as connection:
                connection.execute(script)

    def rows(self, url, select):
        driver = sqlite3 if self.dialect == "sqlite" else duckdb
        with closing(driver.connect(url.partition(":///")[2])) as connection:
            return connection.execute(select).fetchall()


class Relay:
    """Passes a database's connections on, counts what it sends, and can cut or stall them."""

    def __init__(self, url):
        self._port = int(re.search(r":(\d+)/", url)[1])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = url.replace(f":{self._port}/", f":{self._listener.getsockname()[1]}/")
        self.received = self.connections = 0
        self.cuts_after = None  # bytes
        self.is_stalled = False
        self._open = []
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """As a restart of the server does."""
        while self._open:
            with suppress(OSError), self._open.pop() as own:
                own.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._open.append(self._listener)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                server = socket.create_connection(("127.0.0.1", self._port))
                self._open += [client, server]
                self.connections += 1
                for ends in ((client, server, False), (server, client, True)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, target, is_reply):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self.received += len(data) * is_reply
                if self.cuts_after is not None and self.received > self.cuts_after:
                    return self.cut()
                if not self.is_stalled:
                    target.sendall(data)
            target.shutdown(socket.SHUT_WR)
        return None


@contextmanager
def postgresql():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    binaries = Path(require(found[-1], "PostgreSQL (Debian's postgresql)")).resolve().parent
    user = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
    with scratch() as folder:
        folder.chmod(0o777)
        data, server = folder / "data", PostgreSQL(_free_port())
        start = [binaries / "initdb", "-NU", "owner", "-E", "UTF8", "--locale=C.UTF-8", data]
        subprocess.run(start, check=True, capture_output=True, user=user, cwd=folder)
        rules = "host all reader 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\n"
        (data / "pg_hba.conf").write_text(rules)
        command = [binaries / "postgres", "-FD", data, "-h", "127.0.0.1", "-k", "", "-p"]
        with _running([*command, str(server.port)], server, user=user, cwd=folder):
            server.run("postgres", f"CREATE USER reader SUPERUSER PASSWORD '{PASSWORD}'")
            yield server


@contextmanager
def mariadb():
    path = f"{os.environ['PATH']}:/usr/sbin"
    binary = require(shutil.which("mariadbd", path=path), "MariaDB (Debian's mariadb-server)")
    with scratch() as folder:
        server = MariaDB(_free_port())
        shared = [
            *("--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"),
            *("--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0"),
            "--debug-no-sync",
        ]
        install = ["mariadb-install-db", *shared, "--auth-root-authentication-method=normal"]
        subprocess.run([*install, "--skip-test-db"], check=True, capture_output=True)
        address = ["--bind-address=127.0.0.1", f"--port={server.port}", f"--socket={folder}/s"]
        with _running([binary, *shared, *address], server):
            server.run("mysql", f"GRANT ALL ON *.* TO reader@'%' IDENTIFIED BY '{PASSWORD}'")
            yield server


@contextmanager
def _running(command, server, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **quiet, **options) as process:
        try:
            _wait_for(server, process)
            yield
        finally:
            process.send_signal(3)  # SIGQUIT: both stop without waiting for their clients


def _wait_for(server, process):
    deadline = time.monotonic() + 60
    while True:
        try:
            return server.connect().close()
        except (psycopg.OperationalError, pymysql.OperationalError):
            assert process.poll() is None and time.monotonic() < deadline, "it did not start"
            time.sleep(0.05)


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
