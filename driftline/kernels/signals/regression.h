/* A regression on named signals: rows.h makes the rows, and a learner takes them. With regimes
 * there is one learner for each cluster of some chosen values. */
#ifndef DL_REGRESSION_H
#define DL_REGRESSION_H

#include "../least_squares/clusters.h"
#include "glitch.h"
#include "../least_squares/learner.h"
#include "rows.h"
#include "start.h"
#include "watch.h"

typedef struct {
    dl_rows_config rows;
    dl_learner_config learner;
    dl_clusters_config regimes; /* a count of 0 for none */
    int correlated;             /* whether the equations' errors have a covariance */
    /* Registers: each equation's row, each one's weight, the covariance, the regimes' values. */
    const int *cells;
    /* For each term, channel and order of derivative: the mean square of its coefficient. Null to
     * take the terms as free of noise. See attenuation.h for `strict`. */
    const dl_real *noise_gains;
    int strict;
} dl_regression_config;

/* Followed in the state by the rows' state, the glitch screen's, the clusters', each learner's and
 * the start's. */
typedef struct {
    dl_watch watch;
    dl_real unforgotten; /* seconds since the estimator's last sample */
    dl_real regime;      /* of that sample */
} dl_regression;

static inline dl_rows *dl_regression_rows(dl_real *state)
{
    return (dl_rows *)(state + DL_COUNT(dl_regression));
}

static inline int dl_regression_glitch_offset(const dl_regression_config *config)
{
    return DL_COUNT(dl_regression) + dl_rows_state_size(&config->rows);
}

/* Without filters or lags a glitch spoils one row, which the estimator sets aside itself. */
static inline int dl_regression_has_memory(const dl_regression_config *config)
{
    return config->rows.channel_count > 0 || config->rows.memory > 0;
}

static inline int dl_regression_clusters_offset(const dl_regression_config *config)
{
    return dl_regression_glitch_offset(config) +
           dl_regression_has_memory(config) * dl_glitch_size(config->rows.signals);
}

static inline int dl_regression_learner_offset(const dl_regression_config *config, int regime)
{
    return dl_regression_clusters_offset(config) + dl_clusters_state_size(&config->regimes) +
           regime * dl_learner_state_size(&config->learner);
}

static inline int dl_regression_start_offset(const dl_regression_config *config)
{
    return dl_regression_learner_offset(config, config->regimes.count ? config->regimes.count : 1);
}

static inline int dl_regression_start_size(const dl_regression_config *config)
{
    if (config->rows.channel_count == 0) return 0;
    return dl_start_size(config->learner.equations, dl_learner_width(&config->learner));
}

static inline int dl_regression_state_size(const dl_regression_config *config)
{
    return dl_regression_start_offset(config) + dl_regression_start_size(config);
}

static inline int dl_regression_cell_count(const dl_regression_config *config)
{
    const int m = config->learner.equations;
    return m * (dl_learner_width(&config->learner) + 1 + config->correlated * m) +
           config->regimes.dimensions;
}

static inline int dl_regression_work_size(const dl_regression_config *config)
{
    return config->rows.registers + dl_regression_cell_count(config) +
           dl_learner_work_size(&config->learner);
}

/* Take the signals sampled dt seconds after the last ones; return whether none was missing. */
DL_API int dl_regression_update(const dl_regression_config *config, dl_real *state, dl_real *work,
                                const dl_real *signals, dl_real dt);

static inline int dl_regression_read_size(const dl_regression_config *config)
{
    const int p = config->learner.rls.size;
    return p + dl_learner_read_size(&config->learner);
}

/* The covariance of a learner's refreshed state; returns its degrees of freedom. `work` holds
 * dl_regression_read_size. */
DL_API dl_real dl_regression_covariance(const dl_regression_config *config, dl_real *state,
                                        dl_real *learner, dl_real *work, dl_real *covariance);

#endif
