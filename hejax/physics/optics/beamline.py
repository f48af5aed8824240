"""A collimated pulse, and the same pulse with its optics."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from hejax.errors import InputError, Kind, warn, within
from hejax.numerics.arguments import (
    argument,
    as_instance,
    as_scalar,
    as_vector,
    require_one,
    require_positive,
)
from hejax.numerics.tracing import is_traced, xp
from hejax.numerics.types import Converted, Numbers, Scalar, Triple
from hejax.physics import units
from hejax.physics.pulses.base import AbstractTimed
from hejax.physics.pulses.footprint import Footprint, frame_of

from .elements import AbstractOptic, Stop, as_pair
from .rays import Gaussian, ThinLens

_MOST_OPTICS = 64
_WIDEST_BAND = 0.1
_STEEPEST = 0.1  # rad; beyond it, the angle's square is over 1%
_WORST_PHASE = 0.3  # rad, which the paraxial approximation may leave out
_WIDEST_STOP = 50.0  # in waists of the source: half the width of a stop whose unit is wrong
_MISSED_FOCUS = 0.25  # of the beam's width at the last lens: so wide a "focus" is none
_NEAREST = 100.0  # µm; an optic that is nearer to the focus was placed in metres
_BEAM_EDGE = 2.0  # waists, beyond which a Gaussian has 3e-4 of its photons


class CollimatedPulse(AbstractTimed):
    """A wide Gaussian pulse, such as an x-ray laser's, before any optics. Put it in a `Beamline`.

    All arguments are keywords, and lengths and times are in µm. Give one of `photons` and `energy`,
    of `photon_energy` and `wavelength`, and of `duration` and `width`.

    Args:
        direction: The beamline's axis. `**hx.orientation(theta)` gives it and `polarization`.
        polarization: The direction of the electric field, across `direction`.
        photons: How many there are.
        energy: In place of that, the energy in J.
        photon_energy: In J: `9.8 * hx.units.keV`.
        wavelength: In place of that, in µm.
        duration: The FWHM of the intensity in time.
        width: In place of that: the time from the peak to 1/e of the field.
        waist: The radius at which the intensity falls to 1/e², at the first optic.
        bandwidth: The FWHM of a Gaussian spread of colours, over the mean photon energy, beyond
            that of the pulse's own length. The colours add in intensity. By default, none.
        curvature: One over the wavefront's radius at the first optic, in 1/µm. It is positive for
            a beam that spreads. By default the front is flat.
        offset: The x and y of the beam at the first optic. By default, it is on the axis.
        tilt: Its angles toward x and y, in radians. By default, none.
        focus: The point on the axis from which the optics' places are measured, and where the
            pulses meet. By default, the origin.
        delay: The time at which the peak passes it. By default, 0.
        ellipticity: The minor axis over the major: 0 (the default) is linear, and ±1 circular.
        phase: The carrier's phase, which changes no count. By default, 0.

    Example:
        ```python
        colour = {"photon_energy": 9.8 * hx.units.keV, "duration": 25 * hx.units.fs}
        probe = hx.CollimatedPulse(photons=1e12, waist=200, **colour, **hx.orientation(0))
        ```
    """

    wavelength: Scalar | None = argument("wavelength", as_scalar, kw_only=True, default=None)
    photon_energy: Scalar | None = argument("photon_energy", as_scalar, kw_only=True, default=None)
    energy: Scalar | None = argument("energy", as_scalar, kw_only=True, default=None)
    photons: Scalar | None = argument("photons", as_scalar, kw_only=True, default=None)
    waist: Scalar = argument("waist", as_scalar, kw_only=True)
    bandwidth: Scalar | None = argument("bandwidth", as_scalar, kw_only=True, default=None)
    curvature: Scalar = argument("curvature", as_scalar, kw_only=True, default=0.0)
    offset: Converted[Any, Numbers] = argument("offset", as_pair, kw_only=True, default=(0.0, 0.0))
    tilt: Converted[Any, Numbers] = argument("tilt", as_pair, kw_only=True, default=(0.0, 0.0))
    focus: Triple = argument("focus", as_vector, kw_only=True, default=(0.0, 0.0, 0.0))
    delay: Scalar = argument("delay", as_scalar, kw_only=True, default=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one(photon_energy=self.photon_energy, wavelength=self.wavelength)
        require_one(photons=self.photons, energy=self.energy)

    @property
    def wavenumber(self) -> Scalar:
        if self.photon_energy is None:
            return super().wavenumber
        return self.photon_energy / units.hbar_c

    @property
    def joules(self) -> Scalar:
        return self.photons * units.hbar_c * self.wavenumber if self.energy is None else self.energy

    @property
    def photon_count(self) -> Scalar:
        """The photons at the source, however the strength was given."""
        return self.joules / (units.hbar_c * self.wavenumber)

    @property
    def spread(self) -> Scalar:
        """The standard deviation of the photons' wavenumbers, in rad/µm."""
        given = 0.0 if self.bandwidth is None else self.bandwidth * self.wavenumber
        return xp.sqrt(given**2 / (8 * math.log(2)) + self.length**-2)

    @property
    def axes(self) -> Any:
        """Rows: the direction, and the optics' x and y. That x is the laboratory's, as nearly as
        can be; for a beam within 26° of that, it is the laboratory's y."""
        along = self.frame[0]
        return frame_of(along, xp.where(abs(along[0]) > 0.9, *np.eye(3)[[1, 0]]))

    def source(self, k: Scalar) -> Gaussian:
        """The beam at the first optic."""
        curvature = self.curvature + 2j / (k * self.waist**2)
        amplitude = (2 / math.pi) ** 0.25 / xp.sqrt(self.waist)
        return Gaussian(curvature, amplitude, self.offset, self.tilt, np.zeros(2))

    def _spot(self) -> tuple[Scalar, Any]:
        """About the waist in the focus, and the x and y of its middle."""
        return self.waist, self.offset

    def footprint(self) -> Footprint:
        waist, place = self._spot()
        volume = (math.pi / 2) ** 1.5 * self.length * waist**2
        amplitude = xp.sqrt(2 * self.joules / (units.energy_density * volume))
        center = self.focus + place @ self.axes[1:]
        return self._gaussian(amplitude, center, self.delay, [self.length, waist, waist])

    def sample(self, domain: Any, time: Scalar) -> NoReturn:
        self.check_grid(domain)

    def check_grid(self, grid: Any) -> NoReturn:
        cause = f"a {type(self).__name__} spans metres, and no grid holds that"
        raise InputError("kind", f"{cause}. Give it to hx.Collision, as a Beamline.")

    def check(self) -> None:
        for key in ("photon_energy", "energy", "photons", "waist", "bandwidth"):
            require_positive(key, getattr(self, key))
        super().check()
        if self.bandwidth is not None and self.bandwidth > _WIDEST_BAND:
            cause = f"{self.bandwidth:g} is taken as a share of the photon energy"
            raise InputError("bandwidth", f"{cause}. Give one up to 0.1, such as 2e-3 for 0.2%.")


