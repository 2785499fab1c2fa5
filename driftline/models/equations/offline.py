"""A plant fitted to whole logs by maximum likelihood, to simulate and smooth with."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from copy import copy
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from driftline.kernels.arrays import Array
from driftline.kernels.binding import EquationsKernel, SignalState
from driftline.kernels.records import EquationsParts
from driftline.models.base import Log, Track
from driftline.models.equations.definition import Kicks
from driftline.models.equations.plan import EquationsPlan
from driftline.models.reports import Estimate

_CHALLENGERS = 6
_ROOM = 1.2  # rows for each sample, so that the search's buffer is never full
_MOST_PACES = 32  # rows for one sample, as in pacing.h
_PIECE = 1.4  # the growth of the samples between calls of `progress`, which follows the stages
_VANISHED = 1e-100  # a deviation that has decayed so far would overflow an inverse
_SEARCH_SHARE = 0.7  # of the time, roughly; the last stage takes the rest


class FittedPlant:
    """The same search as a live device's, with all the samples in its buffer and more starts.

    A plant that is kicked is searched just as a live one: its watch for changes finds the kicks,
    and in its short buffer a long rest cannot outweigh the motion. So is a battery or a level,
    whose answers are states.
    """

    def __init__(
        self, plan: EquationsPlan, logs: Sequence[Log], progress: Callable[[float], object] = bool
    ) -> None:
        self.plan = plan
        samples = sum(len(log.times) for log in logs)
        options = plan.options | {
            "keeps_fit": False,
            "budget": 2**62,
        }
        if not plan.plant.kicks and (plan.options["change_threshold"] or not plan.plant.everyday):
            pace = plan.plant.pace
            rows = sum(np.ptp(log.times) / pace for log in logs if len(log.times)) if pace else 0
            capacity = math.ceil(_ROOM * max(samples, min(rows, _MOST_PACES * samples))) + 8
            options |= {"change_threshold": 0.0, "capacity": capacity, "challengers": _CHALLENGERS}
        clock = plan.clock | {"forgetting": 1.0, "half_life": 0.0}
        kernel = EquationsKernel(plan.plant, clock, options)
        device = SignalState(kernel)
        done = 0
        for log in logs:
            device.interrupt()
            for piece in _pieces(len(log.times)):
                _interruptibly(partial(device.update_many, log.times[piece], log.values[piece]))
                done += len(log.times[piece])
                progress(_SEARCH_SHARE * done / samples)
        if kernel.parts(device.state).fitted:
            _interruptibly(partial(kernel.finish, device.state))
        else:
            raise ValueError(
                f"the equations could not be fitted to these {samples} samples: there are too few "
                "with every input, or no guess could be integrated over them"
            )
        self.state = kernel.settle(kernel.present(device.state))
        progress(1.0)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The states are those at the last sample."""
        found = self.plan.estimates(self.state)
        return {name: found[name] for name in self.plan.shown}

    @property
    def sensors(self) -> list[str]:
        """The user of a built-in kind knows its signals, and not the names in its equations."""
        definition = self.plan.system.definition
        return list(
            definition.measured.values() if definition.refinements.shown else definition.measured
        )

    @property
    def guesses(self) -> dict[str, Any]:
        """The `parameters` key, with the fitted values. One that is unknown keeps its guess."""
        estimates, table = self.estimates, dict[str, Any]()
        for name, parameter in self.plan.system.definition.parameters.items():
            keys = parameter.model_dump(exclude_unset=True)
            if value := estimates[name].value:
                lowest, highest = parameter.limits
                keys["guess"] = min(max(float(f"{value:.6g}"), lowest), highest)
            table[name] = keys if len(keys) > 1 else keys["guess"]
        return table

    @property
    def noises(self) -> dict[str, float]:
        """The standard deviation of each sensor, and of each state's disturbance over a second."""
        system, own = self.plan.system, self.plan.kernel.parts(self.state)
        deviations = np.exp(own.unknowns / 2)
        scales = np.exp(own.scaling[:, 0] + own.scaling[:, 1:] @ own.unknowns)
        found = {f"sensor {n}": float(deviations[k]) for k, n in enumerate(self.sensors)}
        for state, role, scale in zip(system.states, self.plan.plant.roles, scales, strict=True):
            if state.disturbed and state.name and not own.calm:
                found[f"disturbance {state.name}"] = float(scale * deviations[role.disturbance])
        return found

    def trials(self, log: Log) -> Iterator[tuple["FittedPlant", Log]]:
        """The log cut at each kick, which no input foretells, and the fit for each part."""
        kicks = self.plan.plant.kicks
        cuts = [0, *(_kicked_rows(self.plan, log) if kicks else []), len(log.times)]
        for start, stop in pairwise(cuts):
            trial, plant = Log(log.times[start:stop], log.values[start:stop]), self
            if kicks == Kicks.KEEP_NOTHING:
                plant = copy(self)
                try:
                    plant.state = FittedPlant(self.plan, [trial]).state
                except ValueError:
                    plant.state = self.plan.kernel.settle(self.plan.fresh)  # too short to weigh
            yield plant, trial

    def simulate(self, log: Log, *, given: int) -> dict[str, Array]:
        """What each sensor would read, from the inputs and the first `given` rows' readings.

        It is NaN until every input has been seen, and from where the integration breaks down.
        """
        kernel, measured = self.plan.kernel, list(self.plan.system.definition.measured)
        blind = log.values.copy()
        blind[given:, -len(measured) :] = np.nan
        columns = [self.plan.names.index(name) for name in measured]
        table = np.full((len(log.times), len(columns)), np.nan)
        failures = kernel.parts(self.state).failures
        if not kernel.parts(self.state).fitted:
            return dict(zip(self.sensors, table.T, strict=True))
        for k, (state, _) in enumerate(self._filter(Log(log.times, blind))):
            own = kernel.parts(state)
            if k >= given and own.failures > failures:
                break  # the filter starts again, but a simulation has nothing to start from
            failures = own.failures
            if own.started:
                table[k] = kernel.read(state).values[columns]
        table += origins(self.plan, self.state)
        return dict(zip(self.sensors, table.T, strict=True))

    def smooth(self, log: Log) -> dict[str, Track]:
        """Every estimate at every sample. The errors include those of the parameters."""
        parts = [plant.smooth_trial(trial) for plant, trial in self.trials(log)]
        values, variances = np.concatenate(parts, axis=1)
        tracks = dict(zip(self.plan.names, map(Track, values.T, np.sqrt(variances).T), strict=True))
        return {name: tracks[name] for name in self.plan.shown}

    def smooth_trial(self, log: Log) -> Array:
        """The values and the variances, each with a row for a sample and a column for a name."""
        plan = self.plan
        found = np.full((2, len(log.times), len(plan.names)), np.nan)
        if all(each.value is None for each in self.estimates.values()):
            found[1] = np.inf  # too few samples to tell the noise
            return found
        for k, state in self._backwards(log):
            if (
                plan.system.definition.refinements.shown
            ):  # a built-in kind withholds some estimates, and replaces others
                estimates = plan.estimates(state)
                pairs = np.array([estimates[name][:2] for name in plan.names], dtype=float)
                found[:, k] = pairs[:, 0], np.nan_to_num(pairs[:, 1] ** 2, nan=np.inf)
            else:
                found[:, k] = [part[: len(plan.names)] for part in plan.kernel.read(state)[:2]]
        return found

    def _backwards(self, log: Log) -> Iterator[tuple[int, Array]]:
        """Each row's state given all the rows, by the smoother of Rauch, Tung and Striebel."""
        kernel = self.plan.kernel
        history = [(s[: kernel.belief_end].copy(), link) for s, link in self._filter(log)]
        state = self.state.copy()
        own = kernel.parts(state)
        jets = _jets(own)
        later: tuple[Array, Array, Array, Array, Array] | None = None
        for k in reversed(range(len(history))):
            state[: kernel.belief_end], link = history.pop()
            if later is not None:
                transition, predicted, spread, mean, covariance = later
                gain = own.covariance @ transition.T @ _inverse(spread)
                jets += gain @ (mean - predicted)  # the gain's own derivative averages to nothing
                own.covariance[:] += gain @ (covariance - spread) @ gain.T
            later = link and (*link, jets.copy(), own.covariance.copy())
            yield k, state

    def _filter(self, log: Log) -> Iterator[tuple[Array, tuple[Array, Array, Array] | None]]:
        """The state after each sample, and the transition and prediction that led to it."""
        kernel, state = self.plan.kernel, self.state.copy()
        own = kernel.parts(state)
        jets = _jets(own)
        kernel.forget_states(state)
        for dt, row in zip(np.diff(log.times, prepend=log.times[:1]), log.values, strict=True):
            transition = kernel.predict(state, row, dt)
            prediction = jets.copy(), own.covariance.copy()
            carried = kernel.correct(state)
            yield state, (transition, *prediction) if carried and transition is not None else None


