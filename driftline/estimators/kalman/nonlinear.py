"""Kalman filters for users' own functions. Each step is linearised and given to the C kernel."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators import archive
from driftline.estimators.kalman import linearise, series
from driftline.estimators.kalman.core import kalman_core
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.linearise import Difference, Line, Map
from driftline.estimators.kalman.runs import Run
from driftline.estimators.kalman.state_space import StateSpace
from driftline.kernels import arrays
from driftline.kernels.arrays import Array

Function: TypeAlias = Callable[..., ArrayLike]


class NonlinearFilter(ABC):
    """What the extended and the unscented filter share."""

    _KIND: ClassVar[str]

    def __init__(
        self,
        functions: dict[str, Function | None],
        process_noise: ArrayLike,
        observation_noise: ArrayLike,
        mean: ArrayLike,
        covariance: ArrayLike,
    ) -> None:
        self._functions = _read_functions(functions)
        self._options: dict[str, float] = {}
        start = arrays.vector("mean", mean)
        n = arrays.count("the length of mean", len(start))
        spread = arrays.covariance("covariance", covariance, n)
        m = len(self._call("observation", None, start))
        model = StateSpace(np.eye(n), np.zeros((m, n)), process_noise, observation_noise)
        self._linear = KalmanFilter(model, start, spread)

    @abstractmethod
    def _linearise(
        self, name: str, function: Map, difference: Difference, passed: dict[str, Any]
    ) -> Line: ...

    def _call(self, name: str, size: int | None, *vectors: Array, **passed: Any) -> Array:
        """Copies both ways: a function may write to its arguments, or reuse its result."""
        result = self._functions[name](*map(np.copy, vectors), **copy.deepcopy(passed))
        return arrays.vector(f"the result of {name}", result, size).copy()

    def _noise(self, name: str, given: ArrayLike | None) -> Array:
        usual: Array = getattr(self._linear.model, name)
        return usual if given is None else arrays.covariance(name, given, len(usual))

    def _residual(self, measured: Array, predicted: Array) -> Array:
        if "residual" in self._functions:
            return self._call("residual", len(predicted), measured, predicted)
        return measured - predicted

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = kalman_core(self._linear).array.copy()
        try:
            yield
        except BaseException:
            kalman_core(self._linear).array[:] = before
            raise

    def predict(
        self,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        process_noise: ArrayLike | None = None,
    ) -> None:
        """Move the state one step on. `u` and `dt`, if given, go to `transition` by name."""
        passed: dict[str, Any] = {}
        if u is not None:
            passed["u"] = arrays.vector("u", u)
        if dt is not None:
            passed["dt"] = float(arrays.intervals(dt, 1)[0])
        noise = self._noise("process_noise", process_noise)
        function = functools.partial(self._call, "transition", len(noise), **passed)
        line = self._linearise("transition", function, np.subtract, passed)
        self._linear.predict(transition=line.slope, process_noise=noise + line.scatter)
        kalman_core(self._linear).mean[:] = line.value

    def update(self, y: Any, *, observation_noise: ArrayLike | None = None) -> None:
        """Correct the state with a measurement; NaN or None marks a missing component."""
        noise = self._noise("observation_noise", observation_noise)
        measured = arrays.vector("y", y, len(noise), gaps=True)
        function = functools.partial(self._call, "observation", len(noise))
        line = self._linearise("observation", function, self._residual, {})
        missing = np.isnan(measured)
        error = self._residual(np.where(missing, line.value, measured), line.value)
        error[missing] = np.nan
        # The kernel estimates the correction, from zero, so a large state costs it no digits.
        mean, prior = kalman_core(self._linear).mean, self.mean
        with self._all_or_nothing():
            mean[:] = 0
            self._linear.update(
                error, observation=line.slope, observation_noise=noise + line.scatter
            )
            mean += prior

    def step(
        self,
        y: Any,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        process_noise: ArrayLike | None = None,
        observation_noise: ArrayLike | None = None,
    ) -> None:
        """`predict`, then `update`. Noises given here replace the filter's for this step alone."""
        with self._all_or_nothing():
            self.predict(u, dt=dt, process_noise=process_noise)
            self.update(y, observation_noise=observation_noise)

    def filter(
        self,
        Y: ArrayLike,
        U: ArrayLike | None = None,
        *,
        dt: Any = None,
        process_noise: ArrayLike | None = None,
        observation_noise: ArrayLike | None = None,
    ) -> Run:
        """Take one measurement a row, exactly as `step` would, and keep each step's state.

        `dt` and the noises may be given once, or once for each step.
        """
        model = self._linear.model
        measured = arrays.samples("Y", Y, model.observations, gaps=True)
        steps, n = len(measured), model.states
        noises = {"process_noise": process_noise, "observation_noise": observation_noise}
        given: dict[str, Any] = series.read_matrices(model, model, steps, noises)
        if U is not None:
            given["u"] = arrays.matrix("U", arrays.samples("U", U, None), steps)
        if dt is not None:
            given["dt"] = arrays.intervals(dt, steps)
        means, covariances = np.empty((steps, n)), np.empty((steps, n, n))
        innovations, standardised = np.empty(measured.shape), np.empty(measured.shape)
        before = self.log_likelihood
        with self._all_or_nothing():
            for k, y in enumerate(measured):
                self.step(y, **{name: values[k] for name, values in given.items()})
                means[k], covariances[k] = self.mean, self.covariance
                innovations[k], standardised[k] = self.innovation, self.standardised_innovation
        return Run(means, covariances, self.log_likelihood - before, innovations, standardised)

    @property
    def mean(self) -> Array:
        return self._linear.mean

    @property
    def covariance(self) -> Array:
        return self._linear.covariance

    @property
    def stderr(self) -> Array:
        return self._linear.stderr

    @property
    def log_likelihood(self) -> float:
        """Of all measurements so far, under each step's Gaussian approximation."""
        return self._linear.log_likelihood

    @property
    def innovation(self) -> Array:
        """The last measurement's residual from its prediction; NaN where it was missing."""
        return self._linear.innovation

    @property
    def standardised_innovation(self) -> Array:
        """See `Run.standardised_innovations`."""
        return self._linear.standardised_innovation

    @property
    def innovation_covariance(self) -> Array:
        return self._linear.innovation_covariance

    def to_bytes(self) -> bytes:
        """Everything but the functions, in a versioned format of constant size."""
        model = self._linear.model
        stored = {
            "process_noise": model.process_noise,
            "observation_noise": model.observation_noise,
            "state": kalman_core(self._linear).array,
        }
        options = self._options | {"functions": sorted(self._functions)}
        return archive.pack(self._KIND, options, stored)

    @classmethod
    def from_bytes(
        cls, data: bytes, transition: Function, observation: Function, **others: Function | None
    ) -> Self:
        """Continue from `to_bytes`. Pass the same functions again, the optional ones by name."""
        options, stored = archive.unpack(cls._KIND, data)
        kf: Self = cls.__new__(cls)
        kf._functions = _read_functions(
            dict(others, transition=transition, observation=observation)
        )
        if (names := options.pop("functions")) != sorted(kf._functions):
            raise ValueError(f"data needs exactly these functions: {', '.join(names)}")
        q, r = stored["process_noise"], stored["observation_noise"]
        kf._options = options
        kf._linear = KalmanFilter(StateSpace(np.eye(len(q)), np.zeros((len(r), len(q))), q, r))
        archive.overwrite(kalman_core(kf._linear).array, stored["state"])
        return kf

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        functions: dict[str, Any] = self._functions
        return functools.partial(type(self).from_bytes, **functions), (self.to_bytes(),)

    def __repr__(self) -> str:
        return repr(self._linear).replace("KalmanFilter", type(self).__name__)


