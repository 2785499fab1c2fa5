#include "regression.h"

#include "attenuation.h"
#include "../least_squares/outputs.h"

#define DL_OLDEST_AGE 256 /* samples; keeps the warming term distinct from the resistance's */

static int filters_younger_than(const dl_regression_config *config, dl_real *state, dl_real phase)
{
    return config->rows.channel_count > 0 && dl_regression_rows(state)->settled < phase;
}

/* Fill the table from the signals; return whether it holds a sample to learn from. */
static int make_table(const dl_regression_config *config, dl_real *state, dl_real *registers,
                      dl_real *table, const dl_real *signals, dl_real dt)
{
    const int m = config->learner.equations, width = dl_learner_width(&config->learner);
    const int cells = dl_regression_cell_count(config);
    dl_real *weights = table + m * width;
    for (int i = 0; i < config->rows.signals; i++)
        registers[i] = dl_usable(signals[i]) ? signals[i] : DL_NAN;
    if (!dl_rows_update(&config->rows, dl_regression_rows(state), registers, dt)) return 0;
    dl_real *start = state + dl_regression_start_offset(config);
    const int starting = filters_younger_than(config, state, DL_SETTLING_PHASE);
    if (starting)
        dl_start_follow(start, dl_regression_start_size(config), dl_regression_rows(state));
    for (int i = 0; i < cells; i++) table[i] = registers[config->cells[i]];
    for (int k = 0; k < m; k++)
        if (weights[k] < 0) return 0;
    if (!dl_all_usable(table, cells)) return 0;
    if (starting && !dl_start_remove(start, table + cells, table, m, width, weights)) return 0;
    return !config->correlated || dl_decorrelate(table, m, width, weights + m, weights);
}

/* Return whether the point belongs to a regime, which is then the current one. */
static int choose_regime(const dl_regression_config *config, dl_real *state, const dl_real *point)
{
    dl_regression *header = (dl_regression *)state;
    const dl_assignment found = dl_clusters_update(
        &config->regimes, state + dl_regression_clusters_offset(config), point, 1);
    dl_real *learner = state + dl_regression_learner_offset(config, found.cluster);
    if (found.founded) dl_learner_reset(&config->learner, learner);
    if (found.stranger || DL(found.cluster) != header->regime)
        dl_learner_interrupt(&config->learner, learner);
    header->regime = DL(found.cluster);
    return !found.stranger;
}

/* The warming term is the resistance's times the age. A fit that does not forget takes the plant as
 * constant, and a resistance that is fixed or guarded does not move. */
static void fill_warming(const dl_regression_config *config, dl_real *learner, dl_real *age,
                         dl_real *table, dl_real forgetting)
{
    const int warming = dl_regression_named(config) + DL_WARMING;
    const dl_rls_parts s = dl_rls_parts_of(learner, config->learner.rls.size);
    const int guarded = DL_HAS(DL_GUARD) && s.directions[0].guarded != DL_NOT;
    if (forgetting < 1 && s.factor[0] < DL_INFINITY && !guarded) ++*age;
    /* A rate of warming is soon out of date, so it is guarded only along with the resistance. */
    if (DL_HAS(DL_GUARD) && s.directions[0].starved == DL_NOT) {
        dl_direction *own = s.directions + warming;
        s.header->guard.guarded -= DL(own->guarded != DL_NOT);
        own->peak = own->starved = own->guarded = 0;
    }
    if (*age >= DL_OLDEST_AGE) {
        dl_shear(&config->learner.rls, learner, 0, warming, *age);
        *age = 0;
    }
    for (int k = 0; k < config->learner.equations; k++, table += dl_learner_width(&config->learner))
        table[warming] = *age * table[0];
}

static void take(const dl_regression_config *config, dl_real *state, dl_real *work,
                 const dl_real *signals, dl_real dt)
{
    dl_regression *header = (dl_regression *)state;
    dl_real *table = work + config->rows.registers, *end = table + dl_regression_cell_count(config);
    header->unforgotten += dt;
    header->watch.since_change += dt;

    const int ready = make_table(config, state, work, table, signals, dt);
    const int placed = ready && (!DL_HAS(DL_REGIMES) || !config->regimes.count ||
                                 choose_regime(config, state, end - config->regimes.dimensions));
    const int regime = dl_index(header->regime, config->regimes.count);
    dl_real *learner = state + dl_regression_learner_offset(config, regime);
    if (!placed) {
        dl_learner_interrupt(&config->learner, learner);
        return;
    }

    dl_rls_header *judge = dl_learner_header(&config->learner, learner);
    const dl_real changes = judge->detector.changes;
    const dl_monitor usual = judge->monitor;
    const dl_real forgetting = dl_clock_forgetting(&config->rows.clock, header->unforgotten,
                                                   dl_carry_place(&judge->forgetting));
    if (DL_HAS(DL_MOTOR) && config->motor)
        fill_warming(config, learner, state + dl_regression_ages_offset(config) + regime, table,
                     forgetting);
    const dl_real error = dl_learner_update(
        &config->learner, learner, end, table,
        table + config->learner.equations * dl_learner_width(&config->learner), forgetting,
        dl_rows_share(&config->rows, dl_regression_rows(state)));
    if (filters_younger_than(config, state, DL_QUIET_PHASE)) { /* such errors set no scale */
        judge->monitor.variance = usual.variance;
        judge->monitor.seen = usual.seen;
        judge->monitor.mean_square = usual.mean_square;
    } else if (DL_HAS(DL_MOTOR) && config->motor &&
               dl_drop_explains_all(learner, config->learner.rls.size,
                                    dl_regression_named(config))) {
        judge->monitor.variance = dl_max(judge->monitor.variance, usual.variance);
        judge->monitor.seen = dl_min(judge->monitor.seen, usual.seen);
        judge->monitor.mean_square = dl_max(judge->monitor.mean_square, usual.mean_square);
    }
    header->watch.measured = work[config->cells[dl_learner_terms(&config->learner)]];
    header->watch.predicted = header->watch.measured - error;
    dl_watch_follow(&header->watch, judge->monitor.streak, judge->detector.evidence,
                    judge->detector.changes != changes, header->unforgotten);
    header->unforgotten = 0;
}

