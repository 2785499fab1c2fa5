#include "filter.h"

#include "../common/dense.h"
#include "../common/unrolling.h"
#include "sensors.h"
#include "starts.h"

#define DL_JUMP 3      /* outliers in a row that show the states to have jumped */
#define DL_JUMP_ROOM 3 /* times the error seen, that the states may then be off */

#define DL_LEAN_RECENCY 4 /* the lean remembers a quarter of the innovations */

#define DL_CHAOTIC 1000    /* ranges by which one spread of a parameter would move a prediction */
#define DL_FAILURE_LOSS 25 /* more than any restart gains, so that no fit lives by failing */

void dl_filter_start(dl_engine *engine, const dl_run *run, const dl_sample *sample,
                     const dl_real *earlier)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, lanes = engine->lanes;
    const dl_real *inputs = dl_row_signals(sample), *readings = inputs + plant->inputs;
    const dl_belief *belief = &run->belief;
    dl_zero(run->doubts, plant->sensors);
    dl_zero(belief->covariance, n * n * lanes);
    dl_copy(belief->inputs, inputs, plant->inputs);
    dl_zero(belief->trends, plant->inputs + 1);
    for (int i = 0; i < plant->delays; i++)
        dl_past_start(belief->pasts + i, inputs[plant->delay[i].input]);
    for (int i = 0; i < n; i++) {
        const dl_state_role *role = plant->roles + i;
        /* A hidden state is most often of a kind with the first sensor's. */
        const int sensor = role->sensor < 0 && role->start == DL_SETTLING ? 0 : role->sensor;
        dl_real value = role->initial;
        if (sensor >= 0)
            value = dl_usable(readings[sensor]) ? readings[sensor] : engine->sensors[sensor].mean;
        if (earlier && role->sensor < 0 && role->start != DL_LASTING_STATE) value = earlier[i];
        dl_jet_constant(belief->mean + i * lanes, value, lanes);
    }
    if (!earlier) settle_states(engine, belief);
    open_belief(engine, belief);
    for (int i = 0; DL_IS_EVERYDAY(plant) && i < n; i++) {
        dl_real *variance = belief->covariance + (i * n + i) * lanes;
        if (!earlier && plant->roles[i].start == DL_BALANCING) {
            dl_jet_multiply(engine->scratch, variance, dl_register(engine, plant->guide), lanes);
            dl_copy(variance, engine->scratch, lanes);
        }
        if (is_kept(plant, i)) widen_state(engine, belief, i, DL_LINEAR_START);
    }
    if (DL_IS_EVERYDAY(plant) && plant->roles[0].start == DL_READ_OFF)
        read_off(engine, belief, readings[0]);
    for (int k = 0; plant->echoes && k <= plant->echoes; k++)
        dl_omissions_shadow(plant, run->omissions, plant->suspects)[k] = inputs[0];
    run->pass->started = 1;
}

DL_INLINE int belief_is_usable(const dl_engine *engine, const dl_belief *belief)
{
    const int n = engine->plant->states;
    return dl_all_usable(belief->mean, n * (n + 1) * engine->lanes);
}

/* A count is only as good as the inputs, so what the held ones add to it in a gap is in doubt. */
static void doubt_counts(dl_engine *engine, const dl_belief *belief, dl_real gap)
{
    const dl_plant *plant = engine->plant;
    dl_flow_load(engine, belief);
    dl_plant_run(engine, DL_SLOPES);
    for (int i = 0; i < plant->states; i++) {
        const dl_real move = gap * *dl_register(engine, plant->slopes[i]) / 2;
        if (plant->roles[i].start == DL_READ_OFF)
            belief->covariance[(i * plant->states + i) * engine->lanes] += move * move;
    }
}

