/* The per-sample path of RLS: judge the sample, then learn from it. */
#include "rls.h"

#include "../common/unrolling.h"
#include "window.h"

/* Tuning constants of the two losses, each 95 % efficient on Gaussian noise. */
#define DL_HUBER DL(1.345)
#define DL_BISQUARE DL(4.685)
#define DL_SLOPE_DELAY 10      /* errors, so that the first few do not decide the mean slope */
#define DL_LEAST_SLOPE DL(0.3) /* which bounds the gain while most errors are clipped */

/* Variable forgetting sets in at this power of the errors, which noise alone gives about once in a
 * thousand samples. Each unit above it costs a further part of the memory. */
#define DL_ALARMING_POWER DL(2.5)
#define DL_FORGETTING_A_POWER DL(0.05)
#define DL_SHORTEST_MEMORIES DL(1.5) /* within which the memory counts as short as it may be */

/* The first samples are dropped if their residuals are this many times the later ones', once there
 * are twice as many of those and they tell twice as much in every direction. */
#define DL_SPOILED_START 20
#define DL_START_OUTWEIGHED 2
#define DL_START_SAMPLES 1000 /* for how long that is looked for ... */
#define DL_START_SAMPLES_A_ROW 50 /* ... and more for each parameter */

#define DL_TICKS 2 /* of a coarse sensor, that an error may span and be no spike */
#define DL_REOPENED_WEIGHT DL(1e-6) /* samples, that an earlier estimate counts for */

/* Before any forgetting B equals A, and the rows' information has only grown. */
static void start_forgetting(const dl_rls_config *config, dl_real *state)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    const dl_real noise = s.factor[dl_factor_size(p + 1) - 1] / (s.sums->count + 1);
    for (int i = 0; i < p; i++) {
        const dl_real *row = s.factor + dl_factor_row(p + 1, i);
        dl_copy(s.noise_factor + dl_factor_row(p, i), row, p - i);
        if (!DL_HAS_DIRECTIONS) continue;
        const int protect = !config->unguarded && row[0] < DL_INFINITY;
        s.directions[i].fresh = protect ? row[0] : 0;
        s.directions[i].noise = noise * s.directions[i].fresh;
        if (s.header->samples > DL(p))
            s.directions[i].peak = s.directions[i].fresh / (s.sums->count + DL(DL_PEAK_DELAY * p));
    }
    s.header->forgets = 1;
    s.header->squared_count = s.sums->count;
}

/* A copy is put by with its variance, and a row that goes back to it takes that too. `beside` is
 * the same row of a factor of the noise, and has n numbers. */
static void follow_copy(const dl_direction *direction, const dl_real *row, dl_real *beside, int n,
                        dl_real *variance)
{
    if (direction->starved == DL_JUST)
        *variance = beside[0] / (row[0] + DL_TINY) / (row[0] + DL_TINY);
    if (direction->guarded != DL_JUST) return;
    dl_copy(beside, row, n);
    beside[0] *= *variance * row[0];
}

static void follow_copies(const dl_rls_config *config, dl_real *state)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    for (int i = 0; i < p; i++) {
        dl_direction *direction = s.directions + i;
        const dl_real *row = s.factor + dl_factor_row(p + 1, i);
        const int at = dl_factor_row(p, i);
        follow_copy(direction, row, s.noise_factor + at, p - i, &direction->copy_noise);
        if (dl_rls_has_scores(config))
            follow_copy(direction, row,
                        dl_scores_parts_of(dl_rls_scores(config, state), p).factor + at, p - i,
                        &direction->copy_scores);
    }
}

