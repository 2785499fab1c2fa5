#include "equations.h"

#include "../common/dense.h"
#include "estimates.h"
#include "recursion.h"
#include "sensors.h"
#ifdef DL_WITHOUT_SEARCH
#include "loads.h"
#else
#include "search.h"
#endif

/* A settled fit is searched again once its parameters have wandered this far, in the same spreads,
 * or, if it is in doubt, each time that its samples have grown by this factor. */
#define DL_WANDERED DL(0.15)
#define DL_CHALLENGE_GROWTH 3
/* Of successive innovations: 4 deviations in the monitor's memory. */
#define DL_CORRELATED DL(0.2)

/* Squared standard errors, which chance gives less than once in 60,000. */
#define DL_CREEP_IN_SIGHT 25
#define DL_MOST_HASTE 4 /* samples dropped for each that is added */
#define DL_SHORTEST_MEMORY 200

#define DL_LEANING 16 /* squared standard errors of the errors' mean that end a calm */

/* Make the signals the device's latest sample; return 0 if some input has never been seen. */
static int load_sample(const dl_equations_config *config, const dl_device *device,
                       const dl_real *signals, dl_real dt)
{
    const dl_plant *plant = &config->plant;
    dl_sample *sample = device->sample;
    dl_clock *clock = &device->header->clock;
    dl_real *own = dl_row_signals(sample);
    const int running = clock->running != 0, continues = dl_clock_tick(&config->clock, clock, dt);
    int moved = 0, complete = 1;
    for (int i = 0; plant->centred && i < plant->inputs + plant->sensors; i++) {
        const int seen = i < plant->inputs ? sample->count != 0 && dl_usable(own[i])
                                           : device->sensors[i - plant->inputs].seen != 0;
        if (!seen && dl_usable(signals[i])) device->origins[i] = signals[i];
    }
    for (int i = 0; i < plant->inputs; i++) {
        if (dl_usable(signals[i])) {
            const int differs = own[i] != signals[i] - device->origins[i];
            if (differs && sample->count != 0 && dl_usable(own[i])) device->moved[i] = 1;
            moved |= differs;
            own[i] = signals[i] - device->origins[i];
        } else if (sample->count == 0) {
            own[i] = DL_NAN;
        }
        complete &= dl_usable(own[i]);
    }
    for (int i = plant->inputs; i < plant->inputs + plant->sensors; i++)
        own[i] = dl_usable(signals[i]) ? signals[i] - device->origins[i] : DL_NAN;
    /* An input that is the same after a gap is taken to have stayed so, unless it is counted. */
    moved |= DL_IS_EVERYDAY(plant) && plant->roles[0].start == DL_READ_OFF;
    sample->broken = DL(!running || (!continues && (moved || config->clock.max_gap > 0)));
    sample->dt = dt;
    sample->count = 1;
    return complete;
}

/* A fit that has fallen behind a creep shortens its memory, until the lag is only just in sight. */
static void follow_creep(const dl_plant *plant, const dl_device *device)
{
    const dl_real lag = dl_omissions_creep(plant, device->run.omissions) / DL_CREEP_IN_SIGHT;
    const dl_real count = device->run.evidence->count;
    device->header->haste =
        count > DL_SHORTEST_MEMORY ? dl_clamp(lag - 1, 0, DL_MOST_HASTE) / count : 0;
}

static int leans(const dl_plant *plant, const dl_device *device)
{
    const dl_lookout *lookout = device->lookout;
    return plant->wary && device->header->worth == DL_EXPLAINS &&
           lookout->lean * lookout->lean > DL_LEANING * lookout->leaning;
}

