"""The pulse's line in a spectrum, among the dark level, the noise, bad pixels and stray light."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hejax.errors import Diagnostic, Kind
from hejax.io.instruments import OUTLIER

from .artefacts import bad_pixels, bridged_wings, dead_start, spikes, stray_lines, without_shoulders
from .dark_level import Dark, find_dark, first_guess, lit_samples, rough_noise
from .samples import FEWEST_DARK, ROUNDING, WEAK, Mask, Values, bridged, is_rounded, runs
from .wings import with_wings

_FAINTEST = (
    1e-5  # no spectrometer sees below this share of the peak, and such light adds under 0.5%
)
_NEGLIGIBLE = 3e-3  # a region with less of the field's integral is not worth the spline's knots
GIVE_BAND = "Give band, the range that holds the pulse's own light."
_AVERAGE = "Average more exposures, or give dark if its level is known."


class Alternative(NamedTuple):
    """Another way to read the light, with why it may be the right one and what settles that."""

    light: Values
    diagnostic: Diagnostic


def alternative(
    light: Values, cause: str, advice: str, kind: Kind = Kind.UNCERTAIN_READING
) -> Alternative:
    """Its diagnostic gets a key and a size once the effect on the peak intensity is known."""
    return Alternative(light, Diagnostic(kind, "", cause, advice))


class Line(NamedTuple):
    """The pulse's own light, and what was found on the way to it.

    Attributes:
        light: The intensity above the dark level.
        margin: How many more samples `light` has at each end than the file, to hold its wings.
        dark: The dark level.
        noise: The standard deviation of a sample without light.
        alternatives: Other readings that the samples allow.
        stray: The energy in narrow lines that were left out, as a share of the line's.
        top: The highest value in the line, as the file gives it.
        plateau: The most neighbouring samples that have that value.
        end: The light at the file's brighter end, as a share of the peak.
    """

    light: Values
    margin: int
    dark: float
    noise: float
    alternatives: list[Alternative]
    stray: float
    top: float
    plateau: int
    end: float


def find_line(values: Values, dark: float | None, band: Mask | None) -> Line | None:
    """The light in samples of intensity, or None if none stands clear of the noise.

    A `dark` level that is given is used as it is. Within a `band` that is given, all light is kept.
    """
    rough = rough_noise(values)
    alive = slice(dead_start(values, rough), len(values) - dead_start(values[::-1], rough))
    if alive.stop - alive.start < 2 * FEWEST_DARK:
        alive = slice(0, len(values))
    inner, rough = values[alive], rough_noise(values[alive])
    for _ in range(2):  # one bad pixel may hide another
        inner = bridged(inner, bad_pixels(inner, rough))
    line = _line_in(inner, rough, dark, None if band is None else band[alive])
    if line is None:
        return None
    dead = (alive.start, len(values) - alive.stop)
    others = [each._replace(light=np.pad(each.light, dead)) for each in line.alternatives]
    return line._replace(light=np.pad(line.light, dead), alternatives=others)


def _line_in(raw: Values, rough: float, given: float | None, band: Mask | None) -> Line | None:
    """As `find_line`, for samples without bad pixels whose noise is about `rough`."""
    level = first_guess(raw, rough) if given is None else given
    inside = np.ones(len(raw), bool) if band is None else band
    if not ((raw - level) * inside).max() > 0:
        return None
    floor = _FAINTEST * (raw - level)[inside].max()
    width = _line_width((raw - level) * inside, rough)
    strays = stray_lines(raw - level, max(rough, floor), width) & (band is None)
    measured = bridged(raw, strays)
    least = max(0.8 * rough, ROUNDING if rough < 1 and is_rounded(raw) else 0)
    values, dark = find_dark(measured, level, given is not None, rough, least, width, floor)

    noise = max(dark.noise, floor / OUTLIER)
    light, low = bridged_wings(values - dark.level, strays, noise)
    lit = lit_samples(light, noise, dark.error, floor) & inside
    if not lit.any() or light[lit].sum() < 2 * OUTLIER * noise * lit.sum() ** 0.5:
        return None
    main, kept, weak = _regions(light, lit, width)
    if band is not None:
        kept = kept | weak
    margin = int(2 * width) + 1
    best, high = with_wings(light * inside, kept, noise, width, margin)

    others = [alternative(high, "its wings are lost in the noise or beyond its ends", _AVERAGE)]
    if given is None:
        others += _other_dark_levels(best, np.pad(kept, margin), raw, values, dark)
    if band is None:
        separate, hidden, faint = (
            np.pad(x, margin) for x in (kept & ~main, light - low, light * weak)
        )
        others += _other_bands(best, separate, hidden, faint, noise)
        count = max(len(light) // 50, 1)
        end = max(np.median((light * kept)[part]) for part in (slice(count), slice(-count, None)))
        if dark.is_measured and end > 2 * floor:
            cause = "faint light reaches its end, as if the dark level were not flat"
            others.append(alternative(np.where(best > 2 * end, best, 0), cause, GIVE_BAND))
    stray = float((raw - measured).sum() / best.sum())
    top = float(raw[kept].max())
    plateau = max(run.stop - run.start for run in runs(raw == top))
    last = best[[margin, margin + len(raw) - 1]].max() / best.max()
    return Line(best, margin, dark.level, noise, others, stray, top, plateau, float(last))


def _other_dark_levels(
    best: Values, kept: Mask, raw: Values, values: Values, dark: Dark
) -> Iterator[Alternative]:
    """The readings that another dark level would give, in place of the `best` one."""
    if not dark.is_measured:
        less = np.maximum(best - max(float(values.min()), 0), 0)
        cause = "its ends are not flat, so no dark level was removed"
        yield alternative(less, cause, "Give dark, which may be 0.")
        return
    if dark.scatter < ROUNDING and is_rounded(raw):
        cause = "rounding to whole counts hides its dark level and its wings"
        yield alternative(np.maximum(best - ROUNDING, 0), cause, "Measure with more light.")
    more = np.where(best > 0, best + 2 * dark.error * kept, best)
    yield alternative(more, "it has few samples of its dark level", _AVERAGE)


def _other_bands(
    best: Values, separate: Mask, hidden: Values, faint: Values, noise: float
) -> Iterator[Alternative]:
    """The readings that another choice of the pulse's own light would give.

    Args:
        best: The reading that is used.
        separate: The lines beside the main one that were kept.
        hidden: How much less light there may be under the stray lines.
        faint: The weak light that was left out.
        noise: That of a sample.
    """
    if separate.any():
        cause = "it holds separate lines, which were all kept as one pulse"
        yield alternative(np.where(separate, 0, best), cause, GIVE_BAND)
    yield alternative(best - hidden, "a stray line hides a part of its wing", GIVE_BAND)
    without = bridged_wings(best, spikes(best, noise), noise)[0]
    without = np.minimum(without, without_shoulders(best, noise))
    yield alternative(without, "a narrow peak on its flank was kept", GIVE_BAND)
    cause = "weak light apart from the line was left out"
    yield alternative(best + faint, cause, GIVE_BAND, Kind.LIGHT_LEFT_OUT)


def _line_width(light: Values, noise: float) -> float:
    """About the full width at half maximum of the connected region that holds most light."""
    from scipy import ndimage

    labels, _ = ndimage.label(
        light > min(max(OUTLIER * noise, 0.01 * light.max()), light.max() / 2)
    )
    part = light[labels == 1 + np.argmax(np.bincount(labels, light, 2)[1:])]
    return float(part.sum() ** 2 / (part @ part) / 1.5) if part.any() else 1.0


def _regions(light: Values, lit: Mask, width: float) -> tuple[Mask, Mask, Mask]:
    """The region with most light, all regions bright enough to keep, and the weak ones."""
    from scipy import ndimage

    size = 2 * int(width / 8) + 1  # the noise breaks a faint wing into pieces
    labels, _ = ndimage.label(lit | ndimage.grey_closing(lit, size))
    positive = np.where(lit, np.maximum(light, 0), 0)
    energy, field = np.bincount(labels, positive), np.bincount(labels, np.sqrt(positive))
    main, height = np.argmax(energy), (energy / np.maximum(field, 1e-300)) ** 2
    strong = height > WEAK * height[main]
    is_speck = (np.bincount(labels) < width / 2) & (energy < WEAK * energy[main])
    notable = (field > _NEGLIGIBLE * field[main]) & ~is_speck
    return labels == main, (notable & strong)[labels], (notable & ~strong)[labels]
