"""The files of a spectrometer."""

import hashlib
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hejax.errors import InputError, warn
from hejax.numerics.arguments import as_integer, as_number
from hejax.physics.pulses.measured_spectrum import KNOTS, MeasuredSpectrum
from hejax.physics.pulses.origin import Origin, digest

from .spectrum_columns import FREQUENCIES, WAVELENGTHS, Column, Columns, choose_columns
from .spectrum_line import Doubt, Line, find_line
from .tables.numbers import read_block
from .text import existing_file, plain

MOST_BYTES = 150_000_000  # a million rows of five columns, with all their digits
FULL_SCALES = {2**bits - gap for bits in (8, 10, 12, 14, 16) for gap in (0, 1)} | {65520, 65532}
TOLERANCE = 0.03  # of the peak intensity: a guess that changes it by more is warned of
CUT_OFF = 0.02  # of the peak: with more at an end of the file, too much lies beyond it
FEWEST_ROWS = 8
STEEPEST_PHASE = 1.5  # rad between rows: half of the step at which unwrapping fails
WIDEST_PHASE = 4 * math.pi  # a compressed pulse bends less across its line, unless in degrees
Part = TypeVar("Part", bound=Any)


class SpectrumReading(NamedTuple):
    """What a file holds and what was made of it, row by row, with `axis` rising.

    Attributes:
        axis: The column of colours.
        unit: Its unit.
        raw: The file's values as an intensity: amplitudes are squared, and dB are made linear.
        dark: The dark level, on the scale of `raw`.
        used: The spectrum of `line` on that scale, without the dark level.
        phase: The file's phase in radians, if it has one.
        used_phase: That of `line`, which has no mean and no slope; NaN where there is no light.
        line: What `read_spectrum` returns.
    """

    axis: Column
    unit: str
    raw: Column
    dark: float
    used: Column
    phase: Column | None
    used_phase: Column | None
    line: MeasuredSpectrum


def with_origin(part: Part, path: Path, **keys: Any) -> Part:
    found = existing_file(path, math.inf)
    with found.open("rb") as file:
        keys["sha256"] = hashlib.file_digest(file, "sha256").hexdigest()
    given = tuple((key, value) for key, value in keys.items() if value is not None)
    return part.replace(origin=Origin((("path", str(found.absolute())), *given), digest(part)))


def units_named(header: str, known: Any) -> list[str]:
    words = re.findall(r"[^\W\d_]+", plain(header).replace("μ", "u").lower())
    spelt = {"nanometer": "nm", "nanometre": "nm", "micron": "um", "wave": "waves"}
    words = [spelt.get(word.removesuffix("s"), word) for word in words]
    return [name for name in known if name.lower() in words]


def _linear(values: Any, quantity: str) -> Any:
    with np.errstate(over="ignore"):
        if quantity == "dB":
            return 10 ** (np.asarray(values) / 10)
        return np.square(values) if quantity == "amplitude" else values


def _band(band: Any) -> tuple[float, float] | None:
    if band is None:
        return None
    if not isinstance(band, Sequence | np.ndarray) or isinstance(band, str) or len(band) != 2:
        raise InputError("band", "it is not two numbers. Give its ends, such as (750, 850).")
    low, high = sorted(as_number("band", end) for end in band)
    return low, high


