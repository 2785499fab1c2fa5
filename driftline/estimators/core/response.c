#include "response.h"

#define SIGNIFICANT 6 /* standard errors; high, because it is tested at every sample */
#define LOCKED 12

/* One interval of the filter z' = A z + input, A = [-f1 1; -f0 0]. Any function of the 2 x 2 matrix
 * Z = A dt is first I + second Z, so these are pairs too. */
typedef struct {
    dl_real dt, trace, determinant; /* of Z */
    dl_pair decay, step, ramp;      /* exp(Z), (exp(Z) - 1) / Z, (exp(Z) - 1 - Z) / Z^2 */
} interval;

static dl_pair product(const interval *h, dl_pair a, dl_pair b)
{
    const dl_real square = a.second * b.second; /* Z^2 = trace Z - determinant */
    return (dl_pair){a.first * b.first - h->determinant * square,
                     a.first * b.second + a.second * b.first + h->trace * square};
}

static dl_pair mix(dl_real s, dl_pair a, dl_real t, dl_pair b)
{
    return (dl_pair){s * a.first + t * b.first, s * a.second + t * b.second};
}

static interval prepare(dl_real f1, dl_real f0, dl_real dt)
{
    const dl_pair one = {1, 0};
    interval h = {dt, -f1 * dt, f0 * dt * dt, one, one, one};
    const dl_real size = -h.trace + dl_sqrt(h.determinant);
    dl_pair z = {0, 1};
    int doublings = 0;
    for (; size * z.second > DL(0.25) && doublings < 60; doublings++) z.second /= 2;
    for (int n = 11; n >= 3; n--) h.ramp = mix(1, one, 1 / DL(n), product(&h, z, h.ramp));
    h.ramp = mix(DL(0.5), h.ramp, 0, one);
    h.step = mix(1, one, 1, product(&h, z, h.ramp));
    h.decay = mix(1, one, 1, product(&h, z, h.step));
    while (doublings--) {
        h.ramp = mix(DL(0.25), product(&h, h.step, h.step), DL(0.5), h.ramp);
        h.step = product(&h, h.step, mix(DL(0.5), h.decay, DL(0.5), one));
        h.decay = product(&h, h.decay, h.decay);
    }
    return h;
}

static dl_pair apply(const dl_response *r, const interval *h, dl_pair function, dl_pair z)
{
    const dl_pair slope = {z.second - r->f1 * z.first, -r->f0 * z.first};
    return mix(function.first, z, function.second * h->dt, slope);
}

/* Add the response to an input that ramps from zero to `end` over the interval. */
static void add_ramp(const dl_response *r, const interval *h, dl_pair *filter, dl_pair end)
{
    *filter = mix(1, *filter, h->dt, apply(r, h, h->ramp, end));
}

/* Feed a change of the output's end value to the filters of a, and `target` to the target's. */
static void ramp_output(const dl_response_config *config, dl_response *r, const interval *h,
                        dl_real change, dl_pair target)
{
    const int p = config->rls.size;
    add_ramp(r, h, r->filters + p - config->order, (dl_pair){-change, 0});
    if (config->order == 2) add_ramp(r, h, r->filters + p - 1, (dl_pair){0, -change});
    add_ramp(r, h, r->filters + p, target);
}

static void advance(const dl_response_config *config, dl_response *r, const interval *h, dl_real x)
{
    const int p = config->rls.size, order = config->order;
    const dl_pair f = {r->f1, r->f0}, a = {r->a1, r->a0};
    dl_pair inputs[DL_RESPONSE_MAX_SIZE + 1] = {{0, 0}};
    inputs[order] = order == 2 ? (dl_pair){0, 1} : (dl_pair){1, 0};
    if (config->forced) inputs[3].first = inputs[4].second = r->input;
    inputs[p - order].first = -r->smooth_output;
    if (order == 2) inputs[p - 1].second = -r->smooth_output;
    inputs[p] = mix(r->output, f, r->smooth_output - r->output, a);
    for (int i = 0; i <= p; i++)
        r->filters[i] =
            mix(1, apply(r, h, h->decay, r->filters[i]), h->dt, apply(r, h, h->step, inputs[i]));
    ramp_output(config, r, h, x - r->smooth_output, mix(x, f, -1, inputs[p]));
}

/* The initial state comes first in the factor, so dropping its rows marginalises it. */
static void drop_initial_state(const dl_response_config *config, dl_response *r)
{
    const int p = config->rls.size;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), p);
    dl_zero(s.factor, dl_factor_row(p + 1, config->order));
    dl_zero(s.noise_factor, dl_factor_row(p, config->order));
    dl_zero(s.energy, config->order);
    dl_zero((dl_real *)r->filters, 2 * config->order);
    s.header->suspects = 0;
}

static void restart_filters(const dl_response_config *config, dl_response *r)
{
    drop_initial_state(config, r);
    dl_zero((dl_real *)r->filters, DL_COUNT(r->filters));
    r->filters[0].first = 1;
    if (config->order == 2) r->filters[1].second = 1;
}

/* Forget the fit. The filter stays, being the best guess at the next one. */
static void restart_fit(const dl_response_config *config, dl_response *r)
{
    const int p = config->rls.size;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), p);
    dl_rls_reopen(&config->rls, (dl_real *)(r + 1));
    dl_factor_scale(s.factor, p + 1, 0);
    dl_factor_scale(s.noise_factor, p, 0);
    dl_zero(s.energy, p);
    dl_zero((dl_real *)r->probes, DL_COUNT(r->probes));
    r->age = r->locked = r->colour = r->probed = r->probe_freedom = 0;
    restart_filters(config, r);
}

