cdef extern from "equations/search.h" nogil:
    ctypedef struct dl_glitch:
        double steps, waiting, dt

    ctypedef struct dl_sample:
        double dt, count

    ctypedef struct dl_scores_parts:
        double *first_power
        double *second_power
        double *factor

    ctypedef struct dl_state_role:
        int sensor, disturbance, start
        double initial, scale, patience

    ctypedef struct dl_unknown:
        double spread, low, high

    ctypedef struct dl_delay:
        int input, time, in_intervals

    ctypedef struct dl_suspect:
        int state, value

    ctypedef struct dl_plant:
        int states, inputs, sensors, delays, unknowns, noises, estimates, linear, centred, registers
        int kicks, wary, blends, creeping, suspects, echoes, everyday, guide, refills
        double pace, finest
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
        long long budget

    ctypedef struct dl_equations:
        dl_watch watch
        dl_clock clock
        double settled, sure, fitted, worth, samples, outliers, doubt, interval, reason
        double challenge_at

    ctypedef struct dl_sensor:
        double seen, last, lowest, highest, least_step, repeats, clips_low, clips_high

    ctypedef struct dl_lookout:
        dl_monitor monitor
        dl_detector detector

    ctypedef struct dl_belief:
        double *mean
        double *covariance

    ctypedef struct dl_pass:
        double started, calm, outliers, jumps, failures

    ctypedef struct dl_evidence:
        double loss, misfit, count

    ctypedef struct dl_run:
        dl_pass *pass_ "pass"
        double *unknowns
        double *scaling
        double *doubts
        dl_belief belief
        dl_evidence *evidence
        double *omissions

    ctypedef struct dl_device:
        dl_equations *header
        dl_glitch *glitch
        dl_sample *sample
        double *origins
        double *moved
        dl_sensor *sensors
        double *centres
        double *anchor
        dl_lookout *lookout
        dl_run run

    ctypedef struct dl_engine:
        pass

    enum:
        DL_FITTED, DL_TAKEN_OVER, DL_CHALLENGE, DL_EXPLAINS, DL_NO_BETTER

    double *dl_glitch_waiting(dl_glitch *glitch, int signals)
    double *dl_evidence_factor(dl_evidence *evidence)
    dl_scores *dl_evidence_scores(dl_evidence *evidence, int p)
    dl_scores_parts dl_scores_parts_of(dl_scores *scores, int p)
    int dl_factor_row(int m, int i)
    double DL_DETERMINED
    bint dl_device_is_determined(const dl_engine *engine, const dl_device *device, double part)
    int dl_row_size(const dl_plant *plant)
    double *dl_row_signals(const dl_sample *sample)
    double dl_bounded(const dl_plant *plant, const dl_device *device, int i, double value)
    void dl_omissions_age(const dl_plant *plant, double *omissions, double dt)
    int dl_omissions_columns(const dl_plant *plant)
    int dl_jet_lanes(int unknowns)
    dl_device dl_device_of(const dl_plant *plant, double *state)
    dl_engine dl_engine_of(const dl_plant *plant, const dl_device *device, double *work)
    int dl_equations_state_size(const dl_equations_config *config)
    int dl_equations_work_size(const dl_equations_config *config)
    int dl_search_size(const dl_equations_config *config)
    void dl_search_work(const dl_equations_config *config, dl_engine *engine,
                        const dl_device *device, double *state, int finish)


cdef extern from "equations/buffer.h" nogil:
    ctypedef struct dl_buffer:
        double *start
        int rows, row_size

    dl_sample *dl_buffer_row(const dl_buffer *buffer, int k)
    void dl_buffer_survey(const dl_buffer *buffer, dl_engine *engine, const dl_device *device,
                          const dl_run *trial, const double *earlier, double *bold)


cdef extern from "equations/equations.h" nogil:
    ctypedef struct dl_forecast:
        int steps, count, conditions
        const double *lengths
        const int *estimates
        double factor
        long long budget
        double *values
        double *variances
        double *rivalries
        double *waiting

    int dl_equations_forecast(const dl_equations_config *config, double *state, double *work,
                              const dl_forecast *forecast)
    void dl_equations_catch_up(const dl_equations_config *config, double *state, double *work)
    bint dl_equations_update(const dl_equations_config *config, double *state, double *search,
                             double *work, const double *signals, double dt)
    double dl_equations_read(const dl_equations_config *config, double *state, double *work,
                             double *values, double *variances, double *curvatures)
    bint dl_equations_predict(const dl_equations_config *config, double *state, double *work,
                              const double *signals, double dt, double *transition)
    bint dl_equations_coast(const dl_equations_config *config, double *state, double *work,
                            double dt)
    bint dl_equations_correct(const dl_equations_config *config, double *state, double *work)


