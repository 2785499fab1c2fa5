from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftline.kernels.arrays import Array

class Stateful:
    @property
    def _state(self) -> Array: ...

class RlsKernel(Stateful):
    def _configure(
        self,
        config: dict[str, float],
        forgetting: float,
        half_life: float,
        state: Array | None = None,
    ) -> None: ...
    def update(
        self,
        x: ArrayLike,
        y: ArrayLike,
        weight: ArrayLike | None = None,
        *,
        forgetting: float | None = None,
        dt: float | None = None,
        noise_covariance: ArrayLike | None = None,
    ) -> Any: ...
    def _update_tables(
        self, tables: Array, weights: Array, covariances: Array | None, factors: Array
    ) -> Array: ...
    def _update_rows(self, X: Array, y: Array, weights: Any, factors: Array | None) -> Array: ...
    def _solve(self) -> Array: ...
    def _uncertainty(self) -> tuple[Array, float, float, float]: ...
    def _identified(self) -> bool: ...
    def _reopen(self) -> None: ...
    def _header(self) -> dict[str, Any]: ...
    def _part(self, name: str) -> Array: ...

class LearnerKernel:
    config: dict[str, Any]
    state_size: int
    def __init__(self, config: Mapping[str, Any]) -> None: ...
    def update_rows(self, state: Array, rows: Array, weights: Array, factors: Array) -> Array: ...
    def read(self, state: Array) -> tuple[Array, Array, float, float]: ...

def derive(
    rule: tuple[int, int, int],
    theta: Array,
    covariance: Array,
    mean_squares: Array,
    interval: float,
) -> list[tuple[float, float]]: ...
def clusters_state(count: int, dimensions: int) -> Array: ...
def update_clusters(
    state: Array, count: int, points: Array, forgetting: float
) -> NDArray[np.intp]: ...
def add_to_factor(factor: Array, rows: Array, weights: Array) -> None: ...
def discretise(model: Any, dt: float) -> tuple[Array, Array, Array]: ...

class KalmanKernel(Stateful):
    def _configure(
        self, model: Any, config: dict[str, float], state: Array | None = None
    ) -> None: ...
    def step(
        self,
        y: ArrayLike | Sequence[float | None] | None,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        transition: ArrayLike | None = None,
        control: ArrayLike | None = None,
        process_noise: ArrayLike | None = None,
        observation: ArrayLike | None = None,
        observation_noise: ArrayLike | None = None,
    ) -> None: ...
    def predict(
        self,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        transition: ArrayLike | None = None,
        control: ArrayLike | None = None,
        process_noise: ArrayLike | None = None,
    ) -> None: ...
    def update(
        self,
        y: ArrayLike | Sequence[float | None] | None,
        *,
        observation: ArrayLike | None = None,
        observation_noise: ArrayLike | None = None,
    ) -> None: ...
    def _filter(self, given: dict[str, Array], kept: dict[str, Array]) -> int: ...
    def _smooth(
        self, given: dict[str, Array], kept: dict[str, Array], first: int, fraser: bool
    ) -> None: ...
    def _smooth_lagged(
        self, given: dict[str, Array], kept: dict[str, Array], lag: int, first: int
    ) -> tuple[Array, Array]: ...
    def _start(self, mean: Array, covariance: Array, diffuse: Array) -> None: ...
    def _root(self) -> Array: ...
    def _finite_covariance(self, prior: bool = False) -> Array: ...
    def _header(self) -> dict[str, float]: ...
    def _part(self, name: str) -> Array: ...

class SignalKernel:
    signals: int
    work_size: int
    state_size: int
    def watch(self, state: Array) -> dict[str, Any]: ...

class SignalState:
    def __init__(self, kernel: SignalKernel) -> None: ...
    @property
    def _state(self) -> Array: ...
    def update(self, time: float, values: Sequence[float]) -> bool: ...
    def update_many(self, times: Array, values: Array) -> int: ...
    @property
    def changes(self) -> int: ...
    def interrupt(self) -> None: ...

class RegressionKernel(SignalKernel):
    clusters_offset: int
    read_size: int
    def learner_offset(self, regime: int) -> int: ...
    def __init__(
        self,
        program: Any,
        cells: Sequence[int],
        bandwidth: float,
        clock: dict[str, float],
        learner: LearnerKernel,
        regimes: dict[str, int],
        correlated: bool,
        noise_gains: Array | None,
        strict: bool,
    ) -> None: ...
    def read(
        self, state: Array, regime: int
    ) -> tuple[Array, Array, Array, float, dict[str, Any]]: ...
    def header(self, state: Array) -> dict[str, float]: ...

class ResponseKernel(SignalKernel):
    rls_offset: int
    def __init__(self, config: Mapping[str, Any]) -> None: ...
    def header(self, state: Array) -> dict[str, Any]: ...

class FilteringKernel(SignalKernel):
    motion_size: int
    def __init__(
        self,
        program: Any,
        cells: Sequence[int],
        clock: dict[str, float],
        template: KalmanKernel,
        options: Mapping[str, float],
    ) -> None: ...
    def parts(self, state: Array) -> dict[str, Any]: ...
    def read_steps(self, times: Array, values: Array) -> tuple[Array, NDArray[np.intp]]: ...

def bank_blocks(states: int, count: int) -> Array: ...
def step_bank(
    template: KalmanKernel, blocks: Array, Y: Array, U: Array | None, dt: float | None
) -> None: ...
def update_bank(
    template: RlsKernel, states: Array, X: Array, y: Array, weights: Array, factors: Array
) -> Array: ...
