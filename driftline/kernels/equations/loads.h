/* How an exported library, which cannot search, relearns a plant whose kicks keep nothing: a scale.
 *
 * Each alarm or break begins a fresh attempt by recursion, with the last unknown set so that the swing
 * (the second estimate) weighs what the latest reading would at rest (the first). A wrong attempt soon
 * ends in another alarm. The readings pass their equilibrium twice a period, so a right one comes.
 */
#ifndef DL_LOADS_H
#define DL_LOADS_H

#include "device.h"
#include "sensors.h"

#define DL_LOAD_SPREAD DL(0.3)  /* of the logarithm of the mass, around an attempt's start */
#define DL_LOAD_NOISE_WEIGHT 50 /* what a hundred samples say of a noise */
#define DL_LOAD_FASTEST DL(2.5) /* radians a sample; a faster swing looks just like a slower one */
#define DL_LOAD_SWING 12        /* deviations of a reading, for a move that no noise explains */
#define DL_LOAD_SAMPLES 30      /* that an attempt must last to be believed, */
#define DL_LOAD_TURN DL_PI      /* and radians of its swing */

typedef struct {
    dl_real first, move; /* its first reading, and the furthest that a later one has been from that */
    dl_real samples, seconds;
} dl_attempt;

/* An export adds room for it at the end of the state. */
static inline dl_attempt *dl_attempt_of(const dl_device *device, const dl_plant *plant)
{
    return (dl_attempt *)((dl_real *)device->run.pass + dl_run_size(plant));
}

/* In radians a second. The trace of A^2 is the sum of the squares of the poles. */
static inline dl_real dl_load_pace(dl_engine *engine, const dl_run *run)
{
    const int n = engine->plant->states, *a = engine->plant->jacobian;
    dl_real trace = 0, squares = 0;
    dl_run_bind(engine, run);
    dl_flow_load(engine, &run->belief);
    dl_plant_run(engine, DL_SLOPES);
    dl_plant_run(engine, DL_JACOBIAN);
    for (int i = 0; i < n; i++) {
        trace += *dl_register(engine, a[i * n + i]);
        for (int j = 0; j < n; j++)
            squares += *dl_register(engine, a[i * n + j]) * *dl_register(engine, a[j * n + i]);
    }
    return dl_sqrt(dl_max((trace * trace - squares) / 2, 0));
}

static inline void dl_load_guess(dl_engine *engine, const dl_device *device)
{
    const dl_plant *plant = engine->plant;
    const dl_run *run = &device->run;
    dl_real *unknown = run->unknowns + plant->unknowns - 1;
    const dl_real before = *unknown;
    dl_run_bind(engine, run);
    dl_filter_start(engine, run, device->sample, NULL);
    dl_flow_load(engine, &run->belief);
    dl_plant_run(engine, DL_ESTIMATES);
    const dl_real ratio = *dl_register(engine, plant->published[0]) /
                          *dl_register(engine, plant->published[plant->states + 1]);
    if (!(ratio > 0 && dl_usable(ratio))) return;
    *unknown += dl_log(ratio);
    if (!(dl_load_pace(engine, run) * device->header->clock.typical < DL_LOAD_FASTEST)) *unknown = before;
}

static inline void dl_load_begin(dl_engine *engine, const dl_device *device, int guesses)
{
    const dl_plant *plant = engine->plant;
    const dl_run *run = &device->run;
    const int p = plant->unknowns;
    dl_copy(run->unknowns, device->anchor, plant->noises);
    if (guesses) dl_load_guess(engine, device);
    dl_copy(device->anchor, run->unknowns, p);
    device->centres[p - 1] = run->unknowns[p - 1];
    dl_zero(device->rest, p);
    dl_zero(device->rival, p);
    dl_zero((dl_real *)run->evidence, dl_evidence_size(p));
    for (int i = 0; i < p; i++)
        dl_evidence_factor(run->evidence)[dl_factor_row(p + 1, i)] =
            i < plant->noises ? DL_LOAD_NOISE_WEIGHT : 1 / (DL_LOAD_SPREAD * DL_LOAD_SPREAD);
    run->pass->calm = 1;
    dl_run_bind(engine, run);
    dl_filter_start(engine, run, device->sample, NULL);
    *dl_attempt_of(device, engine->plant) = (dl_attempt){device->sensors->last, 0, 0, 0};
    device->header->worth = DL_UNTRIED;
}

/* The header's `worth` is DL_UNTRIED until an attempt is believed. It is then DL_EXPLAINS, or
 * DL_NO_BETTER if the load hardly moves, so that only its sag can weigh it. `reason` is DL_AFTER_KICK
 * from when a load is counted until then, since the alarms of wrong attempts are no new loads. */
static inline void dl_load_follow(dl_engine *engine, const dl_device *device)
{
    const dl_run *run = &device->run;
    dl_equations *header = device->header;
    if (header->reason == DL_AFTER_KICK) run->kicks->confirmed = 0;
    if (run->kicks->confirmed != 0 || device->sample->broken != 0) header->reason = DL_AFTER_KICK;
    if (run->kicks->found != 0 || device->sample->broken != 0 || run->pass->started == 0) {
        dl_load_begin(engine, device, header->worth != DL_EXPLAINS);
        if (device->sample->broken != 0) run->kicks->patience = 0;
        return;
    }
    if (header->worth == DL_EXPLAINS) return;
    dl_attempt *attempt = dl_attempt_of(device, engine->plant);
    const dl_real noise = dl_exp(run->unknowns[0]) + dl_sensor_rounding(device->sensors);
    attempt->move = dl_max(dl_abs(device->sensors->last - attempt->first), attempt->move);
    attempt->seconds += device->sample->dt;
    if (++attempt->samples < DL_LOAD_SAMPLES || attempt->seconds * dl_load_pace(engine, run) < DL_LOAD_TURN) return;
    header->worth = attempt->move > DL_LOAD_SWING * dl_sqrt(noise) ? DL_EXPLAINS : DL_NO_BETTER;
    if (header->reason == DL_AFTER_KICK) run->kicks->patience = 0;
    header->reason = DL_NO_SEARCH;
}

#endif
