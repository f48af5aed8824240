"""What pulses have in common."""

import abc
import math
from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hejax.errors import Diagnostic, InputError, Kind
from hejax.numerics.arguments import (
    Checked,
    argument,
    as_scalar,
    as_vector,
    require_one,
    require_positive,
)
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.tracing import is_traced
from hejax.numerics.types import Fields, Scalar, Triple, Vector
from hejax.numerics.vectors import scale, stack
from hejax.physics.modes import Modes
from hejax.physics.wrong_units import warn_of_pulse_units

from .footprint import Footprint, frame_of

FWHM_PER_WIDTH = math.sqrt(2 * math.log(2))
"""c·duration ÷ width: the intensity FWHM of the field envelope exp(−s²/width²)."""

CUT = 1e-3
"""A pulse is cut by the box if it is this strong, against its peak, half a period away."""

_ERROR_PER_SHARE = 3  # the signal's photons go as the cube of the pulses' energies


class AbstractPulse(Checked):
    """Anything that adds to the initial fields. For a pulse of your own, give it `sample`.

    Its parameters may be traced, so `sample` must be written in JAX if it uses them. With a
    `footprint` as well, hejax can check a grid for it, or choose one. Every other method has a
    default.

    Example:
        ```python
        class Uniform(hx.AbstractPulse):
            def sample(self, domain, time):  # Ex … Bz in E_cr
                return np.full((6, *domain.grid.shape), 1e-4)


        sim = hx.Simulation(hx.Grid(8.0, 64), [Uniform()], end=1.0)
        ```
    """

    @abc.abstractmethod
    def sample(self, domain: Domain, time: Scalar) -> Fields:
        """E and B on the grid at the start time."""

    def amplitudes(self, modes: Modes, time: Scalar) -> Vector:
        """The pulse as travelling waves at the start time."""
        lattice = Modes(modes.domain)
        return modes.interpolate(lattice.analyse(self.sample(modes.domain, time)))

    def placed(self, domain: Domain) -> Self:
        """The pulse with any array over the grid split over the devices."""
        return self

    def footprint(self) -> Footprint | None:
        """The Gaussian that approximates the pulse, if there is one. Needs known values."""
        return None

    def peak_field(self) -> float | None:
        """The highest field in the focal plane in E_cr, if it has one. Needs known values."""
        footprint = self.footprint()
        return None if footprint is None else footprint.amplitude

    def enclosure(self, share: float) -> Footprint | None:
        """An *enclosure*: the footprint, widened for rings, wings and pre-pulses until only a
        `share` of the energy lies outside it. Boxes are chosen to hold it. Needs known values."""
        return self.footprint()

    def ideal(self) -> "AbstractPulse":
        """The exact solution of Maxwell's equations that it stands for."""
        return self

    def check(self) -> None:
        """Refuse values that are out of range. Needs known values."""

    def cut_share(self, grid: Grid) -> float:
        """The share of its energy, in rings and wings, that does not fit the box."""
        return 0.0

    def cut_error(self, grid: Grid) -> float:
        """The relative error that this gives to the signal's photons."""
        return _ERROR_PER_SHARE * self.cut_share(grid)

    def beams(self) -> Sequence["AbstractPulse"]:
        """Travelling pulses that stand in for it when a grid is chosen. By default, itself."""
        return [self]

    def check_grid(self, grid: Grid) -> None:
        """Refuse a grid that cannot hold the pulse. Needs known values."""

    def box_problem(self, grid: Grid, time: float) -> Diagnostic | None:
        """How the periodic box distorts the pulse, if it does. Needs known values."""
        return None

    def __check_init__(self) -> None:
        if not is_traced(self):
            self.check()


def as_beams(pulses: Sequence[AbstractPulse]) -> list[AbstractPulse]:
    """Each pulse's first beam in its own place, and any others at the end."""
    beams = [pulse.beams() for pulse in pulses]
    return [each[0] for each in beams] + [beam for each in beams for beam in each[1:]]


def check_amplitude(key: str, amplitude: float) -> None:
    if abs(amplitude) >= 1:
        raise InputError(
            key,
            f"the field reaches {abs(amplitude):.3g} E_cr, where the weak-field expansion fails. "
            "Stay below 1; for a field in V/m or T, multiply by hx.units.volt_per_metre or "
            "hx.units.tesla, and for W/cm² use hx.units.amplitude_from_intensity.",
        )


def _wavelength(key: str, value: Any) -> Any:
    return as_scalar(key, value, infinite=True)


