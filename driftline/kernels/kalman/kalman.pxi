cdef extern from "kalman/series.h" nogil:
    ctypedef struct dl_system:
        int states, observations, noises, inputs, continuous
        const double *transition
        const double *control
        const double *noise_input
        const double *process_noise
        const double *observation
        const double *observation_noise

    ctypedef struct dl_motion:
        double *transposed
        double *control
        double *noise

    ctypedef struct dl_kalman_config:
        int form, patience
        double gate, adaptation

    ctypedef struct dl_kalman_header:
        double steps, log_likelihood, observed, squares, diffuse, prior_diffuse
        double rejected, outliers, jumps, log_process_scale, log_observation_scale, power

    ctypedef struct dl_kalman_parts:
        dl_kalman_header *header
        double *mean
        double *packed
        double *prior_mean
        double *diffuse
        double *innovation
        double *standardised
        double *observation
        double *observation_noise

    ctypedef struct dl_kalman:
        dl_kalman_config config
        dl_system system
        double *motion
        double *state
        double *work

    ctypedef struct dl_series:
        Py_ssize_t steps
        const double *y
        const double *u
        const double *dt
        const double *transition
        const double *control
        const double *process_noise
        const double *observation
        const double *observation_noise
        const double *widenings

    ctypedef struct dl_record:
        double *means
        double *covariances
        double *predicted_means
        double *predicted_covariances
        double *innovations
        double *standardised
        double *observation_scales
        double *diffuse
        double *cross_covariances
        double *process_scales
        double *widenings

    dl_motion dl_motion_of(const dl_system *system, double *memory)
    int dl_motion_size(const dl_system *system)
    int dl_system_work_size(const dl_system *system)
    void dl_motion_prepare(const dl_system *system, double *memory, double *work, double dt)
    dl_kalman_parts dl_kalman_parts_of(double *state, int form, int n, int m)
    int dl_kalman_state_size(int form, int n, int m)
    void dl_kalman_set_covariance(const dl_kalman *filter, const double *covariance)
    void dl_kalman_covariance(const dl_kalman *filter, bint prior, double *covariance)
    void dl_kalman_columns(const dl_kalman *filter, double *columns, double *weights)
    void dl_kalman_predict(const dl_kalman *filter, const double *u, double dt)
    void dl_kalman_update(const dl_kalman *filter, const double *y)
    Py_ssize_t dl_series_filter(dl_kalman filter, const dl_series *series, const dl_record *record)
    void dl_series_smooth_rts(dl_kalman filter, const dl_series *series, const dl_record *record)
    void dl_series_smooth_fraser(dl_kalman filter, const dl_series *series, const dl_record *record)
    void dl_series_respond(dl_kalman filter, const dl_series *series, const dl_record *record,
                           double *axes, int count, double *effects, double *table)
    void dl_series_smooth_lagged(dl_kalman filter, const dl_series *series, const dl_record *record,
                                 Py_ssize_t lag, Py_ssize_t first, double *window, double *means,
                                 double *covariances)


cdef dl_system system_of(object model) except *:
    """Points into the model's arrays, so the model must be kept alive."""
    return dl_system(
        model.states, model.observations, len(model.process_noise), model.inputs, model.continuous,
        data(model.transition), data_or_null(model.control), data(model.noise_input),
        data(model.process_noise), data(model.observation), data(model.observation_noise))


cdef dl_series series_of(dict given) except *:
    return dl_series(
        len(given["y"]), data(given["y"]), data_or_null(given.get("u")),
        data_or_null(given.get("dt")), data_or_null(given.get("transition")),
        data_or_null(given.get("control")), data_or_null(given.get("process_noise")),
        data_or_null(given.get("observation")), data_or_null(given.get("observation_noise")),
        data_or_null(given.get("widenings")))


cdef dl_record record_of(dict kept) except *:
    return dl_record(
        data_or_null(kept.get("means")), data_or_null(kept.get("covariances")),
        data_or_null(kept.get("predicted_means")), data_or_null(kept.get("predicted_covariances")),
        data_or_null(kept.get("innovations")), data_or_null(kept.get("standardised")),
        data_or_null(kept.get("observation_scales")), data_or_null(kept.get("diffuse")),
        data_or_null(kept.get("cross_covariances")), data_or_null(kept.get("process_scales")),
        data_or_null(kept.get("widenings")))


def discretise(model, double dt):
    """F, B and G Q Gᵀ of one step."""
    cdef dl_system system = system_of(model)
    cdef int n = system.states
    cdef cnp.ndarray memory = zeros(dl_motion_size(&system))
    cdef cnp.ndarray work = zeros(dl_system_work_size(&system))
    cdef double *start = data(memory)
    cdef dl_motion motion = dl_motion_of(&system, start)
    dl_motion_prepare(&system, start, data(work), dt)
    return (
        memory[motion.transposed - start:][:n * n].reshape(n, n).T.copy(),
        memory[motion.control - start:][:n * system.inputs].reshape(n, system.inputs),
        memory[motion.noise - start:][:n * n].reshape(n, n),
    )


