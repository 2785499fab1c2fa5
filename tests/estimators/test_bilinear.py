"""Alternating least squares on the factor, against a general solver on the raw samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from driftline.estimators.least_squares.bilinear import Bilinear


def fed(X, y, weights=None):
    model = Bilinear(*X.shape[1:])
    model.update_many(X, y, weights)
    return model


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", [1, 1e7])
def test_it_finds_the_weighted_minimum_in_any_units(seed, unit):
    rng = np.random.default_rng(seed)
    X, truth, weights = rng.normal(size=(80, 2, 3)), rng.normal(size=5), rng.uniform(1, 4, 80)
    y = X @ truth[2:] @ truth[:2] + 0.1 * rng.normal(size=80)
    best = least_squares(lambda v: weights**0.5 * (y - X @ v[2:] @ v[:2]), truth, ftol=1e-14)
    units = np.outer([1, unit], [unit, 1, 1 / unit])
    fit = fed(X * units, y, weights).solve()
    assert fit.converged
    assert_allclose(fit.product * units, np.outer(best.x[:2], best.x[2:]), atol=1e-6)
    assert_allclose(fit.mean_squared_error, 2 * best.cost / weights.sum())


def test_more_starts_escape_a_local_minimum():
    # Fitting either diagonal entry is a minimum, because the others are weighted heavily.
    model = fed(np.eye(4).reshape(4, 2, 2), [1, 0, 0, 1.2], [1, 50, 50, 1])
    errors = {round(102 * model.solve(starts=1, seed=s).mean_squared_error, 6) for s in range(20)}
    assert errors == {1, 1.44}
    assert_allclose(model.solve().product, [[0, 0], [0, 1.2]], atol=1e-8)


@pytest.mark.parametrize(("x", "y", "error"), [(0, 2, 4), (1, 0, 0), (1, 2, 0)])
def test_one_degenerate_sample(x, y, error):
    fit = fed(np.full((1, 2, 2), x), [y]).solve()
    assert_allclose([fit.mean_squared_error, fit.product.sum()], [error, x * y], atol=1e-12)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="columns must"):
        Bilinear(2, 0)
    with pytest.raises(ValueError, match="shape"):
        Bilinear(2, 3).update(np.ones((3, 2)), 1)
    with pytest.raises(ValueError, match="a sample"):
        Bilinear(2, 3).solve()
    with pytest.raises(ValueError, match="starts must"):
        Bilinear(2, 3).solve(starts=0)
