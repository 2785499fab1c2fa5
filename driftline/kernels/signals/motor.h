/* What is known beforehand of a motor's allowances. The resistance is the first parameter. */
#ifndef DL_MOTOR_H
#define DL_MOTOR_H

#include "allowances.h"

/* In the order of Motor in models/linear/terms.py. */
enum { DL_NO_MOTOR, DL_DC_MOTOR, DL_HELD_DC_MOTOR, DL_PMSM };

/* The allowances, in the order of the kinds' terms. Every motor has the first two. */
enum { DL_WARMING, DL_DROP };
enum { DL_SPEED_SLOPE = 2, DL_SPEED_BEND, DL_DROP_SLOPE };
enum { DL_VOLTAGE_SLOPE = 2, DL_VOLTAGE_BEND, DL_D_SLOPE, DL_Q_SLOPE, DL_CROSS_SLOPE };

#define DL_USUAL_WARMING DL(0.1)  /* of the resistance, within the fit's memory */
#define DL_USUAL_DROP DL(0.05)    /* of the voltage */
#define DL_BEND_DOUBT DL(0.3)     /* of the speed's bend, since a load bends it too */
#define DL_TIMING_PASSES 4        /* each narrows the timing by what the last found of L */

/* A speed that is the difference of two angles is late by half the time between them. */
#define DL_SPEED_CYCLE DL(1e-3)      /* seconds: that time in a drive, unless its log is faster */
#define DL_LATE_SPEED_RARITY DL(2.2) /* see dl_prior: one log in ten */

/* The least standard error of the ratio below. A current that settles to within 3 % between samples
 * has less left than the model's own error. */
#define DL_LEAST_RATIO_ERROR DL(0.02)

static inline int dl_motor_allowances(int motor)
{
    if (!DL_HAS(DL_MOTOR) || motor == DL_NO_MOTOR) return 0;
    return 1 + (motor == DL_PMSM ? DL_CROSS_SLOPE : motor == DL_DC_MOTOR ? DL_DROP : DL_DROP_SLOPE);
}

/* The mean square of the voltage in one equation. */
static inline dl_real dl_voltage_squared(const dl_sums *sums)
{
    return sums->mean * sums->mean + dl_abs(sums->spread) / (sums->weight + DL_TINY);
}

/* Until the voltage varies, a drop of all of it fits without error, which says nothing of the
 * noise. */
static inline int dl_drop_explains_all(dl_real *learner, int p, int named)
{
    const dl_rls_parts s = dl_rls_parts_of(learner, p);
    const dl_real drop = s.factor[dl_factor_row(p + 1, named + DL_DROP + 1) - 1];
    return 4 * drop * drop > dl_voltage_squared(s.sums);
}

/* Under a held voltage the current curves between samples, where the filter takes a line. The
 * fitted inductance over R dt / 2 is then a ratio coth(x / 2), where x = R dt / L. This gives 2 /
 * x. */
static inline dl_real dl_settling(dl_real ratio)
{
    return ratio > 1 ? 1 / DL_MATH(atanh)(1 / ratio) : 0;
}

/* How late in an interval the current feels the speed, in half intervals from its middle. A ratio
 * of -1 is that of steady states whose voltage was never held, and so belongs to the interval's
 * start. */
static inline dl_real dl_lateness(dl_real ratio)
{
    if (ratio > 30) return 1 / (3 * ratio); /* where the difference would cancel */
    return dl_max(ratio, -1) - dl_settling(ratio);
}

