"""Covariances of the form P + κAAᵀ with κ → ∞. `columns` holds Aᵀ."""

import numpy as np

from driftline.estimators.arrays import Array

_NEGLIGIBLE = 1e-9


def project(columns: Array, matrix: Array) -> Array:
    """The columns of `matrix` · x, with sums that cancel made exactly zero."""
    moved = columns @ matrix.swapaxes(-1, -2)
    terms = np.abs(columns) @ np.abs(matrix).swapaxes(-1, -2)
    return np.where(np.abs(moved) > _NEGLIGIBLE * terms, moved, 0.0)


def with_infinities(finite: Array, columns: Array) -> Array:
    """For one covariance or a stack of them."""
    transposed = columns.swapaxes(-1, -2)
    spread = project(transposed, transposed)
    return np.where(spread == 0, finite, np.copysign(np.inf, spread))


def smoother_gain(finite: Array, columns: Array, transition: Array, predicted: Array) -> Array:
    """The limit of P Fᵀ Pp⁻¹: the gain J of least variance among those with J F A = A."""
    moved = project(columns, transition).T
    left, values, right = np.linalg.svd(moved)
    rank = int((values > _NEGLIGIBLE * values.max(initial=0)).sum())
    exact = columns.T @ right[:rank].T / values[:rank] @ left[:, :rank].T
    rest = left[:, rank:]
    spread = np.linalg.pinv(rest.T @ predicted @ rest, 1e-13, hermitian=True)
    return np.asarray(exact + (finite @ transition.T - exact @ predicted) @ rest @ spread @ rest.T)


def smooth_step(record: dict[str, Array], step: int, transition: Array) -> None:
    """One Rauch-Tung-Striebel step back to a state that the filter still found diffuse."""
    means, covariances, all_columns = record["means"], record["covariances"], record["diffuse"]
    finite, columns = covariances[step], all_columns[step]
    predicted = record["predicted_covariances"][step + 1]
    gain = smoother_gain(finite, columns, transition, predicted)
    means[step] += gain @ (means[step + 1] - record["predicted_means"][step + 1])
    shared = gain @ transition @ finite
    smoothed = finite - shared - shared.T + gain @ (predicted + covariances[step + 1]) @ gain.T
    covariances[step] = (smoothed + smoothed.T) / 2
    if "cross_covariances" in record:
        record["cross_covariances"][step + 1] = covariances[step + 1] @ gain.T

    # What the transition wipes out, or what no later measurement reaches, stays unknown.
    left = np.vstack([columns - columns @ (gain @ transition).T, all_columns[step + 1] @ gain.T])
    left[np.abs(left) < 1e-7 * np.abs(columns).max()] = 0
    all_columns[step] = np.linalg.qr(left, mode="r")
