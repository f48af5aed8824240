"""The quadrature for light from a periodic box, whose FFT lattice is a ready set of nodes.

Totals are sums over that lattice. A narrow detector, and a map, take the far field at nodes of
their own. All counts of nodes follow from the box, so every sum compiles and can be traced.
"""

import abc
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from hejax.errors import InputError
from hejax.numerics.arguments import as_integer
from hejax.numerics.grid import Grid
from hejax.numerics.quadrature import even, gauss
from hejax.numerics.tracing import is_traced
from hejax.numerics.types import Component, Scalar, Vector
from hejax.numerics.xla import quick_jit
from hejax.physics.pulses import AbstractWave
from hejax.physics.waves import Nodes

from .base import FarField
from .cone import NARROW, cone_counts, cone_directions, cone_nodes, narrow_counts, nyquist, phases
from .count import Count, Density, Photons, Threshold
from .light import AbstractLight, Refine
from .quadrature import Measure, Quadrature
from .threshold import share_above
from .window import Window

_REFINE_IN_WINDOW = 3
_MOST_POINTS = 8e6  # for a table of the far field, which would else take over 3 GB
_RAYS_AT_ONCE = 256
_ANGLES = 24, 192  # the fewest and the most from a cone's axis to its rim, behind a threshold
_FINER_IN_A_PLANE = 8  # times as many, since a plane has one ray only


class LatticeField(FarField):
    """A far field that came from a grid.

    Attributes:
        grid: That grid. The light must fit its box.
        highest: The largest |k| along each axis at which there can be light, from any carrier.
        has_formula: Whether `amplitude` needs no sum over the grid.
    """

    grid: Grid
    highest: np.ndarray
    has_formula: bool = False

    @abc.abstractmethod
    def on_lattice(self, shift: Array | None = None, cell: Any = None) -> AbstractLight:
        """The signal and the lasers on the grid's lattice of k, or on one that is shifted.

        Each wave stands for a `cell` with these sides, which by default are the lattice's own.
        """

    @abc.abstractmethod
    def tabulated(self) -> Self:
        """The same light from a table, which suits millions of waves and is right to about 1e-4."""

    @abc.abstractmethod
    def photons_of(self, pulse: AbstractWave) -> Array:
        """The photons of a pulse as the grid holds it."""


class NodalLight(AbstractLight):
    """A result's signal and lasers at some nodes. Each is computed only if it is asked for."""

    def __init__(self, result: Any, field: Callable[[int], FarField], nodes: Nodes) -> None:
        self.result, self.pulses, self.carried = result, result.pulses, result.carried
        self.k, self.frequency, self.direction = nodes.k, nodes.frequency, nodes.direction
        self._field, self._nodes = field, nodes

    @functools.cached_property
    def signal(self) -> Vector:
        return tuple(self._field(0).total(self._nodes))

    @functools.cached_property
    def laser(self) -> Vector:
        return tuple(self._field(1).total(self._nodes))

    def free(self) -> Vector:
        return self.laser

    def photons(self, amplitudes: Vector) -> Component:
        return self._nodes.photons(amplitudes)

    def acceptance(self, window: Window) -> Component:
        """The band is in the weights already."""
        return window.holds(self.direction)


