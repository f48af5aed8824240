"""A beam's faint wings.

The focus sums the field, and a thousandth of the intensity is 3% of the field. So light that no
single pixel shows still matters. The *limit* is the intensity below which none can be seen.
"""

import math
from typing import NamedTuple

import numpy as np

from .background import Background
from .dark_level import Dark, Image, Mask, mean_light

_SIGNIFICANT = 2.5  # the wings end at the first ring with fewer standard deviations of light
_WIDENING = 1.25  # each ring is so many times as wide as the last, since the light gets fainter
_WELL_SEEN = np.array([2.5, 4, 7])  # light at these multiples of the limit is known to about 10%
_SURELY = (
    0.5  # this share of the field below the limit counts as lost, whatever the last ring shows
)
_RIM = 0.25  # wings below the limit have half its field on average, so a quarter of its intensity
_FITTED = 30.0  # the wings' fall is measured between a level and so many times that level
_SHOULDER = 0.4  # light above this share of the beam's top tells nothing of the wings


def measure_wings(
    image: Image, lit: Mask, usable: Mask, background: Background, dark: Dark, noise: float
) -> tuple[Image, float]:
    """Light that no single pixel shows, as its mean over rings around the lit region.

    Returns:
        That light, and the level below which none can be seen.
    """
    from scipy import ndimage

    distance = ndimage.distance_transform_edt(~lit)
    rings = (np.log1p(np.maximum(distance - 1, 0) / 4) / math.log(_WIDENING)).astype(int)
    filled, wings, limits = ndimage.binary_fill_holes(lit), np.zeros(image.shape), []
    for side in (~filled, filled & ~lit):
        if not (kept := side & usable).any():
            continue
        light = mean_light(dark, image[kept], background.values[kept], rings[kept], rings.max() + 2)
        sizes = np.maximum(np.bincount(rings[kept], minlength=len(light)), 1)
        errors = np.hypot(noise / np.sqrt(sizes), background.error) + background.unevenness
        last = int(np.argmin(light > _SIGNIFICANT * errors + 1e-9 * np.abs(image).max()))
        light[last:] = 0
        wings[side] = light[rings[side]]
        limits.append(_SIGNIFICANT * errors[last])
    # Rounding hides half a step, unless noise lifts it over.
    return wings, max(*limits[:1], dark.step / 2 - 1.5 * dark.noise, 0.0)


class _Tail(NamedTuple):
    """The wings below some level, if they go on falling as a super-Gaussian's do.

    Attributes:
        area: The pixels above that level.
        growth: Those that are added as the light falls by a further factor e.
    """

    area: float
    growth: float


def _tail(light: Image, level: float) -> _Tail:
    levels, counts = np.unique(light[light > 0], return_counts=True)
    top = float(np.quantile(light[light > 0.1 * levels[-1]], 0.9))
    upper = min(level * _FITTED, _SHOULDER * top)
    if not 0 < 1.5 * level < upper:
        return _Tail(float((light > level).sum()), 0.0)
    # A level of the wings lies in the middle of the ring that is rounded to it; a plateau has none.
    areas = np.cumsum(counts[::-1])[::-1] - counts / 2 * (levels < _SHOULDER * top)
    outer, inner = np.interp(np.log([level, upper]), np.log(levels), areas, left=counts.sum())
    depth, middle = math.log(top / level), math.log(top / math.sqrt(level * upper))
    growth = (outer - inner) / math.log(upper / level)
    # The area goes as a power of the depth below the top, in e-folds of the intensity. The field
    # that is lost lies two e-folds deeper than the level, on average.
    power = min(2 * growth * middle / (outer + inner), 1)
    return _Tail(outer, growth * ((depth + 2) / middle) ** (power - 1))


def _share(light: Image, lost_field: float) -> float:
    """The share of the peak intensity that is lost with this much of the summed field."""
    return float(1 - (1 + lost_field / np.sqrt(light).sum()) ** -2)


def hidden_share(light: Image, limit: float) -> float:
    """The share of the peak intensity that is lost, since light below the limit is not seen.

    It is negative if there is more faint light than the fall of the wings explains.
    """
    fields, lost, unseen = np.sqrt(np.sort(light[light > 0]))[::-1], [], []
    for level in limit * _WELL_SEEN:
        tail = _tail(light, level)
        lost.append(2 * tail.growth * math.sqrt(level) - fields[round(tail.area) :].sum())
        unseen.append(2 * tail.growth * math.sqrt(limit))
    share = _share(light, float(np.median(lost)))
    return share if share < 0 else max(share, _share(light, _SURELY * float(np.median(unseen))))


def continued(light: Image, limit: float, share: float) -> Image:
    """The beam with a faint rim, just wide enough to restore this share of the peak intensity."""
    from scipy import ndimage

    outside = ~ndimage.binary_fill_holes(light > 0)
    if not outside.any():
        return light
    count = np.sqrt(light).sum() * ((1 - share) ** -0.5 - 1) / math.sqrt(_RIM * limit)
    distance = ndimage.distance_transform_edt(outside)
    width = np.quantile(distance[outside], min(count / outside.sum(), 1))
    return np.where(outside & (distance < width), _RIM * limit, light)


def cropped_share(light: Image) -> float:
    """The share of the peak intensity that is lost beyond the image's edge."""
    edge = np.concatenate([light[0], light[-1], light[:, 0], light[:, -1]])
    if not (level := float(np.quantile(edge, 0.98))):
        return 0.0
    tail = _tail(light, level)
    return _share(light, tail.growth / math.sqrt(math.pi * tail.area + 1) * np.sqrt(edge).sum())
