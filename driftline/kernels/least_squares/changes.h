/* Detects changes of the plant, by CUSUMs (Page 1954) of the prediction errors.
 *
 * One CUSUM watches for a wider spread. Two for each row of the factor watch for errors that go
 * with that row's regressor, so a change is seen even in a term that is seldom at work. Their
 * steps are log-likelihood ratios, so on Gaussian errors each reaches the threshold less than once
 * in exp(threshold) samples.
 *
 * Evidence that passes by itself, before the fit could have followed it, was a feature of the
 * plant. The next alarm then waits until its evidence has lasted twice as long.
 */
#ifndef DL_CHANGES_H
#define DL_CHANGES_H

#include "../common/factor.h"
#include "monitor.h"

/* One for each row of the factor. */
typedef struct {
    dl_real rise, fall;
    dl_real power, seen; /* of the errors where this row's regressor is large */
} dl_shift;

/* One spell of evidence, which is announced once at most. */
typedef struct {
    dl_real lasted;    /* independent samples for which the evidence has been complete */
    dl_real announced;
    dl_real followed;  /* whether the fit has had time to move */
} dl_spell;

typedef struct {
    dl_real changes;
    dl_real evidence; /* for a change that has not been announced */
    dl_real spread;
    dl_spell of_spread, of_shifts;
    dl_real patience;                     /* independent samples that a spell must last */
    dl_real phase, previous, correlation; /* of errors one independent sample apart */
    dl_real usual_correlation, usual_mean_square; /* as they were before the evidence began */
} dl_detector;

/* The evidence at which errors stop looking ordinary. It only dates a change, so it may be low: a
 * CUSUM of Gaussian errors is above it at most exp(-2), 14 %, of the time. */
#define DL_UNSETTLED_EVIDENCE 2

#define DL_EVIDENCE_CLIP 3 /* standard deviations, so that no one error counts for much */
#define DL_SHIFT_MEMORY 100
#define DL_SHIFT_POWER_CLIP 100

/* The log-likelihood ratio of a spread three times as wide is (1 - 1/9) t^2 / 2 - log 3. */
#define DL_SPREAD_SLOPE DL(0.4444)
#define DL_SPREAD_OFFSET DL(1.0986)

#define DL_MOST_CORRELATION DL(0.98) /* an error always counts for a hundredth at least */
#define DL_CORRELATION_GAIN 4        /* its memory is a quarter of the errors seen ... */
#define DL_CORRELATION_DELAY 10      /* ... and never less than this */

#define DL_PATIENCE_GROWTH 2
#define DL_PATIENCE_FADE \
    DL(0.001) /* so a feature may fill as little as a two-thousandth of the time */

/* Errors that are coloured all along, as on most real plants, each carry less evidence. */
static inline dl_real dl_independence(dl_detector *detector, dl_real t, dl_real seen, dl_real share)
{
    if ((detector->phase += share) >= 1) {
        const dl_real level = (t * t + detector->previous * detector->previous) / 2;
        detector->correlation += (t * detector->previous - detector->correlation * level) /
                                 (seen / DL_CORRELATION_GAIN + DL_CORRELATION_DELAY);
        detector->previous = t;
        detector->phase -= 1;
    }
    const dl_real correlation = dl_clamp(detector->usual_correlation, 0, DL_MOST_CORRELATION);
    return (1 - correlation) / (1 + correlation);
}

/* Test a row for a shift of one standard deviation where its regressor is large.
 * `load` is the regressor, which counts from -1 to 1, and `weight` what the error counts for. The
 * `usual` variance of all errors stands in until the row knows its own, which is `least` or more.
 */
DL_INLINE void dl_shift_weigh(dl_shift *shift, dl_real load, dl_real error, dl_real usual,
                                     dl_real least, dl_real weight, dl_real threshold)
{
    load = dl_clamp(load, -1, 1);
    const dl_real variance = dl_max(shift->power, shift->seen < DL_MONITOR_READY ? usual : least);
    const dl_real t = error / dl_sqrt(variance), part = weight * load * load;
    const dl_real z = weight * load * dl_clamp(t, -DL_EVIDENCE_CLIP, DL_EVIDENCE_CLIP);
    shift->rise = dl_clamp(shift->rise + z - part / 2, 0, threshold);
    shift->fall = dl_clamp(shift->fall - z - part / 2, 0, threshold);
    const dl_real square = dl_min(error * error, DL_SHIFT_POWER_CLIP * dl_max(variance, usual));
    shift->seen = dl_min(shift->seen + part, DL_SHIFT_MEMORY);
    shift->power += part * (square - shift->power) / (shift->seen + DL_TINY) + DL_TINY;
}

/* Return whether the spell is now due to be announced. `memory` is the fit's, in independent
 * samples. */
