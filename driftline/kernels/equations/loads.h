/* How an exported library, which cannot search, relearns a plant whose kicks keep nothing: a scale.
 *
 * Each alarm or break begins a fresh attempt at the mass, which is the last unknown. A wrong
 * attempt soon ends in another alarm. The next then starts, by turns, from what the mean reading
 * weighs, and from where the wrong one's evidence points. The first estimate is the sag's and the
 * second the swing's.
 */
#ifndef DL_LOADS_H
#define DL_LOADS_H

#include "device.h"
#include "sensors.h"

#define DL_LOAD_SPREAD DL(0.3)  /* of the logarithm of the mass, around an attempt's start */
#define DL_LOAD_SHARP DL(0.01)  /* its standard error, below which the swing is believed */
#define DL_LOAD_NOISE_WEIGHT 50 /* what a hundred samples say of a noise */
/* Radians a sample; a faster swing looks just like a slower one. */
#define DL_LOAD_FASTEST DL(2.5)
#define DL_LOAD_SWING 12       /* deviations of a reading, for a move that no noise explains */
#define DL_LOAD_SAMPLES 30     /* that an attempt must last, besides half a period */
#define DL_LOAD_MEMORY DL(0.7) /* what a failure leaves of the readings before it */
#define DL_LOAD_PATIENCE 8     /* half periods, after which a swing that stays vague is dropped */

typedef struct {
    dl_real first,
        move; /* its first reading, and the furthest that a later one has been from that */
    dl_real samples, seconds;
    dl_real failures;    /* of attempts at this load, modulo 2 */
    dl_real mean, count; /* of its readings, in which the latest count most */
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

static inline void dl_load_move(dl_engine *engine, const dl_device *device, dl_real step)
{
    dl_real *unknown = device->run.unknowns + engine->plant->unknowns - 1;
    const dl_real before = *unknown;
    *unknown += step;
    const dl_real pace = dl_load_pace(engine, &device->run) * device->header->clock.typical;
    if (!(pace > 0 && pace < DL_LOAD_FASTEST)) *unknown = before;
}

/* Make the swing weigh what this reading would at rest. */
static inline void dl_load_guess(dl_engine *engine, const dl_device *device, dl_real reading)
{
    const dl_plant *plant = engine->plant;
    const dl_run *run = &device->run;
    dl_run_bind(engine, run);
    for (int i = 0; i < plant->states; i++) run->belief.mean[i * engine->lanes] = reading;
    dl_flow_load(engine, &run->belief);
    dl_plant_run(engine, DL_ESTIMATES);
    const dl_real ratio = *dl_register(engine, plant->published[0]) /
                          *dl_register(engine, plant->published[plant->states + 1]);
    if (ratio > 0) dl_load_move(engine, device, dl_log(ratio));
}

static inline const dl_real *dl_load_evidence(const dl_plant *plant, const dl_run *run)
{
    return dl_evidence_factor(run->evidence) +
           dl_factor_row(plant->unknowns + 1, plant->unknowns - 1);
}

static inline void dl_load_step(dl_engine *engine, const dl_device *device)
{
    const dl_real step = dl_load_evidence(engine->plant, &device->run)[1];
    dl_load_move(engine, device, dl_clamp(step, -DL_LOAD_SPREAD, DL_LOAD_SPREAD));
}

static inline void dl_load_begin(dl_engine *engine, const dl_device *device)
{
    const dl_plant *plant = engine->plant;
    const dl_run *run = &device->run;
    const int p = plant->unknowns;
    dl_attempt *attempt = dl_attempt_of(device, plant);
    dl_copy(run->unknowns, device->anchor, plant->noises);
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
    attempt->first = device->sensors->last;
    attempt->move = attempt->samples = attempt->seconds = 0;
    device->header->worth = DL_UNTRIED;
    device->header->turn = 0;
}

/* The mass stays where it started until the attempt is believed, because evidence that is gathered
 * on the move is biased. If it asks for a long step, that is the next attempt: Gauss-Newton. */
static inline void dl_load_judge(dl_engine *engine, const dl_device *device)
{
    const dl_run *run = &device->run;
    dl_equations *header = device->header;
    dl_attempt *attempt = dl_attempt_of(device, engine->plant);
    header->turn = 0;
    attempt->move = dl_max(dl_abs(device->sensors->last - attempt->first), attempt->move);
    attempt->seconds += device->sample->dt;
    const dl_real turns = attempt->seconds * dl_load_pace(engine, run) / DL_PI;
    if (++attempt->samples < DL_LOAD_SAMPLES || turns < 1) return;

    const dl_real noise = dl_exp(run->unknowns[0]) + dl_sensor_rounding(device->sensors);
    const dl_real *row = dl_load_evidence(engine->plant, run);
    const dl_real error = 1 / dl_sqrt(row[0]), step = row[1];
    if (attempt->move < DL_LOAD_SWING * dl_sqrt(noise)) {
        header->worth = DL_NO_BETTER;
    } else if (dl_abs(step) > DL_LARGE_ERROR * error ||
               (error > DL_LOAD_SHARP && turns > DL_LOAD_PATIENCE)) {
        dl_load_step(engine, device);
        dl_load_begin(engine, device);
    } else {
        header->worth = error < DL_LOAD_SHARP ? DL_EXPLAINS : DL_UNTRIED;
    }
    if (header->worth == DL_UNTRIED || header->reason != DL_AFTER_KICK) return;
    run->kicks->patience = 0;
    header->reason = DL_NO_SEARCH;
}

/* The header's `worth` is DL_UNTRIED until an attempt is believed. It is then DL_EXPLAINS, or
 * DL_NO_BETTER if the load hardly moves, so that only its sag can weigh it. `reason` is
 * DL_AFTER_KICK from when a load is counted until then, since the alarms of wrong attempts are no
 * new loads. */
static inline void dl_load_follow(dl_engine *engine, const dl_device *device)
{
    const dl_run *run = &device->run;
    dl_equations *header = device->header;
    dl_attempt *attempt = dl_attempt_of(device, engine->plant);
    if (header->reason == DL_AFTER_KICK) run->kicks->confirmed = 0;
    if (run->kicks->confirmed != 0 || device->sample->broken != 0) header->reason = DL_AFTER_KICK;
    const int fresh = header->worth != DL_UNTRIED || device->sample->broken != 0;
    if (fresh) attempt->failures = attempt->count = 0;
    attempt->mean += (device->sensors->last - attempt->mean) / ++attempt->count;
    if (run->kicks->found == 0 && device->sample->broken == 0 && run->pass->started != 0) {
        if (header->worth != DL_EXPLAINS) dl_load_judge(engine, device);
        return;
    }
    if (!fresh) {
        attempt->failures = 1 - attempt->failures;
        attempt->count *= DL_LOAD_MEMORY;
        if (attempt->failures != 0)
            dl_load_guess(engine, device, attempt->mean);
        else
            dl_load_step(engine, device);
    }
    dl_load_begin(engine, device);
}

#endif
