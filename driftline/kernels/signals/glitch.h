/* Catches a reading that leaps far and comes straight back, before it enters a filter or a lag,
 * where it would spoil many rows. A sample that leaps waits for the next, which tells a glitch from
 * a step. */
#ifndef DL_GLITCH_H
#define DL_GLITCH_H

#include "watch.h"

/* Followed in the state by each signal's last value, its largest recent step, and the waiting
 * sample. */
typedef struct {
    dl_real steps;
    dl_real waiting, dt;
} dl_glitch;

enum { DL_TAKE_NOTHING, DL_TAKE_SAMPLE, DL_TAKE_BOTH };

#define DL_LEAP 10          /* times the largest recent step */
#define DL_EARLY_LEAP 300   /* more, over the steps seen: the first few may all have been small */
#define DL_STEP_MEMORY 1000 /* samples */
#define DL_LEAP_FROM_REST 1000 /* times its level, for a signal that has never moved */
#define DL_COMES_BACK 5 /* the next sample is this much nearer to the last than the leap was */
#define DL_HABIT DL(1.1)       /* pulses that keep coming are the signal's own */
#define DL_TINY_STEP (DL(1e6) * DL_TINY) /* above all that DL_TINY can add up to */

static inline int dl_glitch_size(int signals) { return DL_COUNT(dl_glitch) + 3 * signals; }
static inline dl_real *dl_glitch_waiting(dl_glitch *g, int n) { return (dl_real *)(g + 1) + 2 * n; }

static inline void dl_glitch_follow(dl_glitch *g, int n, const dl_real *signals)
{
    dl_real *last = (dl_real *)(g + 1), *most = last + n;
    for (int i = 0; i < n; i++) {
        if (!dl_usable(signals[i])) continue;
        if (dl_usable(last[i]))
            most[i] = dl_max((1 - 1 / DL(DL_STEP_MEMORY)) * most[i] + DL_TINY,
                             dl_abs(signals[i] - last[i]));
        last[i] = signals[i];
    }
    g->steps = dl_min(g->steps + 1, DL_STEP_MEMORY);
}

/* A signal that has never moved has only its level to go by; a pulse from zero is real. */
static inline int dl_glitch_leaps(const dl_glitch *g, int n, int i, dl_real value)
{
    const dl_real last = ((const dl_real *)(g + 1))[i], most = ((const dl_real *)(g + 1))[n + i];
    const dl_real size = dl_abs(value - last);
    if (most > DL_NEGLIGIBLE * dl_abs(last) + DL_TINY_STEP)
        return size > (DL_LEAP + DL_EARLY_LEAP / (g->steps + 1)) * most;
    return last != 0 && size > DL_LEAP_FROM_REST * dl_abs(last);
}

static inline int dl_glitch_comes_back(dl_glitch *g, int n, int i, dl_real value)
{
    const dl_real last = ((dl_real *)(g + 1))[i];
    return DL_COMES_BACK * dl_abs(value - last) < dl_abs(dl_glitch_waiting(g, n)[i] - last);
}

/* What to learn from now. With DL_TAKE_BOTH the waiting sample comes first, its glitches NaN. */
static inline int dl_glitch_screen(dl_glitch *g, dl_watch *watch, int n, const dl_real *signals,
                                   dl_real dt, int running)
{
    dl_real *last = (dl_real *)(g + 1), *most = last + n, *waiting = most + n;
    const int waited = running && g->waiting != 0;
    int leaps = 0;
    g->waiting = 0;
    for (int i = 0; i < n; i++) {
        if (!running) last[i] = DL_NAN;
        leaps |= dl_glitch_leaps(g, n, i, signals[i]);
    }
    if (leaps && !waited) {
        dl_copy(waiting, signals, n);
        g->waiting = 1;
        g->dt = dt;
        return DL_TAKE_NOTHING;
    }
    /* If some other signal has leapt and stayed, the plant answered: the pulse was real. */
    int answered = 0;
    for (int i = 0; waited && i < n; i++)
        answered |=
            dl_glitch_leaps(g, n, i, signals[i]) && !dl_glitch_comes_back(g, n, i, signals[i]);
    for (int i = 0; waited && !answered && i < n; i++) {
        if (!dl_glitch_leaps(g, n, i, waiting[i]) || !dl_glitch_comes_back(g, n, i, signals[i]))
            continue;
        waiting[i] = DL_NAN;
        most[i] *= DL_HABIT;
        watch->glitches++;
    }
    if (waited) dl_glitch_follow(g, n, waiting);
    dl_glitch_follow(g, n, signals);
    return waited ? DL_TAKE_BOTH : DL_TAKE_SAMPLE;
}

#endif
