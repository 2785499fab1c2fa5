#include "kalman.h"

#include "diffuse.h"
#include "../common/unrolling.h"

/* The noises adapt faster at first, by BOOST / (observations + DELAY). A gain that falls as 1 / n
 * can undo a poor guess and still settle; the cap keeps one sample from deciding much. */
#define DL_ADAPT_BOOST 4
#define DL_ADAPT_DELAY 20
#define DL_ADAPT_MOST_RATE DL(0.25)

#define DL_ADAPT_TREND_GAIN DL(0.1) /* the trend's variance is a mean over about ten samples */

/* Outliers are clipped. One Gaussian innovation passes the first, in variances, 0.27 % of the time;
 * the second is in standard deviations of the trend. */
#define DL_ADAPT_LEVEL_CLIP 9
#define DL_ADAPT_BALANCE_CLIP 4

#define DL_ADAPT_MOST_LOG_SCALE 30 /* a noise stays within a factor of 1e13 of the one given */
#define DL_KALMAN_POWER_GAIN DL(0.01) /* the innovations' power is a mean over about 100 steps */

DL_INLINE dl_kalman_parts parts_of(const dl_kalman *filter, int n)
{
    return dl_kalman_parts_of(filter->state, filter->config.form, n, filter->system.observations);
}

/* A stored form other than the configured one can only be UD. */
DL_INLINE int form_in_use(const dl_kalman *filter, dl_real stored)
{
    return stored == 0 ? DL_UD : filter->config.form;
}

static int wanted_form(const dl_kalman *filter)
{
    return ((dl_kalman_header *)filter->state)->diffuse > 0 ? DL_UD : filter->config.form;
}

static void convert_to_ud(const dl_kalman *filter, dl_real *work)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_real *columns = work, *weights = columns + n * n;
    dl_form_to_columns(form_in_use(filter, s.header->form), s.packed, n, columns, weights,
                       weights + n);
    s.header->form = DL(dl_form_from_columns(DL_UD, s.packed, n, columns, weights, n));
}

void dl_kalman_set_covariance(const dl_kalman *filter, const dl_real *covariance)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_real *columns = filter->work, *weights = columns + n * n, *copy = weights + n;
    dl_copy(copy, covariance, n * n);
    dl_matrix_to_columns(copy, n, columns, weights);
    s.header->form =
        DL(dl_form_from_columns(wanted_form(filter), s.packed, n, columns, weights, n));
}

void dl_kalman_columns(const dl_kalman *filter, dl_real *columns, dl_real *weights)
{
    const dl_kalman_parts s = parts_of(filter, filter->system.states);
    dl_form_to_columns(form_in_use(filter, s.header->form), s.packed, filter->system.states,
                       columns, weights, filter->work);
}

void dl_kalman_covariance(const dl_kalman *filter, int prior, dl_real *covariance)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    const int form = form_in_use(filter, prior ? s.header->prior_form : s.header->form);
    const dl_real *packed = prior ? s.prior_packed : s.packed;
    dl_real *columns = filter->work, *weights = columns + n * n, *ud = weights + n;
    if (form == DL_UD) {
#define DL_KALMAN_TO_MATRIX(size) dl_ud_to_matrix(packed, size, covariance)
        DL_BY_SIZE(n, DL_KALMAN_TO_MATRIX);
    } else if (form == DL_COVARIANCE) {
        dl_copy(covariance, packed, n * n);
    } else {
        dl_form_to_columns(form, packed, n, columns, weights, ud);
        dl_ud_from_columns(ud, n, columns, weights, n);
        dl_ud_to_matrix(ud, n, covariance);
    }
}

