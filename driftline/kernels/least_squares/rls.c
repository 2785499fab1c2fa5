/* The per-sample path of RLS: screen the sample, then learn from it. */
#include "rls.h"

#include "../common/unrolling.h"
#include "window.h"

#define MOST_EQUATIONS 32

/* A guarded row is released when weak but real signals show it to be wrong. */
static void review_guarded_rows(dl_real *state, int p, const dl_real *v, dl_real y, dl_real w,
                             dl_real share)
{
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    for (int i = 0; i < p; i++) {
        dl_direction *direction = s.directions + i;
        dl_real *row = s.factor + dl_factor_row(p + 1, i);
        if (direction->guarded != 0 && dl_direction_contradicted(direction, v[i], v[p], y,
                                                              w, share, s.header->target_peak)) {
            row[0] = direction->peak = direction->fresh;
            s.noise_factor[dl_factor_row(p, i)] = direction->fresh / 2;
            direction->guarded = 0;
        }
    }
}

/* Before any forgetting B equals A, and the rows' information has only grown. */
static void start_forgetting(dl_real *state, int p, int nuisance)
{
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    for (int i = 0; i < p; i++) {
        const dl_real *row = s.factor + dl_factor_row(p + 1, i);
        dl_copy(s.noise_factor + dl_factor_row(p, i), row, p - i);
        if (i < nuisance || row[0] == DL_INFINITY) continue;
        s.directions[i].fresh = row[0];
        s.directions[i].peak = s.header->samples > DL(p) ? row[0] : 0;
    }
    s.header->forgets = 1;
    s.header->squared_count = s.sums->count;
}

/* A memory that is made shorter holds less information, which is no lack of excitation. */
DL_INLINE void follow_memory(const dl_rls_parts *s, int p, dl_real forgetting)
{
    const dl_real count = s->sums->count, least = s->header->peak_count / 2;
    if (count > 2 * least || forgetting < DL(0.5)) {
        s->header->peak_count = count;
    } else if (count < least && s->header->guarded == 0) {
        for (int i = 0; i < p; i++) s->directions[i].peak *= count / least;
        s->header->peak_count = 2 * count;
    }
}

/* B follows A: it holds the same rows, at the half of A's level that forgetting would give it. */
DL_INLINE void add_to_noise_factor(const dl_rls_parts *s, int p, dl_real *restrict v, dl_real w,
                                   dl_real forgetting)
{
    dl_real *row = s->noise_factor, inverse = 1 / w;
    const int guarding = s->header->guarded != 0;
    DL_UNROLL for (int i = 0; i < p; row += p - i, i++) {
        dl_real d = forgetting * forgetting * row[0];
        if (DL_RARELY(d == 0) && dl_factor_cancelled(s->noise_factor, p, v, i)) v[i] = 0;
        if (DL_RARELY(guarding)) d = dl_max(d, DL_GUARD_LEVEL / 2 * s->directions[i].peak);
        if (DL_RARELY(guarding) && s->directions[i].guarded != 0) {
            row[0] = d;
            dl_sweep(row + 1, v + i + 1, p - i - 1, v[i]);
        } else {
            dl_factor_rotate_ahead(row, v + i, p - i, d, &w, &inverse);
        }
    }
}

/* Add a sample that has aged by the factor `decay`; return its prediction error. */
DL_INLINE dl_real learn(const dl_rls_config *config, int p, dl_real *state, dl_real *restrict v,
                        const dl_real *restrict x, dl_real y, dl_real w, dl_real forgetting,
                        dl_real decay, dl_real share)
{
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_rls_header *header = s.header;
    if (!DL_HAS(DL_FORGETTING)) forgetting = decay = 1;
    if (forgetting < 1 && header->forgets == 0) start_forgetting(state, p, config->nuisance);
    if (w > 0) {
        dl_sums_count(s.sums, p, x, y, w * decay, forgetting);
        s.sums->count -= 1 - decay;
    } else {
        s.sums->count *= forgetting;
        s.sums->weight *= forgetting;
        s.sums->spread *= forgetting;
    }
    dl_copy(v, x, p);
    v[p] = y;
    if (!DL_HAS(DL_FORGETTING) || header->forgets == 0) {
        header->left = dl_factor_add(s.factor, p + 1, v, w, 1);
        const dl_real error = header->error = v[p];
        if (DL_HAS(DL_WINDOW) && config->window) {
            const dl_window window = {config->window, &header->cursor, s.sums, s.successor, s.ring};
            dl_window_slide(&window, p, v, x, y, w);
        }
        return error;
    }

    header->squared_count =
        forgetting * forgetting * header->squared_count + decay * decay * (w > 0);
    follow_memory(&s, p, forgetting);
    if (forgetting < 1) header->guard_threshold = dl_guard_threshold(p, forgetting);
    header->guarded = DL(dl_factor_add_protected(s.factor, p + 1, config->nuisance, s.directions,
                                              header->guarded != 0, v, w * decay, forgetting,
                                              header->guard_threshold, &header->left));
    header->target_peak =
        dl_max(header->target_peak, s.sums->spread + s.sums->weight * s.sums->mean * s.sums->mean);
    const dl_real error = header->error = v[p];
    /* Only a sample's first equation forgets. The others' differing levels would pass for a
     * response. */
    header->unfaded = forgetting < 1 ? 0 : header->unfaded + 1;
    if (header->guarded != 0 && (header->unfaded == 0 || header->unfaded > MOST_EQUATIONS))
        review_guarded_rows(state, p, v, y, w, share);
    dl_copy(v, x, p);
    add_to_noise_factor(&s, p, v, w * decay * decay, forgetting);
    return error;
}

