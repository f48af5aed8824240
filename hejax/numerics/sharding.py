"""A grid laid over a device mesh: placement, local kernels and halo exchange."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from hejax.errors import InputError

from .arguments import as_integer
from .grid import Grid
from .types import AXES, Vector


@dataclasses.dataclass(frozen=True)
class Domain:
    """A grid and the mesh it is split over, if any.

    Mesh axes named x, y or z split those grid axes; otherwise they split the grid's in order.
    Fields are ordinary global arrays whose trailing axes are the grid's.
    """

    grid: Grid
    mesh: Mesh | None = None

    @staticmethod
    def over(grid: Grid, mesh: Mesh | None, halo: int = 0) -> "Domain":
        """The domain of a user's mesh, refused unless the grid splits evenly and thickly enough."""
        if mesh is None:
            return Domain(grid)
        if not isinstance(mesh, Mesh):
            raise InputError("mesh", "this is not a jax.sharding.Mesh. See hx.make_mesh.")
        devices, names = mesh.devices, AXES[: grid.ndim]
        if set(mesh.axis_names) <= set(names):
            devices = devices.transpose(np.argsort(mesh.axis_names))
            split = [mesh.shape.get(name, 1) for name in names]
        else:
            split = [*devices.shape, *[1] * (grid.ndim - devices.ndim)]
        if len(split) > grid.ndim:
            cause = f"it has {len(split)} axes and the grid {grid.ndim}"
            raise InputError("mesh", f"{cause}. {_remedy(grid, [mesh.size], halo)}")
        if fault := _fault(grid, split, halo):
            raise InputError("mesh", f"{fault}. {_remedy(grid, split, halo)}")
        return Domain(grid, Mesh(devices.reshape(split), names))

    @property
    def split(self) -> tuple[int, ...]:
        """The number of shards along each grid axis."""
        return (1,) * self.grid.ndim if self.mesh is None else tuple(self.mesh.axis_sizes)

    @property
    def devices(self) -> int:
        return math.prod(self.split)

    def spec(self, ndim: int) -> PartitionSpec:
        """How an array of `ndim` axes, the last of them the grid's, is split."""
        return PartitionSpec(*[None] * (ndim - self.grid.ndim), *AXES[: self.grid.ndim])

    def sharding(self, ndim: int) -> NamedSharding | None:
        return None if self.mesh is None else NamedSharding(self.mesh, self.spec(ndim))

    def is_field(self, leaf: Any) -> bool:
        return getattr(leaf, "shape", ())[-self.grid.ndim :] == self.grid.shape

    def place(self, tree: Any) -> Any:
        """Inside `jit`: have every field in a pytree computed shard by shard."""
        if self.mesh is None:
            return tree

        def constrain(leaf: Any) -> Any:
            if not self.is_field(leaf):
                return leaf
            return lax.with_sharding_constraint(leaf, self.sharding(leaf.ndim))

        return jax.tree.map(constrain, tree)

    def local(self, function: Callable[[Any, Any], Any], fields: Any, shared: Any = None) -> Any:
        """`function(fields, shared)` on each shard of `fields`, with a whole copy of `shared`.

        All the fields, and all that it returns, have one number of axes.
        """
        if self.mesh is None:
            return function(fields, shared)
        spec = self.spec(jax.tree.leaves(fields)[0].ndim)
        traced, static = eqx.partition(shared, lambda leaf: isinstance(leaf, jax.Array))

        def on_shard(fields: Any, traced: Any) -> Any:
            return function(fields, eqx.combine(traced, static))

        specs = (spec, PartitionSpec())
        return jax.shard_map(
            on_shard, mesh=self.mesh, in_specs=specs, out_specs=spec, check_vma=False
        )(fields, traced)

    def _along_axes(self, line: Callable[[int, Array], Array]) -> Vector:
        components: list[Any] = [0.0, 0.0, 0.0]
        for axis, count in enumerate(self.grid.shape):
            shape = [count if other == axis else 1 for other in range(self.grid.ndim)]
            components[axis] = line(axis, lax.broadcasted_iota(float, shape, axis))
        return tuple(components)

    def positions(self) -> Vector:
        """x, y and z, shaped to broadcast; zero along missing axes."""
        grid = self.grid
        return self._along_axes(lambda axis, index: grid.origin[axis] + grid.spacing[axis] * index)

    def wavevectors(self) -> Vector:
        """kx, ky and kz in FFT order, shaped to broadcast; zero along missing axes."""

        def line(axis: int, index: Array) -> Array:
            count = self.grid.shape[axis]
            signed = jnp.where(2 * index < count, index, index - count)
            return signed * (2 * math.pi / self.grid.size[axis])

        return self._along_axes(line)


def ends(array: Array, depth: int, axis: int) -> tuple[Array, Array]:
    """The last and the first `depth` points along an axis: its halos, if it is periodic."""
    count = array.shape[axis]
    if count < depth:  # wraps more than once; shards are never this thin
        last, first = np.arange(-depth, 0) % count, np.arange(depth) % count
        return jnp.take(array, last, axis), jnp.take(array, first, axis)
    cut = functools.partial(lax.slice_in_dim, array, axis=axis)
    return cut(count - depth, count), cut(0, depth)


