"""Converts the states of version 1 that hold least squares. All others are the same in version 2.

A field keeps its value if it keeps its name and place, and a new one starts at zero unless it is
set here.
"""

import math

import numpy as np

from driftline.estimators.archive import require_size
from driftline.estimators.migration import layouts, safeguards, scores
from driftline.kernels.arrays import Array
from driftline.kernels.binding import RlsState
from driftline.kernels.records import LearnerConfig, RlsConfig

_CHECKED, _SANDWICH = 1, 2  # of rls.h. Version 1 kept scores just where the second is now used.


def rls_size(config: RlsConfig) -> int:
    """How many numbers version 1 stored."""
    return layouts.numbers(_old_layout(config))


def rls(config: RlsConfig, stored: Array) -> Array:
    """The state of an RLS that is not part of a learner."""
    return learner({"rls": config, "equations": 1, "instruments": 0, "noise_terms": 0}, stored)


def learner_size(config: LearnerConfig) -> int:
    """How many numbers version 1 stored."""
    own = rls_size(config["rls"])
    if config["instruments"]:
        return own + rls_size(_first_stage(config))
    return own + config["noise_terms"] * (config["rls"]["size"] + 1)


def learner(config: LearnerConfig, stored: Array, share: float = 1.0) -> Array:
    """`share` is the part of an independent sample that each one was worth."""
    require_size(stored, (learner_size(config),))
    own = config["rls"]
    old = layouts.view(stored[: rls_size(own)], _old_layout(own))
    layout = layouts.rls_v2(own["size"], own["window"], scores=bool(own["intervals"]))
    state = np.zeros(layouts.numbers(layout))
    new = layouts.view(state, layout)
    for name in set(old.dtype.names or ()) - {"quarantine", "scores"}:
        layouts.copy_shared(old[[name]], new[[name]])

    noise = RlsState(own, 1.0, 0.0, state).noise().variance
    variance = 0.0 if math.isnan(noise) else noise
    safeguards.convert_guards(old, new, variance)
    safeguards.convert_quarantine(old, new)
    safeguards.convert_detector(old, new, own["change_threshold"])

    # Version 1 let the scores of a held row fade, and read the classical covariance instead. The
    # second stage of instruments still does.
    if own["intervals"] == _SANDWICH and (config["instruments"] or not old["header"]["held"]):
        scores.convert_scores(old["scores"], new["scores"], share, config["equations"])
    elif own["intervals"]:
        scores.seed_scores(new, variance, share, checked=own["intervals"] == _CHECKED)

    rest = stored[rls_size(own) :]
    if config["instruments"]:
        rest = rls(_first_stage(config), rest)
    return np.concatenate([state, rest])


def _old_layout(config: RlsConfig) -> layouts.Layout:
    return layouts.rls_v1(config["size"], config["window"], scores=config["intervals"] == _SANDWICH)


def _first_stage(config: LearnerConfig) -> RlsConfig:
    first = config["rls"].copy()
    first["size"] += config["instruments"]
    first["intervals"] = 0
    return first
