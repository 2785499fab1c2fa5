"""Cases that take a plant from its equations to a report, through wild data and damaged state.

Only the settings and `restore` may refuse, and only with a ValueError.
"""

import math
from random import Random
from typing import Any

import numpy as np

from benchmarks.fuzz import Case, mutate
from benchmarks.fuzz_expressions import NUMBERS, ODD_VALUES, WORDS
from driftline.estimators import archive
from driftline.kernels.arrays import Array
from driftline.models import Model
from driftline.models.expressions.operations import FUNCTIONS
from driftline.models.registry import read_settings

SAMPLES = 60
SLOW_SECONDS = 5.0  # The search may spend some milliseconds on every sample.

STATES = ["x", "y", "`a b/#`", "é"]
INPUTS = ["u", "in", "`'\"`"]
PLAIN_FUNCTIONS = [name for name in FUNCTIONS if name not in ("d", "d2", "lag")]
MORE_WORDS = [*WORDS, *(word.encode() for word in ("=", ">=", "delay(", "table(", "[1,2]", "d(x)"))]
PARAMETERS = [
    *(1.0, 1.0, 0.3, -2.0, 1e6, 1e-300, 1e100),
    {"guess": 0, "spread": 1},
    {"guess": 1, "min": 0.5, "max": 2},
    {"guess": 1, "drifts": True},
    {"guess": 0, "spread": 1e100, "min": -1, "drifts": True},
]
ODD_STEPS = [0.0, 1e-300, 1e-9, 1e3, 1e12]
DAMAGE = [*ODD_VALUES, np.inf, -np.inf, 0.5, 1.0, 2.0, 3.0, 4.0, 47.0, 1152.0, 2.0**31, 2.0**63]


def expression(chance: Random, names: list[str], depth: int) -> str:
    if depth <= 0:
        return chance.choice(names if chance.random() < 0.85 else NUMBERS)
    deep, other = expression(chance, names, depth - 1), expression(chance, names, depth - 2)
    name = chance.choice(PLAIN_FUNCTIONS)
    return chance.choice(
        (
            f"{name}({deep}, {other})" if FUNCTIONS[name] == 2 else f"{name}({deep})",
            f"({deep}) {chance.choice(('+', '-', '*', '/', '**'))} {other}",
            f"{other} {chance.choice('+-*')} {deep}",
            f"delay({deep}, {chance.choice(('0', '0.25', '1e-320', '1e308', 'p0'))})",
            f"table({deep}, [-2, -1, {chance.choice(NUMBERS)}], [2, {chance.choice(NUMBERS)}, 0])",
        )
    )


def make_table(chance: Random) -> dict[str, Any]:
    states = chance.sample(STATES, chance.choice((1, 1, 2, 2, 4)))
    rates = [f"{chance.choice(('d', 'd', 'd2'))}({state})" for state in states]
    names = [*states, *INPUTS[: chance.randint(0, 3)], *(f"p{k}" for k in range(len(states)))]

    def term(*more: str) -> str:
        return expression(chance, [*names, *more], chance.choice((0, 1, 1, 2, 3, 6)))

    def spoilt(text: str) -> str:
        if chance.random() < 0.95:
            return text
        return mutate(chance, text.encode(), MORE_WORDS).decode(errors="surrogateescape")

    equations = [f"q = {term(*rates[: chance.random() < 0.1])}"]
    for k, (state, rate) in enumerate(zip(states, rates, strict=True)):
        left = rate if chance.random() < 0.7 else f"{rate} + ({term()}) * {chance.choice(rates)}"
        equations.append(f"{left} = {term('q')} - p{k} * {state}")
    chance.shuffle(equations)
    plain = [state.strip("`") for state in states]
    table = {
        "kind": "equations",
        "equations": [spoilt(text) for text in equations],
        "measured": chance.sample([*plain, "q"], chance.randint(1, 2)),
        "parameters": {f"p{k}": chance.choice(PARAMETERS) for k in range(len(states))},
    }
    extras = {
        "smooth": ["u"] if "u" in "".join(equations) else [],
        "initial": {plain[-1]: chance.choice((0, 1, -1e100))},
        "time_until": {"soon": spoilt(f"{states[0]} > {chance.choice(names + NUMBERS)}")},
        "forgetting": chance.choice((0.99, 1e-9)),
        "max_gap": 0.5,
    }
    return table | {key: value for key, value in extras.items() if chance.random() < 0.2}


def wild_log(chance: Random, signals: int) -> tuple[Array, Array]:
    generator = np.random.default_rng(chance.getrandbits(32))
    values = generator.normal(size=(SAMPLES, signals)).cumsum(axis=0)
    values = chance.choice(
        (values, values, values.round(), 0 * values, 1e90 * values, 1 + values**2)
    )
    odd = generator.random(values.shape) < chance.choice((0, 0, 0.05, 0.5))
    values[odd] = generator.choice([*ODD_VALUES, np.inf], odd.sum())
    steps = np.full(SAMPLES, chance.choice((0.1, 0.1, 1e-6, 1e4)))
    uneven = generator.random(SAMPLES) < chance.choice((0, 0.1))
    steps[uneven] = generator.choice(ODD_STEPS, uneven.sum())
    return steps.cumsum(), values


def damaged(chance: Random, model: Model) -> bytes:
    """Its state with some numbers changed, under a checksum that is right."""
    layout, arrays = archive.unpack("equations", model.to_bytes())
    state = arrays["state"]
    # The counters and indices are few among the buffer's rows, and are mostly whole numbers.
    whole = np.flatnonzero((state == state.round()) & (state != 0))
    for _ in range(chance.choice((1, 3, 30))):
        anywhere = chance.randrange(min(len(state), chance.choice((60, 600, len(state)))))
        state[chance.choice([anywhere, *chance.choices(whole.tolist() or [0])])] = chance.choice(
            DAMAGE
        )
    kept = chance.choice([len(state)] * 9 + [chance.randrange(len(state))])
    return archive.pack("equations", layout, {"state": state[:kept]})


def checked_status(model: Model) -> str:
    report = model.report()
    for name, (value, stderr, low, high, _) in report.estimates.items():
        numbers = [number for number in (low, value, high) if number is not None]
        assert all(map(math.isfinite, [*numbers, stderr or 0])), (name, numbers, stderr)
        assert numbers == sorted(numbers), (name, numbers)
    return report.status


def run(chance: Random, settings: Any) -> str:
    times, values = wild_log(chance, len(settings.signals))
    model, copy, cut = settings.build(), settings.build(), SAMPLES - 10
    checked_status(model)
    model.update_many(times[:cut], values[:cut])
    copy.restore(model.to_bytes())
    for each in (model, copy):
        each.update_many(times[cut:], values[cut:])
    assert copy.to_bytes() == model.to_bytes()
    status = checked_status(model)
    if chance.random() < 0.3:  # It would take a thousand samples to settle by itself.
        model.load(settings.plan.kernel.settle(model.state))
    for _ in range(4):
        try:
            copy.restore(damaged(chance, model))
        except ValueError:
            continue
        checked_status(copy)
        copy.update_many(times[-1] + times[:5], values[:5])
        checked_status(copy)
        copy.to_bytes()
    return status


def make_case(chance: Random) -> tuple[object, Case]:
    table = make_table(chance)

    def case() -> str:
        try:
            settings = read_settings(table)
        except ValueError:
            return "refused"
        return run(chance, settings)

    return table, case
