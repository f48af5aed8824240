"""Spectra of two colliding beams, and the check that their peaks lie where mixing allows."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from report import Row
from scipy import ndimage

import hejax as hx

STAGES = ("before", "during", "after")


def beams(angle, orthogonal=False, wavelengths=(1.0, 1.0), **shared):
    turns = (0, np.pi / 2 * orthogonal)
    layout = zip((0, np.radians(angle)), turns, wavelengths)
    return [
        hx.GaussianBeam(
            amplitude=0.05,
            wavelength=wavelength,
            focus=(0,),
            **hx.orientation(np.pi / 2, phi, turn),
            **shared,
        )
        for phi, turn, wavelength in layout
    ]


def spectra(sim):
    """|Ê| of the signal just after the start, in the middle and at the end; in 3D, at kz = 0."""

    def plane(result):
        size = (abs(hx.spectrum(result, "signal")[:3]) ** 2).sum(axis=0) ** 0.5
        return size if sim.grid.ndim == 2 else size[..., 0]

    times = sim.end * np.array([0.05, 0.5, 1.0])
    return np.fft.fftshift(hx.simulate(sim, times, signal=True, observe=plane).observed, (1, 2))


def emission(sim, k):
    """The amplitudes a(k) that one term radiates from beams polarised along z, to first order.

    This is plain NumPy and shares nothing with the solver. The beams are Gaussians in focus that
    travel freely, and a = ∫dt exp(i|k|t)·i|k|(P̂ − k̂ × M̂)/2, with P = L_F E and M = −L_F B.
    """
    size = np.linalg.norm(k, axis=-1)
    x, y = np.moveaxis(k, -1, 0) / np.maximum(size, 1e-300)
    free = 0
    for beam in sim.pulses:
        cos, sin = beam.wavevector[:2] / beam.wavenumber
        along, across = k @ [cos, sin] - beam.wavenumber, k @ [-sin, cos]
        shape = np.exp(-((along * beam.width) ** 2 + (across * beam.waist) ** 2) / 4)
        free += beam.amplitude * shape / (2 * shape.sum())
    factor, power = {(4,): (8 / 90, 1), (6,): (48 / 315, 2)}[sim.vacuum.photons]
    total, step = 0, 1 / 12
    for time in np.arange(-8, 8, step):
        turned = np.fft.ifftshift(
            np.array([size**0, y, -x]) * free * np.exp(-1j * size * time), (1, 2)
        )
        e, bx, by = fields = 2 * np.fft.ifft2(turned, norm="forward").real
        l_f = sim.vacuum.alpha / np.pi * factor * ((e**2 - bx**2 - by**2) / 2) ** power
        p, mx, my = np.fft.fftshift(np.fft.fft2(l_f * fields, norm="forward"), (1, 2))
        total += step * np.exp(1j * size * time) * size * (p + x * my - y * mx) / 2
    return np.abs(total)


def check(name, sim, planes):
    """Rows on the peaks during and after the overlap. Distances are in the smaller carrier's k."""
    k = np.stack(np.meshgrid(*map(np.fft.fftshift, sim.grid.wavenumbers[:2]), indexing="ij"), -1)
    carriers = np.array([pulse.wavevector[:2] for pulse in sim.pulses])
    lengths = np.linalg.norm(carriers, axis=1)
    waves = max(sim.vacuum.photons) - 1
    orders = np.array(
        [
            n
            for n in itertools.product(range(-5, 6), repeat=2)
            if sum(n) % 2 and np.abs(n).sum() <= waves
        ]
    )

    def peaks(plane, floor):
        return k[(plane == ndimage.maximum_filter(plane, 5)) & (plane > floor * plane.max())]

    def farthest(found, allowed):
        gaps = np.linalg.norm(found[:, None] - np.vstack([allowed, -allowed]), axis=2)
        return gaps.min(axis=1).max() / lengths.min()

    products, left = orders @ carriers, peaks(planes[2], 1e-2)
    gap = farthest(peaks(planes[1], 1e-3), products)
    yield Row(f"{name}: peaks off n₁k₁ + n₂k₂, during", gap, 0, 0.3)
    # The six-photon term does not couple plane waves to these points, so its peaks lie beside them.
    if 4 in sim.vacuum.photons:
        radiating = np.isclose(np.linalg.norm(products, axis=1), np.abs(orders @ lengths))
        gap = farthest(left, products[radiating])
        yield Row(f"{name}: peaks off the light cone, after", gap, 0, 0.3)
    if len(sim.vacuum.photons) == 1:
        forward = emission(sim, k)
        backward = np.roll(forward[::-1, ::-1], 1, (0, 1))
        expected = forward + backward  # the crests of their fringes
        gap = max(farthest(left, peaks(expected, 3e-3)), farthest(peaks(expected, 3e-2), left))
        yield Row(f"{name}: peaks off the mixing integral's, after", gap, 0, 0.15)
        sizes = np.linalg.norm(planes[2]), np.linalg.norm([forward, backward])
        yield Row(f"{name}: size, and that integral's", *sizes, 0.05)
    # 2k₁ − k₂ cannot radiate. Head-on it may coincide with a product that can, so use k₁ − 2k₂ too.
    bound = [
        np.linalg.norm(k - np.array(n) @ carriers, axis=2) < 0.2 * lengths.min()
        for n in [(2, -1), (1, -2)]
    ]
    during, after = ([plane[near].max() for near in bound] for plane in planes[1:])
    if 4 in sim.vacuum.photons:
        yield Row(f"{name}: bound peak, after ÷ during", min(np.divide(after, during)), 0, 0.1)


def draw(cases):
    """A column for each case, and a row for each stage. Each column has its own scale."""
    figure, panels = plt.subplots(
        3,
        len(cases),
        figsize=(2.5 * len(cases) + 1.8, 7.4),
        layout="compressed",
        squeeze=False,
        sharex=True,
        sharey=True,
    )
    for column, (name, sim, planes) in zip(panels.T, cases):
        kx, ky = map(np.fft.fftshift, sim.grid.wavenumbers[:2])
        column[0].set_title(f"{name}\npeak {planes.max():.1e} $E_{{cr}}$", fontsize="small")
        column[-1].set_xlabel("$k_x$ (rad/µm)")
        for panel, plane in zip(column, planes):
            values = np.maximum(plane.T / planes.max(), 1e-7)
            image = panel.imshow(
                values,
                origin="lower",
                extent=(*kx[[0, -1]], *ky[[0, -1]]),
                norm=LogNorm(1e-7, 1),
                cmap="magma",
            )
            panel.set_facecolor("black")
            panel.set(xlim=(kx[0], -kx[0]), ylim=(kx[0], -kx[0]))
    for panel, stage in zip(panels[:, 0], STAGES):
        panel.set_ylabel(f"{stage}\n$k_y$ (rad/µm)")
    figure.colorbar(image, ax=panels, label="|Ê| of the signal ÷ its peak", shrink=0.6)
    return figure
