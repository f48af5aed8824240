"""The level and the noise of a spectrum's samples without light."""

import math
from typing import NamedTuple

import numpy as np

from hejax.io.instruments import OUTLIER

from .samples import FEWEST_DARK, ROUNDING, Mask, Values, is_rounded


class Dark(NamedTuple):
    """What the samples without light show.

    Attributes:
        level: The dark level. It is 0 if it was neither given nor measured.
        noise: The standard deviation of one sample, kept near the estimate of `rough_noise`.
        scatter: That standard deviation as it was measured.
        error: The standard deviation of `level`, or 0 if that was not measured.
        is_measured: Whether `level` comes from the samples.
    """

    level: float
    noise: float
    scatter: float
    error: float
    is_measured: bool


def first_guess(raw: Values, noise: float) -> float:
    """The level around which the low samples crowd most."""
    ordered = np.sort(raw)
    middle = (ordered[len(raw) // 10] + ordered[-1]) / 2
    ordered = ordered[ordered <= middle]
    count = len(ordered) // 4
    start = int(np.argmin(ordered[count:] - ordered[: len(ordered) - count]))
    level = float(ordered[start + count // 2])
    if noise < 1 and is_rounded(raw):  # noise of under a count shows only as rare steps of one
        return float(raw[np.abs(raw - level) <= 1].mean())
    return level


def find_dark(
    measured: Values,
    level: float,
    is_given: bool,
    rough: float,
    least: float,
    width: float,
    floor: float,
) -> tuple[Values, Dark]:
    """Find the light and the dark level in turns, since each is needed to find the other.

    Args:
        measured: The samples, without bad pixels and stray lines.
        level: A first guess at the dark level, or the user's own value.
        is_given: Whether `level` is the user's, and so stays as it is.
        rough: The estimate of `rough_noise`.
        least: The lowest noise that is believed.
        width: That of the line.
        floor: Fainter light is ignored.

    Returns:
        The samples without the bias of clipping, and their dark level.
    """
    values, noise, error = measured, rough, rough / 3
    unmeasured = level if is_given else 0.0
    for _ in range(3):
        away = _away_from(lit_samples(values - level, noise, error, floor), width)
        rest = _darker_end(values) if away is None else away
        is_measured = not is_given and (away is not None or _is_flat(values[rest], noise))
        values, clipped = _unclipped(measured, rest)
        mean, scatter = _mean_and_scatter(values[rest], max(noise, clipped))
        if is_measured or away is not None:
            noise = max(min(scatter, 2 * rough), clipped, least)
        error = noise / rest.sum() ** 0.5 if is_measured else 0.0
        level = mean if is_measured else unmeasured
    return values, Dark(level, noise, scatter, error, is_measured)


def rough_noise(values: Values) -> float:
    """A first estimate of the noise, from the second differences in the darker half."""
    from scipy import ndimage

    level = ndimage.median_filter(values, 15, mode="mirror")[1:-1]
    curvature = np.abs(np.diff(values, 2))[level <= np.median(level)]
    rounding = ROUNDING if is_rounded(values) else 0
    # Of normal noise, 80% lies within 1.2816 σ, and a second difference has √6 times its σ.
    return max(float(np.quantile(curvature, 0.8)) / (1.2816 * 6**0.5), rounding)


def lit_samples(light: Values, noise: float, offset: float, floor: float) -> Mask:
    """Where there is light, be it seen in single samples or only in averages over several.

    `offset` is the uncertainty of the dark level, which no average reduces. Light below `floor` is
    ignored.
    """
    from scipy import ndimage

    lit, size = light > max(OUTLIER * noise, floor), 3
    while size < len(light) / 3:
        count = size * ndimage.uniform_filter1d(1.0 * ~lit, size, mode="constant")
        total = size * ndimage.uniform_filter1d(light * ~lit, size, mode="constant")
        count = np.maximum(count, 1)
        least = np.maximum(OUTLIER * np.sqrt(noise**2 / count + offset**2), floor)
        found = (total / count > least) & (count > size / 4) & ~lit
        # Gaps that are narrower than the average are within the same light.
        near = ndimage.maximum_filter1d(found, 2 * size + 1)
        closed = ndimage.minimum_filter1d(ndimage.maximum_filter1d(lit | found, size), size)
        lit, size = lit | found | (closed & near), 2 * size + 1
    return lit


def _unclipped(values: Values, rest: Mask) -> tuple[Values, float]:
    """Undo the bias of noise that the instrument has clipped from below.

    The samples in `rest` hold no light. Returns the values, with each clipped one replaced by the
    mean that it would have had, and the noise before clipping. That is 0 if nothing was clipped.
    """
    from scipy import special

    floor = values.min()
    share = float(np.mean(values[rest] == floor))
    is_rounding = len(np.unique(values[rest])) < 5
    if is_rounding or not 0.03 < share < 0.9 or np.sum(values[rest] == floor) < FEWEST_DARK:
        return values, 0.0
    # Quantiles above the floor are those of the normal distribution before it was clipped.
    edge, shares = special.ndtri(share), share + (1 - share) * np.linspace(0.2, 0.8, 7)
    noise = np.sum(np.quantile(values[rest], shares) - floor) / np.sum(special.ndtri(shares) - edge)
    below = edge + math.exp(-(edge**2) / 2) / math.sqrt(math.tau) / share
    return np.where(values == floor, floor - noise * below, values), float(noise)


def _away_from(lit: Mask, width: float) -> Mask | None:
    """The samples away from any light, if they are a tenth of all."""
    from scipy import ndimage

    for reach in (width, width / 2, width / 4):
        rest = ~ndimage.maximum_filter1d(lit, 2 * int(reach) + 1)
        if rest.sum() >= max(len(lit) / 10, 2 * FEWEST_DARK):
            return rest
    return None


def _darker_end(values: Values) -> Mask:
    """The first or the last twentieth of the samples, whichever is darker."""
    count, end = max(len(values) // 20, FEWEST_DARK), np.zeros(len(values), bool)
    end[min(slice(count), slice(-count, None), key=lambda part: np.median(values[part]))] = True
    return end


def _mean_and_scatter(values: Values, noise: float) -> tuple[float, float]:
    """The mean and the scatter, without outliers."""
    gaps = np.abs(values - np.median(values))
    kept = values[gaps <= 4 * max(noise, 1.5 * np.median(gaps))]
    return float(kept.mean()), float(kept.std())


def _is_flat(end: Values, noise: float) -> bool:
    """Whether an end of the spectrum is level, and not a wing that is still falling."""
    slope = np.polyfit(np.linspace(0, 1, len(end)), end, 1)[0]
    return bool(abs(slope) <= max(0.1 * abs(np.median(end)), 12 * noise / len(end) ** 0.5))
