"""Turns the options of `driftline simulate` into a changed scenario."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import StrEnum

from driftline.cli.simulate.choices import built, by_name, positive
from driftline.errors import UserError
from driftline.simulators import (
    SCENARIOS,
    CauchySensor,
    Chirp,
    ColouredNoise,
    Drift,
    Fault,
    GaussianSensor,
    Ramp,
    RandomBinary,
    RandomLevels,
    Scenario,
    SecondMode,
    Signal,
    Sines,
    Steps,
    Sum,
    UniformSensor,
)
from driftline.simulators.sensors import NoisySensor
from driftline.simulators.simulation import parameters_of, with_parameters
from driftline.simulators.values import require_non_negative, require_range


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
    for name, shape in by_name("--input", choices, inputs).items():
        shapes = _shapes_like(inputs[name])
        if name == "pluck":  # A pluck that moved smoothly would force the oscillator.
            shapes = {key: shapes[key] for key in ("step", "binary")}
        if shape not in shapes:
            raise UserError(f"--input {name} must be one of {', '.join(shapes)}, got {shape!r}")
        inputs[name] = shapes[shape]
    return replace(scenario, inputs=inputs)


def with_sensors(
    scenario: Scenario,
    noise: Noise,
    scale: float,
    resolutions: Sequence[str],
    sigmas: Sequence[str] = (),
    clips: Sequence[str] = (),
) -> Scenario:
    if not 0 <= scale < math.inf:
        raise UserError(f"--noise-scale must be zero or more, got {scale:g}")
    steps = by_name("--resolution", resolutions, scenario.sensors)
    own = by_name("--sigma", sigmas, scenario.sensors)
    ranges = by_name("--clip", clips, scenario.sensors)
    sensors = {}
    for name, sensor in scenario.sensors.items():
        assert isinstance(sensor, NoisySensor)
        step = positive("--resolution", steps[name]) if name in steps else sensor.resolution
        sigma = built("--sigma", own[name], "SIZE", _size) if name in own else sensor.noise
        limits = (
            built("--clip", ranges[name], "LOW:HIGH", _range) if name in ranges else sensor.limits
        )
        sensors[name] = _SENSORS[noise](sigma * scale, step, limits)
    return replace(scenario, sensors=sensors)


def with_offsets(scenario: Scenario, drifts: Sequence[str], hums: Sequence[str]) -> Scenario:
    parts: dict[str, list[Signal]] = {}
    for name, text in by_name("--sensor-drift", drifts, scenario.sensors).items():
        parts[name] = [built("--sensor-drift", text, "SLOPE", Ramp)]
    for name, text in by_name("--hum", hums, scenario.sensors).items():
        parts.setdefault(name, []).append(built("--hum", text, "SIZE@HZ", _hum))
    return replace(scenario, offsets={name: Sum(tuple(each)) for name, each in parts.items()})


def with_actuators(
    scenario: Scenario, limits: Sequence[str], delays: Sequence[str], disturbances: Sequence[str]
) -> Scenario:
    # A random push could make a scale's load negative, so there it acts only through `force`.
    pushed = [name for name in scenario.inputs if name != "mass"]
    pushed += {"force"} & parameters_of(scenario.plant).keys()
    return replace(
        scenario,
        limits={
            name: built("--limit", text, "LOW:HIGH", _range)
            for name, text in by_name("--limit", limits, scenario.inputs).items()
        },
        delays={**scenario.delays}
        | {
            name: built("--delay", text, "SECONDS", _size)
            for name, text in by_name("--delay", delays, scenario.inputs).items()
        },
        disturbances={**scenario.disturbances}
        | {
            name: built("--disturbance", text, "SIZE@SECONDS", _coloured)
            for name, text in by_name("--disturbance", disturbances, pushed).items()
        },
    )


def with_physics(
    scenario: Scenario,
    *,
    saturation: float | None,
    voltage_drop: float | None,
    dry_friction: float | None,
    sheath: float | None,
    second_mode: str | None,
) -> Scenario:
    """Each value that is given becomes a field of the plant, which must have such a field."""
    mode = None
    if second_mode is not None:
        mode = built("--second-mode", second_mode, "SHARE@RATIO", _mode)
    given = {
        "--saturation": ("saturation_current", saturation),
        "--voltage-drop": ("voltage_drop", voltage_drop),
        "--dry-friction": ("dry_friction", dry_friction),
        "--sheath": ("sheath", sheath),
        "--second-mode": ("second_mode", mode),
    }
    for option, (name, value) in given.items():
        if value is None:
            continue
        if not hasattr(scenario.plant, name):
            *others, last = (key for key, each in SCENARIOS.items() if hasattr(each.plant, name))
            raise UserError(f"{option} is for {', '.join(others)} and {last}")
        scenario = replace(scenario, plant=with_parameters(scenario.plant, {name: value}))
    return scenario


def with_changes(scenario: Scenario, faults: Sequence[str], drifts: Sequence[str]) -> Scenario:
    changes: dict[str, Signal] = {}
    for option, choices in {"--fault": faults, "--drift": drifts}.items():
        for name, text in by_name(option, choices, parameters_of(scenario.plant)).items():
            if name in changes:
                raise UserError(f"{name} cannot have both --fault and --drift")
            if text.count("@") != 1:
                raise UserError(f"{option} must look like {name}=1.5@10, got {name}={text}")
            factor, seconds = (positive(option, part) for part in text.split("@"))
            if option == "--fault":
                changes[name] = Fault(factor=factor, start=seconds)
            else:
                changes[name] = Drift(factor=factor, duration=seconds)
    return replace(scenario, changes=changes)


def _size(value: float) -> float:
    require_non_negative(value=value)
    return value


def _range(low: float, high: float) -> tuple[float, float]:
    require_range(limits=(low, high))
    return low, high


def _hum(amplitude: float, frequency: float) -> Signal:
    return Sines(amplitude=amplitude, frequencies_hz=(frequency,))


def _coloured(deviation: float, seconds: float) -> Signal:
    return ColouredNoise(deviation=deviation, correlation_time=seconds)


def _mode(share: float, ratio: float) -> SecondMode:
    return SecondMode(ratio=ratio, share=share)


def _shapes_like(signal: Signal) -> dict[str, Signal]:
    """Each shape, with the range and pace of a signal that is known to suit the plant."""
    if isinstance(signal, Sum):
        return _shapes_like(signal.parts[0])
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
