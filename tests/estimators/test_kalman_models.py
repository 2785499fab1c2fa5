"""Continuous time, correlated noise, starts, forecasts and diagnostics."""

import timeit

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm
from scipy.stats import chi2, multivariate_normal
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from driftline import KalmanFilter, StateSpace

FORMS = ["ud", "covariance", "sqrt", "information", "sqrt_information"]
every_form = pytest.mark.parametrize("form", FORMS)


def stable_model(rng, correlated=False):
    F, root = rng.normal(size=(3, 3)), rng.normal(size=(4, 6))
    joint = root @ root.T
    return StateSpace(
        0.9 * F / np.abs(np.linalg.eigvals(F)).max(),
        *(rng.normal(size=(2, 3)), joint[:2, :2], joint[2:, 2:], rng.normal(size=(3, 2))),
        cross_covariance=joint[:2, 2:] if correlated else None,
    )


def with_gaps(rng, *shape):
    return np.where(rng.random(shape) < 0.2, np.nan, rng.normal(size=shape))


def assert_same(run, expected, tolerance=1e-8):
    for name, value in vars(expected).items():
        assert_allclose(getattr(run, name), value, rtol=tolerance, atol=tolerance, err_msg=name)


@every_form
def test_uneven_intervals_match_van_loan(form):
    rng = np.random.default_rng(0)
    A, B, G, H = (rng.normal(size=shape) for shape in [(3, 3), (3, 1), (3, 2), (2, 3)])
    dt, Y, U = rng.uniform(0, 1.5, 30), with_gaps(rng, 30, 2), rng.normal(size=30)
    dt[[4, 5, 20]] = 0
    loan = expm(dt[:, None, None] * np.block([[-A, G @ G.T], [0 * A, A.T]]))
    F = loan[:, 3:, 3:].swapaxes(1, 2)
    held = expm(dt[:, None, None] * np.block([[A, B], [np.zeros((1, 4))]]))[:, :3, 3:]
    exact = {"transition": F, "control": held, "process_noise": F @ loan[:, :3, 3:]}
    expected = KalmanFilter(StateSpace(A, H, 1, 1, control=B), 0, 1).smooth(Y, U, **exact)
    model = StateSpace(A, H, 1, 1, G, B, continuous=True)
    for method in ("rts", "fraser"):
        kf = KalmanFilter(model, 0, 1, form=form)
        assert_same(kf.smooth(Y, U, dt=dt, method=method), expected)
    stepped = KalmanFilter(model, 0, 1, form=form)
    for y, u, interval in zip(Y, U, dt, strict=True):
        stepped.step(y, u, dt=interval)
    assert stepped.to_bytes() == kf.to_bytes()


@pytest.mark.parametrize("dt", [1e-9, 1, 1e3, 1e9])
@pytest.mark.parametrize(
    "A", [[[-1e9, 1e9], [0, -1e-3]], [[0, 1], [-1e6, -20]], [[-1e-4, 1e-4], [1e5, -2e5]]]
)
def test_stiff_models_and_long_gaps_match_high_precision(A, dt):
    with mpmath.workdps(80):
        rates, V = mpmath.eig(mpmath.matrix(A))
        F = V * mpmath.diag([mpmath.exp(rate * dt) for rate in rates]) * V**-1
        W = V**-1 * (V**-1).T
        for i, j in np.ndindex(2, 2):
            W[i, j] *= mpmath.expm1((rates[i] + rates[j]) * dt) / (rates[i] + rates[j])
        exact = F, V * W * V.T, mpmath.matrix(A) ** -1 * (F - mpmath.eye(2))
    step = StateSpace(A, [1, 0], 1, 1, control=np.eye(2), continuous=True).discretise(dt)
    for got, want in zip((step.transition, step.process_noise, step.control), exact, strict=True):
        want = np.array(want.tolist(), complex).real
        assert_allclose(got, want, rtol=1e-10, atol=1e-13 * np.abs(want).max())


@pytest.mark.parametrize("dt", [0, 1e-6, 1e7])
def test_constant_velocity_has_its_closed_form(dt):
    step = StateSpace([[0, 1], [0, 0]], [1, 0], [0, 1], 1, continuous=True).discretise(dt)
    assert_allclose(step.transition, [[1, dt], [0, 1]], rtol=1e-14)
    assert_allclose(step.process_noise, [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], rtol=1e-14)


def test_a_gap_that_would_overflow_an_unstable_model_is_refused():
    model = StateSpace(1, 1, 1, 1, continuous=True)
    kf = KalmanFilter(model, 0, 1)
    for call in (lambda dt: kf.step(1, dt=dt), lambda dt: kf.filter([1], dt=dt), model.discretise):
        with pytest.raises(ValueError, match="dt must be at most"):
            call(1000)
    kf.step(3, dt=100)
    assert_allclose([kf.mean[0], kf.stderr[0]], [3, 1])


