"""The light in a parabola's aperture, and where its spectrum and its rings lie."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hejax.numerics.quadrature import even, gauss
from hejax.numerics.tracing import sp, xp
from hejax.numerics.types import Component, Scalar
from hejax.physics.waves import Nodes

from . import zernike
from .footprint import Footprint
from .measured_spectrum import MeasuredSpectrum
from .near_field import DEGREE, NamedProfile, NearField
from .support import ENERGY_DEPTH, LASER_DEPTH, Support, bessel_orders, gaussian_reach

_LIT_DEPTH = 4.0  # a Gaussian profile counts as dark beyond exp(−4²) of its peak field
_DEEPER = 0.3  # nodes follow such a profile this much deeper than is asked (an empirical margin)
_PIXELS, _PADDED = 64, 256  # across the aperture, and across the FFT that finds its rings
_FURTHEST = 60.0  # in units of 1/k⊥ at the rim; beyond it, rings are taken to fade as r^(−3/2)

BLUR = 0.55
"""On even nodes in k, an edge is blurred over this share of a cell. Its rings then fade before they
reach the next period."""


def between_blurred_edges(radius: Any, inner: Scalar, outer: Scalar, sharpness: Any) -> Any:
    """About 1 on a ring, and 0 elsewhere. The blur leaves the core of the focus as it is."""

    def within(edge: Scalar) -> Any:
        near, far = ((edge + s * radius) * sharpness for s in (-1, 1))
        return sum(
            sp.special.ndtr(u) + u * xp.exp(-(u**2) / 2) / math.sqrt(8 * math.pi) - 0.5
            for u in (near, far)
        )

    return within(outer) - within(inner)


class Pupil(NamedTuple):
    """The field across a collimated beam. Places are in units of the aperture's radius.

    `tangent` is tan(θ/2) of the ray from the aperture's edge. `AperturePulse` explains the rest.
    """

    tangent: Scalar
    hole: Scalar
    profile: Any
    fill: Scalar | None
    order: Scalar
    aberrations: Any

    def field(self, x: Component, y: Component) -> Component:
        """The field, without the aperture's edges and without the aberrations."""
        if not isinstance(self.profile, NamedProfile):
            return self.profile(x, y)
        if self.fill is None:
            return 1 + 0 * x
        squared = (x**2 + y**2 + 1e-30) / self.fill**2
        return xp.exp(-xp.exp(xp.minimum(xp.log(squared) * self.order / 2, 6.0)))

    def path(self, x: Component, y: Component) -> Component:
        """The optical path in µm that the aberrations add."""
        return 0 * x if self.aberrations is None else zernike.series(self.aberrations, x, y)

    def reach(self, depth: float = math.inf) -> Scalar:
        """The radius out to which the field is above exp(−depth²) of that at the hole's edge."""
        if isinstance(self.profile, NearField):
            return self.profile.reach
        if self.fill is None or depth is math.inf:
            return 1.0
        fall = depth**2 + ((self.hole + 1e-9) / self.fill) ** self.order
        return xp.minimum(self.fill * fall ** (1 / self.order), 1.0)

    def points(self) -> tuple[Any, Any, Any]:
        """x, y and the area of each, for integrals over the lit part."""
        named = isinstance(self.profile, NamedProfile)
        (places, weights), turns = gauss(40 if named else 160), 32 if named else 96
        span = self.reach(_LIT_DEPTH) - self.hole
        radii, angles = (self.hole + span * places)[:, None], 2 * np.pi * even(turns)[0][None]
        area = radii * span * weights[:, None] * 2 * np.pi / turns + 0 * angles
        return radii * np.cos(angles), radii * np.sin(angles), area

    def rim(self, depth: float = math.inf) -> Any:
        """The angles from the axis of the hole's edge and of the `reach`."""
        return 2 * xp.arctan(self.tangent * xp.array([self.hole, self.reach(depth)]))


