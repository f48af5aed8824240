"""`Collision` and `scatter`."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jax.sharding import Mesh

from hejax.errors import InputError
from hejax.numerics.arguments import as_instance
from hejax.numerics.sharding import choose_devices
from hejax.numerics.tracing import is_traced
from hejax.solvers.beamline.result import ScatteredProbe
from hejax.system.tables import Rows, as_html

from .plan import Plan
from .problem import LEAST_TOLERANCE, AbstractCollision
from .result import Scattered

_DIGITS_PER_DOUBLING = 6  # a convention, by which the default factor of 1.25 gains 1.5 digits
_LEAST_DIGITS = 0.5  # that a refinement gains, however small its factor


class Collision(AbstractCollision):
    """Pulses that scatter off each other, to first order in the Lagrangian. It needs no grid.

    It is a pytree whose leaves are the real parameters of the pulses and the vacuum.

    Args:
        pulses: A list of 1 to 16 that have a spectrum: `FocusedPulse`, `AperturePulse`,
            `DipolePulse` or `MeasuredPulse`. One may be a `Beamline`. Any `StaticField` comes
            after them.
        vacuum: Its four- and six-photon terms are used. By default, `HeisenbergEuler()`.
        tolerance: The relative error allowed to a count. By default, 1e-4.
        memory: The bytes that it may use. A count that needs more warns. By default, 1e9.

    Example:
        ```python
        laser = {"energy": 25, "wavelength": 0.8, "duration": 15 * hx.units.fs, "waist": 1.6}
        pulses = [hx.FocusedPulse(**laser, **hx.orientation(theta)) for theta in (0, 2.5)]
        crossing = hx.Collision(pulses, tolerance=1e-3)
        ```
    """

    is_adaptive: ClassVar[bool] = True
    run_with: ClassVar[str] = "hx.scatter"

    def evaluate(self, **options: Any) -> Scattered:
        for key in options.keys() - {"progress", "signal"}:
            if options[key] not in (None, "double"):
                cause = "it is an option of simulate, and a Collision has no grid and no steps"
                raise InputError(key, f"{cause}. Leave it out; devices= spreads a scan.")
        return scatter(self)

    def plan_for(
        self, variants: Sequence[Self], fit: bool | None, tolerance: float | None, multiple: int
    ) -> Self:
        """A collision always plans afresh, and keeps its own tolerance."""
        return self._frozen(self.planned(variants))

    def plan_for_means(
        self,
        groups: Sequence[Sequence[Self]],
        fit: bool | None,
        tolerance: float | None,
        multiple: int,
    ) -> Self:
        variants = [each for group in groups for each in group]
        means = (0, *(index for index, group in enumerate(groups) for _ in group))
        return self._frozen(self.planned(variants, means))

    def _frozen(self, plan: Plan | None) -> Self:
        """With array shapes that stay fixed while a study traces other values."""
        return self.with_plan(plan or self.plan, served=True)

    def refine(self, factor: float, multiple: int) -> Self:
        """The error falls exponentially with the number of nodes, so the tolerance does too."""
        finer = self.tolerance * 0.1 ** max((factor - 1) * _DIGITS_PER_DOUBLING, _LEAST_DIGITS)
        return self.replace(tolerance=max(finer, LEAST_TOLERANCE))

    @property
    def count_tolerance(self) -> float:
        return self.tolerance

    held_to = count_tolerance

    def describe(self) -> Rows:
        rows = [("solver", f"emission, to a tolerance of {self.tolerance:g}")]
        if not is_traced(self):
            for index, footprint in enumerate(self.footprints()):
                pulse = self.pulses[index]
                text = footprint.describe(pulse.peak_field()) if footprint else pulse.describe()
                rows.append((f"pulse[{index}]", f"{type(pulse).__name__}, {text}"))
            rows += scatter(self).describe()
        return rows

    def _repr_html_(self) -> str:
        return as_html("Collision", self.describe())


def scatter(
    collision: Collision, *, devices: int | Sequence[jax.Device] | None = None
) -> Scattered:
    """The light that a collision scatters, for any photon observable.

    It works under `jit`, `vmap` and both modes of differentiation. With known values each count
    computes the sources that it needs, and refines itself to the tolerance or warns. Under `jit` or
    `vmap` it keeps the sizes that the collision needed when it was built, and a count is NaN if the
    values have moved so far that it would be off by about 1%.

    Args:
        collision: A `Collision`.
        devices: For one large collision with known values: how many devices share its work, or a
            list of them. If they are in several processes, each must make the same counts. By
            default, the cores of one device share it.

    Example:
        ```python
        print(hx.signal_photons(hx.scatter(collision)))
        ```
    """
    result = Scattered.of(as_instance("collision", collision, Collision, "hx.Collision(pulses)"))
    if collision.has_beamline:
        if devices is not None:
            raise InputError("devices", "a beamline's work is not split. Leave it out.")
        return ScatteredProbe(result.collision, result.values)  # type: ignore[return-value]
    if devices is None:
        return result
    if is_traced(result):
        cause = "traced values run as one program, which is not split"
        raise InputError("devices", f"{cause}. Leave it out, or call scatter outside jit and grad.")
    return result.over(Mesh(np.array(choose_devices(devices)), ("blocks",)))
