/* The covariance of the sum of the scores x e, for errors e that may be uneven and coloured.
 *
 * The scores pass through two leaky sums, whose output's outer products are accumulated. That is a
 * kernel estimate of their spectrum at zero frequency (Newey and West 1987), in O(p^2) a sample.
 * Both sums keep the variance of white scores, so the second gains on the first only if the scores
 * are correlated for about as long as the kernel is wide. The kernel widens while that is so, and
 * always as the cube root of the count, which makes the estimate consistent.
 */
#ifndef DL_SCORES_H
#define DL_SCORES_H

#include "excitation.h"

/* Followed in the state by the arrays of dl_scores_parts. */
typedef struct {
    dl_real count; /* of samples */
    dl_real root;  /* the cube root of the independent ones, by one Newton step a sample */
    dl_real width; /* the time constant of the sums, in samples */
} dl_scores;

typedef struct {
    dl_real *first, *second;             /* the leaky sums */
    dl_real *first_power, *second_power; /* their accumulated squares */
    dl_real *lumpiness;                  /* see dl_factor_add_beside */
    dl_real *factor;
} dl_scores_parts;

#define DL_SCORES_VECTORS 5
#define DL_TAIL_ROWS 2
#define DL_LEAST_WIDTH DL(0.7) /* cube roots; the kernel then spans about as much as Newey's */
#define DL_TOO_NARROW \
    DL(1.25)                 /* the gain of the second sum on scores correlated for a third of it */
#define DL_WIDENING DL(0.05) /* samples a sample: slow enough for the sums to keep their variance \
                              */
#define DL_NARROWING DL(0.01)
#define DL_LEAST_WIDTHS 6      /* in the memory, which leaves about five degrees of freedom */
#define DL_KERNEL_SPAN DL(2.5) /* widths over which the squares of the second sum are correlated */
#define DL_MOST_GAIN DL(1.8)   /* the gain nears 2 as the correlation grows without bound */

static inline int dl_scores_size(int p)
{
    return DL_COUNT(dl_scores) + DL_SCORES_VECTORS * p + dl_factor_size(p);
}

static inline dl_scores_parts dl_scores_parts_of(dl_scores *scores, int p)
{
    dl_real *at = (dl_real *)(scores + 1);
    const dl_scores_parts parts = {at, at + p, at + 2 * p, at + 3 * p, at + 4 * p, at + 5 * p};
    return parts;
}

static inline dl_real dl_scores_keep(const dl_scores *scores)
{
    return scores->width / (scores->width + 1);
}

/* 1 - keep^2, which in single precision would cancel for a wide kernel. */
static inline dl_real dl_scores_loss(const dl_scores *scores)
{
    const dl_real keep = dl_scores_keep(scores);
#ifdef DL_SINGLE
    return (1 + keep) / (scores->width + 1);
#else
    return 1 - keep * keep;
#endif
}

/* What passes from the first sum to the second. */
static inline dl_real dl_scores_coupling(const dl_scores *scores)
{
    return dl_scores_loss(scores) / dl_sqrt(1 + dl_scores_keep(scores) * dl_scores_keep(scores));
}

/* Add the scores x error. `directions` may be null. `work` holds p. */
DL_INLINE void dl_scores_add(dl_scores *scores, int p, const dl_direction *directions,
                                 dl_real *work, const dl_real *x, dl_real error, dl_real forgetting,
                                 dl_real share)
{
    const dl_scores_parts s = dl_scores_parts_of(scores, p);
    const dl_real root = dl_max(scores->root, 1), fading = forgetting * forgetting;
    dl_discount(&scores->count, fading, 1);
    scores->root = (2 * root + share * scores->count / (root * root)) / 3;
    scores->width = dl_max(scores->width, DL_LEAST_WIDTH * root / share);

    const dl_real keep = dl_scores_keep(scores), coupling = dl_scores_coupling(scores);
    const dl_real entering = error * dl_sqrt(dl_scores_loss(scores));
    const dl_real change = forgetting - 1 - forgetting / (scores->width + 1);
    int narrow = 0;
    for (int i = 0; i < p; i++) {
        dl_move(s.first + i, forgetting * keep, entering * x[i], change);
        s.first[i] += DL_TINY;
        dl_move(s.second + i, forgetting * keep, coupling * s.first[i], change);
        work[i] = s.second[i];
        dl_fade(s.first_power + i, fading, s.first[i] * s.first[i]);
        dl_fade(s.second_power + i, fading, work[i] * work[i]);
        narrow |= s.second_power[i] > DL_TOO_NARROW * s.first_power[i];
    }
    dl_factor_add_beside(s.factor, p, directions, work, 1, fading, s.lumpiness,
                         DL_KERNEL_SPAN * (scores->width + DL(0.5)));
    const int may_widen = narrow && DL_LEAST_WIDTHS * scores->width < scores->count;
    dl_accumulate(&scores->width, may_widen ? DL_WIDENING : -DL_NARROWING);
}

