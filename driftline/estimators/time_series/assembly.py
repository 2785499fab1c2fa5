"""Joins named components into one state-space model, and finds each one's states in it."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.kalman.state_space import StateSpace
from driftline.estimators.time_series.blocks import block_of
from driftline.estimators.time_series.components import (
    Component,
    Irregular,
    Regressor,
    Seasonal,
    Trend,
    unknowns_of,
)
from driftline.kernels import arrays
from driftline.kernels.arrays import Array

Components: TypeAlias = Mapping[str, Component]
Regressors: TypeAlias = Mapping[str, ArrayLike] | None


def sinusoid_states(components: Components) -> list[bool]:
    return [
        isinstance(c, Seasonal) and c.harmonics is not None
        for c in components.values()
        for _ in block_of(c).observation
    ]


def assemble(components: Components) -> tuple[StateSpace, Array, Array]:
    """The model, and the mean and covariance that it starts from."""
    for name, component in components.items():
        if missing := unknowns_of(component):
            raise ValueError(f"{name} has no {min(missing)} yet; give it, or use fit(y).model")
    blocks = [block_of(component) for component in components.values()]
    blocks = [block for block in blocks if len(block.observation)]
    model = StateSpace(
        _diagonal([b.transition for b in blocks]),
        np.concatenate([b.observation for b in blocks]),
        np.concatenate([b.variances for b in blocks]),
        sum(c.variance or 0.0 for c in components.values() if isinstance(c, Irregular)),
        _diagonal([b.noise_input for b in blocks]),
    )
    spreads = [
        np.diag(np.full(len(b.observation), np.inf)) if b.covariance is None else b.covariance
        for b in blocks
    ]
    mean = np.concatenate([np.full(len(b.observation), b.mean) for b in blocks])
    return model, mean, _diagonal(spreads)


def _diagonal(blocks: list[Array]) -> Array:
    """SciPy's `block_diag` is so general that it would take a quarter of a fit's time."""
    joined = np.zeros((sum(len(b) for b in blocks), sum(b.shape[1] for b in blocks)))
    corner = joined
    for block in blocks:
        rows, columns = block.shape
        corner[:rows, :columns] = block
        corner = corner[rows:, columns:]
    return joined


def readouts(components: Components) -> dict[str, tuple[Array, bool]]:
    """Each estimate's row, and whether the step's observation row multiplies it."""
    rows = {name: block_of(c).observation for name, c in components.items()}
    found, first, size = {}, 0, sum(map(len, rows.values()))
    for name, component in components.items():
        if not isinstance(component, Irregular):
            row = np.pad(rows[name], (first, size - first - len(rows[name])))
            found[name] = row, isinstance(component, Regressor)
            if isinstance(component, Regressor):
                found[f"{name}_coefficient"] = row, False
            elif isinstance(component, Trend):
                found[f"{name}_slope"] = np.roll(row, 1), False
            first += len(rows[name])
    return found


def regressor_states(components: Components) -> dict[str, int]:
    return {name: int(row.argmax()) for name, (row, seen) in readouts(components).items() if seen}


def observation_rows(components: Components, X: Regressors, steps: int | None) -> Array | None:
    states = regressor_states(components)
    if X is None and not states:
        return None
    if not states:
        raise ValueError("X was given, but no component is a Regressor")
    columns = {}
    for name, state in states.items():
        try:
            column = (X if X is not None else {})[name]
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"X must map the regressor {name!r} to its values") from None
        columns[state] = arrays.vector(f"X[{name!r}]", column, steps)
        steps = len(columns[state])
    rows = np.tile(assemble(components)[0].observation, (steps or 0, 1, 1))
    for state, values in columns.items():
        rows[:, 0, state] = values
    return rows
