/* The sliding window of RLS.
 *
 * The oldest sample is rotated out with a negative weight. That lets rounding errors pile up, so
 * a successor is built by additions alone and takes over each time that the ring wraps.
 */
#include "rls.h"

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
        w = dl_factor_rotate(row, v + i, p + 1 - i, row[0], w);
    }
    dl_sums_count(sums, p, sample, sample[p], -sample[p + 1], 1);
    return 1;
}

void dl_window_slide(const dl_rls_config *config, dl_real *state, dl_real *work, const dl_real *x,
                     dl_real y, dl_real w)
{
    const int p = config->size, cursor = dl_index(((dl_rls_header *)state)->cursor, config->window);
    const dl_rls_parts s = dl_rls_parts_of(state, p);
    dl_real *slot = s.ring + cursor * (p + 2);
    const int accurate = take_out(s.sums, p, work, slot);
    dl_copy(slot, x, p);
    slot[p] = y;
    slot[p + 1] = w;
    add(s.successor, p, work, slot);

    s.header->cursor = DL((cursor + 1) % config->window);
    if (s.header->cursor == 0 || !accurate)
        dl_copy((dl_real *)s.sums, (dl_real *)s.successor, dl_sums_size(p));
    if (s.header->cursor == 0)
        clear(s.successor, p);
    else if (!accurate)
        for (int k = cursor + 1; k < config->window; k++)
            add(s.sums, p, work, s.ring + k * (p + 2));
}
