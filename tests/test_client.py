"""The subscriber's helper, against Mosquitto."""

import asyncio
import json
import pickle
from dataclasses import replace

import pytest

from driftline import client
from driftline.client import Subscription
from driftline.config.access import MqttConfig
from driftline.models import Estimate, Note
from driftline.service.mqtt.client import connect
from tests.secure_mosquitto import PASSWORD, USER, secure_mosquitto
from tests.waiting import until

MASS = {"value": 2.0, "stderr": 0.1, "low": 1.8, "high": 2.2, "unit": "kg"}


def message(stream="s", device="a", samples=1, **fields):
    body = {"stream": stream, "device": device, "time": 1, "samples": samples, "changes": 0}
    body |= {"frozen": False, "status": "tracking", "estimates": {"mass": MASS}} | fields
    return "/".join(filter(None, ["driftline", stream, device])), json.dumps(body)


async def send(access, *messages, retain=False):
    async with connect(access) as connection:
        for topic, payload in messages:
            await connection.publish(topic, payload, qos=1, retain=retain)


async def take(updates, count):
    async with asyncio.timeout(20):
        return [await anext(updates) for _ in range(count)]


async def test_only_estimates_come_through_and_added_fields_do_no_harm(mosquitto):
    junk = [b"", b"\xff", b"[]", b"1", b"{}", b"[" * 5000, message(estimates={"mass": 1})[1]]
    async with Subscription(mosquitto.url) as updates:
        await send(
            mosquitto.url,
            ("driftline/status", "online"),
            ("driftline/values/s/a/mass", "2"),
            message("events"),
            ("driftline/s/b", message()[1]),
            *(("driftline/s/a", each) for each in junk),
            message(samples=7, extra=1, status="new", estimates={"mass": MASS | {"extra": 1}}),
            message(device=None, devices=3),
        )
        one, fused = await take(updates, 2)
    assert (one.samples, one.status, one.retained) == (7, "new", False)
    assert one.estimates == {"mass": Estimate(**MASS)}
    assert (fused.device, fused.devices) == (None, 3)
    assert [each async for each in updates] == []


async def test_the_fit_and_notes_come_through_and_an_older_service_need_not_send_them(mosquitto):
    note = {"code": "new", "text": "Look.", "extra": 1}
    async with Subscription(mosquitto.url) as updates:
        await send(mosquitto.url, message(fit="poor", notes=[note]), message(), message(fit="new"))
        poor, older, newer = await take(updates, 3)
    assert (poor.fit, poor.notes) == ("poor", (Note("new", "Look."),))
    assert (older.fit, older.notes, newer.fit) == (None, (), "new")
    assert pickle.loads(pickle.dumps(poor)) == poor
    unpickled = client.Update.__new__(client.Update)
    unpickled.__setstate__(poor.__getstate__()[:-2])
    assert unpickled == replace(poor, fit=None, notes=())


@pytest.mark.parametrize("stream", ["s", None])
@pytest.mark.parametrize("device", ["a", "a/b", ""])
async def test_filters_are_exact(mosquitto, stream, device):
    others = [message(device=each) for each in ("a", "a/b", "", None, "ab") if each != device]
    if stream:
        others.append(message("t", device))
    async with Subscription(mosquitto.url, stream=stream, device=device) as updates:
        await send(mosquitto.url, *others, message(device=device, samples=9))
        assert (await take(updates, 1))[0].samples == 9


@pytest.mark.parametrize("device", ["+", "#"])
async def test_a_wildcard_in_a_name_is_text(mosquitto, device):
    async with Subscription(mosquitto.url, stream="s", device=device) as updates:
        await send(mosquitto.url, message(), ("driftline/s/a", message(device=device)[1]))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(updates), 0.2)
    with pytest.raises(ValueError, match="stream"):
        Subscription(mosquitto.url, stream=device)


@pytest.mark.parametrize(("newest", "kept"), [(True, [0, 9]), (False, [7, 8, 9])])
async def test_a_slow_reader_loses_the_oldest(mosquitto, monkeypatch, newest, kept):
    monkeypatch.setattr(client, "_MOST_WAITING", 3)
    async with Subscription(mosquitto.url, newest=newest) as updates:
        await send(
            mosquitto.url, *(message(device="a" if k else "b", samples=k) for k in range(10))
        )
        await until(lambda: updates.dropped == 10 - len(kept))
        assert [each.samples for each in await take(updates, len(kept))] == kept


async def test_it_outlives_the_broker(mosquitto):
    before = asyncio.all_tasks()
    async with Subscription(mosquitto.url) as updates:
        mosquitto.stop()
        await until(lambda: not updates.connected)
        mosquitto.start()
        await send(mosquitto.url, message(samples=5), retain=True)
        assert (await take(updates, 1))[0].samples == 5
    await until(lambda: asyncio.all_tasks() <= before)


async def test_tls_and_a_password(tmp_path, monkeypatch):
    monkeypatch.setenv("TEST_PASSWORD", PASSWORD)
    keys = {"ca_file": tmp_path / "ca.pem", "username": USER, "password_env": "TEST_PASSWORD"}
    with secure_mosquitto(tmp_path, "mqtts", password=True) as url:
        await send(MqttConfig(url=url, **keys), message(), retain=True)
        async with Subscription(url, **keys) as updates:
            assert (await take(updates, 1))[0].retained
        monkeypatch.setenv("TEST_PASSWORD", "wrong")
        with pytest.raises(ConnectionError, match="refused the user name or the password"):
            async with Subscription(url, **keys):
                pass


async def test_a_service_under_another_prefix(mosquitto):
    topic, payload = message(samples=9)
    async with Subscription(mosquitto.url, stream="s", prefix="site/one") as updates:
        await send(mosquitto.url, message(), (topic.replace("driftline", "site/one"), payload))
        assert (await take(updates, 1))[0].samples == 9