/* The estimates depend on the noise near zero frequency and near resonance. Where the residuals
 * hold significantly more power there than white noise would, the covariance widens to match. */
static void probe_colour(dl_response *r, dl_real t, dl_real dt, dl_real forgetting)
{
    const dl_real width = dl_max(r->f1 / 2, 20 / (r->age + 20 * r->clock.typical));
    const dl_real decay = dl_exp(-width * dt), angle = dl_sqrt(r->f0) * dt;
    const dl_pair turns[2] = {{decay, 0}, {decay * DL_MATH(cos)(angle), decay * DL_MATH(sin)(angle)}};
    r->probed = forgetting * r->probed + 1;
    r->probe_freedom = forgetting * r->probe_freedom + dl_min(width * dt, 1);
    r->colour = 0;
    for (int k = 0; k < 2; k++) {
        dl_probe *probe = r->probes + k;
        const dl_real re = turns[k].first * probe->re - turns[k].second * probe->im + t + DL_TINY;
        probe->im = turns[k].first * probe->im + turns[k].second * probe->re;
        probe->re = re;
        probe->expected = decay * decay * probe->expected + 1;
        probe->power += ((re * re + probe->im * probe->im) / probe->expected - probe->power) / r->probed;
        r->colour = dl_max(r->colour, probe->power / (1 + 2 / dl_sqrt(1 + r->probe_freedom)) - 1);
    }
}

/* Move the filter to the coefficients that are significant. They are last in the factor, so its
 * last rows give their marginal variances in O(1). */
static void retune(const dl_response_config *config, dl_response *r)
{
    const int p = config->rls.size;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), p);
    const dl_real *last = s.factor + dl_factor_row(p + 1, p - 1), *before = last - 3;
    if (last[0] != DL_INFINITY && (s.sums->count < DL(p + 8) || last[0] == 0)) return;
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
    r->locked = DL((config->order == 1 ? t1 : t0) > LOCKED);
    if (t0 > SIGNIFICANT) r->f0 = dl_min(r->a0, fastest * fastest);
    if (t1 > SIGNIFICANT || r->locked != 0) r->f1 = dl_clamp(r->a1, 0, 2 * fastest);
}

static dl_real learn(const dl_response_config *config, dl_response *r, dl_real x, dl_real forgetting)
{
    const int p = config->rls.size;
    dl_real row[DL_RESPONSE_MAX_SIZE], work[DL_RESPONSE_MAX_SIZE + 1];
    for (int i = 0; i < p; i++) row[i] = r->filters[i].first;
    return dl_rls_update(&config->rls, (dl_real *)(r + 1), work, row, x - r->filters[p].first, 1,
                         forgetting, 1 / (1 + r->colour));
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

int dl_response_update(const dl_response_config *config, dl_real *state, const dl_real *signals,
                       dl_real dt)
{
    dl_response *r = (dl_response *)state;
    const dl_rls_parts s = dl_rls_parts_of((dl_real *)(r + 1), config->rls.size);
    const dl_monitor *monitor = &s.header->monitor;
    r->skipped += dt;
    if (!dl_all_usable(signals, 1 + config->forced)) return 0;
    dt = r->skipped;
    r->skipped = 0;
    r->age += dt;
    r->watch.since_change += dt;
    r->watch.measured = signals[config->forced];
    if (config->centred && s.header->samples == 0) {
        r->output_origin = r->watch.measured;
        r->input_origin = signals[0];
    }

    dl_real x = r->watch.measured - r->output_origin;
    const int continues = dl_clock_tick(&config->clock, &r->clock, dt);
    const interval h = prepare(r->f1, r->f0, continues ? dt : 0);
    if (continues)
        advance(config, r, &h, x);
    else
        restart_filters(config, r);

    const dl_real outliers = s.header->outliers, changes = monitor->changes;
    const dl_real *residuals = s.factor + dl_factor_size(config->rls.size + 1) - 1;
    const dl_real forgetting = dl_clock_forgetting(&config->clock, dt), kept = forgetting * *residuals;
    const dl_real error = learn(config, r, x, forgetting);
    r->watch.predicted = r->watch.measured - error;
    r->input = signals[0] - r->input_origin;
    r->output = r->smooth_output = x;

    const int changed = monitor->changes != changes && (config->follow_changes || r->locked == 0);
    dl_watch_follow(&r->watch, monitor, changed, dt);
    if (changed) {
        restart_fit(config, r);
        learn(config, r, x, 1);
        return 1;
    }

    /* The error with the estimate's own uncertainty taken out is what the residuals grew by. */
    const dl_real recursive = dl_sqrt(dl_max(*residuals - kept, 0));
    if (s.header->outliers > outliers) {
        r->output = r->smooth_output = x - error;
        ramp_output(config, r, &h, -error, (dl_pair){-error * r->f1, -error * r->f0});
    } else if (r->locked != 0 && recursive > dl_abs(error) / 2) {
        r->smooth_output = x - error;
        ramp_output(config, r, &h, -error, (dl_pair){-error * r->a1, -error * r->a0});
    }
    if (monitor->seen >= DL_MONITOR_READY) {
        const dl_real floor = 100 * DL_NEGLIGIBLE * dl_abs(x);
        const dl_real t = dl_min(dl_monitor_standardise(monitor, recursive, floor), DL_LARGE_ERROR);
        if (monitor->streak < 1) probe_colour(r, error < 0 ? -t : t, dt, forgetting);
    }
    retune(config, r);
    if (initial_state_has_faded(config, r)) drop_initial_state(config, r);
    return 1;
}
