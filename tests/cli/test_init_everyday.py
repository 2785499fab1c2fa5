"""`driftline init` for the process, room, battery and level kinds."""

import json

import pytest

from driftline.cli.init.battery import Label
from driftline.cli.init.guess import guess_stream
from driftline.cli.init.survey import Survey
from driftline.cli.init.text import write_config
from driftline.config.file import load_config
from driftline.errors import UserError
from driftline.simulators import SCENARIOS
from tests.commands import driftline


def model_of(columns, kind=None, roles=None, **label):
    survey = Survey("a")
    for row in zip(*columns.values(), strict=True):
        survey.add(dict(zip(columns, row, strict=True)))
    return guess_stream(survey, "a", kind, roles or {}, None, None, Label(**label))["model"]


@pytest.mark.parametrize(
    ("fields", "asked", "expected"),
    [
        ("T_ext P_hea I_sol T_int", None, "room T_int T_ext P_hea I_sol"),
        (
            "out_temp outside_rh outside_temp room_rh room_temp heating_setpoint valve",
            None,
            "room room_temp outside_temp valve",
        ),
        ("temperature outside boiler_temp", None, "time_series temperature"),
        ("SP PV OP", None, "process OP PV"),
        ("pwm temp target_temp", "process", "process pwm temp"),
        ("input output", None, "arx output input"),
        ("temperature tank_level", None, "level tank_level"),
        ("sound_level", None, "time_series sound_level"),
        ("kg", "level", "level kg"),
        ("voltage current", None, "time_series voltage"),
    ],
)
def test_names_give_the_kind_and_its_signals_only_where_that_is_safe(fields, asked, expected):
    model = model_of({name: [3.0, 2.0] for name in fields.split()}, asked)
    found = [each for key, each in model.items() if key not in ("heating_unit", "components")]
    assert found == expected.split()


@pytest.mark.parametrize(
    ("name", "values", "unit"),
    [
        ("heating", ["ON", "OFF"], "on"),
        ("heating", [True, False], "on"),
        ("heating", [0, 35], "%"),
        ("valve", [0, 0], "%"),
        ("heating", ["0", "1500,5"], "W"),
        ("heater_W", [0, 60], "W"),
        ("heating_power", [0.0, 2.4], "kW"),
    ],
)
def test_the_unit_of_the_heating_follows_its_name_and_values(name, values, unit):
    assert model_of({"indoor": [20, 21], "outdoor": [3, 4], name: values})["heating_unit"] == unit


def test_a_room_on_separate_topics_keeps_a_switch_that_is_seldom_sent(tmp_path):
    survey = Survey("home/+")
    for name, payload in {"indoor": b"20.1", "outdoor": b"3", "boiler": b"ON"}.items():
        survey.hear(f"home/{name}", payload)
    survey.settle()
    write_config(tmp_path / "a.toml", {}, guess_stream(survey, "home/+", None, {}, None, None))
    stream = load_config(tmp_path / "a.toml").streams["room"]
    assert (stream.topics[stream.model.heating], stream.max_age) == ("home/boiler", 86_400)


@pytest.mark.parametrize(
    ("volts", "label", "full"),
    [
        (13.2, {"chemistry": "LFP", "cells": 4}, 13.8),
        (12.4, {"chemistry": "lead", "cells": 6}, 12.78),
        (7.4, {"chemistry": "nmc"}, 8.4),
    ],
)
def test_a_curve_is_scaled_to_the_cells_in_series(volts, label, full):
    model = model_of({"voltage": [volts], "current": [1]}, capacity=100, **label)
    assert model["open_circuit"]["voltage"][-1] == full


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "battery"}, "add --capacity AH and --chemistry nmc"),
        ({"capacity": 0, "chemistry": "lfp"}, "positive"),
        ({"capacity": 5, "chemistry": "lpf"}, "unknown chemistry"),
        ({"capacity": 5, "chemistry": "lfp"}, "add --cells N"),
        ({"capacity": 5, "chemistry": "lfp", "cells": 4}, "10 to 14.8 V, but .* 53"),
        ({"kind": "level", "capacity": 5}, "are for battery"),
        ({"kind": "process"}, "--signal input=FIELD --signal output=FIELD"),
        ({"roles": {"heating": "current"}}, "--signal temperature=FIELD --signal outside=FIELD$"),
    ],
)
def test_what_is_lacking_is_named(options, words):
    with pytest.raises(UserError, match=words):
        model_of({"voltage": [53], "current": [1]}, **options)


def test_a_label_and_a_log_give_a_config_that_finds_the_charge(tmp_path):
    config, log = tmp_path / "new.toml", tmp_path / "log.csv"
    samples = SCENARIOS["battery"].run(4000)
    rows = zip(*samples.columns().values(), strict=True)
    log.write_text("t,volts,amps\n" + "".join(f"{t},{v},{i}\n" for t, v, i in rows))
    driftline("init", config, "--log", log, "--capacity", 3, "--chemistry", "nmc")
    assert "only typical" in config.read_text()
    found = json.loads(driftline("replay", config, log, "--json").stdout)["estimates"]
    truth = samples.truth["state_of_charge"][-1]
    assert found["state_of_charge"]["value"] == pytest.approx(truth, abs=0.05)
