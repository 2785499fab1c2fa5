/* Allowances: the last terms of a regression, for effects that a plant may or may not have.
 *
 * The learner fits them freely, so its errors are those of the widest model. That would cost a
 * clean plant much of its precision, so a reading weighs them instead. Freed of all earlier terms,
 * each is one independent measurement of the allowances' sizes. These are joined with priors, and
 * averaged over which of the doubtful ones are there at all (Hoeting and others 1999).
 */
#ifndef DL_ALLOWANCES_H
#define DL_ALLOWANCES_H

#include "../least_squares/rls.h"

#define DL_MOST_ALLOWANCES 7
#define DL_MOST_NAMED 4 /* parameters before them */
#define DL_MOST_ALLOWANCE_NOISE \
    DL(0.3) /* of a term's information, above which it measures nothing */

typedef struct {
    dl_real mean, spread;
    dl_real doubtful; /* the spread of a further part, which may be absent */
    dl_real rarity;   /* the logarithm of the odds against that part */
} dl_prior;

/* What the data say. With sizes g, the named parameters are plain - shift g, and the k-th
 * measurement is mix[k] g plus an error of that variance. */
typedef struct {
    int named, count;
    dl_real plain[DL_MOST_NAMED], shift[DL_MOST_NAMED][DL_MOST_ALLOWANCES];
    dl_real mix[DL_MOST_ALLOWANCES][DL_MOST_ALLOWANCES];
    dl_real measured[DL_MOST_ALLOWANCES], variance[DL_MOST_ALLOWANCES];
} dl_findings;

typedef struct {
    dl_real mean[DL_MOST_ALLOWANCES], covariance[DL_MOST_ALLOWANCES][DL_MOST_ALLOWANCES];
} dl_sizes;

static inline void dl_shear_factor(dl_real *factor, int m, int from, int to, dl_real amount)
{
    for (int i = 0; i <= from; factor += m - i, i++)
        factor[to - i] -= amount * (i == from ? 1 : factor[from - i]);
}

/* Rewrite the past as if term `to` had always been less by `amount` times the earlier term `from`.
 * A window's ring is left as it is. */
static inline void dl_shear(const dl_rls_config *config, dl_real *state, int from, int to,
                            dl_real amount)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_shear_factor(s.factor, p + 1, from, to, amount);
    if (DL_HAS(DL_FORGETTING)) dl_shear_factor(s.noise_factor, p, from, to, amount);
    if (DL_HAS(DL_GUARD)) dl_shear_factor(s.copies, p + 1, from, to, amount);
    for (int k = 0; DL_HAS(DL_SCREEN) && k < DL_PRECEDENTS; k++) {
        dl_real *x = dl_precedent_row(dl_precedent_at(s.precedents, p, k));
        x[to] -= amount * x[from];
    }
    if (!dl_rls_has_scores(config)) return;
    const dl_scores_parts scores = dl_scores_parts_of(dl_rls_scores(config, state), p);
    dl_shear_factor(scores.factor, p, from, to, amount);
    scores.first[to] -= amount * scores.first[from];
    scores.second[to] -= amount * scores.second[from];
}

/* Free each allowance of the terms before it, and note what it then measures. The variances get
 * only the bias from `noise`, which is as in attenuation.h. `work` holds p. */
static inline void dl_separate_allowances(const dl_rls_config *config, dl_real *state,
                                          dl_real *work, const dl_real *noise,
                                          dl_findings *findings)
{
    const int p = config->size, n = findings->named;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_zero(work, p);
    for (int j = 0; j < n; j++) {
        const dl_real *row = s.factor + dl_factor_row(p + 1, j);
        if (dl_determined(row[0], s.energy[j])) work[j] = row[p - j];
    }
    dl_rls_substitute(&s, p, work);
    dl_copy(findings->plain, work, n);

    for (int k = 0; k < findings->count; k++) {
        const dl_real *row = s.factor + dl_factor_row(p + 1, n + k);
        dl_real share = 0, bias = 0;
        dl_zero(work, p);
        work[n + k] = 1;
        dl_rls_substitute(&s, p, work);
        for (int j = 0; j < p; j++) share += work[j] * work[j] * noise[j] / row[0];
        for (int j = 0; j < n; j++) bias += work[j] * noise[j] * findings->plain[j] / row[0];
        findings->measured[k] = row[p - n - k];
        bias = (dl_abs(bias) + share * dl_abs(findings->measured[k])) / (1 - share);
        findings->variance[k] = share < DL_MOST_ALLOWANCE_NOISE ? bias * bias : DL_INFINITY;
        findings->mix[k][k] = 1;
        /* What a term of noise explained is noise all the same. */
        if (!(share < DL_MOST_ALLOWANCE_NOISE))
            s.factor[dl_factor_size(p + 1) - 1] +=
                row[0] * findings->measured[k] * findings->measured[k];
    }
    for (int k = 0; k < findings->count; k++)
        for (int j = n + k - 1; j >= 0; j--) {
            const dl_real *row = s.factor + dl_factor_row(p + 1, j);
            if (!dl_determined(row[0], s.energy[j])) continue;
            *(j < n ? &findings->shift[j][k] : &findings->mix[j - n][k]) = row[n + k - j];
            dl_shear(config, state, j, n + k, row[n + k - j]);
        }
}

