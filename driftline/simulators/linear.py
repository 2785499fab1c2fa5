"""The exact response of ẋ = A x + B u to inputs held over intervals of any length."""

import math
from collections.abc import Sequence

import numpy as np

from driftline.simulators.values import Array, Parameter

# With ‖M h‖ ≤ 1, the first term left out of exp(M h) is below 1 / 19! ≈ 1e-17.
_TAYLOR_TERMS = 19


def matrix(*rows: Sequence[Parameter]) -> Array:
    """A matrix, or a stack of one for each sample if any entry varies."""
    entries = np.broadcast_arrays(*(entry for row in rows for entry in row))
    return np.stack(entries, axis=-1, dtype=np.float64).reshape(*entries[0].shape, len(rows), -1)


def held_response(
    dynamics: Array, control: Array, state: Array, intervals: Array, inputs: Array
) -> Array:
    """The state at the end of each interval, one a row; `inputs[k]` is held over interval k.

    `dynamics` and `control` are each one matrix, or a stack of one for each interval.
    """
    transitions, gains = held_steps(dynamics, control, intervals)
    pushes = _apply(gains, inputs)
    pushes[0] += transitions[0] @ state
    return _accumulate(transitions, pushes)


def held_steps(dynamics: Array, control: Array, intervals: Array) -> tuple[Array, Array]:
    """Φ and Γ of each interval, for a plant whose inputs depend on its state."""
    order, width = control.shape[-2:]
    # exp([[A, B], [0, 0]] h) = [[Φ, Γ], [0, I]], and x ← Φ x + Γ u.
    stack = np.broadcast_shapes(dynamics.shape[:-2], control.shape[:-2])
    augmented = np.zeros((*stack, order + width, order + width))
    augmented[..., :order, :order], augmented[..., :order, order:] = dynamics, control
    if stack:
        exponentials = _stacked_exponentials(augmented * intervals[:, None, None], order)
    else:
        exponentials = _exponentials(augmented, intervals)
    return exponentials[:, :order, :order], exponentials[:, :order, order:]


def _exponentials(system: Array, intervals: Array) -> Array:
    """exp(M h) for every h, by scaling and squaring, which is safe with repeated eigenvalues."""
    longest = float(intervals.max()) or 1.0
    squarings = math.ceil(math.log2(max(float(np.linalg.norm(system, 1)) * longest, 1.0)))
    scaled = system * (longest / 2**squarings)
    terms = [np.eye(len(system))]
    for power in range(1, _TAYLOR_TERMS):
        terms.append(terms[-1] @ scaled / power)
    # A steady clock has only a few distinct intervals, which differ by rounding.
    distinct, index = np.unique(intervals, return_inverse=True)
    powers = np.vander(distinct / longest, _TAYLOR_TERMS, increasing=True)
    result: Array = np.einsum("np,pij->nij", powers, np.array(terms))
    for _ in range(squarings):
        result = result @ result
    return result[index]


def _stacked_exponentials(exponents: Array, order: int) -> Array:
    """exp of each matrix. The leading `order` columns alone decide how fast the series falls."""
    norm = max(float(np.abs(exponents[:, :, :order]).max()) * order, 1e-300)
    squarings = max(0, math.ceil(math.log2(4 * norm)))
    scaled, norm = exponents / 2**squarings, norm / 2**squarings
    terms = next(n for n in range(1, _TAYLOR_TERMS) if norm**n < 1e-16 * math.factorial(n + 1))
    identity = np.eye(exponents.shape[1])
    result: Array = identity + scaled / terms
    for power in range(terms - 1, 0, -1):
        result = scaled @ result
        result /= power
        result += identity
    for _ in range(squarings):
        result = result @ result
    return result


def _accumulate(transitions: Array, pushes: Array) -> Array:
    """Solve x[k] = Φ[k] x[k-1] + p[k] from x[-1] = 0, in O(n) work and O(log n) NumPy calls."""
    if len(pushes) == 1:
        return pushes
    # Merging neighbouring steps gives a problem of half the size, whose answer is the odd states.
    first, second = slice(0, -1, 2), slice(1, None, 2)
    states = np.empty_like(pushes)
    states[second] = _accumulate(
        transitions[second] @ transitions[first],
        _apply(transitions[second], pushes[first]) + pushes[second],
    )
    states[0] = pushes[0]
    states[2::2] = _apply(transitions[2::2], states[1:-1:2]) + pushes[2::2]
    return states


def _apply(matrices: Array, vectors: Array) -> Array:
    products: Array = np.einsum("nij,nj->ni", matrices, vectors)
    return products
