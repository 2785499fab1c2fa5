"""Batch least squares against statsmodels, and the bases against their formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from driftline.estimators.least_squares.bases import gaussian_basis, polynomial_basis
from driftline.estimators.least_squares.batch import least_squares


def assert_matches(fit, expected):
    assert_allclose(fit.theta, expected.params)
    assert_allclose(fit.covariance, expected.cov_params())
    assert_allclose((fit.interval() - fit.theta).T, expected.conf_int() - expected.params[:, None])


@pytest.mark.parametrize("seed", range(3))
def test_weighted_least_squares(seed):
    x, y, weights = np.random.default_rng(seed).uniform(0.1, 2, (3, 40))
    fit = least_squares(polynomial_basis(x, 2), y, weights)
    expected = sm.WLS(y, np.vander(x, 3, increasing=True), weights).fit()
    assert_matches(fit, expected)
    assert_allclose(fit.r_squared, expected.rsquared)


def test_generalised_least_squares():
    rng = np.random.default_rng(0)
    X, y, roots = (rng.normal(size=shape) for shape in [(30, 2, 3), (30, 2), (30, 2, 4)])
    noise = roots @ roots.swapaxes(1, 2)
    expected = sm.GLS(y.ravel(), X.reshape(-1, 3), block_diag(*noise)).fit()
    assert_matches(least_squares(X, y, noise_covariance=noise), expected)


def test_options_reach_the_fit():
    assert_allclose(least_squares([1, 2], [2, 4], noise_variance=5).covariance, [[1]])
    assert_allclose(least_squares([1, 2], [2, 4], bounds=(0, 1)).theta, [1])
    assert_allclose(least_squares(np.eye(2), [1, 3], constraints=([1, 1], 2)).theta + 1, [1, 3])


def test_one_sample_gives_one_row_of_a_basis():
    assert polynomial_basis([0, -2], 2).tolist() == [[1, 0, 0], [1, -2, 4]]
    assert polynomial_basis(-2, 2).tolist() == [1, -2, 4]
    centres, expected = [[0, 0], [3, 4]], np.exp([[0, -0.5], [-12.5, 0]])
    assert_allclose(gaussian_basis(centres, centres, [1, 5]), expected, strict=True)
    assert_allclose(gaussian_basis([3, 4], centres, [1, 5]), expected[1], strict=True)
    assert_allclose(gaussian_basis([0, 5], [0, 5], [1, 5]), expected, strict=True)
    assert_allclose(gaussian_basis(5, [0, 5], [1, 5]), expected[1], strict=True)


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (least_squares, ([], []), "X must"),
        (least_squares, (np.eye(2), [1, 2, 3]), "y must"),
        (polynomial_basis, (1, -1), "degree must"),
        (polynomial_basis, (np.eye(2), 1), "x must"),
        (polynomial_basis, (1e90, 9), "powers of x must"),
        (gaussian_basis, (1, []), "centres must"),
        (gaussian_basis, (1, [0], 0), "widths must"),
        (gaussian_basis, ([1, 2, 3], np.eye(2)), "x must"),
    ],
)
def test_bad_input_is_refused(function, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        function(*arguments)
