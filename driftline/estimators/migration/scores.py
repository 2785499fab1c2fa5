"""The scores of version 2, from those of version 1 or from the classical covariance."""

import math

import numpy as np

from driftline.estimators.least_squares import factors
from driftline.estimators.migration.layouts import Fields

# Version 1's kernel, in cube roots of the count: its time constant, and the span of one freedom.
_WIDTH_V1 = 0.7
_SPAN_V1 = 1.75


def convert_scores(old: Fields, new: Fields, share: float, equations: int) -> None:
    """Both versions use the same kernel, but version 2 keeps its leaky sums normalised."""
    if not old["count"] > 0:
        return
    root = max(float(old["root"]), 1)
    width = _WIDTH_V1 * root / share
    keep = width / (width + 1)
    gap = 1 - keep * keep
    new["count"], new["root"], new["width"] = old["count"] * equations / share, root, width
    new["first"] = old["first"] * math.sqrt(gap) / keep
    new["second"] = old["second"] * math.sqrt(gap**3 / (1 + keep * keep))
    new["lumpiness"] = _lumpiness(float(old["count"] ** 2 / old["squared_count"]), root)
    _set_factor(new, *factors.unpack(old["factor"]))


def seed_scores(rls: Fields, variance: float, share: float, *, checked: bool) -> None:
    """The scores that even, white noise would have left: they give the classical covariance.

    `checked` scores must prove themselves against that covariance, so they get the scatter of
    real ones. The others get none, which would widen an interval that has its freedom already.
    """
    header, scores = rls["header"], rls["scores"]
    if header["forgets"]:
        count = float(header["squared_count"])
        rows, weights = factors.unpack(rls["noise_factor"])
    else:
        count = float(rls["sums"]["count"])
        rows, weights = factors.unpack(rls["sums"]["factor"])
        rows, weights = rows[:-1, :-1], weights[:-1]
    root = max(math.cbrt(count * share), 1)
    scores["count"], scores["root"], scores["width"] = count, root, _WIDTH_V1 * root / share
    scores["lumpiness"] = _lumpiness(count * share, root) if checked else 0
    measured = np.isfinite(weights)  # a constraint has no noise
    _set_factor(scores, rows * measured[:, None], np.where(measured, weights, 0) * variance / share)


def _lumpiness(count: float, root: float) -> float:
    """The inverse of dl_scores_freedom, for so many independent samples."""
    return 3 / (count / (_SPAN_V1 * root) + 2)


def _set_factor(scores: Fields, rows: Fields, weights: Fields) -> None:
    scores["factor"] = factors.pack(rows, weights)
    scores["first_power"] = scores["second_power"] = weights @ rows**2
