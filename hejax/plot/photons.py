"""Where the signal's photons go, and at which frequencies."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from .. import units
from .._arguments import require_positive
from ..errors import InputError
from ..observables import distributions
from ..observables.photons import CLEAR_OF_NOISE
from ..seams import AbstractResult
from .panels import show


def sky(
    result: AbstractResult, of: str | None = None, decades: float = 5, purity: float | None = None
) -> Figure:
    """Draw "signal" or "flipped" photons by direction. A line shows where they are discernible.

    That is where they outnumber the lasers' photons, or with `purity` the share of those that a
    polarimeter leaks. An envelope is drawn about its axis in µrad, and a 2D run over the angle in
    its plane.
    """
    if result.ndim == 1:
        raise InputError("result", "a 1D run has two directions only. Plot its spectrum.")
    near_axis = result.carried is not None
    measure = distributions.angular_map if near_axis else distributions.sky_map
    require_positive("purity", purity)
    of = of or ("flipped" if near_axis or purity else "signal")
    signal, laser = (measure(result, each) for each in (of, "laser"))
    laser = laser._replace(density=(purity or 1) * laser.density)
    rival = "leaked" if purity else "laser"
    figure, panel = plt.subplots(
        figsize=(5.5, 4.3) if near_axis else (8, 3.9), layout="constrained"
    )
    panel.set_title(
        f"{float((signal.density * signal.measure).sum()):.4g} {of} "
        f"photons{' per µm' * (result.ndim == 2)}"
    )
    if near_axis:
        axes = [np.asarray(axis) / units.urad for axis in signal.axes]
        values, background = (np.asarray(each.density) * units.urad**2 for each in (signal, laser))
        panel.set(xlabel="angle along the polarisation (µrad)", ylabel="angle across it (µrad)")
    else:
        axes = [np.degrees(axis) for axis in signal.axes[::-1]]
        values, background = (np.asarray(each.density).T for each in (signal, laser))
        panel.set(xlabel="φ (deg)", ylabel="θ (deg)", xticks=range(0, 361, 60))
    if result.ndim == 2 and not near_axis:
        lines = [
            np.asarray((each.density * each.measure).sum(axis=0)) / (axes[0][1] - axes[0][0])
            for each in (signal, laser)
        ]
        for line, name in zip(lines, (of, rival), strict=True):
            panel.semilogy(axes[0], np.maximum(line, 1e-300), label=name)
        top = lines[0].max() or 1.0
        panel.set(ylabel="photons per degree and µm", ylim=(top * 10.0**-decades, top * 100))
        panel.legend()
        return figure
    top = values.max() or 1.0
    floor = top * 10.0**-decades
    image = show(panel, np.maximum(values, floor), axes, norm=LogNorm(floor, top), cmap="magma")
    contrast = np.log(values + 1e-300) - np.log(np.maximum(background, floor))
    photons = np.asarray(signal.density * signal.measure)
    enclosed = photons[(contrast if near_axis else contrast.T) > 0].sum()
    noise = result.false_share() * photons.sum()
    if enclosed > CLEAR_OF_NOISE * noise and contrast.min() < 0:
        panel.contour(*axes, contrast.T, [0], colors="cyan", linewidths=0.8)
        panel.plot([], [], color="cyan", label=f"encloses where they outnumber the {rival} photons")
        figure.legend(loc="outside lower center", fontsize="small", frameon=False)
    figure.colorbar(image, label="photons per µrad²" if near_axis else "photons per sr")
    return figure


def photon_spectrum(result: AbstractResult, of: str = "signal", decades: float = 6) -> Figure:
    """Photons over their energy, beside the lasers' own scaled to the same peak."""
    figure, panel = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
    to_ev = units.hbar_c / units.eV
    signal, laser = (
        distributions.photon_spectrum(result, each, bins=200) for each in (of, "laser")
    )
    energy, values = np.asarray(signal.axes[0]) * to_ev, np.asarray(signal.density) / to_ev
    top = values.max() or 1.0
    ratio = top / (float(laser.density.max()) / to_ev or 1.0)
    panel.semilogy(energy, np.maximum(values, 1e-300), label=of)
    panel.semilogy(
        energy,
        np.maximum(ratio * laser.density / to_ev, 1e-300),
        "--",
        label=f"lasers × {ratio:.1e}",
    )
    per = ["", " and µm", " and µm²"][3 - result.ndim]
    panel.set(
        xlabel="photon energy (eV)",
        ylabel=f"photons per eV{per}",
        ylim=(top * 10.0**-decades, 3 * top),
    )
    panel.legend()
    return figure
