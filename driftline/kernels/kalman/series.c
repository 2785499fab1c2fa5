#include "series.h"

#include "../common/unrolling.h"

/* Of the trace of P N: beyond it, P - P N P loses too many digits. */
#define DL_MOST_CANCELLATION DL(1e4)

static int varies_in_motion(const dl_series *series)
{
    return series->transition || series->control || series->process_noise;
}

void dl_series_select(dl_kalman *filter, const dl_series *series, ptrdiff_t k)
{
    dl_system *system = &filter->system;
    const int n = system->states, m = system->observations, q = system->noises;
    if (series->transition) system->transition = series->transition + k * n * n;
    if (series->control) system->control = series->control + k * n * system->inputs;
    if (series->process_noise) system->process_noise = series->process_noise + k * q * q;
    if (series->observation) system->observation = series->observation + k * m * n;
    if (series->observation_noise)
        system->observation_noise = series->observation_noise + k * m * m;
    dl_motion_header *motion = (dl_motion_header *)filter->motion;
    if (varies_in_motion(series)) motion->ready = 0;
    dl_motion_require(system, filter->motion, filter->work, series->dt ? series->dt[k] : 0);
}

/* The motion is shared with single steps, which must not find a series' matrices in it. */
static void finish(const dl_kalman *filter, const dl_series *series)
{
    if (varies_in_motion(series)) ((dl_motion_header *)filter->motion)->ready = 0;
}

static void add_covariance(const dl_kalman *filter, const dl_real *added, dl_real *spare)
{
    const int size = filter->system.states * filter->system.states;
    if (dl_dot(added, added, size) == 0) return;
    dl_kalman_covariance(filter, 0, spare);
    dl_axpy(spare, 1, added, size);
    dl_kalman_set_covariance(filter, spare);
}

ptrdiff_t dl_series_filter(dl_kalman filter, const dl_series *series, const dl_record *record)
{
    const int n = filter.system.states, m = filter.system.observations;
    const dl_kalman_parts s = dl_kalman_parts_of(filter.state, filter.config.form, n, m);
    ptrdiff_t diffuse_steps = 0;
    for (ptrdiff_t k = 0; k < series->steps; k++) {
        const dl_real outliers = s.header->outliers, log_scale = s.header->log_observation_scale;
        const dl_real jumps = s.header->jumps;
        dl_series_select(&filter, series, k);
        dl_kalman_predict(&filter, series->u ? series->u + k * filter.system.inputs : NULL,
                          series->dt ? series->dt[k] : 0);
        if (record->process_scales) record->process_scales[k] = dl_exp(s.header->log_process_scale);
        if (series->widenings)
            add_covariance(&filter, series->widenings + k * n * n, record->covariances + k * n * n);
        if (record->widenings && s.header->rejected >= DL(filter.config.patience))
            dl_kalman_covariance(&filter, 0, record->covariances + k * n * n);
        dl_kalman_update(&filter, series->y + k * m);
        if (record->widenings && s.header->jumps > jumps) {
            dl_kalman_covariance(&filter, 1, record->widenings + k * n * n);
            dl_axpy(record->widenings + k * n * n, -1, record->covariances + k * n * n, n * n);
        }

        if (record->means) dl_copy(record->means + k * n, s.mean, n);
        if (record->covariances) dl_kalman_covariance(&filter, 0, record->covariances + k * n * n);
        if (record->predicted_means) dl_copy(record->predicted_means + k * n, s.prior_mean, n);
        if (record->predicted_covariances)
            dl_kalman_covariance(&filter, 1, record->predicted_covariances + k * n * n);
        if (record->innovations) dl_copy(record->innovations + k * m, s.innovation, m);
        if (record->standardised) dl_copy(record->standardised + k * m, s.standardised, m);
        if (record->observation_scales)
            record->observation_scales[k] =
                s.header->outliers > outliers ? DL_NAN : dl_exp(log_scale);
        if (s.header->diffuse > 0) {
            diffuse_steps = k + 1;
            if (record->diffuse) dl_copy(record->diffuse + k * n * n, s.diffuse, n * n);
        }
    }
    finish(&filter, series);
    return diffuse_steps;
}

/* With J = P F' Pp^-1:  x += J (xs - xp),  P += J (Ps - Pp) J', against the next step. */
DL_INLINE void rts_step(const dl_kalman *filter, int n, const dl_record *record, ptrdiff_t k)
{
    const int size = n * n;
    const dl_real *transposed = dl_motion_of(&filter->system, filter->motion).transposed;
    const dl_real *predicted = record->predicted_covariances + (k + 1) * size;
    dl_real *mean = record->means + k * n, *covariance = record->covariances + k * size;
    dl_real *gain = filter->work, *factor = gain + size, *spare = factor + size; /* gain is J' */

    dl_multiply(spare, covariance, transposed, n, n, n);
    dl_transpose(gain, spare, n, n);
    dl_copy(factor, predicted, size);
    dl_ldl(factor, n);
    dl_ldl_solve(factor, n, gain, n);
    for (int i = 0; i < n; i++)
        dl_axpy(mean, mean[n + i] - record->predicted_means[(k + 1) * n + i], gain + i * n, n);
    if (record->cross_covariances)
        dl_multiply(record->cross_covariances + (k + 1) * size, covariance + size, gain, n, n, n);
    for (int i = 0; i < size; i++) factor[i] = covariance[size + i] - predicted[i];
    dl_add_sandwich(covariance, gain, factor, n, spare);
}