class PupilSupport(Support):
    """The support of a focused aperture: a cone of directions, which may be hollow. Its nodes end
    exactly at the edges."""

    def __init__(
        self, footprint: Footprint, measured: MeasuredSpectrum | None, pupil: Pupil, frame: Any
    ) -> None:
        super().__init__(footprint, measured)
        self.pupil, self.frame = pupil, frame

    @property
    def has_wings(self) -> bool:
        return True

    def rounded(self) -> Self:
        """The edges are not rounded, since a derivative must follow them."""
        held = super().rounded()
        held.pupil, held.frame = self.pupil, self.frame
        return held

    def across(self, depth: float) -> Any:
        """With room for the lowest frequencies, whose angles are no wider than the others'."""
        return 2.2 * np.ones(2) * self.band(depth)[1] * self.pupil.rim(depth)[1]

    def nodes(self, depth: float, counts: Sequence[int], embedded: bool = False) -> Nodes:
        versines = 2 * xp.sin(self.pupil.rim(depth + _DEEPER) / 2) ** 2
        return self._cone(depth, counts, embedded, self.frame, versines)

    def own_nodes(self, counts: Sequence[int]) -> Nodes:
        return self.nodes(ENERGY_DEPTH, (2, 2, 2))  # its energy is a closed form

    @property
    def _unit(self) -> float:
        """The distance in the focal plane over which the rim's wave gains a radian."""
        return 1 / (
            self.footprint.wavenumber * math.sin(min(self.pupil.rim(_LIT_DEPTH)[1], math.pi / 2))
        )

    @functools.cached_property
    def _rings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The diffraction pattern in the focal plane: radii in that `_unit`, and beyond each the
        highest field and the share of the energy."""
        pupil, reach = self.pupil, self.pupil.reach(_LIT_DEPTH)
        line = (np.arange(_PIXELS + 2) - (_PIXELS + 1) / 2) * 2 * reach / _PIXELS
        x, y = np.meshgrid(line, line)
        radius, pixel = np.hypot(x, y), line[1] - line[0]
        lit = np.clip(0.5 + (reach - radius) / pixel, 0, 1)
        lit *= np.clip(0.5 + (radius - pupil.hole) / pixel, 0, 1) if pupil.hole else 1
        x, y = x / np.maximum(radius / reach, 1), y / np.maximum(radius / reach, 1)
        field = lit * pupil.field(x, y) * np.exp(1j * self.footprint.wavenumber * pupil.path(x, y))
        power = np.abs(np.fft.fft2(field, (_PADDED, _PADDED))).ravel() ** 2
        places = np.fft.fftfreq(_PADDED, 1 / (np.pi * _PIXELS))
        radii = np.hypot(places[:, None], places[None]).ravel()
        inward = np.argsort(-radii)
        peaks = np.sqrt(np.maximum.accumulate(power[inward]) / power.max())
        beyond = np.cumsum(power[inward]) / power.sum()
        wanted = np.linspace(0, _FURTHEST, 121)
        peaks, beyond = (np.interp(-wanted, -radii[inward], each) for each in (peaks, beyond))
        further = np.geomspace(1.1, 1e4, 40)
        return (
            np.append(wanted, _FURTHEST * further),
            np.append(peaks, peaks[-1] * further**-1.5),
            np.append(beyond, beyond[-1] / further),
        )

    def tails(self, depth: float) -> np.ndarray:
        radii, peaks, _ = self._rings
        radius = np.interp(depth**2, -np.log(peaks + 1e-300) + 1e-9 * radii, radii) * self._unit
        across = np.maximum(radius, min(depth, 1.0) * self.footprint.widths[1:])
        return np.append(super().tails(depth)[0], across)

    def holding(self, share: float) -> np.ndarray:
        """Across the beam, the share is one of the light that it scatters. Much of its energy lies
        in far rings, but those are too faint to scatter."""
        depth = math.sqrt(-math.log(min(share, 0.1)) / 3)
        across = 2 * self.tails(depth)[1:] / depth - self.footprint.widths[1:]
        return np.append(super().holding(share)[0], across * gaussian_reach(share))

    def beyond(self, radius: float) -> float:
        """The share of the energy that lies further from the axis."""
        radii, _, beyond = self._rings
        return float(np.interp(radius / self._unit, radii, beyond))

    def _structure(self, depth: float, needed: Any) -> Any:
        """About the degree of the polynomials that make up the field in the aperture."""
        pupil, (x, y, _) = self.pupil, self.pupil.points()
        degree = 0.0 if isinstance(pupil.profile, NamedProfile) else DEGREE
        if pupil.fill is not None:
            degree = (1.5 * needed + pupil.order - 2) * pupil.reach(depth) / pupil.fill
        if pupil.aberrations is not None:
            size = np.ptp(pupil.path(x, y)) * self.footprint.wavenumber / 2
            degree += zernike.degree(len(pupil.aberrations)) * min(size + size**0.5, 1 + size / 2)
        return degree

    def counts(self, depth: float, places: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """From the phases that the steepest wave gains sideways and by defocus. The constants are
        empirical."""
        (inner, outer), high = self.pupil.rim(depth + _DEEPER), self.band(1.5)[1]
        aside = np.hypot(places[:, 1], places[:, 2]) * math.sin(min(outer, math.pi / 2))
        behind = np.abs(places[:, 3]) * 2 * math.sin(outer / 2) ** 2
        phase, structure = high * aside, self._structure(depth, needed)
        defocus = high * behind * (1 - (math.sin(inner / 2) / math.sin(outer / 2)) ** 2)
        degree = bessel_orders(phase + structure, needed)
        radial = np.hypot(degree * (1 + outer / 3), defocus + needed * defocus ** (1 / 3)) / 4 + 2
        turns = degree - structure * (self.pupil.fill is not None) * (
            self.pupil.aberrations is None
        )
        lags = np.abs(places[:, 0]) + aside + behind
        return np.array([self._frequency_count(depth, lags, needed), radial.max(), turns.max() + 4])

    def own_counts(self) -> np.ndarray:
        named = isinstance(self.pupil.profile, NamedProfile)
        radial = 8 + self._structure(LASER_DEPTH, 3.0) / 2 if named else 64
        return np.array([super().own_counts()[0], min(radial, 64), 16 if named else 32])
