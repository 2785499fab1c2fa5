"""What is wrong with the fit of a plant's equations, as notes."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from driftline.kernels.arrays import Array
from driftline.kernels.records import EquationsParts
from driftline.models import notes
from driftline.models.equations.definition import LEAST_SHARE, Refinements
from driftline.models.equations.system import System
from driftline.models.notes import Notes

_BEYOND_CHANCE = 2.6  # standard deviations: 0.5 % for each cause
_MOST_CORRELATION = 0.8  # of successive errors; the intervals allow for less
_LEAST_POWER = 0.5  # of errors whose pattern matters; smaller ones are a coarse sensor's rounding
_ADVICE = "Check the equations and the signals."
_DYNAMICS = "dynamics that the equation lacks, such as a second mode"


def symptoms(system: System, parts: EquationsParts, missing: Sequence[str]) -> Notes:
    """`missing` names the estimates that the data should have determined by now."""
    found: Notes = ()
    if parts.fitted and parts.mean_square > 1:  # Learned noises cannot be too large for long.
        found += notes.error_size(parts.mean_square, min(parts.watched, 100), _ADVICE)
    audible = parts.watched >= notes.LEAST_ERRORS and parts.mean_square > _LEAST_POWER
    if audible and parts.correlation > _MOST_CORRELATION:
        found += notes.correlated_errors(_ADVICE)
    if parts.fitted and system.suspects and (cause := _likeliest_cause(system, parts)):
        if not missing:
            found += notes.missing_term(cause)
        elif cause == _DYNAMICS:
            found += notes.unexplained_input(system.signals[0])
    inputs, sensors = system.signals[: len(parts.moved)], system.signals[len(parts.moved) :]
    if missing:
        still = [name for name, moved in zip(inputs, parts.moved, strict=True) if not moved]
        found += notes.constant_input(still) + notes.indistinguishable(missing)
    found += notes.clipping(list(compress(sensors, parts.clipping)))
    found += notes.outliers(parts.outlying, parts.innovations)
    return found[: notes.MOST_NOTES]


def _likeliest_cause(system: System, parts: EquationsParts) -> str | None:
    """By Rao's score test of each missing term."""
    refinements = system.definition.refinements
    trends, first = refinements.creeping, len(system.parameters)
    size = first + trends + len(refinements.suspects) + refinements.echoes + 1
    # What a creep explains is left out, except in a fading swing, where friction looks like one.
    top = first if refinements.kicks else first + trends
    rows = _unpacked(parts.omissions, size)[top:-1, first + trends :]
    terms, errors = rows[:, :-1], rows[:, -1]
    if not np.isfinite(rows).all() or errors @ errors < _limit(1):
        return None
    terms = terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
    suspicions = {}
    for cause, columns, share in _causes(refinements):
        explained = terms[:, columns] @ np.linalg.lstsq(terms[:, columns], errors, rcond=1e-6)[0]
        score, limit = explained @ explained, _limit(len(columns))
        if score > max(limit, share * parts.innovations):
            suspicions[cause] = score - limit
    return max(suspicions, key=suspicions.__getitem__, default=None)


def _causes(refinements: Refinements) -> Iterator[tuple[str, list[int], float]]:
    suspects = refinements.suspects
    for cause, share in dict.fromkeys((each.cause, each.least_share) for each in suspects):
        yield cause, [k for k, each in enumerate(suspects) if each.cause == cause], share
    if refinements.echoes:
        yield _DYNAMICS, [len(suspects) + k for k in range(refinements.echoes)], LEAST_SHARE


def _limit(terms: int) -> float:
    """The cube root of a chi-squared variable is nearly Gaussian (Wilson and Hilferty 1931)."""
    variance = 2 / (9 * terms)
    return float(terms * (1 - variance + _BEYOND_CHANCE * variance**0.5) ** 3)


def _unpacked(factor: Array, columns: int) -> Array:
    """The triangle √D·U of a packed factor."""
    rows = np.zeros((columns, columns))
    rows[~np.tri(columns, k=-1, dtype=bool)] = factor
    weights = rows.diagonal().copy()
    np.fill_diagonal(rows, 1)
    return np.sqrt(np.abs(weights))[:, None] * rows
