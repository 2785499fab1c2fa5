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