/* The weak signal is real, so the row takes it for its peak and learns from it. */
static void end_guard(const dl_rls_config *config, dl_real *state, int i)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_direction *direction = s.directions + i;
    dl_real *information = s.factor + dl_factor_row(p + 1, i);
    const dl_real scale = dl_min(direction->fresh / *information, 1);
    *information *= scale;
    s.noise_factor[dl_factor_row(p, i)] *= scale;
    if (dl_rls_has_scores(config))
        dl_scores_parts_of(dl_rls_scores(config, state), p).factor[dl_factor_row(p, i)] *= scale;
    direction->peak = direction->fresh / s.sums->count;
    direction->guarded = direction->starved = 0;
}

/* Weigh a sample's weak signals v, whose last entry is its error, against the guarded rows. */
static void review_guards(const dl_rls_config *config, dl_real *state, const dl_real *v, dl_real y,
                          dl_real w, dl_real share, int began)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_guard *guard = &s.header->guard;
    const dl_real gain = began ? 1 : share / DL_WEAK_MEAN_MEMORY;
    guard->target_mean += gain * (y - guard->target_mean) + DL_TINY;
    guard->error_mean += gain * (v[p] - guard->error_mean) + DL_TINY;
    dl_real explained = 0;
    int any_felt = 0, ended = 0;
    for (int i = 0; i < p; i++) {
        dl_weak_signal *weak = &s.directions[i].weak;
        if (s.directions[i].guarded == DL_NOT) continue;
        dl_weak_signal_add(weak, v[i], y - guard->target_mean, v[p] - guard->error_mean, w, share);
        explained += dl_weak_signal_explains(weak);
        any_felt |= dl_weak_signal_is_felt(weak, share);
    }
    /* A weak signal is real if the target feels it as the row says. Where it says otherwise, the
     * weak signals must account for the errors: noise under feedback does not. */
    for (int i = 0; any_felt && i < p; i++) {
        const dl_weak_signal *weak = &s.directions[i].weak;
        const dl_real coefficient = s.factor[dl_factor_row(p + 1, i) + p - i];
        if (s.directions[i].guarded == DL_NOT) continue;
        if ((explained > DL_WELL_EXPLAINED && dl_weak_signal_explains(weak) > DL_TAKES_PART) ||
            (dl_weak_signal_is_felt(weak, share) &&
             !dl_weak_signal_contradicts(weak, coefficient, share))) {
            end_guard(config, state, i);
            ended = 1;
        }
    }
    for (int i = 0; ended && i < p; i++) /* the errors are about to change */
        dl_zero((dl_real *)&s.directions[i].weak, DL_COUNT(dl_weak_signal));
}

/* Add [x y], which is in v, to a factor that forgets. */
DL_INLINE void add_and_forget(const dl_rls_config *config, int p, dl_real *state,
                              dl_real *restrict v, const dl_real *restrict x, dl_real w,
                              dl_real forgetting, dl_real decay, dl_real share)
{
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_rls_header *header = s.header;
    const dl_real y = v[p], count = s.sums->count;
    const dl_feed feed = {forgetting, count,
                          s.factor[dl_factor_size(p + 1) - 1] / (count + DL_TINY)};
    const int unguarded = header->guard.guarded == 0;
    dl_discount(&header->squared_count, forgetting * forgetting, decay * decay * (w > 0));
    if (forgetting < 1) header->guard.dip = dl_usual_dip(p, forgetting);
    header->left = dl_factor_add_protected(s.factor, s.copies, p + 1,
                                           config->unguarded ? p : 0,
                                           &header->guard, s.directions, v, w * decay, &feed);
    header->error = v[p];
    const int guarded = DL_HAS(DL_GUARD) && header->guard.guarded != 0;
    /* Only a sample's first equation forgets. The others' differing levels would pass for a
     * response. */
    if (DL_RARELY(guarded) && (forgetting < 1 || unguarded) && w > 0)
        review_guards(config, state, v, y, w, share, unguarded);
    dl_copy(v, x, p);
    dl_factor_add_beside(s.noise_factor, p, guarded ? s.directions : NULL, v, w * decay * decay,
                         forgetting * forgetting, NULL, 0);
}

