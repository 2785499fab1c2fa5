"""The motion that every mass on a spring shares, with dry friction and a second mode."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.values import (
    Array,
    Parameter,
    by_sample,
    require_non_negative,
    require_positive,
)


@dataclass(frozen=True, kw_only=True)
class SecondMode:
    """A mode at `ratio` times the natural frequency, which takes `share` of a steady deflection."""

    ratio: float
    share: float
    damping_ratio: float = 0.02

    def __post_init__(self) -> None:
        require_positive(ratio=self.ratio)
        require_non_negative(damping_ratio=self.damping_ratio)
        if not 0 < self.share < 1:
            raise ValueError(f"share must be between 0 and 1, got {self.share}")


class Swing(NamedTuple):
    """ẍ + damping ẋ + stiffness x = gain u − friction sign(ẋ), all for a unit of mass."""

    stiffness: Parameter
    damping: Parameter
    gain: Parameter
    friction: Parameter

    def advance(self, state: Array, intervals: Array, u: Array, mode: SecondMode | None) -> Array:
        """(x, ẋ) at the end of each interval, followed by those of the second mode."""
        if mode is not None:
            stiffness = self.stiffness * mode.ratio**2
            damping = 2 * mode.damping_ratio * np.sqrt(stiffness)
            second = Swing(stiffness, damping, self.gain * mode.ratio**2, 0.0)
            parts = zip((self, second), np.split(state, 2), strict=True)
            return np.hstack([each.advance(own, intervals, u, None) for each, own in parts])
        if np.any(self.friction):
            return self._stick_and_slip(state, intervals, u)
        dynamics = matrix([0, 1], [-self.stiffness, -self.damping])
        return held_response(dynamics, matrix([0], [self.gain]), state, intervals, u[:, None])

    def _stick_and_slip(self, state: Array, intervals: Array, u: Array) -> Array:
        """Between stops the motion is linear, about a centre that the friction shifts."""
        x, v = state.tolist()
        states: list[float] = []
        rows = by_sample(intervals, self.stiffness, self.damping / 2, self.gain * u, self.friction)
        for remaining, stiffness, decay, drive, friction in rows:
            root = cmath.sqrt(decay**2 - stiffness) or 1e-100
            longest = 1 / (math.sqrt(stiffness) + decay)  # too short to hold two stops
            while remaining > 0 and (v != 0 or abs(drive - stiffness * x) > friction):
                centre = (drive - math.copysign(friction, v or drive - stiffness * x)) / stiffness
                span, away = min(remaining, longest), x - centre
                # ẋ = exp(−decay t) (v cosh(root t) − braking sinh(root t) / root)
                braking = decay * v + stiffness * away
                stops = v * braking * (cmath.tanh(root * span) / root).real > v * v
                if stops:
                    span = (cmath.atanh(root * v / braking) / root).real
                fade = math.exp(-decay * span)
                even = fade * cmath.cosh(root * span).real
                odd = fade * (cmath.sinh(root * span) / root).real
                x = centre + away * even + (v + decay * away) * odd
                v = 0.0 if stops else v * even - braking * odd
                remaining -= span
            states += x, v
        return np.array(states).reshape(-1, 2)


def at_rest(mode: SecondMode | None) -> Array:
    return np.zeros(2 if mode is None else 4)


def motion(states: Array, mode: SecondMode | None) -> Array:
    """Two rows: the position and the velocity of the modes together."""
    if mode is None:
        return states.T
    return ((1 - mode.share) * states[:, :2] + mode.share * states[:, 2:]).T
