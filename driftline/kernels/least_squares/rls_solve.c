/* Reading an RLS state: the estimate, and its covariance under even, white noise. */
#include "rls.h"

/* Degrees of freedom that a noise variance needs. Forgetting makes them fractional, and close to
 * zero the residuals would be divided by little more than rounding error. */
#define DL_LEAST_FREEDOM DL(0.25)

static int determined(const dl_rls_parts *s, int p, int i)
{
    return dl_determined(s->factor[dl_factor_row(p + 1, i)], s->energy[i]);
}

int dl_rls_identified(const dl_rls_config *config, dl_real *state)
{
    const dl_rls_parts s = dl_rls_parts_of(state, config->size);
    for (int i = 0; i < config->size; i++)
        if (!determined(&s, config->size, i)) return 0;
    return 1;
}

void dl_rls_substitute(const dl_rls_parts *s, int p, dl_real *v)
{
    for (int i = p - 1; i >= 0; i--)
        if (determined(s, p, i))
            v[i] -= dl_dot(s->factor + dl_factor_row(p + 1, i) + 1, v + i + 1, p - i - 1);
}

dl_real dl_rls_divide(const dl_rls_parts *s, int p, dl_real *v, int own)
{
    dl_real leverage = 0;
    v[p] = 0;
    dl_factor_eliminate(s->factor, p + 1, p, v);
    for (int i = 0; i < p; i++) {
        const int shut =
            DL_HAS(DL_GUARD) && own >= 0 && i != own && s->directions[i].guarded != DL_NOT;
        const dl_real pivot = shut ? 0 : v[i];
        v[i] = determined(s, p, i) ? pivot / s->factor[dl_factor_row(p + 1, i)] : 0;
        leverage += pivot * v[i];
    }
    dl_rls_substitute(s, p, v);
    return leverage;
}

void dl_rls_solve(const dl_rls_config *config, dl_real *state, dl_real *theta)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    for (int i = 0; i < p; i++)
        theta[i] = determined(&s, p, i) ? s.factor[dl_factor_row(p + 1, i) + p - i] : 0;
    dl_rls_substitute(&s, p, theta);
}

dl_real dl_rls_sandwich(const dl_rls_config *config, dl_real *state, dl_real *work,
                        const dl_real *middle, dl_real *covariance)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_real used = 0;
    dl_zero(covariance, p * p);

    /* M is a sum of d b b' over its rows, so A^-1 M A^-1 is a sum of d g g' with g = A^-1 b. */
    for (int k = 0; k < p; k++) {
        const dl_real *row =
            middle ? middle + dl_factor_row(p, k) : s.factor + dl_factor_row(p + 1, k);
        if (row[0] == DL_INFINITY || !determined(&s, p, k)) continue;
        dl_zero(work, p + 1);
        work[k] = 1;
        if (middle) {
            dl_copy(work + k + 1, row + 1, p - k - 1);
            used += row[0] * dl_rls_divide(&s, p, work, k);
        } else {
            work[k] /= row[0];
            used += row[0] * work[k];
            dl_rls_substitute(&s, p, work);
        }
        for (int i = 0; i < p; i++) dl_axpy(covariance + i * p, row[0] * work[i], work, i + 1);
    }
    for (int i = 0; i < p; i++)
        for (int j = 0; j < i; j++) covariance[j * p + i] = covariance[i * p + j];

    /* Each undetermined row leaves one direction open; whatever moves along it is unknown. */
    for (int k = 0; k < p; k++) {
        if (determined(&s, p, k)) continue;
        dl_zero(work, p);
        work[k] = 1;
        dl_rls_substitute(&s, p, work);
        for (int i = 0; i <= k; i++)
            if (i == k || work[i] * work[i] * s.energy[i] > DL_NEGLIGIBLE * s.energy[k] ||
                (work[i] != 0 && s.factor[dl_factor_row(p + 1, i)] == DL_INFINITY))
                covariance[i * p + i] = DL_INFINITY;
    }
    return used;
}

dl_real dl_rls_unit_covariance(const dl_rls_config *config, dl_real *state, dl_real *work,
                               dl_real *covariance)
{
    const dl_rls_parts s = dl_rls_parts_of(state, config->size);
    const dl_real *middle = DL_HAS(DL_FORGETTING) && s.header->forgets != 0 ? s.noise_factor : NULL;
    return s.sums->count + s.header->prior -
           dl_rls_sandwich(config, state, work, middle, covariance);
}

dl_real dl_rls_noise_variance(const dl_rls_config *config, dl_real *state, dl_real freedom)
{
    const dl_rls_parts s = dl_rls_parts_of(state, config->size);
    if (config->noise_variance > 0) return config->noise_variance;
    return freedom > DL_LEAST_FREEDOM ? s.factor[dl_factor_size(config->size + 1) - 1] / freedom
                                      : DL_NAN;
}
