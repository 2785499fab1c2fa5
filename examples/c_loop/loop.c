/* A current loop that retunes itself from an exported estimator while the winding warms.
 *
 *     driftline export motor.toml --out . --precision single
 *     cc -std=c99 -O2 loop.c driftline_motor.c -lm -o loop && ./loop
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "driftline_motor.h"

#define DT MOTOR_SAMPLE_PERIOD
#define BANDWIDTH 200.0f /* of the closed loop, rad/s */

static motor_estimator estimator;

/* Stands in for the motor and its sensors. */
static float resistance = 1.2f, current, speed;
static const float inductance = 0.01f, back_emf = 0.05f;

static float noise(float size) { return size * ((float)rand() / (float)RAND_MAX - 0.5f); }

static void drive(float voltage)
{
    const float settled = (voltage - back_emf * speed) / resistance;
    current = settled + (current - settled) * expf(-resistance * DT / inductance);
    speed += DT * (25 * current - 0.5f * speed);
    resistance += 0.01f * DT;
}

int main(void)
{
    float integral = 0, proportional_gain = 0.5f, integral_gain = 50; /* cautious, to begin with */
    motor_real values[MOTOR_ESTIMATES], stderrs[MOTOR_ESTIMATES];
    motor_init(&estimator);

    for (int step = 1; step <= 30000; step++) {
        const float demand = (step / 50 % 2 ? 1.0f : 3.0f) * (step / 1000 % 2 ? -1.0f : 1.0f);
        motor_real signals[MOTOR_SIGNALS];
        signals[MOTOR_SIGNAL_CURRENT] = current + noise(0.02f);
        signals[MOTOR_SIGNAL_SPEED] = speed + noise(0.2f);
        const float error = demand - signals[MOTOR_SIGNAL_CURRENT];
        integral += integral_gain * error * DT;
        signals[MOTOR_SIGNAL_VOLTAGE] = proportional_gain * error + integral;
        motor_update(&estimator, DT, signals);
        drive(signals[MOTOR_SIGNAL_VOLTAGE]);

        if (step % 100 != 0) continue;
        motor_read(&estimator, values, stderrs);
        const float r = values[MOTOR_ESTIMATE_RESISTANCE], l = values[MOTOR_ESTIMATE_INDUCTANCE];
        /* Cancel the winding's pole, but only on sure estimates. An unknown one is NAN, and fails.
         */
        if (stderrs[MOTOR_ESTIMATE_RESISTANCE] < r / 20 &&
            stderrs[MOTOR_ESTIMATE_INDUCTANCE] < l / 20) {
            proportional_gain = BANDWIDTH * l;
            integral_gain = BANDWIDTH * r;
        }
        if (step % 10000 == 0)
            printf("resistance %.3f (truly %.3f), integral gain %.0f\n", (double)r,
                   (double)resistance, (double)integral_gain);
    }
    return 0;
}
