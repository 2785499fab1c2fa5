#include "bank.h"

#include "../common/unrolling.h"

/* A product of variances stays between these, well inside the range of a double. */
#define DL_LEAST_PRODUCT DL(1e-30)
#define DL_MOST_PRODUCT DL(1e30)

typedef struct {
    dl_real at[DL_LANES];
} lanes;

#define DL_EACH for (int l = 0; l < DL_LANES; l++)

DL_INLINE lanes all(dl_real value)
{
    lanes result;
    DL_EACH result.at[l] = value;
    return result;
}

DL_INLINE void add_scaled(lanes *restrict sum, dl_real a, const lanes *restrict x)
{
    DL_EACH sum->at[l] += a * x->at[l];
}

DL_INLINE void add_product(lanes *restrict sum, dl_real sign, const lanes *restrict a,
                           const lanes *restrict b)
{
    DL_EACH sum->at[l] += sign * a->at[l] * b->at[l];
}

static void push(const dl_system *system, const dl_motion *motion, lanes *mean, const dl_real *u,
                 int used)
{
    const int inputs = system->inputs;
    for (int l = 0; l < used; l++)
        for (int i = 0; i < system->states; i++)
            mean[i].at[l] += dl_dot(motion->control + i * inputs, u + l * inputs, inputs);
}

DL_INLINE void predict(const dl_motion *motion, int n, lanes *restrict mean, lanes *restrict ud,
                       lanes *restrict work)
{
    const int count = n + (int)motion->header->rank;
    const dl_real *transposed = motion->transposed;
    lanes *columns = work, *weights = columns + count * n, *moved = weights + count;
    for (int i = 0; i < n; i++) {
        moved[i] = all(0);
        for (int k = 0; k < n; k++) add_scaled(moved + i, transposed[k * n + i], mean + k);
    }
    for (int j = 0; j < n; j++) {
        mean[j] = moved[j];
        weights[j] = ud[j * n + j];
        for (int i = 0; i < n; i++) {
            lanes sum = all(transposed[j * n + i]);
            for (int k = 0; k < j; k++) add_scaled(&sum, transposed[k * n + i], ud + j * n + k);
            columns[j * n + i] = sum;
        }
    }
    for (int k = n; k < count; k++) {
        weights[k] = all(motion->weights[k - n]);
        for (int i = 0; i < n; i++) columns[k * n + i] = all(motion->columns[(k - n) * n + i]);
    }

    for (int j = n - 1; j >= 0; j--) {
        lanes *u = ud + j * n, scaled;
        for (int i = 0; i <= j; i++) u[i] = all(0);
        for (int k = 0; k < count; k++) {
            DL_EACH scaled.at[l] = weights[k].at[l] * columns[k * n + j].at[l];
            for (int i = 0; i <= j; i++) add_product(u + i, 1, &scaled, columns + k * n + i);
        }
        DL_EACH scaled.at[l] = 1 / (u[j].at[l] + DL_TINY);
        for (int i = 0; i < j; i++) {
            DL_EACH u[i].at[l] *= scaled.at[l];
            for (int k = 0; k < count; k++)
                add_product(columns + k * n + i, -1, columns + k * n + j, u + i);
        }
    }
}

