/* Sums that go on for ever. In double precision these are the plain operations.
 *
 * A float soon becomes too coarse for one more sample to move it. So in single precision each sum
 * has a carry, which holds what rounding has left out of it (Kahan 1965). The carry lies DL_CARRIES
 * numbers after its sum, in room that an exported library adds to the state.
 */
#ifndef DL_CARRY_H
#define DL_CARRY_H

#include "real.h"

#ifdef DL_SINGLE

/* A carry that would move its sum is left from before the sum was set or scaled, and is void. So
 * code that does either need not know of carries. */
static inline dl_real dl_carry(const dl_real *sum)
{
    const dl_real whole = *sum + sum[DL_CARRIES];
    return whole == *sum ? sum[DL_CARRIES] : 0;
}

static inline dl_real *dl_carry_place(dl_real *sum) { return sum + DL_CARRIES; }

static inline void dl_accumulate(dl_real *sum, dl_real term)
{
    const dl_real before = *sum, owed = term + dl_carry(sum), after = before + owed;
    *dl_carry_place(sum) = owed - (after - before);
    *sum = after;
}

/* sum = keep sum + term, given keep - 1 as `change`. */
static inline void dl_move(dl_real *sum, dl_real keep, dl_real term, dl_real change)
{
    if (keep > DL(0.5) && *sum < DL_INFINITY)
        dl_accumulate(sum, term + change * *sum);
    else
        *sum = keep * *sum + term;
}

static inline void dl_discount(dl_real *sum, dl_real keep, dl_real term)
{
    dl_move(sum, keep, term, keep - 1);
}

static inline void dl_fade(dl_real *sum, dl_real keep, dl_real term)
{
    dl_discount(sum, keep, term + DL_TINY);
}

static inline void dl_copy_sums(dl_real *to, const dl_real *from, int n)
{
    dl_copy(to, from, n);
    dl_copy(to + DL_CARRIES, from + DL_CARRIES, n);
}

/* y - h.sums */
static inline dl_real dl_less_sums(dl_real y, const dl_real *h, const dl_real *sums, int n)
{
    y -= dl_dot(h, sums, n);
    for (int i = 0; i < n; i++) y -= h[i] * dl_carry(sums + i);
    return y;
}

static inline void dl_accumulate_each(dl_real *sums, dl_real a, const dl_real *x, int n)
{
    for (int i = 0; i < n; i++) dl_accumulate(sums + i, a * x[i]);
}

#else

DL_INLINE dl_real *dl_carry_place(dl_real *sum) { return (void)sum, NULL; }
DL_INLINE void dl_accumulate(dl_real *sum, dl_real term) { *sum += term; }
DL_INLINE void dl_discount(dl_real *sum, dl_real keep, dl_real term) { *sum = keep * *sum + term; }

DL_INLINE void dl_move(dl_real *sum, dl_real keep, dl_real term, dl_real change)
{
    (void)change;
    dl_discount(sum, keep, term);
}

/* dl_discount, kept out of the subnormals. */
DL_INLINE void dl_fade(dl_real *sum, dl_real keep, dl_real term)
{
    *sum = keep * *sum + term + DL_TINY;
}

DL_INLINE dl_real dl_less_sums(dl_real y, const dl_real *h, const dl_real *sums, int n)
{
    return y - dl_dot(h, sums, n);
}

#define dl_copy_sums dl_copy
#define dl_accumulate_each dl_axpy

#endif

#endif
