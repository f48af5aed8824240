"""Large sums as lists of pieces of one shape, so that a longer list compiles nothing new.

A *block* is a piece of the output, such as some points in space. A *part* is a piece of what is
summed for it, such as some plane waves. A `Kernel` gives what one part adds to one block.
"""

import contextlib
import contextvars
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from hejax.system.capacity import cores

from .tracing import is_traced, xp
from .xla import kernel_jit

_mesh: contextvars.ContextVar[Mesh | None] = contextvars.ContextVar("mesh", default=None)


@contextlib.contextmanager
def shared_over(mesh: Mesh | None) -> Iterator[None]:
    """Within it, lists of known blocks are split over a mesh. All its processes must take part."""
    token = _mesh.set(mesh)
    try:
        yield
    finally:
        _mesh.reset(token)


@functools.cache
def _workers() -> ThreadPoolExecutor:
    """A kernel is too small to share among cores, so each core takes whole blocks."""
    return ThreadPoolExecutor(cores())


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_workers.cache_clear)


class Kernel:
    """A JAX function of a block and a part, whose results are summed over the parts."""

    def __init__(self, function: Callable[[PyTree, PyTree], jax.Array]) -> None:
        self.function, self.compiled = function, kernel_jit(function)


def in_blocks(array: Any, size: int, axis: int = 0, mode: str = "constant") -> Any:
    """The array cut along an axis into blocks, which lie along a new first axis. The last block is
    filled up by `numpy.pad` in this `mode`."""
    if spare := -array.shape[axis] % size:
        widths = [(0, spare * (each == axis)) for each in range(array.ndim)]
        array = xp.pad(array, widths, mode)
    shape = (*array.shape[:axis], -1, size, *array.shape[axis + 1 :])
    return xp.moveaxis(array.reshape(shape), axis, 0)


def _length(tree: PyTree) -> int:
    return len(jax.tree.leaves(tree)[0])


def _rows(tree: PyTree) -> list[PyTree]:
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]


def _scanned(kernel: Kernel, blocks: PyTree, groups: Sequence[PyTree], which: Any) -> jax.Array:
    """`summed` for traced values, as two loops of one program. Short groups are padded with 0."""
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

    def total(index: int, device: Any) -> np.ndarray:
        with jax.default_device(device), jax.enable_x64(True):  # a thread has its own settings
            found = (kernel.compiled(rows[index], part) for part in parts[which[index]])
            return functools.reduce(np.add, map(np.asarray, found))

    if (mesh := _mesh.get()) is None:
        devices = itertools.repeat(jax.config.values["jax_default_device"])
        return np.stack(list(_workers().map(total, range(len(rows)), devices)))
    return _over_mesh(total, len(rows), mesh)


def _over_mesh(total: Callable[[int, Any], np.ndarray], count: int, mesh: Mesh) -> np.ndarray:
    """Blocks are dealt out in turn, since neighbours cost alike. Every process gets all sums."""
    sharding, each = NamedSharding(mesh, PartitionSpec(mesh.axis_names)), -(-count // mesh.size)
    places = sharding.addressable_devices_indices_map((mesh.size,))

    def share(device: Any) -> jax.Array:
        first = places[device][0].start or 0  # type: ignore[index]
        own = [total(min(first + mesh.size * i, count - 1), device) for i in range(each)]
        return jax.device_put(np.stack(own)[None], device)

    with ThreadPoolExecutor(len(places)) as threads:
        shards = list(threads.map(share, places))
    shape = (mesh.size, *shards[0].shape[1:])
    whole: Any = jax.make_array_from_single_device_arrays(shape, sharding, shards)
    if not whole.is_fully_addressable:
        whole = multihost_utils.process_allgather(whole, tiled=True)
    return np.asarray(whole).swapaxes(0, 1).reshape(-1, *shape[2:])[:count]
