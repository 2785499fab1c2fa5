#include "forms.h"

/* The least share of its variance that a pivot may hold in the information form. Inverting an
 * unfactored matrix costs more digits, so that form gives way sooner than the others. */
#define DL_LEAST_INFORMATION_PIVOT DL(1e-3)

/* Covariance form: P itself, updated as (I - k h') P (I - k h')' + k r k' (Joseph). */
static dl_real covariance_observe(dl_real *p, int n, const dl_real *h, dl_real r, dl_real *spread,
                                  dl_real *gain)
{
    for (int i = 0; i < n; i++)
        spread[i] = r > 0 ? dl_dot(p + i * n, h, n) : dl_dot_or_zero(0, p + i * n, h, n);
    const dl_real variance = r + dl_max(dl_dot(spread, h, n), 0);
    if (variance == 0) return 0;
    for (int i = 0; i < n; i++) gain[i] = spread[i] / variance;
    for (int i = 0; i < n; i++) {
        dl_real *row = p + i * n;
        dl_axpy(row, -gain[i], spread, n);
        dl_axpy(row, r * gain[i] - dl_dot(row, h, n), gain, n);
    }
    dl_mirror(p, n);
    return variance;
}

/* Square-root form: P = S S' with S upper triangular, laid out like U. Each column is folded in by
 * plane rotations. */
static void sqrt_from_columns(dl_real *s, int n, dl_real *columns, const dl_real *weights,
                              int count)
{
    dl_zero(s, n * n);
    for (int k = 0; k < count; k++) {
        dl_real *column = columns + k * n;
        const dl_real scale = dl_sqrt(weights[k]);
        for (int i = 0; i < n; i++) column[i] *= scale;
        for (int j = n - 1; j >= 0; j--) {
            dl_real *own = s + j * n;
            const dl_real length = dl_sqrt(own[j] * own[j] + column[j] * column[j]);
            if (column[j] == 0 || length == 0) continue;
            const dl_real cosine = own[j] / length, sine = column[j] / length;
            for (int i = 0; i <= j; i++) {
                const dl_real a = own[i], b = column[i];
                own[i] = cosine * a + sine * b;
                column[i] = cosine * b - sine * a;
            }
        }
    }
}

/* Carlson's triangular update. */
static dl_real sqrt_observe(dl_real *s, int n, const dl_real *h, dl_real r, dl_real *spread)
{
    dl_real variance = r;
    dl_zero(spread, n);
    for (int j = 0; j < n; j++) {
        dl_real *column = s + j * n;
        const dl_real f = r > 0 ? dl_dot(column, h, j + 1) : dl_dot_or_zero(0, column, h, j + 1);
        const dl_real before = variance;
        variance += f * f;
        if (variance == 0) continue;
        const dl_real shrink = dl_sqrt(before / variance);
        const dl_real pull = before > 0 ? f / (shrink * variance) : 0;
        for (int i = 0; i <= j; i++) {
            const dl_real old = column[i];
            column[i] = shrink * old - pull * spread[i];
            spread[i] += old * f;
        }
    }
    return variance;
}

/* Square-root information form: P^-1 = V' E V with V = U^-1 and E = D^-1. Row j holds column j of
 * V, as for U, so one in-place inversion converts either way. */
static void invert_ud(dl_real *ud, int n)
{
    for (int j = 0; j < n; j++) {
        dl_real *column = ud + j * n;
        for (int k = 0; k < j; k++) {
            dl_axpy(column, -column[k], ud + k * n, k);
            column[k] = -column[k];
        }
        column[j] = 1 / column[j];
    }
}

/* Givens rotations take the measurement in, as in RLS; two triangular solves give P h. */
static dl_real sqrt_information_observe(dl_real *v, int n, const dl_real *h, dl_real r,
                                        dl_real *spread, dl_real *left)
{
    dl_real variance = r;
    for (int j = 0; j < n; j++) {
        left[j] = h[j] - dl_dot(v + j * n, left, j);
        spread[j] = left[j] / v[j * n + j];
        variance += left[j] * spread[j];
    }
    for (int j = n - 1; j > 0; j--) dl_axpy(spread, -spread[j], v + j * n, j);

    dl_real w = 1 / r;
    dl_copy(left, h, n);
    for (int i = 0; i < n; i++) {
        const dl_real total = v[i * n + i] + w * left[i] * left[i];
        const dl_real keep = v[i * n + i] / total, take = w * left[i] / total;
        for (int j = i + 1; j < n; j++) {
            const dl_real old = v[j * n + i];
            v[j * n + i] = keep * old + take * left[j];
            left[j] -= left[i] * old;
        }
        v[i * n + i] = total;
        w *= keep;
    }
    return variance;
}