int dl_regression_update(const dl_regression_config *config, dl_real *state, dl_real *work,
                         const dl_real *signals, dl_real dt)
{
    const int n = config->rows.signals;
    dl_glitch *glitch = (dl_glitch *)(state + dl_regression_glitch_offset(config));
    int verdict = DL_TAKE_SAMPLE;
    if (DL_HAS(DL_GLITCHES) && config->learner.rls.robust && dl_regression_has_memory(config))
        verdict = dl_glitch_screen(glitch, (dl_watch *)state, n, signals, dt,
                                   dl_regression_rows(state)->clock.running != 0);
    if (verdict == DL_TAKE_BOTH)
        take(config, state, work, dl_glitch_waiting(glitch, n), glitch->dt);
    if (verdict != DL_TAKE_NOTHING) take(config, state, work, signals, dt);
    return dl_all_usable(signals, n);
}

/* The part of each term's sum of squares that is its sensors' noise. */
static void gauge_terms(const dl_regression_config *config, dl_real *state, dl_real *learner,
                        dl_real *noise)
{
    const int p = config->learner.rls.size;
    const dl_rows *rows = dl_regression_rows(state);
    const dl_lowpass *filters = (const dl_lowpass *)(rows + 1);
    const dl_real *gain = config->noise_gains, weight = dl_rls_parts_of(learner, p).sums->weight;
    dl_zero(noise, p);
    for (int j = 0; gain && j < p; j++)
        for (int c = 0; c < config->rows.channel_count; c++)
            for (int order = 0; order < DL_LOWPASS_OUTPUTS; order++)
                noise[j] += weight * *gain++ * filters[c].noise *
                            dl_lowpass_noise_gain(order, rows->cutoff, rows->clock.typical);
}

static dl_real find_covariance(const dl_regression_config *config, const dl_learner_config *how,
                               dl_real *state, dl_real *learner, const dl_real *noise,
                               dl_real *work, dl_real *covariance)
{
    dl_real noise_variance;
    const dl_rls_parts parts = dl_rls_parts_of(learner, how->rls.size);
    const dl_real share = dl_rows_share(&config->rows, dl_regression_rows(state));
    dl_real freedom = dl_learner_covariance(how, learner, work, share, covariance, &noise_variance);
    if (config->rows.channel_count > 0)
        freedom = dl_start_freedom(state + dl_regression_start_offset(config), freedom,
                                   parts.sums->count / dl_max(parts.header->samples, 1));
    if (config->noise_gains)
        dl_allow_for_attenuation(&how->rls, learner, work, noise, config->strict, covariance);
    return freedom;
}

/* Works on a copy of the learner, without its window. */
static dl_real read_motor(const dl_regression_config *config, dl_real *state, int regime,
                          dl_real *learner, dl_real *noise, dl_real *work, dl_real *theta,
                          dl_real *covariance)
{
    dl_learner_config how = config->learner;
    how.rls.window = 0;
    const int p = how.rls.size, n = dl_regression_named(config);
    dl_real *copy = work, *separated = copy + dl_rls_state_size(&how.rls);
    work = separated + p * p;
    dl_copy(copy, learner, dl_rls_ring_end(&how.rls));
    if (dl_rls_has_scores(&how.rls))
        dl_copy((dl_real *)dl_rls_scores(&how.rls, copy),
                (dl_real *)dl_rls_scores(&config->learner.rls, learner), dl_scores_size(p));

    /* Date the resistance to the latest sample, which the filters have yet to pass on. */
    const dl_rows *rows = dl_regression_rows(state);
    const dl_rls_parts parts = dl_rls_parts_of(copy, p);
    const dl_real delay = DL_LOWPASS_DELAY / (DL_PI * dl_rows_share(&config->rows, rows));
    if (parts.factor[0] < DL_INFINITY)
        dl_shear(&how.rls, copy, 0, n + DL_WARMING,
                 state[dl_regression_ages_offset(config) + regime] + delay);

    dl_findings findings = {.named = n, .count = p - n};
    dl_separate_allowances(&how.rls, copy, work, noise, &findings);
    dl_zero(noise + n, p - n); /* the findings have allowed for it */
    const dl_real freedom = find_covariance(config, &how, state, copy, noise, work, separated);
    for (int k = n; k < p; k++) findings.variance[k - n] += separated[k * p + k];
    dl_real owed = 0;
    const dl_real dt = rows->clock.typical;
    dl_read_motor(config->motor, &parts, &findings, separated, dt,
                  1 - dl_clock_forgetting(&config->rows.clock, dt, &owed), theta, covariance);
    return freedom;
}

dl_real dl_regression_read(const dl_regression_config *config, dl_real *state, int regime,
                           dl_real *learner, dl_real *work, dl_real *theta, dl_real *covariance)
{
    dl_real *noise = work;
    work += config->learner.rls.size;
    gauge_terms(config, state, learner, noise);
    if (DL_HAS(DL_MOTOR) && config->motor)
        return read_motor(config, state, regime, learner, noise, work, theta, covariance);
    dl_rls_solve(&config->learner.rls, learner, theta);
    return find_covariance(config, &config->learner, state, learner, noise, work, covariance);
}
