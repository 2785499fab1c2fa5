"""`driftline simulate`: publish a plant, or write it to a file."""

import asyncio
import csv
import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, TextIO

import orjson
import typer

from driftline.cli.common import run_until_stopped
from driftline.cli.playback import encode, in_real_time, topic_of
from driftline.service.errors import UserError, suggest
from driftline.simulators import SCENARIOS, Samples

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
DEFAULT_FILE_DURATION = 60.0
_FILE_CHUNK = 10_000


def simulate(
    plant: Annotated[str, typer.Argument(help=f"One of {', '.join(SCENARIOS)}.")],
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Publish here.", show_default=DEFAULT_BROKER),
    ] = None,
    topic: Annotated[
        str | None, typer.Option(help="Publish on this topic.", show_default=topic_of("PLANT"))
    ] = None,
    batch: Annotated[
        int | None, typer.Option(min=1, help="Samples in each message.", show_default="1")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(help="Write a .csv or .jsonl file instead; - prints JSON Lines."),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long to simulate.",
            show_default=f"until Ctrl-C, or {DEFAULT_FILE_DURATION:g} with --output",
        ),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="Samples a second.", show_default="the plant's own")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Decides the inputs and the noise.")] = 0,
) -> None:
    """Publish a simulated plant in real time, or write it to a file."""
    if plant not in SCENARIOS:
        raise UserError(f"unknown plant {plant!r}; {suggest(plant, SCENARIOS)}")
    for option, value in {"--duration": duration, "--rate": rate}.items():
        if value is not None and not 0 < value < math.inf:
            raise UserError(f"{option} must be a positive number, got {value:g}")
    scenario = SCENARIOS[plant]
    simulation = replace(scenario, rate=rate or scenario.rate).start(seed)

    if output is not None:
        if (broker, topic, batch) != (None, None, None):
            raise UserError("--output publishes nothing: leave out --broker, --topic and --batch")
        _write(simulation.chunks(_FILE_CHUNK, duration or DEFAULT_FILE_DURATION), output)
        return

    topic = topic_of(plant) if topic is None else topic
    if not topic or "+" in topic or "#" in topic:
        raise UserError(f"--topic must be a topic name without + or #, got {topic!r}")
    chunks = simulation.chunks(batch or 1, duration)
    url = DEFAULT_BROKER if broker is None else broker
    run_until_stopped(partial(_publish, chunks, url, topic))


async def _publish(chunks: Iterable[Samples], url: str, topic: str, stop: asyncio.Event) -> None:
    from driftline.service.mqtt import connect  # Late, so that other commands start quickly.

    count = 0
    async with connect(url) as client:
        typer.echo(f"Publishing on {topic}. Ctrl-C stops.", err=True)
        async for samples in in_real_time(chunks, stop):
            await client.publish(topic, encode(samples))
            count += len(samples)
    typer.echo(f"Published {count} samples.", err=True)


def _write(chunks: Iterable[Samples], path: Path) -> None:
    if path == Path("-"):
        _write_json_lines(chunks, sys.stdout)
        return
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise UserError(f"--output must end in {' or '.join(_WRITERS)}, got {path}")
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            write(chunks, file)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error


def _write_csv(chunks: Iterable[Samples], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for index, samples in enumerate(chunks):
        columns = samples.columns()
        if index == 0:
            writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _write_json_lines(chunks: Iterable[Samples], file: TextIO) -> None:
    for samples in chunks:
        columns = samples.columns()
        for row in zip(*columns.values(), strict=True):
            print(orjson.dumps(dict(zip(columns, row, strict=True))).decode(), file=file)


_WRITERS: dict[str, Callable[[Iterable[Samples], TextIO], None]] = {
    ".csv": _write_csv,
    ".jsonl": _write_json_lines,
}
