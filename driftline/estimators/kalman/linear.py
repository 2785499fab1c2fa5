"""The linear Kalman filter."""

import math
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators import archive
from driftline.estimators.kalman import diffuse, series, vague_start
from driftline.estimators.kalman.runs import Gaussians, Run
from driftline.estimators.kalman.state_space import StateSpace
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import KalmanKernel

Form: TypeAlias = Literal["ud", "covariance", "sqrt", "information", "sqrt_information"]
Method: TypeAlias = Literal["rts", "fraser"]

_FORMS = (
    "ud",
    "covariance",
    "sqrt",
    "information",
    "sqrt_information",
)  # as in kernels/kalman/forms.h


class KalmanFilter(KalmanKernel, archive.Storable):
    """Estimates the state of a `StateSpace` model from its measurements.

    Args:
        mean, covariance: The state before the first prediction. With no covariance the start is
            exactly diffuse; an infinite variance makes only that state so. "stationary" starts
            from the model's own long-run covariance.
        form: How the covariance is held. All forms give the same answers but for rounding.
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

    __slots__ = ("_inner", "_model", "_options")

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
        self._options: dict[str, Any] = {
            "form": arrays.choice("form", form, _FORMS),
            "gate": None if gate is None else arrays.positive("gate", gate),
            "patience": arrays.count("patience", patience),
            "adaptation": None if adaptation is None else arrays.fraction("adaptation", adaptation),
        }
        self._model, self._inner = model, model._independent()
        self._configure(self._inner, self._kernel_config())

        n, size = model.states, self._inner.states
        centre, finite = np.zeros(size), np.zeros((size, size))
        if mean is not None:
            centre[:n] = arrays.per_sample("mean", mean, n)
        finite[:n, :n], unknown = _read_start(model, covariance)
        if size > n:
            finite[n:, n:] = model.process_noise
        self._start(centre, finite, np.eye(size)[np.flatnonzero(unknown)])
        self._part("innovation")[:] = self._part("standardised")[:] = np.nan

    def _kernel_config(self) -> dict[str, float]:
        config = {name: value or 0 for name, value in self._options.items()}
        return config | {"form": _FORMS.index(self._options["form"])}

    def _over(self, state: Array) -> Self:
        """A filter with this model whose state is the start of `state`, not a copy."""
        view = type(self).__new__(type(self))
        view._model, view._inner, view._options = self._model, self._inner, self._options
        view._configure(self._inner, self._kernel_config(), state)
        return view

    def _read_matrices(self, **given: Any) -> dict[str, Array]:
        return series.read_matrices(self._model, self._inner, None, given)

    def filter(
        self, Y: ArrayLike, U: ArrayLike | None = None, *, dt: Any = None, **matrices: ArrayLike
    ) -> Run:
        """Take one measurement a row, exactly as `step` would, and keep each step's state.

        `dt` and the matrices that `step` accepts may be given once, or once for each step.
        """
        return self._run(self._read(Y, U, dt, matrices), None)[0]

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
        return self._run(self._read(Y, U, dt, matrices), method)[0]

    def interpolate(
        self, Y: ArrayLike, U: ArrayLike | None = None, *, dt: Any = None, **matrices: ArrayLike
    ) -> Gaussians:
        """The noise-free measurement at every step, missing or not, from all of Y."""
        given = self._read(Y, U, dt, matrices)
        record = self._run(given, "rts")[1]
        rows = given.get("observation", self._inner.observation).copy()
        rows[..., self._model.states :] = 0  # with cross_covariance, these columns carry noise
        return series.observed(self._inner, given | {"observation": rows}, record, None)

    def forecast(
        self, steps: int, U: ArrayLike | None = None, *, dt: Any = None, **matrices: ArrayLike
    ) -> Gaussians:
        """The next measurements, with their noise. The filter is left as it was.

        For the states instead, filter a copy over missing values.
        """
        gaps = np.full((arrays.count("steps", steps), self._model.observations), np.nan)
        given = self._read(gaps, U, dt, matrices)
        record = self._over(self._state.copy())._run(given, None)[1]
        return series.observed(self._inner, given, record, self.noise_scales[1])

    def _read(self, Y: Any, U: Any, dt: Any, matrices: dict[str, Any]) -> dict[str, Array]:
        return series.read(self._model, self._inner, Y, U, dt, matrices)

    def _run(
        self, given: dict[str, Array], method: Method | None, *, cross: bool = False
    ) -> tuple[Run, dict[str, Array]]:
        """The run, and the kernel's record, whose covariances are the finite parts."""
        steps, n = len(given["y"]), self._model.states
        before, start_state = self._header(), self._state.copy()
        record = series.empty_record(self._inner, steps, method, before["diffuse"] > 0, cross)
        diffuse_steps = self._filter(given, record)
        if method is not None:
            vague_steps = vague_start.length(record, diffuse_steps)
            self._smooth(given, record, vague_steps, method == "fraser")
            if vague_steps:
                self._over(start_state)._smooth_start(given, record, vague_steps)
        covariances = record["covariances"]
        if diffuse_steps and (columns := record["diffuse"][:diffuse_steps]).any():
            start = diffuse.with_infinities(covariances[:diffuse_steps], columns)
            covariances = np.concatenate([start, covariances[diffuse_steps:]])
        run = Run(
            record["means"][:, :n],
            covariances[:, :n, :n],
            self.log_likelihood - before["log_likelihood"],
            record["innovations"],
            record["standardised"],
        )
        return run, record

    def _smooth_start(self, given: dict[str, Array], record: dict[str, Array], steps: int) -> None:
        """Filter the first steps again for their roots, and smooth back through them."""
        roots = []
        for k in range(steps):
            self._filter({name: array[k : k + 1] for name, array in given.items()}, {})
            roots.append((self._root(), self.noise_scales[0]))
        for k, (root, scale) in reversed(list(enumerate(roots))):
            transition, noise = series.motion_at(self._inner, given, k + 1)
            vague_start.smooth_step(record, k, root, transition, scale * noise)

    @property
    def model(self) -> StateSpace:
        return self._model

    @property
    def mean(self) -> Array:
        return self._part("mean")[: self._model.states].copy()

    @property
    def covariance(self) -> Array:
        """Infinite where the measurements have not yet resolved a diffuse start."""
        n, covariance = self._model.states, self._finite_covariance()
        if not self.identified:
            covariance = diffuse.with_infinities(covariance, self._part("diffuse"))
        return covariance[:n, :n]

    @property
    def stderr(self) -> Array:
        variances: Array = self.covariance.diagonal().clip(min=0)
        return np.sqrt(variances)

    @property
    def identified(self) -> bool:
        """Whether every state has a finite variance."""
        return not self._header()["diffuse"]

    @property
    def log_likelihood(self) -> float:
        """Of all measurements so far, but for those rejected or spent on a diffuse start."""
        return self._header()["log_likelihood"]

    @property
    def innovation(self) -> Array:
        """The last measurement less its prediction; NaN where it was missing."""
        return self._part("innovation").copy()

    @property
    def standardised_innovation(self) -> Array:
        """See `Run.standardised_innovations`."""
        return self._part("standardised").copy()

    @property
    def innovation_covariance(self) -> Array:
        """Infinite while the start is diffuse."""
        rows, noise = self._part("observation"), self._part("observation_noise")
        if self._header()["prior_diffuse"]:
            return np.diag(np.full(len(rows), np.inf))
        return np.asarray(rows @ self._finite_covariance(True) @ rows.T + noise)

    @property
    def outliers(self) -> int:
        """How many measurements the gate has rejected."""
        return int(self._header()["outliers"])

    @property
    def changes(self) -> int:
        """How many jumps the gate has taken to be real."""
        return int(self._header()["jumps"])

    @property
    def noise_scales(self) -> tuple[float, float]:
        """The factors that `adaptation` has put on the process and the observation noise."""
        header = self._header()
        return math.exp(header["log_process_scale"]), math.exp(header["log_observation_scale"])

    def to_bytes(self) -> bytes:
        return archive.pack("KalmanFilter", *self._stored())

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        options = self._options | {"continuous": self._model.continuous}
        return options, self._model._arrays() | {"state": self._state}

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls._restored(*archive.unpack("KalmanFilter", data))

    @classmethod
    def _restored(cls, options: dict[str, Any], stored: dict[str, Array]) -> Self:
        state = stored.pop("state")
        kf = cls(StateSpace(**stored, continuous=options.pop("continuous")), **options)
        archive.overwrite(kf._state, state)
        return kf

    def __repr__(self) -> str:
        steps = int(self._header()["steps"])
        return f"<KalmanFilter of {self._model.states} states after {steps} steps>"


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
