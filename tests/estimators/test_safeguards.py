"""The safeguards of least squares never hide the truth."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from benchmarks.awkward_designs import FAMILIES, summarise
from driftline import RLS, fuse
from driftline.embedded import Estimator
from tests.estimators.oracles import weighted_fit
from tests.reference import load

seeds = pytest.mark.parametrize("seed", range(4))


def regression(terms, keys=(), **columns):
    estimator = Estimator(
        {"kind": "regression", "target": "y", "terms": terms, **dict(keys)}, sample_period=1
    )
    estimator.update_many(**columns)
    return estimator


@pytest.mark.parametrize("forgets", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_awkward_designs(family, forgets):
    found = summarise(family, range(5000, 5040), forgets=forgets)
    print(found)
    assert 0.88 <= found.coverage <= 0.99
    assert found.error_ratio < 1.5
    assert found.missed_changes == 0
    if family == "plain":
        assert found.width_ratio < 1.05
        assert found.false_alarms == 0


@seeds
@pytest.mark.parametrize("duty", [0.004, 0.015, 0.3])
def test_errors_that_go_with_a_term_are_learned_from(duty, seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=40_000), np.ones(40_000), rng.random(40_000) < duty])
    y = X @ [3, -2, 0] + X[:, 2] * np.repeat([70, 20], 20_000) + rng.normal(size=40_000)
    rls = RLS(3, robust="spikes", on_change="report")
    rls.update_many(X, y)
    assert_allclose(rls.theta, np.linalg.lstsq(X, y)[0], atol=0.01)
    assert (rls.outliers, rls.changes) == (0, 1)


@seeds
@pytest.mark.parametrize("rate", [0.001, 0.01])
@pytest.mark.parametrize("where", ["target", "regressor"])
def test_rare_spikes_that_go_with_nothing_are_screened(where, rate, seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(30_000), rng.normal(size=30_000), rng.random(30_000) < 0.1])
    y = X @ [3, -2, 7] + 0.1 * rng.normal(size=30_000)
    spikes = np.flatnonzero(rng.random(30_000) < rate)
    spikes = spikes[spikes > 200]
    if where == "target":
        y[spikes] += 10 ** rng.uniform(0.5, 4, len(spikes))
    else:
        X[spikes, 1] = -127
    rls = RLS(3, robust="spikes", on_change="report")
    rls.update_many(X, y)
    assert_allclose(rls.theta, [3, -2, 7], atol=0.01)
    assert (rls.outliers, rls.changes) == (len(spikes), 0)


@seeds
def test_gross_errors_that_are_common_count_but_a_wild_one_does_not(seed):
    rng = np.random.default_rng(seed)
    y = 4 + 0.01 * rng.normal(size=20_000) + 9 * (rng.random(20_000) < 0.07)
    spoiled = np.where(np.arange(20_000) == 15_000, 1e6, y)
    rls = RLS(1, robust="spikes")
    rls.update_many(np.ones(20_000), spoiled)
    assert rls.theta[0] == pytest.approx(y.mean(), abs=0.01)


def test_a_pulse_that_the_plant_answers_is_no_glitch():
    rng = np.random.default_rng(0)
    u = 0.001 * rng.normal(size=20_000) + (np.arange(20_000) % 4000 == 3000)
    y = lfilter([0, 2], [1, -0.8], u + 0.001 * rng.normal(size=20_000))
    estimator = Estimator({"kind": "arx", "input": "u"}, sample_period=1)
    estimator.update_many(u=u, output=y)
    report = estimator.report()
    assert report.diagnostics.outliers == 0
    assert report.estimates["b1"].stderr < 0.003


@pytest.mark.parametrize("intervals", ["classical", "robust"])
@pytest.mark.parametrize(
    ("forgetting", "rest"),
    [(1, [0, 0, 0]), (0.995, [0, 0, 0]), (0.995, [1, 0, 0]), (0.98, [1, 2, 1])],
)
def test_a_silent_rest_does_not_shrink_the_error_of_a_slope(forgetting, rest, intervals):
    rng, rls = np.random.default_rng(0), RLS(3, forgetting, intervals=intervals)
    X = np.column_stack([np.ones(900), rest[1:] + rng.normal(size=(900, 2))])
    rls.update_many(X, X @ [4, 5, 6] + rng.normal(size=900))
    before = rls.stderr[1:]
    for _ in range(200):
        still = np.tile(rest, (50, 1))
        rls.update_many(still, still @ [4, 5, 6])
        assert (rls.stderr[1:] > 0.6 * before).all()


@seeds
@pytest.mark.parametrize("amplitude", [12, 60, 1000])
def test_the_guard_lets_go_after_a_burst(amplitude, seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=(20_000, 2)), np.ones(20_000)])
    X[700:1200, :2] *= amplitude
    y = X @ [-1.5, 3, 2] + 0.4 * X[:, 0] * (np.arange(20_000) > 12_000) + rng.normal(size=20_000)
    rls = RLS(3, 0.985)
    rls.update_many(X, y)
    assert rls.excited
    assert_allclose(rls.theta, weighted_fit(X, y, 0.985 ** np.arange(20_000)[::-1]), rtol=1e-6)


def test_the_guard_can_be_switched_off():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000) * np.repeat([1, 1e-3], 1500)
    y = 2 * x + rng.normal(size=3000)
    exact = weighted_fit(x[:, None], y, 0.98 ** np.arange(3000)[::-1])[0]
    rls = RLS(1, 0.98, windup_protection=False)
    rls.update_many(x, y)
    assert rls.excited
    assert rls.theta[0] == pytest.approx(exact)
    for protected, expected in (False, pytest.approx(exact)), (True, pytest.approx(2, abs=0.4)):
        keys = {"forgetting": 0.98, "windup_protection": protected}
        assert regression({"a": "x"}, keys, x=x, y=y).report().estimates["a"].value == expected


def test_a_real_motor_keeps_its_resistance_once_it_runs_steadily():
    data, estimator = load("rigs/dc_machine_reversal"), Estimator({"kind": "dc_motor"})
    for part in np.array_split(data, 60):
        signals = {"voltage": "voltage_V", "current": "current_A", "speed": "speed_rad_s"}
        estimator.update_many({name: part[key] for name, key in signals.items()}, time=part["t_s"])
        if part["t_s"][0] > 1:
            assert 0.55 < estimator.report().estimates["resistance"].value < 0.95


def test_a_real_battery_has_an_honest_interval_and_its_pulses_are_no_changes():
    data = load("rigs/battery_pulses")
    steps = {"x": np.diff(data["current_A"]), "y": np.diff(data["voltage_V"])}
    batch = sm.OLS(steps["y"], steps["x"]).fit(cov_type="HC3")
    estimator = regression({"resistance": "x"}, **steps)
    found = estimator.report().estimates["resistance"]
    assert found.value == pytest.approx(batch.params[0], abs=batch.bse[0])
    assert found.stderr == pytest.approx(batch.bse[0], rel=0.25)
    assert estimator.changes <= 3  # the first pulses of each size, of 15


@seeds
def test_robust_intervals_agree_with_statsmodels(seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(40_000), lfilter([1], [1, -0.8], rng.normal(size=40_000))])
    y = X @ [1, 2] + lfilter([1], [1, -0.7], rng.normal(size=40_000)) * (1 + np.abs(X[:, 1]))
    whole, first, second = (RLS(2, intervals="robust") for _ in range(3))
    whole.update_many(X, y)
    first.update_many(X[:15_000], y[:15_000])
    second.update_many(X[15_000:], y[15_000:])
    batch = sm.OLS(y, X).fit(cov_type="HAC", cov_kwds={"maxlags": 80})
    assert_allclose(whole.stderr, batch.bse, rtol=0.1)
    assert_allclose(fuse([first, second]).stderr, batch.bse, rtol=0.1)


@seeds
@pytest.mark.parametrize("noise", [0.15, 0.2, 0.3, 0.5])
@pytest.mark.parametrize("offset", [0, 0.15, 0.4])
def test_a_coarse_sensor_is_no_change_but_a_step_that_it_shows_is(offset, noise, seed):
    level = 7 + offset + noise * np.random.default_rng(seed).normal(size=30_000)
    estimator = regression({"level": "1"}, y=0.5 * np.round(level))
    assert estimator.changes == 0
    estimator.update_many(y=0.5 * np.round(level[:300] + 1))
    assert estimator.changes == 1


@seeds
@pytest.mark.parametrize("keys", [{}, {"forgetting": 0.9995}], ids=str)
def test_a_feature_that_recurs_is_learned_and_a_lasting_change_still_shows(keys, seed):
    rng = np.random.default_rng(seed)
    x, k = rng.normal(size=40_000), np.arange(40_000)
    y = 2 * x + 0.1 * rng.normal(size=40_000) + 3 * np.sin(k / 3) * (k % 800 > 770)
    estimator = regression({"a": "x", "b": "1"}, keys, x=x, y=y)
    early = estimator.changes
    assert early <= 3
    estimator.update_many(x=x[:600], y=y[:600] + x[:600])
    assert estimator.changes == early + 1


@seeds
def test_a_small_change_in_a_term_that_is_seldom_at_work_is_announced(seed):
    rng = np.random.default_rng(seed)
    on = 1.0 * (rng.random(20_000) < 0.03)
    y = 1 + np.repeat([5, 5.2], 10_000) * on + 0.1 * rng.normal(size=20_000)
    estimator = regression({"base": "1", "gain": "on"}, on=on, y=y)
    assert estimator.changes == 1
    assert 9500 < estimator.report().diagnostics.change_time < 11_000
