"""Converts the state of a linear kind from version 1 of the stored format."""

import numpy as np

from driftline.estimators import archive
from driftline.estimators.migration import from_v1
from driftline.estimators.migration.widening import widen
from driftline.kernels.arrays import Array
from driftline.kernels.binding import RegressionKernel
from driftline.kernels.records import LearnerConfig
from driftline.models.expressions.program import Program


def from_version_1(
    stored: Array,
    fresh: Array,
    kernel: RegressionKernel,
    program: Program,
    learner: LearnerConfig,
    *,
    regimes: int,
    allowances: int,
) -> Array:
    """Version 1 had no allowances, nor the filters and memory that only they need."""
    old = learner.copy()
    old["rls"] = learner["rls"].copy()
    old["rls"]["size"] -= allowances
    memory = kernel.filter_offset(len(program.channels))
    places = np.r_[
        : kernel.filter_offset(program.own_channels),
        memory : memory + program.own_memory,
        memory + program.memory : kernel.learner_offset(0),
    ]
    archive.require_size(stored, (len(places) + regimes * from_v1.learner_size(old),))
    state = fresh.copy()
    state[places] = stored[: len(places)]
    kernel.restart_unsettled_filters(state)  # version 1 kept nothing of their start
    share = kernel.header(state).share
    for regime, part in enumerate(np.split(stored[len(places) :], regimes)):
        new = from_v1.learner(old, part, share)
        if allowances:
            new = widen(old["rls"], new, allowances)
        state[kernel.learner_offset(regime) : kernel.learner_offset(regime + 1)] = new
    return state
