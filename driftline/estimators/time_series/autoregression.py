"""Choosing the order of AR and ARMA models, and AR coefficients that change."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.state_space import StateSpace
from driftline.estimators.time_series import lag_polynomials
from driftline.estimators.time_series.component_parameters import Unknowns
from driftline.estimators.time_series.components import AR, ARMA, Constant
from driftline.estimators.time_series.model import TimeSeries, TimeSeriesFit, fit_from
from driftline.estimators.tuning.likelihood import maximum_likelihood
from driftline.kernels import arrays
from driftline.kernels.arrays import Array


@dataclass(frozen=True, eq=False)
class OrderSelection:
    """The model of least AIC, with components `mean` and `arma`. `aic[order]` is each one's."""

    model: TimeSeries
    order: Any
    aic: Array


def _varying(y: ArrayLike, least: int) -> Array:
    values = arrays.vector("y", y, gaps=True)
    present = values[~np.isnan(values)]
    if len(present) < least:
        raise ValueError(f"y needs at least {least} values for that order, got {len(present)}")
    if present.min() == present.max():
        raise ValueError("y must not be constant")
    return values


def select_ar(y: ArrayLike, max_order: int = 20) -> OrderSelection:
    """Yule-Walker fits of each order, about the sample mean. Gaps bias it; see `select_arma`.

    Example:
        >>> noise = np.random.default_rng(0).normal(size=200)
        >>> select_ar(np.convolve(noise, 0.8 ** np.arange(50))[:200], 3).order
        1
    """
    values = _varying(y, arrays.count("max_order", max_order, 0) + 2)
    mean, count = float(np.nanmean(values)), np.count_nonzero(~np.isnan(values))
    partials, variances = lag_polynomials.levinson(values - mean, max_order)
    aic = count * (np.log(math.tau * variances) + 1) + 2 * np.arange(1, max_order + 2)
    order = int(aic.argmin())
    process = AR(lag_polynomials.from_partials(partials[:order]), variances[order])
    return OrderSelection(TimeSeries(mean=Constant(mean), arma=process), order, aic)


def select_arma(
    y: ArrayLike,
    max_ar: int = 3,
    max_ma: int = 3,
    *,
    progress: Callable[[float], None] | None = None,
) -> OrderSelection:
    """Exact maximum likelihood, with a mean, for each order (p, q).

    Example:
        >>> noise = np.random.default_rng(0).normal(size=200)
        >>> select_arma(noise[1:] + 0.8 * noise[:-1], 0, 1).order
        (0, 1)
    """
    shape = arrays.count("max_ar", max_ar, 0) + 1, arrays.count("max_ma", max_ma, 0) + 1
    values = _varying(y, sum(shape) + 1)
    fits: dict[tuple[int, int], TimeSeriesFit] = {}
    for p, q in itertools.product(*map(range, shape)):
        model = TimeSeries(mean=Constant(), arma=ARMA(p, q))
        starts = Unknowns(model.components).starts(values)[-1:]
        # Starting from a smaller model too means that a larger one never scores worse.
        if smaller := [fits[order] for order in ((p - 1, q), (p, q - 1)) if order in fits]:
            starts.append(_padded(max(smaller, key=lambda fit: fit.log_likelihood).model, p, q))
        fits[p, q] = fit_from(model, [values], [None], starts, progress)
    order = min(fits, key=lambda order: fits[order].aic)
    aic = np.reshape([fit.aic for fit in fits.values()], shape)
    return OrderSelection(fits[order].model, order, aic)


def _padded(model: TimeSeries, p: int, q: int) -> Array:
    mean, arma = model.components.values()
    assert isinstance(mean, Constant)
    assert isinstance(arma, ARMA)
    point = [mean.value]
    for coefficients, order in ((np.array(arma.ar), p), (-np.array(arma.ma), q)):
        free = lag_polynomials.unconstrain(np.pad(coefficients, (0, order - len(coefficients))))
        point += [0.0] * order if free is None else free.tolist()
    return np.array([*point, arma.variance])


@dataclass(frozen=True, eq=False)
class TimeVaryingAR:
    """Smoothed coefficients, a row a step, with the variances of the noise and of their steps."""

    coefficients: Array
    stderrs: Array
    variance: float
    drift_variance: float
    log_likelihood: float

    def spectrum(self, frequencies: ArrayLike) -> Array:
        """Two-sided power density by step and by frequency, which is in cycles a step."""
        orders = np.arange(1, self.coefficients.shape[1] + 1)
        delays = np.exp(
            -1j * math.tau * np.outer(orders, arrays.vector("frequencies", frequencies))
        )
        return np.asarray(self.variance / np.abs(1 - self.coefficients @ delays) ** 2)


def time_varying_ar(
    y: ArrayLike, order: int, *, drift_variance: float | None = None
) -> TimeVaryingAR:
    """An autoregression about zero whose coefficients walk at random, at a rate fitted or given.

    Example:
        >>> y = np.sin(0.2 * np.pi * np.arange(200)) + np.random.default_rng(0).normal(0, 0.01, 200)
        >>> int(time_varying_ar(y, 2).spectrum([0.05, 0.1, 0.2])[-1].argmax())
        1
    """
    values = _varying(y, 2 * arrays.count("order", order) + 2)
    given = None if drift_variance is None else arrays.number("drift_variance", drift_variance)
    if given is not None and given < 0:
        raise ValueError(f"drift_variance must not be negative, got {given}")
    rows = lag_polynomials.lags(values, order)
    targets, rows = np.where(np.isnan(rows).any(axis=1), np.nan, values), np.nan_to_num(rows)

    def build(p: Array) -> KalmanFilter:
        drift = p[1] if given is None else given
        return KalmanFilter(StateSpace(np.eye(order), np.ones(order), drift, p[0]))

    start = [float(np.nanvar(values)), 1e-4][: 1 + (given is None)]
    fit = maximum_likelihood(build, start, targets, observation=rows)
    kf = build(fit.parameters)
    run, drift = kf.smooth(targets, observation=rows), float(kf.model.process_noise[0, 0])
    return TimeVaryingAR(
        run.means, run.stderrs, float(fit.parameters[0]), drift, fit.log_likelihood
    )
