"""What the extended and the unscented filter share: each step is linearised for the C kernel."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators import archive
from driftline.estimators.kalman import line_smoother, ragged
from driftline.estimators.kalman.core import kalman_core
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.linearise import Difference, Line
from driftline.estimators.kalman.runs import Gaussians, Run
from driftline.estimators.kalman.state_space import StateSpace
from driftline.estimators.kalman.user_functions import (
    Checked,
    Function,
    accepts_input,
    input_parameter,
    read_functions,
)
from driftline.kernels import arrays
from driftline.kernels.arrays import Array

Sensor: TypeAlias = dict[str, Function]  # an observation function, and those that go with it
PerStep: TypeAlias = Function | Sequence[Function | None] | None


class NonlinearFilter(ABC):
    _KIND: ClassVar[str]
    _SENSOR_FUNCTIONS: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        functions: dict[str, Function | None],
        process_noise: ArrayLike,
        observation_noise: ArrayLike,
        mean: ArrayLike,
        covariance: ArrayLike,
    ) -> None:
        self._functions = read_functions(functions, "transition", "observation")
        self._options: dict[str, float] = {}
        start = arrays.vector("mean", mean)
        n = arrays.count("the length of mean", len(start))
        spread = arrays.covariance("covariance", covariance, n)
        noise = arrays.finite("observation_noise", observation_noise)
        observation = self._functions["observation"]
        u = input_parameter(observation)
        if u is not None and u.default is u.empty:  # it cannot be called yet
            m = len(np.atleast_1d(noise))
        else:
            m = len(Checked("observation", observation, None)(start)) or len(np.atleast_1d(noise))
        matrix = arrays.covariance("observation_noise", noise, m)
        # One number serves a measurement of any size.
        self._observation_noise = matrix if noise.ndim else noise.copy()
        self._linear = KalmanFilter(_blank_model(n, m, process_noise), start, spread)
        # The kernel has one size of measurement. These are the totals of those it has replaced.
        self._earlier_steps = self._earlier_log_likelihood = 0.0

    @abstractmethod
    def _linearise(
        self, function: Checked, jacobian: Checked | None, difference: Difference
    ) -> Line: ...

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = self._snapshot()
        try:
            yield
        except BaseException:
            self._restore(*before)
            raise

    def _snapshot(self) -> tuple[dict[str, Any], Array]:
        return vars(self).copy(), kalman_core(self._linear).array.copy()

    def _restore(self, attributes: dict[str, Any], state: Array) -> None:
        vars(self).update(attributes)
        kalman_core(self._linear).array[:] = state

    def _sensor(self, given: dict[str, Function | None]) -> Sensor:
        """The filter's own functions, or those that replace them for one step."""
        if unknown := [name for name in given if name not in self._SENSOR_FUNCTIONS]:
            raise TypeError(
                f"unexpected argument {unknown[0]!r}; the functions that a step takes are "
                + ", ".join(self._SENSOR_FUNCTIONS)
            )
        own = read_functions(given)
        if "observation" not in own:
            return self._functions | own
        if "residual" in self._functions and "residual" not in own:
            raise ValueError(
                "residual must be given with observation, since the filter's own may not suit "
                "it; np.subtract is the plain difference"
            )
        return own

    def _predict(self, u: Any, dt: Any, noise: Any, sensor: Sensor | None = None) -> Line:
        """Returns the line that was taken, with the process noise in its scatter."""
        transition, model = self._functions["transition"], self._linear.model
        passed: dict[str, Any] = {}
        if u is not None and (
            sensor is None
            or input_parameter(sensor["observation"]) is None
            or accepts_input(transition)
        ):
            passed["u"] = arrays.vector("u", u)
        if dt is not None:
            passed["dt"] = float(arrays.intervals(dt, 1)[0])
        if noise is None:
            noise = model.process_noise
        else:
            noise = arrays.covariance("process_noise", noise, model.states)
        jacobian = self._functions.get("transition_jacobian")
        line = self._linearise(
            Checked("transition", transition, model.states, **passed),
            None if jacobian is None else Checked("transition_jacobian", jacobian, None, **passed),
            np.subtract,
        )
        line = line._replace(scatter=noise + line.scatter)
        self._linear.predict(transition=line.slope, process_noise=line.scatter)
        kalman_core(self._linear).mean[:] = line.value
        return line

    def _observe(self, u: Any, sensor: Sensor) -> Line:
        def with_input(name: str) -> Checked:
            if u is None or input_parameter(sensor[name]) is None:
                return Checked(name, sensor[name], None)
            return Checked(name, sensor[name], None, u=arrays.vector("u", u))

        jacobian = with_input("observation_jacobian") if "observation_jacobian" in sensor else None
        return self._linearise(with_input("observation"), jacobian, _difference(sensor))

    def _sensor_noise(self, given: Any, size: int) -> Array:
        if not size:
            return np.empty((0, 0))
        if given is not None:
            return arrays.covariance("observation_noise", given, size)
        usual = self._observation_noise
        if usual.ndim and len(usual) != size:
            raise ValueError(
                f"observation_noise must be given, since the filter's is for {len(usual)} numbers "
                f"and observation returned {size}"
            )
        return usual if usual.ndim else usual * np.eye(size)

    def _update(self, y: Any, u: Any, noise: Any, sensor: Sensor) -> None:
        line = self._observe(u, sensor)
        size = len(line.value)
        noise = self._sensor_noise(noise, size)
        try:
            measured = arrays.vector("y", y, size, gaps=True)
        except ValueError as error:
            raise ValueError(f"{error}; the result of observation has size {size}") from None
        if not size:
            self._linear.update(None)
            return
        missing = np.isnan(measured)
        innovation = _difference(sensor)(np.where(missing, line.value, measured), line.value)
        innovation[missing] = np.nan
        self._resize(size)
        # The kernel estimates the correction, from zero, so a large state costs it no digits.
        mean, prior = kalman_core(self._linear).mean, self.mean
        mean[:] = 0
        self._linear.update(
            innovation, observation=line.slope, observation_noise=noise + line.scatter
        )
        mean += prior

    def _resize(self, size: int) -> None:
        model = self._linear.model
        if size != model.observations:
            self._earlier_steps += kalman_core(self._linear).steps
            self._earlier_log_likelihood = self.log_likelihood
            resized = _blank_model(model.states, size, model.process_noise)
            self._linear = KalmanFilter(resized, self.mean, self.covariance)

    def predict(
        self,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        process_noise: ArrayLike | None = None,
    ) -> None:
        """Move the state one step on. `u` and `dt`, if given, go to `transition` by name."""
        self._predict(u, dt, process_noise)

    def update(
        self,
        y: Any,
        u: ArrayLike | None = None,
        *,
        observation_noise: ArrayLike | None = None,
        **functions: Function | None,
    ) -> None:
        """Correct the state with a measurement; NaN or None marks a missing component.

        `u` goes to the observation function. `observation=`, `residual=` and, in the extended
        filter, `observation_jacobian=` describe another sensor, of any size, for this call alone.
        """
        sensor = self._sensor(functions)
        if u is not None and input_parameter(sensor["observation"]) is None:
            raise ValueError("u was given, but observation has no parameter named u")
        with self._all_or_nothing():
            self._update(y, u, observation_noise, sensor)

    def step(
        self,
        y: Any,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        process_noise: ArrayLike | None = None,
        observation_noise: ArrayLike | None = None,
        **functions: Function | None,
    ) -> None:
        """`predict`, then `update`. `u` goes to each function that has a parameter of that name.

        Noises and functions given here replace the filter's for this step alone.
        """
        sensor = self._sensor(functions)
        with self._all_or_nothing():
            self._predict(u, dt, process_noise, sensor)
            self._update(y, u, observation_noise, sensor)

    def filter(
        self,
        Y: Any,
        U: Any = None,
        *,
        dt: Any = None,
        process_noise: Any = None,
        observation_noise: Any = None,
        **functions: PerStep,
    ) -> Run:
        """Take one measurement a row, exactly as `step` would, and keep each step's state.

        `dt`, the noises and the functions may be given once, or once for each step. Rows may differ
        in length, and the innovations of the shorter ones are then padded with NaN.
        """
        return self._run(Y, U, dt, process_noise, observation_noise, functions, smooth=False)

    def smooth(
        self,
        Y: Any,
        U: Any = None,
        *,
        dt: Any = None,
        process_noise: Any = None,
        observation_noise: Any = None,
        **functions: PerStep,
    ) -> Run:
        """As `filter`, but each state is estimated from all of Y (Rauch-Tung-Striebel)."""
        return self._run(Y, U, dt, process_noise, observation_noise, functions, smooth=True)

    def forecast(
        self,
        steps: int,
        U: Any = None,
        *,
        dt: Any = None,
        process_noise: Any = None,
        observation_noise: Any = None,
        **functions: PerStep,
    ) -> Gaussians:
        """The next measurements, with their noise. The filter is left as it was.

        For the states instead, filter a copy over missing values.
        """
        plan = self._plan(arrays.count("steps", steps), U, dt, process_noise, functions)
        means, covariances, before = [], [], self._snapshot()
        try:
            for u, interval, noise, sensor in plan:
                self._predict(u, interval, noise, sensor)
                value, slope, scatter = self._observe(u, sensor)
                means.append(value)
                covariances.append(slope @ self.covariance @ slope.T + scatter)
        finally:
            self._restore(*before)
        sizes = set(map(len, means))
        noises = ragged.noises("observation_noise", observation_noise, sizes, len(plan))
        for covariance, noise in zip(covariances, noises, strict=True):
            covariance += self._sensor_noise(noise, len(covariance))
        return Gaussians(ragged.padded(means), ragged.padded(covariances, dimensions=2))

    def _plan(
        self, steps: int, U: Any, dt: Any, process_noise: Any, functions: dict[str, PerStep]
    ) -> list[tuple[Any, Any, Any, Sensor]]:
        """Each step's input, interval, process noise and sensor."""
        absent = [None] * steps
        inputs = absent if U is None else ragged.one_each("U", ragged.rows("U", U), steps)
        intervals = absent if dt is None else arrays.intervals(dt, steps).tolist()
        noises = ragged.noises("process_noise", process_noise, {len(self.mean)}, steps)
        own = {name: ragged.functions(name, each, steps) for name, each in functions.items()}
        sensors = [self._sensor({name: own[name][k] for name in own}) for k in range(steps)]
        return list(zip(inputs, intervals, noises, sensors, strict=True))

    def _run(
        self,
        Y: Any,
        U: Any,
        dt: Any,
        process_noise: Any,
        observation_noise: Any,
        functions: dict[str, PerStep],
        *,
        smooth: bool,
    ) -> Run:
        measured = ragged.rows("Y", Y, gaps=True)
        steps, n, m = len(measured), len(self.mean), self._linear.model.observations
        plan = self._plan(steps, U, dt, process_noise, functions)
        sizes = {int(np.size(y)) for y in measured if y is not None} - {0} or {m}
        noises = ragged.noises("observation_noise", observation_noise, sizes, steps)
        means, covariances = np.empty((steps, n)), np.empty((steps, n, n))
        innovations, standardised, motions, roots = [], [], [], []
        before = self.log_likelihood
        with self._all_or_nothing():
            for k, (u, interval, noise, sensor) in enumerate(plan):
                try:
                    motion = self._predict(u, interval, noise, sensor)
                    self._update(measured[k], u, noises[k], sensor)
                except Exception as error:
                    error.add_note(f"at row {k} of Y")
                    raise
                means[k], covariances[k] = self.mean, self.covariance
                innovations.append(self.innovation)
                standardised.append(self.standardised_innovation)
                if smooth:
                    motions.append(motion)
                    roots.append(kalman_core(self._linear).root())
            if smooth:
                line_smoother.smooth(means, covariances, roots, motions)
        gained = self.log_likelihood - before
        errors = ragged.padded(innovations, m), ragged.padded(standardised, m)
        return Run(means, covariances, gained, *errors)

    @property
    def mean(self) -> Array:
        """A copy of the estimated state. Assign a whole vector to change it."""
        return self._linear.mean

    @mean.setter
    def mean(self, value: ArrayLike) -> None:
        kalman_core(self._linear).mean[:] = arrays.vector("mean", value, len(self.mean))

    @property
    def covariance(self) -> Array:
        """A copy of the state's covariance. Assign a matrix, a diagonal or a number to set it."""
        return self._linear.covariance

    @covariance.setter
    def covariance(self, value: ArrayLike) -> None:
        n = len(self.mean)
        spread = np.ascontiguousarray(arrays.covariance("covariance", value, n))
        kalman_core(self._linear).set_belief(self.mean, spread, np.empty((0, n)))

    @property
    def stderr(self) -> Array:
        """The standard error of each state."""
        return self._linear.stderr

    @property
    def log_likelihood(self) -> float:
        """Of all measurements so far, under each step's Gaussian approximation."""
        return self._earlier_log_likelihood + self._linear.log_likelihood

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
        """The covariance that the filter expected of `innovation`."""
        return self._linear.innovation_covariance

    def to_bytes(self) -> bytes:
        """Everything but the functions, in a versioned format that does not grow with the steps."""
        model = self._linear.model
        stored = {
            "process_noise": model.process_noise,
            "observation_noise": np.atleast_1d(self._observation_noise),
            "kernel": np.array(
                [model.observations, self._earlier_steps, self._earlier_log_likelihood]
            ),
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
        functions = dict(others, transition=transition, observation=observation)
        kf._functions = read_functions(functions, "transition", "observation")
        if (names := options.pop("functions")) != sorted(kf._functions):
            raise ValueError(f"data needs exactly these functions: {', '.join(names)}")
        q, r = stored["process_noise"], stored["observation_noise"]
        kf._options = options
        kf._observation_noise = r if r.ndim == 2 else r.reshape(())
        # Data without this entry comes from a release whose measurements had one size.
        size, steps, log_likelihood = map(float, stored.get("kernel", (len(r), 0, 0)))
        kf._earlier_steps, kf._earlier_log_likelihood = steps, log_likelihood
        kf._linear = KalmanFilter(_blank_model(len(q), int(size), q))
        archive.overwrite(kalman_core(kf._linear).array, stored["state"])
        return kf

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        functions: dict[str, Any] = self._functions
        return functools.partial(type(self).from_bytes, **functions), (self.to_bytes(),)

    def __repr__(self) -> str:
        steps = int(self._earlier_steps + kalman_core(self._linear).steps)
        return f"<{type(self).__name__} of {len(self.mean)} states after {steps} steps>"


def _blank_model(states: int, observations: int, process_noise: ArrayLike) -> StateSpace:
    """Gives the kernel its sizes. Every step brings its own matrices."""
    return StateSpace(np.eye(states), np.zeros((observations, states)), process_noise, 1)


def _difference(sensor: Sensor) -> Difference:
    if "residual" not in sensor:
        return np.subtract
    return lambda a, b: Checked("residual", sensor["residual"], len(b))(a, b) if len(b) else a - b
