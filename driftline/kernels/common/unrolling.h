/* Speed for the Python build, which defines DL_UNROLLED. Neither measure changes a result: there is
 * no fused multiply-add and no reordering of sums. */
#ifndef DL_UNROLLING_H
#define DL_UNROLLING_H

#include "real.h" /* and so __GLIBC__ */

/* A second copy of a function for AVX2, chosen when the library loads. */
#if defined(DL_UNROLLED) && defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && \
    !defined(__clang__) && !defined(__SANITIZE_ADDRESS__)
#define DL_WIDE __attribute__((target_clones("avx2", "default")))
#else
#define DL_WIDE
#endif

/* Run STATEMENT(size) with the size as a constant if it is small, so that its loops unroll. */
#ifdef DL_UNROLLED
#define DL_BY_SIZE(size, STATEMENT)   \
    switch (size) {                   \
    case 1: STATEMENT(1); break;      \
    case 2: STATEMENT(2); break;      \
    case 3: STATEMENT(3); break;      \
    case 4: STATEMENT(4); break;      \
    case 5: STATEMENT(5); break;      \
    case 6: STATEMENT(6); break;      \
    default: STATEMENT(size); break;  \
    }
#else
#define DL_BY_SIZE(size, STATEMENT) STATEMENT(size)
#endif

#endif
