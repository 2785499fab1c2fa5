"""A battery's voltage at rest, and as much of that curve as a filter can trust."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from driftline.models.base import Settings
from driftline.models.values import Number

_DOUBT = 0.003  # of the voltage: hysteresis, temperature, and the difference between two cells
_PLACES = np.linspace(0, 1, 201)
_BEYOND = 0.5  # of the charge, for which the curve goes on straight past each end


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

    def trusted(self) -> tuple[list[float], list[float], float]:
        """A smoothed curve's charges and voltages, and the volts by which it may be off.

        A filter believes the curve's tangent. But a bend that is no higher than the doubt says
        nothing, and on a flat stretch its tangent would pass for knowledge. So each point moves to
        the mean of all the charges that could show its voltage.
        """
        charges, voltages = self._rising()
        places = charges[0] + _PLACES * (charges[-1] - charges[0])
        given = np.maximum.accumulate(np.interp(places, charges, voltages))
        doubt = _DOUBT * self.middle
        heights = np.unique(np.concatenate([given[::5], np.linspace(given[0], given[-1], 30)]))
        gaps = (heights[:, None] - given) / doubt
        weights = np.exp((np.min(gaps**2, axis=1, keepdims=True) - gaps**2) / 2)
        means = weights @ places / weights.sum(axis=1)
        steep = np.interp(heights, given, places)
        slopes = np.gradient(heights) / np.maximum(np.gradient(steep), 1e-9)
        means = np.where(slopes * 0.01 > doubt, steep, means)
        means[[0, -1]] = places[[0, -1]]
        keep = np.concatenate([[True], np.diff(np.maximum.accumulate(means)) > 1e-4])
        xs, ys = means[keep], heights[keep]
        below, above = ((ys[b] - ys[a]) / (xs[b] - xs[a]) for a, b in ((0, 2), (-3, -1)))
        xs = np.concatenate([[xs[0] - _BEYOND], xs, [xs[-1] + _BEYOND]])
        ys = np.concatenate([[ys[0] - _BEYOND * below], ys, [ys[-1] + _BEYOND * above]])
        return xs.round(5).tolist(), [float(f"{y:.7g}") for y in ys], doubt
