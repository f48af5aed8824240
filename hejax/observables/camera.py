"""A camera in a beamline: its counts, its image, and the best pixels to count in."""

import math
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.light import conjugate
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.arguments import (
    argument,
    as_instance,
    as_number,
    as_scalar,
    require_one,
    require_positive,
)
from hejax.numerics.tracing import is_traced
from hejax.numerics.types import Converted, Numbers, Scalar
from hejax.numerics.vectors import dot
from hejax.physics import units
from hejax.physics.optics.beamline import Beamline
from hejax.physics.optics.elements import as_pair, as_size
from hejax.physics.optics.shapes import Shape
from hejax.solvers.beamline.propagation import Sensor
from hejax.solvers.beamline.result import BeamlineQuadrature
from hejax.solvers.beamline.route import optics_before

from .detection import Detection, analysis_of, with_errors
from .detector import POINTS, Detector, photons_in
from .distributions import Distribution

_PIXELS = 48  # along the longer side of an image, by default
_MOST_PIXELS = 1024
_FAR_FIELD = ("half_angle", "wavelengths", "inner_angle", "half_widths", "side")


class Camera(Detector):
    """A round or a rectangular sensor across a beamline. It serves wherever a `Detector` does.

    It counts the light of the collision's own beamline, so it follows any change to that.

    Args:
        line: The `Beamline` that it stands in.
        at: Its place along the beam, from the pulse's focus, in µm.
        diameter: That of a round one, in µm.
        size: In place of that: the widths of a rectangle in x and y, in µm.
        offset: The x and y of its centre. By default, it is on the axis.
        polarization: As for `Detector`, and so are `purity`, `efficiency`, `background`,
            `fluctuation` and `systematic`.

    Example:
        ```python
        camera = hx.Camera(beamline, at=5.4 * hx.units.m, diameter=10)
        print(hx.detect(at_x_rays, camera))
        ```
    """

    at: Scalar = argument("at", as_scalar, kw_only=True, default=0.0)
    diameter: Scalar | None = argument("diameter", as_scalar, kw_only=True, default=None)
    size: Converted[Any, Numbers | None] = argument("size", as_size, kw_only=True, default=None)
    offset: Converted[Any, Numbers] = argument("offset", as_pair, kw_only=True, default=(0.0, 0.0))

    def __init__(
        self,
        line: Beamline | None = None,
        at: Scalar = None,
        *,
        diameter: Scalar | None = None,
        size: Numbers | None = None,
        offset: Numbers = (0.0, 0.0),
        **detector: Any,
    ) -> None:
        if "direction" not in detector:  # which `replace` gives in place of the line
            line = as_instance("line", line, Beamline, "hx.Beamline(pulse, optics)")
            detector["direction"] = line.frame[0]  # type: ignore[union-attr]
        if at is None:
            raise InputError(
                "at", "missing. Give its place behind the focus, such as 5 * hx.units.m."
            )
        require_one(diameter=diameter, size=size)
        given, usual = Detector(**detector), Detector()
        for key in (
            x
            for x in _FAR_FIELD
            if not is_traced(value := getattr(given, x)) and np.any(value != getattr(usual, x))
        ):
            raise InputError(key, "a camera takes no angles or colours. Give its diameter or size.")
        for key, value in vars(given).items():
            setattr(self, key, value)
        self.at, self.diameter, self.size, self.offset = at, diameter, size, offset

    def __check_init__(self) -> None:
        for key in ("diameter", "size"):
            require_positive(key, value := getattr(self, key))
            if value is not None and not is_traced(value) and value.min() < 1e-3:
                cause = f"{value.min():g} is taken in µm, which is smaller than any pixel"
                raise InputError(key, f"{cause}. If it is in metres, multiply by hx.units.m.")
        if not is_traced(self.at) and 0 < abs(self.at) < 100:
            cause = f"{self.at:g} is taken in µm from the focus"
            raise InputError("at", f"{cause}. If it is in metres, write {self.at:g} * hx.units.m.")

    @property
    def window(self) -> Any:
        """None, since it takes all directions and colours."""
        return None

    @property
    def halves(self) -> tuple[Scalar, Scalar]:
        """Half its width in x and in y."""
        return tuple(self.size / 2) if self.diameter is None else (self.diameter / 2,) * 2

    @property
    def sensor(self) -> Sensor:
        return Sensor(self.at, Shape(self.offset, self.halves, self.diameter is not None))

    def points(self) -> Any:
        """Places over (point, 2) that fill its outline. Needs known values."""
        places = (2 * np.arange(POINTS) + 1) / POINTS - 1
        found = (
            np.reshape(np.meshgrid(*(half * places for half in self.halves)), (2, -1)).T
            + self.offset[None]
        )
        return found[self.holds(found)]

    def holds(self, points: Any) -> Any:
        gaps = abs(points - self.offset[None]) / np.array([self.halves])
        return np.linalg.norm(gaps, np.inf if self.diameter is None else 2, axis=1) <= 1

    def check_result(self, result: AbstractResult) -> None:
        if not isinstance(result.quadrature, BeamlineQuadrature):
            cause = "a Camera stands in a beamline, and this result has none"
            raise InputError("detector", f"{cause}. Give the Beamline to hx.Collision as a pulse.")

    def describe(self) -> str:
        """In words. Needs known values."""
        x, y = (2 * float(each) for each in self.halves)
        text = f"{x:.4g} × {y:.4g} µm" if self.diameter is None else f"{x:.4g} µm in diameter"
        text = f"a camera of {text}, at {self.at / units.m:.4g} m"
        if np.any(self.offset):
            text += ", about ({:.4g}, {:.4g}) µm".format(*self.offset)
        return text + self._describe_polariser()