/* The parameters are R, L and K. */
static inline void dl_time_the_speed(const dl_real *theta, const dl_real *covariance, dl_real dt,
                                     dl_prior *priors)
{
    const dl_real half = dl_abs(theta[0]) * dt / 2, ratio = theta[1] / half;
    const dl_real variance = covariance[4] / (half * half) +
                             ratio * ratio * covariance[0] / (theta[0] * theta[0]);
    if (!(variance < DL_INFINITY)) return;
    const dl_real reach = 2 * dl_sqrt(variance + DL_LEAST_RATIO_ERROR * DL_LEAST_RATIO_ERROR);
    const dl_real least = dl_min(dl_lateness(ratio - reach), dl_lateness(ratio + reach));
    const dl_real most = dl_lateness(dl_clamp(1, ratio - reach, ratio + reach));
    const dl_real scale = theta[2] * dt / 2;
    /* The range is that of a uniform distribution, whose spread is its width over the root of 12.
     */
    const dl_real spread = scale * (most - least) / DL(3.46);
    const dl_real sensor = theta[2] * dl_min(dt, DL_SPEED_CYCLE) / 2;
    priors[DL_SPEED_SLOPE] =
        (dl_prior){scale * (least + most) / 2, spread, sensor, DL_LATE_SPEED_RARITY};
    /* Within 5 % of the mean gap between the speed and its chord, as the current weighs it. */
    const dl_real settling = dl_settling(ratio), squared = settling * settling;
    const dl_real bend = -theta[2] * dt * dt * squared / (12 * squared + 3);
    priors[DL_SPEED_BEND] = (dl_prior){bend, DL_BEND_DOUBT * bend, 0, 0};
}

/* The same curve errs the factor on a PMSM's di/dt by about (Z dt)^2 / 12 L, for an impedance Z,
 * and by Z dt / 2 at most. It also couples each axis to the other's speed times di/dt, by about R
 * dt^2 / 6. The inductance in the terms without a derivative stays right. */
static inline dl_real dl_slope_error(dl_real r, dl_real l, dl_real speed_squared, dl_real dt)
{
    const dl_real step = dl_sqrt(r * r + speed_squared * l * l) * dt;
    return step / dl_max(12 * dl_abs(l) / (step + DL_TINY), 2);
}

/* Find the named parameters and their covariance; see dl_allow. `leak` is the part of its
 * memory that the fit forgets in a sample. */
static inline void dl_read_motor(int motor, const dl_rls_parts *s, const dl_findings *findings,
                                 const dl_real *separated, dl_real dt, dl_real leak,
                                 dl_real *theta, dl_real *covariance)
{
    const dl_real *plain = findings->plain, weight = s->sums->weight + DL_TINY;
    const dl_real equations = motor == DL_PMSM ? 2 : 1;
    const dl_real voltage = dl_sqrt(equations * dl_voltage_squared(s->sums));
    dl_prior priors[DL_MOST_ALLOWANCES] = {{0, 0, DL_USUAL_WARMING * plain[0] * leak, 0},
                                           {0, 0, DL_USUAL_DROP * voltage, 0}};
    if (motor == DL_PMSM) {
        const dl_real speed_squared = equations * dl_abs(s->energy[3]) / weight;
        /* A shift by half a sample, to second order. */
        priors[DL_VOLTAGE_SLOPE] = (dl_prior){0, 0, dt / 2, 0};
        priors[DL_VOLTAGE_BEND] = (dl_prior){0, 0, dt * dt / 8, 0};
        priors[DL_D_SLOPE].spread = dl_slope_error(plain[0], plain[1], speed_squared, dt);
        priors[DL_Q_SLOPE].spread = dl_slope_error(plain[0], plain[2], speed_squared, dt);
        priors[DL_CROSS_SLOPE].spread =
            dt * dl_min(dl_abs(plain[0]) * dt / 6, dl_abs(plain[2]) / 2);
    }
    if (motor == DL_HELD_DC_MOTOR) priors[DL_SPEED_SLOPE].spread = plain[2] * dt / 2;
    for (int pass = motor == DL_HELD_DC_MOTOR ? DL_TIMING_PASSES : 0; pass >= 0; pass--) {
        dl_sizes sizes;
        dl_weigh_allowances(findings, priors, &sizes);
        dl_allow(findings, &sizes, separated, theta, covariance);
        if (!pass) break;
        dl_time_the_speed(theta, covariance, dt, priors);
        /* A drop turns with the current, which may be at either end of an interval. */
        priors[DL_DROP_SLOPE].spread = sizes.mean[DL_DROP] * dt / 2;
    }
}

#endif
