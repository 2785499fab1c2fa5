/* The sliding window of RLS.
 *
 * The oldest sample is rotated out with a negative weight. That lets rounding errors pile up, so
 * a successor is built by additions alone and takes over each time that the ring wraps.
 */
#ifndef DL_WINDOW_H
#define DL_WINDOW_H

#include "sums.h"

/* Where a window's parts lie in its owner's state. */
typedef struct {
    int length;         /* samples */
    dl_real *cursor;    /* the ring's oldest row */
    dl_sums *sums;      /* of the samples in the window */
    dl_sums *successor; /* of the samples since the ring last wrapped */
    dl_real *ring;      /* rows of [x y w] */
} dl_window;

/* Replace the oldest sample with one that `sums` already includes. `work` holds p + 1. */
DL_API void dl_window_slide(const dl_window *window, int p, dl_real *work, const dl_real *x,
                            dl_real y, dl_real w);

#endif
