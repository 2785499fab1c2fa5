"""Exports the kernel of the kinds that run a Kalman filter."""

import numpy as np

from driftline.estimators.kalman.state_space import matrices_of
from driftline.models.export import packing, rows
from driftline.models.export.c_text import Numbers
from driftline.models.export.kernel import Kernel
from driftline.models.filtering.plan import FilterPlan

KEYS = frozenset({"max_gap", "form", "gate", "patience", "adaptation", "step_seconds"})


def describe(plan: FilterPlan, numbers: Numbers) -> Kernel:
    model = plan.template.inner
    matrices = matrices_of(model)
    text = rows.definitions(plan.program, plan.cells, numbers)
    for name, matrix in (matrices | {"start": plan.template.array}).items():
        text += f"static const dl_real {name}[] = {numbers.array(matrix.flat)};\n"
    if not model.continuous:
        text += f"static dl_real motion[{plan.kernel.motion_size}];\n"
    sizes = {
        "states": model.states,
        "observations": model.observations,
        "noises": len(model.process_noise),
        "inputs": model.inputs,
        "continuous": model.continuous,
    }
    system = sizes | {name: name for name in matrices}
    if numbers.single and not model.continuous:
        change = numbers.array(np.diagonal(matrices["transition"]) - 1)
        text += f"static const dl_real diagonal_change[] = {change};\n"
        system["diagonal_change"] = "diagonal_change"
    config = {
        "rows": rows.config(plan.program, 0.0, plan.clock),
        "kalman": plan.template.options.kernel_config(),
        "system": system,
        "start": "start",
        "motion": "" if model.continuous else "motion",
        "cells": "cells",
        **plan.options,
    }
    text += (
        f"\nstatic const dl_filtering_config config = {numbers.struct(config)};\n"
        f"enum {{ STATES = {model.states} }};\n"
    )
    sources = (
        "kalman/forms.c",
        "kalman/system.c",
        "kalman/kalman.c",
        "signals/rows.c",
        "signals/filtering.c",
    )
    unused = plan.kernel.parts(plan.fresh).innovations  # They come last.
    return Kernel(
        plan,
        "filtering.c.in",
        sources,
        text,
        plan.options["step_seconds"] or None,
        packing.whole(plan.kernel.state_size - len(unused), numbers.single),
        ("DL_CONTINUOUS",) * model.continuous,
    )
