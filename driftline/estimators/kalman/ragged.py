"""Series whose steps may differ in size: arguments split by step, and results joined again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from driftline.kernels import arrays
from driftline.kernels.arrays import Array


def rows(name: str, value: Any, *, gaps: bool = False) -> list[Any]:
    """One entry for each step. The step that takes an entry checks it."""
    if isinstance(value, list | tuple) or (np.ndim(value) == 1 and _holds_objects(value)):
        return list(value)
    return list(arrays.samples(name, value, None, gaps=gaps))


def one_each(name: str, entries: list[Any], steps: int) -> list[Any]:
    if len(entries) != steps:
        raise ValueError(f"{name} must have an entry for each of {steps} steps, got {len(entries)}")
    return entries


def functions(name: str, value: Any, steps: int) -> list[Any]:
    """One function for all the steps, or a list with one for each."""
    if isinstance(value, list | tuple):
        return one_each(name, list(value), steps)
    return [value] * steps


def noises(name: str, value: Any, sizes: set[int], steps: int) -> list[Any]:
    """What can be the covariance of every step is read so. Anything else has one for each."""
    try:
        shape: tuple[int, ...] = np.shape(value)
    except ValueError:  # its entries differ in shape
        return one_each(name, list(value), steps)
    fits_all = all(shape in ((size,), (size, size)) for size in sizes)
    if not shape or (fits_all and not _holds_objects(value)):
        return [value] * steps
    return one_each(name, list(value if isinstance(value, list) else np.asarray(value)), steps)


def padded(entries: Sequence[Array], least: int = 0, dimensions: int = 1) -> Array:
    """Vectors or square matrices in one array, with NaN where one is smaller than the largest."""
    size = max(map(len, entries), default=least)
    joined = np.full((len(entries), *[size] * dimensions), np.nan)
    for place, entry in zip(joined, entries, strict=True):
        place[tuple(map(slice, entry.shape))] = entry
    return joined


def _holds_objects(value: Any) -> bool:
    array = np.asarray(value)
    return array.dtype == object and not all(map(np.isscalar, array.flat))
