"""What an exported library knows before its first sample, and the self-test that suits that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftline.kernels.arrays import Array
from driftline.models.base import Log, Settings
from driftline.models.compiled import CompiledModel
from driftline.models.equations.offline import FittedPlant
from driftline.models.equations.plan import EquationsPlan
from driftline.models.export import vectors
from driftline.models.export.vectors import Vectors
from driftline.models.reports import Estimate

_SIMULATED_SAMPLES = 90  # few, since a plant may run away once its inputs are held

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
    model.interrupt()
    state, estimates = model.state.copy(), plan.estimates(model.state)
    log = max(logs, key=lambda each: len(each.times)) if logs else _simulated(plan, state)
    if single:
        _check_single(plan, state, log)
    return Start(state, estimates, _followed(plan, model, log), lasting=True)


def follow(plan: EquationsPlan, model: CompiledModel, time: float, signals: Array) -> None:
    """Take a sample as a library does: a search that it calls for is never begun."""
    model.update(time, signals.tolist())
    model.load(plan.kernel.settle(model.state))


def _followed(plan: EquationsPlan, model: CompiledModel, log: Log) -> Vectors:
    times, signals = log.times[: vectors.SAMPLES], vectors.as_floats(log.values[: vectors.SAMPLES])
    intervals = vectors.as_floats(np.diff(times, prepend=times[0]))
    every, expected = max(len(times) // vectors.CHECKS, 1), []
    for count, (time, row) in enumerate(zip(intervals.cumsum(), signals, strict=True), 1):
        follow(plan, model, time, row)
        if count % every == 0:
            expected += vectors.answers(plan.estimates(model.state))
    return Vectors(intervals, signals, every, expected)


def _sensor_noises(plan: EquationsPlan, state: Array) -> Array:
    return np.exp(plan.kernel.parts(state).unknowns[: len(plan.plant.variances)] / 2)


def _simulated(plan: EquationsPlan, state: Array) -> Log:
    """The device's own forecast, with noise. The inputs are missing, so they keep their values."""
    steps = np.full(_SIMULATED_SAMPLES, plan.kernel.parts(state).interval)
    columns = [plan.names.index(name) for name in plan.system.definition.measured]
    readings = plan.kernel.forecast(state, steps).values[1:, columns]
    readings += np.random.default_rng(0).normal(0, _sensor_noises(plan, state), readings.shape)
    inputs = np.full((len(steps), len(plan.plant.smooth)), np.nan)
    return Log(steps.cumsum(), np.hstack([inputs, readings]))


def _check_single(plan: EquationsPlan, state: Array, log: Log) -> None:
    for name, found in plan.estimates(state).items():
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
