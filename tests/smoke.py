"""Checks an installed wheel, with nothing but its dependencies: python -I tests/smoke.py"""

import subprocess
import sys
import sysconfig
from pathlib import Path


def main():
    import driftline

    assert Path(driftline.__file__).is_relative_to(sys.prefix), "this is not the installed package"
    rls = driftline.RLS(2)
    for x in range(10):
        rls.update([1, x], 3 + 2 * x)
    assert abs(rls.theta - [3, 2]).max() < 1e-6, rls.theta

    command = Path(sysconfig.get_path("scripts"), "driftline")
    addresses = ("--mqtt-listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0")
    output = subprocess.check_output([command, "demo", "--duration", "2", *addresses], timeout=120)
    assert b"spring_mass_damper.mass" in output, output


if __name__ == "__main__":
    main()
