"""`driftline replay`."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from driftline.cli.support.common import (
    ConfigPath,
    DateOrder,
    DecimalMark,
    Encoding,
    LogPath,
    StreamName,
    calm_the_collector,
    check_plot_name,
    log_format,
)
from driftline.errors import UserError


def replay(
    config_path: ConfigPath,
    file: LogPath,
    stream: StreamName = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each device's last estimate, one a line.")
    ] = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the estimates at each sample.")
    ] = None,
    every: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Thin --output to rows this far apart.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw estimates and residuals: .png, .svg or .pdf."),
    ] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Use later samples too, in --output and --plot.")
    ] = False,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="Limit --output and --plot to this device.")
    ] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
) -> None:
    """Run a log through the same path as live messages."""
    if every is not None and not (output and 0 < every < math.inf):
        raise typer.BadParameter("needs --output, and a number above 0", param_hint="--every")
    check_plot_name(plot)
    if (smooth or device is not None) and not (output or plot):
        hint = "--smooth" if smooth else "--device"
        raise typer.BadParameter("needs --output or --plot", param_hint=hint)

    from driftline.cli.support.log_run import load_streams, only_stream, run_log
    from driftline.cli.support.output_files import check_distinct
    from driftline.engine.messages import to_json

    streams = load_streams(config_path, stream)
    calm_the_collector()
    stated = log_format(encoding, decimal, date_order)
    on_event = None
    if not as_json:
        from rich.console import Console

        from driftline.cli.replay.view import show_estimate, show_event

        console = Console()
        on_event = partial(show_event, console=console)
    if output or plot:
        from driftline.cli.replay.files import recording

        check_distinct({"config": config_path, "log": file}, {"--output": output, "--plot": plot})
        name, _ = only_stream(streams, "--output" if output else "--plot")
        with recording(
            name, streams, file, output=output, every=every, plot=plot, smooth=smooth, device=device
        ) as observer:
            engine = run_log(
                streams, file, stated, observer=observer, device=device, on_event=on_event
            )
    else:
        engine = run_log(streams, file, stated, on_event=on_event)
    messages = list(engine.estimates())
    for message in messages:
        if as_json:
            typer.echo(to_json(message))
        else:
            show_estimate(message, console)
    reported = {(message["stream"], message["device"]) for message in messages}
    for each in engine.devices():
        if each.samples and (each.stream.name, each.name) not in reported:
            raise UserError(f"the model of {each.stream.name} failed to report on {each.name!r}")
