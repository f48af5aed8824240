"""What a polarimeter behind the probe measures."""

from typing import Any

from jaxtyping import Array, Float

from hejax.farfield.light import along, conjugate
from hejax.farfield.quadrature import compiled
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.vectors import dot, norm_squared

from .photons import photon_count


@compiled
def _probe_photons(result: AbstractResult, index: int | None) -> Array:
    return result.quadrature.photons_of(index)


def flip_probability(
    result: AbstractResult, probe: int | None = None, *, error: bool = False
) -> Any:
    """`flipped_photons` over the probe's own photons.

    Args:
        result: What `scatter` or `simulate` returned.
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.
        error: Return an `Estimate` of the value and its error. By default, False.

    Example:
        ```python
        assert 0 < hx.flip_probability(run) < 1e-12
        ```
    """
    count = photon_count("flipped", probe, None, None)._replace(
        name="flip_probability",
        per=_probe_photons(as_result(result), probe),
        is_dark_without_signal=True,
    )
    return result.assess(count, error)


def ellipticity(result: AbstractResult, probe: int | None = None) -> Float[Array, ""]:
    """The minor axis over the major that a linearly polarised probe has gained, as Stokes V/2I.

    Its square is the flip probability if all of the probe meets the same pump, and less otherwise.

    Args:
        result: What `scatter` or `simulate` returned.
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.

    Example:
        ```python
        print(hx.ellipticity(run) ** 2, hx.flip_probability(run))
        ```
    """
    return _ellipticity(as_result(result).quadrature.following(probe), probe)


@compiled
def _ellipticity(result: AbstractResult, probe: int | None) -> Float[Array, ""]:
    light = result.light("laser")
    pulse = light.probe(probe)
    free, inside = light.free(), light.belongs_to(pulse)
    kept = dot(conjugate(along(light.direction, pulse.jones)), free)
    gained = dot(conjugate(light.crossed(pulse)), light.signal)
    return light.overlap(inside * kept.conj() * gained).imag / light.overlap(
        inside * norm_squared(free)
    )