DL_INLINE void predict_covariance(const dl_kalman *filter, int n, const dl_motion *motion)
{
    const dl_kalman_parts s = parts_of(filter, n);
    const int form = form_in_use(filter, s.header->form), rank = (int)motion->header->rank;
    const int identity = motion->header->identity != 0;
    const dl_real scale =
        s.header->log_process_scale != 0 ? dl_exp(s.header->log_process_scale) : 1;
    dl_real *before = filter->work, *spare = before + n * n, *columns = spare + n * n;
    dl_real *weights = columns + (n + rank) * n;

    if (form == DL_COVARIANCE) {
        if (!identity) {
            dl_copy(before, s.packed, n * n);
            dl_zero(s.packed, n * n);
            dl_add_sandwich(s.packed, motion->transposed, before, n, spare);
        }
        dl_axpy(s.packed, scale, motion->noise, n * n);
        return;
    }
    if (identity && form == DL_UD && wanted_form(filter) == DL_UD) {
        for (int k = 0; k < rank; k++) {
            dl_copy(spare, motion->columns + k * n, n);
            dl_ud_add(s.packed, n, spare, scale * motion->weights[k]);
        }
        return;
    }
    if (identity && rank == 0 && form == filter->config.form) return;

    /* F P F' + G Q G' is a sum over the columns of P, moved by F, and those of the noise. */
    if (form == DL_UD)
        dl_ud_to_columns(s.packed, n, before, weights);
    else
        dl_form_to_columns(form, s.packed, n, before, weights, spare);
    dl_multiply(columns, before, motion->transposed, n, n, n);
    for (int k = 0; k < rank; k++) {
        dl_copy(columns + (n + k) * n, motion->columns + k * n, n);
        weights[n + k] = scale * motion->weights[k];
    }
    if (filter->config.form == DL_UD)
        dl_ud_from_columns(s.packed, n, columns, weights, n + rank);
    else
        s.header->form =
            DL(dl_form_from_columns(wanted_form(filter), s.packed, n, columns, weights, n + rank));
}

/* In single precision a state that F mostly keeps moves by a step, so that it keeps its carry. */
DL_INLINE void predict_mean(const dl_kalman *filter, int n, const dl_motion *motion)
{
    dl_real *mean = parts_of(filter, n).mean, *before = filter->work;
    dl_copy(before, mean, n);
#ifdef DL_SINGLE
    for (int i = 0; i < n; i++) {
        const dl_real *own = motion->transposed + i * n + i;
        const dl_real change = DL_HAS(DL_CONTINUOUS) ? *own - 1 + dl_carry(own)
                                                     : filter->system.diagonal_change[i];
        dl_real others = 0;
        for (int j = 0; j < n; j++)
            if (j != i) others += before[j] * motion->transposed[j * n + i];
        dl_move(mean + i, *own, others, change);
    }
#else
    dl_multiply(mean, before, motion->transposed, 1, n, n);
#endif
}

DL_INLINE void predict(const dl_kalman *filter, int n, const dl_real *u, dl_real dt)
{
    const int inputs = filter->system.inputs;
    const dl_kalman_parts s = parts_of(filter, n);
    const dl_motion motion = dl_motion_of(&filter->system, filter->motion);
    dl_real *work = filter->work;
    dl_motion_require(&filter->system, filter->motion, work, dt);

    predict_mean(filter, n, &motion);
    if (u)
        for (int i = 0; i < n; i++)
            dl_accumulate(s.mean + i, dl_dot(motion.control + i * inputs, u, inputs));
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
 * P = (I - k h') P (I - k h')' + k r k'. That is the ordinary update, of gain g and innovation
 * variance v, plus v (k - g)(k - g)'. It adds nothing to the likelihood. */
static int observe_diffuse(const dl_kalman *filter, const dl_real *row, dl_real error,
                           dl_real *work)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_real *gain = work, *spread = gain + n;
    const int rank =
        dl_diffuse_observe(s.diffuse, n, dl_index(s.header->diffuse, n + 1), row, gain);
    if (rank < 0) return 0;
    s.header->diffuse = DL(rank);
    dl_axpy(s.mean, error, gain, n);
    const dl_real variance = dl_ud_observe(s.packed, n, row, row[n + 1], spread);
    if (variance == 0) return 1;
    const dl_real inverse = -1 / variance;
    for (int i = 0; i < n; i++) gain[i] = dl_dot_or_zero(gain[i], &inverse, spread + i, 1);
    dl_ud_add(s.packed, n, gain, variance);
    return 1;
}

typedef struct {
    dl_real observed, squares, log_determinant;
    dl_real worst;              /* the largest squared standardised innovation */
    dl_real trend, trend_power; /* innovations against the last correction, and its own power */
} outcome;

