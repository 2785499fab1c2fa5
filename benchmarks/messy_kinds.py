"""The physical kinds, with default settings, on plants of random scales and imperfections.

    python -m benchmarks.messy_kinds [RUNS] [FIRST_SEED] [KIND...]

Each row is RUNS runs. A `clean` plant has only white noise, a `messy` one has one to three
imperfections, and each other row has one thing that the model lacks. Reports are judged all along
a run. An estimate speaks when the status is `tracking` and it has an interval. It is badly wrong
when it misses by three half-intervals and by over 1 %. Each row's worst run goes to standard error;
`messy_draws.draw` makes it again.
"""

import sys
from collections import Counter

import numpy as np

from benchmarks.messy_draws import KINDS, Run, draw
from driftline.embedded import Estimator

RUNS = 40
REPORTS = 100  # in a run
HEADER = """\
| kind | plant | speak | coverage | badly wrong | false changes a run | poor | badly wrong that say poor |
|---|---|---|---|---|---|---|---|"""  # noqa: E501


def flaws_of(kind: str, plant: str, seed: int) -> list[str]:
    if plant != "messy":
        return [] if plant == "clean" else [plant]
    random = np.random.default_rng([seed, 1])
    chosen = random.choice(KINDS[kind].imperfections, random.integers(1, 4), replace=False)
    return sorted(map(str, chosen))


def judge(run: Run) -> Counter[str]:
    estimator, samples = Estimator(run.model), run.samples
    tally: Counter[str] = Counter()
    for part in np.array_split(np.arange(len(samples)), min(REPORTS, len(samples))):
        signals = {name: values[part] for name, values in samples.measured.items()}
        estimator.update_many(signals, time=samples.times[part])
        report = estimator.report()
        poor = getattr(report, "fit", None) == "poor"
        tally.update(reports=1, poor=int(poor))
        for name, values in run.truth.items():
            true, (value, _, low, high, _) = float(values[part[-1]]), report.estimates[name]
            if np.isnan(true):
                continue
            tally["chances"] += 1
            if report.status != "tracking" or value is None or low is None or high is None:
                continue
            # The zero of a temperature is arbitrary, so its 1 % is of the range of the readings.
            scale = np.ptp(samples.exact["temperature"]) if "temperature" in name else abs(true)
            wrong = bool(abs(value - true) > max(1.5 * (high - low), scale / 100))
            tally.update(spoken=1, covered=int(low <= true <= high), wrong=int(wrong))
            tally["warned"] += wrong and poor
    tally["false"] = max(estimator.changes - run.changes, 0)
    return tally


def row(kind: str, plant: str, seeds: range) -> str:
    tallies = {seed: judge(draw(kind, seed, flaws_of(kind, plant, seed))) for seed in seeds}
    total = sum(tallies.values(), Counter[str]())
    worst = max(seeds, key=lambda seed: tallies[seed]["wrong"])
    if wrong := tallies[worst]["wrong"]:
        flaws = flaws_of(kind, plant, worst)
        print(f"{wrong} badly wrong in draw({kind!r}, {worst}, {flaws})", file=sys.stderr)

    def share(part: str, whole: str) -> str:
        return f"{100 * total[part] / total[whole]:.1f} %" if total[whole] else "–"

    cells = [
        f"`{kind}`",
        plant,
        share("spoken", "chances"),
        share("covered", "spoken"),
        share("wrong", "spoken"),
        f"{total['false'] / len(seeds):.2f}",
        share("poor", "reports"),
        share("warned", "wrong") if plant in KINDS[kind].wrong_models else "",
    ]
    return f"| {' | '.join(cells)} |"


def main(runs: str = str(RUNS), first_seed: str = "0", *kinds: str) -> None:
    if not (runs.isdecimal() and int(runs) and first_seed.isdecimal() and set(kinds) <= set(KINDS)):
        sys.exit(f"Give RUNS (1 or more), FIRST_SEED (0 or more), then any of {', '.join(KINDS)}.")
    seeds = range(int(first_seed), int(first_seed) + int(runs))
    print(HEADER)
    for kind in kinds or KINDS:
        for plant in ("clean", "messy", *KINDS[kind].wrong_models):
            print(row(kind, plant, seeds), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
