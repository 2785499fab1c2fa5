"""Correlated estimates, against generalised least squares and brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from driftline.estimators.least_squares.combination import combine, covariance_intersection


def random_covariance(rng, size):
    root = rng.normal(size=(size, size + 1))
    return root @ root.T


@pytest.mark.parametrize(
    ("covariance", "mean", "variance"),
    [
        ([[2, -0.5], [-0.5, 1]], 1.625, 0.4375),
        ([1, 3], 1.25, 0.75),
        ([0, 3], 1, 0),
        ([0, 0], 1.5, 0),
        ([[1, 1], [1, 1]], 1.5, 1),
        ([[1, 2], [2, 4]], 0, 0),
        ([1e20, 1e-20], 2, 1e-20),
    ],
)
def test_two_measurements(covariance, mean, variance):
    result = combine([1, 2], covariance)
    assert_allclose([result.mean, result.weights @ [1, 2]], mean, atol=1e-12)
    assert_allclose(result.covariance, variance, atol=1e-24 if variance else 1e-14)


@pytest.mark.parametrize("seed", range(5))
def test_vectors_combine_by_generalised_least_squares_in_any_units(seed):
    rng = np.random.default_rng(seed)
    values, joint = rng.normal(size=(3, 2)), random_covariance(rng, 6)
    H, units = np.tile(np.eye(2), (3, 1)), np.array([1e-9, 1e9])
    covariance = np.linalg.inv(H.T @ np.linalg.solve(joint, H))
    mean = covariance @ H.T @ np.linalg.solve(joint, values.ravel())
    result = combine(values * units, joint * np.outer(H @ units, H @ units))
    assert_allclose(result.mean, mean * units)
    assert_allclose(result.covariance, covariance * np.outer(units, units))
    assert_allclose(np.einsum("iab,ib->a", result.weights, values * units), result.mean)


def test_a_stack_of_covariances_means_independent_errors():
    rng = np.random.default_rng(0)
    values, blocks = rng.normal(size=(3, 2)), [random_covariance(rng, 2) for _ in range(3)]
    assert_allclose(combine(values, blocks).mean, combine(values, block_diag(*blocks)).mean)


@pytest.mark.parametrize("count", [1, 2, 3, 12])
@pytest.mark.parametrize("seed", range(5))
def test_intersection_is_safe_tightest_and_free_of_units(count, seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(count, 3, 4))  # four shared sources of error
    blocks, means = roots @ roots.swapaxes(1, 2), rng.normal(size=(count, 3))
    result, informations = covariance_intersection(means, blocks), np.linalg.inv(blocks)
    gains = result.weights[:, None, None] * result.covariance @ informations
    assert_allclose(np.einsum("iab,ib->a", gains, means), result.mean)
    error = (gains @ roots).sum(axis=0)
    assert np.linalg.eigvalsh(result.covariance - error @ error.T).min() > -1e-9
    rivals = np.tensordot(rng.dirichlet(np.full(count, 0.3), 2000), informations, 1)
    assert np.linalg.det(result.covariance @ rivals).max() < 1 + 1e-9
    units = np.array([1e-8, 1, 1e8])
    scaled = covariance_intersection(means * units, blocks * np.outer(units, units))
    assert_allclose(scaled.mean / units, result.mean, atol=1e-5)


@pytest.mark.parametrize("least", [0.9, 1e-6, 1e-30])
def test_intersection_of_scalars_picks_the_surest(least):
    assert_allclose(covariance_intersection([1, 2, 3], [4, least, 1])[:2], [2, least], 1e-6)


@pytest.mark.parametrize(
    ("function", "values", "covariance", "cause"),
    [
        (combine, [], 1, "values must not be empty"),
        (combine, [1, np.nan], 1, "values must be finite"),
        (combine, [1, 2], np.eye(3), "covariance must have shape"),
        (combine, [1, 2], [[1, 2], [2, 1]], "semi-definite"),
        (covariance_intersection, [1, 2], [1, 0], "positive definite"),
        (covariance_intersection, [[1, 2]], np.eye(2), "covariances must have shape"),
    ],
)
def test_bad_input_is_refused(function, values, covariance, cause):
    with pytest.raises(ValueError, match=cause):
        function(values, covariance)
