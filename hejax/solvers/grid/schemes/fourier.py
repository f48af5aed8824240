"""What the spectral and envelope schemes share.

Both solve the linear part exactly in Fourier space. Their state is the signal in the interaction
picture, which is the signal propagated freely back to the start. It changes only while pulses
interact.
"""

import math
from collections.abc import Sequence
from typing import Any, Self

import diffrax
import equinox as eqx
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from hejax.errors import Kind, warn
from hejax.numerics.arguments import argument, as_number, require_positive
from hejax.numerics.fft import fft, ifft
from hejax.numerics.sharding import Domain
from hejax.numerics.types import Component, Fields, Scalar, Vector
from hejax.numerics.vectors import add, cross, dot, safe_inverse, scale
from hejax.numerics.xla import anew_at, cos_sin_as, together, together_in_reverse
from hejax.physics.modes import Modes
from hejax.physics.pulses import Footprint
from hejax.physics.vacuum import AbstractVacuum

from .base import AbstractScheme, Problem
from .mixing import Mixing
from .precision import to_single, unit_of
from .resolution import alias_free_sampling, alias_free_shape, feedback_step
from .solvers import CLASSICAL, GAUSS, GAUSS_QUADRATURE, MIDPOINT_QUADRATURE, LowStorageRungeKutta

Split = tuple[Vector, Vector]
"""A complex vector as its real and its imaginary part, which XLA vectorises far better."""

_ALIASING_LIMIT = 1e-3  # the relative error of the photon count above which aliasing warns
_LEAST_DEPTH = 2.0  # a grid holds each pulse's spectrum at least down to exp(−2²) of its peak
_DEPTH_SHARE = 0.85  # of the depth at which a spectrum falls to the tolerance; empirical
_REFINED_TOLERANCE = 1e-7  # for the finer grid of a check of convergence


def to_space(domain: Domain, vector: Split) -> Split:
    return _each(ifft, domain, vector)


def to_modes(domain: Domain, vector: Split) -> Split:
    return _each(fft, domain, vector)


def _each(transform: Any, domain: Domain, vector: Split) -> Split:
    parts = [transform(domain, lax.complex(*pair)) for pair in zip(*vector, strict=True)]
    return tuple(part.real for part in parts), tuple(part.imag for part in parts)


def add_split(a: Split, b: Split) -> Split:
    return add(a[0], b[0]), add(a[1], b[1])


def unit_of_modes(domain: Domain, modes: Split) -> Array:
    """About a field's peak. Its largest Fourier coefficient is N times that for a plane wave on N
    points and about √N times for noise, and this takes their geometric mean."""
    return unit_of(modes[0] + modes[1], domain.grid.points**-0.75)


class FreeField(eqx.Module):
    """A real field in the linear vacuum, as the Fourier transform of R = E + iB at the start.

    In a time t, each mode turns about its wave vector k by the angle |k|t.
    """

    modes: Split
    start: float = eqx.field(static=True)
    domain: Domain = eqx.field(static=True)
    frequency: Float[Array, "*shape"]
    inverse_frequency: Float[Array, "*shape"]

    def __init__(self, fields: Fields, domain: Domain, start: float) -> None:
        self.modes = to_modes(domain, (tuple(fields[:3]), tuple(fields[3:])))
        self.start, self.domain = start, domain
        self.frequency = Modes(domain).frequency
        self.inverse_frequency = safe_inverse(self.frequency)

    def in_single(self) -> tuple["FreeField", Array]:
        """The field in 32 bits, and its unit. Frequencies stay double, since phases grow large."""
        unit = unit_of_modes(self.domain, self.modes)
        parts = to_single(self.modes, unit), to_single(self.inverse_frequency)
        return eqx.tree_at(lambda each: (each.modes, each.inverse_frequency), self, parts), unit

    @property
    def _wavevectors(self) -> Vector:
        dtype = self.inverse_frequency.dtype
        return tuple(
            k if isinstance(k, float) else k.astype(dtype) for k in self.domain.wavevectors()
        )

    def _turn(self, time: Scalar) -> tuple[Vector, Component, Component]:
        """The axis about which each mode has turned by a time, and the angle's cosine and sine."""
        direction = scale(anew_at(time, self.inverse_frequency), self._wavevectors)
        return direction, *cos_sin_as(self.frequency * (time - self.start), self.inverse_frequency)

    def evolve(self, modes: Split, time: Scalar) -> Split:
        """E and B in space at a time, from any modes at the start."""
        direction, cos, sin = self._turn(time)

        def rotate(v: Vector) -> Vector:
            along = scale((1 - cos) * dot(direction, v), direction)
            return add(add(scale(cos, v), scale(sin, cross(direction, v))), along)

        real, imaginary = together_in_reverse(modes)
        return to_space(self.domain, together((rotate(real), rotate(imaginary))))

    def radiate(self, source: Split, time: Scalar) -> Split:
        """The rate −k × FT[source], turned back to the start."""
        direction, cos, sin = self._turn(time)

        def unrotated_curl(v: Vector) -> Vector:
            curl = cross(v, self._wavevectors)
            return add(scale(cos, curl), scale(sin, cross(curl, direction)))

        real, imaginary = together_in_reverse(to_modes(self.domain, source))
        return together((unrotated_curl(real), unrotated_curl(imaginary)))


