#include "buffer.h"

#include "sensors.h"

#define DL_STILL DL(1e-7) /* of its level, the least spread that a signal is taken to have */
/* Of a signal's variance, a mean square move that stands clear of noise. */
#define DL_CHANGED DL(0.3)
#define DL_MOST_SQUARINGS 48
#define DL_STEEPEST_SCALING 4 /* e-folds of a scale for one spread of a parameter: its square */
#define DL_RUNAWAY 3 /* growth of a state at which the plant's tangent is no longer followed */

/* A bold disturbance moves a state by its scale in this many samples. No prior favours one that
 * does so within a sample, nor a drift that does so within the buffer. */
#define DL_BOLD_SAMPLES 100

/* Of a running mean's wander, from one try to the next: half the memory. */
#define DL_PLAIN_GROWTH 4

/* Where a kicked plant comes to rest is steady but for the kicks, or it could explain any motion.
 * No prior favours a wander of more than this part of the readings' range in a sample. */
#define DL_STEADY DL(3e-4)

/* Rows may be averaged where the readings lie within these many noise deviations of a line, and the
 * inputs within as many of their own, or within a small part of their spread. */
#define DL_UNEVENTFUL 4
#define DL_SMALL_MOVE DL(0.01)
#define DL_LARGE_MOVE DL(0.3)
#define DL_ALL_NOISE DL(0.7)

typedef struct {
    dl_real mean, spread;
    dl_real noise; /* from the typical bend between neighbours; a step or a spike hardly counts */
} dl_column;

static dl_column column_of(const dl_buffer *buffer, int signal)
{
    dl_real count = 0, mean = 0, squares = 0, roots = 0, before[2] = {0, 0};
    for (int k = 0; k < buffer->rows; k++) {
        const dl_sample *row = dl_buffer_row(buffer, k);
        const dl_real value = dl_row_signals(row)[signal], deviation = value - mean;
        if (!dl_usable(value)) continue;
        mean += deviation / ++count;
        squares += deviation * (value - mean);
        if (count > 2)
            roots += dl_sqrt(dl_abs(value - 2 * before[0] + before[1]) * dl_sqrt(row->count));
        before[1] = before[0], before[0] = value;
    }
    /* For white noise the mean root of a second difference is the root of 1.656 deviations. */
    const dl_real root = roots / dl_max(count - 2, 1);
    return (dl_column){mean, dl_sqrt(squares / dl_max(count, 1)), root * root / DL(1.656)};
}

/* The seconds over which a signal moves by its spread, beyond its noise: 1 / omega for a sine. */
static dl_real time_to_change(const dl_buffer *buffer, int signal, dl_column column,
                              dl_real interval)
{
    const dl_real noise = column.noise * column.noise;
    const dl_real power = dl_max(column.spread * column.spread - noise, DL_TINY);
    for (int lag = 1;; lag *= 2) {
        dl_real squares = 0, pairs = DL_TINY;
        for (int k = lag; k < buffer->rows; k++) {
            const dl_real move = dl_row_signals(dl_buffer_row(buffer, k))[signal] -
                                 dl_row_signals(dl_buffer_row(buffer, k - lag))[signal];
            if (dl_usable(move)) squares += move * move, pairs++;
        }
        const dl_real part = (squares / pairs - 2 * noise) / power;
        if (part > DL_CHANGED || 4 * lag > buffer->rows)
            return DL(lag) * interval / dl_sqrt(dl_clamp(part, DL_CHANGED, 2));
    }
}

static dl_real mean_interval(const dl_buffer *buffer, dl_real *span)
{
    dl_real samples = *span = 0;
    for (int k = 1; k < buffer->rows; k++) {
        const dl_sample *row = dl_buffer_row(buffer, k);
        if (row->broken == 0) *span += row->dt, samples += row->count;
    }
    if (!(*span > 0)) *span = samples = 1;
    return *span / samples;
}

