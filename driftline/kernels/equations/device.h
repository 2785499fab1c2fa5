/* The state of one device of the equations kind. */
#ifndef DL_DEVICE_H
#define DL_DEVICE_H

#include "../signals/glitch.h"
#include "filter.h"
#include "pacing.h"

typedef struct {
    dl_plant plant;
    dl_clock_config clock;
    int screens;              /* for glitches */
    dl_real change_threshold; /* 0 = no detection */
    int keeps_fit;            /* through a change, which is only announced */
    int capacity;             /* of the search's buffer, in rows */
    int challengers;          /* further starts at each stage of the search */
    long long budget;         /* of dl_engine's cost that the search may spend on one sample */
} dl_equations_config;

/* Why a search was begun. */
enum { DL_NO_SEARCH, DL_FIRST_SEARCH, DL_AFTER_ALARM, DL_CHALLENGE, DL_AFTER_KICK };

/* Whether a wary plant's fit predicts its readings better than their running mean does. */
enum { DL_UNTRIED, DL_NO_BETTER, DL_EXPLAINS };

/* A device that was taken over from another method knows its parameters, but not yet its noises. */
enum { DL_UNFITTED, DL_FITTED, DL_TAKEN_OVER };

typedef struct {
    dl_watch watch;
    dl_clock clock;
    dl_real settled;        /* whether it can do without the search's memory */
    dl_real reason;         /* for the search that it asks for */
    dl_real fitted;         /* whether a search has given it unknowns; see above */
    dl_real worth;          /* of that fit; see above */
    dl_real interval, sure; /* see dl_engine */
    dl_real samples, challenge_at;
    dl_real owed;  /* see dl_clock_forgetting */
    dl_real haste; /* the part of the evidence that each sample drops, to follow a creep */
    dl_real outliers;
    /* How many times more the scores scatter than they should, at most, while no change is in
     * sight: over the last round of the parameters, over the round in hand, and the turn within it.
     */
    dl_real doubt, rising_doubt, doubted;
    dl_real turn; /* counts the samples round the unknowns, for what is done once in so many */
} dl_equations;

/* The parts of a state, in their stored order. */
typedef struct {
    dl_equations *header;
    dl_glitch *glitch;
    dl_sample *sample; /* the latest */
    dl_real *origins;  /* of the signals */
    dl_real *moved;    /* whether each input ever has */
    dl_sensor *sensors;
    dl_real *centres; /* of the unknowns' priors */
    dl_real *anchor;  /* the unknowns as the search left them */
    dl_real *rival;   /* the way from there to another fit that is nearly as good */
    dl_real *rest;    /* of the step that the evidence asks of the unknowns */
    dl_real *tied;    /* room for a factor, which in single precision must lie in the state */
    dl_lookout *lookout;
    dl_run run;
    dl_real *beats;    /* of an everyday plant's sensors; see dl_sensor_crossing */
    dl_pacer *pacer;   /* if the plant has a pace */
    dl_refill *refill; /* if it has refills */
} dl_device;

static inline int dl_lookout_size(const dl_plant *plant)
{
    return DL_COUNT(dl_lookout) + plant->unknowns * DL_COUNT(dl_shift);
}

static inline int dl_equations_state_size(const dl_equations_config *config)
{
    const dl_plant *plant = &config->plant;
    return DL_COUNT(dl_equations) + dl_glitch_size(plant->inputs + plant->sensors) +
           dl_row_size(plant) + 2 * plant->inputs + plant->sensors +
           plant->sensors * DL_COUNT(dl_sensor) + 4 * plant->unknowns +
           dl_factor_size(plant->unknowns + 1) + dl_lookout_size(plant) + dl_run_size(plant) +
           plant->everyday * plant->sensors + dl_pacer_size(plant) + dl_refill_size(plant);
}

