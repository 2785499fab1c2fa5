"""Where an exported library keeps each number of a state."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from driftline.kernels.arrays import Array
from driftline.kernels.binding import rls_part_sizes
from driftline.models.linear.plan import LinearPlan

# The features that need each optional part of an RLS state, as in least_squares/rls.h.
_USERS = {
    "reach": {"DL_SCREEN"},
    "directions": {"DL_GUARD", "DL_SCREEN"},
    "shifts": {"DL_DETECTOR"},
    "noise_factor": {"DL_FORGETTING"},
    "copies": {"DL_GUARD"},
    "precedents": {"DL_SCREEN"},
}
_WITHOUT_SUMS = ("precedents", "ring")
EMPTY = -1


class Packing(NamedTuple):
    sources: list[int]  # for each place, that in the kernel's own state, or EMPTY
    carries: int  # the distance from a sum to its carry; see common/carry.h
    size: int  # with the carries
    learner: int = 0  # where it starts

    def pack(self, state: Array) -> Array:
        return np.append(state, 0.0)[self.sources]


def whole(size: int, single: bool) -> Packing:
    return Packing(list(range(size)), size * single, size * (1 + single))


def linear(plan: LinearPlan, features: Collection[str], single: bool) -> Packing:
    """Without the parts that the model does not use, and with carries only as far as its sums."""
    learner = plan.learner.kernel.config
    stages = [learner["rls"]]
    if learner["instruments"]:
        stages.append(stages[0].copy())
        stages[1]["size"] += learner["instruments"]
        stages[1]["intervals"] = 0

    start = read = sums_end = plan.kernel.learner_offset(0) - 1
    sources = list(range(start))
    for stage in stages:
        parts = {}
        for name, size in rls_part_sizes(stage).items():
            parts[name], read = list(range(read, read + size)), read + size
        order = [name for name in parts if name not in _USERS or _USERS[name] & set(features)]
        if single and "DL_SCORES" in features:
            order.insert(
                len(set(order) - {"precedents", "successor", "ring", "scores"}), order.pop()
            )
            room = rls_part_sizes({**stage, "intervals": 1})["scores"]
            parts["scores"] = parts["scores"] or [EMPTY] * room
        for name in order:
            sources += parts[name]
            if parts[name] and name not in _WITHOUT_SUMS:
                sums_end = len(sources)
    sources += range(read, plan.kernel.state_size)
    if not single:
        return Packing(sources, 0, len(sources), start)
    return Packing(sources, len(sources) - start, len(sources) + sums_end - start, start)
