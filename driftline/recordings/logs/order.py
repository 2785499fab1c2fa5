"""Logs that are not in order of time, put in order on disk so that memory stays bounded."""

import logging
import math
import pickle
import sqlite3
import statistics
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import repeat
from typing import Any, Generic, NamedTuple, TypeVar

from driftline.errors import UserError

Block = TypeVar("Block")

_MOST_SERIES = 500_000
_SURVEYED_STEPS = 256
_DATED = 1e8  # A clock that is past this did not start at boot.

log = logging.getLogger(__name__)


def is_newest_first(times: Iterable[float], devices: Iterable[Any] | None = None) -> bool:
    """Whether time steps back as a rule, which a restart or a wild time does not make it do."""
    latest: dict[Any, float] = {}
    falls = rises = 0
    for time, device in zip(times, repeat(None) if devices is None else devices, strict=False):
        if time == time:
            before, latest[device] = latest.get(device, time), time
            falls, rises = falls + (time < before), rises + (time > before)
    if found := falls >= max(2, 4 * rises):
        log.warning("the log has its newest rows first, so it is read from the end")
    return found


class Spool(Generic[Block]):
    """Blocks in a private temporary file, to be read again in either direction."""

    def __init__(self, file: Any, codec: Any) -> None:
        self._file, self._codec, self._ends = file, codec, array("q", [0])

    def add(self, block: Block) -> None:
        self._ends.append(self._ends[-1] + self._file.write(self._codec.dumps(block)))

    def __iter__(self) -> Iterator[Block]:
        return map(self.__getitem__, range(len(self)))

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, index: int) -> Block:
        start, end = self._ends[index], self._ends[index + 1]
        self._file.seek(start)
        block: Block = self._codec.loads(self._file.read(end - start))
        return block


@contextmanager
def spooled(blocks: Iterable[Block], codec: Any = pickle) -> Iterator[Spool[Block]]:
    with tempfile.TemporaryFile() as file:
        spool: Spool[Block] = Spool(file, codec)
        for block in blocks:
            spool.add(block)
        yield spool


class Reading(NamedTuple):
    device: str | None
    signals: tuple[str, ...]  # With the device, these name its series.
    seconds: float
    cells: dict[str, Any]  # by field, with the time as it was written


class _Series:
    """Gives the readings of one series their places in the order."""

    __slots__ = ("before", "fell_from", "latest", "repeats", "restarts", "trend")

    def __init__(self) -> None:
        self.latest = self.before = self.fell_from = math.nan
        self.repeats = self.restarts = self.trend = 0

    def place(self, time: float, later: Callable[[float], float] | None) -> tuple[int, float, int]:
        latest = self.latest
        if later and (self.trend < 0 or time < latest):  # Autumn repeats an hour of local time.
            second = later(time)
            if second < latest if self.trend < 0 else abs(second - latest) < latest - time:
                time = second
        if time >= self.fell_from:  # That was a wild time, and no restart.
            self.restarts, self.fell_from = self.restarts - 1, math.nan
        elif self.fell_from < _DATED:
            self.fell_from = math.nan
        # The lesser of two times, since the latest may itself have been wild.
        if self.trend > 1 and 0 <= time < (usual := min(latest, self.before)) / 2:
            self.restarts, self.fell_from = self.restarts + 1, usual
        self.trend += (time > latest) - (time < latest)
        self.repeats = self.repeats + 1 if time == latest else 0
        self.before, self.latest = latest, time
        return self.restarts, time, self.repeats


def merge_by_time(
    readings: Iterable[Reading], later: Callable[[float], float] | None = None
) -> Iterator[dict[str, Any]]:
    """Each device's rows in order of time, with the readings of one moment joined.

    `later` gives the second meaning of a local time, as `TimeFormat.later` does.
    """
    series: defaultdict[tuple[str | None, tuple[str, ...]], _Series] = defaultdict(_Series)
    steps: defaultdict[tuple[str, ...], list[float]] = defaultdict(list)

    def placed() -> Iterator[tuple[Any, ...]]:
        for device, signals, seconds, cells in readings:
            own = series[device, signals]
            if len(series) > _MOST_SERIES:
                raise UserError(f"a log may have {_MOST_SERIES} series; check the stream's device")
            place = own.place(seconds, later) if seconds == seconds else (0, None, 0)
            if (step := abs(seconds - own.before)) > 0 and len(steps[signals]) < _SURVEYED_STEPS:
                steps[signals].append(step)
            yield device, *place, pickle.dumps((signals, cells))

    try:
        # With no name, the database is a temporary file, and SQLite sorts through others.
        with closing(sqlite3.connect("")) as db:
            db.execute("create table readings (device, restarts, time, repeats, cells)")
            db.executemany("insert into readings values (?, ?, ?, ?, ?)", placed())
            ordered = "select * from readings order by device, restarts, time, repeats, rowid"
            yield from _joined(db.execute(ordered), _one_moment(list(steps.values())))
    except sqlite3.Error as error:
        raise UserError(f"cannot sort the log: {error}; set TMPDIR to a larger disk") from None


def _one_moment(steps: Sequence[list[float]]) -> float:
    """How far apart the readings of one moment may be: well within the fastest series' step."""
    step = min(map(statistics.median, steps), default=0.0)
    return min(step / 4, max(1.0, step / 20))


def _joined(ordered: Iterable[tuple[Any, ...]], reach: float) -> Iterator[dict[str, Any]]:
    row: dict[str, Any] = {}
    run, began = None, math.nan
    for device, restarts, time, _, packed in ordered:
        signals, cells = pickle.loads(packed)
        time = math.nan if time is None else time
        if (device, restarts) == run and time - began <= reach and row.keys().isdisjoint(signals):
            row = cells | row
            continue
        if row:
            yield row
        row, run, began = cells, (device, restarts), time
    if row:
        yield row
