"""What a solver returns. Every photon observable takes one."""

import abc
import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from jaxtyping import PyTree

from hejax.numerics.arguments import as_instance
from hejax.numerics.tracing import known_only
from hejax.physics.pulses import AbstractPulse, AbstractWave

from .adaptive import AdaptiveQuadrature, Kept
from .base import FarField
from .count import Count
from .light import AbstractLight, Refine, find_probe
from .quadrature import Measure, Quadrature
from .released import ReleasedMembers, ReleasedQuadrature
from .window import Window

_DEFAULT_TOLERANCE = 1e-3


class Effort(NamedTuple):
    """How hard the adaptive quadrature works on a result.

    Attributes:
        quiet: A count that misses its tolerance does not warn.
        enough: The signal need not be counted more closely than this number of photons.
        rough: A detector gets few nodes, for a search that counts many times.
        deep: The nodes reach far into the wings, for a search for faint light.
        followed: The signal is resolved in this window, and not where it is brightest.
    """

    quiet: bool = False
    enough: float = 0.0
    rough: bool = False
    deep: bool = False
    followed: Window | None = None


class AbstractResult(ReleasedMembers):
    """What a solver returns: the base of `Scattered` and `Result`.

    A new solver's result gives its `pulses` and its `far_fields`. Counts, detectors, maps and
    spectra then follow, with their errors. It may also give its `tolerance`; its `ndim`, if it has
    fewer than three axes; and `carried`, if it follows the light of one pulse only.

    Example:
        ```python
        assert isinstance(result, hx.AbstractResult) and isinstance(run, hx.AbstractResult)
        ```
    """

    @property
    @abc.abstractmethod
    def pulses(self) -> Sequence[AbstractPulse]:
        """Those of the set-up."""

    def far_fields(self) -> tuple[FarField, FarField]:
        """The signal and the lasers, far from the collision."""
        raise NotImplementedError(f"{type(self).__name__} needs the method far_fields.")

    @property
    def tolerance(self) -> float:
        """The relative error that a count is refined to."""
        return _DEFAULT_TOLERANCE

    @property
    def carried(self) -> int | None:
        """The index of the one pulse whose light is followed, if the others' is not."""
        return None

    @property
    def ndim(self) -> int:
        """Counts are per µm of each of the three axes that is missing."""
        return 3

    @property
    def quadrature(self) -> Quadrature:
        """How its light is summed. Only a solver that has nodes of its own overrides this."""
        if (
            type(self).light is not AbstractResult.light
            and type(self).integrate is not AbstractResult.integrate
        ):
            return ReleasedQuadrature(self)
        return AdaptiveQuadrature(self)

    def noise(self) -> "AbstractResult | None":
        """A result whose signal is what the solver may have added. None if that is not measured."""
        return None

    def false_share(self) -> float:
        """The share of the signal's photons that the solver may add or lose. Needs known values."""
        return 0.0

    # What observables and studies call

    def probe(self, index: int | None) -> AbstractWave:
        """The pulse at an index: by default the one that is carried, or else the first beam."""
        return find_probe(self.pulses, self.carried, index)

    def light(
        self, of: str = "signal", window: Window | None = None, refine: Refine | None = None
    ) -> AbstractLight:
        """Waves that cover the "signal" or the "laser" light, or its part in a window.

        A grid gives its own lattice, whatever the arguments.
        """
        return self.quadrature.light(of, window, refine)

    def integrate(
        self,
        measure: Measure,
        refine: Refine | None,
        of: str = "signal",
        window: Window | None = None,
    ) -> PyTree:
        """A sum over such waves. With no `refine`, they are as fine as a count needs."""
        return self.quadrature.integrate(measure, refine, of, window)

    def assess(self, count: Count, error: bool) -> Any:
        """The count, or with `error` its `Estimate`. It warns if that error is too large."""
        return self.quadrature.count(count, error)

    @property
    def effort(self) -> Effort:
        return vars(self).get("_effort", Effort())

    def with_effort(self, **changes: Any) -> Self:
        """A copy with another `Effort`, which shares all that has been computed."""
        kept, changed = self._kept, copy.copy(self)
        vars(changed).update(_kept=kept, _effort=self.effort._replace(**changes))
        return changed

    def quietly(self) -> Self:
        """The same light, whose counts do not warn when they miss their tolerance."""
        return self.with_effort(quiet=True)

    def within(self, photons: float) -> Self:
        """The same light, whose signal need not be counted more closely than this."""
        return self.with_effort(enough=photons)

    @functools.cached_property
    def _kept(self) -> Kept:
        return Kept()

    def once(self, key: Any, make: Callable[[], Any]) -> Any:
        """What `make` gives from known values. It is kept for this result and its copies."""
        if key not in self._kept:
            with known_only():
                self._kept[key] = make()
        return self._kept[key]


def as_result(value: Any) -> AbstractResult:
    return as_instance("result", value, AbstractResult, "hx.scatter(...) or hx.simulate(...)")
