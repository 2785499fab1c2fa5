"""Every estimator in each of its modes, with data that works its rarer paths."""

import copy
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from driftline import (
    RLS,
    Bilinear,
    ExtendedLeastSquares,
    FixedLagSmoother,
    FixedPointSmoother,
    InstrumentalVariables,
    KalmanBank,
    KalmanFilter,
    RLSBank,
    SequentialKMeans,
)
from tests.estimators.oracles import gappy, random_model


class Case(NamedTuple):
    build: Callable
    data: Callable  # (rng, samples) -> arrays with one sample a row
    one: Callable = lambda estimator, *sample: estimator.update(*sample)
    many: Callable = lambda estimator, *columns: estimator.update_many(*columns)
    read: Callable = lambda estimator: estimator.theta


def eventful_regression(rng, samples):
    """With a spike, a rest and a change."""
    X = rng.normal(size=(samples, 3))
    X[150:200] = X[150]
    y = X @ [1, -2, 3] + 0.1 * rng.normal(size=samples)
    y[135] += 50
    y[230:] += 4 * X[230:, 0]
    return X, y, rng.uniform(0.5, 2, samples)


def rls(**options):
    return Case(partial(RLS, 3, **options), eventful_regression)


def with_stderr(rls):
    return np.array([rls.theta, rls.stderr])


def kalman(**options):
    return Case(
        partial(KalmanFilter, random_model(np.random.default_rng(0)), **options),
        lambda rng, samples: (gappy(rng, samples, 3), rng.normal(size=(samples, 2))),
        KalmanFilter.step,
        KalmanFilter.filter,
        lambda kf: kf.mean,
    )


def smoother(kind, *arguments):
    return kalman()._replace(
        build=lambda: kind(kalman(mean=0, covariance=1).build(), *arguments),
        one=kind.step,
        many=kind.filter,
    )


def each_step(method):
    """A bank has no call for many steps, so check them all before taking any."""

    def many(bank, *columns):
        for target in (copy.copy(bank), bank):
            for sample in zip(*columns, strict=True):
                method(target, *sample)

    return many


CASES = {
    "kalman bank": Case(
        lambda: KalmanBank(kalman(mean=0, covariance=1).build(), 2),
        lambda rng, samples: (rng.normal(size=(samples, 2, 3)), rng.normal(size=(samples, 2, 2))),
        KalmanBank.step,
        each_step(KalmanBank.step),
        lambda bank: bank.means,
    ),
    "rls bank": Case(
        lambda: RLSBank(RLS(3, 0.9), 2),
        lambda rng, samples: (rng.normal(size=(samples, 2, 3)), rng.normal(size=(samples, 2))),
        many=each_step(RLSBank.update),
        read=lambda bank: bank.thetas,
    ),
    "rls bank sandwich": Case(
        lambda: RLSBank(RLS(3, 0.9, intervals="sandwich", windup_protection=False), 2),
        lambda rng, samples: (rng.normal(size=(samples, 2, 3)), rng.normal(size=(samples, 2))),
        many=each_step(RLSBank.update),
        read=lambda bank: np.array([bank.thetas, bank.stderrs]),
    ),
    "fixed lag": smoother(FixedLagSmoother, 3),
    "fixed point": smoother(FixedPointSmoother),
    "rls": rls(),
    "rls forgetting": rls(forgetting=0.8),
    "rls half-life": rls(half_life=5)._replace(
        one=lambda rls, x, y, dt: rls.update(x, y, dt=dt),
        many=lambda rls, X, y, dt: rls.update_many(X, y, dt=dt),
    ),
    "rls window": rls(window=40),
    "rls variable forgetting": rls(min_forgetting=0.8),
    "rls huber": rls(robust="huber"),
    "rls bisquare": rls(robust="bisquare", on_change="reopen"),
    "rls robust intervals": rls(forgetting=0.95, intervals="robust")._replace(read=with_stderr),
    "rls sandwich": rls(window=40, intervals="sandwich")._replace(read=with_stderr),
    "rls unprotected": rls(forgetting=0.8, windup_protection=False),
    "rls prior": rls(prior_mean=[1, 2, 3], prior_covariance=2),
    "rls constrained": rls(constraints=([1, 1, 1], 2), bounds=(-1.5, np.inf)),
    "rls outputs": Case(
        partial(RLS, 3, forgetting=0.9),
        lambda rng, samples: (rng.normal(size=(samples, 2, 3)), rng.normal(size=(samples, 2))),
        partial(RLS.update, noise_covariance=[[2, 1], [1, 3]]),
        partial(RLS.update_many, noise_covariance=[[2, 1], [1, 3]]),
    ),
    "instrumental": Case(
        partial(InstrumentalVariables, 3, 0.95, instruments=4),
        lambda rng, samples: (
            *eventful_regression(rng, samples)[:2],
            rng.normal(size=(samples, 4)),
        ),
    ),
    "extended": Case(partial(ExtendedLeastSquares, 3, 0.98, noise_terms=2), eventful_regression),
    "bilinear": Case(
        partial(Bilinear, 2, 3),
        lambda rng, samples: (rng.normal(size=(samples, 2, 3)), rng.normal(size=samples)),
        read=lambda bilinear: bilinear.solve(starts=1).product,
    ),
    "k-means": Case(
        partial(SequentialKMeans, 4, 3, forgetting=0.99),
        lambda rng, samples: eventful_regression(rng, samples)[:1],
        read=lambda clusters: clusters.centres,
    ),
    "kalman": kalman(),
    "kalman covariance": kalman(form="covariance", mean=1, covariance=2),
    "kalman sqrt": kalman(form="sqrt", covariance="stationary"),
    "kalman information": kalman(form="information"),
    "kalman sqrt information": kalman(form="sqrt_information"),
    "kalman gated": kalman(gate=3, adaptation=0.01),
}
