"""The gate, and noise levels that adapt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline import KalmanFilter, StateSpace
from tests.estimators.test_kalman_models import assert_same, every_form

TREND = [[1, 1], [0, 1]]
MODELS = {
    "level": StateSpace(1, 1, 1e-3, 1),
    "constant": StateSpace(1, 1, 0, 1),
    "trend": StateSpace(TREND, [1, 0], [0, 1e-4], 1),
    "line": StateSpace(TREND, [1, 0], 0, 1),
    "parabola": StateSpace([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], [1, 0, 0], 0, 1),
    "two sensors": StateSpace(1, [[1], [1]], 0, [[1, 0.5], [0.5, 1]]),
    "two levels": StateSpace(np.eye(2), np.eye(2), [0, 1e-3], 1),
    "one state unseen": StateSpace(np.eye(2), [1, 0], 1e-3, 1),
    "only the sum seen": StateSpace(np.eye(2), [1, 1], 1e-3, 1),
    "only the speed seen": StateSpace(TREND, [0, 1], [0, 1e-3], 1),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def noise(model, steps):
    centre = np.zeros(model.observations)
    return np.random.default_rng(0).multivariate_normal(centre, model.observation_noise, steps)


@every_model
@pytest.mark.parametrize("method", ["rts", "fraser"])
def test_a_spike_counts_as_missing(model, method):
    spiked, gapped, places = noise(model, 200), noise(model, 200), [30, 90, 91, 92, 93]
    spiked[places, -1], gapped[places] = 50, np.nan
    kf = KalmanFilter(model, gate=5)
    run, expected = kf.smooth(spiked, method=method), KalmanFilter(model).smooth(gapped)
    assert (kf.outliers, kf.changes) == (5, 0)
    assert_allclose(run.means, expected.means, atol=1e-8)
    assert run.log_likelihood == expected.log_likelihood


@every_form
@every_model
@pytest.mark.parametrize("size", [10, 1e4, 1e8])
def test_a_real_jump_is_followed(model, form, size):
    Y = noise(model, 600)
    Y[500:] += size
    kf = KalmanFilter(model, 0, 100, form=form, gate=5)
    run = kf.filter(Y)
    assert (kf.outliers, kf.changes) == (4, 1)
    assert np.abs(run.means[504:] @ model.observation.T - size).max() < 4


@every_form
@every_model
@pytest.mark.parametrize("start", [None, 1])
def test_many_jumps_do_not_wind_the_covariance_up(model, form, start):
    levels = 1000.0 * (np.arange(8000) // 40 % 2)[:, None]
    run = KalmanFilter(model, 0, start, form=form, gate=5).filter(levels + noise(model, 8000))
    assert np.abs(run.means @ model.observation.T - levels)[39::40].max() < 3


@pytest.mark.parametrize("transition", [1, 0.5])
def test_a_state_known_exactly_can_jump(transition):
    kf = KalmanFilter(StateSpace(transition, 1, 0, 1), 0, 0, gate=5)
    kf.filter([100] * 5)
    assert kf.mean[0] == pytest.approx(100, abs=0.1)


def test_a_jump_leaves_other_states_alone():
    model = MODELS["two levels"]
    Y = noise(model, 200)
    Y[100:, 0] += 1000
    run = KalmanFilter(model, gate=5).filter(Y)
    Y[100:104] = np.nan
    assert_allclose(run.means[:, 1], KalmanFilter(model).filter(Y).means[:, 1], atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_constant_parameters_recover_from_a_jump(seed):
    rng = np.random.default_rng(seed)
    X, theta = rng.normal(size=(700, 4)), np.repeat(rng.normal(0, 30, (2, 4)), [500, 200], axis=0)
    kf = KalmanFilter(StateSpace(np.eye(4), np.ones(4), 0, 1), gate=4)
    kf.filter((X * theta).sum(axis=1) + rng.normal(size=700), observation=X)
    assert (np.abs(kf.mean - theta[-1]) < 4 * kf.stderr).all()
    assert kf.stderr.max() < 0.2


def test_both_smoothers_agree_across_a_jump():
    model = MODELS["trend"]
    Y = noise(model, 100) + 30 * (np.arange(100) >= 50)[:, None]
    runs = [KalmanFilter(model, 0, 1, gate=5).smooth(Y, method=m) for m in ("rts", "fraser")]
    assert_same(*runs)


def simulate(model, steps, rng):
    kicks = rng.multivariate_normal(np.zeros(model.states), model.process_noise, steps)
    x, states = np.zeros(model.states), []
    for kick in kicks:
        states.append(x := model.transition @ x + kick)
    return states @ model.observation.T + rng.normal(size=(steps, model.observations))


@pytest.mark.parametrize("gate", [None, 5])
@pytest.mark.parametrize("q", [0.01, 1, 100])
@pytest.mark.parametrize("r", [0.01, 1, 100])
@pytest.mark.parametrize(
    "model",
    [
        StateSpace(1, 1, 0.1, 1),
        StateSpace(TREND, [1, 0], [0, 0.01], 1),
        StateSpace([[0.9, 0.3], [-0.3, 0.9]], np.eye(2), 0.5, 1),
    ],
    ids=["level", "trend", "cycle"],
)
def test_adaptation_finds_noise_levels_that_are_100_times_off(model, q, r, gate):
    Y = simulate(model, 4000, np.random.default_rng(0))
    wrong = model.replace(process_noise=q * model.process_noise, observation_noise=r)
    kf = KalmanFilter(wrong, adaptation=0.002, gate=gate)
    kf.filter(Y)
    assert_allclose(np.log(np.multiply(kf.noise_scales, [q, r])), 0, atol=np.log(1.5))


def test_a_restored_filter_gates_and_adapts_alike():
    model = MODELS["trend"]
    Y = noise(model, 200) + 30 * (np.arange(200) >= 98)[:, None]
    whole, part = (KalmanFilter(model, gate=4, adaptation=0.01) for _ in range(2))
    part.filter(Y[:100])
    rest = KalmanFilter.from_bytes(part.to_bytes()).filter(Y[100:])
    assert_array_equal(rest.means, whole.filter(Y).means[100:])
