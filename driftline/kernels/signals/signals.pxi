# Kernels that take timed samples of signals. A kernel holds a stream's settings and is shared; each
# device has a SignalState, whose array starts with the time of its last sample.

cdef extern from "signals/clock.h" nogil:
    ctypedef struct dl_clock_config:
        double forgetting, half_life, max_gap
        int even

    ctypedef struct dl_clock:
        double running, typical, intervals


cdef extern from "signals/watch.h" nogil:
    ctypedef struct dl_watch:
        double changes, glitches, measured, predicted, since_change


cdef class SignalKernel:
    cdef readonly int signals, state_size, work_size

    cdef bint step(self, double *state, double *work, const double *signals,
                   double dt) noexcept nogil:
        return False

    cdef dl_clock *clock(self, double *state) noexcept nogil:
        return NULL

    cdef Py_ssize_t size_needed(self, const double *state) noexcept nogil:
        """A kernel may have a part at the end that it needs only at times. It is given zeroed."""
        return self.state_size

    def size_of(self, cnp.ndarray state):
        """What the length of this state should be."""
        if state.shape[0] <= self.state_size:
            return 1 + self.state_size
        return 1 + self.size_needed(data(state) + 1)

    def watch(self, cnp.ndarray state):
        cdef dl_watch *watch = <dl_watch *>(data(state) + 1)
        return records.Watch(watch.changes, watch.glitches, watch.measured, watch.predicted,
                             watch.since_change)


cdef enum:
    STACK_WORK = 1024


cdef class SignalState:
    cdef SignalKernel kernel
    cdef readonly cnp.ndarray state

    def __init__(self, SignalKernel kernel not None):
        self.kernel = kernel
        self.state = zeros(1 + kernel.state_size)
        self.fit_size()

    cdef inline int fit_size(self) except -1:
        cdef Py_ssize_t size = 1 + self.kernel.size_needed(data(self.state) + 1)
        cdef cnp.ndarray resized
        if size != self.state.shape[0]:
            resized = zeros(size)
            memcpy(data(resized), data(self.state), (1 + self.kernel.state_size) * sizeof(double))
            self.state = resized
        return 0

    def load(self, cnp.ndarray state not None):
        """Continue from a copy of this state."""
        if state.ndim != 1 or state.shape[0] != self.kernel.size_of(state):
            raise ValueError(f"data holds {state.size} numbers, which do not fit its options")
        self.state = np.array(state, dtype=np.float64)

    cdef inline double *checked_state(self) except NULL:
        if self.state is None:
            refuse_uninitialised(self)
        return data(self.state)

    def update(self, time, values):
        cdef double *state = self.checked_state()
        cdef SignalKernel kernel = self.kernel
        cdef double stack[STACK_WORK]
        cdef double *signals = stack
        if kernel.signals + kernel.work_size > STACK_WORK:
            heap = zeros(kernel.signals + kernel.work_size)
            signals = data(heap)
        cdef double now = read_number("time", time)
        if not copy_floats(values, kernel.signals, signals):
            read_vector("values", values, kernel.signals, signals, True)
        if kernel.work_size:
            signals[kernel.signals] = 0  # nothing is left over from another sample
        cdef bint usable = advance(kernel, state, signals + kernel.signals, signals, now)
        self.fit_size()
        return usable

    def update_many(self, times, values):
        cdef double *state = self.checked_state()
        cdef SignalKernel kernel = self.kernel
        cdef const double[::1] when = arrays.vector("times", times)
        cdef const double[:, ::1] rows = arrays.table("values", values, len(when), kernel.signals)
        cdef cnp.ndarray scratch = zeros(kernel.work_size + 1)
        cdef double *work = data(scratch)
        cdef Py_ssize_t k = 0, usable = 0, size
        cdef cnp.ndarray kept  # alive, whatever another thread does meanwhile
        while k < when.shape[0]:
            kept = self.state
            state, size = data(kept), kept.shape[0] - 1
            with nogil:
                while k < when.shape[0] and kernel.size_needed(state + 1) == size:
                    usable += advance(kernel, state, work, &rows[k, 0], when[k])
                    k += 1
            self.fit_size()
        return usable

    @property
    def changes(self):
        return <long long>(<dl_watch *>(self.checked_state() + 1)).changes

    def interrupt(self):
        cdef double *state = self.checked_state()
        self.kernel.clock(state + 1).running = 0


cdef inline bint advance(SignalKernel kernel, double *state, double *work, const double *signals,
                         double now) noexcept nogil:
    cdef dl_clock *clock = kernel.clock(state + 1)
    if now < state[0]:
        clock.running = 0
    cdef double dt = now - state[0] if clock.running else 0
    state[0] = now
    return kernel.step(state + 1, work, signals, dt)
