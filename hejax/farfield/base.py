"""What a solver must offer. Counts, maps, spectra and their errors all follow from it."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxtyping import Array, Complex

from hejax.physics.waves import Nodes

from .lobes import Lobe


class ErrorBudget(NamedTuple):
    """What may be wrong with a far field.

    Attributes:
        second: Another estimate of the same light, made in another way. Its distance from the
            first is taken as the error.
        safety_factor: In a detector, the error may be this many times that distance.
        relative: A share of any count that no refining removes.
        omitted: Photons that may be anywhere, and are in no lobe.
        dropped: For a lobe's index: the photons of its light that were left out.
        unresolved: For a lobe's index: a share of its counts that the second estimate does not
            show, because memory allowed no finer one.
        frozen_error: With traced values, which cannot be refined: about the share of all the
            light that may be wrong.
    """

    second: "FarField | None" = None
    safety_factor: float = 1.0
    relative: Any = 0.0
    omitted: Any = 0.0
    dropped: Mapping[int, Any] = {}
    unresolved: Mapping[int, Any] = {}
    frozen_error: Any = 0.0


class FarField(abc.ABC):
    """Outgoing light, as E = ∫d³k/(2π)³ a(k) exp(ik·x − iωt) + c.c., in a few lobes.

    An implementer gives `support` and `amplitude`. The lobes' amplitudes must add up to the whole
    light, and each must be right at any wave, also far from its own lobe.

    With fewer than three axes, the waves lie along x or in the xy plane, and the integral is over
    those axes alone.
    """

    ndim: int = 3

    @abc.abstractmethod
    def support(self) -> Sequence[Lobe]:
        """Where its light is."""

    @abc.abstractmethod
    def amplitude(self, waves: Nodes, lobe: int) -> Complex[Array, "3 rows n"]:
        """a(k) of one lobe, at waves in rows of one frequency."""

    def amplitudes(self, requests: Sequence[tuple[Nodes, int]]) -> list[Complex[Array, "3 rows n"]]:
        """Several at once, for a solver that can share work between them."""
        return [self.amplitude(waves, lobe) for waves, lobe in requests]

    def total(self, waves: Nodes) -> Complex[Array, "3 rows n"]:
        """a(k) of all the lobes together."""
        return sum(self.amplitudes([(waves, lobe) for lobe in range(len(self.support()))]))  # type: ignore[return-value]

    def errors(self, lobes: Sequence[int]) -> ErrorBudget:
        """Those of these lobes. By default the light is exact."""
        return ErrorBudget()

    def refined(self, accuracies: Mapping[int, float]) -> "FarField | None":
        """The same light, with some lobes' photons good to these relative errors, if it can."""
        return None
