"""What `fit` says of a plant, for a reader or as JSON."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from driftline.cli.fit.simulation import Score, Simulation
from driftline.models.base import Estimate
from driftline.models.equations.offline import FittedPlant


def answer_fields(plant: FittedPlant, simulations: Mapping[str, Simulation]) -> dict[str, Any]:
    return {
        "estimates": {name: each._asdict() for name, each in plant.estimates.items()},
        "noises": plant.noises,
        "simulations": {
            role: {name: each.score._asdict() for name, each in simulation.sensors.items()}
            for role, simulation in simulations.items()
        },
    }


def answer_lines(
    plant: FittedPlant, simulations: Mapping[str, Simulation], given: int
) -> Iterator[str]:
    system, estimates = plant.plan.system, plant.estimates
    units = system.definition.units
    steady = [
        name for name in estimates if system.graph.kinds_in(system.published[name]) <= {"unknown"}
    ]
    for heading, names in (
        ("Parameters and steady quantities", steady),
        ("At the last sample", [name for name in estimates if name not in steady]),
    ):
        rows = [[name, *_estimate(estimates[name])] for name in names]
        yield from _section(f"{heading}, with 95 % intervals:", rows)
    rows = [
        [name, _amount(level, units.get(name.partition(" ")[2]), 3)]
        for name, level in plant.noises.items()
    ]
    yield from _section("Noise, as standard deviations; a disturbance's is over one second:", rows)
    rows = [
        [f"{role} {simulation.source}", name, _score(each.score, units.get(name))]
        for role, simulation in simulations.items()
        for name, each in simulation.sensors.items()
    ]
    yield from _section(f"RMS error of a free simulation, after row {given}:", rows)


def _estimate(found: Estimate) -> list[str]:
    if found.value is None:
        return ["unknown", "this log does not determine it"]
    return [_amount(found.value, found.unit, 6), f"{found.low:.6g} to {found.high:.6g}"]


def _score(score: Score, unit: str | None) -> str:
    if score.failed_at is not None:
        return f"none: the simulation broke down by {score.failed_at:.13g} s"
    if score.rms is None:
        return "none: no reading is left to score"
    return f"{_amount(score.rms, unit, 4)} over {score.readings} readings"


def _amount(value: float, unit: str | None, digits: int) -> str:
    return f"{value:.{digits}g} {unit or ''}".rstrip()


def _section(heading: str, rows: Sequence[Sequence[str]]) -> Iterator[str]:
    if rows:
        yield from ("", heading)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "   ".join(map(str.ljust, row, widths)).rstrip()
