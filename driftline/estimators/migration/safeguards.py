"""Version 1's windup protection, quarantine and change detector, in the terms of version 2."""

import numpy as np

from driftline.estimators.least_squares import factors
from driftline.estimators.migration.layouts import QUARANTINE_V1, Fields

_HOLD_THRESHOLD_V1 = 0.01  # times the usual dip
_REFRACTORY_V1 = 40  # samples
_PEAK_DELAY = 10  # DL_PEAK_DELAY
_READY = 20  # DL_MONITOR_READY
_SUSPECT = 1  # DL_SUSPECT


def convert_guards(old: Fields, new: Fields, noise_variance: float) -> None:
    """A peak of information becomes one of information a sample, and held rows stay guarded."""
    before, after = old["directions"], new["directions"]
    header, guard = old["header"], new["header"]["guard"]
    guard["dip"] = header["hold_threshold"] / _HOLD_THRESHOLD_V1
    guard["starved"] = guard["guarded"] = header["held"]
    if not header["forgets"]:
        after["fresh"] = before["power"]  # the information of the first samples
        return

    held = before["held"] != 0
    memory = max(float(header["peak_count"]), float(old["sums"]["count"]), 1)
    # A held row's peak is believed in full: a lower one could end its guard.
    after["peak"] = before["peak"] / np.where(held, memory, memory + _PEAK_DELAY * len(held))
    after["noise"] = noise_variance * before["fresh"]
    after["starved"] = after["guarded"] = held
    if held.any():
        guard["target_mean"] = before["target_mean"][held][0]


def convert_quarantine(old: Fields, new: Fields) -> None:
    """Quarantined samples become suspect precedents, which are learned if they are cleared."""
    header, screen, sums = old["header"], new["header"]["screen"], old["sums"]
    if sums["weight"] > 0:  # the largest regressors were not kept, but are at least this large
        rate = new["directions"]["peak"] * sums["count"]
        new["reach"] = np.sqrt(np.maximum(sums["energy"], rate).clip(min=0) / sums["weight"])

    count = min(max(int(header["suspects"]), 0), QUARANTINE_V1)
    usual_gap = header["samples"] / (max(float(header["outliers"]) - count, 0) + 1)
    screen["run"], screen["faded"], screen["quiet"] = count, 1, 0 if count else usual_gap
    if not count:
        return
    suspects, precedents = old["quarantine"][:count][::-1], new["precedents"][:count]
    for name in ("x", "y", "weight", "decay"):
        precedents[name] = suspects[name]
    rows, _ = factors.unpack(sums["factor"])
    errors = suspects["y"] - suspects["x"] @ np.linalg.solve(rows[:-1, :-1], rows[:-1, -1])
    precedents["size"] = np.abs(errors) * np.sqrt(suspects["weight"])
    precedents["verdict"], precedents["gap"] = _SUSPECT, 1
    precedents["gap"][-1] = usual_gap


def convert_detector(old: Fields, new: Fields, threshold: float) -> None:
    """The monitor's scale seeds the detector, which takes over the evidence gathered so far."""
    monitor, detector, shifts = old["header"]["monitor"], new["header"]["detector"], new["shifts"]
    for name in ("changes", "spread", "phase", "previous", "correlation", "usual_correlation"):
        detector[name] = monitor[name]
    new["header"]["monitor"]["mean_square"] = monitor["variance"]
    detector["usual_mean_square"] = shifts["power"] = monitor["variance"]
    shifts["seen"] = min(float(monitor["seen"]), _READY)
    detector["evidence"] = max(float(monitor[name]) for name in ("rise", "fall", "spread"))

    # Errors of one sign are errors that go with a constant regressor.
    for row in np.flatnonzero(old["constants"])[:1]:
        up, down = ("rise", "fall") if old["constants"][row] > 0 else ("fall", "rise")
        shifts[up][row], shifts[down][row] = monitor["rise"], monitor["fall"]

    if monitor["refractory"] > 0:  # a change that was just announced is a spell still under way
        detector["spread"] = threshold * monitor["refractory"] / _REFRACTORY_V1
        for spell in (detector["of_spread"], detector["of_shifts"]):
            spell["announced"] = spell["followed"] = 1
