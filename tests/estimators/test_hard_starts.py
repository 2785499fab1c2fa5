"""Filters and smoothers on starts that lose digits, against arithmetic of 120 digits."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from driftline import KalmanFilter, StateSpace
from driftline.estimators.kalman.core import FORMS
from driftline.timeseries import Irregular, Seasonal, TimeSeries, Trend


def exact_smooth(model, y, rows, variance):
    """The means and standard errors, by the textbook filter and Fraser's backward pass."""
    precise = np.vectorize(mpmath.mpf, otypes=[object])
    with mpmath.workdps(120):
        f, g = precise(model.transition), precise(model.noise_input)
        q, r = g @ precise(model.process_noise) @ g.T, model.observation_noise.item()
        x, p = precise(np.zeros(model.states)), precise(variance * np.eye(model.states))
        kept, found = [], []
        for value, h in zip(y, precise(rows), strict=True):
            x, p = f @ x, f @ p @ f.T + q
            s, error = h @ p @ h + r, float(value) - h @ x
            gain = p @ h / s
            x, p = x + gain * error, p - np.outer(gain, gain) * s
            kept.append((x, p, h, s, error, f - np.outer(gain, h @ f)))
        adjoint, information = 0 * x, 0 * p
        for x, p, h, s, error, closed in reversed(kept):
            variances = p.diagonal() - (p @ information * p).sum(axis=1)
            found.append([x + p @ adjoint, variances])
            adjoint = h @ f * (error / s) + adjoint @ closed
            information = np.outer(h @ f, h @ f) / s + closed.T @ information @ closed
    means, variances = np.array(found[::-1], dtype=float).swapaxes(0, 1)
    return means, np.sqrt(variances)


def slow_season(steps=120):
    parts = TimeSeries(
        trend=Trend(1e-3, 1e-7), season=Seasonal(150, 1e-6, harmonics=3), noise=Irregular(0.04)
    )
    model, k = parts.kalman_filter().model, np.arange(steps)
    y = 7 + np.sin(k / 24) + np.random.default_rng(1).normal(0, 0.2, steps)
    return model, y, np.tile(model.observation, (steps, 1))


def clock_regressor(offset=3e7, steps=150):
    rng, k = np.random.default_rng(2), np.arange(steps)
    rows = np.c_[np.ones(steps), offset + 2 * k, rng.normal(size=steps)]
    y = 4 - 0.06 * k + 2 * rows[:, 2] + rng.normal(0, 0.3, steps)
    return StateSpace(np.eye(3), [1, 0, 0], [1e-5, 1e-22, 1e-4], 0.09), y, rows


@pytest.mark.parametrize("problem", [slow_season, clock_regressor])
@pytest.mark.parametrize("variance", [None, 1e12])
def test_smoothing_is_exact(problem, variance):
    model, y, rows = problem()
    means, stderrs = exact_smooth(model, y, rows, variance or 1e45)
    for method in "rts", "fraser":
        run = KalmanFilter(model, 0, variance).smooth(y, observation=rows, method=method)
        assert np.abs((run.means - means) / stderrs).max() < 1e-5
        assert_allclose(run.stderrs, stderrs, rtol=1e-5)


@pytest.mark.parametrize("offset", [1e3, 4e6, 1.7e9])
@pytest.mark.parametrize("variance", [None, 1e4])
def test_every_form_takes_a_clock_as_a_regressor(offset, variance):
    model, y, rows = clock_regressor(offset)
    means, stderrs = exact_smooth(model, y, rows, variance or 1e45)
    for form in FORMS:
        kf = KalmanFilter(model, 0, variance, form=form)
        run = kf.filter(y, observation=rows)
        assert not np.isnan(run.means).any()
        assert not np.isnan(run.covariances).any()
        assert np.abs((kf.mean - means[-1]) / stderrs[-1]).max() < 1e-4, form
        assert_allclose(kf.stderr, stderrs[-1], rtol=1e-4, err_msg=form)


@pytest.mark.parametrize("options", [{"gate": 4, "patience": 2}, {"adaptation": 0.01}])
def test_smoothing_keeps_the_filters_decisions(options):
    y = np.random.default_rng(3).normal(size=90) + 40 * (np.arange(90) >= 50)
    y[20] = 300
    model = StateSpace([[1, 1], [0, 1]], [1, 0], [1e-2, 1e-4], 1)
    whole, rest = KalmanFilter(model, **options), KalmanFilter(model, **options)
    run = whole.smooth(y)
    rest.filter(y[:15])  # From here the start is narrow, so the ordinary backward pass runs.
    expected = rest.smooth(y[15:])
    assert whole.changes == ("gate" in options)
    assert_allclose(run.means[15:], expected.means, rtol=1e-7, atol=1e-8)
    assert_allclose(run.covariances[15:], expected.covariances, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_an_exact_sensor_that_repeats_another_adds_nothing(seed):
    rng = np.random.default_rng(seed)
    transition, row, y = 0.5 * rng.normal(size=(3, 3)), rng.normal(size=3), rng.normal(size=12)
    one = KalmanFilter(StateSpace(transition, row, 1, 0)).smooth(y)
    two = KalmanFilter(StateSpace(transition, [row, 0.7 * row], 1, 0)).smooth(np.c_[y, 0.7 * y])
    assert_allclose(two.means, one.means, rtol=1e-6, atol=1e-6)
    assert_allclose(two.stderrs, one.stderrs, rtol=1e-6, atol=1e-6)
