"""The statement of a problem: grid, pulses, vacuum, scheme and time."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import ClassVar, Self

import equinox as eqx
import numpy as np

from hejax.errors import Diagnostic, InputError, Kind, collected, within
from hejax.numerics.arguments import argument, as_instance, as_number
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.tracing import is_traced
from hejax.numerics.types import AXES
from hejax.numerics.user_code import fingerprint, fingerprints, is_users
from hejax.physics.pulses import AbstractPulse, Footprint
from hejax.physics.pulses.base import as_beams
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.vacuum import AbstractVacuum, HeisenbergEuler
from hejax.physics.wrong_units import warn_near_compton
from hejax.solvers.base import AbstractSetup, as_pulses

from .schemes import AbstractScheme, Stencil

_ROOMY = 1.3  # an empirical margin: a pulse that a box this much larger would hold is hardly cut


@dataclasses.dataclass(frozen=True)
class Recipe:
    """How `around` planned a simulation, and what it chose: the grid, the times and the scheme.

    `origin` is the simulation as it was built, if `with_parameters` has changed its values since.

    Recipes compare by `tolerance` and `multiple`. The rest tells what has changed since the plan,
    and an edited one, or one that was written out and read back, must be the same kind of pytree.
    """

    tolerance: float = 1e-4
    multiple: int = 2
    given: AbstractScheme | None = dataclasses.field(default=None, compare=False)
    chosen: tuple[Grid, float, float, AbstractScheme] | None = dataclasses.field(
        default=None, compare=False
    )
    origin: "AbstractSimulation | None" = dataclasses.field(default=None, compare=False)


class AbstractSimulation(AbstractSetup):
    """The values of a `Simulation`, and their checks."""

    grid: Grid = argument("grid", as_instance, Grid, "hx.Grid((10.0,), (120,))", static=True)
    pulses: Sequence[AbstractPulse] = argument("pulses", as_pulses)
    end: float = argument("end", as_number, static=True)
    start: float = argument("start", as_number, static=True, default=0.0)
    vacuum: AbstractVacuum = argument(
        "vacuum",
        as_instance,
        AbstractVacuum,
        "hx.HeisenbergEuler()",
        default_factory=HeisenbergEuler,
    )
    scheme: AbstractScheme = argument(
        "scheme", as_instance, AbstractScheme, "hx.Stencil()", default_factory=Stencil
    )

    recipe: Recipe = eqx.field(static=True, default=Recipe(), kw_only=True, repr=False)

    runs_in_batches: ClassVar[bool] = True
    run_with: ClassVar[str] = "hx.simulate"

    def __check_init__(self) -> None:
        if self.end < self.start:
            cause = f"{self.end:.6g} µm is before the start at {self.start:.6g} µm"
            raise InputError("end", f"{cause}. Give a later end.")
        if not is_traced(self):
            self.check()
            self._warn()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @property
    def planned_tolerance(self) -> float:
        """The tolerance for which `around` chose the grid, or else its default."""
        return self.recipe.tolerance

    def user_code(self) -> Hashable:
        """A fingerprint of the user's own pulses and vacuum, which changes if their code does."""
        own = [pulse for pulse in self.pulses if is_users(pulse)]
        domain = Domain.over(self.grid, None, self.scheme.halo) if own else None
        fields = (
            fingerprint(lambda pulse, time: pulse.sample(domain, time), pulse, self.start)
            for pulse in own
        )
        return *fields, fingerprints((self.pulses, self.vacuum))

    def footprints(self) -> list[Footprint | None]:
        """One for each beam. A pulse may have several, so there may be more than pulses."""
        return [pulse.footprint() for pulse in as_beams(self.pulses)]

    def placed(self, domain: Domain) -> Self:
        """The simulation with its sampled fields split over the devices."""
        pulses = tuple(pulse.placed(domain) for pulse in self.pulses)
        return eqx.tree_at(lambda simulation: simulation.pulses, self, pulses)

    def points_per_wavelength(self) -> list[tuple[float, ...] | None]:
        """For each pulse along each axis; infinite where the grid sees no carrier."""
        with np.errstate(divide="ignore", over="ignore"):
            return [
                tuple(2 * np.pi / (footprint.reach(0)[: self.grid.ndim] * self.grid.spacing))
                if footprint
                else None
                for footprint in self.scheme.on_grid(self.footprints())
            ]

    def check(self) -> None:
        """Refuse values that cannot be run, also those set by `equinox.tree_at` or an optimiser."""
        with within("vacuum"):
            self.vacuum.check()
        for index, pulse in enumerate(self.pulses):
            with within(f"pulse[{index}]"):
                pulse.check_finite()
                pulse.check()
                pulse.check_grid(self.grid)
        self.scheme.check_pulses(self.pulses)
        for index, counts in enumerate(self.points_per_wavelength()):
            if counts and min(counts) < 2 * (1 - 1e-9):
                axis = int(np.argmin(counts))
                needed = int(np.ceil(self.grid.shape[axis] * 2 / counts[axis]))
                raise InputError(
                    f"pulse[{index}].wavelength" if index < len(self.pulses) else "grid.shape",
                    f"it spans {counts[axis]:.3g} cells along {AXES[axis]}, and under two cells a "
                    f"wave aliases. Give the grid's shape more than {needed} points there "
                    f"({6 * needed} for a stencil), or carry a short probe with "
                    "the envelope scheme.",
                )
        self.scheme.stepping(self, None, True)

    def input_diagnostics(self) -> list[Diagnostic]:
        """What building it would warn of. Needs known values."""
        with collected() as found:
            self.check()
            self._warn()
        return found

    def audit_edits(self) -> None:
        """Warn of what `with_parameters` has spoilt since it was built. Needs known values.

        Aliasing is left to each count, which measures it.
        """
        if self.recipe.origin is None or not (now := self.input_diagnostics()):
            return
        known = {each.key for each in self.recipe.origin.input_diagnostics()}
        pulses = {f"pulse[{index}]": pulse for index, pulse in enumerate(self.pulses)}
        for each in now:
            is_slight = each.kind is Kind.PULSE_CLIPPED and not self._is_cut(pulses[each.key])
            if each.key not in known and each.kind is not Kind.ALIASING and not is_slight:
                advice = f"{each.advice} sim.replan() chooses a grid for the new values."
                each.replace(cause=each.cause.removesuffix("."), advice=advice.lstrip()).warn()

    def _is_cut(self, pulse: AbstractPulse) -> bool:
        """Whether the box cuts a pulse by enough to matter. An automatic box has no room spare."""
        roomy = self.grid.replace(size=tuple(_ROOMY * each for each in self.grid.size))
        # Exact waves that wrap around the box still come to their focus, if the run lasts so long.
        time = float(pulse.delay) if isinstance(pulse, AbstractSpectralPulse) else self.start
        if not self.start <= time <= self.end:
            time = self.start
        return bool(pulse.box_problem(roomy, time))

    def _warn(self) -> None:
        for index, (pulse, footprint) in enumerate(
            zip(self.pulses, self.footprints(), strict=False)
        ):
            if problem := pulse.box_problem(self.grid, self.start):
                if isinstance(problem, str):  # from a pulse that was written for an earlier release
                    problem = Diagnostic(Kind.OTHER, "", problem)
                problem.replace(key=f"pulse[{index}]").warn()
            if footprint:
                warn_near_compton(f"pulse[{index}].wavelength", footprint.wavenumber)
        self.scheme.warn_resolution(self)
