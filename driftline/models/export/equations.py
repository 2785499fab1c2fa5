"""Exports the recursive part of the kernel that learns a plant from its equations."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftline.kernels.binding import EquationsKernel
from driftline.kernels.records import CompiledPlant
from driftline.models.equations.definition import Kicks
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
_ATTEMPT_SIZE = 7  # a dl_attempt of loads.h


def describe(plan: EquationsPlan, numbers: Numbers) -> Kernel:
    system, plant = plan.system, _lean(plan)
    kernel = EquationsKernel(plant, plan.clock, plan.options)
    fields: dict[str, Any] = plant._asdict() | {
        "states": len(plant.roles),
        "inputs": len(plant.smooth),
        "sensors": len(plant.variances),
        "delay": plant.delays,
        "delays": len(plant.delays),
        "unknowns": len(plant.priors),
        "suspects": 0,
        "estimates": len(plant.published),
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
    absent = [is_absent(plan, name) for name in plan.shown]
    clock = {**plan.clock, "leak": 1 - plan.clock["forgetting"] if numbers.single else 0}
    config = {"plant": fields, "clock": clock, **plan.options}
    text += (
        f"\nstatic const dl_equations_config config = {numbers.struct(config)};\n"
        f"static const dl_real limits[] = {numbers.array(np.ravel(limits))};\n"
        f"static const int signs[] = {braced(map(int, signs))};\n"
        f"static const char absent[] = {braced(map(int, absent))};\n"
        f"enum {{ LEAST_FREEDOM = {LEAST_FREEDOM}, LONGEST_REACH = {LONGEST_REACH} }};\n"
        f"enum {{ ATTEMPT_SIZE = {_ATTEMPT_SIZE} }};\n"
    )
    return Kernel(
        plan,
        "equations.c.in",
        tuple(f"equations/{name}" for name in _SOURCES),
        text,
        None,
        _packing(plan, kernel, numbers.single),
        ("~0",),
        ("DL_WITHOUT_SEARCH",),
    )


def is_absent(plan: EquationsPlan, name: str) -> bool:
    """A built-in kind defines as 0 what its plant lacks, such as a free mass's frequency."""
    return (
        name not in plan.needed
        and plan.plant.wary
        and plan.system.published[name] == plan.system.graph.zero
    )


def _lean(plan: EquationsPlan) -> CompiledPlant:
    """Without what only the notes and `time_until` need. The suspects' stage is the last."""
    plant = plan.plant
    end = plant.stage_start[-2]
    return plant._replace(
        suspects=[],
        echoes=0,
        code=plant.code[:end],
        stage_start=[*plant.stage_start[:-1], end],
        published=[plant.published[plan.names.index(name)] for name in plan.shown],
    )


def _packing(plan: EquationsPlan, lean: EquationsKernel, single: bool) -> packing.Packing:
    """The omissions' factor keeps its leading columns, which no later one affects, and its last."""
    places = np.arange(-1.0, plan.kernel.state_size)  # a model's state begins with its time
    whole, kept = (each.parts(places).omissions.astype(int) for each in (plan.kernel, lean))
    sources = list(range(plan.kernel.state_size))
    if len(whole):
        rows, columns = np.triu_indices(size := math.isqrt(2 * len(whole)))
        leading = math.isqrt(2 * len(kept)) - 1
        wanted = [*range(leading), size - 1] if len(kept) else []
        factor = whole[np.isin(rows, wanted) & np.isin(columns, wanted)].tolist()
        after = lean.state_size - whole[0] - len(kept)
        sources = sources[: whole[0]] + factor + sources[len(sources) - after :]
    if plan.plant.kicks == Kicks.KEEP_NOTHING:
        sources += [packing.EMPTY] * _ATTEMPT_SIZE
    return packing.Packing(sources, len(sources) * single, len(sources) * (1 + single))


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
