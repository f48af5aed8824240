"""Camera images of a collimated beam."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from hejax.errors import Diagnostic, InputError, Kind, suggest
from hejax.numerics.arguments import as_number, require_positive
from hejax.physics.pulses.near_field import NearField

from .camera.beam_finder import FEWEST_PIXELS, Choices, FoundBeam, find_beam
from .camera.dark_level import Image, binned, level_step
from .camera.images import Pixels, read_pixels
from .instruments import FULL_SCALES, with_origin
from .wavefronts import read_wavefront as read_wavefront  # it was released in this module

_SIDE = 1024  # larger images are averaged down to about this
_SMALLEST_RADIUS = 40  # a beam with a radius of fewer binned pixels is cut out, and binned less
_WINDOW = 6  # it is cut out with so many radii to each side, which hold its wings and a margin
_SATURATED = 0.01  # a smaller share of the beam at full scale changes the peak intensity by little
_SPECKS = ("keep", "remove")

Circle = tuple[float, float, float]


class BeamReading(NamedTuple):
    """An image, and the beam that was read from it.

    Attributes:
        raw: The image. A large one is binned, and cut to a small beam's surroundings.
        dark: The dark level that was removed.
        cleaned: The beam's light alone, in the pixels of `raw`.
        center: The row and the column of the beam's centre, in those pixels.
        radius: The radius that `f_number` refers to, in those pixels.
        near_field: What `read_near_field` returns.
        noise: The standard deviation of a pixel of the camera without light.
        binning: How many of the camera's pixels lie along the side of one of `raw`.
        corner: The camera's row and column at which `raw` starts.
    """

    raw: Float[np.ndarray, "y x"]
    dark: float
    cleaned: Float[np.ndarray, "y x"]
    center: Float[np.ndarray, " 2"]
    radius: float
    near_field: NearField
    noise: float
    binning: int
    corner: tuple[int, int]


def read_near_field(
    source: str | Path | ArrayLike,
    diameter: float | None = None,
    *,
    dark: float | None = None,
    region: Sequence[float] | None = None,
    specks: Literal["keep", "remove"] | None = None,
) -> NearField:
    """A camera's image of the collimated beam, for the `profile` of an `AperturePulse`.

    Pixels are square and proportional to the intensity. You look along the beam, with the
    polarisation pointing right. The beam is the connected region that holds the light, with any
    parts that a wire or a spider cuts off. It is centred, and freed of the dark level, bad pixels,
    stamps, specks, ghosts and a CCD's read-out streak. A guess that changes the peak intensity in
    the focus by over 3% gives a warning. An image may have up to 25 million pixels.

    Args:
        source: A grey PNG, TIFF, PGM or BMP, a table of numbers, a .npy file, or an array.
        diameter: The diameter in pixels that `f_number` and `hole` refer to. By default, that of
            the outer edge, where the intensity is half of its typical value.
        dark: The level of a pixel without light. By default, that of the pixels far from the beam.
        region: A circle of pixels, as (column, row, radius) from the top left. All light within it
            is the beam's, and none outside it.
        specks: Whether to "keep" or "remove" spots of a few pixels that are over twice as bright as
            the beam around them. By default they are removed, with a warning if that matters.

    Example:
        ```python
        r = np.hypot(*np.mgrid[-120:120, -120:120])
        np.save("beam.npy", 100 + 3000 * (r < 100) * (r > 40))
        pulse = hx.AperturePulse(
            profile=hx.read_near_field("beam.npy"), f_number=3, energy=30, wavelength=0.8,
            duration=25 * hx.units.fs, **hx.orientation(0),
        )
        ```
    """
    return examine_near_field(source, diameter, dark=dark, region=region, specks=specks).near_field


def examine_near_field(
    source: str | Path | ArrayLike,
    diameter: float | None = None,
    *,
    dark: float | None = None,
    region: Sequence[float] | None = None,
    specks: Literal["keep", "remove"] | None = None,
) -> BeamReading:
    """What `read_near_field` reads with the same arguments, together with the image."""
    if diameter is not None:
        require_positive("diameter", diameter := as_number("diameter", diameter))
    dark = None if dark is None else as_number("dark", dark)
    circle = None if region is None else _as_circle(region)
    if specks is not None and not (isinstance(specks, str) and specks in _SPECKS):
        raise InputError("specks", f"{specks!r:.60} is unknown. {suggest(str(specks), _SPECKS)}")
    pixels = read_pixels(source)
    if not np.isfinite(pixels.values).all():
        raise InputError(pixels.key, "a pixel is missing, NaN or infinite. Fill it in.")
    beam, window, corner, size = _search(pixels, Choices(dark, None, specks), circle)
    for each in (*_saturation(pixels, window, beam, size), *beam.stray_light, *beam.diagnostics):
        each.warn()
    radius = diameter / size / 2 if diameter else beam.radius
    near_field = NearField.from_intensity(beam.light, beam.center, radius)
    if isinstance(source, str | Path):
        given = {"diameter": diameter, "dark": dark, "region": circle, "specks": specks}
        near_field = with_origin(near_field, Path(source), **given)
    raw, level, noise = binned(window, size), beam.dark.level, beam.dark.noise
    return BeamReading(raw, level, beam.light, beam.center, radius, near_field, noise, size, corner)


def _as_circle(region: Any) -> Circle:
    try:
        column, row, radius = (as_number("region", each) for each in region)
    except (TypeError, ValueError):
        cause = f"{region!r:.60} is not three numbers"
        raise InputError("region", f"{cause}. Give (column, row, radius) in pixels.") from None
    if not radius > 0:
        raise InputError("region", f"its radius is {radius:g}. Give (column, row, radius) above 0.")
    return column, row, radius


def _search(
    pixels: Pixels, choices: Choices, circle: Circle | None
) -> tuple[FoundBeam, Image, tuple[int, int], int]:
    """Find the beam in the whole image, and again in a cut-out if it is small.

    Returns the beam, the pixels that it was found in, their first row and column, and their
    binning.
    """
    step = level_step(pixels.values)

    def search(window: Image, corner: tuple[int, int]) -> tuple[FoundBeam, int]:
        size = max(math.isqrt(window.size) // _SIDE, 1)
        size = min(size, max(min(window.shape) // (2 * _SMALLEST_RADIUS), 1))
        region = None
        if circle is not None:
            rows, columns = (
                start + size * np.arange(count // size) + (size - 1) / 2
                for start, count in zip(corner, window.shape, strict=True)
            )
            region = np.hypot(rows[:, None] - circle[1], columns - circle[0]) <= circle[2]
            if not region.any():
                cause = "it lies outside the image of {1} columns and {0} rows".format(
                    *window.shape
                )
                raise InputError("region", f"{cause}. Give (column, row, radius) in pixels.")
        return find_beam(pixels.key, window, size, step, choices._replace(region=region)), size

    window, corner = pixels.values, (0, 0)
    beam, size = search(window, corner)
    if size > 1 and beam.radius < _SMALLEST_RADIUS and beam.body.any():
        middle, half = (
            size * np.argwhere(beam.body).mean(axis=0),
            _WINDOW * size * (beam.radius + 2),
        )
        (top, left), (bottom, right) = (middle + [[-half], [half]]).clip(0).astype(int).tolist()
        window, corner, outside = window[top:bottom, left:right], (top, left), beam.stray_light
        beam, size = search(window, corner)
        beam = beam._replace(stray_light=beam.stray_light or outside)
    if beam.body.sum() < FEWEST_PIXELS:
        cause = f"the beam covers {beam.body.sum() * size**2} pixels, which is too few"
        fix = "Give an image of the collimated beam, not of its focus."
        raise InputError(pixels.key, f"{cause}. {fix}")
    return beam, window, corner, size


def _saturation(pixels: Pixels, window: Image, beam: FoundBeam, size: int) -> list[Diagnostic]:
    """A diagnostic if more of the beam's pixels share its highest level than chance allows."""
    rows, columns = np.nonzero(beam.body)
    values = window[size * rows, size * columns]
    is_light = values - beam.dark.level < 2 * beam.light[rows, columns]  # and not a speck
    values = values[is_light] if is_light.any() else values
    top = np.quantile(values, 1 - _SATURATED, method="higher")
    share = (values == top).mean()
    is_full = top in FULL_SCALES or top == pixels.full_scale
    # At any other level, as after a dark frame's mean was taken off, it shows as a lack of noise.
    lacks_noise = beam.dark.noise > 2 * beam.dark.step and share > 5 * max(
        (values > top).mean(), _SATURATED
    )
    if share > _SATURATED and (is_full or lacks_noise):
        cause = f"{share:.0%} of the beam is saturated at {top:g}, so it seems flatter than it is"
        return [Diagnostic(Kind.SATURATED, pixels.key, cause, "Take the image with less light.")]
    return []