/* The suspects were the start of a lasting change, so they count after all. */
static void release_quarantine(const dl_rls_config *config, dl_real *state, dl_real *work)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    const int suspects = dl_index(s.header->suspects, DL_QUARANTINE + 1);
    const dl_real error = s.header->error, left = s.header->left;
    for (int k = 0; k < suspects; k++) {
        const dl_real *row = s.quarantine + k * (p + 3);
        learn(config, p, state, work, row, row[p], row[p + 1], 1, row[p + 2], 1);
    }
    s.header->error = error;
    s.header->left = left;
    s.header->outliers -= DL(suspects);
    s.header->suspects = 0;
}

static void quarantine(const dl_rls_parts *s, int p, const dl_real *x, dl_real y, dl_real w,
                       dl_real share)
{
    const int suspects = dl_index(s->header->suspects, DL_QUARANTINE + 1);
    s->header->outliers++;
    /* Behind a filter one spike spans too many samples to keep them. */
    if (!DL_HAS(DL_UNFILTERED) || share < 1 || suspects == DL_QUARANTINE) return;
    dl_real *row = s->quarantine + suspects * (p + 3);
    dl_copy(row, x, p);
    row[p] = y;
    row[p + 1] = w;
    row[p + 2] = 1;
    s->header->suspects++;
}

/* The part of an error of t standard deviations to believe: psi(t) / (t mean(psi')). Feeding that
 * to plain least squares is the stochastic Newton step for the loss, and leaves the residual
 * variance equal to the M-estimator's, so the standard errors need no correction. */
static dl_real believed_part(const dl_rls_config *config, dl_rls_header *header, dl_real t)
{
    dl_real weight, slope;
    if (config->robust == DL_ROBUST_BISQUARE && header->monitor.seen >= DL_MONITOR_READY) {
        const dl_real u = dl_min(t * t / DL(4.685 * 4.685), 1);
        weight = (1 - u) * (1 - u);
        slope = (1 - u) * (1 - 5 * u);
    } else {
        weight = DL(1.345) / dl_max(dl_abs(t), DL(1.345));
        slope = DL(weight == 1);
    }
    header->slope_deficit += (1 - slope - header->slope_deficit) / (header->monitor.seen + 10);
    return weight / dl_max(1 - header->slope_deficit, DL(0.3));
}

/* The first samples come before any scale that could condemn them. If their residuals dwarf the
 * later ones, and the later samples tell more in every direction, start again without them. */
static void review_start(const dl_rls_config *config, dl_real *state, dl_real floor)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_rls_header *header = s.header;
    const dl_real residuals = s.factor[dl_factor_size(p + 1) - 1];
    if (header->monitor.seen < DL_MONITOR_READY) {
        header->start_residuals = residuals;
        header->start_count = s.sums->count;
        for (int i = 0; i < p; i++) s.directions[i].power = s.factor[dl_factor_row(p + 1, i)];
        return;
    }
    const dl_real later = s.sums->count - header->start_count;
    if (later < 2 * header->start_count ||
        header->start_residuals * later <=
            20 * header->start_count *
                (residuals - header->start_residuals + later * floor * floor))
        return;
    for (int i = 0; i < p; i++)
        if (s.factor[dl_factor_row(p + 1, i)] < 3 * s.directions[i].power) return;
    const dl_rls_header before = *header;
    dl_rls_reset(config, state);
    header->samples = before.samples;
    header->outliers = before.outliers + 1;
    header->monitor.changes = before.monitor.changes;
}

