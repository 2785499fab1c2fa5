"""Reads the state in which version 1 fitted a first- or second-order response. It is frozen.

    order 1:  x' + a1 x = c
    order 2:  x'' + a1 x' + a0 x = c + b u + b1 u'       (u only if forced)

The fit was least squares on filtered copies of x, u and 1, with both signals measured from origins.
Its parameters were, in order: the initial state, c, [b1, b], a1, [a0].
"""

from typing import NamedTuple

from driftline.estimators import archive
from driftline.estimators.least_squares.core import rls_core
from driftline.estimators.least_squares.rls import RLS
from driftline.estimators.migration import from_v1, layouts
from driftline.estimators.migration.layouts import struct
from driftline.kernels.arrays import Array
from driftline.kernels.records import Counts, Watch
from driftline.models.migration.uncertain import Uncertain, correlated

_HEADER = struct(
    "time",
    ("watch", struct("changes glitches measured predicted since_change unsettled streaking")),
    ("clock", struct("running typical intervals")),
    "regular jitter",
    ("glitch", struct("steps waiting dt")),
    ("glitch_signals", float, 6),
    "skipped age output_origin input_origin output smooth_output input locked f1 f0 a1 a0",
    "resolution misfits lowest highest moving earlier_a1",
    ("recent", float, 18),
    "colour usual_colour untuned probed probe_freedom",
    ("probes", float, 8),
    ("filters", struct("first second"), 8),  # one for each parameter, then the target's
)
_CROSSINGS = struct(
    "side peak left",
    ("passage", float, 6),
    "seen",
    ("timing", struct("count mean_index mean_time information half_period residuals")),
    "ended",
)


class Crossings(NamedTuple):
    """The line through the times at which a swing crossed its rest position."""

    seen: float
    information: float  # on the half period, for a noise variance of 1
    half_period: float
    residuals: float


class Response:
    def __init__(self, stored: Array, order: int, *, forced: bool, crossings: bool) -> None:
        rls = rls_core(RLS(2 * order + 1 + 2 * forced))
        start = layouts.numbers(_HEADER)
        end = start + from_v1.rls_size(rls.options.kernel_config())
        archive.require_size(stored, (end + crossings * layouts.numbers(_CROSSINGS),))
        rls.restore(stored[start:end], version=1)
        self._header = layouts.view(stored[:start], _HEADER)
        self._tail = stored[end:]

        covariance, _ = rls.covariance()
        self.theta = correlated(rls.theta(), covariance * (1 + self["colour"]))
        self.samples = float(rls.sums[0])  # behind the fit
        self.noise_variance = rls.error_variance
        self.signals = 1 + forced
        self.counts = Counts(
            Watch(*self._header["watch"].tolist()[:5]),
            self._header["clock"].tolist(),
            self._header["glitch"].tolist(),
            self._header["glitch_signals"][: 3 * self.signals].copy(),
            rls.samples,
            rls.outliers,
            rls.power,
        )

    def __getitem__(self, name: str) -> float:
        return float(self._header[name])

    @property
    def changed(self) -> bool:
        return self.counts.watch.changes > 0

    @property
    def interval(self) -> float:
        return float(self._header["clock"]["typical"])

    @property
    def crossings(self) -> Crossings:
        own = layouts.view(self._tail, _CROSSINGS)
        return Crossings(float(own["seen"]), *own["timing"].tolist()[3:])

    def position(self) -> Uncertain:
        """x at the latest sample, from its origin and freed of sensor noise."""
        return self._filtered("first")

    def move(self) -> Uncertain:
        """How far x has come since the fit began."""
        return self.position() - self.theta[0]

    def velocity(self) -> Uncertain:
        """x' there, for order 2. The filters' second part is x' + a1 x - b1 u."""
        velocity = self._filtered("second") - self.theta[-2] * self.position()
        return velocity + self.theta[3] * self["input"] if self.signals == 2 else velocity

    def _filtered(self, part: str) -> Uncertain:
        *row, known = self._header["filters"][part][: len(self.theta) + 1].tolist()
        terms = (theta * entry for theta, entry in zip(self.theta, row, strict=True))
        return sum(terms, Uncertain(known))
