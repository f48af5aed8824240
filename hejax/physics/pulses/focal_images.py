"""What a camera near an `AperturePulse`'s focus records, and how that changes with its wavefront.

A fit needs thousands of images. So the pulse's exact plane waves are gathered once onto a square
lattice of directions, where their sum is a product of three small matrices. The gathering
interpolates only the smooth phase, so the aperture's edges stay exact. The fluence has no finer
detail than the steepest waves give it. It is computed at just enough places for that, and one more
matrix integrates it over each pixel.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from hejax.numerics.quadrature import gauss
from hejax.physics.waves import Nodes

from . import zernike
from .aperture import AperturePulse
from .spectral import changed
from .spectrum import Spectrum

_DEPTH = 3.0  # waves below exp(−3²) of the peak field are left out
_COLOURS = 256  # the spectrum is sampled at so many frequencies, before a few are chosen
_FAINT = 1e-4  # a component of the field with a smaller share of the energy is left out
_SPACING = 0.42  # of the samples of the fluence, over the `resolution`; 0.5 is Nyquist's limit
_MARGIN = 3  # samples beyond each end of the pixels


def resolution(pulse: AperturePulse) -> float:
    """λ/(2 sin θ) in µm, for the steepest ray. It is about the width of the ideal focus."""
    steepest = min(float(pulse.pupil.rim(_DEPTH)[1]), math.pi / 2)
    return math.pi / float(pulse.wavenumber) / math.sin(steepest)


def _cubic(places: np.ndarray, line: np.ndarray) -> Float[np.ndarray, "line place"]:
    """The weights of Lagrange's cubic interpolation from an even `line` to the `places`."""
    u = np.abs(places - line[:, None]) / (line[1] - line[0])
    return np.where(u < 1, (u + 1) / 2, (3 - u) / 6) * (u - 1) * (u - 2) * (u < 2)


