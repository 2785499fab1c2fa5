#include "system.h"

#include "../common/carry.h"

/* With speed times interval this small, the first term left out of the series is under 1e-16, even
 * for the noise, which moves twice as fast. */
#define DL_SYSTEM_SERIES_REACH DL(0.25)
#define DL_SYSTEM_SERIES_TERMS 14

#define DL_SYSTEM_MOST_DOUBLINGS 200 /* bounds the loop, even for an infinite speed */
#define DL_SMALL_CHANGE DL(0.5) /* from here on, a diagonal entry of F holds its own digits */

/* F = F F. A slow mode beside a fast one starts as 1 + a change too small to hold in that sum, so
 * the diagonal of F - I is carried apart in `change`. */
static void square(dl_real *f, dl_real *change, int n, dl_real *product)
{
    dl_multiply(product, f, f, n, n, n);
    for (int i = 0; i < n; i++) {
        change[i] *= 2 + change[i];
        for (int k = 0; k < n; k++)
            if (k != i) change[i] += f[i * n + k] * f[k * n + i];
        if (dl_abs(change[i]) < DL_SMALL_CHANGE) product[i * n + i] = 1 + change[i];
    }
    dl_copy(f, product, n * n);
}

/* The exact step over dt for a held input: Taylor series over a short interval h, then doubling by
 * F(2h) = F F, Q(2h) = Q + F Q F', and the same for the integral of F. Unlike Van Loan's block
 * exponential, this forms no exp(-A dt), which overflows for a stable plant and a long gap. */
static void discretise(const dl_system *system, const dl_motion *motion, dl_real *work, dl_real dt)
{
    const int n = system->states, size = n * n;
    dl_real *a = work, *term = a + size, *noise_term = term + size, *integral = noise_term + size;
    dl_real *product = integral + size, *spare = product + size, *f = motion->transposed;
    dl_real *change = spare + size;

    /* |A^2| measures the speed whatever the states' units, where |A| would not. */
    dl_real speed = 0;
    dl_multiply(product, system->transition, system->transition, n, n, n);
    for (int i = 0; i < size; i++) speed += dl_abs(product[i]);
    int doublings = 0;
    for (; dl_sqrt(speed) * dt > DL_SYSTEM_SERIES_REACH && doublings < DL_SYSTEM_MOST_DOUBLINGS;
         doublings++)
        dt /= 2;

    dl_transpose(a, system->transition, n, n);
    dl_identity(term, n);
    dl_identity(f, n);
    dl_copy(noise_term, motion->noise, size);
    dl_zero(integral, size);
    dl_zero(change, n);
    dl_zero(motion->noise, size);
    for (int k = 1; k <= DL_SYSTEM_SERIES_TERMS; k++) {
        const dl_real step = dt / DL(k);
        dl_axpy(integral, step, term, size);
        dl_axpy(motion->noise, step, noise_term, size);
        dl_multiply(product, term, a, n, n, n);
        for (int i = 0; i < size; i++) f[i] += term[i] = step * product[i];
        for (int i = 0; i < n; i++) change[i] += term[i * n + i];
        dl_multiply(product, noise_term, a, n, n, n);
        for (int i = 0; i < n; i++)
            for (int j = 0; j < n; j++)
                noise_term[i * n + j] = step * (product[i * n + j] + product[j * n + i]);
    }
    while (doublings--) {
        dl_copy(spare, motion->noise, size);
        dl_add_sandwich(motion->noise, f, spare, n, product);
        dl_multiply(product, integral, f, n, n, n);
        dl_axpy(integral, 1, product, size);
        square(f, change, n, product);
    }
#ifdef DL_SINGLE
    for (int i = 0; i < n; i++) *dl_carry_place(f + i * n + i) = change[i] - (f[i * n + i] - 1);
#endif
    dl_transpose(product, integral, n, n);
    if (system->inputs)
        dl_multiply(motion->control, product, system->control, n, n, system->inputs);
    dl_copy(spare, motion->noise, size);
    dl_matrix_to_columns(spare, n, motion->columns, motion->weights);
}

void dl_motion_prepare(const dl_system *system, dl_real *memory, dl_real *work, dl_real dt)
{
    const int n = system->states, q = system->noises;
    const dl_motion motion = dl_motion_of(system, memory);
    dl_real *factor = work, *columns = factor + q * q, *input = columns + q * q;
    dl_copy(factor, system->process_noise, q * q);
    dl_matrix_to_columns(factor, q, columns, motion.weights);
    dl_transpose(input, system->noise_input, n, q);
    dl_multiply(motion.columns, columns, input, q, q, n);
    dl_zero(motion.noise, n * n);
    for (int k = 0; k < q; k++) {
        const dl_real *column = motion.columns + k * n;
        for (int i = 0; i < n; i++)
            dl_axpy(motion.noise + i * n, motion.weights[k] * column[i], column, i + 1);
    }
    dl_mirror(motion.noise, n);

    if (DL_HAS(DL_CONTINUOUS) && system->continuous) {
        discretise(system, &motion, work, dt);
    } else {
        dl_transpose(motion.transposed, system->transition, n, n);
        if (system->inputs) dl_copy(motion.control, system->control, n * system->inputs);
    }

    int rank = 0, identity = dl_is_diagonal(motion.transposed, n);
    for (int i = 0; i < n; i++) identity &= motion.transposed[i * n + i] == 1;
    for (int k = 0; k < (system->continuous ? n : q); k++) {
        if (motion.weights[k] == 0) continue;
        for (int i = 0; i < n; i++) motion.columns[rank * n + i] = motion.columns[k * n + i];
        motion.weights[rank++] = motion.weights[k];
    }
    *motion.header = (dl_motion_header){1, dt, DL(identity), DL(rank)};
}
