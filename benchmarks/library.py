"""The estimators beside their peers: python -m benchmarks.library [PART...]"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import filterpy.kalman
import kalman
import numpy as np
import padasip
import polars
import polars_ols  # noqa: F401 - it registers itself with polars
import simdkalman.primitives
from river.linear_model import BayesianLinearRegression
from scipy.signal import lfilter
from statsmodels.regression.recursive_ls import RecursiveLS
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.kalman_smoother import (
    SMOOTHER_STATE,
    SMOOTHER_STATE_COV,
    KalmanSmoother,
)

from benchmarks.timing import agree, duration, print_row, race
from driftline import RLS, KalmanBank, KalmanFilter, StateSpace
from driftline.timeseries import ARMA, Constant, TimeSeries

FORGETTING = 0.999  # which turns on the windup protection and the screening of spikes
Work = Callable[[], Any]

F = np.eye(4) + 0.1 * np.eye(4, k=2)
H, Q, R = np.eye(2, 4), np.kron([[1 / 300, 1 / 20], [1 / 20, 1]], np.eye(2)) / 100, np.eye(2) / 4
MODEL = StateSpace(F, H, Q, R)


def regression(size: int, samples: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(size)
    X = rng.normal(size=(samples, size))
    return X, X @ rng.normal(size=size) + 0.01 * rng.normal(size=samples)


def one_by_one(update: Callable[..., Any], samples: list[Any], answer: Work) -> Work:
    def work() -> Any:
        for x, y in samples:
            update(x, y)
        return answer()

    return work


def our_updates(X: Any, y: Any, forgetting: float = FORGETTING) -> Work:
    rls = RLS(X.shape[1], forgetting)
    return one_by_one(rls.update, list(zip(X, y.tolist(), strict=True)), lambda: rls.theta)


def padasip_updates(X: Any, y: Any) -> Work:
    rls = padasip.filters.FilterRLS(X.shape[1], mu=FORGETTING, eps=1e-6, w="zeros")
    return one_by_one(rls.adapt, list(zip(y.tolist(), X, strict=True)), lambda: rls.w)


def river_updates(X: Any, y: Any) -> Work:
    """Without forgetting, which is river's faster way."""
    model, size = BayesianLinearRegression(alpha=1e-3), X.shape[1]
    samples = list(zip((dict(enumerate(x)) for x in X.tolist()), y.tolist(), strict=True))
    return one_by_one(
        model.learn_one, samples, lambda: [model.predict_one({k: 1.0}) for k in range(size)]
    )


def rls() -> None:
    makers: dict[str, Callable[..., Work]] = {
        "Driftline": partial(our_updates, forgetting=1.0),
        "guarded": our_updates,
        "padasip": padasip_updates,
        "river": river_updates,
    }
    for size, target, guarded_target in ((4, 50, 50), (16, 30, 30), (64, 10, 12)):
        data = regression(size, 10_000)
        seconds = agree({name: partial(make, *data) for name, make in makers.items()}, 10_000, 2e-3)
        peer = min("padasip", "river", key=seconds.__getitem__)
        print_row(f"`RLS.update`, p = {size}", seconds, peer, target)
        guarded = seconds | {"Driftline": seconds["guarded"]}
        print_row("with forgetting", guarded, peer, guarded_target)


def our_batch(X: Any, y: Any) -> Work:
    rls = RLS(X.shape[1])
    return lambda: (y - rls.update_many(X, y))[-100:]


def polars_batch(X: Any, y: Any) -> Work:
    frame = polars.DataFrame({"y": y} | {f"x{k}": column for k, column in enumerate(X.T)})
    fit = polars.col("y").least_squares.rls(*frame.columns[1:], initial_state_covariance=1e6)
    return lambda: frame.select(fit).to_numpy()[-100:, 0]


def statsmodels_batch(X: Any, y: Any) -> Work:
    model = RecursiveLS(y, X)
    return lambda: model.filter(return_ssm=True).forecasts[0, -100:]


def many() -> None:
    """None of the three forgets, since statsmodels cannot."""
    makers = {"Driftline": our_batch, "polars-ols": polars_batch, "statsmodels": statsmodels_batch}
    for size in (4, 16):
        data = regression(size, 30_000)
        seconds = agree({name: partial(make, *data) for name, make in makers.items()}, 30_000, 1e-4)
        print_row(f"`RLS.update_many`, p = {size}", seconds, "polars-ols", 1)
        print_row("", seconds, "statsmodels", 20)


def measurements(*shape: int) -> Any:
    return np.random.default_rng(0).normal(size=(*shape, 2))


def stepping(step: Callable[[Any], Any], Y: Any, answer: Work) -> Work:
    def work() -> Any:
        for y in Y:
            step(y)
        return np.ravel(answer())

    return work


def our_steps(Y: Any) -> Work:
    kf = KalmanFilter(MODEL, 0, 1)
    return stepping(kf.step, Y.tolist(), lambda: kf.mean)


def fast_kalman_steps(Y: Any) -> Work:
    kf = kalman.LinearKalmanFilter(4, 2)
    kf.x, kf.P, kf.F, kf.H, kf.Q, kf.R = (
        np.ravel(m).tolist() for m in (np.zeros(4), np.eye(4), F, H, Q, R)
    )
    return stepping(kf.update, Y.tolist(), lambda: kf.x)  # its update includes the prediction


