cdef extern from "least_squares/learner.h" nogil:
    ctypedef struct dl_learner_config:
        dl_rls_config rls
        int equations, instruments, noise_terms

    int dl_learner_width(const dl_learner_config *config)
    int dl_learner_state_size(const dl_learner_config *config)
    int dl_learner_work_size(const dl_learner_config *config)
    int dl_learner_read_size(const dl_learner_config *config)
    double dl_learner_update(const dl_learner_config *config, double *state, double *work,
                             const double *rows, const double *weights, double forgetting,
                             double share)
    void dl_learner_refresh(const dl_learner_config *config, double *state, double *work)
    double dl_learner_covariance(const dl_learner_config *config, double *state, double *work,
                                 double share, double *covariance, double *noise_variance)


cdef extern from "least_squares/clusters.h" nogil:
    ctypedef struct dl_clusters_config:
        int count, dimensions

    ctypedef struct dl_assignment:
        int cluster

    int dl_clusters_state_size(const dl_clusters_config *config)
    dl_assignment dl_clusters_update(const dl_clusters_config *config, double *state,
                                     const double *point, double forgetting)


cdef class LearnerKernel:
    """Works on states that it is handed."""

    cdef readonly dl_learner_config config
    cdef readonly int state_size

    def __init__(self, dict config):
        self.config = config
        self.state_size = dl_learner_state_size(&self.config)

    def update_rows(self, double[::1] state, const double[:, ::1] rows, const double[::1] weights,
                    const double[::1] factors):
        """For one equation; returns the errors."""
        cdef cnp.ndarray errors = zeros(len(rows)), work = zeros(dl_learner_work_size(&self.config))
        cdef double *out = data(errors)
        cdef double *scratch = data(work)
        cdef Py_ssize_t k
        with nogil:
            for k in range(rows.shape[0]):
                out[k] = dl_learner_update(&self.config, &state[0], scratch, &rows[k, 0],
                                           &weights[k], factors[k], 1)
        return errors

    def read(self, cnp.ndarray state):
        """An up-to-date state, with its covariance, degrees of freedom and noise variance."""
        cdef cnp.ndarray work = zeros(dl_learner_read_size(&self.config))
        cdef cnp.ndarray covariance = np.empty((self.config.rls.size, self.config.rls.size))
        cdef double noise_variance
        if self.config.instruments:
            state = state[:self.state_size].copy()
            dl_learner_refresh(&self.config, data(state), data(work))
        freedom = dl_learner_covariance(&self.config, data(state), data(work), 1,
                                        data(covariance), &noise_variance)
        return state, covariance, freedom, noise_variance


def clusters_state(int count, int dimensions):
    cdef dl_clusters_config config = dl_clusters_config(count, dimensions)
    return zeros(dl_clusters_state_size(&config))


def update_clusters(double[::1] state, int count, const double[:, ::1] points, double forgetting):
    """Returns each point's cluster."""
    cdef dl_clusters_config config = dl_clusters_config(count, points.shape[1])
    labels = np.empty(len(points), np.intp)
    cdef Py_ssize_t[::1] out = labels
    cdef Py_ssize_t k
    with nogil:
        for k in range(points.shape[0]):
            out[k] = dl_clusters_update(&config, &state[0], &points[k, 0], forgetting).cluster
    return labels


cdef extern from "signals/derived.h" nogil:
    ctypedef struct dl_derivation:
        int rule, na, nb

    void dl_derive(const dl_derivation *how, int p, const double *covariance,
                   double interval, double *values, double *variances)


def derive(tuple rule, cnp.ndarray theta, cnp.ndarray covariance, double interval):
    """The values and variances of what a kind reports, with one spare entry at the end."""
    cdef dl_derivation how = dl_derivation(rule[0], rule[1], rule[2])
    cdef int p = len(theta), i
    cdef cnp.ndarray both = zeros(2 * p + 2)
    cdef double *values = data(both)
    memcpy(values, data(theta), p * sizeof(double))
    dl_derive(&how, p, data(covariance), interval, values, values + p + 1)
    return [(values[i], values[p + 1 + i]) for i in range(p + 1)]
