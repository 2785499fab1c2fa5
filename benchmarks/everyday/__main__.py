"""Prints the everyday kinds' figures: python -m benchmarks.everyday [RUNS] [SEED] [KIND...]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean, median

from benchmarks.everyday.judge import PLANTS, Verdict, judge

HEADER = """\
| kind | estimate | speaks | coverage | badly wrong | median error | in the last quarter |
|---|---|---|---|---|---|---|"""


def row(kind: str, name: str, verdicts: list[Verdict]) -> str:
    spoken = [each for each in verdicts if each.spoken]
    late = [each for each in spoken if each.progress > 0.75]
    if not late:
        return f"| `{kind}` | `{name}` | {100 * len(spoken) / len(verdicts):.1f} % | | | | |"
    shares = (
        len(spoken) / len(verdicts),
        fmean(each.covered for each in spoken),
        fmean(each.badly_wrong for each in spoken),
        median(each.error for each in spoken),
        median(each.error for each in late),
    )
    return f"| `{kind}` | `{name}` | {' | '.join(f'{100 * x:.1f} %' for x in shares)} |"


def main(runs: str = "100", first_seed: str = "0", *kinds: str) -> None:
    if not (runs.isdecimal() and int(runs) and first_seed.isdecimal() and {*kinds} <= {*PLANTS}):
        sys.exit(f"Give RUNS (1 or more), FIRST_SEED (0 or more), then any of {', '.join(PLANTS)}.")
    seeds = range(int(first_seed), int(first_seed) + int(runs))
    print(HEADER)
    remarks = []
    with ProcessPoolExecutor() as pool:
        for kind in kinds or PLANTS:
            judged = list(pool.map(partial(judge, kind), seeds))
            verdicts = [each for run, _ in judged for each in run]
            counts = (f"{name}: {sum(own[name] for _, own in judged)}" for name in judged[0][1])
            remarks.append(f"{kind}, over {runs} runs. {'; '.join(counts)}.")
            for name in dict.fromkeys(each.name for each in verdicts):
                print(row(kind, name, [each for each in verdicts if each.name == name]), flush=True)
    print("", *remarks, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
