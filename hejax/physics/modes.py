"""Fields as sums of travelling plane waves.

E(x, t) = Σₖ a(k) exp(i k·x − i|k|t) + c.c., with a ⊥ k and B = k̂ × E in each wave. The complex
vectors a(k) are the *amplitudes*. Pulses, the Fourier schemes and the photon counts share them.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hejax.numerics.fft import fft, ifft
from hejax.numerics.sharding import Domain
from hejax.numerics.types import ComplexFields, Component, Fields, Triple, Vector
from hejax.numerics.vectors import (
    across,
    add,
    cross,
    dot,
    norm_squared,
    safe_inverse,
    safe_sqrt,
    scale,
    stack,
    subtract,
)
from hejax.numerics.xla import phasor

from . import units


class Modes(eqx.Module):
    """The wave vectors k = carrier + q that a grid holds.

    With a `carrier`, fields are complex envelopes: the real field is
    Re[envelope · exp(i carrier·x − i|carrier|t)]. A `shift` moves q off the grid's own lattice.
    """

    domain: Domain = eqx.field(static=True)
    carrier: Triple | None = None
    shift: Triple | None = None

    @property
    def ndim(self) -> int:
        return self.domain.grid.ndim

    @property
    def volume(self) -> float:
        return self.domain.grid.volume

    def place(self, array: Component) -> Component:
        return self.domain.place(array)

    @property
    def q(self) -> Vector:
        q = self.domain.wavevectors()
        return q if self.shift is None else add(q, tuple(self.shift))

    @property
    def k(self) -> Vector:
        return self.q if self.carrier is None else add(self.q, tuple(self.carrier))

    @property
    def frequency(self) -> Float[Array, "*shape"]:
        """|k|."""
        k = self.k
        return safe_sqrt(dot(k, k))

    @property
    def direction(self) -> Vector:
        """k̂, and zero at k = 0."""
        return scale(safe_inverse(self.frequency), self.k)

    @property
    def detuning(self) -> Float[Array, "*shape"]:
        """|k| − |carrier|, without cancellation."""
        if self.carrier is None:
            return self.frequency
        q, carrier = self.q, tuple(self.carrier)
        total = self.frequency + jnp.sqrt(dot(carrier, carrier))
        return (2 * dot(carrier, q) + dot(q, q)) / total

    def offset_from(self, wavevector: Triple) -> Vector:
        """k − wavevector, exact where that is the carrier."""
        return add(
            self.q, tuple(-wavevector if self.carrier is None else self.carrier - wavevector)
        )

    def advance(self, amplitudes: Vector, duration: Component) -> Vector:
        """The amplitudes a time later in the linear vacuum."""
        return scale(phasor(-self.detuning * duration), amplitudes)

    def _origin_phase(self, sign: int) -> Component:
        origin = (*self.domain.grid.origin, 0.0, 0.0)
        return phasor(sign * dot(self.q, origin))

    def analyse(self, fields: Fields | ComplexFields) -> Vector:
        """The amplitudes in a real field, or in an envelope if there is a carrier."""
        spectrum = tuple(fft(self.domain, fields))
        direction = self.direction
        doubled = subtract(across(direction, spectrum[:3]), cross(direction, spectrum[3:]))
        weight = (0.5 if self.carrier is None else 0.25) / self.domain.grid.points
        return scale(weight * self._origin_phase(-1), doubled)

    def synthesise(self, amplitudes: Vector) -> Fields | ComplexFields:
        """The inverse of `analyse`."""
        electric = scale(2 * self.domain.grid.points * self._origin_phase(1), amplitudes)
        spectrum = self.domain.place(stack(electric + cross(self.direction, electric)))
        fields = ifft(self.domain, spectrum)
        return fields.real if self.carrier is None else fields

    def energies(self, amplitudes: Vector) -> Float[Array, "*shape"]:
        """The energy of each wave in J (per µm of each missing axis)."""
        factor = 2 * units.energy_density * self.domain.grid.volume
        return self.domain.place(factor * norm_squared(amplitudes))

    def photons(self, amplitudes: Vector) -> Float[Array, "*shape"]:
        """The photons in each wave (per µm of each missing axis)."""
        return self.energies(amplitudes) * safe_inverse(self.frequency) / units.hbar_c

    def packet(self, amplitudes: Vector) -> tuple[Array, Vector]:
        """Σ a·exp(iq·x) ÷ points on the unshifted lattice; and x, unwrapped about its middle."""
        domain, grid, places = self.domain, self.domain.grid, []
        unshifted = Modes(domain, self.carrier)
        packet = ifft(domain, domain.place(stack(scale(unshifted._origin_phase(1), amplitudes))))
        density = jax.lax.stop_gradient(norm_squared(tuple(packet)))
        for x, first, length in zip(domain.positions(), grid.origin, grid.size, strict=False):
            turn = jnp.sum(density * jnp.exp(2j * jnp.pi * x / length))
            middle = jnp.angle(turn) * length / (2 * jnp.pi)
            middle = first + (middle - first) % length
            places.append(x - length * jnp.round((x - middle) / length))
        return packet, tuple(places)

    def interpolate(self, amplitudes: Vector) -> Vector:
        """Amplitudes given on the unshifted lattice, on this one.

        Exact if the waves add up to something that is smaller than the box.
        """
        if self.shift is None:
            return amplitudes
        packet, places = self.packet(amplitudes)
        angle = sum(shift * x for shift, x in zip(self.shift, places, strict=False))
        spectrum = fft(self.domain, packet * phasor(-angle)[None])
        return scale(Modes(self.domain, self.carrier)._origin_phase(-1), tuple(spectrum))