def _checked(result: Any, camera: Any) -> tuple[BeamlineQuadrature, Camera]:
    camera = as_instance("camera", camera, Camera, "hx.Camera(line, at=5e6, diameter=10)")
    camera.check_result(as_result(result))
    return result.quadrature, camera


def interference(result: AbstractResult, camera: Camera, *, error: bool = False) -> Any:
    """The photons that the signal adds to a camera, or takes, by interfering with the laser there.

    It can be far larger than the signal. But it hangs on phases that real optics may not hold, so
    it is no part of `signal_photons`, nor of the shots.

    Args:
        result: What `scatter` returned for a collision with a `Beamline`.
        camera: A `Camera`.
        error: Return an `Estimate` of the value and its error. By default, False.

    Example:
        ```python
        print(hx.interference(at_x_rays, camera))
        ```
    """
    quadrature, camera = _checked(result, camera)

    def total(light: Any) -> Any:
        laser, signal = (camera.polarize(light, x) for x in (light.free(), light.signal))
        return 2 * (light.fields.weights * dot(conjugate(laser), signal).real).sum()

    found = quadrature.measure(
        "interference", ("laser", "signal"), camera.sensor, total, error, camera
    )
    return found if error else found.value


def _pixels(camera: Camera, pixel: float | None) -> tuple[Sensor, float]:
    """Square pixels that cover a camera, and their side."""
    if is_traced(camera):
        raise InputError(
            "camera", "an image needs to know its size. Build it outside jit and grad."
        )
    widths = 2 * np.array(camera.halves)
    pixel = widths.max() / _PIXELS if pixel is None else as_number("pixel", pixel)
    require_positive("pixel", pixel)
    counts = np.maximum(np.round(widths / pixel), 1)
    if counts.max() > _MOST_PIXELS:
        cause = f"the camera would have {counts.max():.3g} of {pixel:g} µm along a side"
        raise InputError("pixel", f"{cause}. Give at most {_MOST_PIXELS}: larger ones, in µm.")
    shape = Shape(camera.offset, tuple(counts * pixel / 2), False)
    return Sensor(camera.at, shape, (int(counts[0]), int(counts[1]))), pixel


def _image(result: Any, camera: Camera, of: str, pixel: float | None) -> tuple[Distribution, float]:
    """With the summed error of all its pixels."""
    quadrature, camera = _checked(result, camera)
    if of not in ("signal", "flipped", "laser"):
        raise InputError("of", f"got {of!r}. Give 'signal', 'flipped' or 'laser'.")
    (sensor, pixel), density = _pixels(camera, pixel), photons_in(camera, of)
    rows, columns = sensor.pixels

    def in_pixels(light: Any) -> Any:
        photons = density(light).sum((0, 1))
        return photons.reshape(rows, light.fields.nodes[0], columns, -1).sum((1, 3))

    lights = ("laser" if of == "laser" else "signal",)
    photons, error = quadrature.measure("camera_image", lights, sensor, in_pixels, False)
    axes = tuple(
        c + pixel * (np.arange(n) - (n - 1) / 2)
        for c, n in zip(camera.offset, sensor.pixels, strict=True)
    )
    area: Any = np.full((1, 1), pixel**2)
    return Distribution(axes, photons / pixel**2, area), error


def camera_image(
    result: AbstractResult, camera: Camera, of: str = "signal", *, pixel: float | None = None
) -> Distribution:
    """Photons per µm² on a camera, behind its polariser, over x and y in µm.

    It gives the pixels' centres as `axes`, and the mean `density` and the area `measure` of each.
    For a round camera it shows the square around it.

    Args:
        result: What `scatter` returned for a collision with a `Beamline`.
        camera: A `Camera`.
        of: "signal" (the default), "flipped" or "laser".
        pixel: The side of a pixel in µm. By default, 48 of them span the camera.

    Example:
        ```python
        image = hx.camera_image(at_x_rays, camera.replace(diameter=40), "laser", pixel=2)
        assert image.density.shape == (20, 20)
        ```
    """
    return _image(result, camera, of, pixel)[0]


