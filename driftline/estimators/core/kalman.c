#include "kalman.h"

#include "diffuse.h"

DL_INLINE dl_kalman_parts parts_of(const dl_kalman *filter, int n)
{
    return dl_kalman_parts_of(filter->state, filter->config.form, n, filter->system.observations);
}

/* A stored form other than the configured one can only be UD. */
DL_INLINE int form_held(const dl_kalman *filter, dl_real stored)
{
    return stored == 0 ? DL_UD : filter->config.form;
}

static int wanted_form(const dl_kalman *filter)
{
    return ((dl_kalman_header *)filter->state)->diffuse > 0 ? DL_UD : filter->config.form;
}

/* Change to another form, scaling the covariance on the way. */
static void convert(const dl_kalman *filter, int form, dl_real scale, dl_real *work)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_real *columns = work, *weights = columns + n * n;
    dl_form_to_columns(form_held(filter, s.header->form), s.held, n, columns, weights, weights + n);
    for (int j = 0; j < n; j++) weights[j] *= scale;
    s.header->form = DL(dl_form_from_columns(form, s.held, n, columns, weights, n));
}

void dl_kalman_set_covariance(const dl_kalman *filter, const dl_real *covariance)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_real *columns = filter->work, *weights = columns + n * n, *copy = weights + n;
    dl_copy(copy, covariance, n * n);
    dl_matrix_to_columns(copy, n, columns, weights);
    s.header->form = DL(dl_form_from_columns(wanted_form(filter), s.held, n, columns, weights, n));
}

void dl_kalman_covariance(const dl_kalman *filter, int prior, dl_real *covariance)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    const int form = form_held(filter, prior ? s.header->prior_form : s.header->form);
    const dl_real *held = prior ? s.prior_held : s.held;
    dl_real *columns = filter->work, *weights = columns + n * n, *ud = weights + n;
    if (form == DL_UD) {
        dl_ud_to_matrix(held, n, covariance);
    } else if (form == DL_COVARIANCE) {
        dl_copy(covariance, held, n * n);
    } else {
        dl_form_to_columns(form, held, n, columns, weights, ud);
        dl_ud_from_columns(ud, n, columns, weights, n);
        dl_ud_to_matrix(ud, n, covariance);
    }
}

DL_INLINE void predict_covariance(const dl_kalman *filter, int n, const dl_motion *motion)
{
    const dl_kalman_parts s = parts_of(filter, n);
    const int form = form_held(filter, s.header->form), rank = (int)motion->header->rank;
    const int identity = motion->header->identity != 0;
    const dl_real scale = s.header->log_process_scale != 0 ? dl_exp(s.header->log_process_scale) : 1;
    dl_real *before = filter->work, *spare = before + n * n, *columns = spare + n * n;
    dl_real *weights = columns + (n + rank) * n;

    if (form == DL_COVARIANCE) {
        if (!identity) {
            dl_copy(before, s.held, n * n);
            dl_zero(s.held, n * n);
            dl_add_sandwich(s.held, motion->transposed, before, n, spare);
        }
        dl_axpy(s.held, scale, motion->noise, n * n);
        return;
    }
    if (identity && rank == 0 && form == filter->config.form) return;

    /* F P F' + G Q G' is a sum over the columns of P, moved by F, and those of the noise. */
    if (form == DL_UD)
        dl_ud_to_columns(s.held, n, before, weights);
    else
        dl_form_to_columns(form, s.held, n, before, weights, spare);
    dl_multiply(columns, before, motion->transposed, n, n, n);
    dl_copy(columns + n * n, motion->columns, rank * n);
    for (int k = 0; k < rank; k++) weights[n + k] = scale * motion->weights[k];
    if (filter->config.form == DL_UD)
        dl_ud_from_columns(s.held, n, columns, weights, n + rank);
    else
        s.header->form =
            DL(dl_form_from_columns(wanted_form(filter), s.held, n, columns, weights, n + rank));
}

DL_INLINE void predict(const dl_kalman *filter, int n, const dl_real *u, dl_real dt)
{
    const int inputs = filter->system.inputs;
    const dl_kalman_parts s = parts_of(filter, n);
    const dl_motion motion = dl_motion_of(&filter->system, filter->motion);
    dl_real *work = filter->work;
    dl_motion_require(&filter->system, filter->motion, work, dt);

    dl_copy(work, s.mean, n);
    dl_multiply(s.mean, work, motion.transposed, 1, n, n);
    if (u)
        for (int i = 0; i < n; i++) s.mean[i] += dl_dot(motion.control + i * inputs, u, inputs);
    if (filter->config.adaptation > 0) {
        dl_copy(work, s.carried, n);
        dl_multiply(s.carried, work, motion.transposed, 1, n, n);
    }
    if (s.header->diffuse > 0 && motion.header->identity == 0)
        s.header->diffuse = DL(dl_diffuse_predict(s.diffuse, n, dl_index(s.header->diffuse, n + 1),
                                                  motion.transposed, work));
    predict_covariance(filter, n, &motion);
    s.header->steps++;
}

/* If the measurement [h y r] sees an infinite variance, it alone sets the state along the gain:
 * P = (I - k h') P (I - k h')' + k r k'. It adds nothing to the likelihood. */
static int observe_diffuse(const dl_kalman *filter, const dl_real *row, dl_real error, dl_real *work)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_real *columns = work, *gain = columns + n * n, *weights = gain + n;
    const int rank = dl_diffuse_observe(s.diffuse, n, dl_index(s.header->diffuse, n + 1), row, gain);
    if (rank < 0) return 0;
    s.header->diffuse = DL(rank);
    dl_axpy(s.mean, error, gain, n);
    dl_ud_to_columns(s.held, n, columns, weights);
    for (int k = 0; k < n; k++) dl_axpy(columns + k * n, -dl_dot(columns + k * n, row, n), gain, n);
    weights[n] = row[n + 1];
    dl_ud_from_columns(s.held, n, columns, weights, n + 1);
    return 1;
}

