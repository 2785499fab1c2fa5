"""`driftline init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from driftline.cli.support.common import DateOrder, DecimalMark, Encoding, log_format
from driftline.errors import UserError, printable

_LOG_TOPIC = "sensors/+"


def init(
    config_path: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The file to write; it must not exist.")
    ] = Path("driftline.toml"),
    topic: Annotated[
        str | None, typer.Option(metavar="FILTER", help="The topic that the sensors publish on.")
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="The broker, such as mqtt://127.0.0.1:1883.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The broker's certificate authority.")
    ] = None,
    duration: Annotated[float, typer.Option(metavar="SECONDS", help="How long to listen.")] = 5.0,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read this log, and do not listen.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option(metavar="NAME", help="The model's kind.", show_default="guessed")
    ] = None,
    signal: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=FIELD", help="Such as force=F1. May be repeated."),
    ] = None,
    time: Annotated[
        str | None, typer.Option(metavar="FIELD", help='The time field; "" for none.')
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="FIELD", help='The field naming the device; "" for none.')
    ] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
    capacity: Annotated[
        float | None, typer.Option(metavar="AH", help="A battery's capacity, from its label.")
    ] = None,
    chemistry: Annotated[
        str | None, typer.Option(metavar="NAME", help="A battery's chemistry: nmc, lfp or lead.")
    ] = None,
    cells: Annotated[
        int | None,
        typer.Option(
            min=1, max=1000, metavar="N", help="Its cells in series.", show_default="guessed"
        ),
    ] = None,
) -> None:
    """Listen to a topic or read a log, write a first configuration, and show how it reads."""
    if log is None and not (topic and broker):
        raise typer.BadParameter("give --broker URL and --topic FILTER, or --log FILE")
    if not 0 < duration <= 86_400:
        raise typer.BadParameter("must be above 0, and a day at most", param_hint="--duration")
    if ca_file and not broker:
        raise typer.BadParameter("needs --broker", param_hint="--ca-file")
    roles = {role: field for role, _, field in (each.partition("=") for each in signal or ())}
    if not all(roles.values()) or len(roles) != len(signal or ()):
        raise typer.BadParameter("expected ROLE=FIELD, each role once", param_hint="--signal")
    if os.path.lexists(config_path):
        raise UserError(f"{config_path} exists already; give init another name to write to")

    import logging

    from driftline.cli.init import text as init_text
    from driftline.cli.init.battery import Label
    from driftline.cli.init.guess import guess_stream
    from driftline.cli.init.reading import show_reading
    from driftline.cli.init.survey import survey_broker, survey_log
    from driftline.cli.init.trial import Trial
    from driftline.config.topics import compile_filter

    logging.basicConfig(format="warning: %(message)s")
    try:
        compile_filter(topic or _LOG_TOPIC)
    except ValueError as error:
        raise UserError(f"--topic: {error}") from None
    mqtt = init_text.mqtt_table(broker, ca_file) if broker else {}
    stated = log_format(encoding, decimal, date_order)
    if log is not None:
        survey = survey_log(log, topic, stated, roles.values())
    else:
        assert broker and topic
        access = init_text.mqtt_access(broker, mqtt)
        survey = survey_broker(access, topic, duration, stated, roles.values())
    for line in survey.describe():
        typer.echo(printable(line))
    label = Label(capacity, chemistry, cells)
    topic = survey.filter or _LOG_TOPIC
    stream = guess_stream(survey, topic, kind, roles, time, device, label)
    trial = Trial(init_text.stream_config(stream)).run(survey, log)
    if log and not kind and stream["model"]["kind"] == "level" and trial.never_warmed_up:
        survey.remarks[:] = ["the log is too short for a store's rate; --kind level asks for it"]
        roles = {"value": trial.stream.config.model.signals[0]}
        stream = guess_stream(survey, topic, "time_series", roles, time, device, label)
        trial = Trial(init_text.stream_config(stream)).run(survey, log)
    init_text.write_config(config_path, mqtt, stream)
    for line in init_text.settings(config_path, stream):
        typer.echo(printable(line))
    show_reading(survey, trial)
    options = {"--encoding": encoding, "--decimal": decimal, "--date-order": date_order}
    for line in init_text.next_steps(config_path, mqtt, log, options):
        typer.echo(printable(line))
