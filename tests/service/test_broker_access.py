"""TLS and passwords against Mosquitto."""

import asyncio
import json
import logging
import time

import pytest
from cryptography.hazmat.primitives import serialization

from driftline.config.access import MqttConfig
from driftline.errors import UserError
from driftline.service import Service
from driftline.service.mqtt.client import BrokerError, connect
from driftline.service.mqtt.credentials import client_arguments
from tests.engine.lines import line_config, points
from tests.secure_mosquitto import PASSWORD, USER, secure_mosquitto, write_certificates

IDENTITY = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
LOGIN = {"username": USER, "password_env": "TEST_PASSWORD"}


@pytest.fixture(autouse=True)
def passwords(monkeypatch):
    monkeypatch.setenv("TEST_PASSWORD", PASSWORD)
    monkeypatch.setenv("WRONG_PASSWORD", PASSWORD + "x")


def access(directory, url, **keys):
    return MqttConfig.model_validate({"url": url, **keys}, context={"directory": directory})


@pytest.mark.parametrize(
    ("scheme", "demands", "keys"),
    [
        ("mqtts", {}, {"ca_file": "ca.pem"}),
        ("mqtts", {"certificate": True}, IDENTITY),
        ("mqtt", {"password": True}, LOGIN),
        ("ws", {"password": True}, LOGIN),
        ("wss", {"password": True}, LOGIN | {"ca_file": "ca.pem"}),
    ],
)
async def test_samples_arrive(tmp_path, caplog, scheme, demands, keys):
    caplog.set_level(logging.DEBUG)
    with secure_mosquitto(tmp_path, scheme, **demands) as url:
        config = line_config().model_copy(update={"mqtt": access(tmp_path, url, **keys)})
        async with asyncio.timeout(30), Service(config) as service:
            await service.ready()
            async with connect(config.mqtt) as client:
                for row in points(range(20)):
                    await client.publish("lab/a/line", json.dumps(row), qos=1)
            while [each["samples"] for each in service.estimates()] != [20]:
                await asyncio.sleep(0.01)
    assert PASSWORD not in caplog.text + repr(config) + config.mqtt.model_dump_json()


@pytest.mark.parametrize(
    ("scheme", "demands", "keys", "words"),
    [
        ("mqtts", {}, {}, "not trusted.*mqtt.ca_file"),
        ("mqtts", {}, {"ca_file": "other-ca.pem"}, "not trusted.*mqtt.ca_file"),
        ("wss", {}, {"ca_file": "other-ca.pem"}, "not trusted.*mqtt.ca_file"),
        ("mqtts", {"name": "broker.test"}, {"ca_file": "ca.pem"}, "for another host"),
        ("mqtts", {"certificate": True}, {"ca_file": "ca.pem"}, "client certificate.*cert_file"),
        (
            "mqtts",
            {"certificate": True},
            IDENTITY | {"cert_file": "stranger.pem", "key_file": "stranger.key"},
            "client certificate.*cert_file",
        ),
        ("mqtt", {"password": True}, {}, "wants a user name and password"),
        (
            "mqtt",
            {"password": True},
            LOGIN | {"password_env": "WRONG_PASSWORD"},
            "refused the user",
        ),
        ("ws", {"password": True}, LOGIN | {"password_env": "WRONG_PASSWORD"}, "refused the user"),
    ],
)
async def test_a_refusal_is_quick_and_names_its_cause(tmp_path, scheme, demands, keys, words):
    with secure_mosquitto(tmp_path, scheme, **demands) as url:
        started = time.monotonic()
        with pytest.raises(BrokerError, match=words) as refusal:
            async with connect(access(tmp_path, url, **keys)):
                pass
        assert time.monotonic() - started < 5
    assert PASSWORD not in str(refusal.value)


@pytest.mark.parametrize(("served", "used"), [("mqtts", "mqtt"), ("mqtt", "mqtts")])
async def test_the_wrong_scheme_is_pointed_out(tmp_path, served, used):
    with secure_mosquitto(tmp_path, served) as url, pytest.raises(BrokerError, match="TLS"):
        async with connect(url.replace(served, used)):
            pass


async def test_a_mended_password_file_is_used_without_a_restart(tmp_path, caplog):
    file = tmp_path / "password"
    file.write_text("outdated\n")
    with secure_mosquitto(tmp_path, "mqtt", password=True) as url:
        keys = access(tmp_path, url, username=USER, password_file="password")
        config = line_config().model_copy(update={"mqtt": keys})
        async with asyncio.timeout(30), Service(config) as service:
            while "refused the user" not in caplog.text:
                await asyncio.sleep(0.01)
            file.unlink()
            while "mqtt.password_file" not in caplog.text:
                await asyncio.sleep(0.01)
            file.write_text(PASSWORD + "\n", encoding="utf-8")
            await service.ready()
    assert "outdated" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ca_file": "absent.pem"}, "mqtt.ca_file: .*absent.pem: No such file"),
        ({"ca_file": "client.key"}, "holds no PEM certificate"),
        ({"cert_file": "client.pem"}, "and its private key"),
        ({"cert_file": "client.pem", "key_file": "stranger.key"}, "is not the key of"),
        ({"cert_file": "client.pem", "key_file": "locked.key"}, "is encrypted"),
    ],
)
def test_a_bad_certificate_file_is_named(tmp_path, keys, words):
    write_certificates(tmp_path)
    key = serialization.load_pem_private_key((tmp_path / "client.key").read_bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    locked = key.private_bytes(*form, serialization.BestAvailableEncryption(b"phrase"))
    (tmp_path / "locked.key").write_bytes(locked)
    with pytest.raises(UserError, match=words):
        client_arguments(access(tmp_path, "mqtts://127.0.0.1", **keys))
