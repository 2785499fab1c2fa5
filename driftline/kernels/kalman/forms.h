/* The ways to hold a covariance, behind one interface. Each measurement update is O(n^2). */
#ifndef DL_FORMS_H
#define DL_FORMS_H

#include "ud.h"

enum { DL_UD, DL_COVARIANCE, DL_CHOLESKY, DL_INFORMATION, DL_SQRT_INFORMATION };

static inline int dl_form_size(int form, int n) { return (form == DL_INFORMATION ? 2 : 1) * n * n; }

/* `work` holds n x n. */
DL_API void dl_form_to_columns(int form, const dl_real *packed, int n, dl_real *columns,
                               dl_real *weights, dl_real *work);

/* Uses the columns up. Returns the form now in use: UD where P is too near singular for it. */
DL_API int dl_form_from_columns(int form, dl_real *packed, int n, dl_real *columns,
                                dl_real *weights, int count);

/* As dl_ud_observe. The information forms need r > 0. `work` holds n. */
DL_API dl_real dl_form_observe(int form, dl_real *packed, int n, const dl_real *h, dl_real r,
                               dl_real *spread, dl_real *work);

/* Whether the form keeps its digits through that update. If not, the filter must turn to UD. */
DL_API int dl_form_can_observe(int form, const dl_real *packed, int n, const dl_real *h, dl_real r);

#endif
