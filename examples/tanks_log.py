"""Prints a simulated log of the two tanks in tanks.toml, as CSV.

python examples/tanks_log.py [SEED] > LOG.csv
"""

import math
import random
import sys

PUMP_GAIN, PASSING, LEAVING = 0.04, 0.1, 0.05
SAMPLES, INTERVAL = 900, 4  # an hour, with 4 s between samples
HOLD = 40  # samples between changes of the pump's voltage
STEP = 0.05  # s, of the integration
DISTURBANCE = 0.003  # cm that each level wanders in a second
NOISE = 0.1  # cm


def main(seed: int) -> None:
    rng = random.Random(seed)
    upper, lower, pump = 1.5, 5.0, 0.0
    print("t,pump,lower,true_upper")
    for k in range(SAMPLES):
        if k % HOLD == 0:
            pump = round(rng.uniform(1, 5), 2)
        print(f"{k * INTERVAL},{pump},{rng.gauss(lower, NOISE):.3f},{upper:.3f}")
        for _ in range(round(INTERVAL / STEP)):
            between, out = PASSING * math.sqrt(upper), LEAVING * math.sqrt(lower)
            kick = DISTURBANCE * math.sqrt(STEP)
            upper = max(rng.gauss(upper + STEP * (PUMP_GAIN * pump - between), kick), 0)
            lower = max(rng.gauss(lower + STEP * (between - out), kick), 0)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
