"""`driftline schema`."""

import json
from enum import StrEnum
from typing import Annotated

import typer


class Subject(StrEnum):
    CONFIG = "config"
    ESTIMATE = "estimate"


def schema(subject: Annotated[Subject, typer.Argument(help="What to describe.")]) -> None:
    """Print the JSON Schema of the configuration, or of an estimate message."""
    from driftline.service import schemas

    document = schemas.config_schema() if subject is Subject.CONFIG else schemas.estimate_schema()
    typer.echo(json.dumps(document, indent=2))
