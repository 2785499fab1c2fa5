"""Turns the options of `driftline simulate` into a changed scenario."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import StrEnum

from driftline.errors import UserError, suggest
from driftline.simulators import (
    CauchySensor,
    Chirp,
    Drift,
    Fault,
    GaussianSensor,
    RandomBinary,
    RandomLevels,
    Scenario,
    Signal,
    Sines,
    Steps,
    UniformSensor,
)
from driftline.simulators.sensors import NoisySensor
from driftline.simulators.simulation import parameters_of, with_parameters


class Noise(StrEnum):
    GAUSSIAN = "gaussian"
    UNIFORM = "uniform"
    CAUCHY = "cauchy"


_SENSORS: Mapping[Noise, type[NoisySensor]] = {
    Noise.GAUSSIAN: GaussianSensor,
    Noise.UNIFORM: UniformSensor,
    Noise.CAUCHY: CauchySensor,
}


def with_inputs(scenario: Scenario, choices: Sequence[str]) -> Scenario:
    inputs = dict(scenario.inputs)
    for name, shape in _by_name("--input", choices, inputs).items():
        shapes = _shapes_like(inputs[name])
        if name == "pluck":  # A pluck that moved smoothly would force the oscillator.
            shapes = {key: shapes[key] for key in ("step", "binary")}
        if shape not in shapes:
            raise UserError(f"--input {name} must be one of {', '.join(shapes)}, got {shape!r}")
        inputs[name] = shapes[shape]
    return replace(scenario, inputs=inputs)


def with_sensors(
    scenario: Scenario, noise: Noise, scale: float, resolutions: Sequence[str]
) -> Scenario:
    if not 0 <= scale < math.inf:
        raise UserError(f"--noise-scale must be zero or more, got {scale:g}")
    steps = _by_name("--resolution", resolutions, scenario.sensors)
    sensors = {}
    for name, sensor in scenario.sensors.items():
        assert isinstance(sensor, NoisySensor)
        step = _positive("--resolution", steps[name]) if name in steps else sensor.resolution
        sensors[name] = _SENSORS[noise](sensor.noise * scale, step)
    return replace(scenario, sensors=sensors)


def with_saturation(scenario: Scenario, current: float | None) -> Scenario:
    if current is None:
        return scenario
    if not hasattr(scenario.plant, "saturation_current"):
        raise UserError("--saturation is for dc_motor and pmsm")
    return replace(scenario, plant=with_parameters(scenario.plant, {"saturation_current": current}))


def with_changes(scenario: Scenario, faults: Sequence[str], drifts: Sequence[str]) -> Scenario:
    changes: dict[str, Signal] = {}
    for option, choices in {"--fault": faults, "--drift": drifts}.items():
        for name, text in _by_name(option, choices, parameters_of(scenario.plant)).items():
            if name in changes:
                raise UserError(f"{name} cannot have both --fault and --drift")
            if text.count("@") != 1:
                raise UserError(f"{option} must look like {name}=1.5@10, got {name}={text}")
            factor, seconds = (_positive(option, part) for part in text.split("@"))
            if option == "--fault":
                changes[name] = Fault(factor=factor, start=seconds)
            else:
                changes[name] = Drift(factor=factor, duration=seconds)
    return replace(scenario, changes=changes)


def _shapes_like(signal: Signal) -> dict[str, Signal]:
    """Each shape, with the range and pace of a signal that is known to suit the plant."""
    if isinstance(signal, Sines):
        low, high = signal.offset - signal.amplitude, signal.offset + signal.amplitude
        hold = 0.5 / max(signal.frequencies_hz)
    elif isinstance(signal, Steps):
        low, high, hold = min(signal.levels), max(signal.levels), signal.hold
    else:
        assert isinstance(signal, RandomBinary | RandomLevels)
        low, high, hold = signal.low, signal.high, signal.hold
    middle, half = (high + low) / 2, (high - low) / 2
    return {
        "step": Steps(initial=low, start=hold, levels=(high,), hold=hold),
        "sine": Sines(amplitude=half, frequencies_hz=(0.25 / hold,), offset=middle),
        "chirp": Chirp(
            amplitude=half, start_hz=0.05 / hold, end_hz=1 / hold, duration=30 * hold, offset=middle
        ),
        "binary": RandomBinary(low=low, high=high, hold=hold),
    }


def _by_name(option: str, choices: Sequence[str], names: Collection[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for choice in choices:
        name, equals, value = choice.partition("=")
        if not equals:
            raise UserError(f"{option} must start with one of {', '.join(names)}, and then =")
        if name not in names:
            raise UserError(f"{option}: the plant has no {name!r}; {suggest(name, names)}")
        if name in values:
            raise UserError(f"{option} names {name} twice")
        values[name] = value
    return values


def _positive(option: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise UserError(f"{option} needs a positive number, got {text!r}")
    return number
