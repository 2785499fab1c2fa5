"""A plant fitted to whole logs by maximum likelihood, to simulate and smooth with."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from driftline.kernels.arrays import Array
from driftline.kernels.binding import EquationsKernel, SignalState
from driftline.models.base import Log, Track
from driftline.models.equations.plan import EquationsPlan
from driftline.models.reports import Estimate

_CHALLENGERS = 6
_ROOM = 1.2  # rows for each sample, so that the search's buffer is never full
_PIECE = 1.4  # the growth of the samples between calls of `progress`, which follows the stages


class FittedPlant:
    """The same search as a live device's, with all the samples in its buffer and more starts."""

    def __init__(
        self, plan: EquationsPlan, logs: Sequence[Log], progress: Callable[[float], object] = bool
    ) -> None:
        self.plan = plan
        samples = sum(len(log.times) for log in logs)
        options = plan.options | {
            "change_threshold": 0.0,
            "capacity": math.ceil(_ROOM * samples) + 8,
            "challengers": _CHALLENGERS,
            "budget": sys.maxsize // 2 if sys.platform != "win32" else 2**30,
        }
        clock = plan.clock | {"forgetting": 1.0, "half_life": 0.0}
        kernel = EquationsKernel(plan.plant, clock, options)
        device = SignalState(kernel)
        for log in logs:
            device.interrupt()
            for piece in _pieces(len(log.times)):
                device.update_many(log.times[piece], log.values[piece])
                progress(kernel.parts(device.state).loss)
        if kernel.parts(device.state).fitted:
            kernel.finish(device.state)
        else:
            raise ValueError(
                f"the equations could not be fitted to these {samples} samples: there are too few "
                "with every input, or no guess could be integrated over them"
            )
        self.state = kernel.settle(device.state)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The states are those at the last sample."""
        return self.plan.estimates(self.state)

    @property
    def noises(self) -> dict[str, float]:
        """The standard deviation of each sensor, and of each state's disturbance over a second."""
        system, own = self.plan.system, self.plan.kernel.parts(self.state)
        deviations = np.exp(own.unknowns / 2)
        scales = np.exp(own.scaling[:, 0] + own.scaling[:, 1:] @ own.unknowns)
        found = {
            f"sensor {n}": float(deviations[k]) for k, n in enumerate(system.definition.measured)
        }
        for state, role, scale in zip(system.states, self.plan.plant.roles, scales, strict=True):
            if state.disturbed and state.name:
                found[f"disturbance {state.name}"] = float(scale * deviations[role.disturbance])
        return found

    def simulate(self, log: Log, *, given: int) -> dict[str, Array]:
        """What each sensor would read, from the inputs and the first `given` rows' readings."""
        kernel, measured = self.plan.kernel, list(self.plan.system.definition.measured)
        blind = log.values.copy()
        blind[given:, -len(measured) :] = np.nan
        columns = [self.plan.names.index(name) for name in measured]
        rows = [
            kernel.read(state).values[columns] if kernel.parts(state).started else None
            for state, _ in self._filter(Log(log.times, blind))
        ]
        table = np.array([np.full(len(columns), np.nan) if row is None else row for row in rows])
        return dict(zip(measured, table.reshape(-1, len(columns)).T, strict=True))

    def smooth(self, log: Log) -> dict[str, Track]:
        """Every estimate at every sample, by the smoother of Rauch, Tung and Striebel."""
        kernel = self.plan.kernel
        history = [(state[: kernel.belief_end].copy(), link) for state, link in self._filter(log)]
        values, variances = np.empty((2, len(history), len(self.plan.names)))
        state = self.state.copy()
        own = kernel.parts(state)
        later: tuple[Array, Array, Array, Array, Array] | None = None
        for k in reversed(range(len(history))):
            state[: kernel.belief_end], link = history.pop()
            if later is not None:
                transition, predicted, spread, mean, covariance = later
                gain = own.covariance @ transition.T @ _inverse(spread)
                own.mean[:] += gain @ (mean - predicted)
                own.covariance[:] += gain @ (covariance - spread) @ gain.T
            later = link and (*link, own.mean.copy(), own.covariance.copy())
            reading = kernel.read(state)
            values[k], variances[k] = (part[: values.shape[1]] for part in reading[:2])
        tracks = map(Track, values.T, np.sqrt(variances).T)
        return dict(zip(self.plan.names, tracks, strict=True))

    def _filter(self, log: Log) -> Iterator[tuple[Array, tuple[Array, Array, Array] | None]]:
        """The state after each sample, and the transition and prediction that led to it."""
        kernel, state = self.plan.kernel, self.state.copy()
        own = kernel.parts(state)
        kernel.forget_states(state)
        for dt, row in zip(np.diff(log.times, prepend=log.times[:1]), log.values, strict=True):
            transition = kernel.predict(state, row, dt)
            prediction = own.mean.copy(), own.covariance.copy()
            carried = kernel.correct(state)
            yield state, (transition, *prediction) if carried and transition is not None else None


def _pieces(count: int) -> Iterator[slice]:
    start = 0
    while start < count:
        stop = math.ceil(_PIECE * start) + 64
        yield slice(start, stop)
        start = stop


def _inverse(covariance: Array) -> Array:
    """A generalised one, whatever the units of the states."""
    scales = np.sqrt(np.abs(covariance.diagonal()))
    scales[scales == 0] = 1
    outer = np.outer(scales, scales)
    return np.asarray(np.linalg.pinv(covariance / outer, hermitian=True) / outer)