/* Add a sample that has aged by the factor `decay`; return its prediction error. */
DL_INLINE dl_real learn(const dl_rls_config *config, int p, dl_real *state, dl_real *restrict v,
                        const dl_real *restrict x, dl_real y, dl_real w, dl_real forgetting,
                        dl_real decay, dl_real share)
{
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_rls_header *header = s.header;
    if (!DL_HAS(DL_FORGETTING)) forgetting = decay = 1;
    if (forgetting < 1 && header->forgets == 0) start_forgetting(config, state);
    if (w > 0) {
        dl_sums_count(s.sums, p, x, y, w * decay, forgetting);
        s.sums->count -= 1 - decay;
    } else {
        dl_discount(&s.sums->count, forgetting, 0);
        dl_discount(&s.sums->weight, forgetting, 0);
        dl_discount(&s.sums->spread, forgetting, 0);
    }
    dl_copy(v, x, p);
    v[p] = y;
    if (DL_HAS(DL_FORGETTING) && header->forgets != 0) {
        add_and_forget(config, p, state, v, x, w, forgetting, decay, share);
    } else {
        header->left = dl_factor_add(s.factor, p + 1, v, w, 1);
        header->error = v[p];
        if (DL_HAS(DL_WINDOW) && config->window) {
            const dl_window window = {config->window, &header->cursor, s.sums, s.successor, s.ring};
            dl_window_slide(&window, p, v, x, y, w);
        }
    }
    if (dl_rls_has_scores(config)) {
        const dl_real left = DL_BLIND_LEVERAGE * header->left > w * decay ? header->left : 0;
        dl_scores_add(dl_rls_scores(config, state), p,
                      header->guard.guarded != 0 ? s.directions : NULL, v, x,
                      dl_sqrt(w * decay) * dl_sqrt(left) * header->error,
                      dl_rls_scores_forgetting(config, forgetting), share);
    }
    if (DL_HAS(DL_GUARD) && DL_RARELY(header->guard.starved != 0)) follow_copies(config, state);
    return header->error;
}

/* For the rare samples, which need no copy of their own for each size. */
static void learn_rarely(const dl_rls_config *config, dl_real *state, dl_real *work,
                         const dl_real *x, dl_real y, dl_real w, dl_real forgetting, dl_real decay,
                         dl_real share)
{
    learn(config, config->size, state, work, x, y, w, forgetting, decay, share);
}

/* 0 = 0 is no equation. The regressors' information ages, but what is known of the noise stays. */
static void idle(const dl_rls_config *config, dl_real *state, dl_real *work, const dl_real *x,
                 dl_real forgetting, dl_real share)
{
    const dl_rls_parts s = dl_rls_parts_of(state, config->size);
    dl_real *residuals = s.factor + dl_factor_size(config->size + 1) - 1;
    if (DL_HAS(DL_FORGETTING) && forgetting < 1 && s.header->forgets == 0)
        start_forgetting(config, state);
    const dl_sums sums = *s.sums;
    const dl_real squares = *residuals, squared_count = s.header->squared_count;
    learn_rarely(config, state, work, x, 0, 0, forgetting, 1, share);
    if (s.header->forgets == 0) return;
    *s.sums = sums;
    *residuals = squares;
    s.header->squared_count = squared_count;
}

/* The suspects that were cleared count after all, the oldest first. */
static void learn_cleared(const dl_rls_config *config, dl_real *state, dl_real *work)
{
    const dl_rls_parts s = dl_rls_parts_of(state, config->size);
    const dl_real error = s.header->error, left = s.header->left;
    for (int k = DL_PRECEDENTS - 1; k >= 0; k--) {
        dl_precedent *precedent = dl_precedent_at(s.precedents, config->size, k);
        if (precedent->verdict != DL_CLEARED) continue;
        precedent->verdict = DL_SETTLED;
        s.header->outliers--;
        learn_rarely(config, state, work, dl_precedent_row(precedent), precedent->y,
                     precedent->weight, 1, precedent->decay * s.header->screen.faded, 1);
    }
    s.header->error = error;
    s.header->left = left;
}

