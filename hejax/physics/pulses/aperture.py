"""Pulses that a parabola focuses from a collimated beam."""

import math
from collections.abc import Hashable
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from hejax.errors import InputError
from hejax.numerics.arguments import argument, as_scalar, require_positive
from hejax.numerics.grid import Grid
from hejax.numerics.tracing import is_traced, xp
from hejax.numerics.types import Component, Converted, Scalar, Vector
from hejax.numerics.user_code import fingerprint
from hejax.numerics.vectors import add, cross, dot, norm_squared, safe_inverse, scale, subtract
from hejax.numerics.xla import phasor
from hejax.physics import units
from hejax.physics.modes import Modes
from hejax.physics.waves import Nodes
from hejax.physics.wrong_units import warn_of_aberration_units

from .base import reaches_in, require_three_axes
from .footprint import Footprint
from .laser import AbstractLaser
from .near_field import FunctionProfile, NamedProfile, NearField, as_profile
from .pupil import BLUR, Pupil, PupilSupport, between_blurred_edges
from .spectral import changed
from .zernike import as_coefficients

# A blurred rim also dims the rings near the edge of the box. Both numbers are empirical.
_USABLE = 0.8  # of the distance to the edge, within which rings count as whole
_ERROR_PER_CUBE = 10  # the signal's relative error, over the cube of the energy's share beyond


