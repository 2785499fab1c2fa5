#include "search.h"

#include "buffer.h"
#include "scoring.h"

/* The first stage waits for these many samples, and two more for each unknown. Each later one waits
 * until there are 1.4 times as many. */
#define DL_FIRST_STAGE 8
#define DL_STAGE_GROWTH DL(0.414)
#define DL_FULL DL(0.875)      /* of the buffer; the rest takes what comes during the last stage */
#define DL_COMPACTED DL(0.8)   /* of the rows, that a compaction may leave and be worth going on */
#define DL_MOST_SPARED 2
#define DL_LONGEST_SEARCH 256  /* buffers of samples */
#define DL_FEW_ROWS 64         /* in which each start may well put a kick somewhere else */
#define DL_CHEAP_ROWS 200      /* up to which every stage has challengers; then every other */
#define DL_LONG_ROWS 4096      /* beyond which it has half as many */
#define DL_TESTED_ROWS 256     /* after an alarm, that settle whether the plant has changed */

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
#define DL_RIVAL_LOSS DL(3.5)   /* a fit that trails by less has a chance of 3 % or more */
#define DL_DISTINCT 9           /* squared standard errors between two optima */
#define DL_CHANGE_ODDS 10       /* a test for a change errs less than once in exp(10) */

/* A plant that has changed is soon fitted as well as before: its innovations are at most a fifth
 * larger, once the states have been found again. Where they stay larger, the equations may only have
 * met something that they lack, so the verdict waits. */
#define DL_AS_GOOD DL(0.2)
#define DL_RESTART_LOSS 6 /* a state */
#define DL_CREEP DL(0.015)  /* spreads, or 3 % of a parameter: a smaller change is no event */
#define DL_KNOWN_ROWS 100 /* before an alarm, for the plant to have had a known past */

/* A wary plant does without disturbances unless they gain this much likelihood, which chance gives
 * about once in 100 times. Its fit must gain the second over a running mean's. */
#define DL_CALM_BONUS 3
#define DL_DORMANT 4 /* e-folds below what the samples could hide, from where a disturbance may wake */
#define DL_WORTH 10
#define DL_AT_REST DL(0.2) /* of the readings' range ... */
#define DL_ONSET_ROWS 4    /* ... up to these last rows before a kick was found */
#define DL_FASTEST_SWING DL(2.5) /* radians a sample */

/* The stretches of the buffer that a stage fits, in order, and then the run that it hands over. */
enum { DL_WHOLE, DL_BEFORE, DL_AFTER, DL_CALM, DL_HANDOVER, DL_IDLE };

typedef struct {
    dl_real begun;
    dl_real rows, overflowed, compactions, spared; /* compactions, though the fit was nearly known */
    dl_real seen, origin, next_stage, stages; /* stages are spaced from the origin, in samples seen */
    dl_real pooled;    /* whether earlier samples stand in the prior */
    dl_real doubt;     /* how many times more the scores scattered than they should, at the alarm */
    dl_real usual_loss; /* of an innovation, then */
    dl_real resumed;   /* whether the hidden states start from `earlier` */
    dl_real alarmed, split, announces; /* the row at which the plant may have changed */
    dl_real may_calm;
    dl_real stretch, stage_rows, start, draws; /* the climb in hand */
    dl_real steps, radius, length, progress;
    dl_real cursor; /* of the pass in hand */
} dl_search_header;

typedef struct {
    const dl_equations_config *config;
    dl_engine *engine;
    const dl_device *device;
    int p;
    dl_search_header *header;
    dl_sensor *sensors; /* as they were when the stage began, so that its losses compare */
    dl_real *earlier, *bold, *incumbent, *prior_omissions;
    dl_fit *prior, *base, *rival, *best[DL_HANDOVER];
    dl_run trial;
    dl_buffer buffer;
} dl_search;

enum { DL_SEARCH_FITS = 3 + DL_HANDOVER };

int dl_search_size(const dl_equations_config *config)
{
    const dl_plant *plant = &config->plant;
    return DL_COUNT(dl_search_header) + plant->sensors * DL_COUNT(dl_sensor) + plant->states +
           plant->noises + plant->unknowns + dl_omissions_size(plant) + DL_SEARCH_FITS * dl_fit_size(plant->unknowns) + dl_run_size(plant) +
           config->capacity * dl_row_size(plant);
}

