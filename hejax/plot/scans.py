"""What a scan found."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hejax.errors import InputError

from .panels import label_of, needs_log_scale, panel_grid


def scan(table: xr.Dataset) -> Figure:
    """Each observable of a scan: a curve over one parameter, or a map over two.

    Args:
        table: What `hx.scan` returned, or the store of `hejax scan` opened with xarray.

    Example:
        ```python
        table = hx.scan(hx.flip_probability, line, {"pulses[1].amplitude": [1e-4, 2e-4, 3e-4]})
        figure = hx.plot.scan(table)
        ```
    """
    axes = [name for name in getattr(table, "coords", ()) if name in table.dims]
    if not 1 <= len(axes) <= 2:
        raise InputError("table", "it is no scan of one or two parameters. Select with its `sel`.")
    names = [
        name
        for name, array in table.data_vars.items()
        if set(array.dims) == set(axes)
        and array.dtype == float
        and not str(name).endswith("_error")
    ]
    order = table.attrs.get("arrays", names)  # a store lists them by the alphabet
    table, names = table.sortby(axes), [name for name in order if name in names]
    figure, panels = panel_grid(len(names))
    for panel, name in zip(panels, names, strict=False):
        array = table[name].where(np.isfinite(table[name]))  # where no number of shots is enough
        x, *y = (table[axis] for axis in array.dims)
        panel.set(xlabel=label_of(x), xscale="log" if needs_log_scale(x) else "linear")
        errors = table.get(f"{name}_error", 0 * array).values
        if y:
            norm = LogNorm() if needs_log_scale(array) else None
            image = panel.pcolormesh(x, y[0], np.ma.masked_invalid(array.values.T), norm=norm)
            panel.set(ylabel=label_of(y[0]), yscale="log" if needs_log_scale(y[0]) else "linear")
            figure.colorbar(image, ax=panel, label=label_of(array))
            continue
        bounds = np.isinf(errors)
        panel.errorbar(x, array.where(~bounds), np.where(bounds, 0, errors), marker=".")
        panel.plot(x[bounds], array[bounds], "^", color="C0")  # lower bounds
        panel.set(ylabel=label_of(array), yscale="log" if needs_log_scale(array) else "linear")
        if not needs_log_scale(array) and array.min() >= 0 and array.max() > 0:
            panel.set_ylim(0, 1.08 * float(array.max()))
    return figure
