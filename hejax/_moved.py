"""The module paths of earlier releases. Each still imports, with all the names that it had."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "cache": ["system.cache"],
    "cli.runtime": ["runs.launch"],
    "convergence": ["studies.convergence"],
    "describe": ["stepping.describe", "system.tables"],
    "integrator": ["stepping.integrator"],
    "io.checkpoint": ["system.checkpoint"],
    "io.dataset": ["stepping.dataset"],
    "io.hosts": ["system.hosts"],
    "io.quantities": ["scenario.quantities"],
    "io.runner": ["runs.runner"],
    "io.scenario": ["scenario.file"],
    "io.schema": ["scenario.schema"],
    "io.store": ["runs.store"],
    "io.study": ["scenario.study", "runs.study"],
    "memory": ["stepping.memory"],
    "observables.light": ["stepping.light", "waves"],
    "planning": [],
    "planning.around": ["stepping.planning"],
    "planning.mixing": ["schemes.mixing"],
    "planning.overlap": ["stepping.overlap"],
    "planning.resolution": ["schemes.resolution"],
    "progress": ["system.progress"],
    "result": ["stepping.result"],
    "run": ["stepping.run"],
    "simulation": ["stepping.simulation"],
    "solve": ["stepping.solve"],
    "solvers": ["schemes.solvers"],
    "traced": ["stepping.traced"],
}
"""Each old path, and the modules that hold its names now."""


class Finder:
    """Makes an old path the very module that took its place, or a view of several."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "hejax" or rest not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=not MOVED[rest])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        paths = MOVED[module.__name__.removeprefix("hejax.")]
        homes = [importlib.import_module(f"hejax.{path}") for path in paths]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
        for home in homes:
            vars(module).update((k, v) for k, v in vars(home).items() if not k.startswith("__"))
