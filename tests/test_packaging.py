"""What a user installs works on its own, and its layers depend on each other one way."""

import ast
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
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


def test_the_makefile_installs_every_extra_without_asking_pip_for_driftline():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

    def listed(*extras):
        return set(run(sys.executable, "tools/requirements.py", *extras, cwd=ROOT).splitlines())

    assert listed() == set(project["dependencies"])
    for_tests = listed("dev")
    assert {
        "pytest",
        *project["dependencies"],
        *project["optional-dependencies"]["tables"],
    } <= for_tests
    assert not [line for line in listed(*project["optional-dependencies"]) if "driftline" in line]


@pytest.mark.skipif(not shutil.which("make") and "CI" not in os.environ, reason="needs make")
def test_the_demo_installs_no_tools_and_the_tests_reuse_its_kernels(tmp_path):
    def plan(target):
        return run("make", "--dry-run", f"VENV={tmp_path}", target, cwd=ROOT)

    compiles, installs_tools = " -e .", "requirements.py dev"
    assert compiles in plan("demo") and installs_tools not in plan("demo")
    (tmp_path / "bin").mkdir()
    for made_by_the_demo in "bin/pip", ".libraries", ".compiled":
        (tmp_path / made_by_the_demo).touch()
    assert compiles not in plan("test") and installs_tools in plan("test")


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

    run(python, "-I", ROOT / "tests" / "smoke.py", cwd=tmp_path)
