"""`driftline simulate`, run as a user would."""

import asyncio
import csv
import json
import signal
import socket
import subprocess
import time
import tomllib
from contextlib import asynccontextmanager
from dataclasses import replace
from urllib.parse import urlsplit

import aiomqtt
import numpy as np
import pytest

from driftline import simulators as sim
from driftline.cli.simulate.variations import with_inputs
from driftline.cli.support.playback import topic_of
from driftline.simulators import SCENARIOS
from tests.commands import COMMAND, ROOT, driftline


@asynccontextmanager
async def publishing(url, topic, *arguments):
    """The running command, and the messages that it sends on `topic`."""
    address = urlsplit(url)
    async with asyncio.timeout(30), aiomqtt.Client(address.hostname, address.port) as client:
        await client.subscribe(topic)
        process = await asyncio.create_subprocess_exec(
            *COMMAND, "simulate", *arguments, "--broker", url, stderr=subprocess.PIPE
        )
        try:
            yield process, client.messages
        finally:
            if process.returncode is None:
                process.kill()
            await process.wait()


def test_csv_and_json_lines_hold_the_same_exact_samples(tmp_path):
    arguments = ("simulate", "dc_motor", "--duration", "11", "--seed", "4", "--output")
    assert driftline(*arguments, tmp_path / "motor.csv").returncode == 0
    with (tmp_path / "motor.csv").open() as file:
        rows = [{name: float(text) for name, text in row.items()} for row in csv.DictReader(file)]
    assert rows == [json.loads(line) for line in driftline(*arguments, "-").stdout.splitlines()]
    assert list(rows[0]) == ["t", "voltage", "current", "speed"]
    expected = SCENARIOS["dc_motor"].run(11, seed=4).measured["current"]
    assert [row["current"] for row in rows] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("plant", SCENARIOS)
def test_each_example_config_recovers_its_plant(plant, tmp_path):
    config, log = ROOT / "examples" / f"{plant}.toml", tmp_path / "log.jsonl"
    duration = min(30, 30_000 / SCENARIOS[plant].rate)
    if SCENARIOS[plant].speed > 1:
        duration = 15 * SCENARIOS[plant].speed
    (stream,) = tomllib.loads(config.read_text(encoding="utf-8"))["streams"].values()
    assert aiomqtt.Topic(topic_of(plant)).matches(stream["topic"])

    driftline("simulate", plant, "--duration", str(duration), "--output", log)
    result = driftline("replay", config, log, "--json")
    assert result.returncode == 0, result.stderr
    found = {name: each["value"] for name, each in json.loads(result.stdout)["estimates"].items()}
    truth = {name: values[-1] for name, values in SCENARIOS[plant].run(duration).truth.items()}
    assert found.keys() == {*truth, *stream["model"].get("time_until", ())}
    for name, value in truth.items():
        stderr = json.loads(result.stdout)["estimates"][name]["stderr"]
        # A relative error says nothing about a zero, or a state that swings through it.
        margin = 3 * stderr if value == 0 or plant == "state_space" else 0.05 * abs(value)
        if SCENARIOS[plant].speed > 1:  # These are disturbed, so some answers stay vague.
            margin = max(margin, 3 * stderr)
        assert found[name] == pytest.approx(value, abs=margin), name


def test_the_options_give_the_same_run_as_python():
    options = (
        "dc_motor --output - --duration 1 --input voltage=sine --noise cauchy --noise-scale 2"
        " --resolution speed=0.5 --jitter 0.2 --loss 0.1 --saturation 5"
        " --fault inductance=0.5@0.3 --drift resistance=1.4@0.8"
    )
    rows = [
        json.loads(line) for line in driftline("simulate", *options.split()).stdout.splitlines()
    ]
    motor = SCENARIOS["dc_motor"]
    expected = replace(
        motor,
        plant=sim.DCMotor(saturation_current=5),
        inputs={
            **motor.inputs,
            "voltage": sim.Sines(amplitude=3, frequencies_hz=(12.5,), offset=9),
        },
        sensors={
            "voltage": sim.CauchySensor(),
            "current": sim.CauchySensor(0.04),
            "speed": sim.CauchySensor(0.4, 0.5),
        },
        jitter=0.2,
        loss=0.1,
        changes={
            "inductance": sim.Fault(factor=0.5, start=0.3),
            "resistance": sim.Drift(factor=1.4, duration=0.8),
        },
    )
    assert {name: [row[name] for row in rows] for name in rows[0]} == expected.run(1).columns()


@pytest.mark.parametrize("plant", SCENARIOS)
def test_every_input_takes_a_step_and_a_random_binary(plant):
    times = np.arange(0, 600, 0.1) * SCENARIOS[plant].speed
    for name in SCENARIOS[plant].inputs:
        for shape in ("step", "binary"):
            signal = with_inputs(SCENARIOS[plant], [f"{name}={shape}"]).inputs[name]
            assert len(set(signal.at(times, 0))) == 2


