"""The light of the pulses themselves, from their own formulas, and so with no floor of noise."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Complex

from hejax.numerics.tracing import constant, xp
from hejax.numerics.types import Scalar
from hejax.physics import units
from hejax.physics.pulses.footprint import Footprint
from hejax.physics.pulses.pupil import BLUR, between_blurred_edges
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.pulses.spectrum import Spectrum
from hejax.physics.pulses.support import LASER_DEPTH
from hejax.physics.waves import Nodes

from .base import ErrorBudget, FarField
from .lobes import Lobe

_DEPTH = 2.5  # a Gaussian spectrum is down to exp(−2.5²) at five standard deviations of its photons
_WHOLE_SKY = 2.0  # an angular spread that covers every direction


class Laser:
    """A pulse with its spectrum. A traced one needs the `counts` of the nodes for its energy."""

    def __init__(self, pulse: AbstractSpectralPulse, counts: tuple[int, ...] | None = None) -> None:
        self.pulse, self.spectrum, self._counts = pulse, Spectrum.of(pulse), counts

    @functools.cached_property
    def strength(self) -> Scalar:
        return self.spectrum.strength(self.pulse, self._counts)

    @functools.cached_property
    def footprint(self) -> Footprint:
        return self.pulse.footprint()

    @functools.cached_property
    def frame(self) -> Any:
        return self.pulse.frame

    def lobe(self) -> Lobe:
        support, pulse = self.spectrum.support, self.pulse
        (low, high), rim = support.band(_DEPTH), pulse.rim()
        middle = (low + high) / 2
        if rim is not None:
            angles = constant(rim[1]) / 2 * np.ones(2)
        else:
            angles = support.across(_DEPTH) / (2 * _DEPTH * middle)
            angles = angles if pulse.travels else _WHOLE_SKY + 0 * angles
        spread = xp.diag(xp.hstack([(high - low) / (4 * _DEPTH), angles]))
        photons = constant(pulse.joules) / (units.hbar_c * middle)
        return Lobe(self.frame, middle, spread, photons, rim)

    def amplitude(self, waves: Nodes, spacing: Any = None) -> Complex[Array, "3 rows n"]:
        """Nodes that do not end at a sharp rim give their `spacing` in k, which blurs that."""
        pulse, frame = self.pulse, self.frame
        direction = xp.stack(waves.direction)
        (along, x, y), lit = xp.tensordot(frame, direction, 1), 1.0
        if spacing is not None and (rim := pulse.rim()) is not None:
            sine = xp.sqrt(x**2 + y**2 + 1e-30)
            theta = xp.arctan2(sine, along)
            lit = between_blurred_edges(theta, rim[0], rim[1], waves.frequency / (BLUR * spacing))[
                None
            ]
            theta = xp.clip(theta, rim[0] * (1 + 1e-9), rim[1] * (1 - 1e-9))
            along, x, y = xp.cos(theta), x * xp.sin(theta) / sine, y * xp.sin(theta) / sine
        own = lit * self.spectrum.at(waves._replace(direction=(along, x, y)), True)
        angle = (
            waves.frequency * (pulse.delay - xp.tensordot(pulse.focus, direction, 1)) - pulse.phase
        )
        return xp.tensordot(frame.T, own, 1) * (self.strength * xp.exp(1j * angle))[None]


class Lasers(FarField):
    """Each pulse is a lobe."""

    def __init__(
        self, pulses: Sequence[AbstractSpectralPulse], counts: Sequence[Any] | None = None
    ) -> None:
        self.pulses = tuple(pulses)
        self.each = list(map(Laser, pulses, counts or [None] * len(pulses)))

    @functools.cached_property
    def _lobes(self) -> list[Lobe]:
        return [laser.lobe() for laser in self.each]

    def support(self) -> list[Lobe]:
        return self._lobes

    def amplitude(self, waves: Nodes, lobe: int) -> Complex[Array, "3 rows n"]:
        return self.each[lobe].amplitude(waves)

    def errors(self, lobes: Sequence[int]) -> ErrorBudget:
        photons = sum(lobe.photons for lobe in self._lobes)
        return ErrorBudget(relative=1e-9, omitted=photons * math.exp(-2 * LASER_DEPTH**2))
