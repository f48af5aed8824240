"""A pulse's exact field at any events, as a sum of its plane waves or of its rings."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from hejax.farfield.lasers import Laser
from hejax.numerics.blocks import in_blocks, summed
from hejax.numerics.tracing import constant, xp
from hejax.physics.pulses.footprint import OFF_TIES, Footprint
from hejax.physics.waves import Nodes

from . import kernels
from .kernels import DIRECTIONS, RINGS, ROWS, Rows

_MOST_CACHED = 480  # entries in a spectrum's cache, beyond which it is emptied


class Pose(NamedTuple):
    """The first pulse's frame, and its peak in focus. A collision is solved in these coordinates,
    so that no count changes when the whole set-up is turned or moved."""

    frame: Any
    time: Any
    place: Any


class Table(NamedTuple):
    """Which plane waves are summed for a field: all down to exp(−depth²) of the spectrum's peak,
    with these `counts` of frequencies, rings and azimuths."""

    depth: float
    counts: tuple[int, ...]


def _rounded_up(value: float, steps: int) -> float:
    """To a few values in each octave, so that blocks share their tables."""
    return 2.0 ** (math.ceil(steps * math.log2(max(value, 1e-3))) / steps)


class Beam:
    """A laser in a collision's coordinates. Its field comes without its carrier."""

    def __init__(self, laser: Laser, pose: Pose) -> None:
        self.laser, self.spectrum, pulse = laser, laser.spectrum, laser.pulse
        self.frame = laser.frame @ pose.frame.T
        self.focus, self.delay = pose.frame @ (pulse.focus - pose.place), pulse.delay - pose.time
        self.speed, self.wavenumber = float(pulse.travels), self.spectrum.pulse.wavenumber
        self.kernel = kernels.rings if self.spectrum.is_round else kernels.plane_waves
        self._pose = pose

    def footprint(self) -> Footprint:
        """The pulse's footprint in the collision's coordinates. It is rounded, so that no node
        moves under a small change of the pulse."""
        own, pose = self.laser.footprint, self._pose
        moved = dataclasses.replace(
            own,
            frame=own.frame @ pose.frame.T,
            center=pose.frame @ (own.center - pose.place),
            time=own.time - pose.time,
        )
        held = moved.rounded()
        return dataclasses.replace(
            held, amplitude=xp.exp2(xp.round(8 * xp.log2(held.amplitude) + OFF_TIES) / 8)
        )

    def carrier(self) -> Float[Array, "5"]:
        """The carrier's phase is this vector times (t, x, y, z, 1)."""
        k = self.wavenumber * self.speed * self.frame[0]
        start = self.wavenumber * self.delay - k @ self.focus - self.laser.pulse.phase
        return xp.hstack([-self.wavenumber, k, start])

    def columns(self, events: Float[Array, "blocks 11 n"]) -> Float[Array, "blocks 11 n"]:
        """From places and times in the collision to places and lags in the pulse's own frame."""
        place = self.frame[None] @ (events[:, :3] - self.focus[None, :, None])
        lags = events[:, 3:] - self.delay - self.speed * place[:, :1]
        return xp.concatenate([place, lags], axis=1)

    def reaches(self, columns: Float[Array, "blocks 11 n"]) -> Float[Array, "blocks 4"]:
        """How far each block's furthest column lies from the pulse's peak: in time, along the two
        transverse axes, and along the beam."""
        own, columns = self.spectrum.support.footprint, constant(columns)
        lag = abs(columns[:, 3:] - own.time).max((1, 2))
        along, x, y = (abs(columns[:, axis] - own.center[axis]) for axis in range(3))
        if self.spectrum.is_round:
            x, y = xp.sqrt(x**2 + y**2), 0 * y
        return xp.stack([lag, x.max(1), y.max(1), along.max(1)], axis=1)

    def table_for(self, reaches: Sequence[float], depth: float) -> Table:
        """Waves that give the field to exp(−depth²) within these reaches. Needs known values."""
        depth = math.ceil(4 * depth) / 4
        key = ("table", depth, *(_rounded_up(each, 4) for each in reaches))
        if key not in self.spectrum.cache:
            counts = self.spectrum.support.counts(depth, np.array([key[2:]]), np.array([depth]))
            frequencies, rings, turns = (math.ceil(_rounded_up(each, 4)) for each in counts)
            if self.spectrum.is_round:
                rings, turns = RINGS * math.ceil(rings / RINGS), 1
            self.spectrum.cache[key] = Table(depth, (frequencies, rings, turns))
        return self.spectrum.cache[key]

    def rows(self, table: Table, embedded: bool) -> Rows:
        """A table's waves, in the parts that the kernel takes. The `embedded` ones lie between the
        usual ones."""
        sums, key = self.spectrum.cache, ("rows", table, embedded)
        if (found := sums.get(key)) is None:
            if len(sums) > _MOST_CACHED:
                sums.clear()
            found = sums[key] = self._rows(table, embedded)
        return found

    def _rows(self, table: Table, embedded: bool) -> Rows:
        spectrum, (depth, counts) = self.spectrum, table
        nodes = spectrum.support.nodes(
            depth, (*counts[:2], 4) if spectrum.is_round else counts, embedded
        )
        nodes = spectrum.rings(nodes, counts[1]) if spectrum.is_round else nodes
        electric = nodes.cell[None] * spectrum.at(nodes, linear=spectrum.is_round)
        frequency, (cos, x, y) = nodes.frequency, nodes.direction
        along = frequency * (-(x**2 + y**2) / xp.maximum(1 + cos, 1e-9) if self.speed else cos)
        if spectrum.is_round:
            steps, width = [along, frequency**2 * (x**2 + y**2)], RINGS
            weights = xp.stack(self._ring_weights(nodes, electric))
        else:
            steps, width = [along, frequency * x, frequency * y], DIRECTIONS
            magnetic = xp.cross(xp.stack(nodes.direction), electric, axis=0)
            weights = xp.concatenate([electric, magnetic])
        steps, weights = (
            xp.moveaxis(in_blocks(each, width, each.ndim - 1), -2, 0).reshape(
                -1, *each.shape[:-2], width
            )
            for each in (xp.stack(steps), xp.stack([weights.real, weights.imag]))
        )
        detuning = xp.repeat(frequency[:, 0] - self.wavenumber, len(steps) // len(frequency))
        return Rows(*(in_blocks(each, ROWS) for each in (detuning, steps, weights)))

    def _ring_weights(self, nodes: Nodes, electric: Complex[Array, "3 rows rings"]) -> list[Any]:
        """Each ring's weights of J₀, J₁(x)/x and J₂(x)/x², for E and then for B. They follow from
        the ring's wave at an azimuth of 45°."""
        cos, sin = nodes.direction[0], math.sqrt(2) * nodes.direction[1]
        radius, (along, x, y) = nodes.frequency * sin, electric
        polar, azimuthal = cos * (x + y) / math.sqrt(2) - sin * along, (y - x) / math.sqrt(2)
        if not self.speed:  # one field circles the axis, and the other lies in planes through it
            size = polar + azimuthal
            meridian = [-size * sin, 1j * size * cos * radius, 0 * size]
            return [*meridian, 0 * size, 1j * size * radius, 0 * size]
        p, s = math.sqrt(2) * polar, -math.sqrt(2) * azimuthal
        return [
            each
            for a, b in ((p, s), (s, p))
            for each in ((a * cos + b) / 2, -1j * a * sin * radius, (b - a * cos) / 2 * radius**2)
        ]

    def _pattern(self) -> Complex[ArrayLike, "6 6 2"]:
        """The matrix that gives (E, B) in the pulse's frame from the kernel's six sums. The last
        axis is over the cosine and the sine of the azimuthal harmonic that goes with each sum."""
        pulse = self.laser.pulse
        if not self.spectrum.is_round:
            return np.eye(6)[..., None] * np.eye(1, 2)[None]
        if not self.speed:
            meridian, circling = np.zeros((2, 3, 6, 2))
            meridian[0, 0, 0] = meridian[1, 1, 0] = meridian[2, 1, 1] = circling[2, 4, 0] = 1
            circling[1, 4, 1] = -1
            is_electric = getattr(pulse, "kind", "") == "electric"
            return np.concatenate([meridian, circling] if is_electric else [circling, -meridian])
        first, second = np.zeros((2, 3, 3, 2))  # for a field along x, and along y
        first[1, 0, 0] = first[0, 1, 0] = first[1, 2, 0] = first[2, 2, 1] = 1
        second[2, 0, 0] = second[0, 1, 1] = second[1, 2, 1] = 1
        second[2, 2, 0] = -1
        linear, turned = np.zeros((2, 6, 6, 2))
        linear[:3, :3], linear[3:, 3:], turned[:3, :3], turned[3:, 3:] = (
            first,
            second,
            second,
            -first,
        )
        return (linear + 1j * pulse.ellipticity * turned) / (1 + pulse.ellipticity**2) ** 0.5

    def fields(
        self, columns: Float[Array, "blocks 11 n"], sums: Float[Array, "blocks 2 6 times n"]
    ) -> Complex[Array, "blocks 6 times n"]:
        """(E, B) along the collision's axes, from the kernel's sums."""
        x, y = columns[:, 1], columns[:, 2]
        pattern = self.frame.T[None] @ xp.reshape(self._pattern(), (2, 3, 12))
        pattern, sums = self.laser.strength * pattern.reshape(6, 12), sums[:, 0] + 1j * sums[:, 1]
        orders = [0 * x + 1, 0 * x] * 3
        if self.spectrum.is_round:
            orders[2:] = x, y, x**2 - y**2, 2 * x * y
        terms = sums[:, :, None] * xp.stack(2 * orders, axis=1).reshape(len(x), 6, 2, 1, -1)
        return (pattern[None] @ terms.reshape(len(x), 12, -1)).reshape(sums.shape)


class Request(NamedTuple):
    """A beam's field is wanted at these blocks of columns, each from its own table."""

    beam: Beam
    columns: Float[Array, "blocks 11 n"]
    tables: Sequence[Table]

    @property
    def terms(self) -> int:
        """The work, in products of a ring and a column. A plane wave counts as an eighth of a
        ring."""
        cost = 1 if self.beam.spectrum.is_round else RINGS / DIRECTIONS
        return int(cost * kernels.COLUMNS * sum(math.prod(table.counts) for table in self.tables))


def fields(requests: Sequence[Request], embedded: bool) -> list[Complex[Array, "blocks 6 times n"]]:
    """The field for each request. All the blocks for one kernel are computed as one list."""
    found: dict[int, Any] = {}
    for kernel in (kernels.rings, kernels.plane_waves):
        own = {i: each for i, each in enumerate(requests) if each.beam.kernel is kernel}
        if not own:
            continue
        wanted = [(each.beam, table) for each in own.values() for table in each.tables]
        places = {pair: index for index, pair in enumerate(dict.fromkeys(wanted))}
        columns = [each.columns for each in own.values()]
        sums = summed(
            kernel,
            xp.concatenate(columns),
            [beam.rows(table, embedded) for beam, table in places],
            [places[pair] for pair in wanted],
        )
        for index, each in own.items():
            count = len(each.tables)
            found[index], sums = each.beam.fields(each.columns, sums[:count]), sums[count:]
    return [found[index] for index in range(len(requests))]
