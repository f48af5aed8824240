"""Light that converges from all directions, as the time reverse of a dipole's."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Array, Complex

from hejax.errors import Diagnostic, InputError, silenced, suggest
from hejax.numerics.arguments import argument, as_vector
from hejax.numerics.grid import Grid
from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Scalar, Triple, Vector
from hejax.numerics.vectors import across, cross, safe_inverse, scale
from hejax.physics import units
from hejax.physics.modes import Modes
from hejax.physics.waves import Nodes

from .base import CUT, clipped, require_three_axes
from .focused import FocusedPulse
from .footprint import Footprint
from .laser import AbstractLaser
from .spectral import changed
from .support import ENERGY_DEPTH, SHELL, Support, bessel_orders

_KINDS = ("electric", "magnetic")


def _kind(key: str, value: Any) -> str:
    if str(value).lower() not in _KINDS:
        raise InputError(key, f"{value!r:.60} is unknown. {suggest(str(value)[:60], _KINDS)}")
    return str(value).lower()


def _across_axis(pulse: "DipolePulse") -> Triple:
    """A vector across the axis. Any will do, and no symmetric set-up has its axis along this
    one."""
    return xp.cross(pulse.axis, np.array([0.31, 0.83, 0.47]))


class SphereSupport(Support):
    """The support of a dipole pulse, which is every direction. In space, its field fades as 1/r
    while the inward and the outward shell overlap."""

    @property
    def has_wings(self) -> bool:
        return True

    def across(self, depth: float) -> Any:
        return 4 * np.ones(2) * self.band(depth)[1]

    def nodes(self, depth: float, counts: Sequence[int], embedded: bool = False) -> Nodes:
        return self._cone(depth, counts, embedded, self.footprint.frame, (0.0, 2.0))

    def own_nodes(self, counts: Sequence[int]) -> Nodes:
        return self.nodes(ENERGY_DEPTH, (2, 2, 2))  # its energy is a closed form

    def tails(self, depth: float) -> np.ndarray:
        length, core, _ = self.footprint.widths
        radii = np.geomspace(core, 8 * length + core, 64)
        fall = np.log(radii * self.footprint.wavenumber / 1.5) + SHELL * (radii / length) ** 2
        radius = max(np.interp(depth**2, fall, radii), min(depth, 1.0) * core)
        return np.array([super().tails(depth)[0], radius, radius])

    def counts(self, depth: float, places: np.ndarray, needed: np.ndarray) -> np.ndarray:
        radius, aside = (np.linalg.norm(places[:, 1:end], axis=1) for end in (4, 3))
        whole, turns = (
            bessel_orders(phase, needed) + 3
            for phase in self.band(1.0)[1] * np.array([radius, aside])
        )
        frequencies = self._frequency_count(depth, np.abs(places[:, 0]) + radius, needed)
        return np.array([frequencies, whole.max() / 2, turns.max()])

    def own_counts(self) -> np.ndarray:
        return np.array([super().own_counts()[0], 8, 8])


class DipolePulse(AbstractLaser):
    """A pulse that converges on its focus from all directions. No field is higher for its power.

    For many cycles at the peak power P, an electric one reaches E² = 4k²P/(3πε₀c).

    It takes the strength, colour and duration of a `FocusedPulse`, and its `focus`, `delay`,
    `phase`, `chirp` and `spectral_phase`.

    Args:
        axis: The direction of the field in the focus. By default, z.
        kind: Which field that is: "electric" (the default) or "magnetic".

    Example:
        ```python
        pulse = hx.DipolePulse(power=200e15, wavelength=0.81, duration=30 * hx.units.fs)
        assert round(pulse.peak_intensity / 1e26, 1) == 2.6
        ```
    """

    direction: ClassVar[Any] = property(lambda self: self.axis)  # type: ignore[misc]
    polarization: ClassVar[Any] = property(_across_axis)  # type: ignore[misc]
    ellipticity: ClassVar[Any] = 0.0  # type: ignore[misc]
    axis: Triple = argument("axis", as_vector, kw_only=True, default=(0.0, 0.0, 1.0))
    kind: str = argument("kind", _kind, kw_only=True, static=True, default="electric")

    @property
    def travels(self) -> bool:
        return False

    @property
    def wavevector(self) -> Triple:
        return 0 * self.frame[0]

    def spectrum(self, offset: Vector, detuning: Component, ndim: int) -> Complex[Array, "*shape"]:
        return self._colour(detuning) * safe_inverse(self.wavenumber + detuning)

    def _in_focus(self, modes: Modes | Nodes) -> Vector:
        spectrum = self.spectrum(modes.k, modes.frequency - self.wavenumber, 3)
        axis, heading = tuple(self.frame[0]), modes.direction
        pattern = across(heading, axis) if self.kind == "electric" else cross(heading, axis)
        return scale(modes.place(spectrum * (modes.frequency > 1e-3 * self.wavenumber)), pattern)

    def _strength_of_a_joule(self) -> Scalar:
        return (2 * units.energy_density / (3 * math.pi**2) * self._moment(2, 0)) ** -0.5

    def strength(self, lattice: Modes | Nodes) -> Scalar:
        return self._strength_of_a_joule() * self.joules**0.5 / lattice.volume

    def _field_of_a_joule(self) -> Scalar:
        return 2 * self._strength_of_a_joule() * self._moment(1, 1) / (3 * math.pi**2)

    def footprint(self) -> Footprint:
        core = math.sqrt(3) / self.wavenumber
        return dataclasses.replace(self._laser_footprint([core, core]), speed=0.0)

    def support(self) -> SphereSupport:
        return SphereSupport(self.footprint(), self.measured_spectrum)

    def canonical(self) -> Self:
        pulse = changed(super().canonical(), axis=np.eye(3)[0])
        del vars(pulse)["direction"], vars(pulse)["polarization"]  # the axis gives them
        return pulse

    @property
    def is_round(self) -> bool:
        return True

    def beams(self) -> list[FocusedPulse]:
        """Six tight beams, one from each side along each axis."""
        footprint, axes = self.footprint(), np.eye(3)
        shared = {"energy": self.joules / 6, "focus": self.focus, "delay": self.delay}
        shared |= {"wavelength": 2 * math.pi / footprint.wavenumber, "width": self.length}
        chirp = self.length**2 / 2 * math.sqrt(max(self._stretch() ** 2 - 1, 0))
        shared |= {"waist": 3 / footprint.wavenumber, "chirp": chirp}
        with silenced():  # this pulse gave the same warnings when it was built
            return [
                FocusedPulse(direction=sign * axes[i], polarization=axes[i - 1], **shared)
                for i in range(3)
                for sign in (1, -1)
            ]

    def check(self) -> None:
        if not np.any(self.axis):
            raise InputError("axis", "this is the zero vector. Give one such as (0, 0, 1).")
        super().check()

    def check_grid(self, grid: Grid) -> None:
        require_three_axes(grid, "a dipole pulse")

    def box_problem(self, grid: Grid, time: float) -> Diagnostic | None:
        needed = 2 * math.sqrt(-math.log(CUT)) * self.footprint().widths[0]
        if needed <= min(grid.size):
            return None
        return clipped(f"the pulse is cut by the box: it needs {needed:.3g} µm along every axis")
