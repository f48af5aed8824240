"""The line in a spectrum, among the dark level, the noise, bad pixels and stray light.

A pulse's peak goes as the integral of the square root of its spectrum, so faint wings count: a
Gaussian that is cut at 1% of its height loses 6% of its peak power. Hence faint light is sought in
averages of every width, and the wings are continued below the noise. All widths are in samples.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Values = Float[np.ndarray, " n"]
Mask = Bool[np.ndarray, " n"]

CLEAR = 5.0  # standard deviations, which noise reaches in one sample of three million
FAINTEST = 1e-5  # of the peak. No spectrometer sees further down, and less adds under 0.5%
ABRUPT = 4.0  # a bad pixel's jump over its neighbours' bends. A line two samples wide has 2.5
LIKELY = 2.5  # standard deviations: enough next to the line, where few places are tried
WING = 0.25  # of the peak. Above it, narrow structure is the line's own
WEAK = 5e-3  # of the peak. A separate hump below it is likelier a ripple of the dark level
UNSEEN = 0.7  # how far a wing below the noise may be from its fit, in its field
NEGLIGIBLE = 3e-3  # of the field's integral: not worth spreading the knots for
FEWEST_DARK = 4  # samples, to judge a dark level from
_ROUNDING = 12**-0.5  # counts: the noise of rounding to whole ones
_SHOULDER = 8  # samples: the foot of a stray line, which is as narrow as the instrument allows
_KINK = 0.15  # the second difference of the logarithm, at a dip between ripples
_BINS = 60  # to which a wing is averaged for its fit
_FITTED = 25.0  # signal over noise in the stretch of a wing that gives its slope

# Wings that are weighed against the samples, each with its odds beforehand. The main part falls as
# exp(−|x|^power): 1 is sech², 2 a Gaussian, and more a flat top. It may stand on a pedestal.
_POWERS = {1.0: 0.2, 1.4: 0.05, 2.0: 0.45, 2.8: 0.1, 4.0: 0.1, 7.0: 0.1}
_PEDESTAL_ODDS = 0.3  # most lines have none
_PEDESTAL_SHARES = np.geomspace(0.02, 0.9, 10)  # of the light where the wing starts
_PEDESTAL_WIDTHS = {1.6: 0.4, 2.0: 0.5, 2.6: 0.1}  # over the line's. Wider ones show in averages
_SLOPES = np.geomspace(0.5, 4, 36)  # e-folds in the stretch where the samples lose two
_MISFITS = (0.04, 0.25)  # how far a smooth and a rippled wing stray from any such shape
_ALIKE = 0.97  # the odds that both wings of a line have one shape
_WING_START = 80.0  # signal over noise: brighter samples say little of what lies below the noise
_FAINT = 2.0  # signal over noise, below which the weighed shapes are better than the samples
_UNLIKE = 0.22  # of a faint wing's field: how far it may be from all of these shapes
_RISK = 0.04  # the chance that the wings are further off, to one side, than their doubt says


class Doubt(NamedTuple):
    """Another way to read the light, why it may be the right one, and what settles it."""

    light: Values
    cause: str
    fix: str


class Line(NamedTuple):
    """`light` has `margin` more samples than the file at each end, for wings that leave it.

    `stray` is the share of the energy in narrow lines that were left out, and `plateau` is the
    number of neighbours that have the highest value, `top`. `end` is the light at the file's
    brighter end, over the peak.
    """

    light: Values
    margin: int
    dark: float
    noise: float
    doubts: list[Doubt]
    stray: float
    top: float
    plateau: int
    end: float


def _runs(mask: Mask) -> list[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _bridged(values: Values, bad: Mask) -> Values:
    if bad.all():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(~bad), values[~bad])


def _bridged_wings(light: Values, hidden: Mask, noise: float) -> tuple[Values, Values]:
    """With hidden stretches that fall by ratios, as wings do; and the lowest that is likely."""
    best, low = light.copy(), light.copy()
    for run in _runs(hidden):
        if run.start == 0 or run.stop == len(light):
            continue
        ends = light[[run.start - 1, run.stop]]
        if ends.max() > CLEAR * noise:
            ends = np.maximum(ends, noise / 2)
            best[run] = np.geomspace(ends[0], ends[1], run.stop - run.start + 2)[1:-1]
            low[run] = np.sqrt(best[run] * ends.min())
    return best, low


def _is_rounded(values: Values) -> bool:
    """To whole counts, but for the few samples that bridge bad pixels."""
    whole = values == np.round(values)
    return bool(np.ptp(values) > 20 and whole[values != 0].mean() > 0.8)


def _roughness(values: Values) -> float:
    """The noise from second differences in the darker half, and at least that of rounding."""
    from scipy import ndimage

    level = ndimage.median_filter(values, 15, mode="mirror")[1:-1]
    bends = np.abs(np.diff(values, 2))[level <= np.median(level)]
    rounding = _ROUNDING if _is_rounded(values) else 0
    return max(float(np.quantile(bends, 0.8)) / (1.2816 * 6**0.5), rounding)


def _bad_pixels(values: Values, noise: float) -> Mask:
    """One or two samples that jump out of a smooth course and back into it."""
    count, bad = len(values), np.zeros(len(values), bool)
    ends = np.median(values[:5]), np.median(values[-5:])
    bends = np.diff(np.pad(values, 4, constant_values=ends), 2)
    for width in (1, 2):
        before, into, out, after = (bends[x : x + count] for x in (1, 2, 3 + width, 4 + width))
        least = np.maximum(CLEAR * 2 * noise, ABRUPT * np.maximum(abs(before), abs(after)))
        turns_back = (into * out > 0) & (into * bends[3 : 3 + count] < 0)
        found = turns_back & (np.minimum(abs(into), abs(out)) > least)
        bad |= found
        bad[width - 1 :] |= found[: count - width + 1]
    return bad


def _dead_start(values: Values, noise: float) -> int:
    """The number of equal samples at the start, if a flat dark level or its noise follows them."""
    count = int(np.argmax(values != values[0]))
    after = values[count : count + 16]
    if len(after) < 16:
        return 0
    level = np.median(after)
    step, height = level - values[0], values.max() - level
    is_flat = abs(np.median(after[:8]) - np.median(after[8:])) <= 0.05 * abs(step) + 2 * noise
    is_below = step > LIKELY * noise and np.median(after[:3]) - values[0] > step / 2
    is_below &= not (step <= 1 and _is_rounded(values))  # a wing's last count is no dark level
    is_quiet = 8 <= count < len(values) / 5 and (np.diff(after) < 0).sum() > 2
    return count if (is_below or is_quiet) and is_flat and height > 0.1 * step else 0


def _commonest(values: Values) -> float:
    """The level around which the low samples crowd most: a first guess at the dark level."""
    ordered = np.sort(values)
    middle = (ordered[len(values) // 10] + ordered[-1]) / 2
    ordered = ordered[ordered <= middle]
    count = len(ordered) // 4
    start = int(np.argmin(ordered[count:] - ordered[: len(ordered) - count]))
    return float(ordered[start + count // 2])


def _unclipped(values: Values, rest: Mask) -> tuple[Values, float]:
    """If the noise is clipped from below: with the mean of what was clipped, and that noise."""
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


def _line_width(light: Values, noise: float) -> float:
    """About the full width at half maximum of the connected region that holds most light."""
    from scipy import ndimage

    labels, _ = ndimage.label(light > min(max(CLEAR * noise, 0.01 * light.max()), light.max() / 2))
    part = light[labels == 1 + np.argmax(np.bincount(labels, light, 2)[1:])]
    return float(part.sum() ** 2 / (part @ part) / 1.5) if part.any() else 1.0


def _stray_lines(light: Values, noise: float, width: float) -> Mask:
    """Peaks that are under 0.4 times as wide as the line, on its wings or beside it."""
    from scipy import ndimage

    size = 2 * int(width / 2) + 1
    smooth = np.maximum(ndimage.median_filter(light, size, mode="mirror"), 0)
    core = smooth >= WING * smooth.max()
    if np.mean(np.abs(light - smooth)[core] > smooth[core] / 2) > 0.2:  # fringes are the line's own
        core = ndimage.maximum_filter1d(smooth > 0.01 * smooth.max() + noise, 2 * size + 1)
    peaks = (light > 2.5 * smooth + CLEAR * noise) & ~core
    labels, _ = ndimage.label(light > smooth + noise)
    return ndimage.binary_dilation(np.isin(labels, labels[peaks]), iterations=2)


def _spikes(light: Values, noise: float) -> Mask:
    """One or two narrow peaks on a flank, too close to the line to be surely stray."""
    from scipy import ndimage

    under = ndimage.grey_opening(light, 4)
    peaks = (light > 1.3 * under + 2 * CLEAR * noise) & (under < WING * light.max())
    peaks &= light > WEAK * light.max()
    if len(_runs(peaks)) > 2 or peaks[np.argmax(light)]:  # fringes, or the line itself
        return np.zeros_like(peaks)
    return ndimage.binary_dilation(peaks, iterations=2)


def _without_shoulders(light: Values, noise: float) -> Values:
    """With each steep edge continued as it falls, where a narrow peak sits on its foot."""
    plain, bright = light.copy(), light > max(WEAK * light.max(), 2 * CLEAR * noise)
    bends = np.diff(np.log(np.maximum(light, 1e-300)), 2)
    if len(_runs((bends > _KINK) & bright[:-2] & bright[1:-1] & bright[2:])) > 2:  # ripples
        return plain
    for side in (plain, plain[::-1]):
        first = int(np.flatnonzero(side > 2 * WING * side.max())[-1]) + 1
        for index in range(first, len(side) - _SHOULDER - 1):
            before, here = side[index - 1 : index + 1]
            if here < CLEAR * noise:
                break
            foot = side[index + 1 : index + _SHOULDER + 1]
            falling = here * min(here / before, 1) ** np.arange(1, _SHOULDER + 1)
            is_narrow = foot[-1] < 0.03 * foot.max() + CLEAR * noise
            if is_narrow and (foot > 2.5 * falling + CLEAR * noise).any():
                foot[:], side[index + _SHOULDER + 1 :] = np.minimum(foot, falling), 0
                break
    return plain


def _lit(light: Values, noise: float, offset: float, floor: float) -> Mask:
    """Where there is light, in single samples or in averages over those that are left.

    `offset` is the uncertainty of the dark level, which no average reduces.
    """
    from scipy import ndimage

    lit, size = light > max(CLEAR * noise, floor), 3
    while size < len(light) / 3:
        count = size * ndimage.uniform_filter1d(1.0 * ~lit, size, mode="constant")
        total = size * ndimage.uniform_filter1d(light * ~lit, size, mode="constant")
        count = np.maximum(count, 1)
        least = np.maximum(CLEAR * np.sqrt(noise**2 / count + offset**2), floor)
        found = (total / count > least) & (count > size / 4) & ~lit
        # Gaps that are narrower than the average are within the same light.
        near = ndimage.maximum_filter1d(found, 2 * size + 1)
        closed = ndimage.minimum_filter1d(ndimage.maximum_filter1d(lit | found, size), size)
        lit, size = lit | found | (closed & near), 2 * size + 1
    return lit


def _away(lit: Mask, width: float) -> Mask | None:
    """The samples away from any light, if they are a tenth of all."""
    from scipy import ndimage

    for reach in (width, width / 2, width / 4):
        rest = ~ndimage.maximum_filter1d(lit, 2 * int(reach) + 1)
        if rest.sum() >= max(len(lit) / 10, 2 * FEWEST_DARK):
            return rest
    return None


def _darker_end(values: Values) -> Mask:
    count, end = max(len(values) // 20, FEWEST_DARK), np.zeros(len(values), bool)
    end[min(slice(count), slice(-count, None), key=lambda part: np.median(values[part]))] = True
    return end


def _level(values: Values, noise: float) -> tuple[float, float]:
    """The mean and the scatter, without outliers."""
    gaps = np.abs(values - np.median(values))
    kept = values[gaps <= 4 * max(noise, 1.5 * np.median(gaps))]
    return float(kept.mean()), float(kept.std())


def _is_flat(end: Values, noise: float) -> bool:
    """Whether it is a level, and not a wing that is still falling."""
    slope = np.polyfit(np.linspace(0, 1, len(end)), end, 1)[0]
    return bool(abs(slope) <= max(0.1 * abs(np.median(end)), 12 * noise / len(end) ** 0.5))


def _significance(values: Values, noise: float) -> Values:
    """That of the sum over the first one, two, three and more samples."""
    return np.cumsum(values) / (noise * np.arange(1, len(values) + 1) ** 0.5)


def _fall(distance: Values) -> Values:
    """In e-folds. It steepens half as fast as a Gaussian's at 1% of its peak; sech² does not."""
    return distance + distance**2 / 36


