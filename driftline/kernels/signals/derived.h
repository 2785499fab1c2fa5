/* From a regression's parameters to the quantities that its kind reports. */
#ifndef DL_DERIVED_H
#define DL_DERIVED_H

#include "../common/real.h"

/* A gain is given once 1 - sum a is three standard errors from zero. A Gaussian estimate of a true
 * zero is that far 0.27 % of the time; an integrator's has a heavier tail. */
#define DL_LEAK_SQUARED_ERRORS 9

/* In the order of Rule in models/equations.py. */
enum { DL_AS_FITTED, DL_ARX_GAIN, DL_HELD_INDUCTANCE, DL_PMSM_SAMPLING };

typedef struct {
    int rule;
    int na, nb; /* for the gain, which follows the parameters */
} dl_derivation;

/* Sum b / (1 - sum a), unless the plant may be an integrator. */
static inline void dl_arx_gain(const dl_derivation *how, int p, const dl_real *covariance,
                               dl_real *values, dl_real *variances)
{
    const int na = how->na, used = na + how->nb;
    dl_real leak = 1, push = 0, leak_variance = 0, variance = 0;
    for (int i = 0; i < na; i++) leak -= values[i];
    for (int i = na; i < used; i++) push += values[i];
    const dl_real gain = push / leak;
    for (int i = 0; i < used; i++)
        for (int j = 0; j < used; j++) {
            if (i < na && j < na) leak_variance += covariance[i * p + j];
            variance += (i < na ? gain : 1) * (j < na ? gain : 1) * covariance[i * p + j];
        }
    values[p] = gain;
    variances[p] = leak * leak > DL_LEAK_SQUARED_ERRORS * leak_variance ? variance / (leak * leak)
                                                                        : DL_INFINITY;
}

/* Under a held voltage the current curves between samples, where the filter takes a line. That
 * makes the fit's inductance h coth(h / L), with h half of R dt. The parameters are R, L, K. */
static inline void dl_held_inductance(const dl_real *covariance, dl_real interval, dl_real *values,
                                      dl_real *variances)
{
    const dl_real r = values[0], l = values[1], bend = r * interval / (2 * l);
    if (!(l > 0 && bend > 0 && variances[1] > 0 && variances[0] < DL_INFINITY)) return;
    const dl_real ratio = bend / DL_MATH(atanh)(bend), by_l = ratio * ratio / (1 - bend * bend);
    const dl_real by_r = (ratio - by_l) * l / r;
    values[1] = ratio * l;
    variances[1] = bend >= 1 ? DL_INFINITY
                             : by_r * (by_r * variances[0] + 2 * by_l * covariance[1]) +
                                   by_l * by_l * variances[1];
}

/* The same curve errs a PMSM's R, Ld and Lq by up to (pole dt)^2 / 12. The speed is the last term,
 * in one of the two equations. */
static inline void dl_pmsm_sampling(const dl_real *mean_squares, dl_real interval,
                                    const dl_real *values, dl_real *variances)
{
    const dl_real rate = dl_abs(values[0]) / dl_min(dl_abs(values[1]), dl_abs(values[2]));
    dl_real pole_squared = 2 * mean_squares[3];
    if (rate * interval < 1 && variances[0] + variances[1] + variances[2] < DL_INFINITY)
        pole_squared += rate * rate;
    for (int i = 0; i < 3; i++) {
        const dl_real error = values[i] * pole_squared * interval * interval / 12;
        if (variances[i] > 0) variances[i] += error * error;
    }
}

/* `values` starts as the p parameters; both outputs have room for one more. An unknown quantity
 * gets a variance that is not finite. */
static inline void dl_derive(const dl_derivation *how, int p, const dl_real *covariance,
                             const dl_real *mean_squares, dl_real interval, dl_real *values,
                             dl_real *variances)
{
    for (int i = 0; i < p; i++) variances[i] = covariance[i * p + i];
    if (how->rule == DL_ARX_GAIN) dl_arx_gain(how, p, covariance, values, variances);
    if (how->rule == DL_HELD_INDUCTANCE)
        dl_held_inductance(covariance, interval, values, variances);
    if (how->rule == DL_PMSM_SAMPLING) dl_pmsm_sampling(mean_squares, interval, values, variances);
}

#endif
