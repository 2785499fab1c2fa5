/* Windup protection, row by row of a factor.
 *
 * Each row is one equation in the parameters, and remembers the most information a sample that it
 * has sustained. While its signal keeps a fair share of that peak, nothing here has any effect. As
 * the signal starts to fail, a copy of the equation is put by, since what follows may be only
 * noise. Far below the peak the row goes back to that copy and is guarded: it is neither forgotten
 * nor changed. The guard ends when the signal returns, or when the target shows that the weak
 * signal is real. Only ratios of a row's own information are compared, so the signals' units do not
 * matter.
 */
#ifndef DL_EXCITATION_H
#define DL_EXCITATION_H

#include "../common/factor.h"

/* Sums over a guarded row's weak signal v, the target y and the error e, each less its mean. */
typedef struct {
    dl_real mean;            /* of v, lately */
    dl_real power;           /* v v */
    dl_real pull;            /* v e */
    dl_real error_power;     /* e e */
    dl_real response;        /* v y */
    dl_real response_spread; /* (v y)^2 */
} dl_weak_signal;

typedef struct {
    dl_real fresh; /* the information that plain forgetting would have left */
    dl_real peak;  /* of the information a sample */
    dl_real noise; /* the noise variance under which `fresh` was gathered, times `fresh` */
    dl_real starved, guarded; /* each DL_NOT, DL_ALREADY or DL_JUST */
    dl_real copy_noise, copy_scores; /* the copy's variance: for unit noise, and from the scores */
    dl_weak_signal weak;
} dl_direction;

enum { DL_NOT, DL_ALREADY, DL_JUST };

/* What the rows of a factor share. */
typedef struct {
    dl_real starved, guarded; /* rows */
    dl_real dip;         /* the part of its peak to which a row may fall under good excitation */
    dl_real target_mean, error_mean; /* lately, while any row is guarded */
} dl_guard;

#define DL_STARVED_LEVEL DL(0.25) /* of its peak, at which a row is copied: half in amplitude */
#define DL_GUARD_LEVEL DL(0.01)   /* at which it is guarded: a tenth in amplitude */
#define DL_WAKE_LEVEL DL(0.04)    /* at which the guard ends */
#define DL_DIP_A_ROW 4 /* memories of one sample, by which each row adds to the fluctuation */
#define DL_PEAK_DELAY 10        /* samples a row before a rate of information is believed in full */

#define DL_WEAK_MEMORY 500     /* independent samples: enough to show a correlation of 0.2 */
#define DL_WEAK_MEAN_MEMORY 20 /* short, so that a wandering offset is not taken for a response */
#define DL_RESPONDS 32         /* squared standard deviations: 1 in 60 million by chance */
#define DL_WELL_EXPLAINED DL(0.75) /* of the errors' power, by weak signals that the target feels */
#define DL_TAKES_PART DL(0.1)      /* of it, by one of them */

/* A short memory makes the information fluctuate even under good excitation. */
DL_INLINE dl_real dl_usual_dip(int rows, dl_real forgetting)
{
    const dl_real spread = 1 + DL(DL_DIP_A_ROW * rows) * (1 - forgetting);
    return 1 / (spread * spread);
}

/* What one sample is to every row. */
typedef struct {
    dl_real forgetting;
    dl_real count; /* of the samples in the factor */
    dl_real noise; /* variance */
} dl_feed;

/* A peak must be both accumulated and sustained by this sample, so that one spike sets none. */
DL_INLINE void dl_direction_feed(dl_direction *direction, dl_real gain, const dl_feed *feed,
                                 dl_real per_sample)
{
    const dl_real kept = feed->forgetting * direction->fresh;
    dl_real noise = feed->noise;
    if (DL_RARELY(direction->guarded != 0)) noise = direction->noise / direction->fresh;
    direction->peak = dl_max(direction->peak, dl_min(kept * per_sample, gain));
    dl_discount(&direction->noise, feed->forgetting, (gain + DL_TINY) * noise);
    dl_fade(&direction->fresh, feed->forgetting, gain);
}

/* Follow a row whose signal has failed or is failing. `row` and `copy` hold n numbers. */
static inline void dl_direction_starve(dl_direction *direction, dl_real *row, dl_real *copy, int n,
                                       dl_real dip, dl_real count)
{
    const dl_real level = direction->fresh / (direction->peak * count + DL_TINY);
    if (direction->guarded != DL_NOT) {
        direction->guarded = level < DL_WAKE_LEVEL ? DL_ALREADY : DL_NOT;
        direction->starved = direction->guarded;
        return;
    }
    if (direction->starved == DL_NOT) {
        dl_copy(copy, row, n);
        direction->starved = DL_JUST;
        return;
    }
    direction->starved = level < DL_STARVED_LEVEL * dip ? DL_ALREADY : DL_NOT;
    if (level >= DL_GUARD_LEVEL * dip) return;
    dl_copy(row + 1, copy + 1, n - 1);
    direction->guarded = DL_JUST;
    dl_zero((dl_real *)&direction->weak, DL_COUNT(dl_weak_signal));
}

/* dl_factor_add with the rows from `first` protected; returns the weight left for the error.
 * `copies` is laid out like the factor. */
