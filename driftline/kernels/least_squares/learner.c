#include "learner.h"

/* Until it has this many samples a column the estimate moves fast, so the second stage is rebuilt
 * at every sample. */
#define DL_YOUNG_FIRST_STAGE 4

/* The least 1 - reflection^2 of a stable C. Nearer the unit circle, 1 / C rings for hundreds of
 * samples. */
#define DL_STABILITY_MARGIN DL(0.01)

#define DL_FILTER_PHASE_IN 5 /* samples a parameter, at which the roots of C are shrunk by half */

/* The first gradients rest on poor estimates, so for LENGTH samples a parameter the forgetting is 1
 * - POWER / (samples + DELAY p). That weighs a sample by about the cube of its number. */
#define DL_EARLY_FADE_LENGTH 80
#define DL_EARLY_FADE_POWER 3
#define DL_EARLY_FADE_DELAY 10

void dl_learner_refresh(const dl_learner_config *config, dl_real *state, dl_real *work)
{
    const int p = config->rls.size, q = config->instruments, m = q + p + 1;
    if (q == 0) return;
    const dl_rls_parts first = dl_rls_parts_of(state + dl_learner_rest_offset(config), q + p);
    const dl_rls_parts second = dl_rls_parts_of(state, p);
    dl_factor_scale(second.factor, p + 1, 0);
    for (int i = 0; i < q; i++) {
        const dl_real *row = first.factor + dl_factor_row(m, i);
        dl_copy(work, row + q - i, p + 1);
        if (dl_determined(row[0], first.energy[i]))
            dl_factor_add(second.factor, p + 1, work, row[0], 1);
    }
    dl_copy(second.energy, first.energy + q, p);
    dl_copy(second.constants, first.constants + q, p);
    *second.sums = *first.sums;
    *second.header = *first.header;
    second.header->forgets = 0;

    /* The residuals are y - x'theta, not those of the projection. */
    dl_rls_solve(&config->rls, state, work);
    dl_real residuals = 0;
    for (int i = 0; i < m; i++) {
        const dl_real *row = first.factor + dl_factor_row(m, i);
        dl_real sum = i < q ? 0 : i < m - 1 ? -work[i - q] : 1;
        for (int j = i + 1 > q ? i + 1 : q; j < m; j++)
            sum += row[j - i] * (j < m - 1 ? -work[j - q] : 1);
        residuals += row[0] * sum * sum;
    }
    second.factor[dl_factor_size(p + 1) - 1] = residuals;
}

static dl_real update_instrumental(const dl_learner_config *config, dl_real *state, dl_real *work,
                                   const dl_real *row, dl_real w, dl_real forgetting, dl_real share)
{
    const int p = config->rls.size, q = config->instruments, m = q + p + 1;
    const dl_rls_config first_config = dl_learner_first_stage(config);
    const dl_rls_parts first = dl_rls_parts_of(state + dl_learner_rest_offset(config), q + p);
    const dl_rls_parts second = dl_rls_parts_of(state, p);
    dl_real *joined = work, *v = joined + m;

    dl_copy(joined, row + p + 1, q);
    dl_copy(joined + q, row, p + 1);
    const dl_real changes = first.header->detector.changes;
    dl_scores *scores = dl_rls_scores(&config->rls, state);
    dl_rls_update(&first_config, (dl_real *)first.header, v, joined, row[p], w, forgetting, share);
    const int scored = dl_rls_has_scores(&config->rls);
    if (scored && config->rls.reopen && first.header->detector.changes != changes)
        dl_zero((dl_real *)scores, dl_scores_size(p));
    dl_copy(v, row, p + 1);
    const dl_real leverage = dl_factor_eliminate(second.factor, p + 1, p, v), error = v[p];
    if (scored && first.header->left > 0 && dl_usable(leverage)) {
        dl_factor_eliminate(first.factor, m, q, joined); /* leaves the part of x that z misses */
        for (int i = 0; i < p; i++) v[i] = row[i] - joined[q + i];
        dl_scores_add(scores, p, NULL, joined, v, w * error / dl_sqrt(1 + w * leverage),
                      dl_rls_scores_forgetting(&config->rls, first.header->forgetting), share);
    }
    if (first.header->samples - second.header->samples >= DL(p) ||
        first.sums->count < DL(DL_YOUNG_FIRST_STAGE * m))
        dl_learner_refresh(config, state, work);
    return error;
}

