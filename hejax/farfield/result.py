"""What a solver offers: a result to the observables, and a set-up to the studies."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, PyTree

from hejax.errors.estimate import Estimate
from hejax.numerics.arguments import as_instance
from hejax.numerics.tracing import known_only
from hejax.numerics.types import Component
from hejax.numerics.xla import quick_jit
from hejax.physics.pulses import AbstractPulse, AbstractWave

from .light import AbstractLight, Refine, find_probe
from .window import Window

DEFAULT_REFINE = 3
"""How finely a count behind a threshold samples k, unless the solver knows better."""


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