static int goes_with_a_term(const dl_rls_parts *s, int p, dl_real *work, const dl_real *x,
                            dl_real w)
{
    for (int i = 0; i < p; i++)
        if (dl_abs(x[i]) > DL_REACH * s->reach[i]) return 0;
    dl_copy(work, x, p);
    const dl_real leverage = dl_rls_divide(s, p, work, -1);
    if (!(leverage > 0)) return 0;
    for (int i = 0; i < p; i++) work[i] /= leverage;
    return dl_screen_finds_term(s->precedents, p, work, 1 / (s->sums->count * w * leverage));
}

typedef enum { DL_ORDINARY, DL_SPIKE, DL_COMMON, DL_PLANT } dl_verdict;

/* Weigh a gross error against its precedents, and make it one. */
static dl_verdict judge_gross(const dl_rls_config *config, dl_real *state, dl_real *work,
                              const dl_real *x, dl_real y, const dl_residual *sample)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_screen *screen = &s.header->screen;
    const dl_real size = dl_abs(sample->error);
    /* Behind a filter one error spans many samples, so only some are kept, and none to learn from.
     */
    const int filtered = !DL_HAS(DL_UNFILTERED) || sample->share < 1, kept = screen->quiet >= 1;
    if (kept)
        dl_screen_record(screen, s.precedents, p, x,
                         (dl_precedent){size, 0, DL_SETTLED, y, sample->weight, 1});
    const int common = dl_screen_is_common(screen, s.precedents, p, size, sample->share);
    if (goes_with_a_term(&s, p, work, x, sample->weight)) return DL_PLANT;
    if (common && config->robust == DL_ROBUST_SPIKES) dl_screen_clear_typical(s.precedents, p);
    if (common || size * size < DL_ALIKE * DL_ALIKE * dl_monitor_tail_power(&s.header->monitor))
        return DL_COMMON;
    if (!filtered) dl_precedent_at(s.precedents, p, 0)->verdict = DL_SUSPECT;
    s.header->outliers++;
    return DL_SPIKE;
}

/* The part of an error of t standard deviations to believe: psi(t) / (t mean(psi')). Feeding that
 * to plain least squares is the stochastic Newton step for the loss, and leaves the residual
 * variance equal to the M-estimator's, so the standard errors need no correction. */
static dl_real believed_part(const dl_rls_config *config, dl_rls_header *header, dl_real t)
{
    dl_real weight, slope;
    if (config->robust == DL_ROBUST_BISQUARE && header->monitor.seen >= DL_MONITOR_READY) {
        const dl_real u = dl_min(t * t / (DL_BISQUARE * DL_BISQUARE), 1);
        weight = (1 - u) * (1 - u);
        slope = (1 - u) * (1 - 5 * u);
    } else {
        weight = DL_HUBER / dl_max(dl_abs(t), DL_HUBER);
        slope = DL(weight == 1);
    }
    header->slope_deficit +=
        (1 - slope - header->slope_deficit) / (header->monitor.seen + DL_SLOPE_DELAY);
    return weight / dl_max(1 - header->slope_deficit, DL_LEAST_SLOPE);
}

/* The first samples come before any scale that could condemn them. If their residuals dwarf the
 * later ones, start again without them. Until the fit forgets, `fresh` holds their information. */