def exchange(own: dict[int, Any], name: str, shards: int) -> dict[int, tuple[Array, Array]]:
    """The halos of some arrays along an axis of the mesh, in return for their `ends`.

    Runs inside `Domain.local`. All halos for one neighbour travel in one message.
    """
    if shards == 1 or not own:
        return own

    def passed(edges: Sequence[Array], hop: int) -> list[Array]:
        ring = [(i, (i + hop) % shards) for i in range(shards)]
        return list(lax.ppermute(jnp.stack(edges), name, ring))

    lasts, firsts = zip(*own.values(), strict=True)
    if shards == 2:
        both = passed(lasts + firsts, 1)
        before, after = both[: len(own)], both[len(own) :]
    else:
        before, after = passed(lasts, 1), passed(firsts, -1)
    return dict(zip(own, zip(before, after, strict=True), strict=True))


def with_halos(
    arrays: Sequence[Array], depths: Sequence[tuple[int, ...]], axis: int, name: str, shards: int
) -> list[Array]:
    """Extend each array by (left, right) periodic neighbours along an axis counted from the end.

    Runs inside `Domain.local`.
    """
    most, axis = max(map(max, depths)), axis % arrays[0].ndim
    halos = exchange({i: ends(array, most, axis) for i, array in enumerate(arrays)}, name, shards)
    cut = functools.partial(lax.slice_in_dim, axis=axis)
    return [
        lax.concatenate([cut(before, most - left, most), array, cut(after, 0, right)], axis)
        for array, (left, right), (before, after) in zip(
            arrays, depths, halos.values(), strict=True
        )
    ]


def _fault(grid: Grid, split: Sequence[int], halo: int) -> str | None:
    """In words, why a grid cannot be split into so many shards along each axis. None if it can."""
    for name, count, shards in zip(AXES, grid.shape, split, strict=False):
        if count % shards:
            return f"the {count} points along {name} do not divide over {shards} devices"
        if shards > 1 and count // shards < halo:
            cause = f"a shard of {count // shards} points along {name}"
            return f"{cause} is thinner than the stencil's halo of {halo}"
    return None


def _splits(grid: Grid, devices: int, halo: int) -> list[tuple[int, ...]]:
    """The splits that work, least communication first."""
    divisors = [n for n in range(1, devices + 1) if devices % n == 0]
    splits = [
        split
        for split in itertools.product(divisors, repeat=grid.ndim)
        if math.prod(split) == devices and not _fault(grid, split, halo)
    ]

    def cost(split: tuple[int, ...]) -> tuple[float, list[int]]:
        cuts = [(shards, n) for shards, n in zip(split, grid.shape, strict=True) if shards > 1]
        # Halos cost their surface. An FFT moves the whole field for each axis that is split.
        traffic = sum(shards / n for shards, n in cuts) if halo else len(cuts)
        return round(traffic, 12), [-shards for shards in split]

    return sorted(splits, key=cost)


def _remedy(grid: Grid, split: Sequence[int], halo: int) -> str:
    """A sentence that names a mesh or a grid that would work."""
    split = [*split, *[1] * (grid.ndim - len(split))]
    shape = tuple(
        n if shards == 1 else shards * max(-(-n // shards), halo)
        for n, shards in zip(grid.shape, split, strict=True)
    )
    options = [f"a mesh of shape {fit}" for fit in _splits(grid, math.prod(split), halo)[:1]]
    if shape != grid.shape:
        options.append(f"a grid of shape {shape}")
    return f"Use {' or '.join(options)}."


def choose_devices(devices: int | Sequence[jax.Device] | None) -> list[Any]:
    """All devices, the first few, or those given."""
    available = jax.devices()
    if devices is None or isinstance(devices, Sequence):
        return list(devices or available)
    if as_integer("devices", devices, 1) > len(available):
        raise InputError(
            "devices",
            f"{devices} were asked for and JAX sees {len(available)}. Ask for fewer; on a CPU, "
            f"call jax.config.update('jax_num_cpu_devices', {devices}) before anything else.",
        )
    return available[:devices]


def multiple_for(grid: Grid, devices: Mesh | int | None) -> int:
    """A factor that makes any count of points fit the devices, Fourier transforms included."""
    sizes = devices.axis_sizes if isinstance(devices, Mesh) else (devices or 1,)
    return math.lcm(2, *(size**2 if grid.ndim == 1 else size for size in sizes))


def make_mesh(simulation: Any, devices: int | Sequence[jax.Device] | None = None) -> Mesh:
    """The split of a grid over devices that needs the least communication, for `simulate(mesh=)`.

    Args:
        simulation: A `Simulation`.
        devices: How many, or a list of them. By default, all that JAX sees.

    Example:
        ```python
        mesh = hx.make_mesh(line, 1)
        print(mesh.shape)
        ```
    """
    devices = choose_devices(devices)
    grid, halo = simulation.grid, simulation.scheme.halo
    splits = _splits(grid, len(devices), halo)
    if not splits:
        slabs = [1] * grid.ndim
        slabs[int(np.argmax(grid.shape))] = len(devices)
        cause = _fault(grid, slabs, halo)
        raise InputError("devices", f"{cause}. {_remedy(grid, slabs, halo)}")
    return Mesh(np.array(devices).reshape(splits[0]), AXES[: grid.ndim])
