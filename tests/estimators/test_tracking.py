"""RLS in service: windup, spikes, changes, and error bars under forgetting."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from driftline import RLS
from tests.estimators.oracles import weighted_fit
from tests.reference import load

TRUTH, LATER = np.array([1.0, -2.0, 3.0]), np.array([-1.5, 0.5, 2.0])


def excited(rng, samples, theta=TRUTH, noise=0.1):
    X = rng.normal(size=(samples, len(theta)))
    return X, X @ theta + noise * rng.normal(size=samples)


@pytest.mark.parametrize("scale", [[1, 1, 1], [1e-6, 1, 1e6], [1e6, 1e-6, 1e-6]], ids=str)
@pytest.mark.parametrize("rest", ["zero", "constant", "jitter", "jitter about zero", "sensor"])
def test_a_million_samples_at_rest_keep_what_was_learned(rest, scale):
    rng, idle = np.random.default_rng(len(rest)), 1_000_000
    rls = RLS(3, forgetting=0.98)
    X, y = excited(rng, 500)
    rls.update_many(X * scale, y)

    level = np.zeros(3) if "zero" in rest else np.array([1, 0.5, -0.7])
    for _ in range(50):
        still = np.tile(level, (idle // 50, 1))
        X = still + 1e-3 * rng.normal(size=still.shape) * (rest not in ("zero", "constant"))
        moved = still if rest == "sensor" else X  # a sensor's noise does not move the plant
        rls.update_many(X * scale, moved @ TRUTH + 0.1 * rng.normal(size=len(X)))
        assert np.abs(rls.theta * scale - TRUTH).max() < 0.1
        assert (rls.stderr * scale < 0.1).all()
        assert not rls.excited

    X, y = excited(rng, 300, LATER)
    rls.update_many(X * scale, y)
    assert np.abs(rls.theta * scale - LATER).max() < 0.1
    assert rls.excited


def test_noisy_regressors_at_rest_do_no_harm_even_if_the_target_is_clean():
    rng, rls = np.random.default_rng(0), RLS(3, forgetting=0.98)
    rls.update_many(*excited(rng, 500))
    rls.update_many([1, 0.5, -0.7] + 1e-3 * rng.normal(size=(100_000, 3)), np.full(100_000, -2.1))
    assert np.abs(rls.theta - TRUTH).max() < 0.1


def test_weak_but_real_signals_release_a_hold():
    rng, rls = np.random.default_rng(0), RLS(3, forgetting=0.98)
    rls.update_many(*excited(rng, 500))
    rls.update_many(np.zeros((1000, 3)), 0.1 * rng.normal(size=1000))
    X, y = excited(rng, 3000, LATER)
    rls.update_many(X / 100, y / 100)
    assert np.abs(rls.theta - LATER).max() < 0.1


@pytest.mark.parametrize("forgetting", [0.9, 0.98, 0.999])
@pytest.mark.parametrize("seed", range(4))
def test_good_excitation_gives_exponentially_weighted_least_squares(seed, forgetting):
    rng = np.random.default_rng(seed)
    (X, y), weights = excited(rng, 3000), rng.uniform(0.5, 2, 3000)
    rls = RLS(3, forgetting)
    rls.update_many(X, y, weights)
    decay = forgetting ** np.arange(3000)[::-1]
    assert_allclose(rls.theta, weighted_fit(X, y, weights * decay), rtol=1e-10)
    bread = np.linalg.inv(X.T * (weights * decay) @ X)
    sandwich = bread @ (X.T * (weights * decay**2) @ X) @ bread
    assert_allclose(rls.covariance, rls.noise_variance * sandwich, rtol=1e-8)


def test_lowering_the_factor_is_not_taken_for_a_lack_of_excitation():
    (X, y), factors = excited(np.random.default_rng(0), 20_300), np.repeat([1, 0.9], [20_000, 300])
    rls = RLS(3)
    rls.update_many(X, y, forgetting=factors)
    assert rls.excited
    assert_allclose(rls.theta, weighted_fit(X, y, 0.9 ** np.arange(20_300)[::-1].clip(max=300)))


def test_a_half_life_weighs_by_age_in_seconds():
    rng = np.random.default_rng(0)
    (X, y), dt = excited(rng, 500), rng.exponential(0.1, 500)
    rls = RLS(3, half_life=4)
    rls.update_many(X, y, dt=dt)
    assert_allclose(rls.theta, weighted_fit(X, y, 0.5 ** ((dt.sum() - dt.cumsum()) / 4)))


def test_a_slow_sine_is_tracked():
    k = np.arange(70_000)
    truth, rls = np.sin(1e-4 * k), RLS(1, forgetting=0.99)
    y = truth + np.random.default_rng(0).choice([-1, 1], len(k))
    predicted = y - rls.update_many(np.ones(len(k)), y)
    error = np.sqrt(np.mean((predicted - truth)[1:] ** 2))
    print(f"RMS error {error:.4f}")
    assert error < 0.09


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"forgetting": 0.98},
        {"forgetting": 0.9},
        {"window": 30},
        {"robust": "huber"},
        {"robust": "bisquare", "forgetting": 0.99},
    ],
    ids=str,
)
def test_intervals_cover_the_truth(options):
    covered = []
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        X, weights = rng.normal(size=(400, 3)), rng.uniform(0.1, 4, 400)
        rls = RLS(3, **options)
        rls.update_many(X, X @ TRUTH + rng.normal(size=400) / np.sqrt(weights), weights)
        low, high = rls.interval()
        covered.append((low < TRUTH) & (high > TRUTH))
    coverage = np.mean(covered, axis=0)
    print(f"coverage {coverage}")
    assert ((coverage >= 0.93) & (coverage <= 0.97)).all()


def test_a_window_stays_exact_through_wild_scales():
    rng, rls = np.random.default_rng(0), RLS(3, window=50, robust="off")
    for scale in [1, 1e8, 1e-4, 1, 1e6, 1] * 5:
        X, y = excited(rng, int(rng.integers(51, 20_000)))
        rls.update_many(X * scale, y * scale)
        assert_allclose(rls.theta, weighted_fit(X[-50:], y[-50:], np.ones(50)), rtol=1e-7)


@pytest.mark.parametrize("options", [{"forgetting": 0.98}, {"window": 100}], ids=str)
def test_a_spike_is_set_aside_by_default(options):
    X, y = excited(np.random.default_rng(0), 400)
    y[[300, 390]] += 1e4
    rls = RLS(3, **options)
    rls.update_many(X, y)
    assert rls.outliers == 2
    assert_allclose(rls.theta, TRUTH, atol=0.05)


def test_the_ticks_of_a_coarse_sensor_are_no_spikes():
    y, rls = np.zeros(20_000), RLS(1, robust="spikes")
    y[100::50], y[15_001] = 1 / 16, 85
    rls.update_many(np.ones(len(y)), y)
    assert rls.outliers <= 3
    assert rls.theta == pytest.approx([1 / 16 / 50], rel=0.02)


@pytest.mark.parametrize("position", [0, 2, 5, 12])
@pytest.mark.parametrize("size", [30, 1e3, 1e8])
def test_a_spike_among_the_first_samples_is_dropped_later(position, size):
    X, y = excited(np.random.default_rng(0), 2000)
    y[position] += size
    rls = RLS(3, robust="spikes")
    rls.update_many(X, y)
    assert_allclose(rls.theta, TRUTH, atol=0.01)
    assert rls.stderr.max() < 0.004


@pytest.mark.parametrize("robust", ["huber", "bisquare"])
def test_one_robust_pass_sees_through_cauchy_noise(robust):
    data, rls = load("course/task3"), RLS(2, robust=robust)
    rls.update_many(np.column_stack([data["x1"], data["x2"]]), data["y"])
    print(rls.theta)
    assert_allclose(rls.theta, [1.5, 2], atol=0.05)


@pytest.mark.parametrize("robust", ["huber", "bisquare"])
@pytest.mark.parametrize("seed", range(30))
def test_a_robust_pass_lands_near_the_batch_m_estimate(seed, robust):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(5000, 3))
    y = X @ TRUTH + rng.standard_cauchy(5000)
    rls = RLS(3, robust=robust)
    rls.update_many(X, y)
    batch = sm.RLM(y, X).fit()
    assert (np.abs(rls.theta - batch.params) < 3 * batch.bse).all()
    assert (rls.stderr < 2 * batch.bse).all()


@pytest.mark.parametrize("robust", ["spikes", "huber", "bisquare"])
def test_a_lasting_change_is_followed_not_rejected(robust):
    rng, rls = np.random.default_rng(1), RLS(3, 0.98, robust=robust)
    rls.update_many(*excited(rng, 1000, noise=0.01))
    rls.update_many(*excited(rng, 400, LATER, noise=0.01))
    assert_allclose(rls.theta, LATER, atol=0.02)


def test_variable_forgetting_is_quiet_at_rest_and_quick_after_a_change():
    rng, rls = np.random.default_rng(2), RLS(3, min_forgetting=0.9)
    rls.update_many(*excited(rng, 5000))
    assert rls.stderr.max() < 0.003
    rls.update_many(*excited(rng, 150, LATER))
    assert_allclose(rls.theta, LATER, atol=0.1)


@pytest.mark.parametrize("step", [0.1, 3])
def test_a_change_is_detected_once_and_reopens_the_estimate(step):
    rng, rls = np.random.default_rng(3), RLS(3, on_change="reopen")
    rls.update_many(*excited(rng, 200_000))
    assert rls.changes == 0
    rls.update_many(*excited(rng, 500, TRUTH + step))
    assert rls.changes == 1
    assert_allclose(rls.theta, TRUTH + step, atol=0.02)


def test_reopening_keeps_the_estimate_and_then_fits_only_what_follows():
    rng, rls = np.random.default_rng(3), RLS(3)
    rls.update_many(*excited(rng, 5000))
    learned = rls.theta
    rls.reopen()
    assert_allclose(rls.theta, learned, rtol=1e-12)
    X, y = excited(rng, 100, LATER)
    rls.update_many(X, y)
    assert_allclose(rls.theta, np.linalg.lstsq(X, y)[0], atol=1e-6)
    with pytest.raises(ValueError, match="a window cannot be reopened"):
        RLS(3, window=10).reopen()


@pytest.mark.parametrize("seed", range(10))
def test_a_change_that_creeps_in_is_not_taken_for_coloured_noise(seed):
    rls, ramp = RLS(1, on_change="report"), np.arange(-200, 60).clip(min=0) / 15
    rls.update_many(np.ones(260), ramp + np.random.default_rng(seed).normal(size=260))
    assert rls.changes == 1


@pytest.mark.parametrize("pole", [0.5, 0.9])
def test_noise_that_is_always_coloured_is_no_change(pole):
    from scipy.signal import lfilter

    rng, rls = np.random.default_rng(4), RLS(3, on_change="report")
    X = rng.normal(size=(200_000, 3))
    rls.update_many(X, X @ TRUTH + lfilter([1], [1, -pole], rng.normal(size=len(X))))
    assert rls.changes == 0
