"""Results as an earlier release had them, which offer `light` and `integrate` and no far field."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, PyTree

from hejax.numerics.types import Component
from hejax.physics.pulses import AbstractWave

from .count import Count, Density, Photons
from .light import AbstractLight, Refine
from .quadrature import Measure, Quadrature
from .window import Window


def _flipped(probe: int | None, light: AbstractLight) -> Any:
    return light.select("flipped", probe)


class ReleasedMembers(eqx.Module):
    """What every result then had, and a subclass that wraps another result calls."""

    def flip_share(self: Any, probe: int | None) -> tuple[Array, Any, Array]:
        own = self.quadrature.photons_of(probe)
        count = Count("", Photons(eqx.Partial(_flipped, probe)), "flipped", per=own, probe=probe)
        return count.compute(self), np.array(False), own

    def angular_reach(self: Any, probe: AbstractWave) -> Component:
        return self.quadrature.angular_reach(probe)

    def band(self: Any) -> tuple[Component, Component]:
        return self.quadrature.band()


class ReleasedQuadrature(Quadrature):
    """The adapter. It takes each further method that the result has, and else a plain default."""

    def _has(self, name: str) -> bool:
        return getattr(type(self.result), name, None) is not getattr(ReleasedMembers, name, None)

    def light(self, of: str, window: Window | None, refine: Refine | None) -> AbstractLight:
        return self.result.light(of, window, refine)

    def integrate(
        self, measure: Measure, refine: Refine | None, of: str, window: Window | None
    ) -> PyTree:
        return self.result.integrate(measure, refine, of, window)

    def photons_of(self, probe: int | None) -> Array:
        if self._has("flip_share"):
            return self.result.flip_share(probe)[2]

        def own(light: AbstractLight) -> Array:
            return (light.belongs_to(light.probe(probe)) * light.photons(light.laser)).sum()

        return self.integrate(own, None, "laser", None)

    def band(self) -> tuple[Component, Component]:
        if self._has("band"):
            return self.result.band()
        frequency = self.light("signal", None, None).frequency
        return frequency.min(), frequency.max()

    def angular_reach(self, probe: AbstractWave) -> Component:
        return self.result.angular_reach(probe) if self._has("angular_reach") else 1.0

    def finest_angle(self, of: str) -> float:
        return self.result.finest_angle(of) if self._has("finest_angle") else 0.0

    def toward(self, density: Density, directions: Array, of: str, window: Window | None) -> Array:
        return self.result.toward(density, directions, of, window)
