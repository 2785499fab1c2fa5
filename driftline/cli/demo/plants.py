"""The plants of the demo, and the streams that estimate them."""

import asyncio
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from driftline.cli.support.playback import encode, in_real_time, topic_of
from driftline.simulators import (
    SCENARIOS,
    ColouredNoise,
    Drift,
    GaussianSensor,
    RandomBinary,
    Samples,
    Scenario,
    SpringMassDamper,
    Steps,
    Thermometer,
)
from driftline.simulators.values import Parameter

# Batches keep the embedded broker far below its limit of a few thousand messages a second.
_MESSAGES_PER_SECOND = 20
_TRUTH_SECONDS = 10
_RESERVE = 100  # L, which the tank is never left to reach


class DemoPlant:
    """A simulated device that remembers its recent truth."""

    def __init__(self, scenario: Scenario, kind: str, **keys: object) -> None:
        self.name = kind
        model = {"kind": kind, **keys}
        self.stream = {"topic": topic_of(kind, device="+"), "time": "t", "model": model}
        self.scenario = scenario
        self._recent: deque[Samples] = deque(maxlen=_TRUTH_SECONDS * _MESSAGES_PER_SECOND)

    async def publish(self, url: str, stop: asyncio.Event) -> None:
        """Send samples to the broker at the scenario's speed until `stop` is set."""
        from driftline.service.mqtt.client import connect

        batch = self.scenario.count(self.scenario.speed / _MESSAGES_PER_SECOND)
        chunks = {topic_of(self.name): self.scenario.start().chunks(batch)}
        async with connect(url) as client:
            async for topic, samples in in_real_time(chunks, stop, self.scenario.speed):
                self._recent.append(samples)
                await client.publish(topic, encode(samples))

    def truth_at(self, time: float) -> dict[str, float]:
        """The truth at an estimate's own time, which trails the plant's; empty if forgotten."""
        for samples in reversed(self._recent):
            if samples.times[0] <= time:
                index = np.searchsorted(samples.times, time, side="right") - 1
                return {name: float(values[index]) for name, values in samples.truth.items()}
        return {}


def _with_time_left(known: Mapping[str, Parameter], period: float) -> dict[str, Parameter]:
    level, rate = known["level"], known["rate"]
    return {"level": level, "rate": rate, "time_to_reserve": (_RESERVE - level) / rate}


def demo_plants() -> list[DemoPlant]:
    """Plants quick enough for their estimates to settle within seconds, and none of them ideal."""
    spring = Scenario(
        plant=SpringMassDamper(mass=0.2, damping=3, stiffness=300),
        inputs={"force": RandomBinary(low=-10, high=10, hold=0.04)},
        sensors={"force": GaussianSensor(), "position": GaussianSensor(5e-4)},
        rate=500,
        delays={"force": 0.005},
        disturbances={"force": ColouredNoise(deviation=0.3, correlation_time=0.1)},
        # The fault: the spring cracks, is mended ten seconds later, and so on.
        changes={"stiffness": Steps(initial=1, start=6, levels=(0.7, 1), hold=10)},
    )
    thermometer = replace(
        SCENARIOS["thermometer"],
        plant=Thermometer(time_constant=3, sheath=0.3),
        inputs={"bath": Steps(initial=20, start=1, levels=(80, 35, 60, 5), hold=20)},
        sensors={"temperature": GaussianSensor(0.1, resolution=0.25)},
        rate=100,
    )
    warming = Drift(factor=1.2, duration=120)
    motor = replace(SCENARIOS["dc_motor"], changes={"resistance": warming})
    tank = replace(SCENARIOS["level"], truth=_with_time_left)
    return [
        DemoPlant(spring, "spring_mass_damper"),
        DemoPlant(thermometer, "thermometer"),
        DemoPlant(motor, "dc_motor"),
        DemoPlant(tank, "level", unit="L", time_until={"time_to_reserve": f"level <= {_RESERVE}"}),
    ]
