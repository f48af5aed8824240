"""The part of a camera's image that holds a focus, and which of its pixels can be trusted."""

import math

import numpy as np

from hejax.errors import InputError, Kind, warn
from hejax.io.instruments import FULL_SCALES, OUTLIER, TOLERANCE
from hejax.studies.focus.least_squares import Exposure

from .dark_level import (
    Dark,
    Image,
    Mask,
    binned,
    corners,
    judge_dark,
    level_step,
    median_of_neighbours,
    without_bad_pixels,
)
from .images import Pixels

# Lengths, in widths of the ideal focus
_BIN = 0.36  # finer pixels are binned up to this
_RESOLVED = 0.45  # with coarser pixels, the focus's own peak would pass for a hot pixel
_RINGS = 3.0  # the cut-out extends so far beyond the bright light
_LEAST, _MOST = 6.0, 20.0  # and so far from the middle
_SMALLEST = 2.5  # the side of the smallest image

_BRIGHT = 0.02  # of the peak
_PLATEAU = 5  # so many pixels at the highest level are saturated, whatever that level is
_PIXEL = "pixel is the camera's pixel over the magnification, in µm if it has no unit"


def _check_sampling(pixels: Pixels, pixel: float, width: float) -> None:
    ideal = f"the ideal focus is {width:.3g} µm wide"
    fix = f"Check it and f_number: {_PIXEL}."
    if pixel > width:
        raise InputError("pixel", f"{pixel:g} µm resolves no focus, as {ideal}. {fix}")
    if (side := pixel * min(pixels.values.shape)) < _SMALLEST * width:
        cause = f"at {pixel:g} µm, {pixels.key} spans only {side:.3g} µm, and {ideal}"
        raise InputError("pixel", f"{cause}. {fix}")


def _find_spot(key: str, light: Image, noise: float, width: float) -> tuple[np.ndarray, float]:
    """The row and the column of the bright light's centroid, and how far the cut-out extends. All
    lengths are in pixels of `light`."""
    smooth = median_of_neighbours(light)
    if not smooth.max() > OUTLIER * noise:
        raise InputError(key, "it shows no focus above its dark level. Check the image.")
    bright = smooth > max(_BRIGHT * smooth.max(), 3 * noise)
    places, weights = np.argwhere(bright), smooth[bright]
    near = np.abs(places - places[weights.argmax()]).max(axis=1) < 1.5 * _MOST * width
    middle = np.average(places[near], 0, weights[near])
    distances = np.abs(places - middle).max(axis=1)
    inside = distances < _MOST * width
    if (share := weights[~inside].sum() / weights.sum()) > TOLERANCE:
        cause = f"{share:.0%} of its light lies over {_MOST:g} ideal foci from the spot's middle"
        fix = f"Crop away any second spot, stay nearer to the focus, and check pixel: {_PIXEL}."
        if share > 0.6:
            raise InputError(key, f"{cause}, which is too far for a fit. {fix}")
        warn(key, f"{cause}, and is left out", fix, kind=Kind.LIGHT_LEFT_OUT, size=share)
    reach = distances[inside].max() + _RINGS * width
    return middle, float(np.clip(reach, _LEAST * width, _MOST * width))


def _saturated(values: Image, mended: Image, full_scale: float | None) -> Mask:
    top = mended.max()
    is_full = top in FULL_SCALES or top == full_scale or (mended == top).sum() >= _PLATEAU
    return values >= top if is_full else np.zeros(values.shape, bool)


def cut_out(pixels: Pixels, pixel: float, defocus: float, width: float) -> Exposure:
    """The focus in an image. `width` is that of the ideal focus, in µm like the other lengths."""
    key, values = pixels.key, pixels.values
    if not np.isfinite(values).all():
        raise InputError(key, "a pixel is missing, NaN or infinite. Fill it in.")
    _check_sampling(pixels, pixel, width)
    step, size = level_step(values), max(int(_BIN * width / pixel), 1)
    dark = judge_dark(corners(values), step)
    if dark.floor is None:
        dark = Dark(dark.level, max(dark.noise, step / math.sqrt(12)), step)
    light = binned(values, size) - float(dark.shown(np.array(dark.level)))
    middle, reach = _find_spot(key, light, dark.noise / size, width / (size * pixel))
    first = np.maximum(np.round(middle - reach), 0).astype(int)
    last = np.minimum(np.round(middle + reach) + 1, light.shape).astype(int)
    window = values[size * first[0] : size * last[0], size * first[1] : size * last[1]]
    noise = max(dark.noise, 1e-4 * float(window.max() - dark.level) * (step == 0))
    mended = without_bad_pixels(window, dark.level, noise) if pixel < _RESOLVED * width else window
    usable = binned(1.0 * _saturated(window, mended, pixels.full_scale), size) == 0
    usable &= (mended == window) if size == 1 else True
    image = binned(mended, size)
    if not (image[usable] > dark.level + OUTLIER * noise / size).sum() >= _PLATEAU:
        cause = "nearly all of its light is saturated, or lies in a few pixels"
        raise InputError(key, f"{cause}. Give the camera's linear image, with the rings in it.")
    y, x = size * pixel * (middle - (first + last - 1) / 2)
    return Exposure(
        key, image, usable, size * pixel, defocus, (x, y), dark.level, noise / size, dark.shown
    )
