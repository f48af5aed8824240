"""Turn on JAX's 64-bit floats, without importing JAX before it is needed."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _turn_on(jax: ModuleType) -> None:
    jax.config.update("jax_enable_x64", True)


class _AfterImport:
    """An import hook. An environment variable would reach every child process too."""

    _searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_turn_on(module: ModuleType) -> None:
                execute(module)
                _turn_on(module)

            spec.loader.exec_module = execute_and_turn_on  # type: ignore[method-assign]
        return spec


def use_double_precision() -> None:
    """Now if JAX is imported, and else as soon as it is."""
    if "jax" in sys.modules:
        _turn_on(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _AfterImport())
