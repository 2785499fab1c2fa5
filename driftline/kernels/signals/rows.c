#include "rows.h"

#define DL_INTERVALS_FOR_A_RATE 8 /* averaged before the cut-off is fixed for good */
#define DL_SAME_CUTOFF DL(1e-3)   /* a smaller change is not worth starting the filters again */

/* Samples in a period of the default cut-off: enough for a line between them to follow what passes.
 * */
#define DL_SAMPLES_PER_CUTOFF 30

#define DL_GAUGE_MEMORY 500 /* samples behind a noise variance, which is then good to about 6 % */

/* Timestamps in floating point make equal intervals differ by up to about this share. */
#define DL_SAME_INTERVAL DL(1e-9)

static void gauge_noise(const dl_rows_config *config, dl_rows *rows, const dl_real *registers)
{
    dl_lowpass *filters = (dl_lowpass *)(rows + 1);
    const dl_real before = rows->rate;
    const dl_real rate = rows->settled > 0 && rows->skipped > DL_EPSILON ? 1 / rows->skipped : 0;
    rows->rate = rate;
    if (rate == 0) return;
    if (before > 0) rows->gauged = dl_min(rows->gauged + 1, DL_GAUGE_MEMORY);
    const dl_real scale = 1 / (2 * (rate * rate + rate * before + before * before));
    for (int c = 0; c < config->channel_count; c++)
        dl_lowpass_gauge(filters + c, registers[config->channels[c].source], rate, scale,
                         before > 0 ? 1 / rows->gauged : 0);
}

/* The first interval sets the default cut-off, and the next few may correct it. A filter that
 * changes no longer commutes with the derivative, so it starts again. */
static void choose_cutoff(const dl_rows_config *config, dl_rows *rows)
{
    dl_real cutoff = 2 * DL_PI * config->bandwidth;
    if (cutoff == 0) {
        if (rows->clock.intervals == 0 || rows->clock.intervals > DL_INTERVALS_FOR_A_RATE) return;
        cutoff = 2 * DL_PI / (DL_SAMPLES_PER_CUTOFF * rows->clock.typical);
    }
    if (dl_abs(cutoff - rows->cutoff) < DL_SAME_CUTOFF * cutoff) return;
    if (rows->cutoff > 0) rows->settled = 0;
    rows->cutoff = cutoff;
}

static int run_filters(const dl_rows_config *config, dl_rows *rows, dl_real *registers, dl_real dt)
{
    dl_lowpass *filters = (dl_lowpass *)(rows + 1);
    choose_cutoff(config, rows);

    int usable = 1, any_held = 0;
    for (int c = 0; c < config->channel_count; c++) {
        usable &= dl_usable(registers[config->channels[c].source]);
        any_held |= config->channels[c].held;
    }
    rows->skipped += dt;
    if (!usable) {
        if (rows->skipped > dl_clock_gap(&rows->clock)) rows->settled = 0;
        return 0;
    }

    gauge_noise(config, rows, registers);

    const dl_real phase = rows->cutoff * rows->skipped;
    if (rows->settled > 0 && !(dl_abs(phase - rows->step.phase) < DL_SAME_INTERVAL * phase))
        dl_lowpass_prepare(&rows->step, phase);
    for (int c = 0; c < config->channel_count; c++) {
        const dl_channel *channel = config->channels + c;
        if (rows->settled > 0)
            dl_lowpass_advance(filters + c, &rows->step, registers[channel->source],
                               DL_HAS(DL_HELD) && channel->held);
        else
            filters[c] = (dl_lowpass){registers[channel->source], {{0, 0}, {0, 0}}, 0,
                                      filters[c].noise};
        for (int order = 0; order < DL_LOWPASS_OUTPUTS; order++)
            registers[channel->result + order] =
                dl_lowpass_output(filters + c, order, rows->cutoff);
        /* A held signal balances the others' means over each interval, and steps of those means
         * differ from the line through the samples by x'' dt^2 / 12. */
        if (DL_HAS(DL_HELD) && any_held && !channel->held)
            registers[channel->result] +=
                registers[channel->result + 2] * rows->clock.typical * rows->clock.typical / 12;
    }
    rows->settled = rows->settled > 0 ? dl_min(rows->settled + phase, DL_SETTLING_PHASE) : DL_TINY;
    rows->skipped = 0;
    return 1;
}

int dl_rows_update(const dl_rows_config *config, dl_rows *rows, dl_real *registers, dl_real dt)
{
    dl_real *memory = (dl_real *)((dl_lowpass *)(rows + 1) + config->channel_count);
    if (!dl_clock_tick(&config->clock, &rows->clock, dt)) {
        for (int i = 0; i < config->memory; i++) memory[i] = DL_NAN;
        rows->settled = rows->skipped = dt = 0;
    }
    config->evaluate(config->program, 0, memory, registers, dt);
    if (config->channel_count == 0) return 1;
    if (!run_filters(config, rows, registers, dt)) return 0;
    config->evaluate(config->program, 1, memory, registers, dt);
    return 1;
}
