/* Recursive least squares on a factored information matrix: O(p^2) a sample, from an exact start.
 * A zeroed state is a fresh estimator. */
#ifndef DL_RLS_H
#define DL_RLS_H

#include "changes.h"
#include "excitation.h"
#include "monitor.h"
#include "scores.h"
#include "spikes.h"
#include "sums.h"

enum { DL_ROBUST_OFF, DL_ROBUST_SPIKES, DL_ROBUST_HUBER, DL_ROBUST_BISQUARE };

/* The covariance rests on even, white noise; on the scores as far as they deny that; or on them
 * alone. */
enum { DL_CLASSICAL, DL_CHECKED, DL_SANDWICH };

typedef struct {
    int size;     /* p */
    int window;   /* samples in a sliding window, or 0 */
    int unguarded; /* no parameter is protected */
    int robust;
    int intervals;
    int reopen;               /* drop what was learned when a change is detected */
    dl_real min_forgetting;   /* how far large errors may lower the forgetting; 1 = not at all */
    dl_real change_threshold; /* 0 = no detection */
    dl_real noise_variance;   /* of a sample of weight 1; 0 = estimate it */
} dl_rls_config;

typedef struct {
    dl_real samples;
    dl_real forgets;       /* whether any forgetting has happened */
    dl_real squared_count; /* the sum of the squares of the samples' decays, once it forgets */
    dl_real start_residuals, start_count; /* of the samples that came before a robust scale */
    dl_real prior;                        /* pseudo-samples that a prior is worth */
    dl_real outliers;
    dl_real last_target, resolution; /* the least unforeseen step of the target; 0 = none */
    dl_real slope_deficit;           /* 1 - mean derivative of the robust influence function */
    dl_real cursor;                  /* of the window's ring */
    /* Of the latest sample: its error as believed, the weight left for that, and its factor. */
    dl_real error, left, forgetting;
    dl_guard guard;
    dl_monitor monitor;
    dl_screen screen;
    dl_detector detector;
} dl_rls_header;

/* The parts of a state, in their stored order. The scores come last, unless it is classical. */
typedef struct {
    dl_rls_header *header;
    dl_sums *sums;
    dl_real *energy, *factor;
    dl_real *constants; /* the value of each regressor that has never changed, otherwise 0 */
    dl_real *reach;     /* the largest size of each that was learned from */
    dl_direction *directions;
    dl_shift *shifts;
    dl_real *noise_factor; /* of B = sum of forgetting^2k w x x', for cov = A^-1 B A^-1 */
    dl_real *copies;       /* of the starved rows of the factor */
    dl_real *precedents;
    dl_sums *successor; /* window only: sums of the samples since the ring last wrapped */
    dl_real *ring;      /* window only: rows of [x y w] */
} dl_rls_parts;

/* An exported library has no room for the parts that it does not use. In single precision its
 * scores come before the precedents, which then need no carries. models/export/packing.py does the
 * same. */
#define DL_HAS_DIRECTIONS DL_HAS(DL_GUARD | DL_SCREEN)
#ifdef DL_SINGLE
#define DL_EARLY_SCORES DL_HAS(DL_SCORES)
#else
#define DL_EARLY_SCORES 0
#endif

DL_INLINE int dl_rls_precedents_size(int p)
{
    return DL_HAS(DL_SCREEN) * DL_PRECEDENTS * dl_precedent_size(p);
}

DL_INLINE dl_rls_parts dl_rls_parts_of(dl_real *state, int p)
{
    dl_rls_parts parts;
    parts.header = (dl_rls_header *)state;
    parts.sums = (dl_sums *)(parts.header + 1);
    parts.energy = (dl_real *)(parts.sums + 1);
    parts.factor = parts.energy + p;
    parts.constants = parts.factor + dl_factor_size(p + 1);
    parts.reach = parts.constants + p;
    parts.directions = (dl_direction *)(parts.reach + DL_HAS(DL_SCREEN) * p);
    parts.shifts = (dl_shift *)(parts.directions + DL_HAS_DIRECTIONS * p);
    parts.noise_factor = (dl_real *)(parts.shifts + DL_HAS(DL_DETECTOR) * p);
    parts.copies = parts.noise_factor + DL_HAS(DL_FORGETTING) * dl_factor_size(p);
    parts.precedents = parts.copies + DL_HAS(DL_GUARD) * dl_factor_size(p + 1) +
                       DL_EARLY_SCORES * dl_scores_size(p);
    parts.successor = (dl_sums *)(parts.precedents + dl_rls_precedents_size(p));
    parts.ring = (dl_real *)parts.successor + dl_sums_size(p);
    return parts;
}

DL_INLINE int dl_rls_precedents_offset(int p)
{
    return DL_COUNT(dl_rls_header) + dl_sums_size(p) +
           p * (1 + DL_HAS(DL_SCREEN) + DL_HAS_DIRECTIONS * DL_COUNT(dl_direction) +
                DL_HAS(DL_DETECTOR) * DL_COUNT(dl_shift)) +
           DL_HAS(DL_FORGETTING) * dl_factor_size(p) + DL_HAS(DL_GUARD) * dl_factor_size(p + 1) +
           DL_EARLY_SCORES * dl_scores_size(p);
}

