"""Compiles linear settings into a kernel, and reads its states."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from driftline.estimators.clustering.sequential_kmeans import read_clusters
from driftline.estimators.least_squares.core import RlsCore, rls_core
from driftline.estimators.least_squares.fusion import fuse_cores
from driftline.estimators.least_squares.learner import Learner
from driftline.estimators.least_squares.rls import RLS
from driftline.estimators.steps import Steps
from driftline.kernels.arrays import Array
from driftline.kernels.binding import RegressionKernel, derive
from driftline.kernels.records import ClustersConfig, RegressionHeader
from driftline.models import notes
from driftline.models.base import Estimate, Report, Status
from driftline.models.compiled import Plan
from driftline.models.expressions.program import Program
from driftline.models.expressions.trees import parse
from driftline.models.fusion import Verdicts, pool_reports
from driftline.models.linear import migration, motor_reading
from driftline.models.linear.settings import LinearSettings
from driftline.models.linear.symptoms import Examiner
from driftline.models.linear.terms import LinearForm, Rule
from driftline.models.uncertainty import Fit, estimate

MOST_PARAMETERS = 256


class LinearPlan(Plan):
    kernel: RegressionKernel

    def __init__(self, settings: LinearSettings) -> None:
        self.form = form = settings.linear_form()
        rows = form.rows
        cells = [cell for row in rows for cell in (*row.terms, row.target, *row.instruments)]
        regime_signals = (
            [parse(text) for text in settings.regimes.signals] if settings.regimes else []
        )
        noise = [cell for row in form.noise_covariance for cell in row]
        unfiltered = [*(row.weight for row in rows), *noise, *regime_signals]
        allowances = [cell for row in rows for cell in row.allowances]
        self.program = program = Program(cells, unfiltered, form.held, allowances)
        if not program.signals:
            raise ValueError("the model uses no signal")
        if form.bandwidth_hz and not program.channels:
            raise ValueError("bandwidth_hz is only used with d() or d2(); remove it")

        if unused := [n for n in form.held if not any(n in c.walk() for c in cells)]:
            raise ValueError(f"held names {unused[0]}, which is in no term or target")

        has_gain = form.derivation[0] is Rule.ARX_GAIN
        self._units = {**form.parameters, **({"gain": None} if has_gain else {})}
        self.regimes: ClustersConfig = {
            "count": settings.regimes.count if settings.regimes else 0,
            "dimensions": len(regime_signals),
        }
        constraints = _constraints(settings, list(form.parameters))
        self.coloured = form.coloured or bool(program.channels or rows[0].instruments)
        self.learner = Learner(
            _template(settings, form, constraints, coloured=self.coloured),
            equations=len(rows),
            instruments=len(rows[0].instruments),
            noise_terms=form.noise_terms,
        )
        self._examiner = Examiner(settings, form, filtered=bool(program.channels))
        table, named = np.reshape(program.results, (len(rows), -1)), len(rows[0].terms)
        added = np.array(program.added_results, dtype=int).reshape(len(rows), -1)
        table = np.hstack([table[:, :named], added, table[:, named:]])
        self.cells: list[int] = [*table.ravel().tolist(), *program.raw_results]
        self.clock = settings.clock(even=program.has_lags or form.noise_terms > 0)
        self.noise_gains = None
        if program.channels and not (rows[0].instruments or noise):
            with np.errstate(all="ignore"):  # a constant may be absurd; the residuals cap the gain
                gains = np.array([program.channel_gains(register) for register in table.flat])
            gains = np.nan_to_num(gains).clip(-1e50, 1e50)
            self.noise_gains = (gains.reshape(*table.shape, -1)[:, :-1] ** 2).mean(0)
        kernel = RegressionKernel(
            program,
            self.cells,
            form.bandwidth_hz or 0.0,
            self.clock,
            self.learner.kernel,
            self.regimes,
            bool(noise),
            self.noise_gains,
            form.strict,
            form.motor,
        )
        layout: dict[str, Any] = {
            "terms": [str(cell) for cell in cells],
            "noise model": [form.noise_terms, int(self.coloured)],
            "window": settings.window,
            "constraints": constraints and list(constraints),
            "regimes": [self.regimes["count"], *map(str, regime_signals)],
            "unfiltered memory": program.own_memory,
        }
        if settings.intervals == "classical":
            layout["intervals"] = settings.intervals
        super().__init__(settings.kind, kernel, layout)
        for regime in range(self.regimes["count"] or 1):
            self._learner_state(self.fresh, regime)[:] = self.learner.fresh()

    def _learner_state(self, state: Array, regime: int) -> Array:
        return state[self.kernel.learner_offset(regime) : self.kernel.learner_offset(regime + 1)]

    def from_version_1(self, stored: Array) -> Array:
        return migration.from_version_1(
            stored,
            self.fresh,
            self.kernel,
            self.program,
            self.learner.kernel.config,
            regimes=self.regimes["count"] or 1,
            allowances=len(self.form.rows[0].allowances),
        )

    def report(self, state: Array) -> Report:
        header = self.kernel.header(state)
        current = header.regime
        report = self._report_regime(state, header, current)
        if not self.regimes["count"]:
            return report
        centres = read_clusters(state[self.kernel.clusters_offset :], **self.regimes)[1]
        # Numbered by their first signal, so that a number means the same on every device.
        order = centres[:, 0].argsort(kind="stable").tolist()
        estimates = report.estimates | {"regime": _plain(order.index(current) + 1)}
        for number, regime in enumerate(order, 1):
            local = self._report_regime(state, header, regime).estimates
            local |= {f"centre_{i}": _plain(c) for i, c in enumerate(centres[regime].tolist(), 1)}
            estimates |= {f"regime_{number}_{name}": value for name, value in local.items()}
        return replace(report, estimates=estimates)

    def _report_regime(self, state: Array, header: RegressionHeader, regime: int) -> Report:
        own = self.kernel.read(state, regime)
        theta, covariance, freedom = own.theta, own.covariance, own.freedom
        size = len(theta)
        if self.learner.template.bounds is not None:
            theta = self.learner.template.over(own.learner).within_bounds(theta)
        fit = Fit(theta, covariance, freedom)
        estimates = self._estimates(fit, header.interval)
        known = motor_reading.is_known(self.form.motor, fit) if self.form.motor else own.known
        status: Status = "tracking" if known and not own.guarded else "unexcited"
        if freedom < 1 or (not known and own.samples * header.share < 10 * size):
            status = "warming_up"
        diagnostics = self.diagnostics(state, own.samples > size, own.power, own.outliers)
        found = self.kernel.symptoms(state, own.learner)
        said = motor_reading.notes(self.form.motor, fit, estimates)
        explained = bool(said)  # A motor's own note says why an estimate is missing.
        if found.settling:
            said += notes.settling()
        if status == "warming_up":
            return Report(status, estimates, diagnostics, notes=said)
        said = self._examiner.of_errors(found, header.share) + said
        if not explained:
            said += self._examiner.of_terms(found, own)
        said += notes.outliers(diagnostics.outliers, own.samples)
        verdict = notes.verdict(said, self._examiner.errors(found))
        return Report(status, estimates, diagnostics, verdict, said)

    def _estimates(self, fit: Fit, interval: float) -> dict[str, Estimate]:
        derived = derive(self.form.derivation, fit.theta, fit.covariance, interval)
        estimates = {
            name: estimate(value, variance, fit.freedom, unit)
            for (name, unit), (value, variance) in zip(self._units.items(), derived, strict=False)
        }
        if (bounds := self.learner.template.bounds) is not None:
            for (name, found), lower, upper in zip(estimates.items(), *bounds, strict=False):
                if found.value is not None:
                    value, low, high = np.clip([found.value, *found[2:4]], lower, upper).tolist()
                    estimates[name] = found._replace(value=value, low=low, high=high)
        return estimates

    def fuse(self, states: Iterable[Array]) -> Steps[Report]:
        """Merge the factors where they tell the whole story, and the reports otherwise."""
        if self.regimes["count"] or self.coloured:
            fused = yield from pool_reports(map(self.report, states))
            if not self.regimes["count"]:
                return fused
            local = {name: e for name, e in fused.estimates.items() if name.startswith("regime_")}
            return Report(fused.status, local, fit=fused.fit, notes=fused.notes)
        parts: list[RlsCore] = []
        verdicts, own, interval = Verdicts(), 0.0, 0.0
        for state in states:
            if not parts:
                interval = self.kernel.header(state).interval
            verdicts.add(self.report(state))
            # A copy, since the device may learn at any pause.
            parts.append(self.learner.template.over(self._learner_state(state, 0).copy()))
            own += max(parts[-1].noise().residual_freedom, 0)
            yield
        if not parts:
            raise ValueError("models must hold at least one model")
        rls = rls_core((yield from fuse_cores(parts, "noise")))
        while parts:  # Freeing them takes time too.
            parts.pop()
            yield
        covariance, freedom = rls.covariance()
        # Each part's residuals were scaled to their own count. What is left over is disagreement.
        spare = rls.noise().residual_freedom - own
        scatter = (rls.residual_squares - own) / spare if spare >= 1 and own >= 1 else 1.0
        fit = Fit(rls.theta(), covariance * max(scatter, 1), freedom)
        status: Status = "tracking" if rls.identified() else "unexcited"
        estimates = self._estimates(fit, interval)
        if fit.freedom < 1:
            return Report("warming_up", estimates)
        verdict, said = verdicts.fused(status)
        # The fleet may determine what no device can, so only the notes on errors carry over.
        said = tuple(note for note in said if note.code in notes.POOR_FIT_CODES)
        unknown = zip(self.form.parameters, np.isinf(covariance.diagonal()), strict=False)
        said += notes.indistinguishable([name for name, is_open in unknown if is_open])
        return Report(status, estimates, fit=verdict, notes=said)


def _plain(value: float) -> Estimate:
    return Estimate(value if math.isfinite(value) else None, None, None, None, None)


def _check_names(key: str, given: Collection[str], parameters: Sequence[str]) -> None:
    for name in given:
        if name not in parameters:
            raise ValueError(f"{key} names {name!r}; the parameters are {', '.join(parameters)}")


def _constraints(
    settings: LinearSettings, parameters: Sequence[str]
) -> tuple[list[list[float]], list[float]] | None:
    _check_names("fixed", settings.fixed, parameters)
    sums = [({name: 1.0}, value) for name, value in settings.fixed.items()]
    for constraint in settings.constraints:
        _check_names("constraints", constraint.weights, parameters)
        sums.append((constraint.weights, constraint.equals))
    left = [[weights.get(name, 0.0) for name in parameters] for weights, _ in sums]
    return (left, [value for _, value in sums]) if sums else None


def _template(
    settings: LinearSettings, form: LinearForm, constraints: Any, *, coloured: bool
) -> RLS:
    names = list(form.parameters)
    if len(names) + len(form.rows[0].instruments) > MOST_PARAMETERS:
        raise ValueError(f"a model may have {MOST_PARAMETERS} parameters and instruments in all")
    _check_names("bounds", settings.bounds, names)
    added = len(form.rows[0].allowances)
    if constraints:
        constraints = [row + [0.0] * added for row in constraints[0]], constraints[1]
    size = len(names) + added
    lower, upper = [-math.inf] * size, [math.inf] * size
    for name, limits in settings.bounds.items():
        lower[names.index(name)] = -math.inf if limits.min is None else limits.min
        upper[names.index(name)] = math.inf if limits.max is None else limits.max
    return RLS(
        size,
        settings.forgetting,
        half_life=settings.half_life,
        window=settings.window and settings.window * len(form.rows),
        min_forgetting=settings.min_forgetting,
        robust=settings.robust,
        on_change=settings.on_change,
        change_threshold=settings.change_threshold,
        noise_variance=form.noise_variance,
        constraints=constraints,
        bounds=(lower, upper) if settings.bounds else None,
        intervals="sandwich" if coloured and settings.intervals == "robust" else settings.intervals,
        windup_protection=settings.windup_protection,
    )
