#include "filtering.h"

int dl_filtering_read(const dl_filtering_config *config, dl_real *state, dl_real *work,
                      const dl_real *signals, dl_real dt)
{
    const int m = config->system.observations, n = config->system.states;
    const dl_filtering_parts s = dl_filtering_parts_of(config, state);
    const int *cell = config->cells;
    dl_real *y = s.step + 1, *u = y + m, *h = u + config->system.inputs;

    /* Across a break in the clock, the best guess is an ordinary interval. */
    s.step[0] = s.rows->clock.running != 0 ? dt : s.rows->clock.typical;
    for (int i = 0; i < config->rows.signals; i++)
        work[i] = dl_usable(signals[i]) ? signals[i] : DL_NAN;
    dl_rows_update(&config->rows, s.rows, work, dt);
    for (int i = 0; i < m; i++, cell++) y[i] = dl_usable(work[*cell]) ? work[*cell] : DL_NAN;
    for (int i = 0; i < config->system.inputs; i++, cell++)
        if (dl_usable(work[*cell])) u[i] = work[*cell]; /* a missing input is held */
    for (int i = 0; i < config->varying * m * n; i++, cell++) {
        h[i] = dl_usable(work[*cell]) ? work[*cell] : 0;
        if (!dl_usable(work[*cell])) y[i / n] = DL_NAN;
    }

    const dl_real steps = config->step_seconds > 0 ? dt / config->step_seconds + DL(0.5) : 1;
    if (steps > DL_LONGEST_GAP || (config->max_gap > 0 && dt > config->max_gap)) return 0;
    return steps < 1 ? 1 : (int)steps;
}

static void take(const dl_filtering_config *config, const dl_filtering_parts *s, dl_real *state,
                 dl_real *work, const dl_real *step)
{
    dl_kalman filter = {config->kalman, config->system,
                        config->system.continuous ? s->motion : config->motion, state, work};
    const dl_real *u = step + 1 + config->system.observations;
    if (config->varying) filter.system.observation = u + config->system.inputs;
    dl_kalman_predict(&filter, config->system.inputs ? u : NULL, step[0]);
    dl_kalman_update(&filter, step + 1);
}

static void advance(const dl_filtering_config *config, const dl_filtering_parts *s, dl_real *work,
                    const dl_real *step)
{
    take(config, s, s->filter, work, step);
    if (config->lag == 0) return;
    const int size = dl_filtering_step_size(config), slots = config->lag + 1;
    const int cursor = dl_index(s->header->cursor, slots);
    if (s->header->filled < DL(slots))
        s->header->filled++;
    else
        take(config, s, s->delayed, work, s->ring + cursor * size);
    dl_copy(s->ring + cursor * size, step, size);
    s->header->cursor = DL((cursor + 1) % slots);
}

static void restart(const dl_filtering_config *config, const dl_filtering_parts *s)
{
    dl_copy(s->filter, config->start, dl_filtering_filter_size(config));
    if (config->lag) dl_copy(s->delayed, config->start, dl_filtering_filter_size(config));
    s->header->filled = s->header->cursor = s->step[0] = 0;
    dl_zero(s->innovations, dl_innovations_size(config));
}

static void follow_innovations(dl_real *state, const dl_real *standardised, int m)
{
    dl_innovations *lately = (dl_innovations *)state;
    dl_real *previous = (dl_real *)(lately + 1);
    for (int i = 0; i < m; i++, previous += DL_INNOVATION_LAGS) {
        if (!dl_usable(standardised[i])) continue;
        const dl_real t = dl_clamp(standardised[i], -DL_INNOVATION_CLIP, DL_INNOVATION_CLIP);
        const dl_real gain = DL_INNOVATION_RECENCY / (lately->seen + DL_INNOVATION_RECENCY);
        lately->power += gain * (t * t - lately->power) + DL_TINY;
        for (int k = DL_INNOVATION_LAGS - 1; k >= 0; k--) {
            lately->products[k] += gain * (t * previous[k] - lately->products[k]) + DL_TINY;
            previous[k] = k ? previous[k - 1] : t;
        }
        lately->seen = dl_min(lately->seen + 1, DL_INNOVATIONS_SEEN);
    }
}

int dl_filtering_update(const dl_filtering_config *config, dl_real *state, dl_real *work,
                        const dl_real *signals, dl_real dt)
{
    const int m = config->system.observations, n = config->system.states;
    const int size = dl_filtering_step_size(config);
    const dl_filtering_parts s = dl_filtering_parts_of(config, state);
    const dl_kalman_parts filter = dl_kalman_parts_of(s.filter, config->kalman.form, n, m);
    dl_real *lost = work + config->rows.registers, *scratch = lost + size;

    dl_copy(lost, s.step, size); /* the steps that were lost keep the inputs before them */
    for (int i = 0; i < m; i++) lost[1 + i] = DL_NAN;
    const int steps = dl_filtering_read(config, state, work, signals, dt);
    if (steps == 0) restart(config, &s);
    for (int k = 1; k < steps; k++) advance(config, &s, scratch, lost);

    const dl_real jumps = filter.header->jumps;
    s.header->watch.since_change += dt;
    advance(config, &s, scratch, s.step);
    if (filter.header->jumps > jumps) {
        s.header->watch.changes++;
        s.header->watch.since_change = s.header->watch.unsettled;
    }
    s.header->watch.unsettled = filter.header->rejected > 0 ? s.header->watch.unsettled + dt : 0;

    /* An unstable model can overflow across a gap. */
    dl_real sum = 0;
    for (int i = 0; i < n + n * n; i++) sum += 0 * filter.mean[i];
    if (sum != 0) {
        restart(config, &s);
        advance(config, &s, scratch, s.step);
    }
    if (DL_HAS(DL_DETECTOR) && filter.header->rejected == 0)
        follow_innovations(s.innovations, filter.standardised, m);
    if (dl_usable(s.step[1])) {
        s.header->watch.measured = s.step[1];
        s.header->watch.predicted = s.step[1] - filter.innovation[0];
    }
    int observed = 0;
    for (int i = 0; i < m; i++) observed |= dl_usable(s.step[1 + i]);
    return observed || dl_all_usable(signals, config->rows.signals);
}