class ExtendedKalmanFilter(NonlinearFilter):
    """Filters x[k] = transition(x[k-1]) + w, y[k] = observation(x[k]) + v along their tangents.

    Args:
        transition: Takes the state, and by name `u` and `dt` whenever a step is given them.
        mean, covariance: The state before the first prediction.
        transition_jacobian, observation_jacobian: Take the same arguments as their functions.
            Found numerically if left out.
        residual: `residual(a, b)` replaces a - b between two measurements, as angles need.

    Example:
        >>> kf = ExtendedKalmanFilter(lambda x: x, lambda x: x**2, 0, 0.01, mean=2, covariance=1)
        >>> kf.step(4.4)
        >>> kf.mean.round(3)
        array([2.1])
    """

    _KIND = "ExtendedKalmanFilter"

    def __init__(
        self,
        transition: Function,
        observation: Function,
        process_noise: ArrayLike,
        observation_noise: ArrayLike,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        transition_jacobian: Function | None = None,
        observation_jacobian: Function | None = None,
        residual: Function | None = None,
    ) -> None:
        functions = {
            "transition": transition,
            "observation": observation,
            "transition_jacobian": transition_jacobian,
            "observation_jacobian": observation_jacobian,
            "residual": residual,
        }
        super().__init__(functions, process_noise, observation_noise, mean, covariance)

    def _linearise(
        self, name: str, function: Map, difference: Difference, passed: dict[str, Any]
    ) -> Line:
        jacobian = self._functions.get(f"{name}_jacobian")
        if jacobian is None:
            return linearise.by_differences(function, difference, self.mean, self.stderr)
        value, slope = function(self.mean), jacobian(self.mean, **copy.deepcopy(passed))
        shape = len(value), self._linear.model.states
        return Line(value, arrays.matrix(f"the result of {name}_jacobian", slope, *shape).copy())


