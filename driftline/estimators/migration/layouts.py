"""The states of least squares by named fields, in each version of the stored format.

Version 1 is frozen. Version 2 mirrors kernels/least_squares, and a test holds it to the headers.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from driftline.kernels.arrays import Array

Layout: TypeAlias = np.dtype[np.void]
Fields: TypeAlias = NDArray[Any]  # one state, viewed through its layout

QUARANTINE_V1 = 5
PRECEDENTS = 16


def struct(*parts: str | tuple[str, DTypeLike] | tuple[str, DTypeLike, int]) -> Layout:
    """A string names single numbers. A tuple gives a name, a type and perhaps a count."""
    fields: list[Any] = []
    for part in parts:
        if isinstance(part, str):
            fields += [(name, float) for name in part.split()]
        else:
            fields.append((*part[:2], part[2:]))
    return np.dtype(fields)


def numbers(layout: Layout) -> int:
    return layout.itemsize // 8


def view(state: Array, layout: Layout) -> Fields:
    return state.view(layout).reshape(())


def copy_shared(old: Fields, new: Fields) -> None:
    """Copy every field that has the same name and place in both."""
    for name in set(old.dtype.names or ()) & set(new.dtype.names or ()):
        if new[name].dtype.names:
            copy_shared(old[name], new[name])
        else:
            new[name] = old[name]


def _triangle(size: int) -> int:
    return size * (size + 1) // 2


def _sums(p: int) -> Layout:
    return struct(
        "count weight mean spread", ("energy", float, p), ("factor", float, _triangle(p + 1))
    )


def _window(p: int, window: int) -> list[Any]:
    return [("successor", _sums(p)), ("ring", float, window * (p + 2))] if window else []


def rls_v1(p: int, window: int, *, scores: bool) -> Layout:
    monitor = struct(
        "variance seen streak power rise fall spread refractory changes",
        "phase previous correlation usual_correlation",
    )
    header = struct(
        "samples forgets held unfaded hold_threshold squared_count peak_count target_peak",
        "start_residuals start_count prior suspects outliers last_target resolution",
        "slope_deficit cursor error left forgetting",
        ("monitor", monitor),
    )
    direction = struct(
        "fresh peak held power pull pull_spread mean target_mean response response_spread"
    )
    kept_scores = struct(
        "count root squared_count",
        ("first", float, p),
        ("second", float, p),
        ("factor", float, _triangle(p)),
    )
    return struct(
        ("header", header),
        ("sums", _sums(p)),
        ("constants", float, p),
        ("directions", direction, p),
        ("noise_factor", float, _triangle(p)),
        ("quarantine", struct(("x", float, p), "y weight decay"), QUARANTINE_V1),
        *_window(p, window),
        *([("scores", kept_scores)] if scores else []),
    )


def rls_v2(p: int, window: int, *, scores: bool) -> Layout:
    spell = struct("lasted announced followed")
    detector = struct(
        "changes evidence spread",
        ("of_spread", spell),
        ("of_shifts", spell),
        "patience phase previous correlation usual_correlation usual_mean_square",
    )
    header = struct(
        "samples forgets squared_count start_residuals start_count prior outliers",
        "last_target resolution slope_deficit cursor error left forgetting",
        ("guard", struct("starved guarded dip target_mean error_mean")),
        ("monitor", struct("variance seen mean_square streak power")),
        ("screen", struct("excess common quiet faded run")),
        ("detector", detector),
    )
    direction = struct(
        "fresh peak noise starved guarded copy_noise copy_scores",
        ("weak", struct("mean power pull error_power response response_spread")),
    )
    vectors = "first", "second", "first_power", "second_power", "lumpiness"
    kept_scores = struct(
        "count root width",
        *((name, float, p) for name in vectors),
        ("factor", float, _triangle(p)),
    )
    return struct(
        ("header", header),
        ("sums", _sums(p)),
        ("constants", float, p),
        ("reach", float, p),
        ("directions", direction, p),
        ("shifts", struct("rise fall power seen"), p),
        ("noise_factor", float, _triangle(p)),
        ("copies", float, _triangle(p + 1)),
        ("precedents", struct("size gap verdict y weight decay", ("x", float, p)), PRECEDENTS),
        *_window(p, window),
        *([("scores", kept_scores)] if scores else []),
    )
