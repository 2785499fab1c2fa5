"""Draws plants for `benchmarks.messy_kinds`: random scales, with the imperfections asked for."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from driftline import simulators as sim
from driftline.simulators.simulation import with_parameters
from driftline.simulators.values import Array

Random = np.random.Generator


class Rig(NamedTuple):
    """A perfect plant, and the scales by which its imperfections are sized."""

    scenario: sim.Scenario
    model: dict[str, Any]  # only what the kind cannot do without
    duration: float
    pace: float  # the time constant, or 1 / ω
    pushed: str  # where a disturbance enters
    push: float  # the size of what drives the plant, in the unit of `pushed`
    drifting: str
    judged: tuple[str, ...]
    stepped: str | None = None  # the input whose every step is a true change


class Run(NamedTuple):
    model: dict[str, Any]
    samples: sim.Samples
    truth: dict[str, Array]  # NaN where a report is not judged
    changes: int


def between(random: Random, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return math.exp(random.uniform(math.log(low), math.log(high)))


def spring_mass_damper(random: Random, count: int) -> Rig:
    omega, ratio = between(random, 0.1, 1000), between(random, 0.02, 0.5)
    mass, force = between(random, 1e-3, 1e3), between(random, 1e-2, 1e4)
    rate = omega / math.tau * between(random, 15, 150)
    hold = max(1, round(rate / omega * between(random, 1, 3))) / rate
    scenario = sim.Scenario(
        plant=sim.SpringMassDamper(
            mass=mass, damping=2 * ratio * omega * mass, stiffness=mass * omega**2
        ),
        # With only two levels, a saturating actuator could not be told from a stiffer spring.
        inputs={"force": sim.RandomLevels(low=-force, high=force, hold=hold)},
        sensors={"force": sim.GaussianSensor(), "position": sim.GaussianSensor()},
        rate=rate,
    )
    judged = ("mass", "damping", "stiffness")
    return Rig(scenario, {}, count / rate, 1 / omega, "force", force / 3**0.5, "stiffness", judged)


def oscillator(random: Random, count: int) -> Rig:
    omega, size = between(random, 0.1, 1000), between(random, 1e-4, 100)
    rate, plucks = omega / math.tau * between(random, 10, 60), int(random.integers(1, 5))
    hold = math.ceil(count / plucks) / rate
    ratio = between(random, 1, 5) / (omega * hold)  # Each swing lasts 1 to 5 decay times.
    levels = np.cumsum(size * random.uniform(0.5, 1, plucks) * random.choice([-1, 1], plucks))
    scenario = sim.Scenario(
        plant=sim.Oscillator(
            natural_frequency=omega, damping_ratio=ratio, equilibrium=size * random.uniform(-5, 5)
        ),
        inputs={"pluck": sim.Steps(levels=tuple(levels), hold=hold)},
        sensors={"position": sim.GaussianSensor()},
        rate=rate,
    )
    # A random force of this size would keep up a swing about as large as a pluck.
    push, judged = size * omega**2 * ratio**0.5, ("natural_frequency", "damping_ratio")
    return Rig(scenario, {}, count / rate, 1 / omega, "force", push, judged[0], judged, "pluck")


def spring_scale(random: Random, count: int) -> Rig:
    omega, mass = between(random, 3, 100), between(random, 1e-2, 1e3)
    rate, loads = omega / math.tau * between(random, 10, 60), int(random.integers(1, 5))
    hold = math.ceil(count / loads) / rate
    ratio = between(random, 1, 5) / (omega * hold)
    known = {"stiffness": mass * omega**2, "damping": 2 * ratio * omega * mass}
    levels = tuple(mass * random.uniform(1.2, 1.6) ** (-1) ** load for load in range(loads))
    scenario = sim.Scenario(
        plant=sim.SpringScale(stiffness=known["stiffness"], damping=known["damping"]),
        inputs={"mass": sim.Steps(levels=levels, hold=hold)},
        sensors={"position": sim.GaussianSensor()},
        rate=rate,
    )
    push = mass * 9.8 * ratio**0.5
    return Rig(
        scenario, known, count / rate, 1 / omega, "force", push, "damping", ("mass",), "mass"
    )


def thermometer(random: Random, count: int) -> Rig:
    lag, size = between(random, 0.1, 1000), between(random, 2, 300)
    plunges, start = int(random.integers(1, 5)), count // 20
    each = math.ceil((count - start) / plunges)
    rate, first = each / (lag * between(random, 4, 12)), random.uniform(-20, 300)
    steps = size * random.uniform(0.5, 1, plunges) * (-1) ** np.arange(plunges)
    levels = tuple(first + random.choice([-1, 1]) * np.cumsum(steps))
    scenario = sim.Scenario(
        plant=sim.Thermometer(time_constant=lag),
        inputs={
            "bath": sim.Steps(initial=first, start=start / rate, levels=levels, hold=each / rate)
        },
        sensors={"temperature": sim.GaussianSensor()},
        rate=rate,
    )
    judged = ("final_temperature",)
    return Rig(scenario, {}, count / rate, lag, "bath", size / 30, "time_constant", judged, "bath")


class Kind(NamedTuple):
    rig: Callable[[Random, int], Rig]
    imperfections: tuple[str, ...]
    wrong_models: tuple[str, ...] = ()


_COMMON = ("disturbance", "hum", "parameter drift", "coarse sensor")
_SWINGING = (*_COMMON, "sensor drift", "clipping")
_WRONG = ("second mode", "dry friction")
KINDS = {
    "spring_mass_damper": Kind(
        spring_mass_damper, (*_SWINGING, "delay", "noisy input"), (*_WRONG, "saturation")
    ),
    "oscillator": Kind(oscillator, _SWINGING, _WRONG),
    "spring_scale": Kind(spring_scale, _SWINGING, _WRONG),
    # No sensor drift: nothing in the readings could tell it from a drifting bath.
    "thermometer": Kind(thermometer, (*_COMMON, "sheath", "on change")),
}


def draw(kind: str, seed: int, flaws: Collection[str]) -> Run:
    """The seed alone decides the scales and each flaw's size, so flaws can be tried one by one."""
    random = np.random.default_rng(seed)
    rig = KINDS[kind].rig(random, int(random.integers(1500, 4001)))
    scenario = _with_sensors(rig, _with_physics(rig, random, flaws), random, flaws, seed)
    samples = scenario.run(rig.duration, seed)
    truth = {name: samples.truth[name] for name in rig.judged}
    steps = np.empty(0)
    if rig.stepped:
        clock = np.arange(scenario.count(rig.duration)) / scenario.rate
        steps = clock[1:][np.diff(scenario.inputs[rig.stepped].at(clock, seed)) != 0]
    # No estimator can know of a step until the readings have had time to show it.
    blind = max(3 / scenario.rate, 0.1 * rig.pace)
    since = samples.times[:, None] - steps
    unseen = ((since >= 0) & (since < blind)).any(axis=1)
    truth = {name: np.where(unseen, np.nan, values) for name, values in truth.items()}
    return Run({"kind": kind} | rig.model, samples, truth, len(steps))


