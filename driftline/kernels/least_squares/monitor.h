/* The size of the prediction errors: their robust scale, their mean square, and runs of large ones.
 *
 * `share` is the part of one independent sample that an error is worth: 1 for white errors,
 * less behind a low-pass filter.
 */
#ifndef DL_MONITOR_H
#define DL_MONITOR_H

#include "../common/real.h"

typedef struct {
    dl_real variance;    /* of the bulk of the errors: Huber's proposal 2, recursively */
    dl_real seen;        /* independent errors behind `variance` */
    dl_real mean_square; /* of the errors lately learned from, the large ones too */
    dl_real streak;      /* rises with large errors, falls with ordinary ones */
    dl_real power;       /* recent mean of the squared standardised error; 1 when all is well */
} dl_monitor;

#define DL_MONITOR_READY 20 /* errors before the scale is good to a fifth, and can condemn one */
#define DL_LARGE_ERROR 4    /* standard deviations: 6 in 100,000 Gaussian errors */
#define DL_LASTING 6        /* large errors in a row that are the plant's doing, not the sensor's */
#define DL_STREAK_PATIENCE 3 /* ordinary errors that undo one large one */

#define DL_SCALE_CLIP 4                /* of an error's square, in variances */
#define DL_CLIPPED_MEAN DL(0.9205)     /* of min(t^2, DL_SCALE_CLIP) for a Gaussian t */
#define DL_SCALE_RECENCY 3             /* the k-th error has a weight of k^2, so the first fade */
#define DL_SCALE_SEEN 1500             /* a memory of 500 errors: good to 3 % */
#define DL_SCALE_SEEN_IN_A_RUN 100     /* so that the scale catches up with a noisier plant */
#define DL_MEAN_SQUARE_MEMORY 100      /* enough to meet errors that come a few in a hundred */
#define DL_POWER_MEMORY 10
#define DL_POWER_CLIP 25 /* so that one spike cannot lift the power much above 3 */

/* The rounding level of a target. Errors below it say nothing about the noise. */
DL_INLINE dl_real dl_rounding_floor(dl_real y) { return DL_ROUNDING * dl_abs(y); }

DL_INLINE dl_real dl_monitor_standardise(const dl_monitor *monitor, dl_real error, dl_real floor)
{
    if (monitor->seen == 0) return 0;
    return error / dl_sqrt(monitor->variance + floor * floor + DL_TINY);
}

DL_INLINE void dl_monitor_learn_scale(dl_monitor *monitor, dl_real error, dl_real floor,
                                      dl_real share)
{
    const dl_real gain = share * DL_SCALE_RECENCY / (monitor->seen + DL_SCALE_RECENCY);
    dl_real square = error * error;
    if (monitor->seen >= DL_SCALE_RECENCY)
        square = dl_min(square, DL_SCALE_CLIP * (monitor->variance + floor * floor));
    monitor->variance += gain * (square * (1 / DL_CLIPPED_MEAN) - monitor->variance) + DL_TINY;
    monitor->seen = dl_min(monitor->seen + share, DL_SCALE_SEEN);
}

DL_INLINE void dl_monitor_learn_mean_square(dl_monitor *monitor, dl_real error, dl_real share)
{
    const dl_real gain = share / dl_clamp(monitor->seen, share, DL_MEAN_SQUARE_MEMORY);
    monitor->mean_square += gain * (error * error - monitor->mean_square) + DL_TINY;
}

/* The part of the mean square that lies in a heavy tail. Gaussian errors leave none. */
static inline dl_real dl_monitor_tail_power(const dl_monitor *monitor)
{
    return monitor->mean_square - 2 * monitor->variance;
}

/* Follow the run of large standardised errors t; return whether it is a lasting one. */
DL_INLINE int dl_monitor_streak(dl_monitor *monitor, dl_real t, dl_real share)
{
    const dl_real gain = share * (1 / DL(DL_POWER_MEMORY));
    monitor->power += gain * (dl_min(t * t, DL_POWER_CLIP) - monitor->power) + DL_TINY;
    const dl_real step = dl_abs(t) > DL_LARGE_ERROR ? share : -share / DL_STREAK_PATIENCE;
    monitor->streak = dl_clamp(monitor->streak + step, 0, DL_STREAK_PATIENCE * DL_LASTING);
    if (monitor->streak < DL_LASTING) return 0;
    monitor->seen = dl_min(monitor->seen, DL_SCALE_SEEN_IN_A_RUN);
    return 1;
}

#endif
