"""Turns what users hold into floats: masked arrays, None, pandas' types, durations and dates.

NumPy alone would drop the masks of rows in a list, and read a duration as a count of its unit.
"""

import sys
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NUMBERS = frozenset({float, int, bool, np.float64})


def is_missing(value: object) -> bool:
    """Whether this is a marker that stands for a whole number or row."""
    if value is None or value is np.ma.masked:
        return True
    pandas = sys.modules.get("pandas")  # Its markers can exist only if the caller has imported it.
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)


def to_floats(value: Any, times: str = "") -> NDArray[np.float64]:
    """Missing entries become NaN. `times` has "m" to allow durations, and "M" to allow dates.

    Both become seconds. A date counts from 1970, and is in UTC unless it has a zone.
    """
    if type(value) is not np.ndarray and type(value) not in _NUMBERS:
        if is_missing(value):
            return np.array(np.nan)
        if isinstance(value, np.ma.MaskedArray):
            present, filled = ~np.ma.getmaskarray(value), np.full(value.shape, np.nan)
            filled[present] = to_floats(np.asarray(value.data)[present], times)
            return filled
        if isinstance(value, Sequence) and not isinstance(value, str | bytes | memoryview):
            return _joined(value, times)
        value = _numpy_time(value)
    array = np.asarray(value)
    kind = array.dtype.kind
    if kind in "biuf":
        return array.astype(np.float64, copy=False)
    if kind in times:
        elapsed = array - np.datetime64(0, "s") if kind == "M" else array
        return np.asarray(elapsed / np.timedelta64(1, "s"))
    if kind != "O":
        raise TypeError
    if array.ndim == 0 and array.item() is value:  # such as a Decimal or a Fraction
        return array.astype(np.float64)
    # A column of text, as pandas reads from a file, may spell numbers.
    entries = [float(entry) if isinstance(entry, str) else entry for entry in array.flat]
    flat = _joined(entries, times)
    return flat.reshape(array.shape + flat.shape[1:])


def _joined(entries: Sequence[Any], times: str) -> NDArray[np.float64]:
    types = set(map(type, entries))
    if types and types <= {list, tuple}:
        types = set(map(type, chain.from_iterable(entries)))
    if types <= _NUMBERS:
        return np.array(entries, dtype=np.float64)
    parts = [None if is_missing(entry) else to_floats(entry, times) for entry in entries]
    gap = np.full(next((part.shape for part in parts if part is not None), ()), np.nan)
    return np.array([gap if part is None else part for part in parts])


def _numpy_time(value: Any) -> Any:
    if not isinstance(value, datetime | timedelta):
        return value
    if hasattr(value, "to_numpy"):  # pandas' subclasses, which have nanoseconds
        return value.to_numpy()
    if isinstance(value, timedelta):
        return np.timedelta64(value)
    return np.datetime64(value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value)
