"""The answers to Kyoto University's laboratory exercises."""

from decimal import Decimal

import numpy as np
from numpy.testing import assert_allclose

from driftline.estimators.clustering.kmeans import kmeans
from driftline.estimators.least_squares.bases import gaussian_basis, polynomial_basis
from driftline.estimators.least_squares.batch import least_squares
from driftline.estimators.least_squares.bilinear import Bilinear
from driftline.estimators.least_squares.fusion import fuse
from tests.reference import load


def assert_rounds_to(values, printed):
    for value, text in zip(np.ravel(values), printed.split(), strict=True):
        assert Decimal(value).quantize(Decimal(text)) == Decimal(text), values


def plane(task):
    data = load(f"course/{task}")
    return np.column_stack([data["x1"], data["x2"]]), data["y"]


def cubic(task):
    data = load(f"course/{task}")
    return least_squares(polynomial_basis(data["x"], 3), data["y"])


def two_outputs(task):
    data = load(f"course/{task}")
    X = polynomial_basis(data["x"], 2)[:, [[0, 1], [0, 2]]]
    return X, np.column_stack([data["y1"], data["y2"]])


def bumps(task):
    """Fits to the first 6000 rows, to the rest, and to all."""
    data = load(f"course/{task}")
    X = np.column_stack([np.ones(len(data)), gaussian_basis(data["x"], [1, -1], [1, 0.5**0.5])])
    return [least_squares(X[rows], data["y"][rows]) for rows in np.s_[:6000, 6000:, :]]


def test_task1_plane():
    X, y = plane("task1")
    fit = least_squares(X, y)
    assert_rounds_to(fit.theta, "1.50655081 1.99769567")
    # The textbook formula gives 9.86649e-5, just short of rounding to the published 9.867e-5.
    textbook = np.linalg.lstsq(X, y)[1] / (len(y) - 2) * np.linalg.inv(X.T @ X)
    assert_allclose(fit.covariance, textbook, 1e-10)
    assert_allclose(fit.covariance[0, 0], 9.867e-5, 0, 1e-8)
    assert_rounds_to(fit.covariance[1, 1], "1.005e-4")
    explained = np.square(fit.predict(X) - y.mean()).sum()
    assert_rounds_to(explained / np.square(y - y.mean()).sum(), "0.8630")


def test_task2_cubic():
    fit = cubic("task2")
    assert_rounds_to(fit.theta, "-0.50902942 1.97586067 0.19774405 -0.09866691")
    assert_rounds_to(fit.r_squared, "0.4619")


def test_task3_cauchy_noise_defeats_plain_least_squares():
    assert_rounds_to(least_squares(*plane("task3")).theta, "2.373 1.537")


def test_task4_poor_excitation_gives_wide_intervals():
    fit, excited = cubic("task4"), cubic("task2")
    assert_rounds_to(fit.theta, "-0.5777 2.097 -0.3950 0.5491")
    lower, upper = fit.interval()
    assert ((lower < excited.theta) & (excited.theta < upper)).all()
    assert (fit.stderr[1:] > 10 * excited.stderr[1:]).all()


def test_task5_two_outputs():
    X, y = two_outputs("task5")
    assert_rounds_to(least_squares(X, y).theta, "2.995 -2.069")
    fit = least_squares(X, y, noise_covariance=np.diag([100, 1]), noise_variance=1)
    assert_rounds_to(fit.theta, "2.939 -1.986")
    assert_rounds_to(fit.covariance.diagonal(), "1.477e-3 5.131e-4")


def test_task6_noise_that_changes():
    X, y = two_outputs("task6")
    noise = np.repeat([np.diag([100, 1]), np.diag([2, 1])], 500, axis=0)
    assert_rounds_to(least_squares(X, y).theta, "3.188 -2.092")
    assert_rounds_to(least_squares(X, y, noise_covariance=noise).theta, "2.994 -2.015")


def test_task7_exact_fusion():
    first, last, whole = bumps("task7")
    assert_rounds_to(first.theta, "-0.003879 3.011 -1.989")
    assert_rounds_to(last.theta, "-0.02538 3.035 -1.978")
    assert_rounds_to(fuse([first, last]).theta, "-0.01250 3.020 -1.985")
    assert_allclose(fuse([first, last]).theta, whole.theta, 1e-10)


def test_task8_fusion_weighted_by_noise_beats_the_plain_fit():
    first, last, whole = bumps("task8")
    truth, fused = [0.1, 3.1, -2.1], fuse([first, last], weighting="noise")
    assert_rounds_to(whole.theta, "0.044 3.209 -2.151")
    assert (np.abs(fused.theta - truth) < np.abs(whole.theta - truth)).all()
    assert (np.abs(fused.theta - truth) < 3 * fused.stderr).all()


def test_task13_bilinear():
    data, model = load("course/task13"), Bilinear(2, 3)
    model.update_many(polynomial_basis(data["x"], 3)[:, [[0, 1, 2], [1, 2, 3]]], data["y"])
    fit = model.solve()
    assert fit.converged
    assert_rounds_to(fit.mean_squared_error, "0.3329")
    assert_rounds_to(fit.product, "0.5065 -0.9967 2.000 -1.013 1.994 -4.002")


def test_task14_kmeans():
    data = load("course/task14")
    assert kmeans(np.column_stack([data["x1"], data["x2"]]), 3).sum_of_squares <= 3517
