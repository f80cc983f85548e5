"""The SQL engine for a cluster: Apache Spark.

Each table is a view over computed (checkpointed) rows, so Spark's plans do not grow from one
statement to the next.
"""

import atexit
import os
import re
import shutil
import sys
from collections import ChainMap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Self

from rps.base.options import Options
from rps.engine.duck import DuckDB, quoted_path
from rps.engine.engine import DICTIONARY, Engine, UnreadableLines, megabytes
from rps.errors import InputError, RpsError

_MAX_PIECES = 16  # of a table that has been appended to, before they are checkpointed as one


class _Table(NamedTuple):
    frame: Any
    pieces: list[Any]  # the checkpoints of which the frame is the union


class Spark(Engine):
    """The SQL engine that runs on an Apache Spark session.

    Spark's executors use the engine's scratch folder, so `--spill` must name storage that they can
    all read.
    """

    recursive = False
    row_number = "monotonically_increasing_id()"

    def __init__(self, options: Options) -> None:
        with _translated():
            self._session = _session(options.master, options.memory_limit)
        super().__init__(options.spill)
        self._tables: ChainMap[str, _Table] = ChainMap()  # this scope's tables come first
        self._shown: dict[str, _Table] = {}  # the tables that the session's views now stand for
        self._views = count()
        self._local = DuckDB(replace(options, spill=self.folder))

    def create(self, table: str, select: str) -> int:
        with _translated():
            frame, size = self._checkpointed(self._sql(select))
            self._publish(table, [frame], shared=False)
        return size

    def append(self, table: str, select: str) -> int:
        with _translated():
            frame, size = self._checkpointed(self._sql(select))
            if size:
                self._publish(table, [*self._tables[table].pieces, frame], table == DICTIONARY)
        return size

    def intern(self, rows: str, names: Sequence[str], table: str, dictionary: str) -> None:
        """Append the rows of the SELECT `rows` to `table`, with RDF terms replaced by ids.

        `names` lists the columns that hold terms. The terms and their ids are appended to the table
        `dictionary`. The rows are read twice, which is no slower than holding their text for one
        pass.
        """
        every = f"SELECT explode(array({', '.join(names)})) AS term FROM ({rows}) r"
        self.append(dictionary, self.coded(f"SELECT DISTINCT term FROM ({every}) e"))
        self.append(table, f"SELECT {', '.join(map(self.encode, names))}, f FROM ({rows}) r")

    def drop(self, *tables: str) -> None:
        for table in tables:
            self._tables.pop(table, None)

    def rows(self, select: str) -> list[tuple[Any, ...]]:
        with _translated():
            return [tuple(row) for row in self._sql(select).collect()]

    def lines(self, files: Mapping[Path, int]) -> str:
        with _translated():
            views = [self._view(self._session.read.text(_url(file))) for file in files]
        return " UNION ALL ".join(
            f"SELECT {i} AS f, value AS line FROM {v} WHERE value <> ''"
            for i, v in zip(files.values(), views, strict=True)
        )

    def write(self, select: str, target: Path, *, parts: bool = False) -> int:
        from pyspark.sql import Observation, functions

        folder, seen = self.scratch(), Observation()
        with _translated():
            frame = self._sql(select).observe(
                seen, functions.count(functions.lit(1)).alias("lines")
            )
            frame.write.text(_url(folder))
        pieces = sorted(folder.glob("part-*"))
        if parts:
            target.mkdir()
            for number, piece in enumerate(pieces):
                shutil.move(piece, target / f"part-{number}.nt")
        else:
            with target.open("wb") as out:
                for piece in pieces:
                    with piece.open("rb") as part:
                        shutil.copyfileobj(part, out, 1 << 20)
        shutil.rmtree(folder)
        return int(seen.get.get("lines", 0))

    def hash(self, text: str) -> str:
        return f"shiftrightunsigned(xxhash64({text}, {self.salt}), 4)"

    def split(self, text: str, separator: str) -> str:
        return f"split({text}, {separator})"

    def item(self, array: str, index: int) -> str:
        return f"get({array}, {index})"

    def is_text(self, line: str) -> str:
        return f"is_valid_utf8({line})"

    def matches(self, text: str, pattern: str) -> str:
        # Java recurses once for each repetition that it could give back.
        possessive = pattern.replace(")*", ")*+")
        escaped = f"\\A(?:{possessive})\\z".replace("\\", "\\\\").replace("'", "\\'")
        return f"({self.is_text(text)} AND {text} RLIKE '{escaped}')"

    def strictly_parsed(self, select: str, quads: Collection[int]) -> str:
        def parse(rows: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, str | None]]:
            import pyoxigraph as ox

            for number, line in rows:
                syntax = ox.RdfFormat.N_QUADS if number in quads else ox.RdfFormat.N_TRIPLES
                try:
                    yield from [
                        (number, f"{quad.triple} .") for quad in ox.parse(bytes(line), syntax)
                    ]
                except SyntaxError:
                    yield number, None

        with _translated():
            raw = self._sql(f"SELECT f, CAST(line AS BINARY) FROM ({select}) s").rdd.mapPartitions(
                parse
            )
            view = self._view(
                self._session.createDataFrame(raw, "f INT, line STRING").localCheckpoint()
            )
        if self.rows(f"SELECT 1 FROM {view} WHERE line IS NULL LIMIT 1"):
            raise UnreadableLines
        return f"SELECT f, line FROM {view}"

    @property
    def in_process(self) -> DuckDB:
        return self._local

    def localised(self, select: str) -> str:
        folder = self.scratch()
        with _translated():
            frame = self._sql(select)
            frame.toDF(*(f"c{i}" for i in range(len(frame.columns)))).write.parquet(_url(folder))
        names = (
            f"c{i} AS {name if name.isidentifier() else f'c{i}'}"
            for i, name in enumerate(frame.columns)
        )
        files = ", ".join(map(quoted_path, folder.glob("*.parquet")))
        return f"SELECT {', '.join(names)} FROM read_parquet([{files}], hive_partitioning = false)"

    def aside(self) -> Self:
        scope = copy(self)
        scope._tables, scope._local = self._tables.new_child(), self._local.aside()
        return scope

    def close(self) -> None:
        self._local.close()
        self._tables.clear()  # Spark frees the partitions once nothing refers to them
        if not self._tables.maps[1:]:
            self._shown.clear()
            super().close()

    def _sql(self, select: str) -> Any:
        """Return the DataFrame of a SELECT, with its table names bound to this engine's tables."""
        for name in self._shown.keys() - self._tables.keys():
            self._session.catalog.dropTempView(name)
            del self._shown[name]
        for name, table in self._tables.items():
            if self._shown.get(name) is not table:
                table.frame.createOrReplaceTempView(name)
                self._shown[name] = table
        return self._session.sql(select)

    def _checkpointed(self, frame: Any) -> tuple[Any, int]:
        kept = frame.localCheckpoint(eager=False)
        return kept, kept.count()  # which also fills the checkpoint

    def _publish(self, table: str, pieces: list[Any], shared: bool) -> None:
        """Define `table` as the union of the DataFrames `pieces`.

        An engine may be a temporary copy of another (see `aside`). Normally only this copy sees the
        new table. With `shared`, the existing table is replaced, even if it belongs to the
        original.
        """
        whole = pieces[0]
        for piece in pieces[1:]:
            whole = whole.union(piece)
        if len(pieces) > _MAX_PIECES:
            whole = whole.coalesce(
                2 * self._session.sparkContext.defaultParallelism
            ).localCheckpoint()
            pieces = [whole]
        home = next(own for own in self._tables.maps if not shared or table in own)
        home[table] = _Table(whole, pieces)

    def _view(self, frame: Any) -> str:
        frame.createOrReplaceTempView(name := f"view{next(self._views)}")
        return name


