"""The polarisation of the signal."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.light import AbstractLight, Refine, along
from hejax.farfield.result import AbstractResult, Count, as_result, compiled
from hejax.farfield.window import Window
from hejax.numerics.arguments import as_vector
from hejax.numerics.tracing import is_traced, namespace
from hejax.numerics.types import Numbers, Triple
from hejax.numerics.vectors import add, cross, dot, scale

from .band import doubts_band
from .detector import Detector, window_of
from .photons import signal_photons

_ANALYSERS = np.array([[2**0.5, 0], [1, 1], [1, 1j]]) / 2**0.5


class Stokes(NamedTuple):
    """In photons. `q` is those along the reference less those across it, `u` the same at ±45°,
    and `v` those of positive helicity less those of negative."""

    i: Any
    q: Any
    u: Any
    v: Any


def _raised(
    detector: Detector | None, reference: Triple, analyser: Array, light: AbstractLight
) -> Array:
    """All the photons, plus those that an analyser passes: a sum that never vanishes."""
    signal = light.signal if detector is None else detector.polarize(light, light.signal)
    first = along(light.direction, reference)
    passed = add(scale(analyser[0], first), scale(analyser[1], cross(light.direction, first)))
    part = scale(dot(tuple(x.conj() for x in passed), signal), passed)
    taken = 1.0 if detector is None else detector.acceptance(light)
    return taken * (light.photons(signal) + light.photons(part))


@compiled
def _summed(
    result: AbstractResult, density: Any, window: Window | None, refine: Refine | None
) -> Array:
    return result.integrate(lambda light: density(light).sum(), refine, "signal", window)


def _difference(raised: Any, whole: Any) -> Array:
    """The photons that an analyser passes, less those that it blocks."""
    xp = namespace(raised, whole)
    return jax.device_put(2 * xp.asarray(raised) - 3 * xp.asarray(whole))


@doubts_band
def stokes(
    result: AbstractResult,
    detector: Detector | None = None,
    *,
    reference: Numbers | None = None,
    refine: Refine | None = None,
    error: bool = False,
) -> Stokes:
    """The Stokes parameters (i, q, u, v) of the signal, in photons.

    Args:
        result: What `scatter` or `simulate` returned.
        detector: Where to look. By default, everywhere.
        reference: The polarisation that has q = i, projected across each wave. +45° turns it
            toward k̂ × reference. By default, that of the first beam.
        refine: As for `signal_photons`.
        error: Give each as an `Estimate`. By default, False.

    Example:
        ```python
        i, q, u, v = hx.stokes(result, hx.Detector((0, 0, 1), 0.5))
        assert q**2 + u**2 + v**2 <= i**2
        ```
    """
    result = as_result(result)
    axis = result.probe(None).frame[1] if reference is None else as_vector("reference", reference)
    if not is_traced(axis) and not np.any(axis):
        raise InputError("reference", "this is the zero vector. Give one such as (1, 0, 0).")
    whole = signal_photons(result, detector, refine=refine, error=error)
    parts: list[Any] = []
    for analyser in _ANALYSERS:
        density, window = eqx.Partial(_raised, detector, axis, analyser), window_of(detector)
        compute = functools.partial(_summed, density=density, window=window, refine=refine)
        count = Count(
            "stokes", compute, "signal", window, density=density, refine=refine, where=detector
        )
        found = result.assess(count, error)
        if error:
            part = _difference(found.value, whole.value)
            parts.append(Estimate(part, 2 * found.error + 3 * whole.error))
        else:
            parts.append(_difference(found, whole))
    return Stokes(whole, *parts)