static dl_search search_of(const dl_equations_config *config, dl_engine *engine,
                           const dl_device *device, dl_real *state)
{
    const dl_plant *plant = &config->plant;
    dl_search s = {.config = config, .engine = engine, .device = device, .p = plant->unknowns};
    s.header = (dl_search_header *)state;
    s.sensors = (dl_sensor *)(s.header + 1);
    s.earlier = (dl_real *)(s.sensors + plant->sensors);
    s.bold = s.earlier + plant->states;
    s.incumbent = s.bold + plant->noises;
    s.prior_omissions = s.incumbent + s.p;
    dl_real *at = s.prior_omissions + dl_omissions_size(plant);
    dl_fit **fits[DL_SEARCH_FITS] = {&s.prior, &s.base, &s.rival, s.best, s.best + 1, s.best + 2, s.best + 3};
    for (int k = 0; k < DL_SEARCH_FITS; k++, at += dl_fit_size(s.p)) *fits[k] = (dl_fit *)at;
    s.trial = dl_run_of(plant, at);
    s.buffer = (dl_buffer){at + dl_run_size(plant), dl_index(s.header->rows, config->capacity + 1),
                           dl_row_size(plant)};
    return s;
}

static void copy_fit(const dl_search *s, dl_fit *to, const dl_fit *from)
{
    dl_copy((dl_real *)to, (const dl_real *)from, dl_fit_size(s->p));
}

static int split_of(const dl_search *s) { return dl_index(s->header->split, s->buffer.rows); }
static int stretch_of(const dl_search *s) { return dl_index(s->header->stretch, DL_IDLE + 1); }
static int fewest_rows(const dl_search *s) 
{
    const int follows_others = s->config->plant.kicks && s->header->origin > 0;
    return DL_FIRST_STAGE + 2 * (follows_others ? dl_parameters(&s->config->plant) : s->p);
}

static int first_row(const dl_search *s) { return stretch_of(s) == DL_AFTER ? split_of(s) : 0; }

static int end_row(const dl_search *s)
{
    if (stretch_of(s) == DL_HANDOVER) return s->buffer.rows;
    return stretch_of(s) == DL_BEFORE ? split_of(s) : dl_index(s->header->stage_rows, s->buffer.rows + 1);
}

/* The squared distance, in a fit's standard errors, from its parameters to others. The noises come
 * first in a factor, so leaving their rows out marginalises them. */
static dl_real distance_from(const dl_search *s, dl_fit *fit, const dl_real *others)
{
    dl_real *gap = s->engine->scratch, sum = 0;
    for (int i = s->p - 1; i >= s->config->plant.noises; i--) {
        const dl_real *row = dl_fit_factor(fit, s->p) + dl_factor_row(s->p + 1, i);
        gap[i] = others[i] - dl_fit_unknowns(fit)[i];
        const dl_real along = gap[i] + dl_dot(row + 1, gap + i + 1, s->p - i - 1);
        sum += row[0] * along * along;
    }
    return sum;
}

/* Information that was gathered at two points along a curved valley seems to cross it. So a search
 * that builds on earlier samples first tries to stay where those were taken, with only a linear step
 * from there, and that counts for a little more than it gains. */
