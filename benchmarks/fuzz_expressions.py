"""Cases that take an expression from the settings to a report. Only the settings may refuse."""

from random import Random

import numpy as np

from benchmarks.fuzz import Case, mutate
from driftline.models.expressions.operations import FUNCTIONS
from driftline.models.registry import read_settings

NAMES = ["x", "y", "z", "pi", "in", "_0", "a.b[1]", "`switch:0.p`", "é", "`'\"`"]
NUMBERS = ["0", "1", "2", ".5", "007", "1e308", "1e-320", "3.", "10000", "9" * 40]
WORDS = [
    word.encode()
    for word in (
        *NAMES,
        *NUMBERS,
        *(f"{name}(" for name in FUNCTIONS),
        *"()+-*/,`^[].\0\n\\#²٣ e",
        *("**", "x+", "x**", "lambda", "1e999"),
    )
]
ODD_VALUES = [np.nan, 0.0, -1.0, 1e300, -1e300, 1e-300]


def expression(chance: Random, depth: int) -> str:
    if depth <= 0:
        return chance.choice(NAMES if chance.random() < 0.7 else NUMBERS)
    deep = expression(chance, depth - 1)
    other = expression(chance, chance.randrange(min(depth, 3)))
    name = chance.choice([*FUNCTIONS, "d", "d2", "lag"])
    operator = chance.choice(("+", "-", "*", "/", "**"))
    second = chance.choice(("0", "1", "3", "10000")) if name == "lag" else other
    call = f"{name}({deep}, {second})" if FUNCTIONS[name] == 2 else f"{name}({deep})"
    return chance.choice(
        (call, call, f"-{deep}", f"({deep}){operator}{other}", f"{other} {operator} {deep}")
    )


def make_case(chance: Random) -> tuple[object, Case]:
    def text() -> str:
        made = expression(chance, chance.choice((0, 1, 1, 2, 2, 3, 5, 8, 30, 99)))
        if chance.random() < 0.15:
            return mutate(chance, made.encode(), WORDS).decode(errors="surrogateescape")
        return made

    table: dict[str, object]
    if chance.random() < 0.15:
        table = {"kind": "arx", "output": f"={text()}", "input": f"={text()}"}
    else:
        terms = {f"p{k}": text() for k in range(chance.randint(1, 3))}
        table = {"kind": "regression", "target": text(), "terms": terms}
        extras = {
            "weight": text(),
            "held": [chance.choice([text(), *terms.values()])],
            "instruments": [text() for _ in terms],
            "noise_covariance": [[text()]],
            "bandwidth_hz": 5.0,
        }
        table |= {key: value for key, value in extras.items() if chance.random() < 0.15}

    def case() -> str:
        try:
            settings = read_settings(table)
        except ValueError:
            return "refused"
        model = settings.build()
        generator = np.random.default_rng(chance.getrandbits(32))
        values = generator.uniform(0.1, 2, (120, len(settings.signals)))
        odd = generator.random(values.shape) < chance.choice((0, 0, 0.05))
        values[odd] = generator.choice(ODD_VALUES, odd.sum())
        times = np.arange(120) * 0.01
        model.update(times[0], values[0].tolist())
        model.update_many(times[1:], values[1:])
        settings.build().restore(model.to_bytes())
        return model.report().status

    return table, case