static inline dl_device dl_device_of(const dl_plant *plant, dl_real *state)
{
    dl_device device;
    device.header = (dl_equations *)state;
    device.glitch = (dl_glitch *)(device.header + 1);
    device.sample =
        (dl_sample *)((dl_real *)device.glitch + dl_glitch_size(plant->inputs + plant->sensors));
    device.origins = (dl_real *)device.sample + dl_row_size(plant);
    device.moved = device.origins + plant->inputs + plant->sensors;
    device.sensors = (dl_sensor *)(device.moved + plant->inputs);
    device.centres = (dl_real *)(device.sensors + plant->sensors);
    device.anchor = device.centres + plant->unknowns;
    device.rival = device.anchor + plant->unknowns;
    device.rest = device.rival + plant->unknowns;
    device.tied = device.rest + plant->unknowns;
    device.lookout = (dl_lookout *)(device.tied + dl_factor_size(plant->unknowns + 1));
    device.run = dl_run_of(plant, (dl_real *)device.lookout + dl_lookout_size(plant));
    device.beats = (dl_real *)device.run.pass + dl_run_size(plant);
    device.pacer = (dl_pacer *)(device.beats + plant->everyday * plant->sensors);
    device.refill = (dl_refill *)((dl_real *)device.pacer + dl_pacer_size(plant));
    return device;
}

/* The start of the work space. A caller that keeps the work space from one sample of a device to the
 * next, and zeroes this at first, saves binding unknowns that have not moved. */
typedef struct {
    dl_real bound, flow_step;
} dl_leftovers;

static inline int dl_equations_work_size(const dl_equations_config *config)
{
    const dl_plant *plant = &config->plant;
    return DL_COUNT(dl_leftovers) + (plant->registers + 2 * plant->states) * dl_jet_lanes(plant->unknowns) +
           dl_flow_size(plant) + plant->states * plant->states + dl_scratch_size(plant) +
           dl_factor_size(plant->unknowns + 1);
}

static inline dl_engine dl_engine_of(const dl_plant *plant, const dl_device *device, dl_real *work)
{
    const int lanes = dl_jet_lanes(plant->unknowns);
    work += DL_COUNT(dl_leftovers);
    dl_engine engine = {.plant = plant, .lanes = lanes, .registers = work, .flow_step = -1};
    engine.sensors = device->sensors;
    engine.interval = device->header->interval;
    engine.sure = device->header->sure != 0;
    engine.scales = work + plant->registers * lanes;
    engine.intensities = engine.scales + plant->states * lanes;
    engine.flow = engine.intensities + plant->states * lanes;
    engine.moves = engine.flow + dl_flow_size(plant);
    engine.scratch = engine.moves + plant->states * plant->states;
    return engine;
}

/* Put the latest reading and its prediction on show. */
static inline void dl_device_show(const dl_plant *plant, const dl_device *device)
{
    device->header->watch.measured = device->run.pass->measured + device->origins[plant->inputs];
    device->header->watch.predicted = device->run.pass->predicted + device->origins[plant->inputs];
}

/* A noise variance stays within these many e-folds of its prior's centre. The lower bound is met
 * only by data without noise, and keeps the filter's arithmetic well within its precision. */
#define DL_NOISE_BELOW 30
#define DL_NOISE_ABOVE 26

/* So that no fit that builds on earlier samples can afford a flip. */
#define DL_SWITCH_WEIGHT 1000

static inline int dl_is_switch(const dl_plant *plant, int i)
{
    return DL_IS_EVERYDAY(plant) && plant->priors[i].nuisance == DL_SWITCH;
}

static inline dl_real dl_bounded(const dl_plant *plant, const dl_device *device, int i,
                                 dl_real value)
{
    const dl_real centre = device->centres[i];
    if (dl_is_switch(plant, i)) return value < 0 ? -1 : 1;
    if (i < plant->noises) return dl_clamp(value, centre - DL_NOISE_BELOW, centre + DL_NOISE_ABOVE);
    return dl_clamp(value, centre + plant->priors[i].low, centre + plant->priors[i].high);
}

static inline dl_real dl_prior_weight(const dl_plant *plant, int i)
{
    return 1 / (plant->priors[i].spread * plant->priors[i].spread);
}

