/* What a sensor's readings show of the sensor itself: its resolution, and where it clips. */
#ifndef DL_SENSORS_H
#define DL_SENSORS_H

#include "plant.h"

/* A sensor that reports only on change never repeats a reading, but it repeats its least step. */
#define DL_SAME_STEP DL(1e-5)
#define DL_EVEN_STEPS 3

#define DL_PACE_MEMORY 4 /* steps */

/* A sensor clips at its extreme reading if it arrives there at this many least steps a sample and
 * then repeats it twice. Noise of that size does so about once in 200 visits to an extreme, and the
 * next reading beyond it clears the suspicion. */
#define DL_CLIPPING_PACE 4
#define DL_CLIPPING_REPEATS 2

static inline void dl_sensor_follow(dl_sensor *sensor, dl_real y)
{
    const dl_real step = sensor->seen != 0 ? dl_abs(y - sensor->last) : 0;
    if (sensor->seen == 0 || y < sensor->lowest) sensor->lowest = y, sensor->clips_low = 0;
    if (sensor->seen == 0 || y > sensor->highest) sensor->highest = y, sensor->clips_high = 0;
    if (step > 0) {
        if (dl_abs(step - sensor->least_step) < DL_SAME_STEP * step &&
            ++sensor->even_steps >= DL_EVEN_STEPS)
            sensor->repeats = 1;
        if (step < sensor->least_step || sensor->least_step == 0) sensor->least_step = step;
        sensor->pace += (step / (1 + sensor->stuck) - sensor->pace) / DL_PACE_MEMORY;
        sensor->stuck = 0;
    } else if (sensor->seen != 0) {
        sensor->repeats = 1;
        const int hit = ++sensor->stuck == DL_CLIPPING_REPEATS &&
                        sensor->pace > DL_CLIPPING_PACE * sensor->least_step;
        if (hit && y == sensor->lowest) sensor->clips_low = 1;
        if (hit && y == sensor->highest) sensor->clips_high = 1;
    }
    sensor->seen = 1;
    sensor->last = y;
}

/* Its resolution. A sensor that has never repeated itself shows none. */
static inline dl_real dl_sensor_step(const dl_sensor *sensor)
{
    return sensor->repeats * sensor->least_step;
}

#define DL_BEAT_GROWTH DL(1.05) /* a sample, so that one short interval is soon forgotten */

/* A sensor that reports on change sends a reading just as the plant crosses the edge of its step,
 * so taken as it is, it would always be half a step ahead. How near the edge the plant still is
 * depends on the `beat`, the seconds between the sensor's looks. That shows where a reading is
 * repeated or has moved by several steps, and until then the sensor is taken to look all the time.
 */
static inline dl_real dl_sensor_crossing(const dl_sensor *sensor, dl_real *beat, dl_real before,
                                         dl_real y, dl_real dt)
{
    if (!(dt > 0 && dl_usable(before)) || dl_sensor_step(sensor) == 0) return y;
    if (y != before && dl_abs(y - before) < DL(1.5) * dl_sensor_step(sensor))
        return y - dl_max(1 - *beat / dt, 0) * (y - before) / 2;
    *beat = *beat > 0 ? dl_min(DL_BEAT_GROWTH * *beat, dt) : dt;
    return y;
}

/* The variance of its rounding. */
static inline dl_real dl_sensor_rounding(const dl_sensor *sensor)
{
    return dl_sensor_step(sensor) * sensor->least_step / 12;
}

/* The variance that its readings have at the least. */
static inline dl_real dl_sensor_floor(const dl_plant *plant, const dl_sensor *sensor)
{
    const dl_real finest =
        plant->finest > 0 ? plant->finest * (sensor->highest - sensor->lowest) : 0;
    return dl_sensor_rounding(sensor) + finest * finest;
}

/* 1 if the truth may lie anywhere above this reading, -1 if below, otherwise 0. */
static inline int dl_sensor_clipped(const dl_sensor *sensor, dl_real y)
{
    return (sensor->clips_high != 0 && y >= sensor->highest) -
           (sensor->clips_low != 0 && y <= sensor->lowest);
}

#endif
