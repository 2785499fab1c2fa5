#include "search.h"

#include "climbs.h"
#include "comparison.h"

#define DL_STAGE_GROWTH DL(0.414) /* of the samples, from one stage to the next */
#define DL_FULL DL(0.875)    /* of the buffer; the rest takes what comes during the last stage */
#define DL_COMPACTED DL(0.8) /* of the rows, that a compaction may leave and be worth going on */
#define DL_MOST_SPARED 2     /* see is_known */
#define DL_MOST_SPARED_TO_DECIDE 6
#define DL_LONGEST_SEARCH 256 /* buffers of samples */
#define DL_AT_REST DL(0.2)    /* of the readings' range ... */
#define DL_ONSET_ROWS 4       /* ... up to these last rows before a kick was found */

int dl_search_size(const dl_equations_config *config)
{
    const dl_plant *plant = &config->plant;
    return DL_COUNT(dl_search_header) + plant->sensors * DL_COUNT(dl_sensor) + earlier_size(plant) +
           plant->noises + plant->unknowns + dl_omissions_size(plant) +
           DL_SEARCH_FITS * dl_fit_size(plant->unknowns) + dl_run_size(plant) +
           config->capacity * dl_row_size(plant);
}

/* What a plant did at rest, before a kick, is the weather's doing and would only mislead the fit.
 */
static int rested_before(const dl_search *s)
{
    const dl_sensor *sensor = s->device->sensors;
    const int split = split_of(s);
    return s->config->plant.kicks && split > 0 && s->buffer.rows - split >= fewest_rows(s) &&
           dl_buffer_range(&s->buffer, s->config->plant.inputs, split - DL_ONSET_ROWS) <
               DL_AT_REST * (sensor->highest - sensor->lowest);
}

static void begin_stage(dl_search *s)
{
    if (rested_before(s)) drop_rows(s);
    const dl_plant *plant = &s->config->plant;
    dl_search_header *header = s->header;
    dl_copy(s->trial.unknowns, s->device->run.unknowns, s->p);
    dl_copy(s->trial.scaling, s->device->run.scaling, plant->states * (s->p + 1));
    s->engine->sensors = s->device->sensors;
    if (header->pooled == 0 || s->device->header->interval == 0)
        dl_buffer_guess(&s->buffer, s->engine, s->device);
    for (int i = plant->noises; s->device->header->fitted == DL_UNFITTED && i < s->p; i++)
        s->trial.unknowns[i] = dl_bounded(plant, s->device, i, s->device->centres[i]);
    if (plant->everyday && header->pooled != 0) /* the noises must keep their scales */
        dl_copy(s->bold, s->trial.unknowns, plant->noises);
    else
        dl_buffer_survey(&s->buffer, s->engine, s->device, &s->trial,
                         header->resumed != 0 ? s->earlier : NULL, s->bold);
    dl_copy((dl_real *)s->sensors, (dl_real *)s->device->sensors,
            plant->sensors * DL_COUNT(dl_sensor));
    dl_copy(s->incumbent, s->trial.unknowns, s->p);
    s->engine->sensors = s->sensors;
    for (int k = 0; k < DL_HANDOVER; k++) *s->best[k] = (dl_fit){DL_INFINITY, 0, 0};
    s->rival->loss = DL_INFINITY;
    header->stage_rows = header->rows;
    header->next_stage = header->seen + DL_STAGE_GROWTH * (header->seen - header->origin);
    header->stages++;
    header->stretch = DL_WHOLE;
    header->start = 0;
    begin_climb(s);
}

/* Keep the climb's end if it is the best of its stretch, and go on to the next climb. */
static void end_climb(dl_search *s)
{
    dl_search_header *header = s->header;
    if (stays(s) && s->base->loss < DL_INFINITY) credit_staying(s);
    dl_fit *best = s->best[stretch_of(s)], *loser = s->base->loss < best->loss ? best : s->base;
    if (stretch_of(s) == DL_WHOLE && loser->loss < s->rival->loss &&
        distance_from(s, best, dl_fit_unknowns(s->base)) > DL_DISTINCT)
        copy_fit(s, s->rival, loser);
    if (loser == best) copy_fit(s, best, s->base);

    if (header->start++ >= DL(challengers_of(s))) {
        const int split = split_of(s),
                  later = dl_index(header->stage_rows, s->buffer.rows + 1) - split;
        const int testable = header->alarmed != 0 && later >= fewest_rows(s) &&
                             (header->pooled != 0 || split >= DL_KNOWN_ROWS);
        header->start = 0;
        if (stretch_of(s) == DL_AFTER) test_change(s, later >= DL_TESTED_ROWS);
        header->stretch = !testable && stretch_of(s) < DL_CALM ? DL_CALM : DL(stretch_of(s) + 1);
        if (stretch_of(s) == DL_CALM && !(s->config->plant.wary && header->may_calm != 0 &&
                                          s->best[DL_WHOLE]->loss < DL_INFINITY))
            header->stretch = DL_HANDOVER;
        if (stretch_of(s) == DL_BEFORE && split == 0) header->stretch = DL_AFTER;
    }
    if (stretch_of(s) == DL_CALM) {
        begin_calm_climb(s);
    } else if (stretch_of(s) != DL_HANDOVER) {
        begin_climb(s);
    } else if (s->best[DL_WHOLE]->loss < DL_INFINITY) {
        dl_copy(s->trial.unknowns, dl_fit_unknowns(chosen_fit(s)), s->p);
        begin_pass(s);
    } else {
        header->stretch = DL_IDLE;
    }
}

