"""`driftline state`: list, export and import what the service has stored."""

import math
import sys
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from driftline.cli.support.common import StreamName
from driftline.cli.support.output_files import check_distinct, replacing
from driftline.errors import UserError, printable, suggest

if TYPE_CHECKING:
    from driftline.config.root import Config
    from driftline.engine.devices.export_file import Record
    from driftline.service.state.store import Store

state = typer.Typer(no_args_is_help=True, help="List, export or import the stored devices.")

Source = Annotated[
    Path,
    typer.Argument(metavar="CONFIG", help="A TOML configuration file, or the state file itself."),
]

_STANDARD = Path("-")


@state.command("list")
def list_devices(source: Source, stream: StreamName = None) -> None:
    """Show the stored devices, and the state that was set aside."""
    from driftline.service.state.store import Store

    with Store(_locate(source)[0], read_only=True) as store:
        rows = [_summary(record) for record in _records(store, stream)]
        aside = [entry for entry in store.aside() if stream in (None, entry.stream)]
    if rows:
        _print_table([("stream", "device", "samples", "time", "state"), *rows])
    else:
        typer.echo("No devices are stored.")
    if aside:
        typer.echo("\nSet aside:")
        _print_table([(entry.stream, entry.name or "-", entry.reason) for entry in aside])


@state.command("export")
def export_devices(
    source: Source,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="JSON Lines to write; - prints them.")
    ] = _STANDARD,
    stream: StreamName = None,
) -> None:
    """Write the stored devices to a file. The service may be running."""
    from driftline.engine.devices.export_file import write_records
    from driftline.service.state.store import Store

    with Store(_locate(source)[0], read_only=True) as store:
        if file == _STANDARD:
            count = write_records(sys.stdout.buffer, _records(store, stream))
        else:
            inputs = {"state file": store.path, "configuration": source}
            for suffix in ("-wal", "-shm", ".lock"):
                inputs[f"state's {suffix} file"] = Path(f"{store.path.resolve()}{suffix}")
            check_distinct(inputs, {"the export to": file})
            with replacing(file) as draft, draft.open("wb") as output:
                count = write_records(output, _records(store, stream))
    typer.echo(f"Exported {_devices(count)}.", err=True)


@state.command("import")
def import_devices(
    source: Source,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An export; - is standard input.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace devices that have other state already.")
    ] = False,
) -> None:
    """Add all the devices of an export, or none. The service must be stopped."""
    from driftline.service.state.importing import import_records

    path, config = _locate(source)
    try:
        records = _read(file)
        replaced = import_records(
            path, records, config.streams if config else None, replace=replace
        )
    except UserError as error:
        raise UserError(f"{error}\nNothing was imported.") from None
    note = f", replacing {replaced}" if replaced else ""
    typer.echo(f"Imported {_devices(len(records))}{note}.", err=True)


def _locate(source: Path) -> "tuple[Path, Config | None]":
    from driftline.config.file import load_config

    if not _is_config(source):
        return source, None
    config = load_config(source)
    if config.state.path is None:
        raise UserError(f"{source}: state.path is not set, so nothing is stored")
    return config.state.path, config


def _is_config(source: Path) -> bool:
    if source.suffix.lower() in (".toml", ".db"):
        return source.suffix.lower() == ".toml"
    with suppress(OSError), source.open("rb") as file:
        return file.read(6) not in (b"SQLite", b"")
    return False


def _read(file: Path) -> "list[Record]":
    from driftline.engine.devices.export_file import read_records

    try:
        with nullcontext(sys.stdin.buffer) if file == _STANDARD else file.open("rb") as lines:
            records = list(read_records(lines))
    except OSError as error:
        raise UserError(f"{file}: {error.strerror}") from None
    except ValueError as error:
        raise UserError(f"{file}: {error}") from None
    if not records:
        raise UserError(f"{file}: holds no devices")
    return records


def _records(store: "Store", only: str | None) -> "Iterator[Record]":
    from driftline.engine.devices.export_file import Record

    streams = sorted({*store.counts(), *(entry.stream for entry in store.aside())})
    if only is not None and only not in streams:
        hint = f"; {suggest(only, streams)}" if streams else ""
        raise UserError(f"nothing is stored for the stream {only!r}{hint}")
    for stream in streams if only is None else [only]:
        for name, data in store.devices(stream):
            yield Record(stream, name, data)


def _summary(record: "Record") -> tuple[str, ...]:
    from driftline.engine.devices import stored_form

    names = record.stream, record.device or "-"
    try:
        samples, _, _, frozen, time, _ = stored_form.split(record.state)[0].counts[:6]
    except ValueError as error:
        return (*names, "-", "-", str(error))
    shown_time = f"{time:.15g}" if math.isfinite(time) else "-"
    return (*names, f"{samples:.0f}", shown_time, "frozen" if frozen else "learning")


def _print_table(rows: list[tuple[str, ...]]) -> None:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 40) for column in zip(*cells, strict=True)]
    for row in cells:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _devices(count: int) -> str:
    return "1 device" if count == 1 else f"{count} devices"
