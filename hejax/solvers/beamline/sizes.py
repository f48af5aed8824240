"""Numbers of nodes, which must be fixed before values are traced."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from hejax.numerics.tracing import constant, is_traced

_MOST = 1e12  # stands for any count that is too large


class Sizes:
    """Turns the number of nodes that a formula asks for into a whole one, and notes it."""

    fits: Any = True
    """Whether every number so far was enough."""

    def __init__(self) -> None:
        self.asked: list[float] = []

    def __call__(self, needed: Any) -> int:
        self.asked.append(min(float(np.nan_to_num(needed, nan=_MOST)), _MOST))
        return math.ceil(self.asked[-1] - 1e-9)

    def require(self, condition: Any) -> None:
        """Note something else that the plan takes for granted."""


class FrozenSizes(Sizes):
    """Hands out, in the same order, numbers that were found beforehand from known values."""

    def __init__(self, counts: Sequence[int]) -> None:
        self._counts = iter(counts)

    def __call__(self, needed: Any) -> int:
        count = next(self._counts)
        self.require(constant(needed) <= count + 1e-9)
        return count

    def require(self, condition: Any) -> None:
        self.fits = self.fits & condition


def largest(records: Sequence[Sizes], room: float) -> tuple[int, ...]:
    """Numbers that serve several sets of known values, with a share of `room` to spare."""
    most = np.max([each.asked for each in records], axis=0)
    return tuple(math.ceil(x * (1 + room * (x > 4)) - 1e-9) for x in most)


def for_each(function: Callable[[PyTree], PyTree], items: PyTree, is_one_program: bool) -> PyTree:
    """A function of each item along a first axis, stacked. Traced values take one loop in JAX."""
    count = len(jax.tree.leaves(items)[0])
    if count > 1 and (is_one_program or is_traced(items)):
        return jax.lax.map(jax.checkpoint(function), jax.tree.map(jnp.asarray, items))
    found = [function(jax.tree.map(lambda each, i=i: each[i], items)) for i in range(count)]
    stack = jnp.stack if is_traced(found) else np.stack
    return jax.tree.map(lambda *each: stack(each), *found)
