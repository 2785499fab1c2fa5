"""Runs a plant against its inputs and sensors, one chunk of samples at a time."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from driftline.simulators.dead_time import DeadTime
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.sensors import Sensor
from driftline.simulators.signals import Signal
from driftline.simulators.values import (
    Array,
    Parameter,
    require_non_negative,
    require_positive,
    require_range,
)


@dataclass(frozen=True)
class Samples:
    """Consecutive samples. Every array has one entry for each of `times`, in seconds."""

    times: Array
    measured: dict[str, Array]  # what the sensors read
    exact: dict[str, Array]  # every input and output without noise, measured or not
    truth: dict[str, Array]  # what an estimator should find, under the names it reports

    def __len__(self) -> int:
        return len(self.times)

    def columns(self) -> dict[str, list[float]]:
        """What a device would send: the time as `t`, then each reading."""
        return {"t": self.times.tolist()} | {
            name: values.tolist() for name, values in self.measured.items()
        }


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A plant, a signal for each input, and a sensor for each field that is measured.

    `rate` is in samples a second. `jitter` moves each sampling instant by up to that fraction of
    a period either way, and `loss` is the chance that a sample never arrives. `changes` multiplies
    parameters of the plant, each by a signal. `truth` replaces the plant's own: it is given all
    exact and true values by name, each input's delay as `NAME_delay`, and the sample period.
    `speed` is the simulated seconds that pass in a real one when the scenario is published.

    An input is clipped to its `limits`, waits for its entry in `delays`, in seconds, and has its
    entry in `disturbances` added; its sensor sees none of that. A disturbance may be added to a
    parameter too. `offsets` are added to what sensors see. With `on_change`, a sample is sent only
    if a reading has changed, and once in that many seconds. Vary a scenario with `replace`:

    >>> from driftline.simulators import SCENARIOS, Fault
    >>> broken = replace(SCENARIOS["dc_motor"], changes={"resistance": Fault(factor=2, start=1)})
    >>> broken.run(duration=2).truth["resistance"][[0, -1]]
    array([1.2, 2.4])
    """

    plant: Plant
    inputs: Mapping[str, Signal]
    sensors: Mapping[str, Sensor]
    rate: float
    jitter: float = 0.0
    loss: float = 0.0
    changes: Mapping[str, Signal] = field(default_factory=dict)
    truth: Callable[[Mapping[str, Parameter], float], Mapping[str, Parameter]] | None = None
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    delays: Mapping[str, float] = field(default_factory=dict)
    disturbances: Mapping[str, Signal] = field(default_factory=dict)
    offsets: Mapping[str, Signal] = field(default_factory=dict)
    on_change: float | None = None
    speed: float = 1.0

    def __post_init__(self) -> None:
        require_positive(rate=self.rate, speed=self.speed)
        if not 0 <= self.jitter < 0.5:
            raise ValueError(f"jitter must be at least 0 and below 0.5, got {self.jitter}")
        if not 0 <= self.loss < 1:
            raise ValueError(f"loss must be at least 0 and below 1, got {self.loss}")
        if self.on_change is not None:
            require_positive(on_change=self.on_change)
        inputs, parameters = list(self.plant.inputs), list(parameters_of(self.plant))
        if set(self.inputs) != set(inputs):
            raise ValueError(f"inputs must be {inputs}, got {list(self.inputs)}")
        for option, names in {
            "changes": parameters,
            "sensors": [*inputs, *self.plant.outputs],
            "limits": inputs,
            "delays": inputs,
            "disturbances": inputs + parameters,
            "offsets": list(self.sensors),
        }.items():
            if unknown := [name for name in getattr(self, option) if name not in names]:
                raise ValueError(f"{option} must be among {names}, got {unknown}")
        require_range(**{f"limits of {name}": each for name, each in self.limits.items()})
        require_non_negative(**{f"delay of {name}": each for name, each in self.delays.items()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the later fields, which take their defaults.
        Scenario.__init__(
            self, **{each.name: state[each.name] for each in fields(Scenario) if each.name in state}
        )
        vars(self).update(state)

    def start(self, seed: int = 0) -> "Simulation":
        """A simulation at time zero, with the plant at rest."""
        return Simulation(self, seed)

    def run(self, duration: float, seed: int = 0) -> Samples:
        """The first `duration` seconds, all at once."""
        return self.start(seed).take(self.count(duration))

    def fleet(self, devices: int, spread: float = 0.0, seed: int = 0) -> list["Simulation"]:
        """Simulations with a seed each. A larger fleet begins with the same devices.

        Each parameter that the plant names in its truth is multiplied by exp(spread · N(0, 1)).

        >>> from driftline.simulators import SCENARIOS
        >>> motors = SCENARIOS["dc_motor"].fleet(3, spread=0.1)
        >>> len({motor.scenario.plant.resistance for motor in motors})
        3
        """
        if devices < 1:
            raise ValueError(f"devices must be at least 1, got {devices}")
        if not 0 <= spread <= 1:
            raise ValueError(f"spread must be from 0 to 1, got {spread}")
        estimated = replace(self, truth=None).start(seed).take(1).truth
        nominal = {name: x for name, x in parameters_of(self.plant).items() if name in estimated}
        simulations = []
        for index in range(devices):
            own_seed = _derive(seed, f"device {index}")
            random = np.random.default_rng(_derive(own_seed, "spread"))
            own = {name: x * random.lognormal(0, spread) for name, x in nominal.items()}
            simulations.append(
                replace(self, plant=with_parameters(self.plant, own)).start(own_seed)
            )
        return simulations

    def count(self, duration: float) -> int:
        """How many samples fall in `duration` seconds: always at least one."""
        require_positive(duration=duration)
        return max(1, math.ceil(round(duration * self.rate, 6)))


class Simulation:
    """One endless run in constant memory. How it is cut into chunks changes only the rounding.

    A sample holds the outputs at its time, and the inputs applied from then until the next one.
    """

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        if seed < 0:
            raise ValueError(f"seed must be zero or more, got {seed}")
        self.scenario = scenario
        # Each source of chance has its own stream, so changing one leaves the others as they were.
        self._input_seeds = {name: _derive(seed, f"input {name}") for name in scenario.inputs}
        self._sensor_randoms = {
            name: np.random.default_rng(_derive(seed, f"sensor {name}"))
            for name in scenario.sensors
        }
        self._clock_random = np.random.default_rng(_derive(seed, "clock"))
        self._loss_random = np.random.default_rng(_derive(seed, "loss"))
        self._change_seeds = {name: _derive(seed, f"change {name}") for name in scenario.changes}
        self._disturbance_seeds = {
            name: _derive(seed, f"disturbance {name}") for name in scenario.disturbances
        }
        self._offset_seeds = {name: _derive(seed, f"offset {name}") for name in scenario.offsets}
        self._last_readings = np.full(len(scenario.sensors), np.nan)
        self._taken = 0
        # The time and the state of the sample that comes next.
        self._time = 0.0
        first = self._limited(self._inputs_at(np.zeros(1)))
        self._state = scenario.plant.rest(self._disturbed(first, np.zeros(1))[0])
        delays = np.array([scenario.delays.get(name, 0.0) for name in scenario.plant.inputs])
        self._dead_time = DeadTime(delays, first[0], 1 / scenario.rate)

    def take(self, count: int) -> Samples:
        """The next `count` samples, less those that are lost or not sent."""
        if count < 1:
            raise ValueError(f"count must be at least 1, got {count}")
        scenario = self.scenario
        ticks = self._taken + np.arange(1.0, count + 1)
        ticks += self._clock_random.uniform(-scenario.jitter, scenario.jitter, count)
        edges = np.concatenate([[self._time], ticks / scenario.rate])
        times = edges[:-1]
        inputs = self._inputs_at(times)
        outputs, truth = self._advance(edges, self._limited(inputs))

        exact = dict(zip(scenario.plant.inputs, inputs.T, strict=True)) | outputs
        known: Mapping[str, Parameter] = truth
        if scenario.truth:
            delays = {f"{name}_delay": scenario.delays.get(name, 0.0) for name in scenario.inputs}
            known = scenario.truth({**delays, **exact, **truth}, 1 / scenario.rate)
        seen = exact | {
            name: exact[name] + offset.at(times, self._offset_seeds[name])
            for name, offset in scenario.offsets.items()
        }
        readings = {
            name: sensor.read(seen[name], self._sensor_randoms[name])
            for name, sensor in scenario.sensors.items()
        }
        kept = self._sent(readings, count)
        if scenario.loss:
            kept &= self._loss_random.random(count) >= scenario.loss
        self._taken += count
        return Samples(
            times=times[kept],
            measured={name: values[kept] for name, values in readings.items()},
            exact={name: values[kept] for name, values in exact.items()},
            truth={name: np.full(count, x, dtype=np.float64)[kept] for name, x in known.items()},
        )

    def chunks(self, size: int, duration: float | None = None) -> Iterator[Samples]:
        """The next `duration` seconds, or for ever, in chunks of 1 to `size` samples."""
        remaining = math.inf if duration is None else self.scenario.count(duration)
        while remaining > 0:
            if samples := self.take(int(min(size, remaining))):
                yield samples
            remaining -= size

    def _advance(self, edges: Array, inputs: Array) -> Response:
        """Move the plant to the last of `edges`, and give its response at each of the others."""
        times = held_since = edges[:-1]
        plant = moving = self._plant_at(times)
        sampled: slice | NDArray[np.intp] = slice(None)
        if self.scenario.delays:
            edges, inputs = self._dead_time.deliver(edges, inputs)
            sampled = np.searchsorted(edges, times)
            held_since = times[np.searchsorted(times, edges[:-1], "right") - 1]
            moving = self._plant_at(held_since)
        inputs = self._disturbed(inputs, held_since)
        ends = moving.advance(self._state, np.diff(edges), inputs)
        states = np.vstack([self._state, ends[:-1]])
        self._time, self._state = float(edges[-1]), ends[-1].copy()
        return plant.observe(states[sampled], inputs[sampled])

    def _sent(self, readings: Mapping[str, Array], count: int) -> NDArray[np.bool_]:
        if self.scenario.on_change is None:
            return np.ones(count, dtype=np.bool_)
        columns = np.reshape(list(readings.values()), (-1, count))
        rows = np.vstack([self._last_readings, columns.T])
        self._last_readings = rows[-1].copy()
        due = (self._taken + np.arange(count)) % self.scenario.count(self.scenario.on_change) == 0
        return np.asarray(due | (rows[1:] != rows[:-1]).any(axis=1))

    def _limited(self, inputs: Array) -> Array:
        limited = inputs.copy()
        for name, limits in self.scenario.limits.items():
            column = self.scenario.plant.inputs.index(name)
            limited[:, column] = inputs[:, column].clip(*limits)
        return limited

    def _disturbed(self, inputs: Array, times: Array) -> Array:
        disturbed = inputs.copy()
        for column, name in enumerate(self.scenario.plant.inputs):
            if name in self.scenario.disturbances:
                disturbed[:, column] += self._disturbance_at(name, times)
        return disturbed

    def _disturbance_at(self, name: str, times: Array) -> Array:
        return self.scenario.disturbances[name].at(times, self._disturbance_seeds[name])

    def _plant_at(self, times: Array) -> Plant:
        plant = self.scenario.plant
        changed = {
            name: getattr(plant, name) * factor.at(times, self._change_seeds[name])
            for name, factor in self.scenario.changes.items()
        }
        for name in self.scenario.disturbances.keys() - set(plant.inputs):
            undisturbed = changed.get(name, getattr(plant, name))
            changed[name] = undisturbed + self._disturbance_at(name, times)
        return with_parameters(plant, changed)

    def _inputs_at(self, times: Array) -> Array:
        inputs = np.empty((len(times), len(self.scenario.inputs)))
        for column, name in enumerate(self.scenario.plant.inputs):
            inputs[:, column] = self.scenario.inputs[name].at(times, self._input_seeds[name])
        return inputs


def parameters_of(plant: Any) -> dict[str, float]:
    """The numbers that a plant was built from; none unless it is a dataclass."""
    names = [each.name for each in fields(plant)] if is_dataclass(plant) else []
    return {name: float(x) for name in names if isinstance(x := getattr(plant, name), Real)}


def with_parameters(plant: Plant, values: Mapping[str, object]) -> Plant:
    return cast(Plant, replace(cast(Any, plant), **values)) if values else plant


def _derive(seed: int, purpose: str) -> int:
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()),))
    return int(sequence.generate_state(1, np.uint64)[0])
