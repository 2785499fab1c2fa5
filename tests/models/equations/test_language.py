"""What the settings make of equations, and what they refuse."""

import copy
import json
import pickle

import pytest
from pydantic import ValidationError

from benchmarks.fuzz import fuzz
from driftline.models.registry import read_settings
from tests.models.equations.plants import plant

DECAY = "d(x) = u - x"


def refusal(*equations, **keys):
    with pytest.raises(ValidationError) as caught:
        plant(*equations, **keys)
    return caught.value.errors()[0]["msg"]


def test_names_are_sorted_into_inputs_sensors_and_estimates():
    settings = plant(
        *("reading = gain * x", "d2(x) = `the push` - in * x", "gain = 2 * k"),
        measured={"reading": "adc.0", "d(x)": "speed"},
        inputs={"in": "sensors/in"},
        parameters={"k": 1},
        time_until={"there": "d(x) < 0"},
    )
    assert settings.signals == ("the push", "sensors/in", "adc.0", "speed")
    assert list(settings.build().report().estimates) == [
        "k",
        "x",
        "d(x)",
        "reading",
        "gain",
        "there",
    ]


def test_a_measured_force_is_a_quantity_if_something_else_moves_the_mass():
    for equations in (["f = 2 * d2(x)", "d2(x) = u - x"], ["d2(x) = u - x", "f = 2 * d2(x)"]):
        assert plant(*equations, measured="f").signals == ("u", "f")


@pytest.mark.parametrize(
    ("faulty", "cause"),
    [
        ("d(y) + y", "exactly one ="),
        ("d(y) == 1", "exactly one ="),
        ("d(y) = 1 = y", "exactly one ="),
        ("d(y) = ", "not a complete expression"),
        ("d(y) = (1", "not a complete expression"),
        ("d(y) = y^2", "write ** for a power"),
        ("d(y) = sine(y)", "did you mean sin()"),
        ("d(y) = lag(y, 1)", "unknown function lag"),
        ("d(y) = min(y)", "takes 2 argument"),
        ("d(2 * y) = 1", "a state's name alone"),
        ("d(d(y)) = 1", "a state's name alone"),
        ("d(y)**2 = 1", "must enter linearly"),
        ("d(y) + sign(d(y)) = 1", "must enter linearly"),
        ("d(y) * d(x) = 1", "must enter linearly"),
        ("1 / d(y) = 1", "must enter linearly"),
        ("d(y) = 1 / 0", "is not a number"),
        ("d(y) = y / 0", "divides by zero"),
        ("d(y) = log(0)", "is not a number"),
        ("d(y) - d(y) = y", "no highest derivative left"),
        ("d(x) = 2", "no highest derivative left"),
        ("x + u = 2", "no highest derivative left"),
        ("c = 2 * x", "no highest derivative left"),
        ("d(c) = 1", "c is constant"),
        ("q = q + 1", "q -> q"),
        ("q = `d(x)`", "drop the backticks"),
        ("q = [1, 2]", "belongs only in table"),
        ("q = table(x, 1, 2)", "two lists, the first of numbers"),
        ("q = table(x, [0, u], [1, 2])", "two lists, the first of numbers"),
        ("q = table(x, [0, 1], [1])", "one length"),
        ("q = table(x, [1, 1], [1, 2])", "must rise"),
        ("q = delay(u, -1)", "not negative"),
        ("q = delay(u, x)", "steady"),
        ("q = __import__(x)", "unknown function"),
    ],
)
def test_a_faulty_equation_is_refused_with_its_text_and_the_cause(faulty, cause):
    message = refusal(DECAY, faulty, fixed={"c": 1})
    assert f"in {faulty!r}: " in message
    assert cause in message