static int is_full(const dl_search *s)
{
    return DL(s->buffer.rows) >= DL_FULL * DL(s->config->capacity);
}

/* A wary plant's first motion may be all that it gives, so it asks for more than the recursion
 * needs. It does so only twice, since averaging the rows again and again would bias them. A
 * test for a change may take more. */
static int is_known(const dl_search *s)
{
    if (s->config->plant.refills) return 0; /* only a long past shows how slowly a rate wanders */
    if (s->header->alarmed != 0 && s->header->undecided != 0 &&
        s->header->spared < DL_MOST_SPARED_TO_DECIDE)
        return 0;
    const int keen = s->config->plant.wary && s->header->spared < DL_MOST_SPARED;
    return dl_device_is_determined(s->engine, s->device, keen ? DL_WELL_DETERMINED : DL_DETERMINED);
}

/* A buffer that filled before the parameters were known makes room, if it holds quiet stretches. */
static int make_room(dl_search *s)
{
    dl_search_header *header = s->header;
    int split = split_of(s);
    if (header->overflowed != 0 || header->seen > DL(DL_LONGEST_SEARCH) * DL(s->config->capacity))
        return 0;
    s->buffer.rows = dl_buffer_compact(&s->buffer, s->engine, &split);
    header->rows = DL(s->buffer.rows);
    header->split = DL(split);
    header->compactions++;
    header->spared += DL(dl_device_is_determined(s->engine, s->device, DL_DETERMINED));
    return DL(s->buffer.rows) < DL_COMPACTED * DL_FULL * DL(s->config->capacity);
}

/* The device announces the kicks that it sees. The search adds one only where it has seen none, and
 * not among a stream's first samples, which may be the middle of a motion. */
static void hand_over_kicks(const dl_search *s)
{
    const dl_watch *watch = &s->device->header->watch;
    const dl_real apart = DL_KICKS_APART * s->device->header->clock.typical;
    dl_real span = apart;
    for (int k = 0; k < s->buffer.rows; k++) span += dl_buffer_row(&s->buffer, k)->dt;
    dl_kicks *found = s->trial.kicks;
    const dl_kicks *own = s->device->run.kicks;
    if (watch->since_change - found->since_confirmed < apart) found->confirmed = 0;
    if (watch->since_change - found->since < apart) found->patience = 0;
    if (own->patience > 0 || own->confirmed != 0 ||
        (watch->changes > 0 && watch->since_change < span))
        dl_copy((dl_real *)found, (const dl_real *)own, dl_kicks_size(&s->config->plant));
}

static void hand_over(dl_search *s)
{
    const dl_device *device = s->device;
    dl_search_header *header = s->header;
    dl_fit *other =
        s->rival->loss - s->best[DL_WHOLE]->loss < DL_RIVAL_LOSS && !is_calm(s) ? s->rival : NULL;
    if (header->alarmed != 0 && differs(s, change_limit(s) / 2)) other = s->best[DL_AFTER];
    if (s->config->plant.kicks) hand_over_kicks(s);
    if (header->overflowed != 0) { /* the buffer ends in the past */
        const int keeps = s->config->plant.everyday && device->run.pass->started != 0;
        if (keeps)
            dl_copy(s->trial.belief.mean, device->run.belief.mean,
                    dl_belief_size(&s->config->plant));
        s->trial.pass->started = DL(keeps);
    }
    dl_copy((dl_real *)device->run.pass, (dl_real *)s->trial.pass, dl_run_size(&s->config->plant));
    dl_copy(device->anchor, s->trial.unknowns, s->p);
    for (int i = 0; i < s->p; i++)
        device->rival[i] = other ? dl_fit_unknowns(other)[i] - device->anchor[i] : 0;
    dl_zero(device->rest, s->p);
    device->header->fitted = DL_FITTED;
    device->header->haste = device->lookout->lean = device->lookout->leaning = 0;
    dl_monitor *monitor = &device->lookout->monitor; /* whose errors were a worse fit's */
    monitor->variance = dl_min(monitor->variance, 1),
    monitor->mean_square = dl_min(monitor->mean_square, 1);
    if (header->pooled == 0) device->lookout->detector.correlation = 0;
    if (header->pooled == 0)
        device->header->worth = explains(s, chosen_fit(s), 0) ? DL_EXPLAINS : DL_NO_BETTER;
    if (header->stage_rows - header->split >= DL(fewest_rows(s)))
        device->lookout->awaits_search = 0;
    dl_device_show(&s->config->plant, device);
    header->stretch = DL_IDLE;

    const int full = DL(header->stage_rows) >= DL_FULL * DL(s->config->capacity) || is_full(s);
    const int tested = header->pooled != 0 && header->stage_rows - header->split >= DL_TESTED_ROWS;
    const int determined = is_known(s);
    device->header->sure = DL(dl_device_is_determined(s->engine, device, DL_DETERMINED));
    if (determined ? full || tested || (header->compactions > 0 && !s->config->plant.wary)
                   : full && !make_room(s))
        device->header->settled = 1;
}

