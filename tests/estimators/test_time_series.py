import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.structural import UnobservedComponents

from driftline.estimators.time_series import lag_polynomials
from driftline.timeseries import (
    AR,
    ARMA,
    Constant,
    Irregular,
    Level,
    Regressor,
    Seasonal,
    TimeSeries,
    Trend,
    select_ar,
    select_arma,
    time_varying_ar,
)
from tests.reference import load

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
close = np.testing.assert_allclose


def arma(ar, ma, n, seed):
    noise = np.random.default_rng(seed).normal(size=n + 200)
    return lfilter([1, *ma], [1, *-np.array(ar)], noise)[200:]


@pytest.mark.parametrize("seed", range(12))
def test_arma_likelihoods_match_statsmodels(seed):
    rng = np.random.default_rng(seed)
    ar, ma = (lag_polynomials.from_partials(rng.uniform(-0.9, 0.9, n)) for n in divmod(seed, 3))
    y = 5 + arma(ar, -ma, 150, seed)
    y[rng.random(150) < 0.1] = np.nan
    other = ARIMA(y, order=(len(ar), 0, len(ma)))
    other.ssm.tolerance = 0
    model = TimeSeries(mean=Constant(5), x=ARMA(ar, -ma, 1.3))
    close(model.log_likelihood(y), other.loglike(np.r_[5, ar, -ma, 1.3]), rtol=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-7])
def test_an_arma_fit_matches_statsmodels(unit):
    y = 100 + arma([1.2, -0.5], [0.4], 400, 0)
    fit = TimeSeries(mean=Constant(), x=ARMA(2, 1)).fit(y * unit)
    other = ARIMA(y, order=(2, 0, 1)).fit(cov_type="approx")
    x, errors = fit.model.components["x"], fit.stderrs["x"]
    close([*x.ar, *x.ma, x.variance / unit**2], other.params[1:], atol=1e-3)
    close([*errors["ar"], *errors["ma"], errors["variance"] / unit**2], other.bse[1:], rtol=0.01)
    close(fit.aic - 800 * np.log(unit), other.aic, atol=1e-3)


def test_fits_stay_stationary_and_invertible():
    noise = np.random.default_rng(0).normal(size=200)
    for y in (noise.cumsum().cumsum(), np.diff(noise)):
        x = TimeSeries(x=ARMA(1, 1)).fit(y).model.components["x"]
        assert max(abs(x.ar[0]), abs(x.ma[0])) < 1


def test_blsallfood_picks_order_15_and_forecasts_three_years():
    workers = load("series/blsallfood")["workers"]
    past, chosen = workers[:120], select_ar(workers[:120])
    assert chosen.order == 15
    ar, sigma = yule_walker(past, 15, method="mle", result_object=False)
    expected = ARIMA(past, order=(15, 0, 0)).filter([past.mean(), *ar, sigma**2]).get_forecast(36)
    ahead = chosen.model.forecast(past, 36)
    close(ahead.means[:, 0], expected.predicted_mean, rtol=1e-8)
    close(ahead.stderrs[:, 0], expected.se_mean, rtol=1e-6)
    low, high = ahead.interval()
    assert ((low[:, 0] < workers[120:]) & (workers[120:] < high[:, 0])).mean() > 0.9


def test_arma_order_selection():
    y = arma([0.7], [0.6], 400, 1)
    chosen = select_arma(y, 2, 1)
    expected = np.array([[ARIMA(y, order=(p, 0, q)).fit().aic for q in range(2)] for p in range(3)])
    close(chosen.aic, expected, atol=1e-3)
    assert expected[chosen.order] == expected.min()
    assert (np.diff(chosen.aic, axis=0) < 2 + 1e-4).all()


def test_co2_agrees_with_statsmodels():
    y, period = load("series/co2_weekly")["co2_ppm"], 365.25 / 7
    fit = TimeSeries(trend=Trend(), year=Seasonal(period, harmonics=3), noise=Irregular()).fit(y)
    trend, year, noise = fit.model.components.values()
    found = [noise.variance, trend.level_variance, trend.slope_variance, year.variance]
    # Its exact diffuse start loses digits on these nearly collinear first weeks.
    other = UnobservedComponents(
        y - 316, "lltrend", freq_seasonal=[{"period": period, "harmonics": 3}]
    )
    other.ssm.initialize_approximate_diffuse(1e4)
    other.ssm.tolerance = 0
    expected, parts = other.smooth(found, cov_type="none"), fit.model.decompose(y)
    assert other.fit(disp=False, cov_type="none").llf < expected.llf + 0.01
    close(parts["trend"].values, 316 + expected.level.smoothed, atol=1e-4)
    close(parts["year"].values, expected.freq_seasonal[0].smoothed, atol=1e-4)
    close(parts["trend"].stderrs[60:], np.sqrt(expected.level.smoothed_cov[60:]), rtol=1e-4)
    total = sum(parts[name].values for name in fit.model.components)
    close(total[~np.isnan(y)], y[~np.isnan(y)])


