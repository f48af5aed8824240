"""A pulse in its focal plane, as a camera and a power meter would report it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from hejax.numerics.vectors import cross, dot, stack
from hejax.numerics.xla import quick_jit
from hejax.physics import units
from hejax.physics.waves import Nodes

from .spectral import AbstractSpectralPulse

_POINTS = 49
_WIDTHS = 3.5


class FocalSpot(NamedTuple):
    """`fluence` in J/cm² lies over `x` along the polarisation and `y` across it, both in µm."""

    x: Float[np.ndarray, " x"]
    y: Float[np.ndarray, " y"]
    fluence: Float[np.ndarray, "x y"]
    fwhm: tuple[float, float]
    peak_intensity: float
    strehl: float


@quick_jit
def _waves(pulse: AbstractSpectralPulse, nodes: Nodes, own: Nodes) -> Array:
    electric = pulse._in_focus(nodes)
    return (
        pulse.strength(own) * nodes.cell[None] * stack(electric + cross(nodes.direction, electric))
    )


class _Plane:
    """A pulse's plane waves, ready to be summed at places in its focal plane."""

    def __init__(self, pulse: AbstractSpectralPulse) -> None:
        support = pulse.support()
        self.reach = _WIDTHS * support.footprint.widths
        corner = np.array([[*self.reach, 0.0]])
        counts = np.ceil(support.counts(3.5, corner, np.array([3.5]))).astype(int).tolist()
        nodes = support.nodes(3.5, counts)
        own = support.own_nodes(np.ceil(support.own_counts()).astype(int).tolist())
        waves = jax.device_get(_waves(pulse, nodes, own))
        self.frequency = nodes.frequency[:, 0] - support.footprint.wavenumber
        self.across = [dot(tuple(axis), nodes.k) for axis in support.footprint.frame[1:]]
        electric, magnetic = np.linalg.norm(waves.sum(axis=(1, 2)).reshape(2, 3), axis=1)
        self.waves = (
            waves[3:] if magnetic > 2 * electric and not support.footprint.speed else waves[:3]
        )

    def spectra(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The field over (3, frequency, x, y)."""
        first, second = (
            np.exp(1j * k[..., None] * r) for k, r in zip(self.across, (x, y), strict=True)
        )
        return 2 * (self.waves[..., None] * first).mT @ second

    def fluence(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        squared = (np.abs(self.spectra(x, y)) ** 2).sum(axis=(0, 1))
        period = 2 * np.pi / (self.frequency[1] - self.frequency[0])
        return units.intensity_from_amplitude(1.0) * squared * period / units.s

    def peak(self) -> tuple[float, np.ndarray]:
        """The highest intensity, and its (t, x, y)."""
        middle, reach = np.zeros(3), self.reach
        for count in (25, 9, 9, 9, 9):
            t, x, y = np.linspace(middle - reach, middle + reach, count).T
            turns = np.exp(-1j * np.outer(t, self.frequency))
            squared = (np.abs(np.tensordot(turns, self.spectra(x, y), (1, 1))) ** 2).sum(axis=1)
            i, j, k = np.unravel_index(squared.argmax(), squared.shape)
            middle, reach = np.array([t[i], x[j], y[k]]), 2 * reach / (count - 1)
        return units.intensity_from_amplitude(float(squared.max()) ** 0.5), middle


def _full_width(places: np.ndarray, values: np.ndarray) -> float:
    """At half the maximum, or NaN if the values do not fall that far."""
    excess = values.ravel() - values.max() / 2
    ends = np.flatnonzero(excess[1:] * excess[:-1] < 0)
    if len(ends) < 2:
        return float("nan")
    shares = excess[ends] / (excess[ends] - excess[ends + 1])
    return float(np.ptp(places[ends] + shares * (places[1] - places[0])))


def peak_intensity(pulse: AbstractSpectralPulse) -> float:
    """That of `focal_spot`, without the cost of its picture."""
    return _Plane(pulse).peak()[0]


def focal_spot(pulse: AbstractSpectralPulse, ideal: Any) -> FocalSpot:
    """`ideal` is the pulse without its aberrations, or None if it has none."""
    plane = _Plane(pulse)
    peak, (_, *middle) = plane.peak()
    x, y = np.linspace(-plane.reach[1:], plane.reach[1:], 4 * _POINTS - 3).T
    fwhm = (
        _full_width(x, plane.fluence(x, np.array(middle[1:]))),
        _full_width(y, plane.fluence(np.array(middle[:1]), y)),
    )
    strehl = 1.0 if ideal is None else peak / peak_intensity(ideal)
    return FocalSpot(x[::2], y[::2], plane.fluence(x[::2], y[::2]), fwhm, peak, strehl)
