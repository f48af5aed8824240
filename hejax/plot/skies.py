"""Where the signal goes, with the lasers and the detectors beside it."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy import ndimage

from hejax.errors import InputError
from hejax.farfield.result import AbstractResult
from hejax.farfield.window import Window
from hejax.numerics.arguments import require_positive
from hejax.observables import distributions
from hejax.observables.detector import Detector
from hejax.observables.photons import CLEAR_OF_NOISE
from hejax.physics import units
from hejax.physics.pulses import AbstractWave
from hejax.solvers.emission.result import Scattered

from .beamlines import refuse_beamline
from .panels import literal, one_panel, show

_NARROW = 0.5 * units.deg
_EDGED = [withStroke(linewidth=2, foreground="black")]


def narrow_probe(result: AbstractResult) -> int | None:
    """The pulse that is drawn about its axis: an envelope, or one too narrow to see on the sky."""
    if not isinstance(result, Scattered):
        return result.carried
    footprints = [pulse.footprint() for pulse in result.pulses]
    angles = [each.spreads[1:].max() / each.wavenumber for each in footprints]
    return int(np.argmin(angles)) if min(angles) < _NARROW else None


def _beams(result: AbstractResult) -> dict[int, AbstractWave]:
    pulses = enumerate(result.pulses)
    return {i: each for i, each in pulses if isinstance(each, AbstractWave) and each.travels}


def sky_frame(result: AbstractResult) -> np.ndarray:
    """Rows x, y and z that put the beams near the equator, and away from the map's edge at +x."""
    beams = list(_beams(result).values())
    if not beams:
        return np.eye(3)
    axes = np.array([each.frame[0] for each in beams])
    _, sizes, rows = np.linalg.svd(np.vstack([axes, 1e-3 * beams[0].frame[1]]))
    pole = np.linalg.solve(axes, np.ones(3)) if len(axes) == 3 and sizes[2] > 0.3 else rows[2]
    pole = pole / np.linalg.norm(pole)
    first = axes[np.abs(axes @ pole).argmin()]
    first = first - pole * (first @ pole)
    first /= np.linalg.norm(first)
    turns = np.sort(np.arctan2(axes @ np.cross(pole, first), axes @ first))
    gaps = np.diff(turns, append=turns[0] + 2 * np.pi)
    edge = turns[gaps.round(6).argmax()] + gaps.max() / 2
    x = np.cos(edge) * first + np.sin(edge) * np.cross(pole, first)
    return np.array([x, np.cross(pole, x), pole])


class _View(NamedTuple):
    """A map about the axis of the pulse `probe` in µrad, or of the whole sky in degrees."""

    frame: np.ndarray
    probe: int | None

    def map(
        self, result: AbstractResult, of: str
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """The two axes, and over them the density and the photons."""
        if self.probe is None:
            found = distributions.sky_map(result, of, frame=self.frame)
            theta, phi = (
                np.degrees(np.asarray(found.axes[0])),
                np.degrees(np.asarray(found.axes[1])),
            )
            density, measure = np.asarray(found.density), np.asarray(found.measure)
            return [phi - 180, 90 - theta[::-1]], density.T[:, ::-1], (density * measure).T[:, ::-1]
        found = distributions.angular_map(result, of, probe=self.probe)
        density, axes = np.asarray(found.density), [np.asarray(x) / units.urad for x in found.axes]
        return axes, density * units.urad**2, density * np.asarray(found.measure)

    def places(self, directions: np.ndarray) -> np.ndarray:
        """Where n directions lie on the map, over (2, n).

        NaN marks those that are out of sight, and breaks a line that crosses the map's edge.
        """
        x, y, z = self.frame @ directions.T
        if self.probe is not None:
            return np.where(x > 0, np.array([y, z]) / units.urad, np.nan)
        places = np.degrees([np.arctan2(-y, -x), np.arcsin(z.clip(-1, 1))])
        return np.where(np.abs(np.diff(places[0], prepend=places[0, 0])) > 180, np.nan, places)


def _rims(window: Window) -> list[np.ndarray]:
    """Each boundary of a detector's opening, as directions over (n, 3)."""
    axis, turns = np.asarray(window.direction), np.linspace(0, 2 * np.pi, 361)[:, None]
    if window.sides is not None:
        corners = np.tan(window.sides[1]) * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]])
        path = np.concatenate([np.linspace(a, b, 60) for a, b in itertools.pairwise(corners)])
        rim = axis + path @ np.array([window.sides[0], np.cross(axis, window.sides[0])])
        return [rim / np.linalg.norm(rim, axis=1, keepdims=True)]
    first, second = np.linalg.svd(axis[None])[2][1:]
    around = np.cos(turns) * first + np.sin(turns) * second
    angles = [x for x in (window.half_angle, window.inner) if x and x < np.pi]
    return [np.cos(angle) * axis + np.sin(angle) * around for angle in angles]


