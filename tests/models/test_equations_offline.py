"""Smoothing and simulating with a plant that was fitted to a whole log."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.equation_plants import simulate
from driftline.estimators.kalman import KalmanFilter, StateSpace
from driftline.models.base import Log
from driftline.models.registry import read_settings


def log_of(run, settings):
    return Log(run.times, np.column_stack([run.signals[name] for name in settings.signals]))


@pytest.mark.parametrize(
    ("plant", "hidden", "column"),
    [("pendulum", "d(angle)", 1), ("house", "wall", 1), ("reactor", "reactant", 0)],
)
def test_smoothed_hidden_states_are_as_near_the_truth_as_they_say(plant, hidden, column):
    scores = []
    for run in simulate(plant, range(3), 400, reach=3):
        settings = read_settings(run.model)
        track, truth = settings.smooth(log_of(run, settings))[hidden], run.states[:, column]
        assert np.sqrt(np.mean((track.values - truth) ** 2)) < 0.3 * truth.std()
        scores.append((track.values - truth) / track.stderrs)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_linear_plant_is_smoothed_as_the_library_does():
    (run,) = simulate("house", [0], 400)
    run.signals["T_int"][150:180] = np.nan
    settings = read_settings(run.model | {"parameters": {}, "fixed": run.truth})
    plant = settings.fit([log := log_of(run, settings)])
    tracks, noises = plant.smooth(log), plant.noises
    air, wall, inner, outer = run.truth.values()
    model = StateSpace(
        [[-inner / air, inner / air], [inner / wall, -(inner + outer) / wall]],
        [[1, 0]],
        np.diag([noises["disturbance T_int"], noises["disturbance wall"]]) ** 2,
        [[noises["sensor T_int"] ** 2]],
        control=[[1 / air, 0], [0, outer / wall]],
        continuous=True,
    )
    held = np.roll(log.values[:, :2], 1, axis=0)
    expected = KalmanFilter(model).smooth(run.signals["T_int"], held, dt=1800.0)
    for k, name in enumerate(["T_int", "wall"]):
        stderrs = expected.stderrs[20:, k]  # by when the different starts are forgotten
        assert_allclose(tracks[name].values[20:], expected.means[20:, k], atol=1e-5)
        # The library takes the noise levels as known.
        assert (tracks[name].stderrs[20:] > 0.9999 * stderrs).all()
        assert np.median(tracks[name].stderrs[20:] / stderrs) < 1.02


def test_a_simulation_sees_no_reading_after_its_first_rows():
    (run,) = simulate("tanks", [0], 300, reach=2)
    settings = read_settings(run.model)
    plant = settings.fit([log := log_of(run, settings)])
    simulated = plant.simulate(log, given=50)["lower"]
    assert np.std(simulated - run.states[:, 1]) < 0.15 * run.states[:, 1].std()
    log.values[50:, -1] += 1
    assert plant.simulate(log, given=50)["lower"].tolist() == simulated.tolist()
    log.values[49, -1] += 0.05
    assert plant.simulate(log, given=50)["lower"][50] > simulated[50]


def test_tuning_replaces_only_the_guesses():
    (run,) = simulate("pendulum", [0], 300, reach=2)
    gain = {"guess": 1, "spread": 3, "min": -1, "max": 9}
    settings = read_settings(run.model | {"parameters": run.model["parameters"] | {"gain": gain}})
    found = settings.tune([log_of(run, settings)], lambda score: None).keys["parameters"]
    assert found["gravity"] == pytest.approx(run.truth["gravity"], rel=0.03)
    assert found["gain"] == gain | {"guess": pytest.approx(run.truth["gain"], rel=0.05)}