static void review_start(const dl_rls_config *config, dl_real *state, dl_real floor)
{
    const int p = config->size;
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_rls_header *header = s.header;
    const dl_real residuals = s.factor[dl_factor_size(p + 1) - 1];
    if (header->monitor.seen < DL_MONITOR_READY) {
        header->start_residuals = residuals;
        header->start_count = s.sums->count;
        for (int i = 0; i < p; i++) s.directions[i].fresh = s.factor[dl_factor_row(p + 1, i)];
        return;
    }
    const dl_real later = s.sums->count - header->start_count;
    if (later < DL_START_OUTWEIGHED * header->start_count ||
        header->start_residuals * later <=
            DL_SPOILED_START * header->start_count *
                (residuals - header->start_residuals + later * floor * floor))
        return;
    for (int i = 0; i < p; i++)
        if (s.factor[dl_factor_row(p + 1, i)] < (1 + DL_START_OUTWEIGHED) * s.directions[i].fresh)
            return;
    const dl_real samples = header->samples, outliers = header->outliers;
    const dl_real changes = header->detector.changes;
    dl_rls_reset(config, state);
    header->samples = samples;
    header->outliers = outliers + 1;
    header->detector.changes = changes;
}

/* What to do with a sample. */
typedef struct {
    dl_verdict verdict;
    dl_real disbelieved; /* the part of its error to leave out */
    dl_real forgetting;
} dl_judgement;

DL_INLINE dl_judgement judge(const dl_rls_config *config, int p, dl_real *state,
                             dl_real *restrict work, const dl_real *restrict x, dl_real y,
                             dl_real w, dl_real forgetting, dl_real share)
{
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_rls_header *header = s.header;
    dl_monitor *monitor = &header->monitor;
    dl_judgement judgement = {DL_ORDINARY, 0, forgetting};
    const int ready = monitor->seen >= DL_MONITOR_READY;
    dl_copy(work, x, p);
    work[p] = y;
    const dl_real leverage = dl_factor_eliminate(s.factor, p + 1, p, work), error = work[p];
    if (!(leverage * w < DL_BLIND_LEVERAGE || (ready && dl_usable(leverage)))) return judgement;

    const dl_real to_unit_weight = dl_sqrt(w / (1 + w * leverage));
    const dl_residual sample = {work, w, error * to_unit_weight,
                                dl_rounding_floor(y) * to_unit_weight, header->resolution, share};
    const dl_real t = dl_monitor_standardise(monitor, sample.error, sample.floor);
    const int lasting = ready && dl_monitor_streak(monitor, t, share);
    const int changed = DL_HAS(DL_DETECTOR) && ready && config->change_threshold > 0 &&
                        dl_detect(&header->detector, s.shifts, monitor, s.factor, p, s.sums->count,
                                  &sample, config->change_threshold);
    /* Variable forgetting first blames large errors on old data, and only then on noise. */
    int blame_age = 0;
    if (config->min_forgetting < 1 && monitor->power > DL_ALARMING_POWER) {
        const dl_real lost = DL_FORGETTING_A_POWER * share * (monitor->power - DL_ALARMING_POWER);
        judgement.forgetting = dl_min(forgetting, dl_max(1 - lost, config->min_forgetting));
        blame_age = s.sums->count * (1 - config->min_forgetting) > DL_SHORTEST_MEMORIES;
    }
    if (!blame_age) dl_monitor_learn_scale(monitor, sample.error, sample.floor, share);

    if (monitor->streak == 0) header->screen.run = 0;
    if (DL_RARELY(lasting || changed)) {
        judgement.verdict = DL_PLANT;
        if (DL_HAS(DL_SCREEN)) dl_screen_clear_run(&header->screen, s.precedents, p);
    } else if (DL_RARELY(dl_abs(t) > DL_GROSS_ERROR) && config->robust && ready &&
               dl_abs(error) > DL_TICKS * header->resolution) {
        judgement.verdict = judge_gross(config, state, work, x, y, &sample);
    }
    if (judgement.verdict == DL_SPIKE) return judgement;
    dl_monitor_learn_mean_square(monitor, sample.error, share);
    if (changed && config->reopen) dl_rls_reopen(config, state);
    if (config->robust > DL_ROBUST_SPIKES && judgement.verdict != DL_PLANT &&
        monitor->seen > DL_SCALE_RECENCY)
        judgement.disbelieved = error * (1 - believed_part(config, header, t));
    return judgement;
}

