/* What the innovations say of the unknowns: a least-squares problem for the step that they should
 * take. An innovation e with variance S gives two rows, whose normal equations are Fisher scoring:
 *
 *     -de step = e                    with weight 1 / S
 *     dS / S step = e^2 / S - 1       with weight 1 / 2
 */
#ifndef DL_EVIDENCE_H
#define DL_EVIDENCE_H

#include "../least_squares/scores.h"

/* Followed in the state by the factor of [rows target], then the scores. */
typedef struct {
    dl_real loss;   /* minus the logarithm of the likelihood times the prior */
    dl_real misfit; /* the innovations' part of it */
    dl_real count;  /* of innovations */
} dl_evidence;

static inline dl_real *dl_evidence_factor(dl_evidence *evidence)
{
    return (dl_real *)(evidence + 1);
}

static inline dl_scores *dl_evidence_scores(dl_evidence *evidence, int p)
{
    return (dl_scores *)(dl_evidence_factor(evidence) + dl_factor_size(p + 1));
}

static inline int dl_evidence_size(int p)
{
    return DL_COUNT(dl_evidence) + dl_factor_size(p + 1) + dl_scores_size(p);
}

/* Add the row "step i = target". `work` holds p + 1. */
static inline void dl_factor_pin(dl_real *factor, int p, int i, dl_real target, dl_real weight,
                                 dl_real *work)
{
    dl_zero(work, p);
    work[i] = 1;
    work[p] = target;
    dl_factor_add(factor, p + 1, work, weight, 1);
}

/* Row i's part of U step, less its target. */
static inline dl_real dl_factor_miss(const dl_real *factor, int p, int i, const dl_real *step)
{
    const dl_real *row = factor + dl_factor_row(p + 1, i);
    return step[i] + dl_dot(row + 1, step + i + 1, p - i - 1) - row[p - i];
}

/* The unknowns have moved by `step`, so that much less is left to take. */
static inline void dl_factor_move(dl_real *factor, int p, const dl_real *step)
{
    for (int i = 0; i < p; i++)
        factor[dl_factor_row(p + 1, i) + p - i] = -dl_factor_miss(factor, p, i, step);
}

/* The best value of step i, given the later ones. */
static inline dl_real dl_factor_best(const dl_real *factor, int p, int i, const dl_real *step)
{
    const dl_real *row = factor + dl_factor_row(p + 1, i);
    return row[p - i] - dl_dot(row + 1, step + i + 1, p - i - 1);
}

/* The variance of a function of the unknowns, and what stands behind it. */
typedef struct {
    dl_real information; /* from the information alone */
    dl_real variance;    /* widened as far as the scores scatter more than that */
} dl_uncertainty;

/* `v` is the function's gradient, with room for one more, and becomes A^-1 times it. `work` holds
 * p. */
static inline dl_uncertainty dl_evidence_uncertainty(dl_evidence *evidence, int p, dl_real *v,
                                                     dl_real *work)
{
    const dl_real *factor = dl_evidence_factor(evidence);
    dl_scores *scores = dl_evidence_scores(evidence, p);
    v[p] = 0;
    const dl_real information = dl_factor_eliminate(factor, p + 1, p, v);
    for (int i = p - 1; i >= 0; i--) {
        const dl_real *row = factor + dl_factor_row(p + 1, i);
        v[i] = v[i] / row[0] - dl_dot(row + 1, v + i + 1, p - i - 1);
    }
    if (!(information > 0)) return (dl_uncertainty){information, information};

    /* In units of the information's answer, so that no square overflows. */
    dl_real ratio = DL_TINY, lumps = DL_TINY;
    for (int k = 0; k < p + DL_TAIL_ROWS; k++) {
        const dl_real weight = dl_scores_row(scores, p, k, work), along = dl_dot(work, v, p);
        const dl_real part = weight * along * along / information;
        ratio += part;
        lumps += part * part / dl_scores_row_freedom(scores, p, k);
    }
    const dl_real freedom = dl_max(ratio * ratio / lumps, 1);
    ratio *= dl_scores_correction(scores, p);
    const dl_real trust = ratio > 1 ? dl_scores_trust(ratio, freedom) : 0;
    return (dl_uncertainty){information, information * dl_scores_widening(ratio, freedom, trust)};
}

#endif
