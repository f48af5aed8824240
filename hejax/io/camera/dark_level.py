"""What a camera shows without light, whatever the picture is of: a level, noise and bad pixels."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from hejax.io.instruments import OUTLIER

Image = Float[np.ndarray, "y x"]
Mask = Bool[np.ndarray, "y x"]

_MAD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation
# Noise counts as clipped if the share of pixels at the lowest level lies between these two. Fewer
# do not bias the mean, and more leave no noise to measure.
_CLIPPED = (0.02, 0.97)
# Noise leaves the lowest level at least this share as often as independent pixels would. That is
# below one since a camera may blur its noise.
_SCATTERED = 0.5
_LEAST_NOISE = 0.25  # noise below this share of the step between levels hardly ever changes a level
_MOST_SAMPLES = 300_000  # so many pixels give the dark level to 0.2% of the noise


class Dark(NamedTuple):
    """Pixels without light, in the image's own levels.

    Attributes:
        level: Their mean, before any clipping. It may lie below `floor`.
        noise: Their standard deviation, before any clipping.
        step: The distance between two levels, or 0 if the levels are continuous.
        floor: The level at which the noise is clipped, if it is.
    """

    level: float
    noise: float
    step: float = 0.0
    floor: float | None = None

    def shown(self, levels: np.ndarray) -> np.ndarray:
        """The mean of pixels at these true levels, which clipping raises."""
        if self.floor is None:
            return levels
        true, shown = self._response(self.floor)
        return np.where(levels > true[-1], levels, np.interp(levels, true, shown))

    def unclipped(self, means: np.ndarray) -> np.ndarray:
        """The inverse of `shown`."""
        if self.floor is None:
            return means
        true, shown = self._response(self.floor)
        return np.where(means > shown[-1], means, np.interp(means, shown, true))

    def _response(self, floor: float) -> tuple[np.ndarray, np.ndarray]:
        """A table of true levels, and of the mean that clipped pixels show at each."""
        heights = self.noise * np.linspace(-3, OUTLIER, 161)
        return floor + heights, floor + _clipped_mean(heights, self.noise, self.step)


def _clipped_mean(heights: np.ndarray, noise: float, step: float) -> np.ndarray:
    """The mean of normal noise about each height, rounded to steps and clipped at zero."""
    from scipy.special import ndtr

    if noise > 3 * step:
        z = heights / noise
        return noise * (z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
    edges = step * (np.arange(40) + 0.5)
    return step * ndtr((heights[..., None] - edges) / noise).sum(axis=-1)


def spread(values: np.ndarray) -> float:
    """The standard deviation, unmoved by outliers."""
    return float(_MAD * np.median(np.abs(values - np.median(values))))


def level_step(image: Image) -> float:
    """The distance between levels: 16 for 12 bits stored in 16, and 0 for fractions or a mask."""
    sample = image.ravel()[:: image.size // _MOST_SAMPLES + 1]
    levels, counts = np.unique(sample, return_counts=True)
    if len(levels) <= 2 or np.abs(levels).max() > 2**53 or (levels != levels.round()).any():
        return 0.0
    # A few levels, as in a drawing, say nothing of the step. Rare ones may be a time stamp's.
    common = levels[counts > 2]
    return float(np.gcd.reduce(np.diff(common).astype(np.int64))) if len(common) > 16 else 1.0


def judge_dark(pixels: Float[np.ndarray, " pixel"], step: float) -> Dark:
    """The dark level and the noise of pixels without light.

    The pixels come in the order of the image's rows. A few of them may be hot, dead or under a time
    stamp. `step` is the distance between two levels.
    """
    pixels = pixels[:: len(pixels) // _MOST_SAMPLES + 1]
    middle, floor = float(np.median(pixels)), float(pixels.min())
    width = max(spread(pixels), step / 2)
    above = pixels[pixels > floor] - floor
    share = 1 - len(above) / len(pixels)
    if _CLIPPED[0] < share < _CLIPPED[1] and middle - floor <= 3 * width and len(above) > 20:
        # Noise leaves the floor and returns at random. Light on a black ground comes in patches.
        crossings = np.diff(pixels > floor).mean()
        if crossings > _SCATTERED * 2 * share * (1 - share):
            return _clipped_dark(above, share, floor, step)
    kept = pixels[np.abs(pixels - middle) <= OUTLIER * width]
    return Dark(float(kept.mean()), float(kept.std()), step)


def _clipped_dark(above: np.ndarray, share: float, floor: float, step: float) -> Dark:
    """The normal distribution that has this share at the floor, and these heights above it."""
    from scipy.special import ndtri

    mean = above[above <= 8 * np.median(above)].mean() * (1 - share)
    noises = np.geomspace(max(_LEAST_NOISE * step, mean / 10), 200 * mean + step, 200)
    heights = step / 2 - ndtri(share) * noises
    means = [
        float(_clipped_mean(np.array(h), n, step)) for h, n in zip(heights, noises, strict=True)
    ]
    noise = float(np.interp(mean, means, noises))
    return Dark(float(floor + step / 2 - ndtri(share) * noise), noise, step, floor)


def corners(image: Image) -> Float[np.ndarray, " pixel"]:
    """The pixels that are least likely to hold light, before it is known where that is."""
    rows, columns = (max(count // 10, 2) for count in image.shape)
    return np.ravel([image[::i, ::j][:rows, :columns] for i in (1, -1) for j in (1, -1)])


def mean_light(
    dark: Dark,
    pixels: Float[np.ndarray, " pixel"],
    background: Float[np.ndarray, " pixel"],
    groups: Int[np.ndarray, " pixel"],
    count: int = 0,
) -> Float[np.ndarray, " group"]:
    """The light above the background in each group of pixels, free of the bias of clipping."""
    sizes = np.bincount(groups, minlength=count)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(groups, values, len(sizes)) / np.maximum(sizes, 1)

    if dark.floor is None:
        return mean(pixels - background)
    seen = dark.unclipped(mean(pixels))
    light = seen - mean(background)
    for _ in range(3):  # the background may vary within a group
        light += seen - dark.unclipped(mean(dark.shown(background + light[groups])))
    return np.where(sizes > 0, light, 0.0)


def median_of_neighbours(image: Image) -> Image:
    """The median over 3 × 3 pixels. It keeps an edge, and drops a single pixel, row or column."""
    from scipy import ndimage

    return ndimage.median_filter(image, 3, mode="mirror")


def without_bad_pixels(image: Image, level: float, noise: float) -> Image:
    """Pixels with over twice or under half their neighbours' light take the neighbours' median."""
    from scipy import ndimage

    median, light = median_of_neighbours(image), image - level
    highest = np.maximum(ndimage.maximum_filter(median, 3) - level, 0)
    lowest = ndimage.minimum_filter(median, 3) - level
    hot = light > 2 * highest + OUTLIER * noise
    dead = light < np.minimum(lowest, lowest / 2) - OUTLIER * noise
    return np.where(hot | dead, median, image)


def binned(image: Image, size: int) -> Image:
    """The means of squares of pixels. Rows and columns that fill no square are dropped."""
    rows, columns = (count // size for count in image.shape)
    return image[: rows * size, : columns * size].reshape(rows, size, columns, size).mean((1, 3))
