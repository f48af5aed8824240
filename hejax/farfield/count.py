"""What a photon observable asks to be counted. It knows nothing of how the sum is taken."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array

from hejax.numerics.types import Component, Scalar, Vector

from .light import AbstractLight, Refine
from .window import Window

Density = Callable[[AbstractLight], Component]
"""What each wave adds to a sum."""


class Photons(eqx.Module):
    """The photons of each wave that pass a filter and fall within a window.

    Attributes:
        amplitudes: From the light, the amplitudes behind the filter. It must be linear in each
            wave's amplitude, as a polariser is. Give an `equinox.Partial` of a function at a
            module's top level, so that new values compile nothing.
        window: The directions and colours that are taken in. With None, all are.
    """

    amplitudes: Callable[[AbstractLight], Vector]
    window: Window | None = None

    def __call__(self, light: AbstractLight) -> Component:
        photons = light.photons(self.amplitudes(light))
        return photons if self.window is None else light.acceptance(self.window) * photons


def _unfiltered(of: str, light: AbstractLight) -> Vector:
    return light.select(of)


def all_photons(of: str) -> Photons:
    """Those of the "signal" or of the "laser" light."""
    return Photons(eqx.Partial(_unfiltered, of))


class Threshold(eqx.Module):
    """Photons count only where they outnumber those of a background.

    Attributes:
        background: The lasers' photons.
        leak: The share of those that takes part, as behind a polarimeter.
        smooth: The width in ln(signal/background) of a logistic step, or 0 for a sharp one.
        resolve_frequency: Whether the two are compared in each wave, or in each direction with
            all colours added.
    """

    background: Photons
    leak: Scalar
    smooth: float = eqx.field(static=True)
    resolve_frequency: bool = eqx.field(static=True)

    def leaked(self, light: AbstractLight) -> Component:
        return self.leak * self.background(light)

    def in_each_wave(self, signal: Photons, light: AbstractLight) -> Component:
        """The signal's photons that are above the background at their own frequency."""
        own, rival = (light.brightness(x.amplitudes(light)) for x in (signal, self.background))
        return signal(light) * light.brighter(own, self.leak * rival, self.smooth)


class Count(NamedTuple):
    """A number of photons that a result is asked for.

    Attributes:
        name: The observable's, for warnings.
        density: The photons that are summed.
        of: The light that they are of: "signal", "flipped" or "laser".
        window: That of the density.
        least: The count need not be better than this relative error, whatever the tolerance.
        per: The sum is divided by this.
        probe: For "flipped": the index of the probe.
        refine: How many times finer than by default the first nodes are.
        threshold: What the photons must outnumber, if anything.
        where: The detector, whose `describe` goes into warnings.
        is_dark_without_signal: Whether the pulses alone should add nothing to it. A run that
            kept no signal may then count all its light.
    """

    name: str
    density: Photons
    of: str = "signal"
    window: Window | None = None
    least: float = 0.0
    per: Any = 1.0
    probe: int | None = None
    refine: Refine | None = None
    threshold: Threshold | None = None
    where: Any = None
    is_dark_without_signal: bool = False

    def compute(self, result: Any) -> Array:
        """The plain sum over a result's waves, with no error and no warning."""
        return result.quadrature.value(self)