DL_INLINE outcome observe(const dl_kalman *filter, int n, const dl_real *y, const dl_real *rows,
                          dl_real *work)
{
    const dl_kalman_parts s = parts_of(filter, n);
    outcome result = {0, 0, 0, 0, 0, 0};
    for (int i = 0; i < filter->system.observations; i++) {
        s.standardised[i] = DL_NAN;
        if (!dl_usable(y[i])) continue;
        const dl_real *h = rows, r = rows[n + 1], error = dl_less_sums(rows[n], h, s.mean, n);
        rows += n + 2;
        if (s.header->diffuse > 0 && observe_diffuse(filter, h, error, work)) continue;
        if (s.header->form != 0 && !dl_form_can_observe(filter->config.form, s.packed, n, h, r))
            convert_to_ud(filter, work);
        const int form = form_in_use(filter, s.header->form);
        const dl_real variance = form == DL_UD
                                     ? dl_ud_observe(s.packed, n, h, r, work)
                                     : dl_form_observe(form, s.packed, n, h, r, work, work + n);
        if (variance == 0) continue; /* known exactly already */
        const dl_real ratio = error / variance, square = error * ratio;
        dl_accumulate_each(s.mean, ratio, work, n);
        s.standardised[i] = error / dl_sqrt(variance);
        result.observed++;
        result.squares += square;
        result.log_determinant += dl_log(variance);
        result.worst = dl_max(result.worst, square);
        if (filter->config.adaptation > 0) {
            const dl_real carried = dl_dot(h, s.carried, n);
            result.trend += carried * ratio;
            result.trend_power += carried * carried / variance;
        }
    }
    return result;
}

/* 1 for each state that h reads, directly or through the transition; 0 for the rest. */
static void mark_seen(const dl_system *system, const dl_real *h, dl_real *seen)
{
    const int n = system->states;
    for (int i = 0; i < n; i++) seen[i] = DL(h[i] != 0);
    for (int grew = 1; grew;) {
        grew = 0;
        for (int i = 0; i < n; i++)
            for (int j = 0; j < n && seen[i] != 0; j++)
                if (seen[j] == 0 && system->transition[i * n + j] != 0) seen[j] = 1, grew = 1;
    }
}

/* Widen P until it expects the error of the measurement [h y r]. Any state that h sees may have
 * jumped, so their block of P is scaled. What no measurement narrows again would grow with every
 * jump until it overflowed: so other states are left alone, and the scaling stops where h'Ph would
 * be lost in cancellation. The rest is added along the gain. */
static void widen(const dl_kalman *filter, const dl_real *h, dl_real *work)
{
    const int n = filter->system.states, count = 2 * n + 1;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_real *columns = work, *gain = columns + 2 * n * n, *weights = gain + n;
    dl_real *seen = weights + count, variance = 0, terms = 0;
    const dl_real error = h[n] - dl_dot(h, s.mean, n), square = error * error;
    dl_form_to_columns(form_in_use(filter, s.header->form), s.packed, n, columns, weights, seen);
    mark_seen(&filter->system, h, seen);
    dl_zero(gain, n);
    for (int k = 0; k < n; k++) {
        const dl_real *column = columns + k * n, part = dl_dot_or_zero(0, column, h, n);
        dl_real *masked = columns + (n + k) * n;
        for (int i = 0; i < n; i++) {
            masked[i] = seen[i] * column[i];
            terms += weights[k] * (h[i] * column[i]) * (h[i] * column[i]);
        }
        variance += weights[k] * part * part;
        dl_axpy(gain, weights[k] * part, masked, n);
    }
    if (square <= variance) return;
    dl_real scale = 1;
    if (variance > DL_TINY) {
        const dl_real least = dl_max(variance, dl_sqrt(DL_NEGLIGIBLE) * terms);
        scale = dl_clamp(square / least, 1, 1 / (DL_NEGLIGIBLE * DL_NEGLIGIBLE));
    } else {
        dl_copy(gain, h, n); /* a state that was known exactly has no gain */
    }
    const dl_real reach = dl_dot(gain, h, n);
    if (reach == 0) return;
    for (int i = 0; i < n; i++) gain[i] /= reach;
    for (int k = 0; k < n; k++) weights[n + k] = (scale - 1) * weights[k];
    weights[2 * n] = dl_max(square - scale * variance, 0);
    s.header->form =
        DL(dl_form_from_columns(wanted_form(filter), s.packed, n, columns, weights, count));
}

