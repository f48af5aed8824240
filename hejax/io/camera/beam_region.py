"""Which of the lit parts of an image are the beam, and where its edge lies."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .dark_level import OUTLIER, Image, Mask, median_of_neighbours, spread
from .disc import enclosing_disc

_SMALL = 0.02  # of the main part's area: a smaller part is a speck, or too small to matter
_GAP = 0.4  # of the main part's radius: a wire or a spider's arm is narrower
_FAINT = 0.2  # of the main part's mean light: a fainter part beside it may be a ghost
_OBLONG = 1.3  # the furthest point over the radius: parts that reach further may be two beams
_SPECK = 7  # pixels: a brighter spot that is narrower is a fault of the camera, or stray light
_STAMP = 8  # pixels: a camera writes its counter or its clock so near to the image's edge
_EDGE_NOISE = 0.003  # of the beam's area: noise that moves its edge by less is left as it is


class Parts(NamedTuple):
    """The lit parts of an image, by what they are taken for.

    Attributes:
        beam: The part that holds most light, and those that only a narrow gap parts from it.
        doubtful: Those parts of `beam` that may be something else.
        strays: The other parts, but for the smallest.
    """

    beam: Mask
    doubtful: Mask
    strays: Mask


def sort_parts(light: Image, lit: Mask, is_all_beam: bool = False) -> Parts:
    """The main part is that with the largest sum of the field, which a bright stamp has not."""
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
    doubtful = joined & (is_oblong | (levels < _FAINT * levels[main]))
    doubtful[main] = False
    return Parts(beam, doubtful[labels], (large & ~joined)[labels])


def bright_body(light: Image, threshold: float, is_all_beam: bool) -> Mask:
    """The beam where it has over half its typical light, above which half of its field lies."""
    values = np.sort(light[sort_parts(light, light > threshold, is_all_beam).beam])
    field = np.cumsum(np.sqrt(values))
    typical = values[np.searchsorted(field, 0.6 * field[-1])]
    return sort_parts(light, light > max(typical / 2, threshold), is_all_beam).beam


def find_specks(light: Image, noise: float) -> tuple[Mask, Image]:
    """Small spots with over twice the light of their surroundings, and that light."""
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
    # The hull of a noisy edge is too wide. A Gaussian blur lowers the noise by 3.5 of its widths.
    half = np.median(smooth[bright]) / 2
    softness = (np.abs(smooth - half) < half / 3).sum() / (smooth > half).sum() * 1.5
    noise = max(spread((light - smooth)[bright]), step / 2)
    doubt = softness * noise / half
    width = min(doubt / (3.5 * _EDGE_NOISE), math.sqrt(bright.sum() / math.pi) / 8)
    if width > 0.5:
        once = ndimage.gaussian_filter(light, width)
        smooth = 2 * once - ndimage.gaussian_filter(once, width)  # this does not widen the beam
        top = float(median_of_neighbours(smooth).max())  # not that of a warm pixel
    mask = smooth > np.median(smooth[smooth > 0.3 * top]) / 2
    labels, _ = ndimage.label(mask)
    areas = np.bincount(labels[mask])
    mask = (areas > _SMALL * areas.max())[labels]
    return (mask, *enclosing_disc(mask)) if mask.sum() > 3 else (mask, np.zeros(2), 0.0)
