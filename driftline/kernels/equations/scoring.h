/* One step of Fisher scoring within a trust region (Levenberg and Marquardt). */
#ifndef DL_SCORING_H
#define DL_SCORING_H

#include "device.h"

/* Unknowns with their loss, followed in the state by the values and by the evidence's factor. */
typedef struct {
    dl_real loss, misfit, count; /* as in dl_evidence */
} dl_fit;

static inline int dl_fit_size(int p) { return DL_COUNT(dl_fit) + p + dl_factor_size(p + 1); }
static inline dl_real *dl_fit_unknowns(dl_fit *fit) { return (dl_real *)(fit + 1); }
static inline dl_real *dl_fit_factor(dl_fit *fit, int p) { return dl_fit_unknowns(fit) + p; }

/* Scoring is exact in a variance rather than in its logarithm, so a noise's step s multiplies the
 * variance by 1 + s. It may fall to this part of itself at once. */
#define DL_STEEPEST_FALL DL(0.1)
#define DL_DAMPING_GROWTH 4
#define DL_MOST_DAMPINGS 60
#define DL_PINNED DL(1e12) /* times a row's own information */

typedef struct {
    dl_real length; /* the longest move, in spreads of the priors */
    dl_real gain;   /* the fall of the loss that the quadratic model expects */
} dl_scoring_step;

/* Solve, holding at its limit each unknown that would pass it. Gives the new unknowns in `to`. */
static inline void dl_scoring_solve(const dl_plant *plant, const dl_device *device, dl_real *factor,
                                    const dl_real *from, dl_real *step, dl_real *to, dl_real *work)
{
    const int p = plant->unknowns;
    for (int round = 0, pinned = 1; pinned && round < p; round++) {
        pinned = 0;
        for (int i = p - 1; i >= 0; i--) step[i] = dl_factor_best(factor, p, i, step);
        for (int i = 0; i < p; i++) {
            const int noise = i < plant->noises;
            const dl_real move = noise ? dl_log(dl_max(1 + step[i], DL_STEEPEST_FALL)) : step[i];
            to[i] = dl_bounded(plant, device, i, from[i] + move);
            const dl_real allowed = noise ? dl_exp(to[i] - from[i]) - 1 : to[i] - from[i];
            if (dl_abs(allowed - step[i]) < DL(1e-6) * (1 + dl_abs(allowed))) continue;
            dl_factor_pin(factor, p, i, allowed, DL_PINNED * factor[dl_factor_row(p + 1, i)], work);
            pinned = 1;
        }
    }
}

/* The unknowns to try next, at most `radius` from a fit's. Only those from `first` to before `end`
 * may move. */
static inline dl_scoring_step dl_scoring_propose(dl_engine *engine, const dl_device *device,
                                                 dl_fit *fit, int first, int end, dl_real radius,
                                                 dl_real *to)
{
    const dl_plant *plant = engine->plant;
    const int p = plant->unknowns;
    const dl_real *from = dl_fit_unknowns(fit), *own = dl_fit_factor(fit, p);
    dl_real *step = engine->scratch, *work = step + p, *factor = work + p + 1, damping = 0;
    dl_scoring_step found = {0, 0};
    for (int round = 0; round < DL_MOST_DAMPINGS; round++) {
        dl_copy(factor, own, dl_factor_size(p + 1));
        for (int i = 0; damping > 0 && i < p; i++)
            dl_factor_pin(factor, p, i, 0, damping * dl_prior_weight(plant, i), work);
        for (int i = 0; i < p; i++)
            if (i < first || i >= end)
                dl_factor_pin(factor, p, i, 0, DL_PINNED * factor[dl_factor_row(p + 1, i)], work);
        dl_scoring_solve(plant, device, factor, from, step, to, work);
        engine->cost += 4L * p * p * (p + 20);
        found.length = 0;
        for (int i = 0; i < p; i++)
            found.length =
                dl_greater(dl_abs(to[i] - from[i]) / plant->priors[i].spread, found.length);
        if (found.length <= radius) break;
        damping = damping > 0 ? DL_DAMPING_GROWTH * damping : 1;
    }
    for (int i = 0; i < p; i++) {
        const dl_real *row = own + dl_factor_row(p + 1, i), miss = dl_factor_miss(own, p, i, step);
        found.gain += row[0] * (row[p - i] * row[p - i] - miss * miss) / 2;
    }
    return found;
}

#endif
