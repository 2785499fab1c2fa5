#include "flow.h"

#include "../common/dense.h"
#include "../common/unrolling.h"

/* A Taylor series is used while the spectral radius of hA is below a half. These many terms leave
 * about 1e-11 there, and three fewer do so at a quarter of that radius. */
#define DL_TAYLOR_TERMS 11
#define DL_FEWER_TERMS 3
#define DL_MOST_DOUBLINGS 64

/* The third-order term may be this part of a step's move, or of the state's standard deviation.
 * What it leaves is smaller again by about as much. */
#define DL_STEP_TOLERANCE DL(0.004)
#define DL_SPREAD_TOLERANCE DL(0.02)
#define DL_MOST_TRIES 200
#define DL_MOST_STEP_COST 4000000L                  /* so that a large plant has fewer tries */
#define DL_SAME_TIME (1000 * DL_EPSILON + DL(1e-9)) /* of a step: timestamps round */

/* Halve h until the spectral radius of h |A| is below `radius`, and count. The traces of its powers
 * bound that radius whatever the units of the states. */
DL_INLINE int halvings_for(const dl_real *traces, int n, dl_real h, dl_real radius)
{
    int halvings = 0;
    for (int k = 0; k < n; k++) {
        dl_real size;
        do {
            size = traces[k];
            for (int j = 0; j <= k; j++) size *= h / radius;
        } while (size > 1 && (h /= 2, ++halvings < DL_MOST_DOUBLINGS));
    }
    return halvings < DL_MOST_DOUBLINGS ? halvings : DL_MOST_DOUBLINGS;
}

DL_INLINE void traces_of_powers(const dl_real *a, int n, int lanes, dl_real *traces, dl_real *work)
{
    dl_real *size = work, *power = size + n * n, *next = power + n * n;
    for (int i = 0; i < n * n; i++) power[i] = size[i] = dl_abs(a[i * lanes]);
    for (int k = 0; k < n; k++) {
        traces[k] = 0;
        for (int i = 0; i < n; i++) traces[k] += power[i * n + i];
        if (k + 1 == n) break;
        dl_multiply(next, power, size, n, n, n);
        dl_copy(power, next, n * n);
    }
}

/* out = b t + c I */
DL_INLINE void horner_step(dl_real *out, const dl_real *b, const dl_real *t, dl_real c, int n,
                           int lanes)
{
    dl_jets_product(out, b, t, n, lanes);
    for (int i = 0; i < n; i++) out[(i * n + i) * lanes] += c;
}

/* The noise over a short step: h (q + L(q + L(q + ...) / 3) / 2), with L(X) = b X + X b'. */
DL_INLINE void noise_series(dl_engine *engine, int n, int lanes, dl_real *noise, const dl_real *b,
                            dl_real h, int terms, dl_real *work)
{
    for (int k = terms; k >= 0; k--) {
        if (k < terms)
            dl_jets_product(work, b, noise, n, lanes);
        else
            dl_zero(work, n * n * lanes);
        for (int i = 0; i < n; i++) {
            for (int j = 0; j < n; j++)
                dl_jets_mix(noise + (i * n + j) * lanes, 1 / DL(k + 2), work + (i * n + j) * lanes,
                            1 / DL(k + 2), work + (j * n + i) * lanes, lanes);
            dl_real *diagonal = noise + (i * n + i) * lanes;
            dl_jets_mix(diagonal, 1, diagonal, h, engine->intensities + i * lanes, lanes);
        }
    }
}

/* phi_k(2b) = (phi0 phi_k + the sum over j = 1..k of phi_j / (k - j)!) / 2^k */
DL_INLINE void double_flow(dl_real *phi, int n, int lanes, dl_real *work)
{
    const int size = n * n * lanes;
    dl_real *noise = phi + 4 * size;
    dl_jets_propagate(noise, phi, noise, n, lanes, work);
    for (int k = 3; k >= 0; k--) {
        dl_jets_product(work, phi, phi + k * size, n, lanes);
        for (int j = 1; j <= k; j++)
            dl_jets_mix(work, 1, work, k - j == 2 ? DL(0.5) : 1, phi + j * size, size);
        dl_jets_scale(phi + k * size, 1 / DL(1 << k), work, size);
    }
}

