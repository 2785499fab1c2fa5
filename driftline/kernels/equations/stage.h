/* The memory of a search, and the stretches of its buffer. Only search.c includes this. */
#ifndef DL_STAGE_H
#define DL_STAGE_H

#include "buffer.h"
#include "scoring.h"

/* The first stage waits for these many samples, and two more for each unknown. After a kick in
 * mid-buffer the noises are known, so it waits only for the parameters. */
#define DL_FIRST_STAGE 8
#define DL_TESTED_ROWS 256    /* after an alarm, that settle whether the plant has changed */
#define DL_RIVAL_LOSS DL(3.5) /* a fit that trails by less has a chance of 3 % or more */
#define DL_DISTINCT 9         /* squared standard errors between two optima */

/* The stretches of the buffer that a stage fits, in order, and then the run that it hands over. */
enum { DL_WHOLE, DL_BEFORE, DL_AFTER, DL_CALM, DL_HANDOVER, DL_IDLE };

typedef struct {
    dl_real begun;
    dl_real rows, overflowed, compactions;
    dl_real spared;       /* compactions that came when the fit was nearly known */
    dl_real seen, origin; /* in samples; stages are spaced from the origin */
    dl_real next_stage, stages;
    dl_real pooled; /* whether earlier samples stand in the prior */
    dl_real doubt;  /* how many times more the scores scattered than they should, at the alarm */
    dl_real usual_loss;                /* of an innovation, then */
    dl_real resumed;                   /* whether the hidden states start from `earlier` */
    dl_real alarmed, split, announces; /* the row at which the plant may have changed */
    dl_real undecided; /* whether the samples since an alarm could not yet have shown a change */
    dl_real may_calm;  /* whether to try without the disturbances */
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

/* The states as they were when the search began, then an everyday plant's whole belief. */
static int earlier_size(const dl_plant *plant)
{
    return plant->states + (plant->everyday ? dl_belief_size(plant) : 0);
}

static dl_search search_of(const dl_equations_config *config, dl_engine *engine,
                           const dl_device *device, dl_real *state)
{
    const dl_plant *plant = &config->plant;
    dl_search s = {.config = config, .engine = engine, .device = device, .p = plant->unknowns};
    s.header = (dl_search_header *)state;
    s.sensors = (dl_sensor *)(s.header + 1);
    s.earlier = (dl_real *)(s.sensors + plant->sensors);
    s.bold = s.earlier + earlier_size(plant);
    s.incumbent = s.bold + plant->noises;
    s.prior_omissions = s.incumbent + s.p;
    dl_real *at = s.prior_omissions + dl_omissions_size(plant);
    dl_fit **fits[DL_SEARCH_FITS] = {&s.prior,   &s.base,    &s.rival,  s.best,
                                     s.best + 1, s.best + 2, s.best + 3};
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

/* Whether the stretch goes on from the device's belief and noises, as well as its parameters. */
static int goes_on(const dl_search *s)
{
    return s->config->plant.everyday && s->header->pooled != 0 && stretch_of(s) != DL_AFTER;
}

static int first_row(const dl_search *s) { return stretch_of(s) == DL_AFTER ? split_of(s) : 0; }

static int end_row(const dl_search *s)
{
    if (stretch_of(s) == DL_HANDOVER) return s->buffer.rows;
    return stretch_of(s) == DL_BEFORE ? split_of(s)
                                      : dl_index(s->header->stage_rows, s->buffer.rows + 1);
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

/* A fit's loss without its disturbances' prior, which would favour whichever fit needs more. */
static dl_real unlifted_loss(const dl_search *s, dl_fit *fit)
{
    const dl_plant *plant = &s->config->plant;
    dl_real loss = fit->loss;
    for (int i = plant->sensors; i < plant->noises; i++)
        loss -= dl_prior_at(plant, s->device, i, dl_fit_unknowns(fit)[i], 0).loss;
    return loss;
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

#endif
