/* A state-variable filter: a fourth-order Butterworth low-pass that also gives the first and
 * second derivatives of its output, integrated exactly over each sample's own interval.
 *
 * With F(s) = sum of r / (s - p) over the poles and w' = p w + u', the output is
 * u + sum(r w / p), its derivative sum(r w), and its second derivative sum(r p w). Only changes of
 * the input enter the state, so a large offset costs no precision.
 */
#ifndef DL_LOWPASS_H
#define DL_LOWPASS_H

#include "../common/real.h"

#define DL_LOWPASS_OUTPUTS 3 /* the output and its first two derivatives */

/* On a phase this short, the first term left out of the series is 1e-17. */
#define DL_LOWPASS_SERIES_PHASE DL(0.25)
#define DL_LOWPASS_SERIES_TERMS 12

#define DL_LOWPASS_MOST_DOUBLINGS 60 /* bounds the loop, even for an infinite phase */

/* The gauge clips a bend at this many variances, as it does 0.27 % of Gaussian noise. It starts to
 * once its gain shows that ten samples stand behind the variance. */
#define DL_GAUGE_CLIP 9
#define DL_GAUGE_SETTLED_GAIN DL(0.1)

/* The integral of w^2k / (1 + w^8) over w > 0 is (pi / 8) / sin((2k + 1) pi / 8). It is the same
 * for the first and second derivatives. */
#define DL_OUTPUT_NOISE_BANDWIDTH DL(1.0262)
#define DL_DERIVATIVE_NOISE_BANDWIDTH DL(0.4251)

#define DL_LOWPASS_DELAY DL(2.613) /* of a slow signal, in radians of the cut-off */

typedef struct {
    dl_real re, im;
} dl_complex;

/* One of each conjugate pair, for a cut-off of 1 rad/s. */
#define DL_COS_22 DL(0.92387953251128675613)
#define DL_SIN_22 DL(0.38268343236508977173)
#define DL_FAST_RESIDUE DL(1.1152212486938316) /* cos^2 / (2 sin), of 22.5 degrees */
#define DL_LOWPASS_POLE(k) \
    ((k) ? (dl_complex){-DL_COS_22, DL_SIN_22} : (dl_complex){-DL_SIN_22, DL_COS_22})
#define DL_LOWPASS_RESIDUE(k)                            \
    ((k) ? (dl_complex){DL_COS_22 / 2, -DL_FAST_RESIDUE} \
         : (dl_complex){-DL_COS_22 / 2, DL_SIN_22 / 2})

/* What one interval does to each mode; shared by all the channels. */
typedef struct {
    dl_real phase; /* cut-off times interval */
    dl_complex decay[2], ramp[2];
} dl_lowpass_step;

typedef struct {
    dl_real input;
    dl_complex mode[2];
    dl_real slope, noise; /* the input's last slope, and the variance of its white noise */
} dl_lowpass;

static inline dl_complex dl_times(dl_complex a, dl_complex b)
{
    return (dl_complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

static inline void dl_lowpass_prepare(dl_lowpass_step *step, dl_real phase)
{
    step->phase = phase;
    for (int k = 0; k < 2; k++) {
        const dl_complex pole = DL_LOWPASS_POLE(k);
        /* ramp = (exp(z) - 1) / z by its series on a small z, then doubled up to z = pole phase. */
        int doublings = 0;
        dl_real small = phase;
        for (; small > DL_LOWPASS_SERIES_PHASE && doublings < DL_LOWPASS_MOST_DOUBLINGS;
             doublings++)
            small /= 2;
        const dl_complex z = {pole.re * small, pole.im * small};
        dl_complex ramp = {1, 0};
        for (int n = DL_LOWPASS_SERIES_TERMS; n >= 2; n--) {
            ramp = dl_times(ramp, (dl_complex){z.re / DL(n), z.im / DL(n)});
            ramp.re += 1;
        }
        dl_complex decay = dl_times(z, ramp);
        decay.re += 1;
        while (doublings--) {
            ramp = dl_times(ramp, (dl_complex){(decay.re + 1) / 2, decay.im / 2});
            decay = dl_times(decay, decay);
        }
        step->decay[k] = decay;
        step->ramp[k] = ramp;
    }
}

/* Call before advancing. White noise of unit variance changes the slope with variance 1 / scale.
 * Real kinks are rarer than noise, so clipping keeps them out. */
static inline void dl_lowpass_gauge(dl_lowpass *filter, dl_real input, dl_real rate, dl_real scale,
                                    dl_real gain)
{
    const dl_real slope = (input - filter->input) * rate, bend = slope - filter->slope;
    const dl_real square = dl_min(bend * bend * scale, DL_HUGE);
    const dl_real most = DL_GAUGE_CLIP * filter->noise;
    const int settled = gain < DL_GAUGE_SETTLED_GAIN && filter->noise > DL_NEGLIGIBLE * square;
    filter->noise += gain * ((settled ? dl_min(square, most) : square) - filter->noise) + DL_TINY;
    filter->slope = slope;
}

/* The variance of the output's derivative of the given order, for white noise of unit variance. */
static inline dl_real dl_lowpass_noise_gain(int order, dl_real cutoff, dl_real interval)
{
    const dl_real width = order == 0 ? DL_OUTPUT_NOISE_BANDWIDTH : DL_DERIVATIVE_NOISE_BANDWIDTH;
    dl_real gain = width * cutoff * interval / DL_PI;
    while (order--) gain *= cutoff * cutoff;
    return gain;
}

/* Advance to a new input, reached in a straight line, or by a step at the end if `held`. */
static inline void dl_lowpass_advance(dl_lowpass *filter, const dl_lowpass_step *step,
                                      dl_real input, int held)
{
    const dl_real change = input - filter->input;
    filter->input = input;
    for (int k = 0; k < 2; k++) {
        dl_complex mode = dl_times(step->decay[k], filter->mode[k]);
        mode.re += (held ? change : change * step->ramp[k].re) + DL_TINY;
        mode.im += held ? 0 : change * step->ramp[k].im;
        filter->mode[k] = mode;
    }
}

/* The output's derivative of the given order, 0 to 2, for a cut-off in rad/s. */
static inline dl_real dl_lowpass_output(const dl_lowpass *filter, int order, dl_real cutoff)
{
    dl_real sum = 0;
    for (int k = 0; k < 2; k++) {
        dl_complex weight = DL_LOWPASS_RESIDUE(k), pole = DL_LOWPASS_POLE(k);
        if (order == 0) pole.im = -pole.im; /* 1 / p, on the unit circle */
        if (order != 1) weight = dl_times(weight, pole);
        sum += 2 * (weight.re * filter->mode[k].re - weight.im * filter->mode[k].im);
    }
    return order == 0 ? filter->input + sum : order == 1 ? cutoff * sum : cutoff * cutoff * sum;
}

#endif