/* Start a pass from the belief after the first row, as it would be with the trial's unknowns. */
static void go_on(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    dl_real *gap = s->engine->scratch;
    dl_copy(s->trial.belief.mean, s->earlier + plant->states, dl_belief_size(plant));
    for (int i = 0; i < s->p; i++) { /* the tangent holds only so far */
        const dl_real most = i < plant->noises ? 0 : DL_WIDEST_STEP;
        gap[i] = dl_clamp(s->trial.unknowns[i] - dl_fit_unknowns(s->prior)[i], -most, most);
    }
    for (int i = 0; i < plant->states * (plant->states + 1); i++) {
        dl_real *jet = s->trial.belief.mean + i * s->engine->lanes;
        if (i < plant->states)
            jet[0] += dl_dot(jet + 1, gap, s->p), dl_zero(jet + 1, plant->noises);
        else /* a covariance that was moved along its tangent might not stay positive */
            dl_jet_constant(jet, jet[0], s->engine->lanes);
    }
    dl_zero(s->trial.doubts, plant->sensors);
    s->trial.pass->started = 1;
}

int dl_search_work(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                   dl_real *state, int finish)
{
    dl_search s = search_of(config, engine, device, state);
    dl_search_header *header = s.header;
    if (header->begun == 0 || s.buffer.rows == 0) return 0;
    if (stretch_of(&s) == DL_IDLE) {
        if (header->overflowed != 0 && device->header->fitted == 0) {
            dl_zero(state, dl_search_size(config)); /* no start could follow these samples */
            return 0;
        }
        if (finish) header->stages = -1;
        if (!finish && header->seen < header->next_stage &&
            (!is_full(&s) || (header->compactions > 0 && !is_known(&s) && make_room(&s))))
            return 0;
        begin_stage(&s);
    }
    engine->sensors = s.sensors;
    int handed = 0;
    while (stretch_of(&s) != DL_IDLE && engine->cost < config->budget) {
        const dl_duties duties = {0, stretch_of(&s) == DL_HANDOVER, 1, NULL,
                                  config->change_threshold};
        const int first = first_row(&s), end = end_row(&s);
        int k = dl_index(header->cursor, end + 1);
        dl_run_bind(engine, &s.trial);
        for (; k < end && engine->cost < config->budget; k++) {
            const dl_sample *row = dl_buffer_row(&s.buffer, k);
            if (k == 0 && header->resumed != 0 && goes_on(&s)) {
                go_on(&s);
            } else if (k == first) {
                dl_filter_start(engine, &s.trial, row,
                                k == 0 && header->resumed != 0 ? s.earlier : NULL);
                dl_filter_correct(engine, &s.trial, row, &duties);
            } else {
                dl_filter_follow(engine, &s.trial, row, &duties);
            }
            engine->cost += 100;
        }
        header->cursor = DL(k);
        if (k < end) break;
        if ((handed = duties.scores))
            hand_over(&s);
        else if (!climb_on(&s))
            end_climb(&s);
    }
    if (device->header->settled != 0) dl_zero(state, DL_COUNT(dl_search_header));
    return handed;
}

static void note_usual_fit(const dl_search *s)
{
    const dl_evidence *evidence = s->device->run.evidence;
    s->header->usual_loss = evidence->misfit / dl_max(evidence->count, 1);
    s->header->doubt = dl_max(s->device->header->doubt, 1);
}

