/* Sensor noise in the regressors pulls a least-squares fit towards zero, by about A^-1 N theta with
 * N the noise's part of the information A. At a single operating point that part is all there is to
 * tell some parameters apart, and the fit is then both wrong and sure. */
#ifndef DL_ATTENUATION_H
#define DL_ATTENUATION_H

#include "../least_squares/rls.h"

#define DL_NOISE_DOUBT 16 /* smoothed noise hides this much of itself from a second difference */
#define DL_NOISE_SHARE DL(0.3) /* of a parameter's information, above which it may be unknown */
#define DL_LEAST_SIGNAL_SHARE DL(0.02) /* keeps the bias finite where noise is all there is */

/* Widen the covariance by that bias, given the diagonal of N. With `strict`, a parameter that may
 * rest on noise becomes unknown. `work` holds (p + 1)^2. */
static inline void dl_allow_for_attenuation(const dl_rls_config *config, dl_real *state,
                                            dl_real *work, const dl_real *noise, int strict,
                                            dl_real *covariance)
{
    const int p = config->size;
    const dl_real residuals = dl_rls_parts_of(state, p).factor[dl_factor_size(p + 1) - 1];
    dl_real *inverse = work, *theta = inverse + p * p;
    dl_rls_sandwich(config, state, theta, NULL, inverse);
    dl_rls_solve(config, state, theta);
    for (int i = 0; i < p; i++) {
        const dl_real *row = inverse + i * p;
        if (row[i] == 0 || row[i] == DL_INFINITY) continue;
        dl_real bias = 0, share = 0, doubted = 0;
        for (int j = 0; j < p; j++) {
            if (inverse[j * p + j] == DL_INFINITY) continue;
            /* More noise than this would show in the residuals (Frisch 1934). */
            const dl_real most = theta[j] != 0 ? residuals / (theta[j] * theta[j]) : DL_INFINITY;
            bias += row[j] * dl_min(noise[j], most) * theta[j];
            share += row[j] * row[j] / row[i] * dl_min(noise[j], most);
            doubted += row[j] * row[j] / row[i] * dl_min(DL_NOISE_DOUBT * noise[j], most);
        }
        bias /= dl_max(1 - share, DL_LEAST_SIGNAL_SHARE);
        covariance[i * p + i] += strict && doubted > DL_NOISE_SHARE ? DL_INFINITY : bias * bias;
    }
}

#endif