def _optics(key: str, value: Any) -> tuple[AbstractOptic, ...]:
    optics = value if isinstance(value, Sequence) else [value]
    if len(optics) > _MOST_OPTICS:
        raise InputError(key, f"there are {len(optics)}. Give at most {_MOST_OPTICS}.")
    example = "hx.Lens(at=-1e6, focal_length=1e6)"
    return tuple(
        as_instance(f"optics[{i}]", x, AbstractOptic, example) for i, x in enumerate(optics)
    )


def _cameras(key: str, value: Any) -> tuple[Any, ...]:
    cameras = tuple(value) if isinstance(value, Sequence) else (value,)
    if not all(hasattr(each, "sensor") for each in cameras):
        raise InputError(key, f"got {value!r:.60}. Give a list of hx.Camera.")
    return cameras


class Beamline(CollimatedPulse):
    """A collimated pulse with its optics. It is itself a pulse, for a `Collision`.

    Its real focus meets the other pulses. Its own light and its signal then go on through the
    optics behind the focus, and a `Camera` counts them. It has all the parameters of its pulse, and
    those of each optic by index or by name: "pulses[0].optics[3].at", "pulses[0].slit.size[0]".

    Args:
        pulse: A `CollimatedPulse`.
        optics: A list of `Stop`, `Aperture`, `Lens`, `Screen` and `Absorber`, in the order in which
            the light meets them. By default, none.
        cameras: Any `Camera` whose own place or size a study is to vary, as in
            "pulses[0].cameras[0].at". Count on `result.pulses[0].cameras[0]`. By default, none.

    Example:
        ```python
        colour = {"photon_energy": 9.8 * hx.units.keV, "duration": 25 * hx.units.fs}
        probe = hx.CollimatedPulse(photons=1e12, waist=200, **colour, **hx.orientation(0))
        lens = hx.Lens(at=-1 * hx.units.m, focal_length=1 * hx.units.m, diameter=400)
        beamline = hx.Beamline(probe, [lens])
        ```
    """

    pulse: dataclasses.InitVar[CollimatedPulse | None] = None
    optics: Converted[tuple[Any, ...], Sequence[AbstractOptic]] = argument(
        "optics", _optics, default=()
    )
    cameras: Converted[tuple[Any, ...], Sequence[Any]] = argument(
        "cameras", _cameras, kw_only=True, default=()
    )
    direction: Triple = argument("direction", as_vector, kw_only=True, default=None)
    polarization: Triple = argument("polarization", as_vector, kw_only=True, default=None)
    waist: Scalar = argument("waist", as_scalar, kw_only=True, default=None)

    def __post_init__(self, pulse: CollimatedPulse | None) -> None:  # type: ignore[override]
        if pulse is not None or self.direction is None:  # `replace` gives the pulse's arguments
            pulse = as_instance("pulse", pulse, CollimatedPulse, "hx.CollimatedPulse(...)")
            for field in dataclasses.fields(self):
                if hasattr(pulse, field.name) and getattr(self, field.name) is field.default:
                    setattr(self, field.name, getattr(pulse, field.name))
        super().__post_init__()

    def label(self, index: int) -> str:
        """What messages call an optic."""
        optic = self.optics[index]
        return optic.name or f"{type(optic).__name__.lower()} {index}"

    @property
    def start(self) -> Scalar:
        """Where the source is given: at the first optic, or else in the focus."""
        return xp.minimum(self.optics[0].at, 0.0) if self.optics else 0.0

    def lenses_before(self, before: Any) -> list[ThinLens]:
        """At the central colour. Those that are not before a place have no power."""
        return [
            ThinLens(xp.minimum(at, before), power * (at < before), center)
            for at, power, center in filter(None, self._lenses())
        ]

    def _lenses(self) -> list[ThinLens | None]:
        """One for each optic that is a lens, at the central colour."""
        k = xp.reshape(self.wavenumber, 1)
        powers = [(x, x.power(x.shifts(k)[0])) for x in self.optics]
        return [None if power is None else ThinLens(x.at, power, x.offset) for x, power in powers]

    def _rays(self) -> list[tuple[Scalar, Scalar]]:
        """For each optic: how far from the axis a ray may start, to get past it and all before;
        and the steepest angle of such a ray behind it."""
        radius, last, found = _BEAM_EDGE * self.waist, self.start, []
        growth, bend, place, slope = 1.0, self.curvature, self.offset, self.tilt
        for optic, lens in zip(self.optics, self._lenses(), strict=True):
            gap, last = optic.at - last, optic.at
            growth, place = growth + gap * bend, place + gap * slope
            if optic.is_opaque and (shape := optic.shape) and None not in shape.halves:
                radius = xp.minimum(radius, xp.maximum(*shape.halves) / (abs(growth) + 1e-9))
            if lens:
                bend, slope = bend - lens.power * growth, slope - lens.power * (place - lens.center)
            found.append((radius, radius * abs(bend) + abs(slope).max()))
        return found

    def _spot(self) -> tuple[Scalar, Any]:
        k, waist = self.wavenumber, self.waist
        for optic, (radius, _) in zip(self.optics, self._rays(), strict=True):
            waist = xp.where(optic.at < 0, xp.minimum(waist, radius), waist)
        cut = self.source(k)._replace(curvature=self.curvature + 2j / (k * waist**2))
        beam = cut.after(self.start, self.lenses_before(0.0), 0.0)
        return beam.waist(k), beam.place

    def natural_scale(self, path: Sequence[str | int]) -> float | None:
        """A change that matters much, of a parameter such as ("optics", 2, "at"). None if that is
        not particular to a beamline. Needs known values."""
        k, (spot, _) = float(self.wavenumber), self._spot()
        angle, depth = 2 / (k * spot), k * spot**2 / 2  # of the focus
        if path[0] == "cameras":
            camera = self.cameras[int(path[1])]
            return {"at": abs(camera.at) / 10, "offset": min(camera.halves)}.get(str(path[2]))
        if path[0] != "optics":
            scales = {"offset": self.waist / 2, "tilt": 2 / (k * self.waist)}
            return {**scales, "curvature": 2 / (k * self.waist**2)}.get(str(path[0]))
        optic = self.optics[int(path[1])]
        focuses = optic.at < 0 and optic.power(1j) is not None
        along = depth if focuses else abs(optic.at) / 10
        across = spot if focuses else angle * abs(optic.at) / 10
        return {"at": along, "focal_length": along, "offset": across}.get(str(path[2]))

    def enclosure(self, share: float) -> Footprint:
        """The light beyond r falls only as 1/r in the rings of a hard edge."""
        own = self.footprint()
        if not any(each.shape and each.at < 0 for each in self.optics):
            return own
        return dataclasses.replace(own, widths=own.widths * [1, 1 / share, 1 / share])

    def paraxial_errors(self) -> tuple[Scalar, Scalar]:
        """The steepest angle in the beam, and the phase z·k·θ⁴/8 that is left out on its way."""
        k, phase = self.wavenumber, 0.0
        steepest = own = _BEAM_EDGE * 2 / (k * self.waist)
        ends = [*(each.at for each in self.optics[1:]), 0.0]
        for optic, (_, angle), end in zip(self.optics, self._rays(), ends, strict=False):
            steepest = xp.maximum(steepest, (angle + own) * (end != optic.at))
            phase = phase + k * xp.maximum(end - optic.at, 0) * (angle + own) ** 4 / 8
        return steepest, phase

    def check(self) -> None:
        super().check()
        names = [each.name for each in self.optics]
        for index, optic in enumerate(self.optics):
            with within(f"optics[{index}]"):
                optic.check()
                optic.check_colour(float(self.wavenumber))
                self._check_place(index)
                if optic.name is not None and optic.name in names[:index]:
                    raise InputError("name", f"{optic.name!r} is taken. Give each optic its own.")
        for index, camera in enumerate(self.cameras):
            with within(f"cameras[{index}]"):
                camera.replace()  # which checks its values
        angle, phase = self.paraxial_errors()
        if angle > _STEEPEST or phase > _WORST_PHASE:
            cause = (
                f"the beam is too steep for paraxial optics: at {angle:.2g} rad they leave out a "
                f"phase of {phase:.2g} rad"
            )
            fix = "Give longer focal lengths or a narrower beam, or use an AperturePulse."
            raise InputError("optics", f"{cause}. {fix}")
        self._check_focus()

    def _check_place(self, index: int) -> None:
        at = self.optics[index].at
        if abs(at) < _NEAREST:
            cause = f"{at:g} is taken in µm from the focus, which is where the pulses meet"
            raise InputError("at", f"{cause}. If it is in metres, write {at:g} * hx.units.m.")
        if index and at < (before := self.optics[index - 1].at):
            cause = (
                f"the optics are out of order: {self.label(index)} at {at / units.m:g} m is listed "
                f"after {self.label(index - 1)} at {before / units.m:g} m"
            )
            fix = "List them as the light meets them. Places before the focus are negative."
            raise InputError("at", f"{cause}. {fix}")

    def _check_focus(self) -> None:
        """Lenses before the focus must bring the beam near to one."""
        lenses = [i for i, x in enumerate(self.optics) if x.at < 0 and x.power(1j) is not None]
        if not lenses:
            return
        k, last = self.wavenumber, self.optics[lenses[-1]].at
        at_lens, at_focus = (
            self.source(k).after(self.start, self.lenses_before(last + 1e-6), z)
            for z in (last, 0.0)
        )
        # Where rays alone would leave it, since a wide focus may be as small as waves allow.
        if abs(1 - last * at_lens.curvature.real) > _MISSED_FOCUS:
            reach = at_lens.curvature.real
            where = f"at {(last - 1 / reach) / units.m:.3g} m" if reach < 0 else "nowhere"
            cause = (
                f"{self.label(lenses[-1])} misses the focus by far: it focuses {where}, and the "
                f"beam's waist is {at_focus.waist(k):.3g} µm where the pulses meet"
            )
            fix = "Move it, or change its focal length. Places are counted from the focus."
            lens: Any = self.optics[lenses[-1]]
            if lens.material is not None:
                length = 1 / lens.power(lens.shifts(np.array([float(k)]))[0]) / units.m
                number = "1, as none is given" if lens.number is None else f"{lens.number:g}"
                fix = (
                    f"It stands at {last / units.m:g} m. Its focal length is {length:.5g} m, from "
                    f"a radius of {lens.radius:g} µm and a number of {number}. {fix}"
                )
            raise InputError(f"optics[{lenses[-1]}].at", f"{cause}. {fix}")

    def _warn_of_wide_stops(self) -> None:
        for index, optic in enumerate(self.optics):
            if isinstance(optic, Stop) and optic.at < 0 and optic.material is None and optic.shape:
                half = min(x for x in optic.shape.halves if x is not None)
                if half - np.abs(optic.offset).max() > _WIDEST_STOP * self.waist:
                    cause = (
                        f"{self.label(index)} is {2 * half:g} µm wide, and hides the whole beam, "
                        f"whose waist is {self.waist:g} µm"
                    )
                    warn("optics", cause, "Check the unit of its size.", kind=Kind.WRONG_UNIT)

    def __check_init__(self) -> None:
        if not is_traced(self):
            self._warn_of_wide_stops()
        if not is_traced(self) and np.abs(self.tilt).max() > 0.01:
            cause = f"{np.abs(self.tilt).max():g} is taken in radians"
            warn("tilt", cause, "For µrad, multiply by hx.units.urad.", kind=Kind.WRONG_UNIT)