def _headings(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    names = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError("columns", 'it is not text. Give headings, such as "-, nm, intensity".')
    return [name.replace(",", " ").strip() or "-" for name in names]


def _in_order(key: str, found: Columns) -> Columns:
    """As intensities, without empty rows, by rising colour. Repeated colours are averaged."""
    values = _linear(found.values, found.quantity)
    if np.isinf(values).any() or np.isinf(found.axis).any():
        raise InputError(
            key, f"as {found.quantity}, a value is infinite. Mend it, or the quantity."
        )
    rows = np.flatnonzero(np.isfinite(found.axis + values))
    axis, first, places = np.unique(found.axis[rows], return_index=True, return_inverse=True)
    if len(axis) < FEWEST_ROWS or axis[0] <= 0:
        cause = f"it has under {FEWEST_ROWS} rows, or a colour that is not positive"
        raise InputError(key, f"{cause}. Give a spectrum that resolves the line.")
    values = np.bincount(places, values[rows]) / np.bincount(places)
    phase = None if found.phase is None else found.phase[rows[first]]
    return found._replace(axis=axis, values=values, phase=phase)


def _frequencies(axis: Column, unit: str) -> Column:
    if unit in WAVELENGTHS:
        return 2 * math.pi / (axis * WAVELENGTHS[unit])
    return axis * FREQUENCIES[unit]


def _extended(axis: Column, margin: int) -> Column:
    """With more samples at each end, in ratios that keep them positive."""
    steps = np.arange(1, margin + 1)
    below, above = (np.minimum(x - 1, 1 / (margin + 1)) + 1 for x in axis[[1, -1]] / axis[[0, -2]])
    return np.concatenate([axis[0] / below ** steps[::-1], axis, axis[-1] * above**steps])


def _peak_power(frequency: Column, density: Column) -> float:
    """In proportion to that of a joule with a flat phase."""
    density, steps = np.maximum(density, 0), np.abs(np.gradient(frequency))
    return float((np.sqrt(density) @ steps) ** 2 / max(density @ steps, 1e-300))


def _doubt_of_radians(found: Columns, frequency: Column, phase: Column) -> str | None:
    """Why the phase of the bright rows may not be in radians."""
    if np.abs(np.diff(phase)).max(initial=0) > 2.5 * math.pi:
        return "jumps by more than a turn between rows"
    if found.phase_has_unit or len(phase) < 3:
        return None
    phase, offsets = np.unwrap(phase), frequency - frequency.mean()
    if (step := np.quantile(np.abs(np.diff(phase)), 0.9)) > STEEPEST_PHASE:
        return f"has no unit and changes by {step:.2g} between rows"
    bend = np.ptp(phase - np.polyval(np.polyfit(offsets, phase, 1), offsets))
    return f"has no unit and bends by {bend:.0f} across the line" if bend > WIDEST_PHASE else None


def _phase(key: str, found: Columns, frequency: Column, light: Column, margin: int) -> Any:
    """At every frequency. Programs leave it out where there is little light."""
    if found.phase is None:
        return None
    phase = np.pad(found.phase, margin, constant_values=np.nan)
    known = np.isfinite(phase)
    if light[known].sum() < (1 - TOLERANCE) * light.sum():
        cause = "its phase is missing for much of the light"
        raise InputError(key, f'{cause}. Complete it, or leave it out with a "-" in columns.')
    bright = known & (light > 0.1 * light.max())
    if doubt := _doubt_of_radians(found, frequency[bright], phase[bright]):
        fix = 'Give its unit in columns, such as "nm, intensity, phase (deg)" or "phase (rad)"'
        warn(key, f"its phase {doubt}, as if it were in degrees. {fix}.")
    known &= light > 0
    return np.interp(np.arange(len(frequency)), np.flatnonzero(known), np.unwrap(phase[known]))


def _spline_at(line: MeasuredSpectrum, frequency: Column) -> tuple[Column, Column]:
    """The density and the phase, in NumPy: a million rows are not worth compiling for."""
    from scipy import ndimage

    index = (frequency - line.low) / (line.high - line.low) * (len(line.moduli) - 1)
    moduli, phases = (
        ndimage.map_coordinates(np.asarray(part), [index], prefilter=False, mode="nearest")
        for part in (line.moduli, line.phases)
    )
    return np.where((frequency > line.low) & (frequency < line.high), moduli**2, 0), phases


def _warn_of_the_line(key: str, light: Line) -> None:
    # Without noise, equal values at the top may be a true flat top, or rounding.
    is_noisy = light.noise > 1e-4 * (light.top - light.dark) and light.noise > 2
    if light.plateau > 2 and (light.top in FULL_SCALES or is_noisy and light.plateau > 3):
        cause = f"it is saturated at {light.top:g} counts, so the line seems wider than it is"
        warn(key, f"{cause}. Measure again with less light.")
    if light.stray > TOLERANCE:
        cause = f"narrow lines with {light.stray:.0%} of the line's energy were left out as stray"
        warn(key, f"{cause}. Give band, the range that holds the pulse's own light.")


def _warn_of_doubts(key: str, doubts: list[Doubt], changes: list[float]) -> None:
    """Small doubts add up, so the largest is named if together they matter."""
    if (total := math.hypot(*changes)) <= TOLERANCE:
        return
    for doubt, change in zip(doubts, changes, strict=True):
        if change > TOLERANCE or change == max(changes):
            size = change if change > TOLERANCE else total
            warn(key, f"{doubt.cause}. The peak intensity may be off by {size:.0%}. {doubt.fix}.")


def examine_spectrum(
    path: str | Path,
    unit: str | None = None,
    *,
    quantity: str | None = None,
    columns: str | Sequence[str] | None = None,
    dark: float | None = None,
    band: Sequence[float] | None = None,
    knots: int | None = None,
) -> SpectrumReading:
    """What `read_spectrum` makes of a file, beside what the file holds. It takes the same."""
    path, key = Path(path), str(path)
    dark = None if dark is None else as_number("dark", dark)
    knots = None if knots is None else as_integer("knots", knots, 16, 2048)
    band, headings = _band(band), _headings(columns)
    block = read_block(path, MOST_BYTES)
    if headings is not None and len(headings) != block.values.shape[1]:
        cause = f"it names {len(headings)}, and {path.name} has {block.values.shape[1]}"
        raise InputError("columns", f'{cause}. Give a heading for each; "-" leaves one out.')
    names = headings or block.headings
    found = _in_order(key, choose_columns(key, block.values, names, block.preamble, unit, quantity))

    inside = None if band is None else (found.axis >= band[0]) & (found.axis <= band[1])
    if inside is not None and inside.sum() < FEWEST_ROWS:
        span = f"{found.axis[0]:g} to {found.axis[-1]:g} {found.unit}"
        raise InputError("band", f"it holds under {FEWEST_ROWS} rows. Give one within {span}.")
    level = None if dark is None else float(_linear(dark, found.quantity))
    light = find_line(found.values, level, inside)
    if light is None:
        raise InputError(key, "it holds no line above its dark level and noise. Check the file.")
    _warn_of_the_line(key, light)
    if light.end > CUT_OFF:
        cause = f"the spectrum is cut off: at one end it is above {CUT_OFF:.0%} of its peak"
        raise InputError(key, f"{cause}. Give a wider range, or its level without light as dark.")

    frequency = _frequencies(_extended(found.axis, light.margin), found.unit)
    jacobian = frequency**-2 if found.per_wavelength else np.ones_like(frequency)  # |dλ/dω|
    density = np.maximum(light.light, 0) * jacobian
    phase = _phase(key, found, frequency, light.light, light.margin)
    try:
        line = MeasuredSpectrum.from_samples(frequency, density, phase, knots or KNOTS)
    except InputError as error:
        raise InputError(key, error.problem) from None
    used, used_phase = _spline_at(line, frequency)
    used *= np.trapezoid(density, frequency) / np.trapezoid(used, frequency) / jacobian

    cause = f"it has finer structure than {len(line.moduli)} knots resolve"
    doubts = [*light.doubts, Doubt(used, cause, "Give more knots, or a narrower band")]
    if found.quantity == "amplitude" and light.dark > 0 and dark is None:
        less = (np.sqrt(np.maximum(light.light, 0) + light.dark) - light.dark**0.5) ** 2
        cause = "its dark level was taken off the intensity, and may belong to the amplitude"
        doubts.append(Doubt(less, cause, "Subtract it in the file, or confirm it as dark"))
    power = _peak_power(frequency, density)
    changes = [abs(_peak_power(frequency, x.light * jacobian) / power - 1) for x in doubts]
    _warn_of_doubts(key, doubts, changes)

    line = with_origin(
        line,
        path,
        unit=found.unit,
        quantity=None if quantity is None else found.quantity,
        columns=None if headings is None else ", ".join(headings),
        dark=dark,
        band=band,
        knots=knots,
    )
    rows = slice(light.margin, light.margin + len(found.axis))
    shown = None if phase is None else np.where(used > 0, used_phase, np.nan)[rows]
    return SpectrumReading(
        found.axis, found.unit, found.values, light.dark, used[rows], found.phase, shown, line
    )


def read_spectrum(
    path: str | Path,
    unit: str | None = None,
    *,
    quantity: str | None = None,
    columns: str | Sequence[str] | None = None,
    dark: float | None = None,
    band: Sequence[float] | None = None,
    knots: int | None = None,
) -> MeasuredSpectrum:
    """A spectrometer's text file, for a pulse's `measured_spectrum`.

    Each column's heading says what it holds: the wavelength, photon energy, frequency or
    wavenumber; the energy per unit of that, as an intensity, an amplitude or in dB; the spectral
    phase, with the sign of `chirp`; or the field's real and imaginary part. Without headings the
    columns are the colour, the intensity and, if there is one, the phase in radians.

    A phase that looks like degrees warns, unless its heading names its unit.
    A flat dark level, dead and hot pixels and narrow stray lines are removed, and the wings are
    continued below the noise. A guess that changes the peak intensity by over 3% gives a warning,
    which names the argument that settles it. The file may have up to 150 MB.

    Args:
        path: The file. Its columns may be parted by commas, semicolons, tabs or spaces.
        unit: That of the colours: "nm", "um", "angstrom", "m", "eV", "keV", "Hz", "GHz", "THz",
            "PHz", "1/cm", "rad/fs" or "rad/s". By default, the one that their heading names.
        quantity: "intensity", "amplitude" or "dB". By default, what the heading says.
        columns: Headings in place of the file's, such as "-, nm, intensity, phase (deg)".
            A "-" leaves a column out.
        dark: The value without light, as the file would give it. By default it is judged from
            the rows beside the line.
        band: The lowest and highest colour of the pulse, in the file's unit. All light between
            them is kept, and none outside.
        knots: Those of the spline, 64 by default. More resolve finer structure, and cost more.

    Example:
        ```python
        nm = np.linspace(700, 900, 400)
        rows = np.column_stack([nm, np.exp(-(((nm - 800) / 25) ** 2))])
        np.savetxt("laser.txt", rows, header="wavelength (nm), counts")
        line = hx.read_spectrum("laser.txt")
        pulse = hx.FocusedPulse(energy=25, measured_spectrum=line, waist=2, **hx.orientation(0))
        ```
    """
    return examine_spectrum(
        path, unit, quantity=quantity, columns=columns, dark=dark, band=band, knots=knots
    ).line
