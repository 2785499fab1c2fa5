"""The state file: each device's bytes in SQLite."""

import math
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, Self

from driftline.errors import UserError

_APPLICATION_ID = int.from_bytes(b"DRFT")
_VERSION = 1
_PAGE_ROWS = 256
_SCHEMA = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
    "CREATE TABLE devices (stream TEXT, name TEXT, state BLOB NOT NULL,"
    " PRIMARY KEY (stream, name))",
    "CREATE TABLE aside (id INTEGER PRIMARY KEY, stream TEXT NOT NULL, name TEXT NOT NULL,"
    " reason TEXT NOT NULL, time REAL NOT NULL, state BLOB NOT NULL)",
    "CREATE INDEX aside_by_device ON aside (stream, name)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {_VERSION}",
)


class StoreError(UserError):
    """The state file cannot be opened, read or written. The message names it."""


class Aside(NamedTuple):
    """State that was taken out of use, why, and when (epoch seconds)."""

    id: int
    stream: str
    name: str
    reason: str
    time: float


class Store:
    """Open exclusively, creating the file if need be, or `read_only` beside a running service.

    Each write is a transaction of its own, unless it is inside `transaction()`. Reads see only
    what is committed, and do not wait for another thread's write. Failures raise StoreError.
    """

    def __init__(self, path: str | Path, *, read_only: bool = False) -> None:
        self.path = Path(path).expanduser()
        self._writing = threading.RLock()
        self._depth = 0
        with ExitStack() as opened, self._explained():
            self._file = self.path.resolve()
            if read_only and not self._file.exists():
                raise StoreError(f"state file {self.path}: no such file")
            if self._file.is_dir():
                raise StoreError(f"state file {self.path}: is a directory; name a file in it")
            if not read_only:
                self._file.parent.mkdir(parents=True, exist_ok=True)
                self._lock(opened)
            is_new = self._is_new()
            if read_only and is_new:
                raise StoreError(f"state file {self.path}: is empty")
            self._writer = opened.enter_context(self._connect("ro" if read_only else "rwc"))
            if not read_only:
                self._prepare(is_new)
            self._reader = opened.enter_context(self._connect("ro"))
            self._opened = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._writing:
            self._opened.close()

    def counts(self) -> dict[str, int]:
        """The number of devices in each stream that has any."""
        return dict(self._read("SELECT stream, count(*) FROM devices GROUP BY stream"))

    def devices(self, stream: str) -> Iterator[tuple[str, bytes]]:
        """Names and states, by name. They are read in pages, so writing meanwhile is safe."""
        query = "SELECT name, state FROM devices WHERE stream = ? AND name {} ? ORDER BY 1 LIMIT ?"
        rows = self._read(query.format(">="), stream, "", _PAGE_ROWS)
        while rows:
            yield from rows
            rows = self._read(query.format(">"), stream, rows[-1][0], _PAGE_ROWS)

    def get(self, stream: str, name: str) -> bytes | None:
        return self._blob("SELECT state FROM devices WHERE stream = ? AND name = ?", stream, name)

    def put(self, stream: str, name: str, state: bytes) -> None:
        self.put_many([(stream, name, state)])

    def put_many(self, rows: Iterable[tuple[str, str, bytes]]) -> None:
        self._write_many(
            "INSERT INTO devices VALUES {}"
            " ON CONFLICT (stream, name) DO UPDATE SET state = excluded.state",
            "(?, ?, ?)",
            rows,
        )

    def set_aside(self, stream: str, name: str, reason: str) -> None:
        """Take a device's state, if it has any, out of use without deleting it."""
        with self.transaction():
            self._writer.execute(
                "INSERT INTO aside (stream, name, reason, time, state)"
                " SELECT stream, name, ?, ?, state FROM devices WHERE stream = ? AND name = ?",
                (reason, time.time(), stream, name),
            )
            self._writer.execute(
                "DELETE FROM devices WHERE stream = ? AND name = ?", (stream, name)
            )

    def aside(self) -> Iterator[Aside]:
        """What has been set aside, newest first. It is read in pages."""
        query = "SELECT id, stream, name, reason, time FROM aside WHERE id < ? ORDER BY id DESC"
        before = math.inf
        while rows := self._read(f"{query} LIMIT ?", before, _PAGE_ROWS):
            yield from map(Aside._make, rows)
            before = rows[-1][0]

    def get_aside(self, entry: Aside) -> bytes | None:
        return self._blob("SELECT state FROM aside WHERE id = ?", entry.id)

    def bring_back(self, entry: Aside) -> None:
        """Return state to use. The device must have none in use."""
        with self.transaction():
            self._writer.execute(
                "INSERT INTO devices SELECT stream, name, state FROM aside WHERE id = ?",
                (entry.id,),
            )
            self._writer.execute("DELETE FROM aside WHERE id = ?", (entry.id,))

    def get_meta(self, key: str) -> bytes | None:
        return self._blob("SELECT value FROM meta WHERE key = ?", key)

    def meta_under(self, folder: str) -> Iterator[tuple[str, bytes]]:
        """The entries under `folder` and a slash, by the rest of the key, read in pages."""
        query = "SELECT key, value FROM meta WHERE key {} ? AND key < ? ORDER BY 1 LIMIT ?"
        end = f"{folder}0"  # "0" follows "/".
        rows = self._read(query.format(">="), f"{folder}/", end, _PAGE_ROWS)
        while rows:
            yield from ((key[len(folder) + 1 :], value) for key, value in rows)
            rows = self._read(query.format(">"), rows[-1][0], end, _PAGE_ROWS)

    def put_meta(self, entries: Mapping[str, bytes]) -> None:
        """Empty bytes delete an entry."""
        with self.transaction():
            # Unlike a replacement, an update writes only the pages that differ.
            self._write_many(
                "INSERT INTO meta VALUES {} ON CONFLICT (key) DO UPDATE SET value = excluded.value",
                "(?, ?)",
                (entry for entry in entries.items() if entry[1]),
            )
            ended = ((key,) for key, value in entries.items() if not value)
            self._write_many("DELETE FROM meta WHERE key IN ({})", "?", ended)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All of the block's writes reach the disk, or none."""
        with self._writing, self._explained():
            if self._depth:
                yield
                return
            self._depth += 1
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                yield
                self._writer.execute("COMMIT")
            finally:
                self._depth -= 1
                if self._writer.in_transaction:
                    self._writer.execute("ROLLBACK")

    def _write_many(self, statement: str, places: str, rows: Iterable[tuple[object, ...]]) -> None:
        # Many rows a statement: after each one, this thread waits up to 5 ms for the GIL.
        rest = iter(rows)
        with self.transaction():
            while some := list(islice(rest, _PAGE_ROWS)):
                filled = statement.format(", ".join([places] * len(some)))
                self._writer.execute(filled, list(chain.from_iterable(some)))

    def _read(self, query: str, *values: object) -> list[Any]:
        with self._explained():
            return self._reader.execute(query, values).fetchall()

    def _blob(self, query: str, *values: object) -> bytes | None:
        rows = self._read(query, *values)
        return rows[0][0] if rows else None

    def _connect(self, mode: str) -> closing[sqlite3.Connection]:
        uri = f"{self._file.as_uri()}?mode={mode}"
        return closing(
            sqlite3.connect(uri, uri=True, timeout=1, isolation_level=None, check_same_thread=False)
        )

    def _lock(self, opened: ExitStack) -> None:
        # An open transaction on an empty database is a portable lock that dies with the process.
        lock = sqlite3.connect(f"{self._file}.lock", timeout=0, check_same_thread=False)
        opened.callback(lock.close)
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StoreError(
                f"state file {self.path}: in use by another Driftline; "
                "stop that one, or give each its own state.path"
            ) from None

    def _is_new(self) -> bool:
        """Check an existing file through a connection that cannot change it."""
        if not self._file.exists() or not self._file.stat().st_size:
            return True
        with self._connect("ro") as database:
            (owner,) = database.execute("PRAGMA application_id").fetchone()
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if not owner and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                return True
            if owner != _APPLICATION_ID:
                raise StoreError(
                    f"state file {self.path}: another program's database; change state.path"
                )
            if version > _VERSION:
                raise StoreError(
                    f"state file {self.path}: written by a newer Driftline (format {version}, "
                    f"and this one reads {_VERSION}); upgrade, or change state.path"
                )
            if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise self._damaged("it fails SQLite's integrity check")
        return False

    def _prepare(self, is_new: bool) -> None:
        if is_new:
            # A commit writes whole pages, and changes little in each.
            self._writer.execute("PRAGMA page_size = 1024")
            # A journal left by a crash in the switch to WAL could not be read by `_is_new`.
            self._writer.execute("PRAGMA journal_mode = OFF")
        self._writer.execute("PRAGMA journal_mode = WAL")
        # An acknowledgement follows each commit, so the commit must outlast a power cut.
        self._writer.execute("PRAGMA synchronous = FULL")
        # On macOS, a plain fsync leaves the data in the drive's cache. Elsewhere this does nothing.
        self._writer.execute("PRAGMA fullfsync = ON")
        (page_bytes,) = self._writer.execute("PRAGMA page_size").fetchone()
        self._writer.execute(f"PRAGMA wal_autocheckpoint = {(4 << 20) // page_bytes}")
        self._writer.execute(f"PRAGMA journal_size_limit = {16 << 20}")
        if is_new:
            with self.transaction():
                for statement in _SCHEMA:
                    self._writer.execute(statement)
                self.put_meta({"id": uuid.uuid4().hex.encode()})

    def _damaged(self, detail: object) -> StoreError:
        return StoreError(
            f"state file {self.path}: damaged, or not a state file ({detail}). It was left as it "
            "is: restore a backup, or move it away to start afresh"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"state file {self.path}: {error.strerror}") from None
        except sqlite3.Error as error:
            if type(error) is sqlite3.DatabaseError:
                raise self._damaged(error) from None
            raise StoreError(f"state file {self.path}: {error}") from None
