"""The wings of a line as a Bayesian mean over many shapes.

A single fit misses a pedestal that the noise hides, and cannot say how much it may hide. So each of
a family of shapes is fitted, and weighted by its prior odds and by how well it fits. A shape's main
part falls as exp(−|x|^power), where 1 is the wing of sech², 2 is a Gaussian, and more is a flat
top. It may stand on a wider Gaussian pedestal.
"""

import math
from typing import NamedTuple

import numpy as np

from hejax.io.instruments import OUTLIER

from .samples import LIKELY, WING, Mask, Values

# The shapes. Each dictionary maps a value to its prior odds.
_POWERS = {1.0: 0.2, 1.4: 0.05, 2.0: 0.45, 2.8: 0.1, 4.0: 0.1, 7.0: 0.1}
_PEDESTAL_ODDS = 0.3  # most lines have no pedestal
_PEDESTAL_SHARES = np.geomspace(0.02, 0.9, 10)  # its share of the light where the wing starts
# Its width, in units of the line's. A wider pedestal shows in averages of the samples.
_PEDESTAL_WIDTHS = {1.6: 0.4, 2.0: 0.5, 2.6: 0.1}
_SLOPES = np.geomspace(0.5, 4, 36)  # in e-folds over the stretch in which the samples fall by two
_ALIKE = 0.97  # the odds that both wings of a line have the same shape

# The fit
_MISFITS = (0.04, 0.25)  # the shares by which a smooth and a rippled wing stray from any shape
_WING_START = 80.0  # samples above so many times the noise say little of what lies below it
_FAINT = 2.0  # below so many times the noise, the mean of the shapes is better than the samples
_REJECTED = 4.0  # standard deviations by which the samples must differ to rule out all shapes

# The uncertainty
_UNLIKE = 0.22  # the share by which a faint wing's field may differ from every shape; empirical
_RISK = 0.04  # the probability, on each side, that the wings lie outside the stated uncertainty


class _ShapeFits(NamedTuple):
    """Each of the shapes, fitted to one wing.

    Attributes:
        start: The sample at which the wing starts.
        places: Positions along the wing, in samples.
        evidence: Each shape's likelihood, summed over its slopes, up to a common factor.
        fields: Each shape's square root of the intensity at `places`.
    """

    start: int
    places: Values
    evidence: np.ndarray
    fields: np.ndarray


def _shapes() -> np.ndarray:
    """A column for each shape: its power, its pedestal's share and width, and its prior odds."""
    plain = [(power, 0, 1, odds * (1 - _PEDESTAL_ODDS)) for power, odds in _POWERS.items()]
    each = _PEDESTAL_ODDS / len(_PEDESTAL_SHARES)
    raised = [
        (power, share, ratio, odds * each * chance)
        for power, odds in _POWERS.items()
        for share in _PEDESTAL_SHARES
        for ratio, chance in _PEDESTAL_WIDTHS.items()
    ]
    return np.array(plain + raised).T


_SHAPES = _shapes()


