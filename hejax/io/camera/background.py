"""What lies under the light in an image: the dark level, and the streak of a CCD's read-out."""

import math
from typing import NamedTuple

import numpy as np

from hejax.io.instruments import OUTLIER

from .dark_level import Dark, Image, Mask, mean_light, spread

_BLOCKS = 12  # the image is cut into so many along each side, to see whether the dark level is even
_SIGNIFICANT = 3.5  # standard deviations of a mean, which noise alone gives once in 4000 times
# Rows within so many heights of the beam from its middle hold all but 1e-4 of a Gaussian's light.
_NEAR = 1.2
_SHARED = 0.01  # each column gets this share of the mean, so that noise does not shape a faint one
_BANDS = 4  # the margin is cut into so many bands of rows, in all of which a streak is the same
_FADING = 0.3  # a streak changes by a smaller share between them, and a wing or a ghost by more


class Background(NamedTuple):
    """What is taken off the pixels, and how well it is known.

    Attributes:
        level: The dark level.
        values: The dark level with any streak, at each pixel.
        error: The standard deviation of `values`, in the mean over a large area.
        unevenness: How far the dark level strays across the image, beyond its noise.
    """

    level: float
    values: Image
    error: float
    unevenness: float


def far_from(body: Mask) -> Mask:
    """The pixels furthest from the light, and out of the way of its streak if any are."""
    from scipy import ndimage

    rows, columns = body.any(axis=1), body.any(axis=0)
    free = np.outer(~rows, ~columns)
    if free.mean() < 0.02:
        free = ~ndimage.binary_fill_holes(body)
    if not free.any():
        return ~free
    distance = ndimage.distance_transform_edt(~body)
    return free & (distance >= np.median(distance[free]))


def find_background(
    image: Image, body: Mask, rest: Mask, dark: Dark, noise: float, level: float | None
) -> Background:
    """The dark level and any streak, measured on the pixels away from the light.

    Args:
        image: The image, without bad pixels.
        body: The bright part of the beam.
        rest: Pixels without light.
        dark: What the camera does to such pixels.
        noise: That of a pixel of `image`, which may be binned.
        level: The dark level, if it is known.
    """
    # Clipping hides a part of the noise, and with it a part of what a mean can tell.
    ends = dark.shown(dark.level + dark.noise * np.array([-0.5, 0.5]))
    blur = math.sqrt(dark.noise / (ends[1] - ends[0])) if dark.floor is not None else 1.0
    noise *= blur
    found, error, unevenness = _dark_level(image, rest, dark, noise)
    if level is not None:
        found, error = level, 0.0
    values = np.full(image.shape, found)
    for turn in (np.asarray, np.transpose):
        streak, its_error = _streak(turn(image), turn(values), turn(body), dark, noise)
        values, error = values + turn(streak), math.hypot(error, its_error)
    return Background(found, values, error, unevenness)


def _dark_level(image: Image, rest: Mask, dark: Dark, noise: float) -> tuple[float, float, float]:
    """The dark level, its error and its unevenness, from the means over blocks of pixels.

    Blocks that stand out, as under a ghost reflection, are left out.
    """
    rest = rest & (np.abs(image - np.median(image[rest])) <= OUTLIER * max(dark.noise, dark.step))
    if not rest.any():
        return dark.level, 0.0, 0.0
    rows, columns = np.nonzero(rest)
    blocks = rows * _BLOCKS // image.shape[0] * _BLOCKS + columns * _BLOCKS // image.shape[1]
    sizes = np.bincount(blocks)
    levels = mean_light(dark, image[rest], np.zeros(len(blocks)), blocks)
    full = sizes > sizes.max() / 3
    scatter, expected = spread(levels[full]), noise / math.sqrt(np.median(sizes[full]))
    allowed = _SIGNIFICANT * np.maximum(scatter, noise / np.sqrt(np.maximum(sizes, 1)))
    pixels = image[rest][(np.abs(levels - np.median(levels[full])) <= allowed)[blocks]]
    unevenness = math.sqrt(max(scatter**2 - (2 * expected) ** 2, 0))
    return float(dark.unclipped(pixels.mean())), noise / math.sqrt(len(pixels)), unevenness


def _streak(
    image: Image, background: Image, body: Mask, dark: Dark, noise: float
) -> tuple[Image, float]:
    """Light that runs along the body's columns to the image's edge, and the error of its mean.

    It is measured above and below the body, since some cameras smear to one side only.
    """
    rows, columns = np.flatnonzero(body.any(axis=1)), np.asarray(body.any(axis=0))
    margins = (rows[0], len(image) - 1 - rows[-1])
    sides = [
        _margin(image[::way], background[::way], margin, columns, dark, noise)
        for way, margin in zip((1, -1), margins, strict=True)
    ]
    known = [side for side in sides if side is not None]
    if not any(light[columns].mean() > _SIGNIFICANT * error for light, error in known):
        return np.zeros(image.shape), 0.0
    (above, first), (below, second) = known[0], known[-1]
    if abs((above - below)[columns].mean()) < _SIGNIFICANT * math.hypot(first, second):
        weight = second**2 / (first**2 + second**2)
        mean = weight * above + (1 - weight) * below
        return np.broadcast_to(mean, image.shape), first * math.sqrt(weight)
    share = np.interp(np.arange(len(image)), rows[[0, -1]], [0, 1])[:, None]
    # Such a streak grows along each column by the light that the column has passed.
    near = np.abs(np.arange(len(image)) - rows.mean()) < _NEAR * (np.ptp(rows) + 1)
    for _ in range(3):
        light = (dark.unclipped(image) - background - above - share * (below - above)) * near[
            :, None
        ]
        light = light.clip(0) + _SHARED * light[:, columns].mean(axis=1, keepdims=True).clip(0)
        share = light.cumsum(axis=0) / (light.sum(axis=0) + np.finfo(float).tiny)
    return above + share * (below - above), max(first, second)


def _margin(
    image: Image, background: Image, margin: int, columns: np.ndarray, dark: Dark, noise: float
) -> tuple[np.ndarray, float] | None:
    """The streak in each column, measured in the `margin` rows above the beam.

    It comes with the error of its mean over the beam's `columns`. The result is None if the light
    changes from row to row even near the edge, since a streak does not.
    """
    tiny = 1e-9 * float(np.abs(image).max())
    for count in (margin // 3, margin // 5, margin // 10):
        if count < 2:
            break
        bands = min(_BANDS, count)
        band_of_row = np.arange(2 * count) * bands // (2 * count)
        pixels, under = image[: 2 * count], background[: 2 * count]
        error = noise / math.sqrt(2 * count * columns.sum()) + tiny
        band_error = error * math.sqrt(bands)
        # A stamp, a speck or a ghost is not in all bands, and is not taken for the streak.
        medians = np.array([np.median((pixels - under)[band_of_row == i], 0) for i in range(bands)])
        kept = pixels - under <= medians.min(axis=0) + (OUTLIER + 1) * noise + dark.step + tiny
        rows, places = np.nonzero(kept)
        pixels, under = pixels[kept], under[kept]
        groups = np.where(columns[places], band_of_row[rows], bands)
        means = mean_light(dark, pixels, under, groups, bands + 1)[:bands]
        typical = np.median(medians[:, columns], axis=1)
        change = max(np.ptp(means), np.ptp(typical) - 2 * band_error - dark.step)
        if change <= _FADING * abs(means.mean()) + (_SIGNIFICANT + 1) * band_error:
            return mean_light(dark, pixels, under, places, len(columns)), error
    return None
