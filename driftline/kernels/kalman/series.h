/* The Kalman filter over a whole series, and the fixed-interval smoothers. */
#ifndef DL_SERIES_H
#define DL_SERIES_H

#include <stddef.h>

#include "kalman.h"

/* Each array has one entry a step. Any but y may be null. */
typedef struct {
    ptrdiff_t steps;
    const dl_real *y, *u, *dt;
    const dl_real *transition, *control, *process_noise, *observation, *observation_noise;
    const dl_real *widenings; /* added to each predicted covariance; needs record->covariances */
} dl_series;

/* What to record at each step; null for what is not wanted. */
typedef struct {
    dl_real *means, *covariances;
    dl_real *predicted_means, *predicted_covariances;
    dl_real *innovations, *standardised;
    dl_real *observation_scales; /* of R; NaN where the gate rejected the sample */
    dl_real *diffuse;            /* A, written only while it has columns */
    dl_real *cross_covariances;  /* from the smoother: of each state with the one before */
    dl_real *process_scales;     /* of Q */
    dl_real *widenings; /* what a jump added to the predicted covariance; untouched elsewhere */
} dl_record;

/* Give the filter the matrices of step k, and prepare its motion. */
void dl_series_select(dl_kalman *filter, const dl_series *series, ptrdiff_t k);

/* Returns how many steps ended with an infinite variance; they come first. */
ptrdiff_t dl_series_filter(dl_kalman filter, const dl_series *series, const dl_record *record);

/* Both overwrite the filtered means and covariances with smoothed ones. */
void dl_series_smooth_rts(dl_kalman filter, const dl_series *series, const dl_record *record);
void dl_series_smooth_fraser(dl_kalman filter, const dl_series *series, const dl_record *record);

/* For each step from `first`, the state `lag` steps before it, given the steps up to it. `window`
 * has room for lag + 1 means and covariances. */
void dl_series_smooth_lagged(dl_kalman filter, const dl_series *series, const dl_record *record,
                             ptrdiff_t lag, ptrdiff_t first, dl_real *window, dl_real *means,
                             dl_real *covariances);

/* How a shift of the start along each of `count` axes, one to a row, moves a filtered series.
 * `effects` (steps x count x n) gets the move of each smoothed state. `table` (steps x m x count +
 * 1) must be zero, and gets the fall of each standardised innovation, then the innovation itself.
 * `axes` is used up. */
DL_API void dl_series_respond(dl_kalman filter, const dl_series *series, const dl_record *record,
                              dl_real *axes, int count, dl_real *effects, dl_real *table);

#endif
