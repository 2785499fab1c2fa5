from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from driftline.estimators.arrays import Array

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
        y: float,
        weight: float | None = None,
        *,
        forgetting: float | None = None,
        dt: float | None = None,
    ) -> float: ...
    def _update_rows(self, X: Array, y: Array, weights: Any, factors: Array | None) -> Array: ...
    def _solve(self) -> Array: ...
    def _uncertainty(self) -> tuple[Array, float, float]: ...
    def _identified(self) -> bool: ...
    def _reopen(self) -> None: ...
    def _header(self) -> dict[str, Any]: ...
    def _part(self, name: str) -> Array: ...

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
    def _start(self, mean: Array, covariance: Array, diffuse: Array) -> None: ...
    def _finite_covariance(self, prior: bool = False) -> Array: ...
    def _header(self) -> dict[str, float]: ...
    def _part(self, name: str) -> Array: ...

class SignalKernel:
    signals: int
    state_size: int

class SignalState:
    def __init__(self, kernel: SignalKernel) -> None: ...
    @property
    def _state(self) -> Array: ...
    def update(self, time: float, values: Sequence[float]) -> bool: ...
    def update_many(self, times: Array, values: Array) -> int: ...
    def interrupt(self) -> None: ...

class RegressionKernel(SignalKernel):
    rls_offset: int
    def __init__(
        self,
        program: Any,
        cells: Sequence[Sequence[int]],
        weight: int,
        bandwidth: float,
        clock: dict[str, float],
        rls: dict[str, float],
    ) -> None: ...
    def header(self, state: Array) -> dict[str, float]: ...

class ResponseKernel(SignalKernel):
    rls_offset: int
    def __init__(self, config: Mapping[str, Any]) -> None: ...
    def header(self, state: Array) -> dict[str, Any]: ...
