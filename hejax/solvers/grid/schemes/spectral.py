"""The spectral scheme: exact linear propagation, and the nonlinear source by FFT."""

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from hejax.numerics.arguments import argument, as_flag
from hejax.numerics.sharding import Domain
from hejax.numerics.types import Scalar
from hejax.numerics.vectors import subtract
from hejax.numerics.xla import together
from hejax.physics.medium import Medium, response_to_displacement
from hejax.physics.vacuum import AbstractVacuum

from .base import Problem, Reading, keep, superpose
from .fourier import AbstractFourierScheme, FreeField, Split, add_split, to_modes
from .precision import Units, to_single


class Spectral(AbstractFourierScheme):
    """Exact linear propagation, and the nonlinear source by FFT. It needs few points per
    wavelength.

    With R = D + iB, ∂ₜR̂ = k × R̂ − k × FT[P + iM]. The state is the signal's share of R̂.

    Args:
        back_reaction: Whether the signal is part of the source. False is the vacuum emission
            picture, and four times cheaper. By default, True.
        courant: The step over the grid's smallest spacing. By default, 1.
        sampling: A time step in µm at which to sum the source.
            That is several times cheaper, if only the
            end is asked for. `Simulation.around` sets it. By default, none.

    Example:
        ```python
        sim = hx.Simulation.around(collision.pulses, scheme=hx.Spectral(back_reaction=False))
        ```
    """

    back_reaction: bool = argument("back_reaction", as_flag, static=True, default=True)

    def begin(self, simulation: Problem, domain: Domain, signal: bool) -> tuple[PyTree, PyTree]:
        fields = superpose(simulation.pulses, domain, simulation.start)
        # The pulses give E, and D = E + P: the signal's D starts at P.
        polarization, _ = Medium(simulation.vacuum).response(tuple(fields[:3]), tuple(fields[3:]))
        state = to_modes(domain, (polarization, jax.tree.map(jnp.zeros_like, polarization)))
        return state, FreeField(fields, domain, simulation.start)

    def in_single(self, state: Split, context: FreeField) -> tuple[PyTree, PyTree, Units]:
        context, unit = context.in_single()
        return to_single(state, unit), context, Units(unit, unit)

    def _response(self, vacuum: AbstractVacuum, fields: Split) -> Split:
        if self.back_reaction:
            return response_to_displacement(vacuum, *fields)
        medium, fields = Medium.for_kernel(vacuum, fields)
        return together(medium.response(*fields))

    def rate(
        self, time: Scalar, state: Split, context: FreeField, vacuum: AbstractVacuum, domain: Domain
    ) -> Split:
        modes = add_split(context.modes, state) if self.back_reaction else context.modes
        fields = keep(context.evolve(modes, time))  # as large as the state, and spares its FFTs
        return context.radiate(self._response(vacuum, fields), time)

    def read(
        self, time: Scalar, state: Split, context: FreeField, vacuum: AbstractVacuum, domain: Domain
    ) -> Reading:
        free, signal = context.evolve(context.modes, time), context.evolve(state, time)
        driving = add_split(free, signal) if self.back_reaction else free
        polarization, _ = self._response(vacuum, driving)
        stacked = jnp.stack(subtract(signal[0], polarization) + signal[1])
        return Reading(jnp.stack(free[0] + free[1]) + stacked, stacked)

    def copies(self, ndim: int, signal: bool) -> float:
        return 10 if self.back_reaction else 8.5
