#include "response.h"

#include "observer.h"

#define SIGNIFICANT 6 /* standard errors; high, because it is tested at every sample */
#define RESONANT 9    /* the same for a0, which noise alone puts near 3 */
#define LOCKED 12
#define UNREMARKABLE DL(1e-3) /* of the output's range: as small as the errors of sampling it */
#define FADE DL(0.1)
#define UNSTABLE DL(-3.5) /* noise alone pushes a1 up, not down */

/* The initial state comes first in the factor, so dropping its rows marginalises it. */
static void drop_initial_state(const dl_response_config *config, dl_response *r)
{
    const int p = config->rls.size;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), p);
    dl_zero(s.factor, dl_factor_row(p + 1, config->order));
    dl_zero(s.noise_factor, dl_factor_row(p, config->order));
    dl_zero(s.energy, config->order);
    dl_zero((dl_real *)r->filters, 2 * config->order);
    for (int k = 0; k < DL_PRECEDENTS; k++) dl_precedent_at(s.precedents, p, k)->verdict = DL_SETTLED;
}

static void restart_filters(const dl_response_config *config, dl_response *r)
{
    drop_initial_state(config, r);
    dl_zero((dl_real *)r->filters, DL_COUNT(r->filters));
    r->filters[0].first = 1;
    if (config->order == 2) r->filters[1].second = 1;
}

static void start_filter(const dl_response_config *config, dl_response *r)
{
    const dl_real cutoff = 2 * DL_PI * config->bandwidth;
    r->f1 = config->order == 1 ? cutoff : DL(1.414) * cutoff;
    r->f0 = config->order == 1 ? 0 : cutoff * cutoff;
}

/* Start the evidence for a change from nothing. */
static void rearm(const dl_rls_parts *s, int p)
{
    dl_detector *detector = &s->header->detector;
    detector->of_spread = detector->of_shifts = (dl_spell){0, 0, 0};
    detector->spread = detector->patience = 0;
    for (int i = 0; i < p; i++) s->shifts[i].rise = s->shifts[i].fall = 0;
}

/* Forget the fit. A locked filter stays, being the best guess at the next one. */
static void restart_fit(const dl_response_config *config, dl_response *r)
{
    const int p = config->rls.size;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), p);
    dl_rls_reopen(&config->rls, (dl_real *)(r + 1));
    dl_factor_scale(s.factor, p + 1, 0);
    dl_factor_scale(s.noise_factor, p, 0);
    dl_zero(s.energy, p);
    dl_zero((dl_real *)r->probes, DL_COUNT(r->probes));
    if (r->locked != 0) r->earlier_a1 = r->a1;
    s.header->monitor.streak = 0;
    rearm(&s, p);
    if (r->locked == 0) start_filter(config, r);
    r->misfits = r->usual_colour = r->untuned = 0;
    r->age = r->locked = r->colour = r->probed = r->probe_freedom = 0;
    restart_filters(config, r);
}

/* The estimates depend on the noise near zero frequency and near resonance. Where the residuals
 * hold significantly more power there than white noise would, the covariance widens to match. */
static void probe_colour(dl_response *r, dl_real t, dl_real dt, dl_real forgetting)
{
    const dl_real width = dl_max(r->f1 / 2, 20 / (r->age + 20 * r->clock.typical));
    const dl_real decay = dl_exp(-width * dt), angle = dl_sqrt(r->f0) * dt;
    const dl_pair turns[2] = {{decay, 0},
                              {decay * DL_MATH(cos)(angle), decay * DL_MATH(sin)(angle)}};
    r->probed = forgetting * r->probed + 1;
    r->probe_freedom = forgetting * r->probe_freedom + dl_min(width * dt, 1);
    r->colour = 0;
    for (int k = 0; k < 2; k++) {
        dl_probe *probe = r->probes + k;
        const dl_real re = turns[k].first * probe->re - turns[k].second * probe->im + t + DL_TINY;
        probe->im = turns[k].first * probe->im + turns[k].second * probe->re;
        probe->re = re;
        probe->expected = decay * decay * probe->expected + 1;
        probe->power +=
            ((re * re + probe->im * probe->im) / probe->expected - probe->power) / r->probed;
        r->colour = dl_max(r->colour, probe->power / (1 + 2 / dl_sqrt(1 + r->probe_freedom)) - 1);
    }
}

/* A filter that is off by a phase of q radians integrates the noise twice, which has made the
 * samples behind it worth about 1 + q^4 / 12 times less than they were taken for. */
