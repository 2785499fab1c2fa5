"""Batch k-means against exhaustive search and its own definition."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.estimators.clustering.kmeans import _settle, kmeans


@pytest.mark.parametrize("seed", range(3))
def test_restarts_find_the_best_of_all_partitions(seed):
    points = np.random.default_rng(seed).normal(size=(9, 2))
    sides = [np.array([True, *rest]) for rest in product([False, True], repeat=8)][:-1]
    best = min(sum(points[s].var(axis=0).sum() * s.sum() for s in (side, ~side)) for side in sides)
    assert_allclose(kmeans(points, 2, restarts=50).sum_of_squares, best)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_labels_are_the_nearest_centres_and_centres_the_means(offset):
    points = np.random.default_rng(0).normal(size=(400, 6)) + offset
    centres, labels, total = kmeans(points, 5)
    squares = np.square(points[:, None] - centres).sum(axis=2)
    assert_array_equal(labels, squares.argmin(axis=1))
    assert_allclose(centres, [points[labels == k].mean(axis=0) for k in range(5)], 0, 1e-5)
    assert_allclose(total, squares.min(axis=1).sum())
    assert_array_equal(kmeans(points, 5).centres, centres)


def test_as_many_clusters_as_distinct_points():
    assert kmeans([3, 1, 3, 2, 1], 3).labels.tolist() == [2, 0, 2, 1, 0]
    assert kmeans([[4, 5]], 1).centres.tolist() == [[4, 5]]


def test_an_empty_cluster_takes_the_farthest_point():
    settled = _settle(np.array([[0.0], [1], [9]]), np.array([[1.0], [100]]))
    assert settled.centres.tolist() == [[0.5], [9]]


@pytest.mark.parametrize(
    ("points", "count", "cause"),
    [([], 1, "empty"), ([1, 1, 2], 3, "2 distinct"), ([1, np.nan], 1, "finite"), ([1], 0, "count")],
)
def test_bad_input_is_refused(points, count, cause):
    with pytest.raises(ValueError, match=cause):
        kmeans(points, count)