class BestRegion(NamedTuple):
    """What `best_region` returns."""

    pixels: np.ndarray
    axes: tuple[Any, ...]
    signal: float
    background: float
    shots: float
    estimates: Detection


def best_region(
    result: AbstractResult,
    camera: Camera,
    *,
    pixel: float | None = None,
    sigma: float = 5.0,
    off_shots: float | None = None,
    exact: bool = False,
) -> BestRegion:
    """The pixels of a camera whose summed counts need the fewest shots. It needs known values.

    Pixels are taken in the order of their signal over their background, for as long as that helps.
    The camera's own `background` is spread evenly over them.

    Args:
        result: What `scatter` returned for a collision with a `Beamline`.
        camera: A `Camera`.
        pixel: The side of a pixel in µm. By default, 48 of them span the camera.
        sigma: The significance to reach, in standard deviations. By default, 5.
        off_shots: As for `shots_needed`. The camera has the `fluctuation` and the `systematic`.
        exact: As for `shots_needed`.

    Returns:
        `pixels`, which is True for each to count, over the `axes` x and y; and their `signal`,
            `background` and `shots`. `estimates` holds those three with bounds on their errors.

    Example:
        ```python
        best = hx.best_region(at_x_rays, camera.replace(diameter=40), pixel=4)
        print(best.pixels.sum(), best.shots)
        ```
    """
    analysis = analysis_of(
        _checked(result, camera)[1], sigma=sigma, off_shots=off_shots, exact=exact
    )
    if is_traced(result):
        raise InputError("result", "its values are traced. Choose the pixels outside jit and grad.")
    (own, own_error), (rival, rival_error) = (
        _image(result, camera, of, pixel) for of in ("signal", "laser")
    )
    x, y = (axis - middle for axis, middle in zip(own.axes, camera.offset, strict=True))
    radius = math.inf if camera.diameter is None else camera.diameter / 2
    is_on = np.hypot(x[:, None], y[None]) <= radius
    signal, laser = (
        camera.efficiency * np.asarray(each.density * each.measure)[is_on] for each in (own, rival)
    )
    background = laser + camera.background / is_on.sum()
    order = np.argsort(-signal / (background + 1e-300), kind="stable")
    count = 1 + analysis.best(signal[order].cumsum(), background[order].cumsum())
    pixels = np.zeros(is_on.shape, bool)
    pixels[tuple(each[order[:count]] for each in np.nonzero(is_on))] = True
    sums = (float(each[order[:count]].sum()) for each in (signal, background))
    shares = (
        e / (x.density * x.measure).sum() for x, e in ((own, own_error), (rival, rival_error))
    )
    counted, beside = (Estimate(x, x * float(e)) for x, e in zip(sums, shares, strict=True))
    found = with_errors(counted, beside, analysis)
    return BestRegion(
        pixels, own.axes, counted.value, beside.value, float(found.shots.value), found
    )


class Passage(NamedTuple):
    """A row of `photon_budget`."""

    name: str
    at: float
    laser: Estimate
    signal: Estimate
    laser_taken: float
    signal_taken: float


def photon_budget(result: AbstractResult) -> list[Passage]:
    """The photons along a beamline: at the source, behind each optic, and in the focus.

    Args:
        result: What `scatter` returned for a collision with a `Beamline`, with known values.

    Returns:
        A row for each, with its `name` and its place `at`; the `laser` and `signal` photons that
            go on from there, as `Estimate`s; and the `laser_taken` and `signal_taken` by it.

    Example:
        ```python
        for row in hx.photon_budget(at_x_rays):
            print(row.name, row.laser, row.signal)
        ```
    """
    quadrature = as_result(result).quadrature
    if not isinstance(quadrature, BeamlineQuadrature) or is_traced(result):
        raise InputError(
            "result", "give that of a collision with a Beamline, outside jit and grad."
        )
    line: Beamline = quadrature.result.beamline
    count, before = len(line.optics), optics_before([line], 0.0)

    def column(light: str) -> list[Estimate]:
        coarse, fine = (quadrature.passing(light, level, count) for level in (0, 1))
        return [
            Estimate(float(b), float(1.5 * abs(b - a) + 1e-9 * b))
            for a, b in zip(coarse, fine, strict=True)
        ]

    laser, dark = column("laser"), [Estimate(0.0, 0.0)]
    laser.insert(before + 1, laser[before])
    signal = dark * (before + 1) + (
        column("signal") if len(result.pulses) > 1 else dark * (count - before + 1)
    )
    places = [
        ("source", float(line.start)),
        *((line.label(i), float(x.at)) for i, x in enumerate(line.optics)),
    ]
    places.insert(before + 1, ("focus", 0.0))
    taken = (
        np.maximum(-np.diff([x.value for x in (each[0], *each)]), 0).tolist()
        for each in (laser, signal)
    )
    return [
        Passage(*place, *row) for place, *row in zip(places, laser, signal, *taken, strict=True)
    ]
