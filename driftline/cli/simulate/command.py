"""`driftline simulate`: publish a plant, or write it to a file."""

import asyncio
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from driftline.cli.simulate.files import write_device, write_fleet
from driftline.cli.simulate.variations import (
    Noise,
    with_actuators,
    with_changes,
    with_inputs,
    with_offsets,
    with_physics,
    with_sensors,
)
from driftline.cli.support.common import run_until_stopped
from driftline.cli.support.playback import DEVICE, encode, in_real_time, topic_of
from driftline.errors import UserError, suggest
from driftline.simulators import SCENARIOS, Scenario, Simulation

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
DEFAULT_FILE_DURATION = 60.0
_CHANGE = "NAME=FACTOR@SECONDS"
_DEVICE_MARK = "{device}"


def simulate(
    plant: Annotated[str, typer.Argument(metavar="PLANT", help=f"One of {', '.join(SCENARIOS)}.")],
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Publish to this broker.", show_default=DEFAULT_BROKER),
    ] = None,
    topic: Annotated[
        str | None,
        typer.Option(
            metavar="TOPIC",
            help="Publish here; {device} is filled in.",
            show_default=topic_of("PLANT"),
        ),
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Samples in each message.", show_default="1"),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write a .csv or .jsonl file instead; - prints JSON Lines."
        ),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long to simulate, on the plant's clock.",
            show_default=f"until Ctrl-C; with --output {DEFAULT_FILE_DURATION:g}, or more if slow",
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Samples a second.", show_default="the plant's own"),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Decides the inputs and the noise.")
    ] = 0,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            "--input", metavar="NAME=SHAPE", help="Drive an input by step, sine, chirp or binary."
        ),
    ] = None,
    noise: Annotated[Noise, typer.Option(help="The sensors' noise.")] = Noise.GAUSSIAN,
    noise_scale: Annotated[
        float, typer.Option(metavar="FACTOR", help="Multiply every sensor's noise.")
    ] = 1.0,
    resolution: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=STEP", help="Round a field's readings.")
    ] = None,
    jitter: Annotated[
        float,
        typer.Option(
            metavar="FRACTION", help="Move each instant by up to this fraction of a period."
        ),
    ] = 0.0,
    loss: Annotated[
        float, typer.Option(metavar="FRACTION", help="The chance that a sample is lost.")
    ] = 0.0,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar=_CHANGE, help="Multiply a parameter suddenly, at that time."),
    ] = None,
    drift: Annotated[
        list[str] | None,
        typer.Option(metavar=_CHANGE, help="Multiply a parameter gradually, until that time."),
    ] = None,
    saturation: Annotated[
        float | None, typer.Option(metavar="AMPS", help="The current where a motor saturates.")
    ] = None,
    devices: Annotated[
        int | None,
        typer.Option(
            min=1, max=100_000, metavar="N", help="Simulate a fleet: sim1, sim2 and so on."
        ),
    ] = None,
    spread: Annotated[
        float,
        typer.Option(
            metavar="FRACTION", help="The relative standard deviation of a fleet's parameters."
        ),
    ] = 0.0,
    disturbance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SIZE@SECONDS", help="Add unmeasured noise with that correlation time."
        ),
    ] = None,
    delay: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=SECONDS", help="Make an input reach the plant late."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH", help="Saturate an input's actuator."),
    ] = None,
    sigma: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=SIZE", help="Set the noise of one field.")
    ] = None,
    sensor_drift: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=SLOPE", help="Move a sensor's offset by this each second."),
    ] = None,
    hum: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=SIZE@HZ", help="Add a sine to a field's readings."),
    ] = None,
    clip: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=LOW:HIGH", help="Keep a field's readings in a range."),
    ] = None,
    on_change: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Send only changed readings, and one this often."),
    ] = None,
    sheath: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A thermometer's second lag.")
    ] = None,
    voltage_drop: Annotated[
        float | None, typer.Option(metavar="VOLTS", help="What a motor's brushes or inverter take.")
    ] = None,
    dry_friction: Annotated[
        float | None, typer.Option(metavar="FORCE", help="The Coulomb friction of a spring.")
    ] = None,
    second_mode: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE@RATIO", help="A spring's second mode, at RATIO times the first."
        ),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="FACTOR",
            help="Publish this many times faster than real time.",
            show_default="1, or more for a slow plant",
        ),
    ] = None,
) -> None:
    """Publish a simulated plant, or write it to a file."""
    if plant not in SCENARIOS:
        raise UserError(f"unknown plant {plant!r}; {suggest(plant, SCENARIOS)}")
    positive = {
        "--duration": duration,
        "--rate": rate,
        "--speed": speed,
        "--saturation": saturation,
        "--on-change": on_change,
        "--sheath": sheath,
        "--voltage-drop": voltage_drop,
        "--dry-friction": dry_friction,
    }
    for option, value in positive.items():
        if value is not None and not 0 < value < math.inf:
            raise UserError(f"{option} must be a positive number, got {value:g}")
    if spread and devices is None:
        raise UserError("--spread needs --devices")
    if output is not None and (broker, batch, None if devices else topic) != (None, None, None):
        raise UserError("--output publishes nothing: leave out --broker, --topic and --batch")
    if output is not None and speed is not None:
        raise UserError("--output writes at full speed: leave out --speed, and set --duration")

    scenario = with_inputs(SCENARIOS[plant], inputs or ())
    scenario = with_sensors(scenario, noise, noise_scale, resolution or (), sigma or (), clip or ())
    scenario = with_offsets(scenario, sensor_drift or (), hum or ())
    scenario = with_actuators(scenario, limit or (), delay or (), disturbance or ())
    scenario = with_physics(
        scenario,
        saturation=saturation,
        voltage_drop=voltage_drop,
        dry_friction=dry_friction,
        sheath=sheath,
        second_mode=second_mode,
    )
    scenario = with_changes(scenario, fault or (), drift or ())
    _try_out(scenario)
    try:
        scenario = replace(
            scenario, rate=rate or scenario.rate, jitter=jitter, loss=loss, on_change=on_change
        )
        simulations = scenario.fleet(devices, spread, seed) if devices else [scenario.start(seed)]
    except ValueError as error:
        raise UserError(f"--{error}") from error  # These arguments are named like their options.
    fleet = dict(zip(_topics(plant, topic, devices), simulations, strict=True))

    if output is None:
        url = DEFAULT_BROKER if broker is None else broker
        pace = speed or scenario.speed
        run_until_stopped(partial(_publish, fleet, batch or 1, duration, pace, url))
        return
    duration = duration or DEFAULT_FILE_DURATION * scenario.speed
    if devices:
        write_fleet(fleet, duration, output)
    else:
        write_device(simulations[0], duration, output)