def _session(master: str, memory: str | None) -> Any:
    """Return a Spark session with its own table names, on the process's one Spark context."""
    try:
        import pyspark
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError(
            "--engine spark needs PySpark; in a clone of the project, run pip install '.[spark]'"
        ) from None
    if not (shutil.which("java") or Path(os.environ.get("JAVA_HOME", "/nowhere"), "bin").is_dir()):
        raise InputError(
            "--engine spark needs Java 17 or later; install it (Debian: default-jre-headless)"
        )
    builder = SparkSession.builder.master(master).appName("rdf-peer-system")
    builder = builder.config("spark.ui.showConsoleProgress", "false").config(
        "spark.log.level", "OFF"
    )
    if memory:
        holder = "driver" if re.fullmatch(r"local(\[.*\])?", master) else "executor"
        builder = builder.config(f"spark.{holder}.memory", f"{megabytes(memory)}m")
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ.setdefault("SPARK_HOME", str(Path(pyspark.__file__).parent))
        os.environ.setdefault("SPARK_SCALA_VERSION", "2.13")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        builder = builder.config("spark.ui.enabled", "false")
    first = SparkSession.getActiveSession() is None
    session = builder.getOrCreate()
    if first:
        atexit.register(session.stop)
    own = session.newSession()
    if not own.sparkContext.getConf().contains("spark.sql.shuffle.partitions"):
        own.conf.set("spark.sql.shuffle.partitions", str(2 * own.sparkContext.defaultParallelism))
    # Constraint propagation takes time exponential in the depth of a join.
    own.conf.set("spark.sql.constraintPropagation.enabled", "false")
    own.conf.set("spark.sql.variable.substitute", "false")
    return own


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if type(error).__module__.partition(".")[0] not in ("pyspark", "py4j"):
            raise
        lines = str(error).strip().splitlines() or [type(error).__name__]
        raise RpsError(f"Spark failed: {' '.join(lines[:2])[:500]}") from None


def _url(path: Path) -> str:
    """Return the URL of a local path as Hadoop reads it: with no percent-encoding."""
    return f"file:///{path.as_posix().lstrip('/')}"
