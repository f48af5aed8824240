"""The nearest wavefront that fits some images, by Levenberg and Marquardt's method."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hejax.physics.pulses.focal_images import Lattice, pixel_means

Image = Float[np.ndarray, "y x"]

FIRST = 3
"""Piston changes no image, and a tilt only moves it. So the fitted terms begin here."""

_PRIOR = 1.0  # rad RMS; this weak pull towards zero holds the terms that the images leave free
_SCALES = (0.3, 2.0)  # a free scale stays between these


class Exposure(NamedTuple):
    """The part of an image that is fitted, with the spot near its middle.

    Attributes:
        key: The image's name, for messages.
        values: Its levels. Columns run along x, and rows along y.
        usable: The pixels that are neither saturated nor faulty.
        pixel: Their size in µm.
        defocus: The plane's distance behind the focus, in µm.
        center: A first guess at the spot's x and y, from the middle.
        dark: A first guess at the dark level.
        noise: The standard deviation of a pixel without light.
        shown: The mean level that the camera shows for each true one, if it clips its noise.
    """

    key: str
    values: Image
    usable: Bool[np.ndarray, "y x"]
    pixel: float
    defocus: float
    center: tuple[float, float]
    dark: float
    noise: float
    shown: Callable[[np.ndarray], np.ndarray]

    @property
    def peak(self) -> float:
        return float(self.values[self.usable].max() - self.dark)


class Solution(NamedTuple):
    """Values of all that is fitted.

    Attributes:
        aberrations: All Zernike coefficients, in µm.
        cameras: For each image: the axis's x and y, the brightness and the dark level.
        scale: The true size of a pixel over the stated one.
        cost: χ².
    """

    aberrations: Float[np.ndarray, " term"]
    cameras: Float[np.ndarray, "image 4"]
    scale: float = 1.0
    cost: float = math.inf


class Problem:
    """Images, with the light that is to explain them and the `weights` 1/σ of their pixels."""

    def __init__(self, lattice: Lattice, exposures: Sequence[Exposure], width: float) -> None:
        self.lattice, self.exposures = lattice, exposures
        self.wavenumber = float(lattice.shares @ lattice.frequencies)
        self._pixels = [
            [pixel_means(count, each.pixel, width) for count in each.values.shape]
            for each in exposures
        ]
        # These compare the fields rather than the intensities, which leaves fewer local minima.
        self.weights = [
            x.usable / np.sqrt(x.noise**2 + 1e-3 * x.peak * (light + 0.02 * x.peak))
            for x in exposures
            for light in [np.maximum(x.values - x.dark, 0)]
        ]

    def _light(self, found: Solution, index: int, terms: slice | None = None) -> np.ndarray:
        """An image of unit brightness. With `terms`, its derivatives follow: by the axis's x and y,
        by those coefficients, and by the scale."""
        (y, rows), (x, columns) = self._pixels[index]
        x, y = x - found.cameras[index, 0], y - found.cameras[index, 1]
        scale, z = found.scale, self.exposures[index].defocus
        light = self.lattice.fluence(found.aberrations, scale * x, scale * y, z, terms)
        if terms is not None:
            light = np.concatenate([light, [light[1] * x + light[2] * y[:, None]]], dtype="f4")
            light[1:3] *= -scale
        return rows.astype("f4") @ light @ columns.T.astype("f4")

    def start(self, aberrations: np.ndarray, centers: np.ndarray | None = None) -> Solution:
        """With each image as bright as its data."""
        cameras = np.array([[*each.center, 1.0, each.dark] for each in self.exposures])
        if centers is not None:
            cameras[:, :2] = centers
        found = Solution(aberrations, cameras)
        for index, each in enumerate(self.exposures):
            light = self._light(found, index)[0][each.usable].sum()
            cameras[index, 2] = max((each.values - each.dark)[each.usable].sum(), each.peak) / light
        return found

    def models(self, found: Solution) -> list[Image]:
        """The images that the camera would show."""
        return [
            each.shown(found.cameras[i, 2] * self._light(found, i)[0] + found.cameras[i, 3])
            for i, each in enumerate(self.exposures)
        ]

    def cost(self, found: Solution) -> float:
        parts = zip(self.exposures, self.models(found), self.weights, strict=True)
        prior = ((self.wavenumber / _PRIOR * found.aberrations[FIRST:]) ** 2).sum()
        return float(prior + sum((((x.values - model) * w) ** 2).sum() for x, model, w in parts))

    def normal_equations(self, found: Solution, count: int) -> tuple[np.ndarray, np.ndarray]:
        """JᵀJ and Jᵀr, over the coefficients up to `count`, the cameras and the scale."""
        terms = count - FIRST
        size = terms + found.cameras.size + 1
        matrix, vector, own = np.zeros((size, size)), np.zeros(size), np.arange(terms)
        matrix[own, own] = (self.wavenumber / _PRIOR) ** 2
        vector[own] = -matrix[own, own] * found.aberrations[FIRST:count]
        for index, (each, weights) in enumerate(zip(self.exposures, self.weights, strict=True)):
            light = self._light(found, index, slice(FIRST, count))
            brightness, dark = found.cameras[index, 2:]
            level = brightness * light[0] + dark
            slope = (each.shown(level + each.noise) - each.shown(level - each.noise)) / each.noise
            jacobian = np.concatenate([np.ones_like(light[:1]), light]) * (weights * slope / 2)
            jacobian[2:] *= brightness
            jacobian = jacobian.reshape(len(jacobian), -1)
            places = np.r_[terms + 4 * index + np.array([3, 2, 0, 1]), own, size - 1]
            matrix[np.ix_(places, places)] += jacobian @ jacobian.T
            vector[places] += jacobian @ ((each.values - each.shown(level)) * weights).ravel()
        return matrix, vector

    def descend(
        self, found: Solution, count: int, steps: int, gain: float, free_scale: bool = False
    ) -> Solution:
        """Fit the first `count` coefficients, until a step lowers χ² by under the share `gain`."""
        found, damping = found._replace(cost=self.cost(found)), 1e-2
        terms, free = count - FIRST, slice(None if free_scale else -1)
        for _ in range(steps):
            matrix, vector = self.normal_equations(found, count)
            sizes = np.diag(matrix).copy()
            sizes[:terms] = sizes[:terms].mean()  # a radian is as long a step in any term
            for _ in range(8):
                step, damped = np.zeros(len(vector)), matrix + np.diag(damping * sizes + 1e-30)
                step[free] = np.linalg.solve(damped[free, free], vector[free])
                aberrations = found.aberrations.copy()
                aberrations[FIRST:count] += step[:terms]
                cameras = found.cameras + step[terms:-1].reshape(-1, 4)
                trial = Solution(aberrations, cameras, np.clip(found.scale + step[-1], *_SCALES))
                if (cost := self.cost(trial)) < found.cost:
                    break
                damping *= 6
            else:
                break
            is_done = found.cost - cost < gain * cost and damping < 0.1
            found, damping = trial._replace(cost=cost), damping / 5
            if is_done:
                break
        return found

    def reweigh(self, found: Solution) -> None:
        """Weigh each pixel by the scatter about a fit: a constant, and a part that grows with the
        light. A single pixel that stands out is a fault of the camera, and gets no weight."""
        from scipy import ndimage, optimize

        for index, (each, model) in enumerate(zip(self.exposures, self.models(found), strict=True)):
            squares, light = (each.values - model) ** 2, (model - model.min()) / each.peak
            around = ndimage.median_filter(squares, 3, mode="mirror")
            variance = each.noise**2 + 1e-4 * each.peak**2 * light
            for _ in range(3):
                kept = each.usable & (squares < 30 * np.maximum(variance, 3 * around))
                basis = np.array([np.ones_like(light), light]) / variance
                constant, slope = optimize.nnls(basis[:, kept].T, (squares / variance)[kept])[0]
                variance = max(constant, each.noise**2 / 4) + slope * light
            self.weights[index] = kept / np.sqrt(variance)
