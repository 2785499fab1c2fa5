#include "regression.h"

#include "attenuation.h"
#include "../least_squares/outputs.h"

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
    dl_real *learner = state + dl_regression_learner_offset(
                                   config, dl_index(header->regime, config->regimes.count));
    if (!placed) {
        dl_learner_interrupt(&config->learner, learner);
        return;
    }

    dl_rls_header *judge = dl_learner_header(&config->learner, learner);
    const dl_real changes = judge->detector.changes;
    const dl_monitor usual = judge->monitor;
    const dl_real error = dl_learner_update(
        &config->learner, learner, end, table,
        table + config->learner.equations * dl_learner_width(&config->learner),
        dl_clock_forgetting(&config->rows.clock, header->unforgotten,
                            dl_carry_place(&judge->forgetting)),
        dl_rows_share(&config->rows, dl_regression_rows(state)));
    if (filters_younger_than(config, state, DL_QUIET_PHASE)) { /* such errors set no scale */
        judge->monitor.variance = usual.variance;
        judge->monitor.seen = usual.seen;
        judge->monitor.mean_square = usual.mean_square;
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

dl_real dl_regression_covariance(const dl_regression_config *config, dl_real *state,
                                 dl_real *learner, dl_real *work, dl_real *covariance)
{
    const int p = config->learner.rls.size;
    const dl_rows *rows = dl_regression_rows(state);
    const dl_lowpass *filters = (const dl_lowpass *)(rows + 1);
    const dl_real *gain = config->noise_gains;
    dl_real noise_variance;
    const dl_rls_parts parts = dl_rls_parts_of(learner, p);
    dl_real freedom =
        dl_learner_covariance(&config->learner, learner, work, dl_rows_share(&config->rows, rows),
                              covariance, &noise_variance);
    if (config->rows.channel_count > 0)
        freedom = dl_start_freedom(state + dl_regression_start_offset(config), freedom,
                                   parts.sums->count / dl_max(parts.header->samples, 1));
    if (!gain) return freedom;

    dl_zero(work, p);
    for (int j = 0; j < p; j++)
        for (int c = 0; c < config->rows.channel_count; c++)
            for (int order = 0; order < DL_LOWPASS_OUTPUTS; order++)
                work[j] += parts.sums->weight * *gain++ * filters[c].noise *
                           dl_lowpass_noise_gain(order, rows->cutoff, rows->clock.typical);
    dl_allow_for_attenuation(&config->learner.rls, learner, work + p, work, config->strict,
                             covariance);
    return freedom;
}