static inline int dl_is_measured(const dl_findings *findings, int k)
{
    return findings->variance[k] > 0 && findings->variance[k] < DL_INFINITY;
}

/* The sizes if just the doubtful parts in the bits of `absent` are zero; returns their log-weight.
 * One that has no measurement of its own keeps its prior (Schmidt 1966), since its part in the
 * others' may be noise too. */
static inline dl_real dl_sizes_given(const dl_findings *findings, const dl_prior *priors,
                                     int absent, dl_sizes *sizes)
{
    const int m = findings->count;
    dl_real likelihood = 0, gain[DL_MOST_ALLOWANCES];
    dl_zero((dl_real *)sizes, DL_COUNT(dl_sizes));
    for (int k = 0; k < m; k++) {
        const dl_real further = absent >> k & 1 ? 0 : priors[k].doubtful;
        if (absent >> k & 1) likelihood += priors[k].rarity;
        sizes->mean[k] = priors[k].mean;
        sizes->covariance[k][k] = priors[k].spread * priors[k].spread + further * further;
    }
    for (int k = m - 1; k >= 0; k--) {
        const dl_real *mix = findings->mix[k];
        if (!dl_is_measured(findings, k)) continue;
        dl_real error = findings->measured[k], variance = 0;
        for (int i = 0; i < m; i++) {
            gain[i] = 0;
            for (int j = k; j < m; j++) gain[i] += sizes->covariance[i][j] * mix[j];
            variance += mix[i] * gain[i];
            error -= mix[i] * sizes->mean[i];
        }
        variance = dl_max(variance, 0) + findings->variance[k];
        for (int i = 0; i < m; i++) {
            if (dl_is_measured(findings, i)) sizes->mean[i] += gain[i] / variance * error;
            for (int j = 0; j < m; j++)
                if (dl_is_measured(findings, i) || dl_is_measured(findings, j))
                    sizes->covariance[i][j] -= gain[i] / variance * gain[j];
        }
        likelihood -= (error / variance * error + dl_log(variance)) / 2;
    }
    return likelihood;
}

/* The mean and covariance of the sizes, over every choice of the doubtful parts. */
static inline void dl_weigh_allowances(const dl_findings *findings, const dl_prior *priors,
                                       dl_sizes *sizes)
{
    const int m = findings->count;
    int certain = 0;
    for (int k = 0; k < m; k++) certain |= (priors[k].doubtful == 0) << k;
    dl_real total = dl_sizes_given(findings, priors, 0, sizes); /* a logarithm */
    for (int absent = 1; absent < 1 << m; absent++) {
        if (absent & certain) continue;
        dl_sizes one;
        const dl_real likelihood = dl_sizes_given(findings, priors, absent, &one);
        const dl_real odds = dl_exp(-dl_abs(likelihood - total));
        const dl_real part = (likelihood > total ? 1 : odds) / (1 + odds);
        const dl_real rest = (likelihood > total ? odds : 1) / (1 + odds);
        total = dl_max(total, likelihood) + dl_log(1 + odds);
        for (int i = 0; i < m; i++)
            for (int j = 0; j < m; j++)
                sizes->covariance[i][j] =
                    rest * sizes->covariance[i][j] + part * one.covariance[i][j] +
                    part * rest * (one.mean[i] - sizes->mean[i]) * (one.mean[j] - sizes->mean[j]);
        for (int i = 0; i < m; i++) sizes->mean[i] = rest * sizes->mean[i] + part * one.mean[i];
    }
}

/* The named parameters and their covariance, from the p x p covariance of the separated fit. */
static inline void dl_allow(const dl_findings *findings, const dl_sizes *sizes,
                            const dl_real *separated, dl_real *theta, dl_real *covariance)
{
    const int n = findings->named, m = findings->count;
    for (int i = 0; i < n; i++) {
        theta[i] = findings->plain[i];
        for (int a = 0; a < m; a++) theta[i] -= findings->shift[i][a] * sizes->mean[a];
        for (int j = 0; j < n; j++) {
            dl_real added = 0;
            for (int a = 0; a < m; a++)
                for (int b = 0; b < m; b++)
                    added +=
                        findings->shift[i][a] * sizes->covariance[a][b] * findings->shift[j][b];
            covariance[i * n + j] = separated[i * (n + m) + j] + (i == j && added < 0 ? 0 : added);
        }
    }
}

#endif
