"""Gives a least-squares state further terms, of which it knows nothing yet."""

import numpy as np

from driftline.estimators.least_squares import factors
from driftline.estimators.migration import layouts
from driftline.estimators.migration.layouts import Fields
from driftline.kernels.arrays import Array
from driftline.kernels.records import RlsConfig

_FACTORS = {"factor", "noise_factor", "copies"}


def widen(config: RlsConfig, state: Array, added: int) -> Array:
    """The state that `config` would have left with `added` more terms, all of them always zero."""
    size, window, scores = config["size"], config["window"], bool(config["intervals"])
    layout = layouts.rls_v2(size + added, window, scores=scores)
    wide = np.zeros(layouts.numbers(layout))
    old = layouts.view(state, layouts.rls_v2(size, window, scores=scores))
    _copy(old, layouts.view(wide, layout), size, added)
    return wide


def _copy(old: Fields, new: Fields, size: int, added: int) -> None:
    places = [size] * added
    for name in old.dtype.names or ():
        part = old[name]
        if name in _FACTORS:
            rows, weights = factors.unpack(part)
            rows = np.insert(np.insert(rows, places, 0, axis=0), places, 0, axis=1)
            new[name] = factors.pack(rows, np.insert(weights, places, 0))
        elif name == "ring":
            new[name] = np.insert(part.reshape(-1, size + 2), places, 0, axis=1).ravel()
        elif part.shape != new[name].shape:
            new[name][..., :size] = part
        elif part.dtype.names:
            _copy(part, new[name], size, added)
        else:
            new[name] = part