cdef class KalmanState(State):
    """The state of a filter: a new one, or the start of `array`, which is not copied."""

    cdef dl_kalman core
    cdef object matrices
    cdef double *y
    cdef double *u
    cdef double longest_interval
    cdef bint has_regressors
    cdef double *other_motion  # for a step with matrices of its own

    def __init__(self, model, dict config, double longest_interval, array=None):
        self.matrices = model
        self.has_regressors = bool(model.regressors)
        self.longest_interval = longest_interval
        self.core.config = config
        self.core.system = system_of(model)
        cdef dl_system *system = &self.core.system
        cdef int motion = dl_motion_size(system), work = dl_system_work_size(system)
        size = dl_kalman_state_size(self.core.config.form, system.states, system.observations)
        self.array = zeros(size) if array is None else array[:size]
        self.work = zeros(2 * motion + work + system.observations + system.inputs)
        self.core.state = data(self.array)
        self.core.motion = data(self.work)
        self.other_motion = self.core.motion + motion
        self.core.work = self.other_motion + motion
        self.y = self.core.work + work
        self.u = self.y + system.observations

    cdef inline const double *read_input(self, object u) except? NULL:
        if u is None:
            return NULL
        if self.core.system.inputs == 0:
            raise ValueError("u was given, but the model has no control matrix")
        read_vector("u", u, self.core.system.inputs, self.u, False)
        return self.u

    cdef inline double read_interval(self, object dt) except -1:
        if not self.core.system.continuous:
            if dt is not None:
                raise ValueError("dt is only used with a continuous model")
            return 0
        if dt is None:
            raise ValueError("dt, the seconds since the last step, is needed for a continuous model")
        cdef double interval = PyFloat_AS_DOUBLE(dt) if PyFloat_Check(dt) else NAN
        if dl_usable(interval) and 0 <= interval <= self.longest_interval:
            return interval
        return arrays.intervals(dt, 1, self.longest_interval)[0]

    cdef inline int read_measurement(self, object y, object observation) except -1:
        read_vector("y", y, self.core.system.observations, self.y, True)
        if self.has_regressors and observation is None:
            for i in range(self.core.system.observations):
                if not isnan(self.y[i]):
                    raise arrays.missing_regressors(self.matrices.regressors)
        return 0

    def filter(self, dict given, dict kept):
        self.start()
        cdef dl_series series = series_of(given)
        cdef dl_record record = record_of(kept)
        cdef Py_ssize_t diffuse_steps
        with nogil:
            diffuse_steps = dl_series_filter(self.core, &series, &record)
        return diffuse_steps

    def smooth(self, dict given, dict kept, bint fraser):
        self.start()
        cdef dl_series series = series_of(given)
        cdef dl_record record = record_of(kept)
        with nogil:
            if fraser:
                dl_series_smooth_fraser(self.core, &series, &record)
            else:
                dl_series_smooth_rts(self.core, &series, &record)

    def respond(self, dict given, dict kept, axes):
        """The `effects` and the `table` of dl_series_respond."""
        self.start()
        cdef dl_series series = series_of(given)
        cdef dl_record record = record_of(kept)
        cdef int count = len(axes)
        cdef cnp.ndarray spent = np.array(axes, order="C")
        cdef cnp.ndarray effects = np.empty((series.steps, count, self.core.system.states))
        cdef cnp.ndarray table = np.zeros((series.steps * self.core.system.observations, count + 1))
        dl_series_respond(self.core, &series, &record, data(spent), count, data(effects), data(table))
        return effects, table

    def smooth_lagged(self, dict given, dict kept, Py_ssize_t lag, Py_ssize_t first):
        self.start()
        cdef dl_series series = series_of(given)
        cdef dl_record record = record_of(kept)
        cdef int n = self.core.system.states
        cdef cnp.ndarray window = zeros((lag + 1) * n * (n + 1))
        cdef cnp.ndarray means = np.empty((series.steps - first, n))
        cdef cnp.ndarray covariances = np.empty((series.steps - first, n, n))
        dl_series_smooth_lagged(self.core, &series, &record, lag, first, data(window), data(means),
                                data(covariances))
        return means, covariances

    def set_belief(self, const double[::1] mean, const double[:, ::1] covariance,
                   const double[:, ::1] diffuse):
        """Set the belief: its mean, finite covariance, and infinite columns, one to a row."""
        cdef int n = self.core.system.states
        cdef dl_kalman_parts parts = self.parts()
        memcpy(parts.mean, &mean[0], n * sizeof(double))
        self.diffuse[:] = 0
        self.diffuse[:diffuse.shape[0]] = diffuse
        parts.header.diffuse = diffuse.shape[0]
        dl_kalman_set_covariance(&self.core, &covariance[0, 0])

    def finite_covariance(self, bint prior=False):
        self.start()
        cdef cnp.ndarray covariance = np.empty((self.core.system.states, self.core.system.states))
        dl_kalman_covariance(&self.core, prior, data(covariance))
        return covariance

    def root(self):
        """An S with S Sᵀ the finite covariance."""
        self.start()
        cdef int n = self.core.system.states
        cdef cnp.ndarray columns = np.empty((n, n)), weights = zeros(n)
        dl_kalman_columns(&self.core, data(columns), data(weights))
        return columns.T * np.sqrt(weights)

    cdef dl_kalman_parts parts(self) except *:
        self.start()
        return dl_kalman_parts_of(self.core.state, self.core.config.form, self.core.system.states,
                                  self.core.system.observations)

    # The header's fields.

    @property
    def steps(self):
        return self.parts().header.steps

    @property
    def log_likelihood(self):
        return self.parts().header.log_likelihood

    @property
    def observed(self):
        return self.parts().header.observed

    @property
    def squares(self):
        return self.parts().header.squares

    @property
    def outliers(self):
        return self.parts().header.outliers

    @property
    def jumps(self):
        return self.parts().header.jumps

    @property
    def power(self):
        return self.parts().header.power

    @property
    def diffuse_rank(self):
        return <int>self.parts().header.diffuse

    @property
    def prior_diffuse_rank(self):
        return <int>self.parts().header.prior_diffuse

    # Writable views of the other parts.

    @property
    def log_noise_scales(self):
        """Of the process noise, and of the observation noise."""
        return self.view(&self.parts().header.log_process_scale, 2)

    @property
    def mean(self):
        return self.view(self.parts().mean, self.core.system.states)

    @property
    def packed(self):
        """The finite covariance, in the filter's form."""
        cdef dl_kalman_parts parts = self.parts()
        return self.view(parts.packed, parts.prior_mean - parts.packed)

    @property
    def diffuse(self):
        """The columns of infinite variance, one to a row."""
        cdef int n = self.core.system.states
        return self.view(self.parts().diffuse, n * n).reshape(n, n)

    @property
    def innovation(self):
        return self.view(self.parts().innovation, self.core.system.observations)

    @property
    def standardised(self):
        return self.view(self.parts().standardised, self.core.system.observations)

    @property
    def observation(self):
        cdef int n = self.core.system.states, m = self.core.system.observations
        return self.view(self.parts().observation, m * n).reshape(m, n)

    @property
    def observation_noise(self):
        cdef int m = self.core.system.observations
        return self.view(self.parts().observation_noise, m * m).reshape(m, m)


