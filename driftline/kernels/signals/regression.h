/* A regression on named signals: rows.h makes the rows, and a learner takes them. With regimes
 * there is one learner for each cluster of some chosen values. */
#ifndef DL_REGRESSION_H
#define DL_REGRESSION_H

#include "../least_squares/clusters.h"
#include "glitch.h"
#include "../least_squares/learner.h"
#include "motor.h"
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
    int motor; /* whose allowances are the last terms; see motor.h */
} dl_regression_config;

/* Followed in the state by the rows' state, the glitch screen's, the clusters', each learner's,
 * the start's and, for a motor, each learner's age: the samples since its warming term was zero. */
typedef struct {
    dl_watch watch;
    dl_real unforgotten; /* seconds since the estimator's last sample */
    dl_real regime;      /* of that sample */
} dl_regression;

static inline dl_rows *dl_regression_rows(dl_real *state)
{
    return (dl_rows *)(state + DL_COUNT(dl_regression));
}

static inline int dl_regression_filter_offset(int channel)
{
    return DL_COUNT(dl_regression) + DL_COUNT(dl_rows) + channel * DL_COUNT(dl_lowpass);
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

static inline int dl_regression_ages_offset(const dl_regression_config *config)
{
    return dl_regression_start_offset(config) + dl_regression_start_size(config);
}

static inline int dl_regression_state_size(const dl_regression_config *config)
{
    const int learners = config->regimes.count ? config->regimes.count : 1;
    return dl_regression_ages_offset(config) + (config->motor ? learners : 0);
}

/* The parameters that are not allowances. */
static inline int dl_regression_named(const dl_regression_config *config)
{
    return config->learner.rls.size - dl_motor_allowances(config->motor);
}

/* Whether a named parameter rests on what was learned before its signal failed. */
static inline int dl_regression_guarded(const dl_regression_config *config, dl_real *learner)
{
    const dl_rls_parts s = dl_rls_parts_of(learner, config->learner.rls.size);
    dl_real guarded = s.header->guard.guarded;
    for (int k = dl_regression_named(config); guarded > 0 && k < config->learner.rls.size; k++)
        guarded -= DL(s.directions[k].guarded != DL_NOT);
    return guarded > 0;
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
    dl_rls_config unwindowed = config->learner.rls;
    unwindowed.window = 0;
    const int p = unwindowed.size;
    return p + dl_learner_read_size(&config->learner) +
           (config->motor ? p * p + dl_rls_state_size(&unwindowed) : 0);
}

/* The named parameters of a regime's refreshed learner, and their covariance; returns its degrees
 * of freedom. `work` holds dl_regression_read_size. */
DL_API dl_real dl_regression_read(const dl_regression_config *config, dl_real *state, int regime,
                                  dl_real *learner, dl_real *work, dl_real *theta,
                                  dl_real *covariance);

#endif
