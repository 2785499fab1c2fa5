"""`driftline fit`."""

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
    check_plot_name,
    log_format,
)
from driftline.errors import UserError

_START_ROWS = 50


def fit(
    config_path: ConfigPath,
    file: LogPath,
    stream: StreamName = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this device alone.")
    ] = None,
    validate: Annotated[
        Path | None, typer.Option(metavar="LOG", help="Simulate this log too, and give the error.")
    ] = None,
    start_rows: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="The first rows of a simulation, which set its states and are not scored.",
            show_default=str(_START_ROWS),
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw measured against simulated: .png, .svg or .pdf."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the fit of a plant as one JSON object.")
    ] = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
) -> None:
    """Fit a plant to a log, or tune noise levels or forgetting; print the table to paste."""
    check_plot_name(plot)
    if str(file) == str(validate) == "-":
        raise typer.BadParameter("only one log can be standard input", param_hint="--validate")

    from driftline.cli.fit.job import Job
    from driftline.cli.fit.plant import fit_plant
    from driftline.cli.fit.tuning import tune
    from driftline.cli.support.log_run import load_streams, only_stream
    from driftline.models.built_in import PlantSettings
    from driftline.models.kinds.equations import Equations

    name, config = only_stream(load_streams(config_path, stream), "fit")
    job = Job(config_path, name, config, file, device, log_format(encoding, decimal, date_order))
    if isinstance(config.model, Equations | PlantSettings):
        given = start_rows or _START_ROWS
        fit_plant(job, validate=validate, given=given, plot=plot, as_json=as_json)
        return
    wanted = {"--validate": validate, "--start-rows": start_rows, "--plot": plot, "--json": as_json}
    if refused := [option for option, value in wanted.items() if value]:
        raise UserError(
            f"{refused[0]} needs an equations model, and stream {name} is {config.model.kind}; "
            "leave it out"
        )
    tune(job)
