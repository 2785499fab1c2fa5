"""k-means on a stream."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftline.estimators import archive
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import clusters_state, update_clusters

MOST_CLUSTERS = 256


class SequentialKMeans(archive.Storable):
    """Clusters points one at a time, in constant memory, by Euclidean distance.

    A cluster that first appears late takes the place of one of the two closest, which merge.

    Example:
        >>> clusters = SequentialKMeans(2, dimensions=1)
        >>> _ = clusters.update_many([0, 1, 2, 10, 12])
        >>> clusters.centres.ravel(), clusters.predict([9])
        (array([11.,  1.]), 0)

    Reference:
        J. MacQueen (1967), Some methods for classification and analysis of multivariate
        observations.
    """

    def __init__(self, count: int, dimensions: int, *, forgetting: float = 1.0) -> None:
        self._count = arrays.count("count", count, most=MOST_CLUSTERS)
        self._dimensions = arrays.count("dimensions", dimensions, most=100_000)
        self._forgetting = arrays.fraction("forgetting", forgetting)
        self._state = clusters_state(self._count, self._dimensions)

    def update(self, point: ArrayLike) -> int:
        """Take one point, and return its cluster."""
        return int(self.update_many(arrays.vector("point", point, self._dimensions)[None])[0])

    def update_many(self, points: ArrayLike) -> NDArray[np.intp]:
        """Take one point a row, exactly as `update` would; return their clusters."""
        rows = arrays.samples("points", points, self._dimensions)
        return update_clusters(self._state, self._count, rows, self._forgetting)

    def predict(self, points: ArrayLike) -> Any:
        """The nearest cluster: an int for one point, or an array for one point a row."""
        given = arrays.finite("points", points)
        if given.ndim < 2:
            return int(self.predict(arrays.vector("points", given, self._dimensions)[None])[0])
        offsets = arrays.samples("points", given, self._dimensions)[:, None] - self.centres
        return np.nan_to_num((offsets**2).sum(axis=2), nan=np.inf).argmin(axis=1)

    @property
    def centres(self) -> Array:
        """One to a row; NaN for a cluster that has no point yet."""
        return read_clusters(self._state, self._count, self._dimensions)[1]

    @property
    def weights(self) -> Array:
        """How many points each cluster holds, after forgetting."""
        return read_clusters(self._state, self._count, self._dimensions)[0]

    def to_bytes(self) -> bytes:
        options = {
            "count": self._count,
            "dimensions": self._dimensions,
            "forgetting": self._forgetting,
        }
        return archive.pack("SequentialKMeans", options, {"state": self._state})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        options, stored = archive.unpack("SequentialKMeans", data)
        clusters = cls(**options)
        archive.overwrite(clusters._state, stored["state"])
        return clusters


def read_clusters(state: Array, count: int, dimensions: int) -> tuple[Array, Array]:
    """Weights and centres, with the cluster on trial counted in the one nearest to it."""
    table = state[1 : 1 + (count + 1) * (dimensions + 2)].reshape(count + 1, -1)
    weights, centres = table[:-1, 0].copy(), table[:-1, 2:].copy()
    if trial_weight := table[-1, 0]:
        host = ((centres - table[-1, 2:]) ** 2).sum(axis=1).argmin()
        weights[host] += trial_weight
        centres[host] += trial_weight / weights[host] * (table[-1, 2:] - centres[host])
    centres[weights == 0] = np.nan
    return weights, centres
