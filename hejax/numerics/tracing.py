"""The line between planning in NumPy and computing in JAX.

Values are *known* until `jit`, `vmap` or a derivative replaces them by tracers. Checks, warnings
and every choice of a shape need known values. Formulas serve both kinds, and are written once with
`xp`: on known values they run in NumPy and compile nothing, and on traced ones they run in JAX.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

_LARGEST_PARAMETER = 128  # numbers; the longest parameter is a list of 91 Zernike coefficients


def is_traced(tree: Any) -> bool:
    """Whether any value in a pytree is a tracer."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_tracing() -> bool:
    """Whether `jit` is recording, so that even known values would give traced results."""
    return is_traced(jax.device_put(np.zeros(())))


def known(tree: Any) -> Any:
    """The values in NumPy. Under `grad` they are known too; under `jit` or `vmap` this is None."""
    leaves, structure = jax.tree.flatten(tree)
    values = [x.to_concrete_value() if isinstance(x, jax.core.Tracer) else x for x in leaves]
    if any(value is None for value in values):
        return None
    return jax.tree.unflatten(structure, jax.device_get(values))


def surely(condition: Any) -> bool:
    """Whether a condition is known, and holds anywhere. So a check lets traced values pass."""
    return not is_traced(condition) and bool(np.any(condition))


def known_only() -> AbstractContextManager[None]:
    """Within it, known values give known results even while `jit` is recording."""
    return jax.core.eval_context()


def constant(tree: Any) -> Any:
    """The same values, which derivatives take as constant. Known ones stay known."""
    if not is_traced(tree):
        return tree
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def needs_jax(values: Iterable[Any]) -> bool:
    """Tracers do, and so do fields on a device. A known parameter on a device does not."""
    for value in values:
        if isinstance(value, np.ndarray | np.generic | float | int):
            continue
        if isinstance(value, tuple | list):
            if needs_jax(value):
                return True
        elif isinstance(value, jax.core.Tracer) or (
            isinstance(value, jax.Array)
            and (value.size > _LARGEST_PARAMETER or not value.is_fully_addressable)
        ):
            return True
    return False


class _Arrays:
    """NumPy's functions. Each call goes to `jax.numpy` instead if an argument `needs_jax`."""

    def __init__(self, plain: ModuleType, traceable: ModuleType) -> None:
        self._plain, self._traceable = plain, traceable

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        plain, traceable = getattr(self._plain, name), getattr(self._traceable, name)

        def call(*arguments: Any, **keywords: Any) -> Any:
            if needs_jax(arguments) or (keywords and needs_jax(keywords.values())):
                return traceable(*arguments, **keywords)
            # Some of NumPy's functions would hand a JAX array back to its own methods.
            plain_ones = (np.asarray(x) if isinstance(x, jax.Array) else x for x in arguments)
            return plain(*plain_ones, **keywords)

        vars(self)[name] = _Arrays(plain, traceable) if isinstance(plain, ModuleType) else call
        return vars(self)[name]


xp = _Arrays(np, jnp)
"""`numpy` or `jax.numpy`, chosen afresh at each call. A NumPy array takes no traced index, so look
up a table with `xp.take`."""

sp = _Arrays(scipy, jax.scipy)
"""The same for `scipy` and `jax.scipy`, as in `sp.special.erf`."""
