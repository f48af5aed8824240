"""What a solver offers: a result to the observables, and a set-up to the studies."""

import abc
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import equinox as eqx
from jax.sharding import Mesh
from jaxtyping import Array, PyTree

from ._arguments import Checked, as_instance
from ._types import Component
from .pulses import AbstractPulse, AbstractWave, Footprint
from .vacuum import AbstractVacuum
from .waves import AbstractLight, Refine, Window, find_probe


def as_pulses(key: str, value: Any) -> tuple[AbstractPulse, ...]:
    pulses = value if isinstance(value, Sequence) else [value]
    return tuple(
        as_instance(f"pulse[{index}]", pulse, AbstractPulse, "hx.FocusedPulse(...)")
        for index, pulse in enumerate(pulses)
    )


class AbstractResult(eqx.Module):
    """A solver's answer. Photon observables ask it for its outgoing waves."""

    @property
    @abc.abstractmethod
    def pulses(self) -> Sequence[AbstractPulse]:
        """Those of the set-up."""

    @property
    def carried(self) -> int | None:
        """The index of the one pulse whose light is followed, if the others' is not."""
        return None

    @property
    def ndim(self) -> int:
        """Counts are per µm of each of the three axes that is missing."""
        return 3

    def probe(self, index: int | None) -> AbstractWave:
        return find_probe(self.pulses, self.carried, index)

    @abc.abstractmethod
    def light(self, of: str = "signal", window: Window | None = None) -> AbstractLight:
        """Waves that cover the "signal" or the "laser" light, or its part in a window."""

    @abc.abstractmethod
    def integrate(
        self,
        measure: Callable[[AbstractLight], PyTree],
        refine: Refine | None,
        of: str = "signal",
        window: Window | None = None,
    ) -> PyTree:
        """A sum over such waves. With no `refine`, they are as fine as a count needs."""

    @abc.abstractmethod
    def flip_share(self, probe: int | None) -> tuple[Array, Array]:
        """The flipped photons over the probe's own, and whether the result cannot tell."""

    @abc.abstractmethod
    def angular_reach(self, probe: AbstractWave) -> Component:
        """The angle from a probe's axis within which its light is known."""

    @abc.abstractmethod
    def band(self) -> tuple[Component, Component]:
        """The lowest and the highest |k| that it holds."""

    @abc.abstractmethod
    def false_share(self) -> float:
        """The share of the signal's photons that the solver may add or lose. Needs known values."""


class AbstractSetup(Checked):
    """Pulses in a vacuum, with all that a solver needs. Studies vary its parameters."""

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
        self, variants: Sequence[Self], fit: bool | None, tolerance: float, multiple: int
    ) -> Self:
        """The same set-up, able to take the values of each variant.

        `fit` says whether to plan afresh or only to check; by default, as the set-up was made.
        """

    @abc.abstractmethod
    def refine(self, factor: float, multiple: int) -> Self:
        """The same set-up, solved at least `factor` times more finely."""

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The points along each axis of its largest array."""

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
