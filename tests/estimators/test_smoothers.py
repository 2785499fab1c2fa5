"""The online smoothers equal the fixed-interval one on the same data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from driftline import FixedLagSmoother, FixedPointSmoother, KalmanFilter
from tests.estimators.oracles import gappy, random_model

STEPS = 25


@pytest.fixture(params=["plain", "diffuse", "varying", "continuous", "correlated", "information"])
def problem(request):
    rng = np.random.default_rng(len(request.param))
    model, start, each = random_model(rng), {"mean": 1, "covariance": 2}, {}
    if request.param == "diffuse":
        start = {}
    elif request.param == "varying":
        models = [random_model(rng) for _ in range(STEPS)]
        names = "transition", "control", "observation", "process_noise", "observation_noise"
        each = {name: np.array([getattr(m, name) for m in models]) for name in names}
    elif request.param == "continuous":
        model, each = model.replace(continuous=True), {"dt": rng.uniform(0, 0.5, STEPS)}
    elif request.param == "correlated":
        model = model.replace(process_noise=1, observation_noise=1)
        model = model.replace(cross_covariance=rng.uniform(-0.3, 0.3, (2, 3)))
    elif request.param == "information":
        start["form"] = "information"
    each |= {"Y": gappy(rng, STEPS, 3), "U": rng.normal(size=(STEPS, 2))}

    def between(first, stop):
        return {name: array[first:stop] for name, array in each.items()}

    def at(k):
        return {name.lower(): array[k] for name, array in each.items()}

    return lambda: KalmanFilter(model, **start), between, at


def assert_equal_beliefs(mean, covariance, run, k):
    assert_allclose(covariance, run.covariances[k], rtol=1e-8, atol=1e-8)
    if np.isfinite(covariance).all():
        assert_allclose(mean, run.means[k], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("lag", [0, 1, 6])
def test_fixed_lag(problem, lag):
    build, between, at = problem
    stepped, batched = FixedLagSmoother(build(), lag), FixedLagSmoother(build(), lag)
    runs = batched.filter(**between(0, 4)), batched.filter(**between(4, STEPS))
    means = np.concatenate([run.means for run in runs])
    covariances = np.concatenate([run.covariances for run in runs])
    for k in range(STEPS):
        expected = build().smooth(**between(0, k + 1))
        stepped.step(**at(k))
        assert_equal_beliefs(stepped.mean, stepped.covariance, expected, max(k - lag, 0))
        assert_equal_beliefs(means[k], covariances[k], expected, max(k - lag, 0))


@pytest.mark.parametrize("point", [0, 7])
def test_fixed_point(problem, point):
    build, between, at = problem
    kf = build()
    kf.filter(**between(0, point + 1))
    saved, stepped = kf.to_bytes(), FixedPointSmoother(kf)
    run = FixedPointSmoother(kf).filter(**between(point + 1, STEPS))
    for row, k in enumerate(range(point + 1, STEPS)):
        expected = build().smooth(**between(0, k + 1))
        stepped.step(**at(k))
        assert_equal_beliefs(stepped.mean, stepped.covariance, expected, point)
        assert_equal_beliefs(run.means[row], run.covariances[row], expected, point)
    assert kf.to_bytes() == saved
