/* Windup protection, row by row of a factor.
 *
 * Each row remembers the most information that it has sustained. While plain forgetting would
 * leave it a fair share of that peak, nothing here has any effect. Below that share the row is
 * guarded: it is neither forgotten nor changed. Only ratios of a row's own information are compared,
 * so the units of the signals do not matter.
 */
#ifndef DL_EXCITATION_H
#define DL_EXCITATION_H

#include "../common/factor.h"

typedef struct {
    dl_real fresh; /* the information that plain forgetting would have left */
    dl_real peak;
    dl_real guarded;
    /* While guarded: sums that show whether the weak signal v is real and contradicts the row. */
    dl_real power;           /* v v */
    dl_real pull;            /* v e, with e the prediction error */
    dl_real pull_spread;     /* (v e)^2 */
    dl_real mean, target_mean; /* of v and of the target y, lately */
    dl_real response;        /* v y, with both less their means */
    dl_real response_spread; /* (v y)^2 */
} dl_direction;

#define DL_GUARD_LEVEL DL(0.5) /* of its peak, the information that a guarded row keeps */
#define DL_WAKE_LEVEL DL(0.1) /* of its peak, the fresh information that ends its guard */

/* The share of its peak below which a row starts its guard. A short memory makes the information
 * fluctuate even under good excitation, so it gets a lower threshold. */
DL_INLINE dl_real dl_guard_threshold(int rows, dl_real forgetting)
{
    const dl_real fluctuation = 1 + DL(4 * rows) * (1 - forgetting);
    return DL(0.01) / (fluctuation * fluctuation);
}

/* A peak must be both accumulated and sustained by this sample, so that one spike sets none. */
DL_INLINE void dl_direction_feed(dl_direction *direction, dl_real gain, dl_real forgetting)
{
    const dl_real kept = forgetting * direction->fresh, leak = 1 - forgetting;
    if (DL_RARELY(kept > direction->peak) && gain > leak * direction->peak)
        direction->peak = gain >= leak * kept ? kept : gain / leak;
    direction->fresh = kept + gain + DL_TINY;
}

/* dl_factor_add with the rows from `first` protected; return how many of them are guarded. */
DL_INLINE int dl_factor_add_protected(dl_real *restrict factor, int m, int first,
                                      dl_direction *restrict directions, int guarding,
                                      dl_real *restrict v, dl_real w, dl_real forgetting,
                                      dl_real threshold, dl_real *left)
{
    dl_real *row = factor, inverse = 1 / w;
    int guarded = 0;
    if (guarding) threshold = DL_WAKE_LEVEL;
    DL_UNROLL for (int i = 0; i < m - 1; row += m - i, i++) {
        dl_real d = forgetting * row[0];
        if (DL_RARELY(d == 0) && dl_factor_cancelled(factor, m, v, i)) v[i] = 0;
        if (i >= first && d < DL_INFINITY) {
            dl_direction *direction = directions + i;
            dl_direction_feed(direction, w * v[i] * v[i], forgetting);
            const int weak = direction->fresh < threshold * direction->peak;
            if (DL_RARELY(weak | guarding)) {
                d = dl_max(d, DL_GUARD_LEVEL * direction->peak);
                if (weak && direction->guarded == 0)
                    direction->power = direction->pull = direction->pull_spread =
                        direction->response = direction->response_spread = 0;
                direction->guarded = DL(weak);
                if (weak) {
                    guarded++;
                    row[0] = d;
                    dl_sweep(row + 1, v + i + 1, m - i - 1, v[i]);
                    continue;
                }
            }
        }
        dl_factor_rotate_ahead(row, v + i, m - i, d, &w, &inverse);
    }
    row[0] = forgetting * row[0] + w * v[m - 1] * v[m - 1] + DL_TINY;
    *left = w;
    return guarded;
}

/* Weigh one sample against a guarded row; return whether to give the row up.
 *
 * Sensor noise on a resting regressor also contradicts the row, by pulling it to zero, so the
 * target must be seen to respond as well. Both tests are self-normalised, which a spike cannot
 * pass, and stand near six standard deviations. An implied change that would swing the target
 * ten times further than it ever went is an unmodelled offset rather than a response.
 */
static inline int dl_direction_contradicted(dl_direction *direction, dl_real v, dl_real error,
                                            dl_real y, dl_real w, dl_real share,
                                            dl_real target_peak)
{
    const dl_real memory = 1 - DL(0.002) * share, significant = 32 / share;
    const dl_real gain = direction->power == 0 ? 1 : DL(0.1) * share;
    direction->mean += gain * (v - direction->mean) + DL_TINY;
    direction->target_mean += gain * (y - direction->target_mean) + DL_TINY;
    const dl_real pull = w * v * error;
    const dl_real response = w * (v - direction->mean) * (y - direction->target_mean);
    direction->power = memory * direction->power + w * v * v + DL_TINY;
    direction->pull = memory * direction->pull + pull + DL_TINY;
    direction->pull_spread = memory * direction->pull_spread + pull * pull + DL_TINY;
    direction->response = memory * direction->response + response + DL_TINY;
    direction->response_spread =
        memory * direction->response_spread + response * response + DL_TINY;

    const dl_real change = direction->pull / direction->power;
    return direction->pull * direction->pull > significant * direction->pull_spread &&
           direction->response * direction->response > significant * direction->response_spread &&
           change * change * direction->peak < 100 * target_peak;
}

#endif