void dl_buffer_guess(const dl_buffer *buffer, dl_engine *engine, const dl_device *device)
{
    const dl_plant *plant = engine->plant;
    dl_real span;
    engine->interval = device->header->interval = mean_interval(buffer, &span);
    const dl_column reading = column_of(buffer, plant->inputs), input = column_of(buffer, 0);
    const dl_real time = time_to_change(buffer, plant->inputs, reading, engine->interval);
    /* A signal that has not moved says nothing of its size. */
    const int sized = reading.spread > 0 && input.spread > 0;
    for (int i = plant->noises; i < plant->unknowns; i++) {
        const dl_unknown *prior = plant->priors + i;
        device->centres[i] = prior->by_time * dl_log(time);
        if (sized)
            device->centres[i] +=
                prior->by_reading * dl_log(reading.spread) + prior->by_input * dl_log(input.spread);
    }
}

/* Each state's largest effect on any sensor, in that sensor's spreads, at any time within the span:
 * a vector of jets. The plant's tangent at the start is followed by squaring. */
static const dl_real *find_effects(dl_engine *engine, const dl_run *trial, dl_real interval,
                                   dl_real span)
{
    const dl_plant *plant = engine->plant;
    const int n = plant->states, lanes = engine->lanes, size = n * n * lanes;
    dl_flow_load(engine, &trial->belief);
    dl_plant_run(engine, DL_SLOPES);
    dl_plant_run(engine, DL_JACOBIAN);
    const dl_real *flow = dl_flow_prepare(engine, interval);
    dl_plant_run(engine, DL_READINGS);
    dl_real *step = engine->scratch, *next = step + size, *effects = next + size;
    dl_real *slopes = effects + n * lanes, *effect = slopes + n * lanes;
    dl_zero(step, 2 * size + n * lanes);
    for (int i = 0; i < n; i++) step[(i * n + i) * lanes] = 1;
    for (int doubling = 0; doubling < DL_MOST_SQUARINGS; doubling++) {
        for (int j = 0; j < plant->sensors; j++) {
            const dl_real spread = engine->sensors[j].spread;
            dl_gather(engine, slopes, plant->readings + j * (n + 1) + 1, n);
            for (int i = 0; i < n; i++) {
                dl_jet_dot(effect, slopes, 1, step + i * lanes, n, n, lanes);
                if (dl_all_usable(effect, lanes) && dl_abs(effect[0]) > spread * effects[i * lanes])
                    dl_jets_scale(effects + i * lanes, dl_sign(effect[0]) / spread, effect, lanes);
            }
        }
        dl_jets_product(next, step, step, n, lanes);
        dl_copy(step, doubling > 0 ? next : flow, size);
        int over = interval > span;
        for (int i = 0; i < n; i++) over |= !(dl_abs(step[(i * n + i) * lanes]) < DL_RUNAWAY);
        if (over && doubling > 0) break;
        interval *= 2;
    }
    return effects;
}

/* A state's scale is the least change in it that would move some sensor by that sensor's spread. */
static void find_scaling(dl_engine *engine, const dl_run *trial, dl_real interval, dl_real span)
{
    const dl_plant *plant = engine->plant;
    const int p = plant->unknowns, lanes = engine->lanes;
    const dl_real *effects = find_effects(engine, trial, interval, span);
    for (int i = 0; i < plant->states; i++) {
        const dl_state_role *role = plant->roles + i;
        const dl_real *effect = effects + i * lanes, *level = trial->belief.mean + i * lanes;
        dl_real *row = trial->scaling + i * (p + 1);
        const int felt = effect[0] > 1 / DL_HUGE,
                  sized = level[0] != 0 && dl_all_usable(level, lanes);
        /* A nonlinear plant's tangent says nothing of a change beyond the state's own size. */
        const int by_level =
            sized && (!felt || (!plant->linear && dl_abs(level[0]) * effect[0] < 1));
        const dl_real *jet = by_level ? level : effect, power = by_level ? 1 : -1;
        dl_real given = role->sensor >= 0 ? engine->sensors[role->sensor].spread : role->scale;
        if (role->scale < 0) given = -role->scale * engine->sensors->spread;
        dl_zero(row, p + 1);
        if (given > 0) {
            row[0] = dl_log(given);
        } else if (by_level || felt) {
            for (int k = plant->noises; k < p; k++) {
                const dl_real steepest = DL_STEEPEST_SCALING / plant->priors[k].spread;
                row[1 + k] = dl_clamp(power * jet[1 + k] / jet[0], -steepest, steepest);
            }
            row[0] = power * dl_log(dl_abs(jet[0])) - dl_dot(row + 1, trial->unknowns, p);
        }
    }
}