DL_INLINE void prepare_flow(dl_engine *engine, int n, int lanes, dl_real h)
{
    const int size = n * n * lanes;
    dl_real *a = engine->flow, *phi = a + size, *noise = phi + 4 * size;
    dl_real *b = engine->scratch, *work = b + size, *traces = work + size + lanes;
    dl_gather(engine, b, engine->plant->jacobian, n * n);
    const int doubled = DL_FORESEES(engine) && h == 2 * engine->flow_step;
    if ((doubled || dl_abs(h - engine->flow_step) <= DL_SAME_TIME * h) &&
        memcmp(a, b, (size_t)size * sizeof(dl_real)) == 0) {
        if (doubled) double_flow(phi, n, lanes, work), engine->flow_step = h;
        return;
    }
    dl_copy(a, b, size);
    engine->flow_step = h;

    traces_of_powers(a, n, lanes, traces, traces + n);
    const int doublings = halvings_for(traces, n, h, DL(0.5));
    int terms = DL_TAYLOR_TERMS - DL_FEWER_TERMS * (halvings_for(traces, n, h, DL(0.125)) == 0);
    if (terms < n + 3) terms = n + 3; /* a chain of integrators needs a term for each link */
    for (int k = 0; k < doublings; k++) h /= 2;
    dl_jets_scale(b, h, a, size);

    /* phi_k = b phi_k+1 + I / k!, from the last term down. The higher ones pass through phi3. */
    dl_real factorial = 1, *higher = terms % 2 ? phi + 3 * size : work;
    for (int k = 2; k <= terms; k++) factorial *= DL(k);
    dl_zero(higher, size);
    for (int i = 0; i < n; i++) higher[(i * n + i) * lanes] = 1 / factorial;
    for (int k = terms - 1; k >= 0; k--) {
        dl_real *lower = k <= 3 ? phi + k * size : k % 2 ? phi + 3 * size : work;
        factorial /= DL(k + 1);
        horner_step(lower, b, higher, 1 / factorial, n, lanes);
        higher = lower;
    }
    noise_series(engine, n, lanes, noise, b, h, terms - 4 > 2 * n - 2 ? terms - 4 : 2 * n - 2,
                 work);

    for (int doubling = 0; doubling < doublings; doubling++) double_flow(phi, n, lanes, work);
    int links = n > DL_DENSE_STATES ? 0 : n * n;
    for (int i = 0; n > DL_DENSE_STATES && i < n * n; i++) links += a[i * lanes] != 0;
    engine->cost += (2L * terms + 6L * doublings) * (links / n + 2) * size;
}

DL_WIDE const dl_real *dl_flow_prepare(dl_engine *engine, dl_real h)
{
    const int n = engine->plant->states;
#define PREPARE(n, lanes) prepare_flow(engine, n, lanes, h)
    DL_BY_SHAPE(n, engine->lanes, PREPARE);
    return engine->flow + n * n * engine->lanes;
}

DL_WIDE void dl_flow_load(dl_engine *engine, const dl_belief *belief)
{
    const dl_plant *plant = engine->plant;
    dl_copy(dl_state_registers(engine), belief->mean, plant->states * engine->lanes);
    for (int i = 0; i < plant->inputs; i++)
        dl_jet_constant(dl_input_register(engine, i), belief->inputs[i], engine->lanes);
    for (int i = 0; i < plant->delays; i++)
        dl_jet_constant(dl_input_register(engine, plant->inputs + i), belief->pasts[i].applied,
                        engine->lanes);
}

/* Set the smooth inputs to their values `time` into an interval that ends at `next`; return whether
 * there are any. A short interval says little of the curve over a long one after it. */
DL_INLINE int curve_inputs(dl_engine *engine, const dl_belief *belief, const dl_real *next,
                           dl_real time, dl_real dt)
{
    const dl_real before = belief->trends[engine->plant->inputs];
    int any = 0;
    for (int i = 0; i < engine->plant->inputs; i++) {
        if (!engine->plant->smooth[i]) continue;
        const dl_real slope = (next[i] - belief->inputs[i]) / dt;
        const dl_real reach = dl_min(before / dt, 1);
        const dl_real bend = reach * (slope - belief->trends[i]) / (before + dt);
        *dl_input_register(engine, i) = belief->inputs[i] + time * (slope + bend * (time - dt));
        any = 1;
    }
    return any;
}