/* Information form: Y = P^-1 takes each measurement by addition, and is what the next step and
 * the user read. Innovations need P, so a copy of it follows along within the step. */
static void information_from_ud(dl_real *packed, int n, dl_real *work)
{
    dl_ud_to_matrix(packed, n, packed + n * n);
    dl_copy(work, packed, n * n);
    invert_ud(work, n);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) {
            dl_real sum = work[j * n + j] * (i == j ? 1 : work[i * n + j]);
            for (int k = 0; k < j; k++) sum += work[k * n + k] * work[i * n + k] * work[j * n + k];
            packed[i * n + j] = sum;
        }
    dl_mirror(packed, n);
}

void dl_form_to_columns(int form, const dl_real *packed, int n, dl_real *columns, dl_real *weights,
                        dl_real *work)
{
    dl_copy(work, packed, n * n);
    if (form == DL_INFORMATION && !dl_ldl(work, n)) { /* too ill-conditioned to invert */
        dl_copy(work, packed + n * n, n * n);
        form = DL_COVARIANCE;
    }
    if (form == DL_COVARIANCE) {
        dl_matrix_to_columns(work, n, columns, weights);
    } else if (form == DL_CHOLESKY) {
        dl_copy(columns, packed, n * n);
        for (int j = 0; j < n; j++) weights[j] = 1;
    } else {
        for (int i = 0; i < n; i++) dl_zero(work + i * n + i + 1, n - i - 1);
        if (form != DL_UD) invert_ud(work, n);
        dl_ud_to_columns(work, n, columns, weights);
    }
}

int dl_form_from_columns(int form, dl_real *packed, int n, dl_real *columns, dl_real *weights,
                         int count)
{
    if (form == DL_CHOLESKY) {
        sqrt_from_columns(packed, n, columns, weights, count);
        return form;
    }
    dl_ud_from_columns(packed, n, columns, weights, count);
    if (form == DL_UD) return form;
    dl_ud_to_matrix(packed, n, columns);
    const dl_real least_pivot =
        form == DL_INFORMATION ? DL_LEAST_INFORMATION_PIVOT : dl_sqrt(DL_NEGLIGIBLE);
    for (int j = 0; j < n; j++) {
        if (form == DL_COVARIANCE && columns[j * n + j] == 0) continue;
        if (!(packed[j * n + j] > least_pivot * columns[j * n + j])) return DL_UD;
    }
    if (form == DL_COVARIANCE)
        dl_copy(packed, columns, n * n);
    else if (form == DL_INFORMATION)
        information_from_ud(packed, n, columns);
    else
        invert_ud(packed, n);
    return form;
}

int dl_form_can_observe(int form, const dl_real *packed, int n, const dl_real *h, dl_real r)
{
    if (form == DL_UD || form == DL_CHOLESKY) return 1;
    if (form == DL_SQRT_INFORMATION) return r > 0;
    /* The update leaves h'Ph below r, as a difference of terms of this size. */
    const dl_real *p = form == DL_INFORMATION ? packed + n * n : packed;
    dl_real terms = 0;
    for (int i = 0; i < n; i++) terms += h[i] * h[i] * p[i * n + i];
    return dl_sqrt(DL_NEGLIGIBLE) * terms < r;
}

dl_real dl_form_observe(int form, dl_real *packed, int n, const dl_real *h, dl_real r,
                        dl_real *spread, dl_real *work)
{
    switch (form) {
    case DL_COVARIANCE: return covariance_observe(packed, n, h, r, spread, work);
    case DL_CHOLESKY: return sqrt_observe(packed, n, h, r, spread);
    case DL_SQRT_INFORMATION: return sqrt_information_observe(packed, n, h, r, spread, work);
    case DL_INFORMATION:
        for (int i = 0; i < n; i++) dl_axpy(packed + i * n, h[i] / r, h, n);
        return covariance_observe(packed + n * n, n, h, r, spread, work);
    default: return dl_ud_observe(packed, n, h, r, spread);
    }
}
