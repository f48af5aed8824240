"""Weights on even nodes that integrate over a shape exactly, wherever its edge falls.

If all of an integrand's spatial frequencies are below some limit, the shape's own higher ones add
nothing to the integral. So the weights are the shape without those, and come from its Fourier
transform, which is a closed form. They are smooth in the shape's size and place, so derivatives
pass through a hard edge.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.bessel import bessel_j
from hejax.numerics.blocks import in_blocks
from hejax.numerics.quadrature import gauss
from hejax.numerics.tracing import xp
from hejax.numerics.types import Scalar
from hejax.physics.optics.shapes import Shape, turned


class Nodes1D(NamedTuple):
    """`size` even nodes along x or y, of which number `size // 2` lies at the `center`.

    The weights of an edge ring over `margin` nodes, and have fallen to exp(−depth²/2) beyond.
    """

    center: Scalar
    step: Scalar
    size: int
    margin: float = 0.0
    depth: float = 0.0

    @property
    def offsets(self) -> np.ndarray:
        return np.arange(self.size) - self.size // 2

    @property
    def places(self) -> Any:
        return self.center + self.step * self.offsets

    @property
    def span(self) -> tuple[Scalar, Scalar]:
        return self.center - self.step * self.size / 2, self.center + self.step * self.size / 2

    def frequencies(self, is_half: bool) -> tuple[Any, np.ndarray]:
        """In an FFT's order, with the filter that takes the highest of them smoothly to zero."""
        from scipy.special import erfc

        phases = 2 * np.pi * (np.fft.rfftfreq if is_half else np.fft.fftfreq)(self.size)
        width = self.depth / self.margin
        return phases / self.step, erfc(
            (abs(phases) - np.pi) / width / 2**0.5 + self.depth / 2**0.5
        ) / 2


def _blur(shape: Shape, frequency: Any) -> Any:
    return 1.0 if shape.softness is None else xp.exp(-((shape.softness * frequency) ** 2) / 2)


def _interval(half: Scalar, frequency: Any) -> Any:
    return 2 * half * xp.sinc(half * frequency / math.pi)


def straight_mask(shape: Shape, nodes: Nodes1D, axis: int) -> Any:
    """Along one axis of a straight shape: about 1 inside and 0 outside."""
    frequency, passed = nodes.frequencies(True)
    moved = xp.exp(-1j * frequency * (shape.center[axis] - nodes.center))
    spectrum = passed * moved * _blur(shape, frequency) * _interval(shape.halves[axis], frequency)
    return xp.fft.fftshift(xp.fft.irfft(spectrum, nodes.size)) / nodes.step


def _polygon(shape: Shape, nodes: tuple[Nodes1D, Nodes1D], kx: Any, ky: Any, points: int) -> Any:
    """By Green's theorem its transform is that of strips from x = 0 to each point of its edge."""
    x, y = (each - own.center for each, own in zip(shape.corners(), nodes, strict=True))
    (places, weights), dx, dy = gauss(points), xp.roll(x, -1) - x, xp.roll(y, -1) - y
    x, y = ((a[:, None] + b[:, None] * places[None]).ravel() for a, b in ((x, dx), (y, dy)))
    heights = (dy[:, None] * weights[None]).ravel()

    def part(x: Any, y: Any, heights: Any) -> Any:
        strips = _interval(x[None] / 2, kx[:, None]) * xp.exp(-0.5j * kx[:, None] * x[None])
        return strips @ (heights[:, None] * xp.exp(-1j * y[:, None] * ky[None]))

    size = min(len(x), len(ky))  # so that no array is larger than the transform
    return sum(map(part, *(in_blocks(each, size) for each in (x, y, heights))))


def flank_phase(shape: Shape, nodes: tuple[Nodes1D, Nodes1D]) -> Scalar:
    """The most phase that a wave on these nodes gains along one flank of a tooth."""
    x, y = shape.corners()
    along = abs(xp.roll(x, -1) - x) / nodes[0].step + abs(xp.roll(y, -1) - y) / nodes[1].step
    return math.pi * along.max()


def mask(shape: Shape, nodes: tuple[Nodes1D, Nodes1D], points: int) -> Any:
    """Of any shape, over (x, y). A serrated one takes `points` along each flank of its teeth."""
    (kx, along_x), (ky, along_y) = nodes[0].frequencies(False), nodes[1].frequencies(True)
    factors = [along_x * _blur(shape, kx), along_y * _blur(shape, ky)]
    if shape.serration is not None:
        spectrum = _polygon(shape, nodes, kx, ky, points)
    else:
        for axis, k in enumerate((kx, ky)):
            factors[axis] = factors[axis] * xp.exp(
                -1j * k * (shape.center[axis] - nodes[axis].center)
            )
        if shape.is_round:
            radius = shape.halves[0]
            squared = (radius * kx[:, None]) ** 2 + (radius * ky[None]) ** 2
            spectrum = 2 * math.pi * radius**2 * bessel_j(squared)[1]
        else:
            u, v = turned(kx[:, None], ky[None], -shape.angle)
            spectrum = _interval(shape.halves[0], u) * _interval(shape.halves[1], v)
    spectrum = spectrum * factors[0][:, None] * factors[1][None]
    found = xp.fft.irfft2(spectrum, (nodes[0].size, nodes[1].size))
    return xp.fft.fftshift(found) / (nodes[0].step * nodes[1].step)


def normal_rule(count: int, few: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """For a standard normal distribution: Gauss–Hermite's if they are `few`, and else even nodes
    out to a `reach`."""
    if count <= few:
        places, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        places = np.linspace(-reach, reach, count)
        weights = np.exp(-(places**2) / 2)
    return places, weights / weights.sum()


def gauss_count(phase: Any, depth: float) -> Any:
    """The Gauss nodes for a wave that gains this phase over the interval, to about exp(−depth²/2).

    The form is that of Airy's limit of the Bessel functions, and the factor is fitted. Half a step
    in depth adds at least one node, so no two levels of accuracy can agree by being the same.
    """
    return phase / 4 + 0.25 * depth ** (4 / 3) * (phase / 2) ** (1 / 3) + 2 * depth - 7