STATE_ROLE = np.dtype(
    [("sensor", "i"), ("disturbance", "i"), ("start", "i"), ("initial", "d"), ("scale", "d"),
     ("patience", "d")],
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
        own.states, own.inputs = len(plant.roles), len(plant.smooth)
        own.sensors = len(plant.variances)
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
        own.everyday, own.refills, own.pace = plant.everyday, plant.refills, plant.pace
        own.guide, own.finest = plant.guide, plant.finest
        own.suspect = <dl_suspect *>self.keep(plant.suspects, "i")
        own.roles = <dl_state_role *>self.keep([tuple(role) for role in plant.roles], STATE_ROLE)
        own.priors = <dl_unknown *>self.keep(plant.priors, "d")
        self.config.clock = clock
        self.config.screens = options["screens"]
        self.config.change_threshold = options["change_threshold"]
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
        cdef cnp.ndarray work = np.empty(self.work_size)
        cdef cnp.ndarray found = zeros(3 * self.config.plant.estimates)
        cdef double *values = data(found)
        cdef int count = self.config.plant.estimates
        freedom = dl_equations_read(&self.config, self.own(state), data(work), values,
                                    values + count,
                                    values + 2 * count)
        return records.EquationsReading(found[:count], found[count:2 * count], freedom,
                                        found[2 * count:])

    def parts(self, cnp.ndarray state):
        cdef dl_device device = dl_device_of(&self.config.plant, self.own(state))
        cdef int n = self.config.plant.states, p = self.config.plant.unknowns
        cdef int lanes = dl_jet_lanes(p)
        cdef Py_ssize_t first = device.run.unknowns - data(state)
        cdef Py_ssize_t mean = device.run.belief.mean - data(state)
        belief = state[mean:mean + n * (n + 1) * lanes:lanes]
        cdef Py_ssize_t omitted = device.run.omissions - data(state)
        cdef int columns = dl_omissions_columns(&self.config.plant)
        cdef dl_equations *header = device.header
        return records.EquationsParts(
            unknowns=state[first:first + p],
            scaling=state[first + p:first + p + n * (p + 1)].reshape(n, p + 1),
            mean=belief[:n],
            covariance=belief[n:].reshape(n, n),
            omissions=state[omitted:omitted + dl_factor_size(columns)],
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
            doubted=device.run.doubts[0] > 0 or device.glitch.waiting != 0,
            reading=(dl_glitch_waiting(device.glitch, self.signals)[self.config.plant.inputs]
                     if device.glitch.waiting else device.sensors.last),
            waited=device.glitch.dt * device.glitch.waiting,
            highest=device.sensors.highest,
            innovations=device.run.evidence.count,
            outlying=device.run.pass_.outliers,
            moved=[device.moved[i] != 0 for i in range(self.config.plant.inputs)],
            clipping=[device.sensors[j].clips_low + device.sensors[j].clips_high > 0
                      for j in range(self.config.plant.sensors)],
        )

    @property
    def belief_end(self):
        """Up to here a state holds all that the filter alone changes."""
        cdef cnp.ndarray state = zeros(1 + self.state_size)
        return <double *>dl_device_of(&self.config.plant,
                                      data(state) + 1).run.evidence - data(state)

    def forecast(self, cnp.ndarray state, const double[::1] steps, const int[::1] estimates,
                 int conditions=0, double factor=0, long long budget=2**31 - 1):
        """Those estimates' values and variances, with a row for now and for each step taken."""
        cdef int count = self.config.plant.estimates, rows
        if not (len(steps) and 0 <= conditions <= len(estimates) and len(estimates)
                and all(0 <= k < count for k in estimates)):
            raise ValueError("a forecast needs steps, and estimates that the plant has")
        cdef cnp.ndarray copy = self.settle(state)
        cdef cnp.ndarray work = np.empty(self.work_size + count + conditions)
        cdef cnp.ndarray both = np.empty((2, steps.shape[0] + 1, estimates.shape[0]))
        cdef double *own = self.own(copy)
        cdef double *scratch = data(work)
        cdef dl_forecast plan
        plan.steps, plan.lengths = steps.shape[0], &steps[0]
        plan.count, plan.estimates = estimates.shape[0], &estimates[0]
        plan.conditions, plan.factor, plan.budget = conditions, factor, budget
        plan.values, plan.rivalries = data(both), scratch + self.work_size
        plan.variances = plan.values + (plan.steps + 1) * plan.count
        plan.waiting = plan.rivalries + count
        with nogil:
            rows = dl_equations_forecast(&self.config, own, scratch, &plan)
        return both[0, :rows], both[1, :rows]

    def present(self, cnp.ndarray state):
        """The state as of the latest sample. A paced plant's own is that of an earlier row."""
        if not self.config.plant.pace:
            return state
        cdef cnp.ndarray copy = self.settle(state), work = np.empty(self.work_size)
        dl_equations_catch_up(&self.config, self.own(copy), data(work))
        return copy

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

    def take_counts(self, cnp.ndarray state, counts):
        """Give a fresh state the counts, the clock and the glitch screen of another kernel's."""
        cdef dl_device device = dl_device_of(&self.config.plant, self.own(state))
        cdef dl_watch *watch = &device.header.watch
        cdef dl_clock *clock = &device.header.clock
        (watch.changes, watch.glitches, watch.measured, watch.predicted,
         watch.since_change) = counts.watch
        clock.running, clock.typical, clock.intervals = counts.clock
        device.glitch.steps, device.glitch.waiting, device.glitch.dt = counts.glitch
        read_vector("glitch", counts.glitch_signals, 3 * self.signals,
                    <double *>(device.glitch + 1), True)
        device.header.samples, device.header.outliers = counts.samples, counts.outliers
        device.lookout.monitor.power = counts.power

    def take_over(self, cnp.ndarray state, fit):
        """Then settle it on that kernel's fit, as if a search had found the plant undisturbed."""
        cdef const dl_plant *plant = &self.config.plant
        cdef dl_device device = dl_device_of(plant, self.own(state))
        cdef int p = plant.unknowns, first = plant.noises
        if plant.sensors != 1:
            raise ValueError("only a plant with one sensor can be taken over")
        read_vector("parameters", fit.parameters, p - first, device.run.unknowns + first, False)
        read_vector("centres", fit.centres, p - first, device.centres + first, False)
        read_vector("origins", fit.origins, self.signals, device.origins, False)
        read_vector("latest", fit.latest, self.signals, dl_row_signals(device.sample), False)
        device.sample.count = device.sensors.seen = 1
        device.sensors.last, device.sensors.least_step = fit.latest[plant.inputs], fit.least_step
        device.sensors.lowest, device.sensors.highest = fit.lowest, fit.highest
        device.header.interval = device.header.clock.typical
        device.header.fitted, device.header.settled = DL_FITTED, 1
        device.header.worth = DL_EXPLAINS if fit.explains else DL_NO_BETTER
        # When those have tripled.
        device.header.challenge_at = device.header.samples + 2 * fit.samples
        self.take_scales(&device, fit)
        memcpy(device.anchor, device.run.unknowns, p * sizeof(double))
        self.take_evidence(&device, fit)
        self.take_belief(&device, fit)
        cdef cnp.ndarray work = zeros(self.work_size)
        cdef dl_engine engine = dl_engine_of(plant, &device, data(work))
        device.header.sure = dl_device_is_determined(&engine, &device, DL_DETERMINED)
        if fit.explains and not device.header.sure:
            # Recursion would go astray, so the next search comes first and pools with the fit.
            device.header.fitted, device.header.settled = DL_TAKEN_OVER, 0
            device.header.reason = DL_CHALLENGE
        if fit.since > 0:
            dl_equations_coast(&self.config, self.own(state), data(work), fit.since)

    cdef take_scales(self, dl_device *device, fit):
        """Survey two rows that have the range and the span of the fit's samples."""
        cdef const dl_plant *plant = &self.config.plant
        cdef int size = dl_row_size(plant), i
        cdef cnp.ndarray work = zeros(self.work_size), rows = zeros(2 * size)
        cdef cnp.ndarray bold = zeros(plant.noises)
        cdef dl_engine engine = dl_engine_of(plant, device, data(work))
        cdef dl_buffer buffer
        cdef dl_sample *row
        buffer.start, buffer.rows, buffer.row_size = data(rows), 2, size
        span = fit.samples * device.header.interval
        spread = max((fit.highest - fit.lowest) / 4, fit.noise**0.5)
        for i in range(2):
            row = dl_buffer_row(&buffer, i)
            memcpy(row, device.sample, size * sizeof(double))
            row.dt, row.count = span, fit.samples
            middle = (fit.lowest + fit.highest) / 2
            dl_row_signals(row)[plant.inputs] = middle + (2 * i - 1) * spread
        dl_buffer_survey(&buffer, &engine, device, &device.run, NULL, data(bold))
        device.run.unknowns[0] = device.centres[0] = np.log(fit.noise)
        # Should a disturbance be needed, it starts as one that the noise would have hidden.
        for i in range(1, plant.noises):
            hidden = min(np.log(fit.noise / spread**2 / span), bold[i])
            device.run.unknowns[i] = dl_bounded(plant, device, i, hidden)
        device.run.pass_.calm = 1

    cdef take_evidence(self, dl_device *device, fit):
        """With the scores and the monitor that white innovations would have left."""
        cdef const dl_plant *plant = &self.config.plant
        cdef int p = plant.unknowns, m = p - plant.noises, columns = dl_omissions_columns(plant)
        cdef int i, j
        cdef dl_evidence *evidence = device.run.evidence
        cdef double *factor = dl_evidence_factor(evidence)
        cdef dl_scores *scores = dl_evidence_scores(evidence, p)
        cdef dl_scores_parts parts = dl_scores_parts_of(scores, p)
        cdef double *row
        for i in range(p):
            row = factor + dl_factor_row(p + 1, i)
            if i < plant.noises:
                row[0] = fit.noise_samples / 2 if i == 0 else 1
            else:
                start = dl_factor_row(m, i - plant.noises)
                read_vector("factor", fit.factor[start:start + p - i], p - i, row, False)
                if columns:
                    memcpy(device.run.omissions + dl_factor_row(columns, i - plant.noises), row,
                           (p - i) * sizeof(double))
            memcpy(parts.factor + dl_factor_row(p, i), row, (p - i) * sizeof(double))
            for j in range(i, p):
                parts.first_power[j] += row[0] * (1 if j == i else row[j - i] ** 2)
                parts.second_power[j] = parts.first_power[j]
        parts.first_power[0] = parts.second_power[0] = fit.samples / 2
        scores.count, scores.root = fit.samples, fit.samples ** (1 / 3)
        # Samples that were spread evenly over their span, and showed no trend.
        span = fit.samples * device.header.interval
        for i in range(plant.creeping):
            row = device.run.omissions + dl_factor_row(columns, m + i)
            memcpy(row, device.run.omissions + dl_factor_row(columns, i),
                   (plant.creeping - i) * sizeof(double))
            row[0] *= span * span / 12
        dl_omissions_age(plant, device.run.omissions, span / 2)
        device.lookout.monitor.variance = device.lookout.monitor.mean_square = 1
        device.lookout.monitor.seen = fit.noise_samples
        evidence.count = fit.samples
        evidence.loss = evidence.misfit = fit.samples * (1 + np.log(fit.noise)) / 2

    cdef take_belief(self, dl_device *device, fit):
        cdef const dl_plant *plant = &self.config.plant
        cdef int n = plant.states, lanes = dl_jet_lanes(plant.unknowns)
        jets = np.zeros((n + 1, n, lanes))
        jets[0, :, 0], jets[0, :, 1 + plant.noises:1 + plant.unknowns] = fit.mean, fit.slopes
        jets[1:, :, 0] = jets[1:, :, 1] = fit.covariance  # which is in proportion to the noise's
        read_vector("mean", jets[0].ravel(), n * lanes, device.run.belief.mean, False)
        read_vector("covariance", jets[1:].ravel(), n * n * lanes, device.run.belief.covariance,
                    False)
        device.run.pass_.started = fit.started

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
        if dl_equations_predict(&self.config, self.own(state), data(work), values, dt,
                                data(transition)):
            return transition
        return None

    def correct(self, cnp.ndarray state):
        """Take that sample's readings. Returns False if the states jumped or were lost."""
        cdef cnp.ndarray work = np.empty(self.work_size)
        return dl_equations_correct(&self.config, self.own(state), data(work))