DL_WIDE void dl_series_smooth_rts(dl_kalman filter, const dl_series *series,
                                  const dl_record *record)
{
    for (ptrdiff_t k = series->steps - 2; k >= 0; k--) {
        dl_series_select(&filter, series, k + 1);
#define DL_RTS_STEP(n) rts_step(&filter, n, record, k)
        DL_BY_SIZE(filter.system.states, DL_RTS_STEP);
    }
    finish(&filter, series);
}

/* Whether h'Ph is more than the rounding left by the updates since P was `predicted`. An exact
 * sensor that repeats what is known would otherwise be given a vast weight. */
static int is_uncertain(const dl_real *p, const dl_real *predicted, int n, const dl_real *h)
{
    dl_real variance = 0, terms = 0;
    for (int i = 0; i < n; i++) {
        variance += h[i] * dl_dot(p + i * n, h, n);
        terms += h[i] * h[i] * predicted[i * n + i];
    }
    return variance > DL_NEGLIGIBLE * terms;
}

/* Go through the measurements of step k again, and count them. `work` is left with m rows of
 * [h, innovation, 1 / its variance], and then their gains. */
static int recall_gains(const dl_kalman *filter, const dl_series *series, const dl_record *record,
                        ptrdiff_t k, dl_real *work)
{
    const int n = filter->system.states, m = filter->system.observations;
    const dl_real scale = record->observation_scales[k];
    if (scale != scale) return 0;
    dl_real *rows = work, *gains = rows + m * (n + 2), *mean = gains + m * n, *p = mean + n;
    const int present =
        dl_system_decorrelate(&filter->system, n, series->y + k * m, scale, rows, p);
    dl_real *spare = p + n * n;

    dl_copy(mean, record->predicted_means + k * n, n);
    dl_copy(p, record->predicted_covariances + k * n * n, n * n);
    for (int j = 0; j < present; j++) { /* [h y r] becomes [h e 1/s] */
        dl_real *h = rows + j * (n + 2), *gain = gains + j * n;
        dl_real variance = 0;
        if (h[n + 1] > 0 || is_uncertain(p, record->predicted_covariances + k * n * n, n, h))
            variance = dl_form_observe(DL_COVARIANCE, p, n, h, h[n + 1], gain, spare);
        else
            dl_zero(gain, n);
        h[n] -= dl_dot(h, mean, n);
        h[n + 1] = variance > 0 ? 1 / variance : 0;
        for (int i = 0; i < n; i++) gain[i] *= h[n + 1];
        dl_axpy(mean, h[n], gain, n);
    }
    return present;
}

/* Take the adjoint r and its covariance N back through the measurements of step k:
 * r = h e / s + (I - k h')' r,  N = h h' / s + (I - k h')' N (I - k h'). */
static void fraser_unobserve(const dl_kalman *filter, const dl_series *series,
                             const dl_record *record, ptrdiff_t k, dl_real *adjoint,
                             dl_real *information, dl_real *work)
{
    const int n = filter->system.states, m = filter->system.observations;
    const int present = recall_gains(filter, series, record, k, work);
    dl_real *rows = work, *gains = rows + m * (n + 2), *spare = gains + m * n;
    for (int j = present - 1; j >= 0; j--) {
        const dl_real *h = rows + j * (n + 2), *gain = gains + j * n;
        dl_axpy(adjoint, h[n] * h[n + 1] - dl_dot(gain, adjoint, n), h, n);
        dl_multiply(spare, gain, information, 1, n, n);
        const dl_real outer = h[n + 1] + dl_dot(gain, spare, n);
        for (int i = 0; i < n; i++) {
            dl_axpy(information + i * n, outer * h[i] - spare[i], h, n);
            dl_axpy(information + i * n, -h[i], spare, n);
        }
    }
}

/* x += P r and P -= P N P, which inverts no covariance. Where P is vast beside what later samples
 * tell, as just after a diffuse start, P N P would cancel its digits, and an RTS step is taken. */
