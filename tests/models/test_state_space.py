import numpy as np
import pytest
from numpy.testing import assert_allclose

from driftline import KalmanFilter, StateSpace
from driftline.models.base import Log
from driftline.models.registry import read_settings
from tests.models.running import feed, values
from tests.reference import load

MATRICES = {
    "transition": [[1, 1], [0, 0.9]],
    "observation": [1, 0],
    "process_noise": [0.1, 0.01],
    "observation_noise": 2,
    "control": [0, 1],
}
CART = {
    "kind": "state_space",
    "states": ["position", "speed"],
    "observations": ["y"],
    "inputs": ["u"],
} | MATRICES


def data(samples=200):
    y, u = np.random.default_rng(0).normal(size=(2, samples))
    y[[20, 21, 195]] = np.nan
    return y, u


def assert_estimates(model, names, means, covariance):
    found = [model.report().estimates[name] for name in names]
    assert_allclose([estimate.value for estimate in found], means)
    assert_allclose([estimate.stderr**2 for estimate in found], covariance.diagonal())


def test_filtered_lagged_and_forecast_values_are_the_librarys():
    (y, u), kf = data(), KalmanFilter(StateSpace(**MATRICES))
    model = feed(CART | {"lag": 7, "forecast": 5}, np.arange(200), y=y, u=u)
    run, ahead = kf.smooth(y, u), kf.forecast(5, np.full(5, u[-1]))
    assert_estimates(model, ["position", "speed"], kf.mean, kf.covariance)
    lagged = ["position_smoothed", "speed_smoothed"]
    assert_estimates(model, lagged, run.means[-8], run.covariances[-8])
    assert_estimates(model, ["y_forecast"], ahead.means[-1], ahead.covariances[-1])
    assert model.report().status == "tracking"


def test_step_seconds_turns_lost_samples_into_missing_ones():
    (y, _), u = data(), np.ones(200)
    table, kept = CART | {"step_seconds": 0.5, "lag": 7}, ~np.isnan(y)
    times = np.flatnonzero(kept) * 0.5
    whole = feed(table, np.arange(200) * 0.5, y=y, u=u)
    assert values(feed(table, times, y=y[kept], u=u[kept])) == values(whole)
    track = read_settings(table).smooth(Log(times, np.column_stack([y, u])[kept]))["speed"]
    run = KalmanFilter(StateSpace(**MATRICES)).smooth(y, u)
    assert_allclose(track, [run.means[kept, 1], run.stderrs[kept, 1]])


def test_a_continuous_model_takes_each_interval_from_the_timestamps():
    (y, u), times = data(), np.random.default_rng(1).exponential(0.3, 200).cumsum()
    changes = {"transition": [[0, 1], [-1, -0.2]], "continuous": True}
    kf = KalmanFilter(StateSpace(**MATRICES | changes))
    kf.filter(y, u, dt=np.diff(times, prepend=times[0]))
    assert_estimates(feed(CART | changes, times, y=y, u=u), CART["states"], kf.mean, kf.covariance)


def test_expressions_in_the_observation_track_drifting_parameters():
    x, noise = np.random.default_rng(2).normal(size=(2, 3000))
    table = CART | {
        "transition": np.eye(2),
        "observation": ["u", -1],
        "inputs": [],
        "control": None,
    }
    table |= {"process_noise": [1e-5, 0], "observation_noise": 0.01}
    model = feed(table, np.arange(3000), u=x, y=np.linspace(1, 2, 3000) * x - 5 + 0.1 * noise)
    assert list(values(model).values()) == pytest.approx([2, 5], abs=0.05)


@pytest.mark.parametrize(
    "keys", [{"transition": [[9, 1], [0, 9]], "continuous": True}, {"step_seconds": 1}], ids=str
)
def test_the_filter_starts_again_after_a_gap_that_it_cannot_cross(keys):
    y, times = np.arange(12.0), np.r_[:6, 10**6 : 10**6 + 6]
    model, fresh = (feed(CART | keys, times[k:], y=y[k:], u=y[k:]) for k in (0, 6))
    assert values(model) == pytest.approx(values(fresh))


def test_a_jump_that_the_gate_accepts_is_a_change():
    y = np.random.default_rng(3).normal(size=200) + np.repeat([0, 80], 100)
    model = feed(CART | {"gate": 5}, np.arange(200), y=y, u=0 * y)
    assert (model.changes, model.report().diagnostics.change_time) == (1, 100)


def test_state_survives_a_change_of_noise_levels():
    (y, u), table = data(), CART | {"continuous": True}
    saved = feed(table, np.arange(200), y=y, u=u).to_bytes()
    spreads = []
    for noise in (0.1, 10):
        model = read_settings(table | {"process_noise": noise}).build()
        model.restore(saved)
        model.update(200, [np.nan, 0])
        spreads.append(model.report().estimates["speed"].stderr)
    added = StateSpace(**MATRICES | {"process_noise": 9.9}, continuous=True).discretise(1)
    assert spreads[1] ** 2 - spreads[0] ** 2 == pytest.approx(added.process_noise[1, 1])


def test_tuning_finds_the_niles_variances():
    table = {"kind": "state_space", "states": ["level"], "observations": ["volume"]}
    settings = read_settings(table | dict.fromkeys(list(MATRICES)[:4], 1))
    log = Log(np.arange(100.0), load("series/nile")["volume"][:, None])
    tuned = settings.tune([log], lambda score: None).keys
    assert tuned == pytest.approx({"process_noise": 1469.1, "observation_noise": 15099}, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"transition": [[1, 1], [0]]}, "real numbers"),
        ({"transition": np.eye(3)}, r"transition must have shape \(2, 2\)"),
        ({"observation": [1, 0, 0]}, "each with 2 entries"),
        ({"inputs": []}, "inputs and control go together"),
        ({"states": ["a", "a"]}, "must not repeat"),
        ({"states": ["a", "a_smoothed"], "lag": 1}, "two estimates"),
        ({"covariance": "wide"}, "covariance must be one of"),
        ({"forgetting": 0.9}, "Extra inputs"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        read_settings(CART | keys)
