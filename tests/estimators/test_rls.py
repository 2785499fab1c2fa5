import json

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from driftline import RLS
from driftline.estimators.quantiles import interval_factor
from tests.estimators.oracles import weighted_fit
from tests.reference import data_path, load

GIVENS_DIGITS = {
    "Norris": 12.0,
    "Longley": 11.4,
    "Filip": 6.8,
    "Wampler1": 9.5,
    "Wampler2": 13.2,
    "Wampler3": 9.6,
}


def fit_nist(name):
    certified = json.loads(data_path("nist/certified.json").read_text())[name]
    data = load(f"nist/{name}")
    if name == "Longley":
        X = np.column_stack([np.ones(len(data)), *(data[f"x{i}"] for i in range(1, 7))])
    else:
        X = data["x"][:, None] ** np.array(certified["index"])
    rls = RLS(X.shape[1])
    for x, y in zip(X, data["y"], strict=True):
        rls.update(x, y)
    return rls, certified


@pytest.mark.parametrize("name", GIVENS_DIGITS)
def test_nist_coefficients_are_within_a_digit_of_batch_givens(name):
    rls, certified = fit_nist(name)
    digits = -np.log10(np.abs(rls.theta / np.array(certified["beta"], float) - 1).max())
    print(f"{digits:.1f} digits")
    print(name, digits)
    assert rls.identified
    assert digits >= GIVENS_DIGITS[name] - 1


@pytest.mark.parametrize("name", ["Norris", "Longley", "Filip", "Wampler3", "NoInt1", "NoInt2"])
def test_nist_statistics(name):
    rls, certified = fit_nist(name)
    assert_allclose(rls.stderr, np.array(certified["beta_sd"], float), rtol=1e-6)
    assert_allclose(rls.noise_variance**0.5, float(certified["residual_sd"]), rtol=1e-6)
    assert_allclose(rls.r_squared, float(certified["r2"]), rtol=1e-8)


def test_course_linear_fit():
    data, rls = load("course/task1"), RLS(2)
    for x1, x2, y in data:
        rls.update([x1, x2], y)
    assert_allclose(rls.theta, [1.50655081, 1.99769567], atol=1e-8)
    assert_allclose(rls.covariance.diagonal(), [9.867e-5, 1.005e-4], rtol=5e-4)
    assert rls.r_squared == pytest.approx(0.8630, abs=1e-4)


def test_course_cubic_fit():
    data, rls = load("course/task2"), RLS(4)
    rls.update_many(np.vander(data["x"], 4, increasing=True), data["y"])
    assert_allclose(rls.theta, [-0.50902942, 1.97586067, 0.19774405, -0.09866691], atol=1e-8)
    assert rls.r_squared == pytest.approx(0.4619, abs=5e-5)


@pytest.mark.parametrize("seed", range(10))
def test_weighted_fit_and_intervals_match_statsmodels(seed):
    rng = np.random.default_rng(seed)
    p, n = rng.integers(2, 20), rng.integers(25, 200)
    X = np.column_stack(
        [np.ones(n), rng.normal(size=(n, p - 1)) * 10.0 ** rng.integers(-3, 4, p - 1)]
    )
    y, weights = rng.normal(size=n), rng.uniform(0.1, 5, n)
    rls, expected = RLS(p), sm.WLS(y, X, weights).fit(method="qr")
    rls.update_many(X, y, weights)
    assert_allclose(rls.theta, expected.params, rtol=1e-8)
    assert_allclose(rls.stderr, expected.bse, rtol=1e-7)
    assert_allclose(np.transpose(rls.interval(0.9)), expected.conf_int(0.1), rtol=1e-6)
    assert rls.r_squared == pytest.approx(expected.rsquared)


def test_update_returns_the_error_of_the_estimate_before_it():
    rng, rls = np.random.default_rng(0), RLS(3, forgetting=0.9)
    for x, y in zip(rng.normal(size=(50, 3)), rng.normal(size=50), strict=True):
        expected = y - rls.predict(x)
        assert rls.update(x, y) == pytest.approx(expected)


