"""The channels' sources, each as a Hermite series in every one of its slices.

A slice is f(u)·exp(i·(carrier·event + gradient·d + curvature·d²)), where d is the distance from its
centre, u is d over its widths, and f is the series. Its Fourier transform is a closed form, which
`kernels.radiate` sums.

The fields are computed in *columns*, which are places in space with a few times at each. A *block*
is a fixed number of columns. A series is stored in *tiles*, which are cubes of its coefficients of
a fixed size. So no kernel's shape depends on the set-up.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Complex, Float

from hejax.numerics.blocks import in_blocks, summed
from hejax.numerics.tracing import is_traced, needs_jax, xp
from hejax.numerics.xla import phasor

from . import beams, hermite, kernels
from .beams import Beam, Request, Table
from .footprints import take
from .hermite import ORDERS
from .kernels import COLUMNS, Tiles
from .scene import Scene
from .survey import Axes, slices_at

_BLOCKS_AT_ONCE = 48  # of columns, whose fields are in memory together


class Size(NamedTuple):
    """All that is chosen for one channel's source.

    Attributes:
        slices: How many there are.
        orders: How many terms the series has, along time and along the slice's two axes.
        scales: Factors on the widths that the footprints give to the series.
        tail: The share of the source's amplitude that lies beyond the outermost slices.
        depth: The pulses' fields are good to exp(−depth²) of their peaks.
    """

    slices: int
    orders: tuple[int, ...]
    scales: tuple[float, ...]
    tail: float
    depth: float

    @property
    def points(self) -> int:
        return self.slices * math.prod(self.orders)


class Slices(NamedTuple):
    """Where the slices are. Arrays are over the slices.

    Attributes:
        center: The event at the middle of each.
        sides: The steps in (t, x, y, z) for one width along each of its two axes in space.
        widths: Those of its Hermite functions, along time and those two axes.
        gradient: Along the two axes: the phase that is linear in the distance over the width.
        chirp: The same for the phase that is quadratic in it.
        thickness: The length along the normal that it stands for.
        forms: What its Fourier transform needs, as `kernels.Tiles` explains.
    """

    center: Any
    sides: Any
    widths: Any
    gradient: Any
    chirp: Any
    thickness: Any
    forms: Any


class Source(NamedTuple):
    """A channel's source (P, M) as Hermite coefficients. Each is multiplied by its slice's
    thickness, and by the root of the product of its widths."""

    size: Size
    slices: Slices
    coefficients: Complex[Array, "slices time x y 6"]

    def tiles(self) -> Tiles:
        """The coefficients of its Fourier transform, in tiles."""
        values, slices = self.coefficients, self.slices
        chirp = xp.pad(slices.chirp, ((0, 0), (1, 0)))
        for axis, count in enumerate(self.size.orders):
            orders, own = np.arange(count)[None], chirp[:, axis, None]
            angle = xp.arctan(2 * own) * (orders + 0.5) - math.pi / 2 * orders
            size = xp.sqrt(
                2 * math.pi**0.5 * slices.widths[:, axis, None] / xp.sqrt(1 + 4 * own**2)
            )
            shape = [count if each == axis else 1 for each in range(4)]
            values = values * (size * _phasor(angle)).reshape(-1, *shape)
        values = xp.stack([values.real, values.imag], axis=-2)
        spare = [(0, -count % ORDERS) for count in self.size.orders]
        t, x, y = counts = [math.ceil(count / ORDERS) for count in self.size.orders]
        values = xp.pad(values, [(0, 0), *spare, (0, 0), (0, 0)])
        values = values.reshape(-1, t, ORDERS, x, ORDERS, y, ORDERS, 12)
        values = values.transpose(0, 1, 3, 5, 2, 7, 4, 6).reshape(-1, ORDERS, 12 * ORDERS**2)
        orders = np.tile(np.indices(counts).reshape(3, -1).T, (self.size.slices, 1))
        return Tiles(orders, xp.repeat(slices.forms, t * x * y, axis=0), values)


def _phasor(angle: Any) -> Any:
    """exp(i·angle). In JAX, `phasor` is much faster than the complex exponential."""
    return phasor(angle) if needs_jax([angle]) else xp.exp(1j * angle)


def _slices(scene: Scene, sizes: dict[int, Size]) -> Slices:
    """The slices of all these channels, one channel after another. An extra one at each end serves
    only for the differences between neighbours."""
    survey, counts = take(scene.survey, np.array(list(sizes))), [x.slices for x in sizes.values()]
    rows = np.repeat(range(len(sizes)), np.add(counts, 2))
    low, high = survey.ends(np.array([size.tail for size in sizes.values()]))
    survey, step = take(survey, rows), ((high - low) / np.array(counts))[rows]
    numbers = np.concatenate([np.arange(count + 2) - 0.5 for count in counts])
    z, stretch = survey.spacing.place(low[rows] + step * numbers)
    local = slices_at(survey.legs, survey.start, z)
    shear, widths, _ = Axes.of(local)
    widths = widths * np.array([size.scales for size in sizes.values()])[rows]
    gradient = local.gradient[:, :2] * widths[:, 1:]
    chirp = xp.diagonal(local.curvature, axis1=1, axis2=2)[:, :2] * widths[:, 1:] ** 2

    def in_collision(vector: Any) -> Any:
        return xp.concatenate([vector[:, :1], (vector[:, None, 1:] @ survey.axes)[:, 0]], axis=1)

    center = in_collision(local.event)
    carrier = in_collision((survey.legs.signs[..., None] * survey.legs.footprints.carrier).sum(1))
    sides = xp.concatenate([shear[..., None], survey.axes[:, :2]], axis=2) * widths[:, 1:, None]

    # Each form is linear in a wave's (−ω, k) less the carrier, with a constant last.
    inner = np.flatnonzero(np.concatenate([[0, *[1] * count, 0] for count in counts]))
    across = xp.concatenate([sides, -gradient[..., None]], 2) / xp.sqrt(1 + 4 * chirp**2)[..., None]
    own_phase = local.phase + xp.arctan(2 * chirp).sum(1) / 2

    def change(array: Any) -> Any:
        return (array[inner + 1] - array[inner - 1]) / 2

    drift = change(chirp)[..., None] * across[inner] + 2 * chirp[inner, :, None] * change(across)
    zero = 0 * z[inner, None]
    forms = [
        xp.concatenate([carrier[inner], zero], axis=1),
        xp.concatenate([chirp[inner], zero + 1, zero, zero], axis=1),
        widths[inner, :1] * np.eye(1, 5),
        *across[inner].swapaxes(0, 1),
        xp.concatenate([-center[inner], zero], axis=1),
        xp.concatenate([-change(center), change(own_phase)[:, None]], axis=1),
        *-drift.swapaxes(0, 1),
    ]
    own = take((center, sides, widths, gradient, chirp, step * stretch), inner)
    return Slices._make((*own, xp.stack(forms, axis=1)))


def _nodes(size: Size, first: int) -> np.ndarray:
    """A source's Gauss–Hermite nodes, in blocks of columns. A column holds its slice's index,
    counted from `first`, then x and y, then its times. The last block is filled up with copies."""
    time, x, y = (hermite.rule(count)[0] for count in size.orders)
    times = in_blocks(time, ORDERS, mode="edge")
    index, i, j, part = np.indices((size.slices, len(x), len(y), len(times))).reshape(4, -1)
    columns = np.concatenate([[first + index, x[i], y[j]], times[part].T])
    return in_blocks(columns, COLUMNS, 1, "edge")


class Layout:
    """The events at which some channels' sources are wanted, as one list of blocks. `owners` holds
    the channel of each block."""

    def __init__(self, scene: Scene, sizes: dict[int, Size]) -> None:
        self.scene, self.sizes, self.slices = scene, sizes, _slices(scene, sizes)
        self._firsts = np.cumsum([0, *(size.slices for size in sizes.values())])
        parts = list(map(_nodes, sizes.values(), self._firsts))
        self.owners = np.repeat(list(sizes), list(map(len, parts)))
        nodes = np.concatenate(parts)
        x, y = nodes[:, 1, :, None], nodes[:, 2, :, None]
        own = take(self.slices._replace(forms=self.slices.forms[:, 0]), nodes[:, 0].astype(int))
        events = own.center + x * own.sides[:, :, 0] + y * own.sides[:, :, 1]
        times = events[:, None, :, 0] + nodes[:, 3:] * own.widths[:, None, :, 0]
        self.events = xp.concatenate([events[..., 1:].swapaxes(1, 2), times], axis=1)
        across = np.concatenate([x, y], axis=-1)
        self._phase = (across * (own.gradient + across * own.chirp)).sum(-1)
        self._carrier = own.forms[:, 0]

    def _users(self, pulse: int, blocks: np.ndarray) -> np.ndarray:
        """Those of these blocks whose channel has the pulse as a leg."""
        channels = self.scene.channels
        return blocks[[pulse in channels[owner].legs for owner in self.owners[blocks]]]

    def by_channel(self, pulse: int) -> np.ndarray:
        """The matrix that takes a pulse's blocks to their share of each channel's."""
        owners = self.owners[self._users(pulse, np.arange(len(self.owners)))]
        matrix = np.equal.outer(list(self.sizes), owners)
        return matrix / np.maximum(matrix.sum(1, keepdims=True), 1)

    def requests(
        self, choose: Callable[[int, Any, list[float]], Sequence[Table]]
    ) -> dict[int, Request]:
        """The fields that are wanted of each pulse that is a leg.

        `choose(pulse, reaches, depths)` gives the table of waves for each of that pulse's blocks.
        """
        found = {}
        for pulse, beam in enumerate(self.scene.beams):
            if len(blocks := self._users(pulse, np.arange(len(self.owners)))):
                columns = beam.columns(self.events[blocks])
                depths = [self.sizes[owner].depth for owner in self.owners[blocks]]
                found[pulse] = Request(beam, columns, choose(pulse, beam.reaches(columns), depths))
        return found

    def _values(self, requests: dict[int, Request], blocks: np.ndarray, embedded: bool) -> Any:
        """(P, M) over (block, 6, time, column), without the phases that the slices hold."""
        scene, every, some = self.scene, np.arange(len(self.owners)), []
        rows: dict[tuple[int, int], int] = {}
        for pulse, (beam, columns, tables) in requests.items():
            if len(used := self._users(pulse, blocks)):
                places = np.searchsorted(self._users(pulse, every), used)
                some.append(Request(beam, columns[places], [tables[index] for index in places]))
                rows |= {(pulse, block): len(rows) + index for index, block in enumerate(used)}
        fields = beams.fields(some, embedded)
        fields = xp.concatenate(fields).reshape(len(rows), 6, -1)
        channels, parts, order = [scene.channels[each] for each in self.owners[blocks]], [], []
        for count, tensor in zip((3, 5), scene.tensors, strict=True):
            if own := [i for i, channel in enumerate(channels) if len(channel.legs) == count]:
                legs = fields[
                    np.array([[rows[leg, blocks[i]] for leg in channels[i].legs] for i in own])
                ]
                signs = np.array([channels[i].signs for i in own])[..., None, None]
                legs = xp.where(signs > 0, legs, legs.conj())
                parts.append(summed(kernels.vertex, legs, [tensor[None]], [0] * len(own)))
                order += own
        values = parts[0] if len(parts) == 1 else xp.concatenate(parts)[np.argsort(order)]
        net = np.array([channel.net(len(scene.beams)) for channel in channels], float)
        rest = net @ xp.stack([beam.carrier() for beam in scene.beams]) - self._carrier[blocks]
        events = self.events[blocks]
        angle = (rest[:, 1:4, None] * events[:, :3]).sum(1) + rest[:, 4:] - self._phase[blocks]
        turn = _phasor(angle[:, None] + rest[:, :1, None] * events[:, 3:])
        shares = np.array([channel.share for channel in channels])[:, None, None]
        return values.reshape(-1, 6, ORDERS, COLUMNS) * (shares * turn)[:, None]

    def sources(self, requests: dict[int, Request], embedded: bool = False) -> dict[int, Source]:
        """Compute the sources. With `embedded`, the fields are sums over plane waves that lie
        between the usual ones, so that a second estimate has another quadrature error."""
        every = np.arange(len(self.owners))
        # Known values are taken a few blocks at a time, which saves memory.
        is_one_program = is_traced(
            [each.columns for each in requests.values()] + [self.scene.inputs]
        )
        chunks = (
            [every] if is_one_program else np.split(every, every[_BLOCKS_AT_ONCE::_BLOCKS_AT_ONCE])
        )
        parts = [self._values(requests, blocks, embedded) for blocks in chunks]
        found = {}
        values = parts[0] if len(parts) == 1 else xp.concatenate(parts)
        del parts
        for (channel, size), first in zip(self.sizes.items(), self._firsts, strict=False):
            (t, x, y), blocks = size.orders, np.flatnonzero(self.owners == channel)
            own = values[blocks[0] : blocks[-1] + 1].transpose(0, 3, 2, 1).reshape(-1, 6)
            padded = t + -t % ORDERS
            own = own[: size.slices * x * y * padded].reshape(size.slices, x, y, padded, 6)[
                ..., :t, :
            ]
            for count in (t, y, x):  # each turns the last of the three axes, and puts it first
                own = xp.moveaxis(xp.tensordot(hermite.rule(count)[1], own, (1, 3)), 0, 1)
            slices = take(self.slices, slice(first, first + size.slices))
            weights = slices.thickness * xp.sqrt(slices.widths.prod(1))
            own = own.transpose(0, 3, 1, 2, 4) * weights[:, None, None, None, None]
            found[channel] = Source(size, slices, own)
        return found


def tables_as_needed(beam_list: Sequence[Beam]) -> Callable[[int, Any, list[float]], list[Table]]:
    """The `choose` of `Layout.requests` for known values: each block gets the table that it
    needs."""

    def choose(
        pulse: int, reaches: Float[np.ndarray, "blocks 4"], depths: list[float]
    ) -> list[Table]:
        return list(map(beam_list[pulse].table_for, reaches.tolist(), depths))

    return choose
