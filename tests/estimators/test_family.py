"""Several outputs, constraints, instruments, ARMAX noise and clusters, against batch answers."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear
from scipy.signal import lfilter
from statsmodels.sandbox.regression.gmm import IV2SLS

from driftline import RLS, ExtendedLeastSquares, InstrumentalVariables, SequentialKMeans
from tests.estimators.oracles import random_covariance, weighted_fit
from tests.reference import load

seeds = pytest.mark.parametrize("seed", range(5))


@seeds
def test_a_noise_covariance_for_each_sample_gives_generalised_least_squares(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(60, 3, 4)), rng.normal(size=(60, 3))
    noise = np.array([random_covariance(rng, 3) for _ in X])
    rls = RLS(4)
    rls.update_many(X[:-1], y[:-1], noise_covariance=noise[:-1])
    expected_error = y[-1] - X[-1] @ rls.theta
    assert_allclose(rls.update(X[-1], y[-1], noise_covariance=noise[-1]), expected_error)
    batch = sm.GLS(y.ravel(), X.reshape(-1, 4), sigma=block_diag(*noise)).fit()
    assert_allclose(rls.theta, batch.params)
    assert_allclose(rls.covariance, batch.cov_params())
    assert rls.samples == 60


def test_a_sample_of_several_outputs_forgets_once():
    rng, rls = np.random.default_rng(0), RLS(2, 0.95)
    X, y = rng.normal(size=(200, 3, 2)), rng.normal(size=(200, 3))
    rls.update_many(X, y)
    decay = np.repeat(0.95 ** np.arange(200)[::-1], 3)
    assert_allclose(rls.theta, weighted_fit(X.reshape(-1, 2), y.ravel(), decay))


def test_a_singular_noise_covariance_is_refused_before_anything_is_learned():
    rls, noise = RLS(2), np.array([np.eye(2), np.ones((2, 2))])
    with pytest.raises(ValueError, match="noise_covariance must be positive definite"):
        rls.update_many(np.ones((2, 2, 2)), np.ones((2, 2)), noise_covariance=noise)
    assert rls.to_bytes() == RLS(2).to_bytes()


@seeds
@pytest.mark.parametrize("options", [{}, {"window": 80, "robust": "off"}], ids=str)
def test_constraints_match_the_lagrange_solution(seed, options):
    rng = np.random.default_rng(seed)
    X, y, B, c = (rng.normal(size=shape) for shape in ((200, 5), 200, (2, 5), 2))
    rls = RLS(5, constraints=(B, c), **options)
    rls.update_many(X, y)
    X, y = X[-options.get("window", 200) :], y[-options.get("window", 200) :]
    inverse = np.linalg.inv(np.block([[X.T @ X, B.T], [B, np.zeros((2, 2))]]))
    theta = (inverse @ np.concatenate([X.T @ y, c]))[:5]
    assert_allclose(rls.theta, theta)
    variance = ((y - X @ theta) ** 2).sum() / (len(y) - 3)
    assert_allclose(rls.covariance, variance * inverse[:5, :5], atol=1e-12)


@seeds
def test_bounds_give_the_best_fit_inside_them(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(100, 4)) @ rng.normal(size=(4, 4))
    y, bounds = X @ [2, -2, 0.1, 0.5] + rng.normal(size=100), ([-1, -1, -1, -np.inf], [1] * 4)
    rls = RLS(4, bounds=bounds)
    rls.update_many(X, y)
    assert_allclose(rls.theta, lsq_linear(X, y, bounds, method="bvls").x, atol=1e-9)
    assert rls.interval()[1].max() <= 1


@seeds
def test_instruments_give_two_stage_least_squares(seed):
    rng = np.random.default_rng(seed)
    Z, noise = np.column_stack([np.ones(501), rng.normal(size=(501, 4))]), rng.normal(size=501)
    X = np.column_stack([np.ones(501), Z @ rng.normal(size=(5, 2)) + noise[:, None]])
    y = X @ [1, 2, 3] + noise
    iv = InstrumentalVariables(3, instruments=5)
    iv.update_many(X, y, Z)
    batch = IV2SLS(y, X, Z).fit()
    assert_allclose(iv.theta, batch.params)
    assert iv.noise_variance == pytest.approx(batch.ssr / batch.df_resid)
    assert_allclose(iv.stderr, batch.bse, rtol=0.4)  # from the scores, so itself an estimate


def armax(rng, samples, c):
    """y[k] = 0.8 y[k-1] + u[k-1] + C e, with a slow input."""
    u, e = lfilter([0.5], [1, -0.6], rng.normal(size=samples + 3)), rng.normal(size=samples + 3)
    y = lfilter([0, 1], [1, -0.8], u) + lfilter([1, *c], [1, -0.8], 0.5 * e)
    return np.column_stack([y[2:-1], u[2:-1]]), y[3:], np.column_stack([u[2:-1], u[1:-2], u[:-3]])


@pytest.mark.parametrize("forgetting", [1, 0.999])
@pytest.mark.parametrize("c", [[0.8], [-0.9], [1.2, 0.5]], ids=str)
@pytest.mark.parametrize("method", ["instrumental", "extended"])
def test_coloured_noise_leaves_no_bias_and_honest_intervals(method, c, forgetting):
    covered, found, plain = [], [], []
    for seed in range(200):
        X, y, Z = armax(np.random.default_rng(seed), 4000, c)
        if method == "instrumental":
            estimator, truth = InstrumentalVariables(2, forgetting, instruments=3), [0.8, 1]
            estimator.update_many(X, y, Z)
        else:
            estimator, truth = ExtendedLeastSquares(2, forgetting, noise_terms=len(c)), [0.8, 1, *c]
            estimator.update_many(X, y)
        low, high = estimator.interval()
        covered.append((low < truth) & (high > truth))
        found.append(estimator.theta[0])
        plain.append(weighted_fit(X, y, np.ones(len(y)))[0])
    coverage = np.mean(covered, axis=0)
    print(f"coverage {coverage}")
    assert ((coverage >= 0.9) & (coverage <= 0.99)).all()
    assert abs(np.mean(plain) - 0.8) > 10 * abs(np.mean(found) - 0.8)


@pytest.mark.parametrize("order", ["mixed", "one after another"])
@pytest.mark.parametrize("seed", range(10))
def test_sequential_kmeans_finds_every_cluster(seed, order):
    rng, centres = np.random.default_rng(seed), np.array([[0, 0], [8, 0], [0, 9], [20, 20]])
    labels = np.sort(rng.integers(4, size=8000))
    if order == "mixed":
        rng.shuffle(labels)
    clusters = SequentialKMeans(4, 2)
    clusters.update_many(centres[labels] + rng.normal(size=(8000, 2)))
    found = clusters.predict(centres)
    assert_allclose(clusters.centres[found], centres, atol=0.5)
    assert_allclose(clusters.weights[found], np.bincount(labels), rtol=0.1)


def test_one_sequential_pass_does_as_well_as_the_textbook_one():
    data, rng = load("course/task14"), np.random.default_rng(0)
    points, ours, textbook = np.column_stack([data["x1"], data["x2"]]), 0, 0

    def squares(centres):
        return ((points[:, None] - centres) ** 2).sum(axis=2).min(axis=1).sum()

    for _ in range(20):
        rng.shuffle(points)
        clusters, centres, counts = SequentialKMeans(3, 2), points[:3].copy(), np.ones(3)
        clusters.update_many(points)
        for point in points[3:]:
            nearest = ((centres - point) ** 2).sum(axis=1).argmin()
            counts[nearest] += 1
            centres[nearest] += (point - centres[nearest]) / counts[nearest]
        ours, textbook = ours + squares(clusters.centres), textbook + squares(centres)
    print(f"{ours / 20:.0f} {textbook / 20:.0f}")
    assert ours <= textbook
