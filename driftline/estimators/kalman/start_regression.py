"""Smoothing from a start that is diffuse, or vague beside what the measurements tell.

The filter's early covariances are then vast, and a backward pass through them loses every digit.
Here the smoother runs from a narrow start instead, and the unknown shift of that start is a
regression on all the innovations (de Jong 1991).
"""

import numpy as np

from driftline.estimators.kalman import diffuse, series
from driftline.estimators.kalman.state_space import StateSpace
from driftline.kernels.arrays import Array
from driftline.kernels.binding import KalmanState
from driftline.kernels.records import KalmanConfig, Record, Steps

_VAGUE = 1e4  # times a state's variance at the end
_UNSEEN = 1e-11  # of the largest singular value
_PLAIN: KalmanConfig = {"form": 0, "gate": 0, "patience": 1, "adaptation": 0}


def is_needed(forward: Record) -> bool:
    """Whether the series that the filter recorded has such a start."""
    variances = np.diagonal(forward["predicted_covariances"], axis1=1, axis2=2)
    if len(variances) < 2:
        return False
    vague = (variances[0] > _VAGUE * variances[-1]) & (variances[-1] > 0)
    return "diffuse" in forward or bool(vague.any())


def smooth(
    model: StateSpace, start: KalmanState, given: Steps, forward: Record, method: str
) -> Record:
    """The smoothed record of a series that the filter, from `start`, recorded as `forward`."""
    given, rank = _as_filtered(model, given, forward), start.diffuse_rank
    columns = np.vstack([start.diffuse[:rank], start.root().T])
    # The smoother keeps a share of each column's variance, and the regression takes the rest.
    kept = _narrow_variances(model, given, columns)
    kept[rank:] = kept[rank:].clip(max=1)
    axes = np.vstack([columns[:rank], (np.sqrt(1 - kept[rank:]) * columns[rank:].T).T])
    axes = axes[axes.any(axis=1)]

    narrow = KalmanState(model, _PLAIN, np.inf, None)
    narrow.set_belief(start.mean, np.ascontiguousarray(columns.T * kept @ columns), columns[:0])
    cross = "cross_covariances" in forward
    record = series.empty_record(model, len(given["y"]), method, False, cross)
    narrow.filter(given, record)
    if not len(axes):
        narrow.smooth(given, record, method == "fraser")
        return record
    effects, table = narrow.respond(given, record, axes)
    narrow.smooth(given, record, method == "fraser")

    prior = np.eye(len(axes), len(axes) + 1)
    prior[:rank] = 0
    shift, root, unseen = _regress(np.vstack([table, prior]))
    spread = root.T @ effects
    record["means"] += shift @ effects
    record["covariances"] += spread.swapaxes(1, 2) @ spread
    if cross:
        record["cross_covariances"][1:] += spread[1:].swapaxes(1, 2) @ spread[:-1]
    if len(unseen):
        record["diffuse"] = _carried(model, given, diffuse.project(unseen, axes.T))
    return record


def _carried(model: StateSpace, given: Steps, columns: Array) -> Array:
    """Where the transitions take columns of infinite variance that no measurement sees."""
    n, blind = model.states, KalmanState(model, _PLAIN, np.inf, None)
    blind.set_belief(np.zeros(n), np.zeros((n, n)), columns[:n])
    carried = np.zeros((len(given["y"]), n, n))
    gaps = {name: array for name, array in given.items() if name != "widenings"}
    blind.filter(gaps | {"y": np.full_like(given["y"], np.nan)}, {"diffuse": carried})
    return carried


def _as_filtered(model: StateSpace, given: Steps, forward: Record) -> Steps:
    """The series with the gate's and the adaptation's decisions written into it."""
    scales = forward["observation_scales"]
    rejected = np.isnan(scales)
    settled = given | {"y": np.where(rejected[:, None], np.nan, given["y"])}
    for name, factors in (
        ("process_noise", forward["process_scales"]),
        ("observation_noise", np.where(rejected, 1, scales)),
    ):
        if (factors != 1).any():
            noises = factors[:, None, None] * given.get(name, getattr(model, name))
            settled[name] = np.ascontiguousarray(noises)
    if "widenings" in forward:
        settled["widenings"] = forward["widenings"]
    return settled


def _narrow_variances(model: StateSpace, given: Steps, columns: Array) -> Array:
    """For each column, a variance that shows in a measurement about as much as the noise does.

    Any would give the same answer but for rounding. Zero would hide the start from an exact sensor.
    """
    rows = given.get("observation", model.observation)
    reach = np.abs(rows).reshape(-1, model.states).max(axis=0)
    sizes = ((columns * np.where(reach > 0, reach, reach.max() or 1)) ** 2).sum(axis=1)
    noise = np.median(given.get("observation_noise", model.observation_noise[None]).max((1, 2)))
    return np.asarray((noise or model.process_noise.max() or 1) / np.where(sizes > 0, sizes, 1))


def _regress(table: Array) -> tuple[Array, Array, Array]:
    """For rows [x y]: the shortest solution, a root of its covariance, and the unseen axes."""
    triangle = np.asarray(np.linalg.qr(table, mode="r"))
    sizes = np.linalg.norm(triangle[:, :-1], axis=0)
    sizes[sizes == 0] = 1
    left, values, right = np.linalg.svd(triangle[:, :-1] / sizes, full_matrices=False)
    seen = values > _UNSEEN * values.max()
    root = (right[seen] / sizes).T / values[seen]
    unseen = np.where(np.abs(right[~seen]) > 1e-9, right[~seen], 0) / sizes
    for i, axis in enumerate(unseen):  # Gram-Schmidt, which keeps exact zeros
        axis -= unseen[:i] @ axis @ unseen[:i]
        axis /= np.linalg.norm(axis)
    root -= unseen.T @ (unseen @ root)
    return root @ (left[:, seen].T @ triangle[:, -1]), root, unseen
