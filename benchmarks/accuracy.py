"""Prints the table of docs/accuracy.md: python -m benchmarks.accuracy"""

import numpy as np

from benchmarks.accuracy_cases import CASES, Array, Run, Textbook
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


def textbook_fit(problem: Textbook) -> dict[str, tuple[float, float]]:
    """Where textbook RLS from P = 10⁶·I ends, in closed form, with its usual standard errors."""
    X, y, estimates = problem
    inverse = np.linalg.inv(X.T @ X + 1e-6 * np.eye(X.shape[1]))
    theta = inverse @ X.T @ y
    root = np.linalg.cholesky(inverse * np.mean((y - X @ theta) ** 2))
    values, nudged = estimates(theta), [estimates(theta + 1e-3 * column) for column in root.T]
    return {
        n: (v, 1e3 * float(np.linalg.norm([m[n] - v for m in nudged]))) for n, v in values.items()
    }


def cramer_rao(kind: str, runs: list[Run]) -> dict[str, float]:
    sensitivities = CASES[kind].sensitivities
    if sensitivities is None:
        return {}
    variances: list[Array] = []
    for seed, run in enumerate(runs):
        names, slopes = sensitivities(run, seed)
        variances.append(np.linalg.inv(slopes.T @ slopes).diagonal())
    return dict(zip(names, np.sqrt(np.mean(variances, axis=0)), strict=False))


def summary(outcomes: list[tuple[float, bool]]) -> tuple[float, float]:
    """The RMS error and the coverage. An unknown estimate counts as not covered."""
    errors, covered = np.array(outcomes).T
    return float(np.sqrt(np.nanmean(errors**2))), float(covered.mean())


def main() -> None:
    print("| kind | estimate | RMS error | coverage | textbook error | coverage | error / bound |")
    print("|---|---|---|---|---|---|---|")
    for kind, case in CASES.items():
        runs = [case.run(seed) for seed in range(RUNS)]
        fits = [textbook_fit(case.textbook(run)) for run in runs] if case.textbook else [{}]
        bounds, label = cramer_rao(kind, runs), f"`{kind}`"
        for name, outcomes in driftline_outcomes(kind, runs).items():
            error, coverage = summary(outcomes)
            cells = [label, name, f"{error:.2g}", f"{100 * coverage:.1f} %", "", "", ""]
            if name in fits[0]:
                misses = [
                    (f[name][0] - r.truth[name], f[name][1])
                    for f, r in zip(fits, runs, strict=True)
                ]
                theirs, covered = summary([(miss, abs(miss) <= 1.96 * se) for miss, se in misses])
                cells[4:6] = f"{theirs:.2g}", f"{100 * covered:.1f} %"
            if name in bounds:
                cells[6] = f"{error / bounds[name]:.2f}"
            print("|", " | ".join(cells), "|")
            label = ""


if __name__ == "__main__":
    main()
