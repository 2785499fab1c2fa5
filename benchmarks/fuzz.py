"""python -m benchmarks.fuzz TARGET [--seconds 600] [--seed 0]

Each case is made from its own number alone, so `--seed N --cases 1` repeats a failure.
"""

import argparse
import itertools
import sys
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from random import Random

TARGETS = ("expressions", "equations", "payloads", "sparkplug", "logs", "packets")
SLOW_SECONDS = 1.0  # Of CPU time, so that a busy machine fails no case.

Case = Callable[[], str]
"""Runs the product and names the outcome. Any exception is a failure."""


def mutate(chance: Random, data: bytes, words: list[bytes]) -> bytes:
    for _ in range(chance.choice((1, 1, 2, 5))):
        start = chance.randint(0, len(data))
        end = min(len(data), start + chance.choice((0, 1, 1, 3, 20)))
        piece = chance.choice(
            (
                b"",
                chance.choice(words),
                chance.choice(words),
                chance.randbytes(1),
                data[start:end] * chance.choice((2, 50, 3000)),
                chance.choice(words) * chance.choice((2, 99, 1500)),
            )
        )
        data = data[:start] + piece + (data[end:] if chance.random() < 0.95 else b"")
    return data


def fuzz(target: str, seconds: float, seed: int = 0, cases: int | None = None) -> Counter[str]:
    """Count the outcomes, and print the first of each kind of failure."""
    module = import_module(f"benchmarks.fuzz_{target}")
    make_case, slow = module.make_case, getattr(module, "SLOW_SECONDS", SLOW_SECONDS)
    outcomes: Counter[str] = Counter()
    deadline = time.monotonic() + seconds
    for number in itertools.islice(itertools.count(seed), cases):
        if time.monotonic() > deadline:
            break
        shown, case = make_case(Random(number))
        began, detail = time.thread_time(), ""
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                outcome = case()
            if caught:
                outcome = f"warned in {Path(caught[0].filename).name}:{caught[0].lineno}"
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1].name
            outcome = f"FAILED: {type(error).__name__} in {place}"
            detail = traceback.format_exc(limit=-4)[-1500:]
        if time.thread_time() - began > slow:
            outcome = "FAILED: slow"
        if outcome.startswith("FAILED") and outcome not in outcomes:
            print(f"case {number} {outcome}\n{shown!r:.1500}\n{detail}", flush=True)
        outcomes[outcome] += 1
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", type=int)
    outcomes = fuzz(**vars(parser.parse_args()))
    print(f"{outcomes.total()} cases: {dict(outcomes)}")
    sys.exit(any(outcome.startswith("FAILED") for outcome in outcomes))


if __name__ == "__main__":
    main()
