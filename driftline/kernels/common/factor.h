/* A factored information matrix A = U' D U, with U unit upper triangular, updated by Givens
 * rotations in their square-root-free form (Gentleman 1973).
 *
 * Row i of an m-column factor is packed as [d_i, u_i,i+1 ... u_i,m-1]. It reads as one
 * pseudo-measurement of weight d_i: zero while nothing is known, infinite for a constraint.
 * In least squares the last column is the target, so the last d is the residual sum of squares.
 */
#ifndef DL_FACTOR_H
#define DL_FACTOR_H

#include "carry.h"

DL_INLINE int dl_factor_size(int m) { return m * (m + 1) / 2; }
DL_INLINE int dl_factor_row(int m, int i) { return i * m - i * (i - 1) / 2; }

/* Both sweeps work in blocks that are counted from the row's end. As v shortens from the front,
 * each block is then read just where it was last written, which lets the processor forward the
 * stores. */

/* v -= pivot u */
DL_INLINE void dl_sweep(const dl_real *restrict u, dl_real *restrict v, int n, dl_real pivot)
{
    const size_t head = (size_t)n % DL_BLOCK;
    for (size_t k = 0; k + 1 < DL_BLOCK; k++)
        if (k < head) v[k] -= pivot * u[k];
    for (size_t k = head; k < (size_t)n; k += DL_BLOCK)
        *(dl_block *)(v + k) -= pivot * *(const dl_block *)(u + k);
}

/* The same, while u becomes keep u + take v. */
DL_INLINE void dl_sweep_and_mix(dl_real *restrict u, dl_real *restrict v, int n, dl_real pivot,
                                dl_real keep, dl_real take)
{
    const size_t head = (size_t)n % DL_BLOCK;
    for (size_t k = 0; k + 1 < DL_BLOCK; k++) {
        if (k >= head) break;
        const dl_real old = u[k], x = v[k];
        v[k] = x - pivot * old;
        u[k] = keep * old + take * x;
    }
    for (size_t k = head; k < (size_t)n; k += DL_BLOCK) {
        const dl_block old = *(dl_block *)(u + k), x = *(dl_block *)(v + k);
        *(dl_block *)(v + k) = x - pivot * old;
        *(dl_block *)(u + k) = keep * old + take * x;
    }
}

/* The same for a u that has carries, which moves by a step unless that would cancel most of it. */
DL_INLINE void dl_sweep_and_carry(dl_real *restrict u, dl_real *restrict v, int n, dl_real pivot,
                                  dl_real keep, dl_real take)
{
#ifdef DL_SINGLE
    if (keep > DL(0.5)) {
        for (int k = 0; k < n; k++) {
            v[k] = dl_less_sums(v[k], &pivot, u + k, 1);
            dl_accumulate(u + k, take * v[k]);
        }
        return;
    }
#endif
    dl_sweep_and_mix(u, v, n, pivot, keep, take);
}

/* Rotate v[0..n) of weight w into a row, which forgets first; return the weight that v has left. */
DL_INLINE dl_real dl_factor_rotate(dl_real *restrict row, dl_real *restrict v, int n,
                                   dl_real forgetting, dl_real w)
{
    const dl_real d = forgetting * row[0], pivot = v[0], total = d + w * pivot * pivot;
    if (d == DL_INFINITY || total == 0) {
        row[0] = d;
        dl_sweep(row + 1, v + 1, n - 1, pivot);
        return w;
    }
    const dl_real keep = d / total, take = w * pivot / total;
    dl_discount(row, forgetting, w * pivot * pivot);
    dl_sweep_and_carry(row + 1, v + 1, n - 1, pivot, keep, take);
    return w * keep;
}

/* The same for a row that takes only a few samples: it has no carries, and is no constraint. */
DL_INLINE dl_real dl_factor_rotate_few(dl_real *restrict row, dl_real *restrict v, int n, dl_real w)
{
    const dl_real d = row[0], pivot = v[0], total = row[0] = d + w * pivot * pivot;
    const dl_real keep = total == 0 ? 1 : d / total, take = total == 0 ? 0 : w * pivot / total;
    dl_sweep_and_mix(row + 1, v + 1, n - 1, pivot, keep, take);
    return w * keep;
}

/* dl_factor_rotate for a weight that comes with its inverse. Each row then only adds to the
 * inverse, so that no row waits for the division of the one before. */
DL_INLINE void dl_factor_rotate_ahead(dl_real *restrict row, dl_real *restrict v, int n,
                                      dl_real forgetting, dl_real *restrict w,
                                      dl_real *restrict inverse)
{
    const dl_real d = forgetting * row[0], pivot = v[0], ratio = pivot / d, before = *inverse,
                  after = before + pivot * ratio;
    if (DL_RARELY(!(after < DL_HUGE) || d == DL_INFINITY)) {
        *w = dl_factor_rotate(row, v, n, forgetting, *w);
        *inverse = 1 / *w;
        return;
    }
    dl_discount(row, forgetting, *w * pivot * pivot);
    *w = 1 / after;
    *inverse = after;
    dl_sweep_and_carry(row + 1, v + 1, n - 1, pivot, before * *w, ratio * *w);
}

/* Whether v[i], after elimination by the rows above, is only their rounding error. An empty row
 * would take such a pivot for a real direction and swallow the sample. */
static inline int dl_factor_cancelled(const dl_real *factor, int m, const dl_real *v, int i)
{
    dl_real terms = 0;
    for (int k = 0; k < i; k++) terms += dl_abs(v[k] * factor[dl_factor_row(m, k) + i - k]);
    return dl_abs(v[i]) <= DL_NEGLIGIBLE * terms;
}

/* A = forgetting A + w v v'. Leaves U'^-1 v in v, whose last entry is the prediction error.
 * Returns the weight left for that error: w / (1 + w leverage). */
DL_INLINE dl_real dl_factor_add(dl_real *restrict factor, int m, dl_real *restrict v, dl_real w,
                                dl_real forgetting)
{
    dl_real *row = factor;
    for (int i = 0; i < m - 1; row += m - i, i++) {
        if (DL_RARELY(row[0] == 0) && dl_factor_cancelled(factor, m, v, i)) v[i] = 0;
        w = dl_factor_rotate(row, v + i, m - i, forgetting, w);
    }
    dl_fade(row, forgetting, w * v[m - 1] * v[m - 1]);
    return w;
}

/* v = U'^-1 v over the first n rows; return the leverage v' A^-1 v, infinite in a new direction. */
DL_INLINE dl_real dl_factor_eliminate(const dl_real *restrict factor, int m, int n,
                                      dl_real *restrict v)
{
    const dl_real *row = factor;
    dl_real leverage = 0;
    DL_UNROLL for (int i = 0; i < n; row += m - i, i++) {
        if (DL_RARELY(row[0] == 0) && dl_factor_cancelled(factor, m, v, i)) {
            v[i] = 0;
            continue;
        }
        leverage += v[i] * v[i] / row[0];
        dl_sweep(row + 1, v + i + 1, m - i - 1, v[i]);
    }
    return leverage;
}

/* Scale the information, keeping the solution. Zero empties every row but the constraints. */
static inline void dl_factor_scale(dl_real *factor, int m, dl_real scale)
{
    for (int i = 0; i < m; factor += m - i, i++) {
        if (factor[0] == DL_INFINITY) continue;
        factor[0] *= scale;
        if (scale == 0) dl_zero(factor, m - i);
    }
}

#endif
