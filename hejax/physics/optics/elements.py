"""Stops, apertures, lenses, screens and absorbers. Each is thin: it multiplies the field."""

import math
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from hejax.errors import InputError, Kind, warn
from hejax.numerics.arguments import (
    Checked,
    argument,
    as_array,
    as_instance,
    as_integer,
    as_scalar,
    require_one,
    require_positive,
)
from hejax.numerics.spline import spline
from hejax.numerics.tracing import is_traced, xp
from hejax.numerics.types import Converted, Numbers, Scalar
from hejax.physics.pulses import zernike

from .materials import check_material, composition, index_shift
from .shapes import Shape

_SMALLEST = 0.01  # µm; a smaller opening was meant in metres
_MOST_TEETH = 500
_MOST_PIXELS = 2048  # along a side of a map


def as_pair(key: str, value: Any) -> Any:
    """A place across the beam."""
    if (pair := as_array(key, value)).shape != (2,):
        raise InputError(key, f"the shape is {pair.shape}. Give two numbers: x and y.")
    return pair


def as_size(key: str, value: Any, may_be_endless: bool = False) -> Any:
    """The widths in x and y, from both or from one for a square."""
    size = as_array(key, value, infinite=may_be_endless)
    if size.shape not in ((), (2,)):
        raise InputError(key, f"the shape is {size.shape}. Give the widths in x and y.")
    return size * np.ones(2)


def _endless(size: Any) -> tuple[bool, ...]:
    """Along x and y. A traced width is taken to be finite."""
    if size is None or is_traced(size) and not isinstance(size, tuple | list):
        return False, False
    widths = size if np.iterable(size) else [size, size]
    return tuple(isinstance(x, float | np.floating) and math.isinf(x) for x in widths)


def _thickness(key: str, value: Any) -> Any:
    table = as_array(key, value)
    if table.ndim != 2 or not 4 <= min(table.shape) <= max(table.shape) <= _MOST_PIXELS:
        fix = f"Give a map in µm, with 4 to {_MOST_PIXELS} rows and columns."
        raise InputError(key, f"the shape is {table.shape}. {fix}")
    return table


def _number(key: str, default: Any = None) -> Any:
    return argument(key, as_scalar, kw_only=True, default=default)


class AbstractOptic(Checked):
    """A thin element at a place along the beam.

    The methods take a wavenumber k, and the `shift` n − 1 of its material at that colour.
    """

    at: Scalar = argument("at", as_scalar, kw_only=True)
    name: str | None = argument(
        "name", as_instance, str, "'slit'", kw_only=True, static=True, default=None
    )
    material: str | None = argument(
        "material", as_instance, str, "'Be'", kw_only=True, static=True, default=None
    )
    density: Scalar | None = _number("density")

    @property
    def shape(self) -> Shape | None:
        """Its outline, or None if it is the same everywhere."""
        return None

    @property
    def is_opaque(self) -> bool:
        """Whether it lets nothing pass outside its outline."""
        return False

    def outside(self, k: Scalar, shift: Scalar) -> Scalar:
        """What it multiplies the field by outside its outline."""
        return 1.0

    def inside(self, k: Scalar, shift: Scalar) -> Scalar:
        """The same within, at its centre."""
        return 1.0

    def power(self, shift: Scalar) -> Scalar | None:
        """One over the focal length, if it is a lens."""
        return None

    def absorption(self, k: Scalar, shift: Scalar) -> Scalar | None:
        """The a by which the field falls as exp(−a·r²) away from its centre, if it does."""
        return None

    def path(self, x: Any, y: Any, shift: Scalar) -> Any:
        """Any further optical path in µm, at places along its own axes. It may be complex."""
        return None

    @property
    def has_path(self) -> bool:
        return False

    @property
    def detail(self) -> Scalar:
        """The highest spatial frequency in its `path`, in rad/µm, if that is a map."""
        return 0.0

    def shifts(self, wavenumbers: Any) -> Any:
        """n − 1 of its material, or zeros if it has none."""
        if self.material is None:
            return 0j * wavenumbers
        return index_shift(self.material, self.density, wavenumbers)

    def check(self) -> None:
        """Refuse values that are out of range. Needs known values."""
        require_positive("density", self.density)
        if self.density is not None and self.material is None:
            raise InputError("density", "there is no material. Give that too.")
        if self.density is not None and self.density > 25:
            raise InputError("density", f"nothing has {self.density:g} g/cm³. Give it in g/cm³.")

    def check_colour(self, wavenumber: float) -> None:
        if self.material is not None:
            check_material(self.material, self.density, wavenumber)

    def __check_init__(self) -> None:
        if self.material is not None:
            composition(self.material)
        if not is_traced(self):
            self.check()