/* Learn from the latest sample. Returns the seconds since a change may have begun, or -1. */
static dl_real recurse(const dl_equations_config *config, dl_engine *engine,
                       const dl_device *device)
{
    const dl_run *run = &device->run;
    dl_watch *watch = &device->header->watch;
    const dl_detector *detector = &device->lookout->detector;
    const dl_real dt = device->sample->dt;
    const dl_real forgetting = dl_clock_forgetting(&config->clock, dt, &device->header->owed) *
                               (1 - device->header->haste);
    const dl_duties duties = {0, 1, forgetting, device->lookout, config->change_threshold};
    const dl_real jumps = run->pass->jumps, outliers = run->pass->outliers;
    const dl_real alarms = detector->changes + jumps;
    if (forgetting < 1) forget_evidence(engine, device, forgetting);
    if (!engine->bound) dl_run_bind(engine, run);
    if (engine->flow_step != dt) engine->flow_step = -1; /* a near miss would change the result */
    /* A calm may end, a search moves the unknowns, and everyday noises follow the errors. */
    engine->bound =
        run->pass->calm == 0 && device->header->settled != 0 && !engine->plant->everyday;
    engine->surprise = device->lookout->monitor.power;
    dl_filter_follow(engine, run, device->sample, &duties);
    engine->surprise = 0;
    device->header->turn = DL(dl_index(device->header->turn + 1, engine->plant->unknowns));
    if (device->header->turn == 0)
        step_unknowns(engine, device), follow_creep(engine->plant, device), engine->bound = 0;
    if (leans(engine->plant, device)) run->pass->calm = 0;

    device->header->outliers += run->pass->outliers - outliers;
    dl_device_show(engine->plant, device);
    if (DL_HAS_REFILLS(engine->plant)) {
        const dl_real rise =
            dl_refill_side(engine, &run->belief) * (watch->measured - watch->predicted);
        dl_refill_follow(device->refill, watch, device->sensors, watch->predicted,
                         run->pass->jumps > jumps && rise > 0, dt);
    }
    const dl_real onset = dl_watch_onset(watch) + dt;
    dl_watch_follow(watch, device->lookout->monitor.streak, detector->evidence, 0, dt);
    return config->change_threshold > 0 && detector->changes + run->pass->jumps > alarms ? onset
                                                                                         : -1;
}

/* A search may find a kick that has been announced already, and one pluck may be several. */
static void announce_kick(const dl_device *device)
{
    dl_watch *watch = &device->header->watch;
    dl_kicks *kicks = device->run.kicks;
    const dl_real apart = watch->since_change - kicks->since_confirmed;
    if (kicks->confirmed != 0 &&
        (watch->changes == 0 || apart > DL_KICKS_APART * device->header->clock.typical)) {
        watch->changes++;
        watch->since_change = kicks->since_confirmed;
    }
    kicks->confirmed = 0;
}

#ifdef DL_WITHOUT_SEARCH
/* A changed plant raises alarms until the fit has followed it. With no search to test them, they
 * count as one until this many samples pass without any. */
#define DL_QUIET_SAMPLES 500

static void count_alarm(dl_equations *header)
{
    dl_watch *watch = &header->watch;
    if (watch->changes == 0 || watch->since_change > DL_QUIET_SAMPLES * header->clock.typical)
        watch->changes++;
    watch->since_change = 0;
}
#else
/* A change scatters the scores before it raises an alarm, so their usual scatter is kept up to date
 * beforehand, a parameter at a time. */
static void follow_doubt(const dl_engine *engine, const dl_device *device)
{
    const dl_plant *plant = engine->plant;
    dl_equations *header = device->header;
    const int turns = plant->unknowns - plant->noises, turn = dl_index(header->doubted, turns);
    if (turns == 0 || device->lookout->detector.evidence > DL_UNSETTLED_EVIDENCE) return;
    header->doubted = DL(turn + 1);
    if (turn == 0) header->doubt = header->rising_doubt, header->rising_doubt = 1;
    const dl_uncertainty own = dl_assess_unknown(engine, device, plant->noises + turn).all;
    header->rising_doubt = dl_max(own.variance / own.information, header->rising_doubt);
}

static int needs_challenge(const dl_engine *engine, const dl_device *device)
{
    const dl_plant *plant = engine->plant;
    dl_equations *header = device->header;
    for (int i = plant->noises; i < plant->unknowns; i++) {
        const dl_real way = device->run.unknowns[i] + device->rest[i] - device->anchor[i];
        if (plant->priors[i].nuisance == 0 && dl_abs(way) > DL_WANDERED * stride_of(plant, i))
            return 1;
    }
    if (plant->kicks && leans(plant, device)) return 1;
    if (header->samples < header->challenge_at) return 0;
    header->challenge_at = DL_CHALLENGE_GROWTH * header->samples;
    return dl_abs(device->lookout->detector.correlation) > DL_CORRELATED ||
           dl_dot(device->rival, device->rival, plant->unknowns) > 0 ||
           !dl_device_is_determined(engine, device, DL_DETERMINED);
}

