"""An observable over a grid of parameter values."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import ArrayLike, PyTree

from hejax.errors import AccuracyWarning, InputError, warn
from hejax.numerics.arguments import as_array, require_double
from hejax.solvers.base import AbstractSetup
from hejax.system.hosts import is_first
from hejax.system.progress import progress_bar

from . import batches
from .parameters import Parameter, _assign, serve

_MOST_VARIANTS = 24
_MOST_WARNINGS = 8
_VANISHING = 1e-12


def spanning(axes: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """The corners of a scan and some points between, which stand for all its settings."""
    points = np.array(list(itertools.product(*axes.values())))
    corners = itertools.product(*({axis.min(), axis.max()} for axis in axes.values()))
    sample = np.random.default_rng(0).permutation(points)[:_MOST_VARIANTS]
    chosen = {*itertools.islice(corners, _MOST_VARIANTS), *map(tuple, sample)}
    return [dict(zip(axes, point, strict=True)) for point in sorted(chosen)]


def scan(
    observable: Callable[[Any], PyTree] | Mapping[str, Callable[[Any], PyTree]],
    simulation: AbstractSetup,
    values: Mapping[str, ArrayLike],
    *,
    batch: int | None = None,
    devices: int | Sequence[jax.Device] | None = None,
    fit_grid: bool | None = None,
    grid_tolerance: float | None = None,
    check: bool = True,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """An observable at every combination of some parameters' values, as an xarray dataset.

    All points share one compile. Each count of a `Collision` refines itself to the tolerance, or
    warns with the point's values.

    Args:
        observable: A function of the result, or a dict of them.
        simulation: A `Simulation` or a `Collision`.
        values: A list of values for each name of `with_parameters`.
        batch: How many runs each device takes at once. By default, on a grid, what fits a cache.
        devices: How many devices share the runs, or a list of them, on any hosts. By default, one.
        fit_grid: As for `optimize`.
        grid_tolerance: As for `optimize`.
        check: Let the counts warn. On a grid, that runs the faintest point again. By default, True.
        progress: Show a bar. By default, True.
        **options: These go to `simulate`.

    Example:
        ```python
        table = hx.scan(hx.flip_probability, line, {"pulses[1].amplitude": [1e-4, 2e-4, 3e-4]})
        print(table.flip_probability.values)
        ```
    """
    require_double()
    axes = {name: np.atleast_1d(as_array(name, given)) for name, given in values.items()}
    if not axes or any(axis.ndim > 1 or not axis.size for axis in axes.values()):
        raise InputError(
            "values", "give each parameter a list of numbers: {'pulses[1].delay': [0, 1]}."
        )
    mesh, places = options.get("mesh"), batches.places_for(devices, options)
    points = np.array(list(itertools.product(*axes.values())))
    settings = spanning(axes)
    if gridless := simulation.held_to is not None:
        for setting in settings:
            _assign(simulation, setting).check()  # type: ignore[attr-defined]
    else:
        multiple = simulation.multiple_for(mesh)
        simulation = serve(simulation, settings, fit_grid, grid_tolerance, multiple)
    name = getattr(observable, "__name__", "")
    functions = (
        observable
        if isinstance(observable, Mapping)
        else {name if name.isidentifier() else "value": observable}
    )
    run = batches.evaluator(
        lambda result: {name: function(result) for name, function in functions.items()},
        simulation,
        lambda setup, point: _assign(setup, dict(zip(axes, point, strict=True))),
        places,
        len(points),
        batch,
        options,
    )
    with progress_bar("runs", len(points), progress and is_first()) as report:
        tables, warned = run(points, report)
    told = [(index, text) for index, texts in warned.items() for text in texts if check]
    for index, text in told[:_MOST_WARNINGS]:
        key, _, problem = text.partition(": ") if ": " in text else ("scan", "", text)
        warn(key, f"at {_in_words(dict(zip(axes, points[index], strict=True)))}, {problem}")
    if others := {index for index, _ in told[_MOST_WARNINGS:]}:
        fix = "Scan a count's error too, to see which: error=True gives it."
        warn("scan", f"there are further warnings at {len(others)} of the points. {fix}")
    variables = {}
    for name in functions:
        table = tables[name]
        if not np.isfinite(table).all():
            way = "hx.scatter" if gridless else "hx.simulate"
            warn(name, f"some runs turned non-finite, and hold NaN. Run one with {way} to see why.")
        elif check and not gridless and len(simulation.shape) > 1 and all(simulation.footprints()):
            _audit_faintest(functions[name], simulation, _faintest(axes, points, table), options)
        extra = [f"{name}_{i}" for i in range(1, table.ndim)]
        variables[name] = (
            (*axes, *extra),
            table.reshape(*map(len, axes.values()), *table.shape[1:]),
        )
    units = {name: {"units": Parameter.find(simulation, name).unit} for name in axes}
    return xr.Dataset(variables, {name: (name, axis, units[name]) for name, axis in axes.items()})


def _in_words(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value:g}" for key, value in setting.items())


def _faintest(names: Iterable[str], points: np.ndarray, table: np.ndarray) -> dict[str, Any]:
    """A value that vanishes beside the others, as by a symmetry, has no relative error to check."""
    sizes = np.linalg.norm(table.reshape(len(table), -1), axis=1)
    index = int(np.where(sizes > _VANISHING * sizes.max(), sizes, np.inf).argmin())
    return dict(zip(names, points[index], strict=True))


def _audit_faintest(
    function: Callable[[Any], PyTree], simulation: AbstractSetup, setting: dict, options: dict
) -> None:
    """Pass on what its counts warn of. The box and the times have been audited already."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        function(_assign(simulation, setting).evaluate(**options))
    for key, _, problem in (str(each.message).partition(": ") for each in caught):
        if key.endswith(("_photons", "_probability")):
            warn(key, f"at the faintest point ({_in_words(setting)}), {problem}")
