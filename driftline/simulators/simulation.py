"""Runs a plant against its inputs and sensors, one chunk of samples at a time."""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from driftline.simulators.plants.base import Plant
from driftline.simulators.sensors import Sensor
from driftline.simulators.signals import Signal
from driftline.simulators.values import Array, require_positive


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
    a period either way. Vary a scenario with `dataclasses.replace`.
    """

    plant: Plant
    inputs: Mapping[str, Signal]
    sensors: Mapping[str, Sensor]
    rate: float
    jitter: float = 0.0

    def __post_init__(self) -> None:
        require_positive(rate=self.rate)
        if not 0 <= self.jitter < 0.5:
            raise ValueError(f"jitter must be at least 0 and below 0.5, got {self.jitter}")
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
        self._taken = 0
        # The time and the state of the sample that comes next.
        self._time = 0.0
        self._state = scenario.plant.rest(self._inputs_at(np.zeros(1))[0])

    def take(self, count: int) -> Samples:
        """The next `count` samples."""
        if count < 1:
            raise ValueError(f"count must be at least 1, got {count}")
        scenario, plant = self.scenario, self.scenario.plant
        ticks = self._taken + np.arange(1.0, count + 1)
        ticks += self._clock_random.uniform(-scenario.jitter, scenario.jitter, count)
        edges = np.concatenate([[self._time], ticks / scenario.rate])
        times = edges[:-1]
        inputs = self._inputs_at(times)
        ends = plant.advance(self._state, np.diff(edges), inputs)
        outputs, truth = plant.observe(np.vstack([self._state, ends[:-1]]), inputs)
        self._taken += count
        self._time, self._state = float(edges[-1]), ends[-1].copy()

        exact = dict(zip(plant.inputs, inputs.T, strict=True)) | outputs
        return Samples(
            times=times,
            measured={
                name: sensor.read(exact[name], self._sensor_randoms[name])
                for name, sensor in scenario.sensors.items()
            },
            exact=exact,
            truth={name: np.full(count, value, dtype=np.float64) for name, value in truth.items()},
        )

    def chunks(self, size: int, duration: float | None = None) -> Iterator[Samples]:
        """The next `duration` seconds, or for ever, in chunks of at most `size` samples."""
        remaining = math.inf if duration is None else self.scenario.count(duration)
        while remaining > 0:
            samples = self.take(int(min(size, remaining)))
            remaining -= len(samples)
            yield samples

    def _inputs_at(self, times: Array) -> Array:
        inputs = np.empty((len(times), len(self.scenario.inputs)))
        for column, name in enumerate(self.scenario.plant.inputs):
            inputs[:, column] = self.scenario.inputs[name].at(times, self._input_seeds[name])
        return inputs


def _derive(seed: int, purpose: str) -> int:
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()),))
    return int(sequence.generate_state(1, np.uint64)[0])