def _decay(samples: Values, span: int, slowest: float) -> tuple[Values, Values]:
    """The fit of exp(a − fall(b·index/span)) to samples over their noise, and its covariance."""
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


def _wing(
    light: Values, edge: int, noise: float, width: float, length: int
) -> tuple[int, Values, Values]:
    """The wing that sinks into the noise to the right of `edge`, continued by a fit.

    Returns where the samples end; the wing from there to `length`; and the highest that is likely.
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
    return edge, wing, wing * (1 + math.hypot(2 * spread, UNSEEN)) ** 2


class _Weighed(NamedTuple):
    """A wing from `start` on. For each shape: how well it fits, and its field at `places`."""

    start: int
    places: Values
    evidence: np.ndarray
    fields: np.ndarray


def _shapes() -> np.ndarray:
    """Rows: the power, the pedestal's share and its width, and the odds."""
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


def _weighed(light: Values, kept: Mask, noise: float) -> _Weighed | None:
    """Every shape against the right wing. None if it is sharp, or if no shape fits it."""
    peak = light[kept].max()
    level = min(WING * peak, _WING_START * noise)
    start = int(np.flatnonzero(kept & (light > level))[-1])
    wing = light[start:] / noise
    # Counting samples is not misled by a single one that the noise has lowered.
    is_above = wing > level / noise / math.e**2
    span = int(np.argmax(np.cumsum(np.where(is_above, 1, -1)))) + 1
    if span < 2 or len(wing) < 3 * span or level < 2 * CLEAR * noise:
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
    if least > len(means) + ABRUPT * (2 * len(means)) ** 0.5:
        return None
    chances = np.exp(np.array(scores) - np.max(scores)) + 1e-200
    evidence = chances.sum(axis=(0, 2))
    roots = (chances * np.sqrt(noise * np.array(heights))).sum(axis=0) / evidence[:, None]
    return _Weighed(start, start + places, evidence, np.einsum("sb,sbp->sp", roots, shapes**0.5))


