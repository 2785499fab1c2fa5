"""What `driftline replay` prints for a reader."""

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from driftline.engine.messages import EstimateMessage, EventMessage
from driftline.errors import printable


def show_event(event: EventMessage, console: Console) -> None:
    began = "" if event["began"] is None else f", began at {event['began']:.13g} s"
    console.print(Text(printable(f"{_source(event)}: change {event['changes']}{began}")))


def show_estimate(message: EstimateMessage, console: Console) -> None:
    counts = f"{_count(message['samples'], 'sample')}, {_count(message['changes'], 'change')}"
    console.print(Text(printable(f"{_source(message)}: {message['status']}, {counts}")))
    numbers = (
        Column(heading, justify="right", overflow="fold")
        for heading in ("value", "stderr", "95 % low", "95 % high")
    )
    table = Table(Column("estimate", overflow="fold"), *numbers, "unit", box=None)
    for name, estimate in message["estimates"].items():
        values = (estimate[key] for key in ("value", "stderr", "low", "high"))
        cells = ("-" if value is None else f"{value:.6g}" for value in values)
        table.add_row(Text(printable(name)), *cells, Text(printable(estimate["unit"] or "")))
    console.print(table)
    if message["fit"]:
        console.print(Text(printable(f"fit: {message['fit']}")))
    for note in message["notes"]:
        console.print(Text(printable(f"note ({note['code']}): {note['text']}")))


def _source(message: EstimateMessage | EventMessage) -> str:
    if message["device"] is None:
        return f"{message['stream']}, fused from {_count(message['devices'], 'device')}"
    return "/".join(filter(None, (message["stream"], message["device"])))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