static void seek(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                 dl_real *search, dl_real alarm)
{
    dl_equations *header = device->header;
    if (device->lookout->awaits_search != 0) {
        alarm = -1;
    } else if (config->plant.kicks && device->run.kicks->found != 0) {
        dl_search_kick(config, engine, device, header->settled != 0 ? NULL : search);
        return;
    }
    if (header->fitted == DL_FITTED && header->turn == 0) follow_doubt(engine, device);
    if (header->settled != 0) {
        if (alarm < 0 && !needs_challenge(engine, device)) return;
        header->settled = 0;
        header->reason = alarm < 0 ? DL_CHALLENGE : DL_AFTER_ALARM;
    } else if (search) {
        dl_search_add(config, engine, device, search, alarm);
        if (dl_search_work(config, engine, device, search, 0)) step_unknowns(engine, device);
        header->challenge_at = DL_CHALLENGE_GROWTH * header->samples;
    }
}
#endif

static void follow_sensors(const dl_plant *plant, const dl_device *device)
{
    dl_real *readings = dl_row_signals(device->sample) + plant->inputs;
    for (int j = 0; j < plant->sensors; j++) {
        dl_sensor *sensor = device->sensors + j;
        const dl_real before = sensor->seen != 0 ? sensor->last : DL_NAN;
        if (!dl_usable(readings[j])) continue;
        dl_sensor_follow(sensor, readings[j]);
        if (DL_IS_EVERYDAY(plant))
            readings[j] = dl_sensor_crossing(sensor, device->beats + j, before, readings[j],
                                             device->sample->dt);
    }
}

static void take_row(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                     dl_real *search, const dl_real *signals, dl_real dt)
{
    const dl_plant *plant = &config->plant;
    device->header->watch.since_change += dt;
    if (!load_sample(config, device, signals, dt)) return;
    if (!(DL_IS_EVERYDAY(plant) && plant->pace > 0)) follow_sensors(plant, device);
    device->header->samples++;
    engine->sensors = device->sensors;
    const dl_real alarm =
        device->header->fitted == DL_FITTED ? recurse(config, engine, device) : -1;
#ifdef DL_WITHOUT_SEARCH
    (void)search;
    if (alarm >= 0 && !plant->kicks) count_alarm(device->header);
    if (plant->kicks && device->run.kicks->found != 0)
        dl_zero((dl_real *)device->lookout, dl_lookout_size(plant));
    /* A library starts with a break, and the ghost of its fit says nothing of what follows that. */
    if (plant->kicks && device->sample->broken != 0)
        device->run.kicks->patience = device->run.kicks->confirmed = 0;
    if (plant->kicks == DL_KEEPS_NOTHING) dl_load_follow(engine, device);
#else
    seek(config, engine, device, search, alarm);
    engine->bound &= search == NULL && device->header->settled != 0;
#endif
    if (plant->kicks) announce_kick(device);
}

static void close_row(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                      dl_real *search)
{
    dl_pacer *pacer = device->pacer;
    take_row(config, engine, device, search, dl_pacer_row(pacer), pacer->lead);
    pacer->lead = pacer->open;
    pacer->open = 0;
}

static void pace_sample(const dl_equations_config *config, dl_engine *engine,
                        const dl_device *device, dl_real *search, const dl_real *signals,
                        dl_real dt)
{
    const dl_plant *plant = &config->plant;
    const int count = plant->inputs + plant->sensors;
    dl_pacer *pacer = device->pacer;
    dl_real *row = dl_pacer_row(pacer), *latest = dl_pacer_latest(plant, pacer);
    const int broken = config->clock.max_gap > 0 && dt > config->clock.max_gap;
    const int afresh = device->header->clock.running == 0 || broken;
    const int idle = dl_pacer_is_idle(plant, pacer, dt);
    const dl_real pace = dl_max(plant->pace, dt / DL_MOST_PACES);
    for (int j = 0; j < plant->sensors; j++)
        if (dl_usable(signals[plant->inputs + j]))
            dl_sensor_follow(device->sensors + j, signals[plant->inputs + j]);
    for (int i = 0; pacer->begun == 0 && i < count; i++) latest[i] = DL_NAN;

    dl_real left = dt;
    pacer->fresh = 1;
    while (!afresh && left > 0) {
        if (idle)
            dl_pacer_hold(plant, pacer, dt), dl_pacer_drop_means(plant, pacer), left = 0;
        else
            left = dl_pacer_advance(plant, pacer, device->sensors, signals, pace, left, dt);
        if (!idle && pacer->open < pace) continue;
        close_row(config, engine, device, search);
        for (int i = plant->inputs; i < count; i++)
            row[i] = dl_pacer_between(device->sensors + i - plant->inputs, latest[i], signals[i],
                                      1 - left / dt, dt < 2 * plant->pace);
        pacer->fresh = DL(left > 0);
    }
    for (int i = 0; i < count; i++)
        if (dl_usable(signals[i])) latest[i] = signals[i];
    if (pacer->open == 0) dl_copy(row, latest, plant->inputs);
    pacer->interval = dt;
    if (!afresh) return;

    /* The first sample is a row at once, which marks the break, and its inputs go on from there. */
    device->header->clock.running = 0;
    take_row(config, engine, device, search, signals, broken ? pacer->lead + pacer->open + dt : 0);
    *pacer = (dl_pacer){.begun = 1};
    dl_pacer_drop_means(plant, pacer);
    for (int i = 0; i < count; i++) row[i] = i < plant->inputs ? latest[i] : DL_NAN;
}

