"""What a user's function computes now, for the key of a compiled program.

JAX finds a compiled program by a function's identity. But a function may read a global or a
closure that has changed since, as in any notebook. So each call traces the user's own few lines
again, and a hash of that trace, its *fingerprint*, is part of the program's key.
"""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .tracing import is_traced


def is_users(code: Any) -> bool:
    """Whether a function, or the class of an object, was written outside hejax."""
    return not (getattr(code, "__module__", None) or "").startswith("hejax.")


def fingerprint(function: Callable[..., Any], *arguments: Any) -> Hashable:
    """Equal for functions that compute the same from arguments of these shapes."""
    arrays, rest = eqx.partition(
        (function, arguments), lambda x: eqx.is_array(x) or isinstance(x, jax.ShapeDtypeStruct)
    )

    def call(arrays: Any) -> Any:
        function, arguments = eqx.combine(arrays, rest)
        return function(*arguments)

    program = jax.make_jaxpr(call)(arrays)
    if is_traced(program.consts):
        return object()  # it closes over tracers, so it equals no other
    digest = hashlib.sha256(program.pretty_print(name_stack=False).encode())
    for constant in program.consts:
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


def fingerprints(tree: Any) -> tuple[Hashable, ...]:
    """The fingerprints of all the user's code in a pytree. A node that may hold any gives them by
    its method `user_code`."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: hasattr(type(node), "user_code"))
    return tuple(node.user_code() for node in nodes if hasattr(type(node), "user_code"))
