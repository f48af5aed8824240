"""A beamline's light: along the line, at each optic and on a camera, and what each optic takes."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from hejax.errors import InputError
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.arguments import as_instance, as_number, require_positive
from hejax.numerics.tracing import is_traced, known_only
from hejax.observables import camera as cameras_
from hejax.observables.camera import Camera
from hejax.physics import units
from hejax.physics.optics.beamline import Beamline
from hejax.physics.optics.elements import Stop
from hejax.physics.optics.shapes import Shape, turned
from hejax.solvers.beamline.profiles import SIGNAL_DECADES, Light, Profile
from hejax.solvers.beamline.propagation import Beams
from hejax.solvers.beamline.result import ScatteredProbe
from hejax.solvers.beamline.route import in_frame

from .panels import literal

_PLANES, _ROWS, _PIXELS = 140, 160, 72  # of a cut along the beam and across it, and of an image
_MARGIN = 1.2  # a view is this much wider than the opening in it
_FOCUS_WAISTS = 8.0  # on each side, in the focus's image
_MOST_COLUMNS = 4
_GREY, _OPTIC, _CAMERA = "0.72", "cyan", "limegreen"
_EDGED = [withStroke(linewidth=3.5, foreground="black")]
_LEFT_OUT = "not computed: it needs more effort, or more memory"

Cameras = Camera | Mapping[str, Camera] | None


def _checked(result: Any, **positive: Any) -> ScatteredProbe:
    if not isinstance(as_result(result), ScatteredProbe) or is_traced(result):
        fix = "Give what hx.scatter returned for a collision with a Beamline, outside jit and grad."
        raise InputError("result", f"it has no beamline to draw. {fix}")
    for key, value in positive.items():
        require_positive(key, value if value is None else as_number(key, value))
    return result


def refuse_beamline(result: Any, what: str) -> None:
    """For the pictures that a beamline does not have."""
    if isinstance(result, ScatteredProbe):
        cause = f"a beamline's light goes through its optics, and has no {what} to draw"
        fix = "Draw it with plot.beamline, plot.optics, plot.camera or plot.photon_budget."
        raise InputError("result", f"{cause}. {fix}")


def _lights(result: ScatteredProbe, effort: float) -> dict[str, Light]:
    line = result.beamline
    pumps: Any = tuple(each for each in result.pulses if each is not line)
    beams = Beams(line, pumps, result.values.coupling.tensors[0])
    names = ("laser", "signal")[: 1 + bool(pumps)]
    return {of: Light(beams, of, result.collision.memory, effort) for of in names}


def _named(cameras: Any) -> dict[str, Camera]:
    if not isinstance(cameras, Mapping):
        cameras = {} if cameras is None else {"camera": cameras}
    example = "hx.Camera(line, at=5e6, diameter=10)"
    return {name: as_instance("cameras", x, Camera, example) for name, x in cameras.items()}


def _places(line: Beamline) -> dict[float, list[int]]:
    """The optics at each place."""
    groups = itertools.groupby(range(len(line.optics)), lambda i: float(line.optics[i].at))
    return {at: list(each) for at, each in groups}


def _title(line: Beamline, indices: Sequence[int]) -> str:
    return literal(", ".join(map(line.label, indices)))


def _shape(optic: Any, angle: Any) -> Shape:
    """Along axes that are turned by an angle."""
    is_aligned = (optic.shape.angle or 0.0) == (angle or 0.0)
    return in_frame(optic.shape, angle, is_aligned)


def _half_view(line: Beamline, angle: Any) -> float:
    """It holds every opening, and the source's beam unless a mount takes the rim of that."""
    shapes = [_shape(x, angle) for x in line.optics if x.shape]
    ends = [abs(end) for x in shapes for axis in (0, 1) for end in x.span(axis) or ()]
    if not ends or not any(x.is_opaque and x.at < 0 for x in line.optics):
        ends.append(1.5 * line.waist + np.hypot(*line.offset))
    return float(_MARGIN * min(max(ends), 4 * line.waist + np.hypot(*line.offset)))


