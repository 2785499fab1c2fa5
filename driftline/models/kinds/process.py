"""Any process that settles after its input moves, and the PID gains that would suit it."""

import math
from typing import Literal

from pydantic import Field

from driftline.models.base import WantedUnit
from driftline.models.built_in import Plant, WatchedSettings
from driftline.models.equations.definition import (
    Belief,
    Definition,
    Hidden,
    Parameter,
    Refinements,
    Start,
)
from driftline.models.everyday import EverydaySettings

_MODEL = ["gain", "time_constant", "second_time_constant", "dead_time", "offset"]
_GAINS = ["pid_gain", "pid_integral_time", "pid_derivative_time"]
_TIMES = [name for name in _MODEL + _GAINS if "time" in name]
# Two lags and a dead time only stand in for a real process.
_ALLOWANCES = {"gain": 0.01, "time_constant": 0.015}

# The search tries both signs of the gain, and so need not pass through zero.
_TURN = Parameter(guess=0, spread=1)
# The wait is the dead time and the second lag together. Data tell their sum far better than either.
_WAIT_SHARE = Parameter(guess=0.25, spread=0.6, min=0.005)  # of the first lag
_LAG_SHARE = Parameter(guess=0.4, spread=0.3, min=0.03, max=1)  # of the wait
# A log may begin at rest, as a step test does, or in full swing. The likelihood says which.
_UNREST = Belief(guess=1e-3, factor=50)


class Process(EverydaySettings, WatchedSettings):
    """output = offset + gain · exp(-dead_time·s) / ((τ₁·s + 1)(τ₂·s + 1)) · input"""

    kind: Literal["process"] = Field(
        default="process",
        description="Finds the gain, lags and dead time of a process from its ordinary operation, "
        "and PID gains for it.",
    )
    input: str = Field(
        default="input", description="The signal that drives the process, such as a heater's duty."
    )
    output: str = Field(default="output", description="The signal that answers it.")
    briskness: float = Field(
        default=1.0,
        ge=0.01,
        le=4,
        description="How fast the loop with the PID gains should be: 2 is about twice as fast as "
        "the default, and less tolerant of a change in the process.",
    )
    unit: str | None = Field(
        default=None, min_length=1, description="The unit of the output, which labels `offset`."
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return self.input, self.output

    def wanted_units(self) -> dict[str, WantedUnit]:
        return {self.output: WantedUnit(self.unit, "unit")}

    def _plant(self) -> Plant:
        equations = [
            "second_lag * d(output) = inner - output",
            "first_lag * d(inner) = gain * delay(input, dead_time) + offset - inner",
            "d(offset) = 0",
            "gain = sign(turn) * gain_size",
            "second_lag = lag_share * wait_share * first_lag",
            "dead_time = (1 - lag_share) * wait_share * first_lag",
            "time_constant = max(first_lag, second_lag)",
            "second_time_constant = min(first_lag, second_lag)",
            "lags = first_lag + second_lag",
            "response = dead_time + second_time_constant + time_constant / 4",
            # Skogestad's SIMC rule (2003), in the series form and then in the ideal one.
            f"reach = dead_time + max(dead_time, time_constant / 4) / {self.briskness!r}",
            "series_time = min(time_constant, 4 * reach)",
            "pid_integral_time = series_time + second_time_constant",
            "pid_derivative_time = series_time * second_time_constant / pid_integral_time",
            "pid_gain = time_constant / (gain * reach) * pid_integral_time / series_time",
        ]
        refinements = Refinements(
            guessing={"gain_size": (0, 1, -1), "first_lag": (1, 0, 0)},
            switches=["turn"],
            nuisances=["lag_share", "wait_share", "unrest"],
            hidden=dict.fromkeys(["inner", "offset"], Hidden(start=Start.BALANCING)),
            guide="unrest",
            undisturbed=["inner"],
            everyday=True,
            finest=0.004,
            wary=True,
            ranges=dict.fromkeys(_TIMES, (0, math.inf)),
            shown=_MODEL + _GAINS,
        )
        shares = {
            "turn": _TURN,
            "lag_share": _LAG_SHARE,
            "wait_share": _WAIT_SHARE,
            "unrest": _UNREST,
        }
        labelled = dict.fromkeys(["offset", "output"], self.unit) if self.unit else {}
        definition = Definition(
            equations,
            {"output": self.output},
            {"gain_size": Parameter(guess=1), "first_lag": Parameter(guess=1)} | shares,
            inputs={"input": self.input},
            units=dict.fromkeys(_TIMES, "s") | labelled,
            refinements=refinements,
        )
        gates = dict.fromkeys(["gain", "lags"], _MODEL + _GAINS) | {"response": _GAINS}
        return Plant(definition, gates, _GAINS, allowances=_ALLOWANCES, advice=_GAINS)
