#include "equations.h"

#include "../common/dense.h"
#include "sensors.h"
#ifdef DL_WITHOUT_SEARCH
#include "loads.h"
#else
#include "search.h"
#endif

/* The longest step, in spreads of the prior. The filter's shift is linear in it. */
#define DL_LONGEST_STEP DL(0.08)
#define DL_FURTHEST_REST DL(0.25)

/* Moving the filter along what the data leave open would turn its derivatives, and the turn would
 * pass for information. So it is tied to where the search left it, as if by a measurement this many
 * times more precise than the prior, times the root of the best-known parameter's gain in
 * precision. A turn then dies away instead of feeding itself. Estimates include the rest of the
 * step. */
#define DL_TIE 6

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

#define DL_POOLED_FREEDOM 8
#define DL_LEANING 16 /* squared standard errors of the errors' mean that end a calm */

/* An estimate is unknown if more than this part of its variance is what the guesses left. */
#define DL_GUESSWORK DL(0.3)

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
    /* An input that is the same after a gap is taken to have stayed so. */
    sample->broken = DL(!running || (!continues && (moved || config->clock.max_gap > 0)));
    sample->dt = dt;
    sample->count = 1;
    return complete;
}

/* Forgetting wears the prior away with the rest, so each sample tops up one unknown's. */
static void forget_evidence(const dl_engine *engine, const dl_device *device, dl_real forgetting)
{
    const int p = engine->plant->unknowns, i = dl_index(device->header->turn, p);
    dl_real *factor = dl_evidence_factor(device->run.evidence);
    dl_factor_scale(factor, p + 1, forgetting);
    const dl_prior_row prior =
        dl_prior_at(engine->plant, device, i, device->run.unknowns[i], device->run.pass->calm);
    dl_factor_pin(factor, p, i, prior.target, dl_min(DL(p) * (1 - forgetting), 1) * prior.weight,
                  engine->scratch);
    device->run.evidence->count *= forgetting;
    device->run.evidence->misfit *= forgetting;
}

/* The step that a factor asks for, within the bounds and `longest` spreads. */
static void solve_step(const dl_engine *engine, const dl_device *device, const dl_real *factor,
                       dl_real longest, dl_real *step)
{
    const dl_plant *plant = engine->plant;
    for (int i = plant->unknowns - 1; i >= 0; i--) {
        const dl_real most = longest * plant->priors[i].spread, from = device->run.unknowns[i];
        const dl_real wanted =
            dl_clamp(dl_factor_best(factor, plant->unknowns, i, step), -most, most);
        step[i] = dl_bounded(plant, device, i, from + wanted) - from;
    }
}

/* It takes O(p^3), and so is done once in p samples. */
static void step_unknowns(const dl_engine *engine, const dl_device *device)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, p = plant->unknowns;
    const dl_run *run = &device->run;
    dl_real *factor = dl_evidence_factor(run->evidence), *step = engine->scratch;
    dl_real precision = 0;
    for (int i = plant->noises; i < p; i++)
        precision = dl_max(factor[dl_factor_row(p + 1, i)] / dl_prior_weight(plant, i), precision);
    dl_copy(device->tied, factor, dl_factor_size(p + 1));
    dl_tie(plant, device->tied, device->anchor, run->unknowns, DL_LOOSE_TIE, step);
    solve_step(engine, device, device->tied, DL_FURTHEST_REST, device->rest);
    dl_tie(plant, device->tied, device->anchor, run->unknowns, DL_TIE * dl_sqrt(precision), step);
    solve_step(engine, device, device->tied, DL_LONGEST_STEP, step);
    for (int i = 0; i < p; i++) {
        const dl_real from = run->unknowns[i];
        run->unknowns[i] += step[i];
        step[i] = run->unknowns[i] - from; /* as rounded */
        device->rest[i] -= step[i];
    }
    dl_factor_move(factor, p, step);
    dl_omissions_move(plant, run->omissions, step + plant->noises);
    for (int i = 0; i < n * (n + 1); i++) {
        dl_real *jet = run->belief.mean + i * engine->lanes;
        dl_accumulate(jet, dl_dot(jet + 1, step, p));
    }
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
    dl_run_bind(engine, run);
    dl_filter_follow(engine, run, device->sample, &duties);
    device->header->turn = DL(dl_index(device->header->turn + 1, engine->plant->unknowns));
    if (device->header->turn == 0)
        step_unknowns(engine, device), follow_creep(engine->plant, device);
    if (leans(engine->plant, device)) run->pass->calm = 0;

    device->header->outliers += run->pass->outliers - outliers;
    dl_device_show(engine->plant, device);
    if (DL_HAS_REFILLS(engine->plant)) {
        const dl_real rise = dl_refill_side(engine, &run->belief) * (watch->measured - watch->predicted);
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
        if (plant->priors[i].nuisance == 0 && dl_abs(way) > DL_WANDERED * plant->priors[i].spread)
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
        if (DL_IS_EVERYDAY(plant)) readings[j] = dl_sensor_crossing(sensor, before, readings[j]);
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
#endif
    if (plant->kicks) announce_kick(device);
}

static void close_row(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                      dl_real *search)
{
    dl_pacer *pacer = device->pacer;
    /* A search that begins or ends here has its memory, or loses it, only with the next sample. */
    take_row(config, engine, device, search, dl_pacer_row(pacer), pacer->lead);
    pacer->lead = pacer->open;
    pacer->open = 0;
}

static void pace_sample(const dl_equations_config *config, dl_engine *engine,
                        const dl_device *device, dl_real *search, const dl_real *signals, dl_real dt)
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
        const dl_real due = idle ? left : dl_max(pace - pacer->open, 0);
        dl_pacer_hold(plant, pacer, dl_min(due, left));
        if ((left -= due) < 0) break;
        close_row(config, engine, device, search);
        for (int i = plant->inputs; i < count; i++)
            row[i] = dl_pacer_between(device->sensors + i - plant->inputs, latest[i], signals[i],
                                      1 - left / dt, dt < plant->pace);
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
    if (config->screens)
        verdict = dl_glitch_screen(device.glitch, &device.header->watch, count, signals, dt,
                                   device.header->clock.running != 0);
    if (verdict == DL_TAKE_BOTH) {
        take_sample(config, &engine, &device, search, dl_glitch_waiting(device.glitch, count),
                    device.glitch->dt);
    }
    if (verdict != DL_TAKE_NOTHING) take_sample(config, &engine, &device, search, signals, dt);
    for (int i = 0; i < count; i++) any |= dl_usable(signals[i]);
    return any;
}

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
    if (!DL_IS_EVERYDAY(plant) && !(found.guesswork <= DL_GUESSWORK * (found.all.information + own)))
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
