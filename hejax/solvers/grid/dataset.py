"""The layout that stores, exports and `Result.to_xarray` share."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from hejax.numerics.grid import Grid
from hejax.numerics.types import AXES, COMPONENTS
from hejax.system.versions import FORMAT, versions

if TYPE_CHECKING:
    import xarray

PREFIXES = {"fields": "", "signal": "signal_", "envelope": "envelope_"}
TIME_ATTRIBUTES = {"units": "um", "long_name": "ct"}


def coordinates(grid: Grid) -> dict[str, Any]:
    return {
        name: (name, axis, {"units": "um"}) for name, axis in zip(AXES, grid.axes, strict=False)
    }


def to_dataset(result: Any) -> "xarray.Dataset":
    """A `Result` as a dataset, with one variable for each component and each observed value."""
    import xarray as xr  # slow to import

    grid = result.grid
    dimensions = ("t", *AXES[: grid.ndim])
    variables: dict[str, Any] = {}
    for part, prefix in PREFIXES.items():
        if (array := getattr(result, part)) is not None:
            for name, values in zip(COMPONENTS, np.asarray(array).swapaxes(0, 1), strict=True):
                variables[prefix + name] = (dimensions, values, {"units": "E_cr"})
    for path, values in jax.tree.leaves_with_path(result.observed):
        name = jax.tree_util.keystr(path, simple=True, separator="_") or "observed"
        variables[name] = (
            ("t", *(f"{name}_{i}" for i in range(1, values.ndim))),
            np.asarray(values),
        )
    times = {"t": ("t", np.asarray(result.times), TIME_ATTRIBUTES)}
    attributes = {"format": FORMAT, "versions": versions(), "size": list(grid.size)}
    return xr.Dataset(variables, times | coordinates(grid), attributes)
