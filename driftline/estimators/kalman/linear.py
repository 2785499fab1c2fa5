"""The linear Kalman filter."""

from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators import archive
from driftline.estimators.kalman import diffuse, series
from driftline.estimators.kalman.core import (
    FORMS,
    Form,
    KalmanCore,
    KalmanOptions,
    Method,
    kalman_core,
)
from driftline.estimators.kalman.runs import Gaussians, Run
from driftline.estimators.kalman.state_space import StateSpace, independent
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import KalmanKernel

_Filter = TypeVar("_Filter", bound="KalmanFilter")


class KalmanFilter(KalmanKernel, archive.Storable):
    """Estimates the state of a `StateSpace` model from its measurements.

    Args:
        mean, covariance: The state before the first prediction. With no covariance the start is
            exactly diffuse; an infinite variance makes only that state so. "stationary" starts
            from the model's own long-run covariance.
        form: How the covariance is represented. All forms give the same answers but for rounding.
        gate: Reject a measurement more than this many standard deviations from its prediction.
        patience: After this many rejections in a row, take the jump to be real and follow it.
        adaptation: Let the two noise levels adapt, at about this rate a step.

    Example:
        >>> kf = KalmanFilter(StateSpace(1, 1, process_noise=0, observation_noise=1))
        >>> for y in [4, None, 6]:
        ...     kf.step(y)
        >>> kf.mean, kf.covariance
        (array([5.]), array([[0.5]]))

    Reference:
        G. J. Bierman (1977), Factorization Methods for Discrete Sequential Estimation.
    """

    __slots__ = ()
    _core: KalmanCore

    def __init__(
        self,
        model: StateSpace,
        mean: ArrayLike | None = None,
        covariance: ArrayLike | Literal["stationary"] | None = None,
        *,
        form: Form = "ud",
        gate: float | None = None,
        patience: int = 4,
        adaptation: float | None = None,
    ) -> None:
        if not isinstance(model, StateSpace):
            raise ValueError(f"model must be a StateSpace, got {type(model).__name__}")
        options = KalmanOptions(
            form=arrays.choice("form", form, FORMS),
            gate=None if gate is None else arrays.positive("gate", gate),
            patience=arrays.count("patience", patience),
            adaptation=None if adaptation is None else arrays.fraction("adaptation", adaptation),
        )
        core = KalmanCore(model, independent(model), options)
        super().__init__(core)
        if mean is not None:
            core.mean[: model.states] = arrays.per_sample("mean", mean, model.states)
        self._set_covariance(covariance)
        core.innovation[:] = core.standardised[:] = np.nan

    def _set_covariance(self, covariance: Any) -> None:
        core = self._core
        n, size = core.model.states, core.inner.states
        finite = np.zeros((size, size))
        finite[:n, :n], unknown = _read_start(core.model, covariance)
        if size > n:
            finite[n:, n:] = core.model.process_noise
        centre = np.concatenate([core.mean[:n], np.zeros(size - n)])
        core.set_belief(centre, finite, np.eye(size)[np.flatnonzero(unknown)])

    def _read_matrices(self, **given: Any) -> dict[str, Array]:
        return series.read_matrices(self._core.model, self._core.inner, None, given)

    def filter(
        self, Y: ArrayLike, U: ArrayLike | None = None, *, dt: Any = None, **matrices: ArrayLike
    ) -> Run:
        """Take one measurement a row, exactly as `step` would, and keep each step's state.

        `dt` and the matrices that `step` accepts may be given once, or once for each step.
        """
        return self._core.run(self._core.read(Y, U, dt, matrices), None)[0]

    def smooth(
        self,
        Y: ArrayLike,
        U: ArrayLike | None = None,
        *,
        dt: Any = None,
        method: Method = "rts",
        **matrices: ArrayLike,
    ) -> Run:
        """As `filter`, but each state is estimated from all of Y.

        "rts" is Rauch, Tung and Striebel's smoother. "fraser" inverts no covariance, which suits
        models whose predicted covariance is singular or nearly so.
        """
        arrays.choice("method", method, ("rts", "fraser"))
        return self._core.run(self._core.read(Y, U, dt, matrices), method)[0]

    def interpolate(
        self, Y: ArrayLike, U: ArrayLike | None = None, *, dt: Any = None, **matrices: ArrayLike
    ) -> Gaussians:
        """The noise-free measurement at every step, missing or not, from all of Y."""
        series.require_rows(self._core.model, matrices)
        given = self._core.read(Y, U, dt, matrices)
        record = self._core.run(given, "rts")[1]
        rows = given.get("observation", self._core.inner.observation).copy()
        rows[..., self._core.model.states :] = 0  # with cross_covariance, these columns carry noise
        return series.observed(self._core.inner, given | {"observation": rows}, record, None)

    def forecast(
        self, steps: int, U: ArrayLike | None = None, *, dt: Any = None, **matrices: ArrayLike
    ) -> Gaussians:
        """The next measurements, with their noise. The filter is left as it was.

        For the states instead, filter a copy over missing values.
        """
        return self._core.forecast(steps, U, dt, matrices)

    @property
    def model(self) -> StateSpace:
        """The model that the filter was built with."""
        return self._core.model

    @property
    def mean(self) -> Array:
        """A copy of the estimated state. Assign a whole vector to move the filter there."""
        return self._core.mean[: self._core.model.states].copy()

    @mean.setter
    def mean(self, value: ArrayLike) -> None:
        n = self._core.model.states
        self._core.mean[:n] = arrays.per_sample("mean", value, n)

    @property
    def covariance(self) -> Array:
        """Infinite where a diffuse start is not yet resolved. It can be assigned."""
        n, covariance = self._core.model.states, self._core.finite_covariance()
        if not self.identified:
            covariance = diffuse.with_infinities(covariance, self._core.diffuse)
        return covariance[:n, :n]

    @covariance.setter
    def covariance(self, value: ArrayLike | Literal["stationary"] | None) -> None:
        self._set_covariance(value)

    @property
    def stderr(self) -> Array:
        """The standard error of each state."""
        variances: Array = self.covariance.diagonal().clip(min=0)
        return np.sqrt(variances)

    @property
    def identified(self) -> bool:
        """Whether every state has a finite variance."""
        return not self._core.diffuse_rank

    @property
    def log_likelihood(self) -> float:
        """Of all measurements so far, but for those rejected or spent on a diffuse start."""
        return self._core.log_likelihood

    @property
    def innovation(self) -> Array:
        """The last measurement less its prediction; NaN where it was missing."""
        return self._core.innovation.copy()

    @property
    def standardised_innovation(self) -> Array:
        """See `Run.standardised_innovations`."""
        return self._core.standardised.copy()

    @property
    def innovation_covariance(self) -> Array:
        """Infinite while the start is diffuse."""
        rows, noise = self._core.observation, self._core.observation_noise
        if self._core.prior_diffuse_rank:
            return np.diag(np.full(len(rows), np.inf))
        return np.asarray(rows @ self._core.finite_covariance(True) @ rows.T + noise)

    @property
    def outliers(self) -> int:
        """How many measurements the gate has rejected."""
        return int(self._core.outliers)

    @property
    def changes(self) -> int:
        """How many jumps the gate has taken to be real."""
        return int(self._core.jumps)

    @property
    def noise_scales(self) -> tuple[float, float]:
        """The factors that `adaptation` has put on the process and the observation noise."""
        return self._core.noise_scales

    def to_bytes(self) -> bytes:
        return archive.pack("KalmanFilter", *self._core.stored())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return restore_filter(cls, *archive.unpack("KalmanFilter", data))

    def __repr__(self) -> str:
        steps = int(self._core.steps)
        return f"<KalmanFilter of {self._core.model.states} states after {steps} steps>"


