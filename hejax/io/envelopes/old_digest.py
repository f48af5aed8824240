"""The first form of a LASY file's `sha256`, which stored scenarios still carry.

It hashes sums over a table of the spectrum, so the arithmetic here must stay as it is, whatever
becomes of `MeasuredPulse`.
"""

import hashlib
import math

import numpy as np

from hejax.physics.pulses.measured import envelope_energy

from .cylindrical import last_lit, on_plane
from .field import electric_field, ellipse, in_our_units
from .openpmd import LaserMesh


def old_digest(mesh: LaserMesh) -> tuple[str | None, float]:
    """The hash, if the file could be read then, and the energy that went with it."""
    from scipy import ndimage

    data, axes = electric_field(mesh), dict(mesh.axes)
    if "r" in axes:
        inside = last_lit(data)
        axes["x"] = axes["y"] = np.linspace(-1, 1, min(2 * inside + 1, 256)) * axes["r"][inside]
        data = on_plane(data, axes["r"], axes["x"])
    envelope, in_um = in_our_units(data, axes)
    spectrum = envelope = envelope * np.exp(1j * ellipse(mesh.jones)[2])
    energy = envelope_energy(envelope, in_um)
    for index, (axis, sign) in enumerate(zip(in_um, (1, -1, -1), strict=True)):
        step = sign * (axis[1] - axis[0])
        wavenumbers = 2 * np.pi * np.fft.fftfreq(len(axis), step)
        occupied = wavenumbers[_lit(np.fft.ifft(spectrum, axis=index), index)]
        margin, nyquist = abs(wavenumbers[1]), np.pi / abs(step)
        low, high = max(occupied.min() - margin, -nyquist), min(occupied.max() + margin, nyquist)
        critical = (high - low) * np.abs(axis[_lit(envelope, index)]).max() / np.pi
        if 1.5 * critical > 384:
            return None, energy
        band = np.linspace(low, high, math.ceil(max(min(3 * critical, 192), 1.5 * critical, 8)))
        kernel = np.exp(1j * sign * np.outer(band, axis))
        spectrum = np.moveaxis(np.tensordot(kernel, spectrum, (1, index)), 0, index)
    spectrum /= np.abs(spectrum).max()
    table = np.array([ndimage.spline_filter(part) for part in (spectrum.real, spectrum.imag)])
    return hashlib.sha256(np.abs(table).sum(axis=(0, 2, 3)).round(6).tobytes()).hexdigest(), energy


def _lit(samples: np.ndarray, index: int) -> np.ndarray:
    peaks = (np.abs(samples) ** 2).max(tuple({0, 1, 2} - {index}))
    return peaks > 1e-5**2 * peaks.max()
