"""Starts a device of the equations engine where a fit of version 1 stood."""

import math

import numpy as np

from driftline.estimators.least_squares import factors
from driftline.kernels.arrays import Array
from driftline.kernels.records import ForeignFit
from driftline.models.equations.definition import Parameter
from driftline.models.equations.plan import LEAST_FREEDOM, EquationsPlan
from driftline.models.migration.predecessors import Learned, Predecessor
from driftline.models.migration.response_v1 import Response
from driftline.models.migration.uncertain import Uncertain, independent, triangular_root

_FINEST = 1e-9  # of a prior's spread or a signal's range, which only data without noise reach
_FURTHEST_PUSH = 2  # standard errors by which a limit on one unknown may move the others
_NOISE_SAMPLES = 50  # that the old noise level counts for, since it was measured in another way


def from_version_1(plan: EquationsPlan, predecessor: Predecessor, stored: Array) -> Array:
    old = Response(
        stored, predecessor.order, forced=predecessor.forced, crossings=predecessor.crossings
    )
    state = plan.fresh.copy()
    state[0] = old["time"]
    plan.kernel.take_counts(state, old.counts)
    measured = old.interval > 0 and old.noise_variance > 0
    if measured and (learned := predecessor.learned(old)):
        plan.kernel.take_over(state, _fit(plan, old, learned, predecessor.saw_motion(old)))
    return state[: plan.kernel.size_of(state)]


def _fit(plan: EquationsPlan, old: Response, learned: Learned, explains: bool) -> ForeignFit:
    parameters = plan.system.definition.parameters
    lost = {name for name, each in learned.items() if not math.isfinite(each.value + each.stderr)}
    learned = {name: each for name, each in learned.items() if name not in lost}
    started = learned.keys() >= plan.system.definition.measured.keys()
    started &= lost.isdisjoint(plan.system.named_states)
    states = [
        learned.get(state.name or "", Uncertain(state.initial)) for state in plan.system.states
    ]
    numbers = [_unknown(each, learned.get(name)) for name, each in parameters.items()] + states
    for index, (name, parameter) in enumerate(parameters.items()):
        if name in learned and parameter.spread is not None:
            numbers = _with_prior(numbers, index, parameter)

    m = len(parameters)
    values = np.array([each.value for each in numbers])
    root = triangular_root([each + independent(0, _FINEST) for each in numbers[:m]] + numbers[m:])
    whitener = np.linalg.inv(root[:m, :m])
    rows = np.linalg.qr(whitener).R
    lead = rows.diagonal()

    origins = [old["input_origin"], old["output_origin"]][-old.signals :]
    shift = 0 if plan.plant.centred else np.array(origins)
    latest = np.array([old["input"], old["output"]][-old.signals :]) + shift
    lowest, highest = (latest[-1] + old[end] - old["output"] for end in ("lowest", "highest"))
    noise = max(old.noise_variance, (_FINEST * (highest - lowest)) ** 2)
    count = max(old.samples, LEAST_FREEDOM + len(plan.plant.priors) + len(states))
    return ForeignFit(
        parameters=values[:m],
        centres=values[:m] * [each.spread is None for each in parameters.values()],
        factor=factors.pack(rows / lead[:, None], lead**2),
        mean=values[m:],
        slopes=root[m:, :m] @ whitener,
        covariance=root[m:, m:] @ root[m:, m:].T,
        started=started,
        explains=explains,
        noise=noise,
        noise_samples=min(count, _NOISE_SAMPLES),
        samples=count,
        origins=np.array(origins) - shift,
        latest=latest,
        lowest=lowest,
        highest=highest,
        least_step=old["resolution"],
        since=old["skipped"],
    )


def _unknown(parameter: Parameter, value: Uncertain | None) -> Uncertain:
    if value is None:
        return independent(0, parameter.prior.spread)
    if parameter.spread is None:
        return (value / parameter.guess).log()
    return (value - parameter.guess) / parameter.spread


def _with_prior(numbers: list[Uncertain], index: int, parameter: Parameter) -> list[Uncertain]:
    """Version 1 knew neither the prior of this unknown nor its limits."""
    spread, low, high = parameter.prior
    prior = independent(0, spread)
    numbers = [each.given(numbers[index], prior) for each in numbers]
    own = numbers[index]
    push, most = min(max(own.value, low), high) - own.value, _FURTHEST_PUSH * own.stderr
    numbers = [each + each.regressed(own) * min(max(push, -most), most) for each in numbers]
    numbers[index] = own + push
    return numbers
