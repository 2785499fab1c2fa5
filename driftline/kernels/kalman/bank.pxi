cdef extern from "kalman/bank.h" nogil:
    int DL_LANES
    int dl_bank_block_rows(int n)
    int dl_bank_work_size(const dl_system *system)
    void dl_motion_require(const dl_system *system, double *memory, double *work, double dt)
    void dl_bank_step(const dl_system *system, double *motion, double *blocks, double *work,
                      Py_ssize_t count, const double *y, const double *u)


def bank_blocks(int states, Py_ssize_t count):
    return np.zeros(((count + DL_LANES - 1) // DL_LANES, dl_bank_block_rows(states), DL_LANES))


def step_bank(KalmanState template not None, double[:, :, ::1] blocks, const double[:, ::1] Y, U,
              dt):
    cdef dl_kalman *core = &template.core
    cdef cnp.ndarray work = zeros(dl_bank_work_size(&core.system))
    cdef double *scratch = data(work)
    cdef const double *inputs = data_or_null(U)
    dl_motion_require(&core.system, core.motion, core.work, template.read_interval(dt))
    with nogil:
        dl_bank_step(&core.system, core.motion, &blocks[0, 0, 0], scratch, Y.shape[0], &Y[0, 0],
                     inputs)


def update_bank(RlsState template not None, double[:, ::1] states, const double[:, ::1] X,
                const double[::1] y, const double[::1] weights, const double[::1] factors):
    """Returns the errors; NaN for a member whose sample is incomplete, which is passed over."""
    cdef cnp.ndarray errors = zeros(len(y)), work = np.empty_like(template.work)
    cdef double *out = data(errors)
    cdef double *scratch = data(work)
    cdef Py_ssize_t k
    with nogil:
        for k in range(y.shape[0]):
            out[k] = NAN
            if dl_usable(y[k]) and dl_all_usable(&X[k, 0], template.config.size):
                out[k] = dl_rls_update(&template.config, &states[k, 0], scratch, &X[k, 0], y[k],
                                       weights[k], factors[k], 1)
    return errors
