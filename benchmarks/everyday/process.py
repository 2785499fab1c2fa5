"""Three lags, a dead time and a wandering load, run by hand, by a PI loop or by a thermostat."""

import copy
import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from benchmarks.everyday.base import RandomPlant, Wander

OPERATIONS = ("by hand", "PI", "on/off")


class RandomProcess(RandomPlant):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        chance = self.chance
        self.operation = OPERATIONS[seed // 3 % len(OPERATIONS)]
        lag, self.reach = self.between(10, 3000), self.between(30, 200)  # reach: at full input
        self.lags = [lag, chance.uniform(0.03, 0.4) * lag, chance.uniform(0.01, 0.03) * lag]
        self.period = lag / self.between(15, 120)
        self.waiting = max(round(self.between(0.03, 0.6) * lag / self.period), 1)
        self.full, self.sign = chance.choice([1, 100, 2000]), chance.choice([1, 1, -1])
        self.gain, self.offset = self.sign * self.reach / self.full, chance.uniform(-20, 60)
        self.load = Wander(chance, 0.01 * self.reach, 5 * lag, self.period)
        step = chance.choice([0.1, 0.5])
        self.sensors = {"input": (0, 0), "output": (self.between(0.05, 0.5) * step, step)}
        self.cycle = lag + self.waiting * self.period
        self.periods = round(80 * self.cycle / self.period)
        self.horizon = round(6 * self.cycle / self.period)
        # For a third of the run nobody touches it.
        self.quiet_from = chance.choice([0, 0.2, 0.4]) * self.periods * self.period
        self.quiet_for = self.periods * self.period / 3

        self.wanted = self.integral = self.share = chance.uniform(0.2, 0.5)
        self.next_change = self.quiet_for if self.quiet_from == 0 else self.cycle
        self.pipe = deque([self.share] * self.waiting)
        self.stages = [self.reach * self.share + self.load.value] * 3
        self.goal = self.offset + self.sign * 0.45 * self.reach
        condition = f"output {'>=' if self.sign > 0 else '<='} {self.goal!r}"
        self.model = {"kind": "process", "time_until": {"until": condition}}
        self.story = f"{self.operation}, steps of {step} in {self.reach:.0f}"

    def operate(self) -> None:
        if self.time >= self.next_change:
            self.wanted = self.chance.uniform(0.15, 0.75)
            self.next_change = self.time + self.chance.uniform(2, 6) * self.cycle
            if 0 <= self.next_change - self.quiet_from < self.quiet_for:
                self.next_change = self.quiet_from + self.quiet_for
        seen = self.sign * (self.read("output", self.signals()["output"]) - self.offset)
        error = self.wanted - seen / self.reach
        if self.operation == "by hand":
            self.share = self.wanted
        elif self.operation == "PI":
            gain = self.lags[0] / (self.cycle + self.waiting * self.period)
            self.integral += gain * error * self.period / self.lags[0]
            self.integral = min(max(self.integral, 0), 1)
            self.share = round(min(max(self.integral + gain * error, 0), 1), 2)
        elif abs(error) > 0.02:
            self.share = float(error > 0)

    def advance(self) -> None:
        self.pipe.append(self.share)
        feed = self.reach * self.pipe.popleft() + self.load.step()
        for index, lag in enumerate(self.lags):
            before = self.stages[index]
            self.stages[index] = feed + (before - feed) * math.exp(-self.period / lag)
            feed += (before - self.stages[index]) * lag / self.period  # its mean over the period

    def signals(self) -> dict[str, float]:
        return {"input": self.full * self.share, "output": self.offset + self.sign * self.stages[2]}

    def truth(self) -> dict[str, float]:
        return {"gain": self.gain, "time_constant": self.lags[0]}

    def overshoot(self, gain: float, integral_time: float, derivative_time: float) -> float:
        """Of a step of the setpoint, under an ideal PID that runs at the plant's sample rate and
        differentiates the filtered reading. It is infinite if the loop does not settle."""
        loop = copy.deepcopy(self)
        loop.load, loop.pipe = Wander(loop.chance, 0, 1, 1), deque([0.0] * self.waiting)
        loop.stages, outputs = [0.0] * 3, [0.0]
        integral = slope = before = 0.0
        for _ in range(10 * self.horizon):
            output = self.sign * loop.stages[2]
            slope += (output - before - slope * self.period) / (derivative_time / 10 + self.period)
            integral, before = integral + (1 - output) * self.period / integral_time, output
            loop.share = gain * (1 - output + integral - derivative_time * slope) / self.full
            loop.advance()
            outputs.append(output)
            if abs(output) > 100:
                break
        settled = all(abs(output - 1) < 0.02 for output in outputs[-self.horizon :])
        return max(outputs) - 1 if settled else math.inf

    def tally(self, events: int, last: Mapping[str, Any]) -> dict[str, int]:
        gains = [last[f"pid_{name}"].value for name in ("gain", "integral_time", "derivative_time")]
        calm = None not in gains and self.overshoot(*gains) < 0.25
        counts = {"gains given": int(None not in gains), "overshoot under 25 %": int(calm)}
        return super().tally(events, last) | counts

    def lead(self) -> float:
        return self.stages[2] - 0.45 * self.reach
