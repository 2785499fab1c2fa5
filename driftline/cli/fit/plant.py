"""`fit` for a plant's equations."""

from contextlib import ExitStack
from pathlib import Path
from typing import cast

import orjson
import typer

from driftline.cli.fit.answer import answer_fields, answer_lines
from driftline.cli.fit.job import Job, extent, short_name
from driftline.cli.fit.simulation import simulate
from driftline.cli.support.output_files import check_distinct, replacing
from driftline.cli.support.progress import fitting
from driftline.errors import UserError
from driftline.models.built_in import PlantSettings
from driftline.models.kinds.equations import Equations


def fit_plant(
    job: Job,
    *,
    validate: Path | None,
    given: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    files = {"fitted": job.file} | ({"validation": validate} if validate else {})
    inputs = {f"{role} log": file for role, file in files.items()}
    check_distinct({"config": job.config_path} | inputs, {"--plot": plot})
    config, runs = job.read(job.file)
    logs = {"fitted": runs}
    model = cast("Equations | PlantSettings", config.model)  # now labelled as the log is
    if validate:  # Its signals are converted to those labels.
        labelled = job._replace(config=job.config.model_copy(update={"model": model}))
        logs["validation"] = labelled.read(validate)[1]
    if validate and all(len(log.times) <= given for log in logs["validation"]):
        raise UserError(
            f"{short_name(validate)} has {extent(logs['validation'])}, and the first {given} of a "
            "run only set the states; give a longer log, or fewer --start-rows"
        )
    with ExitStack() as outputs:
        picture = plot and outputs.enter_context(replacing(plot))  # fails before the long part
        try:
            with fitting(f"fitting {job.name} to {extent(logs['fitted'])}") as progress:
                plant = model.fit(logs["fitted"], progress)
            guessed = isinstance(model, Equations)  # the others take their guesses from the data
            table = job.table({"parameters": plant.guesses or None} if guessed else {})
            simulations = {
                role: simulate(plant, short_name(file), logs[role], given)
                for role, file in files.items()
            }
        except (ValueError, ArithmeticError) as error:
            raise UserError(f"cannot fit stream {job.name}: {error}") from None
        if picture:
            from driftline.cli.fit.plot import draw
            from driftline.cli.support.plot_style import save_figure

            title = f"{job.name}: measured against simulated"
            units = plant.plan.system.definition.units
            save_figure(picture, lambda: draw(simulations, units, title, config))
    if as_json:
        samples = sum(len(log.times) for log in logs["fitted"])
        fields = answer_fields(plant, simulations)
        typer.echo(orjson.dumps({"stream": job.name, "samples": samples, **fields, "model": table}))
    else:
        heading = f"Fitted to {extent(logs['fitted'])} of {short_name(job.file)}."
        job.show(table, [heading, *answer_lines(plant, simulations, given), ""])