DL_INLINE int dl_rls_ring_end(const dl_rls_config *config)
{
    const int p = config->size;
    return dl_rls_precedents_offset(p) + dl_rls_precedents_size(p) +
           (config->window ? dl_sums_size(p) + config->window * (p + 2) : 0);
}

DL_INLINE int dl_rls_scores_offset(const dl_rls_config *config)
{
    const int p = config->size;
    return DL_EARLY_SCORES ? dl_rls_precedents_offset(p) - dl_scores_size(p)
                           : dl_rls_ring_end(config);
}

DL_INLINE dl_scores *dl_rls_scores(const dl_rls_config *config, dl_real *state)
{
    return (dl_scores *)(state + dl_rls_scores_offset(config));
}

DL_INLINE int dl_rls_has_scores(const dl_rls_config *config)
{
    return DL_HAS(DL_SCORES) && config->intervals;
}

static inline int dl_rls_state_size(const dl_rls_config *config)
{
    return dl_rls_ring_end(config) +
           (config->intervals && !DL_EARLY_SCORES ? dl_scores_size(config->size) : 0);
}

static inline int dl_rls_work_size(const dl_rls_config *config) { return config->size + 1; }

/* Where the estimate is this much less sure than the sample, an error shows nothing of the noise.
 */
#define DL_BLIND_LEVERAGE DL(1e4)

/* The forgetting of the scores. They cannot slide with a window, so they fade over its length. */
DL_INLINE dl_real dl_rls_scores_forgetting(const dl_rls_config *config, dl_real forgetting)
{
    return DL_HAS(DL_WINDOW) && config->window ? 1 - 1 / DL(2 * config->window) : forgetting;
}

/* Learn from y = x'theta + noise and return the prediction error. Needs usable x and y, w >= 0
 * and 0 < forgetting <= 1. See monitor.h for `share`. */
DL_API dl_real dl_rls_update(const dl_rls_config *config, dl_real *state, dl_real *work,
                             const dl_real *x, dl_real y, dl_real w, dl_real forgetting,
                             dl_real share);

/* Keep the estimate as a starting point, but with next to no weight. */
DL_API void dl_rls_reopen(const dl_rls_config *config, dl_real *state);

/* Forget everything but the constraints. */
DL_API void dl_rls_reset(const dl_rls_config *config, dl_real *state);

DL_API int dl_rls_identified(const dl_rls_config *config, dl_real *state);

/* The estimate, in O(p^2). Directions that the data leave open are set to zero. */
DL_API void dl_rls_solve(const dl_rls_config *config, dl_real *state, dl_real *theta);

/* v = U^-1 v and v = A^-1 v, with the undetermined rows left out. The second needs p + 1 entries,
 * and returns v' A^-1 v. If v is noise that came by row `own` of a factor beside A, no other
 * guarded row has taken any of it; give -1 otherwise. */
DL_API void dl_rls_substitute(const dl_rls_parts *s, int p, dl_real *v);
DL_API dl_real dl_rls_divide(const dl_rls_parts *s, int p, dl_real *v, int own);

/* The p x p covariance for a noise variance of 1, in O(p^3), with infinity on the diagonal for
 * undetermined parameters. Returns the residual degrees of freedom. */
DL_API dl_real dl_rls_unit_covariance(const dl_rls_config *config, dl_real *state, dl_real *work,
                                      dl_real *covariance);

/* The same with A^-1 M A^-1 for a p x p factor M, or A^-1 if that is null; returns trace(A^-1 M).
 */
DL_API dl_real dl_rls_sandwich(const dl_rls_config *config, dl_real *state, dl_real *work,
                               const dl_real *middle, dl_real *covariance);

/* Unequal decays make the noise variance surer than their sum says (Satterthwaite 1946). */
static inline dl_real dl_rls_t_freedom(const dl_rls_config *config, dl_real *state, dl_real freedom)
{
    const dl_rls_parts s = dl_rls_parts_of(state, config->size);
    if (config->noise_variance > 0) return DL_INFINITY;
    if (!DL_HAS(DL_FORGETTING)) return freedom;
    return s.header->squared_count > 0 ? freedom * s.sums->count / s.header->squared_count
                                       : freedom;
}

/* NaN until there are more samples than parameters. */
DL_API dl_real dl_rls_noise_variance(const dl_rls_config *config, dl_real *state, dl_real freedom);

static inline int dl_rls_covariance_work_size(const dl_rls_config *config)
{
    return (config->size + 1) * (config->size + 3);
}

/* The p x p covariance to report, infinite for an unknown parameter; returns its degrees of
 * freedom, and sets the noise variance. */
DL_API dl_real dl_rls_covariance(const dl_rls_config *config, dl_real *state, dl_real *work,
                                 dl_real share, dl_real *covariance, dl_real *noise_variance);

#endif
