"""A compiled program as straight-line C, in place of the interpreter."""

from collections.abc import Mapping
from typing import Any

from driftline.models.export.c_text import Numbers, braced, comment
from driftline.models.expressions.operations import OPERATIONS
from driftline.models.expressions.program import Instruction, Program

_SPELLINGS = {
    "add": "{a} + {b}",
    "subtract": "{a} - {b}",
    "multiply": "{a} * {b}",
    "divide": "{a} / {b}",
    "negate": "-{a}",
    "power": "DL_MATH(pow)({a}, {b})",
    "min": "dl_lesser({a}, {b})",
    "max": "dl_greater({a}, {b})",
    "atan2": "DL_MATH(atan2)({a}, {b})",
    "hypot": "DL_MATH(hypot)({a}, {b})",
    "abs": "dl_abs({a})",
    "sign": "dl_sign({a})",
}


def _statement(instruction: Instruction, numbers: Numbers) -> str:
    code, result, a, b, constant = instruction
    match operation := OPERATIONS[code]:
        case "constant":
            value = numbers.real(constant)
        case "lag":
            value = f"dl_lag(memory + {b}, {int(constant)}, r[{a}])"
        case "difference":
            value = f"dl_difference(memory + {b}, dt, r[{a}])"
        case _:
            spelling = _SPELLINGS.get(operation, f"DL_MATH({operation})({{a}})")
            value = spelling.format(a=f"r[{a}]", b=f"r[{b}]")
    return f"        r[{result}] = {value};\n"


def definitions(program: Program, cells: list[int], numbers: Numbers) -> str:
    """`evaluate`, `channels` and `cells`."""
    stages = program.code[: program.filtered_from], program.code[program.filtered_from :]
    before, after = ("".join(_statement(each, numbers) for each in stage) for stage in stages)
    signals = "".join(f"{comment(f'r[{i}] is {name}')}\n" for i, name in enumerate(program.signals))
    channels = braced(braced(map(int, channel)) for channel in program.channels)
    return (
        f"{signals}"
        "static void evaluate(const dl_program *program, int stage, dl_real *memory, dl_real *r,\n"
        "                     dl_real dt)\n"
        "{\n"
        "    (void)program, (void)memory, (void)r, (void)dt;\n"
        f"    if (stage == 0) {{\n{before}    }} else {{ /* after the filters */\n{after}    }}\n"
        "}\n\n"
        + (f"static const dl_channel channels[] = {channels};\n" if program.channels else "")
        + f"static const int cells[] = {braced(cells)};\n"
    )


def config(program: Program, bandwidth: float, clock: Mapping[str, object]) -> dict[str, Any]:
    return {
        "signals": len(program.signals),
        "registers": program.registers,
        "memory": program.memory,
        "channel_count": len(program.channels),
        "channels": "channels" if program.channels else "",
        "evaluate": "evaluate",
        "bandwidth": bandwidth,
        "clock": clock,
    }
