"""A measured map of thickness, for a screen in a beamline."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from hejax.errors import InputError, Kind, suggest, warn
from hejax.numerics.arguments import as_number, require_positive

from .text import NUMBER, plain, read_number
from .unit_names import convert
from .wavefront_tables import FLIPS, Map, read_map

_THICKNESS = r"thickness(?:es)?|heights?|depths?|z"
_SAME_PIXEL = 0.02  # a file's coordinates are rounded


class ThicknessReading(NamedTuple):
    """What was read from a map. The arrays are in µm, with y rising from their first row.

    Attributes:
        raw: The map, with NaN where it has no value.
        thickness: The same with those pixels filled.
        pixel: The distance between two values, in µm.
    """

    raw: Float[np.ndarray, "y x"]
    thickness: Float[np.ndarray, "y x"]
    pixel: float


def _size(found: Map, unit: str | None) -> float:
    """The map's unit in µm."""
    fix = 'Give a length, such as "um", "nm", or "2.5 nm" for each level of an image.'
    if unit is None:
        if len(found.units) != 1 or convert(1, found.units[0], "um") is None:
            said = f"the map's heading names {' and '.join(found.units) or 'none'}"
            raise InputError("unit", f"it is missing, and {said}. {fix}")
        unit = found.units[0]
    parts = re.fullmatch(rf"((?i:{NUMBER}))? *(\S+)", plain(str(unit)[:80]))
    size = parts and convert(read_number("unit", parts[1] or "1"), parts[2], "um")
    if not size or not math.isfinite(size):
        raise InputError("unit", f"{unit!r:.60} is no unit of length. {fix}")
    return size


def _pixel(found: Map, pixel: float | None) -> float:
    if pixel is None:
        if found.pixel is None:
            cause = "it is missing, and the map has no coordinates with a unit"
            raise InputError("pixel", f"{cause}. Give the distance between two of its values.")
        return found.pixel
    require_positive("pixel", pixel := as_number("pixel", pixel))
    if found.pixel is not None and abs(pixel / found.pixel - 1) > _SAME_PIXEL:
        cause = f"{pixel:g} µm is taken, but the file's own pixels measure {found.pixel:.4g} µm"
        warn("pixel", cause, "Leave it out to use those.", kind=Kind.AMBIGUOUS_FILE)
    return pixel


def _measured(found: Map, outside: float | None) -> np.ndarray:
    """The values, with NaN for those that stand for none."""
    values = np.where(np.isfinite(found.values), found.values, np.nan)
    if outside is not None:
        values[values == outside] = np.nan
    if np.isnan(values).all():
        raise InputError(found.key, "it holds no numbers. Export the map again.")
    for end in (np.nanmin(values), np.nanmax(values)) if outside is None else ():
        rest = values[np.isfinite(values) & (values != end)]
        if abs(end) >= 999 and rest.size and 0 < 10 * np.ptp(rest) < abs(end - rest.mean()):
            cause = f"{end:g} lies far from all other values, and may mark pixels that have none"
            raise InputError("outside", f"{cause}. Give outside={end:g} if so, and nan if not.")
    return values


def _filled(key: str, raw: np.ndarray) -> np.ndarray:
    """Each missing pixel takes the nearest value. A round plate's map lacks its corners."""
    if not (missing := np.isnan(raw)).any():
        return raw
    from scipy import ndimage

    y, x = (np.arange(count) - (count - 1) / 2 for count in raw.shape)
    if count := (missing & (np.hypot(y[:, None], x) < min(raw.shape) / 2 - 1.5)).sum():
        cause = f"{count} pixels within the largest disc have no value, and take the nearest one"
        fix = "If they lie within the screen's opening, fill them in yourself."
        warn(key, cause, fix, kind=Kind.MISSING_DATA)
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return raw[tuple(nearest)]


def examine_thickness(
    source: str | Path | ArrayLike,
    unit: str | None = None,
    *,
    pixel: float | None = None,
    table: int | None = None,
    outside: float | None = None,
    flip: str | None = None,
) -> ThicknessReading:
    """What `read_thickness` reads with the same arguments, together with the file's own values."""
    if outside is not None and not (isinstance(outside, float) and math.isnan(outside)):
        outside = as_number("outside", outside)
    if flip is not None and str(flip) not in FLIPS:
        raise InputError("flip", f"{flip!r:.60} is unknown. {suggest(str(flip)[:60], FLIPS)}")
    found = read_map(source, table, _THICKNESS)
    down, right = FLIPS[flip or found.flip]
    raw = _size(found, unit) * _measured(found, outside)[::-down, ::right]
    return ThicknessReading(raw, _filled(found.key, raw), _pixel(found, pixel))


def read_thickness(
    source: str | Path | ArrayLike,
    unit: str | None = None,
    *,
    pixel: float | None = None,
    table: int | None = None,
    outside: float | None = None,
    flip: str | None = None,
) -> dict[str, Any]:
    """A map of thickness from a file, as the arguments `thickness` and `pixel` of a `Screen`.

    The map's middle is the screen's centre. A pixel that has no value takes the nearest one, with a
    warning unless it lies in a corner.

    Args:
        source: A text, .npy, TIFF or PNG file, or an array. Text may have coordinates along its
            edges and other tables around it, or be a list of x, y and the thickness. Without
            coordinates it is read as a picture: x rises to the right, and y toward the first row.
        unit: That of its numbers, such as "um" or "nm"; or "2.5 nm" for each level of an image. By
            default, the one that the map's own heading names.
        pixel: The distance between two values, in µm. By default, that of the file's coordinates if
            they have a unit, or the pixel size in its heading.
        table: Which of a file's maps to read, counted from 1. By default, the only one, or the one
            that is headed as a thickness or a height.
        outside: The number that marks pixels without a value, such as -9999, or NaN if none does.
        flip: "vertical", "horizontal" or "both" mirrors the map as it is laid out, and "none" does
            not. By default, the file's coordinates decide.

    Example:
        ```python
        y, x = np.mgrid[-1:1:41j, -1:1:41j]
        np.savetxt("plate.txt", 300 * (x**2 + y**2) ** 2, header="thickness (nm)")
        measured = hx.read_thickness("plate.txt", pixel=10)
        plate = hx.Screen(at=-1 * hx.units.m, diameter=400, material="diamond", **measured)
        ```
    """
    found = examine_thickness(source, unit, pixel=pixel, table=table, outside=outside, flip=flip)
    return {"thickness": found.thickness, "pixel": found.pixel}