def _likely_wings(
    light: Values, calm: Values, kept: Mask, noise: float, margin: int
) -> tuple[Values, Values] | None:
    """As `_with_wings`, from all shapes that fit, each by its odds. None if a wing fits none.

    A single fit misses a pedestal that the noise hides, and cannot say how much it may hide.
    """
    ways = slice(None), slice(None, None, -1)
    sides = [side for way in ways if (side := _weighed(light[way], kept[way], noise))]
    if len(sides) < 2:
        return None
    odds = _SHAPES[3]
    joint = _ALIKE * np.diag(odds) + (1 - _ALIKE) * np.outer(odds, odds)
    joint *= np.outer(sides[0].evidence, sides[1].evidence)
    joint /= joint.sum()
    best, sums = np.pad(np.where(kept, calm, 0), margin), []
    fitted = np.zeros(len(best), bool)
    for way, side, chances in zip(ways, sides, (joint.sum(1), joint.sum(0)), strict=True):
        index, mean = np.arange(len(light) + margin), chances @ side.fields
        field = np.exp(np.interp(index, side.places, np.log(mean + 1e-300), right=-np.inf))
        first = side.start + int(np.argmax(field[side.start :] ** 2 < _FAINT * noise))
        left = (light[way] - field[: len(light)] ** 2)[first:][kept[way][first:]]
        if left.sum() > ABRUPT * noise * len(left) ** 0.5:  # light that no shape accounts for
            return None
        between = slice(side.start, min(first, len(light)))
        best[way][margin:][between] = calm[way][between]
        best[way][margin + first :], fitted[way][margin + first :] = field[first:] ** 2, True
        steps = np.gradient(side.places)
        steps *= np.clip((side.places - first + 0.5) / steps + 0.5, 0, 1)
        sums.append((side.fields - mean) @ steps)
    gaps = np.add.outer(*sums).ravel()
    order = np.argsort(gaps)
    ends = np.interp([_RISK, 1 - _RISK], np.cumsum(joint.ravel()[order]), gaps[order])
    # The noise of the samples that were kept adds to the doubt.
    scatter = noise / 2 * np.sum(1 / np.maximum(best[~fitted & (best > 0)], noise)) ** 0.5
    unseen = max(np.sqrt(best[fitted]).sum(), 1e-100)
    scale = 1 + math.hypot(np.abs(ends).max(), LIKELY * scatter, _UNLIKE * unseen) / unseen
    return best, np.where(fitted, best * scale**2, best)


