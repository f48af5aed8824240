"""An observable over a grid of parameter values."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax.sharding import Mesh
from jaxtyping import ArrayLike, PyTree

from hejax.errors import Diagnostic, InputError, Kind, collected, warn
from hejax.numerics.arguments import as_array, require_double
from hejax.observables.aim import Aim, has_own_runs, observed
from hejax.solvers.base import AbstractSetup
from hejax.system.hosts import is_first
from hejax.system.progress import progress_bar

from .batches import Evaluator, Mode, places_for
from .parameters import Parameter, assign, with_parameters

_MOST_VARIANTS = 24
_MOST_WARNINGS = 8
_VANISHING = 1e-12  # of the largest value: below this, a value is only round-off


class Scan:
    """Every combination of some parameters' values, and one set-up that is planned for them all.

    `hx.scan` and `hejax scan` both stand on it. `points` has a row for each combination, in which
    the last parameter varies fastest. `fit` and `tolerance` go to `AbstractSetup.plan_for`.
    """

    def __init__(
        self,
        setup: AbstractSetup,
        axes: Mapping[str, np.ndarray],
        fit: bool | None,
        tolerance: float | None,
        mesh: Mesh | None = None,
    ) -> None:
        self._axes, self._mesh = axes, mesh
        self.points = np.array(list(itertools.product(*axes.values())))
        variants = [assign(setup, self.setting(point)) for point in self._spanning()]
        if setup.is_adaptive and not setup.runs_in_batches:
            for variant in variants:
                variant.check()
        else:
            setup = setup.plan_for(variants, fit, tolerance, setup.multiple_for(mesh))
        self.setup = setup

    def _spanning(self) -> list[tuple[float, ...]]:
        """The corners and some points between, which stand for all the points in a plan."""
        corners = itertools.product(*({axis.min(), axis.max()} for axis in self._axes.values()))
        sample = np.random.default_rng(0).permutation(self.points)[:_MOST_VARIANTS]
        return sorted({*itertools.islice(corners, _MOST_VARIANTS), *map(tuple, sample)})

    def setting(self, point: Iterable[Any]) -> dict[str, Any]:
        return dict(zip(self._axes, point, strict=True))

    def in_words(self, position: int) -> str:
        return ", ".join(f"{k} = {x:g}" for k, x in self.setting(self.points[position]).items())

    def evaluator(
        self,
        function: Callable[[AbstractSetup], PyTree],
        places: Sequence[Any],
        mode: Mode | None = None,
        batch: int | None = None,
    ) -> Evaluator:
        """For a function of the set-up that has each point's values."""

        def work(setup: AbstractSetup, point: Any) -> PyTree:
            return function(with_parameters(setup, self.setting(point)))

        return Evaluator(work, self.setup, mode, places, self._mesh, batch, len(self.points))


def warn_of_points(found: Sequence[tuple[str, Diagnostic]], advice: str) -> None:
    """Give the first few diagnostics, each with its point in words. `advice` is for the others."""
    for where, each in found[:_MOST_WARNINGS]:
        each.replace(key=each.key or "scan", cause=f"at {where}, {each.cause}").warn()
    if others := {where for where, _ in found[_MOST_WARNINGS:]}:
        cause = f"there are further warnings at {len(others)} of the points"
        warn("scan", cause, advice, kind=Kind.FURTHER_WARNINGS)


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
        batch: How many runs each device takes at once. By default, on a grid, as many as fit the
            processor's cache.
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
    places = places_for(devices, options)
    plan = Scan(simulation, axes, fit_grid, grid_tolerance, options.get("mesh"))
    simulation = plan.setup
    name = getattr(observable, "__name__", "")
    functions = (
        observable
        if isinstance(observable, Mapping)
        else {name if name.isidentifier() else "value": observable}
    )

    def observe(setup: AbstractSetup) -> dict[str, PyTree]:
        result = functools.cache(lambda: setup.evaluate(**options))
        return {
            name: observed(function, setup, **options)
            if has_own_runs(function)
            else function(result())
            for name, function in functions.items()
        }

    evaluate = plan.evaluator(observe, places, batch=batch)
    with progress_bar("runs", len(plan.points), progress and is_first()) as report:
        tables, diagnostics = evaluate(plan.points, report)
    if check:
        advice = "Scan a count's error too, to see which: error=True gives it."
        warn_of_points([(plan.in_words(index), each) for index, each in diagnostics], advice)
    could_not_warn = evaluate.mode is Mode.BATCHED and len(simulation.shape) > 1
    variables = {}
    for name in functions:
        table = tables[name]
        is_endless = isinstance(functions[name], Aim) & np.isposinf(table)  # which is an answer
        if not (np.isfinite(table) | is_endless).all():
            advice = f"Run one with {simulation.run_with} to see why."
            warn(name, "some runs turned non-finite, and hold NaN", advice, kind=Kind.NON_FINITE)
        elif check and could_not_warn and all(simulation.footprints()):
            _audit_faintest(functions[name], plan, table, options)
        extra = [f"{name}_{i}" for i in range(1, table.ndim)]
        variables[name] = (
            (*axes, *extra),
            table.reshape(*map(len, axes.values()), *table.shape[1:]),
        )
    units = {name: {"units": Parameter.find(simulation, name).unit} for name in axes}
    return xr.Dataset(variables, {name: (name, axis, units[name]) for name, axis in axes.items()})


def _audit_faintest(
    function: Callable[[Any], PyTree], plan: Scan, table: np.ndarray, options: dict[str, Any]
) -> None:
    """Run the faintest point again outside a batch, and pass on what its counts warn of.

    The box and the times have been checked already. A value that vanishes beside the others, as by
    a symmetry, has no relative error to check.
    """
    sizes = np.linalg.norm(np.nan_to_num(table, posinf=0).reshape(len(table), -1), axis=1)
    index = int(np.where(sizes > _VANISHING * sizes.max(), sizes, np.inf).argmin())
    with collected() as found:
        observed(function, assign(plan.setup, plan.setting(plan.points[index])), **options)
    where = f"the faintest point ({plan.in_words(index)})"
    for each in found:
        if each.key.endswith(("_photons", "_probability")):  # the key is the name of a count
            each.replace(cause=f"at {where}, {each.cause}").warn()
