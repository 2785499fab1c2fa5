"""A battery's voltage at rest, and as much of that curve as a filter can trust."""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from driftline.models.base import Settings
from driftline.models.values import Number

_DOUBT = 0.003  # of the voltage: hysteresis, temperature, and the difference between two cells
_PLACES, _POINTS = 401, 61  # at which the curve is smoothed, and then kept
_BLUR = 0.06  # of the charge
_BEYOND = 0.5  # of the charge, for which the curve goes on straight past each end


class Curve(NamedTuple):
    charges: list[float]
    voltages: list[float]
    slopes: list[float]
    doubt: float  # the volts by which it may be off


class OpenCircuit(BaseModel):
    """A battery's voltage at rest."""

    model_config = Settings.model_config

    charge: list[Number] = Field(
        min_length=2, max_length=1000, description="States of charge from 0 to 1, in order."
    )
    voltage: list[Number] = Field(description="The voltage of the whole battery at each, in V.")

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.charge) != len(self.voltage):
            raise ValueError("charge and voltage must be lists of one length")
        if not all(0 <= each <= 1 for each in self.charge):
            raise ValueError("each charge must be from 0 to 1; divide percentages by 100")
        charges, voltages = self._rising()
        if any(a >= b for a, b in pairwise(charges)):
            raise ValueError("the charges must be in order, with none repeated")
        if not 0 < voltages[0] < voltages[-1]:
            raise ValueError("the voltages must be above 0, and higher when full than when empty")
        return self

    def _rising(self) -> tuple[list[float], list[float]]:
        way = 1 if self.charge[0] < self.charge[-1] else -1
        return self.charge[::way], self.voltage[::way]

    @property
    def middle(self) -> float:
        return float(np.interp(0.5, *self._rising()))

    def trusted(self) -> Curve:
        """The curve without the bends that are lower than its doubt. They say nothing of the
        charge, but on a flat stretch their slopes would pass for knowledge."""
        charges, voltages = self._rising()
        places = np.linspace(charges[0], charges[-1], _PLACES)
        given = np.maximum.accumulate(np.interp(places, charges, voltages))
        doubt = _DOUBT * self.middle
        weights = np.exp(-(((places[:, None] - places) / _BLUR) ** 2) / 2)
        blurred = weights @ given / weights.sum(axis=1)
        heights = given + doubt / 2 * np.tanh((blurred - given) / (doubt / 2))
        # The points lie closer together towards the ends, where the curve bends.
        xs = places[0] + np.ptp(places) * (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2
        ys = np.interp(xs, places, heights)
        slopes = np.gradient(ys, xs)
        xs = np.r_[xs[0] - _BEYOND, xs, xs[-1] + _BEYOND]
        ys = np.r_[ys[0] - _BEYOND * slopes[0], ys, ys[-1] + _BEYOND * slopes[-1]]
        slopes = np.r_[slopes[0], slopes, slopes[-1]]
        short = [[float(f"{x:.6g}") for x in each] for each in (xs, ys, slopes)]
        return Curve(short[0], short[1], short[2], doubt)
