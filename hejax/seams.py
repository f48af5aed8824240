"""What a solver offers: a result to the observables, and a set-up to the studies."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import equinox as eqx
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PyTree

from ._arguments import Checked, as_instance, is_traced, known_only
from ._types import Component
from ._xla import quick_jit
from .pulses import AbstractPulse, AbstractWave, Footprint
from .vacuum import AbstractVacuum
from .waves import AbstractLight, Refine, Window, find_probe

DEFAULT_REFINE = 3
"""How finely a count behind a threshold samples k, unless the solver knows better."""


def as_pulses(key: str, value: Any) -> tuple[AbstractPulse, ...]:
    pulses = value if isinstance(value, Sequence) else [value]
    return tuple(
        as_instance(f"pulse[{index}]", pulse, AbstractPulse, "hx.FocusedPulse(...)")
        for index, pulse in enumerate(pulses)
    )


class Estimate(NamedTuple):
    """A count with its error, as `error=True` gives it.

    Attributes:
        value: The count.
        error: Its estimated absolute error.

    Example:
        ```python
        assert str(hx.Estimate(53.0712, 0.005)) == "53.071 ± 0.005"
        ```
    """

    value: Any
    error: Any

    def __str__(self) -> str:
        value, error = self
        if is_traced(self) or np.ndim(value) or not 0 < error < np.inf:
            return f"{value} ± {error}"
        digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error))
        rounded = float(f"{value:.{min(digits, 8) + 1}g}"), float(f"{error:.1g}")
        if 10 <= abs(value) + error < 1e6 and error >= 1:
            return "{:.0f} ± {:.0f}".format(*rounded)
        return f"{value:.{min(digits, 8) + 1}g} ± {error:.1g}"


class Count(NamedTuple):
    """A number that `compute` takes from a result's "signal" or "laser" light, in a window.

    It is photons ÷ `per`, and need not be better than the relative error `least`. Flipped photons
    are those of the pulse `probe`.

    A result that chooses its own nodes sums the `density` of each wave instead, on nodes that are
    finer by `refine`. The signal may be `compared` with the lasers at the same "waves", or in the
    same "directions", and `ceiling` is then the density with no lasers. `where` is the detector.
    """

    name: str
    compute: Callable[[Any], Array]
    of: str = "signal"
    window: Window | None = None
    least: float = 0.0
    per: Any = 1.0
    probe: int | None = None
    density: Callable[[AbstractLight], Component] | None = None
    refine: Refine | None = None
    compared: str = ""
    ceiling: Callable[[AbstractLight], Component] | None = None
    where: Any = None


class AbstractResult(eqx.Module):
    """What either solver returns: the base of `Scattered` and `Result`.

    Photon observables ask it for its outgoing waves.

    Example:
        ```python
        assert isinstance(result, hx.AbstractResult) and isinstance(run, hx.AbstractResult)
        ```
    """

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
    def light(
        self, of: str = "signal", window: Window | None = None, refine: Refine | None = None
    ) -> AbstractLight:
        """Waves that cover the "signal" or the "laser" light, or its part in a window.

        A solver with a lattice of its own may ignore `refine`.
        """

    @abc.abstractmethod
    def integrate(
        self,
        measure: Callable[[AbstractLight], PyTree],
        refine: Refine | None,
        of: str = "signal",
        window: Window | None = None,
    ) -> PyTree:
        """A sum over such waves. With no `refine`, they are as fine as a count needs.

        `of="both"` covers the signal, and allows the `brightness` of it and of the lasers.
        """

    def bare(self) -> "AbstractResult":
        """What a compiled observable needs of it."""
        return self

    def is_compiled_with(self, arguments: PyTree) -> bool:
        """Whether an observable with these arguments should be compiled whole."""
        return True

    def assess(self, count: Count, error: bool) -> Any:
        """The count, or with `error` its `Estimate`. A solver may refine it, or warn of it."""
        value = count.compute(self)
        return Estimate(value, np.nan) if error else value

    def as_it_is(self) -> "AbstractResult":
        """The same light, whose counts do not refine themselves."""
        return self

    def within(self, photons: float) -> "AbstractResult":
        """The same light, whose signal need not be counted more closely than this."""
        return self

    def roughly(self) -> "AbstractResult":
        """A `bare` one with few nodes in a detector, for a search that counts many times."""
        return self.bare()

    def following(self, probe: int | None) -> "AbstractResult":
        """One that resolves a probe's own signal, however faint that is beside the others'."""
        return self

    def resolving(self, share: float) -> "AbstractResult":
        """One that reaches further into the wings, if this share of the signal needs that."""
        return self

    def noise(self) -> "AbstractResult | None":
        """A result whose signal is what the solver may have added. None if it is not measured."""
        return None

    def default_refine(self, task: str, window: Window | None) -> Refine:
        """The `refine` that a "threshold", a "map" or a "spectrum" needs."""
        return DEFAULT_REFINE if task == "threshold" else 4

    def finest_angle(self, of: str) -> float:
        """The angle over which `toward` varies, or 0 if a map must be gathered from `integrate`."""
        return 0.0

    def toward(
        self,
        measure: Callable[[AbstractLight], Array],
        directions: Array,
        of: str,
        window: Window | None,
    ) -> Array:
        """Photons per steradian along unit vectors (..., 3). `measure` gives each wave's."""
        raise NotImplementedError

    def by_direction(
        self,
        signal: Callable[[AbstractLight], Array],
        background: Callable[[AbstractLight], Array],
        refine: Refine,
        window: Window | None,
    ) -> tuple[Array, Array, Array, Callable[[Array, Array, float], Array]] | None:
        """Over directions, if it can: `photons`, two `brightness`es, and their `brighter`."""
        return None

    @abc.abstractmethod
    def flip_share(self, probe: int | None) -> tuple[Array, Array, Array]:
        """The flipped photons over the probe's, whether it cannot tell, and the probe's."""

    def photons_of(self, probe: int | None) -> Array:
        """The probe's own."""
        return self.flip_share(probe)[2]

    @abc.abstractmethod
    def angular_reach(self, probe: AbstractWave) -> Component:
        """The angle from a probe's axis within which its light is known."""

    @abc.abstractmethod
    def band(self) -> tuple[Component, Component]:
        """The lowest and the highest |k| that it holds."""

    @abc.abstractmethod
    def false_share(self) -> float:
        """The share of the signal's photons that the solver may add or lose. Needs known values."""


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of a result: compile it, unless the result has its own way to be quick."""
    program = quick_jit(function)

    @functools.wraps(function)
    def call(result: AbstractResult, *arguments: Any, **keywords: Any) -> Any:
        if result.is_compiled_with((arguments, keywords)):
            return program(result, *arguments, **keywords)
        with known_only():
            return function(result, *arguments, **keywords)

    call.ahead = program.ahead  # type: ignore[attr-defined]
    return call


def as_result(value: Any) -> AbstractResult:
    return as_instance("result", value, AbstractResult, "hx.scatter(...) or hx.simulate(...)")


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