DL_WIDE int dl_filter_predict(dl_engine *engine, const dl_run *run, const dl_sample *sample)
{
    const dl_plant *plant = engine->plant;
    const dl_real *inputs = dl_row_signals(sample);
    if (run->pass->started == 0) {
        dl_filter_start(engine, run, sample, NULL);
        return 0;
    }
    if (DL_IS_EVERYDAY(plant) && sample->broken != 0)
        doubt_counts(engine, &run->belief, sample->dt);
    if (!dl_flow_advance(engine, &run->belief, inputs, sample->dt) ||
        !belief_is_usable(engine, &run->belief)) {
        dl_filter_start(engine, run, sample, NULL);
        run->pass->failures++;
        run->evidence->loss += DL_FAILURE_LOSS;
        return 0;
    }
    const dl_real interval = run->belief.trends[plant->inputs] =
        sample->broken != 0 ? 0 : sample->dt;
    for (int i = 0; i < plant->inputs; i++) {
        run->belief.trends[i] = interval > 0 ? (inputs[i] - run->belief.inputs[i]) / interval : 0;
        run->belief.inputs[i] = inputs[i];
    }
    if (sample->broken != 0) open_belief(engine, &run->belief);
    return sample->broken == 0;
}

/* A sensor's prediction, in the engine's scratch space. All are jets. */
typedef struct {
    dl_real *error, *variance;
    dl_real *spread; /* P H' */
    dl_real *work;
} dl_innovation;

DL_INLINE dl_innovation innovate(dl_engine *engine, int n, int lanes, const dl_belief *belief,
                                 int sensor, dl_real y, dl_real count)
{
    const dl_plant *plant = engine->plant;
    const int *reading = plant->readings + sensor * (n + 1);
    dl_real *at = engine->scratch;
    const dl_innovation found = {at, at + lanes, at + 2 * lanes, at + (n + 2) * lanes};
    dl_flow_load(engine, belief);
    dl_plant_run(engine, DL_READINGS);
    const dl_real *expected = dl_register(engine, reading[0]);
    dl_jet_chain(found.error, y - expected[0], -1, expected, lanes);
    dl_gather(engine, found.work, reading + 1, n);
    dl_jets_apply(found.spread, belief->covariance, found.work, n, lanes);
    dl_jet_dot(found.variance, found.work, 1, found.spread, 1, n, lanes);
    dl_jets_mix(found.variance, DL(found.variance[0] > 0), found.variance, 1 / count,
                dl_register(engine, plant->variances[sensor]), lanes);
    found.variance[0] += dl_sensor_floor(plant, engine->sensors + sensor);
    return found;
}

/* The Kalman update, with the innovation's variance taken as 1 / weight times what it is. */
DL_INLINE void update_belief(const dl_engine *engine, int n, int lanes, const dl_belief *belief,
                             const dl_innovation *found, dl_real weight, int narrow)
{
    (void)engine; /* which only single precision needs */
    dl_real *inverse = found->work, *gain = inverse + lanes, *term = gain + lanes;
    const dl_real precision = weight / found->variance[0];
    dl_jet_chain(inverse, precision, -precision / found->variance[0], found->variance, lanes);
    for (int i = 0; i < n; i++) {
        dl_jet_multiply(gain, found->spread + i * lanes, inverse, lanes);
        dl_jet_multiply(term, gain, found->error, lanes);
        dl_jets_accumulate(belief->mean + i * lanes, term, lanes);
        for (int j = 0; narrow && j <= i; j++) {
            dl_real *lower = belief->covariance + (i * n + j) * lanes;
            dl_jet_multiply(term, gain, found->spread + j * lanes, lanes);
#ifdef DL_SINGLE
            /* A kick opens the belief wider than a float can narrow it. Keeping what rounding may
             * have taken costs only the first few readings' worth, and leaves it positive. */
            if (i == j && engine->plant->kicks)
                dl_jets_scale(lower, 1 + 8 * DL_EPSILON, lower, lanes);
#endif
            dl_jets_mix(lower, 1, lower, -1, term, lanes);
            /* What rounding may have taken too much, so that P stays positive. */
            if (i == j) lower[0] = dl_max(lower[0], 0) + DL(2 * n) * DL_EPSILON * term[0];
            dl_jets_scale(belief->covariance + (j * n + i) * lanes, 1, lower, lanes);
        }
    }
}

/* `t` is the standardised error that the evidence could not have foreseen. */
static void follow_lean(dl_lookout *lookout, dl_real t, dl_real count)
{
    const dl_real keep = 1 - DL_LEAN_RECENCY / (count + DL_LEAN_RECENCY);
    dl_discount(&lookout->lean, keep, t);
    dl_discount(&lookout->leaning, keep * keep, 1);
}