static void discount_mistuning(const dl_response_config *config, dl_response *r)
{
    const int p = config->rls.size;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), p);
    const dl_real squared_phase = (r->a0 - r->f0) * r->untuned * r->untuned;
    const dl_real scale = 1 / (1 + squared_phase * squared_phase / 12);
    r->untuned = 0;
    if (scale > DL(0.99)) return;
    dl_factor_scale(s.factor, p + 1, scale);
    dl_factor_scale(s.noise_factor, p, scale);
    for (int i = 0; i < p; i++) s.energy[i] *= scale;
    s.sums->count = DL(p) + scale * (s.sums->count - DL(p));
    dl_zero((dl_real *)s.directions, p * DL_COUNT(dl_direction));
}

/* Move the filter to the coefficients that are significant. They are last in the factor, so its
 * last rows give their marginal variances in O(1). Returns 0 if a first-order fit is unstable. */
static int retune(const dl_response_config *config, dl_response *r)
{
    const int p = config->rls.size;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), p);
    const dl_real *last = s.factor + dl_factor_row(p + 1, p - 1), *before = last - 3;
    const int given = last[0] == DL_INFINITY && (config->order == 1 || before[0] == DL_INFINITY);
    const dl_real telling = config->forced ? dl_min(s.sums->count, r->moving) : s.sums->count;
    if (!given && (telling < DL(p + 8) || last[0] == 0)) return 1;
    const dl_real noise = (1 + r->colour) * last[2] / dl_max(s.sums->count - DL(p), 1) + DL_TINY;
    const dl_real fastest = DL_PI / (r->clock.typical + DL_TINY);
    dl_real t1, t0 = 0;
    if (config->order == 1) {
        r->a1 = last[1];
        t1 = r->a1 / dl_sqrt(noise / last[0]);
    } else {
        r->a0 = last[1];
        r->a1 = before[2] - before[1] * r->a0;
        t0 = r->a0 / dl_sqrt(noise / last[0]);
        t1 = r->a1 / dl_sqrt(noise * (1 / before[0] + before[1] * before[1] / last[0]) + DL_TINY);
    }
    r->locked = DL((r->a0 == 0 ? t1 : t0) > LOCKED); /* with no spring, the damper decides */
    if (t0 > RESONANT) {
        discount_mistuning(config, r);
        r->f0 = dl_min(r->a0, fastest * fastest);
    }
    if (t1 > SIGNIFICANT || r->locked != 0) r->f1 = dl_clamp(r->a1, 0, 2 * fastest);
    return config->order == 2 || !(t1 < UNSTABLE);
}

static dl_real learn(const dl_response_config *config, dl_response *r, dl_real x,
                     dl_real forgetting)
{
    const int p = config->rls.size;
    dl_real row[DL_RESPONSE_MAX_SIZE], work[DL_RESPONSE_MAX_SIZE + 1];
    for (int i = 0; i < p; i++) row[i] = r->filters[i].first;
    /* Colour explains a run of moderate errors, but not one of gross errors. */
    const int after_spike = ((dl_rls_header *)(r + 1))->left == 0;
    return dl_rls_update(&config->rls, (dl_real *)(r + 1), work, row, x - r->filters[p].first, 1,
                         forgetting, after_spike ? 1 : 1 / (1 + r->usual_colour));
}

static int initial_state_has_faded(const dl_response_config *config, const dl_response *r)
{
    const dl_pair *z = r->filters;
    const dl_real rate = r->f1 + dl_sqrt(r->f0);
    dl_real left = dl_abs(z[0].first);
    if (config->order == 2)
        left += dl_abs(z[0].second) / rate + dl_abs(z[1].first) * rate + dl_abs(z[1].second);
    return left > 0 && left < DL_NEGLIGIBLE;
}

static void time_crossings(const dl_response_config *config, dl_response *r, dl_real x,
                           int continues)
{
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), config->rls.size);
    dl_crossings *crossings =
        (dl_crossings *)((dl_real *)(r + 1) + dl_rls_state_size(&config->rls));
    dl_real theta[DL_RESPONSE_MAX_SIZE];
    if (r->age == 0 || (!continues && crossings->seen < 3))
        dl_zero((dl_real *)crossings, DL_COUNT(dl_crossings));
    if (!continues && crossings->seen >= 3) crossings->ended = 1;
    if (r->locked == 0 || crossings->ended != 0) return;
    dl_rls_solve(&config->rls, (dl_real *)(r + 1), theta);
    dl_crossings_update(crossings, r->age, x - theta[2] / r->a0,
                        dl_sqrt(s.header->monitor.variance));
}

