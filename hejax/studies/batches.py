"""The evaluator on which every study stands: a function of a set-up, at many points."""

import enum
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec, SingleDeviceSharding
from jaxtyping import Array, PyTree

from hejax.errors import Diagnostic, InputError
from hejax.numerics.arguments import as_integer
from hejax.numerics.sharding import choose_devices
from hejax.solvers.base import AbstractSetup

from .workers import Outcome, Workers

_BATCH_POINTS = 2**17  # grid points; a larger batch only falls out of a CPU's cache

Devices = int | Sequence[jax.Device] | None
Report = Callable[[int], None]
"""It hears how many points are done."""
Work = Callable[[Any, Any], PyTree]
"""It takes the set-up and one point, which is a vector of numbers, and returns any arrays."""


class Mode(enum.Enum):
    """How the points are run."""

    KNOWN = enum.auto()
    """One by one, with ordinary numbers. Only then can counts refine themselves and warn."""
    COMPILED = enum.auto()
    """One by one on a single device, by one compiled program. Gradients are taken so."""
    BATCHED = enum.auto()
    """Many at a time, by one compiled program under `jax.vmap`."""


class Batch(NamedTuple):
    """`values` have a first axis over the points. Each diagnostic has its point's index."""

    values: PyTree
    diagnostics: list[tuple[int, Diagnostic]]


def places_for(devices: Devices, options: dict[str, Any]) -> list[Any]:
    """The devices that share a study's runs. None stands for the default one."""
    if options.get("mesh") is not None and devices is not None:
        raise InputError("devices", "it spreads the runs, and mesh splits each. Give one of them.")
    return [None] if devices is None else choose_devices(devices)


class Evaluator:
    """Computes `work(setup, point)` for each row of an array of points, over devices and hosts.

    Args:
        work: What is computed at each point.
        setup: For a compiled mode, it must have been planned for all the points.
        mode: By default `BATCHED` if the set-up `runs_in_batches`, and else `KNOWN`.
        places: The devices that share the points, from `places_for`.
        mesh: The devices over which each single run is split instead.
        batch: How many points a device takes at once. By default, what suits the mode.
        expected: About how many points each call will bring. No default batch is larger.
    """

    def __init__(
        self,
        work: Work,
        setup: AbstractSetup,
        mode: Mode | None = None,
        places: Sequence[Any] = (None,),
        mesh: Mesh | None = None,
        batch: int | None = None,
        expected: int = 1,
    ) -> None:
        batch = None if batch is None else as_integer("batch", batch, 1)
        self.mode = mode or (Mode.BATCHED if setup.runs_in_batches else Mode.KNOWN)
        self._work, self._setup, self._places = work, setup, places
        if self.mode is Mode.KNOWN:
            self._workers = Workers(places, batch)
            return
        self._fields, rest = setup.set_apart(mesh)

        def program(point: Array, fields: PyTree) -> PyTree:
            return work(eqx.combine(fields, rest), point)

        if self.mode is Mode.BATCHED:
            fitting = max(_BATCH_POINTS // math.prod(setup.shape), 1)
            self._size = len(places) * (batch or min(fitting, math.ceil(expected / len(places))))
            program = _over_batches(program, places)  # type: ignore[assignment]
        self._program: Any = jax.jit(program)

    def compile(self, size: int) -> None:
        """In the mode `COMPILED`: compile now, for its device and points of `size` numbers."""
        (place,) = self._places
        sharding = None if place is None else SingleDeviceSharding(place)
        point = jax.ShapeDtypeStruct((size,), float, sharding=sharding)
        self._program = self._program.lower(point, self._fields).compile()

    def outcomes(self, points: np.ndarray) -> Iterator[Outcome]:
        """Each point's outcome in order, soon after it is known. All processes get all of them."""
        if self.mode is Mode.KNOWN:
            return self._workers.map(lambda point: self._work(self._setup, point), points)
        if self.mode is Mode.COMPILED:
            values = jax.device_get([self._program(point, self._fields) for point in points])
        else:
            values = self._in_batches(points)
        return (Outcome(position, value, []) for position, value in enumerate(values))

    def __call__(self, points: np.ndarray, report: Report = lambda done: None) -> Batch:
        """All the outcomes, stacked."""
        values, diagnostics = [], []
        for position, value, found in self.outcomes(points):
            values.append(value)
            diagnostics += [(position, each) for each in found]
            report(len(values))
        return Batch(jax.tree.map(lambda *each: np.stack(each), *values), diagnostics)

    def _in_batches(self, points: np.ndarray) -> Iterator[PyTree]:
        """A short last batch is filled up with its last point, so that it needs no new program."""
        for first in range(0, len(points), self._size):
            batch = points[first : first + self._size]
            padded = np.pad(batch, [(0, self._size - len(batch)), (0, 0)], "edge")
            values = jax.tree.map(_on_this_host, self._program(padded, self._fields))
            yield from (jax.tree.map(operator.itemgetter(i), values) for i in range(len(batch)))


def _over_batches(program: Work, places: Sequence[Any]) -> Callable[..., PyTree]:
    mapped = jax.vmap(program, in_axes=(0, None))
    if len(places) == 1:
        return mapped
    spec, line = PartitionSpec("runs"), Mesh(np.array(places), ("runs",))
    return jax.shard_map(mapped, mesh=line, in_specs=spec, out_specs=spec, check_vma=False)


def _on_this_host(array: Array) -> np.ndarray:
    if array.is_fully_addressable or array.is_fully_replicated:
        return np.asarray(array)
    return multihost_utils.process_allgather(array, tiled=True)
