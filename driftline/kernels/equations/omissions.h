/* Tests for what the equations leave out, by the scores of terms that are not fitted (Rao 1948).
 *
 * A second least-squares problem has the evidence's columns for the parameters. Then come a steady
 * trend in each parameter that may creep, and each suspect: a term that may be missing from a
 * state's slope. Last are echoes: the first input's moves at ever longer lags, which the errors
 * follow if the plant has dynamics that the equations lack. The factor's rows say how much each
 * would explain.
 */
#ifndef DL_OMISSIONS_H
#define DL_OMISSIONS_H

#include "evidence.h"
#include "plant.h"

static inline int dl_parameters(const dl_plant *plant) { return plant->unknowns - plant->noises; }

/* With the target. */
static inline int dl_omissions_columns(const dl_plant *plant)
{
    const int extra = plant->creeping + plant->suspects + plant->echoes;
    return extra ? dl_parameters(plant) + extra + 1 : 0;
}

/* The factor, then what one unit of each suspect would have added to the filter's states, then
 * the input through a chain of lags. */
static inline int dl_omissions_size(const dl_plant *plant)
{
    return dl_factor_size(dl_omissions_columns(plant)) + plant->suspects * plant->states +
           (plant->echoes ? plant->echoes + 1 : 0);
}

static inline dl_real *dl_omissions_shadow(const dl_plant *plant, dl_real *omissions, int suspect)
{
    return omissions + dl_factor_size(dl_omissions_columns(plant)) + suspect * plant->states;
}

/* From each lag of the chain to the next; the first is one sample. */
#define DL_ECHO_GROWTH DL(1.6)

/* Give the echoes as the earlier samples left them, then take the input. */
static inline void dl_omissions_echo(const dl_plant *plant, dl_real *omissions, dl_real input,
                                     dl_real *echoes)
{
    dl_real *chain = dl_omissions_shadow(plant, omissions, plant->suspects), lag = 1;
    for (int k = 0; k < plant->echoes; k++) echoes[k] = chain[k] - chain[k + 1];
    for (int k = 0; k < plant->echoes; k++, lag *= DL_ECHO_GROWTH) chain[k + 1] += echoes[k] / lag;
    if (plant->echoes) chain[0] = input;
}

/* The parameters have moved by `step`. */
static inline void dl_omissions_move(const dl_plant *plant, dl_real *omissions, const dl_real *step)
{
    const int columns = dl_omissions_columns(plant), m = dl_parameters(plant);
    for (int i = 0; columns && i < m; i++) {
        dl_real *row = omissions + dl_factor_row(columns, i);
        row[columns - 1 - i] -= step[i] + dl_dot(row + 1, step + i + 1, m - i - 1);
    }
}

/* A trend's column is its parameter's times the time from now, so it changes as time passes. */
static inline void dl_omissions_age(const dl_plant *plant, dl_real *omissions, dl_real dt)
{
    const int columns = dl_omissions_columns(plant), m = dl_parameters(plant);
    for (int i = 0; i < plant->creeping; i++) {
        dl_real *row = omissions + dl_factor_row(columns, i);
        for (int j = i; j < plant->creeping; j++)
            dl_accumulate(row + m + j - i, j == i ? -dt : -dt * row[j - i]);
    }
}

/* The squared standard errors by which the trends, together, differ from none. */
static inline dl_real dl_omissions_creep(const dl_plant *plant, const dl_real *omissions)
{
    const int columns = dl_omissions_columns(plant), m = dl_parameters(plant);
    dl_real sum = 0;
    for (int i = m; i < m + plant->creeping; i++) {
        const dl_real *row = omissions + dl_factor_row(columns, i);
        sum += row[0] * row[columns - 1 - i] * row[columns - 1 - i];
    }
    return sum;
}

typedef struct {
    dl_real value, variance;
} dl_moments;

/* The odds against a correction, before its size is seen. It is then half believed at 3.4
 * standard errors, so where none is needed the error grows by only a few per cent. */
#define DL_ODDS_AGAINST 300
#define DL_ODDS_AGAINST_AMONG_KICKS 50 /* whose motion fades before a creep can show */
/* Where it would only widen an interval, and so costs little. */
#define DL_ODDS_AGAINST_WIDENING 5

/* A correction that may be needless, with what it adds to the variance. */
static inline dl_moments dl_if_needed(dl_moments correction, dl_real odds_against)
{
    const dl_real square = correction.value * correction.value;
    const dl_real chance =
        1 / (1 + odds_against * dl_exp(-square / (2 * correction.variance + DL_TINY)));
    return (dl_moments){chance * correction.value,
                        chance * (correction.variance + (1 - chance) * square)};
}

/* A trend is followed for this far beyond the middle of its samples, and allowed for further, both
 * in standard deviations of their times. Evenly spread samples end at 1.73. Within one kick a trend
 * may only be the fading of the motion, so it is followed less far. */
#define DL_TREND_FOLLOWED 4
#define DL_TREND_FOLLOWED_AFTER_KICK 2
#define DL_TREND_ALLOWED 6
#define DL_SURE_CREEP 20        /* squared standard errors: once in 6000 times by chance */
#define DL_MOST_CREEP DL(0.075) /* spreads, or 15 % of a parameter: any more would be a change */

/* How far a function of the parameters has crept from the value that all the samples give. `v` is
 * its gradient, with room for the columns, and `widening` the factor on its information's variance.
 */
static inline dl_moments dl_omissions_lag(const dl_plant *plant, const dl_real *omissions,
                                          dl_real *v, dl_real widening, dl_real odds_against)
{
    const int columns = dl_omissions_columns(plant), m = dl_parameters(plant);
    dl_moments lag = {0, 0};
    if (plant->creeping == 0) return lag;
    dl_real most = 0;
    for (int i = 0; i < plant->creeping; i++)
        most += DL_MOST_CREEP * plant->priors[plant->noises + i].spread * dl_abs(v[i]);
    dl_zero(v + m, columns - m);
    dl_factor_eliminate(omissions, columns, m + plant->creeping, v);
    dl_real steady = 0;
    for (int i = 0; i < m + plant->creeping; i++) {
        const dl_real *row = omissions + dl_factor_row(columns, i);
        if (!(row[0] > 0)) continue;
        *(i < m ? &steady : &lag.variance) += v[i] * v[i] / row[0];
        if (i >= m) lag.value += v[i] * row[columns - 1 - i];
    }
    const dl_real lead = dl_sqrt(lag.variance / (steady + DL_TINY)) + DL_TINY;
    const dl_real near = DL(plant->kicks ? DL_TREND_FOLLOWED_AFTER_KICK : DL_TREND_FOLLOWED) / lead;
    const dl_real followed = dl_min(near * near, 1), allowed = dl_min(DL_TREND_ALLOWED / lead, 1);
    lag.variance *= widening;
    /* A plant that surely creeps leaves no doubt that each of its estimates may lag. */
    lag =
        dl_if_needed(lag, dl_omissions_creep(plant, omissions) > DL_SURE_CREEP ? 1 : odds_against);
    const dl_real moved = dl_clamp(followed * lag.value, -most, most);
    const dl_real left = allowed * lag.value - moved;
    return (dl_moments){moved,
                        dl_min(allowed * allowed * lag.variance + left * left / 2, most * most)};
}

#endif
