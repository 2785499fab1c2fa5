"""The base of the kinds that run a Kalman filter; see kernels/signals/filtering.h."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from driftline.estimators.kalman import diffuse
from driftline.estimators.kalman.core import Form, KalmanCore, kalman_core
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.state_space import StateSpace
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import FilteringKernel
from driftline.kernels.records import FilteringConfig, FilteringParts, Record
from driftline.models import notes
from driftline.models.base import Estimate, Log, Report, Status, Track
from driftline.models.compiled import CompiledSettings, Plan
from driftline.models.expressions.program import Program
from driftline.models.expressions.trees import Node, constant
from driftline.models.filtering.symptoms import judge_innovations
from driftline.models.uncertainty import estimate, unknown

MOST_STATES = 256


@dataclass(frozen=True)
class Readout:
    """An estimate that is `row` · state. With `observed`, each entry of the row is first multiplied
    by that of the first observation row, as the effect of a regressor is."""

    row: Sequence[float] | Array
    unit: str | None = None
    observed: bool = False


@dataclass(frozen=True)
class System:
    model: StateSpace
    observations: Sequence[Node]
    readouts: Mapping[str, Readout]
    forecasts: Mapping[str, str | None]  # a name and a unit for each observation
    inputs: Sequence[Node] = ()
    varying: Mapping[tuple[int, int], Node] = field(default_factory=dict)  # observation entries
    mean: Any = None
    covariance: Any = None


class Series(NamedTuple):
    """Samples as `KalmanFilter.filter(Y, U, dt=dt, **matrices)` takes them, lost steps included."""

    Y: Array
    U: Array | None
    dt: Array | None
    matrices: dict[str, Array]
    sampled: Any  # the rows that are samples


class FilterSettings(CompiledSettings):
    form: Form = Field(
        default="ud",
        description="The numerical form in which the Kalman filter keeps its covariance. The "
        "forms differ only in speed and rounding error.",
    )
    gate: float | None = Field(
        default=None,
        gt=0,
        description="A measurement that is more than this many standard deviations from its "
        "prediction is skipped as an outlier. By default none is skipped.",
    )
    patience: int = Field(
        default=4,
        ge=1,
        le=1_000_000,
        description="After the gate has skipped this many measurements in a row, the next is "
        "taken as a real jump and published as a change.",
    )
    adaptation: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="The rate at which the filter learns a factor on the process noise and one on "
        "the observation noise. Its memory is about 1 / adaptation steps.",
    )
    step_seconds: float | None = Field(
        default=None,
        gt=0,
        description="The length of a discrete model's step in seconds, so that lost samples count "
        "as missing ones. By default each sample is one step.",
    )
    lag: int = Field(
        default=0,
        ge=0,
        le=10_000,
        description="If above 0, `NAME_smoothed` is published too: each estimate as of this many "
        "steps ago, using all samples since.",
    )
    forecast: int = Field(
        default=0,
        ge=0,
        le=10_000,
        description="If above 0, `OBSERVATION_forecast` is published too: the reading expected "
        "this many steps ahead with the inputs held. Its interval includes the "
        "sensor's noise.",
    )

    @abstractmethod
    def system(self) -> System: ...

    def _make_plan(self) -> "FilterPlan":
        return FilterPlan(self)

    @property
    def _filter_plan(self) -> "FilterPlan":
        assert isinstance(self.plan, FilterPlan)
        return self.plan

    @property
    def signals(self) -> tuple[str, ...]:
        return self._filter_plan.program.signals

    def smooth(self, log: Log) -> dict[str, Track]:
        return self._filter_plan.smooth(log)


class FilterPlan(Plan):
    kernel: FilteringKernel

    def __init__(self, settings: FilterSettings) -> None:
        self.system = system = settings.system()
        self.lag, self.forecast = settings.lag, settings.forecast
        if system.model.states > MOST_STATES:
            raise ValueError(f"a model may have {MOST_STATES} states, not {system.model.states}")
        if system.model.continuous and settings.step_seconds:
            raise ValueError("step_seconds is only used with a discrete model; remove it")
        if system.varying and self.forecast:
            raise ValueError("forecast cannot go with regressors, whose future values are unknown")
        fresh_filter = KalmanFilter(
            system.model,
            system.mean,
            system.covariance,
            form=settings.form,
            gate=settings.gate,
            patience=settings.patience,
            adaptation=settings.adaptation,
        )
        self.template = kalman_core(fresh_filter)
        nodes = [*system.observations, *system.inputs]
        if system.varying:
            fixed = np.ndenumerate(self.template.inner.observation)
            nodes += [system.varying.get((i, j)) or constant(h) for (i, j), h in fixed]
        self.program = Program([], nodes)
        if not self.program.signals:
            raise ValueError("the model uses no signal")
        self.cells, self.clock = self.program.raw_results, settings.clock(even=True)
        self.options: FilteringConfig = {
            "varying": bool(system.varying),
            "lag": self.lag,
            "step_seconds": settings.step_seconds or 0.0,
            "max_gap": settings.max_gap or 0.0,
        }
        kernel = FilteringKernel(self.program, self.cells, self.clock, self.template, self.options)
        layout = {
            "signals": [
                str(n) for n in (*system.observations, *system.inputs, *system.varying.values())
            ],
            "states": [self.template.inner.states, system.model.continuous, *system.readouts],
            "form": settings.form,
            "lag": self.lag,
        }
        super().__init__(settings.kind, kernel, layout)
        parts = self.kernel.parts(self.fresh)
        parts.filter[:] = self.template.array
        if self.lag:
            parts.delayed[:] = self.template.array
        names = [*system.readouts, *(f"{name}_smoothed" for name in system.readouts if self.lag)]
        names += list(system.forecasts) if self.forecast else []
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two estimates would be named {min(repeated)!r}; rename one")

    def from_version_1(self, stored: Array) -> Array:
        """Version 1 kept nothing of the innovations, so the fit is judged afresh."""
        return np.concatenate([stored, self.kernel.parts(self.fresh).innovations])

    def adopt(self, state: Array) -> None:
        self.kernel.parts(state).motion[:] = 0  # it may hold other settings' matrices

    def series(self, log: Log) -> list[Series]:
        """The log as the kernel would step through it, cut wherever the filter starts again."""
        times = arrays.vector("times", log.times)
        values = arrays.table("values", log.values, len(times), len(self.program.signals))
        steps, ahead = self.kernel.read_steps(times, values)
        cuts, found = np.flatnonzero(ahead == 0), []
        for part, counts in zip(np.split(steps, cuts), np.split(ahead, cuts), strict=True):
            if len(part):
                part[0, 0], counts[0] = 0, 1
                sampled = counts.cumsum() - 1
                filled = np.repeat(part, np.append(counts[1:], 1), axis=0)
                lost = np.setdiff1d(np.arange(len(filled)), sampled)
                filled[lost, 1 : 1 + self.system.model.observations] = np.nan
                found.append(self._as_series(filled, sampled))
        return found

    def _as_series(self, steps: Array, sampled: Any = None) -> Series:
        model = self.system.model
        dt, y, u, h = np.split(steps, np.cumsum([1, model.observations, model.inputs]), axis=1)
        rows = h.reshape(len(h), model.observations, -1)[..., : model.states] if h.size else None
        matrices = {} if rows is None else {"observation": rows}
        return Series(
            y,
            u if model.inputs else None,
            dt[:, 0] if model.continuous else None,
            matrices,
            sampled,
        )

    def _tracks(self, record: Record, series: Series) -> dict[str, Track]:
        """From the kernel's record, whose finite and infinite parts are still apart."""
        tracks, size = {}, record["means"].shape[1]
        for name, readout in self.system.readouts.items():
            row = np.asarray(readout.row, dtype=np.float64)[None]
            if readout.observed:
                row = (
                    row
                    * series.matrices.get("observation", self.system.model.observation)[..., :1, :]
                )
            padded = np.zeros((*row.shape[:-1], size))
            padded[..., : row.shape[-1]] = row
            variances = (padded @ record["covariances"] * padded).sum(axis=(1, 2)).clip(min=0)
            if "diffuse" in record:
                variances[diffuse.project(record["diffuse"], padded).any(axis=(1, 2))] = np.inf
            tracks[name] = Track((padded[..., 0, :] * record["means"]).sum(1), np.sqrt(variances))
        return tracks

    def _smooth_series(self, start: Array, series: Series) -> dict[str, Track]:
        kf = self.template.over(start.copy())
        given = kf.read(series.Y, series.U, series.dt, series.matrices)
        return self._tracks(kf.run(given, "fraser")[1], series)

    def smooth(self, log: Log) -> dict[str, Track]:
        pieces: dict[str, list[Array]] = {name: [np.empty((2, 0))] for name in self.system.readouts}
        for series in self.series(log):
            for name, track in self._smooth_series(self.template.array, series).items():
                pieces[name].append(np.array(track)[:, series.sampled])
        return {name: Track(*np.hstack(parts)) for name, parts in pieces.items()}

    def report(self, state: Array) -> Report:
        parts = self.kernel.parts(state)
        kf, latest = self.template.over(parts.filter), self._as_series(parts.step[None])
        record: Record = {"means": kf.mean[None], "covariances": kf.finite_covariance()[None]}
        if kf.diffuse_rank:
            record["diffuse"] = kf.diffuse[None]
        estimates = self._first(self._tracks(record, latest), "")
        if self.lag:
            estimates |= self._lagged(parts)
        if self.forecast:
            estimates |= self._forecast(kf, latest, parts.interval)
        status: Status = "tracking" if kf.steps and not kf.diffuse_rank else "warming_up"
        if kf.diffuse_rank and kf.steps > 10 * self.system.model.states + 100:
            status = "unexcited"
        ready = kf.observed > 0  # a prediction from a diffuse start means nothing
        diagnostics = self.diagnostics(state, ready, kf.power, kf.outliers)
        said, errors = judge_innovations(parts.innovations, kf.power)
        if status == "unexcited":
            unseen = [name for name in self.system.readouts if estimates[name].stderr is None]
            said += notes.indistinguishable(unseen)
        said += notes.outliers(kf.outliers, kf.steps)
        return Report(status, estimates, diagnostics, notes.verdict(said, errors), said)

    def _first(self, tracks: Mapping[str, Track], suffix: str) -> dict[str, Estimate]:
        return {
            name + suffix: estimate(
                float(values[0]), float(stderrs[0]) ** 2, math.inf, self.system.readouts[name].unit
            )
            for name, (values, stderrs) in tracks.items()
        }

    def _lagged(self, parts: FilteringParts) -> dict[str, Estimate]:
        if len(parts.ring) <= self.lag:
            return {f"{name}_smoothed": unknown(r.unit) for name, r in self.system.readouts.items()}
        tracks = self._smooth_series(parts.delayed, self._as_series(parts.ring))
        return self._first(tracks, "_smoothed")

    def _forecast(self, kf: KalmanCore, latest: Series, interval: float) -> dict[str, Estimate]:
        held = None if latest.U is None else np.repeat(latest.U, self.forecast, axis=0)
        ahead = kf.forecast(self.forecast, held, None if latest.dt is None else interval, {})
        means, variances = ahead.means[-1].tolist(), ahead.covariances[-1].diagonal().tolist()
        return {
            name: estimate(means[i], variances[i], math.inf, unit)
            for i, (name, unit) in enumerate(self.system.forecasts.items())
        }