/* A sensor that reports only on change shows a kick as a silence that ends in haste. */
static void break_at_silences(const dl_buffer *buffer)
{
    for (int k = 1; k + 2 < buffer->rows; k++) {
        dl_sample *row = dl_buffer_row(buffer, k);
        const dl_real after = dl_buffer_row(buffer, k + 1)->dt + dl_buffer_row(buffer, k + 2)->dt;
        if (row->count == 1 && after > 0 && row->dt > DL_GAP_INTERVALS * after) row->broken = 1;
    }
}

void dl_buffer_survey(const dl_buffer *buffer, dl_engine *engine, const dl_device *device,
                      const dl_run *trial, const dl_real *earlier, dl_real *bold)
{
    const dl_plant *plant = engine->plant;
    dl_real span;
    if (plant->kicks) break_at_silences(buffer);
    const dl_real interval = mean_interval(buffer, &span);
    for (int j = 0; j < plant->sensors; j++) {
        dl_sensor *sensor = device->sensors + j;
        const dl_column column = column_of(buffer, plant->inputs + j);
        const dl_real least = dl_max(DL_STILL * dl_abs(column.mean), dl_sensor_step(sensor));
        sensor->mean = column.mean;
        sensor->spread = dl_max(column.spread, least) > 0 ? dl_max(column.spread, least) : DL_STILL;
        bold[j] = device->centres[j] = 2 * dl_log(dl_max(column.noise, DL_STILL * sensor->spread));
    }
    dl_run_bind(engine, trial);
    dl_filter_start(engine, trial, dl_buffer_row(buffer, 0), earlier);
    find_scaling(engine, trial, interval, span);
    for (int i = 0; i < plant->states; i++) {
        const int unknown = plant->roles[i].disturbance, p = plant->unknowns;
        const dl_real *row = trial->scaling + i * (p + 1);
        if (unknown < 0) continue;
        device->centres[unknown] =
            -dl_log(plant->roles[i].start == DL_LASTING_STATE ? span : interval);
        if (plant->roles[i].patience > 0)
            device->centres[unknown] = -dl_log(plant->roles[i].patience);
        bold[unknown] = device->centres[unknown] - dl_log(DL_BOLD_SAMPLES);
        if (plant->kicks && plant->roles[i].start == DL_SETTLING) {
            const dl_sensor *first = device->sensors;
            const dl_real range = dl_max(first->highest - first->lowest, first->spread);
            bold[unknown] = device->centres[unknown] += 2 * dl_log(DL_STEADY * range) - 2 * row[0];
        }
        /* The same disturbance, in the new scale. */
        trial->unknowns[unknown] += 2 * (dl_log(engine->scales[i * engine->lanes]) - row[0] -
                                         dl_dot(row + 1, trial->unknowns, p));
    }
    engine->cost += 40L * buffer->rows * plant->sensors;
}

dl_real dl_buffer_range(const dl_buffer *buffer, int signal, int rows)
{
    dl_real lowest = DL_INFINITY, highest = -DL_INFINITY;
    for (int k = 0; k < rows; k++) {
        const dl_real value = dl_row_signals(dl_buffer_row(buffer, k))[signal];
        if (dl_usable(value)) lowest = dl_min(value, lowest), highest = dl_max(value, highest);
    }
    return dl_max(highest - lowest, 0);
}