/* The size of the innovations sets the level of both noises. Their balance is read from whether an
 * innovation repeats the last correction, which was then too small, or undoes it. */
static void adapt(const dl_kalman *filter, const outcome *result)
{
    const int n = filter->system.states;
    const dl_kalman_parts s = parts_of(filter, n);
    dl_kalman_header *header = s.header;
    const dl_real boost = DL_ADAPT_BOOST / (header->observed + DL_ADAPT_DELAY);
    const dl_real rate = dl_min(filter->config.adaptation + boost, DL_ADAPT_MOST_RATE);
    header->carried_power +=
        DL_ADAPT_TREND_GAIN * (result->trend_power - header->carried_power) + DL_TINY;
    const dl_real level = dl_min(result->squares / result->observed, DL_ADAPT_LEVEL_CLIP) - 1;
    const dl_real balance = dl_clamp(result->trend / dl_sqrt(header->carried_power),
                                     -DL_ADAPT_BALANCE_CLIP, DL_ADAPT_BALANCE_CLIP);
    header->log_process_scale =
        dl_clamp(header->log_process_scale + rate * (level + 2 * balance),
                 -DL_ADAPT_MOST_LOG_SCALE, DL_ADAPT_MOST_LOG_SCALE);
    header->log_observation_scale =
        dl_clamp(header->log_observation_scale + rate * (level - balance),
                 -DL_ADAPT_MOST_LOG_SCALE, DL_ADAPT_MOST_LOG_SCALE);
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
    for (int i = 0; i < m; i++) dl_copy(s.observation + i * n, system->observation + i * n, n);
    for (int i = 0; i < m * m; i++) s.observation_noise[i] = scale * system->observation_noise[i];
    for (int i = 0; i < m; i++) s.innovation[i] = y[i] - dl_dot(s.observation + i * n, s.mean, n);
    header->prior_diffuse = header->diffuse;

    outcome result;
    for (int widened = 0;; widened = 1) {
        dl_copy_sums(s.prior_mean, s.mean, n + n * n);
        if (belief > n + n * n) dl_copy_sums(s.prior_mean, s.mean, belief);
        header->prior_form = header->form;
        result = observe(filter, n, y, rows, work);
        if (gate == 0 || result.worst <= gate * gate || widened) break;
        if (header->diffuse < header->prior_diffuse) break; /* spent on the start: no going back */
        dl_copy_sums(s.mean, s.prior_mean, belief);
        header->form = header->prior_form;
        if (header->rejected < DL(filter->config.patience)) {
            header->rejected++;
            header->outliers++;
            return;
        }
        const dl_real *row = rows;
        for (int i = 0; i < m; i++) {
            if (dl_abs(s.standardised[i]) > gate) widen(filter, row, work);
            if (dl_usable(y[i])) row += n + 2;
        }
        header->jumps++;
    }
    if (result.observed == 0) return;
    header->rejected = 0;
    header->observed += result.observed;
    header->squares += result.squares;
    header->log_likelihood -=
        (result.observed * DL_LOG_TWO_PI + result.log_determinant + result.squares) / 2;
    header->power += dl_max(result.observed / header->observed, DL_KALMAN_POWER_GAIN) *
                     (result.squares / result.observed - header->power);
    if (filter->config.adaptation > 0) adapt(filter, &result);
}

DL_WIDE void dl_kalman_predict(const dl_kalman *filter, const dl_real *u, dl_real dt)
{
#define DL_KALMAN_PREDICT(n) predict(filter, n, u, dt)
    DL_BY_SIZE(filter->system.states, DL_KALMAN_PREDICT);
}

DL_WIDE void dl_kalman_update(const dl_kalman *filter, const dl_real *y)
{
#define DL_KALMAN_UPDATE(n) update(filter, n, y)
    DL_BY_SIZE(filter->system.states, DL_KALMAN_UPDATE);
}
