"""The envelope scheme: a probe of short wavelength on the grid of its pumps."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from hejax.errors import InputError
from hejax.numerics.arguments import argument, as_flag, as_integer
from hejax.numerics.sharding import Domain
from hejax.numerics.types import ComplexFields, Scalar, Vector
from hejax.numerics.vectors import across, add, cross, scale, subtract
from hejax.numerics.xla import cos_sin_as, together
from hejax.physics.medium import Medium
from hejax.physics.modes import Modes
from hejax.physics.pulses import AbstractPulse, AbstractWave
from hejax.physics.vacuum import AbstractVacuum

from .base import Problem, Reading, superpose
from .fourier import (
    AbstractFourierScheme,
    FreeField,
    Split,
    add_split,
    to_modes,
    to_space,
    unit_of_modes,
)
from .precision import Units, to_single

_LEAST_RATIO = 5
"""The probe's wavenumber must be this many times every other one in the problem."""
_STRONGEST_PROBE = 0.02
"""In E_cr. The scheme is linear in the probe, which must also be weaker than the strongest pump."""


class _Probe(eqx.Module):
    """The Fourier transform of the probe's electric envelope at the start, and its modes."""

    modes: Split
    direction: Vector
    frequency: Float[Array, "*shape"]
    detuning: Float[Array, "*shape"]

    def turn(self, vector: Split, duration: Scalar) -> Split:
        """vector·exp(−i·detuning·duration)."""
        cos, sin = cos_sin_as(self.detuning * duration, self.frequency)
        real, imaginary = vector
        return (
            add(scale(cos, real), scale(sin, imaginary)),
            subtract(scale(cos, imaginary), scale(sin, real)),
        )

    def evolve(self, domain: Domain, modes: Split, duration: Scalar) -> Split:
        """The envelopes of (E, B) in space, from any modes at the start."""
        real, imaginary = (v + cross(self.direction, v) for v in self.turn(modes, duration))
        return to_space(domain, together((real, imaginary)))


