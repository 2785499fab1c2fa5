cdef extern from "signals/regression.h" nogil:
    ctypedef struct dl_regression_config:
        dl_rows_config rows
        dl_learner_config learner
        dl_clusters_config regimes
        int correlated
        const int *cells
        const double *noise_gains
        int strict
        int motor

    ctypedef struct dl_regression:
        double regime

    const double DL_SETTLING_PHASE, DL_QUIET_PHASE

    dl_rows *dl_regression_rows(double *state)
    int dl_regression_filter_offset(int channel)
    int dl_regression_clusters_offset(const dl_regression_config *config)
    int dl_regression_learner_offset(const dl_regression_config *config, int regime)
    int dl_regression_state_size(const dl_regression_config *config)
    int dl_regression_work_size(const dl_regression_config *config)
    int dl_regression_read_size(const dl_regression_config *config)
    int dl_regression_named(const dl_regression_config *config)
    bint dl_regression_guarded(const dl_regression_config *config, double *learner)
    double dl_regression_read(const dl_regression_config *config, double *state, int regime,
                              double *learner, double *work, double *theta, double *covariance)
    bint dl_regression_update(const dl_regression_config *config, double *state, double *work,
                              const double *signals, double dt)


cdef class RegressionKernel(ProgramKernel):
    cdef dl_regression_config config
    cdef object noise_gains

    def __init__(self, program, cells, double bandwidth, dict clock, LearnerKernel learner,
                 dict regimes, bint correlated, noise_gains, bint strict, int motor):
        self.config.rows = self.load(program, cells, bandwidth, clock)
        self.config.learner = learner.config
        self.config.regimes = regimes
        self.config.correlated = correlated
        self.noise_gains = noise_gains
        self.config.noise_gains, self.config.strict = data_or_null(noise_gains), strict
        self.config.motor = motor
        self.config.cells = self.cells
        self.state_size = dl_regression_state_size(&self.config)
        self.work_size = dl_regression_work_size(&self.config)

    cdef bint step(self, double *state, double *work, const double *signals,
                   double dt) noexcept nogil:
        return dl_regression_update(&self.config, state, work, signals, dt)

    cdef dl_clock *clock(self, double *state) noexcept nogil:
        return &dl_regression_rows(state).clock

    @property
    def read_size(self):
        return dl_regression_read_size(&self.config)

    @property
    def clusters_offset(self):
        return 1 + dl_regression_clusters_offset(&self.config)

    def learner_offset(self, int regime):
        return 1 + dl_regression_learner_offset(&self.config, regime)

    def filter_offset(self, int channel):
        return 1 + dl_regression_filter_offset(channel)

    def restart_unsettled_filters(self, cnp.ndarray state):
        cdef dl_rows *rows = dl_regression_rows(data(state) + 1)
        if rows.settled < DL_SETTLING_PHASE:
            rows.settled = 0

    def read(self, cnp.ndarray state, int regime):
        cdef int p = dl_regression_named(&self.config), i
        cdef cnp.ndarray work = zeros(dl_regression_read_size(&self.config)), theta = zeros(p)
        cdef cnp.ndarray covariance = np.empty((p, p))
        cdef cnp.ndarray learner = state[1 + dl_regression_learner_offset(&self.config, regime):]
        if self.config.learner.instruments:
            learner = learner.copy()
            dl_learner_refresh(&self.config.learner, data(learner), data(work))
        freedom = dl_regression_read(&self.config, data(state) + 1, regime, data(learner),
                                     data(work), data(theta), data(covariance))
        cdef dl_rls_parts parts = dl_rls_parts_of(data(learner), self.config.learner.rls.size)
        cdef bint known = True
        for i in range(p):
            known &= data(covariance)[i * p + i] < INFINITY
        return records.RegimeReading(
            learner, theta, covariance, freedom, known,
            dl_regression_guarded(&self.config, data(learner)),
            parts.header.samples, parts.header.outliers, parts.header.monitor.power)

    def symptoms(self, cnp.ndarray state, cnp.ndarray learner):
        """`learner` is that of a reading."""
        cdef int p = dl_regression_named(&self.config), i
        cdef dl_rls_parts parts = dl_rls_parts_of(data(learner), self.config.learner.rls.size)
        cdef dl_rls_header *header = parts.header
        cdef double settled = dl_regression_rows(data(state) + 1).settled
        cdef double nothing = 1e-250  # above what DL_TINY adds up to in a sum of zeros
        return records.Symptoms(
            errors=header.monitor.seen,
            remembered=parts.sums.count,
            variance=header.monitor.variance,
            correlation=header.detector.correlation,
            shifted=header.detector.of_shifts.lasted,
            settling=self.config.rows.channel_count > 0 and 0 < settled < DL_QUIET_PHASE,
            constant=[i for i in range(p) if parts.constants[i] != 0 or parts.energy[i] < nothing],
            guarded=[i for i in range(p) if parts.directions[i].guarded != 0],
        )

    def header(self, cnp.ndarray state):
        cdef dl_regression *header = <dl_regression *>(data(state) + 1)
        cdef dl_rows *rows = dl_regression_rows(data(state) + 1)
        return records.RegressionHeader(<int>header.regime, rows.clock.typical,
                                        dl_rows_share(&self.config.rows, rows))
