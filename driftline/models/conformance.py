"""Checks that a kind keeps the contract of `Settings` and `Model`; see docs/custom-kinds.md."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from driftline.kernels.arrays import Array
from driftline.models.base import Estimate, Log, Model, Report, Settings, Status
from driftline.models.notes import MOST_NOTES
from driftline.models.registry import read_settings, try_out
from driftline.models.reports import Note

_MADE_UP_SAMPLES = 3000
_FIRST_SAMPLES = 300  # Faults gather at the start, so each of these samples is examined.
_STRETCHES = 20  # The rest of a log is examined at this many places.
_SIZE_SLACK = 64  # Bytes. Counters that are stored as text gain digits.


class _Trial(NamedTuple):
    settings: Settings
    log: Log
    startup_samples: int

    def trained(self) -> Model:
        model = self.settings.build()
        _feed(model, self.log)
        return model


def check_kind(
    settings: Settings | Mapping[str, Any],
    times: ArrayLike | None = None,
    values: ArrayLike | None = None,
    *,
    startup_samples: int = 5000,
) -> None:
    """Check that a kind behaves as the service expects. This does not judge its accuracy.

    Args:
        settings: An instance of the kind's settings, or the `model` table of an installed kind.
        times: The time of each sample in seconds. Without it and `values`, data is made up.
        values: A row for each sample, in the order of the settings' `signals`.
        startup_samples: After this many samples, the stored state must have stopped growing.

    Raises:
        AssertionError: With a line that names each check that failed.
        ValueError: If the arguments cannot be used.

    Example:
        >>> check_kind({"kind": "regression", "target": "y", "terms": {"gain": "x"}})
    """
    settings = read_settings(settings)
    if startup_samples < _STRETCHES:
        raise ValueError(f"startup_samples must be at least {_STRETCHES}, got {startup_samples}")
    faults = dict(_run("settings", try_out, settings))
    if not faults:
        trial = _Trial(settings, _read_log(len(settings.signals), times, values), startup_samples)
        for name, check in _CHECKS.items():
            faults.update(_run(name, check, trial))
    if faults:
        lines = [f"  {name}: {_explain(error)}" for name, error in faults.items()]
        message = "\n".join([f"the kind {settings.kind!r} failed these checks:", *lines])
        raise AssertionError(message) from next(iter(faults.values()))


def _run(
    name: str, check: Callable[[Any], object], subject: object
) -> Iterator[tuple[str, Exception]]:
    try:
        check(subject)
    except Exception as error:
        yield name, error


def _explain(error: Exception) -> str:
    return str(error) if isinstance(error, AssertionError) else f"raised {error!r}"


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _read_log(signals: int, times: ArrayLike | None, values: ArrayLike | None) -> Log:
    if times is None and values is None:
        return _made_up_log(signals)
    if times is None or values is None:
        raise ValueError("give both times and values, or neither")
    log = Log(np.array(times, dtype=float), np.array(values, dtype=float, order="C"))
    if log.times.ndim != 1 or len(log.times) < _STRETCHES:
        raise ValueError(f"times must be a list of at least {_STRETCHES} numbers")
    if not np.isfinite(log.times).all() or (np.diff(log.times) < 0).any():
        raise ValueError("times must be finite and never decrease")
    if log.values.shape != (shape := (len(log.times), signals)):
        raise ValueError(f"values must have shape {shape}, got {log.values.shape}")
    return log


def _made_up_log(signals: int) -> Log:
    """A sample a second of positive, noisy signals that mix the same three sinusoids."""
    rng = np.random.default_rng(0)
    times = np.arange(_MADE_UP_SAMPLES, dtype=float)
    angles = 2 * np.pi * times[:, None, None] / [37, 101, 410]
    waves = np.sin(angles + rng.uniform(0, 2 * np.pi, (signals, 3))).sum(axis=2)
    return Log(times, 5 + waves + rng.normal(0, 0.02, waves.shape))


def _feed(model: Model, log: Log) -> int:
    return sum(map(model.update, log.times.tolist(), log.values.tolist()))


def _split(log: Log, first: int = 0) -> Iterator[Log]:
    """The `first` samples one by one, and the rest in stretches."""
    size = len(log.times)
    first = min(first, size // 2)
    cuts = np.unique([*range(1, first), *np.linspace(first, size, _STRETCHES, dtype=int)])
    cuts = cuts[(cuts > 0) & (cuts < size)]
    return map(Log, np.split(log.times, cuts), np.split(log.values, cuts))


def _require_same(one: Model, other: Model, fault: str) -> None:
    _require(one.to_bytes() == other.to_bytes(), f"{fault} (to_bytes differs)")
    # As text, so that a NaN fails only the check of reports.
    _require(repr(one.report()) == repr(other.report()), f"{fault} (the report differs)")
    _require(one.changes == other.changes, f"{fault} (changes differs)")


def _sound_report(model: Model) -> Report:
    report = model.report()
    _require(isinstance(report, Report), f"report() must return a Report, not {report!r}")
    _require(report.status in get_args(Status), f"{report.status!r} is not a Status")
    for name, estimate in report.estimates.items():
        _require(isinstance(estimate, Estimate), f"{name} must be an Estimate, not {estimate!r}")
        value, stderr, low, high = numbers = estimate[:4]
        finite = all(n is None or (isinstance(n, Real) and math.isfinite(n)) for n in numbers)
        _require(finite, f"an unknown number must be None, but {name} is {estimate}")
        _require(stderr is None or stderr >= 0, f"{name} has a negative stderr: {estimate}")
        known = [n for n in (low, value, high) if n is not None]
        _require(known == sorted(known), f"{name} lies outside its interval: {estimate}")
    fits = ("good", "poor", None)
    _require(report.fit in fits, f"fit must be one of {fits}, not {report.fit!r}")
    _require(isinstance(report.notes, tuple), f"notes must be a tuple, not {report.notes!r}")
    _require(len(report.notes) <= MOST_NOTES, f"a report may have {MOST_NOTES} notes at most")
    for note in report.notes:
        is_text = isinstance(note, Note) and all(isinstance(part, str) and part for part in note)
        _require(is_text, f"each note must be a Note with a code and a text, not {note!r}")
        is_name = re.fullmatch(r"[a-z][a-z0-9_]*", note.code) is not None
        _require(is_name, f"a note's code must be a name in lower case, not {note.code!r}")
    return report


def _check_updates(trial: _Trial) -> None:
    model, times, values = trial.settings.build(), *trial.log
    answers = list(map(model.update, times.tolist(), values.tolist()))
    _require(all(isinstance(a, bool | np.bool_) for a in answers), "update must return a bool")
    _require(any(answers), "no sample was usable; give times and values that suit the kind")


def _check_reports(trial: _Trial) -> None:
    model, unread = trial.settings.build(), trial.trained()
    first, changes = _sound_report(model), model.changes
    _require(first.status == "warming_up", f"a fresh model is {first.status}, not warming_up")
    _require(first.fit is None, f"a fresh model cannot tell that its fit is {first.fit}")
    names = set(first.estimates)
    for stretch in _split(trial.log, _FIRST_SAMPLES):
        _feed(model, stretch)
        saved, report = model.to_bytes(), _sound_report(model)
        _require(model.to_bytes() == saved, "report() changed the state")
        differing = sorted(names ^ set(report.estimates))
        _require(not differing, f"every report must have the same names, but not {differing}")
        counts = isinstance(model.changes, Integral) and model.changes >= changes
        _require(counts, f"changes must be a count that never falls, not {model.changes!r}")
        changes = model.changes
    _require_same(model, unread, "reading reports changed what was learned")


def _check_independence(trial: _Trial) -> None:
    idle = trial.settings.build()
    saved, report = idle.to_bytes(), repr(idle.report())
    trained = trial.trained()
    untouched = idle.to_bytes() == saved and repr(idle.report()) == report
    _require(untouched, "samples for one model changed another")
    _require_same(trained, trial.trained(), "the same samples gave two different results")


def _check_batches(trial: _Trial) -> None:
    single = trial.settings.build()
    usable = _feed(single, trial.log)
    for batches in ([trial.log], _split(trial.log)):
        model = trial.settings.build()
        counted = sum(model.update_many(*batch) for batch in batches)
        _require(counted == usable, f"update_many counted {counted} samples, and update {usable}")
        _require_same(model, single, "update_many must learn exactly what update does")


def _check_restoring(trial: _Trial) -> None:
    unbroken, resumed = trial.settings.build(), trial.settings.build()
    fault = "a restored model must continue exactly as the saved one would"
    for stretch in _split(trial.log, _STRETCHES):
        saved, resumed = resumed.to_bytes(), trial.settings.build()
        _require(isinstance(saved, bytes), f"to_bytes() returned a {type(saved).__name__}")
        resumed.restore(saved)
        # Not yet the bytes, since restoring may drop a cache that the next sample refills.
        _require(repr(resumed.report()) == repr(unbroken.report()), f"{fault} (the report differs)")
        _require(_feed(resumed, stretch) == _feed(unbroken, stretch), fault)
    _require_same(resumed, unbroken, fault)


def _check_foreign_state(trial: _Trial) -> None:
    model = trial.trained()
    saved = model.to_bytes()
    other = read_settings({"kind": "regression", "target": "y", "terms": {"a": "foreign_signal"}})
    foreign = {
        "empty data": b"",
        "random bytes": np.random.default_rng(0).bytes(len(saved) + 1),
        "a state that was cut short": saved[: len(saved) // 2],
        "another model's state": other.build().to_bytes(),
    }
    for what, data in foreign.items():
        try:
            model.restore(data)
        except ValueError:
            _require(model.to_bytes() == saved, f"refusing {what} changed the state")
        else:
            raise AssertionError(f"restore must raise ValueError for {what}")


def _check_size(trial: _Trial) -> None:
    """Plays the log round and round. A buffer may fill and be freed, once or again and again."""
    times, values = trial.log
    laps, rows = np.divmod(np.arange(2 * trial.startup_samples), len(times))
    lap_seconds = (times[-1] - times[0]) * len(times) / (len(times) - 1)
    model, sizes = trial.settings.build(), []
    for stretch in _split(Log(times[rows] + laps * lap_seconds, values[rows])):
        _feed(model, stretch)
        sizes.append(len(model.to_bytes()))
    early, late = max(sizes[: (len(sizes) + 1) // 2]), min(sizes[-len(sizes) // 4 :])
    _require(
        late <= early + _SIZE_SLACK,
        f"the state was still growing after {trial.startup_samples} samples, from {early} to "
        f"{sizes[-1]} bytes; if it is bounded, raise startup_samples",
    )


def _check_missing_values(trial: _Trial) -> None:
    values = trial.log.values.copy()
    values[np.random.default_rng(0).random(values.shape) < 0.01] = np.nan
    values[[0, len(values) // 2]] = np.nan
    model = trial.settings.build()
    for stretch in _split(Log(trial.log.times, values)):
        _feed(model, stretch)
        _sound_report(model)


def _check_absurd_values(trial: _Trial) -> None:
    times = trial.log.times.tolist()
    for column in range(trial.log.values.shape[1]):
        values: Array = trial.log.values.copy()
        values[[5, len(values) // 3], column] = 1e6, 1e99
        model = trial.settings.build()
        for time, row in zip(times, values.tolist(), strict=True):
            with suppress(ValueError):  # The service counts such a sample and goes on.
                model.update(time, row)
        _sound_report(model)


def _check_clocks(trial: _Trial) -> None:
    model, times, values = trial.trained(), *trial.log
    model.update(float(times[-1]), values[0].tolist())  # A time may repeat.
    _sound_report(model)
    model.interrupt()
    _require(_feed(model, trial.log), "no sample was usable after interrupt()")
    _sound_report(model)


_CHECKS: dict[str, Callable[[_Trial], None]] = {
    "updates": _check_updates,
    "reports": _check_reports,
    "independence": _check_independence,
    "batches": _check_batches,
    "restoring": _check_restoring,
    "foreign state": _check_foreign_state,
    "bounded size": _check_size,
    "missing values": _check_missing_values,
    "absurd values": _check_absurd_values,
    "clocks": _check_clocks,
}
