"""Running the `driftline` command as a user does."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

COMMAND = [sys.executable, "-m", "driftline"]
ROOT = Path(__file__).resolve().parents[1]

LINE_STREAM = """
[streams.line]
topic = "lab/+/line"
time = "t"

[streams.line.model]
kind = "regression"
target = "y"
terms = { slope = "x", offset = "1" }
"""


def driftline(*arguments):
    command = [*COMMAND, *map(str, arguments)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert "Traceback" not in result.stderr, result.stderr
    return result


@contextmanager
def running(config):
    process = subprocess.Popen(
        [*COMMAND, "run", config], cwd=ROOT, stderr=subprocess.PIPE, text=True
    )
    with process:
        try:
            yield process
        finally:
            process.kill()