/* What the device has learned becomes the prior, less sure by as much as its scores scatter. */
static void begin_search(const dl_search *s)
{
    const dl_plant *plant = &s->config->plant;
    const dl_device *device = s->device;
    dl_search_header *header = s->header;
    header->begun = header->doubt = header->may_calm = 1;
    header->stretch = DL_IDLE;
    header->next_stage = DL(fewest_rows(s));
    int known = 0;
    for (int i = plant->noises; device->header->worth == DL_EXPLAINS && i < s->p; i++) {
        const dl_assessment own = dl_assess_unknown(s->engine, device, i);
        known |= own.guesswork < DL_ALL_GUESSWORK * own.all.information;
    }
    known |= plant->everyday && !plant->wary && device->header->fitted == DL_FITTED;
    /* Evidence that asks for a long step was gathered too far from the answer to be a prior. */
    for (int i = plant->noises; plant->wary && i < s->p; i++)
        if (plant->priors[i].nuisance == 0 &&
            dl_abs(device->rest[i]) > DL_DETERMINED * plant->priors[i].spread)
            known = 0;
    if (!known) return;
    header->pooled = header->alarmed = 1;
    header->announces =
        DL(device->header->reason != DL_CHALLENGE && device->header->reason != DL_AFTER_KICK);
    header->may_calm = device->run.pass->calm;
    header->resumed = device->run.pass->started;
    for (int i = 0; i < plant->states; i++)
        s->earlier[i] = device->run.belief.mean[i * s->engine->lanes];
    dl_copy(s->earlier + plant->states, device->run.belief.mean,
            earlier_size(plant) - plant->states);
    note_usual_fit(s);
    dl_copy(dl_fit_unknowns(s->prior), device->run.unknowns, s->p);
    dl_copy(dl_fit_factor(s->prior, s->p), dl_evidence_factor(device->run.evidence),
            dl_factor_size(s->p + 1));
    dl_copy(s->prior_omissions, device->run.omissions, dl_omissions_size(plant));
    dl_factor_scale(s->prior_omissions, dl_omissions_columns(plant), 1 / header->doubt);
    dl_factor_scale(dl_fit_factor(s->prior, s->p), s->p + 1, 1 / header->doubt);
}

void dl_search_add(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                   dl_real *state, dl_real alarm)
{
    dl_search s = search_of(config, engine, device, state);
    dl_search_header *header = s.header;
    if (header->begun == 0) begin_search(&s);
    header->seen++;
    if (s.buffer.rows == config->capacity) header->overflowed = 1;
    if (header->overflowed != 0) return;
    dl_copy((dl_real *)dl_buffer_row(&s.buffer, s.buffer.rows), (dl_real *)device->sample,
            s.buffer.row_size);
    header->rows = DL(s.buffer.rows + 1);

    /* An alarm soon after another is part of it. One that comes during a stage cannot move the
     * split under the stretches that are being fitted. */
    const int recent = header->alarmed != 0 && header->seen - header->origin < DL_TESTED_ROWS / 2;
    /* A fit that explains nothing raises one after another, which must not put its stage off. */
    const int pending = header->split > 0 && header->stage_rows <= header->split;
    if (alarm < 0 || recent || (pending && header->alarmed == 0)) return;
    if (stretch_of(&s) == DL_BEFORE || stretch_of(&s) == DL_AFTER) return;
    int split = s.buffer.rows;
    while (split > 1 && (alarm -= dl_buffer_row(&s.buffer, split)->dt) > 0) split--;
    note_usual_fit(&s);
    header->alarmed = header->announces = DL(device->header->worth == DL_EXPLAINS);
    header->split = DL(split);
    header->origin = header->seen - DL(s.buffer.rows - split);
    header->next_stage = header->origin + DL(fewest_rows(&s));
}

void dl_search_kick(const dl_equations_config *config, dl_engine *engine, const dl_device *device,
                    dl_real *state)
{
    const int forgets = config->plant.kicks == DL_KEEPS_NOTHING && !config->keeps_fit;
    const int determined = dl_device_is_determined(engine, device, DL_WELL_DETERMINED);
    dl_zero((dl_real *)device->lookout, dl_lookout_size(&config->plant));
    device->lookout->awaits_search = 1;
    if (forgets || device->header->worth == DL_NO_BETTER) device->header->worth = DL_UNTRIED;
    device->header->reason = DL_AFTER_KICK;
    device->header->settled = 0;
    if (!state) return;

    /* The past gives way to what was learned from it, once that is enough. */
    dl_search_header *header = (dl_search_header *)state;
    if (forgets || determined || header->pooled != 0 || header->overflowed != 0)
        dl_zero(state, DL_COUNT(dl_search_header));
    dl_search_add(config, engine, device, state, -1);
    const dl_search s = search_of(config, engine, device, state);
    if (s.buffer.rows == 1) return;
    header->stretch = DL_IDLE;
    header->alarmed = 0;
    header->split = DL(s.buffer.rows - 1);
    header->origin = header->seen - 1;
    header->next_stage = header->origin + DL(fewest_rows(&s));
}
