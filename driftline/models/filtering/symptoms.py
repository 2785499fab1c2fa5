"""Whether a Kalman filter's innovations are as its model expects: white, and of the right size."""

from driftline.kernels.arrays import Array
from driftline.models import notes
from driftline.models.notes import Notes

_LAGS = 3  # As DL_INNOVATION_LAGS.
_WORTH = 5 / 9  # Of its n errors, a mean with weights of k² is as sure as a plain one of 5n / 9.
_MOST_CORRELATION = 0.2  # A random walk's interval covers about 70 % at this one.
_BEYOND_CHANCE = 3.3  # Standard deviations: 0.3 % for the largest of three.
_CLIPPED_POWER = 4.0  # Above this, the kernel's clipping hides much of the errors' size.

_NOISE_ADVICE = "Set the noise levels with `driftline fit`, give adaptation, or check the model."
_PATTERN_ADVICE = "Look for a missing state or component, or tune the noise with `driftline fit`."


def judge_innovations(innovations: Array, unclipped_power: float) -> tuple[Notes, float]:
    """The notes on what kernels/signals/filtering.h keeps, and how many errors they rest on."""
    seen, power, *products = innovations[: 2 + _LAGS].tolist()
    errors = _WORTH * seen
    if errors < notes.LEAST_ERRORS:
        return (), errors
    size = max(power, unclipped_power) if power > _CLIPPED_POWER else power
    said = notes.error_size(size, errors, _NOISE_ADVICE)
    least = max(_MOST_CORRELATION, _BEYOND_CHANCE / errors**0.5)
    if max(map(abs, products)) > least * power:
        said += notes.correlated_errors(_PATTERN_ADVICE)
    return said, errors
