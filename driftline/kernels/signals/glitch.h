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

static inline int dl_glitch_size(int signals) { return DL_COUNT(dl_glitch) + 3 * signals; }
static inline dl_real *dl_glitch_waiting(dl_glitch *g, int n) { return (dl_real *)(g + 1) + 2 * n; }

static inline void dl_glitch_follow(dl_glitch *g, int n, const dl_real *signals)
{
    dl_real *last = (dl_real *)(g + 1), *most = last + n;
    for (int i = 0; i < n; i++) {
        if (!dl_usable(signals[i])) continue;
        if (dl_usable(last[i]))
            most[i] = dl_max(DL(0.999) * most[i] + DL_TINY, dl_abs(signals[i] - last[i]));
        last[i] = signals[i];
    }
    g->steps = dl_min(g->steps + 1, 1000);
}

/* What to learn from now. With DL_TAKE_BOTH the waiting sample comes first, its glitches NaN. */
static inline int dl_glitch_screen(dl_glitch *g, dl_watch *watch, int n, const dl_real *signals,
                                   dl_real dt, int running)
{
    dl_real *last = (dl_real *)(g + 1), *most = last + n, *waiting = most + n;
    const dl_real leap = 10 + 300 / (g->steps + 1); /* times the largest step */
    const int waited = running && g->waiting != 0;
    int leaps = 0;
    g->waiting = 0;
    for (int i = 0; i < n; i++) {
        if (!running) last[i] = DL_NAN;
        const dl_real size = dl_abs((waited ? waiting[i] : signals[i]) - last[i]);
        /* A signal that has never moved has only its level to go by; a pulse from zero is real. */
        const int moved = most[i] > DL_NEGLIGIBLE * dl_abs(last[i]) + DL(1e6) * DL_TINY;
        if (!(moved ? size > leap * most[i] : last[i] != 0 && size > 1000 * dl_abs(last[i])))
            continue;
        leaps = 1;
        if (waited && dl_abs(signals[i] - last[i]) < size / 5) {
            waiting[i] = DL_NAN;
            most[i] *= DL(1.1); /* pulses that keep coming are the signal's own */
            watch->glitches++;
        }
    }
    if (leaps && !waited) {
        dl_copy(waiting, signals, n);
        g->waiting = 1;
        g->dt = dt;
        return DL_TAKE_NOTHING;
    }
    if (waited) dl_glitch_follow(g, n, waiting);
    dl_glitch_follow(g, n, signals);
    return waited ? DL_TAKE_BOTH : DL_TAKE_SAMPLE;
}

#endif