def _outline(shape: Shape, far: float) -> np.ndarray:
    """A closed line over (x and y, point). An endless edge is drawn out to `far`."""
    if shape.serration is not None:
        return np.array([np.append(each, each[0]) for each in shape.corners()])
    a, b = (far if each is None else each for each in shape.halves)
    if shape.is_round:
        turns = np.linspace(0, 2 * np.pi, 181)
        x, y = a * np.cos(turns), a * np.sin(turns)
    else:
        x, y = a * np.array([1, -1, -1, 1, 1]), b * np.array([1, 1, -1, -1, 1])
    return np.array(turned(x, y, shape.angle)) + np.asarray(shape.center)[:, None]


def _chords(shape: Shape, axis: int, far: float) -> np.ndarray:
    """Where a cut through the axis enters an outline and leaves it, in turn."""
    along, across = _outline(shape, far)[:: 1 - 2 * axis]
    across = across + 1e-6  # a corner may lie on the cut
    i = np.flatnonzero(across[:-1] * across[1:] < 0)
    return np.sort(along[i] - across[i] * np.diff(along)[i] / np.diff(across)[i])


def _axis_label(axis: int, angle: Any) -> str:
    return f"{'xy'[axis]}{f', turned by {math.degrees(angle):.3g}°' if angle else ''} (µm)"


def _norm(profile: Profile, decades: float) -> LogNorm:
    top = np.nan_to_num(profile.density).max() or 1.0
    return LogNorm(top * 10.0**-decades, top)


def _draw(panel: Any, profile: Profile, norm: LogNorm, unit: float = 1.0) -> Any:
    (x, y), values = profile.edges, np.maximum(profile.density, norm.vmin or 0)
    colours = plt.get_cmap("magma").with_extremes(bad=_GREY)
    panel.set(xlim=x[[0, -1]] / unit, ylim=y[[0, -1]])
    return panel.pcolormesh(x / unit, y, values.T, norm=norm, cmap=colours, rasterized=True)


def _legend(figure: Any, profiles: Sequence[Profile]) -> None:
    if any(np.isnan(each.density).any() for each in profiles):
        handles = [Patch(color=_GREY, label=_LEFT_OUT)]
        figure.legend(handles=handles, loc="outside lower center", fontsize="small", frameon=False)


def _planes(line: Beamline, ends: Sequence[float]) -> np.ndarray:
    """The edges of cells along the beam, none of which holds an optic or the focus."""
    marks = sorted({0.0, *_places(line), *ends})
    if len(marks) == 1:  # no optics: the beam spreads over its Rayleigh length
        marks.append(float(line.wavenumber * line.waist**2 / 2))
    length = marks[-1] - marks[0]
    marks = [marks[0] - 0.03 * length, *marks]
    if not ends or max(ends) < marks[-1]:
        marks.append(marks[-1] + 0.25 * length if marks[-1] else length)
    step = (marks[-1] - marks[0]) / _PLANES
    parts = [np.linspace(a, b, 1 + math.ceil((b - a) / step)) for a, b in itertools.pairwise(marks)]
    return np.unique(np.concatenate(parts))


