"""Work as a list of blocks of one shape, so that a longer list compiles nothing new."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from ._arguments import is_traced
from ._vectors import module_of
from ._xla import kernel_jit

_AHEAD = 64  # calls that may be under way at once, whose results take memory


class Kernel:
    """A JAX function of a block and a part, whose results are summed over the parts."""

    def __init__(self, function: Callable[[PyTree, PyTree], jax.Array]) -> None:
        self.function, self.compiled = function, kernel_jit(function)


def in_blocks(array: Any, size: int, axis: int = 0, mode: str = "constant") -> Any:
    """An axis filled up to whole blocks, which then lie along a new first axis."""
    xp, count = module_of(array), array.shape[axis]
    if spare := -count % size:
        widths = [(0, spare * (each == axis)) for each in range(array.ndim)]
        array = xp.pad(array, widths, mode)
    shape = (*array.shape[:axis], -1, size, *array.shape[axis + 1 :])
    return xp.moveaxis(array.reshape(shape), axis, 0)


def _length(tree: PyTree) -> int:
    return len(jax.tree.leaves(tree)[0])


def _rows(tree: PyTree) -> list[PyTree]:
    leaves, structure = jax.tree.flatten(tree)
    return [structure.unflatten(row) for row in zip(*leaves, strict=True)]


def _scanned(kernel: Kernel, blocks: PyTree, groups: Sequence[PyTree], which: Any) -> jax.Array:
    """As two loops of one program. Short groups are filled up with zeros."""
    most = max(map(_length, groups))

    def stacked(*parts: Any) -> jax.Array:
        return jnp.concatenate([in_blocks(part, most) for part in parts])

    every, function = jax.tree.map(stacked, *groups), jax.checkpoint(kernel.function)

    def total(given: tuple[PyTree, jax.Array]) -> jax.Array:
        block, parts = given[0], jax.tree.map(lambda each: each[given[1]], every)
        if most == 1:
            return function(block, jax.tree.map(lambda each: each[0], parts))
        shape = jax.eval_shape(function, block, jax.tree.map(lambda each: each[0], parts))
        zero = jnp.zeros(shape.shape, shape.dtype)
        return lax.scan(lambda sum, part: (sum + function(block, part), None), zero, parts)[0]

    return lax.map(total, (blocks, np.asarray(which)))


def summed(kernel: Kernel, blocks: PyTree, groups: Sequence[PyTree], which: Sequence[int]) -> Any:
    """For each block, the kernel's sum over the parts of one group.

    Blocks and parts lie along first axes. Block i takes the parts of `groups[which[i]]`. A part
    that is all zero must give zero.
    """
    if is_traced((blocks, groups)):
        return _scanned(kernel, blocks, groups, which)
    rows, parts = _rows(blocks), [_rows(group) for group in groups]
    pairs = [(index, part) for index, group in enumerate(which) for part in parts[group]]
    totals: list[Any] = [0] * len(rows)
    for first in range(0, len(pairs), _AHEAD):
        some = pairs[first : first + _AHEAD]
        for index, found in [(index, kernel.compiled(rows[index], part)) for index, part in some]:
            totals[index] = totals[index] + np.asarray(found)
    return np.stack(totals)
