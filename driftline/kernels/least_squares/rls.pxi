cdef extern from "least_squares/rls.h" nogil:
    ctypedef struct dl_rls_config:
        int size, window, unguarded, robust, intervals, reopen
        double min_forgetting, change_threshold, noise_variance

    ctypedef struct dl_monitor:
        double variance, seen, mean_square, power

    ctypedef struct dl_guard:
        double guarded

    ctypedef struct dl_direction:
        double guarded

    ctypedef struct dl_spell:
        double lasted

    ctypedef struct dl_detector:
        double changes, correlation
        dl_spell of_shifts

    ctypedef struct dl_scores:
        double count, root

    ctypedef struct dl_rls_header:
        double samples, forgets, prior, outliers
        dl_guard guard
        dl_monitor monitor
        dl_detector detector

    ctypedef struct dl_sums:
        double count, weight, mean, spread

    ctypedef struct dl_rls_parts:
        dl_rls_header *header
        dl_sums *sums
        double *energy
        double *factor
        double *constants
        double *reach
        dl_direction *directions
        void *shifts
        double *noise_factor
        double *copies
        double *precedents
        dl_sums *successor
        double *ring

    dl_rls_parts dl_rls_parts_of(double *state, int p)
    int dl_rls_state_size(const dl_rls_config *config)
    int dl_rls_work_size(const dl_rls_config *config)
    int dl_factor_size(int m)
    void dl_factor_add(double *factor, int m, double *v, double w, double forgetting)
    double dl_rls_update(const dl_rls_config *config, double *state, double *work, const double *x,
                         double y, double w, double forgetting, double share)
    void dl_rls_reopen(const dl_rls_config *config, double *state)
    bint dl_rls_identified(const dl_rls_config *config, double *state)
    void dl_rls_solve(const dl_rls_config *config, double *state, double *theta)
    double dl_rls_unit_covariance(const dl_rls_config *config, double *state, double *work,
                                  double *covariance)
    int dl_rls_covariance_work_size(const dl_rls_config *config)
    double dl_rls_covariance(const dl_rls_config *config, double *state, double *work, double share,
                             double *covariance, double *noise_variance)
    dl_scores *dl_rls_scores(const dl_rls_config *config, double *state)
    void dl_scores_merge(dl_scores *scores, dl_scores *other, int p, double scale, double *work)
    double dl_rls_noise_variance(const dl_rls_config *config, double *state, double freedom)


cdef extern from "least_squares/outputs.h" nogil:
    bint dl_decorrelate(double *rows, int m, int width, double *covariance, double *weights)


def rls_part_sizes(dict options):
    """The numbers in each part of a state, in their stored order."""
    cdef dl_rls_config config = options
    cdef cnp.ndarray array = zeros(dl_rls_state_size(&config))
    cdef double *state = data(array)
    cdef dl_rls_parts parts = dl_rls_parts_of(state, config.size)
    scores = <double *>dl_rls_scores(&config, state) - state
    starts = {
        "fit": 0,
        "reach": parts.reach - state,
        "directions": <double *>parts.directions - state,
        "shifts": <double *>parts.shifts - state,
        "noise_factor": parts.noise_factor - state,
        "copies": parts.copies - state,
        "precedents": parts.precedents - state,
        "successor": <double *>parts.successor - state,
        "ring": parts.ring - state if config.window else scores,
        "scores": scores,
    }
    return dict(zip(starts, np.diff([*starts.values(), len(array)]).tolist()))


