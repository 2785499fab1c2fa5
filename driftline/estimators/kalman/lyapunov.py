"""The covariance that a stable model settles to."""

import numpy as np

from driftline.kernels import arrays
from driftline.kernels.arrays import Array

_UNSTABLE = "transition must be stable for the state to be stationary"
_MOST_DIRECT = 9  # states; the direct solution costs their sixth power


def stationary_covariance(transition: Array, noise: Array, continuous: bool = False) -> Array:
    poles = np.linalg.eigvals(transition)
    decay = -poles.real if continuous else 1 - np.abs(poles)
    if decay.min() <= 1e-14 * np.abs(poles).max():  # rounding can move a pole just inside
        raise ValueError(_UNSTABLE)
    if not continuous:
        return arrays.nearest_semidefinite(solve(transition, noise))
    from scipy.linalg import solve_continuous_lyapunov

    solution = solve_continuous_lyapunov(transition, -noise)
    return arrays.nearest_semidefinite(np.asarray(solution, dtype=np.float64))


def solve(transition: Array, noise: Array) -> Array:
    """The P of P = F P Fᵀ + noise. A small one skips SciPy's checks, which cost more than it."""
    import scipy.linalg

    n = len(transition)
    if n > _MOST_DIRECT:
        return np.asarray(scipy.linalg.solve_discrete_lyapunov(transition, noise), dtype=np.float64)
    system = (-transition[:, None, :, None] * transition[:, None, :]).reshape(n * n, n * n)
    system.flat[:: n * n + 1] += 1
    *_, solution, singular = scipy.linalg.lapack.dgesv(system, noise.ravel())
    if singular:
        raise np.linalg.LinAlgError(_UNSTABLE)
    return np.asarray(solution).reshape(n, n)