def test_is_identified_as_soon_as_the_data_allow():
    rls = RLS(3)
    for x in ([1, 0, 0], [2, 0, 0], [1, 1, 0], [0, 0, 0]):
        rls.update(x, x[0] + 2 * x[1])
        assert not rls.identified
    assert np.isinf(rls.stderr).tolist() == [False, False, True]
    rls.update([1, 1, 1], 6)
    assert rls.identified
    assert_allclose(rls.theta, [1, 2, 3])


@pytest.mark.parametrize("forgetting", [1.0, 0.99])
@pytest.mark.parametrize("seed", range(5))
def test_collinear_columns_are_unknown_and_leave_the_rest_right(seed, forgetting):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, 5000))
    X, y = np.column_stack([a, b, 0.1 * a - 0.3 * b, c]), a + 2 * c + 0.1 * rng.normal(size=5000)
    rls = RLS(4, forgetting)
    rls.update_many(X, y)
    assert not rls.identified
    assert np.isinf(rls.stderr).tolist() == [True, True, True, False]
    expected = weighted_fit(X[:, [0, 1, 3]], y, forgetting ** np.arange(5000)[::-1])
    assert rls.theta[3] == pytest.approx(expected[2], rel=1e-8)


def test_a_prior_gives_ridge_regression():
    rng = np.random.default_rng(1)
    X, y, mean = rng.normal(size=(6, 3)), rng.normal(size=6), np.array([1.0, 2, 3])
    rls = RLS(3, prior_mean=mean, prior_covariance=[1, 10, 100])
    assert rls.identified
    assert_allclose(rls.theta, mean)
    rls.update_many(X, y)
    precision = np.diag([1, 0.1, 0.01])
    assert_allclose(rls.theta, np.linalg.solve(X.T @ X + precision, X.T @ y + precision @ mean))


def test_a_zero_weight_teaches_nothing():
    rls = RLS(1)
    rls.update_many([1, 1, 1], [1, 3, 100], [1, 1, 0])
    assert (rls.theta[0], rls.noise_variance) == pytest.approx((2, 2))


def test_any_kind_of_numbers_will_do():
    X = np.array([[1, 2], [3, 5], [4, 1], [2, 2]])
    y, expected = [1, 2, 3, 4], RLS(2)
    expected.update_many(X.astype(float), np.array(y, float))
    wide = np.repeat(X, 2, axis=1).astype(float)
    layouts = (
        X,
        X.tolist(),
        X.astype("f4"),
        X.astype(">f8"),
        wide[:, ::2],
        np.asfortranarray(X * 1.0),
    )
    for rows in layouts:
        singly, together = RLS(2), RLS(2)
        together.update_many(rows, y)
        for row, target in zip(rows, np.array(y, "f4"), strict=True):
            singly.update(row, target)
        assert_array_equal([singly.theta, together.theta], [expected.theta] * 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": 0}, "size must be from 1"),
        ({"size": 2.5}, "size must be a whole number"),
        ({"forgetting": 0}, "forgetting must be above 0"),
        ({"forgetting": 0.9, "window": 10}, "only one of"),
        ({"robust": "l1"}, "robust must be one of"),
        ({"prior_covariance": [1, 0]}, "prior_covariance must be positive definite"),
        ({"prior_mean": [1, 2]}, "needs a prior_covariance"),
        ({"bounds": ([1, 1], [0, 2])}, "lower limit"),
        ({"constraints": ([[1, 1], [2, 2]], [1, 3])}, "contradict"),
    ],
)
def test_bad_options_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        RLS(**{"size": 2} | arguments)


@pytest.mark.parametrize("freedom", [1, 7.5, 29, 30, 100, 1e6, np.inf])
def test_interval_factor_is_students_t(freedom):
    assert interval_factor(0.95, freedom) == pytest.approx(stats.t.ppf(0.975, freedom), abs=1e-6)
