/* A Kalman filter on named signals. With a lag, a second filter follows that many steps behind and
 * a ring keeps the steps between them, so that a reader can smooth over just those. */
#ifndef DL_FILTERING_H
#define DL_FILTERING_H

#include "../kalman/kalman.h"
#include "rows.h"
#include "watch.h"

#define DL_LONGEST_GAP 1000 /* steps; after more the filter starts again */

typedef struct {
    dl_rows_config rows;
    dl_kalman_config kalman;
    dl_system system;
    const dl_real *start; /* the filter's state before any sample */
    dl_real *motion;      /* of a discrete system; a continuous one keeps its own in the state */
    const int *cells;     /* registers of y, u, and H if it varies */
    int varying, lag;
    dl_real step_seconds; /* of a discrete system; 0 = one step a sample */
    dl_real max_gap;      /* seconds after which the filter starts again; 0 = none */
} dl_filtering_config;

typedef struct {
    dl_watch watch;
    dl_real filled, cursor; /* of the ring */
} dl_filtering;

/* Adaptation sets two noise levels, by which it can hide a fault from the power and the first lag.
 */
#define DL_INNOVATION_LAGS 3

/* What the standardised innovations have lately been like. Under the right model they are white,
 * with a power of 1 (Mehra 1970). The latest of each observation follow. An exported library
 * reports no fit, and so has none of this. */
typedef struct {
    dl_real seen, power;
    dl_real products[DL_INNOVATION_LAGS]; /* the mean of each times an earlier one */
} dl_innovations;

#define DL_INNOVATION_CLIP 4    /* standard deviations, so that a bad spell is soon forgotten */
#define DL_INNOVATION_RECENCY 3 /* the k-th has a weight of k^2, so the first fade */
#define DL_INNOVATIONS_SEEN 600 /* a memory of 200 */

/* The parts of a state, in their stored order. A step is [dt y u], then H if it varies. */
typedef struct {
    dl_filtering *header;
    dl_rows *rows;
    dl_real *step, *motion, *filter, *delayed, *ring, *innovations;
} dl_filtering_parts;

static inline int dl_filtering_step_size(const dl_filtering_config *config)
{
    const dl_system *system = &config->system;
    return 1 + system->inputs + system->observations * (1 + config->varying * system->states);
}

static inline int dl_filtering_filter_size(const dl_filtering_config *config)
{
    return dl_kalman_state_size(config->kalman.form, config->system.states,
                                config->system.observations);
}

static inline int dl_innovations_size(const dl_filtering_config *config)
{
    return DL_HAS(DL_DETECTOR) *
           (DL_COUNT(dl_innovations) + DL_INNOVATION_LAGS * config->system.observations);
}

static inline int dl_filtering_state_size(const dl_filtering_config *config)
{
    return DL_COUNT(dl_filtering) + dl_rows_state_size(&config->rows) +
           config->system.continuous * dl_motion_size(&config->system) +
           (config->lag ? 2 : 1) * dl_filtering_filter_size(config) +
           (config->lag ? config->lag + 2 : 1) * dl_filtering_step_size(config) +
           dl_innovations_size(config);
}

static inline dl_filtering_parts dl_filtering_parts_of(const dl_filtering_config *config,
                                                       dl_real *state)
{
    dl_filtering_parts parts;
    parts.header = (dl_filtering *)state;
    parts.rows = (dl_rows *)(parts.header + 1);
    parts.step = (dl_real *)parts.rows + dl_rows_state_size(&config->rows);
    parts.motion = parts.step + dl_filtering_step_size(config);
    parts.filter = parts.motion + config->system.continuous * dl_motion_size(&config->system);
    parts.delayed = parts.filter + dl_filtering_filter_size(config);
    parts.ring = parts.delayed + (config->lag ? dl_filtering_filter_size(config) : 0);
    parts.innovations = state + dl_filtering_state_size(config) - dl_innovations_size(config);
    return parts;
}

static inline int dl_filtering_work_size(const dl_filtering_config *config)
{
    return config->rows.registers + dl_filtering_step_size(config) +
           dl_system_work_size(&config->system);
}

/* Turn the signals into the state's `step`. Returns how many steps the sample lies ahead, or 0 if
 * the filter must start again with it. */
DL_API int dl_filtering_read(const dl_filtering_config *config, dl_real *state, dl_real *work,
                             const dl_real *signals, dl_real dt);

/* Take the signals sampled dt seconds after the last ones; return whether any was observed. */
DL_API int dl_filtering_update(const dl_filtering_config *config, dl_real *state, dl_real *work,
                               const dl_real *signals, dl_real dt);

#endif
