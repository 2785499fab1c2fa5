"""The array types and the argument checks that the simulators share."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Parameter = float | Array  # While a scenario changes it, a parameter has a value for each sample.


def require_finite(**values: Parameter) -> None:
    for name, value in values.items():
        _require(name, value, True, "a finite number")


def require_positive(**values: Parameter) -> None:
    for name, value in values.items():
        _require(name, value, value > 0, "positive and finite")


def require_non_negative(**values: Parameter) -> None:
    for name, value in values.items():
        _require(name, value, value >= 0, "zero or more, and finite")


def require_range(**ranges: tuple[float, float]) -> None:
    for name, (low, high) in ranges.items():
        if not low < high:
            raise ValueError(f"{name} must go from low to high, got {low:g} and {high:g}")


def _require(name: str, value: Parameter, holds: bool | NDArray[np.bool_], wanted: str) -> None:
    good = np.isfinite(value) & holds
    if not good.all():
        raise ValueError(f"{name} must be {wanted}, got {np.ravel(value)[good.argmin()]}")


def by_sample(*values: Parameter) -> list[list[float]]:
    """One row of plain numbers for each sample. At least one of `values` must be an array."""
    rows: list[list[float]] = np.column_stack(np.broadcast_arrays(*values)).tolist()
    return rows