/* The estimate is a weighted sum of outer products of rows: the factor's, then two for what the
 * sums still hold and would add if no more scores came. This gives the k-th and returns its weight.
 */
static inline dl_real dl_scores_row(dl_scores *scores, int p, int k, dl_real *row)
{
    const dl_scores_parts s = dl_scores_parts_of(scores, p);
    if (k < p) {
        dl_zero(row, k);
        dl_copy(row + k, s.factor + dl_factor_row(p, k), p - k);
        row[k] = 1;
        return s.factor[dl_factor_row(p, k)];
    }
    const dl_real kept = dl_scores_keep(scores) * dl_scores_keep(scores);
    const dl_real loss = dl_scores_loss(scores);
    const dl_real lead = dl_scores_coupling(scores) / loss, weight = kept / loss;
    for (int i = 0; i < p; i++) row[i] = lead * s.first[i] + (k == p ? s.second[i] : 0);
    return k == p ? weight : weight * kept;
}

/* The kernel misses a part (gain - 1)^2 of a correlation that decays exponentially. */
static inline dl_real dl_scores_correction(dl_scores *scores, int p)
{
    const dl_scores_parts s = dl_scores_parts_of(scores, p);
    dl_real gain = 1;
    for (int i = 0; i < p; i++)
        gain = dl_max(gain, dl_min(s.second_power[i] / (s.first_power[i] + DL_TINY), DL_MOST_GAIN));
    return 1 / (1 - (gain - 1) * (gain - 1));
}

/* Add the scores of other samples, whose weights are to be multiplied by `scale`. `work` holds p.
 */
static inline void dl_scores_merge(dl_scores *scores, dl_scores *other, int p, dl_real scale,
                                   dl_real *work)
{
    const dl_scores_parts to = dl_scores_parts_of(scores, p), from = dl_scores_parts_of(other, p);
    const dl_real gain = scale * scale * dl_scores_correction(other, p);
    for (int i = 0; i < p; i++) {
        const dl_real added = gain * from.factor[dl_factor_row(p, i)];
        const dl_real part = added / (added + to.factor[dl_factor_row(p, i)] + DL_TINY);
        to.lumpiness[i] =
            to.lumpiness[i] * (1 - part) * (1 - part) + from.lumpiness[i] * part * part;
    }
    for (int k = 0; k < p + DL_TAIL_ROWS; k++) {
        const dl_real weight = gain * dl_scores_row(other, p, k, work);
        if (weight > 0) dl_factor_add_beside(to.factor, p, NULL, work, weight, 1, NULL, 0);
    }
    scores->count += other->count;
}

/* Those of one row of the factor (Satterthwaite 1946). The fourth moment of a Gaussian is 3, and a
 * lone score, which looks like three, is one. */
static inline dl_real dl_scores_freedom(dl_real lumpiness)
{
    return dl_max(3 / (lumpiness + DL_TINY) - 2, 1);
}

static inline dl_real dl_scores_row_freedom(dl_scores *scores, int p, int k)
{
    return k < p ? dl_scores_freedom(dl_scores_parts_of(scores, p).lumpiness[k]) : 1;
}

/* A model's variance gives way to the scores' as their ratio goes from the first to the second of
 * these many standard deviations. It takes more evidence to narrow an interval than to widen it. */
#define DL_WIDEN_FROM DL(0.5)
#define DL_NARROW_FROM 2
#define DL_GIVING_WAY DL(1.5)

/* How far to go from a model's variance to the scores', which is `ratio` times as large: 0 to 1. */
static inline dl_real dl_scores_trust(dl_real ratio, dl_real freedom)
{
    const dl_real z = dl_log(ratio) * dl_sqrt(freedom / 2);
    return dl_clamp((z > 0 ? z - DL_WIDEN_FROM : -z - DL_NARROW_FROM) / DL_GIVING_WAY, 0, 1);
}

/* The factor on the model's variance. It includes the square of Student's t at 95 % over that of
 * the normal distribution, by a series that is good to 2 %. */
static inline dl_real dl_scores_widening(dl_real ratio, dl_real freedom, dl_real trust)
{
    const dl_real v = 1 / freedom;
    const dl_real t = 1 + v * (DL(1.21) + v * (DL(1.44) + v * (DL(1.3) + v * DL(1.53))));
    return dl_exp(trust * dl_log(ratio * t * t));
}

#endif
