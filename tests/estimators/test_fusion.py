"""Fused estimators against single fits and against the formulas written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from driftline import RLS
from driftline.estimators.least_squares.fusion import fuse

TRUTH = np.array([1.0, -2, 3])


def data(seed, samples, noise=1.0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(samples), rng.normal(size=(samples, 2))])
    return X, X @ TRUTH + noise * rng.normal(size=samples)


def fit(X, y, weights=None, **options):
    rls = RLS(3, **options)
    rls.update_many(X, y, weights)
    return rls


def joined(*sets):
    return [np.concatenate(columns) for columns in zip(*sets, strict=True)]


def assert_same_fit(actual, expected):
    for name in ("theta", "covariance", "noise_variance", "r_squared", "degrees_of_freedom"):
        assert_allclose(getattr(actual, name), getattr(expected, name), 1e-9, 1e-13, err_msg=name)


@pytest.mark.parametrize("sizes", [(40,), (30, 50), (0, 1, 2, 20), (1,) * 8, (1, 1), (0, 0)])
@pytest.mark.parametrize(
    "options",
    [{}, {"constraints": ([1, 2, 3], 6)}, {"noise_variance": 2}, {"bounds": (-1, 2)}],
    ids=str,
)
def test_exact_fusion_is_one_fit_to_everything_and_carries_on(sizes, options):
    sets = [data(seed, size) for seed, size in enumerate(sizes)]
    parts = [fit(*columns, **options) for columns in sets]
    saved = [part.to_bytes() for part in parts]
    fused, whole = fuse(iter(parts)), fit(*joined(*sets), **options)
    assert (fused.samples, fused.identified) == (whole.samples, whole.identified)
    assert_same_fit(fused, whole)
    for rls in (fused, whole):
        rls.update_many(*data(99, 10))
    assert_same_fit(RLS.from_bytes(fused.to_bytes()), whole)
    assert [part.to_bytes() for part in parts] == saved


def test_parts_that_each_sat_at_one_operating_point_identify_the_model_together():
    rng = np.random.default_rng(0)
    sets = [(np.tile(x, (20, 1)), x @ TRUTH + rng.normal(size=20)) for x in data(0, 3)[0]]
    parts = [fit(*columns) for columns in sets]
    assert not fuse(parts[:2]).identified
    assert_same_fit(fuse(parts), fit(*joined(*sets)))


def test_different_constraints_all_hold():
    sets = data(0, 30), data(1, 30), data(2, 30)
    parts = [fit(*sets[0], constraints=([1, 1, 1], 2)), fit(*sets[1], constraints=([1, 0, 0], 1))]
    whole = fit(*joined(*sets), constraints=([[1, 1, 1], [1, 0, 0]], [2, 1]))
    assert_same_fit(fuse([*parts, fit(*sets[2])]), whole)


def test_a_window_gives_only_what_it_holds():
    (X, y), other = data(0, 75), data(1, 30)
    fused = fuse([fit(X, y, window=20, robust="off"), fit(*other)])
    assert_same_fit(fused, fit(*joined((X[-20:], y[-20:]), other)))


def test_noise_weighting_is_weighted_least_squares_and_a_new_part_counts_as_the_noisiest():
    sets = data(0, 60, 10), data(1, 40, 0.1), data(2, 2)
    variances = [np.linalg.lstsq(X, y)[1][0] / (len(y) - 3) for X, y in sets[:2]]
    weights = 1 / np.repeat([*variances, max(variances)], [60, 40, 2])
    fused = fuse([fit(*columns) for columns in sets], weighting="noise")
    assert_same_fit(fused, fit(*joined(*sets), weights))


def test_noise_weighting_with_no_noise_estimate_at_all_is_exact():
    parts = [fit(*data(seed, 2)) for seed in range(3)]
    assert_same_fit(fuse(parts, weighting="noise"), fuse(parts))


def test_given_noise_variances_stay_known():
    parts = [fit(*data(seed, 9), noise_variance=seed + 1) for seed in range(2)]
    fused = fuse(parts, weighting="noise")
    information = sum(np.linalg.inv(part.covariance) for part in parts)
    assert_allclose(fused.covariance, np.linalg.inv(information))
    assert fused.degrees_of_freedom == np.inf


def test_a_noiseless_part_settles_what_it_saw_and_no_more():
    X, y = data(0, 200)
    noiseless = fit(np.tile([1, 0, 0], (500, 1)), np.ones(500))
    fused, pinned = fuse([noiseless, fit(X, y)], weighting="noise"), ([1, 0, 0], 1)
    assert_allclose(fused.theta, fit(X, y, constraints=pinned).theta)
    assert_allclose(fused.stderr, fit(X, y, constraints=pinned).stderr, 0.02, 1e-8)


@pytest.mark.parametrize("scale", [0, 1])
def test_parts_that_are_all_noiseless(scale):
    parts = [fit(X, scale * y) for X, y in (data(0, 9, 0), data(1, 9, 0))]
    fused = fuse(parts, weighting="noise")
    assert_allclose(fused.theta, scale * TRUTH)
    assert fused.stderr.max() < 1e-12


@pytest.mark.parametrize("weighting", ["exact", "noise"])
@pytest.mark.parametrize("constraints", [None, ([0, 0, 1], 3)])
def test_parts_that_forget_give_the_sandwich_covariance(weighting, constraints):
    sets, rates = (data(0, 200, 3), data(1, 150), data(2, 40)), (0.95, 0.98, 1)
    parts = [
        fit(*columns, forgetting=rate, robust="off", constraints=constraints)
        for columns, rate in zip(sets, rates, strict=True)
    ]
    fused = fuse(parts, weighting=weighting)
    fused.update_many(*data(3, 5))
    sizes = [200, 150, 40, 5]
    scales = [1 / part.noise_variance if weighting == "noise" else 1 for part in parts]
    scale = np.repeat([*scales, 1], sizes)
    decay = np.repeat([*rates, 1], sizes) ** np.concatenate([np.arange(n)[::-1] for n in sizes])
    X, y = joined(*sets, data(3, 5))
    if constraints:
        X, y = X[:, :2], y - 3 * X[:, 2]
    free = X.shape[1]
    inverse, B = np.linalg.inv(X.T * scale * decay @ X), X.T * scale * decay**2 @ X
    theta = inverse @ (X.T * scale * decay @ y)
    variance = scale * decay @ (y - X @ theta) ** 2 / (decay.sum() - np.trace(inverse @ B))
    assert_allclose(fused.theta[:free], theta)
    assert_allclose(fused.covariance[:free, :free], variance * inverse @ B @ inverse)


def test_noise_weighted_intervals_cover_the_truth():
    covered = []
    for seed in range(0, 2000, 2):
        parts = [fit(*data(seed, 200, 2), forgetting=0.98), fit(*data(seed + 1, 60))]
        lower, upper = fuse(parts, weighting="noise").interval()
        covered.append((lower < TRUTH) & (upper > TRUTH))
    assert 0.93 < np.mean(covered) < 0.97


@pytest.mark.parametrize(
    ("estimators", "cause"),
    [
        ([], "one or more"),
        (RLS(2), "list"),
        ([RLS(2), 3], "RLS"),
        ([RLS(2), RLS(3)], "same number"),
        ([RLS(2)] * 2, "twice"),
        ([RLS(1, bounds=(0, 1)), RLS(1, bounds=(2, 3))], "overlap"),
        ([RLS(2, constraints=([1, 1], c)) for c in (1, 2)], "contradict"),
    ],
)
def test_what_cannot_be_fused_is_refused(estimators, cause):
    with pytest.raises(ValueError, match=cause):
        fuse(estimators)


def test_an_unknown_weighting_is_refused():
    with pytest.raises(ValueError, match="weighting"):
        fuse([RLS(1)], weighting="equal")
