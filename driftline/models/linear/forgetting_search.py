"""Chooses how fast a linear kind forgets, by how well each memory predicts a log."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from driftline.kernels.arrays import Array
from driftline.models.base import Log, Tuning
from driftline.models.compiled import CompiledModel
from driftline.models.linear.plan import LinearPlan
from driftline.models.linear.settings import LinearSettings

_MOST_SCORED = 3000
_FEWEST_SCORED = 40
_BLOCKS = 20  # neighbouring losses are correlated, so standard errors come from block means
_MEMORY_RATIO = 1.7
_CAUCHY_WIDTH = 2.385  # in standard deviations: 95 % efficient on normal errors
_MEDIAN_TO_SIGMA = 1.4826
_LEAST_GAIN = 0.002  # of mean loss: about 1 % of the errors' size


def choose_forgetting(
    settings: LinearSettings, logs: Sequence[Log], progress: Callable[[float], None]
) -> Tuning:
    if settings.window:
        raise ValueError("window takes the place of forgetting; remove it to tune forgetting")
    never: dict[str, Any] = {"forgetting": 1.0}
    if settings.half_life:
        never["half_life"] = None
    plan = _plan(settings, never)
    longest = max(logs, key=lambda log: len(log.times), default=None)
    if longest is None:
        raise ValueError("logs is empty")
    delay, share = _correlation(plan, longest)
    parameters = len(plan.form.parameters)
    shortest = max(3 * parameters / share, delay, 5)
    points = _points(logs, first=math.ceil(shortest) + delay)

    def run(plan: LinearPlan) -> Array:
        pairs = [_predict(plan, log, at, delay) for log, at in zip(logs, points, strict=True)]
        return np.concatenate(pairs)

    measured, predicted = run(plan).T
    scored = np.isfinite(measured - predicted)
    if scored.sum() < _FEWEST_SCORED:
        raise ValueError(
            f"only {scored.sum()} samples can be predicted after the model has warmed up, "
            f"and tuning needs {_FEWEST_SCORED}; give a longer log"
        )
    trials = [(math.inf, never)]
    errors = [(measured - predicted)[scored]]
    progress(_size(errors[0]))
    interval = _interval(logs) if settings.half_life else None
    memory = len(longest.times) / 2
    while memory >= shortest:
        keys = _keys(memory, interval)
        if keys.get("forgetting", 1) < (settings.min_forgetting or 0):
            break
        trials.append((memory, keys))
        error = (measured - run(_plan(settings, keys))[:, 1])[scored]
        errors.append(np.where(np.isfinite(error), error, np.abs(errors[0]).max()))
        progress(_size(errors[-1]))
        memory /= _MEMORY_RATIO

    rounding = max(1e-9 * _size(measured[scored]), 1e-100)
    chosen = _choose(errors, rounding)
    memory, keys = trials[chosen]
    notes = [f"Typical prediction error without forgetting: {_size(errors[0]):.4g}."]
    if chosen:
        notes.append(f"With a memory of about {memory:.0f} samples: {_size(errors[chosen]):.4g}.")
    else:
        notes.append("No shorter memory predicts this log clearly better.")
    if chosen and chosen == len(trials) - 1:
        notes.append("That is the shortest memory tried: the model may lack a term.")
    if delay:
        notes.append(f"The errors are coloured, so predictions use parameters {delay} samples old.")
    if len(plan.form.rows) > 1:
        notes.append("Only the first target was scored.")
    return Tuning(keys, notes)


def _plan(settings: LinearSettings, keys: dict[str, Any]) -> LinearPlan:
    return LinearPlan(settings.model_copy(update=keys))


def _keys(memory: float, interval: float | None) -> dict[str, Any]:
    if interval is None:
        return {"forgetting": round(1 - float(f"{1 / memory:.2g}"), 14)}
    return {"half_life": float(f"{memory * interval * math.log(2):.3g}")}


def _interval(logs: Sequence[Log]) -> float:
    """Seconds a sample, less pauses. Samples may share a time, so a median would not do."""
    steps = np.concatenate([np.diff(log.times) for log in logs])
    if not steps.any():
        raise ValueError("half_life cannot be tuned on samples that all have the same time")
    return float(np.minimum(steps, 10 * np.median(steps[steps > 0])).mean())


def _points(logs: Sequence[Log], first: int) -> list[list[int]]:
    """The samples to score. They are scattered, as a stride could keep step with the signal."""
    counts = [max(len(log.times) - first, 0) for log in logs]
    kept = min(_MOST_SCORED / max(sum(counts), 1), 1)
    random = np.random.default_rng(0)
    return [(first + np.flatnonzero(random.random(n) < kept)).tolist() for n in counts]


def _predict(plan: LinearPlan, log: Log, points: Sequence[int], delay: int) -> Array:
    """(measured, predicted) at each point, by the parameters of `delay` samples earlier."""
    kernel = plan.kernel
    learners = slice(kernel.learner_offset(0), kernel.learner_offset(plan.regimes["count"] or 1))
    model, probe = CompiledModel(plan), CompiledModel(plan)
    rows = {point: row for row, point in enumerate(points)}
    pairs = np.full((len(points), 2), np.nan)
    saved: dict[int, Array] = {}
    done = 0
    for stop in sorted({*points, *(point - delay for point in points)}):
        if stop == done + 1:
            model.update(log.times[done], log.values[done].tolist())
        elif stop > done:
            model.update_many(log.times[done:stop], log.values[done:stop])
        done = stop
        if stop + delay in rows:
            saved[stop + delay] = model.state[learners].copy()
        if stop in rows:
            probe.state[:] = model.state  # today's lags and filters, with the old parameters
            probe.state[learners] = saved.pop(stop)
            before = kernel.watch(probe.state)
            probe.update(log.times[stop], log.values[stop].tolist())
            after = kernel.watch(probe.state)
            pair = after.measured, after.predicted
            if pair != (before.measured, before.predicted):  # else it made no row
                pairs[rows[stop]] = pair
    return pairs


def _correlation(plan: LinearPlan, log: Log) -> tuple[int, float]:
    """After how many samples an error is news again, and the share that a filter leaves new."""
    if not plan.coloured:
        return 0, 1.0
    model = CompiledModel(plan)
    model.update_many(*log)
    share = float(plan.kernel.header(model.state).share) or 1.0
    count = len(log.times)
    pairs = _predict(plan, log, range(max(count // 10, count - 30_000), count), 0)
    errors = pairs[:, 0] - pairs[:, 1]
    errors = errors[np.isfinite(errors)]
    lag = 0
    if len(errors) >= _FEWEST_SCORED:
        signs = np.sign(errors - np.median(errors))  # which spikes cannot sway
        covariance = np.fft.irfft(np.abs(np.fft.rfft(signs, 2 * len(signs))) ** 2)
        lag = int(np.argmax(covariance <= 0.1 * covariance[0]))
    # Drift also correlates the errors, for as long as the log lasts: hence the cap.
    return math.ceil(max(2 / share, min(2 * lag, count / 50))), share


def _size(errors: Array) -> float:
    return _MEDIAN_TO_SIGMA * float(np.median(np.abs(errors)))


def _choose(errors: Sequence[Array], rounding: float) -> int:
    """The first trial that is as good as the best; trial 0 unless the best is clearly better."""
    width = _CAUCHY_WIDTH * max(min(map(_size, errors)), rounding)
    losses = 2 * np.log(np.hypot(1, np.array(errors) / width))
    best = int(losses.mean(axis=1).argmin())
    excess = losses - losses[best]
    blocks = np.array([part.mean(axis=1) for part in np.array_split(excess, _BLOCKS, axis=1)])
    mean = blocks.mean(axis=0)
    # From successive differences, so that a gain that starts at a change is not taken for noise.
    stderr = np.sqrt((np.diff(blocks, axis=0) ** 2).mean(axis=0) / (2 * _BLOCKS))
    if mean[0] <= max(3 * stderr[0], _LEAST_GAIN):
        return 0
    return int(np.argmax(mean <= stderr))
