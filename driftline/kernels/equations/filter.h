/* The continuous-discrete extended Kalman filter of a plant, on jets, so that each innovation comes
 * with its exact derivatives by the unknowns. */
#ifndef DL_FILTER_H
#define DL_FILTER_H

#include "../least_squares/changes.h"
#include "flow.h"
#include "kicks.h"
#include "omissions.h"
#include "refills.h"

/* Beyond this square of an innovation, in variances, its loss grows only as a logarithm, so a spike
 * moves neither the states nor the unknowns. Gaussian noise passes it 6 times in 100,000. */
#define DL_OUTLYING (DL_LARGE_ERROR * DL_LARGE_ERROR)

DL_INLINE dl_real dl_innovation_weight(dl_real error, dl_real variance)
{
    return dl_min(DL_OUTLYING * variance / (error * error + DL_TINY), 1);
}

DL_INLINE dl_real dl_innovation_loss(dl_real square, dl_real weight)
{
    return (weight < 1 ? DL_OUTLYING * (1 - dl_log(weight)) : square) / 2;
}

/* A kick is found only after a few readings that no fit could foresee. So among kicks one reading
 * in a thousand may lie anywhere in the sensor's range, and none has a greater loss than that
 * gives. */
#define DL_STRAY_LOSS 7

DL_INLINE dl_real dl_greatest_loss(const dl_plant *plant, const dl_sensor *sensor)
{
    const dl_real range = sensor->highest - sensor->lowest;
    const int sudden = plant->kicks || DL_HAS_REFILLS(plant);
    return sudden && range > 0 ? DL_STRAY_LOSS + dl_log(range) : DL_INFINITY;
}

/* A sample. In a row it is followed by every input, then each sensor's reading or NaN. */
typedef struct {
    dl_real dt;
    dl_real count;  /* of the readings that were averaged into it */
    dl_real broken; /* whether the states must be found again after the interval */
} dl_sample;

static inline int dl_row_size(const dl_plant *plant)
{
    return DL_COUNT(dl_sample) + plant->inputs + plant->sensors;
}

static inline dl_real *dl_row_signals(const dl_sample *sample) { return (dl_real *)(sample + 1); }

typedef struct {
    dl_real started;
    dl_real calm;                      /* whether the states have no disturbance */
    dl_real outliers, jumps, failures; /* so far: readings, states and integrations */
    dl_real measured, predicted;       /* the first sensor's latest */
} dl_pass;

/* One pass of the filter through the samples, in its stored order. */
typedef struct {
    dl_pass *pass;
    dl_real *unknowns, *scaling; /* see dl_plant_bind */
    dl_real *doubts;             /* each sensor's outliers in a row */
    dl_belief belief;
    dl_evidence *evidence;
    dl_real *omissions;
    dl_kicks *kicks; /* if the plant has them */
} dl_run;

static inline int dl_run_size(const dl_plant *plant)
{
    const int n = plant->states, p = plant->unknowns;
    return DL_COUNT(dl_pass) + p + n * (p + 1) + plant->sensors + dl_belief_size(plant) +
           dl_evidence_size(p) + dl_omissions_size(plant) + dl_kicks_size(plant);
}

static inline dl_run dl_run_of(const dl_plant *plant, dl_real *state)
{
    const int n = plant->states, lanes = dl_jet_lanes(plant->unknowns);
    dl_run run;
    run.pass = (dl_pass *)state;
    run.unknowns = state + DL_COUNT(dl_pass);
    run.scaling = run.unknowns + plant->unknowns;
    run.doubts = run.scaling + n * (plant->unknowns + 1);
    run.belief.mean = run.doubts + plant->sensors;
    run.belief.covariance = run.belief.mean + n * lanes;
    run.belief.inputs = run.belief.covariance + n * n * lanes;
    run.belief.trends = run.belief.inputs + plant->inputs;
    run.belief.pasts = (dl_past *)(run.belief.trends + plant->inputs + 1);
    run.evidence = (dl_evidence *)(run.belief.pasts + plant->delays);
    run.omissions = (dl_real *)run.evidence + dl_evidence_size(plant->unknowns);
    run.kicks = (dl_kicks *)(run.omissions + dl_omissions_size(plant));
    return run;
}

/* Watches a run's innovations for a change. Followed in the state by a dl_shift for each unknown.
 */
typedef struct {
    dl_monitor monitor;
    dl_detector detector;
    dl_real awaits_search; /* after a kick, before which the fit cannot tell another */
    dl_real lean, leaning; /* a leaky sum of the standardised errors, and its variance */
} dl_lookout;

/* What to do with the innovations, which by default only join the evidence. */
typedef struct {
    int frozen; /* add nothing */
    int scores;
    dl_real forgetting;
    dl_lookout *lookout; /* or null */
    dl_real threshold;
} dl_duties;

static inline void dl_run_bind(dl_engine *engine, const dl_run *run)
{
    dl_plant_bind(engine, run->unknowns, run->scaling);
    if (run->pass->calm != 0) dl_zero(engine->intensities, engine->plant->states * engine->lanes);
}

/* Start the states at a sample, with the unknowns bound. Hidden ones come from `earlier`, if that
 * is not null. */
DL_API void dl_filter_start(dl_engine *engine, const dl_run *run, const dl_sample *sample,
                            const dl_real *earlier);

/* The two halves of a sample. The first returns 0 if the states had to be found again. */
DL_API int dl_filter_predict(dl_engine *engine, const dl_run *run, const dl_sample *sample);
DL_API void dl_filter_correct(dl_engine *engine, const dl_run *run, const dl_sample *sample,
                              const dl_duties *duties);

/* Both halves, while also following the omissions if the duties include the scores. */
DL_API void dl_filter_follow(dl_engine *engine, const dl_run *run, const dl_sample *sample,
                             const dl_duties *duties);

#endif
