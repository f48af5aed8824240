"""The values of a `Collision`, their checks, and the plan that follows from them."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax

from hejax.errors import InputError
from hejax.numerics.arguments import argument, as_instance, as_number, require_positive
from hejax.numerics.tracing import is_traced, known, known_only
from hejax.numerics.types import Converted
from hejax.physics.optics.beamline import Beamline, CollimatedPulse
from hejax.physics.pulses import AbstractPulse, StaticField
from hejax.physics.pulses.origin import digest
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.vacuum import AbstractVacuum, HeisenbergEuler, closes_over_tracer
from hejax.physics.wrong_units import warn_near_compton
from hejax.solvers.base import AbstractSetup, as_pulses

from .channels import Channel
from .hermite import ORDERS
from .plan import Plan, Values

LEAST_TOLERANCE = 1e-12
MOST_PULSES = 16


def _check_beamline(pulses: Sequence[AbstractPulse], index: int) -> None:
    if not isinstance(pulses[index], Beamline):
        cause = "a CollimatedPulse has no optics"
        raise InputError(
            f"pulse[{index}]", f"{cause}. Give hx.Beamline(pulse, [...]), with any or none."
        )
    for other, pulse in enumerate(pulses):
        if other != index and isinstance(pulse, CollimatedPulse | StaticField):
            cause = "a collision follows one beamline through focused pumps"
            raise InputError(f"pulse[{other}]", f"{cause}. Leave this one out.")


def _spectral(key: str, value: Any) -> tuple[AbstractPulse, ...]:
    """Pulses that have a spectrum, followed by any static fields."""
    pulses = as_pulses(key, value)
    lasers = [pulse for pulse in pulses if not isinstance(pulse, StaticField)]
    if not 1 <= len(lasers) <= MOST_PULSES:
        cause = f"there are {len(lasers)}, and their channels grow as the cube of that"
        raise InputError(key, f"{cause}. Give 1 to {MOST_PULSES}, or use hx.Simulation.")
    for index, pulse in enumerate(pulses):
        if isinstance(pulse, StaticField):
            if index < len(lasers):
                cause = "a static field comes before a pulse of light"
                raise InputError(f"pulse[{index}]", f"{cause}. List the static fields last.")
            if pulse.length is None:
                fix = "Give the path through the field, such as 2 * hx.units.m."
                raise InputError(f"pulse[{index}].length", f"missing. {fix}")
        elif isinstance(pulse, CollimatedPulse):
            _check_beamline(pulses, index)
        elif not isinstance(pulse, AbstractSpectralPulse):
            raise InputError(
                f"pulse[{index}]",
                f"a {type(pulse).__name__} has no spectrum of exact waves. Use a FocusedPulse, or "
                "step it on a grid with hx.Simulation (the spectral scheme).",
            )
    return pulses


class AbstractCollision(AbstractSetup):
    """The values of a `Collision`, which explains the public ones, and their plan.

    Attributes:
        only: The channels to which it is limited, if any.
        floor: An argument of earlier releases, which has no effect.
        plan: The known values from which array sizes are chosen when the values are traced. It is
            made again whenever the collision is built from known values.
        served: Whether the plan is frozen. A study fixes the array sizes once for its whole range
            of values, so that no evaluation compiles again. Such a plan is kept when the values are
            traced, and counts are not checked against it.
    """

    pulses: Converted[tuple[Any, ...], Sequence[AbstractPulse]] = argument("pulses", _spectral)
    vacuum: AbstractVacuum = argument(
        "vacuum",
        as_instance,
        AbstractVacuum,
        "hx.HeisenbergEuler()",
        default_factory=HeisenbergEuler,
    )
    tolerance: float = argument("tolerance", as_number, static=True, default=1e-4)
    memory: float = argument("memory", as_number, static=True, default=1e9, kw_only=True)
    only: tuple[Channel, ...] | None = eqx.field(
        static=True, default=None, kw_only=True, repr=False
    )
    floor: float | None = eqx.field(static=True, default=None, kw_only=True, repr=False)
    plan: Plan = eqx.field(static=True, default=None, kw_only=True, repr=False)
    served: bool = eqx.field(static=True, default=False, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # equinox converts only after this
            convert = field.metadata.get("converter", lambda value: value)
            setattr(self, field.name, convert(getattr(self, field.name)))
        if not LEAST_TOLERANCE <= self.tolerance <= 0.1:
            cause = f"{self.tolerance} is out of range"
            raise InputError("tolerance", f"{cause}. Give one from {LEAST_TOLERANCE} to 0.1.")
        require_positive("memory", self.memory)
        if self.memory < 1e7:
            raise InputError("memory", f"{self.memory:g} bytes hold no box. Give 1e9 for 1 GB.")
        fits = self.plan is not None and all(
            len(values.pulses) == len(self.lasers) for values in self.plan.variants
        )
        if fits and self.served and is_traced(self.pulses):
            return
        if (fresh := self.planned()) is not None:
            self.plan, self.served = fresh, False
            for index, pulse in enumerate(fresh.variants[0].pulses):
                warn_near_compton(f"pulse[{index}].wavelength", pulse.wavenumber)
        elif not fits:
            self.plan = Plan()

    @property
    def lasers(self) -> tuple[AbstractSpectralPulse, ...]:
        return tuple(pulse for pulse in self.pulses if not isinstance(pulse, StaticField))

    @property
    def has_beamline(self) -> bool:
        return any(isinstance(pulse, Beamline) for pulse in self.pulses)

    @property
    def statics(self) -> tuple[StaticField, ...]:
        """The static fields. A collision that is limited to some channels has none."""
        return () if self.only else self.pulses[len(self.lasers) :]

    def known_values(self) -> Values | None:
        """Checked, or None if the pulses are not known. A vacuum that is not is taken as QED's."""
        if (pulses := known(self.pulses)) is None:
            return None
        count = len(self.lasers)
        given = pulses[:count], pulses[count:] * bool(self.statics)
        with known_only():
            self.check()
            if (vacuum := known(self.vacuum)) is not None and not closes_over_tracer(vacuum):
                return jax.device_get(Values.of(*given, vacuum))
            return jax.device_get(Values.of(*given, HeisenbergEuler((4,))))

    def planned(self, others: Sequence[Self] = (), means: Sequence[int] = ()) -> Plan | None:
        """A plan for its own values and those of others. None if they are not known."""
        variants = [each.known_values() for each in (self, *others)]
        if any(values is None for values in variants):
            return None
        if self.has_beamline:  # its nodes are chosen for each camera, from these very values
            return Plan((digest(variants), tuple(means)), tuple(variants), tuple(means))  # type: ignore[arg-type]
        return Plan.of(variants, self.tolerance, self.only, means)  # type: ignore[arg-type]

    def with_plan(self, plan: Plan, served: bool = False) -> Self:
        """A copy with another plan, which is frozen if it is `served`. Nothing is checked again."""
        changed = copy.copy(self)
        vars(changed).update(plan=plan, served=served)
        return changed

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a tile of a source. No array of a collision grows with the problem."""
        return (ORDERS,) * 3