class AbstractShaped(AbstractOptic):
    """An optic that may have an outline. `Stop` explains the arguments."""

    needs_shape: ClassVar[bool] = True

    diameter: Scalar | None = _number("diameter")
    size: Converted[Any, Numbers | None] = argument(
        "size", as_size, True, kw_only=True, default=None
    )
    offset: Converted[Any, Numbers] = argument("offset", as_pair, kw_only=True, default=(0.0, 0.0))
    angle: Scalar | None = _number("angle")
    softness: Scalar | None = _number("softness")
    serration: Scalar | None = _number("serration")
    teeth: int | None = argument(
        "teeth", as_integer, 1, _MOST_TEETH, kw_only=True, static=True, default=None
    )
    endless: tuple[bool, ...] = eqx.field(static=True, default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self.endless is None or not is_traced(self.size):
            self.endless = _endless(self.size)
        if self.needs_shape or self.diameter is not None or self.size is not None:
            require_one(diameter=self.diameter, size=self.size)
        if (self.serration is None) != (self.teeth is None):
            cause = "a serrated edge needs the depth of its teeth and their number"
            raise InputError("serration", f"{cause}. Give both serration and teeth.")
        if all(self.endless):
            raise InputError("size", "it has no edge. Give a finite width in x or in y.")
        if self.serration is not None and any(self.endless):
            raise InputError("size", "a serrated edge has ends. Give it a finite length.")

    @property
    def shape(self) -> Shape | None:
        if self.diameter is not None:
            halves: Any = (self.diameter / 2,) * 2
        elif self.size is not None:
            halves = tuple(None if x else self.size[i] / 2 for i, x in enumerate(self.endless))
        else:
            return None
        edge = self.softness, self.serration, self.teeth or 0
        return Shape(self.offset, halves, self.diameter is not None, self.angle, *edge)

    def check(self) -> None:
        super().check()
        for key in ("diameter", "size", "softness", "serration"):
            require_positive(key, getattr(self, key))
        if self.size is not None and tuple(np.isinf(self.size)) != self.endless:
            cause = "a side that is endless stays so, and so does one that ends"
            raise InputError("size", f"{cause}. Build the optic with a finite size to vary that.")
        if (shape := self.shape) is None:
            for key in (x for x in ("softness", "serration") if getattr(self, x) is not None):
                raise InputError(key, "it has no edge. Give a diameter or a size too.")
            return
        key = "size" if self.diameter is None else "diameter"
        width = 2 * min(each for each in shape.halves if each is not None)
        if width < _SMALLEST:
            cause = f"{width:g} is taken in µm, which is too small for an optic"
            raise InputError(key, f"{cause}. If it is in metres, write {width:g} * hx.units.m.")
        if self.serration is not None and self.serration >= width / 2:
            raise InputError("serration", f"the teeth are deeper than half the {key}. Lower it.")
        if shape.is_round and self.teeth is not None and self.teeth < 3:
            raise InputError("teeth", f"{self.teeth} make no ring. Give at least 3.")
        if self.angle is not None and abs(self.angle) > 2 * math.pi:
            cause = f"{self.angle:g} is taken in radians, which is more than a full turn"
            advice = f"If it is in degrees, write {self.angle:g} * hx.units.deg."
            warn("angle", cause, advice, kind=Kind.WRONG_UNIT)


class _AbstractPlate(AbstractShaped):
    """A plate of one thickness, which is opaque unless it has a material."""

    thickness: Scalar | None = _number("thickness")

    def _leak(self, k: Scalar, shift: Scalar) -> Scalar:
        return 0.0 if self.material is None else xp.exp(1j * k * shift * self.thickness)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.material is None) != (self.thickness is None):
            fix = "Give both material and thickness, or neither for an opaque one."
            raise InputError("thickness" if self.material else "material", f"missing. {fix}")

    def check(self) -> None:
        super().check()
        require_positive("thickness", self.thickness)


class Stop(_AbstractPlate):
    """An obstacle in the beam: a disc, a rectangle or a wire. Light passes around it.

    All arguments are keywords, and lengths are in µm. Give `diameter` or `size`.

    Args:
        at: Its place along the beam, from the pulse's focus: `-1.6 * hx.units.m`.
        diameter: That of a disc.
        size: The widths of a rectangle in x and y. `(160, np.inf)` is a wire along y.
        offset: The x and y of its centre. By default, it is on the axis.
        angle: By which it is turned from x toward y, in radians. By default it is not.
        softness: The standard deviation of a Gaussian that blurs its edge. By default it is sharp.
        serration: The depth of triangular teeth along its edge, from tip to root.
        teeth: How many there are around a disc, or along each side of a rectangle.
        material: A name or a chemical formula, such as "tungsten" or "W". It then lets some light
            through, and shifts its phase. By default it is opaque.
        thickness: That of the material.
        density: That of the material in g/cm³. By default, xraydb's.
        name: For messages, plots and parameters. By default, none.

    Example:
        ```python
        wire = hx.Stop(at=-1.6 * hx.units.m, size=(160, np.inf), name="wire")
        ```
    """

    def inside(self, k: Scalar, shift: Scalar) -> Scalar:
        return self._leak(k, shift)


