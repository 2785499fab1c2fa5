"""The arrays that go into and come out of kernels/kalman/series.h."""

from typing import Any

import numpy as np

from driftline.estimators.kalman import diffuse
from driftline.estimators.kalman.runs import Gaussians
from driftline.estimators.kalman.state_space import StateSpace, longest_interval
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.records import Record, Steps

_NOISES = ("process_noise", "observation_noise")
MATRICES = ("transition", "control", "observation", *_NOISES)


def read(
    model: StateSpace, inner: StateSpace, Y: Any, U: Any, dt: Any, matrices: dict[str, Any]
) -> Steps:
    given = _read_signals(model, Y, U, dt)
    return _checked(model, given | read_matrices(model, inner, len(given["y"]), matrices))


def require_rows(model: StateSpace, matrices: dict[str, Any]) -> None:
    if model.regressors and matrices.get("observation") is None:
        raise arrays.missing_regressors(model.regressors)


def _checked(model: StateSpace, given: Steps) -> Steps:
    if model.regressors and not np.isnan(given["y"]).all():
        require_rows(model, given)
    return given


def _read_signals(model: StateSpace, Y: Any, U: Any, dt: Any) -> Steps:
    given = {"y": arrays.samples("Y", Y, model.observations, gaps=True)}
    steps = len(given["y"])
    if U is not None:
        if not model.inputs:
            raise ValueError("U was given, but the model has no control matrix")
        given["u"] = arrays.matrix("U", arrays.samples("U", U, model.inputs), steps)
    if model.continuous:
        if dt is None:
            raise ValueError("dt, the seconds before each step, is needed for a continuous model")
        given["dt"] = arrays.intervals(dt, steps, longest_interval(model))
    elif dt is not None:
        raise ValueError("dt is only used with a continuous model")
    return given


def read_step(
    model: StateSpace, inner: StateSpace, y: Any, u: Any, dt: Any, matrices: dict[str, Any]
) -> Steps:
    """The arguments of one step, as a series of that step alone."""
    measured = arrays.vector("y", y, model.observations, gaps=True)[None]
    inputs = arrays.vector("u", u, model.inputs)[None] if u is not None and model.inputs else u
    own = read_matrices(model, inner, None, matrices)
    given = _read_signals(model, measured, inputs, dt)
    return _checked(model, given | {n: a[None] for n, a in own.items()})


def read_matrices(
    model: StateSpace, inner: StateSpace, steps: int | None, given: dict[str, Any]
) -> Steps:
    """Matrices that replace the model's: for one step, or stacked for `steps` of them."""
    own = {}
    for name, value in given.items():
        if name not in MATRICES:
            raise TypeError(f"unexpected argument {name!r}; the matrices are {', '.join(MATRICES)}")
        if value is None:
            continue
        if name == "control" and not model.inputs:
            raise ValueError("control was given, but the model has no control matrix")
        if model.cross_covariance is not None and name in _NOISES:
            raise ValueError(f"{name} cannot vary in a model with cross_covariance")
        shape = getattr(model, name).shape
        matrix = _one(name, value, shape) if steps is None else _stack(name, value, shape, steps)
        if inner is not model:  # the model's matrices are the top left corners of the inner ones
            corner, matrix = matrix, np.tile(getattr(inner, name), (*matrix.shape[:-2], 1, 1))
            matrix[..., : shape[0], : shape[1]] = corner
        own[name] = matrix
    return own


def _one(name: str, value: Any, shape: tuple[int, int]) -> Array:
    if name in _NOISES:
        return arrays.covariance(name, value, shape[0])
    return arrays.matrix(name, value, *shape)


def _stack(name: str, value: Any, shape: tuple[int, int], steps: int) -> Array:
    array = arrays.finite(name, value)
    thin = 1 in shape and array.shape[:1] == (steps,) and array.size == steps * max(shape)
    if array.ndim < 3 and not thin:
        try:
            return np.tile(_one(name, array, shape), (steps, 1, 1))
        except ValueError as error:
            raise ValueError(f"{error}; or one for each step, shape {(steps, *shape)}") from None
    if not thin and array.shape != (steps, *shape):
        raise ValueError(f"{name} must have shape {(steps, *shape)}, got {array.shape}")
    array = array.reshape(steps, *shape)
    return arrays.semidefinite(name, array) if name in _NOISES and steps else array


def empty_record(
    model: StateSpace, steps: int, method: str | None, is_diffuse: bool, cross: bool
) -> Record:
    n, m = model.states, model.observations
    record = Record(
        means=np.empty((steps, n)),
        covariances=np.empty((steps, n, n)),
        innovations=np.empty((steps, m)),
        standardised=np.empty((steps, m)),
    )
    if method is not None:
        record["predicted_means"] = np.empty((steps, n))
        record["predicted_covariances"] = np.empty((steps, n, n))
        record["observation_scales"] = np.empty(steps)
        record["process_scales"] = np.empty(steps)
    if is_diffuse:
        record["diffuse"] = np.zeros((steps, n, n))
    if cross:
        record["cross_covariances"] = np.zeros((steps, n, n))
    return record


def observed(
    model: StateSpace, given: Steps, record: Record, noise_scale: float | None
) -> Gaussians:
    """The recorded states as measurements, with noise at `noise_scale` or none."""
    rows = given.get("observation", model.observation)
    means = (rows @ record["means"][..., None])[..., 0]
    covariances = rows @ record["covariances"] @ rows.swapaxes(-1, -2)
    if noise_scale is not None:
        covariances += noise_scale * given.get("observation_noise", model.observation_noise)
    if "diffuse" in record:
        covariances = diffuse.with_infinities(covariances, diffuse.project(record["diffuse"], rows))
    return Gaussians(means, covariances)
