import numpy as np
import pytest
from scipy import signal

from driftline.models.expressions.operations import FUNCTIONS
from driftline.models.expressions.trees import parse, signals_in
from tests.models.running import feed, values

RNG = np.random.default_rng(0)
A, B = RNG.uniform(0.1, 0.9, (2, 200))
TIMES = np.arange(200.0)


def slope(term, target, times=TIMES, options=None, **columns):
    table = {"kind": "regression", "target": "y", "terms": {"k": term}} | (options or {})
    estimate = feed(table, times, y=target, **columns).report().estimates["k"]
    return estimate.value, estimate.stderr


NUMPY_NAMES = {"min": "minimum", "max": "maximum"}


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"d", "d2", "lag"}))
def test_each_function_equals_numpys(name):
    function = getattr(np, NUMPY_NAMES.get(name, name))
    if FUNCTIONS[name] == 2:
        term, expected = f"{name}(a, b)", function(A, B)
    elif name in ("sign", "abs", "floor", "ceil"):
        term, expected = f"{name}(9 * (a - b))", function(9 * (A - B))
    else:
        term, expected = f"{name}(a)", function(A)
    assert slope(term, expected, a=A, b=B) == pytest.approx((1, 0), abs=1e-12)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("-a**2 + 3 * b / (1 - a)", -(A**2) + 3 * B / (1 - A)),
        ("2 ** -a ** b - pi", 2 ** -(A**B) - np.pi),
        ("+a - .5e1 * 007", A - 35),
        ("lag(a, 3) * lag(lag(b, 1), 0)", np.roll(A, 3) * np.roll(B, 1)),
    ],
)
def test_arithmetic_and_lags(term, expected):
    assert slope(term, expected, a=A, b=B) == pytest.approx((1, 0), abs=1e-12)


def test_any_field_can_be_named():
    node = parse("ENERGY.Power[1] + `switch:0.apower` * in - température + d + `pi`")
    assert signals_in(node) == (
        "ENERGY.Power[1]",
        "switch:0.apower",
        "in",
        "température",
        "d",
        "pi",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("sine(x)", r"did you mean sin\(\)"),
        ("x ^ 2", r"write \*\*"),
        ("x if y else z", "backticks"),
        ("[x]", "not allowed"),
        ("x // 2", "not a complete"),
        ("(x, y)", "holds only"),
        ("sin(*x)", "holds only"),
        ("", "not a complete"),
        ("max(x)", "takes 2"),
        ("lag(x, -1)", "whole number"),
        ("lag(x, 1.5)", "whole number"),
        ("1e999", "too large"),
        ("-" * 1500 + "x", "nested|not a complete"),
        ("x+" * 2000 + "x", "characters"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text)


@pytest.mark.parametrize(("term", "order"), [("d(x)", 1), ("d2(x)", 2), ("d(d(2 * x)) / 2", 2)])
def test_derivatives_are_right_on_uneven_times(term, order):
    times = np.cumsum(np.random.default_rng(1).uniform(0.0005, 0.0015, 5000))
    exact = 7.0**order * np.sin(7 * times + order * np.pi / 2)
    found, _ = slope(term, exact, times, {"bandwidth_hz": 10}, x=1e4 + np.sin(7 * times))
    assert found == pytest.approx(1, abs=1e-5)


def test_the_filter_is_a_fourth_order_butterworth():
    times, noise = np.arange(3000) * 0.01, np.random.default_rng(2).normal(size=3000)
    table = {"kind": "regression", "target": "d(y)", "terms": {"k": "y"}, "bandwidth_hz": 5}
    model = feed(table, times, y=noise)
    gain, poles = signal.butter(4, 2 * np.pi * 5, analog=True)
    expected = signal.lsim(([*gain, 0], poles), noise, times)[1][-1]
    assert model.report().diagnostics.measured == pytest.approx(expected, rel=1e-9)


def test_lags_do_not_reach_across_a_gap_or_a_missing_value():
    times, x = np.where(TIMES < 100, TIMES, TIMES + 1000), A.copy()
    y = 2 * np.roll(A, 1)
    y[100], x[50] = 99, np.nan
    table = {"kind": "regression", "target": "y", "terms": {"k": "lag(x, 1)"}, "robust": "off"}
    assert values(feed(table, times, x=x, y=y))["k"] == pytest.approx(2, abs=1e-12)
