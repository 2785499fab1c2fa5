/* Where the states start, and how unsure they are after a jump. Only filter.c includes this. */
#ifndef DL_STARTS_H
#define DL_STARTS_H

#include "filter.h"

/* A start is this many scales wide. A nonlinear plant's is one, to stay near its tangent. */
#define DL_LINEAR_START 10
/* Times the range of the readings: a plunge may only just have begun. */
#define DL_KICKED_START 30
#define DL_SETTLING_SWEEPS 12
#define DL_BISECTIONS 16
#define DL_LOST DL(0.3)     /* of its scale: a standard error at which a state is read off again */
#define DL_READ_OFF_REACH 3 /* deviations of the reading, for two of the state */
#define DL_LEAST_LEFT DL(0.25) /* of a nonlinear state in one sweep, which so keeps its sign */

static int is_kept(const dl_plant *plant, int i)
{
    return DL_IS_EVERYDAY(plant) && plant->roles[i].start >= DL_KEPT;
}

/* Add `times` the state's scale to its uncertainty. */
static void widen_state(const dl_engine *engine, const dl_belief *belief, int i, dl_real times)
{
    const int n = engine->plant->states, lanes = engine->lanes;
    const dl_real *scale = engine->scales + i * lanes;
    dl_real *variance = belief->covariance + (i * n + i) * lanes, *square = engine->scratch;
    if (engine->plant->roles[i].start == DL_LASTING_STATE) return;
    /* A size that is known is all the doubt that there can be. */
    if (engine->plant->roles[i].scale > 0) times = dl_min(times, 1);
    dl_jet_multiply(square, scale, scale, lanes);
    dl_jets_mix(variance, 1, variance, times * times, square, lanes);
}

static void widen_belief(const dl_engine *engine, const dl_belief *belief, dl_real times)
{
    for (int i = 0; i < engine->plant->states; i++)
        if (!is_kept(engine->plant, i)) widen_state(engine, belief, i, times);
}

/* Take the states to be unknown. */
static void open_belief(const dl_engine *engine, const dl_belief *belief)
{
    const dl_sensor *first = engine->sensors;
    dl_real times = engine->plant->linear ? DL_LINEAR_START : 1;
    if (engine->plant->kicks)
        times = dl_max(DL_KICKED_START * (first->highest - first->lowest) / first->spread, times);
    widen_belief(engine, belief, times);
}

/* Where the first state, within its scale of its initial value, makes the plant's guide read y. */
static dl_real place_of(dl_engine *engine, const dl_belief *belief, dl_real y)
{
    dl_real x = engine->plant->roles[0].initial, step = engine->scales[0];
    dl_flow_load(engine, belief);
    for (int k = 0; k < DL_BISECTIONS; k++) {
        *dl_state_registers(engine) = x;
        dl_plant_run(engine, DL_READINGS);
        x += (step /= 2) * dl_sign(y - *dl_register(engine, engine->plant->guide));
    }
    return x;
}

/* Find the first state from a reading, and move the second until that reading is explained. The
 * first is as unsure as the furthest value that the other states' doubts allow: on a bent curve a
 * tangent would say too little of that. */
static void read_off(dl_engine *engine, const dl_belief *belief, dl_real y)
{
    const int n = engine->plant->states, lanes = engine->lanes, *cells = engine->plant->readings;
    if (!dl_usable(y)) return;
    const dl_real x = place_of(engine, belief, y);
    dl_real variance = 0, furthest = 0;
    for (int i = 1; i < n; i++) {
        const dl_real slope = *dl_register(engine, cells[1 + i]);
        variance += slope * slope * belief->covariance[(i * n + i) * lanes];
        dl_zero(belief->covariance + i * lanes, lanes);
        dl_zero(belief->covariance + i * n * lanes, lanes);
    }
    belief->mean[lanes] += (y - *dl_register(engine, cells[0])) / *dl_register(engine, cells[2]);
    for (int side = -1; side <= 1; side += 2) {
        const dl_real other = y + DL(side) * DL_READ_OFF_REACH * dl_sqrt(variance);
        furthest = dl_max(dl_abs(place_of(engine, belief, other) - x), furthest);
    }
    dl_jet_constant(belief->mean, x, lanes);
    dl_jet_constant(belief->covariance, furthest * furthest / 4, lanes);
}

/* Bring each settling state to where its own slope is zero, by Newton's method. */
static void settle_states(dl_engine *engine, const dl_belief *belief)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, lanes = engine->lanes;
    for (int sweep = 0; sweep < DL_SETTLING_SWEEPS; sweep++)
        for (int i = 0; i < n; i++) {
            const int balances = DL_IS_EVERYDAY(plant) && plant->roles[i].start == DL_BALANCING;
            if (plant->roles[i].start != DL_SETTLING && !balances) continue;
            dl_flow_load(engine, belief);
            dl_plant_run(engine, DL_SLOPES);
            dl_plant_run(engine, DL_JACOBIAN);
            const dl_real *slope = dl_register(engine, plant->slopes[i - balances]);
            const dl_real *rate = dl_register(engine, plant->jacobian[(i - balances) * n + i]);
            dl_real *x = belief->mean + i * lanes;
            const dl_real step = -slope[0] / rate[0], value = x[0] + step;
            if (!((balances || rate[0] < 0) && dl_usable(step))) continue;
            if (!plant->linear && value * x[0] < DL_LEAST_LEFT * x[0] * x[0]) {
                dl_jets_scale(x, DL_LEAST_LEFT, x, lanes);
                continue;
            }
            dl_jets_mix(x, 1, x, -1 / rate[0], slope, lanes);
            dl_jets_mix(x, 1, x, -step / rate[0], rate, lanes);
            x[0] = value;
        }
}

#endif