def joint_maps(model, steps):
    """Every x and y as a linear map of z = (x0, w1, then each w[k+1] with v[k]), and cov z."""
    Q, S = model.process_noise, model.cross_covariance
    pair = np.block([[Q, S], [S.T, model.observation_noise]])
    prior = block_diag(np.eye(3), Q, *[pair] * steps)
    z = np.eye(len(prior))
    x, w, xs, ys = z[:3], z[3:5], [], []
    for k in range(steps):
        x = model.transition @ x + model.noise_input @ w
        w, v = np.split(z[5 + 4 * k : 9 + 4 * k], 2)
        xs.append(x)
        ys.append(model.observation @ x + v)
    return np.array(xs), np.array(ys), prior


@every_form
@pytest.mark.parametrize("seed", range(3))
def test_correlated_noise_matches_conditioning_the_joint_gaussian(seed, form):
    rng = np.random.default_rng(seed)
    model, Y = stable_model(rng, correlated=True), with_gaps(rng, 10, 2)
    (xs, ys, prior), seen = joint_maps(model, 13), ~np.isnan(Y)
    rows = ys[:10][seen]
    gain = prior @ rows.T @ np.linalg.inv(rows @ prior @ rows.T)

    def check(result, maps):
        assert_allclose(result.means, maps @ gain @ Y[seen], atol=1e-8)
        posterior = prior - gain @ rows @ prior
        assert_allclose(result.covariances, maps @ posterior @ maps.swapaxes(1, 2), atol=1e-8)

    for method in ("rts", "fraser"):
        check(KalmanFilter(model, 0, 1, form=form).smooth(Y, method=method), xs[:10])
    kf = KalmanFilter(model, 0, 1, form=form)
    check(kf.interpolate(Y), model.observation @ xs[:10])
    check(kf.forecast(3), ys[10:])
    assert_allclose(kf.mean, xs[9] @ gain @ Y[seen], atol=1e-8)
    density = multivariate_normal(cov=rows @ prior @ rows.T)
    assert kf.log_likelihood == pytest.approx(density.logpdf(Y[seen]), abs=1e-8)


def test_correlated_noise_in_mixed_units():
    rng = np.random.default_rng(0)
    model, Y, units = stable_model(rng, True), with_gaps(rng, 20, 2), np.array([1e-6, 1e6])
    scaled = model.replace(
        process_noise=model.process_noise * np.outer(units, units),
        noise_input=model.noise_input / units,
        cross_covariance=units[:, None] * model.cross_covariance,
    )
    assert_same(KalmanFilter(scaled, 0, 1).smooth(Y), KalmanFilter(model, 0, 1).smooth(Y))


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_steady_state_is_where_the_filter_settles(seed, correlated):
    model = stable_model(np.random.default_rng(seed), correlated)
    kf, (gain, covariance) = KalmanFilter(model, 0, 1), model.steady_state()
    kf.filter(np.zeros((500, 2)))
    kf.step([1, -2])
    assert_allclose(kf.covariance, covariance, atol=1e-9)
    assert_allclose(kf.mean, gain @ [1, -2], atol=1e-9)


def test_steady_state_of_random_walks_in_mixed_units():
    variances = [1e-10, 1e10]
    gain, _ = StateSpace(np.eye(2), np.eye(2), variances, variances).steady_state()
    assert_allclose(gain.diagonal(), (5**0.5 - 1) / 2, rtol=1e-8)
    with pytest.raises(ValueError, match="no steady state"):
        StateSpace(np.diag([2, 0.5]), [0, 1], 1, 1).steady_state()


@every_form
def test_stationary_start_and_forecast_match_statsmodels(form):
    y = with_gaps(np.random.default_rng(0), 60)
    reference = SARIMAX(y, order=(2, 0, 1))
    reference.ssm.tolerance = 0  # or it freezes the covariance once that has nearly settled
    expected = reference.filter([0.5, -0.3, 0.4, 2.0])
    model = StateSpace([[0.5, 1], [-0.3, 0]], [1, 0], 2, 0, [1, 0.4])
    kf = KalmanFilter(model, covariance="stationary", form=form)
    assert kf.filter(y).log_likelihood == pytest.approx(expected.llf, abs=1e-8)
    before, bounds = kf.to_bytes(), np.hstack(kf.forecast(12).interval(0.9))
    assert_allclose(bounds, expected.get_forecast(12).conf_int(alpha=0.1), atol=1e-8)
    assert kf.to_bytes() == before


def test_stationary_oscillator_has_its_closed_form():
    model = StateSpace([[0, 1], [-9, -0.5]], [1, 0], [0, 2], 1, continuous=True)
    assert_allclose(model.stationary_covariance(), np.diag([2 / 9, 2]), atol=1e-12)