dl_real dl_buffer_plain_loss(const dl_buffer *buffer, dl_engine *engine, dl_real noise)
{
    const int rows = buffer->rows;
    const dl_sensor *sensor = engine->sensors;
    const dl_real range = sensor->highest - sensor->lowest,
                  rounding = dl_sensor_floor(engine->plant, sensor);
    const dl_real calmest = (noise + rounding) / DL(rows) / DL(rows);
    dl_real least = DL_INFINITY;
    for (dl_real wander = 0; wander <= range * range;
         wander = dl_max(DL_PLAIN_GROWTH * wander, calmest)) {
        dl_real level = sensor->mean, unsure = 0, loss = 0;
        for (int k = 0; k < rows; k++) {
            const dl_sample *row = dl_buffer_row(buffer, k);
            const dl_real y = dl_row_signals(row)[engine->plant->inputs], e = y - level;
            unsure += k == 0 || row->broken != 0 ? range * range : wander * row->count;
            if (!dl_usable(y) || dl_sensor_clipped(sensor, y)) continue;
            const dl_real variance = unsure + noise / row->count + rounding;
            const dl_real weight = dl_innovation_weight(e, variance),
                          gain = weight * unsure / variance;
            const dl_real own = dl_innovation_loss(e * e / variance, weight) + dl_log(variance) / 2;
            loss += weight < 1 ? dl_min(own, dl_greatest_loss(engine->plant, sensor)) : own;
            level += gain * e;
            unsure *= 1 - gain;
        }
        least = dl_min(loss, least);
        engine->cost += 60L * rows;
        if (!(calmest > 0) || loss > least + DL(rows)) break;
    }
    return least;
}

/* Whether the second and third of four rows may become one. */
static int uneventful(const dl_plant *plant, dl_sample *const rows[4], const dl_real *limits)
{
    const dl_real span = rows[1]->dt + rows[2]->dt + rows[3]->dt;
    if (rows[1]->broken + rows[2]->broken + rows[3]->broken != 0 || !(span > 0)) return 0;
    for (int i = 0; i < plant->inputs + plant->sensors; i++) {
        const dl_real first = dl_row_signals(rows[0])[i], last = dl_row_signals(rows[3])[i];
        dl_real time = 0;
        if (!dl_usable(dl_row_signals(rows[1])[i]) && !dl_usable(dl_row_signals(rows[2])[i]))
            continue;
        for (int k = 1; k <= 2; k++) {
            time += rows[k]->dt;
            const dl_real line = i < plant->inputs ? first : first + (last - first) * time / span;
            const dl_real miss = dl_abs(dl_row_signals(rows[k])[i] - line);
            if (!(miss * dl_sqrt(rows[k]->count) <= limits[i])) return 0;
        }
    }
    return 1;
}

int dl_buffer_compact(const dl_buffer *buffer, const dl_engine *engine, int *mark)
{
    const dl_plant *plant = engine->plant;
    const int signals = plant->inputs + plant->sensors, marked = *mark;
    dl_real *limits = engine->registers;
    for (int i = 0; i < signals; i++) {
        const dl_column column = column_of(buffer, i);
        const dl_real rounding =
            i < plant->inputs
                ? 0
                : dl_sqrt(dl_sensor_floor(plant, engine->sensors + i - plant->inputs));
        limits[i] = DL_UNEVENTFUL * dl_max(column.noise, rounding);
        /* An input's frequent steps pass for noise, so one that is not all noise has an upper
         * limit. */
        if (i < plant->inputs && column.noise < DL_ALL_NOISE * column.spread)
            limits[i] =
                dl_clamp(limits[i], DL_SMALL_MOVE * column.spread, DL_LARGE_MOVE * column.spread);
    }
    int kept = 1;
    for (int k = 1; k < buffer->rows; k++, kept++) {
        dl_sample *const rows[4] = {dl_buffer_row(buffer, kept - 1), dl_buffer_row(buffer, kept),
                                    dl_buffer_row(buffer, k + 1), dl_buffer_row(buffer, k + 2)};
        memmove(rows[1], dl_buffer_row(buffer, k), (size_t)buffer->row_size * sizeof(dl_real));
        if (k == marked) *mark = kept;
        if (k + 2 >= buffer->rows || k == marked || k + 1 == marked ||
            !uneventful(plant, rows, limits))
            continue;
        const dl_real part = rows[2]->count / (rows[1]->count + rows[2]->count);
        for (int i = 0; i < signals; i++)
            dl_row_signals(rows[1])[i] +=
                part * (dl_row_signals(rows[2])[i] - dl_row_signals(rows[1])[i]);
        rows[1]->dt += part * rows[2]->dt;
        rows[3]->dt += (1 - part) * rows[2]->dt;
        rows[1]->count += rows[2]->count;
        k++;
    }
    return kept;
}
