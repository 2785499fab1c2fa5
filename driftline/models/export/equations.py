"""Exports the recursive part of the kernel that learns a plant from its equations."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftline.models.equations.plan import LEAST_FREEDOM, LONGEST_REACH, EquationsPlan
from driftline.models.export import packing
from driftline.models.export.c_text import Numbers, braced
from driftline.models.export.kernel import Kernel

_STRUCTS = {
    "code": "dl_instruction",
    "delay": "dl_delay",
    "roles": "dl_state_role",
    "priors": "dl_unknown",
}
_SOURCES = "plant.c", "flow.c", "filter.c", "equations.c"


def describe(plan: EquationsPlan, numbers: Numbers) -> Kernel:
    system, plant = plan.system, plan.plant
    fields: dict[str, Any] = plant._asdict() | {
        "states": len(plant.roles),
        "inputs": len(plant.smooth),
        "sensors": len(plant.variances),
        "delay": plant.delays,
        "delays": len(plant.delays),
        "unknowns": len(plant.priors),
        "estimates": len(plan.shown),  # the conditions of `time_until` come after these
        "stage_start": braced(plant.stage_start),
    }
    text = ""
    for name, value in fields.items():
        if not isinstance(value, str | int | float):
            fields[name] = f"plant_{name}" if len(value) else ""
            text += _array(fields[name], value, _STRUCTS.get(name), numbers) if len(value) else ""

    known = system.definition.parameters
    limits = [known[name].limits if name in known else (-math.inf, math.inf) for name in plan.shown]
    signs = [
        system.graph.sign_of(node) or 0 for node in map(system.published.__getitem__, plan.shown)
    ]
    clock = {**plan.clock, "leak": 1 - plan.clock["forgetting"] if numbers.single else 0}
    config = {"plant": fields, "clock": clock, **plan.options}
    text += (
        f"\nstatic const dl_equations_config config = {numbers.struct(config)};\n"
        f"static const dl_real limits[] = {numbers.array(np.ravel(limits))};\n"
        f"static const int signs[] = {braced(map(int, signs))};\n"
        f"enum {{ LEAST_FREEDOM = {LEAST_FREEDOM}, LONGEST_REACH = {LONGEST_REACH} }};\n"
    )
    return Kernel(
        plan,
        "equations.c.in",
        tuple(f"equations/{name}" for name in _SOURCES),
        text,
        None,
        packing.whole(plan.kernel.state_size, numbers.single),
        ("~0",),
        ("DL_WITHOUT_SEARCH",),
    )


def _array(name: str, values: Sequence[Any], struct: str | None, numbers: Numbers) -> str:
    def spell(number: float) -> str:
        if not isinstance(number, float):
            return str(int(number))
        if (text := numbers.real(number)) == "0" and number:
            raise ValueError(f"{number:g} is too small for single precision")
        return text

    if struct:
        rows = "".join(f"    {{{', '.join(map(spell, row))}}},\n" for row in values)
        return f"static const {struct} {name}[] = {{\n{rows}}};\n"
    flat = np.ravel(values)
    kind = "dl_real" if flat.dtype.kind == "f" else "int"
    return f"static const {kind} {name}[] = {braced(map(spell, flat.tolist()))};\n"
