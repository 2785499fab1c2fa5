/* The number type of every kernel: double, or float when DL_SINGLE is defined.
 *
 * Kernels share one convention. A constant `config` gives sizes and options; `state` is a flat
 * array of dl_real that holds everything learned; `work` is scratch. The caller owns all three.
 */
#ifndef DL_REAL_H
#define DL_REAL_H

#include <math.h>
#include <string.h>

#ifdef DL_SINGLE
typedef float dl_real;
#define DL_MATH(function) function##f
#define DL_EPSILON 1.2e-7f
#define DL_NEGLIGIBLE 3e-5f /* a sum that cancels to this share of its terms is rounding noise */
#define DL_ROUNDING 2e-6f   /* of a target, below which an error may be the arithmetic's own */
#define DL_TINY 1e-35f      /* added to decaying sums, to keep them out of the subnormals */
#define DL_HUGE 1e15f       /* the largest input whose square can be summed */
#else
typedef double dl_real;
#define DL_MATH(function) function
#define DL_EPSILON 2.3e-16
#define DL_NEGLIGIBLE 1e-12
#define DL_ROUNDING (100 * DL_NEGLIGIBLE)
#define DL_TINY 1e-290
#define DL_HUGE 1e100
#endif

#ifndef DL_API /* an exported library makes the kernels static */
#define DL_API
#endif

/* It also lists the features that its model uses, so that the compiler can drop the rest. */
enum {
    DL_FORGETTING = 1,
    DL_WINDOW = 2,
    DL_INSTRUMENTS = 4,
    DL_NOISE_TERMS = 8,
    DL_REGIMES = 16,
    DL_UNFILTERED = 32,
    DL_HELD = 64,
    DL_GUARD = 128,
    DL_SCREEN = 256,
    DL_GLITCHES = 512,
    DL_DETECTOR = 1024,
    DL_SCORES = 2048,
    DL_CONTINUOUS = 4096,
    DL_MOTOR = 8192
};
#ifndef DL_FEATURES
#define DL_FEATURES (~0)
#endif
#define DL_HAS(feature) (((DL_FEATURES) & (feature)) != 0)

#define DL(constant) ((dl_real)(constant))
#define DL_INFINITY DL(INFINITY)
#define DL_NAN DL(NAN)
#define DL_PI DL(3.14159265358979323846)
#define DL_LOG_TWO_PI DL(1.8378770664093454836)
#define DL_COUNT(type) ((int)(sizeof(type) / (sizeof(dl_real))))

#define dl_abs DL_MATH(fabs)
#define dl_sqrt DL_MATH(sqrt)
#define dl_exp DL_MATH(exp)
#define dl_log DL_MATH(log)

#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__)
#define DL_INLINE static inline __attribute__((always_inline))
#else
#define DL_INLINE static inline
#endif

/* Numbers that inner loops take at a time; see unrolling.h. */
#if defined(DL_UNROLLED) && defined(__GNUC__)
#define DL_BLOCK 4 /* the doubles in an AVX2 register */
typedef dl_real dl_block
    __attribute__((vector_size(DL_BLOCK * sizeof(dl_real)), aligned(8), may_alias));
#define DL_RARELY(condition) __builtin_expect(!!(condition), 0)
#define DL_UNROLL _Pragma("GCC unroll 4")
#define DL_KEEP_LOOP _Pragma("GCC unroll 1") /* so that it becomes vector instructions */
#else
typedef dl_real dl_block;
#define DL_BLOCK 1
#define DL_RARELY(condition) (condition)
#define DL_UNROLL
#define DL_KEEP_LOOP
#endif

static inline dl_real dl_min(dl_real a, dl_real b) { return a < b ? a : b; }
static inline dl_real dl_max(dl_real a, dl_real b) { return a > b ? a : b; }
static inline dl_real dl_clamp(dl_real a, dl_real low, dl_real high)
{
    return dl_min(dl_max(a, low), high);
}

/* False for NaN and infinity too. */
static inline int dl_usable(dl_real a) { return dl_abs(a) <= DL_HUGE; }

DL_INLINE int dl_all_usable(const dl_real *a, int n)
{
    int usable = 1;
    for (int i = 0; i < n; i++) usable &= dl_usable(a[i]);
    return usable;
}

DL_INLINE void dl_copy(dl_real *to, const dl_real *from, int n)
{
    memcpy(to, from, (size_t)n * sizeof(dl_real));
}

DL_INLINE void dl_zero(dl_real *a, int n) { memset(a, 0, (size_t)n * sizeof(dl_real)); }

DL_INLINE dl_real dl_dot(const dl_real *a, const dl_real *b, int n)
{
    dl_real sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* y += a x */
DL_INLINE void dl_axpy(dl_real *restrict y, dl_real a, const dl_real *restrict x, int n)
{
    for (int i = 0; i < n; i++) y[i] += a * x[i];
}

/* An index kept in the state. Stored state is input, so it must not point outside its array. */
static inline int dl_index(dl_real stored, int length)
{
    return stored >= 0 && stored < DL(length) ? (int)stored : 0;
}

#endif
