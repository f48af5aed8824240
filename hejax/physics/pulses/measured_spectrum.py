"""A measured spectrum of a pulse."""

import functools
import math
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from hejax.errors import InputError
from hejax.numerics.arguments import Checked, argument, as_array, as_integer, as_scalar
from hejax.numerics.spline import spline
from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Scalar
from hejax.numerics.xla import phasor

from .origin import Origin

KNOTS = 64
_FINER = 8  # the factor by which the pulse is oversampled in time, to find how long it lasts
# Of the peak: how far down the knots follow the wings. The first is used whose range leaves
# _KNOTS_ACROSS knots across the peak, and the last still holds all but 1% of the peak power.
_DEPTHS = (1e-10, 1e-8, 1e-6, 1e-5)
_KNOTS_ACROSS = 6


def reach_holding(distances: np.ndarray, energies: np.ndarray, share: float) -> float:
    """The distance beyond which a share of the energy lies, from the energies at some distances."""
    inward = np.argsort(-distances)
    beyond = np.cumsum(energies[inward]) / energies.sum()
    return float(np.interp(math.log(share), np.log(beyond + 1e-300), distances[inward]))


@functools.lru_cache(4)
def _basis(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices at and between a spline's inner knots, and the matrix that gives its values there."""
    from scipy.interpolate import BSpline

    index = np.linspace(1, count - 2, 2 * count - 5)
    return index, BSpline.design_matrix(index, np.arange(-2.0, count + 2), 3).toarray()


def _ends(omega: np.ndarray, density: np.ndarray, knots: int) -> np.ndarray:
    """The lowest and the highest frequency that the knots cover."""
    width = np.trapezoid(density, omega) / density.max()
    for depth in _DEPTHS:
        lit = np.flatnonzero(density > depth * density.max())
        ends = omega[np.clip([lit[0] - 1, lit[-1] + 1], 0, len(omega) - 1)]
        if np.ptp(ends) * _KNOTS_ACROSS <= width * knots:
            break
    return ends


class MeasuredSpectrum(Checked):
    """A pulse's colours and spectral phase, for its argument `measured_spectrum`.

    Build it with `hx.read_spectrum`, or with `MeasuredSpectrum.from_samples`.

    Attributes:
        low: The lowest angular frequency, in rad/µm.
        high: The highest angular frequency, in rad/µm.
        moduli: Cubic B-spline coefficients of the field's modulus, from `low` to `high`.
        phases: The same for the phase, in radians.
        origin: The file that it was read from, if any.

    Example:
        ```python
        omega = np.linspace(7, 9, 200)  # rad/µm
        line = hx.MeasuredSpectrum.from_samples(omega, np.exp(-((omega - 8) / 0.2) ** 2))
        assert abs(line.mean - 8) < 1e-6
        ```
    """

    low: Scalar = argument("low", as_scalar)
    high: Scalar = argument("high", as_scalar)
    moduli: Any = argument("moduli", as_array)
    phases: Any = argument("phases", as_array)
    origin: Origin | None = eqx.field(static=True, default=None)

    @classmethod
    def from_samples(
        cls,
        frequency: Float[ArrayLike, " n"],
        density: Float[ArrayLike, " n"],
        phase: Float[ArrayLike, " n"] | None = None,
        knots: int = KNOTS,
    ) -> Self:
        """From the energy per unit of angular frequency, which must fade at both ends.

        Args:
            frequency: Angular frequencies in rad/µm, in any order.
            density: The energy per unit of frequency at each, in any unit.
            phase: The spectral phase in radians, with the sign of `chirp`. Its mean and its
                slope are dropped: give those as the pulse's `phase` and `delay`.
            knots: How many knots the spline has that is fitted to the samples. More resolve finer
                structure, and cost more to scatter.
        """
        from scipy import interpolate, ndimage

        count = as_integer("knots", knots, 16, 2048)
        omega, density = as_array("frequency", frequency), as_array("density", density)
        phase = np.zeros_like(omega) if phase is None else as_array("phase", phase)
        if omega.ndim != 1 or not omega.shape == np.shape(density) == np.shape(phase):
            raise InputError("density", "the lists differ in length. Give one value for each.")
        omega, order = np.unique(omega, return_index=True)
        density, phase = np.maximum(density[order], 0), np.asarray(phase)[order]
        bright = density > 1e-3 * density.max(initial=0)
        if bright.sum() < 5 or omega[0] <= 0:
            cause = "it has light at fewer than 5 frequencies, or one that is not positive"
            raise InputError("density", f"{cause}. Give a spectrum that resolves the line.")
        if max(density[0], density[-1]) > 0.02 * density.max():
            cause = "the spectrum is cut off: at one end it is above 2% of its peak"
            raise InputError("density", f"{cause}. Give a wider range, less its dark level.")
        ends = _ends(omega, density, count)
        nodes, step = np.linspace(ends[0], ends[1], count - 4, retstep=True)
        # A difference of fourth order in the energy so far averages noise, and broadens no line.
        energy = interpolate.CubicSpline(omega, density).antiderivative()
        near, far = (
            np.ptp([energy(np.clip(nodes + s * n * step, *ends)) for s in (1, -1)], axis=0) / n
            for n in (0.5, 1.0)
        )
        moduli = np.pad(np.sqrt(np.maximum(4 * near - far, 0)), 2)
        nodes = ends[0] + step * np.arange(-2, count - 2)
        turns = np.unwrap(phase[bright])
        offsets = omega[bright] - omega[bright].mean()
        turns -= np.polyval(np.polyfit(offsets, turns, 1, w=density[bright] ** 0.5), offsets)
        inside = np.clip(nodes, *omega[bright][[0, -1]])
        delays = np.diff(turns)[[0, -1]] / np.diff(offsets)[[0, -1]]
        phases = interpolate.CubicSpline(omega[bright], turns)(inside)
        phases += (nodes - inside) * delays[(nodes > inside).astype(int)]
        splines = (ndimage.spline_filter1d(each) for each in (moduli / moduli.max(), phases))
        return cls(nodes[0], nodes[-1], *splines)

    def __call__(self, frequency: Component) -> Component:
        """The field's complex spectrum at angular frequencies in rad/µm."""
        index = (frequency - self.low) / (self.high - self.low) * (len(self.moduli) - 1)
        values = spline(self.moduli + 1j * self.phases, [index])
        inside = (frequency > self.low) & (frequency < self.high)
        return jnp.where(inside, values.real, 0.0) * phasor(values.imag)

    def samples(self) -> tuple[Any, Any, Any]:
        """Even frequencies between the knots, with the modulus and the phase at each."""
        count = len(self.moduli)
        index, basis = _basis(count)
        frequency = self.low + (self.high - self.low) * index / (count - 1)
        return frequency, basis @ self.moduli, basis @ self.phases

    @property
    def mean(self) -> Scalar:
        """The angular frequency in rad/µm, averaged over the energy."""
        frequency, moduli, _ = self.samples()
        return frequency @ moduli**2 / (moduli @ moduli)

    @property
    def length(self) -> Scalar:
        """The `width` in µm of a Gaussian pulse with the same RMS bandwidth."""
        frequency, moduli, _ = self.samples()
        return ((frequency - self.mean) ** 2 @ moduli**2 / (moduli @ moduli)) ** -0.5

    @property
    def stretch(self) -> Scalar:
        """The RMS duration over that of the same Gaussian."""
        frequency, moduli, phases = self.samples()
        steps = xp.diff(moduli) ** 2 + moduli[1:] * moduli[:-1] * xp.diff(phases) ** 2
        variance = steps.sum() / (moduli @ moduli) / (frequency[1] - frequency[0]) ** 2
        return 2 * xp.sqrt(variance) / self.length

    def lasting(self, share: float) -> float:
        """The time from its middle beyond which that share of the energy arrives."""
        frequency, moduli, phases = self.samples()
        count = _FINER * len(moduli)
        power = np.abs(np.fft.fft(moduli * np.exp(1j * phases), count)) ** 2
        times = np.abs(2 * math.pi * np.fft.fftfreq(count, frequency[1] - frequency[0]))
        return reach_holding(times, power, share)