static int is_blank(const dl_real *x, int p)
{
    for (int i = 0; i < p; i++)
        if (x[i] != 0) return 0;
    return 1;
}

DL_INLINE dl_real update(const dl_rls_config *config, int p, dl_real *state, dl_real *restrict work,
                         const dl_real *restrict x, dl_real y, dl_real w, dl_real forgetting,
                         dl_real share)
{
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_rls_header *header = s.header;
    for (int i = 0; i < p; i++)
        s.constants[i] = header->samples == 0 || s.constants[i] == x[i] ? x[i] : 0;
    dl_accumulate(&header->samples, 1);
    header->forgetting = forgetting;
    if (config->robust) dl_screen_tick(&header->screen, forgetting, share);
    if (DL_RARELY(y == 0) && is_blank(x, p)) {
        idle(config, state, work, x, forgetting, share);
        return 0;
    }

    dl_judgement judgement = {DL_ORDINARY, 0, forgetting};
    if (w > 0 && (config->robust || config->change_threshold > 0 || config->min_forgetting < 1))
        judgement = judge(config, p, state, work, x, y, w, forgetting, share);
    if (judgement.verdict == DL_SPIKE) w = 0;
    if (config->robust && w > 0)
        for (int i = 0; i < p; i++) s.reach[i] = dl_max(s.reach[i], dl_abs(x[i]));

    header->forgetting = judgement.forgetting;
    const dl_real error = learn(config, p, state, work, x, y - judgement.disbelieved, w,
                                judgement.forgetting, 1, share);

    /* A coarse sensor at rest shrinks the scale to nothing, yet its next tick is no spike and no
     * change. A step that the fit foresaw is no tick. */
    const dl_real step = dl_abs(y - header->last_target);
    if (DL_RARELY(step < header->resolution || header->resolution == 0) && step > 0 &&
        2 * dl_abs(error) > step && header->samples > DL(p))
        header->resolution = step;
    header->last_target = y;
    if (DL_HAS(DL_UNFILTERED) && DL_HAS(DL_SCREEN) && DL_RARELY(judgement.verdict > DL_SPIKE))
        learn_cleared(config, state, work);
    if (DL_HAS(DL_UNFILTERED) && config->robust && share == 1 && header->forgets == 0 &&
        header->samples < DL(DL_START_SAMPLES + DL_START_SAMPLES_A_ROW * p) && header->prior == 0 &&
        !config->window)
        review_start(config, state, dl_rounding_floor(y) * dl_sqrt(w));
    return error + judgement.disbelieved;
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
    const dl_real scale = DL_REOPENED_WEIGHT / (1 + s.sums->count);
    dl_factor_scale(s.factor, p + 1, scale);
    if (DL_HAS(DL_FORGETTING)) dl_factor_scale(s.noise_factor, p, scale);
    for (int i = 0; i < p; i++) s.energy[i] *= scale;
    dl_zero((dl_real *)s.sums, DL_COUNT(dl_sums));
    dl_zero((dl_real *)s.directions, DL_HAS_DIRECTIONS * p * DL_COUNT(dl_direction));
    dl_zero((dl_real *)s.shifts, DL_HAS(DL_DETECTOR) * p * DL_COUNT(dl_shift));
    if (dl_rls_has_scores(config))
        dl_zero((dl_real *)dl_rls_scores(config, state), dl_scores_size(p));
    for (int k = 0; DL_HAS(DL_SCREEN) && k < DL_PRECEDENTS; k++) {
        dl_precedent *precedent = dl_precedent_at(s.precedents, p, k);
        if (precedent->verdict == DL_SUSPECT) precedent->verdict = DL_SETTLED;
    }
    s.header->guard.starved = s.header->guard.guarded = 0;
    s.header->prior = s.header->squared_count = 0;
    s.header->start_residuals = 0;
    s.header->monitor.mean_square = s.header->detector.usual_mean_square;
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
