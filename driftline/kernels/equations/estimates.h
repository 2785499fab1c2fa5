/* Reads a device's estimates, with their variances. Only equations.c includes this. */
#ifndef DL_ESTIMATES_H
#define DL_ESTIMATES_H

#include "device.h"
#include "sensors.h"

#define DL_POOLED_FREEDOM 8

/* An estimate is unknown if more than this part of its variance is what the guesses left. */
#define DL_GUESSWORK DL(0.3)

/* By how much each estimate would differ with the rival's unknowns. */
static void find_rivalries(dl_engine *engine, const dl_device *device, dl_real *rivalries)
{
    const dl_plant *plant = engine->plant;
    const int p = plant->unknowns;
    dl_real *unknowns = engine->scratch + engine->lanes;
    dl_zero(rivalries, plant->estimates);
    for (int side = -1; side <= 1 && dl_dot(device->rival, device->rival, p) > 0; side += 2) {
        for (int i = 0; i < p; i++)
            unknowns[i] = device->anchor[i] + DL(side > 0) * device->rival[i];
        dl_plant_bind(engine, unknowns, device->run.scaling);
        dl_flow_load(engine, &device->run.belief);
        dl_plant_run(engine, DL_ESTIMATES);
        for (int k = 0; k < plant->estimates; k++)
            rivalries[k] +=
                DL(side) * *dl_register(engine, plant->published[k * (plant->states + 1)]);
    }
}

/* What the filter's covariance leaves out of an estimate with these cells, if the plant has kicks.
 * Rounding that no noise dithers does not average out, and shifts every state that is of a kind
 * with the reading. A disturbance of the reading itself is a wobble of where it will come to rest.
 */
static dl_real unsteadiness(dl_engine *engine, const int *cells)
{
    const dl_plant *plant = engine->plant;
    if (!plant->kicks) return 0;
    dl_real at_rest = 0, wobble = 0;
    for (int i = 0; i < plant->states; i++)
        if (plant->roles[i].start == DL_SETTLING) at_rest += *dl_register(engine, cells[1 + i]);
    const dl_real level = at_rest + *dl_register(engine, cells[1]);
    const dl_real noise = *dl_register(engine, plant->variances[0]);
    if (at_rest != 0 && engine->intensities[0] > 0) {
        dl_plant_run(engine, DL_SLOPES);
        dl_plant_run(engine, DL_JACOBIAN);
        const dl_real rate = dl_abs(*dl_register(engine, plant->jacobian[0]));
        wobble = engine->intensities[0] / (2 * rate + DL_TINY);
    }
    return level * level * dl_max(dl_sensor_rounding(engine->sensors) - noise, 0) +
           at_rest * at_rest * wobble;
}

/* The second estimate measures the same as the first by a sounder way. They are pooled as far as
 * they agree. */
static void blend(dl_real *values, dl_real *variances)
{
    if (!(variances[1] < DL_INFINITY)) return;
    const dl_real total = variances[0] + variances[1],
                  part = total < DL_INFINITY ? variances[1] / total : 0;
    const dl_real gap = part > 0 ? part * (values[1] - values[0]) : 0;
    const dl_moments back = dl_if_needed((dl_moments){gap, part * variances[1]}, DL_ODDS_AGAINST);
    values[0] = values[1] - gap + back.value;
    variances[0] = (1 - part) * variances[1] + back.variance;
}

/* Estimate k, once DL_ESTIMATES has run. `curvature` may be null. */
static dl_moments read_estimate(dl_engine *engine, const dl_device *device, int k, dl_real rivalry,
                                dl_real *curvature)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, p = plant->unknowns, *cells = plant->published + k * (n + 1);
    const dl_real *jet = dl_register(engine, cells[0]);
    const dl_real rest = dl_dot(jet + 1, device->rest, p);
    dl_moments read = {jet[0] + rest, DL_INFINITY};
    if (device->header->fitted == 0) return read;
    if (DL_FORESEES(engine) == DL_MEAN_FORECAST) return (dl_moments){read.value, 0};

    dl_real own = 0, *gradient = engine->scratch;
    int of_states = 0;
    for (int i = 0; i < n; i++) {
        const dl_real slope = *dl_register(engine, cells[1 + i]);
        of_states |= slope != 0;
        for (int j = 0; slope != 0 && j < n; j++)
            own += slope * device->run.belief.covariance[(i * n + j) * engine->lanes] *
                   *dl_register(engine, cells[1 + j]);
    }
    if (of_states && device->run.pass->started == 0) return read;
    dl_copy(gradient, jet + 1, p);
    const dl_assessment found = dl_assess(engine, device);
    own = dl_max(own, 0);
    if (curvature) *curvature = found.all.information + rivalry * rivalry + rest * rest;
    if (!DL_IS_EVERYDAY(plant) &&
        !(found.guesswork <= DL_GUESSWORK * (found.all.information + own)))
        return read;
    dl_copy(gradient, jet + 1 + plant->noises, dl_parameters(plant));
    const dl_real odds = DL(plant->kicks ? DL_ODDS_AGAINST_AMONG_KICKS : DL_ODDS_AGAINST);
    const dl_moments lag = dl_omissions_lag(plant, device->run.omissions, gradient,
                                            found.all.variance / (found.all.information + DL_TINY),
                                            of_states ? DL_ODDS_AGAINST_WIDENING : odds);
    if (!of_states) read.value += lag.value;
    read.variance =
        found.all.variance + own + rivalry * rivalry + lag.variance + unsteadiness(engine, cells);
    if (of_states) read.variance += lag.value * lag.value;
    if (!of_states && found.all.information > 0 && device->header->worth != DL_EXPLAINS)
        read.variance = DL_INFINITY;
    return read;
}

/* A fit that is sure after few innovations rests on earlier ones too. */
static dl_real freedom_of(const dl_plant *plant, const dl_device *device)
{
    return dl_max(device->run.evidence->count - DL(plant->unknowns + plant->states),
                  device->header->sure * DL_POOLED_FREEDOM);
}

#endif
