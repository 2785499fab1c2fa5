/* The covariance of the sum of the scores x e, when the errors e are coloured.
 *
 * The scores pass through two leaky sums, whose output's outer products are accumulated. That is a
 * kernel estimate of their spectrum at zero frequency (Newey and West 1987), in O(p^2) a sample.
 * The kernel widens as the cube root of the count, which makes the estimate consistent.
 */
#ifndef DL_SCORES_H
#define DL_SCORES_H

#include "../common/factor.h"

/* Followed in the state by the two leaky sums and the factor of the estimate. */
typedef struct {
    dl_real count; /* of independent samples */
    dl_real root;  /* its cube root, one Newton step a sample */
    dl_real squared_count;
} dl_scores;

static inline int dl_scores_size(int p) { return DL_COUNT(dl_scores) + 2 * p + dl_factor_size(p); }
static inline dl_real *dl_scores_factor(dl_scores *scores, int p)
{
    return (dl_real *)(scores + 1) + 2 * p;
}

static inline void dl_scores_add(dl_scores *scores, int p, const dl_real *x, dl_real error)
{
    dl_axpy((dl_real *)(scores + 1), error, x, p);
}

/* End a sample, whose scores have been added. */
static inline void dl_scores_step(dl_scores *scores, int p, dl_real *work, dl_real forgetting,
                                  dl_real share)
{
    dl_real *first = (dl_real *)(scores + 1), *second = first + p;
    const dl_real root = dl_max(scores->root, 1);
    forgetting *= forgetting;
    scores->count = forgetting * scores->count + share;
    scores->squared_count = forgetting * forgetting * scores->squared_count + share;
    scores->root = (2 * root + scores->count / (root * root)) / 3;
    const dl_real leak = share / (DL(0.7) * root + share), keep = 1 - leak, gap = leak * (1 + keep);
    for (int i = 0; i < p; i++) {
        work[i] = second[i] = keep * second[i] + first[i];
        first[i] = keep * first[i] + DL_TINY;
    }
    dl_factor_add(second + p, p, work, gap * gap * gap / (1 + keep * keep), forgetting);
}

static inline dl_real dl_scores_freedom(const dl_scores *scores)
{
    const dl_real count = scores->count * scores->count / (scores->squared_count + DL_TINY);
    return count / (DL(1.75) * dl_max(scores->root, 1));
}

#endif
