/* Tells a spike from a gross error that is the plant's doing.
 *
 * A spike is rare and goes with nothing. So each gross error is set against the ones before it, and
 * is believed if they come in a row, if they are more than a few in a hundred, if it is the end
 * of a heavy tail, or if they are common among the samples that resemble it. Those that were set
 * aside are then learned after all.
 */
#ifndef DL_SPIKES_H
#define DL_SPIKES_H

#include "../common/real.h"

typedef struct {
    dl_real excess; /* a CUSUM for the rate of gross errors */
    dl_real common; /* whether that has been reached, and has not run out since */
    dl_real quiet;  /* independent samples since the latest precedent */
    dl_real faded;  /* the forgetting since then */
    dl_real run;    /* precedents in the present run of large errors */
} dl_screen;

/* A gross error. In the state it is followed by its regressors, and the latest comes first. */
typedef struct {
    dl_real size;  /* of the error; 0 = an empty place */
    dl_real gap;   /* independent samples since the one before */
    dl_real verdict;
    dl_real y, weight, decay;
} dl_precedent;

enum { DL_SETTLED, DL_SUSPECT, DL_CLEARED }; /* a suspect waits; a cleared one is learned next */

#define DL_PRECEDENTS 16
#define DL_GROSS_ERROR 10 /* standard deviations, which heavy tails seldom reach */
#define DL_ALIKE 30       /* errors within this factor in size can be of one kind */

/* Spikes come in 2 % of samples at most. The CUSUM tests that against 5 %, with steps of
 * log(5 / 2) and -log(98 / 95). At 1 % it is reached about once in ten million spikes. */
#define DL_SPIKE_RATE DL(0.02)
#define DL_GROSS_STEP DL(0.916)
#define DL_ORDINARY_STEP DL(0.0311)
#define DL_RATE_EVIDENCE 8

/* The evidence that errors go with a term. Five precedents in five like samples just give it. */
#define DL_TERM_EVIDENCE 13
#define DL_LEAST_PEERS 4
#define DL_LEAST_LIKENESS DL(0.25)

/* A regressor this many times beyond any that was learned from may itself be the spike. */
#define DL_REACH 3

DL_INLINE int dl_precedent_size(int p) { return DL_COUNT(dl_precedent) + p; }

static inline dl_precedent *dl_precedent_at(dl_real *precedents, int p, int k)
{
    return (dl_precedent *)(precedents + k * dl_precedent_size(p));
}

static inline dl_real *dl_precedent_row(dl_precedent *precedent)
{
    return (dl_real *)(precedent + 1);
}

DL_INLINE void dl_screen_tick(dl_screen *screen, dl_real forgetting, dl_real share)
{
    screen->quiet += share;
    screen->faded = screen->faded * forgetting + DL_TINY;
    screen->excess = dl_max(screen->excess - DL_ORDINARY_STEP * share, 0);
    if (screen->excess == 0) screen->common = 0;
}

/* Make a gross error the latest precedent. */
static inline void dl_screen_record(dl_screen *screen, dl_real *precedents, int p, const dl_real *x,
                                    dl_precedent latest)
{
    const int size = dl_precedent_size(p);
    memmove(precedents + size, precedents, (size_t)((DL_PRECEDENTS - 1) * size) * sizeof(dl_real));
    for (int k = 1; k < DL_PRECEDENTS; k++)
        dl_precedent_at(precedents, p, k)->decay *= screen->faded;
    latest.gap = screen->quiet;
    *dl_precedent_at(precedents, p, 0) = latest;
    dl_copy(precedents + DL_COUNT(dl_precedent), x, p);
    screen->quiet = 0;
    screen->faded = 1;
    screen->run = dl_min(screen->run + 1, DL_PRECEDENTS);
}

static inline void dl_precedent_clear(dl_precedent *precedent)
{
    if (precedent->verdict == DL_SUSPECT) precedent->verdict = DL_CLEARED;
}

static inline void dl_screen_clear_run(const dl_screen *screen, dl_real *precedents, int p)
{
    for (int k = 0; k < dl_index(screen->run, DL_PRECEDENTS + 1); k++)
        dl_precedent_clear(dl_precedent_at(precedents, p, k));
}

/* Whether an error of this size is like half of the precedents, or smaller. */
static inline int dl_is_typical(dl_real *precedents, int p, dl_real size)
{
    int peers = 0;
    for (int k = 0; k < DL_PRECEDENTS; k++)
        peers += DL_ALIKE * dl_precedent_at(precedents, p, k)->size >= size;
    return 2 * peers >= DL_PRECEDENTS;
}

/* Count a gross error; return whether such errors are common. */
static inline int dl_screen_is_common(dl_screen *screen, dl_real *precedents, int p, dl_real size,
                                      dl_real share)
{
    const dl_real step = (DL_GROSS_STEP + DL_ORDINARY_STEP) * share;
    screen->excess = dl_min(screen->excess + step, 2 * DL_RATE_EVIDENCE);
    if (screen->excess >= DL_RATE_EVIDENCE) screen->common = 1;
    return screen->common != 0 && dl_is_typical(precedents, p, size);
}

static inline void dl_screen_clear_typical(dl_real *precedents, int p)
{
    for (int k = 0; k < DL_PRECEDENTS; k++) {
        dl_precedent *precedent = dl_precedent_at(precedents, p, k);
        if (precedent->verdict == DL_SUSPECT && dl_is_typical(precedents, p, precedent->size))
            precedent->verdict = DL_CLEARED;
    }
}

/* How far a precedent lies in the latest sample's direction, from 0 to 1. */
static inline dl_real dl_likeness(dl_precedent *precedent, int p, const dl_real *direction,
                                  dl_real size)
{
    const dl_real along = dl_dot(dl_precedent_row(precedent), direction, p);
    return DL_ALIKE * precedent->size >= size ? dl_min(along * along, 1) : 0;
}

/* Return whether the latest precedent goes with a term, and if so clear its peers. `direction` is
 * A^-1 x / (x' A^-1 x), and `frequency` the part of all samples that lie along it. The test is the
 * Poisson likelihood ratio of the peers found against those that spikes would give. */
static inline int dl_screen_finds_term(dl_real *precedents, int p, const dl_real *direction,
                                       dl_real frequency)
{
    const dl_real size = dl_precedent_at(precedents, p, 0)->size;
    dl_real peers = 0, expected = DL_TINY, best = DL_TERM_EVIDENCE;
    int span = 0;
    for (int k = 1; k < DL_PRECEDENTS; k++) {
        peers += dl_likeness(dl_precedent_at(precedents, p, k), p, direction, size);
        expected += DL_SPIKE_RATE * frequency * dl_precedent_at(precedents, p, k - 1)->gap;
        if (peers < DL_LEAST_PEERS || peers < expected) continue;
        const dl_real evidence = peers * dl_log(peers / expected) - peers + expected;
        if (evidence >= best) best = evidence, span = k + 1;
    }
    for (int k = 0; k < span; k++) {
        dl_precedent *precedent = dl_precedent_at(precedents, p, k);
        if (dl_likeness(precedent, p, direction, size) >= DL_LEAST_LIKENESS &&
            precedent->size <= DL_ALIKE * size)
            dl_precedent_clear(precedent);
    }
    return span > 0;
}

#endif