def test_an_undamped_cycle_is_never_taken_for_stationary():
    for angle in np.linspace(0.1, 3, 30):
        cycle = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        with pytest.raises(ValueError, match="stable"):
            StateSpace(cycle, [1, 0], 1, 1).stationary_covariance()


@every_form
def test_interpolation_from_a_diffuse_start_matches_statsmodels(form):
    y = with_gaps(np.random.default_rng(1), 50)
    y[[0, 2, -1]] = np.nan
    expected = UnobservedComponents(y, "lltrend", use_exact_diffuse=True).smooth([2, 0.3, 0.01])
    kf = KalmanFilter(StateSpace([[1, 1], [0, 1]], [1, 0], [0.3, 0.01], 2), form=form)
    filled = kf.interpolate(y)
    assert_allclose(filled.means[:, 0], expected.smoothed_state[0], atol=1e-8)
    assert_allclose(filled.covariances[:, 0, 0], expected.smoothed_state_cov[0, 0], atol=1e-8)
    assert_allclose(np.hstack(kf.forecast(5).interval()), expected.get_forecast(5).conf_int())


def test_a_change_of_basis_moves_the_state_and_keeps_the_likelihood():
    rng = np.random.default_rng(0)
    model = stable_model(rng, True).replace(control=[1, 2, 3])
    T, Y, U = rng.normal(size=(3, 3)), with_gaps(rng, 20, 2), rng.normal(size=20)
    run, moved = (
        KalmanFilter(m, covariance="stationary").smooth(Y, U)
        for m in (model, model.change_basis(T))
    )
    assert_allclose(moved.means, run.means @ T.T, atol=1e-8)
    assert_allclose(moved.covariances, T @ run.covariances @ T.T, atol=1e-8)
    assert moved.log_likelihood == pytest.approx(run.log_likelihood, abs=1e-8)
    assert model.change_basis(np.diag([1e-12, 1, 1e12])).control[2] == 3e12
    with pytest.raises(ValueError, match="basis must be invertible"):
        model.change_basis(np.arange(1, 10).reshape(3, 3) / 10)


def test_consistency_matches_statsmodels():
    y = np.random.default_rng(0).normal(size=300)
    run = KalmanFilter(StateSpace(1, 1, 0.01, 1)).filter(y)
    values, result = run.standardised_innovations[1:, 0], run.consistency(8)
    expected = acorr_ljungbox(values, [8])
    assert result.whiteness_p_value == pytest.approx(expected.lb_pvalue.item(), rel=1e-9)
    tail = chi2.cdf(values @ values, 299)
    assert result.mean_square_p_value == pytest.approx(2 * min(tail, 1 - tail))


def test_consistency_p_values_are_calibrated_with_gaps():
    rng, model = np.random.default_rng(0), StateSpace(0, [[0], [0]], 1, 1)
    runs = [KalmanFilter(model, 0, 1).filter(with_gaps(rng, 200, 2)) for _ in range(400)]
    p_values = [
        (c.mean_square_p_value, c.whiteness_p_value) for c in (r.consistency() for r in runs)
    ]
    assert_allclose((np.array(p_values) < 0.1).mean(axis=0), 0.1, atol=0.045)  # 3 standard errors


@pytest.mark.parametrize("start", [None, 1.0])
@pytest.mark.parametrize("rank", [0, 1, 5])
@pytest.mark.parametrize("walk", [False, True])
def test_all_forms_agree(walk, rank, start):
    rng = np.random.default_rng(rank)
    root, Y = rng.normal(size=(5, rank)), with_gaps(rng, 60, 2)
    model = StateSpace(np.eye(5), np.ones((2, 5)), root @ root.T, [[1, 0.5], [0.5, 2]])
    varying = {"observation": rng.normal(size=(60, 2, 5))}
    if not walk:
        varying["transition"] = np.linalg.qr(rng.normal(size=(60, 5, 5)))[0]
    for call in (KalmanFilter.filter, KalmanFilter.smooth):
        runs = [call(KalmanFilter(model, 0, start, form=form), Y, **varying) for form in FORMS]
        for run in runs[1:]:
            assert_same(run, runs[0])


@pytest.mark.parametrize(
    ("form", "rank", "start"),
    [*((form, 0, 1) for form in FORMS), ("ud", 2, 1), ("ud", 2, None), ("covariance", 256, 1)],
)
def test_a_random_walk_step_costs_far_less_than_a_cubic_one(form, rank, start):
    rng, n = np.random.default_rng(0), 256
    root, rows = rng.normal(size=(n, rank)), iter(rng.normal(size=(20, n)))

    def seconds(transition):
        kf = KalmanFilter(StateSpace(transition, np.ones(n), root @ root.T, 1), 0, start, form=form)
        return min(timeit.repeat(lambda: kf.step(1.0, observation=next(rows)), number=1, repeat=7))

    assert seconds(np.eye(n)) < seconds(0.9 * np.eye(n)) / 8
