/* Compares a stage's fits: with a running mean, and before an alarm with after it. */
#ifndef DL_COMPARISON_H
#define DL_COMPARISON_H

#include "stage.h"

#define DL_WORTH 10       /* likelihood that a wary plant's fit must gain over a running mean's */
#define DL_CHANGE_ODDS 10 /* a test for a change errs less than once in exp(10) */

/* A plant that has changed is soon fitted as well as before: its innovations are at most a fifth
 * larger, once the states have been found again. Where they stay larger, the equations may only
 * have met something that they lack, so the verdict waits. */
#define DL_AS_GOOD DL(0.2)
#define DL_RESTART_LOSS 6  /* a state */
#define DL_CREEP DL(0.015) /* spreads, or 3 % of a parameter: a smaller change is no event */
/* Spreads of a standard error, at which a change of a fifth shows. */
#define DL_DECISIVE DL(0.015)
#define DL_KNOWN_ROWS 100 /* before an alarm, for the plant to have had a known past */

/* The two parts of the buffer must fit far better apart than together, and by their parameters, not
 * just their noises. The limit is Laurent and Massart's bound on a chi-squared variable. */
static dl_real change_limit(const dl_search *s)
{
    const dl_real k = DL(s->p - s->config->plant.noises);
    return (k + 2 * dl_sqrt(k * DL_CHANGE_ODDS) + 2 * DL_CHANGE_ODDS) * s->header->doubt;
}

static dl_fit *fit_before(const dl_search *s)
{
    return split_of(s) > 0 ? s->best[DL_BEFORE] : s->prior;
}

/* Whether a fit of the stage's rows from `first` on beats a running mean, if it need do so. */
static int explains(const dl_search *s, dl_fit *fit, int first)
{
    if (!s->config->plant.wary) return 1;
    const int end = dl_index(s->header->stage_rows, s->buffer.rows + 1);
    const dl_buffer part = {(dl_real *)dl_buffer_row(&s->buffer, first), end - first,
                            s->buffer.row_size};
    return fit->misfit + DL_WORTH <
           dl_buffer_plain_loss(&part, s->engine, dl_exp(dl_fit_unknowns(fit)[0]));
}

/* Twice the likelihood that the two parts gain by being fitted apart. */
static dl_real gain_apart(const dl_search *s)
{
    const dl_real before = split_of(s) > 0 ? unlifted_loss(s, s->best[DL_BEFORE]) : 0;
    const dl_real apart = before + unlifted_loss(s, s->best[DL_AFTER]);
    return apart < DL_INFINITY ? 2 * (unlifted_loss(s, s->best[DL_WHOLE]) - apart) : 0;
}

static int differs(const dl_search *s, dl_real limit)
{
    dl_fit *before = fit_before(s), *after = s->best[DL_AFTER];
    if (!(gain_apart(s) > limit)) return 0;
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

static dl_real variance_in(const dl_search *s, dl_fit *fit, int unknown)
{
    dl_real *v = s->engine->scratch;
    dl_zero(v, s->p + 1);
    v[unknown] = 1;
    return dl_factor_eliminate(dl_fit_factor(fit, s->p), s->p + 1, s->p, v);
}

/* Whether the samples since an alarm are too few to tell a change, as those of a plant that is
 * sampled very finely are for long, or already hint at one. */
static int is_undecided(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    if (differs(s, change_limit(s) / 4)) return 1;
    for (int i = plant->noises; s->header->announces != 0 && i < s->p; i++) {
        const dl_real enough = DL_DECISIVE * plant->priors[i].spread;
        if (plant->priors[i].nuisance == 0 &&
            variance_in(s, s->best[DL_AFTER], i) > enough * enough)
            return 1;
    }
    return 0;
}

/* Whether some parameter has surely moved by more than a creep. */
static int has_jumped(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    dl_fit *fits[2] = {fit_before(s), s->best[DL_AFTER]};
    for (int i = plant->noises; i < s->p; i++) {
        const dl_real beyond = dl_abs(dl_fit_unknowns(fits[0])[i] - dl_fit_unknowns(fits[1])[i]) -
                               DL_CREEP * plant->priors[i].spread;
        const dl_real variance = variance_in(s, fits[0], i) + variance_in(s, fits[1], i);
        if (plant->priors[i].nuisance == 0 && beyond > 0 &&
            beyond * beyond > DL_DISTINCT * variance)
            return 1;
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

/* A wary plant's old fit may be so precise that nothing but a change would move it. So once the
 * test has had its samples, it errs on the side of learning afresh. */
static void test_change(dl_search *s, int tested)
{
    s->header->undecided = DL(is_undecided(s));
    if (differs(s, change_limit(s) / DL(tested && s->config->plant.wary ? 2 : 1)))
        take_change(s, tested);
}

#endif
