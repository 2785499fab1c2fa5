"""Linear state-space models."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.kalman import lyapunov
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import discretise

MOST_STATES = 2048


class StateSpace:
    """The matrices of a linear Gaussian model. It cannot be changed; see `replace`.

        x[k] = transition · x[k-1] + control · u[k] + noise_input · w[k]
        y[k] = observation · x[k] + v[k]

    Args:
        process_noise, observation_noise: The covariances of w and v. A scalar means that multiple
            of the identity, and a vector means a diagonal. Either may be singular.
        cross_covariance: E[w[k+1] v[k]ᵀ], where the noise that moves the state on is correlated
            with that of the measurement just taken.
        continuous: Read the first line as dx/dt = transition · x + control · u + noise_input · w,
            with `process_noise` a spectral density. Each step then takes its own `dt`.
        regressors: The names of signals whose values belong in `observation`. The model's own is
            then only a pattern, and a measurement or forecast without `observation=` is refused.

    Example:
        >>> StateSpace([[1, 1], [0, 1]], [1, 0], process_noise=[0, 0.01], observation_noise=4)
        <StateSpace of 2 states, 1 observations and 0 inputs>
    """

    transition: Array
    observation: Array
    process_noise: Array
    observation_noise: Array
    noise_input: Array
    control: Array | None
    cross_covariance: Array | None
    continuous: bool
    regressors: tuple[str, ...] = ()

    def __init__(
        self,
        transition: ArrayLike,
        observation: ArrayLike,
        process_noise: ArrayLike,
        observation_noise: ArrayLike,
        noise_input: ArrayLike | None = None,
        control: ArrayLike | None = None,
        *,
        cross_covariance: ArrayLike | None = None,
        continuous: bool = False,
        regressors: Sequence[str] = (),
    ) -> None:
        if not (
            isinstance(regressors, list | tuple) and all(isinstance(r, str) for r in regressors)
        ):
            raise ValueError(f"regressors must be a list of names, got {regressors!r}")
        n = len(arrays.matrix("transition", transition))
        f = arrays.matrix("transition", transition, n, n)
        h = arrays.matrix("observation", observation, None, n)
        g = np.eye(n) if noise_input is None else arrays.matrix("noise_input", noise_input, n)
        b = None if control is None else arrays.matrix("control", control, n)
        for name, matrix in {"transition": f, "observation": h, "noise_input": g}.items():
            if not (matrix.size and max(matrix.shape) <= MOST_STATES):
                raise ValueError(f"{name} must have 1 to {MOST_STATES} rows and columns")
        q = arrays.covariance("process_noise", process_noise, g.shape[1])
        r = arrays.covariance("observation_noise", observation_noise, len(h))
        s = None
        if cross_covariance is not None:
            if continuous:
                raise ValueError("cross_covariance is only for a discrete model")
            s = arrays.matrix("cross_covariance", cross_covariance, len(q), len(r))
            joint = np.block([[q, s], [s.T, r]])
            arrays.semidefinite("cross_covariance, together with the two noises,", joint)
        self.__dict__.update(
            transition=_frozen(f),
            observation=_frozen(h),
            process_noise=_frozen(q),
            observation_noise=_frozen(r),
            noise_input=_frozen(g),
            control=_frozen(b),
            cross_covariance=_frozen(s),
            continuous=bool(continuous),
            regressors=tuple(regressors),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a StateSpace cannot be changed; use model.replace({name}=...)")

    @property
    def states(self) -> int:
        """The length of x."""
        return len(self.transition)

    @property
    def observations(self) -> int:
        """The length of y."""
        return len(self.observation)

    @property
    def inputs(self) -> int:
        """The length of u; 0 without `control`."""
        return 0 if self.control is None else self.control.shape[1]

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new `observation` drops the `regressors`."""
        if "observation" in changes:
            changes.setdefault("regressors", ())
        return type(self)(**self.__dict__ | changes)

    def discretise(self, dt: float) -> Self:
        """The exact discrete model of a continuous one, for an input held over `dt` seconds."""
        if not self.continuous:
            raise ValueError("dt is only used with a continuous model")
        transition, control, noise = discretise(
            self, arrays.intervals(dt, 1, longest_interval(self))[0]
        )
        return type(self)(
            transition,
            self.observation,
            noise,
            self.observation_noise,
            control=control if self.inputs else None,
            regressors=self.regressors,
        )

    def change_basis(self, basis: ArrayLike) -> Self:
        """The same model for the state z = basis · x."""
        forward = arrays.matrix("basis", basis, self.states, self.states)
        try:
            back = np.linalg.inv(forward)
            # The condition number in the best choice of units.
            condition = np.abs(np.linalg.eigvals(np.abs(back) @ np.abs(forward))).max()
        except np.linalg.LinAlgError:
            condition = np.inf
        if condition > 1e14:
            raise ValueError("basis must be invertible")
        return self.replace(
            transition=forward @ self.transition @ back,
            observation=self.observation @ back,
            noise_input=forward @ self.noise_input,
            control=None if self.control is None else forward @ self.control,
            regressors=self.regressors,
        )

    def stationary_covariance(self) -> Array:
        """That of the state after running for ever without measurements."""
        noise = self.noise_input @ self.process_noise @ self.noise_input.T
        return lyapunov.stationary_covariance(self.transition, noise, self.continuous)

    def steady_state(self) -> tuple[Array, Array]:
        """The gain K of x += K·innovation that the filter settles to, and its covariance."""
        from scipy.linalg import solve_discrete_are

        if self.continuous:
            raise ValueError("a continuous model has no one gain; call discretise(dt) first")
        if self.regressors:
            raise ValueError("a model with regressors has no one gain")
        g, h, r = self.noise_input, self.observation, self.observation_noise
        cross = None if self.cross_covariance is None else g @ self.cross_covariance
        noise = arrays.nearest_semidefinite(g @ self.process_noise @ g.T)
        try:
            predicted = solve_discrete_are(self.transition.T, h.T, noise, r, s=cross)
        except (np.linalg.LinAlgError, ValueError):
            raise ValueError(
                "the model has no steady state: an unstable state is not observed, "
                "or a marginally stable one has no noise"
            ) from None
        gain = predicted @ h.T @ _inverse(h @ predicted @ h.T + r)
        return gain, arrays.nearest_semidefinite(predicted - gain @ h @ predicted)

    def __repr__(self) -> str:
        sizes = f"{self.states} states, {self.observations} observations and {self.inputs} inputs"
        return f"<{'continuous ' * self.continuous}StateSpace of {sizes}>"


