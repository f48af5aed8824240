"""Sums over a result's outgoing waves, as the photon observables need them.

There are two kinds. `AdaptiveQuadrature` serves any `FarField`: it places nodes on the lobes and
refines them. `LatticeQuadrature` takes the FFT lattice that a grid already has. A new solver needs
neither a new kind nor any of these methods.
"""

import abc
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, PyTree

from hejax.errors.estimate import Estimate
from hejax.numerics.tracing import known_only
from hejax.numerics.types import Component, Scalar
from hejax.numerics.xla import quick_jit
from hejax.physics.pulses import AbstractWave

from .bins import by_direction
from .count import Count, Density, Photons, Threshold
from .light import AbstractLight, Refine
from .threshold import outshines
from .window import Window

DEFAULT_REFINE = 3
"""How many times more finely than its lattice a grid samples k, for a count behind a threshold."""

Measure = Callable[[AbstractLight], PyTree]
"""One or more sums over the waves that it is given."""


class Quadrature(abc.ABC):
    """The nodes on which a result's light is summed. `of` is "signal", "flipped" or "laser".

    `of="both"` covers the signal, and also gives the `brightness` of it and of the lasers.
    """

    default_refine: Mapping[str, Refine] = {"threshold": DEFAULT_REFINE, "map": 4, "spectrum": 4}
    """The `refine` that each of these tasks needs."""

    def __init__(self, result: Any) -> None:
        self.result, self.pulses, self.carried = result, result.pulses, result.carried

    @abc.abstractmethod
    def light(self, of: str, window: Window | None, refine: Refine | None) -> AbstractLight:
        """Waves that cover the light, or its part in a window."""

    def integrate(
        self, measure: Measure, refine: Refine | None, of: str, window: Window | None
    ) -> PyTree:
        """A sum over such waves. With no `refine`, they are as fine as a count needs."""
        return measure(self.light(of, window, refine))

    def is_compiled_with(self, arguments: PyTree) -> bool:
        """Whether an observable with these arguments is compiled whole, or else runs in NumPy."""
        return True

    # Counts

    def count(self, count: Count, error: bool) -> Any:
        """The count, or with `error` its `Estimate`. By default that error is not known."""
        value = self.value(count)
        return Estimate(value, np.nan) if error else value

    def value(self, count: Count) -> Array:
        """The count on the first nodes."""
        given = count.density, count.threshold, count.of, count.refine, count.per
        return _value(self.result, *given)

    def total(
        self, density: Photons, threshold: Threshold | None, of: str, refine: Refine | None
    ) -> Array:
        """The sum of a density, or of its part above a threshold."""
        window = density.window
        if threshold is None:
            return self.integrate(lambda light: density(light).sum(), refine, of, window)
        if not threshold.resolve_frequency:
            return self.total_by_direction(density, threshold, refine)
        above = functools.partial(threshold.in_each_wave, density)
        return self.integrate(lambda light: above(light).sum(), refine, "both", window)

    def total_by_direction(self, density: Photons, threshold: Threshold, refine: Any) -> Array:
        """The photons in the directions where they outnumber a background, with all colours added.

        By default the two are compared in the bins of a map.
        """

        def in_bins(light: AbstractLight) -> list[Array]:
            return [by_direction(light, each(light)) for each in (density, threshold.leaked)]

        own, rival = self.integrate(in_bins, refine, "both", density.window)
        return (own * outshines(own, rival, threshold.smooth)).sum()

    @abc.abstractmethod
    def photons_of(self, probe: int | None) -> Array:
        """The photons of one pulse."""

    # Maps and spectra

    @abc.abstractmethod
    def band(self) -> tuple[Component, Component]:
        """The lowest and the highest frequency of the light."""

    @abc.abstractmethod
    def angular_reach(self, probe: AbstractWave) -> Component:
        """The angle from a probe's axis within which its light is known."""

    @abc.abstractmethod
    def finest_angle(self, of: str) -> float:
        """The angle over which `toward` varies, or 0 if a map must be gathered from `integrate`."""

    @abc.abstractmethod
    def toward(self, density: Density, directions: Array, of: str, window: Window | None) -> Array:
        """Photons per steradian along unit vectors (..., 3), in a window's band."""

    # Faint light

    def following(self, probe: int | None) -> Any:
        """A result that resolves a probe's own signal, however faint that is beside the others'."""
        return self.result

    def resolving(self, share: float) -> Any:
        """A result that reaches further into the wings, if this share of the signal needs that."""
        return self.result


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of a result: compile it, unless the result's quadrature runs in NumPy."""
    program = quick_jit(function)

    @functools.wraps(function)
    def call(result: Any, *arguments: Any, **keywords: Any) -> Any:
        if result.quadrature.is_compiled_with((arguments, keywords)):
            return program(result, *arguments, **keywords)
        with known_only():
            return function(result, *arguments, **keywords)

    return call


@compiled
def _value(
    result: Any,
    density: Photons,
    threshold: Threshold | None,
    of: str,
    refine: Refine | None,
    per: Scalar,
) -> Array:
    return result.quadrature.total(density, threshold, of, refine) / per
