/* The filters behind response.h, integrated exactly over each interval. For response.c alone. */
#ifndef DL_OBSERVER_H
#define DL_OBSERVER_H

#include "response.h"

/* One interval of the filter z' = A z + input, A = [-f1 1; -f0 0]. Any function of the 2 x 2 matrix
 * Z = A dt is first I + second Z, so these are pairs too. */
typedef struct {
    dl_real dt, trace, determinant; /* of Z */
    dl_pair decay, step, ramp;      /* exp(Z), (exp(Z) - 1) / Z, (exp(Z) - 1 - Z) / Z^2 */
} interval;

static inline dl_pair product(const interval *h, dl_pair a, dl_pair b)
{
    const dl_real square = a.second * b.second; /* Z^2 = trace Z - determinant */
    return (dl_pair){a.first * b.first - h->determinant * square,
                     a.first * b.second + a.second * b.first + h->trace * square};
}

static inline dl_pair mix(dl_real s, dl_pair a, dl_real t, dl_pair b)
{
    return (dl_pair){s * a.first + t * b.first, s * a.second + t * b.second};
}

static inline interval prepare(dl_real f1, dl_real f0, dl_real dt)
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

static inline dl_pair apply(const dl_response *r, const interval *h, dl_pair function, dl_pair z)
{
    const dl_pair slope = {z.second - r->f1 * z.first, -r->f0 * z.first};
    return mix(function.first, z, function.second * h->dt, slope);
}

/* Add the response to an input that ramps from zero to `end` over the interval. */
static inline void add_ramp(const dl_response *r, const interval *h, dl_pair *filter, dl_pair end)
{
    *filter = mix(1, *filter, h->dt, apply(r, h, h->ramp, end));
}

/* Feed a change of the output's end value to the filters of a, and `target` to the target's. */
static inline void ramp_output(const dl_response_config *config, dl_response *r, const interval *h,
                        dl_real change, dl_pair target)
{
    const int p = config->rls.size;
    add_ramp(r, h, r->filters + p - config->order, (dl_pair){-change, 0});
    if (config->order == 2) add_ramp(r, h, r->filters + p - 1, (dl_pair){0, -change});
    add_ramp(r, h, r->filters + p, target);
}

/* The raw output moves in a line to x and the smooth one to `smooth`, both raised by `bulge`. */
static inline void advance(const dl_response_config *config, dl_response *r, const interval *h,
                           dl_real x, dl_real smooth, dl_real bulge)
{
    const int p = config->rls.size, order = config->order;
    const dl_pair f = {r->f1, r->f0}, a = {r->a1, r->a0};
    dl_pair inputs[DL_RESPONSE_MAX_SIZE + 1] = {{0, 0}};
    inputs[order] = order == 2 ? (dl_pair){0, 1} : (dl_pair){1, 0};
    if (config->forced) inputs[3].first = inputs[4].second = r->input;
    inputs[p - order].first = -r->smooth_output - bulge;
    if (order == 2) inputs[p - 1].second = -r->smooth_output - bulge;
    inputs[p] = mix(r->output + bulge, f, r->smooth_output - r->output, a);
    for (int i = 0; i <= p; i++)
        r->filters[i] =
            mix(1, apply(r, h, h->decay, r->filters[i]), h->dt, apply(r, h, h->step, inputs[i]));
    const dl_real change = smooth - r->smooth_output;
    ramp_output(config, r, h, change, mix(x - r->output, f, change - (x - r->output), a));
}

/* How far the output lies, on average, above its chord over the last interval: -x'' dt^2 / 12, from
 * a cubic through the last four samples. Once f = a, errors in the output's path cancel. */
static inline dl_real bulge_of(const dl_response *r)
{
    const dl_real(*sample)[3] = r->recent + DL_LASTING - 1;
    const dl_real dt = sample[0][0], before = sample[-1][0], earlier = sample[-2][0];
    if (!(dt > 0 && 3 * before > dt)) return 0;
    const dl_real slope = (sample[-1][1] - sample[-2][1]) / before;
    dl_real bend = ((sample[0][1] - sample[-1][1]) / dt - slope) / (dt + before);
    if (3 * earlier > dt) {
        const dl_real last =
            (slope - (sample[-2][1] - sample[-3][1]) / earlier) / (before + earlier);
        bend += (bend - last) / (dt + before + earlier) * (dt / 2 + before);
    }
    return -bend * dt * dt / 6;
}

#endif
