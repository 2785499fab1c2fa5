import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.state_space import StateSpace
from driftline.estimators.tuning.em import expectation_maximisation
from driftline.estimators.tuning.likelihood import maximum_likelihood
from tests.reference import load

NILE = np.array([1469.1, 15099])


def nile():
    table = load("series/nile")
    return table[table.dtype.names[-1]]


def level(p):
    return KalmanFilter(StateSpace(1, 1, p[0], p[1]))


@pytest.mark.parametrize("unit", [1, 1e-12, 1e9])
@pytest.mark.parametrize("start", [(1, 1), (1e-15, 1e12), (1e20, 1e-9)])
def test_nile_from_any_start_in_any_unit(start, unit):
    fit = maximum_likelihood(level, start, nile() * unit)
    assert fit.converged
    np.testing.assert_allclose(fit.parameters / unit**2, NILE, rtol=1e-3)
    assert fit.log_likelihood + 99 * np.log(unit) == pytest.approx(-632.5456, abs=1e-4)


@pytest.mark.parametrize("start", [(1, 1), (1e-9, 1e9), (1e9, 1e-9)])
def test_nile_where_the_scale_cannot_be_concentrated(start):
    fit = maximum_likelihood(lambda p: level([p[0], p[1] ** 2]), start, nile())
    np.testing.assert_allclose(fit.parameters ** [1, 2], NILE, rtol=1e-3)


def test_standard_errors_match_statsmodels():
    scores = []
    fit = maximum_likelihood(level, [1, 1], nile(), progress=scores.append)
    other = UnobservedComponents(nile(), "llevel", use_exact_diffuse=True)
    expected = other.smooth(fit.parameters[::-1], cov_type="approx").bse[::-1]
    np.testing.assert_allclose(fit.stderr, expected, rtol=0.01)
    assert max(scores) == pytest.approx(fit.log_likelihood)
    assert fit.aic == pytest.approx(2 * 632.5456 + 4, abs=1e-3)


def test_a_variance_that_is_best_at_zero_is_exactly_zero():
    y = np.diff(np.random.default_rng(0).normal(size=200))
    fit = maximum_likelihood(level, [5, 1e-3], y)
    assert fit.parameters[0] == 0
    assert np.isnan(fit.stderr[0])
    assert fit.parameters[1] == pytest.approx(y.var(ddof=1))
    assert fit.stderr[1] == pytest.approx(y.var(ddof=1) * np.sqrt(2 / 198), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_free_parameters_and_separate_series_give_least_squares(unit):
    rng = np.random.default_rng(1)
    xs = [rng.normal(size=n) for n in (30, 50)]
    ys = [unit * (3 * x + rng.normal(size=len(x))) for x in xs]
    fit = maximum_likelihood(
        lambda p: KalmanFilter(StateSpace(1, 1, 0, p[1]), p[0], 0),
        [0, 1],
        ys,
        positive=[False, True],
        separate=True,
        observation=xs,
    )
    x, y = np.concatenate(xs), np.concatenate(ys)
    slope = x @ y / (x @ x)
    variance = np.mean((y - slope * x) ** 2)
    np.testing.assert_allclose(fit.parameters, [slope, variance], rtol=1e-4)
    assert fit.stderr[0] == pytest.approx(np.sqrt(variance / (x @ x)), rel=1e-3)


@pytest.mark.parametrize(
    ("build", "start", "y", "message"),
    [
        (level, [0, 1], [1, 2, 4, 3], "start must be above 0"),
        (level, [1, 1], [1, None, None], "too few"),
        (level, [1, 1], [2] * 9, "predicted exactly"),
        (lambda p: level(p).model, [1, 1], [1, 2, 4], "must be a KalmanFilter"),
        (lambda p: KalmanFilter(level(p).model, gate=3), [1, 1], [1, 2, 4], "no gate"),
    ],
)
def test_bad_input_is_named(build, start, y, message):
    with pytest.raises(ValueError, match=message):
        maximum_likelihood(build, start, y)


def test_em_finds_the_nile_variances():
    model = expectation_maximisation(level([1e3, 1e3]), nile(), tolerance=1e-9).model
    found = [model.process_noise.item(), model.observation_noise.item()]
    np.testing.assert_allclose(found, NILE, rtol=1e-3)


def gappy(seed):
    rng = np.random.default_rng(seed)
    u, x = rng.normal(size=200), np.zeros(201)
    for k in range(200):
        x[k + 1] = 0.8 * x[k] + u[k] + rng.normal()
    y = np.outer(x[1:], [1, -2]) + rng.multivariate_normal([0, 0], [[4, -1], [-1, 8]], 200)
    y[rng.random(y.shape) < 0.2] = np.nan
    return y, u


def test_em_with_gaps_ends_at_the_maximum_likelihood():
    y, u = gappy(2)

    def build(p):
        noise = [[p[2], p[3]], [p[3], p[4]]]
        return KalmanFilter(StateSpace(p[0], p[5:, None], p[1], noise, control=1), 1, 2)

    start = np.array([0.3, 2, 3, 0, 3, 0.5, -1])
    best = maximum_likelihood(build, start, y, u, positive=[0, 1, 1, 0, 1, 0, 0])
    learn = ["transition", "observation", "process_noise", "observation_noise"]
    fit = expectation_maximisation(build(start), y, u, learn=learn, tolerance=1e-8)
    assert fit.converged
    assert fit.log_likelihoods[-1] == pytest.approx(best.log_likelihood, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_em_from_a_diffuse_start_never_falls(seed):
    y, u = gappy(seed)
    kf = KalmanFilter(StateSpace(0.3, [[1], [-1]], 5, 5, control=1))
    learn = ["transition", "observation", "observation_noise"]
    fit = expectation_maximisation(kf, y, u, learn=learn, diagonal=True, iterations=40)
    assert (np.diff(fit.log_likelihoods) >= 0).all()
    assert fit.log_likelihoods[-1] == KalmanFilter(fit.model).filter(y, u).log_likelihood
    assert fit.model.transition.item() == pytest.approx(0.8, abs=0.15)
    assert fit.model.observation_noise[0, 1] == 0
