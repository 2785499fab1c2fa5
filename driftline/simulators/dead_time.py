"""Held inputs that reach the plant late, so that they may change between two samples."""

import numpy as np

from driftline.simulators.values import Array


class DeadTime:
    """Remembers the inputs that are still on their way. The first ones have held for ever."""

    def __init__(self, delays: Array, first: Array, period: float) -> None:
        self._delays = delays
        self._rounding = 1e-6 * period  # An input that arrives this near a sample arrives at it.
        self._sent, self._inputs = np.array([-np.inf]), first[None, :]

    def deliver(self, edges: Array, inputs: Array) -> tuple[Array, Array]:
        """`edges` with each arrival added, and the inputs that act from each edge to the next."""
        sent, inputs = np.append(self._sent, edges[:-1]), np.vstack([self._inputs, inputs])
        arrivals = sent[:, None] + self._delays
        between = arrivals[(arrivals > edges[0]) & (arrivals < edges[-1])]
        after = np.searchsorted(edges, between)
        apart = np.minimum(edges[after] - between, between - edges[after - 1]) > self._rounding
        edges = np.union1d(edges, between[apart])
        rows = np.column_stack(
            [np.searchsorted(each, edges[:-1] + self._rounding, "right") - 1 for each in arrivals.T]
        )
        oldest = rows[-1].min()
        self._sent, self._inputs = sent[oldest:].copy(), inputs[oldest:].copy()
        return edges, np.take_along_axis(inputs, rows, axis=0)