class AperturePulse(AbstractLaser):
    """A collimated beam, focused by an ideal parabola. By default it is a flat-top.

    The ray at a radius ρ converges at the angle θ with ρ = 2f·tan(θ/2). In the beam, x lies along
    `polarization`, and y along `direction` × x. The energy is what reaches the focus.

    It takes all the arguments of `FocusedPulse` but `waist`, `spot` and `mode`. Its `intensity` and
    `amplitude` are those of the exact focus, before any aberrations. It reports its `strehl`,
    `fwhm` and `peak_intensity`, and `focal_spot()` gives a picture.

    Args:
        f_number: The focal length over the beam's diameter.
        hole: The diameter of the blocked centre over the beam's. By default, 0.
        profile: The field across the beam: "flat" (the default); "gaussian" or "super_gaussian",
            which is exp(−(ρ/fill)^order) out to the rim; what `hx.read_near_field` returns; or a
            JAX function of x and y in units of the beam's radius, which may be complex.
        fill: For the two Gaussians: the radius at which the intensity falls to 1/e², over the
            beam's.
        order: For "super_gaussian": the exponent. 2 is a Gaussian.
        aberrations: Zernike coefficients, as the RMS optical path in µm over the whole disc. A
            positive path delays the light. They are numbered from 0 as in ANSI Z80.28 (OSA). Give
            a list, what `hx.read_wavefront` returns, or a dict of numbers or names, such as
            `{"defocus": 0.05, "coma_x": 0.02, 12: 0.01}`.

    Example:
        ```python
        pulse = hx.AperturePulse(
            energy=30, wavelength=0.8, duration=25 * hx.units.fs, f_number=4, hole=0.2,
            aberrations={"astigmatism": 40 * hx.units.nm}, **hx.orientation(0),
        )
        assert 0.89 < pulse.strehl < 0.92
        ```
    """

    f_number: Scalar = argument("f_number", as_scalar, kw_only=True)
    hole: Scalar = argument("hole", as_scalar, kw_only=True, default=0.0)
    profile: Any = argument("profile", as_profile, kw_only=True, default="flat")
    fill: Scalar | None = argument("fill", as_scalar, kw_only=True, default=None)
    order: Scalar | None = argument("order", as_scalar, kw_only=True, default=None)
    aberrations: Converted[Any, Any] = argument(
        "aberrations", as_coefficients, kw_only=True, default=None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        name = getattr(as_profile("profile", self.profile), "name", "")
        wanted = {"fill": name.endswith("gaussian"), "order": name == "super_gaussian"}
        for key, needed in wanted.items():
            if needed and getattr(self, key) is None:
                example = "0.7, the 1/e² radius over the beam's" if key == "fill" else "8"
                raise InputError(key, f"missing for this profile. Give one such as {example}.")
            if not needed and getattr(self, key) is not None:
                raise InputError(key, 'this profile has none. Remove it, or use "super_gaussian".')

    def __check_init__(self) -> None:
        if self.aberrations is not None:
            warn_of_aberration_units(self.aberrations, self.wavenumber)

    def user_code(self) -> Hashable:
        """What a profile that is a user's function computes now."""
        if not isinstance(self.profile, FunctionProfile):
            return None
        return fingerprint(self.profile, np.zeros((1, 1)), np.zeros((1, 1)))

    def canonical(self) -> Self:
        is_image = isinstance(self.profile, NearField)
        profile = changed(self.profile, origin=None) if is_image else self.profile
        return changed(super().canonical(), profile=profile)

    @property
    def is_round(self) -> bool:
        return isinstance(self.profile, NamedProfile) and self.aberrations is None

    @property
    def pupil(self) -> Pupil:
        order = 2.0 if self.order is None else self.order
        tangent = 1 / (4 * self.f_number)
        return Pupil(tangent, self.hole, self.profile, self.fill, order, self.aberrations)

    def _place(self, offset: Vector, detuning: Component) -> tuple[Component, Component]:
        """Where in the beam a wave comes from: opposite to the side that it heads for."""
        total = jnp.maximum(2 * self.wavenumber + detuning + offset[0], 1e-9 * self.wavenumber)
        return tuple(-4 * self.f_number * each / total for each in offset[1:])  # type: ignore[return-value]

    def spectrum(
        self, offset: Vector, detuning: Component, ndim: int, fine: bool = False
    ) -> Complex[Array, "*shape"]:
        """Without the aperture's edges, which `_lit` gives. A measured profile is smoothed, unless
        its `fine` structure is asked for."""
        pupil, (x, y) = self.pupil, self._place(offset, detuning)
        squared, frequency = x**2 + y**2, self.wavenumber + detuning
        beyond = jnp.sqrt(jnp.maximum(squared / pupil.reach() ** 2, 1 + 1e-9) - 1e-9)
        x, y = x / beyond, y / beyond
        smooth = isinstance(self.profile, NearField) and not fine
        field = self.profile.smooth(x, y) if smooth else pupil.field(x, y)
        if self.aberrations is not None:
            field = field * phasor(frequency * pupil.path(x, y))
        secant = 1 + pupil.tangent**2 * jnp.minimum(squared, 16 * pupil.reach() ** 2)
        return self._colour(detuning) * field * secant * safe_inverse(frequency)

    def _lit(self, modes: Modes | Nodes, radius: Component) -> Component:
        """1 between the hole and the rim, and 0 elsewhere. On a grid the edges are blurred, by a
        kernel that leaves the focus's core as it is."""
        pupil = self.pupil
        if not isinstance(modes, Modes):
            return (radius >= self.hole) & (radius <= pupil.reach())
        sideways = cross(modes.direction, cross(modes.direction, tuple(self.frame[0])))
        cell = tuple(2 * math.pi / each for each in modes.domain.grid.size)
        step = (norm_squared(tuple(map(jnp.multiply, sideways, cell))) + 1e-30 * min(cell) ** 2) / (
            norm_squared(sideways) + 1e-30
        )
        secant = 1 + jnp.minimum(pupil.tangent * radius, 4 * pupil.tangent) ** 2
        sharpness = 2 * pupil.tangent * modes.frequency / (BLUR * jnp.sqrt(step) * secant)
        return between_blurred_edges(radius, self.hole, pupil.reach(), sharpness)

    def _in_focus(self, modes: Modes | Nodes, fine: bool = False) -> Vector:
        """The parabola turns each ray's polarisation with the ray, in their plane with the axis."""
        offset, detuning = self._offsets(modes)
        x, y = self._place(offset, detuning)
        lit = self._lit(modes, jnp.sqrt(x**2 + y**2 + 1e-30))
        spectrum = modes.place(lit * self.spectrum(offset, detuning, 3, fine))
        axis, jones, heading = tuple(self.frame[0]), tuple(self.jones), modes.direction
        turn = dot(heading, jones) / jnp.maximum(1 + dot(heading, axis), 1e-9)
        return scale(spectrum, subtract(jones, scale(turn, add(heading, axis))))

    def _far_away(self, nodes: Nodes) -> Vector:
        return self._in_focus(nodes, fine=True)

    def _light(self) -> tuple[Any, Any, Any, Any, Any]:
        """The pupil's `points`, with the field and the share of the energy at each."""
        x, y, area = self.pupil.points()
        field = self.pupil.field(x, y)
        return x, y, area, field, area * (field * field.conj()).real

    def _strength_of_a_joule(self) -> Scalar:
        """dΩ/cos⁴(θ/2) is the area in the beam over f²."""
        power = self._light()[4].sum() * (2 * self.pupil.tangent) ** 2
        return (2 * units.energy_density / (2 * math.pi) ** 3 * self._moment(2, 0) * power) ** -0.5

    def strength(self, lattice: Modes | Nodes) -> Scalar:
        return self._strength_of_a_joule() * self.joules**0.5 / lattice.volume

    def _field_of_a_joule(self) -> Scalar:
        (x, y, area, field, _), tangent = self._light(), self.pupil.tangent
        total = (area * abs(field) * (2 * tangent / (1 + tangent**2 * (x**2 + y**2))) ** 2).sum()
        return 2 * self._strength_of_a_joule() * self._moment(1, 1) * total / (2 * math.pi) ** 3

    def footprint(self) -> Footprint:
        """The Gaussian whose spectrum is as wide, with a spot that the aberrations widen."""
        pupil, (x, y, _, _, energy) = self.pupil, self._light()
        shares, sine = (
            energy / energy.sum(),
            2 * pupil.tangent / (1 + pupil.tangent**2 * (x**2 + y**2)),
        )
        spreads = [xp.sqrt((shares * (sine * each) ** 2).sum()) for each in (x, y)]
        waists, wider = [1 / (self.wavenumber * each) for each in spreads], [1.0, 1.0]
        for axis, (dx, dy) in enumerate(1e-4 * np.eye(2) if self.aberrations is not None else []):
            deflection = (pupil.path(x + dx, y + dy) - pupil.path(x, y)) / (1e-4 * sine)
            wider[axis] = xp.sqrt(1 + 4 * (shares * deflection**2).sum() / waists[axis] ** 2)
        return self._laser_footprint(waists, wider)

    def rim(self) -> Any:
        return self.pupil.rim()

    def support(self) -> PupilSupport:
        return PupilSupport(self.footprint(), self.measured_spectrum, self.pupil, self.frame)

    def _unaberrated(self) -> "AperturePulse | None":
        if self.aberrations is None:
            return None
        return eqx.tree_at(lambda pulse: pulse.aberrations, self, 0 * self.aberrations)

    def cut_share(self, grid: Grid) -> float:
        return self.support().beyond(_USABLE * reaches_in(grid, self.frame)[1])

    def cut_error(self, grid: Grid) -> float:
        """The core keeps its strength, and rings scatter as the cube of theirs."""
        return _ERROR_PER_CUBE * self.cut_share(grid) ** 3

    def check(self) -> None:
        for key in ("f_number", "fill", "order"):
            require_positive(key, getattr(self, key))
        if self.f_number < 0.25:
            cause = f"at {self.f_number} the rim's light converges from behind the focus"
            raise InputError("f_number", f"{cause}. Give 0.25 or more, or use a DipolePulse.")
        if not 0 <= self.hole < 0.99:
            cause = f"{self.hole} is out of range"
            raise InputError("hole", f"{cause}. Give its share of the diameter, from 0 to 0.99.")
        if not isinstance(self.profile, NamedProfile) or self.fill is not None:
            energy = self._light()[4]
            if not is_traced(energy) and not 1e-60 < energy.sum() < np.inf:
                cause = "it is zero or not finite between the hole and the rim"
                raise InputError("profile", f"{cause}. x and y run from -1 to 1 across the beam.")
        super().check()

    def check_grid(self, grid: Grid) -> None:
        require_three_axes(grid, "a pulse from an aperture")
