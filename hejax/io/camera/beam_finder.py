"""The light of a collimated beam, parted from all else that a camera's image holds."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hejax.errors import Diagnostic, InputError, Kind
from hejax.io.instruments import TOLERANCE

from .background import Background, far_from, find_background
from .beam_region import bright_body, find_specks, outer_edge, sort_parts
from .dark_level import (
    Dark,
    Image,
    Mask,
    binned,
    corners,
    judge_dark,
    median_of_neighbours,
    without_bad_pixels,
)
from .wings import continued, cropped_share, hidden_share, measure_wings

FEWEST_PIXELS = 200
"""In a smaller beam, a tenth of a pixel in the radius is 3% of the peak intensity."""

# Which pixels are lit
_LIT = 3.0  # standard deviations of a pixel, which are seven of the median of nine pixels
_SURE = 4 / 3  # noise exceeds so many times `_LIT` in one pixel of 30,000, and in no median
_ROUNDING = 0.75  # light below this share of the step between levels may be a rounded streak
_DEEPEST = 1e-7  # only 0.03% of a Gaussian's field lies below this share of its peak intensity
_GHOSTS = 0.01  # at this share of the peak, the wings no longer join a ghost reflection to the beam
_CLOSEST_DARK = 1e-12  # a smaller relative difference from the dark level is round-off

# Light that the image cannot show, as a share of the peak intensity in the focus
_LOST = 0.025  # a larger loss gives a warning; it is the tolerance less the error of the estimate
_RESTORED = 0.05  # a loss in the wings up to this is restored, and gives no warning
_SLIGHT = 0.02  # a smaller loss is within the error of estimating it, and is left as it is

_DITHER = 0.8  # with noise below this share of the rounding, the means over rings are biased
_EDGE_LIGHT = 0.02  # a side of the image cuts the beam if it has this share of the beam's top
_EDGE_SHARE = 0.1  # or if the beam's bright part covers this share of it
_FILLED = 0.95  # light that covers this share of the user's region reaches its rim


class Choices(NamedTuple):
    """What the user has settled. `region` is in the pixels that are searched."""

    dark: float | None = None
    region: Mask | None = None
    specks: str | None = None


class FoundBeam(NamedTuple):
    """A beam, in the pixels that were searched.

    Attributes:
        light: The beam alone.
        body: Where it has over half its typical light.
        center: The row and the column of that region's centre.
        radius: That of its outer edge.
        dark: The level and the noise of the camera's own pixels.
        diagnostics: Why the beam itself may have been read wrongly.
        stray_light: A diagnostic of light apart from the beam, if that matters.
    """

    light: Image
    body: Mask
    center: Float[np.ndarray, " 2"]
    radius: float
    dark: Dark
    diagnostics: tuple[Diagnostic, ...] = ()
    stray_light: tuple[Diagnostic, ...] = ()


class _Frame(NamedTuple):
    """An image without bad pixels, with the noise of its own pixels and what lies under them."""

    image: Image
    dark: Dark
    noise: float
    rounding: float
    background: Background

    def light(self) -> Image:
        return self.dark.unclipped(self.image) - self.background.values


def find_beam(key: str, pixels: Image, size: int, step: float, choices: Choices) -> FoundBeam:
    """Find the beam in an image.

    Args:
        key: The image's name, for messages.
        pixels: The camera's own pixels.
        size: They are searched in bins of `size` × `size`.
        step: The distance between two of their levels.
        choices: What the user has settled.
    """
    frame = _judge_frame(key, pixels, size, step, choices)
    light = frame.light()
    specks, around = find_specks(light, max(frame.noise, step / size / 4))
    beam, other = _gather(key, frame, np.where(specks, around, light), specks, choices)
    if other is not None and (change := _change(beam, other, outer_edge(other)[2])) > TOLERANCE:
        cause = "it shows light apart from the beam, such as a ghost or a second beam"
        effect = f"Whether that belongs to the beam changes the peak intensity by {change:.0%}"
        fix = "Give region=(column, row, radius), a circle of pixels that holds all the beam only."
        stray = Diagnostic(Kind.UNCERTAIN_READING, key, f"{cause}. {effect}", fix, change)
        beam = beam._replace(stray_light=(stray,))
    kept = np.where(specks & beam.body, light.clip(0), beam.light)
    if choices.specks == "keep":
        return beam._replace(light=kept)
    if choices.specks is None and (change := _change(beam, kept, beam.radius)) > TOLERANCE:
        cause = "small bright spots on the beam were removed as faults of the camera"
        effect = f"If they are light, the peak intensity differs by {change:.0%}"
        fix = 'Give specks="keep" or specks="remove".'
        removed = Diagnostic(Kind.LIGHT_LEFT_OUT, key, f"{cause}. {effect}", fix, change)
        return beam._replace(diagnostics=(*beam.diagnostics, removed))
    return beam


def _judge_frame(key: str, pixels: Image, size: int, step: float, choices: Choices) -> _Frame:
    """Measure the dark level and the noise, and mend bad pixels.

    The corners give a first dark level, which shows where the beam is. The pixels far from the beam
    then give the true one.
    """
    image = binned(pixels, size)
    samples = pixels[::size, ::size][: image.shape[0], : image.shape[1]]
    dark = judge_dark(corners(samples), step)
    level = dark.level if choices.dark is None else choices.dark
    light = _within(dark.unclipped(median_of_neighbours(image)) - level, choices.region)
    threshold = _LIT * dark.noise / size + _CLOSEST_DARK * abs(level)
    if not light.max() > _SURE * threshold:
        fix = "Check the image, and any dark or region that you gave."
        raise InputError(key, f"it shows no beam above its dark level. {fix}")
    body = bright_body(light, threshold + _DEEPEST * light.max(), choices.region is not None)
    if not (rest := far_from(body)).any():
        cause = "the beam fills it, so that no pixel shows the dark level"
        raise InputError(key, f"{cause}. Give an image with a dark margin.")
    dark = judge_dark(samples[rest], step)
    # Binning averages the noise less if neighbours share it, so it is measured again.
    noise = dark.noise if size == 1 else max(dark.noise / size, judge_dark(image[rest], 0).noise)
    image = without_bad_pixels(image, float(dark.shown(np.array(dark.level))), max(noise, step / 4))
    background = find_background(image, body, rest, dark, noise, choices.dark)
    rounding = _ROUNDING * step / size
    return _Frame(image, dark._replace(level=background.level), noise, rounding, background)


def _within(light: Image, region: Mask | None) -> Image:
    return light if region is None else light * region


def _gather(
    key: str, frame: _Frame, light: Image, specks: Mask, choices: Choices
) -> tuple[FoundBeam, Image | None]:
    """The beam with its wings, and another reading of it.

    The other reading makes the opposite guess at each part that may or may not be the beam's. It is
    None if there is no such part.
    """
    from scipy import ndimage

    has_region = choices.region is not None
    light = _within(light, choices.region)
    smooth = median_of_neighbours(light)
    threshold = _LIT * math.hypot(frame.noise, frame.background.unevenness)
    threshold += _CLOSEST_DARK * abs(frame.dark.level)
    if not smooth.max() > _SURE * threshold:
        cause = "it shows no beam, only spots of too few pixels"
        raise InputError(key, f"{cause}. Give an image of the collimated beam, not of its focus.")
    threshold = max(threshold + _DEEPEST * smooth.max(), min(frame.rounding, smooth.max() / 2))
    upper = sort_parts(smooth, smooth > max(threshold, _GHOSTS * smooth.max()), has_region)
    strays = upper.strays
    if strays.any():  # with their own wings, which are taken to reach half as far again
        reach = ndimage.distance_transform_edt(strays).max() / 2 + 2
        distance = ndimage.distance_transform_edt(~strays)
        strays = distance < np.minimum(reach, ndimage.distance_transform_edt(~upper.beam))
    parts = sort_parts(smooth, (smooth > threshold) & ~strays, has_region)
    lit = parts.beam | upper.beam
    lit |= ndimage.binary_dilation(lit) & (light > _SURE * threshold)  # the median cuts corners
    unusable = ndimage.binary_dilation((smooth > 2 * threshold) & ~lit, iterations=2)
    usable = _within(~(lit | specks | strays | unusable), choices.region)
    wings, limit = measure_wings(
        frame.image, lit, usable, frame.background, frame.dark, frame.noise
    )
    beam = np.where(lit, light.clip(0), _within(wings, choices.region))
    body, center, radius = outer_edge(beam, frame.rounding)
    if body.sum() < FEWEST_PIXELS:
        return FoundBeam(beam, body, center, radius, frame.dark), None
    # No wings are lost if the user has said where the beam ends, and it is seen up to there.
    is_whole = choices.region is not None and (beam > 0)[choices.region].mean() > _FILLED
    hidden, cropped = 0.0 if is_whole else hidden_share(beam, limit), cropped_share(beam)
    is_dithered = frame.noise > frame.rounding * _DITHER
    if is_dithered and not has_region and _SLIGHT < hidden <= _RESTORED:
        beam, hidden = continued(beam, limit, hidden), 0.0
    losses = _losses(key, beam, body, hidden, cropped)
    left_out, uncertain = upper.strays | parts.strays, upper.uncertain | parts.uncertain
    other = np.where(left_out, light.clip(0), beam * ~uncertain)
    found = FoundBeam(beam, body, center, radius, frame.dark, losses)
    return found, other if left_out.any() or uncertain.any() else None


def _losses(
    key: str, light: Image, body: Mask, hidden: float, cropped: float
) -> tuple[Diagnostic, ...]:
    """Diagnostics of light that the image cannot show.

    `hidden` and `cropped` are the shares of the peak intensity that are lost below the noise and
    beyond the image's edge.
    """

    def on_a_side(values: np.ndarray) -> float:
        return max(values[[0, -1]].mean(axis=1).max(), values[:, [0, -1]].mean(axis=0).max())

    if (
        on_a_side(light) > _EDGE_LIGHT * np.quantile(light[body], 0.99)
        or on_a_side(body) > _EDGE_SHARE
        or (cropped > hidden and cropped + hidden > _LOST)
    ):
        fix = "Give an image with a dark margin; or, if the light there is background, give dark."
        return (Diagnostic(Kind.LIGHT_LEFT_OUT, key, "the beam is cut by the image's edge", fix),)
    if cropped + hidden > _LOST:
        cause = "the beam's wings fade into the noise, the lowest level or an uneven background"
        effect = f"so the peak intensity may be {cropped + hidden:.0%} too low"
        fix = (
            "Take the image with more light or more bits, or average frames. If the dark level is "
            "known, give it as dark; if the beam ends at an aperture, give that as region."
        )
        return (Diagnostic(Kind.LIGHT_LEFT_OUT, key, f"{cause}, {effect}", fix, cropped + hidden),)
    if hidden < -_LOST:
        cause = "it shows more faint light around the beam than the beam's wings explain"
        effect = f"If that is background, the peak intensity is {-hidden:.0%} too high"
        fix = "Give the dark level as dark, or a circle that holds the beam as region."
        return (Diagnostic(Kind.UNCERTAIN_READING, key, f"{cause}. {effect}", fix, -hidden),)
    return ()


def _change(beam: FoundBeam, other: Image, radius: float) -> float:
    """The share by which `other` light changes the peak intensity, at one energy and f-number."""

    def peak(light: Image, radius: float) -> float:
        return float(np.sqrt(light).sum() ** 2 / (light.sum() * radius**2))

    return abs(peak(other, radius or beam.radius) / peak(beam.light, beam.radius) - 1)