typedef struct {
    dl_real observed, squares, log_determinant;
    dl_real worst;   /* the largest squared standardised innovation */
    dl_real stretch; /* how much wider P would have to be to expect those beyond the gate */
    dl_real trend, trend_power; /* innovations against the last correction, and its own power */
} outcome;

DL_INLINE outcome observe(const dl_kalman *filter, int n, const dl_real *y, const dl_real *rows,
                          dl_real *work)
{
    const dl_kalman_parts s = parts_of(filter, n);
    const dl_real gate = filter->config.gate;
    outcome result = {0, 0, 0, 0, 1, 0, 0};
    for (int i = 0; i < filter->system.observations; i++) {
        s.standardised[i] = DL_NAN;
        if (!dl_usable(y[i])) continue;
        const dl_real *h = rows, r = rows[n + 1], error = rows[n] - dl_dot(rows, s.mean, n);
        rows += n + 2;
        if (s.header->diffuse > 0 && observe_diffuse(filter, h, error, work)) continue;
        if (r == 0 && s.header->form >= DL_INFORMATION) convert(filter, DL_UD, 1, work);
        const int form = form_held(filter, s.header->form);
        const dl_real variance = form == DL_UD
                                     ? dl_ud_observe(s.held, n, h, r, work)
                                     : dl_form_observe(form, s.held, n, h, r, work, work + n);
        if (variance == 0) continue; /* known exactly already */
        const dl_real ratio = error / variance, square = error * ratio;
        dl_axpy(s.mean, ratio, work, n);
        s.standardised[i] = error / dl_sqrt(variance);
        result.observed++;
        result.squares += square;
        result.log_determinant += dl_log(variance);
        result.worst = dl_max(result.worst, square);
        if (gate > 0 && square > gate * gate && variance > r)
            result.stretch = dl_max(result.stretch, error * error / (variance - r));
        if (filter->config.adaptation > 0) {
            const dl_real carried = dl_dot(h, s.carried, n);
            result.trend += carried * ratio;
            result.trend_power += carried * carried / variance;
        }
    }
    return result;
}

/* The size of the innovations sets the level of both noises. Their balance is read from whether an
 * innovation repeats the last correction, which was then too small, or undoes it. */
static void adapt(const dl_kalman *filter, const outcome *result)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_kalman_header *header = s.header;
    const dl_real rate = dl_min(filter->config.adaptation + 4 / (header->observed + 20), DL(0.25));
    header->carried_power += DL(0.1) * (result->trend_power - header->carried_power) + DL_TINY;
    const dl_real level = dl_min(result->squares / result->observed, 9) - 1;
    const dl_real balance = dl_clamp(result->trend / dl_sqrt(header->carried_power), -4, 4);
    header->log_process_scale =
        dl_clamp(header->log_process_scale + rate * (level + 2 * balance), -30, 30);
    header->log_observation_scale =
        dl_clamp(header->log_observation_scale + rate * (level - balance), -30, 30);
    for (int i = 0; i < n; i++) s.carried[i] = s.mean[i] - s.prior_mean[i];
}

DL_INLINE void update(const dl_kalman *filter, int n, const dl_real *y)
{
    const dl_system *system = &filter->system;
    const int m = system->observations, belief = n + dl_form_size(filter->config.form, n);
    const dl_kalman_parts s = parts_of(filter, n);
    dl_kalman_header *header = s.header;
    const dl_real gate = filter->config.gate;
    const dl_real scale =
        header->log_observation_scale != 0 ? dl_exp(header->log_observation_scale) : 1;
    dl_real *rows = filter->work, *work = rows + m * (n + 2);

    dl_system_decorrelate(system, n, y, scale, rows, work);
    for (int i = 0; i < m * n; i++) s.observation[i] = system->observation[i];
    for (int i = 0; i < m * m; i++) s.observation_noise[i] = scale * system->observation_noise[i];
    for (int i = 0; i < m; i++) s.innovation[i] = y[i] - dl_dot(s.observation + i * n, s.mean, n);
    header->prior_diffuse = header->diffuse;

    outcome result;
    for (int stretched = 0;; stretched = 1) {
        dl_copy(s.prior_mean, s.mean, belief);
        header->prior_form = header->form;
        result = observe(filter, n, y, rows, work);
        if (gate == 0 || result.worst <= gate * gate || stretched || header->prior_diffuse > 0) break;
        dl_copy(s.mean, s.prior_mean, belief);
        header->form = header->prior_form;
        if (header->rejected < DL(filter->config.patience)) {
            header->rejected++;
            header->outliers++;
            return;
        }
        convert(filter, filter->config.form, dl_min(result.stretch, 1 / DL_NEGLIGIBLE), work);
        header->jumps++;
    }
    if (result.observed == 0) return;
    header->rejected = 0;
    header->observed += result.observed;
    header->squares += result.squares;
    header->log_likelihood -=
        (result.observed * DL(1.8378770664093454836) + result.log_determinant + result.squares) / 2;
    header->power += dl_max(result.observed / header->observed, DL(0.01)) *
                     (result.squares / result.observed - header->power);
    if (filter->config.adaptation > 0) adapt(filter, &result);
}

void dl_kalman_predict(const dl_kalman *filter, const dl_real *u, dl_real dt)
{
    predict(filter, filter->system.states, u, dt);
}

void dl_kalman_update(const dl_kalman *filter, const dl_real *y)
{
    update(filter, filter->system.states, y);
}
