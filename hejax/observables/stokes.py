"""The polarisation of the signal."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.count import Photons
from hejax.farfield.light import AbstractLight, Refine, along, conjugate
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.arguments import as_vector
from hejax.numerics.tracing import surely, xp
from hejax.numerics.types import Numbers, Triple, Vector
from hejax.numerics.vectors import add, cross, dot, scale

from .band import checks_band
from .detector import Detector, photons_in, window_of
from .photons import photon_count, signal_photons

_ANALYSERS = np.array([[2**0.5, 0], [1, 1], [1, 1j]]) / 2**0.5


class Stokes(NamedTuple):
    """In photons. `q` is those along the reference less those across it, `u` the same at ±45°,
    and `v` those of positive helicity less those of negative."""

    i: Any
    q: Any
    u: Any
    v: Any


def _doubled_by(
    analyser: Array, reference: Triple, detector: Detector | None, light: AbstractLight
) -> Vector:
    """The signal, with twice the photons in the polarisation that an analyser passes.

    Its count never vanishes, as the analyser's own may, so it can be refined to a relative error.
    """
    signal = photons_in(detector, "signal").amplitudes(light)
    first = along(light.direction, reference)
    passed = add(scale(analyser[0], first), scale(analyser[1], cross(light.direction, first)))
    return add(signal, scale((2**0.5 - 1) * dot(conjugate(passed), signal), passed))


def _difference(doubled: Any, whole: Any) -> Array:
    """The photons that an analyser passes, less those that it blocks."""
    return jax.device_put(2 * xp.asarray(doubled) - 3 * xp.asarray(whole))


@checks_band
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
    if surely(~xp.any(axis)):
        raise InputError("reference", "this is the zero vector. Give one such as (1, 0, 0).")
    whole = signal_photons(result, detector, refine=refine, error=error)
    parts: list[Any] = []
    for analyser in _ANALYSERS:
        density = Photons(eqx.Partial(_doubled_by, analyser, axis, detector), window_of(detector))
        count = photon_count("signal", None, detector, refine)
        found = result.assess(count._replace(name="stokes", density=density), error)
        if error:
            part = _difference(found.value, whole.value)
            parts.append(Estimate(part, 2 * found.error + 3 * whole.error))
        else:
            parts.append(_difference(found, whole))
    return Stokes(whole, *parts)