/* Take a sample of [dt x u]; return 0 if the fit no longer holds. */
static int take(const dl_response_config *config, dl_response *r, const dl_real *sample,
                int continues, int replayed)
{
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), config->rls.size);
    dl_monitor *monitor = &s.header->monitor;
    const dl_real dt = sample[0], x = sample[1];
    const interval h = prepare(r->f1, r->f0, continues ? dt : 0);
    r->untuned += h.dt;
    /* Once locked, the regressors must not hold the noise of the sample that they predict. */
    const dl_real guess = r->locked != 0 && continues ? r->smooth_output : x;
    if (continues)
        advance(config, r, &h, x, guess, r->locked != 0 || replayed ? 0 : bulge_of(r));
    else
        restart_filters(config, r);

    const dl_real outliers = s.header->outliers, changes = s.header->detector.changes;
    const dl_real forgetting = dl_clock_forgetting(&config->clock, dt, NULL);
    const dl_real error = learn(config, r, x, forgetting);
    r->watch.predicted = r->watch.measured - error;
    r->input = sample[2];
    const int spike = s.header->outliers > outliers;
    r->output = spike ? x - error : x;
    r->smooth_output = spike || (r->locked != 0 && s.header->left > DL(0.25)) ? x - error : x;
    const dl_real raw = r->output - x, smooth = r->smooth_output - guess;
    ramp_output(config, r, &h, smooth,
                mix(raw, (dl_pair){r->f1, r->f0}, smooth - raw, (dl_pair){r->a1, r->a0}));

    /* The error with the estimate's own uncertainty taken out. */
    const dl_real recursive = s.header->error * dl_sqrt(s.header->left);
    r->lowest = r->age > 0 ? dl_min(r->lowest, r->output) : x;
    r->highest = r->age > 0 ? dl_max(r->highest, r->output) : x;
    s.header->resolution = UNREMARKABLE * (r->highest - r->lowest);
    r->moving = r->highest > r->lowest ? r->moving + 1 : 0;
    if (s.header->detector.changes != changes) {
        /* The first motion out of perfect rest is the force's doing, and needs the rest beside it. */
        const int waking = config->forced && r->moving < DL_MONITOR_READY;
        if (dl_abs(error) > s.header->resolution && !waking) return 0;
        rearm(&s, config->rls.size); /* it may yet grow into a change */
    }
    if (monitor->seen >= DL_MONITOR_READY && monitor->streak < 1) {
        const dl_real t =
            dl_monitor_standardise(monitor, recursive, dl_rounding_floor(x));
        probe_colour(r, dl_clamp(t, -DL_LARGE_ERROR, DL_LARGE_ERROR), dt, forgetting);
    }
    if (s.header->detector.evidence < DL_UNSETTLED_EVIDENCE) r->usual_colour = r->colour;
    const int stable = retune(config, r);
    if (initial_state_has_faded(config, r)) drop_initial_state(config, r);
    if (config->crossings && !spike) time_crossings(config, r, r->output, continues);
    return stable;
}

/* A change takes several samples to show. Those belong to the new fit, and tell it the most. */
static void start_again(const dl_response_config *config, dl_response *r, dl_real seconds_ago)
{
    int first = DL_LASTING - 1;
    while (first > 0 && r->recent[first][0] >= 0 &&
           (seconds_ago -= r->recent[first][0]) > r->clock.typical / 2)
        first--;
    restart_fit(config, r);
    for (int k = first; k < DL_LASTING; k++) {
        if (k > first) r->age += r->recent[k][0];
        const dl_real sample[3] = {k > first ? r->recent[k][0] : 0, r->recent[k][1],
                                   r->recent[k][2]};
        take(config, r, sample, k > first, 1);
    }
}

/* A step among the first samples comes too early for the monitor. It leaves residuals far above the
 * scatter of the latest samples about a parabola, and above their resolution. */
static int hides_a_step(const dl_response_config *config, dl_response *r)
{
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), config->rls.size);
    if (config->order != 1 || s.sums->count < DL_LASTING ||
        s.header->samples > 3 * DL_MONITOR_READY)
        return 0;
    dl_real factor[10] = {0}, time = 0;
    for (int k = 0; k < DL_LASTING; k++) {
        if (k > 0) time += dl_abs(r->recent[k][0]);
        dl_real row[4] = {1, time, time * time, r->recent[k][1]};
        dl_factor_add(factor, 4, row, 1, 1);
    }
    const dl_real noise = factor[9] / (DL_LASTING - 3);
    const dl_real misfit = s.factor[dl_factor_size(config->rls.size + 1) - 1] / s.sums->count;
    r->misfits = misfit > 30 * noise + r->resolution * r->resolution ? r->misfits + 1 : 0;
    return r->misfits >= 4;
}

