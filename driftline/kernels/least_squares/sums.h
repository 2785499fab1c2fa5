/* The sufficient statistics of least squares. */
#ifndef DL_SUMS_H
#define DL_SUMS_H

#include "../common/factor.h"

/* What a set of samples sums to. In the state it is followed by each regressor's sum of squares
 * and the factor of [x y]. */
typedef struct {
    dl_real count, weight, mean, spread; /* mean and spread are the target's */
} dl_sums;

DL_INLINE int dl_sums_size(int p) { return DL_COUNT(dl_sums) + p + dl_factor_size(p + 1); }

/* The totals of dl_sums, without the factor. A negative weight takes a sample out. */
DL_INLINE void dl_sums_count(dl_sums *sums, int p, const dl_real *restrict x, dl_real y, dl_real w,
                             dl_real forgetting)
{
    dl_real *restrict energy = (dl_real *)(sums + 1);
    for (int i = 0; i < p; i++) dl_fade(energy + i, forgetting, w * x[i] * x[i]);
    dl_discount(&sums->count, forgetting, w > 0 ? 1 : -1);
    dl_discount(&sums->weight, forgetting, w);
    const dl_real deviation = y - sums->mean;
    dl_accumulate(&sums->mean, w * deviation / sums->weight);
    dl_fade(&sums->spread, forgetting, w * deviation * (y - sums->mean));
}

/* Whether a row with weight d holds more than the rounding noise of its column. */
DL_INLINE int dl_determined(dl_real d, dl_real energy)
{
    return d > DL_NEGLIGIBLE * DL_NEGLIGIBLE * energy;
}

#endif