def _fit_shapes(light: Values, kept: Mask, noise: float) -> _ShapeFits | None:
    """Fit every shape to the right wing. None if that is a sharp edge, or if no shape fits it."""
    peak = light[kept].max()
    level = min(WING * peak, _WING_START * noise)
    start = int(np.flatnonzero(kept & (light > level))[-1])
    wing = light[start:] / noise
    # Counting samples is not misled by a single one that the noise has lowered.
    is_above = wing > level / noise / math.e**2
    span = int(np.argmax(np.cumsum(np.where(is_above, 1, -1)))) + 1
    if span < 2 or len(wing) < 3 * span or level < 2 * OUTLIER * noise:
        return None
    cuts = np.unique(np.round(span * (np.geomspace(1, 12, 32) - 1) * 1.6).astype(int))
    cuts = np.unique(np.minimum(cuts, len(wing)))
    counts, means = np.diff(cuts), np.add.reduceat(wing[: cuts[-1]], cuts[:-1]) / np.diff(cuts)
    places = cuts[:-1] + (counts - 1) / 2
    places = np.append(places, places[-1] + span * np.arange(1, 5))
    depth, folds = math.log(peak / level), _SLOPES[:, None] * places / span
    power, share, ratio = _SHAPES[:3, :, None, None]
    main = np.exp(-np.minimum(depth * ((1 + folds / (power * depth)) ** power - 1), 60))
    pedestal = np.exp(-np.minimum((folds + folds**2 / (4 * depth)) / ratio**2, 60))
    shapes = (1 - share) * main + share * pedestal
    seen, heights, scores, least = shapes[..., : len(means)], [], [], math.inf
    for misfit in _MISFITS:
        weights = 1 / (1 / counts + (misfit * means) ** 2)
        overlap = np.maximum(seen @ (weights * means), 0)
        heights.append(overlap / (seen**2 @ weights))
        squares = weights @ means**2 - heights[-1] * overlap
        scores.append((np.log(weights).sum() - squares) / 2)
        least = min(least, squares.min())
    # χ² has a mean of n and a variance of 2n.
    if least > len(means) + _REJECTED * (2 * len(means)) ** 0.5:
        return None
    chances = np.exp(np.array(scores) - np.max(scores)) + 1e-200
    evidence = chances.sum(axis=(0, 2))
    roots = (chances * np.sqrt(noise * np.array(heights))).sum(axis=0) / evidence[:, None]
    return _ShapeFits(start, start + places, evidence, np.einsum("sb,sbp->sp", roots, shapes**0.5))


def likely_wings(
    light: Values, smoothed: Values, kept: Mask, noise: float, margin: int
) -> tuple[Values, Values] | None:
    """The light with the posterior mean of its wings, and with the brightest likely wings.

    `smoothed` is the light with its faint samples averaged. The result is None if a wing fits none
    of the shapes.
    """
    ways = slice(None), slice(None, None, -1)
    sides = [side for way in ways if (side := _fit_shapes(light[way], kept[way], noise))]
    if len(sides) < 2:
        return None
    odds = _SHAPES[3]
    joint = _ALIKE * np.diag(odds) + (1 - _ALIKE) * np.outer(odds, odds)
    joint *= np.outer(sides[0].evidence, sides[1].evidence)
    joint /= joint.sum()
    best, sums = np.pad(np.where(kept, smoothed, 0), margin), []
    fitted = np.zeros(len(best), bool)
    for way, side, chances in zip(ways, sides, (joint.sum(1), joint.sum(0)), strict=True):
        index, mean = np.arange(len(light) + margin), chances @ side.fields
        field = np.exp(np.interp(index, side.places, np.log(mean + 1e-300), right=-np.inf))
        first = side.start + int(np.argmax(field[side.start :] ** 2 < _FAINT * noise))
        left = (light[way] - field[: len(light)] ** 2)[first:][kept[way][first:]]
        if left.sum() > _REJECTED * noise * len(left) ** 0.5:  # light that no shape accounts for
            return None
        between = slice(side.start, min(first, len(light)))
        best[way][margin:][between] = smoothed[way][between]
        best[way][margin + first :], fitted[way][margin + first :] = field[first:] ** 2, True
        steps = np.gradient(side.places)
        steps *= np.clip((side.places - first + 0.5) / steps + 0.5, 0, 1)
        sums.append((side.fields - mean) @ steps)
    gaps = np.add.outer(*sums).ravel()
    order = np.argsort(gaps)
    ends = np.interp([_RISK, 1 - _RISK], np.cumsum(joint.ravel()[order]), gaps[order])
    # The noise of the samples that were kept adds to the uncertainty.
    scatter = noise / 2 * np.sum(1 / np.maximum(best[~fitted & (best > 0)], noise)) ** 0.5
    unseen = max(np.sqrt(best[fitted]).sum(), 1e-100)
    scale = 1 + math.hypot(np.abs(ends).max(), LIKELY * scatter, _UNLIKE * unseen) / unseen
    return best, np.where(fitted, best * scale**2, best)
