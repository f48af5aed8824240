"""Photon counts: N = ε₀E_cr² ∫ d³k/(2π)³ |Ê + iB̂|²/(2ħω), per µm in 2D and per µm² in 1D.

They count free photons once the pulses have parted. While pulses overlap, the signal also holds
bound fields that will not radiate.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arguments import is_traced, require_positive
from .._types import Component, Scalar
from ..errors import InputError, warn
from ..seams import AbstractResult
from ..waves import AbstractLight, Refine
from .band import doubt_band, doubts_band
from .detector import Detector, seen, sum_seen, window_of
from .distributions import by_direction

DEFAULT_REFINE = 3
CLEAR_OF_NOISE = 10
"""A count is trusted from this many times the photons that the grid may add or lose."""


@eqx.filter_jit
def _count(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
) -> Float[Array, ""]:
    return sum_seen(result, of, probe, detector, refine)


@doubts_band
def signal_photons(
    result: AbstractResult, detector: Detector | None = None, *, refine: Refine | None = None
) -> Float[Array, ""]:
    """The signal's photons, in all or in a detector."""
    return _count(result, "signal", None, detector, refine)


@doubts_band
def flipped_photons(
    result: AbstractResult,
    probe: int | None = None,
    detector: Detector | None = None,
    *,
    refine: Refine | None = None,
) -> Float[Array, ""]:
    """The signal's photons that go with `pulses[probe]` but are polarised across it.

    A wave goes with the probe if it heads into the same hemisphere and its k is nearer to the
    probe's carrier than to any other pulse's.
    """
    return _count(result, "flipped", probe, detector, refine)


@doubts_band
def laser_photons(
    result: AbstractResult, detector: Detector | None = None, *, refine: Refine | None = None
) -> Float[Array, ""]:
    """The photons of the driving pulses; with `Envelope`, those of the probe."""
    return _count(result, "laser", None, detector, refine)


@doubts_band
@eqx.filter_jit
def photon_density(
    result: AbstractResult,
    of: str = "signal",
    *,
    probe: int | None = None,
    detector: Detector | None = None,
) -> Float[Array, "*shape"]:
    """The "signal", "flipped" or "laser" photons in each wave, over `grid.wavenumbers`."""
    light = result.light(of, window_of(detector))
    return seen(light, light.select(of, probe), detector)


def discernible_photons(
    result: AbstractResult,
    detector: Detector | None = None,
    *,
    purity: Scalar | None = None,
    probe: int | None = None,
    smooth: float = 0.0,
    resolve_frequency: bool = True,
    refine: Refine = DEFAULT_REFINE,
) -> Float[Array, ""]:
    """The signal's photons at the directions and frequencies where they outnumber the lasers'.

    - `purity`: count the probe's flipped photons instead, behind a polarimeter that leaks this
      share of the lasers.
    - `smooth`: for gradients, replace the threshold by a logistic step of this width in
      ln(signal/background). 1 suits the lasers' steep edge. With `purity` the two are close over
      wide angles, where 1 would overcount and move an optimum: take 0.25.
    - `resolve_frequency=False`: compare by direction alone, in the bins of `sky_map` (with
      `Envelope`, of `angular_map`).
    """
    require_positive("purity", purity)
    if not smooth >= 0:
        raise InputError(
            "smooth", f"got {smooth}. Give 0 for a sharp threshold, or a width near 1."
        )
    dark = doubt_band(result, detector)
    leak = None if purity is None else jnp.asarray(purity, float)
    count = _discernible(result, detector, leak, probe, float(smooth), resolve_frequency, refine)
    if not dark and not is_traced((count, result)):
        of = "signal" if purity is None else "flipped"
        noise = result.false_share() * float(_count(result, of, probe, None, None))
        if count < CLEAR_OF_NOISE * noise:
            warn(
                "discernible_photons",
                f"{count:.2g} photons are not well above the {noise:.1g} that this grid may add or "
                "lose. Use a smaller tolerance for the automatic grid, or a finer grid.",
            )
    return count


@eqx.filter_jit
def _discernible(
    result: AbstractResult,
    detector: Detector | None,
    purity: Scalar | None,
    probe: int | None,
    smooth: float,
    resolve_frequency: bool,
    refine: Refine,
) -> Float[Array, ""]:
    def both(light: AbstractLight) -> tuple[Component, Component]:
        signal = light.select("signal" if purity is None else "flipped", probe)
        leak = 1.0 if purity is None else purity
        return seen(light, signal, detector), leak * seen(light, light.laser, detector)

    def above(signal: Component, background: Component) -> Array:
        if not smooth:
            return jnp.where(signal > background, signal, 0.0).sum()
        floor = 1e-30 * jax.lax.stop_gradient(signal.max()) + 1e-150
        contrast = jnp.log(signal + floor) - jnp.log(background + floor)
        return (signal * jax.nn.sigmoid(contrast / smooth)).sum()

    window = window_of(detector)
    if resolve_frequency:
        return result.integrate(lambda light: above(*both(light)), refine, window=window)
    return above(
        *result.integrate(
            lambda light: [by_direction(light, n) for n in both(light)], refine, window=window
        )
    )