def restore_filter(
    cls: type[_Filter], options: dict[str, Any], stored: dict[str, Array]
) -> _Filter:
    """The inverse of `KalmanCore.stored`."""
    state = stored.pop("state")
    continuous, regressors = options.pop("continuous"), options.pop("regressors", ())
    kf = cls(StateSpace(**stored, continuous=continuous, regressors=regressors), **options)
    archive.overwrite(kalman_core(kf).array, state)
    return kf


def copy_filter(kf: _Filter) -> _Filter:
    """Shares the model, and so is far quicker than a copy through bytes."""
    copy = type(kf).__new__(type(kf))
    KalmanKernel.__init__(copy, kalman_core(kf).copy())
    return copy


def _read_start(model: StateSpace, covariance: Any) -> tuple[Array, Any]:
    """The finite part of the covariance, and which states are diffuse."""
    n = model.states
    if isinstance(covariance, str):
        arrays.choice("covariance", covariance, ("stationary",))
        return model.stationary_covariance(), np.zeros(n, bool)
    given = arrays.floats("covariance", np.inf if covariance is None else covariance)
    infinite = given == np.inf
    finite = arrays.covariance("covariance", np.where(infinite, 0.0, given), n)
    if given.ndim == 2 and (infinite & ~np.eye(n, dtype=bool)).any():
        raise ValueError("covariance may be infinite only on its diagonal")
    return finite, infinite.diagonal() if given.ndim == 2 else np.broadcast_to(infinite, n)
