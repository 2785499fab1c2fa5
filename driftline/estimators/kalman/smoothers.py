"""Smoothers that run online, in constant memory."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators import archive
from driftline.estimators.kalman import series
from driftline.estimators.kalman.core import kalman_core
from driftline.estimators.kalman.linear import KalmanFilter, copy_filter, restore_filter
from driftline.estimators.kalman.runs import Gaussians
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.records import Steps


class _Smoother(archive.Storable):
    @abstractmethod
    def _belief(self) -> tuple[Array, Array]: ...

    @property
    def mean(self) -> Array:
        """The smoothed state."""
        return self._belief()[0]

    @property
    def covariance(self) -> Array:
        """The covariance of the smoothed state."""
        return self._belief()[1]

    @property
    def stderr(self) -> Array:
        """The standard error of each smoothed state."""
        variances: Array = self.covariance.diagonal().clip(min=0)
        return np.sqrt(variances)


def _copy_of(kf: KalmanFilter) -> KalmanFilter:
    if not isinstance(kf, KalmanFilter):
        raise ValueError(f"kf must be a KalmanFilter, got {type(kf).__name__}")
    return copy_filter(kf)


class FixedLagSmoother(_Smoother):
    """Estimates the state `lag` steps before the latest measurement.

    It starts from a copy of `kf`. Until `lag` + 1 steps have passed, it gives the first step's
    state. A step costs as much as a filter's; a reading smooths over the lag.

    Example:
        >>> from driftline import StateSpace
        >>> smoother = FixedLagSmoother(KalmanFilter(StateSpace(1, 1, 1, 1)), lag=1)
        >>> for y in [0, 3]:
        ...     smoother.step(y)
        >>> smoother.mean
        array([1.])
    """

    def __init__(self, kf: KalmanFilter, lag: int) -> None:
        self._filter = _copy_of(kf)  # it runs lag + 1 steps behind; the ring holds those
        self._core = kalman_core(self._filter)
        self._lag, self._filled = arrays.count("lag", lag, 0, 100_000), 0
        blank = self._complete(
            self._core.read(np.empty((0, kf.model.observations)), None, self._no_dt(), {})
        )
        self._ring = {name: np.zeros((lag + 1, *array.shape[1:])) for name, array in blank.items()}

    def _no_dt(self) -> float | None:
        return 0.0 if self._filter.model.continuous else None

    def _complete(self, given: Steps) -> Steps:
        """With every matrix, since any step may bring its own."""
        inner, steps = self._core.inner, len(given["y"])
        defaults = {name: getattr(inner, name) for name in series.MATRICES}
        defaults["u"] = np.zeros(inner.inputs) if inner.inputs else None
        absent = {n: a for n, a in defaults.items() if a is not None and n not in given}
        return given | {n: np.broadcast_to(a, (steps, *a.shape)) for n, a in absent.items()}

    def _joined(self, given: Steps) -> Steps:
        """The ring and then `given`, without the matrices that are the model's throughout."""
        joined = {}
        for name, new in self._complete(given).items():
            old = self._ring[name][: self._filled]
            own = getattr(self._core.inner, name, None)
            if own is None or name in given or (old != own).any():
                joined[name] = np.concatenate([old, new])
        return joined

    def _keep_last(self, joined: Steps) -> None:
        leaving = max(len(joined["y"]) - self._lag - 1, 0)
        self._core.filter({name: array[:leaving] for name, array in joined.items()}, {})
        self._filled = len(joined["y"]) - leaving
        for name, array in self._complete(joined).items():
            self._ring[name][: self._filled] = array[leaving:]

    def step(self, y: Any, u: ArrayLike | None = None, *, dt: Any = None, **matrices: Any) -> None:
        """As `KalmanFilter.step`."""
        self._keep_last(
            self._joined(series.read_step(self._filter.model, self._core.inner, y, u, dt, matrices))
        )

    def filter(
        self, Y: ArrayLike, U: ArrayLike | None = None, *, dt: Any = None, **matrices: ArrayLike
    ) -> Gaussians:
        """Take one measurement a row; return what `mean` and `covariance` were after each."""
        joined = self._joined(self._core.read(Y, U, dt, matrices))
        kf, n = self._core.copy(), self._filter.model.states
        total, first = len(joined["y"]), self._filled
        record = series.empty_record(kf.inner, total, "fraser", False, False)
        diffuse_steps = kf.filter(joined, record)
        means, covariances = kf.smooth_lagged(joined, record, self._lag, first)
        # The kernel smooths finite covariances only.
        for end in range(first, min(diffuse_steps + self._lag, total) if diffuse_steps else 0):
            start, window = max(end - self._lag, 0), self._core.copy()
            window.filter({name: array[:start] for name, array in joined.items()}, {})
            run = window.run({name: a[start : end + 1] for name, a in joined.items()}, "fraser")[0]
            means[end - first, :n], covariances[end - first, :n, :n] = (
                run.means[0],
                run.covariances[0],
            )
        self._keep_last(joined)
        return Gaussians(means[:, :n], covariances[:, :n, :n])

    def _belief(self) -> tuple[Array, Array]:
        if not self._filled:
            return self._filter.mean, self._filter.covariance
        window = {name: array[: self._filled] for name, array in self._ring.items()}
        run = self._core.copy().run(window, "fraser")[0]
        return run.means[0], run.covariances[0]

    def to_bytes(self) -> bytes:
        options, stored = self._core.stored()
        ring = {f"ring {name}": array for name, array in self._ring.items()}
        ring["ring filled"] = np.array([self._filled], dtype=np.float64)
        return archive.pack("FixedLagSmoother", options | {"lag": self._lag}, stored | ring)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        options, stored = archive.unpack("FixedLagSmoother", data)
        ring = {name[5:]: stored.pop(name) for name in list(stored) if name.startswith("ring ")}
        lag = options.pop("lag")
        smoother = cls(restore_filter(KalmanFilter, options, stored), lag)
        smoother._filled = arrays.count("data's ring", int(ring.pop("filled")[0]), 0, lag + 1)
        for name, array in smoother._ring.items():
            archive.overwrite(array, ring[name])
        return smoother