DL_INLINE dl_real dl_factor_add_protected(dl_real *restrict factor, dl_real *restrict copies, int m,
                                          int first, dl_guard *restrict guard,
                                          dl_direction *restrict directions, dl_real *restrict v,
                                          dl_real w, const dl_feed *feed)
{
    const dl_real per_sample = 1 / (feed->count + DL(DL_PEAK_DELAY * (m - 1)));
    const dl_real least = DL_STARVED_LEVEL * guard->dip * feed->count;
    dl_real *row = factor, inverse = 1 / w;
    int starved = 0, guarded = 0;
    DL_UNROLL for (int i = 0; i < m - 1; row += m - i, i++) {
        const dl_real d = feed->forgetting * row[0];
        if (DL_RARELY(d == 0) && dl_factor_cancelled(factor, m, v, i)) v[i] = 0;
        if (DL_HAS(DL_GUARD) && i >= first && d < DL_INFINITY) {
            dl_direction *direction = directions + i;
            dl_direction_feed(direction, w * v[i] * v[i], feed, per_sample);
            if (DL_RARELY((direction->starved != 0) |
                          (direction->fresh < least * direction->peak))) {
                dl_direction_starve(direction, row, copies + (row - factor), m - i, guard->dip,
                                    feed->count);
                starved++;
                if (direction->guarded != DL_NOT) {
                    guarded++;
                    dl_sweep(row + 1, v + i + 1, m - i - 1, v[i]);
                    continue;
                }
            }
        }
        dl_factor_rotate_ahead(row, v + i, m - i, feed->forgetting, &w, &inverse);
    }
    dl_fade(row, feed->forgetting, w * v[m - 1] * v[m - 1]);
    guard->starved = DL(starved);
    guard->guarded = DL(guarded);
    return w;
}

/* dl_factor_add for a p x p factor that describes the noise in a protected one, and so keeps the
 * same rows. `directions` may be null. With `lumpiness`, also follows for each row the sum of the
 * squares of its gains, times `span`, over the square of their sum. */
DL_INLINE void dl_factor_add_beside(dl_real *restrict factor, int p,
                                    const dl_direction *directions, dl_real *restrict v, dl_real w,
                                    dl_real forgetting, dl_real *restrict lumpiness, dl_real span)
{
    dl_real *row = factor, inverse = 1 / w;
    DL_UNROLL for (int i = 0; i < p; row += p - i, i++) {
        const dl_real d = forgetting * row[0];
        if (DL_RARELY(d == 0) && dl_factor_cancelled(factor, p, v, i)) v[i] = 0;
        if (DL_HAS(DL_GUARD) && DL_RARELY(directions != NULL) && directions[i].guarded != 0) {
            dl_sweep(row + 1, v + i + 1, p - i - 1, v[i]);
            continue;
        }
        const dl_real gain = w * v[i] * v[i];
        dl_factor_rotate_ahead(row, v + i, p - i, forgetting, &w, &inverse);
        if (DL_HAS(DL_SCORES) && lumpiness && row[0] > 0) {
            const dl_real part = gain / row[0];
            lumpiness[i] = lumpiness[i] * (1 - part) * (1 - part) + span * part * part;
        }
    }
}

/* Add a sample, whose y and e are less their means. */
static inline void dl_weak_signal_add(dl_weak_signal *weak, dl_real v, dl_real y, dl_real e,
                                      dl_real w, dl_real share)
{
    const dl_real memory = 1 - share / DL_WEAK_MEMORY;
    weak->mean += (weak->power == 0 ? 1 : share / DL_WEAK_MEAN_MEMORY) * (v - weak->mean) + DL_TINY;
    v -= weak->mean;
    weak->power = memory * weak->power + w * v * v + DL_TINY;
    weak->pull = memory * weak->pull + w * v * e + DL_TINY;
    weak->error_power = memory * weak->error_power + w * e * e + DL_TINY;
    weak->response = memory * weak->response + w * v * y + DL_TINY;
    weak->response_spread = memory * weak->response_spread + w * v * y * w * v * y + DL_TINY;
}

/* Noise on a resting sensor moves no target. The test is self-normalised, so no spike passes it. */
static inline int dl_weak_signal_is_felt(const dl_weak_signal *weak, dl_real share)
{
    return share * weak->response * weak->response > DL_RESPONDS * weak->response_spread;
}

/* By how much the weak signal alone would change the row's coefficient. */
static inline dl_real dl_weak_signal_change(const dl_weak_signal *weak)
{
    return weak->pull / (weak->power + DL_TINY);
}

/* The part of the errors' power that this change would explain. */
static inline dl_real dl_weak_signal_explains(const dl_weak_signal *weak)
{
    return dl_weak_signal_change(weak) * weak->pull / (weak->error_power + DL_TINY);
}

/* Under feedback the target does answer a sensor's noise, but not as the row says that it would.
 * A coefficient too small for its effect to show in the errors says nothing either way. */
static inline int dl_weak_signal_contradicts(const dl_weak_signal *weak, dl_real coefficient,
                                             dl_real share)
{
    const dl_real change = dl_weak_signal_change(weak), squared = coefficient * coefficient;
    return 4 * change * change > squared &&
           DL_WEAK_MEMORY * squared * weak->power > DL_RESPONDS * share * weak->error_power;
}

#endif
