/* Moves the state's mean and covariance through time, by an exponential Rosenbrock method of order
 * three (Hochbruck, Ostermann and Schweitzer 2009). With A the Jacobian at the step's start,
 *
 *     X = x + h (phi1(hA) f0 + phi2(hA) f1 + 2 phi3(hA) f2)
 *     x <- X + 2 h phi3(hA) (f(X, u1) - f(x, u1) - A (X - x))
 *     P <- exp(hA) P exp(hA)' + the integral of exp(sA) diag(q) exp(sA)' from 0 to h
 *
 * Here f0 + f1 s + f2 s^2 is f(x, u) over the step, as smooth inputs go from u0 to u1 along the
 * parabola through their last three samples. That is exact for a linear plant and stable for a
 * stiff one. The last term of x estimates the error of X, and sets the step's length.
 */
#ifndef DL_FLOW_H
#define DL_FLOW_H

#include "delays.h"
#include "plant.h"

/* A filter's belief, and what it remembers of the inputs. */
typedef struct {
    dl_real *mean, *covariance; /* jets */
    dl_real *inputs;            /* at the latest sample */
    dl_real *trends;            /* each one's slope up to it, then the length of that interval */
    dl_past *pasts;
} dl_belief;

/* A belief lies in one piece, from its mean on. */
static inline int dl_belief_size(const dl_plant *plant)
{
    return plant->states * (plant->states + 1) * dl_jet_lanes(plant->unknowns) + 2 * plant->inputs +
           1 + plant->delays * DL_COUNT(dl_past);
}

enum { DL_FLOW_MATRICES = 6 }; /* A, phi0 to phi3, and the noise */

static inline int dl_flow_size(const dl_plant *plant)
{
    return DL_FLOW_MATRICES * plant->states * plant->states * dl_jet_lanes(plant->unknowns);
}

static inline int dl_scratch_size(const dl_plant *plant)
{
    const int n = plant->states, p = plant->unknowns;
    return (2 * n * n + 6 * n + 8) * dl_jet_lanes(p) + 3 * n * n + 5 * (p + 1) + plant->creeping +
           plant->suspects + plant->echoes;
}

/* Put a belief's mean and inputs in the registers. */
DL_API void dl_flow_load(dl_engine *engine, const dl_belief *belief);

/* Prepare the flow for the Jacobian in the registers, and return exp(hA). */
DL_API const dl_real *dl_flow_prepare(dl_engine *engine, dl_real h);

/* Advance by dt, to a sample with these inputs. Returns 0 if the integration failed. */
DL_API int dl_flow_advance(dl_engine *engine, const dl_belief *belief, const dl_real *inputs,
                           dl_real dt);

#endif
