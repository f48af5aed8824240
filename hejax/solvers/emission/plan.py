"""A collision's known values, from which its work is planned also when its leaves are traced."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hejax.errors import InputError
from hejax.farfield.adaptive import Kept
from hejax.farfield.lasers import Lasers
from hejax.numerics.tracing import known_only
from hejax.numerics.user_code import fingerprints
from hejax.physics.pulses import StaticField
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.vacuum import AbstractVacuum

from . import magnet
from .channels import Channel, Coupling
from .scene import Scene

_WIDEST_RANGE = 1e11  # radians across a pulse, beyond which its phases lose their digits


class Values(NamedTuple):
    """All that a collision's light depends on. `response` is that of any static fields."""

    pulses: tuple[AbstractSpectralPulse, ...]
    coupling: Coupling
    response: Any

    @staticmethod
    def of(
        pulses: Sequence[AbstractSpectralPulse],
        statics: Sequence[StaticField],
        vacuum: AbstractVacuum,
    ) -> "Values":
        """The vacuum is asked now, so a later change to a user's Lagrangian alters no result."""
        amplitude = sum(pulse.footprint().amplitude for pulse in pulses)
        response = magnet.response(vacuum, statics) if statics else None
        return Values(tuple(pulses), Coupling.of(vacuum, amplitude), response)

    def equals(self, other: "Values") -> bool:
        """For known values."""
        ours, theirs = map(jax.tree.leaves, (self, other))
        is_alike = len({jax.tree.structure(each) for each in (self, other)}) == 1
        return is_alike and all(map(np.array_equal, ours, theirs))


def scene_of(
    values: Values, tolerance: float, only: Sequence[Channel] | None, **more: Any
) -> Scene:
    """The scene of known values. It is refused if its numbers overflow."""
    cause = "their lengths differ too widely to compute with"
    refusal = InputError("pulses", f"{cause}. Check their units and exponents.")
    lasers = Lasers(values.pulses)
    for own in (laser.footprint for laser in lasers.each):
        if own.wavenumber * own.widths.max() > _WIDEST_RANGE:
            raise refusal
    try:
        with (
            known_only(),
            np.errstate(invalid="raise", divide="raise", over="ignore", under="ignore"),
        ):
            return Scene(lasers, values.coupling, tolerance, only, **more)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise refusal from None


@dataclasses.dataclass(frozen=True)
class Plan:
    """A collision's known values, which stand in for the traced ones to come. The frozen plan is
    made from them, when a traced count first needs it.

    A plan is a static part of a collision, so JAX compiles again when it changes. To avoid that for
    like collisions, plans are equal if their `summary` is. A count is then still right, or else
    NaN.

    Attributes:
        summary: The channels that matter, and roughly the sizes of their sources.
        variants: The known values: the collision's own, and then any from a study's range. There
            are none for a collision that was built under `jit`.
        means: For each variant, the index of the mean that it is a shot of, if any.
    """

    summary: Hashable = None
    variants: tuple[Values, ...] = dataclasses.field(default=(), compare=False, repr=False)
    means: tuple[int, ...] = dataclasses.field(default=(), compare=False, repr=False)

    @functools.cached_property
    def kept(self) -> Kept:
        """The scene and the frozen plans that have been made from it."""
        return Kept()

    @staticmethod
    def of(
        variants: Sequence[Values],
        tolerance: float,
        only: Sequence[Channel] | None,
        means: Sequence[int] = (),
    ) -> "Plan":
        scene = scene_of(variants[0], tolerance, only)
        photons, survey = scene.survey.lobe.photons, scene.survey
        spans = np.ptp(survey.ends(np.full(len(photons), tolerance / 30)), axis=0)
        sizes = np.round(np.log2(spans * survey.structure.prod(1) / 12 + 1e-9)).astype(int).tolist()
        rows = zip(scene.channels, sizes, photons > tolerance**2 * photons.max(), strict=True)
        summary: tuple[Any, ...] = (
            scene.wings,
            *((x, size) for x, size, matters in rows if matters),
        )
        if len(variants) > 1:  # a plan for a study's range equals no other
            summary += (object(),)
        plan = Plan(summary, tuple(variants), tuple(means))
        plan.kept["scene"] = (tolerance, only, fingerprints(variants[0].pulses)), scene
        return plan

    def scene_for(self, values: Values, tolerance: float, only: Sequence[Channel] | None) -> Scene:
        """The scene of known values. It has been made already if they are the plan's own."""
        key, scene = self.kept.get("scene", (None, None))
        if key == (tolerance, only, fingerprints(values.pulses)) and values.equals(
            self.variants[0]
        ):
            return scene
        return scene_of(values, tolerance, only)
