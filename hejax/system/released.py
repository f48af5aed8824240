"""The module paths of earlier releases. Each still imports, with the names that it offered."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED_PACKAGES = {
    "pulses": "physics.pulses",
    "report": "cli.report",
    "runs": "scenario.runs",
    "scattering": "solvers.emission",
    "schemes": "solvers.grid.schemes",
    "stepping": "solvers.grid.stepping",
}
"""Each old package and its new place. Its modules moved with it, unless `MOVED` lists them."""

MOVED = {
    "_arguments": ["numerics.arguments", "numerics.tracing"],
    "_fft": ["numerics.fft"],
    "_spline": ["numerics.spline"],
    "_types": ["numerics.types"],
    "_vectors": ["numerics.vectors"],
    "_xla": ["numerics.xla"],
    "cache": ["system.cache"],
    "cli.runtime": ["scenario.runs.launch"],
    "convergence": ["studies.convergence"],
    "describe": ["solvers.grid.describe", "system.tables"],
    "grid": ["numerics.grid"],
    "integrator": ["solvers.grid.stepping.integrator"],
    "io.checkpoint": ["system.checkpoint"],
    "io.dataset": ["solvers.grid.dataset"],
    "io.hosts": ["system.hosts"],
    "io.quantities": ["scenario.quantities"],
    "io.runner": ["scenario.runs.runner"],
    "io.scenario": ["scenario.file"],
    "io.schema": ["scenario.schema"],
    "io.store": ["scenario.runs.store"],
    "io.study": ["scenario.study", "scenario.runs.study"],
    "medium": ["physics.medium"],
    "memory": ["solvers.grid.stepping.memory"],
    "modes": ["physics.modes"],
    "nodes": ["physics.waves", "numerics.quadrature"],
    "observables.light": ["solvers.grid.light", "farfield.light"],
    "planning": [],
    "planning.around": ["solvers.grid.planning.around"],
    "planning.mixing": ["solvers.grid.schemes.mixing"],
    "planning.overlap": ["solvers.grid.planning.overlap"],
    "planning.resolution": ["solvers.grid.schemes.resolution"],
    "progress": ["system.progress"],
    "pulses.line": ["physics.pulses.measured_spectrum"],
    "result": ["solvers.grid.result"],
    "run": ["solvers.grid.stepping.run"],
    "seams": [
        "farfield.result",
        "farfield.count",
        "farfield.quadrature",
        "solvers.base",
        "errors.estimate",
    ],
    "sharding": ["numerics.sharding"],
    "simulation": ["solvers.grid.simulation"],
    "solve": ["solvers.grid.solve"],
    "stepping.result": ["solvers.grid.result"],
    "stepping.simulation": ["solvers.grid.simulation"],
    "stepping.solve": ["solvers.grid.solve"],
    "theory": ["observables.theory"],
    "traced": ["solvers.grid.stepping.traced"],
    "units": ["physics.units"],
    "vacuum": ["physics.vacuum"],
    "waves": ["farfield.light", "farfield.window"],
}
"""Each old path, and the modules that hold its names now."""


_TIME_STEPPERS = {
    "CLASSICAL",
    "GAUSS",
    "GAUSS_QUADRATURE",
    "MAXWELL",
    "MIDPOINT_QUADRATURE",
    "LowStorageRungeKutta",
    "Tableau",
    "stability_polynomial",
}


def time_stepper(name: str) -> Any:
    """The `__getattr__` of `hejax.solvers`, which was the module of the Runge–Kutta methods."""
    if name not in _TIME_STEPPERS:
        raise AttributeError(f"module 'hejax.solvers' has no attribute {name!r}")
    return getattr(importlib.import_module("hejax.schemes.solvers"), name)


def _homes(old: str) -> list[str] | None:
    package, dot, rest = old.partition(".")
    if old not in MOVED and package in MOVED_PACKAGES:
        return [MOVED_PACKAGES[package] + dot + rest]
    return MOVED.get(old)


class _Finder:
    """Makes an old path the very module that took its place, or a view of several."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "hejax" or (homes := _homes(rest)) is None:
            return None
        return ModuleSpec(name, self, is_package=not homes)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        paths = _homes(module.__name__.removeprefix("hejax.")) or []
        homes = [importlib.import_module(f"hejax.{path}") for path in paths]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
        for home in homes:
            vars(module).update((k, v) for k, v in vars(home).items() if not k.startswith("__"))


def keep_old_paths(public: Callable[[str], Any]) -> Callable[[str], Any]:
    """Let the old paths import. Returns the package's `__getattr__`, which finds them too."""
    sys.meta_path.insert(0, _Finder())

    def find(name: str) -> Any:
        return public(name) if _homes(name) is None else importlib.import_module(f"hejax.{name}")

    return find
