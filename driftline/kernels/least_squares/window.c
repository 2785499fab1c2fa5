#include "window.h"

/* A removal that leaves less than this share loses three digits, so the sums are rebuilt instead.
 * */
#define DL_WINDOW_LEAST_LEFT DL(1e-3)

static dl_real *factor_of(dl_sums *sums, int p) { return (dl_real *)(sums + 1) + p; }

static void clear(dl_sums *sums, int p)
{
    dl_zero((dl_real *)sums, DL_COUNT(dl_sums) + p);
    dl_factor_scale(factor_of(sums, p), p + 1, 0);
}

static void add(dl_sums *sums, int p, dl_real *work, const dl_real *sample)
{
    if (sample[p + 1] <= 0) return;
    dl_sums_count(sums, p, sample, sample[p], sample[p + 1], 1);
    dl_copy(work, sample, p + 1);
    dl_factor_add(factor_of(sums, p), p + 1, work, sample[p + 1], 1);
}

/* Return 0 if the sample held so much of some row that taking it out would cancel the rest. */
static int take_out(dl_sums *sums, int p, dl_real *v, const dl_real *sample)
{
    const dl_real *energy = (dl_real *)(sums + 1);
    const dl_real target_energy = sums->spread + sums->weight * sums->mean * sums->mean;
    dl_real w = -sample[p + 1], *row = factor_of(sums, p);
    if (w == 0) return 1;
    if (sums->weight + w < DL_WINDOW_LEAST_LEFT * sums->weight) return 0;
    dl_copy(v, sample, p + 1);
    for (int i = 0; i <= p; row += p + 1 - i, i++) {
        if (!dl_determined(row[0], i < p ? energy[i] : target_energy)) continue;
        if (row[0] + w * v[i] * v[i] < DL_WINDOW_LEAST_LEFT * row[0]) return 0;
        w = dl_factor_rotate(row, v + i, p + 1 - i, 1, w);
    }
    dl_sums_count(sums, p, sample, sample[p], -sample[p + 1], 1);
    return 1;
}

void dl_window_slide(const dl_window *window, int p, dl_real *work, const dl_real *x, dl_real y,
                     dl_real w)
{
    const int cursor = dl_index(*window->cursor, window->length);
    dl_real *slot = window->ring + cursor * (p + 2);
    const int accurate = take_out(window->sums, p, work, slot);
    dl_copy(slot, x, p);
    slot[p] = y;
    slot[p + 1] = w;
    add(window->successor, p, work, slot);

    *window->cursor = DL((cursor + 1) % window->length);
    if (*window->cursor == 0 || !accurate)
        dl_copy((dl_real *)window->sums, (dl_real *)window->successor, dl_sums_size(p));
    if (*window->cursor == 0)
        clear(window->successor, p);
    else if (!accurate)
        for (int k = cursor + 1; k < window->length; k++)
            add(window->sums, p, work, window->ring + k * (p + 2));
}
