"""What a polarimeter behind the probe measures."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arguments import is_traced
from .._vectors import dot, norm_squared
from ..errors import InputError
from ..result import Result
from ..schemes.base import superpose
from .light import Light, along, conjugate


@eqx.filter_jit
def _flip_probability(result: Result, index: int | None) -> tuple[Array, Array]:
    light = Light(result)
    probe, simulation = light.probe(index), result.simulation
    total = light.modes.photons(probe.amplitudes(light.modes, simulation.start)).sum()

    def share(fields: Array) -> Array:
        return light.modes.photons(light.flipped(light.waves(fields), probe)).sum() / total

    if result.signal is not None or light.carried is not None:
        return share(result.last("signal")), jnp.array(False)
    # The fields can stand in for the signal if the pulses alone put nothing into the flipped waves.
    flipped = share(result.last("fields"))
    leak = share(superpose(simulation.pulses, result.domain, simulation.start))
    leaks = leak > 1e-10 * flipped + 1e-22
    return jnp.where(leaks, jnp.nan, flipped), leaks


def flip_probability(result: Result, probe: int | None = None) -> Float[Array, ""]:
    """`flipped_photons` over the probe's own photons.

    `probe` is the index of a pulse: by default the one carried as an envelope, or else 0.
    """
    probability, leaks = _flip_probability(result, probe)
    if not is_traced(leaks) and leaks:
        cause = "the pulses themselves reach into the flipped waves, and it holds no signal"
        raise InputError("result", f"{cause}. Run with signal=True.")
    return probability


@eqx.filter_jit
def ellipticity(result: Result, probe: int | None = None) -> Float[Array, ""]:
    """The minor axis over the major that a linearly polarised probe has gained, as Stokes V/2I.

    Its square is the flip probability if all of the probe meets the same pump, and less otherwise.
    """
    light = Light(result)
    pulse = light.probe(probe)
    free, inside = light.free(), light.belongs_to(pulse)
    kept = dot(conjugate(along(light.modes.direction, pulse.jones)), free)
    gained = dot(conjugate(light.crossed(pulse)), light.signal)
    return (inside * kept.conj() * gained).sum().imag / (inside * norm_squared(free)).sum()
