"""The wings of a line, continued below the noise and beyond the ends of the file."""

import math

import numpy as np

from hejax.io.instruments import OUTLIER

from .samples import LIKELY, WING, Mask, Values
from .wing_shapes import likely_wings

_UNSEEN = 0.7  # the relative error allowed for a fitted wing's field below the noise; empirical
_BINS = 60  # a wing is averaged down to about so many points for its fit
_FITTED = 25.0  # the signal-to-noise ratio of the stretch of a wing that gives its slope


def with_wings(
    light: Values, kept: Mask, noise: float, width: float, margin: int
) -> tuple[Values, Values]:
    """The `kept` light with its two outer wings, and the same with the brightest likely wings.

    Both have `margin` more samples at each end. The mean over many shapes of wing is used if it can
    be; otherwise each wing gets a single fit.
    """
    from scipy import ndimage

    # Faint samples are averaged, since the noise would bias their square root.
    smooth = ndimage.uniform_filter1d(light, 2 * int(width / 12) + 1, mode="nearest")
    smoothed = np.where(np.maximum(smooth, light) < OUTLIER * noise, smooth, light)
    if likely := likely_wings(light, smoothed, kept, noise, margin):
        return likely
    best, high = (np.pad(np.where(kept, smoothed, 0), margin) for _ in range(2))
    for way in (slice(None), slice(None, None, -1)):
        edge = int(np.flatnonzero(kept[way])[-1]) + 1
        start, *wings = _fitted_wing(light[way], edge, noise, width, len(light) + margin)
        for whole, wing in zip((best, high), wings, strict=True):
            whole[way][margin + edge :] = np.append(smoothed[way][edge:start], wing)
    return best, high


def _significance(values: Values, noise: float) -> Values:
    """The signal-to-noise ratio of the sum over the first one, two, three and more samples."""
    return np.cumsum(values) / (noise * np.arange(1, len(values) + 1) ** 0.5)


def _fall(distance: Values) -> Values:
    """By how many e-folds a wing has fallen, where its first slope would give `distance` e-folds.

    A sech² wing keeps its slope, and a Gaussian's steepens. This lies between them: it steepens
    half as fast as a Gaussian does at 1% of its peak.
    """
    return distance + distance**2 / 36


def _decay(samples: Values, span: int, slowest: float) -> tuple[Values, Values]:
    """Fit exp(a − fall(b·index/span)) to samples in units of their noise.

    Returns (a, b), where b is at least `slowest`, and their covariance.
    """
    from scipy import optimize

    cuts = np.arange(0, len(samples), max(len(samples) // _BINS, 1))
    counts = np.diff(cuts, append=len(samples))
    places, means = (cuts + (counts - 1) / 2) / span, np.add.reduceat(samples, cuts) / counts
    # Bright samples are trusted to 10%: they say little of what lies below the noise.
    errors = np.hypot(counts**-0.5, 0.1 * means)
    fit = optimize.least_squares(
        lambda p: (np.exp(p[0] - _fall(p[1] * places)) - means) / errors,
        [math.log(max(means[0], 1e-3)), slowest + 2],
        bounds=([-10, slowest], [30, slowest + 100]),
    )
    return fit.x, np.linalg.pinv(fit.jac.T @ fit.jac)


def _fitted_wing(
    light: Values, edge: int, noise: float, width: float, length: int
) -> tuple[int, Values, Values]:
    """Continue the wing that sinks into the noise to the right of `edge`, by a single fit.

    Returns the index at which the fit takes over from the samples, the wing from there to `length`,
    and the brightest wing that is still likely.
    """
    beyond = _significance(light[edge : edge + int(width / 3) + 1], noise)
    if beyond.max(initial=0) > LIKELY + 0.5:
        edge += int(np.argmax(beyond)) + 1
    inward = light[:edge][::-1]
    is_enough = (_significance(inward, noise) > _FITTED) | (inward > WING * light.max())
    span = int(np.argmax(is_enough)) + 1
    if span == 1 and edge < len(light):  # a sharp edge
        return edge, np.zeros(length - edge), np.zeros(length - edge)
    span = min(max(span, 3), edge)
    samples = light[edge - span : edge + 2 * span] / noise
    (height, slope), covariance = _decay(samples, span, max(2 * span / width, 0.5))
    places = 1 + np.arange(length - edge) / span
    wing = noise * np.exp(height - _fall(slope * places))
    weights = np.sqrt(wing) + 1e-300
    gradient = np.array([1, -np.average(places, weights=weights)]) / 2
    spread = math.sqrt(max(gradient @ covariance @ gradient, 0))
    return edge, wing, wing * (1 + math.hypot(2 * spread, _UNSEEN)) ** 2