def _draw_optics(panel: Any, line: Beamline, axis: int, angle: Any, half: float) -> None:
    """A bar where an optic's plate or mount meets the cut, and a thin line where light passes."""
    for optic in line.optics:
        z = optic.at / units.m
        panel.axvline(z, color=_OPTIC, linewidth=0.6, linestyle=":")
        if optic.shape is not None:
            ends = list(_chords(_shape(optic, angle), axis, 100 * half))
            ends = ends if isinstance(optic, Stop) else [-200 * half, *ends, 200 * half]
            style = {"color": _OPTIC, "linewidth": 2.2, "path_effects": _EDGED, "gid": "optic"}
            panel.vlines([z] * (len(ends) // 2), ends[::2], ends[1::2], **style)


def beamline(
    result: AbstractResult,
    cameras: Cameras = None,
    *,
    axis: str = "x",
    width: float | None = None,
    decades: float = 11,
    effort: float = 1,
    figure: Any = None,
) -> Figure:
    """The laser and the signal along a beamline, in a cut through its axis, with the optics.

    It shows the central colour. Planes just behind an edge, or near its image, take much work, and
    are grey if they were left out. Behind round openings, fringes finer than a pixel show as grain.
    If a wire or a slit is turned, x and y turn with it.

    Args:
        result: What `scatter` returned for a collision with a `Beamline`.
        cameras: A `Camera` to mark, or several by their names. The picture reaches the last one.
        axis: "x" (the default) or "y": the cut's direction across the beam.
        width: That of the view in µm. By default, it holds the widest opening.
        decades: How many powers of ten the colours span. By default, 11. The signal is computed
            to 8, and shows no more.
        effort: A factor on the work, which is a few seconds for straight edges. More of it, and
            more of the collision's `memory`, leave less grey.
        figure: A matplotlib figure or subfigure to draw in. By default, a new one.

    Example:
        ```python
        figure = hx.plot.beamline(at_x_rays, camera, effort=0.1)
        ```
    """
    result, named = _checked(result, width=width, decades=decades, effort=effort), _named(cameras)
    if axis not in ("x", "y"):
        raise InputError("axis", f"got {axis!r}. Give 'x' or 'y'.")
    if width is not None and width < 0.01:
        cause = f"{width:g} is taken in µm, which is narrower than any beam"
        raise InputError("width", f"{cause}. If it is in metres, multiply by hx.units.m.")
    line, lights, index = result.beamline, _lights(result, effort), "xy".index(axis)
    angle = lights["laser"].angle
    half = _half_view(line, angle) if width is None else width / 2
    planes = _planes(line, [float(each.at) for each in named.values()])
    with known_only():
        across = np.linspace(-half, half, _ROWS + 1)
        cuts = {of: light.cut(planes, across, index) for of, light in lights.items()}
    figure = figure or plt.figure(figsize=(10, 1.0 + 2.5 * len(cuts)), layout="constrained")
    panels = figure.subplots(len(cuts), sharex=True, squeeze=False)[:, 0]
    for panel, (of, cut) in zip(panels, cuts.items(), strict=True):
        _draw_optics(panel, line, index, angle, half)
        for each in named.values():
            ends = _outline(in_frame(each.sensor.shape, angle, False), 0)[index]
            panel.vlines(each.at / units.m, ends.min(), ends.max(), color=_CAMERA, linewidth=8)
        image = _draw(panel, cut, _norm(cut, _decades(of, decades)), units.m)
        figure.colorbar(image, ax=panel, label=f"{of} photons per µm²", pad=0.015, aspect=12)
        panel.set_ylabel(_axis_label(index, angle))
    panels[-1].set_xlabel("distance from the focus (m)")
    marks = [(at, _title(line, each)) for at, each in _places(line).items()] + [(0.0, "focus")]
    marks += [(float(each.at), literal(name)) for name, each in named.items()]
    _name_places(panels[0], marks, planes[-1] - planes[0])
    _legend(figure, list(cuts.values()))
    return figure


def _name_places(panel: Any, marks: list[tuple[float, str]], length: float) -> None:
    """Above a panel. A name that would touch one before it goes a line higher."""
    places, labels, taken = [], [], [-math.inf] * len(marks)
    for at, name in sorted(marks):
        reach = (len(name) + 1) * length / 220
        row = next(i for i, end in enumerate(taken) if end < at - reach)
        taken[row] = at + reach
        places.append(at / units.m)
        labels.append(name + "\n" * row)
    panel.secondary_xaxis("top").set_xticks(places, labels, fontsize="small")


def _in_focus(line: Beamline, lights: dict[str, Light]) -> dict[str, Profile]:
    spot, laser = line.footprint(), lights["laser"]
    x, y = line.axes[1:] @ (spot.center - line.focus)
    center, half = turned(x, y, laser.angle and -laser.angle), _FOCUS_WAISTS * spot.widths[1]
    found = {"laser": laser.image(0.0, center, (half, half), _PIXELS)}
    if "signal" in lights:
        found["signal"] = lights["signal"].made(laser, center, half, _PIXELS)
    return found


def _decades(of: str, decades: float) -> float:
    return min(decades, SIGNAL_DECADES) if of == "signal" else decades


def _images(line: Beamline, lights: dict[str, Light]) -> list[tuple[str, list[Any], dict]]:
    """For each place with an opening, and the focus: a title, the outlines and the lights."""
    angle, found = lights["laser"].angle, []
    half, places = _half_view(line, angle), _places(line)
    for at in sorted([0.0, *places]):
        indices = places.get(at, [])
        shapes = [_shape(line.optics[i], angle) for i in indices if line.optics[i].shape]
        if not indices:
            found.append(("the focus", shapes, _in_focus(line, lights)))
        elif shapes:
            lit = {of: x for of, x in lights.items() if at > 0 or not x.is_signal}
            images = {of: x.image(at, (0, 0), (half, half), _PIXELS) for of, x in lit.items()}
            found.append((_title(line, indices), shapes, images))
    return found


def optics(result: AbstractResult, *, decades: float = 8, effort: float = 1) -> Figure:
    """The laser and the signal that arrive at each opening of a beamline, and those in the focus.

    It shows the central colour. Fringes that are finer than a pixel show as grain.

    Args:
        result: What `scatter` returned for a collision with a `Beamline`.
        decades: How many powers of ten the colours of each image span. By default, 8.
        effort: A factor on the work. An image that needs more is grey.

    Example:
        ```python
        figure = hx.plot.optics(at_x_rays, effort=0.1)
        ```
    """
    result = _checked(result, decades=decades, effort=effort)
    lights = _lights(result, effort)
    with known_only():
        found = _images(result.beamline, lights)
    panels = [(of, *place) for place in found for of in place[2]]
    before = [x for x in panels if len(x[3]) == 1] if len(lights) > 1 else panels
    behind = [x for x in found if len(x[2]) > 1]
    columns = min(max(len(behind), len(before), 1), _MOST_COLUMNS)
    rows = [before[i : i + columns] for i in range(0, len(before), columns)]
    for start in range(0, len(behind), columns):
        rows += [[(of, *x) for x in behind[start : start + columns]] for of in lights]
    size = 3.5 * columns + 0.3, 3.0 * len(rows) + 0.3
    figure, angle = plt.figure(figsize=size, layout="constrained"), lights["laser"].angle
    grid = figure.add_gridspec(len(rows), columns)
    for row, cells in enumerate(rows):
        for column, (of, title, shapes, images) in enumerate(cells):
            panel, profile = figure.add_subplot(grid[row, column]), images[of]
            for shape in shapes:
                panel.plot(*_outline(shape, 1e3 * np.ptp(profile.edges[0])), _OPTIC, linewidth=0.9)
            image = _draw(panel, profile, _norm(profile, _decades(of, decades)))
            if not np.isnan(profile.density).all():
                figure.colorbar(image, cax=panel.inset_axes((1.03, 0, 0.05, 1)))
            panel.set_title(f"{of} at {title}", fontsize="medium")
            panel.set(aspect="equal", xlabel=_axis_label(0, angle))
            panel.set_ylabel("" if column else _axis_label(1, angle))
    is_grey = any(np.isnan(x.density).any() for *_, each in found for x in each.values())
    figure.suptitle("photons per µm² that arrive" + f"\ngrey is {_LEFT_OUT}" * is_grey)
    return figure


def _rim(pixels: np.ndarray, edges: Sequence[np.ndarray]) -> list[Any]:
    """The sides that part the chosen pixels from the others."""
    (x, y), padded = edges, np.pad(pixels, 1)
    upright, level = np.diff(padded[:, 1:-1], axis=0), np.diff(padded[1:-1], axis=1)
    return [[(x[i], y[j]), (x[i], y[j + 1])] for i, j in np.argwhere(upright)] + [
        [(x[i], y[j]), (x[i + 1], y[j])] for i, j in np.argwhere(level)
    ]


def camera(
    result: AbstractResult,
    camera: Camera,
    *,
    pixel: float | None = None,
    decades: float = 5,
    figure: Any = None,
    **assumed: Any,
) -> Figure:
    """The laser and the signal on a camera, behind its polariser, with the best region outlined.

    Args:
        result: What `scatter` returned for a collision with a `Beamline`.
        camera: A `Camera`.
        pixel: The side of a pixel in µm. By default, 48 of them span the camera.
        decades: The most powers of ten that the colours span. By default, 5.
        figure: A matplotlib figure or subfigure to draw in. By default, a new one.
        **assumed: The `sigma`, `off_shots` and `exact` of `best_region`.

    Example:
        ```python
        figure = hx.plot.camera(at_x_rays, camera.replace(diameter=40), pixel=4)
        ```
    """
    result = _checked(result, decades=decades)
    camera = as_instance("camera", camera, Camera, "hx.Camera(line, at=5e6, diameter=10)")
    names = ("laser", "signal")[: 1 + (len(result.pulses) > 1 and camera.at > 0)]
    images = {of: cameras_.camera_image(result, camera, of, pixel=pixel) for of in names}
    best = (
        cameras_.best_region(result, camera, pixel=pixel, **assumed) if "signal" in names else None
    )
    side = math.sqrt(images["laser"].measure.item())
    x, y = (np.append(each - side / 2, each[-1] + side / 2) for each in images["laser"].axes)
    figure = figure or plt.figure(figsize=(4.9 * len(names), 4.4), layout="constrained")
    for panel, of in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        profile = Profile((x, y), np.asarray(images[of].density))
        norm: Any = _norm(profile, decades)
        norm.vmin = np.clip(profile.density.min(), norm.vmin, norm.vmax / 10)
        if camera.diameter is not None:
            panel.plot(*_outline(camera.sensor.shape, 0), "--", color=_OPTIC, linewidth=0.9)
        if best is not None:
            shots = best.estimates.shots if math.isfinite(best.shots) else "no number of"
            label = f"best region: {shots} shots to {assumed.get('sigma', 5):g}σ"
            rim = LineCollection(_rim(best.pixels, (x, y)), colors=_CAMERA, label=label, gid="best")
            panel.add_collection(rim)
        image = _draw(panel, profile, norm)
        figure.colorbar(image, ax=panel, label="photons per µm²", shrink=0.85)
        aspect = "equal" if 1 / 4 < np.ptp(x) / np.ptp(y) < 4 else "auto"
        panel.set(title=of, xlabel="x (µm)", ylabel="y (µm)", aspect=aspect)
    if best is not None:
        figure.legend(handles=[rim], loc="outside lower center", frameon=False)
    return figure


def photon_budget(result: AbstractResult, *, figure: Any = None) -> Figure:
    """The photons that each optic of a beamline takes, and those that go on from it.

    Args:
        result: What `scatter` returned for a collision with a `Beamline`.
        figure: A matplotlib figure or subfigure to draw in. By default, a new one.

    Example:
        ```python
        figure = hx.plot.photon_budget(at_x_rays)
        ```
    """
    rows = cameras_.photon_budget(result := _checked(result))
    names, places = ("laser", "signal")[: 1 + (len(result.pulses) > 1)], np.arange(len(rows))
    figure = figure or plt.figure(figsize=(10, 1.3 + 0.42 * len(rows)), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for panel, of in zip(panels, names, strict=True):
        left, errors = np.array([getattr(row, of) for row in rows], float).T
        taken = np.array([getattr(row, f"{of}_taken") for row in rows])
        taken = np.where(taken > errors + np.roll(errors, 1), taken, 0)  # else it may be none
        both = np.concatenate([taken, left])
        low, high = both[both > 0].min(initial=both.max() or 1) / 5, both.max() or 1
        for values, shift, label in ((taken, -0.2, "taken"), (left, 0.2, "going on")):
            bars = panel.barh(places + shift, values, 0.38, label=label)
            texts = [f"{x:.3g}" if x else "" for x in values]
            panel.bar_label(bars, texts, padding=3, fontsize="small")
        panel.set(xscale="log", xlim=(low, high * (high / low) ** 0.2), xlabel=f"{of} photons")
    panels[0].set_yticks(places, [literal(row.name) for row in rows])
    panels[0].invert_yaxis()
    handles = panels[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside upper center", ncols=2, frameon=False)
    return figure


def overview(result: AbstractResult, cameras: Cameras = None) -> Figure:
    rows = len(_checked(result).beamline.optics) + 2
    heights = [1.0 + 2.5 * min(len(result.pulses), 2), 1.3 + 0.42 * rows]
    figure: Any = plt.figure(figsize=(10, sum(heights)), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=heights)
    beamline(result, cameras, figure=top)
    photon_budget(result, figure=bottom)
    return figure


def cameras(result: AbstractResult, named: Mapping[str, Camera], **assumed: Any) -> Figure:
    """Several cameras, one below the other."""
    figure = plt.figure(figsize=(9.8, 4.6 * len(named)), layout="constrained")
    parts = figure.subfigures(len(named), squeeze=False).ravel()
    for part, (name, each) in zip(parts, named.items(), strict=True):
        camera(result, each, figure=part, **assumed)
        part.suptitle(literal(name))
    return figure