def origins(plan: EquationsPlan, state: Array) -> Array:
    """What a centred plant has taken from each sensor: the state that a reading of 0 starts."""
    found = np.zeros(len(plan.plant.variances))
    if plan.plant.centred:
        plan.kernel.forget_states(state := state.copy())
        plan.kernel.predict(state, np.zeros(len(plan.system.signals)), 0.0)
        for role, mean in zip(plan.plant.roles, plan.kernel.parts(state).mean, strict=True):
            if role.sensor >= 0:
                found[role.sensor] = -mean
    return found


def _kicked_rows(plan: EquationsPlan, log: Log) -> list[int]:
    """The first row after the start of each change that a live device announces."""
    device, rows, changes = SignalState(plan.kernel), set(), 0.0
    slack = np.median(np.diff(log.times)) / 2 if len(log.times) > 1 else 0.0
    for time, signals in zip(log.times.tolist(), log.values.tolist(), strict=True):
        device.update(time, signals)
        if (watch := plan.kernel.watch(device.state)).changes > changes:
            changes = watch.changes
            rows.add(int(np.searchsorted(log.times, time - watch.since_change + slack)))
    return sorted(rows - {0, len(log.times)})


def _jets(own: EquationsParts) -> Array:
    """A view with a row for each state: its mean, then the derivatives by the unknowns."""
    shape = len(own.mean), 1 + len(own.unknowns)
    return as_strided(own.mean, shape, (own.mean.strides[0], own.mean.itemsize))


def _interruptibly(work: Callable[[], object]) -> None:
    """Python hears Ctrl-C only between calls of a kernel, so a long one runs in another thread."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not outcome.done():
        wait([outcome], timeout=0.1)  # Windows cannot interrupt an endless wait
    outcome.result()


def _pieces(count: int) -> Iterator[slice]:
    start = 0
    while start < count:
        stop = math.ceil(_PIECE * start) + 64
        yield slice(start, stop)
        start = stop


def _inverse(covariance: Array) -> Array:
    """A generalised one, whatever the units of the states."""
    scales = np.sqrt(np.abs(covariance.diagonal()))
    scales[scales < _VANISHED] = 1
    outer = np.outer(scales, scales)
    return np.asarray(np.linalg.pinv(covariance / outer, hermitian=True) / outer)
