/* Generalised least squares: several equations whose errors are correlated. */
#ifndef DL_OUTPUTS_H
#define DL_OUTPUTS_H

#include "../common/dense.h"

/* Make m rows independent, given their m x m covariance, which is spoiled, and divide each one's
 * weight by its variance. Returns 0 if the covariance is not positive definite. */
static inline int dl_decorrelate(dl_real *rows, int m, int width, dl_real *covariance,
                                 dl_real *weights)
{
    if (!dl_ldl(covariance, m)) return 0;
    for (int i = 0; i < m; i++) {
        for (int j = 0; j < i; j++)
            dl_axpy(rows + i * width, -covariance[i * m + j], rows + j * width, width);
        weights[i] /= covariance[i * m + i];
    }
    return dl_all_usable(rows, m * width) && dl_all_usable(weights, m);
}

#endif
