"""Numbers of nodes, which must be fixed before values are traced; and loops over nodes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from hejax.numerics.blocks import in_blocks
from hejax.numerics.tracing import constant, is_traced

BLOCK = 2**21
"""So many numbers are worked on at once."""

_MOST = 1e12  # stands for any count that is too large
_SPLINE_DEGREE, _SPLINE_PHASE = 9, 0.6  # rad between knots; the error is 2·(phase/2π)^(degree + 1)
_KNOTS_AT_ONCE = 256


class Sizes:
    """Turns the number of nodes that a formula asks for into a whole one, and notes it."""

    fits: Any = True
    """Whether every number so far was enough."""

    def __init__(self, least: Sequence[int] = ()) -> None:
        """It hands out no fewer than the `least`, in their order."""
        self.asked: list[float] = []
        self._least = iter(least)

    def __call__(self, needed: Any) -> int:
        self.asked.append(min(float(np.nan_to_num(needed, nan=_MOST)), _MOST))
        return max(math.ceil(self.asked[-1] - 1e-9), next(self._least, 0))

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


def tabulated(
    function: Callable[[Any], Any], places: Any, band: Any, is_program: bool
) -> Callable[[Any], Any]:
    """A function of one coordinate, whose spatial frequencies are below `band`, for some places.

    Its result has a first axis over the places. If those are known and many, a spline stands in
    for it, which is right to about 1e-10 of the values nearby.
    """
    if is_program:
        return function
    low, step = places.min(), _SPLINE_PHASE / band
    count = math.ceil((places.max() - low) / step) + 2 * _SPLINE_DEGREE + 1
    if 2 * count > places.size:
        return function
    from scipy.interpolate import make_interp_spline

    knots = low + step * (np.arange(count) - _SPLINE_DEGREE)
    parts = np.array_split(knots, -(-count // _KNOTS_AT_ONCE))
    return make_interp_spline(knots, np.concatenate([*map(function, parts)]), _SPLINE_DEGREE)


def for_each(function: Callable[[PyTree], PyTree], items: PyTree, is_one_program: bool) -> PyTree:
    """A function of each item along a first axis, stacked. Traced values take one loop in JAX."""
    count = len(jax.tree.leaves(items)[0])
    if count > 1 and (is_one_program or is_traced(items)):
        return jax.lax.map(jax.checkpoint(function), jax.tree.map(jnp.asarray, items))
    found = [function(jax.tree.map(lambda each, i=i: each[i], items)) for i in range(count)]
    stack = jnp.stack if is_traced(found) else np.stack
    return jax.tree.map(lambda *each: stack(each), *found)


def for_points(
    function: Callable[..., Any], points: Sequence[Any], numbers: int, is_program: bool
) -> Any:
    """A function of lists of coordinates, in blocks. It holds so many `numbers` for each point."""
    count = len(points[0])
    size = min(max(BLOCK // numbers, 16), count)
    blocks = tuple(in_blocks(each, size, mode="edge") for each in points)
    found = for_each(lambda some: function(*some), blocks, is_program)
    return found.reshape(-1, *found.shape[2:])[:count]