class AbstractWave(AbstractPulse):
    """A pulse with a carrier.

    `direction` and `polarization` need not be unit vectors. `polarization` is the major axis of
    the ellipse and `ellipticity` the minor axis over the major: 0 is linear, and ±1 is circular
    with positive or negative helicity. The intensity does not depend on it.
    """

    wavelength: Scalar = argument("wavelength", _wavelength, kw_only=True)
    direction: Triple = argument("direction", as_vector, kw_only=True)
    polarization: Triple = argument("polarization", as_vector, kw_only=True)
    ellipticity: Scalar = argument("ellipticity", as_scalar, kw_only=True, default=0.0)
    phase: Scalar = argument("phase", as_scalar, kw_only=True, default=0.0)

    @property
    def travels(self) -> bool:
        """Whether it has one direction and one polarisation."""
        return True

    @property
    def wavenumber(self) -> Scalar:
        return 2 * math.pi / self.wavelength

    @property
    def frame(self) -> Float[Array, "3 3"]:
        """Rows k̂, ε and k̂ × ε. ε is kept across k̂, so the direction can be varied alone."""
        return frame_of(self.direction, self.polarization)  # type: ignore[return-value]

    @property
    def wavevector(self) -> Triple:
        return self.wavenumber * self.frame[0]

    @property
    def jones(self) -> Complex[Array, "3"]:
        """The complex unit vector of the polarisation."""
        _, major, minor = self.frame
        return (major + 1j * self.ellipticity * minor) / (1 + self.ellipticity**2) ** 0.5

    @abc.abstractmethod
    def footprint(self) -> Footprint:
        """The Gaussian that approximates the pulse."""

    def moved(self, shift: Triple, delay: Scalar) -> Self | None:
        """The same pulse elsewhere and later, if its arguments can say so."""
        return None

    def _gaussian(self, amplitude: Any, center: Any, time: Any, widths: Any) -> Footprint:
        """The footprint of a Gaussian with no chirp.

        It holds plain numbers if the whole pulse is known. If any value is traced, its widths are
        too, so that the nodes made from it are computed in the program and not baked into it.
        """
        if is_traced(self):
            widths = jnp.array(widths, float)
            traced: Any = (jnp.abs(amplitude), self.wavenumber, self.frame, center, time, widths)
            return Footprint(*traced, spreads=2 / widths)  # type: ignore[misc]
        widths = np.array(widths, float)
        frame, center = np.asarray(self.frame), np.asarray(center)
        wavenumber = float(self.wavenumber)
        return Footprint(
            abs(float(amplitude)), wavenumber, frame, center, float(time), widths, 2 / widths
        )

    _outline = _gaussian  # the name that subclasses written for earlier releases call

    def _cosine(self) -> float:
        """Of the angle between the direction and the polarisation, as they were given."""
        direction, polarization = np.asarray(self.direction), np.asarray(self.polarization)
        lengths = np.linalg.norm(direction) * np.linalg.norm(polarization)
        return min(abs(float(direction @ polarization / lengths)), 1.0)

    def check(self) -> None:
        require_positive("wavelength", self.wavelength)
        for key in ("direction", "polarization"):
            if not np.any(getattr(self, key)):
                raise InputError(key, "this is the zero vector. Give one such as (0, 1, 0).")
        if self._cosine() > 1 - 1e-12:
            raise InputError(
                "polarization",
                "it lies along the direction, and light is transverse. Give a perpendicular one.",
            )
        if abs(self.ellipticity) > 1:
            cause = f"{self.ellipticity} makes the minor axis longer than the major"
            raise InputError("ellipticity", f"{cause}. Give a value from -1 to 1.")

    def __check_init__(self) -> None:
        warn_of_pulse_units(vars(self))
        # Only when built: a step of gradient descent may well tilt the direction alone.
        if is_traced(self) or not (np.any(self.direction) and np.any(self.polarization)):
            return
        if 0.01 < self._cosine() <= 1 - 1e-12:
            raise InputError(
                "polarization",
                f"it is {math.degrees(math.acos(self._cosine())):.1f}° from the direction, and "
                "light is transverse. Give a perpendicular one: "
                f"{self.frame[1].round(6).tolist()}.",
            )

    def check_grid(self, grid: Grid) -> None:
        footprint = self.footprint()
        uniform = not footprint.wavenumber and not footprint.spreads.any()
        if not uniform and np.abs(footprint.direction[grid.ndim :]).max(initial=0) > 1e-3:
            span = ["along x", "in the xy plane"][grid.ndim - 1]
            cause = f"a {grid.ndim}D grid only holds waves that travel {span}"
            raise InputError("direction", f"{cause}. Turn the pulse or add axes to the grid.")

    def box_problem(self, grid: Grid, time: float) -> Diagnostic | None:
        if self.cut_error(grid) > _ERROR_PER_SHARE * CUT:
            share = self.cut_share(grid)
            cause = f"{share:.1%} of its energy lies outside, and wraps around the edge"
            return clipped(f"the pulse is cut by the box: {cause}", self.cut_error(grid))
        return cut_problem(self.footprint().extents(time, grid.ndim), np.array(grid.size))


