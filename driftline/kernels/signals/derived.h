/* From a regression's parameters to the quantities that its kind reports. */
#ifndef DL_DERIVED_H
#define DL_DERIVED_H

#include "motor.h"

/* A gain is given once 1 - sum a is three standard errors from zero. A Gaussian estimate of a true
 * zero is that far 0.27 % of the time; an integrator's has a heavier tail. */
#define DL_LEAK_SQUARED_ERRORS 9

/* In the order of Rule in models/linear/terms.py. */
enum { DL_AS_FITTED, DL_ARX_GAIN, DL_WINDING, DL_HELD_INDUCTANCE, DL_SMOOTH_INDUCTANCE };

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

/* An inductance is hidden by the sampling unless its fit is three standard errors above what
 * none at all would give. The parameters are R, L, K; see motor.h for the ratio. */
static inline void dl_dc_inductance(int held, const dl_real *covariance, dl_real interval,
                                    dl_real *values, dl_real *variances)
{
    const dl_real r = values[0], l = values[1], half = r * interval / 2, ratio = l / half;
    if (!(r > 0 && variances[1] > 0 && variances[0] + variances[1] < DL_INFINITY)) return;
    const dl_real by_half = held ? -l / r : 0;
    const dl_real least = DL_LEAST_RATIO_ERROR * half;
    const dl_real variance = variances[1] + by_half * (by_half * variances[0] + 2 * covariance[1]);
    if (ratio - 3 * dl_sqrt(dl_abs(variance) + least * least) / half < DL(held)) {
        variances[1] = DL_INFINITY;
    } else if (held) {
        const dl_real part = dl_settling(ratio) / ratio;
        const dl_real by_l = part * part / (1 - 1 / (ratio * ratio)), by_r = (part - by_l) * l / r;
        values[1] = part * l;
        variances[1] =
            by_r * (by_r * variances[0] + 2 * by_l * covariance[1]) + by_l * by_l * variances[1];
    }
}

/* A winding cannot give power. A fit that says so has found a controller's answer to a disturbance,
 * or a sensor of the wrong sign, and says nothing of the motor. */
static inline void dl_require_resistance(int p, const dl_real *values, dl_real *variances)
{
    if (!(values[0] < 0 && variances[0] > 0 && variances[0] < DL_INFINITY)) return;
    for (int i = 0; i < p; i++)
        if (variances[i] > 0) variances[i] = DL_INFINITY;
}

/* `values` starts as the p parameters; both outputs have room for one more. An unknown quantity
 * gets a variance that is not finite. */
static inline void dl_derive(const dl_derivation *how, int p, const dl_real *covariance,
                             dl_real interval, dl_real *values, dl_real *variances)
{
    for (int i = 0; i < p; i++) variances[i] = covariance[i * p + i];
    if (how->rule == DL_ARX_GAIN) dl_arx_gain(how, p, covariance, values, variances);
    if (how->rule >= DL_WINDING) dl_require_resistance(p, values, variances);
    if (how->rule >= DL_HELD_INDUCTANCE)
        dl_dc_inductance(how->rule == DL_HELD_INDUCTANCE, covariance, interval, values, variances);
}

#endif
