import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from driftline.estimators.kalman.state_space import StateSpace

both = pytest.mark.parametrize("kind", [ExtendedKalmanFilter, UnscentedKalmanFilter])
Q, R = np.diag([1e-4, 1e-2]), np.array([[0.01, 0.004], [0.004, 0.02]])
START = np.array([0.8, 0.0]), np.array([[0.1, 0.02], [0.02, 0.2]])


def swing(x, u, dt):
    return x + dt * np.array([x[1], u[0] - 9.8 * np.sin(x[0])])


def swing_jacobian(x, u, dt):
    return np.array([[1, dt], [-9.8 * dt * np.cos(x[0]), 1]])


def sense(x):
    return np.array([np.sin(x[0]), x[1] * np.cos(x[0])])


def sense_jacobian(x):
    return np.array([[np.cos(x[0]), 0], [-x[1] * np.sin(x[0]), np.cos(x[0])]])


def pendulum(steps=40):
    rng = np.random.default_rng(0)
    U, dt = rng.normal(size=(steps, 1)), rng.uniform(0.01, 0.05, steps)
    x, Y = np.array([1.0, 0.0]), np.empty((steps, 2))
    for k in range(steps):
        x = rng.multivariate_normal(swing(x, U[k], dt[k]), Q)
        Y[k] = rng.multivariate_normal(sense(x), R)
    Y[rng.random(Y.shape) < 0.25] = np.nan
    return Y, U, dt


def tangent(function, x, P, *args):
    J = {swing: swing_jacobian, sense: sense_jacobian}[function](x, *args)
    return function(x, *args), J @ P @ J.T, P @ J.T


def unscented(alpha, beta, kappa):
    def transform(function, x, P, *args):
        total = alpha**2 * (len(x) + kappa)
        root = np.linalg.cholesky(total * P).T
        points = np.vstack([x, x + root, x - root])
        weights = np.r_[1 - len(x) / total, np.full(2 * len(x), 0.5 / total)]
        images = np.array([function(point, *args) for point in points])
        mean = weights @ images
        weights[0] += 1 - alpha**2 + beta
        weighted = weights[:, None] * (images - mean)
        return mean, (images - mean).T @ weighted, (points - x).T @ weighted

    return transform


def assert_textbook(kf, transform, tolerance):
    Y, U, dt = pendulum()
    run, (x, P), likelihood = kf.filter(Y, U, dt=dt), START, 0
    for k, y in enumerate(Y):
        x, P, _ = transform(swing, x, P, U[k], dt[k])
        P, seen = P + Q, ~np.isnan(y)
        predicted, S, C = transform(sense, x, P)
        error, S = (y - predicted)[seen], (S + R)[np.ix_(seen, seen)]
        K = C[:, seen] @ np.linalg.inv(S)
        x, P = x + K @ error, P - K @ S @ K.T
        likelihood -= (np.linalg.slogdet(2 * np.pi * S)[1] + error @ np.linalg.solve(S, error)) / 2
        assert_allclose(run.means[k], x, rtol=0, atol=tolerance)
        assert_allclose(run.covariances[k], P, rtol=0, atol=tolerance)
    assert run.log_likelihood == pytest.approx(likelihood, abs=100 * tolerance)


def test_extended_matches_the_textbook():
    given = {"transition_jacobian": swing_jacobian, "observation_jacobian": sense_jacobian}
    assert_textbook(ExtendedKalmanFilter(swing, sense, Q, R, *START, **given), tangent, 1e-12)
    assert_textbook(ExtendedKalmanFilter(swing, sense, Q, R, *START), tangent, 1e-7)


@pytest.mark.parametrize(
    ("alpha", "beta", "kappa"), [(1, 2, 0), (0.1, 2, 0), (1, 0, 1), (1, 2, -1)]
)
def test_unscented_matches_the_textbook(alpha, beta, kappa):
    kf = UnscentedKalmanFilter(swing, sense, Q, R, *START, alpha=alpha, beta=beta, kappa=kappa)
    assert_textbook(kf, unscented(alpha, beta, kappa), 1e-10)


@both
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_a_linear_model_gives_the_linear_filter(kind, rank):
    rng = np.random.default_rng(rank)
    F, H, B = rng.normal(size=(3, 3)) / 2, rng.normal(size=(2, 3)), rng.normal(size=(3, 1))
    root, Y, U = rng.normal(size=(3, rank)), rng.normal(size=(25, 2)), rng.normal(size=25)
    Y[3], Y[7, 0] = np.nan, np.nan
    noises, start = ([0, 0, 0.3], R), ([1, 0, -2], root @ root.T)
    varying = rng.uniform(1, 9, (25, 1, 1)) * R
    linear = KalmanFilter(StateSpace(F, H, *noises, control=B), *start)
    kf = kind(lambda x, u: F @ x + B @ u, lambda x: H @ x, *noises, *start)
    run, expected = (f.filter(Y, U, observation_noise=varying) for f in (kf, linear))
    for name, value in vars(expected).items():
        assert_allclose(getattr(run, name), value, rtol=1e-8, atol=1e-8)
    assert_allclose(kf.innovation_covariance, linear.innovation_covariance, rtol=1e-8)


