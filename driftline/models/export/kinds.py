"""Which kinds can be exported, and with which keys.

To export a further kernel, write a module like regression.py, with a `describe` and its template,
and give each kind that runs on it a line in `EXPORTABLE`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from driftline.models.base import Settings
from driftline.models.compiled import CompiledSettings
from driftline.models.equations.plan import EquationsPlan
from driftline.models.export import equations, filtering, regression
from driftline.models.export.c_text import Numbers
from driftline.models.export.kernel import Kernel


class Exporter(NamedTuple):
    describe: Callable[[Any, Numbers], Kernel]  # takes the kind's plan
    keys: frozenset[str]  # those that the C code obeys; any other must be left at its default


def _linear(*keys: str) -> Exporter:
    return Exporter(regression.describe, regression.KEYS.union(keys))


def _filter(*keys: str) -> Exporter:
    return Exporter(filtering.describe, filtering.KEYS.union(keys))


def _plant(*keys: str) -> Exporter:
    return Exporter(equations.describe, frozenset({"forgetting", "half_life", "max_gap", *keys}))


def _physical(*keys: str) -> Exporter:
    return _plant("robust", "change_threshold", "time_until", *keys)


EXPORTABLE = {
    "equations": _plant(
        "equations",
        "measured",
        "parameters",
        "fixed",
        "initial",
        "inputs",
        "smooth_inputs",
        "units",
        "time_until",
    ),
    "spring_mass_damper": _physical("force", "position", "fixed", "bandwidth_hz", "on_change"),
    "oscillator": _physical("position", "unit", "on_change"),
    "spring_scale": _physical("position", "stiffness", "damping", "gravity"),
    "thermometer": _physical("temperature", "time_constant", "unit", "on_change"),
    "regression": _linear(
        "target",
        "terms",
        "units",
        "weight",
        "noise_covariance",
        "noise_variance",
        "coloured_noise",
        "instruments",
        "held",
        "bandwidth_hz",
    ),
    "arx": _linear("output", "input", "na", "nb", "nc", "delay", "instrumental"),
    "state_space": _filter(
        "states",
        "observations",
        "inputs",
        "units",
        "transition",
        "observation",
        "process_noise",
        "observation_noise",
        "noise_input",
        "control",
        "cross_covariance",
        "continuous",
        "mean",
        "covariance",
    ),
    "dc_motor": _linear("voltage", "current", "speed", "bandwidth_hz", "held_voltage"),
    "pmsm": _linear("v_d", "v_q", "i_d", "i_q", "speed", "bandwidth_hz", "held_voltage"),
}


def plant_of(settings: Settings) -> EquationsPlan | None:
    """The plan of any kind that runs on equations. It holds all that the kind's keys say."""
    plan = settings.plan if isinstance(settings, CompiledSettings) else None
    return plan if isinstance(plan, EquationsPlan) else None


def left_out(settings: Settings) -> list[str]:
    """The estimates that Python works out beyond the kernel's, such as those of `time_until`."""
    plan = plant_of(settings)
    return [n for n in plan.report(plan.fresh).estimates if n not in plan.names] if plan else []


def describe(settings: Settings, numbers: Numbers) -> Kernel:
    exporter = EXPORTABLE.get(settings.kind)
    if exporter is None or not isinstance(settings, CompiledSettings):
        kinds = ", ".join(EXPORTABLE)
        raise ValueError(f"the kind {settings.kind} cannot be exported; these can: {kinds}")
    refused = [
        key
        for key, field in type(settings).model_fields.items()
        if key not in {"kind", *exporter.keys}
        and getattr(settings, key) != field.get_default(call_default_factory=True)
    ]
    if refused:
        raise ValueError(f"{', '.join(refused)} cannot be exported; remove it from the model")
    return exporter.describe(settings.plan, numbers)
