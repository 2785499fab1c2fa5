"""How the new stream reads what `init` saw, for the user to check before trusting it."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice, pairwise
from statistics import median

import typer
from rich.console import Console

from driftline.cli.init.clock import is_epoch
from driftline.cli.init.survey import Survey
from driftline.cli.init.trial import Trial
from driftline.cli.init.units import unit_of
from driftline.cli.replay.view import show_estimate
from driftline.cli.support.advice import advice
from driftline.cli.support.toml_text import toml_pair
from driftline.config.conversion import same_unit
from driftline.config.signal_units import conversions
from driftline.config.stream import StreamConfig
from driftline.engine.payloads.dates import TWO_PARTS, is_clock
from driftline.errors import Reason, printable

_SHOWN_DEVICES = 3
_HAS_OFFSET = re.compile(r"\d(?:Z| ?UTC| ?GMT)|:\d\d(?:[.,]\d+)? ?[-+]\d\d", re.IGNORECASE)


def show_reading(survey: Survey, trial: Trial) -> None:
    config = trial.stream.config
    lines = [
        ("interval", _interval(survey, trial)),
        ("time", _time(survey, config)),
        ("time zone", _zone(survey, trial)),
        *(("unit", _unit(survey, config, name)) for name in config.model.signals),
        ("pairing", _pairing(survey, trial)),
        *(("note", remark) for remark in survey.remarks),
        *(("problem", problem) for problem in _problems(trial)),
    ]
    typer.echo("how it reads; check this before you trust an estimate:")
    for heading, text in lines:
        typer.echo(printable(f"  {heading:9}  {text}"))
    devices = [device for device in trial.engine.devices() if device.samples]
    if trial.refusal or not devices:
        typer.echo("no first estimate" + ": the log takes too long to read" * trial.is_cut_short)
        return
    source = "the start of the input" if trial.is_cut_short else "what was seen"
    some = f", for {_SHOWN_DEVICES} of {len(devices)} devices" * (len(devices) > _SHOWN_DEVICES)
    typer.echo(f"a first estimate, from {source}{some}:")
    for device in islice(devices, _SHOWN_DEVICES):
        if message := trial.stream.estimate(device, None):
            show_estimate(message, Console())


def _interval(survey: Survey, trial: Trial) -> str:
    steps = [after - before for own in trial.times.values() for before, after in pairwise(own)]
    if not steps:
        return "unknown, since no device gave two samples"
    if not trial.stream.timed and not any(each.arrival for each in survey.messages):
        return "1 s a row is assumed, since the log has no time; set sample_period, or use --time"
    return f"{float(f'{median(steps):.4g}'):g} s between samples"


def _time(survey: Survey, config: StreamConfig) -> str:
    if not (name := config.time):
        return "each metric's own" if config.is_sparkplug else "each sample is timed on arrival"
    if config.time_unit:
        return f"{name!r}, in {config.time_unit}"
    first = str(next(iter(survey.fields.get(name, ())), ""))
    if (parts := TWO_PARTS.fullmatch(first)) and not parts[3]:
        return f'{name!r} is ambiguous; set time_unit = "mm:ss" or "hh:mm"'
    if not survey.is_numeric(name) or is_epoch(survey, name):
        return f"{name!r}, starting at {first[:40]}"
    return f'{name!r} is assumed to be in seconds; if it is not, set time_unit, such as "ms"'


def _zone(survey: Survey, trial: Trial) -> str:
    config = trial.stream.config
    first = min((own[0] for own in trial.times.values()), default=0)
    start = ""
    if 1e8 < first < 1e11:
        start = f"; the first sample is at {datetime.fromtimestamp(first, UTC):%Y-%m-%d %X} UTC"
    text = str(next(iter(survey.fields.get(config.time or "", ())), ""))
    if config.timezone:
        return f"{config.timezone}, as stated{start}"
    is_compact = re.fullmatch(r"(?:19|20)\d{12}(?:\d{3})?", text)
    is_count = config.time and survey.is_numeric(config.time) and not is_compact
    if not text or is_count or _HAS_OFFSET.search(text) or (is_clock(text) and not start):
        return f"none is needed{start}"
    return f'UTC is assumed{start}. For local times, set timezone, such as "Europe/Paris"'


def _unit(survey: Survey, config: StreamConfig, name: str) -> str:
    wanted = config.model.wanted_units().get(name)
    target, stated = wanted and wanted.unit, config.units.get(name) or unit_of(survey, name)
    if name in conversions(config.model, config.units):
        return f"{name!r} is converted from {stated} to {target}"
    if stated and (not target or same_unit(stated, target)):
        return f"{name!r} is in {stated}"
    if not target:
        return f"{name!r} states none, and is used as it is"
    key = toml_pair("units", {name: "UNIT"})
    doubt = f", though it states {stated!r}" if stated else ""
    return f"{name!r} is assumed to be in {target}{doubt}; if it is not, set {key}"


def _pairing(survey: Survey, trial: Trial) -> str:
    stream = trial.stream
    if survey.table.series and stream.signal_count > 1:
        return "the series are merged by time; for signals that come at other times, set max_age"
    if stream.holds_values and stream.signal_count > 1 and stream.pairing:
        return (
            f"signals within {stream.pairing.window:g} s make one sample (pair_window), and one "
            f"that is not sent keeps its value for {stream.max_age:g} s (max_age)"
        )
    text = "each row or message holds whole samples"
    if copies := stream.rejected[Reason.DUPLICATE]:
        text += f"; {copies} were copies of a reading (pair_window = 0 keeps those that differ)"
    return text


def _problems(trial: Trial) -> Iterator[str]:
    if trial.refusal:
        yield f"replay will refuse this: {trial.refusal}"
    counts = {why: n for why, n in trial.stream.rejected.items() if n and why != Reason.DUPLICATE}
    for reason, count in counts.items():
        yield f"{count} rejected as {reason}: {trial.details[reason]}"
    if sum(counts.values()) > sum(map(len, trial.times.values())):
        yield advice(trial.stream)
