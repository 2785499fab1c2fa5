import gzip
import json
import os
import subprocess
import tomllib

import numpy as np
import pytest

from driftline.cli.init.guess import guess_stream
from driftline.cli.init.survey import Survey
from tests.commands import COMMAND, LINE_STREAM, driftline, running
from tests.mosquitto import Peer, free_port


def test_odd_names_stay_text_and_the_config_finds_the_slopes(tmp_path):
    config, log = tmp_path / "new.toml", tmp_path / "log.csv"
    points = np.random.default_rng(0).normal(size=(200, 2)).round(4)
    log.write_text(
        'Rig 4\n\nTime (ms);Device;pi;"a"" ] #\\ + d(x)\u00a0\x1b[2J";=y\n'
        + "".join(
            f"{k * 10};m{k % 2};{a};{b};{2 * a - 3 * b + 1:.4f}\n".replace(".", ",")
            for k, (a, b) in enumerate(points)
        ),
        encoding="utf-16",
    )
    result = driftline("init", config, "--log", log, "--signal", "target==y")
    assert "m0, m1" in result.stdout and "\x1b" not in result.stdout
    lines = driftline("replay", config, log, "--json").stdout.splitlines()
    assert [json.loads(line)["device"] for line in lines] == ["m0", "m1"]
    last = json.loads(lines[1])
    assert last["time"] == pytest.approx(1.99)
    assert [e["value"] for e in last["estimates"].values()] == pytest.approx([2, -3, 1], abs=1e-3)

    written = config.read_bytes()
    assert "exists already" in driftline("init", config, "--log", log).stderr
    assert config.read_bytes() == written


def test_a_topic_gives_a_config_that_runs_and_holds_no_password(tmp_path, mosquitto, monkeypatch):
    config = tmp_path / "new.toml"
    url = mosquitto.url.replace("//", "//ann:hunter2@")

    def reading(second):
        return json.dumps({"Time": f"2026-03-04T10:15:0{second}", "DS18B20": {"Temperature": 41.2}})

    with Peer(mosquitto.url) as peer:
        peer.publish("tele/a/SENSOR", reading(0), retain=True).wait_for_publish()
        options = "--broker", url, "--topic", "tele/+/SENSOR", "--duration", 0.5
        result = driftline("init", config, *options)
        assert "hunter2" not in config.read_text() + result.stdout + result.stderr
        assert tomllib.loads(config.read_text())["streams"]["time_series"]["time"] == "Time"
        monkeypatch.setenv("DRIFTLINE_MQTT_PASSWORD", "hunter2")
        assert driftline("check", config).returncode == 0
        config.write_text(config.read_text() + f'[http]\nlisten = "127.0.0.1:{free_port()}"\n')
        with running(config):
            estimate = json.loads(peer.wait_for("driftline/time_series/a"))
    assert estimate["estimates"]["level"]["value"] == pytest.approx(41.2)
    assert (tmp_path / "new.state.db").exists()


def test_a_silent_topic_writes_nothing(tmp_path, mosquitto):
    options = "--broker", mosquitto.url, "--topic", "none", "--duration", 0.1
    assert "nothing arrived" in driftline("init", tmp_path / "new.toml", *options).stderr
    assert not (tmp_path / "new.toml").exists()


def test_bare_values_become_one_topic_for_each_signal():
    survey = Survey("rig/+/sensor/+/state")
    for name in ("voltage", "current", "speed", "rssi"):
        survey.hear(f"rig/a/sensor/{name}/state", b"1.5")
    survey.settle()
    stream = guess_stream(survey, survey.filter, None, {}, None, None)
    signals = ("voltage", "current", "speed")
    assert stream["topics"] == {name: f"rig/+/sensor/{name}/state" for name in signals}


@pytest.mark.parametrize(
    ("fields", "kind", "time"),
    [
        ("t Vd Vq Id Iq omega", "pmsm", "t"),
        ("time_s motorVoltage current_A speed", "dc_motor", "time_s"),
        ("millis force_N pos", "spring_mass_damper", "millis"),
        ("ts u y", "arx", "ts"),
        ("x y", "regression", None),
        ("T response_time", "time_series", None),
    ],
)
def test_names_give_the_kind_and_the_time(fields, kind, time):
    survey = Survey("a")
    for value in (3.0, 2.0, 4.0):
        survey.add(dict.fromkeys(fields.split(), value))
    stream = guess_stream(survey, "a", None, {}, None, None)
    assert (stream["model"]["kind"], stream.get("time")) == (kind, time)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("on_terminal", [True, False])
def test_standard_input_is_read_with_a_bar_on_a_terminal_only(tmp_path, on_terminal):
    (config := tmp_path / "plant.toml").write_text(LINE_STREAM)
    screen, errors = os.openpty() if on_terminal else os.pipe()
    result = subprocess.run(
        [*COMMAND, "replay", config, "-", "--json"],
        input=gzip.compress(b"t,x,y\n0,1,2\n1,2,4\n"),
        stdout=subprocess.PIPE,
        stderr=errors,
        env=os.environ | {"TERM": "xterm"},
        timeout=60,
    )
    os.close(errors)
    assert json.loads(result.stdout)["samples"] == 2
    assert (b"reading" in os.read(screen, 65536)) == on_terminal
    os.close(screen)