def _with_wings(
    light: Values, kept: Mask, noise: float, width: float, margin: int
) -> tuple[Values, Values]:
    """The light that is kept, with its two outer wings; and with the highest likely wings."""
    from scipy import ndimage

    # Faint samples are averaged, since the noise would bias their square root.
    smooth = ndimage.uniform_filter1d(light, 2 * int(width / 12) + 1, mode="nearest")
    calm = np.where(np.maximum(smooth, light) < CLEAR * noise, smooth, light)
    if likely := _likely_wings(light, calm, kept, noise, margin):
        return likely
    best, high = (np.pad(np.where(kept, calm, 0), margin) for _ in range(2))
    for way in (slice(None), slice(None, None, -1)):
        edge = int(np.flatnonzero(kept[way])[-1]) + 1
        start, *wings = _wing(light[way], edge, noise, width, len(light) + margin)
        for whole, wing in zip((best, high), wings, strict=True):
            whole[way][margin + edge :] = np.append(calm[way][edge:start], wing)
    return best, high


def _own_regions(light: Values, lit: Mask, width: float) -> tuple[Mask, Mask, Mask]:
    """The region with most light; that with all others of note; and the weak ones."""
    from scipy import ndimage

    size = 2 * int(width / 8) + 1  # the noise breaks a faint wing into pieces
    labels, _ = ndimage.label(lit | ndimage.grey_closing(lit, size))
    positive = np.where(lit, np.maximum(light, 0), 0)
    energy, field = np.bincount(labels, positive), np.bincount(labels, np.sqrt(positive))
    main, height = np.argmax(energy), (energy / np.maximum(field, 1e-300)) ** 2
    strong = height > WEAK * height[main]
    is_speck = (np.bincount(labels) < width / 2) & (energy < WEAK * energy[main])
    notable = (field > NEGLIGIBLE * field[main]) & ~is_speck
    return labels == main, (notable & strong)[labels], (notable & ~strong)[labels]


