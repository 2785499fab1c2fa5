"""What an exported library knows before its first sample, and the self-test that suits that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftline.kernels.arrays import Array
from driftline.models.base import Log, Settings
from driftline.models.compiled import CompiledModel
from driftline.models.equations.definition import Kicks
from driftline.models.equations.offline import FittedPlant
from driftline.models.equations.plan import EquationsPlan
from driftline.models.export import vectors
from driftline.models.export.equations import is_absent
from driftline.models.export.vectors import Vectors
from driftline.models.reports import Estimate
from driftline.models.uncertainty import unknown

_SIMULATED_SAMPLES = 90  # few, since a plant may run away once its inputs are held
_TEST_KICKS = 30, 300  # the least and the most, in deviations of the noise
_CHANGES = 1  # its place in a state, after the time

# Variances must fit a float, and rounding must stay well below a sensor's noise.
_FLOAT_RANGE = 1e15
_LEAST_NOISE = 1e-6  # of a reading, which is 8 to 16 steps of a float


class Start(NamedTuple):
    state: Array | None  # None for a fresh one
    estimates: dict[str, Estimate]
    vectors: Vectors
    lasting: bool = False  # whether a reset returns to it


def _restored(settings: Settings, stored: bytes | None) -> CompiledModel:
    model = settings.build()
    assert isinstance(model, CompiledModel)
    if stored is not None:
        model.restore(stored)
        model.interrupt()
    return model


def of_learner(settings: Settings, stored: bytes | None, interval: float) -> Start:
    model = _restored(settings, stored)
    state = None if stored is None else model.state
    return Start(state, dict(model.report().estimates), vectors.made_up(settings, interval))


def of_plant(plan: EquationsPlan, stored: bytes | None, logs: Sequence[Log], single: bool) -> Start:
    """A library cannot search, so it needs unknowns that a search has found."""
    if stored is None and not logs:
        raise ValueError(
            "an exported plant only follows parameters that have been found; "
            "start it from a log with --fit LOG, or from a stored device with --device NAME"
        )
    model = _restored(plan.owner, stored)
    model.load(FittedPlant(plan, logs).state if logs else plan.kernel.settle(model.state))
    if not plan.kernel.parts(model.state).fitted:
        raise ValueError("the device has no fit yet; let it run for longer, or use --fit LOG")
    _check_determined(plan, model.state, "log" if logs else "device")
    model.interrupt()
    if logs:
        model.state[_CHANGES] = 0  # the log's kicks are none of the library's
    state, estimates = model.state.copy(), _shown(plan, model.state)
    if plan.plant.kicks:
        log = _simulated(plan, state, vectors.SAMPLES, _test_kick(plan, state))
    elif logs:
        log = max(logs, key=lambda each: len(each.times))
    else:
        log = _simulated(plan, state, _SIMULATED_SAMPLES)
    if single:
        _check_single(plan, state, log)
    if plan.plant.kicks == Kicks.KEEP_NOTHING:
        estimates = {name: unknown(each.unit) for name, each in estimates.items()}
        return Start(state, estimates, _weighed(plan, log), lasting=True)
    return Start(state, estimates, _followed(plan, model, log), lasting=True)


def _check_determined(plan: EquationsPlan, state: Array, source: str) -> None:
    """A built-in kind withholds a fit that may be a false one, and a library could not tell."""
    found = plan.estimates(state)
    missing = [
        name for name in plan.shown if found[name].value is None and not is_absent(plan, name)
    ]
    if missing and plan.plant.wary:
        raise ValueError(
            f"the {source} does not determine {', '.join(missing)}, so a library has nothing to "
            "start from; pass --fit LOG with a log that ends after a clear movement of the plant"
        )


def _shown(plan: EquationsPlan, state: Array) -> dict[str, Estimate]:
    """As a library reads them: without a kind's gates, which its start has passed."""
    found = EquationsPlan.estimates(plan, state)
    return {n: unknown(found[n].unit) if is_absent(plan, n) else found[n] for n in plan.shown}


