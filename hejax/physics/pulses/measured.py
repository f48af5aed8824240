"""Pulses from a sampled envelope, such as a measured beam."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from hejax.errors import InputError
from hejax.numerics.arguments import argument, as_array, as_scalar, as_vector
from hejax.numerics.grid import Grid
from hejax.numerics.spline import spline
from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Scalar, Table, Triple, Vector
from hejax.numerics.xla import phasor
from hejax.physics import units

from .base import reaches_in, require_three_axes
from .footprint import Footprint
from .spectral import AbstractNormalizedPulse
from .support import FAINT, MOST_KNOTS, TableSupport

_OVERSAMPLING = 3  # knots for each one that the sampling theorem asks for, where that is cheap
_LARGEST_TABLE = 2**25  # knots in all, once an axis has over twice `MOST_KNOTS`


class MeasuredPulse(AbstractNormalizedPulse):
    """An exact vacuum solution whose field in one plane is a sampled envelope. It needs three axes.

    Build it with `hx.read_lasy`, or with `MeasuredPulse.from_envelope(envelope, (t, x, y), ...)`
    from a complex envelope in E_cr over even axes in µm. Those set the last five arguments.

    Args:
        wavelength: The carrier's wavelength in µm.
        direction: The normal of the plane.
        polarization: The plane's x axis.
        tilt: The angle in radians by which the field's major axis is turned from x toward y. By
            default, 0.
        ellipticity: The minor axis over the major: 0 (the default) is linear, and ±1 circular.
        phase: The carrier's phase, in radians. By default, 0.
        energy: The energy in J.
        focus: Where the plane's x = y = 0 lies, in µm. By default, the origin.
        delay: When the envelope's t = 0 falls, in µm. By default, 0.
        table: Spline coefficients (real, imaginary) of the spectrum over the frequency less the
            carrier's, kx and ky.
        low: The table's first knots, in rad/µm.
        high: Its last knots, in rad/µm.
        centroid: That of the envelope in (t, x, y), in µm.
        extent: Its half-widths about the centroid, in µm.

    Example:
        ```python
        s = np.linspace(-8, 8, 32)
        envelope = 1e-4 * np.exp(-sum(x**2 for x in np.meshgrid(s, s, s)) / 4)
        way = hx.orientation(0)
        pulse = hx.MeasuredPulse.from_envelope(envelope, (s, s, s), wavelength=0.8, **way)
        ```
    """

    table: Table = argument("table", as_array, kw_only=True)
    low: Triple = argument("low", as_array, kw_only=True)
    high: Triple = argument("high", as_array, kw_only=True)
    extent: Triple = argument("extent", as_array, kw_only=True)
    energy: Scalar = argument("energy", as_scalar, kw_only=True)
    tilt: Scalar = argument("tilt", as_scalar, kw_only=True, default=0.0)
    centroid: Triple = argument("centroid", as_vector, kw_only=True, default=(0.0, 0.0, 0.0))

    @property
    def jones(self) -> Complex[Array, "3"]:
        upright = super().jones
        return xp.cos(self.tilt) * upright + xp.sin(self.tilt) * xp.cross(self.frame[0], upright)

    @classmethod
    def from_envelope(
        cls,
        envelope: Complex[np.ndarray, "nt nx ny"],
        axes: tuple[np.ndarray, np.ndarray, np.ndarray],
        **keywords: Any,
    ) -> Self:
        """From E = Re[envelope·exp(−iωt)] in E_cr over evenly spaced (t, x, y) in µm.

        The energy is the envelope's own unless one is given.
        """
        from scipy import ndimage

        as_array("envelope", np.abs(envelope))
        if envelope.shape != tuple(map(len, axes)) or min(envelope.shape) < 2:
            raise InputError("envelope", "its shape does not match the axes. Give (t, x, y).")
        if not envelope.any():
            raise InputError("envelope", "it is zero everywhere. Give a pulse.")
        power = np.abs(envelope) ** 2
        keywords.setdefault("energy", envelope_energy(envelope, axes))
        spectrum, bands, extent, centroid = envelope, [], [], []
        for index, (axis, sign) in enumerate(zip(axes, (1, -1, -1), strict=True)):
            others = tuple({0, 1, 2} - {index})
            centroid.append(np.average(axis, weights=power.sum(others)))
            axis = axis - centroid[-1]
            band = _band(spectrum, index, sign * (axis[1] - axis[0]), axis[_is_lit(power, others)])
            kernel = np.exp(1j * sign * np.outer(band, axis))
            spectrum = np.moveaxis(np.tensordot(kernel, spectrum, (1, index)), 0, index)
            bands.append(band)
            extent.append(2 * math.sqrt(np.average(axis**2, weights=power.sum(others))))
        spectrum /= np.abs(spectrum).max()
        table = [ndimage.spline_filter(part) for part in (spectrum.real, spectrum.imag)]
        low, high = zip(*[(band[0], band[-1]) for band in bands], strict=True)
        return cls(table=table, low=low, high=high, extent=extent, centroid=centroid, **keywords)

    def spectrum(self, offset: Vector, detuning: Component, ndim: int) -> Complex[Array, "*shape"]:
        k_along = self.wavenumber + offset[0]
        inside, indices = k_along > 0, []
        layout = zip(
            (detuning, *offset[1:]), self.low, self.high, self.table.shape[1:], strict=True
        )
        for k, low, high, count in layout:
            inside &= (k >= low) & (k <= high)
            indices.append((k - low) / (high - low) * (count - 1))
        # The plane gives a density in frequency; d|k| = cos θ dk∥ makes it one in k.
        frequency = jnp.where(inside, self.wavenumber + detuning, 1.0)
        values = spline(self.table[0] + 1j * self.table[1], indices)
        t, x, y = self.centroid
        values *= phasor(detuning * t - offset[1] * x - offset[2] * y)
        return jnp.where(inside, values * k_along / frequency, 0.0)

    def footprint(self) -> Footprint:
        """About the centroid in space and time, and about the carrier in wave vector."""
        table, spreads = xp.asarray(self.table), []
        across = xp.einsum("ctxy,ctxy->xy", table, table)
        powers = xp.einsum("ctxy,ctxy->t", table, table), across.sum(1), across.sum(0)
        for band, power in zip(self._knots(), powers, strict=True):
            spreads.append(2 * xp.sqrt(band**2 @ power / power.sum()))
        centroid = xp.asarray(self.centroid)
        footprint = self.gaussian_footprint(self.extent, spreads)
        return footprint.moved(centroid[1:] @ self.frame[1:], centroid[0])

    def peak_field(self) -> float:
        """From the envelope itself, which may be far from the Gaussian of its footprint."""
        from scipy import ndimage

        spectrum = np.asarray(self.table[0] + 1j * self.table[1])
        for axis in range(3):  # from a spline's coefficients to its values
            spectrum = ndimage.convolve1d(spectrum, np.array([1, 4, 1]) / 6, axis)
        coarse = np.abs(np.fft.fftn(spectrum))
        best, reach = np.array(np.unravel_index(coarse.argmax(), coarse.shape), float), 1.0
        for _ in range(3):  # between the FFT's points
            places, field = best[:, None] + reach * np.linspace(-1, 1, 9)[None], spectrum
            for place, count in zip(places, spectrum.shape, strict=True):
                turns = np.exp(-2j * np.pi * np.outer(np.arange(count), place) / count)
                field = np.tensordot(field, turns, (0, 0))
            best = places[range(3), np.unravel_index(np.abs(field).argmax(), field.shape)]
            reach /= 4
        cell = math.prod((knots[1] - knots[0]) / (2 * np.pi) for knots in self._knots())
        volume = (np.abs(spectrum) ** 2).sum() / (cell * np.abs(field).max() ** 2)
        return math.sqrt(2 * self.energy / (units.energy_density * volume))

    def _knots(self) -> list[Any]:
        layout = zip(self.low, self.high, self.table.shape[1:], strict=True)
        return [low + (high - low) * np.linspace(0, 1, count) for low, high, count in layout]

    def support(self) -> TableSupport:
        return TableSupport(self.footprint(), self.table, self._knots())

    def cut_share(self, grid: Grid) -> float:
        return self.support().beyond(reaches_in(grid, self.frame))

    def check_grid(self, grid: Grid) -> None:
        require_three_axes(grid, "a measured pulse")


def envelope_energy(envelope: np.ndarray, axes: tuple[np.ndarray, ...]) -> float:
    """In J, of an envelope as `MeasuredPulse.from_envelope` takes it."""
    cell = abs(math.prod(axis[1] - axis[0] for axis in axes))
    return units.energy_density * (np.abs(envelope) ** 2).sum() * cell / 2


def _is_lit(power: np.ndarray, others: tuple[int, ...]) -> np.ndarray:
    """Along the one axis that is not among the `others`: where the light is not negligible."""
    peaks = power.max(others)
    return peaks > FAINT**2 * peaks.max()


def _band(samples: np.ndarray, index: int, step: float, places: np.ndarray) -> np.ndarray:
    """Wavenumbers that cover the spectrum along one axis, closely enough to interpolate it. The
    `places` are those along that axis that have light."""
    power = np.abs(np.fft.ifft(samples, axis=index)) ** 2
    wavenumbers = 2 * np.pi * np.fft.fftfreq(samples.shape[index], step)
    occupied = wavenumbers[_is_lit(power, tuple({0, 1, 2} - {index}))]
    margin, nyquist = abs(wavenumbers[1]), np.pi / abs(step)
    low, high = max(occupied.min() - margin, -nyquist), min(occupied.max() + margin, nyquist)
    critical = (high - low) * np.abs(places).max() / np.pi
    rows = samples.size // samples.shape[index]
    if 1.5 * critical > max(MOST_KNOTS * 2, _LARGEST_TABLE / rows):
        raise InputError(
            "envelope",
            "it holds too much fine structure too far from its centre. Propagate it to near its "
            "focus, and crop or filter any noise.",
        )
    count = max(min(_OVERSAMPLING * critical, MOST_KNOTS), 1.5 * critical, 8)
    return np.linspace(low, high, math.ceil(count))