def _gauss_rule(places: np.ndarray, weights: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """The `count` places and weights that have the same first moments as the given ones."""
    weights = weights / weights.sum()
    centred = (places - weights @ places) / np.ptp(places)
    basis = np.linalg.qr(np.sqrt(weights)[:, None] * np.vander(centred, count, True))[0]
    nodes, vectors = np.linalg.eigh(basis.T * places @ basis)
    return nodes, vectors[0] ** 2


class Lattice(NamedTuple):
    """A pulse's plane waves without its aberrations.

    Attributes:
        sines: The directions' components along x, and also those along y.
        waves: The field's components. The ideal focus has a fluence of 1 at its centre.
        versines: 1 − cos θ.
        polynomials: The Zernike polynomials, at the place in the beam that each wave comes from.
        frequencies: A few that stand for the spectrum.
        shares: The share of each in the fluence.
    """

    sines: Float[np.ndarray, " n"]
    waves: Complex[np.ndarray, "component n n"]
    versines: Float[np.ndarray, "n n"]
    polynomials: Float[np.ndarray, "term n n"]
    frequencies: Float[np.ndarray, " colour"]
    shares: Float[np.ndarray, " colour"]

    @staticmethod
    def of(pulse: AperturePulse, reach: float) -> "Lattice":
        """For images that extend `reach` µm from the axis. Needs known values."""
        widths, k = reach / resolution(pulse), float(pulse.wavenumber)
        count = 4 * math.ceil(widths) + 8
        spectrum = Spectrum.of(changed(pulse, aberrations=None))
        support = spectrum.pulse.support()
        # The waves are a spectrum times a pattern of directions.
        nodes = support.nodes(_DEPTH, (_COLOURS, 3, 5))
        energies = (np.abs(nodes.cell * spectrum.at(nodes)) ** 2).sum(axis=(0, 2))
        frequencies = nodes.frequency[:, 0]
        spread = math.sqrt(np.cov(frequencies, aweights=energies, ddof=0))
        colours = _gauss_rule(frequencies, energies, min(2 + int(8 * widths * spread / k), 12))
        nodes = support.nodes(_DEPTH, (1, 2 * count, 6 * count))
        nodes = Nodes(0 * nodes.frequency + frequencies[energies.argmax()], *nodes[1:])
        waves = (nodes.cell * spectrum.at(nodes, far=True))[:, 0]
        powers, axes = np.linalg.eigh(waves @ waves.conj().T)
        waves = axes[:, powers > _FAINT * powers.sum()].conj().T[::-1] @ waves
        x, y = (each[0] for each in nodes.direction[1:])
        sines = np.hypot(x, y).max() * np.linspace(-1, 1, count + 3) * (count + 2) / count
        along_x, along_y = _cubic(x, sines), _cubic(y, sines)
        gathered = np.array([along_y * w.real @ along_x.T for w in waves]) + 1j * np.array(
            [along_y * w.imag @ along_x.T for w in waves]
        )
        gathered /= np.linalg.norm(np.abs(waves).sum(axis=1)[:1])
        x, y = np.meshgrid(sines, sines)
        cosines = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
        to_beam = -1 / (float(pulse.pupil.tangent) * (1 + cosines)) * gathered.any(axis=0)
        terms = dict(zernike.polynomials(zernike.MOST, to_beam * x, to_beam * y))
        polynomials = np.array([terms[j] for j in range(zernike.MOST)])
        return Lattice(sines, gathered, 1 - cosines, polynomials, *colours)

    def rough(self) -> "Lattice":
        """With one colour and the main component only, which is several times cheaper."""
        mean = np.array([self.shares @ self.frequencies])
        return self._replace(waves=self.waves[:1], frequencies=mean, shares=np.ones(1))

    def defocus(self) -> Float[np.ndarray, " term"]:
        """The coefficients that act as moving the camera 1 µm downstream does."""
        weights = np.abs(self.waves[0]).ravel() ** 0.5
        terms, found = [0, 4, 12], np.zeros(zernike.MOST)
        basis = self.polynomials[terms].reshape(3, -1) * weights
        found[terms] = np.linalg.lstsq(basis.T, -self.versines.ravel() * weights)[0]
        return found

    def fluence(
        self,
        aberrations: Float[np.ndarray, " term"],
        x: Float[np.ndarray, " x"],
        y: Float[np.ndarray, " y"],
        z: float = 0.0,
        terms: slice | None = None,
    ) -> Float[np.ndarray, "_ y x"]:
        """The fluence at `z` µm behind the focus, in single precision.

        With `terms`, its derivatives follow it: by x, by y, and by each of these coefficients.
        """
        path = np.tensordot(aberrations, self.polynomials[: len(aberrations)], 1)
        path, size = path - z * self.versines, len(self.sines)
        factors = np.ones((1, size, size), np.float32)
        if terms is not None:
            parts: list[Any] = [
                factors,
                np.meshgrid(self.sines, self.sines),
                self.polynomials[terms],
            ]
            factors = np.concatenate(parts, dtype=np.float32)
        factors = np.ascontiguousarray(factors.swapaxes(0, 1))  # so that each sum is one product
        total = np.zeros((len(y), factors.shape[1], len(x)), np.float32)
        for k, share in zip(self.frequencies, self.shares, strict=True):
            to_x, to_y = (np.exp(1j * k * np.outer(r, self.sines)).astype("c8") for r in (x, y))
            for waves in (math.sqrt(share) * self.waves * np.exp(1j * k * path)).astype("c8"):
                half = (factors * waves[:, None]).reshape(-1, size) @ to_x.T
                fields = (to_y @ half.reshape(size, -1)).reshape(total.shape)
                total[:, 0] += np.abs(fields[:, 0]) ** 2
                total[:, 1:] += (fields[:, 1:] * (2j * float(k) * fields[:, :1].conj())).real
        return total.swapaxes(0, 1)


def pixel_means(
    count: int, pixel: float, width: float
) -> tuple[Float[np.ndarray, " place"], Float[np.ndarray, "pixel place"]]:
    """Places along a row of pixels, from its middle, and the matrix from the fluence there to its
    mean over each pixel. The fluence has no period shorter than `width`."""
    half = math.ceil(count * pixel / 2 / (_SPACING * width)) + _MARGIN
    places = _SPACING * width * np.arange(-half, half + 1)
    nodes, weights = gauss(6)
    inside = pixel * (np.arange(count)[:, None] + nodes - count / 2)
    means = weights @ np.sinc(2 * (inside[..., None] - places) / width)
    among = np.sinc(2 * (places[:, None] - places) / width) + 1e-7 * np.eye(len(places))
    return places, np.linalg.solve(among, means.T).T
