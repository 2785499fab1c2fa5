/* A plant written as equations, compiled to instructions on jets:
 *
 *     dx = f(x, u, z) dt + dw,  cov dw = diag q(z) dt;      y = h(x, u, z) + v,  cov v = diag r(z)
 *
 * z holds the unknowns: the logarithms of the noise variances, then the parameters on scales on
 * which their prior is Gaussian. The compiler also supplies the Jacobians of f and h in x, so jets
 * give the second derivatives that the filter's sensitivities need.
 */
#ifndef DL_PLANT_H
#define DL_PLANT_H

#include "../signals/clock.h"
#include "../signals/program.h"
#include "jets.h"

/* Beyond those of program.h. `b` is the table's place: its length, its xs, then its ys. */
enum { DL_TABLE = DL_CEIL + 1, DL_TABLE_SLOPE };

/* The parts of the program. Each needs DL_OF_UNKNOWNS to have run, and the Jacobian needs the
 * slopes. In the order of STAGES in models/equations/compiler.py. */
enum { DL_OF_UNKNOWNS, DL_SLOPES, DL_JACOBIAN, DL_READINGS, DL_ESTIMATES, DL_SUSPECTS, DL_STAGES };

/* How a state starts. A given one starts at its `initial`, and a settling one where it would rest.
 * A lasting one is a parameter's drift, which no jump of the other states disturbs. A balancing one
 * starts where the state before it would rest, with its variance times the plant's `guide`. A kept
 * one is unknown at first, and then outlasts jumps. The first state may be read off: it is kept,
 * and starts where the guide, which must rise with it, equals the first sensor's reading. */
enum { DL_GIVEN, DL_SETTLING, DL_LASTING_STATE, DL_BALANCING, DL_KEPT, DL_READ_OFF };

/* In place of an unknown disturbance: one that keeps the state's variance at its scale's square. */
#define DL_STATIONARY (-2)

typedef struct {
    int sensor;      /* that reads it directly, or -1 */
    int disturbance; /* its unknown, or negative */
    int start;
    dl_real initial;
    dl_real scale;    /* of its moves: 0 to find it, or negative in spreads of the first sensor */
    dl_real patience; /* no prior favours a disturbance that moves it so far in fewer seconds */
} dl_state_role;

/* A nuisance that is -1 or 1. The search's starts try both, and no step changes it. */
#define DL_SWITCH 2

typedef struct {
    dl_real spread;    /* of the prior */
    dl_real low, high; /* bounds, from its centre */
    /* That centre is the logarithm of a product of these powers of the time in which the first
     * sensor's readings change, of their spread, and of the first input's. */
    dl_real by_time, by_reading, by_input;
    dl_real nuisance; /* whether it need not be determined, and its change is no event */
} dl_unknown;

typedef struct {
    int input;
    int time;         /* register */
    int in_intervals; /* whether that counts sample intervals, from -1, and not seconds */
} dl_delay;

/* A term that the equations may lack; see omissions.h. */
typedef struct {
    int state; /* whose slope it would join */
    int value; /* register */
} dl_suspect;

/* What a kick leaves of a fit; see kicks.h. */
enum { DL_NO_KICKS, DL_KEEPS_PARAMETERS, DL_KEEPS_NOTHING };

typedef struct {
    int states, inputs, sensors, delays;
    int unknowns, noises; /* the first unknowns are the sensors' noises, then the disturbances */
    int estimates;
    int linear;  /* in the states, so that a step of any length is exact */
    int centred; /* whether signals are measured from their first values */
    int kicks;
    int wary;       /* whether its disturbances, and its motion itself, may be absent */
    dl_real finest; /* of the readings' range: the plant obeys its equations no better than this */
    int blends;     /* whether the first estimate is checked against the second */
    /* An everyday plant runs for months on coarse sensors. Its priors are knowledge, and not just
     * guesses. A search goes on from its belief and its noises, which took long to learn. It is so
     * nearly linear that one step spans any interval. */
    int everyday;
    int guide;    /* the register that a balancing or read-off start needs */
    int refills;  /* see refills.h */
    dl_real pace; /* see pacing.h; 0 for none */
    int creeping; /* the first so many parameters may do so */
    int suspects, echoes;
    int registers; /* the unknowns, the states, the inputs, the delayed inputs, then the rest */
    int stage_start[DL_STAGES + 1];
    const dl_instruction *code;
    const dl_real *tables;
    /* Registers. A reading and an estimate are each followed by their slope in each state. */
    const int *slopes, *jacobian, *disturbances, *readings, *variances, *published;
    const int *smooth; /* whether each input curves to its next sample, or is held */
    const dl_delay *delay;
    const dl_suspect *suspect;
    const dl_state_role *roles;
    const dl_unknown *priors;
} dl_plant;

