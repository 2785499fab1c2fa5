"""Keeps imports and pickles working when a module moves.

A pickle names the module of each class in it. So a public class is given its public module, which
never moves, and the private paths of earlier releases lead to where their code is now.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Old and present paths, within `driftline`.
MOVED = {
    "cli.support.demo_plants": "cli.demo.plants",
    "cli.support.demo_run": "cli.demo.run",
    "cli.support.demo_view": "cli.demo.view",
    "cli.support.history": "cli.replay.history",
    "cli.support.history_csv": "cli.replay.history_csv",
    "cli.support.history_trace": "cli.replay.history_trace",
    "cli.support.init_guess": "cli.init.guess",
    "cli.support.init_survey": "cli.init.survey",
    "cli.support.init_text": "cli.init.text",
    "cli.support.log_output": "cli.run.log_output",
    "cli.support.model_table": "cli.fit.model_table",
    "cli.support.plot": "cli.replay.plot",
    "cli.support.replay_files": "cli.replay.files",
    "cli.support.replay_view": "cli.replay.view",
    "cli.support.simulate_files": "cli.simulate.files",
    "cli.support.simulate_variations": "cli.simulate.variations",
    "estimators.arrays": "kernels.arrays",
    "estimators.autoregression": "estimators.time_series.autoregression",
    "estimators.bases": "estimators.least_squares.bases",
    "estimators.batch": "estimators.least_squares.batch",
    "estimators.bilinear": "estimators.least_squares.bilinear",
    "estimators.bounds": "estimators.least_squares.bounds",
    "estimators.combination": "estimators.least_squares.combination",
    "estimators.component_parameters": "estimators.time_series.component_parameters",
    "estimators.components": "estimators.time_series.components",
    "estimators.core.kernels": "kernels.binding",
    "estimators.diffuse": "estimators.kalman.diffuse",
    "estimators.em": "estimators.tuning.em",
    "estimators.extended": "estimators.least_squares.moving_average_noise",
    "estimators.factors": "estimators.least_squares.factors",
    "estimators.fusion": "estimators.least_squares.fusion",
    "estimators.instrumental": "estimators.least_squares.instrumental",
    "estimators.kmeans": "estimators.clustering.kmeans",
    "estimators.lag_polynomials": "estimators.time_series.lag_polynomials",
    "estimators.learner": "estimators.least_squares.learner",
    "estimators.likelihood": "estimators.tuning.likelihood",
    "estimators.linearise": "estimators.kalman.linearise",
    "estimators.nonlinear": "estimators.kalman.nonlinear",
    "estimators.outputs": "estimators.least_squares.outputs",
    "estimators.rls": "estimators.least_squares.rls",
    "estimators.runs": "estimators.kalman.runs",
    "estimators.search": "estimators.tuning.search",
    "estimators.sequential_kmeans": "estimators.clustering.sequential_kmeans",
    "estimators.series": "estimators.kalman.series",
    "estimators.smoothers": "estimators.kalman.smoothers",
    "estimators.start_regression": "estimators.kalman.start_regression",
    "estimators.state_space": "estimators.kalman.state_space",
    "estimators.vague_start": "estimators.kalman.start_regression",
    "models.arx": "models.kinds.arx",
    "models.dc_motor": "models.kinds.dc_motor",
    "models.forgetting_search": "models.linear.forgetting_search",
    "models.linear_plan": "models.linear.plan",
    "models.motor": "models.linear.motor",
    "models.noise_search": "models.filtering.noise_search",
    "models.operations": "models.expressions.operations",
    "models.oscillator": "models.kinds.oscillator",
    "models.pmsm": "models.kinds.pmsm",
    "models.program": "models.expressions.program",
    "models.regression": "models.kinds.regression",
    "models.spring_mass_damper": "models.kinds.spring_mass_damper",
    "models.spring_scale": "models.kinds.spring_scale",
    "models.state_space": "models.kinds.state_space",
    "models.thermometer": "models.kinds.thermometer",
    "models.time_series": "models.kinds.time_series",
    "service.addresses": "config.addresses",
    "service.config.access": "config.access",
    "service.config.file": "config.file",
    "service.config.keys": "config.keys",
    "service.config.payload": "config.payload",
    "service.config.root": "config.root",
    "service.config.secrets": "config.secrets",
    "service.config.stream": "config.stream",
    "service.config.text": "config.text",
    "service.config.types": "config.types",
    "service.devices.device": "engine.devices.device",
    "service.devices.holding": "engine.devices.holding",
    "service.devices.intake": "engine.devices.intake",
    "service.devices.reorder": "engine.devices.reorder",
    "service.devices.stored_form": "engine.devices.stored_form",
    "service.devices.timeline": "engine.devices.timeline",
    "service.engine": "engine.routing",
    "service.errors": "errors",
    "service.logs.dates": "recordings.logs.dates",
    "service.logs.documents": "recordings.logs.documents",
    "service.logs.grid": "recordings.logs.grid",
    "service.logs.header": "recordings.logs.header",
    "service.logs.numbers": "recordings.logs.numbers",
    "service.logs.source": "recordings.logs.source",
    "service.logs.table": "recordings.logs.table",
    "service.messages": "engine.messages",
    "service.observer": "engine.observer",
    "service.payloads.decoder": "engine.payloads.decoder",
    "service.payloads.fields": "engine.payloads.fields",
    "service.payloads.formats": "engine.payloads.paths",
    "service.payloads.influx": "engine.payloads.formats.influx",
    "service.payloads.limits": "engine.payloads.limits",
    "service.payloads.notice": "engine.payloads.notice",
    "service.payloads.records": "engine.payloads.records",
    "service.payloads.samples": "engine.payloads.samples",
    "service.payloads.senml": "engine.payloads.formats.senml",
    "service.payloads.times": "engine.payloads.times",
    "service.rejection_log": "engine.rejection_log",
    "service.replay": "recordings.replay",
    "service.state.export_file": "engine.devices.export_file",
    "service.stream": "engine.stream",
    "service.text_encoding": "config.text_encoding",
    "service.topics": "config.topics",
}
# Packages that are gone, and are still needed as the parents of old paths.
_EMPTIED = (
    "estimators.core",
    "service.config",
    "service.devices",
    "service.logs",
    "service.payloads",
)
_PREFIX = "driftline."


class _OldPaths:
    """An import hook. It imports nothing until an old path is asked for."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        inner = name.removeprefix(_PREFIX)
        if inner == name or not (inner in MOVED or inner in _EMPTIED):
            return None
        loader: Any = self  # Importing importlib.abc for its base class would slow every start.
        return ModuleSpec(name, loader, is_package=inner in _EMPTIED)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if present := MOVED.get(module.__name__.removeprefix(_PREFIX)):
            sys.modules[module.__name__] = import_module(_PREFIX + present)


def serve_old_paths() -> None:
    # Ahead of the usual finders, which would take a folder left by an upgrade for a package.
    sys.meta_path.insert(0, _OldPaths())


def forward(package: str, present: str) -> Callable[[str], Any]:
    """The `__getattr__` of a package whose path was once that of the module `present`."""

    def find(name: str) -> Any:
        # `from package import submodule` asks here first, and must not import anything else.
        is_own = name.startswith("__") or PathFinder.find_spec(name, sys.modules[package].__path__)
        if is_own or not hasattr(module := import_module(present), name):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(module, name)

    return find


def publish(public: str, *members: object) -> None:
    """Make `public` the module that pickles name for these classes; by default, its `__all__`."""
    module = sys.modules[public]
    for member in members or [getattr(module, name) for name in module.__all__]:
        if isinstance(member, type) and member.__module__ != public:
            # doctest would otherwise take the class for an import, and skip its examples.
            vars(sys.modules[member.__module__]).setdefault("__test__", {})[member.__name__] = (
                member
            )
            member.__module__ = public
