"""Merging least-squares estimators that were fitted on separate data."""

from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from driftline.estimators.least_squares import factors
from driftline.estimators.least_squares.core import INTERVALS, RlsCore, rls_core
from driftline.estimators.least_squares.rls import RLS
from driftline.estimators.steps import Steps, finish
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import add_to_factor

Weighting: TypeAlias = Literal["exact", "noise"]

_WIDEST_RATIO = 1e16  # of two parts' weights: beyond it the lighter would be lost to rounding


def fuse(estimators: Iterable[RLS], *, weighting: Weighting = "exact") -> RLS:
    """A new estimator that holds all that the given ones remember; they are left untouched.

    It obeys every part's constraints and bounds, and can carry on learning, without forgetting.
    Its intervals are robust if those of every part are, and it has windup protection if any has.

    Args:
        estimators: Fits of the same parameters to separate data.
        weighting: "exact" equals one fit to all the data. "noise" weights each part by the
            inverse of its noise variance, so the result's `noise_variance` is near 1 unless the
            parts disagree. A part with no noise estimate yet counts as the noisiest.

    Example:
        >>> first, second = RLS(2), RLS(2)
        >>> _ = first.update([1, 0], 3), second.update([1, 1], 5)
        >>> fuse([first, second]).theta
        array([3., 2.])
    """
    return finish(fuse_cores([rls_core(part) for part in _read_parts(estimators)], weighting))


def fuse_cores(parts: Sequence[RlsCore], weighting: Weighting) -> Steps[RLS]:
    """`fuse`, for states that are known to have the same parameters, and that stay as they are."""
    given = {part.options.noise_variance for part in parts}
    if arrays.choice("weighting", weighting, ("exact", "noise")) == "exact":
        scales, residuals = np.ones(len(parts)), np.array([part.residual_squares for part in parts])
        known = given.pop() if len(given) == 1 else None
    else:
        scales, residuals = yield from _noise_scales(parts)
        known = None if None in given else 1.0

    size = parts[0].options.size
    intervals = min({part.options.intervals for part in parts}, key=INTERVALS.index)
    constraints = yield from _constraints(parts)
    bounds = yield from _shared_bounds(parts)
    rls = RLS(
        size,
        noise_variance=known,
        constraints=constraints,
        bounds=bounds,
        intervals=intervals,
        windup_protection=any(part.options.windup_protection for part in parts),
    )
    fused = rls_core(rls)
    yield
    if any(part.forgets for part in parts):
        fused.noise_factor[:] = _noise_factor(fused)
        fused.forgets = 1
        for part, scale in zip(parts, scales, strict=True):
            _add_rows(fused.noise_factor, *factors.unpack(_noise_factor(part)), scale)
            yield
    for part, scale in zip(parts, scales, strict=True):
        rows, weights = factors.unpack(part.factor)
        _add_rows(fused.factor, rows[:size], weights[:size], scale)
        _add_totals(fused, part, scale)
        if intervals != "classical":
            fused.merge_scores(part, scale)
        yield
    fused.factor[-1] += residuals.sum()
    return rls


def _read_parts(estimators: Iterable[RLS]) -> list[RLS]:
    parts = list(estimators) if isinstance(estimators, Iterable) else []
    if not parts or not all(isinstance(part, RLS) for part in parts):
        raise ValueError("estimators must be a list of one or more RLS")
    sizes = sorted({part.size for part in parts})
    if len(sizes) > 1:
        raise ValueError(f"estimators must have the same number of parameters, got {sizes}")
    if len({id(part) for part in parts}) < len(parts):
        raise ValueError("estimators must not repeat: the same data would count twice")
    return parts


def _noise_scales(parts: Sequence[RlsCore]) -> Steps[tuple[Array, Array]]:
    """Each part's weight, and its residual sum of squares under that weight."""
    variances, freedoms, residuals = np.empty((3, len(parts)))
    for index, part in enumerate(parts):
        noise = part.noise()
        variances[index], freedoms[index] = noise.variance, noise.residual_freedom
        residuals[index] = part.residual_squares
        yield
    unknown = np.isnan(variances)
    if unknown.all():
        return np.ones(len(parts)), residuals
    noisiest = variances[~unknown].max()
    floor = max(noisiest / _WIDEST_RATIO, 1 / arrays.LARGEST)
    scales = 1 / np.where(unknown, noisiest, variances).clip(min=floor)
    # A noiseless part is taken to have the floor's noise, or it would shrink the others' errors.
    return scales, np.where(variances < floor, freedoms.clip(min=0), scales * residuals)


def _constraints(parts: Sequence[RlsCore]) -> Steps[tuple[Array, Array] | None]:
    # A fleet's devices all have the same ones, which are worth imposing only once.
    distinct: dict[bytes, Array] = {}
    for part in parts:
        rows, weights = factors.unpack(part.factor)
        exact = rows[np.isinf(weights)]
        distinct.setdefault(exact.tobytes(), exact)
        yield
    equations = np.concatenate(list(distinct.values()))
    return (equations[:, :-1], equations[:, -1]) if len(equations) else None


def _shared_bounds(parts: Sequence[RlsCore]) -> Steps[tuple[Array, Array] | None]:
    shared = None
    for part in parts:
        if (own := part.bounds) is not None:
            lower, upper = shared or own
            shared = np.maximum(lower, own[0]), np.minimum(upper, own[1])
        yield
    if shared is None:
        return None
    lower, upper = shared
    if (lower > upper).any():
        raise ValueError("estimators must have bounds that overlap")
    return lower, upper


def _noise_factor(part: RlsCore) -> Array:
    """The factor of B in the covariance A⁻¹BA⁻¹. Until something is forgotten, B is A."""
    if part.forgets:
        return part.noise_factor
    rows, weights = factors.unpack(part.factor)
    return factors.pack(rows[:-1, :-1], weights[:-1])


def _add_rows(factor: Array, rows: Array, weights: Array, scale: float) -> None:
    measured = (weights > 0) & np.isfinite(weights)
    add_to_factor(factor, rows[measured], scale * weights[measured])


def _add_totals(fused: RlsCore, part: RlsCore, scale: float) -> None:
    if part.samples:
        ours, theirs = fused.constants, part.constants
        ours[:] = np.where(ours == theirs, theirs, 0) if fused.samples else theirs
    fused.samples += part.samples
    fused.prior += part.prior
    fused.energy[:] += scale * part.energy

    sums = fused.sums
    count, weight, mean, spread = part.sums * [1, scale, 1, scale]
    if weight > 0:  # pooled mean and spread (Chan, Golub and LeVeque 1979)
        gap, share = mean - sums[2], weight / (sums[1] + weight)
        sums += [count, weight, share * gap, spread + sums[1] * share * gap * gap]
