/* Notices a kick: a pluck, a plunge or a new load, after which a plant's states must be found
 * again.
 *
 * A CUSUM (Page 1954) on each side looks for errors that have shifted by two standard deviations,
 * so Gaussian errors raise less than one alarm in exp(threshold) samples. A drift raises one too.
 * So the states as they were before are carried on as a ghost, and the kick is confirmed only if
 * the readings soon leave the ghost far behind. That suits a linear plant with no inputs, whose
 * first state is read.
 */
#ifndef DL_KICKS_H
#define DL_KICKS_H

#include "../least_squares/monitor.h"
#include "plant.h"

#define DL_KICK_SHIFT 2
#define DL_KICKS_APART 32 /* samples, within which two count as one */

/* The errors that raised an alarm were the kick's doing, so a fit pays only this for them: the
 * logarithm of the odds against one. They are long, or kicks would pass for any misfit. */
#define DL_KICK_COST 16

/* The readings have this many times as long as the alarm took, to leave the ghost by these many
 * standard deviations of an innovation and by this part of their range. */
#define DL_KICK_PATIENCE 16
#define DL_MOST_PATIENCE 160 /* samples */
#define DL_KICK_MOVE 15
#define DL_KICK_SHARE DL(0.05)

/* Followed in the state by the ghost. */
typedef struct {
    dl_real evidence[2], seconds[2]; /* of a rise and of a fall, and since each began */
    dl_real found, took;  /* whether the latest sample raised an alarm, and in how long */
    dl_real since, least; /* the age of the kick that awaits confirming, and the move that will */
    dl_real patience;     /* seconds that are left for that */
    dl_real confirmed, since_confirmed;
    dl_real seen, lowest, highest; /* the readings while there was no evidence */
} dl_kicks;

static inline int dl_kicks_size(const dl_plant *plant)
{
    return plant->kicks ? DL_COUNT(dl_kicks) + plant->states : 0;
}

static inline dl_real *dl_kicks_ghost(dl_kicks *kicks) { return (dl_real *)(kicks + 1); }

static inline void dl_kicks_age(dl_kicks *kicks, dl_real dt)
{
    kicks->found = 0;
    kicks->since += dt;
    kicks->since_confirmed += dt;
    kicks->patience = dl_max(kicks->patience - dt, 0);
    for (int side = 0; side < 2; side++) kicks->seconds[side] += dt;
}

/* Take an error in standard deviations, and return whether it raises an alarm. */
static inline int dl_kicks_weigh(dl_kicks *kicks, dl_real t, dl_real threshold)
{
    t = dl_clamp(t, -DL_LARGE_ERROR, DL_LARGE_ERROR);
    for (int side = 0; side < 2; side++, t = -t) {
        dl_real *evidence = kicks->evidence + side;
        *evidence = dl_max(*evidence + DL_KICK_SHIFT * (t - DL(DL_KICK_SHIFT) / 2), 0);
        if (*evidence == 0) kicks->seconds[side] = 0;
        if (*evidence >= threshold) kicks->found = 1, kicks->took = kicks->seconds[side];
    }
    return kicks->found != 0;
}

/* A kick began `took` seconds ago. It may be part of one that has only just begun. */
static inline void dl_kicks_begin(dl_kicks *kicks, const dl_engine *engine, const dl_real *mean,
                                  dl_real took, dl_real deviation, int sure)
{
    dl_zero(kicks->evidence, 2);
    const int continues = kicks->patience > 0 && kicks->since < DL_KICK_PATIENCE * took;
    if (!continues) kicks->since = took;
    const dl_real longest = dl_max(DL_MOST_PATIENCE * engine->interval - kicks->since, 0);
    kicks->patience = dl_min(DL_KICK_PATIENCE * took, longest);
    if (continues) return;
    /* The ghost of a vague fit goes astray by itself, but no further than the readings went. */
    kicks->least =
        dl_max(DL_KICK_MOVE * deviation, sure ? 0 : 2 * (kicks->highest - kicks->lowest));
    for (int i = 0; i < engine->plant->states; i++)
        dl_kicks_ghost(kicks)[i] = mean[i * engine->lanes];
}

static inline void dl_kicks_confirm(dl_kicks *kicks, const dl_sensor *sensor, dl_real y)
{
    if (kicks->evidence[0] + kicks->evidence[1] + kicks->patience == 0) {
        kicks->lowest = kicks->seen != 0 ? dl_min(y, kicks->lowest) : y;
        kicks->highest = kicks->seen != 0 ? dl_max(y, kicks->highest) : y;
        kicks->seen = 1;
    }
    const dl_real least = dl_max(kicks->least, DL_KICK_SHARE * (sensor->highest - sensor->lowest));
    if (!(kicks->patience > 0 && dl_abs(y - dl_kicks_ghost(kicks)[0]) > least)) return;
    kicks->confirmed = 1;
    kicks->since_confirmed = kicks->since;
    kicks->patience = 0;
}

#endif
