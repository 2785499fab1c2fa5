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
from urllib.parse import urlsplit

import aiomqtt
import pytest

from driftline.cli.playback import topic_of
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
    config, log, duration = ROOT / "examples" / f"{plant}.toml", tmp_path / "log.jsonl", 30
    (stream,) = tomllib.loads(config.read_text(encoding="utf-8"))["streams"].values()
    assert aiomqtt.Topic(topic_of(plant)).matches(stream["topic"])

    driftline("simulate", plant, "--duration", str(duration), "--output", log)
    result = driftline("replay", config, log, "--json")
    assert result.returncode == 0, result.stderr
    found = {name: each["value"] for name, each in json.loads(result.stdout)["estimates"].items()}
    truth = {name: values[-1] for name, values in SCENARIOS[plant].run(duration).truth.items()}
    assert found == pytest.approx(truth, rel=0.05)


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
