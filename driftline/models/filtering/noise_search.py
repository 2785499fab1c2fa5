"""Tunes a state-space model's noise levels by maximum likelihood."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.state_space import StateSpace
from driftline.estimators.tuning.likelihood import maximum_likelihood
from driftline.kernels.arrays import Array
from driftline.models.base import Log, Tuning
from driftline.models.filtering.plan import FilterPlan

_NOISES = ("process_noise", "observation_noise")


def tune_noise_levels(
    plan: FilterPlan, logs: Sequence[Log], progress: Callable[[float], None]
) -> Tuning:
    """Fits each variance that is not zero, and keeps the correlations."""
    system, model = plan.system, plan.system.model
    start = np.concatenate([getattr(model, name).diagonal() for name in _NOISES])
    free, split = np.flatnonzero(start), len(model.process_noise)
    if not free.size:
        raise ValueError("every noise is zero; give those to be tuned any positive value")
    series = [part for log in logs for part in plan.series(log)]
    if not series:
        raise ValueError("there are no samples to tune on")

    def scaled(variances: Array) -> StateSpace:
        factors = np.ones(len(start))
        factors[free] = np.sqrt(variances / start[free])
        w, v = factors[:split], factors[split:]
        cross = model.cross_covariance
        return model.replace(
            process_noise=model.process_noise * np.outer(w, w),
            observation_noise=model.observation_noise * np.outer(v, v),
            cross_covariance=None if cross is None else cross * np.outer(w, v),
        )

    matrices: dict[str, Any] = {
        name: [part.matrices[name] for part in series] for name in series[0].matrices
    }
    fit = maximum_likelihood(
        lambda variances: KalmanFilter(scaled(variances), system.mean, system.covariance),
        start[free],
        [part.Y for part in series],
        [part.U for part in series] if model.inputs else None,
        dt=[part.dt for part in series] if model.continuous else None,
        separate=True,
        progress=progress,
        **matrices,
    )
    best = scaled(fit.parameters)
    keys: dict[str, Any] = {name: _shortest(getattr(best, name)) for name in _NOISES}
    if best.cross_covariance is not None:
        keys["cross_covariance"] = best.cross_covariance.tolist()
    notes = [f"log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}"]
    for index, value, stderr in zip(free, fit.parameters, fit.stderr, strict=True):
        name = f"{_NOISES[0]}[{index}]" if index < split else f"{_NOISES[1]}[{index - split}]"
        notes.append(
            f"{name} = {value:.6g}" + (f" ± {stderr:.2g}" if math.isfinite(stderr) else "")
        )
    if not fit.converged:
        notes.append("the search did not converge; try again from these values")
    return Tuning(keys, notes)


def _shortest(covariance: Array) -> Any:
    if np.count_nonzero(covariance) > np.count_nonzero(covariance.diagonal()):
        return covariance.tolist()
    return (
        [float(f"{v:.6g}") for v in covariance.diagonal()]
        if len(covariance) > 1
        else float(f"{covariance.item():.6g}")
    )
