"""One seeded experiment for each kind, with default settings, and a batch fit beside it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks import accuracy_fits as fits
from benchmarks import motor_bounds
from benchmarks.accuracy_fits import Array, Fit, Run
from driftline.simulators import SCENARIOS, GaussianSensor, Scenario, SpringMassDamper


@dataclass(frozen=True)
class Case:
    model: dict[str, Any]
    run: Callable[[int], Run]
    batch_fit: Callable[[Run], Fit]
    sensitivities: Callable[[Run, int], tuple[list[str], Array]] | None = None  # of signal / noise


def simulate(scenario: Scenario, duration: float, names: str, seed: int) -> Run:
    samples = scenario.run(duration, seed)
    truth = {
        name: samples.truth[name.removesuffix("_from_crossings")][-1] for name in names.split()
    }
    return Run(samples.times, samples.measured, truth)


SPRING_NOISE, SPRING_SECONDS, SPRING_NAMES = 0.025, 60, "mass damping stiffness"
SPRING = replace(
    SCENARIOS["spring_mass_damper"],
    sensors={"force": GaussianSensor(), "position": GaussianSensor(SPRING_NOISE)},
)


def spring_sensitivities(run: Run, seed: int) -> tuple[list[str], Array]:
    """The start at rest is known; the sensor's offset is not."""

    def position(**changes: float) -> Array:
        plant = SpringMassDamper(**{**run.truth, **changes})
        return replace(SPRING, plant=plant).run(SPRING_SECONDS, seed).exact["position"]

    slopes = [(position(**{n: v + 1e-6}) - position()) / 1e-6 for n, v in run.truth.items()]
    return list(run.truth), np.column_stack([*slopes, np.ones(len(run.times))]) / SPRING_NOISE


def thermometer_sensitivities(run: Run, seed: int) -> tuple[list[str], Array]:
    """The moment of the plunge is unknown, which leaves the curve's amplitude free."""
    t, tau = run.times[run.times > 2] - 2, run.truth["time_constant"]
    decay, step = np.exp(-t / tau), run.truth["final_temperature"] - 20
    slopes = np.column_stack([np.ones(len(t)), -step * t / tau**2 * decay, decay])
    return ["final_temperature", "time_constant"], slopes / 0.1


SCALE: Any = SCENARIOS["spring_scale"].plant


DC_NAMES = "resistance inductance back_emf_constant"
PMSM_NAMES = "resistance inductance_d inductance_q flux_linkage"
VOLTAGE_NOISE = {"v_d": GaussianSensor(0.2), "v_q": GaussianSensor(0.2)}
PMSM = replace(SCENARIOS["pmsm"], sensors={**SCENARIOS["pmsm"].sensors, **VOLTAGE_NOISE})


def arx_run(seed: int) -> Run:
    u, e = np.random.default_rng(seed).normal(size=(2, 2000))
    y = lfilter([0, 1], [1, -0.8], u + np.roll(e, -1))
    return Run(np.arange(2000.0), {"u": u, "output": y}, {"a1": 0.8, "b1": 1, "gain": 5})


def walk_run(seed: int) -> Run:
    steps, noise = np.random.default_rng(seed).normal(size=(2, 300))
    level = 0.1 * steps.cumsum()
    return Run(np.arange(300.0), {"y": level + noise}, {"level": level[-1]})


CASES = {
    "spring_mass_damper": Case(
        {},
        partial(simulate, SPRING, SPRING_SECONDS, SPRING_NAMES),
        partial(fits.spring, offset=True),
        spring_sensitivities,
    ),
    "oscillator": Case(
        {},
        partial(
            simulate, SCENARIOS["oscillator"], 8, "natural_frequency damping_ratio equilibrium"
        ),
        fits.oscillator,
    ),
    "spring_scale": Case(
        {"stiffness": SCALE.stiffness, "damping": SCALE.damping},
        partial(simulate, SCENARIOS["spring_scale"], 4, "mass mass_from_crossings"),
        partial(
            fits.spring_scale,
            stiffness=SCALE.stiffness,
            damping=SCALE.damping,
            gravity=SCALE.gravity,
        ),
    ),
    "thermometer": Case(
        {},
        partial(simulate, SCENARIOS["thermometer"], 8, "final_temperature time_constant"),
        partial(fits.thermometer, plunge=2),
        thermometer_sensitivities,
    ),
    "dc_motor": Case(
        {},
        partial(simulate, SCENARIOS["dc_motor"], 4, DC_NAMES),
        fits.dc_motor,
        partial(motor_bounds.sensitivities, motor_bounds.dc_motor, SCENARIOS["dc_motor"], 4),
    ),
    "pmsm": Case(
        {},
        partial(simulate, PMSM, 0.5, PMSM_NAMES),
        fits.pmsm,
        partial(motor_bounds.sensitivities, motor_bounds.pmsm, PMSM, 0.5),
    ),
    "regression": Case(
        {
            "target": "force",
            "terms": {"mass": "d2(position)", "damping": "d(position)", "stiffness": "position"},
            "held": ["force"],
            "bandwidth_hz": 0.5,
        },
        partial(simulate, SPRING, 100, SPRING_NAMES),
        partial(fits.spring, offset=False),
    ),
    "arx": Case({"input": "u"}, arx_run, fits.arx),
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
        partial(fits.random_walk, variances=(0.01, 1)),
    ),
    "time_series": Case(
        {"value": "y", "components": {"level": {"type": "level"}, "noise": {"type": "irregular"}}},
        walk_run,
        fits.random_walk,
    ),
}