/* Let the older samples count for less, in everything but the last coefficient. */
static void loosen(const dl_response_config *config, dl_response *r)
{
    const int p = config->rls.size;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), p);
    for (int i = 0; i < p - 1; i++) {
        s.factor[dl_factor_row(p + 1, i)] *= FADE;
        s.noise_factor[dl_factor_row(p, i)] *= FADE;
        s.directions[i].peak *= FADE;
    }
}

/* A coarse sensor at rest shows no noise, yet one tick of it must not count as a gross error. */
static void follow_resolution(dl_response *r, dl_monitor *monitor)
{
    const dl_real step = dl_abs(r->recent[DL_LASTING - 1][1] - r->recent[DL_LASTING - 2][1]);
    const int repeats = step == 0 || r->recent[DL_LASTING - 2][1] == r->recent[DL_LASTING - 3][1];
    if (step > 0 && (r->resolution == 0 || step < r->resolution)) r->resolution = step;
    if (repeats) monitor->variance = dl_max(monitor->variance, r->resolution * r->resolution / 4);
}

static void update(const dl_response_config *config, dl_response *r, const dl_real *signals,
                   dl_real dt)
{
    dl_rls_header *header = (dl_rls_header *)(r + 1);
    r->skipped += dt;
    if (!dl_all_usable(signals, 1 + config->forced)) return;
    dt = r->skipped;
    r->skipped = 0;
    r->age += dt;
    r->watch.since_change += dt;
    r->watch.measured = signals[config->forced];
    if (header->samples == 0) {
        start_filter(config, r);
        r->output_origin = config->centred ? r->watch.measured : 0;
        r->input_origin = config->centred ? signals[0] : 0;
    }

    const int continues = dl_clock_tick(&config->clock, &r->clock, dt), locked = r->locked != 0;
    const dl_real sample[3] = {dt, r->watch.measured - r->output_origin,
                               signals[0] - r->input_origin};
    memmove(r->recent[0], r->recent[1], sizeof r->recent - sizeof r->recent[0]);
    dl_copy(r->recent[DL_LASTING - 1], sample, 3);
    if (!continues) r->recent[DL_LASTING - 1][0] = -dt - DL_TINY;

    int failed = !take(config, r, sample, continues, 0);
    const dl_real unsettled = dl_watch_onset(&r->watch) + dt;
    /* A step shows within a fraction of the time constant. Small errors that take longer are a slow
     * tail or a drift, which the fit can follow once the older samples count for less. */
    if (failed && locked && config->order == 1 && r->watch.unsettled * r->a1 > DL(0.5) &&
        header->monitor.streak < 1 && r->watch.unsettled > 30 * r->clock.typical) {
        loosen(config, r);
        failed = 0;
    }
    const int tick = dl_abs(r->watch.measured - r->watch.predicted) < DL(1.5) * r->resolution;
    if (header->samples > 2) follow_resolution(r, &header->monitor);
    const int hidden = !failed && hides_a_step(config, r);
    failed |= hidden;
    /* A second-order fit that fails before it has locked was only finding its filter. */
    dl_watch_follow(&r->watch, header->monitor.streak, header->detector.evidence,
                    failed && !tick && (locked || config->order == 1), dt);
    if (failed && (config->follow_changes || !locked)) {
        const dl_real predicted = r->watch.predicted;
        start_again(config, r, hidden ? DL_INFINITY : unsettled);
        r->watch.predicted = predicted;
    }
}

int dl_response_update(const dl_response_config *config, dl_real *state, const dl_real *signals,
                       dl_real dt)
{
    dl_response *r = (dl_response *)state;
    const int n = 1 + config->forced;
    int verdict = DL_TAKE_SAMPLE;
    if (config->rls.robust)
        verdict = dl_glitch_screen(&r->glitch, &r->watch, n, signals, dt, r->clock.running != 0);
    if (verdict == DL_TAKE_BOTH) update(config, r, dl_glitch_waiting(&r->glitch, n), r->glitch.dt);
    if (verdict != DL_TAKE_NOTHING) update(config, r, signals, dt);
    return dl_all_usable(signals, n);
}
