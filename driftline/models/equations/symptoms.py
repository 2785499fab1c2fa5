"""What is wrong with the fit of a plant's equations, as notes."""

from collections.abc import Iterator, Sequence

import numpy as np

from driftline.kernels.arrays import Array
from driftline.kernels.records import EquationsParts
from driftline.models import notes
from driftline.models.equations.definition import Refinements
from driftline.models.equations.system import System
from driftline.models.notes import Notes
from driftline.models.reports import Note

_ODDS = 5  # chance makes a term suspect less than once in exp(5) times; in practice far less
_INPUT_NOISE = 0.03  # of the errors' variance, which the noise of an input may well explain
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
    if parts.fitted and not missing and system.suspects:
        found += _missing_term(system, parts)
    for signal, clips in zip(system.definition.measured.values(), parts.clipping, strict=True):
        if clips:
            text = f"The sensor of {signal} clips, so its extreme readings say little. Widen its range."
            found += (Note("clipping", text),)
    found += notes.indistinguishable(missing) + notes.outliers(parts.outliers, parts.samples)
    return found[: notes.MOST_NOTES]


def _missing_term(system: System, parts: EquationsParts) -> Notes:
    """Rao's score test. The likeliest cause is named."""
    refinements = system.definition.refinements
    trends, first = refinements.creeping, len(system.parameters)
    size = first + trends + len(refinements.suspects) + refinements.echoes + 1
    rows = _unpacked(parts.omissions, size)[first:-1, first + trends :]
    terms, errors = rows[:, :-1], rows[:, -1]
    if not np.isfinite(rows).all() or errors @ errors < _limit(1):
        return ()
    terms = terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
    excesses = {}
    for cause, columns, of_input in _causes(refinements):
        explained = terms[:, columns] @ np.linalg.lstsq(terms[:, columns], errors, rcond=1e-6)[0]
        limit = _limit(len(columns)) + of_input * _INPUT_NOISE * parts.innovations
        excesses[cause] = explained @ explained / limit
    if excesses[cause := max(excesses, key=excesses.__getitem__)] < 1:
        return ()
    text = (
        f"The errors suggest {cause}, which biases the estimates. The equations kind can model it."
    )
    return (Note("missing_term", text),)


def _causes(refinements: Refinements) -> Iterator[tuple[str, list[int], bool]]:
    suspects = refinements.suspects
    for cause, of_input in dict.fromkeys((each.cause, each.of_input) for each in suspects):
        yield cause, [k for k, each in enumerate(suspects) if each.cause == cause], of_input
    if refinements.echoes:
        yield _DYNAMICS, [len(suspects) + k for k in range(refinements.echoes)], True


def _limit(terms: int) -> float:
    """Laurent and Massart's bound on a chi-squared variable."""
    return float(terms + 2 * (terms * _ODDS) ** 0.5 + 2 * _ODDS)


def _unpacked(factor: Array, columns: int) -> Array:
    """The triangle √D·U of a packed factor."""
    rows = np.zeros((columns, columns))
    rows[~np.tri(columns, k=-1, dtype=bool)] = factor
    weights = rows.diagonal().copy()
    np.fill_diagonal(rows, 1)
    return np.sqrt(np.abs(weights))[:, None] * rows
