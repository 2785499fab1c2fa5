/* Numbers that carry their exact derivatives (forward-mode differentiation).
 *
 * A jet is `lanes` numbers: a value, then its derivative by each unknown, then zeros up to a whole
 * number of blocks. Vectors and row-major matrices of jets lie one jet after another.
 */
#ifndef DL_JETS_H
#define DL_JETS_H

#include "../common/carry.h"

#define DL_LANE_MULTIPLE 4 /* of every DL_BLOCK, so that a state means the same in an export */
#define DL_BLOCK_AT(array, lane) (*(dl_block *)((array) + (lane)))
#if DL_BLOCK == 1
#define DL_HALVE_FIRST DL(0.5)
#else
#define DL_HALVE_FIRST ((dl_block){0.5, 1, 1, 1})
#endif

DL_INLINE int dl_jet_lanes(int unknowns)
{
    return (unknowns + DL_LANE_MULTIPLE) / DL_LANE_MULTIPLE * DL_LANE_MULTIPLE;
}

/* Run STATEMENT(states, lanes) with both as constants for the commonest plants, so that its loops
 * unroll. */
#define DL_BY_SHAPE(states, lanes, STATEMENT)               \
    if (DL_BLOCK > 1 && (states) == 1 && (lanes) == 8)      \
        STATEMENT(1, 8);                                    \
    else if (DL_BLOCK > 1 && (states) == 2 && (lanes) == 8) \
        STATEMENT(2, 8);                                    \
    else                                                    \
        STATEMENT(states, lanes)

DL_INLINE void dl_jet_constant(dl_real *out, dl_real value, int lanes)
{
    const dl_block zero = {0};
    for (int k = 0; k < lanes; k += DL_BLOCK) DL_BLOCK_AT(out, k) = zero;
    out[0] = value;
}

/* out = p a + q b over `size` numbers, which may be many jets. `out` may be either. */
DL_INLINE void dl_jets_mix(dl_real *out, dl_real p, const dl_real *a, dl_real q, const dl_real *b,
                           int size)
{
    for (int k = 0; k < size; k += DL_BLOCK)
        DL_BLOCK_AT(out, k) = p * DL_BLOCK_AT(a, k) + q * DL_BLOCK_AT(b, k);
}

/* Add to jets of the state. A step may be too small to move a float without its carry. */
DL_INLINE void dl_jets_accumulate(dl_real *sums, const dl_real *terms, int size)
{
#ifdef DL_SINGLE
    dl_accumulate_each(sums, 1, terms, size);
#else
    dl_jets_mix(sums, 1, sums, 1, terms, size);
#endif
}

DL_INLINE void dl_jets_scale(dl_real *out, dl_real p, const dl_real *a, int size)
{
    for (int k = 0; k < size; k += DL_BLOCK) DL_BLOCK_AT(out, k) = p * DL_BLOCK_AT(a, k);
}

/* out = the sum of n products a b, whose factors lie `a_step` and `b_step` jets apart. The product
 * rule a0 b + b0 a, applied to every lane, doubles the value. */
DL_INLINE void dl_jet_dot(dl_real *restrict out, const dl_real *a, int a_step, const dl_real *b,
                          int b_step, int n, int lanes)
{
    for (int k = 0; k < lanes; k += DL_BLOCK) {
        dl_block sum = {0};
        for (int i = 0; i < n; i++) {
            const dl_real *left = a + i * a_step * lanes, *right = b + i * b_step * lanes;
            sum += left[0] * DL_BLOCK_AT(right, k) + right[0] * DL_BLOCK_AT(left, k);
        }
        if (k == 0) sum *= DL_HALVE_FIRST;
        DL_BLOCK_AT(out, k) = sum;
    }
}

DL_INLINE void dl_jet_multiply(dl_real *restrict out, const dl_real *a, const dl_real *b, int lanes)
{
    dl_jet_dot(out, a, 0, b, 0, 1, lanes);
}

/* out = f(a), given f's value and slope. `out` may be a. */
DL_INLINE void dl_jet_chain(dl_real *out, dl_real value, dl_real slope, const dl_real *a, int lanes)
{
    dl_jets_scale(out, slope, a, lanes);
    out[0] = value;
}

/* out = a x, for an n x n matrix and a vector. */
DL_INLINE void dl_jets_apply(dl_real *restrict out, const dl_real *a, const dl_real *x, int n,
                             int lanes)
{
    for (int i = 0; i < n; i++) dl_jet_dot(out + i * lanes, a + i * n * lanes, 1, x, 1, n, lanes);
}

/* In a plant with more states than this, each moves only a few of the others. */
#define DL_DENSE_STATES 4
#define DL_MOST_STATES 12

DL_INLINE int dl_jet_is_zero(const dl_real *a, int lanes)
{
    int k = 0;
    while (k < lanes && a[k] == 0) k++;
    return k == lanes;
}

/* A row of a b, which leaves out the zeros in a's. */
DL_INLINE void dl_jets_sparse_row(dl_real *restrict out, const dl_real *a, const dl_real *b, int n,
                                  int lanes)
{
    int used[DL_MOST_STATES], count = 0;
    for (int i = 0; i < n; i++)
        if (!dl_jet_is_zero(a + i * lanes, lanes)) used[count++] = i;
    for (int j = 0; j < n; j++)
        for (int k = 0; k < lanes; k += DL_BLOCK) {
            dl_block sum = {0};
            for (int c = 0; c < count; c++) {
                const dl_real *left = a + used[c] * lanes, *right = b + (used[c] * n + j) * lanes;
                sum += left[0] * DL_BLOCK_AT(right, k) + right[0] * DL_BLOCK_AT(left, k);
            }
            if (k == 0) sum *= DL_HALVE_FIRST;
            DL_BLOCK_AT(out + j * lanes, k) = sum;
        }
}

/* out = a b, for n x n matrices. */
DL_INLINE void dl_jets_product(dl_real *restrict out, const dl_real *a, const dl_real *b, int n,
                               int lanes)
{
    for (int i = 0; i < n; i++)
        if (DL_BLOCK > 1 && n > DL_DENSE_STATES)
            dl_jets_sparse_row(out + i * n * lanes, a + i * n * lanes, b, n, lanes);
        else
            for (int j = 0; j < n; j++)
                dl_jet_dot(out + (i * n + j) * lanes, a + i * n * lanes, 1, b + j * lanes, n, n,
                           lanes);
}

/* p = a p a' + q, for symmetric p and q, which may be one. `work` holds a matrix and a jet. */
DL_INLINE void dl_jets_propagate(dl_real *p, const dl_real *a, const dl_real *q, int n, int lanes,
                                 dl_real *restrict work)
{
    dl_real *entry = work + n * n * lanes;
    dl_jets_product(work, a, p, n, lanes);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) {
            dl_real *lower = p + (i * n + j) * lanes;
            dl_jet_dot(entry, work + i * n * lanes, 1, a + j * n * lanes, 1, n, lanes);
            dl_jets_mix(lower, 1, entry, 1, q + (i * n + j) * lanes, lanes);
            dl_jets_scale(p + (j * n + i) * lanes, 1, lower, lanes);
        }
}

#endif
