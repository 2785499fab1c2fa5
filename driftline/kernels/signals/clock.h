/* Sample intervals: what is typical, what is a gap, and how much each one forgets. */
#ifndef DL_CLOCK_H
#define DL_CLOCK_H

#include "../common/real.h"

typedef struct {
    dl_real forgetting; /* per sample */
    dl_real half_life;  /* seconds, or 0 */
    dl_real max_gap;    /* seconds, or 0 for ten typical intervals */
    int even;           /* lags count samples, so by default one lost sample is a gap too */
} dl_clock_config;

typedef struct {
    dl_real running; /* 0 before the first sample and after a break */
    dl_real typical; /* interval */
    dl_real intervals;
    dl_real regular, jitter; /* the interval and its mean deviation, unmoved by lost samples */
} dl_clock;

static inline void dl_clock_follow_regular(dl_clock *clock, dl_real dt)
{
    if (clock->intervals == 1) clock->regular = dt;
    const dl_real reach = 3 * clock->jitter + clock->typical / 10;
    const dl_real deviation = dl_clamp(dt - clock->regular, -reach, reach);
    clock->regular += deviation / clock->intervals;
    clock->jitter += (dl_abs(deviation) - clock->jitter) / clock->intervals + DL_TINY;
}

/* Return whether the sample continues the one before it. */
static inline int dl_clock_tick(const dl_clock_config *config, dl_clock *clock, dl_real dt)
{
    dl_real limit = clock->intervals > 0 ? 10 * clock->typical : DL_INFINITY;
    if (config->even && clock->intervals > 0) limit = DL(1.5) * clock->regular + 3 * clock->jitter;
    if (config->max_gap > 0) limit = config->max_gap;
    const int continues = clock->running != 0 && dt <= limit;
    if (clock->running != 0 && (dt > 0 || clock->intervals > 0)) {
        if (clock->intervals > 0) dt = dl_min(dt, 10 * clock->typical);
        clock->intervals = dl_min(clock->intervals + 1, 50);
        clock->typical += (dt - clock->typical) / clock->intervals + DL_TINY;
        if (config->even) dl_clock_follow_regular(clock, dt);
    }
    clock->running = 1;
    return continues;
}

static inline dl_real dl_clock_forgetting(const dl_clock_config *config, dl_real dt)
{
    if (config->half_life == 0) return config->forgetting;
    return dl_max(DL_MATH(exp2)(-dt / config->half_life), DL(1e-6));
}

#endif
