/* The infinite part k A A' of a covariance. A is stored a column to a row.
 * Sums that cancel are made exactly zero, or rounding error would stay infinitely uncertain. */
#ifndef DL_DIFFUSE_H
#define DL_DIFFUSE_H

#include "ud.h"

/* Drop the zero columns; return how many are left. */
static inline int dl_diffuse_compact(dl_real *a, int n, int rank)
{
    int kept = 0;
    for (int k = 0; k < rank; k++) {
        if (dl_dot(a + k * n, a + k * n, n) == 0) continue;
        for (int i = 0; i < n; i++) a[kept * n + i] = a[k * n + i];
        kept++;
    }
    dl_zero(a + kept * n, (n - kept) * n);
    return kept;
}

/* A = F A; `work` holds n x (n + 1). */
static inline int dl_diffuse_predict(dl_real *a, int n, int rank, const dl_real *transposed,
                                     dl_real *work)
{
    dl_real *column = work + n * n;
    dl_transpose(work, transposed, n, n);
    for (int k = 0; k < rank; k++) {
        dl_copy(column, a + k * n, n);
        for (int i = 0; i < n; i++) a[k * n + i] = dl_dot_or_zero(0, work + i * n, column, n);
    }
    return dl_diffuse_compact(a, n, rank);
}

/* Rotate the columns until h sees one alone, and remove it. Leaves the gain in `gain` and returns
 * the new rank, or -1 if h sees nothing infinite. */
static inline int dl_diffuse_observe(dl_real *a, int n, int rank, const dl_real *h, dl_real *gain)
{
    dl_real seen = 0;
    dl_zero(gain, n);
    for (int k = 0; k < rank; k++) {
        dl_real *column = a + k * n;
        const dl_real part = dl_dot_or_zero(0, column, h, n);
        if (part == 0) continue;
        const dl_real length = dl_sqrt(seen * seen + part * part);
        const dl_real into[2] = {seen / length, part / length}, rest[2] = {-into[1], into[0]};
        for (int i = 0; i < n; i++) {
            const dl_real both[2] = {gain[i], column[i]};
            gain[i] = dl_dot(into, both, 2);
            column[i] = dl_dot_or_zero(0, rest, both, 2);
        }
        seen = length;
    }
    if (seen == 0) return -1;
    for (int i = 0; i < n; i++) gain[i] /= seen;
    return dl_diffuse_compact(a, n, rank);
}

#endif