def test_every_component_together_matches_statsmodels():
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=90), rng.normal(size=80).cumsum()
    y[[20, 41, 42]] = np.nan
    model = TimeSeries(
        noise=Irregular(0.5),
        trend=Trend(0.2, 0.01),
        season=Seasonal(4, 0.1),
        cycle=AR([0.5, -0.3], 0.7),
        load=Regressor(),
    )
    other = UnobservedComponents(
        y,
        "lltrend",
        seasonal=4,
        autoregressive=2,
        exog=x[:80],
        mle_regression=False,
        use_exact_diffuse=True,
    ).smooth([0.5, 0.2, 0.01, 0.1, 0.7, 0.5, -0.3], cov_type="none")
    parts = model.decompose(y, {"load": x[:80]})
    states = {"trend": 0, "trend_slope": 1, "season": 2, "cycle": 5, "load_coefficient": 7}
    for name, i in states.items():
        close(parts[name].values, other.smoothed_state[i], atol=1e-7)
        close(parts[name].stderrs ** 2, other.smoothed_state_cov[i, i], rtol=1e-5)
    close(parts["load"].values, x[:80] * other.smoothed_state[7], atol=1e-7)
    close(parts["noise"].values, other.smoothed_measurement_disturbance[0], atol=1e-7)
    ahead, expected = model.forecast(y, 10, {"load": x}), other.get_forecast(10, exog=x[80:])
    close(ahead.means[:, 0], expected.predicted_mean, atol=1e-7)
    close(ahead.stderrs[:, 0], expected.se_mean, rtol=1e-7)


@pytest.mark.parametrize(
    ("period", "harmonics"), [(6, 3), (7.5, 2), (52.18, 4), (365.25, 3), (1440, 2)]
)
def test_a_fixed_trend_and_season_are_least_squares(period, harmonics):
    t = np.arange(int(3 * period) + 20)
    angles = 2 * np.pi * np.outer(t, np.arange(1, harmonics + 1)) / period
    design = np.column_stack([t**0, t, np.cos(angles), np.sin(angles)])
    y = np.random.default_rng(0).normal(size=len(t)) + 3 * np.cos(angles[:, 0]) + 0.01 * t
    season = Seasonal(period, 0, harmonics=harmonics)
    part = TimeSeries(trend=Trend(0, 0), season=season, noise=Irregular(1)).decompose(y)["season"]
    weights = design[:, 2:] @ np.linalg.pinv(design, 1e-10)[2:]
    close(part.values, weights @ y, atol=1e-5)
    close(part.stderrs, np.linalg.norm(weights, axis=1), rtol=1e-4)


@pytest.mark.parametrize("y", [[], [None] * 9, [1, 2, 3]])
def test_what_the_data_cannot_tell_has_an_infinite_error(y):
    model = TimeSeries(level=Level(1), season=Seasonal(12, 1, harmonics=2), noise=Irregular(1))
    assert np.isinf(model.decompose(y)["level"].stderrs).sum() == len(y)


def test_time_varying_ar_follows_a_moving_resonance():
    rng, y = np.random.default_rng(0), np.zeros(1500)
    frequency = np.linspace(0.1, 0.3, len(y))
    for k in range(2, len(y)):
        y[k] = 1.9 * np.cos(2 * np.pi * frequency[k]) * y[k - 1] - 0.9025 * y[k - 2] + rng.normal()
    y[700:705] = np.nan
    fit, grid = time_varying_ar(y, 2), np.linspace(0, 0.5, 501)
    assert np.abs(grid[fit.spectrum(grid).argmax(axis=1)] - frequency).mean() < 0.01
    assert fit.variance == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Level(-1), "variance must not be negative"),
        (lambda: Seasonal(7.5), "needs harmonics"),
        (lambda: Seasonal(7, harmonics=4), "harmonics must be from 1 to 3"),
        (lambda: AR([1.0]), "stationary"),
        (lambda: AR(0.5), "ar must be a whole number"),
        (lambda: TimeSeries(a=Level), "must be a component"),
        (lambda: TimeSeries(a=Irregular()), "something else"),
        (lambda: TimeSeries(a=Trend(), a_slope=Level()), "rename"),
        (lambda: TimeSeries(a=Level()).decompose([1, 2]), "a has no variance"),
        (lambda: TimeSeries(a=Regressor(1)).decompose([1, 2]), "X must map"),
        (lambda: TimeSeries(a=Level()).fit([None, None]), "too few"),
        (lambda: select_ar([1, 2, 3]), "at least 22"),
        (lambda: select_ar([1] * 50), "constant"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_slow_season_leaves_the_standard_error_of_the_noise_right():
    y = np.sin(2 * np.pi * np.arange(1000) / 288) + np.random.default_rng(0).normal(size=1000)
    season = Seasonal(288, 0, harmonics=6)
    fit = TimeSeries(trend=Trend(0, 0), season=season, noise=Irregular()).fit(y)
    variance = fit.model.components["noise"].variance
    close(fit.stderrs["noise"]["variance"], variance * np.sqrt(2 / (1000 - 14)), rtol=1e-3)
