"""Expectation-maximisation for the matrices of a linear model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftline.estimators.kalman.core import KalmanCore, kalman_core
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.state_space import StateSpace, matrices_of
from driftline.estimators.tuning.likelihood import read_series
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.records import Record, Steps

_LEARNABLE = ("process_noise", "observation_noise", "transition", "observation")


@dataclass(frozen=True, eq=False)
class EMFit:
    """The learned model, and the log-likelihood at the start and after each iteration."""

    model: StateSpace
    log_likelihoods: Array
    converged: bool


def expectation_maximisation(
    kf: KalmanFilter,
    Y: Any,
    U: Any = None,
    *,
    learn: Sequence[str] = ("process_noise", "observation_noise"),
    diagonal: bool = False,
    iterations: int = 1000,
    tolerance: float = 1e-6,
    separate: bool = False,
    progress: Callable[[float], None] | None = None,
) -> EMFit:
    """Improve the model of `kf`, whose present state is the start. `kf` is left as it was.

    Args:
        learn: Any of process_noise, observation_noise, transition and observation.
        diagonal: Learn only the variances of the noises. A zero variance always stays zero.
        tolerance: Stop when an iteration adds less than this to the log-likelihood.
        separate, progress: As for `maximum_likelihood`.

    Example:
        >>> kf = KalmanFilter(StateSpace(1, 1, process_noise=0, observation_noise=1))
        >>> expectation_maximisation(kf, [1, 3, None, 5]).model.observation_noise.round(1)
        array([[4.]])

    Reference:
        R. H. Shumway and D. S. Stoffer (1982), An approach to time series smoothing and
        forecasting using the EM algorithm.
    """
    if isinstance(kf, KalmanFilter) and (
        kf.model.continuous or kf.model.cross_covariance is not None
    ):
        raise ValueError("kf must be discrete, without cross_covariance; use maximum_likelihood")
    given = read_series("kf", kf, Y, U, None, {}, separate)
    names = [learn] if isinstance(learn, str) else learn
    learn = [arrays.choice("learn", name, _LEARNABLE) for name in names]
    iterations = arrays.count("iterations", iterations)
    tolerance = arrays.positive("tolerance", tolerance)
    model, inputs = kf.model, kf.model.noise_input
    if "process_noise" in learn and np.linalg.matrix_rank(inputs) < inputs.shape[1]:
        raise ValueError("noise_input must have independent columns to learn process_noise")
    if diagonal:
        noises = set(learn) & set(_LEARNABLE[:2])
        model = model.replace(**{name: getattr(model, name).diagonal() for name in noises})

    scores, converged = [_log_likelihood(kf, model, given)], False
    while len(scores) <= iterations and not converged:
        changes = _improve(kf, model, given, learn, diagonal)
        # A diffuse start's likelihood leaves out a term in the transition and the observation,
        # so a full step in those can overshoot it.
        converged = True
        for share in (1, 0.5, 0.25, 0.125):
            trial = model.replace(
                **{k: share * v + (1 - share) * getattr(model, k) for k, v in changes.items()}
            )
            if (score := _log_likelihood(kf, trial, given)) >= scores[-1]:
                model, converged = trial, score - scores[-1] < tolerance
                scores.append(score)
                break
        if progress is not None:
            progress(scores[-1])
    return EMFit(model, np.array(scores), converged)


def _restarted(kf: KalmanFilter, model: StateSpace) -> KalmanCore:
    source = kalman_core(kf)
    return KalmanCore(model, model, source.options, source.array.copy())


def _log_likelihood(kf: KalmanFilter, model: StateSpace, given: list[Steps]) -> float:
    total = 0.0
    for part in given:
        fresh = _restarted(kf, model)
        fresh.filter(part, {})
        total += fresh.log_likelihood - kf.log_likelihood
    return total


class _Regression:
    """The expected statistics of target = matrix · x + noise, with both sides uncertain."""

    def __init__(self, targets: int, states: int) -> None:
        self._targets = targets
        self._means = [np.empty((0, targets + states))]
        self._spread = np.zeros((targets + states, targets + states))

    def add(self, targets: Array, states: Array, own: Array, cross: Array, spread: Array) -> None:
        """Means by step; and summed covariances of the target, of both, and of the state."""
        self._means.append(np.hstack([targets, states]))
        self._spread += np.block([[own, cross], [cross.T, spread]])

    def solve(self, matrix: Array, learn: bool) -> tuple[Array, Array]:
        """The matrix, and the noise's covariance."""
        means, m = np.vstack(self._means), self._targets
        if not len(means):
            raise ValueError("Y has too few values to learn from")
        if learn:
            moments = means.T @ means + self._spread
            size = np.sqrt(moments.diagonal()[m:].clip(min=1e-300))
            inverse = np.linalg.pinv(moments[m:, m:] / size / size[:, None], hermitian=True)
            matrix = matrix + (moments[:m, m:] - matrix @ moments[m:, m:]) / size @ inverse / size
        difference = np.hstack([np.eye(m), -matrix])
        errors = means @ difference.T
        return matrix, (errors.T @ errors + difference @ self._spread @ difference.T) / len(means)


