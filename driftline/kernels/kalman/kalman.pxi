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
    void dl_series_smooth_rts(dl_kalman filter, const dl_series *series, const dl_record *record,
                              Py_ssize_t first)
    void dl_series_smooth_fraser(dl_kalman filter, const dl_series *series, const dl_record *record,
                                 Py_ssize_t first)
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
        data_or_null(given.get("observation")), data_or_null(given.get("observation_noise")))


cdef dl_record record_of(dict kept) except *:
    return dl_record(
        data_or_null(kept.get("means")), data_or_null(kept.get("covariances")),
        data_or_null(kept.get("predicted_means")), data_or_null(kept.get("predicted_covariances")),
        data_or_null(kept.get("innovations")), data_or_null(kept.get("standardised")),
        data_or_null(kept.get("observation_scales")), data_or_null(kept.get("diffuse")),
        data_or_null(kept.get("cross_covariances")))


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


cdef class KalmanKernel(Stateful):
    cdef dl_kalman core
    cdef object matrices
    cdef double *y
    cdef double *u
    cdef double longest_interval
    cdef double *other_motion  # for a step with matrices of its own

    def _configure(self, model, dict config, state=None):
        self.matrices = model
        self.longest_interval = model._longest_interval()
        self.core.config = config
        self.core.system = system_of(model)
        cdef dl_system *system = &self.core.system
        cdef int motion = dl_motion_size(system), work = dl_system_work_size(system)
        size = dl_kalman_state_size(self.core.config.form, system.states, system.observations)
        self._state = zeros(size) if state is None else state[:size]
        self.work = zeros(2 * motion + work + system.observations + system.inputs)
        self.core.state = data(self._state)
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
        cdef double interval = read_number("dt", dt)
        if not 0 <= interval <= self.longest_interval:
            self.matrices._intervals(interval, 1)  # raises, with the reason
        return interval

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
            core.motion = self.other_motion
            core.motion[0] = 0
        return own

    def step(self, y, u=None, *, dt=None, transition=None, control=None, process_noise=None,
             observation=None, observation_noise=None):
        """`predict`, then `update`. Matrices given here replace the model's for this step alone."""
        self.require_state()
        cdef dl_kalman core = self.core
        read_vector("y", y, core.system.observations, self.y, True)
        cdef const double *inputs = self.read_input(u)
        cdef double interval = self.read_interval(dt)
        if (transition is not None or control is not None or process_noise is not None
                or observation is not None or observation_noise is not None):
            own = self.replace(&core, transition, control, process_noise, observation,
                               observation_noise)
        dl_kalman_predict(&core, inputs, interval)
        dl_kalman_update(&core, self.y)

    def predict(self, u=None, *, dt=None, transition=None, control=None, process_noise=None):
        """Move the state one step on, or `dt` seconds for a continuous model."""
        self.require_state()
        cdef dl_kalman core = self.core
        cdef const double *inputs = self.read_input(u)
        cdef double interval = self.read_interval(dt)
        if transition is not None or control is not None or process_noise is not None:
            own = self.replace(&core, transition, control, process_noise, None, None)
        dl_kalman_predict(&core, inputs, interval)

    def update(self, y, *, observation=None, observation_noise=None):
        """Correct the state with a measurement; NaN or None marks a missing component."""
        self.require_state()
        cdef dl_kalman core = self.core
        read_vector("y", y, core.system.observations, self.y, True)
        if observation is not None or observation_noise is not None:
            own = self.replace(&core, None, None, None, observation, observation_noise)
        dl_kalman_update(&core, self.y)

    def _filter(self, dict given, dict kept):
        self.require_state()
        cdef dl_series series = series_of(given)
        cdef dl_record record = record_of(kept)
        cdef Py_ssize_t diffuse_steps
        with nogil:
            diffuse_steps = dl_series_filter(self.core, &series, &record)
        return diffuse_steps

    def _smooth(self, dict given, dict kept, Py_ssize_t first, bint fraser):
        self.require_state()
        cdef dl_series series = series_of(given)
        cdef dl_record record = record_of(kept)
        with nogil:
            if fraser:
                dl_series_smooth_fraser(self.core, &series, &record, first)
            else:
                dl_series_smooth_rts(self.core, &series, &record, first)

    def _smooth_lagged(self, dict given, dict kept, Py_ssize_t lag, Py_ssize_t first):
        self.require_state()
        cdef dl_series series = series_of(given)
        cdef dl_record record = record_of(kept)
        cdef int n = self.core.system.states
        cdef cnp.ndarray window = zeros((lag + 1) * n * (n + 1))
        cdef cnp.ndarray means = np.empty((series.steps - first, n))
        cdef cnp.ndarray covariances = np.empty((series.steps - first, n, n))
        dl_series_smooth_lagged(self.core, &series, &record, lag, first, data(window), data(means),
                                data(covariances))
        return means, covariances

    def _start(self, const double[::1] mean, const double[:, ::1] covariance,
               const double[:, ::1] diffuse):
        """Set the belief: its mean, finite covariance, and infinite columns, one to a row."""
        cdef int n = self.core.system.states
        cdef dl_kalman_parts parts = self.parts()
        memcpy(parts.mean, &mean[0], n * sizeof(double))
        self._part("diffuse")[:] = 0
        self._part("diffuse")[:diffuse.shape[0]] = diffuse
        parts.header.diffuse = diffuse.shape[0]
        dl_kalman_set_covariance(&self.core, &covariance[0, 0])

    def _finite_covariance(self, bint prior=False):
        self.require_state()
        cdef cnp.ndarray covariance = np.empty((self.core.system.states, self.core.system.states))
        dl_kalman_covariance(&self.core, prior, data(covariance))
        return covariance

    def _root(self):
        """An S with S Sᵀ the finite covariance."""
        self.require_state()
        cdef int n = self.core.system.states
        cdef cnp.ndarray columns = np.empty((n, n)), weights = zeros(n)
        dl_kalman_columns(&self.core, data(columns), data(weights))
        return columns.T * np.sqrt(weights)

    cdef dl_kalman_parts parts(self) except *:
        self.require_state()
        return dl_kalman_parts_of(self.core.state, self.core.config.form, self.core.system.states,
                                  self.core.system.observations)

    def _header(self):
        return self.parts().header[0]

    def _part(self, str name):
        """A writable view of one named part of the state."""
        cdef dl_kalman_parts parts = self.parts()
        cdef int n = self.core.system.states, m = self.core.system.observations
        cdef double *state = self.core.state
        if name == "mean":
            return self._state[parts.mean - state:][:n]
        if name == "packed":
            return self._state[parts.packed - state:parts.prior_mean - state]
        if name == "noise_scales":
            return self._state[&parts.header.log_process_scale - state:][:2]
        if name == "diffuse":
            return self._state[parts.diffuse - state:][:n * n].reshape(n, n)
        if name == "innovation":
            return self._state[parts.innovation - state:][:m]
        if name == "standardised":
            return self._state[parts.standardised - state:][:m]
        if name == "observation":
            return self._state[parts.observation - state:][:m * n].reshape(m, n)
        if name == "observation_noise":
            return self._state[parts.observation_noise - state:][:m * m].reshape(m, m)
        raise KeyError(name)