DL_INLINE void look_out(const dl_duties *duties, dl_evidence *evidence, int p, const dl_real *row,
                        dl_real weight, dl_real t)
{
    dl_monitor *monitor = &duties->lookout->monitor;
    const dl_residual residual = {row, weight, t, 0, 0, 1};
    const int ready = monitor->seen >= DL_MONITOR_READY;
    dl_monitor_streak(monitor, t, 1);
    if (ready && duties->threshold > 0)
        dl_detect(&duties->lookout->detector, (dl_shift *)(duties->lookout + 1), monitor,
                  dl_evidence_factor(evidence), p, evidence->count, &residual, duties->threshold);
    dl_monitor_learn_scale(monitor, t, 0, 1);
    dl_monitor_learn_mean_square(monitor, dl_clamp(t, -DL_LARGE_ERROR, DL_LARGE_ERROR), 1);
}

/* A clipped reading says only that the error is no further one way, and so nothing of its variance.
 */
DL_WIDE static void add_evidence(dl_engine *engine, dl_evidence *evidence,
                                 const dl_innovation *found, dl_real weight, int clipped,
                                 const dl_duties *duties)
{
    const int p = engine->plant->unknowns;
    const dl_real e = found->error[0], precision = 1 / found->variance[0];
    const dl_real square = e * e * precision, excess = clipped ? 0 : weight * square - 1;
    dl_real *row = found->work, *score = row + p + 1, *factor = dl_evidence_factor(evidence);
    dl_real loss = dl_innovation_loss(square, weight);
    if (!clipped) loss -= dl_log(precision) / 2;
    const dl_real greatest =
        weight < 1 ? dl_greatest_loss(engine->plant, engine->sensors) : DL_INFINITY;
    dl_accumulate(&evidence->count, 1);
    evidence->loss += dl_min(loss, greatest);
    evidence->misfit += dl_min(loss, greatest);
    if (loss > greatest) return;

    for (int i = 0; i < p; i++) row[i] = -found->error[1 + i];
    row[p] = e;
    const dl_real left = dl_factor_add(factor, p + 1, row, weight * precision, 1);
    if (duties->lookout) follow_lean(duties->lookout, row[p] * dl_sqrt(left), evidence->count);
    if (duties->lookout) look_out(duties, evidence, p, row, precision, e * dl_sqrt(precision));
    if (!clipped) {
        for (int i = 0; i < p; i++) row[i] = found->variance[1 + i] * precision;
        row[p] = excess;
        dl_factor_add(factor, p + 1, row, DL(0.5), 1);
    }
    if (duties->scores) {
        for (int i = 0; i < p; i++)
            score[i] = precision *
                       (found->variance[1 + i] * excess / 2 - weight * e * found->error[1 + i]);
        dl_scores_add(dl_evidence_scores(evidence, p), p, NULL, row, score, 1, duties->forgetting,
                      1);
    }
    engine->cost += 2L * p * (p + 40);
}

static void add_omissions(const dl_engine *engine, const dl_run *run, int sensor,
                          const dl_innovation *found, dl_real weight, dl_real forgetting)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, m = dl_parameters(plant), columns = dl_omissions_columns(plant);
    dl_real *row = found->work;
    weight /= found->variance[0];
    dl_zero(row, columns);
    for (int i = 0; i < m; i++) row[i] = -found->error[1 + plant->noises + i];
#ifdef DL_WITHOUT_SEARCH
    (void)n, (void)sensor; /* an exported library has no notes to name a suspect in */
#else
    const int *slopes = plant->readings + sensor * (n + 1) + 1;
    for (int k = 0; k < plant->suspects; k++) {
        dl_real *shadow = dl_omissions_shadow(plant, run->omissions, k);
        dl_real effect = 0;
        for (int i = 0; i < n; i++) effect += *dl_register(engine, slopes[i]) * shadow[i];
        for (int i = 0; i < n; i++) shadow[i] -= found->spread[i * engine->lanes] * weight * effect;
        if (dl_usable(effect)) row[m + plant->creeping + k] = effect;
    }
    dl_omissions_echo(plant, run->omissions, run->belief.inputs[0],
                      row + columns - 1 - plant->echoes);
