import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from driftline import KalmanFilter, StateSpace
from tests.estimators.oracles import (
    batch_smooth,
    gappy,
    random_covariance,
    random_model,
    statsmodels_smooth,
)
from tests.reference import load

FORMS = ["ud", "covariance", "sqrt", "information", "sqrt_information"]
every_form = pytest.mark.parametrize("form", FORMS)


def by_step(array):
    return np.moveaxis(array, -1, 0)


def assert_filtered(run, expected, tolerance=1e-9):
    close = {"rtol": tolerance, "atol": tolerance}
    assert_allclose(run.means, expected.filtered_state.T, **close)
    assert_allclose(run.covariances, by_step(expected.filtered_state_cov), **close)


def assert_smoothed(run, expected, tolerance=1e-8):
    close = {"rtol": tolerance, "atol": tolerance}
    assert_allclose(run.means, expected.smoothed_state.T, **close)
    assert_allclose(run.covariances, by_step(expected.smoothed_state_cov), **close)


def test_course_filter_and_smoother():
    data, model = load("course/scalar_kalman"), StateSpace(0.9, 2, 1, 1)
    for method, expected in ((KalmanFilter.filter, 0.1936), (KalmanFilter.smooth, 0.1716)):
        run = method(KalmanFilter(model, mean=4.938828029404776, covariance=2), data["y"])
        assert np.mean((run.means[:, 0] - data["truth"]) ** 2) == pytest.approx(expected, abs=5e-5)


@every_form
@pytest.mark.parametrize("seed", range(8))
def test_random_models_with_gaps_match_statsmodels(seed, form):
    rng = np.random.default_rng(seed)
    n, m, q = rng.integers(1, 10), rng.integers(1, 5), rng.integers(1, 7)
    model, mean, covariance = (
        random_model(rng, n, m, q),
        rng.normal(size=n),
        random_covariance(rng, n),
    )
    Y, U = gappy(rng, 60, m), rng.normal(size=(60, 2))
    expected = statsmodels_smooth(model, mean, covariance, Y, U)
    run = KalmanFilter(model, mean, covariance, form=form).filter(Y, U)
    assert_filtered(run, expected)
    assert run.log_likelihood == pytest.approx(expected.llf, rel=1e-9)
    assert_allclose(
        run.innovations, np.where(np.isnan(Y), np.nan, expected.forecasts_error.T), atol=1e-9
    )


@every_form
@pytest.mark.parametrize("method", ["rts", "fraser"])
@pytest.mark.parametrize("seed", range(3))
def test_time_varying_matrices_match_statsmodels(seed, method, form):
    rng = np.random.default_rng(seed)
    models = [random_model(rng) for _ in range(40)]
    names = "transition", "observation", "process_noise", "observation_noise"
    varying = {name: np.array([getattr(model, name) for model in models]) for name in names}
    Y, U, start = gappy(rng, 40, 3), rng.normal(size=(40, 2)), (np.ones(4), np.eye(4))
    expected = statsmodels_smooth(models[0], *start, Y, U, **varying)
    whole, stepped = (KalmanFilter(models[0], *start, form=form) for _ in range(2))
    assert_smoothed(whole.smooth(Y, U, method=method, **varying), expected)
    for k in range(40):
        stepped.step(Y[k], U[k], **{name: stack[k] for name, stack in varying.items()})
    assert stepped.to_bytes() == whole.to_bytes()


def test_matrices_given_for_a_step_do_not_outlast_it():
    kf = KalmanFilter(StateSpace(2, 1, 0, 1), 1, 0)
    kf.predict(transition=3)
    kf.predict()
    kf.filter([None], transition=5)
    kf.predict()
    assert kf.mean == [60]


def test_innovation_and_its_covariance():
    rng = np.random.default_rng(0)
    model, Y = random_model(rng, inputs=0), rng.normal(size=(5, 3))
    expected, kf = statsmodels_smooth(model, np.zeros(4), np.eye(4), Y), KalmanFilter(model, 0, 1)
    kf.filter(Y)
    assert_allclose(kf.innovation, expected.forecasts_error[:, -1])
    assert_allclose(kf.innovation_covariance, expected.forecasts_error_cov[..., -1])
    root = np.linalg.cholesky(kf.innovation_covariance)
    assert_allclose(root @ kf.standardised_innovation, kf.innovation)


@every_form
@pytest.mark.parametrize("method", ["rts", "fraser"])
def test_exact_measurements_and_singular_noise(form, method):
    rng = np.random.default_rng(2)
    model = StateSpace([[0.5, 1, 0], [0.2, 0, 1], [0, 0, 0]], [1, 0, 0], 1, 0, [1, 0.4, 0.3])
    Y = gappy(rng, 80, 1)
    expected = statsmodels_smooth(model, np.zeros(3), np.eye(3), Y)
    run = KalmanFilter(model, 0, 1, form=form).smooth(Y, method=method)
    # The predicted covariance tends to a singular one, which costs RTS half of its digits.
    assert_smoothed(run, expected, 1e-9 if method == "fraser" else 1e-6)
    assert run.log_likelihood == pytest.approx(expected.llf, rel=1e-9)


