"""Runs the demo's service and plants together."""

import asyncio
from collections.abc import Mapping, Sequence
from functools import partial

from rich.console import Console

from driftline.cli.demo.plants import DemoPlant
from driftline.cli.demo.view import Row, rows_of, view
from driftline.cli.support.playback import DEVICE, stopped_within
from driftline.config.root import Config
from driftline.engine.devices.device import Device
from driftline.engine.messages import EstimateMessage
from driftline.service.runtime import Service


async def run_demo(
    config: Config, plants: Sequence[DemoPlant], duration: float | None, stop: asyncio.Event
) -> None:
    console = Console()
    service = Service(config)
    service.page.history.truth = partial(_truth, {plant.name: plant for plant in plants})
    async with service:
        await service.ready()
        console.out(f"MQTT  {service.mqtt_url}  (samples on plant/#, estimates on driftline/#)")
        console.out(f"Page  {service.http_url}/  (also /api/estimates and /metrics)")
        console.out("Ctrl-C stops.\n")
        if duration is not None:
            asyncio.get_running_loop().call_later(duration, stop.set)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(service.run_until(stop))  # Raises if the service fails.
            for plant in plants:
                tasks.create_task(plant.publish(service.mqtt_url, stop))
            with view(console) as (show, interval):
                while not stop.is_set():
                    await stopped_within(stop, interval)
                    show(_rows(service.estimates(), plants))


def _truth(plants: Mapping[str, DemoPlant], device: Device) -> dict[str, float]:
    return plants[device.stream.name].truth_at(device.time) if device.name == DEVICE else {}


def _rows(estimates: Sequence[EstimateMessage], plants: Sequence[DemoPlant]) -> list[Row]:
    # Anyone may publish to the demo's broker, but only its own devices have a known truth.
    messages = {message["stream"]: message for message in estimates if message["device"] == DEVICE}
    return [
        row
        for plant in plants
        if (message := messages.get(plant.name))
        for row in rows_of(message, plant.truth_at(message["time"]), plant.scenario.speed > 1)
    ]
