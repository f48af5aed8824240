"""What a solver's set-up offers to the studies."""

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import equinox as eqx
from jax.sharding import Mesh
from jaxtyping import PyTree

from hejax.farfield.result import AbstractResult
from hejax.numerics.arguments import Checked, as_instance
from hejax.physics.pulses import AbstractPulse, Footprint
from hejax.physics.vacuum import AbstractVacuum


def as_pulses(key: str, value: Any) -> tuple[AbstractPulse, ...]:
    pulses = value if isinstance(value, Sequence) else [value]
    return tuple(
        as_instance(f"pulse[{index}]", pulse, AbstractPulse, "hx.FocusedPulse(...)")
        for index, pulse in enumerate(pulses)
    )


class AbstractSetup(Checked):
    """Pulses in a vacuum, with all that a solver needs: the base of `Collision` and `Simulation`.

    Studies vary its parameters, and `evaluate` it.

    Example:
        ```python
        print(hx.signal_photons(collision.evaluate()))
        ```
    """

    if TYPE_CHECKING:  # as fields here, they would come first among a subclass's arguments

        @property
        def pulses(self) -> Sequence[AbstractPulse]: ...
        @property
        def vacuum(self) -> AbstractVacuum: ...

    @abc.abstractmethod
    def evaluate(self, **options: Any) -> AbstractResult:
        """Solve it, with the signal. The options are the solver's."""

    @abc.abstractmethod
    def plan_for(
        self, variants: Sequence[Self], fit: bool | None, tolerance: float | None, multiple: int
    ) -> Self:
        """The same set-up, able to take the values of each variant.

        `fit` says whether to plan afresh or only to check; by default, as the set-up was made.
        With no `tolerance`, it keeps its own.
        """

    def plan_for_means(
        self,
        groups: Sequence[Sequence[Self]],
        fit: bool | None,
        tolerance: float | None,
        multiple: int,
    ) -> Self:
        """`plan_for` variants that are averaged in groups, so that the faint ones matter little."""
        return self.plan_for([each for group in groups for each in group], fit, tolerance, multiple)

    @abc.abstractmethod
    def refine(self, factor: float, multiple: int) -> Self:
        """The same set-up, solved at least `factor` times more finely."""

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The points along each axis of its largest array."""

    @property
    def held_to(self) -> float | None:
        """The tolerance of a set-up that has no grid, and so chooses its own nodes."""
        return None

    def edited_from(self, before: Self) -> Self:
        """The set-up, marked so that solving it warns of what its new values have spoilt."""
        return self

    def multiple_for(self, mesh: Mesh | None) -> int:
        """The factor of every count of points with which it splits over a mesh."""
        return 2

    def set_apart(self, mesh: Mesh | None) -> tuple[PyTree, PyTree]:
        """The arrays that are split over a mesh, and the rest, for `equinox.combine`.

        A compiled program must take them as arguments: a constant would be whole on each device.
        """
        return eqx.partition(self, lambda _: False)

    def footprints(self) -> list[Footprint | None]:
        return [pulse.footprint() for pulse in self.pulses]


Setup = TypeVar("Setup", bound=AbstractSetup)
