"""What a careful engineer would do with the whole log: a batch fit for each simulated plant.

The nonlinear fits start from the truth, so that no local minimum counts against them.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.optimize import least_squares, minimize_scalar
from scipy.signal import cont2discrete, lfilter

Array = NDArray[np.float64]
Fit = dict[str, tuple[float, float]]  # each estimate, and the half-width of its 95 % interval

NORMAL_95 = float(stats.norm.ppf(0.975))
SCORE_BLOCKS = 25  # few enough for each block to outlast the correlation of the errors
PMSM_SMOOTHING = 20  # samples: shorter than a step of voltage, and enough to quiet di/dt


class Run(NamedTuple):
    times: Array
    signals: Mapping[str, Array]
    truth: Mapping[str, float]

    @property
    def interval(self) -> float:
        return float(self.times[1] - self.times[0])


def fit_errors(errors: Callable[..., Array], start: Mapping[str, float], *, white: bool) -> Fit:
    """Minimise the squares of errors(**parameters), which are in order of time."""

    def errors_at(values: Array) -> Array:
        return errors(**dict(zip(start, values, strict=True)))

    found = least_squares(errors_at, list(start.values()), method="lm", x_scale="jac")
    slopes = np.asarray(found.jac, dtype=float)
    inverse = np.linalg.inv(slopes.T @ slopes)
    if white:
        freedom = len(found.fun) - len(start)
        covariance = inverse * (found.fun @ found.fun) / freedom
    else:  # a sandwich, from the scatter of the scores over blocks
        freedom = SCORE_BLOCKS - 1
        blocks = np.array_split(slopes * found.fun[:, None], SCORE_BLOCKS)
        scores = np.array([block.sum(axis=0) for block in blocks])
        covariance = inverse @ scores.T @ scores @ inverse * SCORE_BLOCKS / freedom
    reach = stats.t.ppf(0.975, freedom) * np.sqrt(covariance.diagonal())
    return dict(zip(start, zip(found.x, reach, strict=True), strict=True))


def spring(run: Run, *, offset: bool) -> Fit:
    """Simulate the position from rest, under the held force."""

    def errors(mass: float, damping: float, stiffness: float, offset: float = 0) -> Array:
        plant = np.ones(1), np.array([mass, damping, stiffness])
        b, a, _ = cont2discrete(plant, run.interval)
        position: Array = lfilter(b[0], a, run.signals["force"])
        return position + offset - run.signals["position"]

    return fit_errors(errors, {**run.truth, **({"offset": 0} if offset else {})}, white=True)


def _decay_errors(run: Run, rest: float, rate: float, frequency: float) -> Array:
    """Of a free swing about `rest`, with the best amplitude and phase."""
    swing = np.exp(complex(-rate, np.sqrt(frequency**2 - rate**2)) * run.times)
    shapes, position = np.column_stack([swing.real, swing.imag]), run.signals["position"] - rest
    errors: Array = shapes @ np.linalg.lstsq(shapes, position)[0] - position
    return errors


def oscillator(run: Run) -> Fit:
    def errors(natural_frequency: float, damping_ratio: float, equilibrium: float) -> Array:
        return _decay_errors(run, equilibrium, damping_ratio * natural_frequency, natural_frequency)

    return fit_errors(errors, run.truth, white=True)


def spring_scale(run: Run, *, stiffness: float, damping: float, gravity: float) -> Fit:
    def errors(mass: float) -> Array:
        rest = mass * gravity / stiffness
        return _decay_errors(run, rest, damping / (2 * mass), np.sqrt(stiffness / mass))

    return fit_errors(errors, {"mass": run.truth["mass"]}, white=True)


def thermometer(run: Run, *, plunge: float) -> Fit:
    """An exponential through the readings after the plunge."""
    after = run.times > plunge
    times, readings = run.times[after] - plunge, run.signals["temperature"][after]

    def errors(final_temperature: float, time_constant: float, step: float) -> Array:
        return final_temperature - step * np.exp(-times / time_constant) - readings

    step = run.truth["final_temperature"] - readings[0]
    return fit_errors(errors, {**run.truth, "step": step}, white=True)


def _midpoints(signal: Array) -> Array:
    return (signal[1:] + signal[:-1]) / 2


def dc_motor(run: Run) -> Fit:
    """Simulate the current from zero. The load is unknown, so the measured speed is an input."""
    voltage, speed = run.signals["voltage"][:-1], _midpoints(run.signals["speed"])

    def errors(resistance: float, inductance: float, back_emf_constant: float) -> Array:
        pole = np.exp(-resistance * run.interval / inductance)
        drive = (voltage - back_emf_constant * speed) / resistance
        current: Array = lfilter([1 - pole], [1, -pole], drive)
        return current - run.signals["current"][1:]

    return fit_errors(errors, run.truth, white=False)


def pmsm(run: Run) -> Fit:
    """Both voltage equations, smoothed. The voltages are noisy, so they drive no simulation."""
    d, q, speed = (_midpoints(run.signals[name]) for name in ("i_d", "i_q", "speed"))
    d_rate, q_rate = (np.diff(run.signals[name]) / run.interval for name in ("i_d", "i_q"))
    mean = np.full(PMSM_SMOOTHING, 1 / PMSM_SMOOTHING)

    def errors(
        resistance: float, inductance_d: float, inductance_q: float, flux_linkage: float
    ) -> Array:
        v_d = resistance * d + inductance_d * d_rate - speed * inductance_q * q
        v_q = resistance * q + inductance_q * q_rate + speed * (inductance_d * d + flux_linkage)
        misses = v_d - run.signals["v_d"][:-1], v_q - run.signals["v_q"][:-1]
        return np.column_stack([np.convolve(miss, mean, "valid") for miss in misses]).ravel()

    return fit_errors(errors, run.truth, white=False)


def arx(run: Run) -> Fit:
    """Least squares on the difference equation, which here is maximum likelihood."""
    y, u = run.signals["output"], run.signals["u"]

    def errors(a1: float, b1: float) -> Array:
        return a1 * y[:-1] + b1 * u[:-1] - y[1:]

    def errors_by_gain(a1: float, gain: float) -> Array:
        return errors(a1, gain * (1 - a1))

    a1, b1, gain = (run.truth[name] for name in ("a1", "b1", "gain"))
    by_gain = fit_errors(errors_by_gain, {"a1": a1, "gain": gain}, white=True)
    return by_gain | fit_errors(errors, {"a1": a1, "b1": b1}, white=True)


def random_walk(run: Run, *, variances: tuple[float, float] | None = None) -> Fit:
    """The last level by generalised least squares, given the variances of a step and of the noise.

    If they are not given, they are those of maximum likelihood.
    """
    y = run.signals["y"]
    # The sine transform makes the differences independent, of variance step + spectrum · noise.
    orders = np.arange(1, len(y))
    sines = np.sqrt(2 / len(y)) * np.sin(np.pi * np.outer(orders, orders) / len(y))
    changes, spectrum = sines @ np.diff(y), 2 - 2 * np.cos(np.pi * orders / len(y))

    def noise_for(ratio: float) -> float:
        return float(np.mean(changes**2 / (ratio + spectrum)))

    def deviance(log_ratio: float) -> float:
        ratio = np.exp(log_ratio)
        return float(np.log(noise_for(ratio)) + np.log(ratio + spectrum).mean())

    if variances is None:
        ratio = np.exp(minimize_scalar(deviance, bounds=(-15, 5)).x)
        variances = ratio * noise_for(ratio), noise_for(ratio)
    step, noise = variances
    gains = noise * sines[-1] / (step + spectrum * noise)  # of the last noise, on the changes
    variance = noise * (1 - gains @ sines[-1])
    return {"level": (y[-1] - gains @ changes, NORMAL_95 * np.sqrt(variance))}
