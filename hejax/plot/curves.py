"""Curves over time, over k and over the steps of a study."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hejax.errors import InputError
from hejax.numerics.types import AXES
from hejax.solvers.emission.result import Scattered
from hejax.solvers.grid.result import Result
from hejax.solvers.grid.schemes import differences

from .beamlines import refuse_beamline
from .panels import label_of, needs_log_scale, panel_grid


def traces(source: Result | xr.Dataset) -> Figure:
    """What was observed over time; if nothing was, the peak of E and of its signal.

    Args:
        source: What `simulate` returned, or a store opened with xarray.

    Example:
        ```python
        figure = hx.plot.traces(run)
        ```
    """
    refuse_beamline(source, "traces over time")
    if isinstance(source, Scattered):
        source.last("fields")
    dataset = source.to_xarray() if isinstance(source, Result) else source
    series = [array for array in dataset.data_vars.values() if not set(array.dims) & set(AXES)]
    for prefix in () if series else ("", "signal_"):
        if prefix + "Ex" in dataset:
            squares = (
                sum(abs(dataset[f"{prefix}E{axis}"][i].values) ** 2 for axis in AXES)
                for i in range(dataset.sizes["t"])
            )
            peaks = [np.sqrt(np.max(square)) for square in squares]
            series.append(xr.DataArray(peaks, name=f"peak of {prefix}E", attrs={"units": "E_cr"}))
    figure, panels = panel_grid(len(series))
    for panel, array in zip(panels, series, strict=False):
        panel.plot(
            dataset.t, array.values.reshape(len(array), -1), ".-" if len(array) < 30 else "-"
        )
        panel.set(xlabel="ct (µm)", ylabel=label_of(array))
    return figure


def dispersion(orders: Sequence[int] = (1, 2, 3, 4, 8, 13)) -> Figure:
    """The stencils' frequency and damping along an axis.

    Args:
        orders: Those to draw. By default, six from 1 to 13.

    Example:
        ```python
        figure = hx.plot.dispersion([4, 13])
        ```
    """
    figure, (real, imaginary) = panel_grid(2)
    phase = np.linspace(0, np.pi, 400)
    real.plot(phase, phase, "k:", label="vacuum")
    for order, colour in zip(
        orders, plt.get_cmap("viridis")(np.linspace(0, 0.9, len(orders))), strict=True
    ):
        omega = differences.dispersion(phase, order)
        real.plot(phase, omega.real, color=colour, label=f"order {order}")
        imaginary.plot(phase, omega.imag, color=colour)
    real.set(xlabel="kΔ (rad)", ylabel="Re ωΔ (rad)")
    imaginary.set(xlabel="kΔ (rad)", ylabel="Im ωΔ (rad)")
    figure.legend(loc="outside right center", fontsize="x-small", frameon=False)
    return figure


def history(study: Any) -> Figure:
    """The objective and the parameters over the steps of an optimisation.

    Args:
        study: What `optimize` returned, or its `history`.

    Example:
        ```python
        figure = hx.plot.history(study)
        ```
    """
    dataset: Any = study if isinstance(study, xr.Dataset) else getattr(study, "history", {})
    if "objective" not in dataset:
        raise InputError("study", "this holds no history. Give what hx.optimize returned.")
    names = ["objective", *sorted(set(dataset.data_vars) - {"objective", "simulations", "seconds"})]
    figure, panels = panel_grid(len(names))
    for panel, name in zip(panels, names, strict=False):
        for start, values in enumerate(dataset[name].values):
            lines = values.reshape(len(values), -1)[:, :256]
            style = {"marker": "."} if lines.shape[1] == 1 else {"linewidth": 0.5}
            panel.plot(dataset.step, lines, color=f"C{start % 10}", **style)
        panel.set(xlabel="step", ylabel=label_of(dataset[name]))
        panel.xaxis.get_major_locator().set_params(integer=True)
    if needs_log_scale(dataset.objective.values):
        panels[0].set_yscale("log")
    return figure
