"""Figures, panels and labels that the pictures share.

A grid gets one panel if it is a line or a plane, and three if it is a box.
"""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from hejax.numerics.types import AXES

_MOST_PANELS = 12


def planes(ndim: int) -> list[tuple[int, ...]]:
    """The grid axes that each panel shows."""
    return [(0, 1), (0, 2), (1, 2)] if ndim == 3 else [tuple(range(ndim))]


def new_figure(ndim: int, rows: int = 1, columns: int = 1) -> Figure:
    width, height = [(6.5, 3.0), (5.0, 4.0), (10.0, 3.6)][ndim - 1]
    figure = plt.figure(figsize=(width * columns, height * rows))
    figure.set_layout_engine("constrained", w_pad=0.12)
    return figure


def one_panel(figure: Any, size: tuple[float, float]) -> tuple[Any, Any]:
    figure = figure or plt.figure(figsize=size, layout="constrained")
    return figure, figure.subplots()


def literal(text: str) -> str:
    """A user's text, escaped so that matplotlib reads no formula or hidden label in it."""
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def add_panels(figure: Any, ndim: int, label: str = "{} (µm)") -> list[Any]:
    """Labelled axes in a figure or subfigure."""
    panels = list(figure.subplots(1, len(planes(ndim)), squeeze=False)[0])
    for panel, plane in zip(panels, planes(ndim), strict=True):
        panel.set(
            **{
                f"{side}label": label.format(AXES[axis])
                for side, axis in zip("xy", plane, strict=False)
            }
        )
    return panels


def show(panel: Any, values: np.ndarray, axes: Sequence[np.ndarray], **style: Any) -> Any:
    """An image over two evenly spaced axes."""
    halves = [(axis[-1] - axis[0]) / (2 * len(axis) - 2) if len(axis) > 1 else 0.5 for axis in axes]
    extent = [
        x
        for axis, half in zip(axes, halves, strict=True)
        for x in (axis[0] - half, axis[-1] + half)
    ]
    ratio = (extent[1] - extent[0]) / (extent[3] - extent[2])
    aspect = "equal" if 1 / 4 < ratio < 4 else "auto"
    if ratio < 1 / 2:
        panel.locator_params(axis="x", nbins=3, steps=[1, 2, 4, 10])  # more labels would touch
    return panel.imshow(values.T, origin="lower", extent=extent, aspect=aspect, **style)


def project(values: np.ndarray, plane: Sequence[int]) -> np.ndarray:
    """The maximum along the axes that a panel does not show."""
    return values.max(axis=tuple(set(range(values.ndim)) - set(plane)))


def panel_grid(count: int) -> tuple[Figure, list[Any]]:
    """A new figure with three panels to a row, and at most twelve."""
    count = min(count, _MOST_PANELS)
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(max(4.0 * columns, 5.5), 3.0 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def label_of(array: Any) -> str:
    """The name and the unit of an array of xarray's."""
    unit = array.attrs.get("units", "1").replace("um", "µm")
    name = str(array.attrs.get("long_name", array.name))
    return literal(name if unit in ("1", "") else f"{name} ({unit})")


def needs_log_scale(values: Any) -> bool:
    """Whether the finite values are all positive, and span more than a factor of 30."""
    values = np.asarray(values)[np.isfinite(values)]
    return bool(values.size) and 0 < 30 * values.min() < values.max()
