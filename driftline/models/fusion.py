"""One report from those of devices that measure the same quantities independently."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from driftline.estimators.quantiles import interval_factor
from driftline.estimators.steps import Steps, finish
from driftline.kernels.arrays import Array
from driftline.models.notes import MOST_NOTES, Notes, Verdict
from driftline.models.reports import Diagnostics, Estimate, Note, Report, Status
from driftline.models.uncertainty import unknown

_MOST_POOR = 0.1  # Of the devices. In a large fleet, a few are always poor by chance.
_BEST_FIRST: tuple[Status, ...] = ("tracking", "unexcited", "warming_up")
_CONTRADICTION = 3.0  # Root mean square standard errors from a value that claims to be exact.


def fuse_reports(reports: Iterable[Report]) -> Report:
    """The inverse-variance mean of each estimate, with the best of the reports' statuses.

    Where the values scatter by more than their errors, the error grows by the Birge ratio,
    √(χ² / (n - 1)). Unknown estimates are skipped. So are those of a device that is warming up,
    whose errors are themselves unsure, unless no other device knows the quantity. The fit is poor
    if over a tenth of those that are known are.

    >>> a = Report("tracking", {"mass": Estimate(10.0, 3.0, 4.1, 15.9, "kg")})
    >>> b = Report("tracking", {"mass": Estimate(15.0, 4.0, 7.2, 22.8, "kg")})
    >>> mass = fuse_reports([a, b]).estimates["mass"]
    >>> round(mass.value, 6), round(mass.stderr, 6)
    (11.8, 2.4)
    """
    return finish(pool_reports(reports))


def pool_reports(reports: Iterable[Report]) -> Steps[Report]:
    """`fuse_reports`, a report at a time. It keeps only their numbers."""
    quantities: defaultdict[str, _Quantity] = defaultdict(_Quantity)
    verdicts, statuses, outliers = Verdicts(), set(), 0
    change_time: float | None = None
    for report in reports:
        statuses.add(report.status)
        verdicts.add(report)
        outliers += report.diagnostics.outliers
        if (start := report.diagnostics.change_time) is not None:
            change_time = start if change_time is None else max(change_time, start)
        for name, estimate in report.estimates.items():
            quantities[name].add(estimate, report.status)
        yield
    if not statuses:
        raise ValueError("reports must hold at least one report")
    estimates = {}
    for name, quantity in quantities.items():
        if len(quantity.units) > 1:
            raise ValueError(f"reports give {name!r} in different units")
        estimates[name] = quantity.fused()
        yield
    status = min(statuses, key=_BEST_FIRST.index)
    diagnostics = Diagnostics(outliers=outliers, change_time=change_time)
    return Report(status, estimates, diagnostics, *verdicts.fused(status))


class Verdicts:
    """The fits and notes of many reports."""

    def __init__(self) -> None:
        self._poor = self._judged = 0
        # The first note with each code: of the poor reports, and of the others by their status.
        self._notes: defaultdict[str, dict[str, Note]] = defaultdict(dict)

    def add(self, report: Report) -> None:
        self._poor += report.fit == "poor"
        self._judged += report.fit is not None
        first = self._notes["poor" if report.fit == "poor" else report.status]
        for note in report.notes:
            first.setdefault(note.code, note)

    def fused(self, status: Status) -> tuple[Verdict, Notes]:
        """The fit of the whole, and the first note with each code, starting with why it is poor."""
        is_poor = self._poor > _MOST_POOR * self._judged
        fit: Verdict = "poor" if is_poor else "good" if self._judged else None
        first = dict(self._notes["poor"]) if is_poor else {}
        # What keeps one device from a better status is no fault of the whole.
        for code, note in self._notes[status].items():
            first.setdefault(code, note)
        return fit, tuple(first.values())[:MOST_NOTES]


class _Quantity:
    """The known estimates under one name: each one's value, error, low and high, end to end."""

    def __init__(self) -> None:
        self.units: set[str | None] = set()
        self._settled = array("d")
        self._early = array("d")

    def add(self, estimate: Estimate, status: Status) -> None:
        value, stderr, low, high, unit = estimate
        self.units.add(unit)
        if value is not None and stderr is not None and math.isfinite(value + stderr):
            ends = (math.nan if end is None else end for end in (low, high))
            known = self._early if status == "warming_up" else self._settled
            known.extend((value, stderr, *ends))

    def fused(self) -> Estimate:
        (unit,) = self.units
        rows = np.array(self._settled or self._early).reshape(-1, 4)
        if not len(rows):
            return unknown(unit)
        return _as_estimate(rows[0], unit) if len(rows) == 1 else _combine(rows, unit)


def _as_estimate(row: Array, unit: str | None) -> Estimate:
    value, stderr, low, high = (None if math.isnan(each) else each for each in row.tolist())
    return Estimate(value, stderr, low, high, unit)


def _combine(rows: Array, unit: str | None) -> Estimate:
    values, errors, lows, highs = rows.T
    exact = errors == 0
    with np.errstate(all="ignore"):
        if exact.any() and not np.ptp(values[exact]):
            misses = (values[~exact] - values[exact][0]) / errors[~exact]
            if misses @ misses <= _CONTRADICTION**2 * len(misses):
                return _as_estimate(rows[exact.argmax()], unit)
        # A contradicted zero error, such as a stuck sensor's, counts as the best of the others.
        least = 0.0 if exact.all() else float(errors[~exact].min())
        weights = np.where(exact, 1.0, (least / errors) ** 2)  # Relative, so as not to overflow.
        total = float(weights.sum())
        value = float(weights @ values) / total
        scatter = math.hypot(*(np.sqrt(weights / (len(values) - 1)) * (values - value)).tolist())
        stderr = max(least, scatter) / math.sqrt(total)
        # The devices' own intervals tell how few degrees of freedom stand behind their errors.
        factors = (highs - lows) / (2 * errors)
        factors = np.where(np.isfinite(factors), factors, 0.0).clip(min=interval_factor())
        margin = stderr * float(weights @ factors) / total
    if not math.isfinite(value + margin):
        return unknown(unit)
    return Estimate(value, stderr, value - margin, value + margin, unit)
