/* Sample intervals: what is typical, what is a gap, and how much each one forgets. */
#ifndef DL_CLOCK_H
#define DL_CLOCK_H

#include "../common/carry.h"

/* Typical intervals that make a gap. Even if samples arrive at random (a Poisson stream), only
 * about exp(-10) of the intervals, 1 in 22,000, are as long. */
#define DL_GAP_INTERVALS 10

#define DL_CLOCK_MEMORY 50 /* intervals averaged, so that a new rate is soon followed */
#define DL_LOST_SAMPLE DL(1.5) /* regular intervals: halfway to where one lost sample puts it */

/* Mean deviations that still count as jitter. Gaussian jitter passes them 1.7 % of the time. */
#define DL_JITTER_REACH 3

/* A typical interval over this is always within reach, so that a jitter of zero can grow. */
#define DL_JITTER_FLOOR_DIVISOR 10

/* A pause of many half-lives keeps this much, because a forgetting factor must be positive. */
#define DL_LEAST_FORGETTING DL(1e-6)

#define DL_LOG_TWO DL(0.69314718055994530942)
#define DL_SMALL_LEAK \
    DL(0.005) /* here a float factor, and two terms of its series, are good to 1e-5 */

typedef struct {
    dl_real forgetting; /* per sample */
    dl_real half_life;  /* seconds, or 0 */
    dl_real max_gap;    /* seconds, or 0 for dl_clock_gap */
    int even;           /* lags count samples, so by default one lost sample is a gap too */
#ifdef DL_SINGLE
    dl_real leak; /* 1 - forgetting, with the digits that a float near 1 has no room for */
#endif
} dl_clock_config;

typedef struct {
    dl_real running; /* 0 before the first sample and after a break */
    dl_real typical; /* interval */
    dl_real intervals;
    dl_real regular, jitter; /* the interval and its mean deviation, unmoved by lost samples */
} dl_clock;

/* The seconds without a sample that count as a gap. */
static inline dl_real dl_clock_gap(const dl_clock *clock)
{
    return DL_GAP_INTERVALS * clock->typical;
}

static inline void dl_clock_follow_regular(dl_clock *clock, dl_real dt)
{
    if (clock->intervals == 1) clock->regular = dt;
    const dl_real reach =
        DL_JITTER_REACH * clock->jitter + clock->typical / DL_JITTER_FLOOR_DIVISOR;
    const dl_real deviation = dl_clamp(dt - clock->regular, -reach, reach);
    clock->regular += deviation / clock->intervals;
    clock->jitter += (dl_abs(deviation) - clock->jitter) / clock->intervals + DL_TINY;
}

/* Return whether the sample continues the one before it. */
static inline int dl_clock_tick(const dl_clock_config *config, dl_clock *clock, dl_real dt)
{
    dl_real limit = clock->intervals > 0 ? dl_clock_gap(clock) : DL_INFINITY;
    if (config->even && clock->intervals > 0)
        limit = DL_LOST_SAMPLE * clock->regular + DL_JITTER_REACH * clock->jitter;
    if (config->max_gap > 0) limit = config->max_gap;
    const int continues = clock->running != 0 && dt <= limit;
    if (clock->running != 0 && (dt > 0 || clock->intervals > 0)) {
        if (clock->intervals > 0) dt = dl_min(dt, dl_clock_gap(clock));
        clock->intervals = dl_min(clock->intervals + 1, DL_CLOCK_MEMORY);
        clock->typical += (dt - clock->typical) / clock->intervals + DL_TINY;
        if (config->even) dl_clock_follow_regular(clock, dt);
    }
    clock->running = 1;
    return continues;
}

/* Floats near 1 are too far apart for a long memory. So in single precision each factor makes up
 * for the rounding of those before it, which is kept in `owed`. */
static inline dl_real dl_clock_forgetting(const dl_clock_config *config, dl_real dt, dl_real *owed)
{
#ifdef DL_SINGLE
    const dl_real rate = config->half_life == 0 ? 0 : DL_LOG_TWO * dt / config->half_life;
    dl_real leak = config->leak + rate * (1 - rate / 2);
    if (config->leak + rate < DL_SMALL_LEAK) {
        const dl_real forgetting = dl_min(1 - (leak += *owed), 1);
        *owed = leak - (1 - forgetting);
        return forgetting;
    }
#endif
    (void)owed;
    if (config->half_life == 0) return config->forgetting;
    return dl_max(DL_MATH(exp2)(-dt / config->half_life), DL_LEAST_FORGETTING);
}

#endif
