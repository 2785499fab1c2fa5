import asyncio
import json
import socket

import pytest

from driftline.config.root import BrokerConfig, HttpConfig
from driftline.errors import UserError
from driftline.service import Service
from tests.engine.lines import line_config, points
from tests.mosquitto import Peer
from tests.service.calls import get, send

ESTIMATE = "driftline/line/a"


async def estimate_with(peer, **wanted):
    def accept(payload):
        return wanted.items() <= json.loads(payload).items()

    return json.loads(await asyncio.to_thread(peer.wait_for, ESTIMATE, accept))


async def test_the_embedded_broker_carries_samples_in_and_estimates_out(caplog):
    async with Service(line_config(publish_interval=0.02)) as service:
        await service.ready()
        with await asyncio.to_thread(Peer, service.mqtt_url) as peer:
            await send(service.mqtt_url, ["junk", "junk", *points(range(40))])
            estimate = await estimate_with(peer, samples=40)
        assert estimate["estimates"]["slope"]["value"] == pytest.approx(2, abs=1e-3)
        assert json.loads((await get(service, "/api/estimates"))[1]) == [estimate]
        _, metrics, _ = await get(service, "/metrics")
    assert 'driftline_samples_total{stream="line"} 40.0' in metrics
    assert 'driftline_rejected_total{reason="bad_shape",stream="line"} 2.0' in metrics
    assert caplog.text.count("bad_shape") == 1


async def test_an_interval_of_zero_publishes_after_every_message(mosquitto):
    async with Service(line_config(mosquitto.url, publish_interval=0)) as service:
        await service.ready()
        with Peer(mosquitto.url) as peer:
            await send(service.mqtt_url, points(range(20)))
            await estimate_with(peer, samples=20)
    assert [json.loads(p)["samples"] for p in peer.payloads(ESTIMATE)] == list(range(1, 21))


async def test_stopping_publishes_the_estimate_that_the_interval_held_back(mosquitto):
    with Peer(mosquitto.url) as peer:
        async with Service(line_config(mosquitto.url, publish_interval=3600)) as service:
            await service.ready()
            await send(service.mqtt_url, points(range(20)))
            async with asyncio.timeout(30):
                while [e["samples"] for e in service.estimates()] != [20]:
                    await asyncio.sleep(0.01)
        await estimate_with(peer, samples=20)
    assert [json.loads(p)["samples"] for p in peer.payloads(ESTIMATE)] == [1, 20]
    with Peer(mosquitto.url) as latecomer:
        await estimate_with(latecomer, samples=20)
        assert latecomer.wait_for("driftline/status") == b"offline"


async def test_a_silent_device_turns_stale_and_recovers(mosquitto):
    async with Service(line_config(mosquitto.url, publish_interval=0, stale_after=0.3)) as service:
        await service.ready()
        with Peer(mosquitto.url) as peer:
            for count in (1, 2):
                await send(service.mqtt_url, points([count]))
                await estimate_with(peer, samples=count, status="stale")
    statuses = [json.loads(payload)["status"] for payload in peer.payloads(ESTIMATE)]
    assert statuses == ["warming_up", "stale"] * 2


async def test_it_waits_for_the_broker_and_resubscribes_after_a_restart(mosquitto):
    rows = points(range(20))
    mosquitto.stop()
    async with Service(line_config(mosquitto.url, publish_interval=0)) as service:
        for count in (10, 20):
            async with asyncio.timeout(30):
                while (await get(service, "/readyz"))[0] != 503:
                    await asyncio.sleep(0.01)
            assert (await get(service, "/healthz"))[0] == 200
            mosquitto.start()
            await service.ready()
            assert (await get(service, "/readyz"))[0] == 200
            with Peer(mosquitto.url) as peer:
                if count == 20:
                    await estimate_with(peer, samples=10)
                await send(service.mqtt_url, rows[count - 10 : count])
                await estimate_with(peer, samples=count)
            mosquitto.stop()


@pytest.mark.parametrize(("key", "table"), [("http", HttpConfig), ("broker", BrokerConfig)])
async def test_a_port_in_use_names_the_key_to_change(key, table):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        config = line_config().model_copy(update={key: table(listen=listen)})
        with pytest.raises(UserError, match=f"{key}.listen"):
            async with Service(config):
                pass
