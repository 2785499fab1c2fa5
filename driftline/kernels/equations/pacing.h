/* Turns a slow plant's samples into rows that are a steady pace apart.
 *
 * Its sensors may report every second or only on change. Either way a search's buffer should span
 * days, and a fit should mind the hours and not the seconds. A row has the readings' means over a
 * pace around its time, and the inputs' means until the next row, so it is complete one pace later.
 */
#ifndef DL_PACING_H
#define DL_PACING_H

#include "sensors.h"

#define DL_MOST_PACES 32         /* rows for one sample; a longer silence has longer rows */
#define DL_COVERED DL(0.9)       /* of a pace, for a mean to stand for its middle */
#define DL_SAME_INTERVAL DL(0.1) /* of the one before, by which a regular stream's may differ */

/* Followed in the state by the open row's signals, each signal's latest value, and for each sensor
 * the integral of its readings and the seconds that this covers. */
typedef struct {
    dl_real lead, open;   /* seconds from the last row to the open one, and from that to now */
    dl_real interval;     /* before the latest sample */
    dl_real begun, fresh; /* fresh: whether the latest sample had readings that no row has */
} dl_pacer;

static inline int dl_pacer_size(const dl_plant *plant)
{
    return plant->pace > 0 ? DL_COUNT(dl_pacer) + 2 * plant->inputs + 4 * plant->sensors : 0;
}

static inline dl_real *dl_pacer_row(dl_pacer *pacer) { return (dl_real *)(pacer + 1); }

static inline dl_real *dl_pacer_latest(const dl_plant *plant, dl_pacer *pacer)
{
    return dl_pacer_row(pacer) + plant->inputs + plant->sensors;
}

/* A stream that is regular, and slow enough already, gives its own samples as rows. */
static inline int dl_pacer_is_idle(const dl_plant *plant, const dl_pacer *pacer, dl_real dt)
{
    const int regular =
        pacer->interval == 0 || dl_abs(dt - pacer->interval) < DL_SAME_INTERVAL * pacer->interval;
    return regular && dt > plant->pace / 2;
}

/* The latest inputs hold for this much longer. */
static inline void dl_pacer_hold(const dl_plant *plant, dl_pacer *pacer, dl_real seconds)
{
    dl_real *row = dl_pacer_row(pacer);
    const dl_real *latest = dl_pacer_latest(plant, pacer);
    if (!(seconds > 0)) return;
    pacer->open += seconds;
    for (int i = 0; i < plant->inputs; i++)
        row[i] =
            dl_usable(row[i]) ? row[i] + (latest[i] - row[i]) * seconds / pacer->open : latest[i];
}

/* A reading `part` of the way from one sample's to the next's. A sensor that has moved by one step
 * at most kept its reading until then; any other is known only between samples that are `near`. */
static inline dl_real dl_pacer_between(const dl_sensor *sensor, dl_real from, dl_real to,
                                       dl_real part, int near)
{
    if (!dl_usable(to)) return dl_sensor_step(sensor) > 0 || near ? from : DL_NAN;
    if (part == 1) return to;
    if (dl_abs(to - from) < DL(1.5) * dl_sensor_step(sensor)) return from;
    return near ? from + part * (to - from) : DL_NAN;
}

/* Go on for at most `left` seconds of the interval dt that ends at these signals, and no further
 * than the open row's middle or its end. Returns the seconds that are left then. */
static inline dl_real dl_pacer_advance(const dl_plant *plant, dl_pacer *pacer,
                                       const dl_sensor *sensors, const dl_real *signals,
                                       dl_real pace, dl_real left, dl_real dt)
{
    const int first = plant->inputs, early = pacer->open < pace / 2;
    const dl_real until = early ? pace / 2 : pace, due = dl_max(until - pacer->open, 0);
    const dl_real seconds = dl_min(due, left), middle = 1 - (left - seconds / 2) / dt;
    dl_real *row = dl_pacer_row(pacer), *latest = dl_pacer_latest(plant, pacer);
    dl_real *sum = latest + first + plant->sensors;
    dl_pacer_hold(plant, pacer, seconds);
    if (due > 0 && due <= left) pacer->open = until; /* whatever the rounding */
    for (int j = 0; j < plant->sensors; j++, sum += 2) {
        const dl_real y = dl_pacer_between(sensors + j, latest[first + j], signals[first + j],
                                           middle, dt < 2 * plant->pace);
        if (dl_usable(y)) sum[0] += seconds * y, sum[1] += seconds;
        if (!early || due > left) continue;
        if (sum[1] > DL_COVERED * pace) row[first + j] = sum[0] / sum[1];
        sum[0] = sum[1] = 0;
    }
    return left - seconds;
}

static inline void dl_pacer_drop_means(const dl_plant *plant, dl_pacer *pacer)
{
    dl_zero(dl_pacer_latest(plant, pacer) + plant->inputs + plant->sensors, 2 * plant->sensors);
}

#endif
