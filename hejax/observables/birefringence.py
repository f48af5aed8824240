"""What a polarimeter behind the probe measures."""

from typing import Any

from jaxtyping import Array, Float

from .._arguments import is_traced
from .._programs import Program
from .._vectors import dot, norm_squared
from .._xla import quick_jit
from ..errors import InputError
from ..seams import AbstractResult, Count, as_result
from ..waves import along, conjugate


@quick_jit
def _flip_probability(result: AbstractResult, index: int | None) -> tuple[Array, Array, Array]:
    return result.flip_share(index)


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

    def compute(result: AbstractResult) -> Array:
        probability, leaks, _ = _flip_probability(result, probe)
        if not is_traced(leaks) and leaks:
            cause = "the pulses themselves reach into the flipped waves, and it holds no signal"
            raise InputError("result", f"{cause}. Run with signal=True.")
        return probability

    per = _flip_probability(as_result(result).bare(), probe)[2]
    return result.assess(Count("flip_probability", compute, "flipped", per=per, probe=probe), error)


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
    return _ellipticity(as_result(result).bare(), probe)


@Program
def _ellipticity(result: AbstractResult, probe: int | None) -> Float[Array, ""]:
    light = result.light("laser")
    pulse = light.probe(probe)
    free, inside = light.free(), light.belongs_to(pulse)
    kept = dot(conjugate(along(light.direction, pulse.jones)), free)
    gained = dot(conjugate(light.crossed(pulse)), light.signal)
    return light.overlap(inside * kept.conj() * gained).imag / light.overlap(
        inside * norm_squared(free)
    )
