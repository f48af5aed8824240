"""What was read from an instrument's file, drawn over the file's own data."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from hejax.io.beam_files import BeamReading
from hejax.io.spectra import SpectrumReading
from hejax.io.thickness import ThicknessReading
from hejax.io.wavefronts import WavefrontReading
from hejax.physics import units
from hejax.studies.focus.fit import FittedImage

from .focus import draw_image
from .panels import literal

Reading = SpectrumReading | BeamReading | WavefrontReading | ThicknessReading | FittedImage

_RAW, _READ = "0.6", "tab:red"
_FAINTEST = 1e-4  # of the peak, on a logarithmic scale


def _spectrum(panels: Sequence[Any], read: SpectrumReading) -> None:
    whole, wings, last = panels
    peak, lit = read.used.max(), read.axis[read.used > _FAINTEST * read.used.max()]
    whole.plot(read.axis, read.raw, color=_RAW, lw=2.5, label="in the file")
    whole.plot(read.axis, read.used + read.dark, color=_READ, lw=1, label="as read")
    whole.set(title="the whole window", ylabel="intensity")
    whole.legend()
    wings.semilogy(read.axis, (read.raw - read.dark) / peak, ".", color=_RAW, ms=3)
    wings.semilogy(read.axis, read.used / peak, color=_READ, lw=1)
    wings.set(title=f"less a dark level of {read.dark:.3g}", ylim=(_FAINTEST, 3))
    if read.phase is None or read.used_phase is None:
        last.plot(read.axis, (read.raw - read.dark) / peak, color=_RAW, lw=2.5)
        last.plot(read.axis, read.used / peak, color=_READ, lw=1)
        last.set(title="the line", ylim=(-0.1, 1.2))
    else:
        inside = np.isfinite(read.used_phase)
        last.plot(read.axis[inside], read.phase[inside], color=_RAW, lw=2.5)
        last.plot(read.axis, read.used_phase, color=_READ, lw=1)
        last.set(title="the phase, read less its slope", ylabel="rad")
    last.set_xlim(lit.min() - 0.1 * np.ptp(lit), lit.max() + 0.1 * np.ptp(lit))
    for panel in panels:
        panel.set_xlabel(read.unit.replace("um", "µm"))


def _map(panel: Any, values: np.ndarray, title: str, circle: tuple, **style: Any) -> None:
    (row, column), radius = circle
    panel.figure.colorbar(panel.imshow(values, interpolation="nearest", **style), shrink=0.8)
    panel.add_patch(Circle((column, row), radius, fill=False, color=_READ, lw=1, ls="--"))
    panel.set(title=title, xlabel="column", ylabel="row")


def _beam(panels: Sequence[Any], read: BeamReading) -> None:
    size, (top, left), (rows, columns) = read.binning, read.corner, read.raw.shape
    extent = np.array([left, left + size * columns, top + size * rows, top]) - 0.5
    circle = size * (np.asarray(read.center) + 0.5) - 0.5 + read.corner, size * read.radius
    peak, title = read.cleaned.max(), f"as read: {2 * circle[1]:.1f} pixels across"
    _map(panels[0], read.raw, "in the file", circle, extent=extent, vmax=read.dark + 1.2 * peak)
    _map(panels[1], read.cleaned, title, circle, extent=extent, vmax=1.2 * peak)
    norm = SymLogNorm(max(3 * read.noise, 0.01 * peak), vmin=-peak, vmax=peak)
    rest, title = read.raw - read.dark - read.cleaned, f"left out, less a dark of {read.dark:.3g}"
    _map(panels[2], rest, title, circle, extent=extent, norm=norm, cmap="RdBu_r")


def _wavefront(panels: Sequence[Any], read: WavefrontReading) -> None:
    raw, fitted, circle = read.raw / units.nm, read.fitted / units.nm, (read.center, read.radius)
    scale = {"vmin": np.nanmin(fitted), "vmax": np.nanmax(fitted)}
    _map(panels[0], raw, "in the file (nm)", circle, **scale)
    _map(panels[1], fitted, "the Zernike fit (nm)", circle, **scale)
    _map(panels[2], raw - fitted, "left out (nm)", circle, cmap="RdBu_r")


def _thickness(panels: Sequence[Any], read: ThicknessReading) -> None:
    y, x = (read.pixel * (np.arange(count) - (count - 1) / 2) for count in read.raw.shape)
    maps = {"in the file (µm)": read.raw, "as read (µm)": read.thickness}
    for panel, (title, values) in zip(panels, maps.items(), strict=False):
        panel.figure.colorbar(panel.pcolormesh(x, y, values), shrink=0.8)
        panel.set(title=title, xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
    panels[2].plot(x, read.thickness[len(y) // 2], label="along x")
    panels[2].plot(y, read.thickness[:, len(x) // 2], label="along y")
    panels[2].set(title="through the middle", xlabel="µm", ylabel="thickness (µm)")
    panels[2].legend()


def readings(read: Sequence[tuple[str, Reading]]) -> Figure:
    """A row for each title and reading."""
    figure = plt.figure(figsize=(11, 3.3 * len(read)), layout="constrained")
    draw: dict[type, Any] = {
        SpectrumReading: _spectrum,
        BeamReading: _beam,
        WavefrontReading: _wavefront,
        ThicknessReading: _thickness,
        FittedImage: draw_image,
    }
    for row, (title, reading) in zip(
        figure.subfigures(len(read), 1, False).flat, read, strict=True
    ):
        row.suptitle(literal(title), fontweight="bold")
        draw[type(reading)](row.subplots(1, 3), reading)
    return figure
