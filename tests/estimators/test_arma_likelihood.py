"""The quick likelihood of an ARMA must be the Kalman filter's."""

import numpy as np
import pytest
from scipy.signal import lfilter

from driftline.estimators.time_series import arma_likelihood
from driftline.estimators.time_series.component_parameters import Unknowns
from driftline.estimators.time_series.lag_polynomials import from_partials
from driftline.timeseries import ARMA, Constant, Irregular, Level, TimeSeries

close = np.testing.assert_allclose
Y = 3 + lfilter([1, 0.4], [1, -0.7], np.random.default_rng(0).normal(size=1000))


def shortcut(ys, **components):
    return arma_likelihood.shortcut(components, Unknowns(components), ys)


def totals(ys, ar, ma, variance):
    return arma_likelihood.Likelihood(ys).totals(0, tuple(ar), tuple(ma), variance)


def assert_equals_the_filter(ar, ma, ys):
    model, expected = TimeSeries(x=ARMA(ar, ma, 1.7)), np.zeros(3)
    for y in ys:
        run = model.kalman_filter().filter(y)
        expected += run.log_likelihood, len(y), (run.standardised_innovations**2).sum()
    close(totals(ys, ar, ma, 1.7), expected, rtol=1e-10)


@pytest.mark.parametrize("p", [0, 1, 2, 5, 12])
@pytest.mark.parametrize("q", [0, 1, 2, 11])
def test_each_order_equals_the_filter(p, q):
    rng = np.random.default_rng([p, q])
    ar, ma = (from_partials(rng.uniform(-1, 1, n) * 0.9 ** np.arange(1, n + 1)) for n in (p, q))
    assert_equals_the_filter(ar, -ma, [Y, Y[:60], Y[: max(p, q) + 1]])


@pytest.mark.parametrize(
    ("ar", "ma"),
    [
        ([0.0, 0.0], [0.0, 0.0]),
        ([0.5], [-0.5]),
        ([0.9999], [0.3]),
        ([0.3], [-1.0]),
        ([], [0.0, 0.0, 0.0, 0.95]),
    ],
)
def test_cancelling_roots_and_long_memories_equal_the_filter(ar, ma):
    assert_equals_the_filter(ar, ma, [Y])


@pytest.mark.parametrize(
    ("ar", "ma", "variance"),
    [([1 - 1e-9], [], 1), ([1.0], [], 1), ([], [-2, 1], 1), ([], [5], 1), ([0.5], [], 0)],
)
def test_what_would_lose_digits_is_left_to_the_filter(ar, ma, variance):
    assert totals([Y], ar, ma, variance) is None


def test_gaps_short_series_and_other_components_are_left_to_the_filter():
    assert shortcut([Y, np.r_[Y, np.nan]], x=ARMA(1, 1)) is None
    assert shortcut([Y, Y[:2]], x=ARMA(2, 1)) is None
    assert shortcut([Y], x=ARMA(1, 1), noise=Irregular()) is None
    assert shortcut([Y], x=Level()) is None
    assert shortcut([Y], mean=Constant()) is None


@pytest.mark.parametrize(
    "components",
    [
        {"mean": Constant(), "x": ARMA(1, 1)},
        {"x": ARMA([0.7], 1, 1.0), "known": Constant(1), "rest": Constant()},
    ],
)
def test_a_fit_is_the_same_through_the_filter(components, monkeypatch):
    ys, model = [Y[:200], Y[200:300]], TimeSeries(**components)
    assert shortcut(ys, **components)(Unknowns(components).starts(Y)[0])
    quick = model.fit(ys, separate=True)
    monkeypatch.setattr(arma_likelihood, "shortcut", lambda *_: None)
    general = model.fit(ys, separate=True)
    close(quick.log_likelihood, general.log_likelihood, atol=1e-7, rtol=0)
    for name, errors in general.stderrs.items():
        for key, error in errors.items():
            close(quick.stderrs[name][key], error, rtol=1e-5)
            found, expected = (getattr(f.model.components[name], key) for f in (quick, general))
            close(found, expected, atol=1e-6)
