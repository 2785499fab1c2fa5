/* A regression on named signals: rows.h makes the rows, and RLS learns from them. */
#ifndef DL_REGRESSION_H
#define DL_REGRESSION_H

#include "rls.h"
#include "rows.h"

typedef struct {
    dl_rows_config rows;
    dl_rls_config rls;
    int equations;
    const int *cells; /* for each equation, the registers of its p terms and its target */
    int weight;       /* register */
} dl_regression_config;

/* Followed in the state by the rows' state and the estimator's. */
typedef struct {
    dl_real measured, predicted; /* the first equation's latest target */
    dl_real unforgotten;         /* seconds since the estimator's last sample */
} dl_regression;

static inline dl_rows *dl_regression_rows(dl_real *state)
{
    return (dl_rows *)(state + DL_COUNT(dl_regression));
}

static inline int dl_regression_rls_offset(const dl_regression_config *config)
{
    return DL_COUNT(dl_regression) + dl_rows_state_size(&config->rows);
}

static inline int dl_regression_state_size(const dl_regression_config *config)
{
    return dl_regression_rls_offset(config) + dl_rls_state_size(&config->rls);
}

static inline int dl_regression_work_size(const dl_regression_config *config)
{
    return config->rows.registers + config->equations * (config->rls.size + 1) +
           dl_rls_work_size(&config->rls);
}

/* Take the signals sampled dt seconds after the last ones; return whether none was missing. */
int dl_regression_update(const dl_regression_config *config, dl_real *state, dl_real *work,
                         const dl_real *signals, dl_real dt);

#endif