/* Rows of [h y] with independent noise, whose variances end on the diagonal of `noise`. */
DL_INLINE void decorrelate(const dl_system *system, int n, const dl_real *y, int used,
                           lanes *restrict rows, lanes *restrict noise, lanes *restrict likelihood)
{
    const int m = system->observations;
    for (int i = 0; i < m; i++) {
        lanes *row = rows + i * (n + 1), present = all(0);
        row[n] = all(0);
        for (int l = 0; l < used; l++) {
            const int usable = dl_usable(y[l * m + i]);
            present.at[l] = DL(usable);
            row[n].at[l] = usable ? y[l * m + i] : 0;
        }
        for (int k = 0; k < n; k++)
            DL_EACH row[k].at[l] = present.at[l] * system->observation[i * n + k];
        add_scaled(likelihood, -DL_LOG_TWO_PI / 2, &present);
        /* The unused last column keeps which components are present. */
        DL_EACH noise[i * m + i].at[l] =
            present.at[l] * system->observation_noise[i * m + i] + (1 - present.at[l]);
        for (int j = 0; j < i; j++)
            DL_EACH noise[i * m + j].at[l] =
                present.at[l] * noise[j * m + m - 1].at[l] * system->observation_noise[i * m + j];
        if (i < m - 1) noise[i * m + m - 1] = present;
    }
    if (dl_is_diagonal(system->observation_noise, m)) return;
    for (int j = 0; j < m; j++)
        for (int i = j + 1; i < m; i++) {
            lanes factor;
            DL_EACH factor.at[l] = noise[i * m + j].at[l] / noise[j * m + j].at[l];
            for (int k = j + 1; k <= i; k++)
                add_product(noise + i * m + k, -1, &factor, noise + k * m + j);
            for (int k = 0; k <= n; k++)
                add_product(rows + i * (n + 1) + k, -1, &factor, rows + j * (n + 1) + k);
        }
}

DL_INLINE void observe(int n, lanes *restrict mean, lanes *restrict ud, const lanes *restrict row,
                       lanes variance, lanes *restrict spread)
{
    lanes *likelihood = ud + n * n, *product = likelihood + 1, error = row[n], inverse;
    DL_EACH inverse.at[l] = 1 / variance.at[l];
    for (int j = 0; j < n; j++) {
        lanes *u = ud + j * n, f = row[j], v, pull;
        add_product(&error, -1, row + j, mean + j);
        for (int i = 0; i < j; i++) add_product(&f, 1, u + i, row + i);
        DL_EACH {
            const dl_real before = variance.at[l];
            v.at[l] = u[j].at[l] * f.at[l];
            pull.at[l] = f.at[l] * inverse.at[l];
            variance.at[l] += f.at[l] * v.at[l];
            inverse.at[l] = 1 / variance.at[l];
            u[j].at[l] *= before * inverse.at[l];
        }
        for (int i = 0; i < j; i++) DL_EACH {
            const dl_real old = u[i].at[l];
            u[i].at[l] = old - pull.at[l] * spread[i].at[l];
            spread[i].at[l] += old * v.at[l];
        }
        spread[j] = v;
    }
    DL_EACH inverse.at[l] *= error.at[l];
    for (int j = 0; j < n; j++) add_product(mean + j, 1, &inverse, spread + j);
    add_product(likelihood, DL(-0.5), &inverse, &error);

    /* A logarithm costs as much as the rest of a step, so take one only when the product must
     * shrink. */
    DL_EACH product->at[l] *= variance.at[l];
    DL_EACH if (product->at[l] > DL_MOST_PRODUCT || product->at[l] < DL_LEAST_PRODUCT) {
        likelihood->at[l] -= dl_log(product->at[l]) / 2;
        product->at[l] = 1;
    }
}

DL_WIDE void dl_bank_step(const dl_system *system, dl_real *motion, dl_real *blocks, dl_real *work,
                          ptrdiff_t count, const dl_real *y, const dl_real *u)
{
    const int n = system->states, m = system->observations;
    const dl_motion prepared = dl_motion_of(system, motion);
    lanes *mean = (lanes *)blocks, *rows = (lanes *)work, *noise = rows + m * (n + 1);
    for (ptrdiff_t first = 0; first < count; first += DL_LANES, mean += dl_bank_block_rows(n)) {
        const int used = count - first < DL_LANES ? (int)(count - first) : DL_LANES;
        lanes *ud = mean + n;
        predict(&prepared, n, mean, ud, rows);
        if (u) push(system, &prepared, mean, u + first * system->inputs, used);
        decorrelate(system, n, y + first * m, used, rows, noise, ud + n * n);
        for (int i = 0; i < m; i++)
            observe(n, mean, ud, rows + i * (n + 1), noise[i * m + i], noise + m * m);
    }
}
