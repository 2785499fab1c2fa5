/* A covariance as P = U D U', U unit upper triangular. Row j of the n x n array holds column j of
 * U up to its diagonal, with d_j in place of the 1, and zeros after it.
 *
 * Covariances are handed between forms as weighted columns: P = sum of w_k c_k c_k'.
 */
#ifndef DL_UD_H
#define DL_UD_H

#include "../common/carry.h"
#include "../common/dense.h"

DL_INLINE void dl_ud_to_columns(const dl_real *restrict ud, int n, dl_real *restrict columns,
                                dl_real *restrict weights)
{
    dl_copy(columns, ud, n * n);
    for (int j = 0; j < n; j++) {
        weights[j] = ud[j * n + j];
        columns[j * n + j] = 1;
    }
}

/* Thornton's modified weighted Gram-Schmidt. It uses the columns up. */
DL_INLINE void dl_ud_from_columns(dl_real *restrict ud, int n, dl_real *restrict columns,
                                  const dl_real *restrict weights, int count)
{
    DL_UNROLL for (int j = n - 1; j >= 0; j--) {
        /* Whole blocks may run past j, into entries of the columns that are no longer needed. */
        const int blocks = (j / DL_BLOCK + 1) * DL_BLOCK <= n ? j / DL_BLOCK + 1 : j / DL_BLOCK;
        dl_real *u = ud + j * n, d = 0;
        for (int k = 0; k < count; k++) d += weights[k] * columns[k * n + j] * columns[k * n + j];
        const dl_real inverse = d < DL_TINY ? 0 : 1 / d;
        for (int i = blocks * DL_BLOCK; i < j; i++) {
            dl_real sum = 0;
            for (int k = 0; k < count; k++)
                sum += weights[k] * columns[k * n + j] * columns[k * n + i];
            u[i] = sum *= inverse;
            for (int k = 0; k < count; k++) columns[k * n + i] -= columns[k * n + j] * sum;
        }
        for (int i = 0; i < blocks * DL_BLOCK && i < j; i += DL_BLOCK) {
            dl_block sum = {0};
            for (int k = 0; k < count; k++)
                sum += weights[k] * columns[k * n + j] * *(dl_block *)(columns + k * n + i);
            *(dl_block *)(u + i) = sum *= inverse;
            for (int k = 0; k < count; k++)
                *(dl_block *)(columns + k * n + i) -= columns[k * n + j] * sum;
        }
        u[j] = d < DL_TINY ? 0 : d;
        for (int i = j + 1; i < n; i++) u[i] = 0;
    }
}

/* P += w c c' in O(n^2), by square-root-free rotations (Agee and Turner). It uses c up. */
DL_INLINE void dl_ud_add(dl_real *restrict ud, int n, dl_real *restrict c, dl_real w)
{
    for (int j = n - 1; j >= 0; j--) {
        dl_real *u = ud + j * n;
        const dl_real pivot = c[j], total = u[j] + w * pivot * pivot;
        if (pivot == 0 || total < DL_TINY) continue;
        const dl_real keep = u[j] / total, take = w * pivot / total;
        for (int i = 0; i < j; i++) {
            const dl_real old = u[i];
            dl_move(u + i, keep, take * c[i], -take * pivot);
            c[i] -= pivot * old;
        }
        dl_accumulate(u + j, w * pivot * pivot);
        w *= keep;
    }
}

/* base + a.b, or exactly zero if all but rounding error cancels. */
static inline dl_real dl_dot_or_zero(dl_real base, const dl_real *a, const dl_real *b, int n)
{
    dl_real sum = base, terms = dl_abs(base);
    for (int i = 0; i < n; i++) {
        sum += a[i] * b[i];
        terms += dl_abs(a[i] * b[i]);
    }
    return dl_abs(sum) > DL_NEGLIGIBLE * terms ? sum : 0;
}

/* Bierman's update for y = h'x + noise of variance r. Leaves P h, from before the update, in
 * `spread`, and returns the innovation variance. */
DL_INLINE dl_real dl_ud_observe(dl_real *restrict ud, int n, const dl_real *restrict h, dl_real r,
                                dl_real *restrict spread)
{
    dl_real variance = r;
    for (int j = 0; j < n; j++) {
        dl_real *u = ud + j * n;
        /* An exact measurement of something known exactly must not learn from rounding error. */
        const dl_real f = r > 0 ? h[j] + dl_dot(u, h, j) : dl_dot_or_zero(h[j], u, h, j);
        const dl_real v = u[j] * f, before = variance, pull = before > 0 ? f / before : 0;
        variance += f * v;
        if (variance > 0) dl_move(u + j, before / variance, 0, -f * v / variance);
        for (int i = 0; i < j; i++) {
            const dl_real old = u[i];
            dl_accumulate(u + i, -pull * spread[i]);
            spread[i] += old * v;
        }
        spread[j] = v;
    }
    return variance;
}

DL_INLINE void dl_ud_to_matrix(const dl_real *restrict ud, int n, dl_real *restrict p)
{
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < i; j++) p[i * n + j] = ud[i * n + i] * ud[i * n + j];
        p[i * n + i] = ud[i * n + i];
        for (int k = i + 1; k < n; k++)
            dl_axpy(p + i * n, ud[k * n + k] * ud[k * n + i], ud + k * n, i + 1);
    }
    dl_mirror(p, n);
}

/* The columns of a covariance matrix, which is used up. */
static inline void dl_matrix_to_columns(dl_real *restrict p, int n, dl_real *restrict columns,
                                        dl_real *restrict weights)
{
    dl_ldl(p, n);
    for (int j = 0; j < n; j++) {
        weights[j] = p[j * n + j];
        for (int i = 0; i < n; i++) columns[j * n + i] = i > j ? p[i * n + j] : DL(i == j);
    }
}

#endif