static void take_sample(const dl_equations_config *config, dl_engine *engine,
                        const dl_device *device, dl_real *search, const dl_real *signals,
                        dl_real dt)
{
    const int paced = DL_IS_EVERYDAY(&config->plant) && config->plant.pace > 0;
    if (paced)
        pace_sample(config, engine, device, search, signals, dt);
    else
        take_row(config, engine, device, search, signals, dt);
}

int dl_equations_update(const dl_equations_config *config, dl_real *state, dl_real *search,
                        dl_real *work, const dl_real *signals, dl_real dt)
{
    const dl_device device = dl_device_of(&config->plant, state);
    dl_engine engine = dl_engine_of(&config->plant, &device, work);
    const int count = config->plant.inputs + config->plant.sensors;
    int verdict = DL_TAKE_SAMPLE, any = 0;
#ifndef DL_WITHOUT_SEARCH
    dl_leftovers *leftovers = (dl_leftovers *)work;
    if (leftovers->bound != 0) engine.bound = 1, engine.flow_step = leftovers->flow_step;
#endif
    if (config->screens)
        verdict = dl_glitch_screen(device.glitch, &device.header->watch, count, signals, dt,
                                   device.header->clock.running != 0);
    if (verdict == DL_TAKE_BOTH) {
        take_sample(config, &engine, &device, search, dl_glitch_waiting(device.glitch, count),
                    device.glitch->dt);
    }
    if (verdict != DL_TAKE_NOTHING) take_sample(config, &engine, &device, search, signals, dt);
    for (int i = 0; i < count; i++) any |= dl_usable(signals[i]);
#ifndef DL_WITHOUT_SEARCH
    *leftovers = (dl_leftovers){DL(engine.bound), engine.flow_step};
#endif
    return any;
}

dl_real dl_equations_read(const dl_equations_config *config, dl_real *state, dl_real *work,
                          dl_real *values, dl_real *variances, dl_real *curvatures)
{
    const dl_plant *plant = &config->plant;
    const dl_device device = dl_device_of(plant, state);
    dl_engine engine = dl_engine_of(plant, &device, work);
    find_rivalries(&engine, &device, variances);
    dl_run_bind(&engine, &device.run);
    dl_flow_load(&engine, &device.run.belief);
    dl_plant_run(&engine, DL_ESTIMATES);
    for (int k = 0; k < plant->estimates; k++) {
        const dl_real rivalry = variances[k] / 2; /* an interval spans two standard errors */
        const dl_moments read =
            read_estimate(&engine, &device, k, rivalry, curvatures ? curvatures + k : NULL);
        values[k] = read.value, variances[k] = read.variance;
    }
    if (plant->blends) blend(values, variances);
    return freedom_of(plant, &device);
}

#ifndef DL_WITHOUT_SEARCH
int dl_equations_predict(const dl_equations_config *config, dl_real *state, dl_real *work,
                         const dl_real *signals, dl_real dt, dl_real *transition)
{
    const dl_device device = dl_device_of(&config->plant, state);
    dl_engine engine = dl_engine_of(&config->plant, &device, work);
    if (transition) dl_identity(engine.transition = transition, config->plant.states);
    if (!load_sample(config, &device, signals, dt)) return device.run.pass->started = 0, 0;
    dl_run_bind(&engine, &device.run);
    return dl_filter_predict(&engine, &device.run, device.sample);
}

