"""A wavefront sensor's map of the optical path, fitted with Zernike polynomials."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from hejax.errors import InputError, Kind, suggest, warn
from hejax.numerics.arguments import as_number, require_positive
from hejax.physics import units
from hejax.physics.pulses import zernike

from .camera.disc import enclosing_disc
from .wavefront_tables import FLIPS, Map, read_map, units_in

_FEWEST = 50  # a map must hold so many numbers
_MOST_FITTED = 20_000  # a map with more pixels is thinned for the fit
_NOTICEABLE = 0.012  # µm RMS, which takes about 1% off the peak intensity at 800 nm


class WavefrontReading(NamedTuple):
    """What was read from a map. The arrays are turned as `flip` says, with NaN outside the pupil.

    Attributes:
        raw: The map in µm.
        fitted: The fit on the same pixels in µm, with its piston and tilt.
        center: The pupil's centre in pixels, as (row, column).
        radius: Its radius in pixels.
        coefficients: What `read_wavefront` returns.
    """

    raw: Float[np.ndarray, "y x"]
    fitted: Float[np.ndarray, "y x"]
    center: Float[np.ndarray, " 2"]
    radius: float
    coefficients: Float[np.ndarray, " zernike"]


def _size(found: Map, unit: str | None, wavelength: float | None) -> float:
    """The map's unit in µm."""
    sizes = {"nm": units.nm, "um": units.um, "waves": wavelength}
    named = found.units if unit is None else units_in(str(unit))
    if len(named) != 1 or named[0] not in sizes:
        if unit is not None:
            raise InputError("unit", f"{unit!r:.60} is unknown. {suggest(str(unit)[:60], sizes)}")
        said = f"the map's heading names {' and '.join(named) or 'none for the optical path'}"
        raise InputError("unit", f"it is missing, and {said}. Give one of: {', '.join(sizes)}.")
    if (size := sizes[named[0]]) is None:
        raise InputError("wavelength", "the map is in waves. Give the sensor's wavelength.")
    return size


def _pupil(found: Map, outside: float | None) -> Bool[np.ndarray, "y x"]:
    """The pixels that were measured. Some sensors fill the others with 0 or -9999."""
    paths = found.values
    known = np.isfinite(paths)
    if outside is not None:
        return known & (paths != outside)
    corners = paths[[0, 0, -1, -1], [0, -1, 0, -1]]
    fill = corners[0]
    inside = known & (paths != fill)
    if not (corners == fill).all() or inside.sum() < _FEWEST or (paths == fill).mean() < 0.1:
        return known
    low, high = paths[inside].min(), paths[inside].max()
    is_code = abs(fill - (low + high) / 2) > 10 * (high - low)
    if not is_code and enclosing_disc(inside)[1] < 0.48 * min(paths.shape) - 0.5:
        cause = f"the pixels that hold {fill:g} around it are taken to lie outside the pupil"
        fix = f"Give outside={fill:g} if they do, and outside=nan if not."
        warn(found.key, cause, fix, kind=Kind.AMBIGUOUS_FILE)
    return inside


def _disc(key: str, known: Bool[np.ndarray, "y x"]) -> tuple[np.ndarray, float, float]:
    """The pupil's centre and radius, and how far from the centre its pixels may lie."""
    if known[[0, 0, -1, -1], [0, -1, 0, -1]].sum() > 2:
        radius = (min(known.shape) - 1) / 2
        return (np.array(known.shape) - 1) / 2, radius, radius
    center, radius = enclosing_disc(known)
    # The hull of a sensor's few pixels is too small; their area, with any holes filled, is not.
    rows, columns = np.ogrid[: known.shape[0], : known.shape[1]]
    distance = np.hypot(rows - center[0], columns - center[1])
    reach = distance[known].max()
    radius = max(math.sqrt((known | (distance < radius)).sum() / math.pi), radius - 0.1)
    spans = [np.ptp(np.flatnonzero(known.any(axis))) for axis in (1, 0)]
    if reach > 1.05 * radius + 1 or min(spans) < 1.9 * radius - 2:
        cause = f"its numbers span {spans[0] + 1} rows and {spans[1] + 1} columns, and fill no disc"
        fix = "Give a round pupil on square pixels, with NaN outside it."
        cause += "; one of the same area is taken as the pupil"
        warn(key, cause, fix, kind=Kind.AMBIGUOUS_FILE)
    return center, radius, radius + 0.7


def _basis(count: int, places: np.ndarray) -> Float[np.ndarray, "points zernike"]:
    """Zernike polynomials at places (row, column) in the unit disc."""
    basis = dict(zernike.polynomials(count, places[:, 1], places[:, 0]))
    return np.array([basis[j] for j in range(count)]).T


