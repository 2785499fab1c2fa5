"""What differs between the two exportable kernels."""

from dataclasses import dataclass

from driftline.models.base import Settings
from driftline.models.export import rows
from driftline.models.export.c_text import Numbers
from driftline.models.filtering.plan import FilterPlan, FilterSettings
from driftline.models.linear.plan import LinearPlan
from driftline.models.linear.settings import LinearSettings

EXPORTABLE = ("regression", "arx", "state_space", "dc_motor", "pmsm")
_REFUSED_KEYS = ("bounds", "regimes", "lag", "forecast")


@dataclass(frozen=True)
class Kernel:
    plan: LinearPlan | FilterPlan
    template: str  # the file that defines the kernel's `clock_of`, `step` and `read`
    sources: tuple[str, ...]
    definitions: str
    interval: float | None  # a sample interval that suits the model, if it has one
    features: tuple[str, ...] = ()


def describe(settings: Settings, numbers: Numbers) -> Kernel:
    if settings.kind not in EXPORTABLE or not isinstance(settings, LinearSettings | FilterSettings):
        kinds = ", ".join(EXPORTABLE)
        raise ValueError(f"the kind {settings.kind} cannot be exported; these can: {kinds}")
    if refused := [key for key in _REFUSED_KEYS if getattr(settings, key, None)]:
        raise ValueError(f"{', '.join(refused)} cannot be exported; remove it from the model")
    plan = settings._plan
    if isinstance(plan, FilterPlan):
        return _filter(plan, numbers)
    assert isinstance(plan, LinearPlan)
    return _regression(plan, numbers)


def _regression(plan: LinearPlan, numbers: Numbers) -> Kernel:
    equations, learner = plan.equations, plan.learner.kernel.config
    text = rows.definitions(plan.program, plan.cells, numbers)
    if plan.noise_gains is not None:
        text += f"static const dl_real noise_gains[] = {numbers.array(plan.noise_gains.flat)};\n"
    config = {
        "rows": rows.config(plan.program, equations.bandwidth_hz or 0.0, plan.clock),
        "learner": learner,
        "correlated": bool(equations.noise_covariance),
        "cells": "cells",
        "noise_gains": "" if plan.noise_gains is None else "noise_gains",
        "strict": equations.strict,
    }
    rule, na, nb = equations.derivation
    text += (
        f"\nstatic const dl_regression_config config = {numbers.struct(config)};\n"
        f"static const dl_derivation derivation = {{DL_{rule.name}, {na}, {nb}}};\n"
        f"enum {{ PARAMETERS = {learner['rls']['size']}, READ_SIZE = {plan._kernel.read_size} }};\n"
    )
    if learner["instruments"]:
        text += f"#define LEARNER_COPY {plan.learner.kernel.state_size}\n"
    forgets = min(plan.clock["forgetting"], learner["rls"]["min_forgetting"]) < 1
    features = {
        "DL_FORGETTING": forgets or plan.clock["half_life"] or learner["noise_terms"],
        "DL_UNFILTERED": not plan.program.channels,
        "DL_HELD": equations.held,
        "DL_WINDOW": learner["rls"]["window"],
        "DL_INSTRUMENTS": learner["instruments"],
        "DL_NOISE_TERMS": learner["noise_terms"],
    }
    solvers = "rls.c", "rls_solve.c", "window.c", "learner.c", "clusters.c"
    sources = (f"least_squares/{name}" for name in solvers)
    return Kernel(
        plan,
        "regression.c.in",
        ("signals/derived.h", *sources, "signals/rows.c", "signals/regression.c"),
        text,
        1 / (30 * equations.bandwidth_hz) if equations.bandwidth_hz else None,
        tuple(feature for feature, used in features.items() if used),
    )


def _filter(plan: FilterPlan, numbers: Numbers) -> Kernel:
    model = plan.template._inner
    matrices = model._arrays()
    text = rows.definitions(plan.program, plan.cells, numbers)
    for name, matrix in (matrices | {"start": plan.template._state}).items():
        text += f"static const dl_real {name}[] = {numbers.array(matrix.flat)};\n"
    if not model.continuous:
        text += f"static dl_real motion[{plan._kernel.motion_size}];\n"
    sizes = {
        "states": model.states,
        "observations": model.observations,
        "noises": len(model.process_noise),
        "inputs": model.inputs,
        "continuous": model.continuous,
    }
    config = {
        "rows": rows.config(plan.program, 0.0, plan.clock),
        "kalman": plan.template._kernel_config(),
        "system": sizes | {name: name for name in matrices},
        "start": "start",
        "motion": "" if model.continuous else "motion",
        "cells": "cells",
    }
    text += (
        f"\nstatic const dl_filtering_config config = {numbers.struct(config | plan.options)};\n"
        f"enum {{ STATES = {model.states} }};\n"
    )
    sources = (
        "kalman/forms.c",
        "kalman/system.c",
        "kalman/kalman.c",
        "signals/rows.c",
        "signals/filtering.c",
    )
    return Kernel(plan, "filtering.c.in", sources, text, plan.options["step_seconds"] or None)