@pytest.mark.parametrize(
    ("equations", "keys", "cause"),
    [
        (["x = 2 * u"], {}, 'kind = "regression"'),
        (["d(x) = d(y)"], {}, "how y moves"),
        ([DECAY, "a = b", "b = a"], {}, "a -> b -> a"),
        ([DECAY, "a = 1", "a = 2"], {}, "in 'a = 2': a is defined twice"),
        (["u * d(x) + v * d(y) = 1", "u * d(x) + v * d(y) = 2"], {}, "no highest derivative left"),
        (["d(x) = -rat * x"], {"parameters": {"rate": 1}}, "is 'rat' meant to be it"),
        ([DECAY], {"parameters": {"u": 1}, "fixed": {"u": 1}}, "both in parameters and in fixed"),
        ([DECAY], {"parameters": {"u": 0}}, "a guess of 0 has no size"),
        ([DECAY], {"parameters": {"u": {"guess": 1, "min": 2}}}, "the guess between them"),
        ([DECAY], {"fixed": {"d(x)": 1}}, "cannot be a constant"),
        ([DECAY], {"measured": "u"}, "measured: 'u' is no state or quantity"),
        ([DECAY], {"initial": {"u": 1}}, "initial: 'u' is no state"),
        ([DECAY], {"inputs": {"x": "y"}}, "inputs: 'x' is no input"),
        ([DECAY], {"smooth": ["uu"]}, "did you mean 'u'"),
        ([DECAY], {"units": {"u": "V"}}, "units: 'u' is no estimate"),
        ([DECAY], {"time_until": {"x": "x > 1"}}, "needs a new name"),
        ([DECAY], {"time_until": {"t": "x = 1"}}, "in 'x = 1': a condition needs"),
        ([DECAY], {"time_until": {"t": "xx > 1"}}, "did you mean 'x'"),
        ([DECAY], {"time_until": {"t": "d2(x) > 1"}}, "no equation has d2(x)"),
        ([DECAY], {"time_until": {"t": "delay(u, 1) > 1"}}, "a delay of its own"),
    ],
)
def test_a_faulty_plant_is_refused_with_the_cause(equations, keys, cause):
    assert cause in refusal(*equations, **keys)


def each(form, count):
    return [form.format(k) for k in range(1, count + 1)]


def driven_by(form, count):
    return [f"d(x) = {' + '.join(each(form, count))} - x"]


SIZES = {
    "64 equations": lambda n: ([DECAY, *each("q{} = x", n - 1)], {}),
    "12 states": lambda n: ([DECAY, *each("d(y{}) = x", n - 1)], {}),
    "12 inputs": lambda n: (driven_by("u{}", n), {}),
    "12 sensors": lambda n: ([DECAY, *each("q{} = x", n)], {"measured": each("q{}", n)}),
    "4 delayed inputs": lambda n: (driven_by("delay(u, {})", n), {}),
    "24 parameters": lambda n: (
        driven_by("p{}", n),
        {"parameters": dict.fromkeys(each("p{}", n), 1)},
    ),
}


@pytest.mark.parametrize("limit", SIZES)
def test_each_limit_can_be_reached_and_not_passed(limit):
    most = int(limit.split()[0])
    equations, keys = SIZES[limit](most)
    assert plant(*equations, **keys).build().report().status == "warming_up"
    equations, keys = SIZES[limit](most + 1)
    assert f"at most {limit}" in refusal(*equations, **keys)


def test_plants_that_are_too_deep_or_too_dense_are_refused():
    chain = [f"q{k} = {'sin(' * 20}q{k + 1}{')' * 20}" for k in range(60)]
    assert "nests over" in refusal("d(x) = q0", *chain)
    rows = [" + ".join(f"sin({r} + y{c}) * d(y{c})" for c in range(12)) for r in range(12)]
    assert "operations" in refusal(*(f"{row} = 1" for row in rows), measured="y0")


@pytest.mark.parametrize(
    "duplicate",
    [
        copy.copy,
        copy.deepcopy,
        lambda settings: pickle.loads(pickle.dumps(settings)),
        lambda settings: read_settings(settings.model_dump()),
        lambda settings: read_settings(settings.model_dump(exclude_unset=True)),
        lambda settings: read_settings(json.loads(settings.model_dump_json())),
    ],
)
def test_settings_survive_a_round_trip(duplicate):
    settings = plant(
        "d(x) = a * u - b * x",
        parameters={"a": 2, "b": {"guess": 0, "spread": 1, "min": -1, "drifts": True}},
        smooth="u",
        inputs={"u": "the input"},
        units={"x": "m"},
        time_until={"full": "x >= 1"},
    )
    other = duplicate(settings)
    assert other.model_dump() == settings.model_dump()
    assert other.plan.plant == settings.plan.plant
    other.build().restore(settings.build().to_bytes())


def test_state_follows_a_respelling_but_not_another_plant():
    stored = plant(DECAY).build().to_bytes()
    plant("d( x )=(u)-`x`", units={"x": "m"}).build().restore(stored)
    with pytest.raises(ValueError, match="learned with other equations"):
        plant("d(x) = u - 2 * x").build().restore(stored)


def test_a_short_fuzz_finds_nothing():
    outcomes = fuzz("equations", seconds=120, cases=40)
    assert not [outcome for outcome in outcomes if outcome.startswith(("FAILED", "warned"))]
    assert outcomes["tracking"]