def _improve(
    kf: KalmanFilter,
    model: StateSpace,
    given: list[Steps],
    learn: Sequence[str],
    diagonal: bool,
) -> dict[str, Array]:
    n = model.states
    motion, sensing = _Regression(n, n), _Regression(model.observations, n)
    first = int(
        kalman_core(kf).diffuse_rank == n
    )  # a step from a wholly unknown state says nothing
    for part in given:
        record = _smooth_from_start(_restarted(kf, model), part)
        means, covariances = record["means"], record["covariances"]
        driven = (
            means[1:]
            if "u" not in part
            else means[1:] - part["u"] @ matrices_of(model)["control"].T
        )
        motion.add(
            driven[first:],
            means[first:-1],
            covariances[first + 1 :].sum(axis=0),
            record["cross_covariances"][first + 1 :].sum(axis=0),
            covariances[first:-1].sum(axis=0),
        )
        _add_measurements(sensing, model, part["y"], means[1:], covariances[1:])

    found = {}
    found["transition"], moved = motion.solve(model.transition, "transition" in learn)
    found["observation"], measured = sensing.solve(model.observation, "observation" in learn)
    back = np.linalg.pinv(model.noise_input)
    for name, noise in {
        "process_noise": back @ moved @ back.T,
        "observation_noise": measured,
    }.items():
        alive = getattr(model, name).diagonal() > 0
        kept = np.diag(alive) if diagonal else np.outer(alive, alive)
        found[name] = arrays.nearest_semidefinite(noise * kept) * kept
    return {name: found[name] for name in learn}


def _smooth_from_start(kf: KalmanCore, part: Steps) -> Record:
    """Row 0 is the state before the first prediction, reached by a step that changes nothing."""
    model, steps = kf.model, len(part["y"])
    padded = {"y": np.vstack([np.full(model.observations, np.nan), part["y"]])}
    if "u" in part:
        padded["u"] = np.vstack([np.zeros(model.inputs), part["u"]])
    for name, still in {"transition": np.eye(model.states), "process_noise": 0.0}.items():
        padded[name] = np.tile(getattr(model, name), (steps + 1, 1, 1))
        padded[name][0] = still
    return kf.run(padded, "rts", cross=True)[1]


def _add_measurements(
    sensing: _Regression, model: StateSpace, y: Array, means: Array, covariances: Array
) -> None:
    """A missing component is its prediction, plus the noise that it shares with those present."""
    h, r, present = model.observation, model.observation_noise, ~np.isnan(y)
    for seen in np.unique(present[present.any(axis=1)], axis=0):
        rows = (present == seen).all(axis=1)
        shared = r[:, seen] @ np.linalg.pinv(r[np.ix_(seen, seen)], hermitian=True)
        shared[seen] = np.eye(seen.sum())
        slope, spread = h - shared @ h[seen], covariances[rows].sum(axis=0)
        filled = y[rows][:, seen] @ shared.T + means[rows] @ slope.T
        own = slope @ spread @ slope.T + rows.sum() * (r - shared @ r[seen])
        sensing.add(filled, means[rows], own, slope @ spread, spread)
