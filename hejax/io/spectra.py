"""A spectrometer's file, as the spectrum of a pulse."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError, Kind, warn
from hejax.numerics.arguments import as_integer, as_number
from hejax.physics.pulses.measured_spectrum import KNOTS, MeasuredSpectrum

from .instruments import FULL_SCALES, TOLERANCE, with_origin
from .spectrometer.columns import FREQUENCIES, WAVELENGTHS, Column, Columns, choose_columns
from .spectrometer.line import GIVE_BAND, Alternative, Line, alternative, find_line
from .spectrometer.phase import spectral_phase
from .tables.blocks import read_block

MOST_BYTES = 150_000_000  # a million rows of five columns, with all their digits
CUT_OFF = 0.02  # with more than this share of the peak at an end, too much lies beyond the file
FEWEST_ROWS = 8


class SpectrumReading(NamedTuple):
    """What a file holds and what was made of it, row by row, with `axis` rising.

    Attributes:
        axis: The column of wavelengths, photon energies or frequencies.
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


def _linear(values: Any, quantity: str) -> Any:
    """An amplitude or a level in dB, as an intensity."""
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
    """The columns with intensities, without empty rows, and with a rising axis.

    Rows with the same place on the axis are averaged.
    """
    values = _linear(found.values, found.quantity)
    if np.isinf(values).any() or np.isinf(found.axis).any():
        raise InputError(
            key, f"as {found.quantity}, a value is infinite. Mend it, or the quantity."
        )
    rows = np.flatnonzero(np.isfinite(found.axis + values))
    axis, first, places = np.unique(found.axis[rows], return_index=True, return_inverse=True)
    if len(axis) < FEWEST_ROWS or axis[0] <= 0:
        cause = (
            f"it has under {FEWEST_ROWS} rows, or a wavelength or frequency that is not positive"
        )
        raise InputError(key, f"{cause}. Give a spectrum that resolves the line.")
    values = np.bincount(places, values[rows]) / np.bincount(places)
    phase = None if found.phase is None else found.phase[rows[first]]
    return found._replace(axis=axis, values=values, phase=phase)


def _frequencies(axis: Column, unit: str) -> Column:
    """The angular frequencies in rad/µm."""
    if unit in WAVELENGTHS:
        return 2 * math.pi / (axis * WAVELENGTHS[unit])
    return axis * FREQUENCIES[unit]


def _extended(axis: Column, margin: int) -> Column:
    """The axis with `margin` more samples at each end, in ratios that keep them positive."""
    steps = np.arange(1, margin + 1)
    below, above = (np.minimum(x - 1, 1 / (margin + 1)) + 1 for x in axis[[1, -1]] / axis[[0, -2]])
    return np.concatenate([axis[0] / below ** steps[::-1], axis, axis[-1] * above**steps])


def _peak_power(frequency: Column, density: Column) -> float:
    """The peak power of a pulse of one joule with a flat phase, up to a constant factor."""
    density, steps = np.maximum(density, 0), np.abs(np.gradient(frequency))
    return float((np.sqrt(density) @ steps) ** 2 / max(density @ steps, 1e-300))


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
    """Warn of saturation, and of stray lines that were left out."""
    # Without noise, equal values at the top may be a true flat top, or rounding.
    is_noisy = light.noise > 1e-4 * (light.top - light.dark) and light.noise > 2
    if light.plateau > 2 and (light.top in FULL_SCALES or is_noisy and light.plateau > 3):
        cause = f"it is saturated at {light.top:g} counts, so the line seems wider than it is"
        warn(key, cause, "Measure again with less light.", kind=Kind.SATURATED)
    if light.stray > TOLERANCE:
        cause = f"narrow lines with {light.stray:.0%} of the line's energy were left out as stray"
        warn(key, cause, GIVE_BAND, kind=Kind.LIGHT_LEFT_OUT, size=light.stray)


def _warn_of_alternatives(key: str, others: list[Alternative], changes: list[float]) -> None:
    """Warn of each other reading that `changes` the peak intensity by more than the tolerance.

    Smaller changes add in quadrature, so the largest is named if together they matter.
    """
    if (total := math.hypot(*changes)) <= TOLERANCE:
        return
    for (_, reason), change in zip(others, changes, strict=True):
        if change > TOLERANCE or change == max(changes):
            size = change if change > TOLERANCE else total
            cause = f"{reason.cause}. The peak intensity may be off by {size:.0%}"
            warn(key, cause, reason.advice, kind=reason.kind, size=size)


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
    """What `read_spectrum` reads with the same arguments, together with the file's own data."""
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
    phase = spectral_phase(key, found, frequency, light.light, light.margin)
    try:
        line = MeasuredSpectrum.from_samples(frequency, density, phase, knots or KNOTS)
    except InputError as error:
        raise InputError(key, error.problem) from None
    used, used_phase = _spline_at(line, frequency)
    used *= np.trapezoid(density, frequency) / np.trapezoid(used, frequency) / jacobian

    cause = f"it has finer structure than {len(line.moduli)} knots resolve"
    others = [*light.alternatives, alternative(used, cause, "Give more knots, or a narrower band.")]
    if found.quantity == "amplitude" and light.dark > 0 and dark is None:
        less = (np.sqrt(np.maximum(light.light, 0) + light.dark) - light.dark**0.5) ** 2
        cause = "its dark level was taken off the intensity, and may belong to the amplitude"
        others.append(alternative(less, cause, "Subtract it in the file, or confirm it as dark."))
    power = _peak_power(frequency, density)
    changes = [abs(_peak_power(frequency, x.light * jacobian) / power - 1) for x in others]
    _warn_of_alternatives(key, others, changes)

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
    columns are the spectral axis, the intensity and, if there is one, the phase in radians.

    A phase that looks like degrees warns, unless its heading names its unit.
    A flat dark level, dead and hot pixels and narrow stray lines are removed, and the wings are
    continued below the noise. A guess that changes the peak intensity by over 3% gives a warning,
    which names the argument that settles it. The file may have up to 150 MB.

    Args:
        path: The file. Its columns may be parted by commas, semicolons, tabs or spaces.
        unit: That of the spectral axis: "nm", "um", "angstrom", "m", "eV", "keV", "Hz", "GHz",
            "THz", "PHz", "1/cm", "rad/fs" or "rad/s". By default, the one that its heading names.
        quantity: "intensity", "amplitude" or "dB". By default, what the heading says.
        columns: Headings in place of the file's, such as "-, nm, intensity, phase (deg)".
            A "-" leaves a column out.
        dark: The value without light, as the file would give it. By default it is judged from
            the rows beside the line.
        band: The two ends of the pulse's spectrum, in the file's unit. All light between them is
            kept, and none outside.
        knots: How many the spline has, 64 by default. More resolve finer structure, and cost more.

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
