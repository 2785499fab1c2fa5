"""Many independent estimators, stepped in one call: for fleets and Monte Carlo runs."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators import archive
from driftline.estimators.kalman.core import kalman_core
from driftline.estimators.kalman.linear import KalmanFilter, restore_filter
from driftline.estimators.least_squares import factors
from driftline.estimators.least_squares.core import rls_core
from driftline.estimators.least_squares.rls import RLS, restore_rls, rls_over
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import bank_blocks, step_bank, update_bank


class KalmanBank(archive.Storable):
    """`count` copies of a filter, each with its own state, covariance and measurements.

    The filter needs a finite start and a positive definite observation noise, and can have no gate
    or adaptation. `bank[i]` is a copy of one member.

    Args:
        means: A start for each member, in place of the filter's.

    Example:
        >>> from driftline import StateSpace
        >>> bank = KalmanBank(KalmanFilter(StateSpace(1, 1, 0, 1), mean=0, covariance=1), 3)
        >>> bank.step([2, None, 6])
        >>> bank.means.ravel(), bank.covariances.ravel()
        (array([1., 0., 3.]), array([0.5, 1. , 0.5]))
    """

    def __init__(self, kf: KalmanFilter, count: int, *, means: ArrayLike | None = None) -> None:
        if not isinstance(kf, KalmanFilter):
            raise ValueError(f"kf must be a KalmanFilter, got {type(kf).__name__}")
        source = kalman_core(kf)
        if not (kf.identified and source.options.plain):
            raise ValueError("kf must have a finite covariance, and no gate or adaptation")
        if kf.model.regressors:
            raise ValueError("kf must have no regressors: a bank's members share one observation")
        factors.whitener("kf's observation_noise", source.inner.observation_noise)
        self._count, self._size = arrays.count("count", count), source.inner.states
        self._template = kalman_core(KalmanFilter(kf.model, 0, 0))
        self._template.set_belief(
            source.mean, source.finite_covariance(), np.empty((0, self._size))
        )
        self._blocks = bank_blocks(self._size, self._count)
        start = np.concatenate([source.mean, self._template.packed, [0, 1]])
        self._blocks[:] = start[:, None]
        if means is not None:
            given = self._rows("means", means, kf.model.states, gaps=False)
            block, lane = np.divmod(np.arange(self._count), self._blocks.shape[2])
            self._blocks[block, : kf.model.states, lane] = given

    def _rows(self, name: str, value: Any, width: int, *, gaps: bool) -> Array:
        rows = arrays.samples(name, value, width, gaps=gaps)
        return arrays.table(name, rows, self._count, width)

    def step(self, Y: ArrayLike, U: ArrayLike | None = None, *, dt: float | None = None) -> None:
        """One step of every member, with a row of Y and of U for each. NaN is a missing value."""
        model = self._template.model
        if U is not None and not model.inputs:
            raise ValueError("U was given, but the model has no control matrix")
        inputs = None if U is None else self._rows("U", U, model.inputs, gaps=False)
        step_bank(
            self._template,
            self._blocks,
            self._rows("Y", Y, model.observations, gaps=True),
            inputs,
            dt,
        )

    def _members(self, start: int, stop: int | None) -> Array:
        rows = self._blocks[:, start:stop].swapaxes(1, 2)
        return rows.copy().reshape(-1, rows.shape[2])[: self._count]

    def _covariances(self, packed: Array) -> Array:
        square = packed.reshape(-1, self._size, self._size)
        columns = np.tril(square, -1) + np.eye(self._size)
        return np.asarray(columns.swapaxes(1, 2) * square.diagonal(0, 1, 2)[:, None] @ columns)

    @property
    def means(self) -> Array:
        """The estimated state of each member, one to a row."""
        return self._members(0, self._template.model.states)

    @property
    def covariances(self) -> Array:
        """The covariance of each member's state."""
        n = self._template.model.states
        return self._covariances(self._members(self._size, -2))[:, :n, :n]

    @property
    def stderrs(self) -> Array:
        """The standard errors of each member, one to a row."""
        return np.sqrt(self.covariances.diagonal(0, 1, 2))

    @property
    def log_likelihoods(self) -> Array:
        """Of each member's measurements since the bank was made."""
        partial, product = self._members(-2, None).T
        return np.asarray(partial - np.log(product) / 2)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> KalmanFilter:
        block, lane = divmod(range(self._count)[index], self._blocks.shape[2])
        member, kf = self._blocks[block, :, lane], KalmanFilter(self._template.model, 0, 0)
        core = kalman_core(kf)
        core.mean[:], core.packed[:] = member[: self._size], member[self._size : -2]
        return kf

    def to_bytes(self) -> bytes:
        options, stored = self._template.stored()
        return archive.pack(
            "KalmanBank", options | {"count": self._count}, stored | {"members": self._blocks}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        options, stored = archive.unpack("KalmanBank", data)
        count, members = options.pop("count"), stored.pop("members")
        template = restore_filter(KalmanFilter, options, stored)
        bank = cls(template, count)
        bank._template = kalman_core(template)
        archive.overwrite(bank._blocks, members)
        return bank


class RLSBank(archive.Storable):
    """`count` copies of an RLS, each learning from its own samples. `bank[i]` is a copy of one.

    Example:
        >>> bank = RLSBank(RLS(1), 2)
        >>> _ = bank.update([[1], [2]], [3, 8])
        >>> bank.thetas
        array([[3.],
               [4.]])
    """

    def __init__(self, rls: RLS, count: int) -> None:
        if not isinstance(rls, RLS):
            raise ValueError(f"rls must be an RLS, got {type(rls).__name__}")
        self._template = rls_over(rls, rls_core(rls).array.copy())
        self._core = rls_core(self._template)
        self._states = np.tile(self._core.array, (arrays.count("count", count), 1))

    def update(
        self, X: ArrayLike, y: ArrayLike, weights: ArrayLike = 1.0, *, dt: ArrayLike | None = None
    ) -> Array:
        """One sample for each member; returns their errors. NaN marks a member that has none."""
        count, size = len(self), self._template.size
        rows = arrays.table("X", arrays.samples("X", X, size, gaps=True), count, size)
        targets, each = arrays.vector("y", y, count, gaps=True), arrays.weights(weights, count)
        decays = self._core.options.each_factor(None, dt, count)
        return update_bank(self._core, self._states, rows, targets, each, decays)

    @property
    def thetas(self) -> Array:
        """The parameters of each member, one to a row."""
        return np.array([rls_over(self._template, state).theta for state in self._states])

    @property
    def stderrs(self) -> Array:
        """The standard errors of each member, one to a row."""
        return np.array([rls_over(self._template, state).stderr for state in self._states])

    def __len__(self) -> int:
        return len(self._states)

    def __getitem__(self, index: int) -> RLS:
        return rls_over(self._template, self._states[range(len(self))[index]].copy())

    def to_bytes(self) -> bytes:
        options, stored = self._core.stored()
        return archive.pack("RLSBank", options, stored | {"members": self._states})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        options, stored = archive.unpack("RLSBank", data)
        version = archive.version(data)
        bank = cls(restore_rls(RLS, options, stored, version), len(stored["members"]))
        for state, member in zip(bank._states, stored["members"], strict=True):
            bank._core.over(state).restore(member, version)
        return bank