def longest_interval(model: StateSpace) -> float:
    """Beyond this, the variance of an unstable continuous model is out of range."""
    growth = np.linalg.eigvals(model.transition).real.max() if model.continuous else 0
    return float(np.log(arrays.LARGEST) / (2 * growth)) if growth > 0 else np.inf


def independent(model: StateSpace) -> StateSpace:
    """An equivalent model without cross-covariance: the next w joins the state.

    Then v = Sᵀ Q⁺ w + the rest, and the rest is independent of w.
    """
    if model.cross_covariance is None:
        return model
    n, q = model.noise_input.shape
    shared = model.cross_covariance.T @ _inverse(model.process_noise)
    return StateSpace(
        np.block([[model.transition, model.noise_input], [np.zeros((q, n + q))]]),
        np.hstack([model.observation, shared]),
        model.process_noise,
        arrays.nearest_semidefinite(model.observation_noise - shared @ model.cross_covariance),
        np.eye(n + q)[:, n:],
        None if model.control is None else np.pad(model.control, ((0, q), (0, 0))),
        regressors=model.regressors,
    )


def matrices_of(model: StateSpace) -> dict[str, Array]:
    return {name: value for name, value in vars(model).items() if isinstance(value, np.ndarray)}


def _inverse(covariance: Array) -> Array:
    """A generalised inverse that does not take small units for a lack of rank."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    units = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(covariance / units, 1e-13, hermitian=True) / units)


def _frozen(matrix: Array | None) -> Array | None:
    if matrix is not None:
        matrix = matrix.copy()
        matrix.flags.writeable = False
    return matrix
