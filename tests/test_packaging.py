"""What a user installs works on its own, and its layers depend on each other one way."""

import ast
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FROM_THE_ENGINE_DOWN = {"engine", "config", "models", "estimators", "kernels", "errors"}
MAY_IMPORT = {
    "cli": {"service", "recordings", "simulators", *FROM_THE_ENGINE_DOWN},
    "client": {"service", *FROM_THE_ENGINE_DOWN},
    "embedded": {"service", *FROM_THE_ENGINE_DOWN},
    "service": FROM_THE_ENGINE_DOWN,
    "recordings": FROM_THE_ENGINE_DOWN,
    "engine": FROM_THE_ENGINE_DOWN,
    "config": {"models", "estimators", "kernels", "errors"},
    "models": {"estimators", "kernels"},
    "estimators": {"kernels"},
    "kernels": set(),
    "errors": set(),
    "simulators": set(),
}


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["CFLAGS"] = (
        "-O0"  # What is packaged does not depend on it, and this builds quickly.
    )
    result = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def imported_names(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    allowed = MAY_IMPORT[layer] | {layer, "__version__", "compatibility"}
    package = ROOT / "driftline"
    paths = [*(package / layer).rglob("*.py"), *package.glob(f"{layer}.py")]
    assert paths
    forbidden = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in paths
        for name in imported_names(path)
        if name.startswith("driftline.") and name.split(".")[1] not in allowed
    ]
    assert not forbidden


def test_importing_the_library_loads_only_numpy_and_the_kernels():
    script = "import sys, driftline; print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", script, cwd=ROOT).split())
    assert not loaded & {"scipy", "pydantic", "asyncio", "aiomqtt", "aiohttp", "rich", "typer"}
    assert not loaded & {
        f"driftline.{layer}" for layer in MAY_IMPORT.keys() - {"estimators", "kernels"}
    }


def test_an_embedded_model_loads_no_network_library(tmp_path):
    script = """
import sys
from pathlib import Path
from driftline.embedded import Estimator
from driftline.config.file import load_config

for path in Path("examples").glob("*.toml"):
    for stream in load_config(path).streams:
        estimator = Estimator.from_config(path, stream)
        estimator.update(dict.fromkeys(estimator.signals, 1.0), time=0.0)
        estimator.restore(estimator.to_bytes())
        estimator.report()
try:
    estimator.restore_device(state_file=sys.argv[1])
except ValueError:
    print(*sys.modules)
"""
    loaded = set(run(sys.executable, "-c", script, tmp_path / "absent.db", cwd=ROOT).split())
    assert "driftline.service.state.store" in loaded
    assert not loaded & {"asyncio", "aiomqtt", "aiohttp", "paho", "amqtt"}


def test_a_wheel_built_from_the_sdist_runs_the_demo_outside_the_checkout(tmp_path):
    # Build from a copy: left-overs in the checkout could hide a file missing from the sdist.
    source, dist, home = tmp_path / "source", tmp_path / "dist", tmp_path / "venv"
    left_overs = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "*.so", "__pycache__")
    shutil.copytree(ROOT, source, ignore=left_overs)
    run(sys.executable, "-m", "build", "--outdir", dist, source, cwd=tmp_path)  # sdist, then wheel
    shutil.rmtree(source)
    (wheel,) = dist.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packaged = set(archive.namelist())
    needed = ("*.py", "py.typed", "*.[ch]", "*.in", "*.html", "*.css", "*.js", "*.svg")
    files = {path for pattern in needed for path in (ROOT / "driftline").rglob(pattern)}
    assert {path.relative_to(ROOT).as_posix() for path in files} <= packaged

    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    pip = (sys.executable, "-m", "pip", "--python", python)
    run(*pip, "install", "--no-index", "--no-deps", wheel, cwd=tmp_path)
    # Borrow the dependencies. Python ignores the .pth files of a directory added this way, so
    # the editable install of the checkout stays out of sight.
    (site_packages,) = home.glob("lib/*/site-packages")
    (site_packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    script = "import driftline; driftline.RLS(1); print(driftline.__file__)"
    assert Path(run(python, "-c", script, cwd=tmp_path).strip()).is_relative_to(home)
    addresses = ("--mqtt-listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0")
    output = run(home / "bin" / "driftline", "demo", "--duration", "2", *addresses, cwd=tmp_path)
    assert "spring_mass_damper.mass" in output