@every_form
def test_repeating_an_exact_measurement_changes_nothing(form):
    kf = KalmanFilter(StateSpace(np.eye(2), [0.3, 0.7], 0, 0), 0, [2, 3], form=form)
    kf.step(1.0)
    mean, covariance, likelihood = kf.mean, kf.covariance, kf.log_likelihood
    kf.filter([1.0] * 5)
    assert_allclose(kf.mean, mean)
    assert_allclose(kf.covariance, covariance)
    assert kf.log_likelihood == likelihood


@every_form
def test_nile_likelihood_from_a_diffuse_start(form):
    kf = KalmanFilter(StateSpace(1, 1, 1469.1, 15099), form=form)
    assert kf.covariance == np.inf
    assert kf.filter(load("series/nile")["volume"]).log_likelihood == pytest.approx(
        -632.5456, abs=1e-4
    )


@every_form
@pytest.mark.parametrize("method", ["rts", "fraser"])
@pytest.mark.parametrize("seed", range(4))
def test_diffuse_start_equals_least_squares_with_no_prior(seed, method, form):
    rng = np.random.default_rng(seed)
    model = random_model(rng, n=4, m=1 + seed % 2, q=4, inputs=0)
    model = model.replace(transition=np.linalg.qr(model.transition)[0], observation_noise=0.5)
    Y = gappy(rng, 40, model.observations)
    means, covariances = batch_smooth(model, Y)
    assert np.isinf(KalmanFilter(model, form=form).filter(Y).covariances[0]).any()
    run = KalmanFilter(model, form=form).smooth(Y, method=method)
    assert_allclose(run.means, means, atol=1e-7 * np.abs(means).max())
    assert_allclose(run.covariances, covariances, atol=1e-7 * covariances.max())


@pytest.mark.parametrize("method", ["rts", "fraser"])
@pytest.mark.parametrize("covariance", [None, 1e12])
def test_a_start_that_takes_long_to_resolve_is_smoothed_accurately(covariance, method):
    """A trend and slow harmonics look almost alike over the first steps."""
    angles = 2 * np.pi / 52 * np.arange(1, 4)
    turns = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles]
    model = StateSpace(block_diag([[1, 1], [0, 1]], *turns), [1, 0] * 4, [1e-2] + [1e-6] * 7, 0.1)
    Y = np.random.default_rng(0).normal(size=(120, 1))
    means, covariances = batch_smooth(model, Y)
    run = KalmanFilter(model, covariance=covariance).smooth(Y, method=method)
    assert_allclose(run.means, means, atol=1e-6)
    assert_allclose(run.covariances, covariances, atol=1e-6 * covariances.max())


def test_a_state_that_is_never_seen_stays_unknown():
    kf = KalmanFilter(StateSpace(np.eye(2), [1, 0], 1, 1))
    run = kf.smooth([1, 2, 3])
    assert not kf.identified
    assert np.isinf(run.stderrs).tolist() == [[False, True]] * 3
    assert_allclose(
        run.means[:, 0], KalmanFilter(StateSpace(1, 1, 1, 1)).smooth([1, 2, 3]).means[:, 0]
    )


@pytest.mark.parametrize("form", ["ud", "sqrt", "sqrt_information"])
def test_factored_forms_survive_nearly_parallel_exact_measurements(form):
    delta = 1e-8
    rows = [[1, 1, 1], [1, 1, 1 + delta]]
    kf = KalmanFilter(StateSpace(np.eye(3), rows, 0, delta**2), 0, 1, form=form)
    kf.step([1, 1])
    with mpmath.workdps(60):
        h = mpmath.matrix(rows)
        gain = h.T * (h * h.T + mpmath.eye(2) * delta**2) ** -1
        covariance, mean = mpmath.eye(3) - gain * h, gain * mpmath.matrix([1, 1])
    assert_allclose(kf.covariance, np.array(covariance.tolist(), float), atol=1e-6)
    assert_allclose(kf.mean, np.array(list(mean), float), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": np.ones((2, 3))}, r"transition must have shape \(2, 2\)"),
        ({"observation": np.ones((1, 3))}, r"observation must have shape \(any, 2\)"),
        ({"process_noise": [[1, 2], [2, 1]]}, "process_noise must be positive semi-definite"),
        ({"process_noise": [[1, 0.5], [0, 1]]}, "process_noise must be symmetric"),
        ({"observation_noise": -1}, "observation_noise must have no negative variance"),
        ({"control": [1, np.inf]}, "control must be finite"),
        ({"cross_covariance": [5, 5]}, "cross_covariance"),
    ],
)
def test_a_bad_matrix_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        StateSpace(np.eye(2), [1, 0], 1, 1).replace(**changes)
