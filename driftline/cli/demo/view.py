"""Shows estimates beside the truth: a live table on a terminal, plain lines in a pipe."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

_UNKNOWN = "?"
_ALERT_SECONDS = 4
_DAY = 86_400


class Row(NamedTuple):
    """One quantity of one plant, ready to print."""

    plant: str
    time: float
    status: str
    changes: int
    quantity: str
    value: str
    margin: str
    truth: str
    unit: str
    time_unit: str = "s"

    @property
    def when(self) -> str:
        return f"{self.time:.1f} {self.time_unit}"


Show = Callable[[Sequence[Row]], None]


class _Changes:
    """The row in which each plant's latest detected change first showed."""

    def __init__(self) -> None:
        self.latest: dict[str, Row] = {}

    def note(self, rows: Sequence[Row]) -> list[Row]:
        """One row for each plant that has changed since the last call."""
        new = {
            row.plant: row
            for row in rows
            if row.changes > (self.latest[row.plant].changes if row.plant in self.latest else 0)
        }
        self.latest |= new
        return list(new.values())


def rows_of(
    message: Mapping[str, Any], truth: Mapping[str, float], in_days: bool = False
) -> Iterator[Row]:
    """The rows of one estimate message, rounded to the digits that each interval supports."""
    for quantity, estimate in message["estimates"].items():
        value, low, high = estimate["value"], estimate["low"], estimate["high"]
        margin = None if None in (value, low, high) else max(high - value, value - low)
        unit = estimate["unit"] or ""
        unit, factor = _in_days(unit) if in_days else (unit, 1)
        style = _number_style(margin and margin * factor)
        value_text, margin_text, truth_text = (
            _UNKNOWN if number is None else format(number * factor, style)
            for number in (value, margin, truth.get(quantity))
        )
        yield Row(
            plant=message["stream"],
            time=message["time"] / (_DAY if in_days else 1),
            status=message["status"],
            changes=message["changes"],
            quantity=quantity,
            value=value_text,
            margin=margin_text,
            truth=truth_text,
            unit=unit,
            time_unit="d" if in_days else "s",
        )


def _in_days(unit: str) -> tuple[str, float]:
    """The unit with days for its seconds, and the factor that converts to it."""
    if unit.endswith("/s"):
        return f"{unit.removesuffix('s')}d", _DAY
    return ("d", 1 / _DAY) if unit == "s" else (unit, 1)


def _number_style(margin: float | None) -> str:
    if margin is None or not 1e-8 < margin < 1e5:
        return ".4g"
    return f".{max(0, 1 - math.floor(math.log10(margin)))}f"  # two digits of the margin


@contextmanager
def view(console: Console) -> Iterator[tuple[Show, float]]:
    """A function that shows rows, and the seconds to leave between calls to it."""
    changes = _Changes()
    if console.is_interactive:
        with Live(_table([], changes), console=console, auto_refresh=False) as live:
            yield (lambda rows: live.update(_table(rows, changes), refresh=True)), 0.2
    else:
        yield (lambda rows: _print_lines(console, rows, changes)), 1.0


def _print_lines(console: Console, rows: Sequence[Row], changes: _Changes) -> None:
    for row in changes.note(rows):
        console.out(f"{row.when}  {row.plant}: change {row.changes} detected", highlight=False)
    for row in rows:
        estimate = f"{row.value} +/- {row.margin} {row.unit}".rstrip()
        console.out(
            f"{row.when}  {row.plant}.{row.quantity} = {estimate}  truth {row.truth}  {row.status}",
            highlight=False,
        )


def _table(rows: Sequence[Row], changes: _Changes) -> Table:
    changes.note(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    table.add_column()
    table.add_column("estimate", justify="right", min_width=10)
    table.add_column("95 % interval", style="dim")
    table.add_column("truth", justify="right", style="cyan", min_width=10)
    table.add_column("unit")
    plant = None
    for row in rows:
        if row.plant != plant:
            plant = row.plant
            colour = "green" if row.status == "tracking" else "yellow"
            table.add_section()
            table.add_row(f"[bold]{plant}", f"[{colour}]{row.status}", f"at {row.when}")
            if seen := changes.latest.get(plant):
                style = "bold red" if row.time - seen.time < _ALERT_SECONDS else "dim"
                table.add_row(
                    f"  change {seen.changes}", "detected", f"at {seen.when}", style=style
                )
        table.add_row(f"  {row.quantity}", row.value, f"± {row.margin}", row.truth, row.unit)
    return table
