/* Small dense matrices, row-major. */
#ifndef DL_DENSE_H
#define DL_DENSE_H

#include "real.h"

#define DL_PIVOT_ROUNDING 4 /* epsilons that each term of a pivot may lose, with a margin */

static inline void dl_identity(dl_real *a, int n)
{
    dl_zero(a, n * n);
    for (int i = 0; i < n; i++) a[i * n + i] = 1;
}

DL_INLINE int dl_is_diagonal(const dl_real *a, int n)
{
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            if (i != j && a[i * n + j] != 0) return 0;
    return 1;
}

/* c (rows x columns) = a (rows x inner) b (inner x columns) */
DL_INLINE void dl_multiply(dl_real *restrict c, const dl_real *restrict a,
                           const dl_real *restrict b, int rows, int inner, int columns)
{
    for (int i = 0; i < rows; i++, a += inner, c += columns) {
        int j = 0;
        for (; j + DL_BLOCK <= columns; j += DL_BLOCK) {
            dl_block sum = {0};
            for (int k = 0; k < inner; k++) sum += a[k] * *(const dl_block *)(b + k * columns + j);
            *(dl_block *)(c + j) = sum;
        }
        for (; j < columns; j++) {
            dl_real sum = 0;
            for (int k = 0; k < inner; k++) sum += a[k] * b[k * columns + j];
            c[j] = sum;
        }
    }
}

DL_INLINE void dl_transpose(dl_real *restrict to, const dl_real *restrict from, int rows,
                            int columns)
{
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) to[j * rows + i] = from[i * columns + j];
}

/* Make a symmetric from its lower triangle. */
DL_INLINE void dl_mirror(dl_real *a, int n)
{
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++) a[j * n + i] = a[i * n + j];
}

/* out += t' p t for a symmetric p; needs n x n of work. */
DL_INLINE void dl_add_sandwich(dl_real *restrict out, const dl_real *restrict t,
                               const dl_real *restrict p, int n, dl_real *restrict work)
{
    dl_multiply(work, p, t, n, n, n);
    for (int i = 0; i < n; i++)
        for (int k = 0; k < n; k++) dl_axpy(out + i * n, t[k * n + i], work + k * n, n);
    dl_mirror(out, n);
}

/* In place, a = L D L' with L unit lower and D on the diagonal. Only the lower triangle is used.
 * A pivot lost in rounding becomes exactly zero, so a may be singular; returns whether it is not.
 */
DL_INLINE int dl_ldl(dl_real *a, int n)
{
    int regular = 1;
    for (int i = 0; i < n; i++) {
        dl_real *row = a + i * n, pivot = row[i];
        for (int j = 0; j < i; j++) row[j] -= dl_dot(row, a + j * n, j);
        for (int j = 0; j < i; j++) {
            const dl_real scaled = row[j];
            row[j] = a[j * n + j] > 0 ? scaled / a[j * n + j] : 0;
            pivot -= scaled * row[j];
        }
        row[i] = pivot > DL(DL_PIVOT_ROUNDING * n) * DL_EPSILON * row[i] ? pivot : 0;
        regular &= row[i] > 0;
    }
    return regular;
}

/* In place, b (n x columns) = a^-1 b, from dl_ldl's output; a generalised inverse if singular. */
DL_INLINE void dl_ldl_solve(const dl_real *restrict a, int n, dl_real *b, int columns)
{
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++)
            dl_axpy(b + i * columns, -a[i * n + j], b + j * columns, columns);
    for (int i = n - 1; i >= 0; i--) {
        const dl_real inverse = a[i * n + i] > 0 ? 1 / a[i * n + i] : 0;
        for (int k = 0; k < columns; k++) b[i * columns + k] *= inverse;
        for (int j = i + 1; j < n; j++)
            dl_axpy(b + i * columns, -a[j * n + i], b + j * columns, columns);
    }
}

#endif