class AbstractFourierScheme(AbstractScheme):
    """The base of `Spectral` and `Envelope`: their steps, their automatic grids and their aliasing.

    A subclass has a field `back_reaction`, and leaves the signal out of the source if it is False.

    There are two ways to step. By default, steps of `courant` times the smallest spacing follow
    every oscillation of the source. If `sampling` (µm) is set and only the end is asked for, the
    source is summed at that even spacing, which is several times cheaper. That is as accurate if
    the pulses are apart at both ends and the spacing does not alias; `Simulation.around` sets it.
    """

    back_reaction: eqx.AbstractVar[bool]
    courant: float | None = argument("courant", as_number, static=True, default=None, kw_only=True)
    sampling: float | None = argument(
        "sampling", as_number, static=True, default=None, kw_only=True
    )

    def __check_init__(self) -> None:
        require_positive("courant", self.courant)
        require_positive("sampling", self.sampling)

    @property
    def signal_is_free(self) -> bool:
        return True

    @property
    def feeds_back(self) -> bool:
        return self.back_reaction

    def stepping(
        self, simulation: Problem, solver: diffrax.AbstractSolver | None, ends_only: bool
    ) -> tuple[diffrax.AbstractSolver, float]:
        spacing = min(simulation.grid.spacing)
        if solver is not None:
            return solver, (self.courant or 0.5) * spacing
        if ends_only and self.sampling is not None:
            tableau = CLASSICAL if self.back_reaction else MIDPOINT_QUADRATURE
            return LowStorageRungeKutta(tableau), self.sampling
        tableau = GAUSS if self.back_reaction else GAUSS_QUADRATURE
        return LowStorageRungeKutta(tableau), (self.courant or 1.0) * spacing

    def mixing(
        self, footprints: Sequence[Footprint], vacuum: AbstractVacuum, ndim: int, duration: float
    ) -> Mixing:
        """A sample of the products of the pulses' waves that the nonlinear source holds."""
        orders = vacuum.mixing_orders(max(footprint.amplitude for footprint in footprints))
        return Mixing(footprints, orders, ndim, duration, self.carried)

    def resolve(
        self,
        sets: Sequence[Sequence[Footprint]],
        vacuum: AbstractVacuum,
        size: np.ndarray,
        duration: float,
        tolerance: float,
        multiple: int = 2,
        least: Sequence[float] = (1,),
        longest: float = math.inf,
    ) -> tuple[tuple[int, ...], Self]:
        ndim = len(size)
        footprints = [footprint for each in sets for footprint in self.on_grid(each) if footprint]
        depth = max(_DEPTH_SHARE * math.sqrt(-math.log(tolerance)), _LEAST_DEPTH)
        reach = np.max([footprint.reach(depth)[:ndim] for footprint in footprints], axis=0)
        mixings = [self.mixing(each, vacuum, ndim, duration) for each in sets]
        needed = np.maximum(reach * size / np.pi, least)
        shape = alias_free_shape(mixings, size.tolist(), needed, tolerance, multiple)
        if self.sampling is not None or self.courant is not None:
            return shape, self
        if self.back_reaction:
            fastest = max(footprint.wavenumber + footprint.spreads[0] for footprint in footprints)
            longest = min(longest, feedback_step(sets, vacuum, fastest, tolerance))
        sampling = alias_free_sampling(mixings, size / shape, duration, tolerance, longest)
        return shape, self.replace(sampling=sampling)

    def refine(
        self,
        footprints: Sequence[Footprint],
        vacuum: AbstractVacuum,
        size: np.ndarray,
        duration: float,
        least: Sequence[float],
        factor: float,
        multiple: int,
    ) -> tuple[tuple[int, ...], Self]:
        """A finer grid can alias where a coarser one does not, so it is planned afresh."""
        open_step = self.replace(sampling=None) if self.sampling else self.replace(courant=1.0)
        longest = (self.sampling or math.inf) / factor
        shape, planned = open_step.resolve(
            [footprints], vacuum, size, duration, _REFINED_TOLERANCE, multiple, least, longest
        )
        return shape, planned if self.sampling else self

    @property
    def is_planned(self) -> bool:
        return self.sampling is not None

    def planned_like(self, other: AbstractScheme | None) -> Self:
        return self.replace(sampling=other.sampling if isinstance(other, type(self)) else None)

    def _mixing_of(self, simulation: Problem) -> Mixing | None:
        """The `mixing` of the pulses that have a footprint. None if too few of them have one."""
        footprints, duration = simulation.footprints(), simulation.end - simulation.start
        known = [footprint for footprint in footprints if footprint is not None]
        if not known or (self.carried is not None and len(known) < len(footprints)):
            return None
        return self.mixing(known, simulation.vacuum, simulation.grid.ndim, duration)

    def false_share(self, simulation: Problem) -> float:
        mixing = self._mixing_of(simulation)
        return 0.0 if mixing is None else mixing.error(simulation.grid.spacing, self.sampling)

    def distortion(self, simulation: Problem) -> float:
        """The share of the pulses' peak fields that lies beyond the grid's Nyquist limit. A count
        is the square of an amplitude, so it changes by twice that."""
        grid, lost = simulation.grid, 0.0
        for footprint in filter(None, self.on_grid(simulation.footprints())):
            spreads = footprint.spread_along_axes()[: grid.ndim] + 1e-300
            room = np.pi / np.array(grid.spacing) - footprint.reach(0)[: grid.ndim]
            lost += sum(math.erfc(x) for x in np.clip(room, -spreads, 9 * spreads) / spreads)
        return 2 * lost

    def warn_resolution(self, simulation: Problem) -> None:
        grid, mixing = simulation.grid, self._mixing_of(simulation)
        if mixing is None:
            return
        footprints = filter(None, self.on_grid(mixing.footprints))
        reach = np.max([each.reach(_LEAST_DEPTH) for each in footprints], axis=0)
        least = np.ceil(reach[: grid.ndim] * grid.size / np.pi)

        def advice() -> str:
            shape = alias_free_shape([mixing], grid.size, np.maximum(least, grid.shape), 1e-4)
            return f"The shape {shape} would not alias."

        if np.any(least > grid.shape):
            cause = "poor resolution: the grid cuts off a pulse's spectrum"
            warn("grid.shape", cause, advice(), kind=Kind.POOR_RESOLUTION)
        elif (error := mixing.error(grid.spacing)) > _ALIASING_LIMIT:
            cause = (
                "mixing products alias onto the light cone or fall off the grid, and may change "
                f"the photon count by {min(error, 1):.1%}"
            )
            warn("grid.shape", cause, advice(), kind=Kind.ALIASING, size=error)
        elif (
            self.sampling and (error := mixing.error(grid.spacing, self.sampling)) > _ALIASING_LIMIT
        ):
            cause = f"mixing products alias in time at a spacing of {self.sampling:.4g} µm"
            fix = "Leave it out, or use Simulation.around."
            warn("scheme.sampling", cause, fix, kind=Kind.ALIASING, size=error)
