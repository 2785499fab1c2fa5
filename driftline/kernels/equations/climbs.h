/* The climbs of one stage of a search: where each starts, how it steps and when it ends. */
#ifndef DL_CLIMBS_H
#define DL_CLIMBS_H

#include "stage.h"

#define DL_FEW_ROWS 64    /* in which each start may well put a kick somewhere else */
#define DL_CHEAP_ROWS 200 /* up to which every stage has challengers; then every other */
#define DL_LONG_ROWS 4096 /* beyond which it has half as many */

#define DL_MOST_STEPS 60
#define DL_WIDEST_STEP DL(0.5) /* in spreads of the priors: a factor e in a parameter */
#define DL_CONVERGED DL(0.02)  /* of the loss: a fifth of a standard error from the optimum */

/* A challenger is given up once it trails by more than this many of its recent gains would make
 * good, or has come this near to the leader, in spreads of the priors. */
#define DL_FAIR_STEPS 4
#define DL_HOPE 10
#define DL_SAME_FIT DL(0.02)

#define DL_START_REACH DL(1.15) /* spreads: a factor of ten in a parameter */
#define DL_NEAR_REACH DL(0.2)
#define DL_NEAR_EVERY 3
#define DL_LINEAR_STEP DL(0.05)
#define DL_STAYING_BONUS 5
#define DL_COARSE_NOISE DL(0.1) /* of a sensor's spread */
#define DL_COARSE_CALM 4        /* e-folds below a bold disturbance */
#define DL_QUIET 10             /* the same, for a plant whose kicks would then stand out */
#define DL_COARSE_STEPS 4       /* for which the noises stay so */

/* A wary plant does without disturbances unless they gain this much likelihood, which chance gives
 * about once in 100 times. */
#define DL_CALM_BONUS 3
#define DL_CALM_BONUS_AMONG_KICKS 1 /* whose disturbances are hardly lifted, and so cost little */
#define DL_DORMANT 4 /* e-folds below what the samples could hide, where a disturbance waits */
#define DL_FASTEST_SWING DL(2.5) /* radians a sample */

/* Information that was gathered at two points along a curved valley seems to cross it. So a search
 * that builds on earlier samples first tries to stay where those were taken, with only a linear
 * step from there, and that counts for a little more than it gains. */
static int stays(const dl_search *s)
{
    return s->header->pooled != 0 && stretch_of(s) == DL_WHOLE && s->header->start == 0 &&
           !s->config->plant.wary;
}

static void credit_staying(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    const int p = s->p;
    const dl_real *own = dl_fit_factor(s->base, p), *unknowns = dl_fit_unknowns(s->base);
    dl_real *step = s->engine->scratch, *factor = step + p + 1, gain = DL_STAYING_BONUS;
    dl_copy(factor, own, dl_factor_size(p + 1));
    dl_tie(plant, factor, unknowns, unknowns, DL_LOOSE_TIE, step);
    for (int i = p - 1; i >= plant->noises; i--) {
        const dl_real *row = own + dl_factor_row(p + 1, i);
        step[i] = dl_factor_best(factor, p, i, step);
        if (!(dl_abs(step[i]) < DL_LINEAR_STEP * plant->priors[i].spread)) return;
        gain += row[0] * row[p - i] * row[p - i] / 2;
    }
    s->base->loss -= gain;
}

static int is_calm(const dl_search *s) { return s->best[DL_CALM]->count > 0; }
static dl_fit *chosen_fit(const dl_search *s) { return s->best[is_calm(s) ? DL_CALM : DL_WHOLE]; }