int dl_equations_forecast(const dl_equations_config *config, dl_real *state, dl_real *work,
                          const dl_forecast *forecast)
{
    const dl_plant *plant = &config->plant;
    const dl_device device = dl_device_of(plant, state);
    dl_engine engine = dl_engine_of(plant, &device, work);
    dl_real *values = forecast->values, *variances = forecast->variances;
    find_rivalries(&engine, &device, forecast->rivalries);
    dl_run_bind(&engine, &device.run);
    engine.foresight =
        forecast->conditions && forecast->factor == 0 ? DL_MEAN_FORECAST : DL_FORECAST;
    device.sample->broken = 0;
    for (int c = 0; c < forecast->conditions; c++) forecast->waiting[c] = 1;
    for (int step = 0, met = 0; step <= forecast->steps; step++) {
        if (step > 0) device.sample->dt = forecast->lengths[step - 1];
        if (device.run.pass->started == 0 || (met > 0 && met == forecast->conditions) ||
            engine.cost > forecast->budget ||
            (step > 0 && !dl_filter_predict(&engine, &device.run, device.sample)))
            return step;
        dl_flow_load(&engine, &device.run.belief);
        for (int i = 0; i < plant->states; i++) /* a condition speaks of the sensor's own zero */
            if (plant->roles[i].sensor >= 0)
                dl_state_registers(&engine)[i * engine.lanes] +=
                    device.origins[plant->inputs + plant->roles[i].sensor];
        dl_plant_run(&engine, DL_ESTIMATES);
        for (int c = 0; c < forecast->count; c++) {
            const int k = forecast->estimates[c];
            const dl_moments read =
                read_estimate(&engine, &device, k, forecast->rivalries[k] / 2, NULL);
            *values++ = read.value, *variances++ = read.variance;
            if (c < forecast->conditions && forecast->waiting[c] != 0 &&
                read.value >= forecast->factor * dl_sqrt(read.variance))
                forecast->waiting[c] = 0, met++;
        }
    }
    return forecast->steps + 1;
}

void dl_equations_catch_up(const dl_equations_config *config, dl_real *state, dl_real *work)
{
    const dl_plant *plant = &config->plant;
    const dl_device device = dl_device_of(plant, state);
    dl_pacer *pacer = device.pacer;
    if (!(plant->pace > 0) || device.run.pass->started == 0 || device.header->clock.running == 0)
        return;
    dl_equations_predict(config, state, work, dl_pacer_row(pacer), pacer->lead, NULL);
    dl_equations_correct(config, state, work);
    dl_equations_predict(config, state, work, dl_pacer_latest(plant, pacer), pacer->open, NULL);
    /* The rows hide the plant's quickest moves, so the latest reading may well differ. */
    for (int i = 0; pacer->fresh != 0 && i < plant->states; i++) {
        const int sensor = plant->roles[i].sensor, lanes = dl_jet_lanes(plant->unknowns);
        if (sensor < 0 || device.sensors[sensor].seen == 0) continue;
        const dl_real miss = device.sensors[sensor].last - device.run.belief.mean[i * lanes];
        device.run.belief.covariance[(i * plant->states + i) * lanes] +=
            miss * miss + dl_sensor_rounding(device.sensors + sensor);
    }
    if (pacer->fresh != 0) dl_equations_correct(config, state, work);
    dl_device_show(plant, &device);
    device.header->watch.since_change += pacer->lead + pacer->open;
}

int dl_equations_coast(const dl_equations_config *config, dl_real *state, dl_real *work, dl_real dt)
{
    const dl_device device = dl_device_of(&config->plant, state);
    dl_engine engine = dl_engine_of(&config->plant, &device, work);
    device.sample->dt = dt;
    device.sample->broken = 0;
    if (device.run.pass->started == 0) return 0;
    dl_run_bind(&engine, &device.run);
    return dl_filter_predict(&engine, &device.run, device.sample);
}

int dl_equations_correct(const dl_equations_config *config, dl_real *state, dl_real *work)
{
    const dl_device device = dl_device_of(&config->plant, state);
    dl_engine engine = dl_engine_of(&config->plant, &device, work);
    const dl_duties duties = {1, 0, 1, NULL, 0};
    const dl_real jumps = device.run.pass->jumps;
    if (device.run.pass->started == 0) return 0;
    dl_run_bind(&engine, &device.run);
    dl_filter_correct(&engine, &device.run, device.sample, &duties);
    return device.run.pass->started != 0 && device.run.pass->jumps == jumps;
}
#endif
