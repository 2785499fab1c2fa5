/* Fits a first- or second-order response to a noisy output x, in continuous time:
 *
 *     order 1:  x' + a1 x = c
 *     order 2:  x'' + a1 x' + a0 x = c + b u + b1 u'       (u only if forced)
 *
 * Add f1 x' + f0 x to both sides and integrate: x becomes a linear regression on filtered copies
 * of x, u and 1, plus the filter's free response, which carries the initial state. In observer form
 * this stays exact while f changes (Kreisselmeier 1977), so f starts at zero, as plain integration,
 * and follows the estimate of a once that is significant (Steiglitz and McBride 1965). At f = a the
 * residual is the sensor noise itself. The filters are then fed the model's own output, which makes
 * the update a recursive prediction-error method: unbiased, efficient, and with no bandwidth to
 * set.
 *
 * The parameters, in order: the initial state, c, [b1, b], a1, [a0]. b1 absorbs a small delay,
 * such as the half sample between a held input and a smooth one.
 */
#ifndef DL_RESPONSE_H
#define DL_RESPONSE_H

#include "clock.h"
#include "crossings.h"
#include "glitch.h"
#include "../least_squares/rls.h"
#include "watch.h"

#define DL_RESPONSE_MAX_SIZE 7

typedef struct {
    int order, forced;
    int centred;        /* measure x and u from their first values, for precision */
    int follow_changes; /* start again at a change even after a fit was found */
    int crossings;      /* also time the crossings of the rest position; order 2, not centred */
    dl_real bandwidth;  /* Hz, of the filter until the fit finds a better one; 0 = integrate */
    dl_clock_config clock;
    dl_rls_config rls;
} dl_response_config;

typedef struct {
    dl_real first, second;
} dl_pair;

/* The power of the standardised residuals near one frequency, where white noise has 1. */
typedef struct {
    dl_real re, im, expected, power;
} dl_probe;

/* Followed in the state by the estimator's, then the crossings' if they are timed. */
typedef struct {
    dl_watch watch;
    dl_clock clock;
    dl_glitch glitch;
    dl_real glitch_signals[3 * 2];
    dl_real skipped;     /* seconds since the last complete sample */
    dl_real age;         /* seconds since the fit started */
    dl_real output_origin, input_origin;
    dl_real output, smooth_output, input; /* at the last sample, from the origins */
    dl_real locked;                       /* whether the filters are fed the model's output */
    dl_real f1, f0, a1, a0;
    dl_real resolution, misfits;   /* the least step of x; samples in a row that hint at a step */
    dl_real lowest, highest; /* of x since the fit started */
    dl_real moving; /* samples since those first differed */
    dl_real earlier_a1;            /* of the last fit that was locked before a restart */
    dl_real recent[DL_LASTING][3]; /* [dt x u], oldest first; dt is negative after a gap */
    dl_real colour; /* how much coloured residuals widen the covariance, less 1 */
    dl_real usual_colour; /* as it was before the evidence for a change began */
    dl_real untuned;      /* seconds since f0 last followed a0 */
    dl_real probed, probe_freedom;
    dl_probe probes[2];
    dl_pair filters[DL_RESPONSE_MAX_SIZE + 1]; /* one for each parameter, then the target's */
} dl_response;

static inline int dl_response_state_size(const dl_response_config *config)
{
    return DL_COUNT(dl_response) + dl_rls_state_size(&config->rls) +
           config->crossings * DL_COUNT(dl_crossings);
}

/* Take x, or u and x if forced, sampled dt seconds after the last; return whether none is missing.
 */
int dl_response_update(const dl_response_config *config, dl_real *state, const dl_real *signals,
                       dl_real dt);

#endif
