cdef extern from "equations/search.h" nogil:
    ctypedef struct dl_state_role:
        int sensor, disturbance, start
        double initial, scale

    ctypedef struct dl_unknown:
        double spread, low, high

    ctypedef struct dl_delay:
        int input, time, in_intervals

    ctypedef struct dl_suspect:
        int state, value

    ctypedef struct dl_plant:
        int states, inputs, sensors, delays, unknowns, noises, estimates, linear, centred, registers
        int kicks, wary, blends, creeping, suspects, echoes
        int stage_start[7]
        const dl_instruction *code
        const double *tables
        const int *slopes
        const int *jacobian
        const int *disturbances
        const int *readings
        const int *variances
        const int *published
        const int *smooth
        const dl_delay *delay
        const dl_suspect *suspect
        const dl_state_role *roles
        const dl_unknown *priors

    ctypedef struct dl_equations_config:
        dl_plant plant
        dl_clock_config clock
        int screens, keeps_fit, capacity, challengers
        double change_threshold
        long budget

    ctypedef struct dl_equations:
        dl_watch watch
        dl_clock clock
        double settled, fitted, worth, samples, outliers, doubt

    ctypedef struct dl_sensor:
        double least_step, repeats, clips_low, clips_high

    ctypedef struct dl_lookout:
        dl_monitor monitor
        dl_detector detector

    ctypedef struct dl_belief:
        double *mean
        double *covariance

    ctypedef struct dl_pass:
        double started, calm, outliers, jumps, failures

    ctypedef struct dl_evidence:
        double loss, count

    ctypedef struct dl_run:
        dl_pass *pass_ "pass"
        double *unknowns
        double *scaling
        dl_belief belief
        dl_evidence *evidence
        double *omissions

    ctypedef struct dl_device:
        dl_equations *header
        dl_sensor *sensors
        double *centres
        double *anchor
        dl_lookout *lookout
        dl_run run

    ctypedef struct dl_engine:
        pass

    enum:
        DL_FITTED, DL_TAKEN_OVER, DL_EXPLAINS, DL_NO_BETTER

    double *dl_evidence_factor(dl_evidence *evidence)
    int dl_omissions_columns(const dl_plant *plant)
    int dl_jet_lanes(int unknowns)
    dl_device dl_device_of(const dl_plant *plant, double *state)
    dl_engine dl_engine_of(const dl_plant *plant, const dl_device *device, double *work)
    int dl_equations_state_size(const dl_equations_config *config)
    int dl_equations_work_size(const dl_equations_config *config)
    int dl_search_size(const dl_equations_config *config)
    void dl_search_work(const dl_equations_config *config, dl_engine *engine,
                        const dl_device *device, double *state, int finish)


cdef extern from "equations/equations.h" nogil:
    bint dl_equations_update(const dl_equations_config *config, double *state, double *search,
                             double *work, const double *signals, double dt)
    double dl_equations_read(const dl_equations_config *config, double *state, double *work,
                             double *values, double *variances, double *curvatures)
    bint dl_equations_predict(const dl_equations_config *config, double *state, double *work,
                              const double *signals, double dt, double *transition)
    bint dl_equations_coast(const dl_equations_config *config, double *state, double *work, double dt)
    bint dl_equations_correct(const dl_equations_config *config, double *state, double *work)


STATE_ROLE = np.dtype(
    [("sensor", "i"), ("disturbance", "i"), ("start", "i"), ("initial", "d"), ("scale", "d")],
    align=True,
)


