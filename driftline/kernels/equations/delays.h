/* The past of a delayed input, as steps, in a fixed space. */
#ifndef DL_DELAYS_H
#define DL_DELAYS_H

#include "../common/real.h"

#define DL_PAST_STEPS 48

/* The latest step comes first, and the oldest reaches back for ever. */
typedef struct {
    dl_real steps;
    dl_real applied;                                  /* the value that the plant last felt */
    dl_real age[DL_PAST_STEPS], value[DL_PAST_STEPS]; /* seconds since each step began */
} dl_past;

static inline int dl_past_steps(const dl_past *past)
{
    return dl_index(past->steps - 1, DL_PAST_STEPS) + 1;
}

static inline void dl_past_start(dl_past *past, dl_real value)
{
    past->steps = 1;
    past->age[0] = 0;
    past->applied = past->value[0] = value;
}

/* Join the two steps whose mean differs least from them (Ward 1963), so that noise goes first.
 * The latest lasts until `next_age`. */
static inline void dl_past_join(dl_past *past, dl_real next_age)
{
    int chosen = 0;
    dl_real least = DL_INFINITY, mean = past->value[0];
    for (int k = 0; k + 2 < DL_PAST_STEPS; k++) {
        const dl_real newer = past->age[k] - (k ? past->age[k - 1] : next_age);
        const dl_real older = past->age[k + 1] - past->age[k];
        const dl_real part = older / (newer + older + DL_TINY);
        const dl_real gap = past->value[k + 1] - past->value[k], loss = newer * part * gap * gap;
        if (loss < least) least = loss, chosen = k, mean = past->value[k] + part * gap;
    }
    past->value[chosen + 1] = mean;
    for (int k = chosen; k + 1 < DL_PAST_STEPS; k++) {
        past->age[k] = past->age[k + 1];
        past->value[k] = past->value[k + 1];
    }
}

/* The input has this value from `age` seconds ago. Nothing older than `horizon` need be kept. */
static inline void dl_past_add(dl_past *past, dl_real value, dl_real age, dl_real horizon)
{
    int kept = dl_past_steps(past);
    if (value == past->value[0]) return;
    if (kept == DL_PAST_STEPS && past->age[--kept - 1] < horizon) dl_past_join(past, age);
    memmove(past->age + 1, past->age, (size_t)kept * sizeof(dl_real));
    memmove(past->value + 1, past->value, (size_t)kept * sizeof(dl_real));
    past->age[0] = age;
    past->value[0] = value;
    past->steps = DL(kept + 1);
}

static inline void dl_past_age(dl_past *past, dl_real dt)
{
    for (int k = 0; k < dl_past_steps(past); k++) past->age[k] += dt;
}

/* The step that was in force `ago` seconds back. */
static inline int dl_past_step(const dl_past *past, dl_real ago)
{
    int k = 0;
    while (k + 1 < dl_past_steps(past) && past->age[k] < ago) k++;
    return k;
}

#endif