static int stays(const dl_search *s)
{
    return s->header->pooled != 0 && stretch_of(s) == DL_WHOLE && s->header->start == 0 && !s->config->plant.wary;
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
    dl_zero((dl_real *)evidence, dl_evidence_size(p) + dl_omissions_size(plant) + dl_kicks_size(plant));
    s->trial.pass->calm = DL(stretch_of(s) == DL_CALM || (stretch_of(s) == DL_HANDOVER && is_calm(s)));
    if (pooled) {
        dl_copy(factor, dl_fit_factor(s->prior, p), dl_factor_size(p + 1) - 1);
        for (int i = 0; i < p; i++) gap[i] = s->trial.unknowns[i] - dl_fit_unknowns(s->prior)[i];
        dl_factor_move(factor, p, gap);
        dl_copy(s->trial.omissions, s->prior_omissions, dl_factor_size(columns));
        dl_omissions_move(plant, s->trial.omissions, gap + plant->noises);
    }
    for (int i = 0; i < p; i++) {
        dl_real *row = factor + dl_factor_row(p + 1, i);
        if (!pooled || i < plant->noises) {
            const dl_prior_row prior = dl_prior_at(plant, s->device, &s->trial, i);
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

/* With large disturbances a fit minds the fine detail of the readings, and with coarse sensors their
 * broad course. Each has optima that the other lacks, so challengers take turns. */
static int is_coarse(const dl_search *s)
{
    const int start = dl_index(s->header->start, 1 << 8), stages = dl_index(s->header->stages, 1 << 24);
    return start > 0 && (start + stages / 2) % 2 && (s->header->pooled == 0 || s->config->plant.kicks);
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
        const dl_real aside = plant->priors[i].spread * scatter((unsigned long)draw, (unsigned long)i);
        dl_real value = s->incumbent[i];
        if (i < plant->noises && is_coarse(s) && plant->kicks)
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
    s->trial.pass->calm = bar->count = 0;
    bar->loss += DL_CALM_BONUS;
    for (int i = plant->sensors; i < plant->noises; i++) {
        bar->loss -= dl_prior_at(plant, s->device, &s->trial, i).loss;
        s->trial.unknowns[i] -= DL_DORMANT;
    }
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

/* Keep only the samples from the split on, and nothing of what came before. */
static void drop_rows(dl_search *s)
{
    dl_search_header *header = s->header;
    const int split = split_of(s);
    s->buffer.rows -= split;
    memmove(s->buffer.start, dl_buffer_row(&s->buffer, split),
            (size_t)(s->buffer.rows * s->buffer.row_size) * sizeof(dl_real));
    header->rows = DL(s->buffer.rows);
    header->pooled = header->alarmed = header->split = header->compactions = 0;
    header->doubt = header->may_calm = 1;
    if (split > 0) header->resumed = 0;
}

/* What a plant did at rest, before a kick, is the weather's doing and would only mislead the fit. */
static int rested_before(const dl_search *s)
{
    const dl_sensor *sensor = s->device->sensors;
    const int split = split_of(s);
    return s->config->plant.kicks && split > 0 && s->buffer.rows - split >= fewest_rows(s) &&
           dl_buffer_range(&s->buffer, s->config->plant.inputs, split - DL_ONSET_ROWS) <
               DL_AT_REST * (sensor->highest - sensor->lowest);
}

static void begin_stage(dl_search *s)
{
    if (rested_before(s)) drop_rows(s);
    const dl_plant *plant = &s->config->plant;
    dl_search_header *header = s->header;
    dl_copy(s->trial.unknowns, s->device->run.unknowns, s->p);
    dl_copy(s->trial.scaling, s->device->run.scaling, plant->states * (s->p + 1));
    s->engine->sensors = s->device->sensors;
    if (header->pooled == 0 || s->device->header->interval == 0)
        dl_buffer_guess(&s->buffer, s->engine, s->device);
    for (int i = plant->noises; s->device->header->fitted == DL_UNFITTED && i < s->p; i++)
        s->trial.unknowns[i] = s->device->centres[i];
    dl_buffer_survey(&s->buffer, s->engine, s->device, &s->trial,
                     header->resumed != 0 ? s->earlier : NULL, s->bold);
    dl_copy((dl_real *)s->sensors, (dl_real *)s->device->sensors, plant->sensors * DL_COUNT(dl_sensor));
    dl_copy(s->incumbent, s->trial.unknowns, s->p);
    s->engine->sensors = s->sensors;
    for (int k = 0; k < DL_HANDOVER; k++) *s->best[k] = (dl_fit){DL_INFINITY, 0, 0};
    s->rival->loss = DL_INFINITY;
    header->stage_rows = header->rows;
    header->next_stage = header->seen + DL_STAGE_GROWTH * (header->seen - header->origin);
    header->stages++;
    header->stretch = DL_WHOLE;
    header->start = 0;
    begin_climb(s);
}

/* The two parts of the buffer must fit far better apart than together, and by their parameters, not
 * just their noises. The limit is Laurent and Massart's bound on a chi-squared variable. */
static dl_real change_limit(const dl_search *s)
{
    const dl_real k = DL(s->p - s->config->plant.noises);
    return (k + 2 * dl_sqrt(k * DL_CHANGE_ODDS) + 2 * DL_CHANGE_ODDS) * s->header->doubt;
}

static dl_fit *fit_before(const dl_search *s) { return split_of(s) > 0 ? s->best[DL_BEFORE] : s->prior; }

/* Whether a fit of the stage's rows from `first` on beats a running mean, if it need do so. */
static int explains(const dl_search *s, dl_fit *fit, int first)
{
    if (!s->config->plant.wary) return 1;
    const int end = dl_index(s->header->stage_rows, s->buffer.rows + 1);
    const dl_buffer part = {(dl_real *)dl_buffer_row(&s->buffer, first), end - first, s->buffer.row_size};
    return fit->misfit + DL_WORTH < dl_buffer_plain_loss(&part, s->engine, dl_exp(dl_fit_unknowns(fit)[0]));
}

static int differs(const dl_search *s)
{
    const dl_real limit = change_limit(s);
    dl_fit *before = fit_before(s), *after = s->best[DL_AFTER];
    const dl_real apart = before->loss + after->loss;
    if (!(2 * (s->best[DL_WHOLE]->loss - apart) > limit && apart < DL_INFINITY)) return 0;
    const dl_real one = distance_from(s, before, dl_fit_unknowns(after));
    const dl_real other = distance_from(s, after, dl_fit_unknowns(before));
    return one * other > (one + other) * limit && explains(s, after, split_of(s));
}

static int fits_as_well(const dl_search *s)
{
    const dl_fit *after = s->best[DL_AFTER];
    return after->misfit - DL(DL_RESTART_LOSS * s->config->plant.states) <
           after->count * (s->header->usual_loss + DL_AS_GOOD);
}

/* Whether some parameter has surely moved by more than a creep. */
static int has_jumped(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    dl_fit *fits[2] = {fit_before(s), s->best[DL_AFTER]};
    for (int i = plant->noises; i < s->p; i++) {
        const dl_real beyond = dl_abs(dl_fit_unknowns(fits[0])[i] - dl_fit_unknowns(fits[1])[i]) -
                               DL_CREEP * plant->priors[i].spread;
        dl_real variance = 0, *v = s->engine->scratch;
        for (int k = 0; k < 2; k++) {
            dl_zero(v, s->p + 1);
            v[i] = 1;
            variance += dl_factor_eliminate(dl_fit_factor(fits[k], s->p), s->p + 1, s->p, v);
        }
        if (plant->priors[i].nuisance == 0 && beyond > 0 && beyond * beyond > DL_DISTINCT * variance) return 1;
    }
    return 0;
}

static void drop_past(dl_search *s)
{
    dl_search_header *header = s->header;
    const int split = split_of(s);
    header->stage_rows -= DL(split);
    drop_rows(s);
    copy_fit(s, s->best[DL_WHOLE], s->best[DL_AFTER]);
    s->rival->loss = DL_INFINITY;
    dl_zero((dl_real *)s->device->lookout, dl_lookout_size(&s->config->plant));
}

/* A difference that is not yet surely a jump waits for more samples. */
static void take_change(dl_search *s, int tested)
{
    dl_search_header *header = s->header;
    dl_watch *watch = &s->device->header->watch;
    const int jumped = has_jumped(s);
    if (!tested && !(jumped && fits_as_well(s))) return;
    if (jumped && header->announces != 0) {
        watch->changes++;
        watch->since_change = 0;
        for (int k = split_of(s) + 1; k < s->buffer.rows; k++)
            watch->since_change += dl_buffer_row(&s->buffer, k)->dt;
    }
    header->alarmed = 0;
    if (!(jumped && s->config->keeps_fit)) drop_past(s);
}

/* Keep the climb's end if it is the best of its stretch, and go on to the next climb. */
static void end_climb(dl_search *s)
{
    dl_search_header *header = s->header;
    if (stays(s) && s->base->loss < DL_INFINITY) credit_staying(s);
    dl_fit *best = s->best[stretch_of(s)], *loser = s->base->loss < best->loss ? best : s->base;
    if (stretch_of(s) == DL_WHOLE && loser->loss < s->rival->loss &&
        distance_from(s, best, dl_fit_unknowns(s->base)) > DL_DISTINCT)
        copy_fit(s, s->rival, loser);
    if (loser == best) copy_fit(s, best, s->base);

    if (header->start++ >= DL(challengers_of(s))) {
        const int split = split_of(s), later = dl_index(header->stage_rows, s->buffer.rows + 1) - split;
        const int testable = header->alarmed != 0 && later >= fewest_rows(s) &&
                             (header->pooled != 0 || split >= DL_KNOWN_ROWS);
        header->start = 0;
        if (stretch_of(s) == DL_AFTER && differs(s)) take_change(s, later >= DL_TESTED_ROWS);
        header->stretch = !testable && stretch_of(s) < DL_CALM ? DL_CALM : DL(stretch_of(s) + 1);
        if (stretch_of(s) == DL_CALM &&
            !(s->config->plant.wary && header->may_calm != 0 && s->best[DL_WHOLE]->loss < DL_INFINITY))
            header->stretch = DL_HANDOVER;
        if (stretch_of(s) == DL_BEFORE && split == 0) header->stretch = DL_AFTER;
    }
    if (stretch_of(s) == DL_CALM) {
        begin_calm_climb(s);
    } else if (stretch_of(s) != DL_HANDOVER) {
        begin_climb(s);
    } else if (s->best[DL_WHOLE]->loss < DL_INFINITY) {
        dl_copy(s->trial.unknowns, dl_fit_unknowns(chosen_fit(s)), s->p);
        begin_pass(s);
    } else {
        header->stretch = DL_IDLE;
    }
}

static int is_hopeless(const dl_search *s)
{
    dl_fit *best = s->best[stretch_of(s)];
    const dl_real behind = s->base->loss - best->loss;
    if (!(behind > 0)) return 0;
    if (s->header->steps > DL(DL_FAIR_STEPS + is_coarse(s) * DL_COARSE_STEPS) && behind > DL_RIVAL_LOSS + DL_HOPE * s->header->progress)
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

static void end_pass(dl_search *s)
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
        const int noises = s->config->plant.noises, coarse = is_coarse(s) && header->steps <= DL_COARSE_STEPS;
        const dl_scoring_step step = dl_scoring_propose(s->engine, s->device, s->base, coarse * noises,
                                                        stays(s) ? noises : s->p, header->radius, s->trial.unknowns);
        header->length = step.length;
        if (step.gain > DL_CONVERGED || coarse) {
            begin_pass(s);
            return;
        }
    }
    end_climb(s);
}

static int is_full(const dl_search *s) { return DL(s->buffer.rows) >= DL_FULL * DL(s->config->capacity); }

/* A wary plant's first motion may be all that it gives, so it asks for more than the recursion needs.
 * It does so only twice, since averaging the rows again and again would bias them. */
static int is_known(const dl_search *s)
{
    const int keen = s->config->plant.wary && s->header->spared < DL_MOST_SPARED;
    return dl_device_is_determined(s->engine, s->device, keen ? DL_WELL_DETERMINED : DL_DETERMINED);
}

/* A buffer that filled before the parameters were known makes room, if it holds quiet stretches. */
static int make_room(dl_search *s)
{
    dl_search_header *header = s->header;
    int split = split_of(s);
    if (header->overflowed != 0 || header->seen > DL(DL_LONGEST_SEARCH) * DL(s->config->capacity)) return 0;
    s->buffer.rows = dl_buffer_compact(&s->buffer, s->engine, &split);
    header->rows = DL(s->buffer.rows);
    header->split = DL(split);
    header->compactions++;
    header->spared += DL(dl_device_is_determined(s->engine, s->device, DL_DETERMINED));
    return DL(s->buffer.rows) < DL_COMPACTED * DL_FULL * DL(s->config->capacity);
}

/* The device announces the kicks that it sees. The search adds one only where it has seen none. */
static void hand_over_kicks(const dl_search *s)
{
    const dl_watch *watch = &s->device->header->watch;
    dl_real span = DL_KICKS_APART * s->device->header->clock.typical;
    for (int k = 0; k < s->buffer.rows; k++) span += dl_buffer_row(&s->buffer, k)->dt;
    const dl_kicks *own = s->device->run.kicks;
    if (own->patience > 0 || own->confirmed != 0 || (watch->changes > 0 && watch->since_change < span))
        dl_copy((dl_real *)s->trial.kicks, (const dl_real *)own, dl_kicks_size(&s->config->plant));
}

static void hand_over(dl_search *s)
{
    const dl_device *device = s->device;
    dl_search_header *header = s->header;
    dl_fit *other = s->rival->loss - s->best[DL_WHOLE]->loss < DL_RIVAL_LOSS && !is_calm(s) ? s->rival : NULL;
    if (s->config->plant.kicks) hand_over_kicks(s);
    dl_copy((dl_real *)device->run.pass, (dl_real *)s->trial.pass, dl_run_size(&s->config->plant));
    if (header->overflowed != 0) device->run.pass->started = 0; /* the buffer ends in the past */
    dl_copy(device->anchor, s->trial.unknowns, s->p);
    for (int i = 0; i < s->p; i++)
        device->rival[i] = other ? dl_fit_unknowns(other)[i] - device->anchor[i] : 0;
    dl_zero(device->rest, s->p);
    device->header->fitted = DL_FITTED;
    device->header->haste = device->lookout->lean = device->lookout->leaning = 0;
    dl_monitor *monitor = &device->lookout->monitor; /* whose errors were a worse fit's */
    monitor->variance = dl_min(monitor->variance, 1), monitor->mean_square = dl_min(monitor->mean_square, 1);
    if (header->pooled == 0) device->lookout->detector.correlation = 0;
    if (header->pooled == 0) device->header->worth = explains(s, chosen_fit(s), 0) ? DL_EXPLAINS : DL_NO_BETTER;
    if (header->stage_rows - header->split >= DL(fewest_rows(s))) device->lookout->awaits_search = 0;
    dl_device_show(&s->config->plant, device);
    header->stretch = DL_IDLE;

    const int full = DL(header->stage_rows) >= DL_FULL * DL(s->config->capacity) || is_full(s);
    const int tested = header->pooled != 0 && header->stage_rows - header->split >= DL_TESTED_ROWS;
    const int determined = is_known(s);
    device->header->sure = DL(dl_device_is_determined(s->engine, device, DL_DETERMINED));
    if (determined ? full || tested || (header->compactions > 0 && !s->config->plant.wary) : full && !make_room(s))
        device->header->settled = 1;
}

int dl_search_work(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                    dl_real *state, int finish)
{
    dl_search s = search_of(config, engine, device, state);
    dl_search_header *header = s.header;
    if (header->begun == 0 || s.buffer.rows == 0) return 0;
    if (stretch_of(&s) == DL_IDLE) {
        if (header->overflowed != 0 && device->header->fitted == 0) {
            dl_zero(state, dl_search_size(config)); /* no start could follow these samples */
            return 0;
        }
        if (finish) header->stages = -1;
        if (!finish && header->seen < header->next_stage &&
            (!is_full(&s) || (header->compactions > 0 && !is_known(&s) && make_room(&s))))
            return 0;
        begin_stage(&s);
    }
    engine->sensors = s.sensors;
    int handed = 0;
    while (stretch_of(&s) != DL_IDLE && engine->cost < config->budget) {
        const dl_duties duties = {0, stretch_of(&s) == DL_HANDOVER, 1, NULL, config->change_threshold};
        const int first = first_row(&s), end = end_row(&s);
        int k = dl_index(header->cursor, end + 1);
        dl_run_bind(engine, &s.trial);
        for (; k < end && engine->cost < config->budget; k++) {
            const dl_sample *row = dl_buffer_row(&s.buffer, k);
            if (k == first) {
                dl_filter_start(engine, &s.trial, row, k == 0 && header->resumed != 0 ? s.earlier : NULL);
                dl_filter_correct(engine, &s.trial, row, &duties);
            } else {
                dl_filter_follow(engine, &s.trial, row, &duties);
            }
            engine->cost += 100;
        }
        header->cursor = DL(k);
        if (k < end) break;
        if ((handed = duties.scores))
            hand_over(&s);
        else
            end_pass(&s);
    }
    if (device->header->settled != 0) dl_zero(state, DL_COUNT(dl_search_header));
    return handed;
}

static void note_usual_fit(const dl_search *s)
{
    const dl_evidence *evidence = s->device->run.evidence;
    s->header->usual_loss = evidence->misfit / dl_max(evidence->count, 1);
    s->header->doubt = dl_max(s->device->header->doubt, 1);
}

/* What the device has learned becomes the prior, less sure by as much as its scores scatter. */
static void begin_search(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    const dl_device *device = s->device;
    dl_search_header *header = s->header;
    header->begun = header->doubt = header->may_calm = 1;
    header->stretch = DL_IDLE;
    header->next_stage = DL(fewest_rows(s));
    int known = 0;
    for (int i = plant->noises; device->header->worth == DL_EXPLAINS && i < s->p; i++) {
        const dl_assessment own = dl_assess_unknown(s->engine, device, i);
        known |= own.guesswork < DL_ALL_GUESSWORK * own.all.information;
    }
    /* Evidence that asks for a long step was gathered too far from the answer to be a prior. */
    for (int i = plant->noises; plant->wary && i < s->p; i++)
        if (plant->priors[i].nuisance == 0 && dl_abs(device->rest[i]) > DL_DETERMINED * plant->priors[i].spread)
            known = 0;
    if (!known) return;
    header->pooled = header->alarmed = 1;
    header->announces = DL(device->header->reason != DL_CHALLENGE && device->header->reason != DL_AFTER_KICK);
    header->may_calm = device->run.pass->calm;
    header->resumed = device->run.pass->started;
    for (int i = 0; i < plant->states; i++) s->earlier[i] = device->run.belief.mean[i * s->engine->lanes];
    note_usual_fit(s);
    dl_copy(dl_fit_unknowns(s->prior), device->run.unknowns, s->p);
    dl_copy(dl_fit_factor(s->prior, s->p), dl_evidence_factor(device->run.evidence),
            dl_factor_size(s->p + 1));
    dl_copy(s->prior_omissions, device->run.omissions, dl_omissions_size(plant));
    dl_factor_scale(s->prior_omissions, dl_omissions_columns(plant), 1 / header->doubt);
    dl_factor_scale(dl_fit_factor(s->prior, s->p), s->p + 1, 1 / header->doubt);
}

void dl_search_add(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                   dl_real *state, dl_real alarm)
{
    dl_search s = search_of(config, engine, device, state);
    dl_search_header *header = s.header;
    if (header->begun == 0) begin_search(&s);
    header->seen++;
    if (s.buffer.rows == config->capacity) header->overflowed = 1;
    if (header->overflowed != 0) return;
    dl_copy((dl_real *)dl_buffer_row(&s.buffer, s.buffer.rows), (dl_real *)device->sample,
            s.buffer.row_size);
    header->rows = DL(s.buffer.rows + 1);

    /* An alarm soon after another is part of it. One that comes during a stage cannot move the split
     * under the stretches that are being fitted. */
    const int recent = header->alarmed != 0 && header->seen - header->origin < DL_TESTED_ROWS / 2;
    if (alarm < 0 || recent || stretch_of(&s) == DL_BEFORE || stretch_of(&s) == DL_AFTER) return;
    int split = s.buffer.rows;
    while (split > 1 && (alarm -= dl_buffer_row(&s.buffer, split)->dt) > 0) split--;
    note_usual_fit(&s);
    header->alarmed = header->announces = DL(device->header->worth == DL_EXPLAINS);
    header->split = DL(split);
    header->origin = header->seen - DL(s.buffer.rows - split);
    header->next_stage = header->origin + DL(fewest_rows(&s));
}

void dl_search_kick(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                    dl_real *state)
{
    const int forgets = config->plant.kicks == DL_KEEPS_NOTHING && !config->keeps_fit;
    const int determined = dl_device_is_determined(engine, device, DL_WELL_DETERMINED);
    dl_zero((dl_real *)device->lookout, dl_lookout_size(&config->plant));
    device->lookout->awaits_search = 1;
    if (forgets || device->header->worth == DL_NO_BETTER) device->header->worth = DL_UNTRIED;
    device->header->reason = DL_AFTER_KICK;
    device->header->settled = 0;
    if (!state) return;

    /* The past gives way to what was learned from it, once that is enough. */
    dl_search_header *header = (dl_search_header *)state;
    if (forgets || determined || header->pooled != 0 || header->overflowed != 0)
        dl_zero(state, DL_COUNT(dl_search_header));
    dl_search_add(config, engine, device, state, -1);
    const dl_search s = search_of(config, engine, device, state);
    if (s.buffer.rows == 1) return;
    header->stretch = DL_IDLE;
    header->alarmed = 0;
    header->split = DL(s.buffer.rows - 1);
    header->origin = header->seen - 1;
    header->next_stage = header->origin + DL(fewest_rows(&s));
}
