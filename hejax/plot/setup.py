"""The set-up before a run. It is drawn from the pulses' footprints, so it is quick at any size."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.physics.optics.beamline import Beamline
from hejax.physics.pulses import Footprint
from hejax.solvers.emission.collision import Collision
from hejax.solvers.grid.problem import AbstractSimulation

from .panels import add_panels, literal, new_figure, planes, project, show


def _envelope(footprint: Footprint, grid: Grid, axes: list[np.ndarray], time: float) -> np.ndarray:
    offsets = (
        np.stack(np.meshgrid(*axes, indexing="ij"), -1) - footprint.center_at(time)[: grid.ndim]
    )
    offsets -= np.multiply(grid.size, np.round(offsets / grid.size))
    return np.exp(-((offsets @ footprint.curvature(time, grid.ndim)) * offsets).sum(axis=-1))


def _approach(collision: Collision, names: Sequence[str]) -> Figure:
    """The outline of each pulse's shadow on three planes, shortly before they meet."""
    footprints = [pulse.footprint() for pulse in collision.lasers]
    lead = 2.5 * max(each.widths.max() for each in footprints)
    start = float(min(each.time for each in footprints) - lead)
    figure, turns = new_figure(3), np.linspace(0, 2 * np.pi, 200)
    panels, circle = add_panels(figure, 3), np.stack([np.cos(turns), np.sin(turns)])
    figure.suptitle(f"the fields at 1/e of their peaks, at ct = {start:.4g} µm and in focus")
    for index, footprint in enumerate(footprints):
        colour, label = f"C{index % 10}", f"{names[index]}: {footprint.amplitude:.2g} $E_{{cr}}$"
        if isinstance(collision.lasers[index], Beamline):  # its footprint knows no stop or loss
            label = f"{names[index]}, roughly"
        for panel, plane in zip(panels, map(list, planes(3)), strict=True):
            for time, name in [(start, label), (footprint.time, None)]:
                axes = (footprint.frame.T * footprint.widths_at(time))[plane]
                turn, radii, _ = np.linalg.svd(axes)
                rim = footprint.center_at(time)[plane, None] + turn * radii @ circle
                panel.fill(*rim, color=colour, alpha=0.5, label=name, fill=bool(name))
            ends = footprint.center[plane], footprint.center_at(start)[plane]
            arrow = {"arrowstyle": "->", "color": colour, "linewidth": 2}
            if np.linalg.norm(footprint.direction[plane]) > 0.01:
                panel.annotate("", *ends, arrowprops=arrow).set_in_layout(False)
            panel.set_aspect("equal", "datalim")
    return _with_legend(figure)


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles[:12], labels[:12], loc="outside lower center", ncols=3, frameon=False)
    return figure


def setup(simulation: AbstractSimulation | Collision, names: Sequence[str] = ()) -> Figure:
    """Each pulse at the start, and the way that it travels. It is quick at any size.

    Args:
        simulation: A `Simulation`; or a `Collision`, whose pulses are drawn on their way in and in
            focus.
        names: Those of the pulses. By default, their numbers.

    Example:
        ```python
        figure = hx.plot.setup(collision, ["probe", "pump"])
        ```
    """
    names = [
        *map(literal, names),
        *(f"pulse {i}" for i in range(len(names), len(simulation.pulses))),
    ]
    if isinstance(simulation, Collision):
        return _approach(simulation, names)
    grid, start = simulation.grid, simulation.start
    figure = new_figure(grid.ndim)
    panels = add_panels(figure, grid.ndim)
    figure.suptitle(
        f"ct = {start:.4g} to {simulation.end:.4g} µm on {' × '.join(map(str, grid.shape))} points"
    )
    count = (2000, 300, 96)[grid.ndim - 1]
    axes = [
        first + np.linspace(0, length, count)
        for first, length in zip(grid.origin, grid.size, strict=True)
    ]
    total = np.zeros((count,) * grid.ndim)
    for index, (pulse, footprint) in enumerate(
        zip(simulation.pulses, simulation.footprints(), strict=False)
    ):
        if footprint is None:
            nearest = np.ix_(
                *(np.linspace(0, n - 1, count).round().astype(int) for n in grid.shape)
            )
            electric = np.asarray(pulse.sample(Domain(grid), start))[:3]
            field = np.linalg.norm([component[nearest] for component in electric], axis=0)
        else:
            field = footprint.amplitude * _envelope(footprint, grid, axes, start)
        relative = field / (field.max() or 1)
        total = np.maximum(total, relative)
        label, colour = (
            f"{names[index]}: {footprint.amplitude if footprint else field.max():.2g} $E_{{cr}}$",
            f"C{index % 10}",
        )
        for panel, plane in zip(panels, planes(grid.ndim), strict=True):
            panel.plot([], [], color=colour, label=label)
            if grid.ndim == 1:
                panel.fill_between(axes[0], relative, color=colour, alpha=0.4)
            if footprint is None:
                continue
            tail = grid.origin + (footprint.center_at(start)[: grid.ndim] - grid.origin) % grid.size
            path = footprint.direction[: grid.ndim] * min(
                simulation.end - start, min(grid.size) if grid.ndim > 1 else grid.size[0] / 3
            )
            ends = [[*point[list(plane)], 1.05 + 0.06 * index][:2] for point in (tail + path, tail)]
            arrow = {"arrowstyle": "->", "color": colour, "linewidth": 2}
            panel.annotate("", *ends, arrowprops=arrow, annotation_clip=False).set_in_layout(False)
    for panel, plane in zip(panels, planes(grid.ndim), strict=True):
        if grid.ndim == 1:
            top = 1.1 + 0.06 * len(simulation.pulses)
            panel.set(ylabel="envelope ÷ its peak", xlim=axes[0][[0, -1]], ylim=(0, top))
        else:
            show(
                panel,
                project(total, plane),
                [axes[axis] for axis in plane],
                cmap="Greys",
                vmax=1.5,
                vmin=0,
            )
    return _with_legend(figure)
