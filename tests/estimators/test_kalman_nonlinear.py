import copy
import functools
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


def assert_same(run, expected):
    for name, value in vars(expected).items():
        assert_allclose(getattr(run, name), value, rtol=1e-8, atol=1e-8, err_msg=name)


def assert_textbook(kf, transform, tolerance):
    Y, U, dt = pendulum()
    smoothed = copy.copy(kf).smooth(Y, U, dt=dt)
    run, (x, P), likelihood, filtered = kf.filter(Y, U, dt=dt), START, 0, []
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
        filtered.append((x, P))
    assert run.log_likelihood == pytest.approx(likelihood, abs=100 * tolerance)

    forecast, (ahead, spread) = kf.forecast(3, U[:3], dt=dt[:3]), (x, P)
    for k in range(3):
        ahead, spread, _ = transform(swing, ahead, spread, U[k], dt[k])
        spread = spread + Q
        predicted, S, _ = transform(sense, ahead, spread)
        assert_allclose(forecast.means[k], predicted, rtol=0, atol=tolerance)
        assert_allclose(forecast.covariances[k], S + R, rtol=0, atol=tolerance)

    for k in reversed(range(len(Y) - 1)):
        predicted, S, C = transform(swing, *filtered[k], U[k + 1], dt[k + 1])
        G = C @ np.linalg.inv(S + Q)
        x, P = filtered[k][0] + G @ (x - predicted), filtered[k][1] + G @ (P - S - Q) @ G.T
        assert_allclose(smoothed.means[k], x, rtol=0, atol=tolerance)
        assert_allclose(smoothed.covariances[k], P, rtol=0, atol=tolerance)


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
    smoothed = copy.copy(linear).smooth(Y, U, observation_noise=varying, method="fraser")
    assert_same(copy.copy(kf).smooth(Y, U, observation_noise=varying), smoothed)
    assert_same(*(f.filter(Y, U, observation_noise=varying) for f in (kf, linear)))
    before = kf.to_bytes()
    assert_same(*(f.forecast(4, U[:4], observation_noise=varying[:4]) for f in (kf, linear)))
    assert kf.to_bytes() == before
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
    expected = kind(swing, sense, Q, R, *START).smooth(Y, U, dt=dt)
    assert_allclose(kf.smooth(Y, U, dt=dt).means / units, expected.means, atol=1e-7)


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


@both
@pytest.mark.parametrize("variance", [1e4, 1e12])
def test_smoothing_from_a_vague_start_gives_the_fitted_line(kind, variance):
    y, F = np.random.default_rng(0).normal(size=20) + np.arange(20), np.array([[1, 1], [0, 1]])
    run = kind(lambda x: F @ x, lambda x: x[0], 0, 1, [0, 0], variance).smooth(y)
    X = np.c_[np.ones(20), np.arange(20)]
    covariance = np.linalg.inv(X.T @ X + np.linalg.inv(variance * F @ F.T))
    assert_allclose(run.means[0], covariance @ X.T @ y, rtol=1e-6)
    assert_allclose(run.covariances[0], covariance, rtol=1e-6)


@both
@pytest.mark.parametrize("seed", range(4))
def test_changing_sensors_equal_one_large_sensor_with_gaps(kind, seed):
    rng = np.random.default_rng(seed)
    F, H, Y = rng.normal(size=(2, 2)) / 2, rng.normal(size=(3, 2)), rng.normal(size=(15, 3))
    noise, seen = np.array([0.1, 0.5, 2]), rng.random(Y.shape) < 0.5
    seen[4], seen[5] = False, True
    linear = KalmanFilter(StateSpace(F, H, Q, noise), *START)
    expected = linear.smooth(np.where(seen, Y, np.nan))
    rows = [y[each] for y, each in zip(Y, seen, strict=True)]
    noises = [noise[each] for each in seen]
    sensors = [functools.partial(np.matmul, H[each]) for each in seen]

    by_function = kind(lambda x: F @ x, sense, Q, R, *START)
    by_input = kind(lambda x: F @ x, lambda x, u: H[u.astype(int)] @ x, Q, 1, *START)
    for run in (
        by_function.smooth(rows, observation=sensors, observation_noise=noises),
        by_input.smooth(rows, list(map(np.flatnonzero, seen)), observation_noise=noises),
    ):
        assert_allclose(run.means, expected.means, atol=1e-8)
        assert_allclose(run.covariances, expected.covariances, atol=1e-8)
        assert run.log_likelihood == pytest.approx(expected.log_likelihood)
        assert_allclose(
            run.innovations[~np.isnan(run.innovations)], expected.innovations[seen], atol=1e-8
        )
    assert repr(by_input) == repr(linear).replace("KalmanFilter", kind.__name__)