#endif
    row[columns - 1] = found->error[0];
    dl_factor_add(run->omissions, columns, row, weight, forgetting);
}

/* The error is judged less half the sensor's step. A device's own run also allows for what its
 * evidence has yet to make of the unknowns. */
static int is_kicked(const dl_engine *engine, const dl_run *run, const dl_innovation *found,
                     const dl_duties *duties)
{
    const int p = engine->plant->unknowns;
    dl_real *row = found->work, variance = found->variance[0];
    row[p] = found->error[0];
    if (duties->lookout) {
        for (int i = 0; i < p; i++) row[i] = -found->error[1 + i];
        variance += dl_factor_eliminate(dl_evidence_factor(run->evidence), p + 1, p, row);
    }
    const dl_real error = dl_min(dl_abs(row[p]), dl_abs(found->error[0]));
    const dl_real size = dl_max(error - dl_sensor_step(engine->sensors) / 2, 0) / dl_sqrt(variance);
    if (!dl_kicks_weigh(run->kicks, dl_sign(row[p]) * size, duties->threshold)) return 0;
    const dl_real refund = dl_max(run->kicks->evidence[0], run->kicks->evidence[1]) - DL_KICK_COST;
    run->evidence->loss -= refund;
    run->evidence->misfit -= refund;
    dl_kicks_begin(run->kicks, engine, run->belief.mean, run->kicks->took, dl_sqrt(variance),
                   duties->lookout && engine->sure);
    return 1;
}

/* Where a nonlinear plant's filter is unstable, its derivatives grow without bound and pass for
 * information. */
DL_INLINE int is_chaotic(const dl_engine *engine, const dl_sensor *sensor, const dl_real *error)
{
    const dl_plant *plant = engine->plant;
    const dl_real most =
        DL_CHAOTIC * (sensor->highest - sensor->lowest + dl_abs(sensor->mean) + sensor->spread);
    int found = 0;
    for (int i = plant->noises; !plant->linear && i < plant->unknowns; i++)
        found |= dl_abs(error[1 + i]) * plant->priors[i].spread > most;
    return found;
}

DL_INLINE void take_reading(dl_engine *engine, int n, int lanes, const dl_run *run, int sensor,
                            dl_real y, dl_real count, const dl_duties *duties)
{
    const dl_sensor *facts = engine->sensors + sensor;
    const int clipped = dl_sensor_clipped(facts, y);
    dl_innovation found = innovate(engine, n, lanes, &run->belief, sensor, y, count);
    const dl_real e = found.error[0];
    if (!(dl_all_usable(found.error, 2 * lanes) && found.variance[0] > 0) ||
        is_chaotic(engine, facts, found.error)) {
        run->pass->started = 0;
        run->pass->failures++;
        run->evidence->loss += DL_FAILURE_LOSS + dl_log(facts->spread);
        return;
    }
    if (sensor == 0) run->pass->measured = y, run->pass->predicted = y - e;
    if (DL(clipped) * e < 0) return;

    dl_real weight = dl_innovation_weight(e, found.variance[0]);
    run->doubts[sensor] = weight < 1 ? run->doubts[sensor] + 1 : 0;
    const int watches = engine->plant->kicks && duties->threshold > 0;
    const int jump = DL_HAS_REFILLS(engine->plant) ? DL_REFILL_JUMP : DL_JUMP;
    if (watches ? is_kicked(engine, run, &found, duties) : run->doubts[sensor] >= DL(jump)) {
        if (engine->plant->kicks)
            open_belief(engine, &run->belief);
        else if (DL_HAS_REFILLS(engine->plant))
            dl_refill_jump(engine, &run->belief, e);
        else
            widen_belief(engine, &run->belief, DL_JUMP_ROOM * dl_abs(e) / facts->spread);
        found = innovate(engine, n, lanes, &run->belief, sensor, y, count);
        if (!dl_all_usable(found.error, 2 * lanes)) return;
        weight = dl_innovation_weight(e, found.variance[0]);
        run->doubts[sensor] = 0;
        run->pass->jumps++;
    }
    if (watches) dl_kicks_confirm(run->kicks, facts, y);
    run->pass->outliers += DL(weight < 1);
    weight = dl_max(weight, DL_TINY);
    if (!duties->frozen) add_evidence(engine, run->evidence, &found, weight, clipped, duties);
    if (duties->scores && dl_omissions_columns(engine->plant))
        add_omissions(engine, run, sensor, &found, weight, duties->forgetting);
    update_belief(engine, n, lanes, &run->belief, &found, weight, !clipped);
}

