"""The voltage that brushes or an inverter's switches take, against the direction of the current."""

import math

_KNEE = 0.01  # A; below about this current the drop fades to nothing


def resistance_of(drop: float, current: float) -> float:
    """The voltage lost for each ampere, so that the loss is drop · i / √(i² + knee²)."""
    return drop / math.hypot(current, _KNEE)


def pace_of(drop: float, current: float, slope: float, inductance: float) -> float:
    """A bound on how quickly the drop changes the motion, in 1/s."""
    return (drop / inductance + slope) / math.hypot(current, _KNEE) if drop else 0.0
