"""`Simulation`: a problem on a grid that can plan, solve and refine itself."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PyTree

from hejax.errors import Diagnostic, InputError, StoreError, collected, within
from hejax.numerics.arguments import as_instance
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain, multiple_for
from hejax.numerics.tracing import is_traced
from hejax.physics.pulses import AbstractPulse, StaticField
from hejax.physics.vacuum import AbstractVacuum, HeisenbergEuler
from hejax.solvers.base import as_pulses
from hejax.system.tables import as_html

from .audit import footprints as footprints
from .describe import describe_simulation
from .planning.around import plan
from .problem import AbstractSimulation, Recipe
from .result import Result
from .schemes import AbstractScheme, Spectral, Stencil
from .schemes.stencil import METHODS
from .solve import simulate
from .stepping.methods import is_adaptive


class Simulation(AbstractSimulation):
    """Pulses on a grid, for a span of time. `Simulation.around` chooses the grid for you.

    It is a pytree whose leaves are the real parameters of the pulses and the vacuum. Known values
    are checked when it is built; traced ones cannot be.

    Args:
        grid: A `Grid`.
        pulses: A list of pulses. They are placed at t = 0, and carried to the start.
        end: The last time, in µm.
        start: The first time, in µm. By default, 0.
        vacuum: By default, `HeisenbergEuler()`.
        scheme: `Stencil()` (the default), `Spectral()` or `Envelope()`.

    Example:
        ```python
        sim = hx.Simulation(hx.Grid(20.0, 800, origin=-10.0), line.pulses, start=-5.0, end=5.0)
        ```
    """

    @classmethod
    def around(
        cls,
        pulses: Sequence[AbstractPulse],
        vacuum: AbstractVacuum | None = None,
        scheme: AbstractScheme | None = None,
        *,
        ndim: int | None = None,
        tolerance: float = 1e-4,
        variants: Sequence[Sequence[AbstractPulse]] = (),
        multiple: int = 2,
    ) -> Self:
        """Choose the box, its points, the times and the step for pulses that cross.

        Args:
            pulses: A list of pulses.
            vacuum: By default, `HeisenbergEuler()`.
            scheme: By default, `Spectral()`.
            ndim: The number of axes. By default 3, or 1 if all pulses are `GaussianPulse`s.
            tolerance: The relative error that each of those four choices may add to a photon
                count. By default, 1e-4.
            variants: Other lists of pulses that the same grid must hold. By default, none.
            multiple: A factor of every count of points, such as a number of devices. By default, 2.

        Example:
            ```python
            print(hx.Simulation.around(collision.pulses).grid.describe())
            ```
        """
        pulses = as_pulses("pulses", pulses)
        vacuum = HeisenbergEuler() if vacuum is None else vacuum
        scheme = Spectral() if scheme is None else scheme
        as_instance("vacuum", vacuum, AbstractVacuum, "hx.HeisenbergEuler()")
        as_instance("scheme", scheme, AbstractScheme, "hx.Spectral()")
        variants = list(variants) if np.iterable(variants) else [variants]  # type: ignore[list-item]
        if not all(isinstance(each, Sequence) for each in variants):
            cause = "each variant is a whole list of pulses"
            raise InputError("variants", f"{cause}. Give a list of lists, as in [[probe, pump]].")
        variants = [as_pulses("variants", each) for each in variants]
        chosen = plan([pulses, *variants], vacuum, scheme, ndim, tolerance, multiple)
        recipe = Recipe(tolerance, multiple, scheme, chosen)
        with collected() as found:
            simulation = cls(
                chosen.grid, pulses, chosen.end, chosen.start, vacuum, chosen.scheme, recipe=recipe
            )
        for each in found:
            if each.key not in ("grid.shape", "scheme.sampling"):  # the tolerance has chosen those
                each.warn()
        return simulation

    def replan(
        self,
        *,
        tolerance: float | None = None,
        variants: Sequence[Sequence[AbstractPulse]] = (),
        multiple: int = 2,
    ) -> Self:
        """Choose the box, its points, the times and the step again, for the pulses as they are.

        It keeps the dimensions and the scheme, with any step that you gave.

        Args:
            tolerance: As for `around`. By default, the one that it was made with.
            variants: As for `around`.
            multiple: As for `around`.

        Example:
            ```python
            longer = hx.with_parameters(line, {"pulses[1].width": 6.0}).replan()
            ```
        """
        recipe, scheme = self.recipe, self.scheme
        untouched = recipe.chosen is not None and recipe.chosen[3] == scheme
        return self.around(
            self.pulses,
            self.vacuum,
            recipe.given if untouched else scheme.planned_like(None),
            ndim=self.grid.ndim,
            tolerance=recipe.tolerance if tolerance is None else tolerance,
            variants=variants,
            multiple=math.lcm(multiple, recipe.multiple),
        )

    def evaluate(self, **options: Any) -> Result:
        options.setdefault("signal", True)
        return simulate(self, **options)

    def plan_for(
        self, variants: Sequence[Self], fit: bool | None, tolerance: float | None, multiple: int
    ) -> Self:
        as_planned = (self.recipe.chosen or ())[:3] == (self.grid, self.start, self.end)
        if as_planned or self.scheme.is_planned if fit is None else fit:
            for variant in variants:
                for index, pulse in enumerate(variant.pulses):
                    with within(f"pulse[{index}]"):
                        pulse.check()
            sets = [variant.pulses for variant in variants]
            return self.replan(tolerance=tolerance, variants=sets, multiple=multiple)
        found = [each for variant in variants for each in variant.input_diagnostics()]
        found = found or [each for variant in variants for each in footprints.diagnostics(variant)]
        if found:
            found[0].within("within the range of the parameters").warn()
        return self

    def diagnostics(self) -> list[Diagnostic]:
        """Those of its input, or else the first way in which the grid fails the collision."""
        return self.input_diagnostics() or list(footprints.diagnostics(self))[:1]

    def edited_from(self, before: Self) -> Self:
        if self.recipe.origin is not None or is_traced((self, before)):
            return self
        marked = copy.copy(self)
        object.__setattr__(marked, "recipe", dataclasses.replace(self.recipe, origin=before))
        return marked

    def refine(self, factor: float, multiple: int) -> Self:
        """Smaller spacings and steps; if `around` planned it, also a larger box and more time."""
        grid, footprints = self.grid, [each for each in self.footprints() if each]
        if not all(each.footprint() or isinstance(each, StaticField) for each in self.pulses):
            cause = "a sampled field belongs to its grid"
            raise InputError(
                "pulses", f"{cause}. Sample it on a finer one, and compare the two runs."
            )
        growth = factor if self.scheme.is_planned else 1.0
        size = np.multiply(grid.size, growth)
        margin = (growth - 1) * (self.end - self.start) / 2
        start, end = self.start - margin, self.end + margin
        least = np.multiply(grid.shape, factor * growth).tolist()
        shape, scheme = self.scheme.refine(
            footprints, self.vacuum, size, end - start, least, factor, multiple
        )
        finer = Grid(size, shape, grid.origin - (size - grid.size) / 2)
        return self.replace(grid=finer, start=start, end=end, scheme=scheme)

    def recorded_method(self, options: dict[str, Any]) -> str | None:
        if not self._chooses_method(options):
            return None
        solver, _ = self.scheme.stepping(self, options.get("solver"), True)
        return next((name for name, each in METHODS.items() if each == solver), None)

    def options_to_resume(self, method: str | None, options: dict[str, Any]) -> dict[str, Any]:
        if not self._chooses_method(options) or options.get("solver") is not None:
            return options
        if (solver := METHODS.get(method or "maxwell")) is None:
            cause = f"The checkpoint's steps were taken by the method {method!r}"
            raise StoreError(f"{cause}, which this hejax does not have. Upgrade hejax.")
        return options | {"solver": solver}

    def _chooses_method(self, options: dict[str, Any]) -> bool:
        controller = options.get("stepsize_controller")
        return isinstance(self.scheme, Stencil) and not is_adaptive(controller)

    def multiple_for(self, mesh: Mesh | None) -> int:
        return multiple_for(self.grid, mesh)

    def set_apart(self, mesh: Mesh | None) -> tuple[PyTree, PyTree]:
        def is_split(leaf: Any) -> bool:
            return mesh is not None and isinstance(leaf, jax.Array) and len(leaf.devices()) > 1

        return eqx.partition(self.placed(Domain.over(self.grid, mesh, self.scheme.halo)), is_split)

    def _repr_html_(self) -> str:
        return as_html("Simulation", describe_simulation(self))
