/* RLS for samples of several equations, and for errors that are not white.
 *
 * With instruments z it is two-stage least squares. A first RLS takes y on [z x], and the leading
 * rows of its factor are the projection of [x y] on z. The second is rebuilt from those rows every
 * p samples, which averages O(p^2) a sample, and whenever it is read.
 *
 * With noise terms it is extended least squares: past residuals join the regressors. Once their
 * polynomial C is stable, the regressors are filtered by 1 / C. That is the Gauss-Newton step of
 * the likelihood (Ljung and Soderstrom 1983), so the estimate is efficient and its covariance
 * right.
 */
#ifndef DL_LEARNER_H
#define DL_LEARNER_H

#include "rls.h"

typedef struct {
    dl_rls_config rls; /* its size includes the noise terms, which come last */
    int equations;
    int instruments, noise_terms; /* at most one of them */
} dl_learner_config;

/* A row is [x y z]. */
static inline int dl_learner_terms(const dl_learner_config *config)
{
    return config->rls.size - config->noise_terms;
}

static inline int dl_learner_width(const dl_learner_config *config)
{
    return dl_learner_terms(config) + 1 + config->instruments;
}

static inline dl_rls_config dl_learner_first_stage(const dl_learner_config *config)
{
    dl_rls_config first = config->rls;
    first.size += config->instruments;
    first.intervals = DL_CLASSICAL;
    return first;
}

/* The state is the estimator's, then the first stage or the noise's past. */
static inline int dl_learner_rest_offset(const dl_learner_config *config)
{
    return dl_rls_state_size(&config->rls);
}

static inline int dl_learner_state_size(const dl_learner_config *config)
{
    const dl_rls_config first = dl_learner_first_stage(config);
    return dl_learner_rest_offset(config) + (config->instruments
                                                 ? dl_rls_state_size(&first)
                                                 : config->noise_terms * (config->rls.size + 1));
}

static inline int dl_learner_work_size(const dl_learner_config *config)
{
    return 4 * (config->rls.size + config->instruments + 1);
}

static inline int dl_learner_read_size(const dl_learner_config *config)
{
    return dl_learner_work_size(config) + dl_rls_covariance_work_size(&config->rls);
}

/* That of the RLS that screens the samples. */
static inline dl_rls_header *dl_learner_header(const dl_learner_config *config, dl_real *state)
{
    return (dl_rls_header *)(config->instruments ? state + dl_learner_rest_offset(config) : state);
}

/* Learn from one sample, a row and a weight for each equation; return the first one's error. */
DL_API dl_real dl_learner_update(const dl_learner_config *config, dl_real *state, dl_real *work,
                                 const dl_real *rows, const dl_real *weights, dl_real forgetting,
                                 dl_real share);

/* Forget everything but the constraints. */
DL_API void dl_learner_reset(const dl_learner_config *config, dl_real *state);

/* The next sample does not follow the last. */
DL_API void dl_learner_interrupt(const dl_learner_config *config, dl_real *state);

/* Bring the second stage up to date. Do it on a copy to leave the later errors as they would be. */
DL_API void dl_learner_refresh(const dl_learner_config *config, dl_real *state, dl_real *work);

/* dl_rls_covariance for a refreshed state. `work` holds dl_learner_read_size. */
DL_API dl_real dl_learner_covariance(const dl_learner_config *config, dl_real *state, dl_real *work,
                                     dl_real share, dl_real *covariance, dl_real *noise_variance);

#endif
