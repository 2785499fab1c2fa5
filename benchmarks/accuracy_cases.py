"""One seeded experiment for each kind, with default settings, and the textbook method beside it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from driftline.simulators import SCENARIOS, GaussianSensor, Scenario, SpringMassDamper

Array = NDArray[np.float64]


class Run(NamedTuple):
    times: Array
    signals: Mapping[str, Array]
    truth: Mapping[str, float]


class Textbook(NamedTuple):
    """A difference equation, and how its parameters become the estimates."""

    X: Array
    y: Array
    estimates: Callable[[Array], dict[str, float]]


@dataclass(frozen=True)
class Case:
    model: dict[str, Any]
    run: Callable[[int], Run]
    textbook: Callable[[Run], Textbook] | None = None
    sensitivities: Callable[[Run, int], tuple[list[str], Array]] | None = None  # of signal / noise


def simulate(scenario: Scenario, duration: float, names: str, seed: int) -> Run:
    samples = scenario.run(duration, seed)
    truth = {
        name: samples.truth[name.removesuffix("_from_crossings")][-1] for name in names.split()
    }
    return Run(samples.times, samples.measured, truth)


def differences(run: Run, name: str) -> tuple[Array, Array, Array]:
    """The signal and its first two derivatives, without the end samples."""
    x, dt = run.signals[name], run.times[1] - run.times[0]
    return x[1:-1], (x[2:] - x[:-2]) / (2 * dt), np.diff(x, 2) / dt**2


def named(names: str) -> Callable[[Array], dict[str, float]]:
    return lambda theta: dict(zip(names.split(), theta, strict=False))


SPRING_NOISE, SPRING_SECONDS, SPRING_NAMES = 0.025, 60, "mass damping stiffness"
SPRING = replace(
    SCENARIOS["spring_mass_damper"],
    sensors={"force": GaussianSensor(), "position": GaussianSensor(SPRING_NOISE)},
)


def spring_textbook(run: Run) -> Textbook:
    X = np.column_stack(differences(run, "position")[::-1])
    return Textbook(X, run.signals["force"][1:-1], named(SPRING_NAMES))


def spring_sensitivities(run: Run, seed: int) -> tuple[list[str], Array]:
    """The start at rest is known; the sensor's offset is not."""

    def position(**changes: float) -> Array:
        plant = SpringMassDamper(**{**run.truth, **changes})
        return replace(SPRING, plant=plant).run(SPRING_SECONDS, seed).exact["position"]

    slopes = [(position(**{n: v + 1e-6}) - position()) / 1e-6 for n, v in run.truth.items()]
    return list(run.truth), np.column_stack([*slopes, np.ones(len(run.times))]) / SPRING_NOISE


def thermometer_textbook(run: Run) -> Textbook:
    """It is told when the plunge was."""
    y, dt = run.signals["temperature"][run.times >= 2], run.times[1] - run.times[0]

    def estimates(theta: Array) -> dict[str, float]:
        pole, push = theta
        return {"final_temperature": push / (1 - pole), "time_constant": -dt / np.log(pole)}

    return Textbook(np.column_stack([y[:-1], np.ones(len(y) - 1)]), y[1:], estimates)


def thermometer_sensitivities(run: Run, seed: int) -> tuple[list[str], Array]:
    """The moment of the plunge is unknown, which leaves the curve's amplitude free."""
    t, tau = run.times[run.times > 2] - 2, run.truth["time_constant"]
    decay, step = np.exp(-t / tau), run.truth["final_temperature"] - 20
    slopes = np.column_stack([np.ones(len(t)), -step * t / tau**2 * decay, decay])
    return ["final_temperature", "time_constant"], slopes / 0.1


def oscillator_textbook(run: Run) -> Textbook:
    x, speed, acceleration = differences(run, "position")

    def estimates(theta: Array) -> dict[str, float]:
        omega = np.sqrt(abs(theta[1]))
        return {
            "natural_frequency": omega,
            "damping_ratio": theta[0] / (2 * omega),
            "equilibrium": theta[2] / theta[1],
        }

    return Textbook(np.column_stack([-speed, -x, np.ones(len(x))]), acceleration, estimates)


SCALE: Any = SCENARIOS["spring_scale"].plant


