/* A factored information matrix A = U' D U, with U unit upper triangular, updated by Givens
 * rotations in their square-root-free form (Gentleman 1973).
 *
 * Row i of an m-column factor is packed as [d_i, u_i,i+1 ... u_i,m-1]. It reads as one
 * pseudo-measurement of weight d_i: zero while nothing is known, infinite for a constraint.
 * In least squares the last column is the target, so the last d is the residual sum of squares.
 */
#ifndef DL_FACTOR_H
#define DL_FACTOR_H

#include "real.h"

DL_INLINE int dl_factor_size(int m) { return m * (m + 1) / 2; }
DL_INLINE int dl_factor_row(int m, int i) { return i * m - i * (i - 1) / 2; }

/* Rotate v[0..n) of weight w into a row whose weight is d; return the weight that v has left. */
DL_INLINE dl_real dl_factor_rotate(dl_real *restrict row, dl_real *restrict v, int n, dl_real d,
                                   dl_real w)
{
    const dl_real pivot = v[0], total = d + w * pivot * pivot;
    if (d == DL_INFINITY || total == 0) {
        row[0] = d;
        dl_axpy(v + 1, -pivot, row + 1, n - 1);
        return w;
    }
    const dl_real keep = d / total, take = w * pivot / total;
    row[0] = total;
    for (int k = 1; k < n; k++) {
        const dl_real u = row[k], x = v[k];
        v[k] = x - pivot * u;
        row[k] = keep * u + take * x;
    }
    return w * keep;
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
        if (row[0] == 0 && dl_factor_cancelled(factor, m, v, i)) v[i] = 0;
        w = dl_factor_rotate(row, v + i, m - i, forgetting * row[0], w);
    }
    row[0] = forgetting * row[0] + w * v[m - 1] * v[m - 1] + DL_TINY;
    return w;
}

/* v = U'^-1 v over the first n rows; return the leverage v' A^-1 v, infinite in a new direction. */
DL_INLINE dl_real dl_factor_eliminate(const dl_real *restrict factor, int m, int n,
                                      dl_real *restrict v)
{
    const dl_real *row = factor;
    dl_real leverage = 0;
    for (int i = 0; i < n; row += m - i, i++) {
        if (row[0] == 0 && dl_factor_cancelled(factor, m, v, i)) {
            v[i] = 0;
            continue;
        }
        leverage += v[i] * v[i] / row[0];
        dl_axpy(v + i + 1, -v[i], row + 1, m - i - 1);
    }
    return leverage;
}

/* v = U^-1 v over the first n rows. */
DL_INLINE void dl_factor_substitute(const dl_real *factor, int m, int n, dl_real *v)
{
    for (int i = n - 1; i >= 0; i--)
        v[i] -= dl_dot(factor + dl_factor_row(m, i) + 1, v + i + 1, n - i - 1);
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
