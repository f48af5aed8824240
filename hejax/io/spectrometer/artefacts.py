"""What a spectrum shows that is not the pulse's light: bad pixels and stray lines."""

import numpy as np

from hejax.io.instruments import OUTLIER

from .samples import LIKELY, WEAK, WING, Mask, Values, is_rounded, runs

# A bad pixel's second difference is over so many times its neighbours'. A true line that is two
# samples wide reaches 2.5.
_ABRUPT = 4.0
_SHOULDER = 8  # samples in the foot of a stray line, which is as narrow as the instrument allows
_KINK = 0.15  # a larger second difference of the logarithm marks a dip between ripples


def bad_pixels(values: Values, noise: float) -> Mask:
    """Hot and dead pixels: one or two samples that jump out of a smooth curve and back."""
    count, bad = len(values), np.zeros(len(values), bool)
    ends = np.median(values[:5]), np.median(values[-5:])
    curvature = np.diff(np.pad(values, 4, constant_values=ends), 2)
    for width in (1, 2):
        before, into, out, after = (curvature[x : x + count] for x in (1, 2, 3 + width, 4 + width))
        least = np.maximum(OUTLIER * 2 * noise, _ABRUPT * np.maximum(abs(before), abs(after)))
        turns_back = (into * out > 0) & (into * curvature[3 : 3 + count] < 0)
        found = turns_back & (np.minimum(abs(into), abs(out)) > least)
        bad |= found
        bad[width - 1 :] |= found[: count - width + 1]
    return bad


def dead_start(values: Values, noise: float) -> int:
    """How many pixels at the start are dead: all equal, and unlike the dark level after them."""
    count = int(np.argmax(values != values[0]))
    after = values[count : count + 16]
    if len(after) < 16:
        return 0
    level = np.median(after)
    step, height = level - values[0], values.max() - level
    is_flat = abs(np.median(after[:8]) - np.median(after[8:])) <= 0.05 * abs(step) + 2 * noise
    is_below = step > LIKELY * noise and np.median(after[:3]) - values[0] > step / 2
    is_below &= not (step <= 1 and is_rounded(values))  # a wing's last count is no dark level
    is_quiet = 8 <= count < len(values) / 5 and (np.diff(after) < 0).sum() > 2
    return count if (is_below or is_quiet) and is_flat and height > 0.1 * step else 0


def stray_lines(light: Values, noise: float, width: float) -> Mask:
    """Peaks that are under 0.4 times as wide as the line, on its wings or beside it."""
    from scipy import ndimage

    size = 2 * int(width / 2) + 1
    smooth = np.maximum(ndimage.median_filter(light, size, mode="mirror"), 0)
    core = smooth >= WING * smooth.max()
    if np.mean(np.abs(light - smooth)[core] > smooth[core] / 2) > 0.2:  # fringes are the line's own
        core = ndimage.maximum_filter1d(smooth > 0.01 * smooth.max() + noise, 2 * size + 1)
    peaks = (light > 2.5 * smooth + OUTLIER * noise) & ~core
    labels, _ = ndimage.label(light > smooth + noise)
    return ndimage.binary_dilation(np.isin(labels, labels[peaks]), iterations=2)


def spikes(light: Values, noise: float) -> Mask:
    """One or two narrow peaks on a flank, so close to the line that they may belong to it."""
    from scipy import ndimage

    under = ndimage.grey_opening(light, 4)
    peaks = (light > 1.3 * under + 2 * OUTLIER * noise) & (under < WING * light.max())
    peaks &= light > WEAK * light.max()
    if len(runs(peaks)) > 2 or peaks[np.argmax(light)]:  # fringes, or the line itself
        return np.zeros_like(peaks)
    return ndimage.binary_dilation(peaks, iterations=2)


def without_shoulders(light: Values, noise: float) -> Values:
    """The light without any narrow peak at the foot of a steep edge, which then goes on falling."""
    plain, bright = light.copy(), light > max(WEAK * light.max(), 2 * OUTLIER * noise)
    curvature = np.diff(np.log(np.maximum(light, 1e-300)), 2)
    if len(runs((curvature > _KINK) & bright[:-2] & bright[1:-1] & bright[2:])) > 2:  # ripples
        return plain
    for side in (plain, plain[::-1]):
        first = int(np.flatnonzero(side > 2 * WING * side.max())[-1]) + 1
        for index in range(first, len(side) - _SHOULDER - 1):
            before, here = side[index - 1 : index + 1]
            if here < OUTLIER * noise:
                break
            foot = side[index + 1 : index + _SHOULDER + 1]
            falling = here * min(here / before, 1) ** np.arange(1, _SHOULDER + 1)
            is_narrow = foot[-1] < 0.03 * foot.max() + OUTLIER * noise
            if is_narrow and (foot > 2.5 * falling + OUTLIER * noise).any():
                foot[:], side[index + _SHOULDER + 1 :] = np.minimum(foot, falling), 0
                break
    return plain


def bridged_wings(light: Values, hidden: Mask, noise: float) -> tuple[Values, Values]:
    """Fill the `hidden` stretches with an exponential fall, as a wing has.

    Returns the light so filled, and the same with the least light that is likely there.
    """
    best, low = light.copy(), light.copy()
    for run in runs(hidden):
        if run.start == 0 or run.stop == len(light):
            continue
        ends = light[[run.start - 1, run.stop]]
        if ends.max() > OUTLIER * noise:
            ends = np.maximum(ends, noise / 2)
            best[run] = np.geomspace(ends[0], ends[1], run.stop - run.start + 2)[1:-1]
            low[run] = np.sqrt(best[run] * ends.min())
    return best, low
