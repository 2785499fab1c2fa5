"""`driftline demo`, run as a user would."""

import io
import json
import re
import signal
import socket
import subprocess
from collections import defaultdict
from dataclasses import replace
from http.client import HTTPConnection

import numpy as np
import pytest
from rich.console import Console

from driftline.cli.demo.command import free_address
from driftline.cli.demo.plants import DemoPlant, demo_plants
from driftline.cli.demo.view import rows_of, view
from driftline.models.registry import read_settings
from driftline.simulators import RandomBinary, SpringMassDamper
from tests.commands import COMMAND

LINE = re.compile(r"[sd]  (\S+) = (\S+) \+/- \S+.*  truth (\S+)  (\w+)$", re.MULTILINE)


def command(*arguments, mqtt="127.0.0.1:0", http="127.0.0.1:0"):
    return [*COMMAND, "demo", "--mqtt-listen", mqtt, "--http-listen", http, *arguments]


def run(command, cwd=None):
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=60)


def test_piped_estimates_follow_the_truth_through_a_fault_and_leave_no_files(tmp_path):
    result = run(command("--duration", "10"), cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert "\x1b" not in result.stdout
    latest = {name: rest for name, *rest in LINE.findall(result.stdout)}
    assert {name.split(".")[0] for name in latest} == {
        "spring_mass_damper",
        "thermometer",
        "dc_motor",
        "level",
    }
    assert latest["level.rate"][1] in ("-60", "-60.0")  # L/d
    for name, (value, truth, status) in latest.items():
        assert status == "tracking", name
        tolerance = 0.2 if name.startswith("level.") else 0.05  # Its use varies by the hour.
        assert float(value) == pytest.approx(float(truth), rel=tolerance), name
    before, after = result.stdout.split("spring_mass_damper: change 1 detected")
    for text, stiffness in ((before, 300), (after, 210)):
        pairs = [row[1:3] for row in LINE.findall(text) if row[0].endswith(".stiffness")]
        assert any(
            float(truth) == stiffness == pytest.approx(float(value), rel=0.02)
            for value, truth in pairs
            if value != "?"
        )
    assert not list(tmp_path.iterdir())


def slow_spring():
    """An ideal spring with the demo's faults, and 256 samples to a swing."""
    scenario = replace(
        demo_plants()[0].scenario,
        plant=SpringMassDamper(mass=2, damping=10, stiffness=300),
        inputs={"force": RandomBinary(low=-10, high=10, hold=0.1)},
        delays={},
        disturbances={},
    )
    return pytest.param(DemoPlant(scenario, "spring_mass_damper"), id="slow spring")


@pytest.mark.parametrize("plant", [*demo_plants(), slow_spring()], ids=lambda plant: plant.name)
def test_the_truth_is_covered_and_just_the_faults_and_plunges_are_detected_within_a_second(plant):
    settings = read_settings(plant.stream["model"])
    model, detected, covered = settings.build(), [], defaultdict(list)
    speed = plant.scenario.speed
    seconds = 120 if speed == 1 else 30
    for chunk in plant.scenario.start().chunks(plant.scenario.count(0.1 * speed), seconds * speed):
        model.update_many(
            chunk.times, np.column_stack([chunk.measured[n] for n in settings.signals])
        )
        detected += [chunk.times[-1] / speed] * (model.changes - len(detected))
        for name, estimate in model.report().estimates.items():
            if name in chunk.truth and estimate.low is not None:
                high = np.inf if estimate.high is None else estimate.high  # A wait may be open.
                covered[name].append(estimate.low <= chunk.truth[name][-1] <= high)
    moments = {"spring_mass_damper": range(6, 120, 10), "thermometer": range(1, 120, 20)}
    moments["level"] = [10, 24]  # The tank is refilled after 10.7 and 24.7 days.
    assert [int(time) for time in detected] == list(moments.get(plant.name, []))
    # This is one run, and it includes the moments between each fault and its detection.
    assert len(covered) >= 3
    for name, hits in covered.items():
        assert np.mean(hits) > 0.8, name


def test_it_serves_the_printed_addresses_until_ctrl_c():
    with subprocess.Popen(
        command("--duration", "60"), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            mqtt_port, http_port = (
                int(re.search(rf"{scheme}://127\.0\.0\.1:(\d+)", process.stdout.readline())[1])
                for scheme in ("mqtt", "http")
            )
            next(line for line in process.stdout if LINE.search(line))
            http = HTTPConnection("127.0.0.1", http_port, timeout=10)
            http.request("GET", "/api/estimates")
            assert {message["device"] for message in json.load(http.getresponse())} == {"sim"}
            http.close()
            assert mqtt_port not in (0, http_port)

            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=20)
            assert (process.returncode, errors) == (0, "")
        finally:
            process.kill()


def test_a_default_port_is_given_up_only_while_it_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        assert free_address(port) == "127.0.0.1:0"
    assert free_address(port) == f"127.0.0.1:{port}"


@pytest.mark.parametrize("server", ["mqtt", "http"])
def test_a_chosen_address_that_is_taken_is_an_error(server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = run(command("--duration", "1", **{server: address}))
    assert result.returncode != 0
    assert address in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "option"),
    [(command("--duration", "-1"), "--duration"), (command(http="127.0.0.1:web"), "--http-listen")],
)
def test_a_bad_option_is_named(arguments, option):
    result = run(arguments)
    assert result.returncode != 0
    assert option in result.stderr
    assert "Traceback" not in result.stderr


def test_a_terminal_gets_a_table_rounded_to_the_interval():
    message = {
        "stream": "rig",
        "time": 1.5,
        "status": "tracking",
        "changes": 2,
        "estimates": {
            "mass": {"value": 2.01234, "low": 1.98, "high": 2.04468, "unit": "kg"},
            "gain": {"value": None, "low": None, "high": None, "unit": None},
        },
    }
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, force_interactive=True, color_system=None)
    with view(console) as (show, _):
        show(list(rows_of(message, {"mass": 2.0})))
    assert re.search(r"mass +2\.012 +± 0\.032 +2\.000 +kg", screen.getvalue())
    assert re.search(r"change 2 +detected +at 1\.5 s", screen.getvalue())
    assert re.search(r"gain +\? +± \? +\?", screen.getvalue())
