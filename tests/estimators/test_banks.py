import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline import RLS, KalmanBank, KalmanFilter, RLSBank, StateSpace
from tests.estimators.oracles import gappy, random_model


@pytest.mark.parametrize("variant", ["plain", "diagonal", "continuous", "correlated", "tiny"])
@pytest.mark.parametrize("seed", range(4))
def test_each_member_of_a_kalman_bank_equals_a_filter_of_its_own(seed, variant):
    rng, count = np.random.default_rng(seed), 37
    n, m, q = rng.integers(1, 7, size=3)
    model, each, scale = random_model(rng, n, m, q), {}, 1e-40 if variant == "tiny" else 1
    if variant == "diagonal":
        model = model.replace(observation_noise=rng.uniform(1, 2, m))
    elif variant == "continuous":
        model, each = model.replace(continuous=True), {"dt": 0.1}
    elif variant == "correlated":
        model = model.replace(process_noise=1, observation_noise=1)
        model = model.replace(cross_covariance=rng.uniform(-0.15, 0.15, (q, m)))
    elif variant == "tiny":
        model = model.replace(process_noise=scale**2, observation_noise=scale**2)
    means, U = scale * rng.normal(size=(count, n)), scale * rng.normal(size=(60, count, 2))
    Y = scale * gappy(rng, 60 * count, m).reshape(60, count, m)
    bank = KalmanBank(KalmanFilter(model, 0, 2 * scale**2), count, means=means)
    for y, u in zip(Y, U, strict=True):
        bank.step(y, u, **each)
    for k in range(count):
        kf = KalmanFilter(model, means[k], 2 * scale**2)
        kf.filter(Y[:, k], U[:, k], **each)
        assert_allclose(bank.means[k], kf.mean, atol=1e-9 * scale)
        assert_allclose(bank.covariances[k], kf.covariance, atol=1e-9 * scale**2)
        assert bank.log_likelihoods[k] == pytest.approx(kf.log_likelihood, rel=1e-9)
        assert_allclose(bank[k].stderr, bank.stderrs[k])


def test_each_member_of_an_rls_bank_equals_an_estimator_of_its_own():
    rng, bank = np.random.default_rng(0), RLSBank(RLS(3, half_life=20), 5)
    X, y = rng.normal(size=(100, 5, 3)), gappy(rng, 100, 5)
    errors = np.array([bank.update(*sample, dt=1) for sample in zip(X, y, strict=True)])
    for k in range(5):
        rls, given = RLS(3, half_life=20), ~np.isnan(y[:, k])
        assert_array_equal(errors[given, k], rls.update_many(X[given, k], y[given, k], dt=1))
        assert bank[k].to_bytes() == rls.to_bytes()
        assert_array_equal(bank.stderrs[k], rls.stderr)


@pytest.mark.parametrize(
    ("noise", "options", "cause"),
    [
        (1, {}, "finite"),
        (1, {"covariance": 1, "gate": 3}, "no gate"),
        (0, {"covariance": 1}, "definite"),
    ],
)
def test_a_filter_that_a_bank_cannot_copy_is_refused(noise, options, cause):
    with pytest.raises(ValueError, match=cause):
        KalmanBank(KalmanFilter(StateSpace(1, 1, 1, noise), **options), 2)
