"""What a motor's fit amounts to, given that kernels/signals/derived.h may withhold estimates."""

import math
from collections.abc import Mapping

from driftline.models.linear.terms import Motor
from driftline.models.reports import Estimate, Note
from driftline.models.uncertainty import Fit

_NEGATIVE = Note(
    "negative_resistance",
    "The data give a negative resistance. Check the sign of the current, or vary the load.",
)
_TOO_SLOW = Note(
    "sampling_too_slow",
    "The samples show nothing of the inductance. Log a step of voltage at intervals under L/R.",
)


def is_known(motor: Motor, fit: Fit) -> bool:
    """Whether the data show all that they could at this rate."""
    variances = fit.covariance.diagonal().tolist()
    if _has_negative_resistance(fit):
        return False
    return all(variance < math.inf for variance in variances) or _is_varied(motor, variances)


def notes(motor: Motor, fit: Fit, estimates: Mapping[str, Estimate]) -> tuple[Note, ...]:
    if not motor:
        return ()
    if _has_negative_resistance(fit):
        return (_NEGATIVE,)
    missing = [name for name, found in estimates.items() if found.value is None]
    return (_TOO_SLOW,) if missing == ["inductance"] and is_known(motor, fit) else ()


def _has_negative_resistance(fit: Fit) -> bool:
    return bool(fit.theta[0] < 0 < fit.covariance[0, 0] < math.inf)


def _is_varied(motor: Motor, variances: list[float]) -> bool:
    """A DC motor whose R and Kₑ were told apart has moved, however little that shows of L."""
    return motor is not Motor.PMSM and all(0 < variances[i] < math.inf for i in (0, 2))
