"""What the `equations` kind learns, on plants with ordinary imperfections."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.equation_plants import PLANTS, levels, simulate
from driftline.embedded import Estimator

LAG = {
    "kind": "equations",
    "equations": ["lag * d(y) + y = gain * u"],
    "measured": ["y"],
    "parameters": {"lag": 100, "gain": 0.5},
}
TRUTH = {"lag": 20, "gain": 3}
seeds = pytest.mark.parametrize("seed", range(3))


def respond(u, lag=20, gain=3):
    """One sample a second, with the input held."""
    pole = np.exp(-1 / lag)
    return lfilter([0, 1 - pole], [1, -pole], gain * u)


def lagging(seed, count=3000, noise=0.05):
    rng = np.random.default_rng(seed)
    u = levels(rng, count, -1, 1, 40)
    return rng, u, respond(u) + noise * rng.normal(size=count)


def learn(model=LAG, time=None, **signals):
    estimator = Estimator(model, sample_period=1)
    estimator.update_many(signals, time=time)
    return estimator


def assert_finds(estimator, truth=TRUTH, widest=0.02, changes=0):
    """Within four standard errors, which are themselves small."""
    report = estimator.report()
    for name, value in truth.items():
        found = report.estimates[name]
        assert found.value == pytest.approx(value, abs=4 * found.stderr), name
        assert found.stderr < widest * abs(value), name
    assert (report.status, estimator.changes) == ("tracking", changes)


@pytest.mark.parametrize("name", PLANTS)
def test_six_plants_from_guesses_up_to_ten_times_off(name):
    for run in simulate(name, range(900, 903), 500):
        assert_finds(learn(run.model, run.times, **run.signals), run.truth, widest=0.1)


@seeds
@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_units_do_not_matter(size, seed):
    _, u, y = lagging(seed)
    model = LAG | {"parameters": {"lag": 100 / size, "gain": 0.5 * size}}
    found = learn(model, np.arange(3000) / size, u=u, y=y * size)
    assert_finds(found, {"lag": 20 / size, "gain": 3 * size})


def test_data_without_noise_is_fitted_exactly():
    _, u, y = lagging(0, noise=0)
    estimator = learn(u=u, y=y)
    found = {name: estimator.report().estimates[name].value for name in TRUTH}
    assert (found, estimator.changes) == (pytest.approx(TRUTH, rel=1e-6), 0)


@seeds
def test_uneven_times_missing_readings_and_long_gaps(seed):
    rng, u, y = lagging(seed, 6000)
    kept = (rng.random(6000) < 0.5) | (np.diff(u, prepend=9) != 0)
    kept[700:1200] = kept[4000:4600] = False
    y[rng.random(6000) < 0.3] = np.nan
    assert_finds(learn(time=np.flatnonzero(kept), u=u[kept], y=y[kept]))


@seeds
def test_two_sensors_at_different_rates(seed):
    rng, u, y = lagging(seed)
    fast = respond(u, 5, 2) + 0.2 * rng.normal(size=3000)
    y[np.arange(3000) % 25 > 0] = np.nan
    model = LAG | {
        "equations": [*LAG["equations"], "quick * d(z) + z = share * gain * u"],
        "measured": ["y", "z"],
        "parameters": LAG["parameters"] | {"quick": 1, "share": 3},
    }
    assert_finds(learn(model, u=u, y=y, z=fast), TRUTH | {"quick": 5, "share": 2 / 3}, 0.03)


@seeds
@pytest.mark.parametrize("delay", [2.5, 31])
def test_a_dead_time_under_a_noisy_input(delay, seed):
    rng, u, _ = lagging(seed)
    u += 0.02 * rng.normal(size=3000)
    late = np.repeat(u, 2)[np.maximum(np.arange(6000) - round(2 * delay), 0)]
    y = respond(late, 40)[::2] + 0.05 * rng.normal(size=3000)
    model = LAG | {
        "equations": ["lag * d(y) + y = gain * delay(u, dead)"],
        "parameters": LAG["parameters"] | {"dead": 10},
    }
    assert_finds(learn(model, u=u, y=y), TRUTH | {"dead": delay}, 0.03)


@seeds
def test_a_closed_loop_with_a_disturbance(seed):
    rng, (u, y), state = np.random.default_rng(seed), np.zeros((2, 6000)), 0.0
    for k in range(6000):
        y[k] = state + 0.05 * rng.normal()
        u[k] = 1 if y[k] < 1.3 else 0 if y[k] > 1.7 else u[k - 1]
        state += (1 - np.exp(-1 / 20)) * (3 * u[k] - state) + 0.03 * rng.normal()
    assert_finds(learn(u=u, y=y), widest=0.03)


@seeds
@pytest.mark.parametrize("flaw", ["steps", "clips", "spikes"])
def test_a_sensor_with_a_flaw(flaw, seed):
    rng, u, y = lagging(seed, noise=0.02)
    spikes = (
        (rng.random(3000) < 0.01) * rng.choice([-1, 1], 3000) * 10 ** rng.uniform(-0.5, 3, 3000)
    )
    flawed = {"steps": np.round(2 * y) / 2, "clips": y.clip(-1.5, 1), "spikes": y + spikes}
    assert_finds(learn(u=u, y=flawed[flaw]), widest=0.03)


@seeds
@pytest.mark.parametrize("rest", [500, 20_000, 150_000])
def test_a_long_rest_before_and_after(rest, seed):
    rng, u, _ = lagging(seed, 1500)
    u = np.concatenate([np.zeros(rest), u, np.zeros(30_000)])
    y = respond(u) + 0.05 * rng.normal(size=len(u))
    estimator = learn(u=u[:rest], y=y[:rest])
    assert estimator.report().estimates["gain"].value is None
    estimator.update_many(u=u[rest:], y=y[rest:])
    assert_finds(estimator)


@seeds
def test_a_plant_sampled_far_faster_than_it_moves(seed):
    rng = np.random.default_rng(seed)
    u = levels(rng, 60_000, -1, 1, 5000)
    model = LAG | {"parameters": {"lag": 500, "gain": 20}}
    found = learn(model, u=u, y=respond(u, 4000) + 0.05 * rng.normal(size=60_000))
    assert_finds(found, {"lag": 4000, "gain": 3})


@seeds
@pytest.mark.parametrize("when", [500, 4000])
@pytest.mark.parametrize("factor", [0.3, 1.1])
def test_a_jump_is_an_event_and_is_followed(factor, when, seed):
    rng, u, _ = lagging(seed, when + 1500)
    y = respond(u * np.where(np.arange(len(u)) < when, 1, factor)) + 0.05 * rng.normal(size=len(u))
    estimator = learn(u=u, y=y)
    assert_finds(estimator, {"lag": 20, "gain": 3 * factor}, 0.03, changes=1)
    assert estimator.report().diagnostics.change_time == pytest.approx(when, abs=150)


@seeds
def test_a_jump_of_the_state_is_no_change_of_the_plant(seed):
    _, u, y = lagging(seed, 6000)
    for when in (600, 2500, 4000):
        y[when:] += 4 * np.exp(-np.arange(6000 - when) / 20)
    assert_finds(learn(u=u, y=y))


@seeds
def test_a_parameter_that_drifts_is_followed_within_its_interval(seed):
    rng, u, _ = lagging(seed, 8000)
    gain = 3 + np.sin(np.arange(8000) / 1200)
    y, covered = respond(u, gain=gain) + 0.05 * rng.normal(size=8000), []
    model = LAG | {"parameters": {"lag": 100, "gain": {"guess": 0.5, "drifts": True}}}
    estimator = learn(model, u=u[:300], y=y[:300])
    for stop in range(400, 8001, 100):
        estimator.update_many(u=u[stop - 100 : stop], y=y[stop - 100 : stop])
        found = estimator.report().estimates["gain"]
        covered.append(found.low < gain[stop - 1] < found.high)
        assert found.stderr < 0.15
    assert np.mean(covered) > 0.85
    assert estimator.changes == 0


@seeds
@pytest.mark.parametrize("form", ["a * b", "a + b"])
def test_what_cannot_be_told_apart_is_unknown_but_its_combination_is_known(form, seed):
    _, u, y = lagging(seed, 20_000)
    model = LAG | {
        "equations": [*LAG["equations"], f"gain = {form}"],
        "parameters": {"lag": 100, "a": 0.4, "b": 5},
    }
    found = learn(model, u=u, y=y).report().estimates
    assert found["a"].value is found["b"].value is None
    assert found["gain"].value == pytest.approx(3, abs=4 * found["gain"].stderr)
    assert found["gain"].stderr < 0.01


def test_bounds_hold():
    _, u, y = lagging(0)
    model = LAG | {"parameters": {"lag": 100, "gain": {"guess": 1, "min": 0.5, "max": 2.5}}}
    assert learn(model, u=u, y=y).report().estimates["gain"].high == 2.5


def test_an_integration_that_blows_up_costs_only_the_state():
    rng = np.random.default_rng(0)
    model = LAG | {"equations": ["d(y) = gain * u - y / lag + exp(u - 30) * y**2"]}
    u = levels(rng, 3000, -1, 1, 40)
    y = respond(u) + 0.05 * rng.normal(size=3000)
    u[2000:2010] = 90
    estimator = learn(model | {"parameters": {"lag": 100, "gain": 0.5}}, u=u, y=y)
    assert_finds(estimator, {"lag": 20, "gain": 3 / 20})


@seeds
def test_time_until_is_the_crossing_of_the_forecast(seed):
    rng, u, _ = lagging(seed, 1000)
    u[-150:-5], u[-5:] = -1, 1
    truth = respond(u)
    model = LAG | {"time_until": {"high": "y >= 2", "low": "y < 2", "never": "y > 5"}}
    found = learn(model, u=u, y=truth + 0.05 * rng.normal(size=1000)).report().estimates
    assert found["high"].value == pytest.approx(20 * np.log(3 - truth[-1]), rel=0.03)
    assert found["high"].low < found["high"].value < found["high"].high
    assert (found["low"].value, found["never"].value) == (0, None)


def test_an_unstable_filters_derivatives_do_not_pass_for_information():
    (run,) = simulate("reactor", [2083], 600)  # its guesses make the reactor run away
    estimator = Estimator(run.model)
    estimator.update_many(run.signals, time=run.times)
    for name, true in run.truth.items():
        found = estimator.report().estimates[name]
        assert abs(found.value - true) < 4 * found.stderr