def _try_out(scenario: Scenario) -> None:
    """A plant refuses some inputs, such as a negative load, only when it is given them."""
    try:
        scenario.start().take(1)
    except ValueError as error:
        raise UserError(str(error)) from error


def _topics(plant: str, pattern: str | None, devices: int | None) -> list[str]:
    pattern = topic_of(plant, _DEVICE_MARK) if pattern is None else pattern
    if not pattern or "+" in pattern or "#" in pattern:
        raise UserError(f"--topic must be a topic name without + or #, got {pattern!r}")
    if devices and _DEVICE_MARK not in pattern:
        raise UserError(f"--topic must hold {_DEVICE_MARK} for a fleet, got {pattern!r}")
    names = [f"{DEVICE}{number + 1}" for number in range(devices)] if devices else [DEVICE]
    return [pattern.replace(_DEVICE_MARK, name) for name in names]


async def _publish(
    fleet: Mapping[str, Simulation],
    batch: int,
    duration: float | None,
    speed: float,
    url: str,
    stop: asyncio.Event,
) -> None:
    from driftline.service.mqtt.client import connect  # Late, so that other commands start quickly.

    count = 0
    first, *others = fleet
    where = f"{first} to {others[-1]}" if others else first
    if speed != 1:
        where += f", at {speed:g} times real time"
    chunks = {topic: simulation.chunks(batch, duration) for topic, simulation in fleet.items()}
    async with connect(url) as client:
        typer.echo(f"Publishing on {where}. Ctrl-C stops.", err=True)
        async for topic, samples in in_real_time(chunks, stop, speed):
            await client.publish(topic, encode(samples))
            count += len(samples)
    typer.echo(f"Published {count} samples.", err=True)
