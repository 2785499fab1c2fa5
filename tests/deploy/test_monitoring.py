"""The shipped Prometheus files and dashboards, against a real Prometheus that scrapes the demo."""

import json
import re
import runpy
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress
from urllib.parse import quote, urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

from driftline.cli.support.playback import DEVICE, topic_of
from tests.commands import COMMAND, ROOT
from tests.mosquitto import Peer, free_port
from tests.reference import missing

PROMETHEUS = ROOT / "deploy/prometheus"
GRAFANA = ROOT / "deploy/grafana"
BOARDS = {path.name: path.read_text() for path in (GRAFANA / "dashboards").iterdir()}
# Were they patterns or code, some of these would match the others.
NAMES = ['a"} or up{x="', ".*", "a|b", "a", "back\\slash\\", "it's `$stream` 100%", "ü <b> (1"]


def installed(program):
    return shutil.which(program) or missing(f"{program} is not installed")


def promtool(*arguments, text=None):
    command = [installed("promtool"), *arguments]
    result = subprocess.run(command, input=text, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stdout + result.stderr


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=10) as reply:
        return reply.read().decode()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with suppress(OSError):
            if condition():
                return
        time.sleep(0.2)
    pytest.fail("timed out")


@contextmanager
def started(*command):
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def local_config(directory, target):
    """The shipped file, with a loopback target, a token that exists and quicker scrapes."""
    (directory / "token").write_text("the-token\n")
    shutil.copy(PROMETHEUS / "alerts.yml", directory)
    text = (PROMETHEUS / "prometheus.yml").read_text()
    changes = {"driftline:9464": target, "/run/secrets/http_token": "token", "15s": "500ms"}
    for shipped, local in changes.items():
        assert shipped in text
        text = text.replace(shipped, local)
    (directory / "prometheus.yml").write_text(text)
    return directory / "prometheus.yml"


class Stack:
    def __init__(self):
        self.mqtt, self.demo, self.prometheus = (f"127.0.0.1:{free_port()}" for _ in range(3))

    def api(self, route, **parameters):
        url = f"http://{self.prometheus}/api/v1/{route}?{urlencode(parameters)}"
        return json.loads(fetch(url))["data"]

    def query(self, expression, instant=True):
        """The labels of each series that has a number."""
        now = time.time()
        if instant:
            found = self.api("query", query=expression)["result"]
        else:
            span = {"start": now - 60, "end": now, "step": 0.5}
            found = self.api("query_range", query=expression, **span)["result"]
        return [
            each["metric"]
            for each in found
            if any(value != "NaN" for _, value in each.get("values") or [each["value"]])
        ]

    def options(self, variable, chosen):
        query = interpolate(variable["query"], chosen)
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
        return self.api(f"label/{label}/values", **{"match[]": series})


def interpolate(expression, chosen):
    """Fill in the variables as Grafana's formats do."""
    values = chosen | {"__rate_interval": "5s", "__range": "60s"}
    formats = {None: str, "percentencode": lambda text: quote(text, safe=""), "regex": re.escape}
    return re.sub(
        r"\$(?:(\w+)|\{(\w+):(\w+)\})",
        lambda match: formats[match[3]](values[match[1] or match[2]]),
        expression,
    )


def queries(board):
    panels = [each for row in board["panels"] for each in (row, *row.get("panels", ()))]
    assert all(each["targets"] for each in panels if each["type"] != "row")
    targets = [target for each in panels for target in each.get("targets", ())]
    return targets + board["annotations"].get("list", [])


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    directory, stack = tmp_path_factory.mktemp("prometheus"), Stack()
    prometheus = started(
        installed("prometheus"),
        f"--config.file={local_config(directory, stack.demo)}",
        f"--storage.tsdb.path={directory / 'data'}",
        f"--web.listen-address={stack.prometheus}",
    )
    listen = ["--mqtt-listen", stack.mqtt, "--http-listen", stack.demo]
    with prometheus, started(*COMMAND, "demo", "--duration", "120", *listen):
        wait_for(lambda: fetch(f"http://{stack.demo}/readyz"))
        with Peer(f"mqtt://{stack.mqtt}") as peer:
            for name in NAMES:
                sample = json.dumps({"t": 0, "temperature": 20})
                peer.publish(topic_of("thermometer", device=name), sample).wait_for_publish(10)
        # The demo's spring cracks, and that sets off the shipped alert.
        alert = 'ALERTS{alertname="DriftlineParameterChanged", stream="spring_mass_damper"}'
        wait_for(lambda: stack.query(alert))
        yield stack


def test_promtool_passes_the_config_and_the_alert_tests(tmp_path):
    promtool("check", "config", local_config(tmp_path, "driftline:9464"))
    promtool("test", "rules", PROMETHEUS / "alerts_test.yml")


def test_the_committed_dashboards_are_what_the_script_builds():
    assert runpy.run_path(GRAFANA / "build_dashboards.py")["files"]() == BOARDS
    provisioned = (GRAFANA / "provisioning/datasources/prometheus.yml").read_text()
    for text in BOARDS.values():
        for target in queries(json.loads(text)):
            assert f"uid: {target['datasource']['uid']}\n" in provisioned


def test_promtool_passes_the_metrics_and_all_are_documented(stack):
    text = fetch(f"http://{stack.demo}/metrics")
    promtool("check", "metrics", text=text)
    served = set(re.findall(r"^# TYPE (driftline_\w+)", text, re.M))
    assert served == set(re.findall(r"`(driftline_\w+)`", (ROOT / "docs/metrics.md").read_text()))
    assert set(re.findall(r"driftline_\w+", (PROMETHEUS / "alerts.yml").read_text())) <= served


@pytest.mark.parametrize("name", ["fleet.json", "device.json"])
def test_every_query_returns_data(stack, name):
    board = json.loads(BOARDS[name])
    chosen = {"stream": "spring_mass_damper", "device": DEVICE, "parameter": "stiffness"}
    for variable in board["templating"].get("list", []):
        assert chosen[variable["name"]] in stack.options(variable, chosen)
    assert len(queries(board)) > 10
    for target in queries(board):
        expression = interpolate(target["expr"], chosen)
        assert stack.query(expression, target.get("instant", False)), expression


@pytest.mark.parametrize("name", NAMES)
def test_a_device_name_stays_text(stack, name):
    board = json.loads(BOARDS["device.json"])
    chosen = {"stream": "thermometer", "device": name, "parameter": "time_constant"}
    assert name in stack.options(board["templating"]["list"][1], chosen)
    found = [stack.query(interpolate(target["expr"], chosen)) for target in queries(board)]
    assert {labels["device"] for each in found for labels in each} == {name}