class LatticeQuadrature(Quadrature):
    """For a result whose far fields are `LatticeField`s.

    `cone` has the counts of a detector's own nodes. It is empty for a traced detector, which takes
    such nodes if it turns out to be narrow; and with None, the lattice serves every detector.
    """

    def __init__(self, result: Any, cone: tuple[int, ...] | None = None) -> None:
        super().__init__(result)
        self._fields: Sequence[LatticeField] = result.far_fields()
        self._grid, self._cone = self._fields[0].grid, cone

    @property
    def _carrier(self) -> Scalar:
        """The wavenumber about which an envelope's waves lie."""
        return 0.0 if self.carried is None else self.result.probe(None).wavenumber

    def light(self, of: str, window: Window | None, refine: Refine | None) -> AbstractLight:
        return self._fields[0].on_lattice()

    def integrate(
        self, measure: Measure, refine: Refine | None, of: str, window: Window | None
    ) -> PyTree:
        def on_lattice() -> PyTree:
            default = 1 if window is None else _REFINE_IN_WINDOW
            return self._on_lattices(measure, default if refine is None else refine)

        if window is not None:
            window.require_cone(self._grid.ndim)
        if self._cone is None or window is None or refine is not None:
            return on_lattice()
        counts = self._cone or narrow_counts(self._grid, self.carried is not None)
        nodes = cone_nodes(self._grid, window, self._carrier, counts)

        def at_nodes() -> PyTree:
            return measure(NodalLight(self.result, self.result.far_fields().__getitem__, nodes))

        if self._cone:
            return at_nodes()
        is_narrow = phases(self._grid, window, self._carrier)[1] <= NARROW
        return jax.lax.cond(is_narrow & (window.half_angle < math.pi / 2), at_nodes, on_lattice)

    def _on_lattices(self, measure: Measure, refine: Refine) -> PyTree:
        """The mean of a sum over interleaved lattices, which together refine the grid's.

        A box that just holds the pulses gives few waves within a narrow cone or a steep edge.
        Shifted lattices fill in between them exactly, and need no more memory.
        """
        field, ndim = self._fields[0], self._grid.ndim
        factors = list(refine) if isinstance(refine, Sequence) else [refine] * ndim
        if len(factors) != ndim:
            fix = "Give one whole number, or one for each axis."
            raise InputError("refine", f"got {refine}. {fix}")
        factors = [as_integer("refine", factor, 1, 64) for factor in factors] + [1] * (3 - ndim)
        if max(factors) == 1:
            return measure(field.on_lattice())
        cell = lattice_cell(self._grid) / factors
        offsets = itertools.product(*(np.arange(factor) - (factor - 1) / 2 for factor in factors))
        shifted = jax.checkpoint(lambda shift: measure(field.on_lattice(shift, cell)))
        sums = jax.lax.map(shifted, jnp.asarray(list(offsets) * cell))
        return jax.tree.map(lambda each: each.mean(axis=0), sums)

    def _arguments(self, count: Count) -> tuple[Any, ...]:
        """Those of `_value`. The detector's nodes are counted here, while it may be known."""
        window = count.window
        cone: tuple[int, ...] | None = None
        if window is not None and self._grid.ndim > 1 and count.refine is None:
            if is_traced((window, self._carrier)):
                cone = ()
            else:
                has_formula = self._fields[count.of == "laser"].has_formula
                known = jax.device_get(window), float(self._carrier)
                cone = cone_counts(self._grid, *known, has_formula)
        return self.result, cone, count.density, count.threshold, count.of, count.refine, count.per

    def value(self, count: Count) -> Array:
        return _value(*self._arguments(count))

    def prepare(self, count: Count) -> None:
        """Begin to compile a count in a second thread. The result's arrays may be mere shapes."""
        _value.ahead(*self._arguments(count))

    @property
    def _has_table(self) -> bool:
        return self._grid.ndim > 1 and self._grid.points <= _MOST_POINTS

    def total_by_direction(self, density: Photons, threshold: Threshold, refine: Any) -> Array:
        if not self._has_table:
            return super().total_by_direction(density, threshold, refine)
        grid, window = self._grid, density.window
        if self.carried is None:
            whole = Window(np.eye(3)[0 if grid.ndim == 2 else np.argmax(grid.shape)], math.pi)
            angles = math.pi / self._angle_between_waves(0.0)
        else:
            probe = self.result.probe(None)
            whole, angles = Window(probe.frame[0], self.angular_reach(probe)), _ANGLES[0] / 2
        if window is not None:
            axis = jnp.where(
                window.half_angle < whole.half_angle, window.direction, whole.direction
            )
            whole = Window(axis, jnp.minimum(window.half_angle, whole.half_angle), window.band)
        count = max(math.ceil(angles * np.max(refine) / _REFINE_IN_WINDOW), _ANGLES[0])
        count = _FINER_IN_A_PLANE * count if grid.ndim == 2 else min(count, _ANGLES[1])
        directions, solid, rays = cone_directions(whole, count, grid.ndim)
        own = solid * self.toward(density, directions, "signal", whole)
        rival = solid * self.toward(threshold.leaked, directions, "laser", whole)
        return (own * share_above(own, rival, threshold.smooth, rays)).sum()

    def photons_of(self, probe: int | None) -> Array:
        return self._fields[1].photons_of(self.result.probe(probe))

    def band(self) -> tuple[Component, Component]:
        reach = np.linalg.norm(nyquist(self._grid))
        return (self._carrier - reach) * (self._carrier > reach), self._carrier + reach

    def angular_reach(self, probe: AbstractWave) -> Array:
        """The angle that the grid holds in every transverse direction."""
        sideways = jnp.hypot(*(jnp.asarray(probe.frame)[1:, : self._grid.ndim] + 1e-30))
        return jnp.minimum((nyquist(self._grid) / sideways).min() / probe.wavenumber, 1.0)

    def _angle_between_waves(self, carrier: float) -> float:
        """That between two of the lattice's shortest waves, across the box's longest axis."""
        wavenumber = carrier or self._fields[0].highest.max()
        return 2 * np.pi / (wavenumber * sorted(self._grid.size)[-2])

    def finest_angle(self, of: str) -> float:
        if not self._has_table or is_traced(self._carrier):
            return 0.0
        return self._angle_between_waves(float(self._carrier))

    def toward(self, density: Density, directions: Array, of: str, window: Window | None) -> Array:
        grid, highest, band = self._grid, self._fields[0].highest, window and window.band
        field = functools.cache(lambda index: self._fields[index].tabulated())
        field(int(of == "laser"))  # its table is made once, outside the loop
        carrier = np.zeros(3) if self.carried is None else self.result.probe(None).wavevector
        # The box's shadow times the band along a ray is largest toward a corner in k.
        periods = highest @ np.array(grid.size) / (2 * np.pi) * (1 + (self.carried is not None))
        count = 4 * math.ceil((0.7 * periods + 6) / 4)
        places, weights = even(count) if band is None else gauss(math.ceil(1.6 * count))

        def some(rays: Array) -> Array:
            cosines = rays[:, : grid.ndim]
            cosines = jnp.where(jnp.abs(cosines) < 1e-30, 1e-30, cosines)
            faces = ((carrier[: grid.ndim] + side * highest)[None] for side in (-1, 1))
            ends = jnp.stack([face / cosines for face in faces])
            low = jnp.maximum(ends.min(axis=0).max(axis=1), 0)
            high = jnp.maximum(ends.max(axis=0).min(axis=1), low)
            if band is None:
                low, high = jax.lax.stop_gradient((low, high))
            else:
                low, high = (jnp.clip(edge, low, high) for edge in band)
            span = high - low
            frequency = jnp.where(span > 0, low, 1.0)[None] + span[None] * places[:, None]
            cell = span[None] * weights[:, None] * frequency ** (grid.ndim - 1)
            nodes = Nodes(
                frequency, tuple(x[None] for x in rays.T), cell / (2 * np.pi) ** grid.ndim
            )
            return density(NodalLight(self.result, field, nodes)).sum(axis=0)

        flat = directions.reshape(-1, 3)
        padded = jnp.pad(flat, ((0, -len(flat) % _RAYS_AT_ONCE), (0, 0)), "edge")
        sums = jax.lax.map(jax.checkpoint(some), padded.reshape(-1, _RAYS_AT_ONCE, 3))
        return sums.ravel()[: len(flat)].reshape(directions.shape[:-1])


def lattice_cell(grid: Grid) -> np.ndarray:
    """The spacing of a grid's wave vectors along x, y and z; 0 along a missing axis."""
    return np.pad(2 * np.pi / np.array(grid.size), (0, 3 - grid.ndim))


@quick_jit
def _value(
    result: Any,
    cone: tuple[int, ...] | None,
    density: Photons,
    threshold: Threshold | None,
    of: str,
    refine: Refine | None,
    per: Scalar,
) -> Array:
    return LatticeQuadrature(result, cone).total(density, threshold, of, refine) / per