def find_line(values: Values, dark: float | None, band: Mask | None) -> Line | None:
    """The light in samples of intensity, or None if none is clear of the noise.

    A `dark` level that is given is not judged. Within a `band` that is given, all light is kept.
    """
    rough = _roughness(values)
    alive = slice(_dead_start(values, rough), len(values) - _dead_start(values[::-1], rough))
    if alive.stop - alive.start < 2 * FEWEST_DARK:
        alive = slice(0, len(values))
    inner, rough = values[alive], _roughness(values[alive])
    for _ in range(2):  # one bad pixel may hide another
        inner = _bridged(inner, _bad_pixels(inner, rough))
    line = _judged(inner, rough, dark, None if band is None else band[alive])
    if line is None:
        return None
    lost = (alive.start, len(values) - alive.stop)
    doubts = [doubt._replace(light=np.pad(doubt.light, lost)) for doubt in line.doubts]
    return line._replace(light=np.pad(line.light, lost), doubts=doubts)


def _judged(raw: Values, rough: float, given: float | None, band: Mask | None) -> Line | None:
    """Of samples without bad pixels. The line and the dark level are found in turns."""
    noise, dark = rough, _commonest(raw) if given is None else given
    least = 0.8 * rough
    if rough < 1 and _is_rounded(raw):  # noise of under a count shows only as rare steps of one
        least = max(least, _ROUNDING)
        if given is None:
            dark = float(raw[np.abs(raw - dark) <= 1].mean())
    inside = np.ones(len(raw), bool) if band is None else band
    if not ((raw - dark) * inside).max() > 0:
        return None
    floor = FAINTEST * (raw - dark)[inside].max()
    width = _line_width((raw - dark) * inside, noise)
    strays = _stray_lines(raw - dark, max(noise, floor), width) & (band is None)
    values = measured = _bridged(raw, strays)
    offset = noise / 3
    for _ in range(3):
        away = _away(_lit(values - dark, noise, offset, floor), width)
        rest = _darker_end(values) if away is None else away
        has_level = given is None and (away is not None or _is_flat(values[rest], noise))
        values, clipped = _unclipped(measured, rest)
        level, scatter = _level(values[rest], max(noise, clipped))
        if has_level or away is not None:
            noise = max(min(scatter, 2 * rough), clipped, least)
        offset = noise / rest.sum() ** 0.5 if has_level else 0.0
        dark = level if has_level else given or 0.0
    light, noise = values - dark, max(noise, floor / CLEAR)
    light, low = _bridged_wings(light, strays, noise)
    lit = _lit(light, noise, offset, floor) & inside
    if not lit.any() or light[lit].sum() < 2 * CLEAR * noise * lit.sum() ** 0.5:
        return None

    main, kept, weak = _own_regions(light, lit, width)
    if band is not None:
        kept, weak = kept | weak, np.zeros_like(weak)
    margin = int(2 * width) + 1
    best, high = _with_wings(light * inside, kept, noise, width, margin)
    in_band = "Give band, the range that holds the pulse's own light"
    noisy = "Average more exposures, or give dark if its level is known"
    doubts = [Doubt(high, "its wings are lost in the noise or beyond its ends", noisy)]
    if has_level and scatter < _ROUNDING and _is_rounded(raw):
        cause = "rounding to whole counts hides its dark level and its wings"
        doubts.append(Doubt(np.maximum(best - _ROUNDING, 0), cause, "Measure with more light"))
    if has_level:
        lower = np.where(best > 0, best + 2 * offset * np.pad(kept, margin), best)
        doubts.append(Doubt(lower, "it has few samples of its dark level", noisy))
    elif given is None:
        less = np.maximum(best - max(float(values.min()), 0), 0)
        cause = "its ends are not flat, so no dark level was removed"
        doubts.append(Doubt(less, cause, "Give dark, which may be 0"))
    if band is None:
        if (kept != main).any():
            cause = "it holds separate lines, which were all kept as one pulse"
            doubts.append(Doubt(np.where(np.pad(kept & ~main, margin), 0, best), cause, in_band))
        cause = "a stray line hides a part of its wing"
        doubts.append(Doubt(best - np.pad(light - low, margin), cause, in_band))
        without = _bridged_wings(best, _spikes(best, noise), noise)[0]
        without = np.minimum(without, _without_shoulders(best, noise))
        doubts.append(Doubt(without, "a narrow peak on its flank was kept", in_band))
        cause = "weak light apart from the line was left out"
        doubts.append(Doubt(best + np.pad(light * weak, margin), cause, in_band))
        count = max(len(light) // 50, 1)
        end = max(np.median((light * kept)[part]) for part in (slice(count), slice(-count, None)))
        if has_level and end > 2 * floor:
            cause = "faint light reaches its end, as if the dark level were not flat"
            doubts.append(Doubt(np.where(best > 2 * end, best, 0), cause, in_band))
    stray = float((raw - measured).sum() / best.sum())
    top = float(raw[kept].max())
    plateau = max(run.stop - run.start for run in _runs(raw == top))
    last = best[[margin, margin + len(raw) - 1]].max() / best.max()
    return Line(best, margin, dark, noise, doubts, stray, top, plateau, float(last))