def filterpy_steps(Y: Any) -> Work:
    kf = filterpy.kalman.KalmanFilter(4, 2)
    kf.F, kf.H, kf.Q, kf.R = F, H, Q, R
    return stepping(lambda y: (kf.predict(), kf.update(y)), list(Y), lambda: kf.x)


def step() -> None:
    makers = {"Driftline": our_steps, "fast-kalman": fast_kalman_steps, "filterpy": filterpy_steps}
    Y = measurements(10_000)
    seconds = agree({name: partial(make, Y) for name, make in makers.items()}, len(Y), 1e-8)
    print_row("`KalmanFilter.step`", seconds, "fast-kalman", 2)
    print_row("", seconds, "filterpy", 60)


def our_series(method: str, Y: Any) -> Work:
    kf = KalmanFilter(MODEL, 0, 1)

    def work() -> Any:
        run = getattr(kf, method)(Y)
        return [*run.means[50], *run.covariances[50].flat]

    return work


def statsmodels_series(method: str, Y: Any) -> Work:
    model = KalmanSmoother(
        2, 4, design=H, obs_cov=R, transition=F, selection=np.eye(4), state_cov=Q
    )
    model.bind(Y)
    model.initialize_known(np.zeros(4), F @ F.T + Q)
    model.set_smoother_output(SMOOTHER_STATE | SMOOTHER_STATE_COV)

    def work() -> Any:
        result, name = getattr(model, method)(), f"{method}ed_state"
        return [*getattr(result, name)[:, 50], *getattr(result, f"{name}_cov")[..., 50].flat]

    return work


def series() -> None:
    makers, Y = {"Driftline": our_series, "statsmodels": statsmodels_series}, measurements(50_000)
    for method in ("filter", "smooth"):
        seconds = agree(
            {name: partial(make, method, Y) for name, make in makers.items()}, len(Y), 1e-7
        )
        print_row(f"`KalmanFilter.{method}`, a step", seconds, "statsmodels", 6)


def our_bank(Y: Any) -> Work:
    filters = KalmanBank(KalmanFilter(MODEL, 0, 1), Y.shape[1])
    return stepping(filters.step, Y, lambda: filters.means)


def simdkalman_bank(Y: Any) -> Work:
    count = Y.shape[1]
    belief = [np.zeros((count, 4, 1)), np.tile(np.eye(4), (count, 1, 1))]

    def advance(y: Any) -> None:
        predicted = simdkalman.primitives.predict(*belief, F, Q)
        belief[:] = simdkalman.primitives.update(*predicted, H, R, y[..., None])

    return stepping(advance, Y, lambda: belief[0])


def bank() -> None:
    makers, Y = {"Driftline": our_bank, "simdkalman": simdkalman_bank}, measurements(20, 10_000)
    seconds = agree({name: partial(make, Y) for name, make in makers.items()}, 200_000, 1e-9)
    print_row("`KalmanBank.step` of 10,000, a member", seconds, "simdkalman", 10)


def our_arma(y: Any) -> Work:
    def work() -> Any:
        fit = TimeSeries(mean=Constant(), x=ARMA(2, 2)).fit(y)
        mean, x = (vars(component) for component in fit.model.components.values())
        errors = fit.stderrs["mean"] | fit.stderrs["x"]
        numbers = [[p["value"], *p["ar"], *p["ma"], p["variance"]] for p in (mean | x, errors)]
        return [fit.log_likelihood, *numbers[0], *numbers[1]]

    return work


def statsmodels_arma(y: Any) -> Work:
    def work() -> Any:
        fit = ARIMA(y, order=(2, 0, 2)).fit()
        return [fit.llf, *fit.params, *fit.bse]

    return work


def arma() -> None:
    """The standard errors agree only roughly: statsmodels' default is from the scores."""
    makers = {"Driftline": our_arma, "statsmodels": statsmodels_arma}
    for size in (200, 1000, 10_000):
        noise = np.random.default_rng(0).normal(size=size + 200)
        y = 3 + lfilter([1, 0.4, 0.3], [1, -0.9, 0.4], noise)[200:]
        ours, theirs = (make(y)() for make in makers.values())
        np.testing.assert_allclose(ours[:7], theirs[:7], atol=1e-3)
        np.testing.assert_allclose(ours[7:], theirs[7:], rtol=0.25)
        seconds = race({name: (partial(make, y), size) for name, make in makers.items()})
        print_row(f"an ARMA(2, 2) fit to {size:,} values, a value", seconds, "statsmodels", 1)


def growth() -> None:
    sizes = [4, 8, 16, 32, 64, 128, 256]
    seconds = race({str(p): (partial(our_updates, *regression(p, 4000)), 4000) for p in sizes})
    print("\n| p |", " | ".join(seconds), "|\n" + "|---" * (len(sizes) + 1) + "|")
    print("| `RLS.update` |", " | ".join(map(duration, seconds.values())), "|")
    print("| ns / p² |", " | ".join(f"{seconds[str(p)] * 1e9 / p**2:.2f}" for p in sizes), "|")


if __name__ == "__main__":
    print("| work | Driftline | peer | ratio | target |\n|---|---|---|---|---|")
    parts = {part.__name__: part for part in (rls, many, step, series, bank, arma, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