cdef class KalmanKernel(Stateful):
    def __init__(self, KalmanState state not None):
        state.start()
        self.state = state

    cdef object replace(self, dl_kalman *core, transition, control, process_noise, observation,
                        observation_noise):
        """Point `core` at one step's own matrices; the result keeps them alive."""
        cdef dict own = self._read_matrices(
            transition=transition, control=control, process_noise=process_noise,
            observation=observation, observation_noise=observation_noise)
        if "transition" in own:
            core.system.transition = data(own["transition"])
        if "control" in own:
            core.system.control = data(own["control"])
        if "process_noise" in own:
            core.system.process_noise = data(own["process_noise"])
        if "observation" in own:
            core.system.observation = data(own["observation"])
        if "observation_noise" in own:
            core.system.observation_noise = data(own["observation_noise"])
        if transition is not None or control is not None or process_noise is not None:
            core.motion = (<KalmanState>self.state).other_motion
            core.motion[0] = 0
        return own

    def step(self, y, u=None, *, dt=None, transition=None, control=None, process_noise=None,
             observation=None, observation_noise=None):
        """`predict`, then `update`. Matrices given here replace the model's for this step alone."""
        self.require_state()
        cdef KalmanState state = <KalmanState>self.state
        cdef dl_kalman core = state.core
        state.read_measurement(y, observation)
        cdef const double *inputs = state.read_input(u)
        cdef double interval = state.read_interval(dt)
        if (transition is not None or control is not None or process_noise is not None
                or observation is not None or observation_noise is not None):
            own = self.replace(&core, transition, control, process_noise, observation,
                               observation_noise)
        dl_kalman_predict(&core, inputs, interval)
        dl_kalman_update(&core, state.y)

    def predict(self, u=None, *, dt=None, transition=None, control=None, process_noise=None):
        """Move the state one step on, or `dt` seconds for a continuous model."""
        self.require_state()
        cdef KalmanState state = <KalmanState>self.state
        cdef dl_kalman core = state.core
        cdef const double *inputs = state.read_input(u)
        cdef double interval = state.read_interval(dt)
        if transition is not None or control is not None or process_noise is not None:
            own = self.replace(&core, transition, control, process_noise, None, None)
        dl_kalman_predict(&core, inputs, interval)

    def update(self, y, *, observation=None, observation_noise=None):
        """Correct the state with a measurement; NaN or None marks a missing component."""
        self.require_state()
        cdef KalmanState state = <KalmanState>self.state
        cdef dl_kalman core = state.core
        state.read_measurement(y, observation)
        if observation is not None or observation_noise is not None:
            own = self.replace(&core, None, None, None, observation, observation_noise)
        dl_kalman_update(&core, state.y)
