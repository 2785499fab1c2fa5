/* Watches prediction errors: their robust scale, runs of outliers, and changes.
 *
 * `share` is the part of one independent sample that an error is worth: 1 for white errors,
 * less behind a low-pass filter.
 */
#ifndef DL_MONITOR_H
#define DL_MONITOR_H

#include "../common/real.h"

typedef struct {
    dl_real variance; /* Huber's proposal 2, recursively */
    dl_real seen;     /* independent errors behind `variance` */
    dl_real streak;   /* rises with large errors, falls with ordinary ones */
    dl_real power;    /* recent mean of the squared standardised error; 1 when all is well */
    dl_real rise, fall, spread; /* CUSUMs (Page 1954) for a shift up, down, and a wider spread */
    dl_real refractory;         /* calm samples to wait before the next change can be declared */
    dl_real changes;
    dl_real phase, previous, correlation; /* of errors one independent sample apart */
    dl_real usual_correlation;            /* as it was before the evidence for a change began */
} dl_monitor;

#define DL_MONITOR_READY 20 /* errors needed before the scale can condemn one */
#define DL_LARGE_ERROR 4    /* standard deviations */
#define DL_SPIKE 10         /* standard deviations */
#define DL_LASTING 6        /* a streak this long is the plant's doing, not the sensor's */

static inline dl_real dl_monitor_evidence(const dl_monitor *monitor)
{
    return dl_max(dl_max(monitor->rise, monitor->fall), monitor->spread);
}

/* `floor` is the rounding level of the target: errors below it say nothing about the noise. */
DL_INLINE dl_real dl_monitor_standardise(const dl_monitor *monitor, dl_real error, dl_real floor)
{
    if (monitor->seen == 0) return 0;
    return error / dl_sqrt(monitor->variance + floor * floor + DL_TINY);
}

DL_INLINE void dl_monitor_learn_scale(dl_monitor *monitor, dl_real error, dl_real floor,
                                      dl_real share)
{
    const dl_real gaussian_mean = DL(0.9205); /* of min(t^2, 4) */
    /* A young scale would swallow a change while the evidence for it is still coming in. */
    const dl_real least = dl_max(monitor->rise, monitor->fall) > 2 ? 500 : 0;
    const dl_real gain = share * 3 / (dl_max(monitor->seen, least) + 3);
    dl_real square = error * error;
    if (monitor->seen >= 3) square = dl_min(square, 4 * (monitor->variance + floor * floor));
    monitor->variance += gain * (square / gaussian_mean - monitor->variance) + DL_TINY;
    monitor->seen = dl_min(monitor->seen + share, 1500);
}

/* Follow the run of large standardised errors t; return whether it is a lasting one. */
DL_INLINE int dl_monitor_streak(dl_monitor *monitor, dl_real t, dl_real share)
{
    monitor->power += DL(0.1) * share * (dl_min(t * t, 25) - monitor->power) + DL_TINY;
    const dl_real step = dl_abs(t) > DL_LARGE_ERROR ? share : -share / 3;
    monitor->streak = dl_clamp(monitor->streak + step, 0, 3 * DL_LASTING);
    if (monitor->streak < DL_LASTING) return 0;
    monitor->seen = dl_min(monitor->seen, 100); /* let the scale catch up */
    return 1;
}

/* Errors that are coloured all along, as on most real plants, each carry less evidence. */
static inline dl_real dl_monitor_independence(dl_monitor *monitor, dl_real t, dl_real share)
{
    if ((monitor->phase += share) >= 1) {
        const dl_real level = (t * t + monitor->previous * monitor->previous) / 2;
        monitor->correlation += (t * monitor->previous - monitor->correlation * level) /
                                (DL(0.25) * monitor->seen + 10);
        monitor->previous = t;
        monitor->phase -= 1;
    }
    if (dl_monitor_evidence(monitor) < 2) monitor->usual_correlation = monitor->correlation;
    const dl_real correlation = dl_clamp(monitor->usual_correlation, 0, DL(0.98));
    return (1 - correlation) / (1 + correlation);
}

/* Return whether t completes the evidence for a change. With log-likelihood ratios as the
 * increments, false alarms on Gaussian errors are more than exp(threshold) samples apart. */
static inline int dl_monitor_detect(dl_monitor *monitor, dl_real t, dl_real share,
                                    dl_real threshold)
{
    t = dl_clamp(t, -3, 3);
    const dl_real independence = dl_monitor_independence(monitor, t, share);
    if (monitor->refractory > 0) {
        if (monitor->streak == 0) monitor->refractory -= share;
        return 0;
    }
    share *= independence;
    monitor->rise = dl_max(0, monitor->rise + share * (t - DL(0.5)));
    monitor->fall = dl_max(0, monitor->fall + share * (-t - DL(0.5)));
    monitor->spread = dl_max(0, monitor->spread + share * (DL(0.4444) * t * t - DL(1.0986)));
    if (dl_monitor_evidence(monitor) < threshold && monitor->streak < DL_LASTING) return 0;
    monitor->rise = monitor->fall = monitor->spread = 0;
    monitor->refractory = 2 * DL_MONITOR_READY;
    monitor->changes++;
    return 1;
}

#endif
