"""Exports the kernel of the linear kinds."""

from driftline.models.export import packing, rows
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
        "intervals",
        "fixed",
        "constraints",
    }
)


def describe(plan: LinearPlan, numbers: Numbers) -> Kernel:
    form, learner = plan.form, plan.learner.kernel.config
    text = rows.definitions(plan.program, plan.cells, numbers)
    if plan.noise_gains is not None:
        text += f"static const dl_real noise_gains[] = {numbers.array(plan.noise_gains.flat)};\n"
    clock = {**plan.clock, "leak": 1 - plan.clock["forgetting"] if numbers.single else 0}
    config = {
        "rows": rows.config(plan.program, form.bandwidth_hz or 0.0, clock),
        "learner": learner,
        "correlated": bool(form.noise_covariance),
        "cells": "cells",
        "noise_gains": "" if plan.noise_gains is None else "noise_gains",
        "strict": form.strict,
        "motor": int(form.motor),
    }
    rule, na, nb = form.derivation
    text += (
        f"\nstatic const dl_regression_config config = {numbers.struct(config)};\n"
        f"static const dl_derivation derivation = {{DL_{rule.name}, {na}, {nb}}};\n"
        f"enum {{ PARAMETERS = {len(form.parameters)}, READ_SIZE = {plan.kernel.read_size} }};\n"
    )
    forgets = min(plan.clock["forgetting"], learner["rls"]["min_forgetting"]) < 1
    forgets |= bool(plan.clock["half_life"] or learner["noise_terms"])
    uses = {
        "DL_FORGETTING": forgets,
        "DL_GUARD": forgets and not learner["rls"]["unguarded"],
        "DL_SCREEN": learner["rls"]["robust"],
        "DL_GLITCHES": learner["rls"]["robust"] and (plan.program.channels or plan.program.memory),
        "DL_DETECTOR": learner["rls"]["change_threshold"],
        "DL_SCORES": learner["rls"]["intervals"],
        "DL_UNFILTERED": not plan.program.channels,
        "DL_HELD": form.held,
        "DL_MOTOR": form.motor,
        "DL_WINDOW": learner["rls"]["window"],
        "DL_INSTRUMENTS": learner["instruments"],
        "DL_NOISE_TERMS": learner["noise_terms"],
    }
    features = tuple(feature for feature, used in uses.items() if used)
    packed = packing.linear(plan, features, numbers.single)
    if learner["instruments"]:
        text += f"#define LEARNER_COPY {packed.size - packed.learner}\n"
    solvers = "rls.c", "rls_solve.c", "rls_covariance.c", "window.c", "learner.c", "clusters.c"
    sources = (f"least_squares/{name}" for name in solvers)
    return Kernel(
        plan,
        "regression.c.in",
        ("signals/derived.h", *sources, "signals/rows.c", "signals/regression.c"),
        text,
        1 / (30 * form.bandwidth_hz) if form.bandwidth_hz else None,
        packed,
        features,
    )