class Aperture(_AbstractPlate):
    """An opening in a plate: a pinhole, a rectangle or a slit. It takes the arguments of `Stop`.

    Example:
        ```python
        slit = hx.Aperture(at=2.4 * hx.units.m, size=(100, np.inf), name="slit")
        ```
    """

    @property
    def is_opaque(self) -> bool:
        return self.material is None

    def outside(self, k: Scalar, shift: Scalar) -> Scalar:
        return self._leak(k, shift)


class _AbstractMounted(AbstractShaped):
    """An optic in an opaque mount, whose `aberrations` span the circle around its opening."""

    aberrations: Converted[Any, Any] = argument(
        "aberrations", zernike.as_coefficients, kw_only=True, default=None
    )

    @property
    def is_opaque(self) -> bool:
        return self.shape is not None

    def outside(self, k: Scalar, shift: Scalar) -> Scalar:
        return 0.0 if self.is_opaque else 1.0

    @property
    def has_path(self) -> bool:
        return self.aberrations is not None

    def path(self, x: Any, y: Any, shift: Scalar) -> Any:
        if self.aberrations is None:
            return None
        radius = xp.hypot(*self.size) / 2 if self.diameter is None else self.diameter / 2
        return zernike.series(self.aberrations, x / radius, y / radius)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_path and self.diameter is None and (self.size is None or any(self.endless)):
            cause = "defects need an opening that ends in both x and y"
            raise InputError("diameter", f"missing: {cause}. Give a diameter, or a finite size.")


class Lens(_AbstractMounted):
    """An ideal lens, or a stack of parabolic x-ray lenses, taken as thin.

    Give `focal_length` for an ideal one. For a stack give `material`, `radius`, `wall` and
    `number`: its focal length is radius/(2·number·δ), and it absorbs. With a `diameter` or a
    `size`, the mount around it is opaque. Its place and outline are given as for `Stop`.

    Args:
        focal_length: In µm, for all colours. A negative one spreads the beam.
        radius: The radius of curvature at the apex of each of a lens's two surfaces, in µm.
        wall: The thickness of one lens on its axis, in µm. By default, 0.
        number: How many biconcave lenses there are. By default, 1.
        aberrations: Its defects, as Zernike terms of the optical path in µm RMS: a dict such as
            `{"spherical": 2e-6}`, or a list. They span the circle around its opening.

    Example:
        ```python
        stack = hx.Lens(at=-0.587 * hx.units.m, material="Be", radius=50, number=12, diameter=400)
        assert round(stack.focal_length_at(9.8 * hx.units.keV) / hx.units.m, 2) == 0.59
        ```
    """

    needs_shape: ClassVar[bool] = False

    focal_length: Scalar | None = _number("focal_length")
    radius: Scalar | None = _number("radius")
    wall: Scalar | None = _number("wall")
    number: Scalar | None = _number("number")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one(focal_length=self.focal_length, material=self.material)
        if self.material is None:
            for key in (x for x in ("radius", "wall", "number") if getattr(self, x) is not None):
                raise InputError(key, "only a stack has one. Give a material, and no focal_length.")
        elif self.radius is None:
            raise InputError("radius", "missing. Give the radius of curvature at the apex, in µm.")
        elif self.diameter is None and (self.size is None or any(self.endless)):
            raise InputError("diameter", "missing. Give that of the stack's opening, or its size.")

    @property
    def _count(self) -> Scalar:
        return 1.0 if self.number is None else self.number

    def power(self, shift: Scalar) -> Scalar:
        if self.focal_length is not None:
            return 1 / self.focal_length
        return -2 * self._count * shift.real / self.radius

    def focal_length_at(self, photon_energy: float) -> float:
        """In µm, for a photon energy in J."""
        from hejax.physics.units import hbar_c

        self.check_colour(photon_energy / hbar_c)
        return float(1 / self.power(self.shifts(np.array([photon_energy / hbar_c]))[0]))

    def inside(self, k: Scalar, shift: Scalar) -> Scalar:
        return 1.0 if self.wall is None else xp.exp(1j * k * shift * self._count * self.wall)

    def absorption(self, k: Scalar, shift: Scalar) -> Scalar | None:
        return None if self.material is None else k * shift.imag * self._count / self.radius

    def check(self) -> None:
        super().check()
        for key in ("radius", "number"):
            require_positive(key, getattr(self, key))
        if self.wall is not None and self.wall < 0:
            raise InputError("wall", f"{self.wall} is negative. Give a thickness in µm.")
        if self.focal_length is not None and abs(self.focal_length) < 100:
            cause = f"{self.focal_length:g} is taken in µm, which is too short for a lens"
            fix = f"If it is in metres, write {self.focal_length:g} * hx.units.m."
            raise InputError("focal_length", f"{cause}. {fix}")