/* An unknown's prior near its present value: a loss, and a row "step = target". */
typedef struct {
    dl_real loss, weight, target;
} dl_prior_row;

/* The likelihood often cannot tell a small disturbance from none, and with none the intervals would
 * be far too narrow. So a disturbance has a gamma prior (Chung and others 2013), which lifts it
 * until the data object, up to its centre. Where they balance, the likelihood bends about half as
 * much as it slopes, which the information leaves out. */
#define DL_LIFT DL(1.0)
#define DL_LIFT_AMONG_KICKS DL(0.2) /* which a large disturbance would hide */

static inline dl_prior_row dl_prior_at(const dl_plant *plant, const dl_device *device, int i,
                                       dl_real value, dl_real calm)
{
    const dl_real gap = device->centres[i] - value;
    if (dl_is_switch(plant, i)) return (dl_prior_row){0, DL_SWITCH_WEIGHT, 0};
    if (i < plant->sensors || i >= plant->noises) {
        const dl_real weight = dl_prior_weight(plant, i);
        return (dl_prior_row){weight * gap * gap / 2, weight, gap};
    }
    if (calm != 0) return (dl_prior_row){0, 1, 0}; /* it waits where it is */
    const dl_real ratio = dl_exp(-gap), lift = plant->kicks ? DL_LIFT_AMONG_KICKS : DL_LIFT;
    const dl_real weight = lift * (ratio + DL(0.5));
    return (dl_prior_row){lift * (ratio + gap), weight, lift * (1 - ratio) / weight};
}

/* Keeps still what the data say next to nothing of, and hardly touches the rest. */
#define DL_LOOSE_TIE 16

/* Add that the parameters are at the anchor, `times` as precisely as their priors say. `work` holds
 * p + 1. */
static inline void dl_tie(const dl_plant *plant, dl_real *factor, const dl_real *anchor,
                          const dl_real *unknowns, dl_real times, dl_real *work)
{
    for (int i = plant->noises; i < plant->unknowns; i++)
        dl_factor_pin(factor, plant->unknowns, i, anchor[i] - unknowns[i],
                      times * dl_prior_weight(plant, i), work);
}

typedef struct {
    dl_uncertainty all;
    dl_real guesswork; /* the part of the information's variance that the parameters' priors left */
} dl_assessment;

/* That of a function of the device's unknowns, whose gradient is in the engine's scratch space. */
static inline dl_assessment dl_assess(const dl_engine *engine, const dl_device *device)
{
    const dl_plant *plant = engine->plant;
    const int p = plant->unknowns;
    dl_real *v = engine->scratch;
    dl_assessment found = {dl_evidence_uncertainty(device->run.evidence, p, v, v + p + 1), 0};
    for (int i = plant->noises; i < p; i++)
        found.guesswork += v[i] * v[i] * dl_prior_weight(plant, i);
    return found;
}

static inline dl_assessment dl_assess_unknown(const dl_engine *engine, const dl_device *device,
                                              int i)
{
    dl_zero(engine->scratch, engine->plant->unknowns);
    engine->scratch[i] = 1;
    return dl_assess(engine, device);
}

/* The likelihood is near enough to a Gaussian for recursion to take over from the search once the
 * data leave each parameter only this part of its prior's spread, or say next to nothing of it. */
#define DL_DETERMINED DL(0.1)
#define DL_WELL_DETERMINED DL(0.04) /* to give up a buffer that still has room */
#define DL_ALL_GUESSWORK DL(0.8)

static inline int dl_device_is_determined(const dl_engine *engine, const dl_device *device,
                                          dl_real part)
{
    const dl_plant *plant = engine->plant;
    if (device->header->worth != DL_EXPLAINS) return 0;
    for (int i = plant->noises; i < plant->unknowns; i++) {
        if (plant->priors[i].nuisance != 0) continue;
        const dl_assessment own = dl_assess_unknown(engine, device, i);
        if (own.all.information * dl_prior_weight(plant, i) > part * part &&
            (plant->wary || own.guesswork < DL_ALL_GUESSWORK * own.all.information))
            return 0;
    }
    return 1;
}

#endif