def scale_textbook(run: Run) -> Textbook:
    x, speed, acceleration = differences(run, "position")
    pull = SCALE.stiffness * x + SCALE.damping * speed
    return Textbook((9.80665 - acceleration)[:, None], pull, named("mass"))


DC_NAMES = "resistance inductance back_emf_constant"
PMSM_NAMES = "resistance inductance_d inductance_q flux_linkage"
VOLTAGE_NOISE = {"v_d": GaussianSensor(0.2), "v_q": GaussianSensor(0.2)}
PMSM = replace(SCENARIOS["pmsm"], sensors={**SCENARIOS["pmsm"].sensors, **VOLTAGE_NOISE})


def between_samples(run: Run, name: str) -> tuple[Array, Array]:
    x = run.signals[name]
    return (x[1:] + x[:-1]) / 2, np.diff(x) / np.diff(run.times)


def dc_textbook(run: Run) -> Textbook:
    X = np.column_stack([*between_samples(run, "current"), between_samples(run, "speed")[0]])
    return Textbook(X, run.signals["voltage"][:-1], named(DC_NAMES))


def pmsm_textbook(run: Run) -> Textbook:
    (d, d_rate), (q, q_rate), (w, _) = (between_samples(run, n) for n in ("i_d", "i_q", "speed"))
    X = np.vstack(
        [np.column_stack([d, d_rate, -w * q, 0 * w]), np.column_stack([q, w * d, q_rate, w])]
    )
    y = np.concatenate([run.signals["v_d"][:-1], run.signals["v_q"][:-1]])
    return Textbook(X, y, named(PMSM_NAMES))


def arx_run(seed: int) -> Run:
    u, e = np.random.default_rng(seed).normal(size=(2, 2000))
    y = lfilter([0, 1], [1, -0.8], u + np.roll(e, -1))
    return Run(np.arange(2000.0), {"u": u, "output": y}, {"a1": 0.8, "b1": 1, "gain": 5})


def arx_textbook(run: Run) -> Textbook:
    y, u = run.signals["output"], run.signals["u"]
    return Textbook(
        np.column_stack([y[:-1], u[:-1]]),
        y[1:],
        lambda theta: {"a1": theta[0], "b1": theta[1], "gain": theta[1] / (1 - theta[0])},
    )


def walk_run(seed: int) -> Run:
    steps, noise = np.random.default_rng(seed).normal(size=(2, 300))
    level = 0.1 * steps.cumsum()
    return Run(np.arange(300.0), {"y": level + noise}, {"level": level[-1]})


CASES = {
    "spring_mass_damper": Case(
        {},
        partial(simulate, SPRING, SPRING_SECONDS, SPRING_NAMES),
        spring_textbook,
        spring_sensitivities,
    ),
    "oscillator": Case(
        {},
        partial(
            simulate, SCENARIOS["oscillator"], 8, "natural_frequency damping_ratio equilibrium"
        ),
        oscillator_textbook,
    ),
    "spring_scale": Case(
        {"stiffness": SCALE.stiffness, "damping": SCALE.damping},
        partial(simulate, SCENARIOS["spring_scale"], 4, "mass mass_from_crossings"),
        scale_textbook,
    ),
    "thermometer": Case(
        {},
        partial(simulate, SCENARIOS["thermometer"], 8, "final_temperature time_constant"),
        thermometer_textbook,
        thermometer_sensitivities,
    ),
    "dc_motor": Case({}, partial(simulate, SCENARIOS["dc_motor"], 4, DC_NAMES), dc_textbook),
    "pmsm": Case({}, partial(simulate, PMSM, 0.5, PMSM_NAMES), pmsm_textbook),
    "regression": Case(
        {
            "target": "force",
            "terms": {"mass": "d2(position)", "damping": "d(position)", "stiffness": "position"},
            "held": ["force"],
            "bandwidth_hz": 0.5,
        },
        partial(simulate, SPRING, 100, SPRING_NAMES),
        spring_textbook,
    ),
    "arx": Case({"input": "u"}, arx_run, arx_textbook),
    "state_space": Case(
        {
            "states": ["level"],
            "observations": ["y"],
            "transition": 1,
            "observation": 1,
            "process_noise": 0.01,
            "observation_noise": 1,
        },
        walk_run,
    ),
    "time_series": Case(
        {"value": "y", "components": {"level": {"type": "level"}, "noise": {"type": "irregular"}}},
        walk_run,
    ),
}
