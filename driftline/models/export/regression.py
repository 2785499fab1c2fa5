"""Exports the kernel of the linear kinds."""

from driftline.models.export import rows
from driftline.models.export.c_text import Numbers
from driftline.models.export.kernel import Kernel
from driftline.models.linear.plan import LinearPlan

KEYS = frozenset(
    {
        "max_gap",
        "forgetting",
        "half_life",
        "window",
        "min_forgetting",
        "robust",
        "on_change",
        "change_threshold",
        "windup_protection",
        "fixed",
        "constraints",
    }
)


def describe(plan: LinearPlan, numbers: Numbers) -> Kernel:
    form, learner = plan.form, plan.learner.kernel.config
    text = rows.definitions(plan.program, plan.cells, numbers)
    if plan.noise_gains is not None:
        text += f"static const dl_real noise_gains[] = {numbers.array(plan.noise_gains.flat)};\n"
    config = {
        "rows": rows.config(plan.program, form.bandwidth_hz or 0.0, plan.clock),
        "learner": learner,
        "correlated": bool(form.noise_covariance),
        "cells": "cells",
        "noise_gains": "" if plan.noise_gains is None else "noise_gains",
        "strict": form.strict,
    }
    rule, na, nb = form.derivation
    text += (
        f"\nstatic const dl_regression_config config = {numbers.struct(config)};\n"
        f"static const dl_derivation derivation = {{DL_{rule.name}, {na}, {nb}}};\n"
        f"enum {{ PARAMETERS = {learner['rls']['size']}, READ_SIZE = {plan.kernel.read_size} }};\n"
    )
    if learner["instruments"]:
        text += f"#define LEARNER_COPY {plan.learner.kernel.state_size}\n"
    forgets = min(plan.clock["forgetting"], learner["rls"]["min_forgetting"]) < 1
    features = {
        "DL_FORGETTING": forgets or plan.clock["half_life"] or learner["noise_terms"],
        "DL_UNFILTERED": not plan.program.channels,
        "DL_HELD": form.held,
        "DL_WINDOW": learner["rls"]["window"],
        "DL_INSTRUMENTS": learner["instruments"],
        "DL_NOISE_TERMS": learner["noise_terms"],
    }
    solvers = "rls.c", "rls_solve.c", "rls_covariance.c", "window.c", "learner.c", "clusters.c"
    sources = (f"least_squares/{name}" for name in solvers)
    return Kernel(
        plan,
        "regression.c.in",
        ("signals/derived.h", *sources, "signals/rows.c", "signals/regression.c"),
        text,
        1 / (30 * form.bandwidth_hz) if form.bandwidth_hz else None,
        tuple(feature for feature, used in features.items() if used),
    )
