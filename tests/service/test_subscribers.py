"""Home Assistant discovery, one-number topics and the JSON Schemas."""

import asyncio
import json
import re
import tomllib
from pathlib import Path

import aiomqtt
import jsonschema
import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment

from driftline.engine.messages import to_json
from driftline.engine.routing import Engine
from driftline.service import Service
from driftline.service.mqtt.home_assistant import discovery_messages
from driftline.service.schemas import config_schema, estimate_schema
from tests.engine.lines import MODEL, OVERSURE, feed, line_config, points, steady_points

ROOT = Path(__file__).parents[2]
CONFIGS = sorted(p for p in ROOT.glob("examples/**/*.toml") if p.name != "pyproject.toml")
HOSTILE = "a/+#'] }}{{ 7*7 }}\\µ😀"
TERMS = {"terms": {HOSTILE: "x", "offset": "1", "unseen": "0 * x"}, "units": {"offset": "°C"}}


async def retained_after_samples(mosquitto, count, **stream):
    """Everything retained while the service runs, and the service's counts."""
    config = line_config(
        mosquitto.url, topic="#", publish_interval=0, model=MODEL | TERMS, **stream
    )
    async with Service(config) as service, aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        await service.ready()
        await client.publish("lab/a b", json.dumps(points(range(20))), qos=1)
        await client.subscribe("#")
        found = {}
        async with asyncio.timeout(10):
            async for message in client.messages:
                found[message.topic.value] = message.payload.decode()
                if len(found.keys() - {"lab/a b"}) == count:
                    break
        await asyncio.sleep(0.2)
        assert service._engine.streams["line"].messages == 1  # "#" caught none of our own
    return found


async def test_each_estimate_becomes_a_home_assistant_sensor(mosquitto):
    found = await retained_after_samples(mosquitto, 7, home_assistant=True)
    topics = [topic for topic in found if topic.startswith("homeassistant/")]
    assert all(re.fullmatch(r"homeassistant/sensor/[A-Za-z0-9_-]+/config", t) for t in topics)
    sensors = {(sensor := json.loads(found[topic]))["name"]: sensor for topic in topics}

    def render(template, **changes):
        message = json.loads(found["driftline/line/lab/a b"]) | changes
        return ImmutableSandboxedEnvironment().from_string(template).render(value_json=message)

    assert {sensor["state_topic"] for sensor in sensors.values()} == {"driftline/line/lab/a b"}
    assert float(render(sensors[HOSTILE]["value_template"])) == pytest.approx(2, abs=1e-3)
    assert render(sensors["unseen"]["value_template"]) == "None"
    offset = sensors["offset"]
    assert offset["unit_of_measurement"] == "°C"
    assert json.loads(render(offset["json_attributes_template"]))["stderr"] > 0
    service, own = offset["availability"]
    assert found[service["topic"]] == render(own["value_template"]) == "online"
    assert render(own["value_template"], status="stale") == "offline"


@pytest.mark.parametrize(
    ("samples", "fit", "codes"), [(5, "None", []), (99, "poor", ["large_errors"])]
)
def test_the_fit_is_a_sensor_with_the_notes_even_beside_an_estimate_named_fit(samples, fit, codes):
    stream = feed([steady_points(samples, noise=1)], model=OVERSURE | {"states": ["fit"]})
    message = json.loads(to_json(stream.devices["a"].message()))
    configs = dict(discovery_messages("homeassistant", "topic", "state_space", message))
    estimate, verdict = map(json.loads, configs.values())
    assert estimate["unique_id"] != verdict["unique_id"]

    def render(key):
        return ImmutableSandboxedEnvironment().from_string(verdict[key]).render(value_json=message)

    assert render("value_template") == fit
    assert fit in [*verdict["options"], "None"]
    assert "state_class" not in verdict  # Home Assistant refuses one on an enumeration.
    notes = json.loads(render("json_attributes_template"))["notes"]
    assert [note["code"] for note in notes] == codes


def test_a_poor_fit_is_in_the_message_of_the_device_and_of_the_fleet():
    engine, schema = Engine(line_config(fuse=True, model=OVERSURE).streams), estimate_schema()
    engine.handle("lab/a/line", json.dumps(steady_points(99, noise=1)).encode(), 0.0)
    messages = [json.loads(to_json(message)) for message in engine.estimates()]
    assert {message["device"] for message in messages} == {"a", None}
    for message in messages:
        jsonschema.validate(message, schema | {"additionalProperties": False})
        assert (message["fit"], message["notes"][0]["code"]) == ("poor", "large_errors")
    (stale,) = (message for message in engine.estimates(now=1e6) if message["device"] is None)
    assert (stale["fit"], stale["notes"]) == (None, [])


async def test_each_value_has_a_topic_of_its_own(mosquitto):
    found = await retained_after_samples(mosquitto, 4, value_topics=True)
    prefix = "driftline/values/line/lab/a b/"
    values = {
        t.removeprefix(prefix): float(v) for t, v in found.items() if t.startswith(prefix) and v
    }
    escaped = HOSTILE.replace("/+#", "%2F%2B%23")
    assert values == pytest.approx({escaped: 2, "offset": 1}, abs=1e-3)


def test_every_kind_of_estimate_message_fits_its_schema():
    engine, schema = Engine(line_config(fuse=True, model=MODEL | TERMS).streams), estimate_schema()
    engine.handle("lab/a/line", json.dumps(points(range(20))).encode(), 0.0)
    messages = [*engine.estimates(), *engine.estimates(now=1e6)]
    for message in messages:
        jsonschema.validate(message, schema | {"additionalProperties": False})
    assert {message["status"] for message in messages} >= {"stale", "warming_up"}
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(messages[0] | {"status": "fine"}, schema)


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_the_config_schema_takes_the_examples_and_finds_a_wrong_key(path):
    config, schema = tomllib.loads(path.read_text(encoding="utf-8")), config_schema()
    jsonschema.validate(config, schema)
    (stream,) = config["streams"].values()
    (stream if path.parent.name == "custom_kind" else stream["model"])["forgeting"] = 1
    with pytest.raises(jsonschema.ValidationError, match="forgeting"):
        jsonschema.validate(config, schema)


def test_the_config_schema_takes_numbers_as_expressions():
    model = MODEL | {"terms": {"a": 1, "b": [2, "x"]}, "noise_covariance": [[1, 0], [0, "v"]]}
    jsonschema.validate({"streams": {"s": {"topic": "a", "model": model}}}, config_schema())