def test_replay_splits_a_fleet_and_finds_each_mass(tmp_path):
    log, plant = tmp_path / "fleet.jsonl", "spring_mass_damper"
    driftline("simulate", plant, "--devices", "3", "--spread", "0.3", "--output", log)
    result = driftline("replay", ROOT / "examples" / f"{plant}.toml", log, "--json")
    messages = map(json.loads, result.stdout.splitlines())
    found = {each["device"]: each["estimates"]["mass"]["value"] for each in messages}
    fleet = SCENARIOS[plant].fleet(3, spread=0.3)
    masses = {f"sim{n}": each.scenario.plant.mass for n, each in enumerate(fleet, 1)}
    assert found == pytest.approx(masses, rel=0.01)


def test_a_slow_plant_writes_a_longer_file_and_keeps_its_own_delay_and_disturbance():
    rows = driftline("simulate", "process", "--output", "-").stdout.splitlines()
    expected = SCENARIOS["process"].run(7200).measured["output"]
    assert [json.loads(row)["output"] for row in rows] == expected.tolist()


async def test_an_hour_of_a_room_is_published_in_a_moment(mosquitto):
    async with publishing(mosquitto.url, "plant/#", "room", "--duration", "3600") as (_, messages):
        times = [json.loads((await anext(messages)).payload)["t"] for _ in range(12)]
    assert times == pytest.approx(range(0, 3600, 300))


async def test_a_fleet_publishes_one_topic_for_each_device(mosquitto):
    arguments = ("thermometer", "--devices", "2", "--topic", "lab/{device}", "--duration", "0.1")
    async with publishing(mosquitto.url, "lab/+", *arguments) as (process, messages):
        topics = [str((await anext(messages)).topic) for _ in range(4)]
        assert await process.wait() == 0
    assert topics == ["lab/sim1", "lab/sim2"] * 2


async def test_batches_are_published_in_real_time(mosquitto):
    options = ("--duration", "1", "--rate", "50", "--batch", "10")
    topic = "plant/sim/thermometer"
    async with publishing(mosquitto.url, topic, "thermometer", *options) as (process, messages):
        times, arrivals = [], []
        for _ in range(5):
            times += json.loads((await anext(messages)).payload)["t"]
            arrivals.append(time.monotonic())
        assert await process.wait() == 0
    assert times == [k / 50 for k in range(50)]
    assert arrivals[-1] - arrivals[0] > 0.4  # 0.8 s, less whatever delayed the first


async def test_single_samples_are_published_until_ctrl_c(mosquitto):
    arguments = ("spring_mass_damper", "--topic", "lab/rig")
    async with publishing(mosquitto.url, "lab/rig", *arguments) as (process, messages):
        sample = json.loads((await anext(messages)).payload)
        process.send_signal(signal.SIGINT)
        assert await process.wait() == 0
    assert sample.keys() == {"t", "force", "position"}
    assert sample["t"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("pendulum --output -", "spring_mass_damper"),
        ("dc_motor --output {folder}/log.xlsx", ".csv"),
        ("dc_motor --output {folder}/missing/log.csv", "missing/log.csv"),
        ("dc_motor --output - --duration 0", "--duration"),
        ("dc_motor --output - --rate nan", "--rate"),
        ("dc_motor --output - --loss 1", "--loss"),
        ("dc_motor --output - --fault resistanc=2@1", "resistance"),
        ("dc_motor --output - --drift resistance=0@1", "--drift"),
        ("dc_motor --output {folder}/log.csv --devices 2", ".jsonl"),
        ("dc_motor --output - --devices 2 --topic a/b", "--topic"),
        ("oscillator --output - --input pluck=sine", "step, binary"),
        ("oscillator --output - --saturation 2", "--saturation"),
        ("dc_motor --output - --batch 2", "--batch"),
        ("dc_motor --broker mqtt://{closed} --topic a/+", "--topic"),
        ("dc_motor --broker mqtt://{closed}", "{closed}"),
        ("dc_motor --broker ftp://{closed}", "mqtt"),
    ],
)
def test_a_mistake_is_explained_without_a_traceback(arguments, cause, tmp_path):
    with socket.socket() as reserved:  # bound but not listening, so it refuses connections
        reserved.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{reserved.getsockname()[1]}"
        words = [word.format(closed=closed, folder=tmp_path) for word in arguments.split()]
        result = driftline("simulate", *words)
    assert result.returncode != 0
    assert cause.format(closed=closed) in result.stderr
    assert not list(tmp_path.iterdir())