/* Whether a state that is read off has plainly moved during a gap, or may have moved far. */
static int has_strayed(dl_engine *engine, const dl_run *run, const dl_sample *sample)
{
    const dl_plant *plant = engine->plant;
    const dl_real y = dl_row_signals(sample)[plant->inputs];
    if (sample->broken == 0 || plant->roles[0].start != DL_READ_OFF || !dl_usable(y)) return 0;
    if (dl_sqrt(run->belief.covariance[0]) > DL_LOST * engine->scales[0]) return 1;
    const dl_innovation found =
        innovate(engine, plant->states, engine->lanes, &run->belief, 0, y, sample->count);
    return dl_innovation_weight(found.error[0], found.variance[0]) < 1;
}

DL_WIDE void dl_filter_correct(dl_engine *engine, const dl_run *run, const dl_sample *sample,
                               const dl_duties *duties)
{
    const dl_real *readings = dl_row_signals(sample) + engine->plant->inputs;
    if (DL_IS_EVERYDAY(engine->plant) && has_strayed(engine, run, sample))
        read_off(engine, &run->belief, readings[0]);
    for (int j = 0; j < engine->plant->sensors; j++) {
        if (!dl_usable(readings[j])) continue;
#define TAKE(n, lanes) take_reading(engine, n, lanes, run, j, readings[j], sample->count, duties)
        DL_BY_SHAPE(engine->plant->states, engine->lanes, TAKE);
    }
}

#ifndef DL_WITHOUT_SEARCH
/* Carry each suspect's shadow over an interval, in the middle of which the suspect acts. */
static void move_shadows(dl_engine *engine, const dl_run *run, dl_real dt)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states;
    dl_real *before = engine->scratch;
    dl_flow_load(engine, &run->belief);
    dl_plant_run(engine, DL_SUSPECTS);
    for (int k = 0; k < plant->suspects; k++) {
        const int state = plant->suspect[k].state;
        const dl_real half = *dl_register(engine, plant->suspect[k].value) * dt / 2;
        dl_real *shadow = dl_omissions_shadow(plant, run->omissions, k);
        dl_copy(before, shadow, n);
        before[state] += half;
        for (int i = 0; i < n; i++) shadow[i] = dl_dot(engine->moves + i * n, before, n);
        shadow[state] += half;
        if (!dl_all_usable(shadow, n)) dl_zero(shadow, n);
    }
}
#endif

static void move_ghost(dl_engine *engine, const dl_run *run, const dl_sample *sample, int moves)
{
    const int n = engine->plant->states;
    dl_real *ghost = dl_kicks_ghost(run->kicks), *before = engine->scratch;
    dl_copy(before, ghost, n);
    for (int i = 0; moves && i < n; i++) ghost[i] = dl_dot(engine->moves + i * n, before, n);
    dl_kicks_age(run->kicks, sample->dt);
}

void dl_filter_follow(dl_engine *engine, const dl_run *run, const dl_sample *sample,
                      const dl_duties *duties)
{
    const dl_plant *plant = engine->plant;
    const int moves =
        duties->scores && (plant->suspects || (plant->kicks && run->kicks->patience > 0));
    if (duties->scores) dl_omissions_age(plant, run->omissions, sample->dt);
    if (moves) dl_identity(engine->transition = engine->moves, plant->states);
    dl_filter_predict(engine, run, sample);
    engine->transition = NULL;
#ifndef DL_WITHOUT_SEARCH
    if (moves && plant->suspects) move_shadows(engine, run, sample->dt);
#endif
    if (plant->kicks) move_ghost(engine, run, sample, moves);
    dl_filter_correct(engine, run, sample, duties);
}
