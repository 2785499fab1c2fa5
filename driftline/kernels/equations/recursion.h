/* The steps that a device's unknowns take between searches. Only equations.c includes this. */
#ifndef DL_RECURSION_H
#define DL_RECURSION_H

#include "device.h"

/* The longest step, in spreads of the prior. The filter's shift is linear in it. */
#define DL_LONGEST_STEP DL(0.08)
#define DL_FURTHEST_REST DL(0.25)

/* Moving the filter along what the data leave open would turn its derivatives, and the turn would
 * pass for information. So it is tied to where the search left it, as if by a measurement this many
 * times more precise than the prior, times the root of the best-known parameter's gain in
 * precision. A turn then dies away instead of feeding itself. Estimates include the rest of the
 * step. */
#define DL_TIE 6

/* Forgetting wears the prior away with the rest, so each sample tops up one unknown's. */
static void forget_evidence(const dl_engine *engine, const dl_device *device, dl_real forgetting)
{
    const int p = engine->plant->unknowns, i = dl_index(device->header->turn, p);
    dl_real *factor = dl_evidence_factor(device->run.evidence);
    dl_factor_scale(factor, p + 1, forgetting);
    const dl_prior_row prior =
        dl_prior_at(engine->plant, device, i, device->run.unknowns[i], device->run.pass->calm);
    dl_factor_pin(factor, p, i, prior.target, dl_min(DL(p) * (1 - forgetting), 1) * prior.weight,
                  engine->scratch);
    device->run.evidence->count *= forgetting;
    device->run.evidence->misfit *= forgetting;
}

/* The length against which an unknown's steps are measured. It stands for how far the filter is
 * linear in it, which a prior that is narrow because it is believed says nothing of. */
#define DL_LEAST_STRIDE 2

static dl_real stride_of(const dl_plant *plant, int i)
{
    return dl_max(plant->priors[i].spread, DL_IS_EVERYDAY(plant) ? DL_LEAST_STRIDE : 0);
}

/* The step that a factor asks for, within the bounds and `longest` spreads. */
static void solve_step(const dl_engine *engine, const dl_device *device, const dl_real *factor,
                       dl_real longest, dl_real *step)
{
    const dl_plant *plant = engine->plant;
    for (int i = plant->unknowns - 1; i >= 0; i--) {
        const dl_real most = longest * stride_of(plant, i), from = device->run.unknowns[i];
        const dl_real wanted =
            dl_clamp(dl_factor_best(factor, plant->unknowns, i, step), -most, most);
        step[i] = dl_bounded(plant, device, i, from + wanted) - from;
    }
}

/* It takes O(p^3), and so is done once in p samples. */
static void step_unknowns(const dl_engine *engine, const dl_device *device)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, p = plant->unknowns;
    const dl_run *run = &device->run;
    dl_real *factor = dl_evidence_factor(run->evidence), *step = engine->scratch;
    dl_real precision = 0;
    for (int i = plant->noises; i < p; i++)
        precision = dl_max(factor[dl_factor_row(p + 1, i)] / dl_prior_weight(plant, i), precision);
    dl_copy(device->tied, factor, dl_factor_size(p + 1));
    if (!DL_IS_EVERYDAY(plant) || plant->wary) /* a prior that is believed needs no help */
        dl_tie(plant, device->tied, device->anchor, run->unknowns, DL_LOOSE_TIE, step);
    solve_step(engine, device, device->tied, DL_FURTHEST_REST, device->rest);
    dl_tie(plant, device->tied, device->anchor, run->unknowns, DL_TIE * dl_sqrt(precision), step);
    solve_step(engine, device, device->tied, DL_LONGEST_STEP, step);
    for (int i = 0; i < p; i++) {
        const dl_real from = run->unknowns[i];
        run->unknowns[i] += step[i];
        step[i] = run->unknowns[i] - from; /* as rounded */
        device->rest[i] -= step[i];
    }
    dl_factor_move(factor, p, step);
    dl_omissions_move(plant, run->omissions, step + plant->noises);
    for (int i = 0; i < n * (n + 1); i++) {
        dl_real *jet = run->belief.mean + i * engine->lanes;
        dl_accumulate(jet, dl_dot(jet + 1, step, p));
    }
}

#endif
