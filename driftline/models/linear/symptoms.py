"""The fit and the notes of a linear kind, from what its learner keeps."""

import numpy as np

from driftline.kernels.arrays import Array
from driftline.kernels.records import RegimeReading, Symptoms
from driftline.models import notes
from driftline.models.expressions.trees import Node
from driftline.models.linear.settings import LinearSettings
from driftline.models.linear.terms import LinearForm
from driftline.models.notes import Notes

# Errors with a lag-one correlation r are worth (1 - r) / (1 + r) of their number. At this one, an
# interval that takes them for independent covers 85 %.
_MOST_CORRELATION = 0.3
_BEYOND_CHANCE = 3.0  # Standard deviations.
_LEAST_INDEPENDENT = 8  # Errors in the memory, for intervals that allow for their correlation.


class Examiner:
    """What the settings let the intervals assume, and whether a state bears that out."""

    def __init__(self, settings: LinearSettings, form: LinearForm, *, filtered: bool) -> None:
        self._names = list(form.parameters)
        self._noise_variance = None if filtered else form.noise_variance
        self._classical = settings.intervals == "classical"
        self._watches = settings.on_change != "ignore"
        columns = list(zip(*(row.terms for row in form.rows), strict=True))
        self._moving = {i for i, column in enumerate(columns) if _signals(*column)}
        first = form.rows[0]
        lags = [node for term in first.terms for node in term.walk() if node.operation == "lag"]
        self._if_correlated = None
        if _signals(*lags) & _signals(first.target) and not (first.instruments or filtered):
            self._if_correlated = (
                "With past outputs among the terms, that biases the estimates. Add lags, noise "
                "terms or instruments."
            )
        elif self._classical and not filtered:
            self._if_correlated = 'Look for a missing term, or set intervals = "robust".'

    def errors(self, found: Symptoms) -> float:
        """How many have been judged. Without the detector, nothing follows their pattern."""
        return found.errors if self._watches else 0.0

    def of_errors(self, found: Symptoms, share: float) -> Notes:
        if found.errors < notes.LEAST_ERRORS:
            return ()
        said = self._of_correlation(found, share)
        if found.shifted:
            said += notes.shifted_errors(
                'If it changes, give half_life or on_change = "reopen"; if not, add the term.'
            )
        if self._noise_variance:
            power = found.variance / self._noise_variance
            if power < 1 or self._classical:  # Robust intervals widen to suit larger errors.
                # The robust scale is as sure as a plain one from a third as many errors.
                errors = found.errors / 3
                said += notes.error_size(power, errors, "Correct or remove noise_variance.")
        return said

    def _of_correlation(self, found: Symptoms, share: float) -> Notes:
        r = found.correlation
        if r * r * found.errors / 2 < _BEYOND_CHANCE**2:  # It rests on half of the errors.
            return ()
        if self._if_correlated and abs(r) > _MOST_CORRELATION:
            return notes.correlated_errors(self._if_correlated)
        independent = found.remembered * share * (1 - r)
        if r > _MOST_CORRELATION and independent < _LEAST_INDEPENDENT * (1 + r):
            return notes.correlated_errors("Look for a missing term, or lengthen the memory.")
        return ()

    def of_terms(self, found: Symptoms, reading: RegimeReading) -> Notes:
        names = self._names
        if reading.known:
            said = notes.indistinguishable(
                notes.entangled(names, reading.theta, reading.covariance)
            )
        else:
            said = self._of_unknown(found, reading.covariance)
        if reading.guarded:  # With instruments, the guarded rows are not those of parameters.
            said += notes.guarded([names[i] for i in found.guarded] or ["some parameters"])
        return said

    def _of_unknown(self, found: Symptoms, covariance: Array) -> Notes:
        names, unknown = self._names, np.flatnonzero(covariance.diagonal() == np.inf)
        still = [i for i in unknown if i in self._moving and i in found.constant]
        # An offset is unknown beside a term that never moves, through no fault of its own.
        mixed = [names[i] for i in unknown if not (still and i in found.constant)]
        said = notes.constant_input([f"the term of {names[i]}" for i in still])
        return said + notes.indistinguishable(mixed)


def _signals(*nodes: Node) -> set[str]:
    return {each.name for node in nodes for each in node.walk() if each.operation == "signal"}
