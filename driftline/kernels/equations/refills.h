/* A store's refills. Its first state is the level, which may jump, and its second the rate. */
#ifndef DL_REFILLS_H
#define DL_REFILLS_H

#include "../signals/watch.h"
#include "flow.h"

#define DL_REFILL_JUMP 2         /* outliers in a row that show the level to have jumped */
#define DL_REFILL_ROOM 100       /* its variance then, in squares of the error */
#define DL_REFILL_PAUSE 8        /* samples without a jump, that end a refill */
#define DL_REFILL_SHARE DL(0.05) /* of the readings' range, below which a rise is no event */
#define DL_SURELY_RISING 9       /* squared standard errors of the rate */

typedef struct {
    dl_real from, seconds; /* the level before the refill in hand, and how long ago that was */
    dl_real patience;      /* samples for which it may yet go on */
    dl_real announced;
} dl_refill;

static inline int dl_refill_size(const dl_plant *plant)
{
    return plant->refills ? DL_COUNT(dl_refill) : 0;
}

/* A refill is a rise, except for a reading that use makes rise, such as a distance. */
static inline dl_real dl_refill_side(const dl_engine *engine, const dl_belief *belief)
{
    const dl_real rate = belief->mean[engine->lanes];
    const dl_real variance = belief->covariance[(engine->plant->states + 1) * engine->lanes];
    return rate > 0 && rate * rate > DL_SURELY_RISING * variance ? -1 : 1;
}

/* Let the level move by this error. A fall that is no refill may also be a new rate of use, whose
 * standard error therefore doubles with each. */
static inline void dl_refill_jump(const dl_engine *engine, const dl_belief *belief, dl_real error)
{
    const int lanes = engine->lanes;
    dl_real *of_rate = belief->covariance + (engine->plant->states + 1) * lanes;
    if (error * dl_refill_side(engine, belief) < 0) dl_jets_scale(of_rate, 4, of_rate, lanes);
    belief->covariance[0] += DL_REFILL_ROOM * error * error;
}

/* Take a sample whose reading was `expected`, and which may have jumped the way of a refill. */
static inline void dl_refill_follow(dl_refill *refill, dl_watch *watch, const dl_sensor *sensor,
                                    dl_real expected, int jumped, dl_real dt)
{
    refill->seconds += dt;
    refill->patience = dl_max(refill->patience - 1, 0);
    if (!jumped) return;
    if (refill->patience == 0) *refill = (dl_refill){expected, dt, 0, 0};
    refill->patience = DL_REFILL_PAUSE;
    const dl_real least = DL_REFILL_SHARE * (sensor->highest - sensor->lowest);
    if (refill->announced != 0 || !(dl_abs(sensor->last - refill->from) > least)) return;
    refill->announced = 1;
    watch->changes++;
    watch->since_change = refill->seconds;
}

#endif