class Screen(_AbstractMounted):
    """A plate that shifts the phase: the defects of a lens, or the plate that corrects them.

    Give `aberrations`, or a map of `thickness` with its `pixel` and `material`, or both. The mount
    around its opening is opaque. Its place and outline are given as for `Stop`.

    Args:
        aberrations: Zernike terms of the optical path in µm RMS, as for `Lens`.
        thickness: A map in µm, about the screen's centre. Its columns run along x and its rows
            along y. It is interpolated by a cubic spline, and must cover the opening.
        pixel: The distance between two of the map's values, in µm.

    Example:
        ```python
        plate = hx.Screen(at=-1 * hx.units.m, diameter=400, aberrations={"spherical": -2e-6})
        ```
    """

    thickness: Converted[Any, Any] = argument("thickness", _thickness, kw_only=True, default=None)
    pixel: Scalar | None = _number("pixel")

    @property
    def has_path(self) -> bool:
        return True

    def __post_init__(self) -> None:
        super().__post_init__()
        parts = {"thickness": self.thickness, "pixel": self.pixel, "material": self.material}
        missing = [key for key, value in parts.items() if value is None]
        if missing and (len(missing) < 3 or self.aberrations is None):
            fix = "Give a map of thickness with its pixel and material, or give aberrations."
            raise InputError(missing[0], f"missing. {fix}")

    @property
    def detail(self) -> Scalar:
        return 0.0 if self.pixel is None else math.pi / self.pixel

    def path(self, x: Any, y: Any, shift: Scalar) -> Any:
        smooth = 0.0 if self.aberrations is None else super().path(x, y, shift)
        if self.thickness is None:
            return smooth
        rows, columns = self.thickness.shape
        coefficients = _interpolating(rows) @ self.thickness @ _interpolating(columns).T
        places = y / self.pixel + (rows - 1) / 2, x / self.pixel + (columns - 1) / 2
        found = spline(coefficients, places)
        return smooth + shift * (found if is_traced(found) else np.asarray(found))

    def check(self) -> None:
        super().check()
        require_positive("pixel", self.pixel)
        if self.thickness is not None and (shape := self.shape) is not None:
            covered = self.pixel * np.array(self.thickness.shape[::-1])
            if (covered * (1 + 1e-9) < 2 * np.array(shape.halves)).any():
                cause = "the map spans {:g} × {:g} µm, and leaves part of the opening bare"
                fix = "Check its pixel, or give a smaller opening."
                raise InputError("thickness", f"{cause.format(*covered)}. {fix}")


def _interpolating(count: int) -> np.ndarray:
    """From values at the knots to the coefficients of a cubic B-spline whose ends repeat."""
    weights = (4 * np.eye(count) + np.eye(count, k=1) + np.eye(count, k=-1)) / 6
    weights[[0, -1], [0, -1]] += 1 / 6
    return np.linalg.inv(weights)


class Absorber(AbstractOptic):
    """A filter or a window that is wider than the beam.

    Args:
        at: Its place along the beam, from the pulse's focus, in µm.
        transmission: The share of the photons that pass, for all colours.
        material: In place of that: a name or a chemical formula, such as "diamond" or "Si".
        thickness: That of the material, in µm.
        density: That of the material in g/cm³. By default, xraydb's.
        name: For messages, plots and parameters. By default, none.

    Example:
        ```python
        window = hx.Absorber(at=0.5 * hx.units.m, material="diamond", thickness=100)
        ```
    """

    transmission: Scalar | None = _number("transmission")
    thickness: Scalar | None = _number("thickness")

    def __post_init__(self) -> None:
        require_one(transmission=self.transmission, material=self.material)
        if (self.material is None) != (self.thickness is None):
            raise InputError("thickness", "it goes with a material. Give both, or a transmission.")

    def outside(self, k: Scalar, shift: Scalar) -> Scalar:
        if self.material is None:
            return xp.sqrt(self.transmission)
        return xp.exp(-k * shift.imag * self.thickness)  # a phase that is common to all is left out

    def check(self) -> None:
        super().check()
        require_positive("thickness", self.thickness)
        if self.transmission is not None and not 0 < self.transmission <= 1:
            raise InputError("transmission", f"{self.transmission} is no share. Give 0.8 for 80%.")
