"""Prediction intervals, and the options for intervals and windup wherever an RLS goes."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm

from driftline import RLS, RLSBank, fuse, least_squares


def uneven_line(samples=60, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(samples), rng.normal(size=(samples, 2))])
    weights = 1 / (0.05 + X[:, 1] ** 2)
    return X, X @ [1, 2, 3] + rng.normal(size=samples) / np.sqrt(weights), weights


@pytest.mark.parametrize("level", [0.5, 0.95])
@pytest.mark.parametrize("mean_only", [False, True])
def test_prediction_intervals_match_statsmodels(level, mean_only):
    X, y, weights = uneven_line()
    new, _, new_weights = uneven_line(5, seed=1)
    prediction = sm.WLS(y, X, weights).fit().get_prediction(new, weights=new_weights)
    expected = prediction.conf_int(obs=not mean_only, alpha=1 - level)
    fit = least_squares(X, y, weights)
    found = fit.predict_interval(new, level, weight=new_weights, mean_only=mean_only)
    np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-6)
    one = fit.predict_interval(new[0], level, weight=new_weights[0], mean_only=mean_only)
    assert one == pytest.approx(expected[0], rel=1e-6)
    assert [type(limit) for limit in one] == [float, float]


@pytest.mark.parametrize(
    "options",
    [
        {"forgetting": 0.9},
        {"window": 20},
        {"intervals": "sandwich"},
        {"forgetting": 0.95, "constraints": ([0, 1, 1], 5)},
        {"noise_variance": 2},
    ],
)
def test_the_mean_at_a_unit_vector_has_the_interval_of_that_parameter(options):
    rls = RLS(3, **options)
    rls.update_many(*uneven_line())
    np.testing.assert_allclose(rls.predict_interval(np.eye(3), mean_only=True), rls.interval())


@pytest.mark.parametrize("forgetting", [1, 0.95])
def test_a_timestamp_as_regressor_costs_the_interval_no_accuracy(forgetting):
    y, widths = np.random.default_rng(0).normal(size=50), []
    for origin in (0, 1.7e9):
        X = np.column_stack([np.ones(50), origin + np.arange(50)])
        rls = RLS(2, forgetting)
        rls.update_many(X, y)
        lower, upper = rls.predict_interval(X, mean_only=True)
        widths.append(upper - lower)
    np.testing.assert_allclose(*widths, rtol=1e-4)


def test_a_prediction_is_unbounded_only_where_it_rests_on_the_unknown():
    rls = RLS(2)
    assert rls.predict_interval([1, 0]) == rls.predict_interval([0, 0]) == (-np.inf, np.inf)
    rls.update_many([[1, 0]] * 3, [1, 2, 3])
    margin = 4.302652729749 * np.sqrt(4 / 3)
    assert rls.predict_interval([1, 0]) == pytest.approx((2 - margin, 2 + margin))
    assert rls.predict_interval([1, 1]) == (-np.inf, np.inf)
    assert rls.predict_interval([1, 0], weight=0) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("name", "value"), [("x", [1, 2]), ("x", [1, 2, np.nan]), ("level", 95), ("weight", -1)]
)
def test_a_bad_argument_of_a_prediction_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        least_squares(*uneven_line()).predict_interval(**{"x": [1, 2, 3], name: value})


def test_a_batch_fit_can_have_robust_intervals():
    X, y, _ = uneven_line(4000)
    expected = sm.OLS(y, X).fit(cov_type="HC1").bse
    np.testing.assert_allclose(least_squares(X, y, intervals="robust").stderr, expected, rtol=0.15)
    assert least_squares(X, y).stderr[1] < 0.7 * expected[1]


@pytest.mark.parametrize(
    "carry",
    [
        lambda rls: pickle.loads(pickle.dumps(rls)),
        lambda rls: pickle.loads(pickle.dumps(RLSBank(rls, 2)))[1],
        lambda rls: fuse([rls]),
    ],
    ids=["pickle", "bank", "fuse"],
)
@pytest.mark.parametrize("protected", [False, True])
def test_the_options_go_with_the_estimator(carry, protected):
    X, y, _ = uneven_line(2000)
    rls = RLS(3, intervals="sandwich", windup_protection=protected)
    rls.update_many(X, y)
    carried = carry(rls)
    np.testing.assert_allclose(carried.stderr, rls.stderr, rtol=0.02)
    carried.update_many(X * [1, 1, 0], y - 3 * X[:, 2], forgetting=0.98)
    assert carried.excited != protected