@both
def test_a_change_of_size_is_stored_and_can_be_undone(kind):
    kf = kind(swing, sense, Q, 0.1, *START)
    kf.update([0.7, 0])
    kf.update([0.8, 0, 0.8], observation=lambda x: x[[0, 1, 0]])
    restored, before = pickle.loads(pickle.dumps(kf)), kf.to_bytes()
    with pytest.raises(ValueError, match=r"^y must have 2"):
        kf.filter([[0.7, 0], [1]], [0, 0], dt=0.1)
    assert kf.to_bytes() == before
    for each in (kf, restored):
        each.update(0.8, observation=lambda x: x[0])
    assert restored.to_bytes() == kf.to_bytes()


def test_another_sensor_does_not_borrow_what_belongs_to_the_usual_one():
    own = {"observation_jacobian": sense_jacobian, "residual": np.subtract}
    kf = ExtendedKalmanFilter(swing, sense, Q, R, [0, 0], 1, **own)
    speed = {"observation": lambda x: x[1]}
    with pytest.raises(ValueError, match=r"^residual must"):
        kf.update(2, observation_noise=1, **speed)
    with pytest.raises(ValueError, match=r"^observation_noise must"):
        kf.update(2, residual=np.subtract, **speed)
    with pytest.raises(TypeError, match="observaton"):
        kf.update(2, observaton=sense)
    kf.update(2, observation_noise=1, residual=np.subtract, **speed)
    assert_allclose(kf.mean, [0, 1], atol=1e-9)


def scaled(x, u=(1,)):
    return x * u[0]


@both
@pytest.mark.parametrize("transition", [lambda x: x, lambda x, u: x, lambda x, **given: x])
@pytest.mark.parametrize(
    "observation",
    [
        scaled,
        lambda x, *, u: x * u,
        functools.wraps(scaled)(lambda *args, **given: scaled(*args, **given)),
    ],
)
def test_an_observation_that_names_u_gets_it(kind, transition, observation):
    kf = kind(transition, observation, 0, 1, 0, 100)
    kf.step(6, u=2)
    kf.update(6, u=2)
    assert kf.mean[0] == pytest.approx(24 / 8.01)


@both
@pytest.mark.parametrize(
    "observation",
    [
        np.positive,
        lambda u: u,
        lambda x, gain=1: gain * x,
        lambda x, dt=1: dt * x,
        lambda x, **given: scaled(x, **given),
        functools.partial(scaled, u=[1]),
        functools.wraps(scaled)(lambda x: x),
    ],
)
def test_any_other_observation_gets_the_state_alone(kind, observation):
    kf = kind(lambda x, u, dt: x + u, observation, 0, 1, 0, 1)
    kf.step(6, u=2, dt=3)
    assert kf.mean[0] == pytest.approx(4)
    with pytest.raises(ValueError, match="no parameter named u"):
        kf.update(6, u=2)


@both
def test_a_state_that_is_set_acts_as_a_start(kind):
    (Y, U, dt), kf = pendulum(), kind(swing, sense, Q, R, [0, 0], 5)
    kf.filter(Y[:3], U[:3], dt=dt[:3])
    kf.mean, kf.covariance = START
    for name, bad in [("mean", [1]), ("mean", [0, np.nan]), ("covariance", [[1, 2], [2, 1]])]:
        with pytest.raises(ValueError, match=f"^{name} must"):
            setattr(kf, name, bad)
    assert_same(kf.filter(Y, U, dt=dt), kind(swing, sense, Q, R, *START).filter(Y, U, dt=dt))


@both
def test_none_and_masked_rows_are_gaps(kind):
    rows = [None, np.ma.array([9, 0.1], mask=[True, False]), [0.7, None]]
    table = np.array([[np.nan, np.nan], [np.nan, 0.1], [0.7, np.nan]])
    assert_same(*(kind(np.sin, sense, Q, R, *START).smooth(Y) for Y in (rows, table)))
    assert kind(np.sin, sense, Q, R, *START).smooth([]).innovations.shape == (0, 2)