def _warn_if_mirrored(found: Map, coefficients: Float[np.ndarray, " zernike"]) -> None:
    """Warn if the coordinates would mirror the map, and that would change it."""
    places = np.mgrid[-1:1:32j, -1:1:32j].reshape(2, -1).T
    places = places[np.hypot(*places.T) <= 1]
    paths = _basis(len(coefficients), places) @ coefficients
    mirrored = _basis(len(coefficients), places * [FLIPS[found.flip]]) @ coefficients
    if (change := np.std(paths - mirrored)) > _NOTICEABLE:
        cause = (
            "it is read as it is laid out, but with x rising to the right and y upwards it would "
            f"be mirrored, which changes it by {change / units.nm:.0f} nm RMS"
        )
        fix = f'Give flip="{found.flip}" to mirror it, or flip="none".'
        warn(found.key, cause, fix, kind=Kind.AMBIGUOUS_FILE)


def examine_wavefront(
    source: str | Path | ArrayLike,
    unit: str | None = None,
    *,
    wavelength: float | None = None,
    table: int | None = None,
    outside: float | None = None,
    flip: str | None = None,
) -> WavefrontReading:
    """The map and its fit, to be drawn. The arguments are those of `read_wavefront`."""
    if wavelength is not None:
        require_positive("wavelength", wavelength := as_number("wavelength", wavelength))
    if outside is not None and not (isinstance(outside, float) and math.isnan(outside)):
        outside = as_number("outside", outside)
    if flip is not None and str(flip) not in FLIPS:
        raise InputError("flip", f"{flip!r:.60} is unknown. {suggest(str(flip)[:60], FLIPS)}")
    found = read_map(source, table)
    size, known = _size(found, unit, wavelength), _pupil(found, outside)
    if known.sum() < _FEWEST:
        cause = f"it holds {known.sum()} numbers"
        raise InputError(found.key, f"{cause}. Give a map with {_FEWEST} or more.")
    down, right = FLIPS[flip or "none"]
    raw = np.where(known, found.values * size, np.nan)[::down, ::right]
    center, radius, reach = _disc(found.key, np.isfinite(raw))
    pixels = np.argwhere(np.isfinite(raw))
    pixels = pixels[np.hypot(*(pixels - center).T) <= reach]
    degree = int(np.clip(radius / 1.5, 2, 12))
    count = (degree + 1) * (degree + 2) // 2

    chosen = pixels[:: len(pixels) // _MOST_FITTED + 1]
    matrix, values = _basis(count, (chosen - center) / radius), raw[tuple(chosen.T)]
    coefficients = np.linalg.lstsq(matrix, values, rcond=1e-3)[0]
    if (rest := np.std(values - matrix @ coefficients)) > _NOTICEABLE:
        cause = f"{rest / units.nm:.0f} nm RMS of it is too fine to fit, and is left out"
        fix = "If that is not noise, lower the energy by the light that it scatters."
        warn(found.key, cause, fix, kind=Kind.UNCERTAIN_READING)
    fitted = np.full(raw.shape, np.nan)
    for part in np.array_split(pixels, len(pixels) // _MOST_FITTED + 1):
        fitted[tuple(part.T)] = _basis(count, (part - center) / radius) @ coefficients

    coefficients[:3] = 0
    coefficients[np.abs(coefficients) <= 1e-9 * np.abs(coefficients).max()] = 0
    if flip is None and found.flip != "none":
        _warn_if_mirrored(found, coefficients)
    return WavefrontReading(raw, fitted, center, radius, coefficients)


def read_wavefront(
    source: str | Path | ArrayLike,
    unit: str | None = None,
    *,
    wavelength: float | None = None,
    table: int | None = None,
    outside: float | None = None,
    flip: str | None = None,
) -> Float[np.ndarray, " zernike"]:
    """A sensor's map of the optical path, as the `aberrations` of an `AperturePulse`.

    The map is fitted with Zernike polynomials up to the twelfth degree. Piston and tilt are
    dropped: `delay` and `focus` set those. A positive path delays the light.

    Args:
        source: A text, .npy or TIFF file, or an array, turned like the image of `read_near_field`.
            Text may have coordinates along its edges and other tables around it, or be a list of
            x, y and the path. The aperture is the disc that holds all numbers, with NaN or empty
            cells outside it. If the corners hold numbers too, it is the largest disc that fits.
        unit: "nm", "um" or "waves". By default, the one that the map's own heading names.
        wavelength: That of the sensor's light in µm, for a map in waves.
        table: Which of a file's maps to read, counted from 1. By default, the only one, or the one
            that is headed as a wavefront.
        outside: The number that fills the pixels outside the pupil, such as 0, or NaN if none
            does. By default, one that fills all four corners and a tenth of the map.
        flip: "vertical", "horizontal" or "both" mirrors the map. "none" reads it as it is laid
            out. So does the default, which warns if the map's coordinates run the other way.

    Example:
        ```python
        y, x = np.mgrid[-1:1:65j, -1:1:65j]
        coefficients = hx.read_wavefront(50 * (x**2 - y**2), "nm")
        assert abs(coefficients[5] - 0.05 / 6**0.5) < 1e-3
        ```
    """
    return examine_wavefront(
        source, unit, wavelength=wavelength, table=table, outside=outside, flip=flip
    ).coefficients
