# Kernels that take timed samples of signals. A kernel holds a stream's settings and is shared; each
# device has a SignalState, whose array starts with the time of its last sample.

cdef extern from "signals/regression.h" nogil:
    ctypedef struct dl_clock_config:
        double forgetting, half_life, max_gap
        int even

    ctypedef struct dl_watch:
        double changes, glitches, measured, predicted, since_change

    ctypedef struct dl_clock:
        double running, typical

    ctypedef struct dl_instruction:
        int operation, result, a, b
        double constant

    ctypedef struct dl_program:
        const dl_instruction *code
        int stage_start[3]

    ctypedef struct dl_channel:
        int source, held, result

    ctypedef void dl_evaluate(const dl_program *, int, double *, double *, double) noexcept
    dl_evaluate dl_program_run

    ctypedef struct dl_rows_config:
        int signals, registers, memory, channel_count
        const dl_channel *channels
        const dl_program *program
        dl_evaluate *evaluate
        double bandwidth
        dl_clock_config clock

    ctypedef struct dl_rows:
        dl_clock clock
        double cutoff

    ctypedef struct dl_regression_config:
        dl_rows_config rows
        dl_learner_config learner
        dl_clusters_config regimes
        int correlated
        const int *cells
        const double *noise_gains
        int strict

    ctypedef struct dl_regression:
        double regime

    dl_rows *dl_regression_rows(double *state)
    double dl_rows_share(const dl_rows_config *config, const dl_rows *rows)
    int dl_regression_clusters_offset(const dl_regression_config *config)
    int dl_regression_learner_offset(const dl_regression_config *config, int regime)
    int dl_regression_state_size(const dl_regression_config *config)
    int dl_regression_work_size(const dl_regression_config *config)
    int dl_regression_read_size(const dl_regression_config *config)
    double dl_regression_covariance(const dl_regression_config *config, double *state,
                                    double *learner, double *work, double *covariance)
    bint dl_regression_update(const dl_regression_config *config, double *state, double *work,
                              const double *signals, double dt)


cdef extern from "signals/response.h" nogil:
    ctypedef struct dl_response_config:
        int order, forced, centred, follow_changes, crossings
        double bandwidth
        dl_clock_config clock
        dl_rls_config rls

    ctypedef struct dl_response:
        double age, output_origin, input_origin
        double locked, f1, f0, colour, earlier_a1
        dl_clock clock

    ctypedef struct dl_crossings:
        double seen
        double timing[6]

    int dl_response_state_size(const dl_response_config *config)
    bint dl_response_update(const dl_response_config *config, double *state, const double *signals,
                            double dt)


INSTRUCTION = np.dtype(
    [("operation", "i"), ("result", "i"), ("a", "i"), ("b", "i"), ("constant", "d")], align=True
)


cdef class SignalKernel:
    cdef readonly int signals, state_size, work_size

    cdef bint step(self, double *state, double *work, const double *signals,
                   double dt) noexcept nogil:
        return False

    cdef dl_clock *clock(self, double *state) noexcept nogil:
        return NULL

    def watch(self, cnp.ndarray state):
        return (<dl_watch *>(data(state) + 1))[0]


cdef enum:
    STACK_WORK = 1024


cdef class SignalState:
    cdef readonly SignalKernel _kernel
    cdef readonly cnp.ndarray _state

    def __init__(self, SignalKernel kernel not None):
        self._kernel = kernel
        self._state = zeros(1 + kernel.state_size)

    cdef inline double *checked_state(self) except NULL:
        if self._state is None:
            raise TypeError(f"{type(self).__name__}.__init__() has not been called")
        return data(self._state)

    def update(self, time, values):
        cdef double *state = self.checked_state()
        cdef SignalKernel kernel = self._kernel
        cdef double stack[STACK_WORK]
        cdef double *signals = stack
        if kernel.signals + kernel.work_size > STACK_WORK:
            heap = zeros(kernel.signals + kernel.work_size)
            signals = data(heap)
        cdef double now = read_number("time", time)
        if not copy_floats(values, kernel.signals, signals):
            read_vector("values", values, kernel.signals, signals, True)
        return advance(kernel, state, signals + kernel.signals, signals, now)

    def update_many(self, times, values):
        cdef double *state = self.checked_state()
        cdef SignalKernel kernel = self._kernel
        cdef const double[::1] when = arrays.vector("times", times)
        cdef const double[:, ::1] rows = arrays.table("values", values, len(when), kernel.signals)
        cdef cnp.ndarray scratch = zeros(kernel.work_size + 1)
        cdef double *work = data(scratch)
        cdef Py_ssize_t k, usable = 0
        with nogil:
            for k in range(when.shape[0]):
                usable += advance(kernel, state, work, &rows[k, 0], when[k])
        return usable

    @property
    def changes(self):
        return <long long>(<dl_watch *>(self.checked_state() + 1)).changes

    def interrupt(self):
        cdef double *state = self.checked_state()
        self._kernel.clock(state + 1).running = 0