class UnscentedKalmanFilter(NonlinearFilter):
    """As `ExtendedKalmanFilter`, but it follows the functions' curvature through sigma points.

    Args:
        alpha, kappa: The points lie alpha · √(states + kappa) standard deviations from the mean.
        beta: Extra weight on the centre point in the covariance; 2 suits a Gaussian.

    Example:
        >>> kf = UnscentedKalmanFilter(lambda x: x**2, lambda x: x, 0, 1, mean=0, covariance=1)
        >>> kf.predict()
        >>> kf.mean, kf.covariance
        (array([1.]), array([[2.]]))

    Reference:
        S. J. Julier (2002), The scaled unscented transformation.
    """

    _KIND = "UnscentedKalmanFilter"

    def __init__(
        self,
        transition: Function,
        observation: Function,
        process_noise: ArrayLike,
        observation_noise: ArrayLike,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        residual: Function | None = None,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        functions = {"transition": transition, "observation": observation, "residual": residual}
        super().__init__(functions, process_noise, observation_noise, mean, covariance)
        n, alpha = len(self.mean), arrays.positive("alpha", alpha)
        beta, kappa = arrays.number("beta", beta), arrays.number("kappa", kappa)
        if kappa <= -n:
            raise ValueError(f"kappa must be above {-n}, got {kappa}")
        if beta < (least := 0 - alpha**2 * kappa / n):
            raise ValueError(f"beta must be at least {least:g}, or variances can turn negative")
        self._options = {"alpha": alpha, "beta": beta, "kappa": kappa}

    def _linearise(
        self, name: str, function: Map, difference: Difference, passed: dict[str, Any]
    ) -> Line:
        return linearise.by_sigma_points(
            function, difference, self.mean, self.covariance, **self._options
        )


def _read_functions(given: dict[str, Function | None]) -> dict[str, Function]:
    for name, function in given.items():
        if not callable(function) and (
            function is not None or name in ("transition", "observation")
        ):
            raise ValueError(f"{name} must be a function, got {type(function).__name__}")
    return {name: function for name, function in given.items() if function is not None}
