cdef extern from "signals/filtering.h" nogil:
    ctypedef struct dl_filtering_config:
        dl_rows_config rows
        dl_kalman_config kalman
        dl_system system
        const double *start
        double *motion
        const int *cells
        int varying, lag
        double step_seconds, max_gap

    ctypedef struct dl_filtering:
        double filled, cursor

    ctypedef struct dl_filtering_parts:
        dl_filtering *header
        dl_rows *rows
        double *step
        double *motion
        double *filter
        double *delayed
        double *ring
        double *innovations

    dl_filtering_parts dl_filtering_parts_of(const dl_filtering_config *config, double *state)
    int dl_filtering_step_size(const dl_filtering_config *config)
    int dl_filtering_state_size(const dl_filtering_config *config)
    int dl_filtering_work_size(const dl_filtering_config *config)
    int dl_filtering_read(const dl_filtering_config *config, double *state, double *work,
                          const double *signals, double dt)
    bint dl_filtering_update(const dl_filtering_config *config, double *state, double *work,
                             const double *signals, double dt)


cdef class FilteringKernel(ProgramKernel):
    cdef dl_filtering_config config
    cdef KalmanState template  # owns the matrices, the start and the motion

    def __init__(self, program, cells, dict clock, KalmanState template not None, dict options):
        self.template = template
        self.config.rows = self.load(program, cells, 0, clock)
        self.config.cells = self.cells
        self.config.kalman, self.config.system = template.core.config, template.core.system
        self.config.start, self.config.motion = template.core.state, template.core.motion
        self.config.varying, self.config.lag = options["varying"], options["lag"]
        self.config.step_seconds, self.config.max_gap = options["step_seconds"], options["max_gap"]
        dl_motion_prepare(&self.config.system, self.config.motion, template.core.work, 0)
        self.state_size = dl_filtering_state_size(&self.config)
        self.work_size = dl_filtering_work_size(&self.config)

    cdef bint step(self, double *state, double *work, const double *signals,
                   double dt) noexcept nogil:
        return dl_filtering_update(&self.config, state, work, signals, dt)

    cdef dl_clock *clock(self, double *state) noexcept nogil:
        return &dl_filtering_parts_of(&self.config, state).rows.clock

    @property
    def motion_size(self):
        return dl_motion_size(&self.config.system)

    def parts(self, cnp.ndarray state):
        cdef double *start = data(state)
        cdef dl_filtering_parts s = dl_filtering_parts_of(&self.config, start + 1)
        ring = state[s.ring - start:s.innovations - start]
        ring = ring.reshape(-1, dl_filtering_step_size(&self.config))
        if len(ring):
            ring = np.roll(ring[:int(s.header.filled)], -int(s.header.cursor), 0)
        return records.FilteringParts(
            step=state[s.step - start:s.motion - start],
            motion=state[s.motion - start:s.filter - start],
            filter=state[s.filter - start:s.delayed - start],
            delayed=state[s.delayed - start:s.ring - start],
            ring=ring,
            innovations=state[s.innovations - start:],
            interval=s.rows.clock.typical,
        )

    def read_steps(self, const double[::1] times, const double[:, ::1] values):
        """Each sample as a step, and how many steps it lies ahead; 0 starts again."""
        cdef int size = dl_filtering_step_size(&self.config)
        cdef cnp.ndarray state = zeros(self.state_size), work = zeros(self.work_size)
        cdef cnp.ndarray steps = np.empty((len(times), size))
        cdef double *step = dl_filtering_parts_of(&self.config, data(state)).step
        ahead = np.empty(len(times), np.intp)
        cdef Py_ssize_t[::1] out = ahead
        cdef Py_ssize_t k
        for k in range(len(times)):
            dt = max(times[k] - times[k - 1], 0) if k else 0
            out[k] = dl_filtering_read(&self.config, data(state), data(work), &values[k, 0], dt)
            memcpy(data(steps) + k * size, step, size * sizeof(double))
        return steps, ahead
