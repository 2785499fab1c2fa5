"""One report from those of devices that measure the same quantities independently."""

import math
from collections.abc import Sequence

import numpy as np

from driftline.estimators.quantiles import interval_factor
from driftline.models.notes import MOST_NOTES, Notes, Verdict
from driftline.models.reports import Diagnostics, Estimate, Note, Report, Status
from driftline.models.uncertainty import unknown

_MOST_POOR = 0.1  # Of the devices. In a large fleet, a few are always poor by chance.
_BEST_FIRST: tuple[Status, ...] = ("tracking", "unexcited", "warming_up")
_CONTRADICTION = 3.0  # Root mean square standard errors from a value that claims to be exact.


def fuse_reports(reports: Sequence[Report]) -> Report:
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
    if not reports:
        raise ValueError("reports must hold at least one report")
    names = dict.fromkeys(name for report in reports for name in report.estimates)
    starts = (report.diagnostics.change_time for report in reports)
    status = min((report.status for report in reports), key=_BEST_FIRST.index)
    return Report(
        status,
        {name: _fuse_named(name, reports) for name in names},
        Diagnostics(
            outliers=sum(report.diagnostics.outliers for report in reports),
            change_time=max((start for start in starts if start is not None), default=None),
        ),
        *fuse_verdicts(reports, status),
    )


def fuse_verdicts(reports: Sequence[Report], status: Status) -> tuple[Verdict, Notes]:
    """The fit of the whole, and the first note with each code, starting with why it is poor."""
    poor = [report for report in reports if report.fit == "poor"]
    judged = sum(report.fit is not None for report in reports)
    fit: Verdict = "poor" if len(poor) > _MOST_POOR * judged else "good" if judged else None
    # What keeps one device from a better status is no fault of the whole.
    others = [report for report in reports if report.fit != "poor" and report.status == status]
    first: dict[str, Note] = {}
    for report in (poor if fit == "poor" else []) + others:
        for note in report.notes:
            first.setdefault(note.code, note)
    return fit, tuple(first.values())[:MOST_NOTES]


def _fuse_named(name: str, reports: Sequence[Report]) -> Estimate:
    units: set[str | None] = set()
    settled: list[Estimate] = []
    early: list[Estimate] = []
    for report in reports:
        if estimate := report.estimates.get(name):
            units.add(estimate.unit)
            value, stderr = estimate.value, estimate.stderr
            if value is not None and stderr is not None and math.isfinite(value + stderr):
                (early if report.status == "warming_up" else settled).append(estimate)
    if len(units) > 1:
        raise ValueError(f"reports give {name!r} in different units")
    known = settled or early
    if not known:
        return unknown(units.pop())
    return known[0] if len(known) == 1 else _combine(known)


def _combine(estimates: Sequence[Estimate]) -> Estimate:
    unit = estimates[0].unit
    values, errors, lows, highs = np.array([e[:4] for e in estimates], dtype=np.float64).T
    exact = errors == 0
    with np.errstate(all="ignore"):
        if exact.any() and not np.ptp(values[exact]):
            misses = (values[~exact] - values[exact][0]) / errors[~exact]
            if misses @ misses <= _CONTRADICTION**2 * len(misses):
                return estimates[int(exact.argmax())]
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