cdef class EquationsKernel(SignalKernel):
    """Its state is followed by the search's memory for as long as the device has not settled."""

    cdef dl_equations_config config
    cdef list arrays  # keeps alive what the configuration points into
    cdef readonly int search_size

    def __init__(self, plant, dict clock, dict options):
        cdef dl_plant *own = &self.config.plant
        self.arrays = []
        own.states, own.inputs, own.sensors = len(plant.roles), len(plant.smooth), len(plant.variances)
        own.delays, own.unknowns, own.noises = len(plant.delays), len(plant.priors), plant.noises
        own.estimates, own.linear = len(plant.published), plant.linear
        own.registers, own.stage_start = plant.registers, list(plant.stage_start)
        own.code = <dl_instruction *>self.keep(plant.code, INSTRUCTION)
        own.tables = <double *>self.keep(plant.tables, "d")
        own.slopes = <int *>self.keep(plant.slopes, "i")
        own.jacobian = <int *>self.keep(plant.jacobian, "i")
        own.disturbances = <int *>self.keep(plant.disturbances, "i")
        own.readings = <int *>self.keep(plant.readings, "i")
        own.variances = <int *>self.keep(plant.variances, "i")
        own.published = <int *>self.keep(plant.published, "i")
        own.smooth = <int *>self.keep(plant.smooth, "i")
        own.delay = <dl_delay *>self.keep(plant.delays, "i")
        own.kicks, own.wary, own.blends = plant.kicks, plant.wary, plant.blends
        own.creeping, own.suspects, own.echoes = plant.creeping, len(plant.suspects), plant.echoes
        own.suspect = <dl_suspect *>self.keep(plant.suspects, "i")
        own.roles = <dl_state_role *>self.keep([tuple(role) for role in plant.roles], STATE_ROLE)
        own.priors = <dl_unknown *>self.keep(plant.priors, "d")
        self.config.clock = clock
        self.config.screens, self.config.change_threshold = options["screens"], options["change_threshold"]
        self.config.capacity, self.config.challengers = options["capacity"], options["challengers"]
        own.centred, self.config.keeps_fit = plant.centred, options["keeps_fit"]
        self.config.budget = options["budget"]
        self.signals = own.inputs + own.sensors
        self.state_size = dl_equations_state_size(&self.config)
        self.search_size = dl_search_size(&self.config)
        self.work_size = dl_equations_work_size(&self.config)

    cdef void *keep(self, values, dtype) except? NULL:
        cdef cnp.ndarray array = np.array(values, dtype=dtype)
        self.arrays.append(array)
        return cnp.PyArray_DATA(array)

    cdef bint step(self, double *state, double *work, const double *signals,
                   double dt) noexcept nogil:
        cdef double *search = NULL if (<dl_equations *>state).settled else state + self.state_size
        return dl_equations_update(&self.config, state, search, work, signals, dt)

    cdef dl_clock *clock(self, double *state) noexcept nogil:
        return &(<dl_equations *>state).clock

    cdef Py_ssize_t size_needed(self, const double *state) noexcept nogil:
        return self.state_size + (0 if (<dl_equations *>state).settled else self.search_size)

    cdef double *own(self, cnp.ndarray state) except NULL:
        if state.shape[0] <= self.state_size:
            raise ValueError("the state does not fit the plant")
        return data(state) + 1

    def read(self, cnp.ndarray state):
        cdef cnp.ndarray work = np.empty(self.work_size), found = zeros(3 * self.config.plant.estimates)
        cdef double *values = data(found)
        cdef int count = self.config.plant.estimates
        freedom = dl_equations_read(&self.config, self.own(state), data(work), values, values + count,
                                    values + 2 * count)
        return records.EquationsReading(found[:count], found[count:2 * count], freedom, found[2 * count:])

    def parts(self, cnp.ndarray state):
        cdef dl_device device = dl_device_of(&self.config.plant, self.own(state))
        cdef int n = self.config.plant.states, p = self.config.plant.unknowns, lanes = dl_jet_lanes(p)
        cdef Py_ssize_t first = device.run.unknowns - data(state), mean = device.run.belief.mean - data(state)
        belief = state[mean:mean + n * (n + 1) * lanes:lanes]
        cdef Py_ssize_t omitted = device.run.omissions - data(state)
        cdef dl_equations *header = device.header
        return records.EquationsParts(
            unknowns=state[first:first + p],
            scaling=state[first + p:first + p + n * (p + 1)].reshape(n, p + 1),
            mean=belief[:n],
            covariance=belief[n:].reshape(n, n),
            omissions=state[omitted:omitted + dl_factor_size(dl_omissions_columns(&self.config.plant))],
            fitted=header.fitted == DL_FITTED,
            settled=header.settled != 0,
            started=device.run.pass_.started != 0,
            calm=device.run.pass_.calm != 0,
            still=header.worth == DL_NO_BETTER,
            samples=header.samples,
            outliers=header.outliers,
            jumps=device.run.pass_.jumps,
            failures=device.run.pass_.failures,
            loss=device.run.evidence.loss,
            interval=header.clock.typical,
            power=device.lookout.monitor.power,
            mean_square=device.lookout.monitor.mean_square,
            watched=device.lookout.monitor.seen,
            correlation=device.lookout.detector.correlation,
            doubt=header.doubt,
            innovations=device.run.evidence.count,
            clipping=[device.sensors[j].clips_low + device.sensors[j].clips_high > 0
                      for j in range(self.config.plant.sensors)],
        )

    @property
    def belief_end(self):
        """Up to here a state holds all that the filter alone changes."""
        cdef cnp.ndarray state = zeros(1 + self.state_size)
        return <double *>dl_device_of(&self.config.plant, data(state) + 1).run.evidence - data(state)

    def forecast(self, cnp.ndarray state, const double[::1] steps):
        """A reading now and after each step, with the inputs held: arrays with a row for each."""
        cdef cnp.ndarray copy = self.settle(state), work = np.empty(self.work_size)
        cdef int count = self.config.plant.estimates
        cdef cnp.ndarray both = np.full((2, steps.shape[0] + 1, count), np.nan)
        cdef double *own = self.own(copy)
        cdef double *values = data(both)
        cdef double *scratch = data(work)
        cdef double freedom = 0
        cdef Py_ssize_t k, size = (steps.shape[0] + 1) * count
        with nogil:
            for k in range(steps.shape[0] + 1):
                if k > 0 and not dl_equations_coast(&self.config, own, scratch, steps[k - 1]):
                    break
                freedom = dl_equations_read(&self.config, own, scratch, values + k * count,
                                            values + size + k * count, NULL)
        return records.EquationsReading(both[0], both[1], freedom, both[1])

    def finish(self, cnp.ndarray state):
        """Search the samples that have been given, to the end if the budget allows."""
        cdef double *own = self.own(state)
        cdef dl_device device = dl_device_of(&self.config.plant, own)
        cdef cnp.ndarray work = zeros(self.work_size)
        cdef dl_engine engine = dl_engine_of(&self.config.plant, &device, data(work))
        if state.shape[0] == 1 + self.state_size + self.search_size:
            with nogil:
                dl_search_work(&self.config, &engine, &device, own + self.state_size, True)

    def settle(self, cnp.ndarray state):
        """A copy without the search's memory."""
        cdef cnp.ndarray copy = state[:1 + self.state_size].copy()
        (<dl_equations *>self.own(copy)).settled = 1
        return copy

    def take_over(self, cnp.ndarray state, const double[::1] unknowns, const double[::1] factor,
                  double count):
        """Give a fresh state what another method has learned of the parameters."""
        cdef dl_device device = dl_device_of(&self.config.plant, self.own(state))
        cdef int p = self.config.plant.unknowns, i
        if unknowns.shape[0] != p or factor.shape[0] != dl_factor_size(p + 1):
            raise ValueError("the fit does not suit the plant")
        for i in range(p):
            device.run.unknowns[i] = device.anchor[i] = device.centres[i] = unknowns[i]
        memcpy(dl_evidence_factor(device.run.evidence), &factor[0], factor.shape[0] * sizeof(double))
        device.run.evidence.count = device.header.samples = count
        device.header.fitted, device.header.worth = DL_TAKEN_OVER, DL_EXPLAINS

    def forget_states(self, cnp.ndarray state):
        cdef dl_device device = dl_device_of(&self.config.plant, self.own(state))
        device.run.pass_.started = device.header.clock.running = 0

    def predict(self, cnp.ndarray state, signals, double dt):
        """Carry the states to a sample without learning. Returns their transition, or None if they
        had to be found again."""
        cdef cnp.ndarray work = np.empty(self.work_size + self.signals)
        cdef cnp.ndarray transition = np.empty((self.config.plant.states, self.config.plant.states))
        cdef double *values = data(work) + self.work_size
        read_vector("values", signals, self.signals, values, True)
        if dl_equations_predict(&self.config, self.own(state), data(work), values, dt, data(transition)):
            return transition
        return None

    def correct(self, cnp.ndarray state):
        """Take that sample's readings. Returns False if the states jumped or were lost."""
        cdef cnp.ndarray work = np.empty(self.work_size)
        return dl_equations_correct(&self.config, self.own(state), data(work))