class FixedPointSmoother(_Smoother):
    """Refines the state at which `kf` now stands, with every later measurement.

    It filters the state together with a frozen copy of it.

    Example:
        >>> from driftline import StateSpace
        >>> kf = KalmanFilter(StateSpace(1, 1, 1, 1))
        >>> kf.step(0)
        >>> smoother = FixedPointSmoother(kf)
        >>> smoother.step(3)
        >>> smoother.mean
        array([1.])
    """

    def __init__(self, kf: KalmanFilter) -> None:
        source = kalman_core(_copy_of(kf))
        inner, n = source.inner, source.model.states

        def below(matrix: Array) -> Array:
            return np.pad(matrix, ((0, n), (0, 0)))

        transition = np.pad(inner.transition, (0, n))
        transition[-n:, -n:] = 0 if inner.continuous else np.eye(n)
        doubled = inner.replace(
            transition=transition,
            observation=below(inner.observation.T).T,
            noise_input=below(inner.noise_input),
            control=None if inner.control is None else below(inner.control),
        )
        self._source, self._filter = source, KalmanFilter(doubled, **source.options._asdict())
        self._core = kalman_core(self._filter)
        both = np.r_[: inner.states, :n]
        unknown = source.diffuse[: source.diffuse_rank]
        self._core.set_belief(
            source.mean[both],
            np.ascontiguousarray(source.finite_covariance()[np.ix_(both, both)]),
            np.ascontiguousarray(unknown[:, both]),
        )
        self._core.log_noise_scales[:] = source.log_noise_scales

    def step(self, y: Any, u: ArrayLike | None = None, *, dt: Any = None, **matrices: Any) -> None:
        """As `KalmanFilter.step`."""
        given = series.read_step(self._source.model, self._filter.model, y, u, dt, matrices)
        self._core.filter(given, {})

    def filter(
        self, Y: ArrayLike, U: ArrayLike | None = None, *, dt: Any = None, **matrices: ArrayLike
    ) -> Gaussians:
        """Take one measurement a row; return what `mean` and `covariance` were after each."""
        n = self._source.model.states
        run = self._core.run(
            series.read(self._source.model, self._filter.model, Y, U, dt, matrices), None
        )[0]
        return Gaussians(run.means[:, -n:], run.covariances[:, -n:, -n:])

    def _belief(self) -> tuple[Array, Array]:
        n = self._source.model.states
        return self._filter.mean[-n:], self._filter.covariance[-n:, -n:]

    def to_bytes(self) -> bytes:
        options, stored = self._source.stored()
        return archive.pack("FixedPointSmoother", options, stored | {"doubled": self._core.array})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        options, stored = archive.unpack("FixedPointSmoother", data)
        state = stored.pop("doubled")
        smoother = cls(restore_filter(KalmanFilter, options, stored))
        archive.overwrite(smoother._core.array, state)
        return smoother