static inline int dl_spell_follow(dl_spell *spell, dl_detector *detector, int complete, int over,
                                  dl_real memory, dl_real share)
{
    if (complete) {
        spell->lasted += share;
        if (2 * spell->lasted > memory) spell->followed = 1;
        return spell->announced == 0 && spell->lasted > detector->patience;
    }
    if (over) {
        if (spell->followed == 0)
            detector->patience = dl_max(detector->patience, DL_PATIENCE_GROWTH * spell->lasted);
        spell->lasted = spell->announced = spell->followed = 0;
    }
    return 0;
}

/* A sample as the detector sees it. */
typedef struct {
    const dl_real *v;    /* the regressors, each freed of those before it */
    dl_real weight;
    dl_real error, floor; /* for a weight of 1, with the estimate's own uncertainty taken out */
    dl_real resolution;   /* of the sensor, whose rounding has a variance of its square over 12 */
    dl_real share;
} dl_residual;

/* The greatest of the rows' evidence. The tests of a block of rows have a loop to themselves, with
 * no branch, so that they share their divisions and roots. */
DL_INLINE dl_real dl_shifts_weigh(dl_shift *restrict shifts, const dl_real *factor, int p,
                                  dl_real count, const dl_residual *sample, dl_real usual,
                                  dl_real least, dl_real weight, dl_real threshold)
{
    const dl_real scale = sample->weight * count, error = sample->error;
    dl_real greatest = 0;
    for (int first = 0; first < p; first += DL_BLOCK) {
        const int rows = p - first < DL_BLOCK ? p - first : DL_BLOCK;
        dl_real loads[DL_BLOCK] = {0};
        for (int k = 0; k < rows; factor += p + 1 - first - k, k++) {
            const dl_real v = sample->v[first + k];
            if (factor[0] > 0) loads[k] = scale * v * dl_abs(v) / factor[0];
        }
        dl_shift *block = shifts + first;
        if (rows == DL_BLOCK) {
            DL_KEEP_LOOP for (int k = 0; k < DL_BLOCK; k++)
                dl_shift_weigh(block + k, loads[k], error, usual, least, weight, threshold);
        } else {
            for (int k = 0; k < rows; k++)
                dl_shift_weigh(block + k, loads[k], error, usual, least, weight, threshold);
        }
        for (int k = 0; k < rows; k++)
            greatest = dl_max(greatest, dl_max(block[k].rise, block[k].fall));
    }
    return greatest;
}

/* Return whether the sample completes the evidence for a change. `count` is that of the samples
 * in the factor. */
DL_INLINE int dl_detect(dl_detector *detector, dl_shift *shifts, const dl_monitor *monitor,
                            const dl_real *factor, int p, dl_real count, const dl_residual *sample,
                            dl_real threshold)
{
    const dl_real share = sample->share;
    if (detector->evidence < DL_UNSETTLED_EVIDENCE) {
        detector->usual_correlation = detector->correlation;
        detector->usual_mean_square = dl_max(monitor->variance, monitor->mean_square);
    }
    const dl_real least = sample->floor * sample->floor + DL_TINY +
                          sample->weight * sample->resolution * sample->resolution / 12;
    const dl_real usual = dl_max(detector->usual_mean_square, least);
    const dl_real t = sample->error / dl_sqrt(usual);
    const dl_real clipped = dl_clamp(t, -DL_EVIDENCE_CLIP, DL_EVIDENCE_CLIP);
    const dl_real weight = share * dl_independence(detector, clipped, monitor->seen, share);

    const dl_real step = DL_SPREAD_SLOPE * clipped * clipped - DL_SPREAD_OFFSET;
    detector->spread = dl_clamp(detector->spread + weight * step, 0, threshold);
    const dl_real shifted =
        dl_shifts_weigh(shifts, factor, p, count, sample, usual, least, weight, threshold);

    /* A run of gross errors needs no discount for colour. */
    const int running = monitor->streak >= DL_LASTING, gross = dl_abs(t) > DL_LARGE_ERROR;
    const int spread_over = detector->spread < DL_UNSETTLED_EVIDENCE && !running;
    const dl_real beyond_chance = shifted - dl_log(DL(p)); /* what the largest of p gains */
    const int due =
        dl_spell_follow(&detector->of_spread, detector,
                        detector->spread >= threshold || (running && gross), spread_over,
                        count * share, share) |
        dl_spell_follow(&detector->of_shifts, detector, shifted >= threshold,
                        beyond_chance < DL_UNSETTLED_EVIDENCE && spread_over, count * share, share);
    if (due) detector->of_spread.announced = detector->of_shifts.announced = 1;
    detector->changes += DL(due);
    detector->patience = dl_max(detector->patience - DL_PATIENCE_FADE * share, 0);
    detector->evidence = dl_max(detector->of_spread.announced != 0 ? 0 : detector->spread,
                                detector->of_shifts.announced != 0 ? 0 : beyond_chance);
    return due;
}

#endif