def _with_physics(rig: Rig, random: Random, flaws: Collection[str]) -> sim.Scenario:
    scenario, name = rig.scenario, rig.pushed
    push = sim.ColouredNoise(
        deviation=rig.push * between(random, 0.03, 0.3),
        correlation_time=rig.pace * between(random, 0.3, 3),
    )
    drift = sim.Drift(factor=1 + random.uniform(-0.1, 0.1), duration=rig.duration)
    limit = rig.push * random.uniform(0.7, 1.3)
    options: dict[str, dict[str, Any]] = {
        "disturbance": {"disturbances": {name: push}},
        "parameter drift": {"changes": {rig.drifting: drift}},
        "delay": {"delays": {name: rig.pace * between(random, 0.05, 0.5)}},
        "saturation": {"limits": {name: (-limit, limit)}},
    }
    mode = sim.SecondMode(ratio=random.uniform(2, 4.5), share=between(random, 0.05, 0.3))
    # A free swing must outlast its friction for some cycles, while a driven one is kept going.
    friction = rig.push * between(random, 0.03, 0.15) * (0.5 if rig.stepped else 2)
    parameters: dict[str, dict[str, object]] = {
        "sheath": {"sheath": rig.pace * between(random, 0.05, 0.4)},
        "second mode": {"second_mode": mode},
        "dry friction": {"dry_friction": friction},
    }
    for flaw in flaws:
        plant = with_parameters(scenario.plant, parameters.get(flaw, {}))
        scenario = replace(scenario, plant=plant, **options.get(flaw, {}))
    return scenario


def _with_sensors(
    rig: Rig, scenario: sim.Scenario, random: Random, flaws: Collection[str], seed: int
) -> sim.Scenario:
    output = scenario.plant.outputs[0]
    exact = scenario.run(rig.duration, seed).exact[output]
    size = float(exact.std())
    noise, step = size * between(random, 0.002, 0.05), size * between(random, 0.02, 0.1)
    low, high = np.quantile(exact, [tail := between(random, 0.002, 0.02), 1 - tail])
    hum = sim.Sines(
        amplitude=size * between(random, 0.01, 0.05),
        frequencies_hz=(scenario.rate * random.uniform(0.13, 0.45),),
    )
    ramp = sim.Ramp(size * random.uniform(-0.3, 0.3) / rig.duration)
    offsets = tuple(each for flaw, each in (("hum", hum), ("sensor drift", ramp)) if flaw in flaws)
    on_input = sim.GaussianSensor(rig.push * between(random, 0.02, 0.2))
    on_change = "on change" in flaws
    sensors = dict(scenario.sensors) | ({rig.pushed: on_input} if "noisy input" in flaws else {})
    sensors[output] = sim.GaussianSensor(
        min(noise, step / 10) if on_change else noise,  # A noisy reading would always change.
        step if on_change or "coarse sensor" in flaws else 0.0,
        (low, high) if "clipping" in flaws else (-math.inf, math.inf),
    )
    return replace(
        scenario,
        sensors=sensors,
        offsets={output: sim.Sum(offsets)},
        on_change=3 * rig.pace if on_change else None,
    )
