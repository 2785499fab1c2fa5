"""The units and device classes that Home Assistant is told."""

import json

import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment

from driftline.service.mqtt import device_classes
from driftline.service.mqtt.home_assistant import discovery_messages


def shown(kind, name, unit, value=0.5, high=None):
    """The sensor's class, unit, state and attributes."""
    estimate = {"value": value, "stderr": value, "low": value, "high": high, "unit": unit}
    message = {"stream": "s", "device": "d", "estimates": {name: estimate}}
    sensor = json.loads(next(discovery_messages("homeassistant", "topic", kind, message))[1])
    state, attributes = (
        ImmutableSandboxedEnvironment().from_string(sensor[key]).render(value_json=message)
        for key in ("value_template", "json_attributes_template")
    )
    unit = sensor.get("unit_of_measurement")
    return sensor.get("device_class"), unit, state, json.loads(attributes)


@pytest.mark.parametrize(
    ("kind", "name", "unit", "device_class"),
    [
        ("room", "time_constant", "s", "duration"),
        ("room", "temperature", "°C", "temperature"),
        ("room", "free_heat", "W", "power"),
        ("room", "free_heat", "%", None),
        ("room", "heat_loss", "W/K", None),
        ("battery", "current_offset", "A", "current"),
        ("level", "level", "L", "volume_storage"),
        ("time_series", "season", "°C", None),
        ("equations", "state_of_charge", None, None),
        ("equations", "rate", "L/s", None),
    ],
)
def test_the_class_follows_the_unit_which_stays_as_it_is(kind, name, unit, device_class):
    assert shown(kind, name, unit)[:3] == (device_class, unit, "0.5")


def test_a_state_of_charge_is_a_battery_in_percent_with_its_interval():
    attributes = {"value": 57, "stderr": 57, "low": 57, "high": 60}
    found = shown("battery", "state_of_charge", None, 0.57, 0.6)
    assert found == ("battery", "%", "57.0", attributes)
    assert shown("battery", "state_of_charge", None, None)[2:] == (
        "None",
        dict.fromkeys(attributes),
    )


@pytest.mark.parametrize(("unit", "daily"), [("L/s", "L/d"), ("m/s", "m/d"), (None, "/d")])
def test_the_rate_of_a_level_is_by_the_day(unit, daily):
    assert shown("level", "rate", unit, -0.001)[:3] == (None, daily, "-86.4")


def test_a_plugin_that_has_the_name_of_a_kind_keeps_its_units(monkeypatch):
    monkeypatch.setattr(device_classes, "is_built_in", lambda kind: False)
    assert shown("level", "rate", "L/s")[:3] == (None, "L/s", "0.5")
