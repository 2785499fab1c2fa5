/* The matrices of one step of a linear state-space model:
 *
 *     x = F x + B u + G w,  cov w = Q;      y = H x + v,  cov v = R
 */
#ifndef DL_SYSTEM_H
#define DL_SYSTEM_H

#include "ud.h"

typedef struct {
    int states, observations, noises, inputs; /* n, m, and the sizes of w and u */
    int continuous; /* F is the A of dx/dt = A x + B u + G w, and Q a spectral density */
    const dl_real *transition, *control, *noise_input, *process_noise;
    const dl_real *observation, *observation_noise;
#ifdef DL_SINGLE
    const dl_real
        *diagonal_change; /* of a discrete F - I, whose digits a float near 1 would lose */
#endif
} dl_system;

/* The time update in the shape that the filter wants. The arrays follow it in memory. */
typedef struct {
    dl_real ready; /* 0 until prepared; zero it when the system's matrices change */
    dl_real dt;
    dl_real identity; /* whether F = I */
    dl_real rank;     /* of the noise columns */
} dl_motion_header;

typedef struct {
    dl_motion_header *header;
    dl_real *transposed; /* F' */
    dl_real *control;
    dl_real *noise; /* G Q G' */
    dl_real *columns, *weights;
} dl_motion;

DL_INLINE int dl_system_width(const dl_system *system)
{
    return system->noises > system->states ? system->noises : system->states;
}

DL_INLINE dl_motion dl_motion_of(const dl_system *system, dl_real *memory)
{
    const int n = system->states;
    dl_motion motion;
    motion.header = (dl_motion_header *)memory;
    motion.transposed = memory + DL_COUNT(dl_motion_header);
    motion.control = motion.transposed + n * n;
    motion.noise = motion.control + n * system->inputs;
    motion.columns = motion.noise + n * n;
    motion.weights = motion.columns + dl_system_width(system) * n;
    return motion;
}

static inline int dl_motion_size(const dl_system *system)
{
    const int n = system->states;
    return DL_COUNT(dl_motion_header) + n * (2 * n + system->inputs) +
           dl_system_width(system) * (n + 1);
}

/* Enough scratch for any function that takes a system. */
static inline int dl_system_work_size(const dl_system *system)
{
    const int n = dl_system_width(system), m = system->observations;
    return 8 * n * (n + 1) + m * (m + 2 * n + 4);
}

DL_API void dl_motion_prepare(const dl_system *system, dl_real *memory, dl_real *work, dl_real dt);

/* Prepare the motion unless it is ready for this interval. */
DL_INLINE void dl_motion_require(const dl_system *system, dl_real *memory, dl_real *work,
                                 dl_real dt)
{
    const dl_motion_header *header = (dl_motion_header *)memory;
    if (header->ready == 0 || (system->continuous && header->dt != dt))
        dl_motion_prepare(system, memory, work, dt);
}

/* Gather the components of y that are present, and transform them to have independent noise:
 * rows of [h y r], with R scaled by `scale`. Returns how many; `work` holds m x m. */
DL_INLINE int dl_system_decorrelate(const dl_system *system, int n, const dl_real *restrict y,
                                    dl_real scale, dl_real *restrict rows, dl_real *restrict work)
{
    const int m = system->observations;
    const dl_real *noise = system->observation_noise;
    int present = 0;
    for (int i = 0; i < m; i++) {
        if (!dl_usable(y[i])) continue;
        dl_real *row = rows + present++ * (n + 2);
        dl_copy(row, system->observation + i * n, n);
        row[n] = y[i];
        row[n + 1] = scale * noise[i * m + i];
    }
    if (dl_is_diagonal(noise, m)) return present;

    dl_real *next = work;
    for (int i = 0; i < m; i++)
        for (int j = 0; j < m; j++)
            if (dl_usable(y[i]) && dl_usable(y[j])) *next++ = noise[i * m + j];
    dl_ldl(work, present);
    for (int i = 0; i < present; i++) {
        dl_real *row = rows + i * (n + 2);
        for (int j = 0; j < i; j++) dl_axpy(row, -work[i * present + j], rows + j * (n + 2), n + 1);
        row[n + 1] = scale * work[i * present + i];
    }
    return present;
}

#endif
