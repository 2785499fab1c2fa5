"""The equations engine beside its peers: python -m benchmarks.engine [PART...]"""

import sys
from functools import partial
from typing import Any

import numpy as np

from benchmarks import engine_peers as peers
from benchmarks.engine_peers import Problem, Work
from benchmarks.equation_plants import LAG, PLANTS, Run, simulate
from benchmarks.timing import HEADER, print_row, race
from driftline.models.registry import read_settings

SETTLED = 2000  # samples, by which the search is over
MHE_HORIZON, MHE_STEPS = 20, 20


def drawn(name: str, count: int) -> tuple[Run, Problem]:
    plant = LAG if name == "lag" else PLANTS[name]
    (run,) = simulate(name, [0], count, plant=plant)
    return run, Problem(name, plant, run)


def started(run: Run, count: int, **keys: Any) -> tuple[Any, Any]:
    """A model that has seen so many samples, and the rows of all of them."""
    settings = read_settings(run.model | keys)
    model, rows = settings.build(), np.column_stack([run.signals[n] for n in settings.signals])
    model.update_many(run.times[:count], rows[:count])
    return model, rows


def parameters(model: Any, run: Run) -> list[float]:
    estimates = model.report().estimates
    return [estimates[name].value for name in run.truth]


def ours(run: Run, *, one_by_one: bool) -> Work:
    model, rows = started(run, SETTLED)
    samples = list(zip(run.times[SETTLED:].tolist(), rows[SETTLED:].tolist(), strict=True))

    def work() -> Any:
        if one_by_one:
            for time, values in samples:
                model.update(time, values)
        else:
            model.update_many(run.times[SETTLED:], rows[SETTLED:])
        return parameters(model, run)

    return work


def race_to_the_truth(run: Run, contenders: dict[str, tuple[Any, int]]) -> dict[str, float]:
    for name, (prepare, _) in contenders.items():
        np.testing.assert_allclose(prepare()(), [*run.truth.values()], rtol=0.1, err_msg=name)
    return race(contenders)


def update() -> None:
    run, problem = drawn("lag", SETTLED + 10_000)
    seconds = race_to_the_truth(
        run,
        {
            "Driftline": (partial(ours, run, one_by_one=True), len(run.times) - SETTLED),
            "filterpy": (partial(peers.filterpy_lag, problem), len(run.times) - 1),
            "do-mpc": (partial(peers.do_mpc_filter, problem, 100), 100),
        },
    )
    print_row("a settled `equations` update, one state and two parameters", seconds, "filterpy", 15)
    print_row("", seconds, "do-mpc", 500)


def batch() -> None:
    for name in ("house", "tanks"):
        run, problem = drawn(name, SETTLED + 10_000)
        seconds = race_to_the_truth(
            run,
            {
                "Driftline": (partial(ours, run, one_by_one=False), len(run.times) - SETTLED),
                "CasADi": (peers.casadi_filter(problem), len(run.times) - 1),
            },
        )
        print_row(f"the same in a batch, for the {name}", seconds, "CasADi", 1 / 3)


def search() -> None:
    run, problem = drawn("house", SETTLED)
    model, _ = started(run, count := 1200)
    assert model._plan.kernel.parts(model.state).settled
    horizon = partial(peers.do_mpc_horizon, problem, MHE_HORIZON, MHE_STEPS)
    seconds = race(
        {"Driftline": (lambda: partial(started, run, count), 1), "do-mpc": (horizon, 1)}, rounds=3
    )
    work = f"the house's whole start-up search, against {MHE_STEPS} moving-horizon steps"
    print_row(work, seconds, "do-mpc", 1)


def forecast() -> None:
    run, problem = drawn("house", SETTLED)
    run.signals["P_hea"][-1] = problem.inputs[-1, 0] = 4000
    goal = float(run.states[-1, 0]) + 12
    model, _ = started(run, SETTLED, time_until={"warm": f"T_int >= {goal}"})
    found = model.report().estimates
    mean, deviations = np.array([found[name][:2] for name in ("T_int", "wall", *run.truth)]).T
    theirs = peers.progpy_wait(problem, mean, deviations, goal, paths=100)
    np.testing.assert_allclose(theirs(), found["warm"].value, rtol=0.1)
    reports = (lambda: lambda: [model.report() for _ in range(100)], 100)
    seconds = race({"Driftline": reports, "ProgPy": (lambda: theirs, 1)}, rounds=3)
    print_row("a report with `time_until`, against 100 paths", seconds, "ProgPy", 200)


if __name__ == "__main__":
    print(HEADER)
    parts = {part.__name__: part for part in (update, batch, search, forecast)}
    for name in sys.argv[1:] or parts:
        parts[name]()