DL_INLINE void slopes_into(dl_engine *engine, dl_real *slopes)
{
    dl_plant_run(engine, DL_SLOPES);
    dl_gather(engine, slopes, engine->plant->slopes, engine->plant->states);
}

/* dx = -a x dt + dw keeps the variance s^2 if q = 2 a s^2, however a moves with the inputs. The
 * size s is what is usual, so it grows with the errors' power once that has doubled. */
static void keep_stationary(dl_engine *engine)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, lanes = engine->lanes;
    for (int i = 0; i < n; i++) {
        if (plant->roles[i].disturbance != DL_STATIONARY) continue;
        const dl_real size = engine->scales[i * lanes] * dl_max(engine->surprise - 1, 1);
        dl_jets_scale(engine->intensities + i * lanes, -2 * size * size,
                      dl_register(engine, plant->jacobian[i * n + i]), lanes);
    }
}

/* One step of length h, `time` into the interval dt. Returns the error over its tolerance, and
 * takes the step only if that is at most 1. */
DL_INLINE dl_real try_step(dl_engine *engine, int n, int lanes, const dl_belief *belief,
                           const dl_real *next, dl_real h, dl_real time, dl_real dt)
{
    const int vector = n * lanes, size = n * vector;
    const dl_real *a = engine->flow, *phi = a + size;
    dl_real *start = engine->scratch, *end = start + vector, *move = end + vector;
    dl_real *term = move + vector, *bend = term + vector, *x = dl_state_registers(engine);
    dl_real error = 0;

    dl_jets_scale(x, 1, belief->mean, vector);
    curve_inputs(engine, belief, next, time, dt);
    dl_plant_run(engine, DL_SLOPES);
    dl_plant_run(engine, DL_JACOBIAN);
    if (DL_IS_EVERYDAY(engine->plant)) keep_stationary(engine);
    dl_flow_prepare(engine, h);
    dl_gather(engine, start, engine->plant->slopes, n);
    dl_jets_apply(move, phi + size, start, n, lanes);
    if (curve_inputs(engine, belief, next, time + h / 2, dt)) {
        slopes_into(engine, bend);
        curve_inputs(engine, belief, next, time + h, dt);
        slopes_into(engine, end);
        dl_jets_mix(bend, -4, bend, 2, start, vector);
        dl_jets_mix(bend, 1, bend, 2, end, vector); /* f2 */
        dl_jets_apply(term, phi + 3 * size, bend, n, lanes);
        dl_jets_mix(move, 1, move, 2, term, vector);
        dl_jets_mix(bend, -1, bend, -1, start, vector);
        dl_jets_mix(bend, 1, bend, 1, end, vector); /* f1 */
        dl_jets_apply(term, phi + 2 * size, bend, n, lanes);
        dl_jets_mix(move, 1, move, 1, term, vector);
        start = end;
    }
    dl_jets_scale(move, h, move, vector);

    const int checks = !engine->plant->linear && !DL_IS_EVERYDAY(engine->plant);
    if (checks) {
        dl_jets_mix(x, 1, x, 1, move, vector);
        slopes_into(engine, bend);
        dl_jets_apply(term, a, move, n, lanes);
        dl_jets_mix(bend, 1, bend, -1, start, vector);
        dl_jets_mix(bend, 2 * h, bend, -2 * h, term, vector);
        dl_jets_apply(term, phi + 3 * size, bend, n, lanes);
        for (int i = 0; i < n; i++) {
            const int diagonal = (i * n + i) * lanes;
            const dl_real spread =
                dl_sqrt(dl_abs(belief->covariance[diagonal] + phi[4 * size + diagonal]));
            const dl_real allowed = DL_STEP_TOLERANCE * dl_abs(move[i * lanes]) +
                                    DL_SPREAD_TOLERANCE * spread +
                                    DL_NEGLIGIBLE * dl_abs(x[i * lanes]) + DL_TINY;
            error = dl_greater(dl_abs(term[i * lanes]) / allowed, error);
        }
        if (!(error <= 1)) return dl_usable(error) ? error : DL_HUGE;
        dl_jets_mix(move, 1, move, 1, term, vector);
    }
    dl_jets_accumulate(belief->mean, move, vector);
    if (checks || DL_FORESEES(engine) != DL_MEAN_FORECAST)
        dl_jets_propagate(belief->covariance, phi, phi + 4 * size, n, lanes, engine->scratch);
    if (engine->transition) {
        dl_real *step = engine->scratch, *before = step + n * n;
        for (int i = 0; i < n * n; i++) step[i] = phi[i * lanes];
        dl_copy(before, engine->transition, n * n);
        dl_multiply(engine->transition, step, before, n, n, n);
    }
    engine->cost += 2L * (n + 4) * size;
    return error;
}

