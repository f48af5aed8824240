"""Fields and their spectra. `of` is "fields", "signal" or "envelope"."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hejax.errors import InputError, suggest
from hejax.io.resampling import resampled
from hejax.numerics.types import AXES, COMPONENTS
from hejax.solvers.beamline.result import ScatteredProbe
from hejax.solvers.emission.result import Scattered
from hejax.solvers.grid.result import Result
from hejax.system import outputs

from . import beamlines, photons
from .panels import add_panels, new_figure, planes, project, show

_FEWEST_POINTS = 400  # along each axis of a picture


def _component(values: np.ndarray, name: str | None) -> int:
    """The index of a component; by default, of E's strongest."""
    if name is None:
        return int(np.argmax([np.abs(each).max() for each in values[:3]]))
    if name.capitalize() not in COMPONENTS:
        raise InputError("component", f"{name!r} is unknown. {suggest(name, COMPONENTS)}")
    return COMPONENTS.index(name.capitalize())


def _smooth(values: np.ndarray, axes: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Fourier interpolation, since a spectral grid may have under four points per wavelength."""
    for index, axis in enumerate(axes):
        if 1 < len(axis) < _FEWEST_POINTS:
            factor = -(-_FEWEST_POINTS // len(axis))
            axes[index] = axis[0] + (axis[1] - axis[0]) / factor * np.arange(len(axis) * factor)
    return resampled(values[None], [len(axis) for axis in axes])[0], axes


def _draw_fields(
    figure: Any, result: Result, of: str, component: str | None, limit: float | None = None
) -> None:
    grid, array = result.grid, np.asarray(result.last(of))
    index = _component(array, component)
    values, is_envelope = array[index], np.iscomplexobj(array)
    symbol = "${}{}_{}$".format("\\delta " * (of == "signal"), *COMPONENTS[index])
    label = f"{'envelope of ' * is_envelope}{symbol} ($E_{{cr}}$)"
    figure.suptitle(f"{of} at ct = {float(result.times[-1]):.4g} µm")
    peak = np.unravel_index(np.argmax(np.abs(values)), values.shape)
    limit = limit or np.abs(values).max() or 1.0
    panels = add_panels(figure, grid.ndim)
    for panel, plane in zip(panels, planes(grid.ndim), strict=True):
        cut = values[
            tuple(slice(None) if axis in plane else peak[axis] for axis in range(grid.ndim))
        ]
        cut, axes = _smooth(cut, [grid.axes[axis] for axis in plane])
        cut = np.abs(cut) if is_envelope else cut
        if grid.ndim == 1:
            panel.plot(axes[0], cut, linewidth=0.8)
            panel.set(ylabel=label, ylim=(-1.1 * limit * (not is_envelope), 1.1 * limit))
            return
        style = {"cmap": "magma", "vmin": 0} if is_envelope else {"cmap": "RdBu_r", "vmin": -limit}
        image = show(panel, cut, axes, vmax=limit, **style)
        for axis in set(range(grid.ndim)) - set(plane):
            place = round(grid.axes[axis][peak[axis]] / grid.spacing[axis], 6) * grid.spacing[axis]
            panel.set_title(f"{AXES[axis]} = {place + 0:.3g} µm", fontsize="medium")
    figure.colorbar(image, ax=panels, label=label, shrink=0.85)


def fields(
    result: Result, of: str = "fields", component: str | None = None, figure: Any = None
) -> Figure:
    """One component at the last time; in 3D, three slices through its peak.

    Args:
        result: What `simulate` returned. Its last time is used.
        of: "fields" (the default), "signal" or "envelope".
        component: One of Ex to Bz. By default, the strongest of E.
        figure: A matplotlib figure or subfigure to draw in. By default, a new one.

    Example:
        ```python
        figure = hx.plot.fields(run, "signal")
        ```
    """
    beamlines.refuse_beamline(result, "fields on a grid")
    figure = figure or new_figure(result.grid.ndim)
    _draw_fields(figure, result, of, component)
    return figure


def spectrum(result: Result, of: str = "fields", decades: float = 10, figure: Any = None) -> Figure:
    """|Ê| over k on a log scale; in 3D, its maximum along each axis.

    Args:
        result: What `simulate` returned. Its last time is used.
        of: "fields" (the default), "signal" or "envelope".
        decades: How many powers of ten to show. By default, 10.
        figure: A matplotlib figure or subfigure to draw in. By default, a new one.

    Example:
        ```python
        figure = hx.plot.spectrum(run, "signal")
        ```
    """
    beamlines.refuse_beamline(result, "fields on a grid")
    figure = figure or new_figure(result.grid.ndim)
    grid, array = result.grid, np.asarray(result.last(of))
    power = sum(np.abs(np.fft.fftn(component)) ** 2 for component in array[:3])
    values = np.fft.fftshift(np.sqrt(power)) / grid.points
    axes = [np.fft.fftshift(axis) for axis in grid.wavenumbers]
    top, label = values.max() or 1.0, "$|\\hat E|$ ($E_{cr}$)"
    values = np.maximum(values, top * 10.0**-decades)
    how = ": its maximum along the third axis" * (grid.ndim == 3)
    figure.suptitle(f"spectrum of the {of} at ct = {float(result.times[-1]):.4g} µm{how}")
    is_envelope = np.iscomplexobj(array)
    panels = add_panels(figure, grid.ndim, f"${'q' if is_envelope else 'k'}_{{}}$ (rad/µm)")
    if grid.ndim == 1:
        panels[0].semilogy(axes[0], values, linewidth=0.8)
        panels[0].set(ylabel=label, xlim=(axes[0][0] * is_envelope, axes[0][-1]))
        return figure
    norm = LogNorm(top * 10.0**-decades, top)
    for panel, plane in zip(panels, planes(grid.ndim), strict=True):
        image = show(
            panel, project(values, plane), [axes[a] for a in plane], norm=norm, cmap="magma"
        )
    figure.colorbar(image, ax=panels, label=label, shrink=0.85)
    return figure


def overview(result: Result | Scattered, *, names: Sequence[str] = ()) -> Figure:
    """The fields and the signal beside their spectra; or a collision's sky, spectrum and channels.

    For a beamline, it shows the light along the line and the photons that each optic takes.

    Args:
        result: What `scatter` or `simulate` returned.
        names: Those of a collision's pulses, for its sky and channels. By default, their numbers.

    Example:
        ```python
        figure = hx.plot.overview(run)
        ```
    """
    if isinstance(result, ScatteredProbe):
        return beamlines.overview(result)
    if isinstance(result, Scattered):
        return photons.overview(result, names)
    parts = [
        of
        for of in ("fields", "envelope", "signal")
        if of == "fields" or getattr(result, of) is not None
    ]
    figure = new_figure(result.grid.ndim, len(parts), 2)
    for of, (left, right) in zip(
        parts, figure.subfigures(len(parts), 2, squeeze=False), strict=True
    ):
        fields(result, of, figure=left)
        spectrum(result, of, 8, right)
    return figure


def animation(
    result: Result,
    path: str | Path | None = None,
    of: str = "fields",
    component: str | None = None,
    fps: float = 10,
) -> FuncAnimation:
    """`fields` at every time, on one scale.

    Args:
        result: What `simulate` returned.
        path: A GIF to save it as. By default it is only returned.
        of: "fields" (the default), "signal" or "envelope".
        component: One of Ex to Bz. By default, the strongest of E.
        fps: Frames per second. By default, 10.

    Example:
        ```python
        movie = hx.plot.animation(run, "run.gif")
        ```
    """
    beamlines.refuse_beamline(result, "fields on a grid")
    result.last(of)
    if path is not None and not outputs.is_replaceable(path := outputs.local(path)):
        raise outputs.not_ours(Path(path))
    peaks = np.abs(np.asarray(getattr(result, of))).reshape(len(result), 6, -1).max(axis=(0, 2))
    index, figure = _component(peaks, component), new_figure(result.grid.ndim)

    def draw(frame: int) -> list[Any]:
        figure.clear()
        _draw_fields(figure, result[frame], of, COMPONENTS[index], peaks[index])
        return []

    movie = FuncAnimation(figure, draw, len(result), interval=1000 / fps)
    if path is not None:
        with tempfile.TemporaryDirectory() as folder:
            movie.save(new := Path(folder) / Path(path).name, "pillow", round(fps), 80)
            outputs.write_signed(Path(path), new.read_bytes())
    return movie
