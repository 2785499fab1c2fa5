"""The loop of self_tuning.py with its estimator in the service: samples go out, estimates return.

python examples/self_tuning_mqtt.py

It starts its own service and broker, on free ports of this machine.
"""

import asyncio
import json
import socket
from urllib.parse import urlsplit

import aiomqtt
from self_tuning import MODEL, RETUNE, SAMPLES, Loop, compare, run_fixed

from driftline.client import Subscription
from driftline.service import Config, Service

CONFIG = {
    "broker": {"listen": "127.0.0.1:0"},
    "http": {"listen": "127.0.0.1:0"},
    "streams": {
        "spring": {"topic": "plant/+/spring", "time": "t", "publish_interval": 0, "model": MODEL}
    },
}
NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]


async def control(url: str) -> Loop:
    loop, broker = Loop(), urlsplit(url)
    async with (
        Subscription(url, stream="spring", device="rig", newest=True) as updates,
        aiomqtt.Client(broker.hostname, broker.port, socket_options=NO_DELAY) as sensor,
    ):
        for _ in range(SAMPLES // RETUNE):
            samples = [loop.step() for _ in range(RETUNE)]
            rows = [{"t": t, "force": force, "position": x} for t, force, x in samples]
            await sensor.publish("plant/rig/spring", json.dumps(rows))
            # A simulated plant can wait for the answer. With a real one, retune in a task of its
            # own, so that the controller goes on with its last gains while the network is away.
            update = await asyncio.wait_for(anext(updates), timeout=10)
            loop.controller.retune(update.status, update.estimates)
    return loop


async def main() -> None:
    async with Service(Config.model_validate(CONFIG)) as service:
        await service.ready()
        compare(await control(service.mqtt_url), run_fixed())


if __name__ == "__main__":
    asyncio.run(main())
