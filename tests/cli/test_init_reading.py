"""What `driftline init` takes for the time and the signal, and the reading that it shows."""

import base64
import json
import logging
import math
import re
from functools import cache
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from driftline.cli import build_app
from driftline.cli.init.guess import guess_stream
from driftline.cli.init.survey import Survey
from driftline.config.file import load_config
from tests.mosquitto import Peer
from tests.sparkplug_peer import Node

PLUNGE = [round(80 - 60 * math.exp(-k / 8) + 0.02 * (-1) ** k, 2) for k in range(40)]
WOBBLE = [3.5, 1.25, 4.0, 2.5] * 10


@cache
def app():
    return build_app(["init", "replay"])


def invoke(*arguments, stdin=None):
    """A command's output, from this process."""
    with patch.object(logging.root, "handlers", []):
        result = CliRunner().invoke(app(), list(map(str, arguments)), stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def shown(name, said):
    return float(re.search(rf"(?m)^ {name} +(\S+)", said)[1])


def stream_of(columns, kind=None):
    survey = Survey("a")
    for k, row in enumerate(zip(*columns.values(), strict=True)):
        survey.hear("a", json.dumps(dict(zip(columns, row, strict=True))).encode(), 1.7e9 + 5 * k)
    survey.settle()
    return guess_stream(survey, "a", kind, {}, None, None)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("RECORD", range(0, 80, 2)),
        ("#", range(1, 41)),
        ("frame", [k % 32 for k in range(40)]),
        ("msg_count", range(0, 120, 3)),
        ("quality", [192, 192, 0, 192] * 10),
        ("q", [1, 0] * 20),
        ("packet_id", [k * 7919 % 1000 for k in range(40)]),
        ("millis", [2600 + k * 37 % 400 for k in range(40)]),
        ("version", [3] * 40),
        ("chip", ["a1b2c3"] * 40),
    ],
)
def test_what_measures_nothing_is_neither_signal_nor_time(name, values):
    stream = stream_of({name: values, "probe": WOBBLE})
    assert (stream["model"]["value"], stream.get("time")) == ("probe", None)


@pytest.mark.parametrize(
    ("name", "values"), [("q", WOBBLE), ("count", [3, 1, 4, 2] * 10), ("temp", range(40))]
)
def test_a_measurement_may_have_such_a_name_or_such_values(name, values):
    assert stream_of({name: values, "other": WOBBLE})["model"]["value"] == name


@pytest.mark.parametrize(
    ("name", "values", "keys"),
    [
        ("when", range(1_700_000_000, 1_700_000_200, 5), {"time": "when"}),
        ("energy", range(1_700_000_000, 1_700_000_200, 5), {}),
        ("t", range(0, 200_000, 5000), {"time": "t", "time_unit": "ms"}),
        ("millis", [k % 25 * 5000 for k in range(40)], {"time": "millis", "time_unit": "ms"}),
        ("booted", ["2026-03-14T10:15:00"] * 40, {}),
        ("T (°C)", PLUNGE[:20] + [80] * 20, {}),
    ],
)
def test_values_tell_the_time_and_its_unit(name, values, keys):
    stream = stream_of({name: values, "probe": WOBBLE})
    assert {key: stream[key] for key in stream if key.startswith("time")} == keys


def test_a_unit_in_a_field_of_its_own_is_written():
    stream = stream_of({"Temperature": PLUNGE, "TempUnit": ["F"] * 40}, "thermometer")
    assert stream["units"] == {"Temperature": "F"}


def test_a_piped_table_gives_a_first_estimate(tmp_path):
    table = "Time (ms);T (°C)\n" + "".join(f"{k * 500};{v}\n" for k, v in enumerate(PLUNGE))
    options = "--log", "-", "--kind", "thermometer"
    said = invoke("init", tmp_path / "a.toml", *options, stdin=table.replace(".", ","))
    assert shown("time_constant", said) == pytest.approx(4, rel=0.01)


def test_a_long_log_is_cut_short(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("t,x,y\n" + "".join(f"{k},{k % 7},{k % 7 * 2}\n" for k in range(50_000)))
    said = invoke("init", tmp_path / "a.toml", "--log", log)
    assert int(re.search(r"start of the input:\n.* (\d+) samples", said)[1]) <= 5001
    assert shown("x", said) == pytest.approx(2)


def test_what_replay_would_refuse_is_said_with_its_cure(tmp_path):
    (log := tmp_path / "log.csv").write_text("date,temp\n03/04/26 10:15,1.5\n03/04/26 10:16,2.5\n")
    assert "pass --date-order" in invoke("init", tmp_path / "a.toml", "--log", log)
    said = invoke("init", tmp_path / "b.toml", "--log", log, "--date-order", "dmy")
    assert "2026-04-03 10:15:00 UTC" in said and said.endswith("--date-order=dmy\n")


def test_sparkplug_metrics_are_named_from_the_birth(tmp_path):
    node, log = Node(), tmp_path / "log.jsonl"
    messages = [node.born(), node.birth(Amps=0, Volts=12.0)]
    messages += [node.data(2000 * k, Amps=-k, Volts=12 - k / 2) for k in range(1, 12)]
    lines = [{"topic": t, "payload_base64": base64.b64encode(p).decode()} for t, p in messages]
    log.write_text("\n".join(map(json.dumps, lines)))
    roles = "--signal", "target=Volts", "--signal", "r=Amps"
    said = invoke("init", tmp_path / "a.toml", "--log", log, *roles)
    assert "2 s between" in said and shown("r", said) == pytest.approx(0.5)


def test_a_live_topic_gives_its_units_and_a_first_estimate(tmp_path, mosquitto):
    config = tmp_path / "a.toml"
    block = {"ts": 1773483300, "fs": 2, "temp_F": [v * 1.8 + 32 for v in PLUNGE]}
    options = "--broker", mosquitto.url, "--topic", "lab/+", "--duration", 0.3
    with Peer(mosquitto.url) as peer:
        peer.publish("lab/a", json.dumps(block), retain=True).wait_for_publish()
        said = invoke("init", config, *options, "--kind", "thermometer")
    assert "0.5 s between" in said
    assert shown("final_temperature", said) == pytest.approx(80, abs=0.1)
    assert load_config(config).streams["thermometer"].units == {"temp_F": "F"}
