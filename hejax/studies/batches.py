"""The evaluator of batches: a function of a set-up at many points, over devices and hosts."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, PyTree

from hejax.errors import InputError
from hejax.numerics.arguments import as_integer
from hejax.numerics.sharding import choose_devices
from hejax.solvers.base import AbstractSetup

from .workers import Workers

_BATCH_POINTS = 2**17  # a larger batch only falls out of a CPU's cache

Devices = int | Sequence[jax.Device] | None
Report = Callable[[int], None]
Change = Callable[[Any, Any], AbstractSetup]


class Batch(NamedTuple):
    """`values` have a first axis over the points. `warned` holds warnings by a point's index."""

    values: PyTree
    warned: dict[int, list[str]]


Evaluator = Callable[[np.ndarray, Report], Batch]
"""It takes points (n, size), and reports how many are done."""


def places_for(devices: Devices, options: dict[str, Any]) -> list[Any]:
    if options.get("mesh") is not None and devices is not None:
        raise InputError("devices", "it spreads the runs, and mesh splits each. Give one of them.")
    return [None] if devices is None else choose_devices(devices)


def evaluator(
    function: Callable[[Any], PyTree],
    setup: AbstractSetup,
    change: Change,
    places: list[Any],
    count: int,
    batch: int | None,
    options: dict[str, Any],
) -> Evaluator:
    """`function` of the result of `change(setup, point)`, for about `count` points at a time.

    A collision runs each point with known values, so its counts refine themselves and can warn. A
    grid must be planned for all the points, which then share one program.
    """
    batch = None if batch is None else as_integer("batch", batch, 1)
    if setup.held_to is None:
        return _mapped(function, setup, change, places, count, batch, options)
    workers = Workers(places, batch)

    def one(point: np.ndarray) -> PyTree:
        return function(change(setup, point).evaluate(**options))

    def run(points: np.ndarray, report: Report) -> Batch:
        outcomes = []
        for outcome in workers.map(one, points):
            outcomes.append(outcome)
            report(len(outcomes))
        values = jax.tree.map(lambda *each: np.stack(each), *(x.value for x in outcomes))
        return Batch(values, {x.position: x.warned for x in outcomes if x.warned})

    return run


def _whole(array: Array) -> np.ndarray:
    if array.is_fully_addressable or array.is_fully_replicated:
        return np.asarray(array)
    return multihost_utils.process_allgather(array, tiled=True)


def _mapped(
    function: Callable[[Any], PyTree],
    setup: AbstractSetup,
    change: Change,
    places: list[Any],
    count: int,
    batch: int | None,
    options: dict[str, Any],
) -> Evaluator:
    fields, rest = setup.set_apart(options.get("mesh"))

    def one(point: Array, fields: PyTree) -> PyTree:
        return function(change(eqx.combine(fields, rest), point).evaluate(**options))

    fitting = min(max(_BATCH_POINTS // math.prod(setup.shape), 1), -(-count // len(places)))
    size = len(places) * (batch or fitting)
    many: Any = jax.vmap(one, in_axes=(0, None))
    if len(places) > 1:
        spec, line = PartitionSpec("runs"), Mesh(np.array(places), ("runs",))
        many = jax.shard_map(many, mesh=line, in_specs=spec, out_specs=spec, check_vma=False)
    many = jax.jit(many)

    def run(points: np.ndarray, report: Report) -> Batch:
        padded, parts = np.pad(points, [(0, -len(points) % size), (0, 0)], "edge"), []
        for first in range(0, len(padded), size):
            parts.append(jax.tree.map(_whole, many(padded[first : first + size], fields)))
            report(min(first + size, len(points)))
        return Batch(jax.tree.map(lambda *each: np.concatenate(each)[: len(points)], *parts), {})

    return run
