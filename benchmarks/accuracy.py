"""Prints the first table of docs/accuracy.md: python -m benchmarks.accuracy"""

import numpy as np

from benchmarks.accuracy_cases import CASES
from benchmarks.accuracy_fits import Run
from driftline.models.registry import read_settings

RUNS = 200
Outcomes = dict[str, list[tuple[float, bool]]]  # each run's error, and whether its interval covered


def driftline_outcomes(kind: str, runs: list[Run]) -> Outcomes:
    settings = read_settings({"kind": kind} | CASES[kind].model)
    outcomes: Outcomes = {name: [] for name in runs[0].truth}
    for times, signals, truth in runs:
        model = settings.build()
        model.update_many(times, np.column_stack([signals[name] for name in settings.signals]))
        estimates = model.report().estimates
        for name, true in truth.items():
            value, _, low, high, _ = estimates[name]
            if value is None or low is None or high is None:
                outcomes[name].append((np.nan, False))
            else:
                outcomes[name].append((value - true, low <= true <= high))
    return outcomes


def batch_outcomes(kind: str, runs: list[Run]) -> Outcomes:
    outcomes: Outcomes = {}
    for run in runs:
        for name, (value, reach) in CASES[kind].batch_fit(run).items():
            if name in run.truth:
                error = value - run.truth[name]
                outcomes.setdefault(name, []).append((error, abs(error) <= reach))
    return outcomes


def cramer_rao(kind: str, runs: list[Run]) -> dict[str, float]:
    sensitivities = CASES[kind].sensitivities
    if sensitivities is None:
        return {}
    variances = []
    for seed, run in enumerate(runs):
        names, slopes = sensitivities(run, seed)
        variances.append(np.linalg.inv(slopes.T @ slopes).diagonal())
    return dict(zip(names, np.sqrt(np.mean(variances, axis=0)), strict=False))


def summary(outcomes: list[tuple[float, bool]]) -> tuple[float, float]:
    """The RMS error and the coverage. An unknown estimate counts as not covered."""
    errors, covered = np.array(outcomes).T
    return float(np.sqrt(np.nanmean(errors**2))), float(covered.mean())


def main() -> None:
    print("| kind | estimate | RMS error | coverage | batch RMS error | coverage | error / bound |")
    print("|---|---|---|---|---|---|---|")
    for kind, case in CASES.items():
        runs = [case.run(seed) for seed in range(RUNS)]
        batch = batch_outcomes(kind, runs)
        bounds, label = cramer_rao(kind, runs), f"`{kind}`"
        for name, outcomes in driftline_outcomes(kind, runs).items():
            error, coverage = summary(outcomes)
            cells = [label, name, f"{error:.2g}", f"{100 * coverage:.1f} %", "", "", ""]
            if name in batch:
                theirs, covered = summary(batch[name])
                cells[4:6] = f"{theirs:.2g}", f"{100 * covered:.1f} %"
            if name in bounds:
                cells[6] = f"{error / bounds[name]:.2f}"
            print("|", " | ".join(cells), "|")
            label = ""


if __name__ == "__main__":
    main()
