"""The signal's photons by frequency and by channel."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from hejax.farfield.result import AbstractResult
from hejax.observables import distributions
from hejax.physics import formatting as words
from hejax.physics import units
from hejax.solvers.emission.result import Scattered

from .beamlines import refuse_beamline
from .panels import literal, one_panel
from .skies import narrow_probe, sky

_MOST_CHANNELS = 8


def photon_spectrum(
    result: AbstractResult, of: str = "signal", decades: float = 6, figure: Any = None
) -> Figure:
    """Photons over their energy, beside the lasers' own scaled to the same peak.

    Args:
        result: What `scatter` or `simulate` returned.
        of: "signal" (the default) or "flipped".
        decades: How many powers of ten to show. By default, 6.
        figure: A matplotlib figure or subfigure to draw in. By default, a new one.

    Example:
        ```python
        figure = hx.plot.photon_spectrum(run)
        ```
    """
    refuse_beamline(result, "spectrum")
    figure, panel = one_panel(figure, (6.5, 3.6))
    probe, band = narrow_probe(result), None
    if isinstance(result, Scattered) and probe is not None:
        footprints = [pulse.footprint() for pulse in result.pulses]
        middle, half = footprints[probe].wavenumber, 6 * max(each.spreads[0] for each in footprints)
        band = (float(middle - half), float(middle + half)) if half < middle / 100 else None
    to_ev = units.hbar_c / units.eV
    signal, laser = (
        distributions.photon_spectrum(result, each, band=band, bins=200, probe=probe)
        for each in (of, "laser")
    )
    energy, values = np.asarray(signal.axes[0]) * to_ev, np.asarray(signal.density) / to_ev
    top, lasers = values.max() or 1.0, np.asarray(laser.density) / to_ev
    ratio = top / (lasers.max() or 1.0)
    panel.semilogy(energy, np.maximum(values, 1e-300), label=of)
    panel.semilogy(
        energy,
        np.maximum(ratio * lasers, 1e-300),
        "--",
        label=f"lasers × {ratio:.1e}",
    )
    per = ["", " and µm", " and µm²"][3 - result.ndim]
    panel.set(
        xlabel="photon energy (eV)",
        ylabel=f"photons per eV{per}",
        ylim=(top * 10.0**-decades, 3 * top),
    )
    panel.ticklabel_format(axis="x", useOffset=False)
    panel.locator_params(axis="x", nbins=5 if band else "auto")
    panel.legend()
    return figure


def channels(result: Scattered, figure: Any = None, *, names: Sequence[str] = ()) -> Figure:
    """The photons of each channel alone. Those that interfere do not add up to the total.

    Channels are written with the pulses' `names`, if there are any.
    """
    figure, panel = one_panel(figure, (5.0, 3.6))
    counts = np.maximum(np.asarray(result.by_channel()), 1e-300)
    floor = result.collision.tolerance * counts.max()  # fainter ones are computed only roughly
    order = [index for index in np.argsort(counts)[-_MOST_CHANNELS:] if counts[index] > floor]
    labels = np.array([literal(words.channel(name, names)) for name in result.channels])
    bars = panel.barh(range(len(order)), counts[order], 0.6, log=True)
    panel.set_yticks(range(len(order)), labels[order])
    panel.bar_label(bars, fmt="%.3g", padding=3)
    panel.set(xlabel="photons", ylabel="channel", title="each channel alone")
    panel.set_ylim(min(len(order) - 4, 0) - 0.6, len(order) - 0.4)
    panel.set_xlim(floor, counts.max() * (counts.max() / floor) ** 0.4)
    return figure


def overview(result: Scattered, names: Sequence[str] = ()) -> Figure:
    if narrow_probe(result) is None:
        figure: Any = plt.figure(figsize=(9.5, 7.8), layout="constrained")
        top, bottom = figure.subfigures(2, 1, height_ratios=[4.6, 3.2])
        parts = [top, *bottom.subfigures(1, 2, width_ratios=[3, 2])]
    else:
        figure = plt.figure(figsize=(15, 4.3), layout="constrained")
        parts = list(figure.subfigures(1, 3, width_ratios=[5.3, 5.2, 4.5]))
    sky(result, figure=parts[0], names=names)
    photon_spectrum(result, figure=parts[1])
    channels(result, figure=parts[2], names=names)
    return figure
