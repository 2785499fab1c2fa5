"""The self-tuning examples do what they say."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("seed", range(5))
def test_only_the_self_tuning_loop_keeps_the_designed_response(seed):
    example = runpy.run_path(str(EXAMPLES / "self_tuning.py"))
    _, rise = signal.step(([64], np.polymul([1, 4], [1, 6, 16])), T=0.01 * np.arange(400))
    designed = 0.1 * (1 - rise)

    def errors(loop):
        steps = np.reshape(loop.positions, (8, 400))
        steps[::2] = 0.1 - steps[::2]
        # One step before the load, and two after the two that learning it may take.
        return np.abs(steps[[1, 6, 7]] - designed).max(axis=1) / 0.1

    assert errors(example["run_self_tuning"](seed)).max() < 0.03
    light, *heavy = errors(example["run_fixed"](seed))
    assert light < 0.03
    assert min(heavy) > 0.1


@pytest.mark.parametrize("script", ["self_tuning.py", "self_tuning_mqtt.py"])
def test_the_script_runs(tmp_path, script):
    command = [sys.executable, EXAMPLES / script]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    tuned, fixed = (
        [float(number) for number in re.findall(r"\d+\.\d+", line)]
        for line in result.stdout.splitlines()
    )
    assert tuned[0] < 2
    assert min(fixed[:2]) > 10
    assert tuned[2] == pytest.approx(6, rel=0.02)
    if script == "self_tuning.py":
        assert (tmp_path / "self-tuning.png").read_bytes().startswith(b"\x89PNG")
