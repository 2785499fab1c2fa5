"""The graph's derivatives, and the kernel's, against finite differences."""

from random import Random

import numpy as np
import pytest

from driftline.models.expressions.operations import FUNCTIONS
from tests.models.equations.plants import plant, simulate

NUMPY = {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2}
NUMPY |= {"min": np.minimum, "max": np.maximum, "table": np.interp}
PLAIN = [name for name in FUNCTIONS if name not in ("d", "d2", "lag")]
NUMPY = {name: getattr(np, name) for name in PLAIN if name not in NUMPY} | NUMPY
WITHIN_DOMAIN = dict.fromkeys(("sqrt", "log", "log10"), "1.1 + sin({})")
WITHIN_DOMAIN |= dict.fromkeys(("asin", "acos", "tan", "exp", "sinh", "cosh"), "0.9 * sin({})")


def expression(chance, depth, name=None):
    if depth == 0:
        return chance.choice(["x", "x", "y", "k", "0.7", "2"])
    a, b = expression(chance, depth - 1), expression(chance, chance.randrange(depth))
    if name is None and chance.random() < 0.6:
        forms = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + cos({})))", "(-{} * {})"]
        forms += ["(2 + sin({})) ** cos({})", "(({}) ** 3 + (1 + abs({})) ** -1.5)"]
        forms += ["table({} + 0.01 * {}, [-0.93, 0.21, 0.83], [1, -2, 0.5])"]
        return chance.choice(forms).format(a, b)
    name = name or chance.choice(PLAIN)
    a = WITHIN_DOMAIN.get(name, "{} + 0.013 * x").format(a)
    return f"{name}({a}, {b} + 0.3)" if FUNCTIONS[name] == 2 else f"{name}({a})"


@pytest.mark.parametrize("name", PLAIN)
def test_values_and_slopes_of_random_expressions(name):
    chance = Random(name)
    for _ in range(12):
        text = expression(chance, chance.randint(1, 4), name)
        at = {name: chance.uniform(-1, 1) for name in "xy"} | {"k": chance.uniform(0.5, 2)}

        def exact(text=text, at=at, **moves):
            return eval(text, NUMPY | {n: v + moves.get(n, 0) for n, v in at.items()})

        settings = plant(
            *(f"d(x) = {text}", "d(y) = k", "rate = d(x)"),
            parameters={"k": at["k"]},
            initial={"y": at["y"]},
        )
        assert simulate(settings, [0], x=at["x"])["rate"][0] == pytest.approx(exact()), text

        # Over a moment, the transition is I + dt times the Jacobian.
        kernel, state, dt = settings.plan.kernel, settings.plan.fresh.copy(), 1e-8
        kernel.predict(state, [at["x"]], 0)
        jacobian = (kernel.predict(state, [np.nan], dt) - np.eye(2))[0] / dt
        slopes = [(exact(**{n: 1e-6}) - exact(**{n: -1e-6})) / 2e-6 for n in "xy"]
        assert jacobian == pytest.approx(slopes, rel=1e-4, abs=1e-6), text
