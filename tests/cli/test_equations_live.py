"""Plants written as equations, in the running service."""

import json

import numpy as np
import pytest
import tomli_w
from jinja2 import Template
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.processes import ServiceProcess
from driftline.config.topics import VALUES_TOPIC
from tests.browser import chromium
from tests.commands import driftline
from tests.models.equations.plants import HOUSE_CONFIG, plant, simulate
from tests.mosquitto import Peer
from tests.reference import data_path, load

ODD = "<i>a/b</i> #+\"'\\{{7*7}}é"


def send(peer, topic, samples):
    for sample in samples:
        peer.publish(topic, json.dumps(sample)).wait_for_publish(10)


def has_counted(service, samples):
    return sum(each["samples"] for each in service.estimates() if each["device"]) >= samples


def test_the_house_equals_replay_though_it_is_killed_while_it_searches(mosquitto, tmp_path):
    log = load("rigs/test_house")
    samples = [dict(zip(log.dtype.names, row, strict=True)) for row in log.tolist()]
    with ServiceProcess(tmp_path, mosquitto.url, HOUSE_CONFIG.read_text()) as service:
        service.wait_until_ready()
        with Peer(mosquitto.url, "unused") as peer:
            send(peer, "house/a", samples[:90])
            service.wait_until(lambda: has_counted(service, 30))
            service.kill()
            send(peer, "house/a", samples[90:130])
            service.start()
            service.wait_until(lambda: has_counted(service, 130))
            send(peer, "house/a", samples[130:190])
            service.kill()
            service.start()
            send(peer, "house/a", samples[190:])
        service.wait_until(lambda: has_counted(service, len(samples)))
        (live,) = service.estimates()
    replayed = driftline("replay", HOUSE_CONFIG, data_path("rigs/test_house.csv"), "--json")
    assert live | {"device": None} == json.loads(replayed.stdout) | {"device": None}
    assert live["estimates"]["wall"]["value"] is not None


def test_odd_names_stay_text_wherever_they_go(mosquitto, tmp_path):
    model = {
        "kind": "equations",
        "equations": [f"d2(x) = `the push` - `{ODD}` * x - d(x)"],
        "measured": {"x": "the place"},
        "parameters": {ODD: 4},
        "units": {ODD: ODD},
    }
    stream = {"topic": "rig/+", "time": "t", "model": model}
    stream |= dict.fromkeys(["value_topics", "home_assistant", "fuse"], True)
    chance, times = np.random.default_rng(0), np.arange(150) / 10
    pushes = chance.normal(size=15).repeat(10)
    places = simulate(plant("d2(x) = u - 9 * x - d(x)"), times, u=pushes)["x"]
    rows = np.transpose([times, pushes, places + chance.normal(0, 1e-3, 150)]).tolist()
    samples = [dict(zip(["t", "the push", "the place"], row, strict=True)) for row in rows]
    config = tomli_w.dumps({"streams": {"rig": stream}})
    with (
        ServiceProcess(tmp_path, mosquitto.url, config) as service,
        Peer(mosquitto.url, "#") as peer,
    ):
        service.wait_until_ready()
        send(peer, "rig/a", samples)
        own, fused = (
            json.loads(peer.wait_for(topic, lambda text: json.loads(text)["samples"] == 150))
            for topic in ("driftline/rig/a", "driftline/rig")
        )
        values = {name: each["value"] for name, each in own["estimates"].items()}
        assert list(values) == [ODD, "x", "d(x)"]
        assert values[ODD] == pytest.approx(9, rel=0.02)
        assert fused["estimates"][ODD]["value"] == pytest.approx(values[ODD])
        assert fused["estimates"]["d(x)"]["value"] is None

        for name, level in [(ODD, "<i>a%2Fb<%2Fi> %23%2B\"'\\{{7*7}}é"), ("d(x)", "d(x)")]:
            topic, near = f"{VALUES_TOPIC}/rig/a/{level}", pytest.approx(values[name])
            peer.wait_for(topic, lambda text, near=near: text and float(text) == near, 20)

        sensors = [
            json.loads(m.payload) for m in list(peer.messages) if m.topic.endswith("/config")
        ]
        shown = {
            sensor["name"]: Template(sensor["value_template"]).render(value_json=own)
            for sensor in sensors
            if sensor["state_topic"] == "driftline/rig/a"
        }
        assert shown.pop("fit") == own["fit"]
        assert {name: float(text) for name, text in shown.items()} == values

        families = text_string_to_metric_families(service.get("/metrics"))
        series = [each for family in families for each in family.samples]
        for name, value in values.items():
            assert value in [each.value for each in series if name in each.labels.values()]

        with chromium() as browser:
            page = browser.new_page()
            page.goto(service.address)
            page.locator("#devices a", has_text="rig").last.click()
            for name in (ODD, "d(x)"):
                expect(page.locator("figure", has_text=name).first).to_be_visible(timeout=20_000)
            expect(page.locator("figure i", has_text="a/b")).to_have_count(0)