def _contrast(result: AbstractResult, view: _View, of: str, signal: Any, rivals: Any) -> np.ndarray:
    """The logarithm of the signal over its `rivals`: positive where the signal is discernible.

    A spot that a grid's noise could explain does not count as discernible.
    """
    _, values, photons = signal
    if (noise := result.noise()) is not None:
        false = ndimage.maximum_filter(view.map(noise, of)[1], 3)
        rivals = np.maximum(rivals, CLEAR_OF_NOISE * false)
    contrast = np.log(np.maximum(values, 0) + 1e-300) - np.log(rivals)
    spots, count = ndimage.label(contrast > 0)
    held = ndimage.sum_labels(photons, spots, np.arange(count + 1))
    false_spots = held <= CLEAR_OF_NOISE * result.false_share() * photons.sum()
    return np.where(false_spots[spots], -np.abs(contrast), contrast)


def _in_plane(
    result: AbstractResult, names: tuple[str, str], leak: float, decades: float, panel: Any
) -> None:
    """Draw a 2D run's photons over the angle in its plane."""
    signal, laser = (distributions.sky_map(result, each) for each in (names[0], "laser"))
    angles = np.degrees(signal.axes[1])
    lines = [np.asarray((x.density * x.measure).sum(axis=0)) for x in (signal, laser)]
    panel.set_title(f"{lines[0].sum():.4g} {names[0]} photons per µm")
    for line, share, name in zip(lines, (1, leak), names, strict=True):
        panel.semilogy(
            angles, np.maximum(share * line / (angles[1] - angles[0]), 1e-300), label=name
        )
    top = lines[0].max() / (angles[1] - angles[0]) or 1.0
    panel.set(xlabel="φ (deg)", xticks=range(0, 361, 60), ylabel="photons per degree and µm")
    panel.set_ylim(top * 10.0**-decades, top * 100)
    panel.legend()


def _mark(
    panel: Any, view: _View, beams: Mapping[str, AbstractWave], detectors: Mapping[str, Detector]
) -> None:
    """Draw the beams' directions and the detectors' openings."""
    limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
    for name, beam in beams.items():
        x, y = view.places(np.asarray(beam.frame[:1]))[:, 0]
        panel.plot(x, y, "+", color="white", path_effects=_EDGED)
        box = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 1.5}
        style = {"color": "white", "fontsize": "small", "ha": "center", "bbox": box}
        panel.annotate(literal(name), (x, y), (0, 9), textcoords="offset points", **style)
    styles = itertools.cycle(["-", "--", ":", "-."])
    for (name, detector), dashes in zip(detectors.items(), styles, strict=False):
        rims = [view.places(rim) for rim in _rims(detector.window)]
        for index, rim in enumerate(rims):
            label = None if index else literal(name)
            panel.plot(*rim, dashes, color="limegreen", linewidth=1.6, label=label)
    if view.probe is not None:  # show a rim that lies a little outside the light
        reach = np.nan_to_num(np.abs(panel.dataLim.extents)).max() * 1.03
        limits = dict.fromkeys(limits, min(reach, 2 * limits["xlim"][1]) * np.array([-1, 1]))
    panel.set(**limits, facecolor="black")


