"""Batch k-means."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftline.kernels import arrays
from driftline.kernels.arrays import Array

_MOST_SWEEPS = 300


class Clusters(NamedTuple):
    """`labels` gives each point's row of `centres`; `sum_of_squares` is that within clusters."""

    centres: Array
    labels: NDArray[np.intp]
    sum_of_squares: float


def kmeans(points: ArrayLike, count: int, *, restarts: int = 10, seed: int = 0) -> Clusters:
    """The tightest of several runs of Lloyd's algorithm, each from a k-means++ start.

    Args:
        points: One a row. Distance is Euclidean, so give the columns comparable units.
        count: The number of clusters. Their centres come sorted, first column first.
        restarts: The number of runs.
        seed: The same seed gives the same result.

    Example:
        >>> clusters = kmeans([0, 10, 2, 12], 2)
        >>> clusters.centres.ravel(), clusters.labels.tolist(), clusters.sum_of_squares
        (array([ 1., 11.]), [0, 1, 0, 1], 4.0)
    """
    from scipy.cluster.vq import kmeans2

    rows = arrays.samples("points", points, None)
    count, restarts = arrays.count("count", count), arrays.count("restarts", restarts)
    rng = np.random.default_rng(arrays.count("seed", seed, 0, 2**64 - 1))
    if not rows.size:
        raise ValueError("points must not be empty")
    # SciPy expands |a - b|², which loses the distances between points far from the origin.
    origin = np.median(rows, axis=0)
    rows = rows - origin
    distinct = len(np.unique(rows, axis=0))
    if count > distinct:
        raise ValueError(f"count must be at most the {distinct} distinct points, got {count}")

    starts = (kmeans2(rows, count, iter=1, minit="++", seed=rng)[0] for _ in range(restarts))
    best = min((_settle(rows, start) for start in starts), key=lambda run: run.sum_of_squares)
    order = np.lexsort(best.centres.T[::-1])
    return Clusters(best.centres[order] + origin, order.argsort()[best.labels], best.sum_of_squares)


def _settle(rows: Array, centres: Array) -> Clusters:
    """Sweep until no label changes, which SciPy's fixed number of sweeps does not ensure."""
    from scipy.cluster.vq import vq

    count, labels = len(centres), np.full(len(rows), -1, np.intp)
    for _ in range(_MOST_SWEEPS):
        nearest, distances = vq(rows, centres, check_finite=False)
        for empty in np.flatnonzero(np.bincount(nearest, minlength=count) == 0):
            shared = np.bincount(nearest)[nearest] > 1
            nearest[np.where(shared, distances, -1).argmax()] = empty
        if np.array_equal(nearest, labels):
            break
        labels = nearest.astype(np.intp)
        totals = np.column_stack([np.bincount(labels, column) for column in rows.T])
        centres = totals / np.bincount(labels)[:, None]
    return Clusters(centres, labels, float(np.square(rows - centres[labels]).sum()))