def follow(plan: EquationsPlan, model: CompiledModel, time: float, signals: Array) -> None:
    """Take a sample as a library does: a search that it calls for is never begun."""
    model.update(time, signals.tolist())
    model.load(plan.kernel.settle(model.state))


def _followed(plan: EquationsPlan, model: CompiledModel, log: Log) -> Vectors:
    times, signals = log.times[: vectors.SAMPLES], vectors.as_floats(log.values[: vectors.SAMPLES])
    intervals = vectors.as_floats(np.diff(times, prepend=times[0]))
    every, expected = max(len(times) // vectors.CHECKS, 1), []
    jumps = plan.kernel.parts(model.state).jumps
    for count, (time, row) in enumerate(zip(intervals.cumsum(), signals, strict=True), 1):
        follow(plan, model, time, row)
        if plan.plant.kicks and plan.kernel.parts(model.state).jumps > jumps:
            intervals, signals = intervals[: max(count - 1, 1)], signals[: max(count - 1, 1)]
            break  # from here on the service would wait for a search
        if count % every == 0:
            expected += vectors.answers(_shown(plan, model.state))
    return Vectors(intervals, signals, every, expected)


def _weighed(plan: EquationsPlan, log: Log) -> Vectors:
    """A library relearns a load in its own way, which should end near where a search does."""
    intervals, signals = map(vectors.as_floats, (np.diff(log.times, prepend=0), log.values))
    expected = vectors.answers(_shown(plan, FittedPlant(plan, [log]).state))
    return Vectors(intervals, signals, len(intervals), expected, exact=False)


def _sensor_noises(plan: EquationsPlan, state: Array) -> Array:
    return np.exp(plan.kernel.parts(state).unknowns[: len(plan.plant.variances)] / 2)


def _test_kick(plan: EquationsPlan, state: Array) -> float:
    """Near the fit's own motion, which it should not outweigh. A scale keeps no fit."""
    least, most = _sensor_noises(plan, state)[0] * np.array(_TEST_KICKS)
    spread = np.exp(plan.kernel.parts(state).scaling[0, 0])
    return float(most if plan.plant.kicks == Kicks.KEEP_NOTHING else np.clip(spread, least, most))


def _simulated(plan: EquationsPlan, state: Array, samples: int, kick: float = 0) -> Log:
    """The device's own forecast, with noise. The inputs are missing, so they keep their values.

    `kick` is first added to the first state.
    """
    own = plan.kernel.parts(state := state.copy())
    own.mean[0] += kick
    steps = np.full(samples, own.interval)
    columns = [plan.names.index(name) for name in plan.system.definition.measured]
    readings = np.full((samples, len(columns)), np.nan)
    foretold = plan.kernel.forecast(state, steps, np.array(columns, np.intc))[0][1:]
    readings[: len(foretold)] = foretold
    readings += np.random.default_rng(0).normal(0, _sensor_noises(plan, state), readings.shape)
    inputs = np.full((len(steps), len(plan.plant.smooth)), np.nan)
    return Log(steps.cumsum(), np.hstack([inputs, readings]))


def _check_single(plan: EquationsPlan, state: Array, log: Log) -> None:
    for name, found in _shown(plan, state).items():
        if found.stderr and not 1 / _FLOAT_RANGE < found.stderr < _FLOAT_RANGE:
            raise ValueError(
                f"the variance of {name} is beyond the range of single precision; "
                "give it other units, or use double precision"
            )
    readings = np.abs(log.values[:, len(plan.plant.smooth) :]).T
    sensors = plan.system.definition.measured
    for name, noise, sizes in zip(sensors, _sensor_noises(plan, state), readings, strict=True):
        known = sizes[np.isfinite(sizes)]
        if len(known) and noise < _LEAST_NOISE * (size := np.median(known)):
            raise ValueError(
                f"single precision is too coarse for {name}, whose noise is {noise:.2g} on "
                f"readings of {size:.2g}; subtract an offset from it, or use double precision"
            )