cdef inline bint advance(SignalKernel kernel, double *state, double *work, const double *signals,
                         double now) noexcept nogil:
    cdef dl_clock *clock = kernel.clock(state + 1)
    if now < state[0]:
        clock.running = 0
    cdef double dt = now - state[0] if clock.running else 0
    state[0] = now
    return kernel.step(state + 1, work, signals, dt)


cdef class ProgramKernel(SignalKernel):
    """A kernel whose signals pass through kernels/signals/rows.h."""

    cdef dl_program program
    cdef const int *cells
    cdef object tables  # keeps alive what the configuration points into

    cdef dl_rows_config load(self, program, cells, double bandwidth, dict clock) except *:
        cdef cnp.ndarray code = np.array(program.code, dtype=INSTRUCTION)
        cdef cnp.ndarray channels = np.array(program.channels, dtype="i")
        cdef cnp.ndarray registers = np.array(cells, dtype="i")
        self.tables = code, channels, registers
        self.program.code = <dl_instruction *>cnp.PyArray_DATA(code)
        self.program.stage_start = [0, program.filtered_from, len(code)]
        self.cells = <int *>cnp.PyArray_DATA(registers)
        self.signals = len(program.signals)
        return dl_rows_config(
            self.signals, program.registers, program.memory, len(channels),
            <dl_channel *>cnp.PyArray_DATA(channels), &self.program, dl_program_run, bandwidth, clock)


cdef class RegressionKernel(ProgramKernel):
    cdef dl_regression_config config
    cdef object noise_gains

    def __init__(self, program, cells, double bandwidth, dict clock, LearnerKernel learner,
                 dict regimes, bint correlated, noise_gains, bint strict):
        self.config.rows = self.load(program, cells, bandwidth, clock)
        self.config.learner = learner.config
        self.config.regimes = regimes
        self.config.correlated = correlated
        self.noise_gains = noise_gains
        self.config.noise_gains, self.config.strict = data_or_null(noise_gains), strict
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

    def read(self, cnp.ndarray state, int regime):
        """A regime's up-to-date learner state, θ, covariance, degrees of freedom and summary."""
        cdef int p = self.config.learner.rls.size, i
        cdef cnp.ndarray work = zeros(dl_regression_read_size(&self.config)), theta = zeros(p)
        cdef cnp.ndarray covariance = np.empty((p, p))
        cdef cnp.ndarray learner = state[1 + dl_regression_learner_offset(&self.config, regime):]
        if self.config.learner.instruments:
            learner = learner.copy()
            dl_learner_refresh(&self.config.learner, data(learner), data(work))
        freedom = dl_regression_covariance(&self.config, data(state) + 1, data(learner), data(work),
                                           data(covariance))
        dl_rls_solve(&self.config.learner.rls, data(learner), data(theta))
        cdef dl_rls_parts parts = dl_rls_parts_of(data(learner), p)
        dl_rls_mean_squares(data(learner), p, data(work))
        cdef bint known = True
        for i in range(p):
            known &= data(covariance)[i * p + i] < INFINITY
        return learner, theta, covariance, freedom, {
            "known": known, "guarded": parts.header.guarded, "samples": parts.header.samples,
            "outliers": parts.header.outliers, "power": parts.header.monitor.power,
            "mean_squares": work,
        }

    def header(self, cnp.ndarray state):
        cdef dl_rows *rows = dl_regression_rows(data(state) + 1)
        cdef dict header = (<dl_regression *>(data(state) + 1))[0]
        header.update(interval=rows.clock.typical, share=dl_rows_share(&self.config.rows, rows))
        return header


cdef class ResponseKernel(SignalKernel):
    cdef dl_response_config config

    def __init__(self, dict config):
        self.config = config
        self.signals = 1 + self.config.forced
        self.state_size = dl_response_state_size(&self.config)

    cdef bint step(self, double *state, double *work, const double *signals,
                   double dt) noexcept nogil:
        return dl_response_update(&self.config, state, signals, dt)

    cdef dl_clock *clock(self, double *state) noexcept nogil:
        return &(<dl_response *>state).clock

    @property
    def rls_offset(self):
        return 1 + sizeof(dl_response) // sizeof(double)

    def header(self, cnp.ndarray state):
        cdef dict header = (<dl_response *>(data(state) + 1))[0]
        cdef double *filters = data(state) + <int>self.rls_offset - 16
        header["filtered"] = [filters[2 * i] for i in range(self.config.rls.size + 1)]
        if self.config.crossings:
            header["crossings"] = (<dl_crossings *>(data(state) + 1 + self.state_size) - 1)[0]
        return header
