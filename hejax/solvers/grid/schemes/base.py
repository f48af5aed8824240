"""What the time stepping needs from a scheme."""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import PyTree

from hejax.errors import InputError
from hejax.numerics.arguments import Checked
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.types import ComplexFields, Fields, Scalar
from hejax.physics.pulses import AbstractPulse, Footprint
from hejax.physics.vacuum import AbstractVacuum

from .precision import Units
from .resolution import fast_count

ONLY_KEPT = jax.checkpoint_policies.save_only_these_names("kept")


def keep(tree: PyTree) -> PyTree:
    """Within a scheme's `rate`: save these arrays for the reverse pass, by `ONLY_KEPT`."""
    return jax.tree.map(lambda array: checkpoint_name(array, "kept"), tree)


class Problem(Protocol):
    """What a scheme reads of a simulation."""

    @property
    def grid(self) -> Grid: ...
    @property
    def pulses(self) -> Sequence[AbstractPulse]: ...
    @property
    def vacuum(self) -> AbstractVacuum: ...
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def planned_tolerance(self) -> float: ...
    def footprints(self) -> list[Footprint | None]: ...


class Reading(NamedTuple):
    """A state as physical fields."""

    fields: Fields
    signal: Fields | ComplexFields | None = None
    envelope: ComplexFields | None = None


class AbstractScheme(Checked):
    """A way to turn Maxwell's equations on a grid into an ODE: the base of the three schemes.

    The *state* is what the ODE evolves, a pytree of real arrays of the grid's shape. The *context*
    is whatever else its right-hand side needs that does not change in time.

    A subclass implements the six abstract methods. It promises that `begin`, `rate` and `read` are
    pure JAX functions, which work with traced pulses and a traced vacuum, and that `rate` returns a
    pytree of the state's structure. `stepping` and `copies` may depend on the grid and the times,
    but not on the values of the pulses. The other methods are optional: `resolve` allows automatic
    grids, `in_single` single precision, and `false_share` and `distortion` add to a count's error.

    Example:
        ```python
        assert isinstance(line.scheme, hx.AbstractScheme)
        ```
    """

    @abc.abstractmethod
    def begin(self, simulation: Problem, domain: Domain, signal: bool) -> tuple[PyTree, PyTree]:
        """The state at the start, and the context."""

    @abc.abstractmethod
    def rate(
        self, time: Scalar, state: PyTree, context: PyTree, vacuum: AbstractVacuum, domain: Domain
    ) -> PyTree:
        """The time derivative of the state."""

    @abc.abstractmethod
    def read(
        self, time: Scalar, state: PyTree, context: PyTree, vacuum: AbstractVacuum, domain: Domain
    ) -> Reading:
        """The fields that a state stands for."""

    @abc.abstractmethod
    def stepping(
        self, simulation: Problem, solver: diffrax.AbstractSolver | None, ends_only: bool
    ) -> tuple[diffrax.AbstractSolver, float]:
        """The solver, unless one is given, and its longest step.

        `ends_only` says that no time between the start and the end is asked for.
        """

    @abc.abstractmethod
    def copies(self, ndim: int, signal: bool) -> float:
        """The peak memory of a forward run, in arrays (6, *shape) of real numbers."""

    @abc.abstractmethod
    def warn_resolution(self, simulation: Problem) -> None:
        """Warn if the grid is too coarse for the pulses. Needs known values."""

    def resolve(
        self,
        sets: Sequence[Sequence[Footprint]],
        vacuum: AbstractVacuum,
        size: np.ndarray,
        duration: float,
        tolerance: float,
        multiple: int = 2,
        least: Sequence[float] = (1,),
        longest: float = math.inf,
    ) -> tuple[tuple[int, ...], Self]:
        """The shape that a box needs, and the scheme with the step that it needs.

        Args:
            sets: The footprints of the pulses, for each of the collisions that the grid must suit.
            vacuum: It sets which products of the pulses' waves arise.
            size: The lengths of the box, in µm.
            duration: From the start to the end, in µm.
            tolerance: The relative error of the photon count that each choice may cause.
            multiple: A factor of the number of points along every axis.
            least: The fewest points, for each axis or for all.
            longest: The longest step that may be chosen, in µm.
        """
        raise InputError("scheme", "no grid can be chosen for this scheme. Give one.")

    def refine(
        self,
        footprints: Sequence[Footprint],
        vacuum: AbstractVacuum,
        size: np.ndarray,
        duration: float,
        least: Sequence[float],
        factor: float,
        multiple: int,
    ) -> tuple[tuple[int, ...], Self]:
        """A shape no smaller than `least`, and the scheme with steps `factor` times shorter."""
        return tuple(fast_count(count, multiple) for count in least), self

    @property
    def is_planned(self) -> bool:
        """Whether it holds a step that `resolve` chose."""
        return False

    def planned_like(self, other: "AbstractScheme | None") -> Self:
        """The scheme with the step that was chosen for another of its kind, or with none."""
        return self

    def in_single(self, state: PyTree, context: PyTree) -> tuple[PyTree, PyTree, Units]:
        """What `begin` gave, in single precision and in units near its peaks."""
        raise InputError("precision", f"{type(self).__name__} runs in double only. Leave it out.")

    def check_pulses(self, pulses: Sequence[AbstractPulse]) -> None:
        """Refuse pulses that the scheme cannot treat. Needs known values."""

    def check_constant_steps(self, solver: diffrax.AbstractSolver) -> None:
        """Refuse a solver that is useless without an adaptive controller."""

    def on_grid(self, footprints: Sequence[Footprint | None]) -> list[Footprint | None]:
        """The pulses' footprints as the grid has to resolve them: an envelope has no carrier."""
        return [
            dataclasses.replace(footprint, wavenumber=0.0)
            if footprint and i == self.carried
            else footprint
            for i, footprint in enumerate(footprints)
        ]

    def false_share(self, simulation: Problem) -> float:
        """The share of the signal's photons that the grid adds or loses; 0 if it is not known."""
        return 0.0

    def distortion(self, simulation: Problem) -> float:
        """The relative error of a count from how the grid holds and moves the pulses themselves."""
        return 0.0

    @property
    def carried(self) -> int | None:
        """The index of the pulse that is held as an envelope without its carrier, if any."""
        return None

    @property
    def halo(self) -> int:
        """How many points a device needs from each neighbour, if the grid is split."""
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
        """Whether `rate` depends on the state. If not, gradients need no checkpoints."""
        return True


def superpose(pulses: Sequence[AbstractPulse], domain: Domain, time: Scalar) -> Fields:
    """The sum of the pulses' fields on the grid at a time."""
    zero = jnp.zeros((6, *domain.grid.shape))
    return domain.place(sum((pulse.sample(domain, time) for pulse in pulses), zero))