static dl_real delay_unit(const dl_engine *engine, int i)
{
    return engine->plant->delay[i].in_intervals ? engine->interval : 1;
}

/* Give the plant the delayed inputs that reach it `time` into the interval, and return when the
 * next change does. A change that comes later by dt leaves the state (f before - f after) dt on. */
DL_INLINE dl_real feel_delays(dl_engine *engine, const dl_belief *belief, dl_real time, dl_real dt)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, lanes = engine->lanes;
    dl_real until = dt, *before = engine->scratch, *after = before + n * lanes;
    for (int i = 0; i < plant->delays; i++) {
        dl_past *past = belief->pasts + i;
        const dl_real *delay = dl_register(engine, plant->delay[i].time);
        const dl_real unit = delay_unit(engine, i), seconds = unit * delay[0];
        const int k = dl_past_step(past, seconds - time - DL_SAME_TIME * dt);
        if (k > 0) until = dl_min(until, seconds - past->age[k - 1]);
        if (past->value[k] == past->applied) continue;
        dl_copy(dl_state_registers(engine), belief->mean, n * lanes);
        slopes_into(engine, before);
        *dl_input_register(engine, plant->inputs + i) = past->applied = past->value[k];
        slopes_into(engine, after);
        for (int j = 0; j < n; j++)
            dl_axpy(belief->mean + j * lanes + 1, unit * (before[j * lanes] - after[j * lanes]),
                    delay + 1, lanes - 1);
    }
    return until > dt * (1 - DL_SAME_TIME) ? dt : until;
}

DL_WIDE int dl_flow_advance(dl_engine *engine, const dl_belief *belief, const dl_real *inputs,
                            dl_real dt)
{
    const dl_plant *plant = engine->plant;
    const long long most_cost = engine->cost + DL_MOST_STEP_COST;
    for (int i = 0; i < plant->delays; i++) {
        const int input = plant->delay[i].input;
        const dl_real horizon =
            2 * delay_unit(engine, i) * *dl_register(engine, plant->delay[i].time);
        if (plant->smooth[input])
            dl_past_add(belief->pasts + i, (belief->inputs[input] + inputs[input]) / 2, 0, horizon);
        else
            dl_past_add(belief->pasts + i, inputs[input], -dt, horizon);
    }
    dl_flow_load(engine, belief);
    dl_real time = 0, h = dt;
    for (int tries = 0; time < dt; tries++) {
        if (tries == DL_MOST_TRIES || engine->cost > most_cost) return 0;
        const dl_real until = feel_delays(engine, belief, time, dt);
        const dl_real end = time + h < until * (1 - DL_SAME_TIME) ? time + h : until;
        dl_real error;
#define TRY(n, lanes) error = try_step(engine, n, lanes, belief, inputs, end - time, time, dt)
        DL_BY_SHAPE(plant->states, engine->lanes, TRY);
        /* The error goes as the square of the step. Whole halvings keep the result from shifting
         * with every small change of the unknowns. */
        if (error > 1) {
            h = (end - time) / (error > 64 ? 16 : error > 4 ? 4 : 2);
        } else {
            if (8 * error < 1) h *= 2;
            time = end;
        }
    }
    for (int i = 0; i < plant->delays; i++) dl_past_age(belief->pasts + i, dt);
    return 1;
}
