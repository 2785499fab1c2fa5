"""Runs a plant against its inputs and sensors, one chunk of samples at a time."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np

from driftline.simulators.plants.base import Plant
from driftline.simulators.sensors import Sensor
from driftline.simulators.signals import Signal
from driftline.simulators.values import Array, Parameter, require_positive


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
    exact and true values by name, and the sample period. Vary a scenario with `replace`:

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

    def __post_init__(self) -> None:
        require_positive(rate=self.rate)
        if not 0 <= self.jitter < 0.5:
            raise ValueError(f"jitter must be at least 0 and below 0.5, got {self.jitter}")
        if not 0 <= self.loss < 1:
            raise ValueError(f"loss must be at least 0 and below 1, got {self.loss}")
        parameters = list(parameters_of(self.plant))
        if unknown := [name for name in self.changes if name not in parameters]:
            raise ValueError(f"changes must be among {parameters}, got {unknown}")
        if set(self.inputs) != set(self.plant.inputs):
            raise ValueError(f"inputs must be {list(self.plant.inputs)}, got {list(self.inputs)}")
        measurable = [*self.plant.inputs, *self.plant.outputs]
        if unknown := [name for name in self.sensors if name not in measurable]:
            raise ValueError(f"sensors must be among {measurable}, got {unknown}")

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
        self._taken = 0
        # The time and the state of the sample that comes next.
        self._time = 0.0
        self._state = scenario.plant.rest(self._inputs_at(np.zeros(1))[0])

    def take(self, count: int) -> Samples:
        """The next `count` samples, less those that are lost."""
        if count < 1:
            raise ValueError(f"count must be at least 1, got {count}")
        scenario = self.scenario
        ticks = self._taken + np.arange(1.0, count + 1)
        ticks += self._clock_random.uniform(-scenario.jitter, scenario.jitter, count)
        edges = np.concatenate([[self._time], ticks / scenario.rate])
        times = edges[:-1]
        inputs, plant = self._inputs_at(times), self._plant_at(times)
        ends = plant.advance(self._state, np.diff(edges), inputs)
        outputs, truth = plant.observe(np.vstack([self._state, ends[:-1]]), inputs)
        self._taken += count
        self._time, self._state = float(edges[-1]), ends[-1].copy()

        exact = dict(zip(plant.inputs, inputs.T, strict=True)) | outputs
        known = scenario.truth(exact | truth, 1 / scenario.rate) if scenario.truth else truth
        kept = self._loss_random.random(count) >= scenario.loss if scenario.loss else slice(None)
        return Samples(
            times=times[kept],
            measured={
                name: sensor.read(exact[name], self._sensor_randoms[name])[kept]
                for name, sensor in scenario.sensors.items()
            },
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

    def _plant_at(self, times: Array) -> Plant:
        plant = self.scenario.plant
        changed = {
            name: getattr(plant, name) * factor.at(times, self._change_seeds[name])
            for name, factor in self.scenario.changes.items()
        }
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


def with_parameters(plant: Plant, values: Mapping[str, Parameter]) -> Plant:
    return cast(Plant, replace(cast(Any, plant), **values)) if values else plant


def _derive(seed: int, purpose: str) -> int:
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()),))
    return int(sequence.generate_state(1, np.uint64)[0])