/* Begin a pass at the trial's unknowns, with nothing but the prior in its evidence. */
static void begin_pass(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    const int p = s->p, pooled = s->header->pooled != 0 && stretch_of(s) != DL_AFTER;
    const int columns = dl_omissions_columns(plant);
    dl_evidence *evidence = s->trial.evidence;
    dl_real *factor = dl_evidence_factor(evidence), *gap = s->engine->scratch;
    dl_zero((dl_real *)s->trial.pass, DL_COUNT(dl_pass));
    dl_zero((dl_real *)evidence,
            dl_evidence_size(p) + dl_omissions_size(plant) + dl_kicks_size(plant));
    s->trial.pass->calm =
        DL(stretch_of(s) == DL_CALM || (stretch_of(s) == DL_HANDOVER && is_calm(s)));
    if (pooled) {
        dl_copy(factor, dl_fit_factor(s->prior, p), dl_factor_size(p + 1) - 1);
        for (int i = 0; i < p; i++) gap[i] = s->trial.unknowns[i] - dl_fit_unknowns(s->prior)[i];
        dl_factor_move(factor, p, gap);
        dl_copy(s->trial.omissions, s->prior_omissions, dl_factor_size(columns));
        dl_omissions_move(plant, s->trial.omissions, gap + plant->noises);
    }
    for (int i = 0; i < p; i++) {
        dl_real *row = factor + dl_factor_row(p + 1, i);
        if (!pooled || (i < plant->noises && !goes_on(s))) {
            const dl_prior_row prior =
                dl_prior_at(plant, s->device, i, s->trial.unknowns[i], s->trial.pass->calm);
            dl_zero(row, p + 1 - i);
            row[0] = prior.weight;
            row[p - i] = prior.target;
            evidence->loss += prior.loss;
            if (columns && i >= plant->noises)
                s->trial.omissions[dl_factor_row(columns, i - plant->noises)] = prior.weight;
        } else {
            evidence->loss += row[0] * row[p - i] * row[p - i] / 2;
        }
        /* The prior's scores scatter as much as it says. */
        dl_copy(dl_scores_parts_of(dl_evidence_scores(evidence, p), p).factor + dl_factor_row(p, i),
                row, p - i);
    }
    s->header->cursor = DL(first_row(s));
}

/* Begin a climb at the trial's unknowns. */
static void set_out(const dl_search *s)
{
    s->header->steps = s->header->progress = 0;
    s->header->radius = DL_WIDEST_STEP;
    s->base->loss = DL_INFINITY;
    begin_pass(s);
}

/* A number from -1 to 1 that depends only on its arguments: SplitMix's mixing, in 32 bits. */
static dl_real scatter(unsigned long draw, unsigned long unknown)
{
    unsigned long bits = (draw * 64 + unknown + 1) * 0x9E3779B9UL & 0xFFFFFFFFUL;
    bits = (bits ^ bits >> 16) * 0x85EBCA6BUL & 0xFFFFFFFFUL;
    bits = (bits ^ bits >> 13) * 0xC2B2AE35UL & 0xFFFFFFFFUL;
    return DL((bits ^ bits >> 16) & 0xFFFFUL) / 0x8000 - 1;
}

/* With large disturbances a fit minds the fine detail of the readings, and with coarse sensors
 * their broad course. Each has optima that the other lacks, so challengers take turns. */
static int is_coarse(const dl_search *s)
{
    const int start = dl_index(s->header->start, 1 << 8),
              stages = dl_index(s->header->stages, 1 << 24);
    return start > 0 && (start + stages / 2) % 2 &&
           (s->header->pooled == 0 || s->config->plant.kicks);
}

/* The first start is the device's own fit, and the second the same with bold noises. The rest take
 * turns between points scattered around the user's guess, and points near the best fit so far. */
static void begin_climb(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    dl_search_header *header = s->header;
    dl_fit *best = s->best[stretch_of(s)];
    const int fitted = s->device->header->fitted != 0, drawn = !fitted || header->start > 1;
    const int draw = dl_index(header->draws, 1 << 24);
    const int near = draw % DL_NEAR_EVERY == DL_NEAR_EVERY - 1 && best->loss < DL_INFINITY;
    for (int i = 0; i < s->p; i++) {
        const dl_real aside =
            plant->priors[i].spread * scatter((unsigned long)draw, (unsigned long)i);
        dl_real value = s->incumbent[i];
        if (i < plant->noises && goes_on(s))
            value = stays(s) ? dl_fit_unknowns(s->prior)[i] : value;
        else if (i < plant->noises && is_coarse(s) && plant->kicks)
            value = s->bold[i] - DL(i >= plant->sensors) * DL_QUIET;
        else if (i < plant->sensors && is_coarse(s))
            value = 2 * dl_log(DL_COARSE_NOISE * s->sensors[i].spread);
        else if (i < plant->noises && is_coarse(s))
            value = s->bold[i] - DL_COARSE_CALM;
        else if (i < plant->noises && (s->device->header->fitted != DL_FITTED || header->start > 0))
            value = s->bold[i];
        else if (i >= plant->noises && stays(s))
            value = dl_fit_unknowns(s->prior)[i];
        else if (drawn)
            value = near ? dl_fit_unknowns(best)[i] + DL_NEAR_REACH * aside
                         : s->device->centres[i] + DL(draw > 0) * DL_START_REACH * aside;
        s->trial.unknowns[i] = dl_bounded(plant, s->device, i, value);
    }
    header->draws += DL(drawn);
    set_out(s);
}

