/* The covariance that RLS reports: the classical one, corrected by what else is known of the noise.
 */
#include "rls.h"

/* A quiet rest lowers the noise variance, but tells nothing about the rows that it starves. Each
 * keeps the noise under which it was learned, as far as it has fallen below its peak. */
static dl_real noise_when_learned(const dl_rls_parts *s, int p, dl_real variance)
{
    for (int i = 0; i < p; i++) {
        const dl_direction *direction = s->directions + i;
        if (!(direction->peak > 0)) continue;
        const dl_real fed = direction->fresh /
                            (s->header->guard.dip * direction->peak * s->sums->count + DL_TINY);
        variance = dl_max(direction->noise / direction->fresh * (1 - fed), variance);
    }
    return variance;
}

/* A^-1 S A^-1 from the scores, with each parameter's degrees of freedom. Returns 0 if they do not
 * yet speak for every row. `work` holds p + 1. */
static int sandwich_of_scores(const dl_rls_parts *s, dl_scores *scores, int p, dl_real *work,
                              dl_real *sandwich, dl_real *freedoms)
{
    const dl_real correction = dl_scores_correction(scores, p);
    dl_zero(sandwich, p * p);
    dl_zero(freedoms, p);
    for (int k = 0; k < p + DL_TAIL_ROWS; k++) {
        const dl_real weight = dl_scores_row(scores, p, k, work);
        const dl_real freedom = dl_scores_row_freedom(scores, p, k);
        const dl_real information = k < p ? s->factor[dl_factor_row(p + 1, k)] : DL_INFINITY;
        if (weight == 0 && information < DL_INFINITY && dl_determined(information, s->energy[k]))
            return 0;
        dl_rls_divide(s, p, work, k);
        for (int i = 0; i < p; i++) {
            /* Satterthwaite's sum of part^2 / freedom, kept over the squared total. */
            const dl_real part = correction * weight * work[i] * work[i];
            const dl_real of_all = part / (sandwich[i * p + i] + part + DL_TINY);
            freedoms[i] = freedoms[i] * (1 - of_all) * (1 - of_all) + of_all * of_all / freedom;
            dl_axpy(sandwich + i * p, correction * weight * work[i], work, p);
        }
    }
    for (int i = 0; i < p; i++) freedoms[i] = 1 / (freedoms[i] + DL_EPSILON);
    return 1;
}

/* How far to go from the classical variance to one that is `ratio` times as large, from 0 to 1. */
static dl_real trust_in_scores(const dl_rls_config *config, const dl_rls_parts *s, dl_real ratio,
                               dl_real freedom)
{
    /* The scores know nothing of a prior, and do not overrule a given variance in its favour. */
    if (ratio < 1 && (s->header->prior > 0 || config->noise_variance > 0)) return 0;
    if (config->intervals == DL_SANDWICH) return 1;
    return dl_scores_trust(ratio, freedom);
}

/* Each variance moves as far as its own evidence takes it, and includes its own few degrees of
 * freedom. The correlations move as far as the furthest. */
static void correct_by_scores(const dl_rls_config *config, dl_real *state, dl_real *work,
                              dl_real *covariance)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_real *sandwich = work + p + 1, *freedoms = sandwich + p * p, *variances = work, most = 0;
    if (!sandwich_of_scores(&s, dl_rls_scores(config, state), p, work, sandwich, freedoms)) return;
    for (int i = 0; i < p; i++) {
        const dl_real ratio = sandwich[i * p + i] / covariance[i * p + i];
        variances[i] = 0;
        if (!(ratio > 0 && ratio < DL_INFINITY)) continue;
        const dl_real trust = trust_in_scores(config, &s, ratio, freedoms[i]);
        variances[i] = covariance[i * p + i] * dl_scores_widening(ratio, freedoms[i], trust);
        most = dl_max(most, trust);
    }
    if (most == 0) return;
    dl_real *scales = freedoms;
    for (int i = 0; i < p; i++)
        scales[i] = dl_sqrt(variances[i] /
                            ((1 - most) * covariance[i * p + i] + most * sandwich[i * p + i]));
    for (int i = 0; i < p; i++)
        for (int j = 0; j < p; j++)
            if (variances[i] > 0 && variances[j] > 0)
                covariance[i * p + j] =
                    scales[i] * scales[j] *
                    ((1 - most) * covariance[i * p + j] + most * sandwich[i * p + j]);
}

/* A row stays guarded while a weak signal that the target feels contradicts it. Either may be
 * right, so the covariance takes in their difference. */
static void allow_for_weak_signals(const dl_rls_parts *s, int p, dl_real *work, dl_real share,
                                   dl_real *covariance)
{
    for (int k = 0; k < p; k++) {
        const dl_direction *direction = s->directions + k;
        if (direction->guarded == 0 || !dl_weak_signal_is_felt(&direction->weak, share)) continue;
        dl_zero(work, p);
        work[k] = dl_weak_signal_change(&direction->weak) / 2; /* an interval spans two errors */
        dl_rls_substitute(s, p, work);
        for (int i = 0; i < p; i++) dl_axpy(covariance + i * p, work[i], work, p);
    }
}

dl_real dl_rls_covariance(const dl_rls_config *config, dl_real *state, dl_real *work, dl_real share,
                          dl_real *covariance, dl_real *noise_variance)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    const dl_real freedom = dl_rls_unit_covariance(config, state, work, covariance);
    dl_real variance = *noise_variance = dl_rls_noise_variance(config, state, freedom);
    if (variance != variance) {
        for (int i = 0; i < p * p; i++)
            covariance[i] = i % (p + 1) == 0 && covariance[i] > 0 ? DL_INFINITY : 0;
        return dl_rls_t_freedom(config, state, freedom) * share;
    }
    if (DL_HAS(DL_GUARD) && config->noise_variance == 0)
        variance = noise_when_learned(&s, p, variance);
    for (int i = 0; i < p * p; i++)
        if (covariance[i] != DL_INFINITY) covariance[i] *= variance / share;
    if (dl_rls_has_scores(config) && freedom * share >= 1)
        correct_by_scores(config, state, work, covariance);
    if (DL_HAS(DL_GUARD)) allow_for_weak_signals(&s, p, work, share, covariance);
    return dl_rls_t_freedom(config, state, freedom) * share;
}
