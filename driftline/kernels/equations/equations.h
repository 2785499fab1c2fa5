/* Learns a plant's parameters, noise levels and hidden states from its signals.
 *
 * A search (search.h) finds the unknowns from the first samples. From there on it is Ljung's
 * recursive prediction-error method: each sample adds its information and score. Every few
 * samples the unknowns take a step of Fisher scoring, and the filter is shifted along its
 * derivatives to match.
 */
#ifndef DL_EQUATIONS_H
#define DL_EQUATIONS_H

#include "device.h"

/* Take the inputs and then the readings, sampled dt seconds after the last; return whether they
 * were of use. `search` is the search's memory, which the caller provides, zeroed, whenever the
 * device is not `settled`. An exported library has none, and so never searches. Any other caller
 * zeroes the first number of `work` before a device's first sample in it; see dl_leftovers. */
DL_API int dl_equations_update(const dl_equations_config *config, dl_real *state, dl_real *search,
                               dl_real *work, const dl_real *signals, dl_real dt);

/* Each estimate, with a variance that is infinite if it is unknown. Returns the degrees of freedom.
 * `curvatures`, if not null, gets the variances that the likelihood's shape alone implies. */
DL_API dl_real dl_equations_read(const dl_equations_config *config, dl_real *state, dl_real *work,
                                 dl_real *values, dl_real *variances, dl_real *curvatures);

#ifndef DL_WITHOUT_SEARCH
/* The filter alone, at the present unknowns, to simulate, smooth or forecast with a copy of a
 * state. The first returns whether the states carried on, and then gives their n x n transition. */
DL_API int dl_equations_predict(const dl_equations_config *config, dl_real *state, dl_real *work,
                                const dl_real *signals, dl_real dt, dl_real *transition);
DL_API int dl_equations_correct(const dl_equations_config *config, dl_real *state, dl_real *work);

/* Carry the states dt further with the inputs held; return whether that succeeded. */
DL_API int dl_equations_coast(const dl_equations_config *config, dl_real *state, dl_real *work,
                              dl_real dt);

/* What to foretell, with the inputs held. */
typedef struct {
    int steps, count;
    const dl_real *lengths; /* of the steps; a run of equal ones is cheap */
    const int *estimates;   /* `count` of them */
    /* It ends once each of the first so many has been `factor` standard errors above zero, or when
     * it has cost more than the budget. With a factor of 0 it saves working out the variances. */
    int conditions;
    dl_real factor;
    long long budget;
    dl_real *values, *variances; /* a row for now, and one for each step */
    dl_real *rivalries;          /* room for one of each of the plant's estimates */
    dl_real *waiting;            /* room for one of each condition */
} dl_forecast;

/* Returns how many rows it has filled. It uses the state up. */
DL_API int dl_equations_forecast(const dl_equations_config *config, dl_real *state, dl_real *work,
                                 const dl_forecast *forecast);

/* Bring a copy of a paced plant's state from its last row to its latest sample, to be read. */
DL_API void dl_equations_catch_up(const dl_equations_config *config, dl_real *state, dl_real *work);
#endif

#endif
