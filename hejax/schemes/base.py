"""What the time stepping needs from a scheme."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import PyTree

from .._arguments import Checked
from .._types import ComplexFields, Fields, Scalar
from ..pulses import AbstractPulse, Footprint
from ..sharding import Domain
from ..vacuum import AbstractVacuum

if TYPE_CHECKING:
    from ..simulation import Simulation

ONLY_KEPT = jax.checkpoint_policies.save_only_these_names("kept")


def keep(tree: PyTree) -> PyTree:
    """Within a scheme's `rate`: save these arrays for the reverse pass, by `ONLY_KEPT`."""
    return jax.tree.map(lambda array: checkpoint_name(array, "kept"), tree)


class Reading(NamedTuple):
    """A state as physical fields."""

    fields: Fields
    signal: Fields | ComplexFields | None = None
    envelope: ComplexFields | None = None


class AbstractScheme(Checked):
    """An ODE for the fields. Its state is a pytree of real arrays of the grid's shape.

    Its context is whatever else the vector field needs that does not change in time.
    """

    @abc.abstractmethod
    def begin(
        self, simulation: "Simulation", domain: Domain, signal: bool
    ) -> tuple[PyTree, PyTree]:
        """The state at the start, and the context."""

    @abc.abstractmethod
    def rate(
        self, time: Scalar, state: PyTree, context: PyTree, vacuum: AbstractVacuum, domain: Domain
    ) -> PyTree:
        """The vector field."""

    @abc.abstractmethod
    def read(
        self, time: Scalar, state: PyTree, context: PyTree, vacuum: AbstractVacuum, domain: Domain
    ) -> Reading:
        """The fields that a state stands for."""

    @abc.abstractmethod
    def stepping(
        self, simulation: "Simulation", solver: diffrax.AbstractSolver | None, ends_only: bool
    ) -> tuple[diffrax.AbstractSolver, float]:
        """The solver, unless one is given, and its longest step.

        `ends_only` says that no time between the start and the end is asked for.
        """

    @abc.abstractmethod
    def copies(self, ndim: int, signal: bool) -> float:
        """The peak memory of a forward run, in arrays (6, *shape) of real numbers."""

    @abc.abstractmethod
    def warn_resolution(self, simulation: "Simulation") -> None:
        """Warn if the grid is too coarse for the pulses. Needs known values."""

    def check_pulses(self, pulses: Sequence[AbstractPulse]) -> None:
        """Refuse pulses that the scheme cannot treat. Needs known values."""

    def check_constant_steps(self, solver: diffrax.AbstractSolver) -> None:
        """Refuse a solver that is useless without an adaptive controller."""

    def on_grid(self, outlines: Sequence[Footprint | None]) -> list[Footprint | None]:
        """The pulses' outlines as the grid has to resolve them."""
        return [
            dataclasses.replace(outline, wavenumber=0.0)
            if outline and i == self.carried
            else outline
            for i, outline in enumerate(outlines)
        ]

    def false_share(self, simulation: "Simulation") -> float:
        """The share of the signal's photons that the grid adds or loses; 0 if it is not known."""
        return 0.0

    @property
    def carried(self) -> int | None:
        """The index of the pulse whose carrier is taken out, if any."""
        return None

    @property
    def halo(self) -> int:
        """How many points a shard needs from its neighbours."""
        return 0

    @property
    def signal_is_free(self) -> bool:
        """Whether the state is the signal, so that a result may as well include it."""
        return False

    @property
    def reversible(self) -> bool:
        """Whether the ODE is stable backwards in time too."""
        return True

    @property
    def feeds_back(self) -> bool:
        """Whether the vector field depends on the state. If not, gradients need no checkpoints."""
        return True


def superpose(pulses: Sequence[AbstractPulse], domain: Domain, time: Scalar) -> Fields:
    zero = jnp.zeros((6, *domain.grid.shape))
    return domain.place(sum((pulse.sample(domain, time) for pulse in pulses), zero))
