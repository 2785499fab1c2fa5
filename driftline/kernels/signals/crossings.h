/* The half period of a decaying swing, from the times at which it crosses its rest position.
 *
 * Each crossing is timed by a line through the samples near it. Successive periods share a
 * crossing, so their errors are correlated; the best linear estimate is then not their mean, but
 * the slope of a line through the crossing times, each weighted by its precision. A zeroed state is
 * a fresh one.
 */
#ifndef DL_CROSSINGS_H
#define DL_CROSSINGS_H

#include "../common/factor.h"

typedef struct {
    dl_real side;          /* the sign of the last sample outside the band; 0 = none yet */
    dl_real peak;          /* of this half swing; the band reaches half as far */
    dl_real left;          /* the time of that sample */
    dl_real passage[6];    /* the factor of [1 t x] since then */
    dl_real seen;          /* crossings, of which the first only starts a whole half swing */
    dl_real timing[6];     /* the factor of [1 index time] */
    dl_real ended;
} dl_crossings;

static inline void dl_crossings_sample(dl_crossings *c, dl_real time, dl_real x)
{
    dl_real row[3] = {1, time - c->left, x};
    dl_factor_add(c->passage, 3, row, 1, 1);
}

/* x is measured from the rest position, and has noise of the given standard deviation. */
static inline void dl_crossings_update(dl_crossings *c, dl_real time, dl_real x, dl_real noise)
{
    if (c->ended != 0) return;
    dl_crossings_sample(c, time, x);
    const dl_real band = dl_max(c->peak / 2, 4 * noise);
    if (dl_abs(x) < band) return;
    if (x * c->side < 0) {
        const dl_real *f = c->passage, slope = f[4];
        const dl_real crossing = c->left + f[1] - f[2] / slope;
        const dl_real gap = crossing - c->timing[2] - c->timing[4] * (c->seen - c->timing[1]);
        /* A swing that fades into the noise, or into the band, misses crossings. */
        c->ended = DL(!dl_usable(crossing) || (c->seen > 2 && dl_abs(gap) > c->timing[4] / 2));
        dl_real row[3] = {1, c->seen, crossing};
        if (c->seen > 0 && c->ended == 0) dl_factor_add(c->timing, 3, row, f[0] * slope * slope, 1);
        c->seen += 1 - c->ended;
        c->peak = 0;
    }
    c->side = x < 0 ? -1 : 1;
    c->peak = dl_max(c->peak, dl_abs(x));
    c->left = time;
    dl_zero(c->passage, 6);
    dl_crossings_sample(c, time, x);
}

#endif
