"""The notes that kinds share, and the verdict that follows from them; see docs/fit-and-notes.md.

Each function gives a tuple, which is empty if there is nothing to say, so they add up with `+`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from driftline.kernels.arrays import Array
from driftline.models.reports import Note

Notes = tuple[Note, ...]
Verdict = Literal["good", "poor"] | None

POOR_FIT_CODES = (
    "large_errors",
    "small_errors",
    "correlated_errors",
    "shifted_errors",
    "missing_term",
)
CODES = (
    *POOR_FIT_CODES,
    "indistinguishable",
    "constant_input",
    "guarded",
    "outliers",
    "settling",
    "sampling_too_slow",
    "negative_resistance",
    "clipping",
)
"""Every code of the built-in kinds. The metrics count any other as "other"."""

MOST_NOTES = 8
LEAST_ERRORS = 30  # Independent ones, before a fit is judged.

_BEYOND_CHANCE = 3.0  # Standard deviations.
_MOST_POWER = 1.7  # At which a 95 % interval covers 87 %.
_LEAST_POWER = 0.25  # At which an interval is twice as wide as it need be.
_MANY_OUTLIERS = 0.05
_LEAST_OUTLIERS = 10
_ENTANGLED = 0.999  # The correlation at which each error is 22 times what it would be alone.
_MOST_NAMES = 6


def verdict(notes: Iterable[Note], errors: float) -> Verdict:
    """The fit that these notes imply, after this many independent errors."""
    if any(note.code in POOR_FIT_CODES for note in notes):
        return "poor"
    return "good" if errors >= LEAST_ERRORS else None


def listed(names: Sequence[str]) -> str:
    """Names as part of a sentence.

    >>> listed(["a", "b", "c"])
    'a, b and c'
    """
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def error_size(power: float, errors: float, advice: str) -> Notes:
    """For the mean square of this many standardised errors, which should be 1."""
    if errors < LEAST_ERRORS or _LEAST_POWER <= power <= _MOST_POWER or not power >= 0:
        return ()
    # The cube root of a mean of n squared Gaussians has a variance of 2 / 9n (Wilson-Hilferty).
    if abs(math.cbrt(power) - 1) < _BEYOND_CHANCE * math.sqrt(2 / (9 * errors)):
        return ()
    code, width = ("large_errors", "narrow") if power > 1 else ("small_errors", "wide")
    ratio = float(f"{math.sqrt(power):.2g}")  # So that 120 is not written as 1.2e+02.
    size = f"The errors are {ratio:g} times the size that the model expects"
    return (Note(code, f"{size}, so the intervals may be too {width}. {advice}"),)


def correlated_errors(advice: str) -> Notes:
    text = "Each error depends on those before it more than the intervals allow for."
    return (Note("correlated_errors", f"{text} {advice}"),)


def shifted_errors(advice: str) -> Notes:
    text = "The errors lean one way, so the plant has changed or the model lacks a term."
    return (Note("shifted_errors", f"{text} {advice}"),)


def missing_term(cause: str) -> Notes:
    text = f"The errors suggest {cause}, which biases the estimates."
    return (Note("missing_term", f"{text} Add it to a model of the equations kind."),)


def unexplained_input(signal: str) -> Notes:
    text = f"The readings follow {signal}, but not in a way that the equation can."
    return (
        Note("missing_term", f"{text} Check that both signals count the same way as positive."),
    )


def clipping(signals: Sequence[str]) -> Notes:
    if not signals:
        return ()
    text = f"The readings of {listed(signals)} clip, so the extreme ones say little."
    return (Note("clipping", f"{text} Widen the sensor's range."),)


def indistinguishable(names: Sequence[str]) -> Notes:
    if not names:
        return ()
    if len(names) == 1:
        text = f"The data do not determine {names[0]}. Excite the plant more, or give its value."
    else:
        text = (
            f"The data cannot tell {listed(names)} apart. Vary the inputs independently of each "
            "other, or give one of these a known value."
        )
    return (Note("indistinguishable", text),)


def entangled(names: Sequence[str], values: Array, covariance: Array) -> list[str]:
    """The parameters that are lost in their errors because they trade off against another."""
    variances = covariance.diagonal()
    pairs = enumerate(zip(values.tolist(), variances.tolist(), strict=True))
    vague = [i for i, (value, variance) in pairs if 4 * abs(variance) > value * value]
    if not vague:  # As in most reports, which NumPy would slow down.
        return []
    with np.errstate(all="ignore"):
        close = covariance[vague] ** 2 / np.outer(variances[vague], variances) > _ENTANGLED**2
    groups = close[close.sum(axis=1) > 1]  # Each is close to itself.
    return [names[i] for i in np.flatnonzero(groups.any(axis=0)).tolist()]


def constant_input(what: Sequence[str]) -> Notes:
    """`what` names the signals or terms that never move."""
    if not what:
        return ()
    text = f"Nothing has moved {listed(what)}. Vary the input, and check that its sensor works."
    return (Note("constant_input", text),)


def guarded(names: Sequence[str]) -> Notes:
    if not names:
        return ()
    text = (
        f"The signals have become too quiet to follow {listed(names)}, so what was learned "
        "earlier is being kept. Vary the inputs to bring it up to date."
    )
    return (Note("guarded", text),)


def outliers(count: float, samples: float) -> Notes:
    if not _LEAST_OUTLIERS <= count < math.inf or not count > _MANY_OUTLIERS * samples:
        return ()
    text = (
        f"{count / max(samples, count):.0%} of the samples were set aside as spikes. Check the "
        "sensor and its wiring."
    )
    return (Note("outliers", text),)


def settling() -> Notes:
    text = (
        "The filter is settling after a start or a gap, so samples count for little. If this "
        "lasts, send longer runs of samples or raise bandwidth_hz."
    )
    return (Note("settling", text),)
