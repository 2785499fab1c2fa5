/* A continuous-discrete extended Kalman filter (Jazwinski 1970) for equation_reference.py, which
 * puts STATES, INPUTS, SENSORS, STEPS, INTERVAL, `reads` and `slopes` in front of this text. */

typedef double matrix[STATES][STATES];

static inline void multiply(matrix out, matrix a, matrix b)
{
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j < STATES; j++) {
            out[i][j] = 0;
            for (int k = 0; k < STATES; k++) out[i][j] += a[i][k] * b[k][j];
        }
}

/* exp(h df/dx) to fourth order, with the Jacobian by central differences. */
static inline void linearise(matrix transition, const double *x, const double *u, const double *p,
                             double h)
{
    matrix jacobian, product;
    for (int j = 0; j < STATES; j++) {
        const double nudge = 1e-5 * (1 + fabs(x[j]));
        double moved[STATES], above[STATES], below[STATES];
        memcpy(moved, x, sizeof moved);
        moved[j] = x[j] + nudge;
        slopes(above, moved, u, p);
        moved[j] = x[j] - nudge;
        slopes(below, moved, u, p);
        for (int i = 0; i < STATES; i++) {
            jacobian[i][j] = (above[i] - below[i]) / (2 * nudge);
            transition[i][j] = i == j;
        }
    }
    for (int order = 4; order > 0; order--) {
        multiply(product, jacobian, transition);
        for (int i = 0; i < STATES; i++)
            for (int j = 0; j < STATES; j++) transition[i][j] = (i == j) + h / order * product[i][j];
    }
}

/* The mean by Runge and Kutta, and P = F (P + Q h / 2) F' + Q h / 2 with F from mid-step. */
static inline void predict(double *x, matrix covariance, const double *u, const double *p,
                           const double *q)
{
    const double h = INTERVAL / STEPS;
    double stage[4][STATES], at[STATES];
    matrix transition, product;
    slopes(stage[0], x, u, p);
    for (int s = 1; s < 4; s++) {
        for (int i = 0; i < STATES; i++) at[i] = x[i] + (s < 3 ? h / 2 : h) * stage[s - 1][i];
        slopes(stage[s], at, u, p);
    }
    for (int i = 0; i < STATES; i++) {
        const double move = h / 6 * (stage[0][i] + 2 * (stage[1][i] + stage[2][i]) + stage[3][i]);
        at[i] = x[i] + move / 2;
        x[i] += move;
        covariance[i][i] += q[i] * h / 2;
    }
    linearise(transition, at, u, p, h);
    multiply(product, transition, covariance);
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j <= i; j++) {
            double sum = i == j ? q[i] * h / 2 : 0;
            for (int k = 0; k < STATES; k++) sum += product[i][k] * transition[j][k];
            covariance[i][j] = covariance[j][i] = sum;
        }
}

/* Each row holds the inputs and then the readings. Gives each reading's innovation and its variance. */
void filter(int count, const double *rows, const double *start, const double *start_variances,
            const double *p, const double *q, const double *r, double *innovations, double *variances)
{
    double x[STATES];
    matrix covariance = {{0}};
    for (int i = 0; i < STATES; i++) x[i] = start[i], covariance[i][i] = start_variances[i];
    for (int k = 0; k < count; k++, rows += INPUTS + SENSORS) {
        for (int s = 0; s < SENSORS; s++) {
            const double error = *innovations++ = rows[INPUTS + s] - x[reads[s]];
            const double variance = *variances++ = covariance[reads[s]][reads[s]] + r[s];
            double cross[STATES];
            memcpy(cross, covariance[reads[s]], sizeof cross);
            for (int i = 0; i < STATES; i++) {
                x[i] += cross[i] / variance * error;
                for (int j = 0; j < STATES; j++) covariance[i][j] -= cross[i] * cross[j] / variance;
            }
        }
        for (int step = 0; step < STEPS; step++) predict(x, covariance, rows, p, q);
    }
}