/* The best fit climbs once more without its disturbances, and must beat its own likelihood. */
static void begin_calm_climb(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    dl_fit *bar = s->best[DL_CALM];
    copy_fit(s, bar, s->best[DL_WHOLE]);
    dl_copy(s->trial.unknowns, dl_fit_unknowns(bar), s->p);
    bar->loss = unlifted_loss(s, bar) + (plant->kicks ? DL_CALM_BONUS_AMONG_KICKS : DL_CALM_BONUS);
    bar->count = 0;
    for (int i = plant->sensors; i < plant->noises; i++) s->trial.unknowns[i] -= DL_DORMANT;
    set_out(s);
}

static int challengers_of(const dl_search *s)
{
    const int rows = end_row(s) - first_row(s), most = s->config->challengers;
    if (stretch_of(s) == DL_BEFORE || stretch_of(s) == DL_CALM) return 0;
    if (stretch_of(s) == DL_WHOLE && s->header->pooled != 0) return 1;
    if (s->config->plant.kicks && rows <= DL_FEW_ROWS) return 1 + 4 * most;
    if (rows > DL_CHEAP_ROWS && dl_index(s->header->stages, 1 << 24) % 2) return 1;
    return 1 + (rows > DL_LONG_ROWS ? most / 2 : most);
}

static int is_hopeless(const dl_search *s)
{
    dl_fit *best = s->best[stretch_of(s)];
    const dl_real behind = s->base->loss - best->loss;
    if (!(behind > 0)) return 0;
    if (s->header->steps > DL(DL_FAIR_STEPS + is_coarse(s) * DL_COARSE_STEPS) &&
        behind > DL_RIVAL_LOSS + DL_HOPE * s->header->progress)
        return 1;
    if (stretch_of(s) == DL_CALM) return 0; /* it sets out from the best */
    for (int i = 0; i < s->p; i++) {
        const dl_real gap = dl_fit_unknowns(s->base)[i] - dl_fit_unknowns(best)[i];
        const dl_real near = i < s->config->plant.noises ? DL_WIDEST_STEP / 2 : DL_SAME_FIT;
        if (dl_abs(gap) > near * s->config->plant.priors[i].spread) return 0;
    }
    return 1;
}

/* A swing that is faster than the samples looks just like a slower one. The trace of A^2 is the sum
 * of the squares of the poles, which is -2 omega^2 for a light swing. */
static int is_aliased(const dl_search *s)
{
    const int n = s->config->plant.states, *a = s->config->plant.jacobian;
    const dl_real fastest = DL_FASTEST_SWING / s->engine->interval;
    dl_real trace = 0;
    if (!s->config->plant.wary) return 0;
    dl_flow_load(s->engine, &s->trial.belief);
    dl_plant_run(s->engine, DL_SLOPES);
    dl_plant_run(s->engine, DL_JACOBIAN);
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            trace += *dl_register(s->engine, a[i * n + j]) * *dl_register(s->engine, a[j * n + i]);
    return -trace > 2 * fastest * fastest;
}

/* Take the pass that has ended. Returns whether the climb goes on with another. */
static int climb_on(dl_search *s)
{
    dl_search_header *header = s->header;
    dl_evidence *evidence = s->trial.evidence;
    const dl_real gain = s->base->loss - evidence->loss;
    const int size = dl_factor_size(s->p + 1);
    dl_real sum = evidence->loss;
    for (int i = 0; i < size; i++) sum += dl_evidence_factor(evidence)[i];
    if (gain > 0 && dl_abs(sum) < DL_INFINITY && !is_aliased(s)) {
        *s->base = (dl_fit){evidence->loss, evidence->misfit, evidence->count};
        dl_copy(dl_fit_unknowns(s->base), s->trial.unknowns, s->p);
        dl_copy(dl_fit_factor(s->base, s->p), dl_evidence_factor(evidence), size);
        if (header->steps > 0) header->progress = dl_max(gain, header->progress / 2);
        header->radius = dl_min(2 * header->radius, DL_WIDEST_STEP);
    } else {
        header->progress *= DL(0.8);
        header->radius = header->length / 4;
    }
    if (++header->steps < DL_MOST_STEPS && s->base->loss < DL_INFINITY && !is_hopeless(s)) {
        const int noises = s->config->plant.noises,
                  coarse = is_coarse(s) && header->steps <= DL_COARSE_STEPS;
        const dl_scoring_step step =
            dl_scoring_propose(s->engine, s->device, s->base, coarse * noises,
                               stays(s) ? noises : s->p, header->radius, s->trial.unknowns);
        header->length = step.length;
        if (step.gain > DL_CONVERGED || coarse) {
            begin_pass(s);
            return 1;
        }
    }
    return 0;
}

#endif