void dl_series_smooth_fraser(dl_kalman filter, const dl_series *series, const dl_record *record)
{
    const int n = filter.system.states, size = n * n;
    dl_real *adjoint = filter.work, *information = adjoint + n;
    filter.work = information + size;
    dl_real *a = filter.work, *b = a + size, *spare = b + size;
    dl_zero(adjoint, n + size);
    for (ptrdiff_t k = series->steps - 2; k >= 0; k--) {
        dl_real *covariance = record->covariances + k * size;
        dl_series_select(&filter, series, k + 1);
        fraser_unobserve(&filter, series, record, k + 1, adjoint, information, filter.work);

        dl_transpose(a, dl_motion_of(&filter.system, filter.motion).transposed, n, n);
        dl_copy(b, adjoint, n);
        dl_multiply(adjoint, b, a, 1, n, n);
        dl_copy(b, information, size);
        dl_zero(information, size);
        dl_add_sandwich(information, a, b, n, spare);

        dl_real cancellation = 0;
        for (int i = 0; i < size; i += n + 1) cancellation += covariance[i] * information[i];
        if (cancellation > DL_MOST_CANCELLATION) {
            rts_step(&filter, n, record, k);
            continue;
        }
        for (int i = 0; i < n; i++)
            dl_axpy(record->means + k * n, adjoint[i], covariance + i * n, n);
        dl_copy(a, covariance, size);
        for (int i = 0; i < size; i++) b[i] = -information[i];
        dl_add_sandwich(covariance, a, b, n, spare);
    }
    finish(&filter, series);
}

/* The filter and Fraser's smoother are linear in the start, so each axis goes through their
 * recursions for the mean, with measurements of zero. */
void dl_series_respond(dl_kalman filter, const dl_series *series, const dl_record *record,
                       dl_real *axes, int count, dl_real *effects, dl_real *table)
{
    const int n = filter.system.states, m = filter.system.observations, width = count + 1;
    const dl_real *transposed = dl_motion_of(&filter.system, filter.motion).transposed;
    dl_real *rows = filter.work, *gains = rows + m * (n + 2), *spare = gains + m * n;
    for (ptrdiff_t k = 0; k < series->steps; k++) {
        dl_real *now = effects + k * count * n;
        dl_series_select(&filter, series, k);
        dl_multiply(now, k ? now - count * n : axes, transposed, count, n, n);
        const int present = recall_gains(&filter, series, record, k, rows);
        for (int j = 0; j < present; j++) {
            const dl_real *h = rows + j * (n + 2), whiten = dl_sqrt(h[n + 1]);
            dl_real *entries = table + (k * m + j) * width;
            for (int a = 0; a < count; a++) {
                const dl_real seen = dl_dot_or_zero(0, now + a * n, h, n);
                dl_axpy(now + a * n, -seen, gains + j * n, n);
                entries[a] = seen * whiten;
            }
            entries[count] = h[n] * whiten;
        }
        for (int i = 0; i < count * n; i++) /* a decayed response stays out of the subnormals */
            if (dl_abs(now[i]) < dl_sqrt(DL_TINY)) now[i] = 0;
    }
    dl_zero(axes, count * n);
    for (ptrdiff_t k = series->steps - 1; k > 0; k--) {
        const dl_real *covariance = record->covariances + (k - 1) * n * n;
        dl_series_select(&filter, series, k);
        const int present = recall_gains(&filter, series, record, k, rows);
        for (int a = 0; a < count; a++) {
            dl_real *adjoint = axes + a * n, *effect = effects + ((k - 1) * count + a) * n;
            for (int j = present - 1; j >= 0; j--) {
                const dl_real *h = rows + j * (n + 2);
                const dl_real weighted = table[(k * m + j) * width + a] * dl_sqrt(h[n + 1]);
                dl_axpy(adjoint, -weighted - dl_dot(gains + j * n, adjoint, n), h, n);
            }
            dl_copy(spare, adjoint, n);
            for (int i = 0; i < n; i++) {
                adjoint[i] = dl_dot(transposed + i * n, spare, n);
                dl_axpy(effect, adjoint[i], covariance + i * n, n);
            }
        }
    }
    finish(&filter, series);
}

static const dl_real *skip(const dl_real *array, ptrdiff_t count)
{
    return array ? array + count : NULL;
}

void dl_series_smooth_lagged(dl_kalman filter, const dl_series *series, const dl_record *record,
                             ptrdiff_t lag, ptrdiff_t first, dl_real *window, dl_real *means,
                             dl_real *covariances)
{
    const dl_system *system = &filter.system;
    const int n = system->states, m = system->observations, q = system->noises;
    for (ptrdiff_t end = first; end < series->steps; end++) {
        const ptrdiff_t k = end > lag ? end - lag : 0;
        const dl_series part = {
            .steps = end - k + 1,
            .y = series->y + k * m,
            .dt = skip(series->dt, k),
            .transition = skip(series->transition, k * n * n),
            .process_noise = skip(series->process_noise, k * q * q),
            .observation = skip(series->observation, k * m * n),
            .observation_noise = skip(series->observation_noise, k * m * m),
        };
        const dl_record copy = {
            .means = window,
            .covariances = window + (lag + 1) * n,
            .predicted_means = record->predicted_means + k * n,
            .predicted_covariances = record->predicted_covariances + k * n * n,
            .observation_scales = record->observation_scales + k,
        };
        dl_copy(copy.means, record->means + k * n, (int)part.steps * n);
        dl_copy(copy.covariances, record->covariances + k * n * n, (int)part.steps * n * n);
        dl_series_smooth_fraser(filter, &part, &copy);
        dl_copy(means + (end - first) * n, copy.means, n);
        dl_copy(covariances + (end - first) * n * n, copy.covariances, n * n);
    }
}
