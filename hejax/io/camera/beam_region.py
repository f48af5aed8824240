"""Which of the lit parts of an image are the beam, and where its edge lies."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hejax.io.instruments import OUTLIER

from .dark_level import Image, Mask, median_of_neighbours, spread
from .disc import enclosing_disc

# Parts are judged against the main part, which holds most of the field.
_SMALL = 0.02  # a part with a smaller share of its area is a speck, or too small to matter
_GAP = 0.4  # the shadow of a wire or of a spider's arm is narrower than this share of its radius
_FAINT = 0.2  # a part beside it with a smaller share of its mean light may be a ghost reflection
_OBLONG = 1.3  # parts that reach beyond so many radii of their common disc may be two beams
_SPECK = 7  # a bright spot of fewer pixels across is a fault of the camera, or stray light
_STAMP = 8  # a camera writes its counter or its clock within so many pixels of the image's edge
_EDGE_NOISE = 0.003  # the edge is smoothed if noise changes the beam's area by more than this share
_BLUR_GAIN = 3.5  # a Gaussian blur of σ pixels divides the noise by 2√π σ, which is about 3.5 σ


class Parts(NamedTuple):
    """The lit parts of an image, by what they are taken for.

    Attributes:
        beam: The part that holds most light, and those that only a narrow gap parts from it.
        uncertain: Those parts of `beam` that may be something else.
        strays: The other parts, but for the smallest.
    """

    beam: Mask
    uncertain: Mask
    strays: Mask


def sort_parts(light: Image, lit: Mask, is_all_beam: bool = False) -> Parts:
    """Sort the connected parts of the `lit` pixels into the beam and all else.

    The main part is that with the largest sum of the field. By intensity, a small but bright time
    stamp might win. With `is_all_beam`, every part but the smallest belongs to the beam.
    """
    from scipy import ndimage

    labels, _ = ndimage.label(lit)
    fields = np.bincount(labels[lit], np.sqrt(np.maximum(light[lit], 0)))
    areas, main = np.bincount(labels[lit]), int(fields.argmax())
    large = areas > _SMALL * areas[main]
    joined, none = np.arange(len(areas)) == main, np.zeros_like(lit)
    if is_all_beam or large.sum() == 1 or areas[main] < _SPECK**2:
        return Parts(large[labels], none, none)
    gap = _GAP * enclosing_disc(labels == main)[1]
    while True:
        beam = joined[labels]
        near = ndimage.distance_transform_edt(~ndimage.binary_fill_holes(beam)) <= gap
        more = large & ~joined & (np.bincount(labels[near], minlength=len(areas)) > 0)
        if not more.any():
            break
        joined |= more
    center, radius = enclosing_disc(beam)
    is_oblong = np.hypot(*(np.argwhere(beam) - center).T).max() > _OBLONG * radius
    levels = (fields / np.maximum(areas, 1)) ** 2
    uncertain = joined & (is_oblong | (levels < _FAINT * levels[main]))
    uncertain[main] = False
    return Parts(beam, uncertain[labels], (large & ~joined)[labels])


def bright_body(light: Image, threshold: float, is_all_beam: bool) -> Mask:
    """The pixels at which the beam has over half of its typical intensity."""
    values = np.sort(light[sort_parts(light, light > threshold, is_all_beam).beam])
    field = np.cumsum(np.sqrt(values))
    typical = values[np.searchsorted(field, 0.6 * field[-1])]
    return sort_parts(light, light > max(typical / 2, threshold), is_all_beam).beam


def find_specks(light: Image, noise: float) -> tuple[Mask, Image]:
    """Small spots with over twice the light of their surroundings, and the image without them."""
    from scipy import ndimage

    # Beyond the edge it is dark, so that a stamp in a corner is narrow too.
    around = ndimage.grey_opening(light, _SPECK + 2, mode="constant")
    labels, _ = ndimage.label(light > 2 * np.maximum(around, 0) + OUTLIER * noise, np.ones((3, 3)))
    specks = np.zeros(light.shape, bool)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        is_stamp = any(
            side.stop <= _STAMP or side.start >= count - _STAMP
            for side, count in zip(box, light.shape, strict=True)
        )
        if max(labels[box].shape) > 2 * _SPECK and not is_stamp:
            continue
        wider = tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in box)
        spot = ndimage.binary_dilation(labels[wider] == label, np.ones((3, 3)))
        rim = ndimage.binary_dilation(spot) & ~spot
        # The opening also shaves the corners of a beam, which are no brighter than their rim.
        if rim.any() and light[wider][spot].max() > 1.5 * light[wider][rim].max():
            specks[wider] |= spot
    if not specks.any():
        return specks, light
    nearest = ndimage.distance_transform_edt(specks, return_distances=False, return_indices=True)
    return specks, light[tuple(nearest)]


def outer_edge(light: Image, step: float = 0.0) -> tuple[Mask, Float[np.ndarray, " 2"], float]:
    """Where the beam has half its typical light, with that region's centre and radius."""
    from scipy import ndimage

    smooth = median_of_neighbours(light)
    top = float(ndimage.grey_opening(smooth, 3).max() or smooth.max())
    bright = smooth > 0.3 * top
    if bright.sum() < _SPECK**2:
        return bright, np.zeros(2), 0.0
    # The hull of a noisy edge is too wide, so such an edge is blurred first.
    half = np.median(smooth[bright]) / 2
    softness = (np.abs(smooth - half) < half / 3).sum() / (smooth > half).sum() * 1.5
    noise = max(spread((light - smooth)[bright]), step / 2)
    area_error = softness * noise / half
    width = min(area_error / (_BLUR_GAIN * _EDGE_NOISE), math.sqrt(bright.sum() / math.pi) / 8)
    if width > 0.5:
        once = ndimage.gaussian_filter(light, width)
        smooth = 2 * once - ndimage.gaussian_filter(once, width)  # this does not widen the beam
        top = float(median_of_neighbours(smooth).max())  # not that of a warm pixel
    mask = smooth > np.median(smooth[smooth > 0.3 * top]) / 2
    labels, _ = ndimage.label(mask)
    areas = np.bincount(labels[mask])
    mask = (areas > _SMALL * areas.max())[labels]
    return (mask, *enclosing_disc(mask)) if mask.sum() > 3 else (mask, np.zeros(2), 0.0)
