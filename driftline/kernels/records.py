"""What crosses the binding, by name.

A configuration is a TypedDict with the fields of its C struct, which Cython converts as it stands.
A reading is a NamedTuple.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, TypedDict

from driftline.kernels.arrays import Array


class RlsConfig(TypedDict):
    size: int
    window: int
    unguarded: int
    robust: int
    intervals: int
    reopen: int
    min_forgetting: float
    change_threshold: float
    noise_variance: float


class LearnerConfig(TypedDict):
    rls: RlsConfig
    equations: int
    instruments: int
    noise_terms: int


class ClustersConfig(TypedDict):
    count: int
    dimensions: int


class KalmanConfig(TypedDict):
    form: int
    gate: float
    patience: int
    adaptation: float


class ClockConfig(TypedDict):
    forgetting: float
    half_life: float
    max_gap: float
    even: bool


class FilteringConfig(TypedDict):
    varying: bool
    lag: int
    step_seconds: float
    max_gap: float


# A row for each step of "y", and of any of "u", "dt" and the matrices that replace the model's.
Steps: TypeAlias = dict[str, Array]


class Record(TypedDict, total=False):
    """What to keep of each step of a series. The covariances are the finite parts."""

    means: Array
    covariances: Array
    predicted_means: Array
    predicted_covariances: Array
    innovations: Array
    standardised: Array
    observation_scales: Array
    diffuse: Array
    cross_covariances: Array
    process_scales: Array
    widenings: Array


class Noise(NamedTuple):
    variance: float
    residual_freedom: float  # the expected residual sum of squares, in noise variances


class Watch(NamedTuple):
    """What every kernel of signals tells about its latest sample."""

    changes: float
    glitches: float
    measured: float
    predicted: float
    since_change: float  # seconds


class RegressionHeader(NamedTuple):
    regime: int  # of the latest sample
    interval: float  # typical, in seconds
    share: float  # of a sample that is news, behind the filters


class RegimeReading(NamedTuple):
    learner: Array  # the learner's state, brought up to date
    theta: Array
    covariance: Array
    freedom: float
    known: bool  # every variance is finite
    guarded: bool  # the windup protection is at work
    samples: float
    outliers: float
    power: float


class Symptoms(NamedTuple):
    """What a learner knows of its errors and its terms; see least_squares/changes.h."""

    errors: float  # independent ones that have been judged
    remembered: float  # rows in the fit
    variance: float  # of the bulk of the errors
    correlation: float  # of errors one independent sample apart
    shifted: float  # independent samples for which the errors have gone with a term
    settling: bool  # the filters have only just started
    constant: list[int]  # the terms that have never changed
    guarded: list[int]


class FilteringParts(NamedTuple):
    """Views of a state, but for the ring, which is a copy with the oldest step first."""

    step: Array
    motion: Array
    filter: Array
    delayed: Array
    ring: Array
    innovations: Array  # a dl_innovations, then the latest of each observation
    interval: float  # typical, in seconds


class StateRole(NamedTuple):
    sensor: int
    disturbance: int
    start: int
    initial: float
    scale: float
    patience: float


class CompiledPlant(NamedTuple):
    """The fields of dl_plant, whose sizes follow from the lengths."""

    noises: int
    linear: bool
    centred: bool
    kicks: int
    wary: bool
    finest: float
    blends: bool
    everyday: bool
    guide: int
    refills: bool
    pace: float
    creeping: int
    echoes: int
    registers: int
    stage_start: Sequence[int]
    code: Sequence[tuple[int, int, int, int, float]]
    tables: Sequence[float]
    slopes: Sequence[int]
    jacobian: Sequence[int]
    disturbances: Sequence[int]
    readings: Sequence[Sequence[int]]
    variances: Sequence[int]
    published: Sequence[Sequence[int]]
    smooth: Sequence[bool]
    delays: Sequence[tuple[int, ...]]
    suspects: Sequence[tuple[int, int]]
    roles: Sequence[StateRole]
    priors: Sequence[tuple[float, ...]]


class EquationsOptions(TypedDict):
    screens: bool
    keeps_fit: bool
    change_threshold: float
    capacity: int
    challengers: int
    budget: int


class EquationsReading(NamedTuple):
    values: Array
    variances: Array  # infinite for what is unknown
    freedom: float
    curvatures: Array  # the variances that the likelihood's shape alone implies


class Counts(NamedTuple):
    """What a device has kept apart from its fit."""

    watch: Watch
    clock: tuple[float, float, float]  # running, typical and intervals, as in clock.h
    glitch: tuple[float, float, float]  # steps, waiting and dt, as in glitch.h
    glitch_signals: Array
    samples: float
    outliers: float
    power: float


class ForeignFit(NamedTuple):
    """Another method's fit of a plant with one sensor and no disturbance."""

    parameters: Array  # as unknowns
    centres: Array  # of their priors
    factor: Array  # of their information, with no target
    mean: Array  # of the states
    slopes: Array  # of that mean in those unknowns
    covariance: Array  # of the states, if those were exact
    started: bool  # whether the states are known
    explains: bool  # whether the parameters were learned, and are not just guessed
    noise: float  # the sensor's variance
    noise_samples: float  # behind that
    samples: float  # behind the fit
    origins: Array  # of the signals; what follows is measured from them
    latest: Array  # the signals at the states' time
    lowest: float  # of the readings
    highest: float
    least_step: float
    since: float  # the seconds from the states' time to the device's


class EquationsParts(NamedTuple):
    """The arrays are views of the state."""

    unknowns: Array
    scaling: Array  # see dl_plant_bind
    mean: Array
    covariance: Array
    omissions: Array  # the factor of omissions.h
    fitted: bool
    settled: bool
    started: bool  # the states have been found
    calm: bool  # they have no disturbance
    still: bool  # a running mean predicts the readings as well as the fit does
    samples: float
    outliers: float
    jumps: float
    failures: float
    loss: float
    interval: float  # typical, in seconds
    power: float
    mean_square: float  # of the standardised innovations, over a longer time
    watched: float  # innovations behind that
    correlation: float  # of successive innovations
    doubted: bool  # the first sensor's latest reading was an outlier, or waits for the next
    reading: float  # that reading
    waited: float  # the seconds by which the states are behind it
    highest: float  # of those that were taken
    innovations: float  # since the latest search's samples began
    outlying: float  # of those, by the present fit
    moved: list[bool]  # whether each input ever has
    clipping: list[bool]  # of each sensor
