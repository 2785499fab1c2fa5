/* The filters start at rest, and the plant need not. All terms pass through one filter, so the
 * error that this puts in an equation is a sum of the filter's four real modes, of unknown sizes.
 *
 * Each equation keeps the first four rows of a factor of [modes, row]. What a row has left after
 * them gives the least squares fit that has those sizes as further parameters.
 */
#ifndef DL_START_H
#define DL_START_H

#include "../common/factor.h"
#include "rows.h"

#define DL_START_MODES 4

/* The modes also fit smooth noise. What is left of it has its usual size only from this phase on,
 * and lacks about this many independent samples in all. */
#define DL_QUIET_PHASE 8
#define DL_START_COST 2
#define DL_START_LEAST_FREEDOM \
    DL(0.5) /* an interval of 160 standard errors, which is still finite */

/* The state is the modes, then each equation's rows. */
static inline int dl_start_size(int equations, int width)
{
    return DL_START_MODES + equations * dl_factor_row(DL_START_MODES + width, DL_START_MODES);
}

/* Call whenever the filters have taken a sample. */
static inline void dl_start_follow(dl_real *start, int size, const dl_rows *rows)
{
    dl_complex *modes = (dl_complex *)start;
    const int restarted = rows->settled <= DL_TINY;
    if (restarted) dl_zero(start, size);
    for (int k = 0; k < 2; k++)
        modes[k] = restarted ? (dl_complex){1, 0} : dl_times(modes[k], rows->step.decay[k]);
}

/* Take the start out of each row of the table and of its weight; return whether any weight is left.
 * `work` holds DL_START_MODES + width. */
static inline int dl_start_remove(dl_real *start, dl_real *work, dl_real *table, int equations,
                                  int width, dl_real *weights)
{
    dl_real *row = start + DL_START_MODES;
    int left = 0;
    for (int k = 0; k < equations; k++, table += width) {
        dl_copy(work, start, DL_START_MODES);
        dl_copy(work + DL_START_MODES, table, width);
        for (int i = 0, n = DL_START_MODES + width; i < DL_START_MODES; i++, row += n--)
            weights[k] = dl_factor_rotate_few(row, work + i, n, weights[k]);
        dl_copy(table, work + DL_START_MODES, width);
        left |= weights[k] > 0;
    }
    return left;
}

/* The degrees of freedom that are left, while a part `remembered` of all the samples counts. */
static inline dl_real dl_start_freedom(const dl_real *start, dl_real freedom, dl_real remembered)
{
    if (start[0] == 0) return freedom; /* no start was ever fitted */
    return dl_max(freedom - DL_START_COST * remembered, dl_min(freedom, DL_START_LEAST_FREEDOM));
}

#endif
