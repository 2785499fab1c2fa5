"""The files that `driftline simulate` writes."""

import csv
import heapq
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import orjson

from driftline.errors import UserError
from driftline.simulators import Simulation

_SAMPLES_IN_MEMORY = 10_000

Record = dict[str, Any]


def write_device(simulation: Simulation, duration: float, path: Path) -> None:
    header = ["t", *simulation.scenario.sensors]
    _write(_rows(simulation, duration, _SAMPLES_IN_MEMORY), path, header)


def write_fleet(fleet: Mapping[str, Simulation], duration: float, path: Path) -> None:
    """Each sample with its topic, in order of time, as a subscriber would have captured them."""

    def captured(topic: str) -> Iterator[Record]:
        for row in _rows(fleet[topic], duration, max(50, _SAMPLES_IN_MEMORY // len(fleet))):
            yield {"topic": topic, "payload": row}

    _write(heapq.merge(*map(captured, fleet), key=lambda line: line["payload"]["t"]), path, None)


def _rows(simulation: Simulation, duration: float, chunk: int) -> Iterator[Record]:
    for samples in simulation.chunks(chunk, duration):
        columns = samples.columns()
        for row in zip(*columns.values(), strict=True):
            yield dict(zip(columns, row, strict=True))


def _write(records: Iterable[Record], path: Path, csv_header: list[str] | None) -> None:
    if path == Path("-"):
        _write_json_lines(records, sys.stdout)
        return
    match path.suffix.lower():
        case ".jsonl":
            write = partial(_write_json_lines, records)
        case ".csv" if csv_header:
            write = partial(_write_csv, csv_header, records)
        case _:
            suffixes = ".csv or .jsonl" if csv_header else ".jsonl to keep each device's topic"
            raise UserError(f"--output must end in {suffixes}, got {path}")
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            write(file)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error


def _write_csv(header: list[str], records: Iterable[Record], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(record.values() for record in records)


def _write_json_lines(records: Iterable[Record], file: TextIO) -> None:
    for record in records:
        print(orjson.dumps(record).decode(), file=file)
