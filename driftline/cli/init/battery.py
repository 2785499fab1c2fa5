"""A battery's capacity and open-circuit curve, from what its label says."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any, NamedTuple

from driftline.errors import UserError, suggest


class Label(NamedTuple):
    """The options that describe a battery, each None if it was not given."""

    capacity: float | None = None
    chemistry: str | None = None
    cells: int | None = None


class _Cell(NamedTuple):
    at_rest: tuple[float, ...]  # V at each of _CHARGES
    lowest: float  # V under load
    highest: float  # V on a charger


# Round figures in each chemistry's usual shape. No particular cell was measured.
_CHARGES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
_CELLS = {
    "nmc": _Cell(
        (3.0, 3.33, 3.45, 3.55, 3.62, 3.67, 3.73, 3.82, 3.91, 4.0, 4.09, 4.145, 4.2), 2.8, 4.3
    ),
    "lfp": _Cell(
        (2.6, 3.1, 3.2, 3.24, 3.27, 3.285, 3.29, 3.3, 3.32, 3.33, 3.335, 3.345, 3.45), 2.5, 3.7
    ),
    "lead": _Cell(
        (1.93, 1.94, 1.95, 1.97, 1.99, 2.01, 2.03, 2.05, 2.07, 2.09, 2.11, 2.12, 2.13), 1.75, 2.5
    ),
}


def battery_keys(label: Label, voltages: Sequence[float]) -> dict[str, Any]:
    """The model's `capacity` and `open_circuit`, checked against the voltages that were seen."""
    capacity, chemistry, cells = label
    if capacity is None or chemistry is None:
        lacking = ["--capacity AH"] * (capacity is None)
        lacking += [f"--chemistry {'|'.join(_CELLS)}"] * (chemistry is None)
        raise UserError(f"battery needs what its label says; add {' and '.join(lacking)}")
    if not 0 < capacity < math.inf:
        raise UserError(f"--capacity must be a positive number of Ah, got {capacity:g}")
    if (cell := _CELLS.get(chemistry.lower())) is None:
        raise UserError(f"unknown chemistry {chemistry!r}; {suggest(chemistry, _CELLS)}")
    seen = median(voltages or [0])
    fitting = [n for n in range(1, 1001) if n * cell.lowest <= seen <= n * cell.highest]
    if cells is None and len(fitting) != 1:
        raise UserError(
            f"cannot tell how many {chemistry} cells in series give {seen:g} V; add --cells N"
        )
    if cells is not None and cells not in fitting:
        raise UserError(
            f"--cells {cells} of {chemistry} gives {cells * cell.lowest:g} to "
            f"{cells * cell.highest:g} V, but the voltage is about {seen:g}; "
            "count only the cells in series, and check that the field is in V"
        )
    curve = [round((cells or fitting[0]) * each, 3) for each in cell.at_rest]
    return {"capacity": capacity, "open_circuit": {"charge": list(_CHARGES), "voltage": curve}}
