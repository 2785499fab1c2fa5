/* The samples that a search fits, and what can be read from them before any fit. */
#ifndef DL_BUFFER_H
#define DL_BUFFER_H

#include "device.h"

typedef struct {
    dl_real *start;
    int rows, row_size;
} dl_buffer;

static inline dl_sample *dl_buffer_row(const dl_buffer *buffer, int k)
{
    return (dl_sample *)(buffer->start + k * buffer->row_size);
}

/* Set the interval, and the centres of the parameters' priors. */
void dl_buffer_guess(const dl_buffer *buffer, dl_engine *engine, const dl_device *device);

/* Set each sensor's mean and spread, the trial's scaling and the centres of the noises' priors.
 * Also give, in `bold`, noises so large that the likelihood has few local optima. The plant is
 * looked at with the trial's unknowns, which are then put in terms of the new scaling. */
void dl_buffer_survey(const dl_buffer *buffer, dl_engine *engine, const dl_device *device,
                      const dl_run *trial, const dl_real *earlier, dl_real *bold);

/* Of a signal over the first `rows`. */
dl_real dl_buffer_range(const dl_buffer *buffer, int signal, int rows);

/* The least loss that a running mean has on the first sensor's readings, if their noise
 * has this variance. It may have any memory. */
dl_real dl_buffer_plain_loss(const dl_buffer *buffer, dl_engine *engine, dl_real noise);

/* Average neighbouring rows between which nothing happens; return how many rows are left. The row
 * `*mark` is kept, and its place followed. */
int dl_buffer_compact(const dl_buffer *buffer, const dl_engine *engine, int *mark);

#endif