cdef class RlsState(State):
    """The state of RLS: a new one, or the start of `array`, which is not copied."""

    cdef dl_rls_config config
    cdef double forgetting, half_life

    def __init__(self, dict config, double forgetting, double half_life, array=None):
        self.config = config
        self.forgetting, self.half_life = forgetting, half_life
        size = dl_rls_state_size(&self.config)
        self.array = zeros(size) if array is None else array[:size]
        self.work = zeros(dl_rls_work_size(&self.config) + self.config.size)

    cdef double read_forgetting(self, object forgetting, object dt) except -1:
        if forgetting is not None:
            return arrays.forgetting_factors(forgetting, dt, self.half_life, self.config.window, 1)[0]
        if self.half_life == 0:
            if dt is not None:
                raise ValueError("dt is only used with half_life")
            return self.forgetting
        if not PyFloat_Check(dt) or not 0 <= PyFloat_AS_DOUBLE(dt) <= 19 * self.half_life:
            return arrays.forgetting_factors(None, dt, self.half_life, self.config.window, 1)[0]
        return exp2(-PyFloat_AS_DOUBLE(dt) / self.half_life)

    def update_rows(self, const double[:, ::1] X, const double[::1] y, weights, factors):
        cdef cnp.ndarray errors = zeros(y.shape[0]), work = np.empty_like(self.work)
        cdef double *out = data(errors)
        cdef double *state = self.start()
        cdef double *scratch = data(work)
        cdef const double *w = data_or_null(weights)
        cdef const double *factor = data_or_null(factors)
        cdef Py_ssize_t k
        with nogil:
            for k in range(y.shape[0]):
                out[k] = dl_rls_update(&self.config, state, scratch, &X[k, 0], y[k],
                                       w[k] if w else 1, factor[k] if factor else self.forgetting, 1)
        return errors

    def update_tables(self, double[:, :, ::1] tables, double[:, ::1] weights, covariances,
                      const double[::1] factors):
        """Each table is one sample's rows of [x y]. Spoils its arguments; returns the errors."""
        cdef int p = self.config.size, m = tables.shape[1], i, j
        cdef cnp.ndarray original = np.array(tables), errors = original[..., p].copy()
        cdef double *covariance = data_or_null(covariances)
        cdef double *state = self.start()
        cdef double *work = data(self.work)
        cdef Py_ssize_t k
        for k in range(tables.shape[0] if covariance else 0):
            if not dl_decorrelate(&tables[k, 0, 0], m, p + 1, covariance + k * m * m, &weights[k, 0]):
                raise ValueError("noise_covariance must be positive definite")
        for k in range(tables.shape[0]):
            dl_rls_solve(&self.config, state, work)
            for i in range(m):
                for j in range(p):
                    data(errors)[k * m + i] -= data(original)[(k * m + i) * (p + 1) + j] * work[j]
            for i in range(m):
                dl_rls_update(&self.config, state, work, &tables[k, i, 0], tables[k, i, p],
                              weights[k, i], factors[k] if i == 0 else 1, 1)
            (<dl_rls_header *>state).samples -= m - 1
        return errors

    def solve(self):
        cdef cnp.ndarray theta = zeros(self.config.size)
        dl_rls_solve(&self.config, self.start(), data(theta))
        return theta

    def noise(self):
        cdef cnp.ndarray covariance = np.empty((self.config.size, self.config.size))
        cdef double *state = self.start()
        freedom = dl_rls_unit_covariance(&self.config, state, data(self.work), data(covariance))
        variance = dl_rls_noise_variance(&self.config, state, freedom)
        return records.Noise(variance, freedom)

    def covariance(self):
        """That of θ, and the degrees of freedom behind it."""
        cdef cnp.ndarray covariance = np.empty((self.config.size, self.config.size))
        cdef cnp.ndarray work = zeros(dl_rls_covariance_work_size(&self.config))
        cdef double variance
        freedom = dl_rls_covariance(&self.config, self.start(), data(work), 1, data(covariance),
                                    &variance)
        return covariance, freedom

    def merge_scores(self, RlsState other not None, double scale):
        if not (self.config.intervals and other.config.intervals) or other.config.size != self.config.size:
            raise ValueError("the scores do not fit")
        dl_scores_merge(dl_rls_scores(&self.config, self.start()),
                        dl_rls_scores(&other.config, other.start()), self.config.size, scale,
                        data(self.work))

    def identified(self):
        return dl_rls_identified(&self.config, self.start())

    def reopen(self):
        dl_rls_reopen(&self.config, self.start())

    cdef dl_rls_parts parts(self) except *:
        return dl_rls_parts_of(self.start(), self.config.size)

    # The header's fields.

    @property
    def samples(self):
        return self.parts().header.samples

    @samples.setter
    def samples(self, double value):
        self.parts().header.samples = value

    @property
    def forgets(self):
        return self.parts().header.forgets

    @forgets.setter
    def forgets(self, double value):
        self.parts().header.forgets = value

    @property
    def prior(self):
        return self.parts().header.prior

    @prior.setter
    def prior(self, double value):
        self.parts().header.prior = value

    @property
    def guarded(self):
        return self.parts().header.guard.guarded != 0

    @property
    def outliers(self):
        return self.parts().header.outliers

    @property
    def changes(self):
        return self.parts().header.detector.changes

    @property
    def error_variance(self):
        return self.parts().header.monitor.variance

    @property
    def power(self):
        return self.parts().header.monitor.power

    # Writable views of the other parts.

    @property
    def sums(self):
        """The count, the weight, and the target's mean and spread."""
        return self.view(<double *>self.parts().sums, sizeof(dl_sums) // sizeof(double))

    @property
    def energy(self):
        return self.view(self.parts().energy, self.config.size)

    @property
    def constants(self):
        return self.view(self.parts().constants, self.config.size)

    @property
    def factor(self):
        return self.view(self.parts().factor, dl_factor_size(self.config.size + 1))

    @property
    def noise_factor(self):
        return self.view(self.parts().noise_factor, dl_factor_size(self.config.size))

    @property
    def successor_factor(self):
        cdef int p = self.config.size
        return self.view(<double *>(self.parts().successor + 1) + p, dl_factor_size(p + 1))


cdef class RlsKernel(Stateful):
    def __init__(self, RlsState state not None):
        state.start()
        self.state = state

    def update(self, x, y, weight=None, *, forgetting=None, dt=None, noise_covariance=None):
        """Learn from one sample, and return its error y - x·θ under the estimate before it.

        `weight` is the inverse of the sample's relative noise variance, 1 by default.
        `forgetting` replaces the estimator's factor for this sample. `dt`, the seconds since the
        last sample, is needed with `half_life`. For several outputs, y is a vector, x has a row
        for each, and `noise_covariance` is their relative covariance.
        """
        self.require_state()
        if noise_covariance is not None or not (PyFloat_Check(y) or type(y) is int):
            if noise_covariance is not None or arrays.floats("y", y).size > 1:
                return self._update_outputs(x, y, weight, forgetting, dt, noise_covariance)
        cdef RlsState state = <RlsState>self.state
        cdef double *row = data(state.work)
        cdef int p = state.config.size
        read_vector("x", x, p, row, False)
        cdef double target = read_number("y", y)
        cdef double w = 1 if weight is None else read_number("weight", weight)
        if w < 0:
            raise ValueError(f"weight must not be negative, got {w}")
        cdef double factor = state.read_forgetting(forgetting, dt)
        return dl_rls_update(&state.config, data(state.array), row + p, row, target, w, factor, 1)


def add_to_factor(double[::1] factor, const double[:, ::1] rows, const double[::1] weights):
    """Rotate weighted rows into a packed factor, in place."""
    cdef int m = rows.shape[1]
    cdef cnp.ndarray row = zeros(m)
    cdef Py_ssize_t k
    if factor.shape[0] != dl_factor_size(m) or weights.shape[0] != rows.shape[0]:
        raise ValueError("the rows do not fit the factor")
    for k in range(rows.shape[0]):
        memcpy(data(row), &rows[k, 0], m * sizeof(double))
        dl_factor_add(&factor[0], m, data(row), weights[k], 1)