/* Whether 1 + c1/z + ... + cn/z^n has its roots inside the unit circle (Schur-Cohn). Spoils c. */
static int is_stable(dl_real *c, int n)
{
    for (; n > 0; n--) {
        const dl_real reflection = c[n - 1], scale = 1 - reflection * reflection;
        if (!(scale > DL_STABILITY_MARGIN)) return 0;
        for (int i = 0, j = n - 2; i <= j; i++, j--) {
            const dl_real a = c[i], b = c[j];
            c[i] = (a - reflection * b) / scale;
            c[j] = (b - reflection * a) / scale;
        }
    }
    return 1;
}

/* The past is a row of [gradient, residual] for each noise term, the latest first. */
static dl_real update_extended(const dl_learner_config *config, dl_real *state, dl_real *work,
                               const dl_real *row, dl_real w, dl_real forgetting, dl_real share)
{
    const int p = config->rls.size, n = config->noise_terms, terms = p - n;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_real *past = state + dl_learner_rest_offset(config);
    dl_real *theta = work, *regressors = theta + p, *gradient = regressors + p, *v = gradient + p;

    dl_rls_solve(&config->rls, state, theta);
    dl_copy(regressors, row, terms);
    for (int k = 0; k < n; k++) regressors[terms + k] = past[k * (p + 1) + p];
    const dl_real error = row[terms] - dl_dot(regressors, theta, p);
    dl_copy(gradient, regressors, p);

    /* The filter is phased in, by shrinking its roots, as the estimate of C settles. */
    const dl_real shrink = s.header->samples / (s.header->samples + DL(DL_FILTER_PHASE_IN * p));
    dl_real power = 1;
    for (int k = 0; k < n; k++) v[k] = (power *= shrink) * theta[terms + k];
    if (is_stable(v, n)) {
        power = 1;
        for (int k = 0; k < n; k++)
            dl_axpy(gradient, -(power *= shrink) * theta[terms + k], past + k * (p + 1), p);
    }
    const dl_real target = dl_dot(gradient, theta, p) + error;
    if (!dl_all_usable(gradient, p) || !dl_usable(target)) {
        dl_learner_interrupt(config, state);
        return error;
    }
    if (s.header->samples < DL(DL_EARLY_FADE_LENGTH * p) && !config->rls.window)
        forgetting = dl_min(forgetting, 1 - DL_EARLY_FADE_POWER /
                                                (s.header->samples + DL(DL_EARLY_FADE_DELAY * p)));
    dl_rls_update(&config->rls, state, v, gradient, target, w, forgetting, share);

    memmove(past + p + 1, past, (size_t)((n - 1) * (p + 1)) * sizeof(dl_real));
    dl_copy(past, gradient, p);
    past[p] = w > 0 ? s.header->error * s.header->left / w : 0; /* under the new estimate */
    return error;
}

dl_real dl_learner_update(const dl_learner_config *config, dl_real *state, dl_real *work,
                          const dl_real *rows, const dl_real *weights, dl_real forgetting,
                          dl_real share)
{
    const int p = config->rls.size;
    dl_real first_error = 0;
    for (int k = 0; k < config->equations; k++, rows += dl_learner_width(config)) {
        const dl_real w = weights[k], factor = k == 0 ? forgetting : 1;
        dl_real error;
        if (DL_HAS(DL_INSTRUMENTS) && config->instruments) {
            error = update_instrumental(config, state, work, rows, w, factor, share);
        } else if (DL_HAS(DL_NOISE_TERMS) && config->noise_terms) {
            error = update_extended(config, state, work, rows, w, factor, share);
        } else {
            error = dl_rls_update(&config->rls, state, work, rows, rows[p], w, factor, share);
        }
        if (k == 0) first_error = error;
    }
    return first_error;
}

void dl_learner_reset(const dl_learner_config *config, dl_real *state)
{
    const int used = dl_rls_state_size(&config->rls);
    dl_rls_reset(&config->rls, state);
    dl_zero(state + used, dl_learner_state_size(config) - used);
}

void dl_learner_interrupt(const dl_learner_config *config, dl_real *state)
{
    dl_zero(state + dl_learner_rest_offset(config), config->noise_terms * (config->rls.size + 1));
}

dl_real dl_learner_covariance(const dl_learner_config *config, dl_real *state, dl_real *work,
                              dl_real share, dl_real *covariance, dl_real *noise_variance)
{
    /* The second stage's scores fade while a guarded row of the first does not. */
    dl_rls_config reading = config->rls;
    if (config->instruments && ((dl_rls_header *)state)->guard.guarded != 0)
        reading.intervals = DL_CLASSICAL;
    return dl_rls_covariance(&reading, state, work, share, covariance, noise_variance);
}