def reaches_in(grid: Grid, frame: Any) -> Float[np.ndarray, "3"]:
    """How far a pulse can reach along each row of its frame before it leaves the box."""
    rows = np.asarray(frame)[:, : grid.ndim]
    across = np.hypot(rows[1], rows[2])  # rings are round, however the frame is turned
    cosines = np.maximum([np.abs(rows[0]), across, across], 1e-30)
    return (np.array(grid.size) / 2 / cosines).min(axis=1)


def clipped(cause: str, size: float | None = None) -> Diagnostic:
    """For a pulse that a larger box would hold. The set-up fills in the pulse's key."""
    return Diagnostic(Kind.PULSE_CLIPPED, "", cause, "Enlarge the grid's size.", size)


def cut_problem(
    extents: Float[np.ndarray, " n"], periods: Float[np.ndarray, " n"]
) -> Diagnostic | None:
    """The diagnostic for a Gaussian with these 1/e half-widths, if it does not fit the periods."""
    needed = 2 * extents * math.sqrt(-math.log(CUT))
    worst = np.argmax(needed / periods)
    if needed[worst] <= periods[worst]:
        return None
    return clipped(
        f"the pulse is cut by the box and overlaps its own periodic image: it needs "
        f"{needed[worst]:.3g} µm and has {periods[worst]:.3g} µm"
    )


class AbstractProfile(AbstractWave):
    """A wave given in space, as E = Re[amplitude · jones · profile] and B = k̂ × E.

    A subclass gives `profile` and `footprint`. The profile must be periodic in the box.
    """

    amplitude: Scalar = argument("amplitude", as_scalar, kw_only=True)

    @abc.abstractmethod
    def profile(self, domain: Domain, time: Scalar, carrier: Scalar) -> Complex[Array, "*shape"]:
        """The complex scalar field, whose fast phase has the wavenumber `carrier`."""

    def _vector_field(self, domain: Domain, time: Scalar, carrier: Scalar) -> Array:
        profile = jnp.broadcast_to(self.profile(domain, time, carrier), domain.grid.shape)
        electric = self.amplitude * jnp.exp(-1j * self.phase) * self.jones
        weights = jnp.concatenate([electric, jnp.cross(self.frame[0], electric)])
        return domain.place(stack(scale(domain.place(profile), tuple(weights))))

    def sample(self, domain: Domain, time: Scalar) -> Fields:
        return self._vector_field(domain, time, self.wavenumber).real

    def amplitudes(self, modes: Modes, time: Scalar) -> Vector:
        if modes.carrier is None:
            return super().amplitudes(modes, time)
        lattice = Modes(modes.domain, modes.carrier)
        return modes.interpolate(lattice.analyse(self._vector_field(modes.domain, time, 0.0)))

    def check(self) -> None:
        super().check()
        check_amplitude("amplitude", float(self.amplitude))


class AbstractTimed(AbstractWave):
    """A wave with the envelope exp(−s²/width²), or with the intensity FWHM `duration`."""

    width: Scalar | None = argument("width", as_scalar, kw_only=True, default=None)
    duration: Scalar | None = argument("duration", as_scalar, kw_only=True, default=None)

    @property
    def length(self) -> Scalar:
        """The envelope's width, however it was given."""
        return self.width if self.duration is None else self.duration / FWHM_PER_WIDTH

    def __post_init__(self) -> None:
        require_one(width=self.width, duration=self.duration)

    def check(self) -> None:
        super().check()
        require_positive("width", self.width)
        require_positive("duration", self.duration)


def require_three_axes(grid: Grid, pulse: str) -> None:
    if grid.ndim < 3:
        raise InputError("kind", f"{pulse} needs three axes. Use a 3D grid.")


def require_carrier(pulse: AbstractWave) -> None:
    if not pulse.wavenumber:
        cause = "a beam cannot be focused at an infinite wavelength"
        raise InputError("wavelength", f"{cause}. Give a finite one, or use a GaussianPulse.")