def sky(
    result: AbstractResult,
    of: str | None = None,
    decades: float = 5,
    purity: float | None = None,
    figure: Any = None,
    *,
    detectors: Mapping[str, Detector] | None = None,
    names: Sequence[str] = (),
) -> Figure:
    """The signal's photons by direction. They are hatched where they outnumber the lasers'.

    The whole sky is turned so that the beams lie along its equator. A probe that diverges by less
    than 0.5°, such as an x-ray, is drawn about its axis, and a 2D run over the angle in its plane.

    Args:
        result: What `scatter` or `simulate` returned.
        of: "signal" or "flipped". By default "flipped" for a narrow probe or with `purity`.
        decades: How many powers of ten the colours span. By default, 5.
        purity: Compare with the share of the lasers that a polarimeter leaks. By default, all.
        figure: A matplotlib figure or subfigure to draw in. By default, a new one.
        detectors: Detectors to outline, by their names. By default, none.
        names: The pulses' names. By default, their numbers.

    Example:
        ```python
        figure = hx.plot.sky(result, detectors={"camera": hx.Detector((0, 0, 1), 0.8)})
        ```
    """
    refuse_beamline(result, "sky")
    if result.ndim == 1:
        raise InputError("result", "a 1D run has two directions only. Plot its spectrum.")
    require_positive("purity", purity)
    probe, rival = narrow_probe(result), "leaked" if purity else "laser"
    near_axis = probe is not None
    of = of or ("flipped" if near_axis or purity else "signal")
    figure, panel = one_panel(figure, (6.2, 5.4) if near_axis else (8.6, 4.7))
    if result.ndim == 2 and not near_axis:
        _in_plane(result, (of, rival), purity or 1, decades, panel)
        return figure
    view = _View(np.asarray(result.probe(probe).frame) if near_axis else sky_frame(result), probe)
    axes, values, photons = signal = view.map(result, of)
    lasers, top = view.map(result, "laser")[1], values.max() or 1.0
    floor = top * 10.0**-decades
    panel.set_title(f"{photons.sum():.4g} {of} photons{' per µm' * (result.ndim == 2)}")
    if near_axis:
        panel.set(xlabel="angle along the polarisation (µrad)", ylabel="angle across it (µrad)")
    else:
        panel.set(xlabel="angle around the plane of the beams (deg)", xticks=range(-180, 181, 45))
        panel.set(ylabel="angle out of it (deg)", yticks=range(-90, 91, 45))
    image = show(panel, np.maximum(values, floor), axes, norm=LogNorm(floor, top), cmap="magma")
    contrast = _contrast(result, view, of, signal, np.maximum((purity or 1) * lasers, floor))
    handles = []
    if contrast.max() > 0:
        region = panel.contourf(*axes, contrast.T, [0, np.inf], colors="none", hatches=["///"])
        region.set(edgecolor="cyan", linewidth=0.6, gid="discernible")
        label = f"signal outnumbers the {rival} photons"
        handles.append(Patch(facecolor="0.2", edgecolor="cyan", hatch="///", label=label))
    if lasers.min() < 0.01 * lasers.max():
        panel.contour(*axes, lasers.T, [0.01 * lasers.max()], colors="white", linewidths=0.7)
        panel.plot([], [], color="white", path_effects=_EDGED, label="lasers at 1% of their peak")
    beams = {names[i] if i < len(names) else f"pulse {i}": x for i, x in _beams(result).items()}
    _mark(panel, view, beams, detectors or {})
    handles += panel.get_legend_handles_labels()[0]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=2, fontsize="small", frameon=False
    )
    figure.colorbar(
        image, label="photons per µrad²" if near_axis else "photons per sr", shrink=0.85
    )
    return figure