@both
@pytest.mark.parametrize("units", [(1e-12, 1e9), (1e15, 1e-15)])
def test_units_do_not_matter(kind, units):
    (Y, U, dt), units = pendulum(), np.array(units)
    square = np.outer(units, units)
    kf = kind(
        lambda x, u, dt: units * swing(x / units, u, dt),
        lambda x: sense(x / units),
        *(Q * square, R, START[0] * units, START[1] * square),
    )
    expected = kind(swing, sense, Q, R, *START).filter(Y, U, dt=dt)
    assert_allclose(kf.filter(Y, U, dt=dt).means / units, expected.means, atol=1e-7)


@pytest.mark.parametrize(
    ("function", "mean", "variance", "slope"),
    [
        (np.sin, 0, 1e8, 1),
        (np.log, 0.01, 1e6, 100),
        (np.exp, 1e-17, 1, 1),
        (lambda x: np.sin(x - 1e9), 1e9 + 1, 1e-4, np.cos(1)),
    ],
)
def test_numerical_slopes_of_vague_tiny_and_offset_states(function, mean, variance, slope):
    kf = ExtendedKalmanFilter(function, lambda x: x, 0, 1, mean, variance)
    kf.predict()
    assert kf.stderr[0] == pytest.approx(slope * variance**0.5, rel=1e-6)


@both
def test_a_bearing_across_the_cut_equals_one_away_from_it(kind):
    def track(side):
        kf = kind(
            lambda x: x,
            lambda x: np.arctan2(side * x[1], side * x[0]),
            *(0.01, 1e-3, [10, 0], 1),
            residual=lambda a, b: (a - b + np.pi) % (2 * np.pi) - np.pi,
        )
        offsets = np.random.default_rng(1).normal(0, 0.3, 20)
        return kf.filter(np.arctan2(side * offsets, side * 10)).means

    assert_allclose(track(-1), track(1), atol=1e-7)


@both
def test_chunks_steps_and_restored_copies_agree_exactly(kind):
    Y, U, dt = pendulum()
    options = {"alpha": 0.5} if kind is UnscentedKalmanFilter else {}
    whole, part = (kind(swing, sense, Q, R, *START, **options) for _ in range(2))
    whole.filter(Y, U, dt=dt)
    part.filter(Y[:30], U[:30], dt=dt[:30])
    restored = kind.from_bytes(part.to_bytes(), swing, sense)
    for kf in (restored, copy.copy(part), pickle.loads(pickle.dumps(part)), part):
        for k in range(30, 40):
            kf.predict(U[k], dt=dt[k])
            kf.update(Y[k])
        assert kf.to_bytes() == whole.to_bytes()


@both
def test_restoring_needs_the_same_functions(kind):
    data = kind(swing, sense, Q, R, *START, residual=np.subtract).to_bytes()
    with pytest.raises(ValueError, match="residual"):
        kind.from_bytes(data, swing, sense)


@both
@pytest.mark.parametrize("name", ["transition", "observation", "residual"])
@pytest.mark.parametrize("fault", [[np.nan, 0], [np.inf, 0], [1, 2, 3], None, "text", KeyError])
def test_a_failing_function_changes_nothing(kind, name, fault):
    functions = {"transition": swing, "observation": sense, "residual": np.subtract}
    sound, calls = functions[name], iter(range(25))

    def failing(*args, **passed):
        if next(calls, None) is not None:
            return sound(*args, **passed)
        if fault is KeyError:
            raise KeyError(name)
        return fault

    functions[name] = failing
    kf = kind(process_noise=Q, observation_noise=R, mean=START[0], covariance=START[1], **functions)
    (Y, U, dt), before = pendulum(), kf.to_bytes()
    for call in (lambda: kf.filter(Y, U, dt=dt), lambda: kf.step([0, 0], 0, dt=0.1)):
        with pytest.raises(KeyError if fault is KeyError else ValueError, match=name):
            call()
        assert kf.to_bytes() == before


@both
def test_a_function_may_write_to_its_arguments(kind):
    def in_place(x, u):
        u *= 2
        x += u
        return x

    kf = kind(in_place, lambda x: x, 0, 1, [1], 1)
    kf.predict([3])
    assert_allclose([kf.mean[0], kf.stderr[0]], [7, 1])


@both
@pytest.mark.parametrize(
    "bad", [{"y": [1]}, {"y": [np.inf, 0]}, {"u": np.nan}, {"dt": -1}, {"observation_noise": -1}]
)
def test_a_bad_sample_is_named_and_changes_nothing(kind, bad):
    kf = kind(swing, sense, Q, R, *START)
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        kf.step(**{"y": [0, 0], "u": 0, "dt": 0.1} | bad)
    assert_array_equal(kf.mean, START[0])


@pytest.mark.parametrize(
    "bad", [{"transition": 1}, {"covariance": np.inf}, {"alpha": 0}, {"kappa": -2}, {"beta": -1}]
)
def test_a_bad_option_is_named(bad):
    good = {"transition": swing, "observation": sense, "mean": [0, 0], "covariance": 1}
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        UnscentedKalmanFilter(process_noise=Q, observation_noise=R, **good | bad)