class Envelope(AbstractFourierScheme):
    """Carries a probe of short wavelength as a complex envelope, on the grid of its pumps.

    The probe's waves k = k₀ + q obey ∂ₜa = −i(|k| − |k₀|)a + i|k|(P̂⊥ − k̂ × M̂)/2, where P and M
    are the vacuum's linear response to the probe in the field of the pumps. The pumps travel as in
    the linear vacuum.

    Args:
        probe: The index of the probe. The other pulses are pumps. By default, 0.
        back_reaction: Whether the signal is part of the source. By default, True.
        courant: The step over the grid's smallest spacing. By default, 1.
        sampling: A time step in µm at which to sum the source.
            That is several times cheaper, if only the
            end is asked for. `Simulation.around` sets it. By default, none.

    Example:
        ```python
        probe = line.pulses[0].replace(wavelength=96 * hx.units.pm)
        sim = hx.Simulation.around([probe, line.pulses[1]], scheme=hx.Envelope())
        ```
    """

    probe: int = argument("probe", as_integer, 0, static=True, default=0)
    back_reaction: bool = argument("back_reaction", as_flag, static=True, default=True)

    @property
    def carried(self) -> int:
        return self.probe

    def _probe(self, pulses: Sequence[AbstractPulse]) -> AbstractWave:
        if self.probe >= len(pulses):
            cause = f"there is no pulse {self.probe} among {len(pulses)}"
            raise InputError("scheme.probe", f"{cause}. Count from 0.")
        probe = pulses[self.probe]
        if not isinstance(probe, AbstractWave):
            raise InputError(
                "scheme.probe", "a sampled field has no carrier. Choose another pulse."
            )
        return probe

    def begin(self, simulation: Problem, domain: Domain, signal: bool) -> tuple[PyTree, PyTree]:
        pulses, start = simulation.pulses, simulation.start
        modes = Modes(domain, jnp.asarray(self._probe(pulses).wavevector))
        electric = modes.synthesise(pulses[self.probe].amplitudes(modes, start))[:3]
        spectrum = to_modes(domain, (tuple(electric.real), tuple(electric.imag)))
        direction = tuple(jnp.broadcast_arrays(*modes.direction))
        probe = _Probe(spectrum, direction, modes.frequency, modes.detuning)
        pumps = superpose([*pulses[: self.probe], *pulses[self.probe + 1 :]], domain, start)
        return jax.tree.map(jnp.zeros_like, spectrum), (FreeField(pumps, domain, start), probe)

    def in_single(self, state: Split, context: PyTree) -> tuple[PyTree, PyTree, Units]:
        """The probe has a unit of its own, so it may be as faint as it likes."""
        (pumps, unit), probe = context[0].in_single(), context[1]
        own = unit_of_modes(pumps.domain, probe.modes)
        direction, frequency = to_single((probe.direction, probe.frequency))
        probe = _Probe(to_single(probe.modes, own), direction, frequency, probe.detuning)
        return to_single(state), (pumps, probe), Units(unit, own)

    def rate(
        self, time: Scalar, state: Split, context: PyTree, vacuum: AbstractVacuum, domain: Domain
    ) -> Split:
        pumps, probe = context
        duration = time - pumps.start
        modes = add_split(probe.modes, state) if self.back_reaction else probe.modes
        medium, (background, envelope) = Medium.for_kernel(
            vacuum, (pumps.evolve(pumps.modes, time), probe.evolve(domain, modes, duration))
        )

        def respond(part: Vector) -> Vector:
            _, (p, m) = jax.jvp(medium.response, background, (part[:3], part[3:]))
            return p + m

        def forward(part: Vector) -> Vector:
            driven = subtract(across(probe.direction, part[:3]), cross(probe.direction, part[3:]))
            return scale(probe.frequency / 2, driven)

        real, imaginary = to_modes(domain, together((respond(envelope[0]), respond(envelope[1]))))
        return together(probe.turn((scale(-1, forward(imaginary)), forward(real)), -duration))

    def read(
        self, time: Scalar, state: Split, context: PyTree, vacuum: AbstractVacuum, domain: Domain
    ) -> Reading:
        pumps, probe = context

        def envelope(modes: Split) -> ComplexFields:
            real, imaginary = probe.evolve(domain, modes, time - pumps.start)
            return lax.complex(jnp.stack(real), jnp.stack(imaginary))

        electric, magnetic = pumps.evolve(pumps.modes, time)
        signal = envelope(state)
        return Reading(jnp.stack(electric + magnetic), signal, envelope(probe.modes) + signal)

    def copies(self, ndim: int, signal: bool) -> float:
        return 17

    def check_pulses(self, pulses: Sequence[AbstractPulse]) -> None:
        probe = self._probe(pulses).footprint()
        others = [pulse.footprint() for i, pulse in enumerate(pulses) if i != self.probe]
        pumps = [footprint for footprint in others if footprint is not None]
        slow = max([probe.spreads.max(), *(pump.wavenumber for pump in pumps)])
        if not probe.wavenumber or probe.wavenumber < _LEAST_RATIO * slow * (1 - 1e-9):
            raise InputError(
                f"pulse[{self.probe}].wavelength",
                f"it is too long for an envelope, whose wavenumber must be {_LEAST_RATIO} times "
                "the pumps' and its own bandwidth. Shorten it, check `probe`, or use Spectral.",
            )
        strongest = max((pump.amplitude for pump in pumps), default=0) or _STRONGEST_PROBE
        limit = min(strongest, _STRONGEST_PROBE)
        if probe.amplitude > limit:
            raise InputError(
                f"pulse[{self.probe}].amplitude",
                f"a probe of {probe.amplitude:.3g} E_cr is too strong for a linear response. Keep "
                f"it under {limit:.3g}, which changes no probability, or use Spectral.",
            )