/* An exported library never forecasts and is never of an everyday plant, so it leaves that out. */
#ifdef DL_WITHOUT_SEARCH
#define DL_IS_EVERYDAY(plant) ((void)(plant), 0)
#define DL_FORESEES(engine) DL_NO_FORECAST
#else
#define DL_IS_EVERYDAY(plant) ((plant)->everyday)
#define DL_FORESEES(engine) ((engine)->foresight)
#endif
#define DL_HAS_REFILLS(plant) (DL_IS_EVERYDAY(plant) && (plant)->refills)

/* What is known of a sensor, apart from any fit; see sensors.h. */
typedef struct {
    dl_real seen, last;
    dl_real least_step, repeats; /* repeats: whether it has ever given the same reading twice */
    dl_real even_steps;
    dl_real pace, stuck; /* the recent size of its steps; repeats since it last moved */
    dl_real lowest, highest, clips_low, clips_high;
    dl_real mean, spread; /* over the latest search's samples */
} dl_sensor;

/* A plant at work: its registers and scratch space, and what the data have shown of its sizes. */
typedef struct {
    const dl_plant *plant;
    int lanes;
    dl_real *registers, *flow, *scratch;
    const dl_sensor *sensors;
    dl_real *scales, *intensities; /* jets: the size of each state's moves, and its q */
    dl_real interval;              /* between samples, as the search found it */
    int sure;                      /* whether the search found the parameters determined */
    dl_real surprise;              /* recent innovations' mean square, or 0 in a search */
    int bound;                     /* whether to the device's present unknowns */
    int foresight;                 /* see below */
    dl_real flow_step;             /* for which `flow` is prepared; negative for none */
    dl_real *transition;           /* if not null, the values of n x n that each step multiplies */
    dl_real *moves;                /* room for those */
    long long cost;                /* products of numbers so far, roughly */
} dl_engine;

/* A forecast's steps double, and one of the mean alone needs no covariance. */
enum { DL_NO_FORECAST, DL_FORECAST, DL_MEAN_FORECAST };

DL_INLINE dl_real *dl_register(const dl_engine *engine, int index)
{
    return engine->registers + index * engine->lanes;
}

DL_INLINE dl_real *dl_state_registers(const dl_engine *engine)
{
    return dl_register(engine, engine->plant->unknowns);
}

DL_INLINE dl_real *dl_input_register(const dl_engine *engine, int input)
{
    return dl_register(engine, engine->plant->unknowns + engine->plant->states + input);
}

/* Copy the listed registers into a vector. */
DL_INLINE void dl_gather(const dl_engine *engine, dl_real *to, const int *registers, int count)
{
    for (int i = 0; i < count; i++)
        dl_jets_scale(to + i * engine->lanes, 1, dl_register(engine, registers[i]), engine->lanes);
}

DL_API void dl_plant_run(dl_engine *engine, int stage);

/* Set the unknowns, and work out all that depends on them alone.
 *
 * A hidden state's units depend on the parameters, so its start and its disturbance are measured in
 * a scale that follows them. `scaling` gives the logarithm of each state's, as a row of a constant
 * and a factor on each unknown. */
DL_API void dl_plant_bind(dl_engine *engine, const dl_real *unknowns, const dl_real *scaling);

#endif
