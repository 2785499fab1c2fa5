/* Many Kalman filters of one model, stepped side by side.
 *
 * The steps are those of ud.h, but each number is a row of DL_LANES, one for each filter, so that
 * every operation is a vector one. That leaves no room for branches: a missing measurement becomes
 * a zero row, and there is no diffuse start, gate or exact measurement.
 */
#ifndef DL_BANK_H
#define DL_BANK_H

#include <stddef.h>

#include "system.h"

#define DL_LANES 16 /* filters side by side: several vector registers, to hide their latency */

/* A block is the mean, U and D as in ud.h, the log-likelihood, and a product of innovation
 * variances whose logarithm is still to be taken from it. */
static inline int dl_bank_block_rows(int n) { return n + n * n + 2; }

static inline int dl_bank_work_size(const dl_system *system)
{
    const int n = system->states, m = system->observations;
    return DL_LANES * ((n + dl_system_width(system)) * (n + 1) + m * (n + 1 + m) + 2 * n + 1);
}

/* y and u hold one row for each of `count` filters; u may be null. The motion must be prepared. */
void dl_bank_step(const dl_system *system, dl_real *motion, dl_real *blocks, dl_real *work,
                  ptrdiff_t count, const dl_real *y, const dl_real *u);

#endif
