"""Smooths the first steps of a series from square roots.

While the start is diffuse or vague, a covariance spans so many orders of magnitude that the
subtractions of an ordinary smoother leave no digits. Here nothing is subtracted but roots.
"""

import numpy as np

from driftline.estimators.kalman import diffuse
from driftline.kernels.arrays import Array
from driftline.kernels.records import Record

_VAGUE = 1e4  # times a state's variance at the end
_MOST_STEPS = 500
_NEGLIGIBLE = 1e-9


def length(record: Record, diffuse_steps: int) -> int:
    """How many steps need it. The last one never does."""
    variances = np.diagonal(record["predicted_covariances"], axis1=1, axis2=2)
    if len(variances) < 2:
        return 0
    vague = (variances[:_MOST_STEPS] > _VAGUE * variances[-1]) & (variances[-1] > 0)
    last = np.flatnonzero(vague.any(axis=1)).max(initial=-1)
    return int(min(max(last + 1, diffuse_steps), len(variances) - 1))


def root_of(covariance: Array) -> Array:
    scale = np.sqrt(covariance.diagonal())
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    return np.asarray(scale[:, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0)))


def _gain(now: Array, ahead: Array, columns: Array, transition: Array) -> Array:
    """The J of least variance for x = `now`·ε and its successor `ahead`·ε, given J F A = A."""
    moved = diffuse.project(columns, transition).T
    scale = np.linalg.norm(ahead, axis=1)
    scale = 1 / np.where((scale > 0) & (not moved.any()), scale, 1)  # so that units do not matter
    left, values, right = np.linalg.svd(moved)
    rank = int((values > _NEGLIGIBLE * values.max(initial=0)).sum())
    exact = columns.T @ right[:rank].T / values[:rank] @ left[:, :rank].T
    rest = left[:, rank:].T * scale
    return np.asarray(exact + (now - exact @ ahead) @ np.linalg.pinv(rest @ ahead, 1e-13) @ rest)


def smooth_step(record: Record, step: int, root: Array, transition: Array, noise: Array) -> None:
    """One Rauch-Tung-Striebel step back, given the root of the step's filtered covariance."""
    means, covariances = record["means"], record["covariances"]
    columns = record["diffuse"][step] if "diffuse" in record else np.zeros_like(root)
    ahead = np.hstack([transition @ root, root_of(noise)])
    now = np.hstack([root, np.zeros_like(root)])
    gain = _gain(now, ahead, columns, transition)
    means[step] += gain @ (means[step + 1] - record["predicted_means"][step + 1])
    unexplained = now - gain @ ahead
    smoothed = unexplained @ unexplained.T + gain @ covariances[step + 1] @ gain.T
    covariances[step] = (smoothed + smoothed.T) / 2
    if "cross_covariances" in record:
        record["cross_covariances"][step + 1] = covariances[step + 1] @ gain.T
    if columns.any():
        # What the transition wipes out, or what no later measurement reaches, stays unknown.
        later = record["diffuse"][step + 1] @ gain.T
        left = np.vstack([columns - columns @ (gain @ transition).T, later])
        left[np.abs(left) < 1e-7 * np.abs(columns).max()] = 0
        record["diffuse"][step] = np.linalg.qr(left, mode="r")