DL_INLINE dl_real update(const dl_rls_config *config, int p, dl_real *state, dl_real *restrict work,
                         const dl_real *restrict x, dl_real y, dl_real w, dl_real forgetting,
                         dl_real share)
{
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_rls_header *header = s.header;
    dl_monitor *monitor = &header->monitor;
    for (int i = 0; i < p; i++)
        s.constants[i] = header->samples == 0 || s.constants[i] == x[i] ? x[i] : 0;
    header->samples++;
    if (DL_HAS(DL_FORGETTING) && header->suspects != 0)
        for (int k = 0; k < DL_QUARANTINE; k++) s.quarantine[k * (p + 3) + p + 2] *= forgetting;

    dl_real disbelieved = 0;
    int release = 0;
    if (w > 0 && (config->robust || config->change_threshold > 0 || config->min_forgetting < 1)) {
        dl_copy(work, x, p);
        work[p] = y;
        const dl_real leverage = dl_factor_eliminate(s.factor, p + 1, p, work), error = work[p];
        /* Where the estimate is still far less sure than the sample, the error shows no noise. */
        if (leverage * w < DL(1e4) || (monitor->seen >= DL_MONITOR_READY && dl_usable(leverage))) {
            const dl_real to_unit_weight = dl_sqrt(w / (1 + w * leverage));
            const dl_real floor = 100 * DL_NEGLIGIBLE * dl_abs(y) * to_unit_weight;
            const dl_real t = dl_monitor_standardise(monitor, error * to_unit_weight, floor);
            const int ready = monitor->seen >= DL_MONITOR_READY;
            const int lasting = ready && dl_monitor_streak(monitor, t, share);
            /* Variable forgetting first blames large errors on old data, and only then on noise. */
            const int blame_age = config->min_forgetting < 1 && monitor->power > DL(2.5) &&
                                  s.sums->count * (1 - config->min_forgetting) > DL(1.5);
            if (!blame_age) dl_monitor_learn_scale(monitor, error * to_unit_weight, floor, share);

            const int changed = ready && config->change_threshold > 0 &&
                                dl_monitor_detect(monitor, t, share, config->change_threshold);
            if (changed && config->reopen) dl_rls_reopen(config, state);
            if (config->min_forgetting < 1 && monitor->power > DL(2.5)) {
                const dl_real lowered = 1 - DL(0.05) * share * (monitor->power - DL(2.5));
                forgetting = dl_min(forgetting, dl_max(lowered, config->min_forgetting));
            }
            if (monitor->streak == 0) header->suspects = 0;
            if (lasting || changed) {
                release = header->suspects != 0;
            } else if (config->robust && ready && dl_abs(t) > DL_SPIKE &&
                       dl_abs(error) > 2 * header->resolution) {
                quarantine(&s, p, x, y, w, share);
                w = 0;
            } else if (config->robust > DL_ROBUST_SPIKES && monitor->seen > 3) {
                disbelieved = error * (1 - believed_part(config, header, t));
            }
        }
    }
    /* A coarse sensor at rest shrinks the scale to nothing, yet its next tick is no spike. */
    const dl_real step = header->samples > 1 ? dl_abs(y - header->last_target) : 0;
    if (step > 0 && (step < header->resolution || header->resolution == 0) && !config->nuisance)
        header->resolution = step;
    header->last_target = y;
    header->forgetting = forgetting;
    const dl_real error =
        learn(config, p, state, work, x, y - disbelieved, w, forgetting, 1, share);
    if (DL_HAS(DL_UNFILTERED) && release) release_quarantine(config, state, work);
    if (DL_HAS(DL_UNFILTERED) && config->robust && share == 1 && header->forgets == 0 &&
        header->samples < DL(1000 + 50 * p) && header->prior == 0 && !config->window &&
        !config->nuisance)
        review_start(config, state, 100 * DL_NEGLIGIBLE * dl_abs(y) * dl_sqrt(w));
    return error + disbelieved;
}

DL_WIDE dl_real dl_rls_update(const dl_rls_config *config, dl_real *state, dl_real *work,
                              const dl_real *x, dl_real y, dl_real w, dl_real forgetting,
                              dl_real share)
{
#define UPDATE(p) return update(config, p, state, work, x, y, w, forgetting, share)
    DL_BY_SIZE(config->size, UPDATE);
}

void dl_rls_reopen(const dl_rls_config *config, dl_real *state)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    const dl_real scale = DL(1e-6) / (1 + s.sums->count);
    dl_factor_scale(s.factor, p + 1, scale);
    dl_factor_scale(s.noise_factor, p, scale);
    for (int i = 0; i < p; i++) s.energy[i] *= scale;
    dl_zero((dl_real *)s.sums, DL_COUNT(dl_sums));
    dl_zero((dl_real *)s.directions, p * DL_COUNT(dl_direction));
    s.header->guarded = s.header->prior = s.header->squared_count = s.header->peak_count = 0;
    s.header->start_residuals = 0;
}

void dl_rls_reset(const dl_rls_config *config, dl_real *state)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_factor_scale(s.factor, p + 1, 0);
    dl_zero(state, (int)(s.factor - state));
    dl_zero(s.constants, dl_rls_state_size(config) - (int)(s.constants - state));
    if (config->window) dl_copy((dl_real *)s.successor, (dl_real *)s.sums, dl_sums_size(p));
}
