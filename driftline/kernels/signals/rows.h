/* From a sample of signals to the numbers of a regression: expressions, lags and filters. */
#ifndef DL_ROWS_H
#define DL_ROWS_H

#include "clock.h"
#include "lowpass.h"
#include "program.h"

#define DL_SETTLING_PHASE 30 /* radians, after which the slowest mode has fallen to 1e-5 */

/* A filtered sample's share is divided by, so it stays above 0; and 1 would mean no filter. */
#define DL_LEAST_FILTERED_SHARE DL(1e-6)
#define DL_MOST_FILTERED_SHARE DL(0.99)

typedef struct {
    int source; /* register */
    int held;   /* constant between samples, as a commanded value is */
    int result; /* first of three registers: the output and its two derivatives */
} dl_channel;

typedef struct {
    int signals;   /* the first registers */
    int registers; /* the size of the work array */
    int memory;    /* of the lags and differences */
    int channel_count;
    const dl_channel *channels;
    const dl_program *program;
    dl_evaluate *evaluate;
    dl_real bandwidth; /* Hz; 0 = the sample rate over DL_SAMPLES_PER_CUTOFF */
    dl_clock_config clock;
} dl_rows_config;

/* Followed in the state by the filters and the program's memory. */
typedef struct {
    dl_clock clock;
    dl_real cutoff;  /* rad/s; 0 until it is known */
    dl_real settled; /* the filters' phase since they started; 0 = they have not */
    dl_real skipped; /* seconds since the filters' last input */
    dl_real rate;    /* 1 / the interval before that input; 0 = there was none */
    dl_real gauged;  /* samples behind the filters' noise variances */
    dl_lowpass_step step;
} dl_rows;

static inline int dl_rows_state_size(const dl_rows_config *config)
{
    return DL_COUNT(dl_rows) + config->channel_count * DL_COUNT(dl_lowpass) + config->memory;
}

/* Fill the registers, whose first hold the signals; return 0 if the filters lack an input. */
DL_API int dl_rows_update(const dl_rows_config *config, dl_rows *rows, dl_real *registers,
                          dl_real dt);

/* The part of an independent sample that one filtered sample is worth. */
static inline dl_real dl_rows_share(const dl_rows_config *config, const dl_rows *rows)
{
    if (config->channel_count == 0) return 1;
    return dl_clamp(rows->cutoff * rows->clock.typical / DL_PI, DL_LEAST_FILTERED_SHARE,
                    DL_MOST_FILTERED_SHARE);
}

#endif
