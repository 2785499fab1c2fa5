/* The Kalman filter.
 *
 * A diffuse start is exact (Koopman 1997): the covariance is P + k A A' as k grows without bound,
 * and each measurement that sees A removes one of its columns. The filter is in UD form until then,
 * and whenever the form that was asked for would lose the covariance to rounding.
 */
#ifndef DL_KALMAN_H
#define DL_KALMAN_H

#include "forms.h"
#include "system.h"

typedef struct {
    int form;
    int patience;       /* rejections in a row after which the jump is taken to be real */
    dl_real gate;       /* standard deviations; 0 = none */
    dl_real adaptation; /* the rate at which the noise levels adapt; 0 = they do not */
} dl_kalman_config;

typedef struct {
    dl_real steps;
    dl_real log_likelihood;
    dl_real observed, squares; /* the number and sum of squares of the standardised innovations */
    dl_real form, prior_form;  /* the forms in use now, and before the last update */
    dl_real diffuse;           /* columns of A */
    dl_real prior_diffuse;
    dl_real rejected, outliers, jumps; /* in a row; in all; and jumps taken to be real */
    dl_real log_process_scale, log_observation_scale;
    dl_real power; /* recent mean of the squared standardised innovation */
    dl_real carried_power;
} dl_kalman_header;

/* The parts of a state, in their stored order. */
typedef struct {
    dl_kalman_header *header;
    dl_real *mean, *packed;
    dl_real *prior_mean, *prior_packed; /* before the last update */
    dl_real *diffuse;                 /* A, a column to a row */
    dl_real *carried;                 /* the last correction, carried through the prediction */
    dl_real *innovation, *standardised;
    dl_real *observation, *observation_noise; /* of the last update */
} dl_kalman_parts;

DL_INLINE dl_kalman_parts dl_kalman_parts_of(dl_real *state, int form, int n, int m)
{
    dl_kalman_parts parts;
    parts.header = (dl_kalman_header *)state;
    parts.mean = state + DL_COUNT(dl_kalman_header);
    parts.packed = parts.mean + n;
    parts.prior_mean = parts.packed + dl_form_size(form, n);
    parts.prior_packed = parts.prior_mean + n;
    parts.diffuse = parts.prior_packed + dl_form_size(form, n);
    parts.carried = parts.diffuse + n * n;
    parts.innovation = parts.carried + n;
    parts.standardised = parts.innovation + m;
    parts.observation = parts.standardised + m;
    parts.observation_noise = parts.observation + m * n;
    return parts;
}

static inline int dl_kalman_state_size(int form, int n, int m)
{
    return DL_COUNT(dl_kalman_header) + 2 * dl_form_size(form, n) + n * (n + 3) + m * (2 + n + m);
}

/* Everything that a step needs. `work` holds dl_system_work_size. */
typedef struct {
    dl_kalman_config config;
    dl_system system;
    dl_real *motion, *state, *work;
} dl_kalman;

/* Set the finite part of the covariance from an n x n matrix. */
DL_API void dl_kalman_set_covariance(const dl_kalman *filter, const dl_real *covariance);

/* The finite part of the covariance: now, or before the last update if `prior`. */
DL_API void dl_kalman_covariance(const dl_kalman *filter, int prior, dl_real *covariance);

/* The same as a weighted sum of the outer products of n columns, one to a row. */
DL_API void dl_kalman_columns(const dl_kalman *filter, dl_real *columns, dl_real *weights);

/* u may be null, for no input. dt is for a continuous system. */
DL_API void dl_kalman_predict(const dl_kalman *filter, const dl_real *u, dl_real dt);

/* NaN marks a missing component of y. */
DL_API void dl_kalman_update(const dl_kalman *filter, const dl_real *y);

#endif
