"""Optimise named parameters through the simulation."""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Generic

import jax
import numpy as np
import optax
import xarray as xr

from hejax.errors import HejaxError, InputError, StoreError, warn
from hejax.numerics.arguments import as_integer, as_number, require_double
from hejax.numerics.types import Scalar
from hejax.solvers.base import Setup
from hejax.system.hosts import exclusive, is_first
from hejax.system.progress import progress_bar
from hejax.system.versions import FORMAT, versions

from .average import average
from .batches import places_for
from .convergence import Convergence, check_convergence
from .descent import FIRST_LOSS, STATUSES, Descent
from .jitter import Deviations, Jitter
from .limits import Edges
from .objective import Objective, as_least_angle, closest_angle
from .optima import Optimum, distinct
from .parameters import assign
from .space import Free, Space
from .updates import Point, Updater
from .workers import Workers

_SAME_OBJECTIVE = 1e-6  # round-off on another machine stays below this
_BOTH_RUNS = 2  # a stored count and a new one may each be off by a collision's tolerance


@dataclasses.dataclass(frozen=True)
class Study(Generic[Setup]):
    """What `optimize` returns: the best point of any start.

    Attributes:
        simulation: The set-up with the best values.
        parameters: Those values, by name.
        value: The objective there.
        status: "converged", "step limit", "non-finite", "no gradient", or "unresolved" where it
            stopped at the edge of what the set-up resolves.
        history: The objective, the parameters and the work done, over (start, step).
        check: `value` beside that of a finer run.
        at_bounds: "lower" or "upper" for each parameter that ended on a bound.
        optima: The distinct ends of the starts, the best first. Each has `parameters`, `value`,
            `status`, and the `starts` that led there.

    Example:
        ```python
        print(study.parameters, study.value, study.status)
        ```
    """

    simulation: Setup = dataclasses.field(repr=False)
    parameters: dict[str, np.ndarray]
    value: float
    status: str
    history: xr.Dataset = dataclasses.field(repr=False)
    check: Convergence | None = None
    at_bounds: dict[str, str] = dataclasses.field(default_factory=dict)
    optima: list[Optimum] = dataclasses.field(default_factory=list, repr=False)


def default_optimizer() -> optax.GradientTransformation:
    """L-BFGS with a short line search, since every trial is a simulation."""
    search = optax.scale_by_zoom_linesearch(max_linesearch_steps=8, initial_guess_strategy="one")
    return optax.lbfgs(memory_size=20, linesearch=search)


def optimize(
    objective: Callable[[Any], Scalar],
    simulation: Setup,
    free: Free,
    *,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 100,
    maximize: bool | None = None,
    jitter: Deviations | None = None,
    total_energy: float | None = None,
    least_angle: float | None = None,
    starts: int = 1,
    seed: int = 0,
    tolerance: float | None = None,
    fit_grid: bool | None = None,
    grid_tolerance: float | None = None,
    check: bool = True,
    checkpoint: str | Path | None = None,
    devices: int | Sequence[jax.Device] | None = None,
    progress: bool = True,
    **options: Any,
) -> Study[Setup]:
    """Find the values of some parameters that make an observable largest, by its gradient.

    Args:
        objective: A JAX function from the result to one number, such as `hx.flipped_photons`; or
            `hx.Shots(detector)`.
        simulation: A `Collision` or a `Simulation`, which gives the first values.
        free: The names of `with_parameters` to vary; or a dict from names to bounds (low, high) in
            the parameter's unit, or to None. Bound every wavelength, size, delay and angle.
        optimizer: One of optax's. By default, L-BFGS. It sees numbers of order one, for the
            parameters and the objective alike, so a learning rate near 0.1 suits.
        steps: The most steps for each start. By default, 100.
        maximize: False minimises. By default `Shots` are minimised, and all else is maximised.
        jitter: Optimise the mean over this jitter, given as for `average`. By default, none.
        total_energy: The joules that the free energies share. By default they are independent.
        least_angle: The angle in radians that the axes of any two beams keep apart. It holds them
            away from parallel and from head-on. By default, none.
        starts: How many starts run side by side. The first is the set-up's own, and the others are
            random. By default, 1.
        seed: That of the random starts. By default, 0.
        tolerance: Stop when three steps change the objective by less than this share, and the
            curvature there shows no way on. By default 1e-7, or 1e-5 in single precision.
        fit_grid: Choose a grid that serves the bounds. By default, if the grid was automatic.
        grid_tolerance: The `tolerance` of that grid. By default, the one that it was made with.
        check: Evaluate the optimum more finely, and warn if it moves by over 1%. By default, True.
        checkpoint: A folder for the state after each step. A study that is found there is resumed.
        devices: How many devices share the starts, or a list of them. By default, one.
        progress: Show a bar. By default, True.
        **options: These go to `simulate`, such as a `mesh` that splits each run.

    Example:
        ```python
        free = {"pulses[0].polarization_angle": (0, 1.5)}
        assert hx.optimize(hx.flip_probability, line, free).status == "converged"
        ```
    """
    require_double()
    steps, starts = as_integer("steps", steps, 0), as_integer("starts", starts, 1)
    mesh, places = options.get("mesh"), places_for(devices, options)[:starts]
    if (workers := Workers(places)).spans_processes:
        cause = "the starts cannot be shared with other processes"
        raise InputError(
            "devices", f"{cause}. Give this process's own, or a mesh to split each run."
        )
    space = Space(simulation, free, total_energy)
    updater = Updater(default_optimizer() if optimizer is None else optimizer, sum(space.sizes))
    updater.require_descent(-FIRST_LOSS, FIRST_LOSS)
    noise = Jitter(simulation, jitter) if jitter else None
    least = as_least_angle(least_angle, simulation)
    goal = Objective(objective, space, maximize, noise or None, least, options)
    given, maximize = simulation, goal.rises
    simulation = goal.serve(given, fit_grid, grid_tolerance, given.multiple_for(mesh))
    edges = Edges(simulation, space, planned=simulation is not given)
    programs = [goal.compile(simulation, place) for place in places]
    is_single = options.get("precision") == "single"
    usual = 1e-5 if is_single else 1e-7
    tolerance = usual if tolerance is None else as_number("tolerance", tolerance)
    if is_single and tolerance < usual:
        cause = f"round-off in single precision would hide a change of {tolerance:g}"
        raise InputError("tolerance", f"{cause}. Give 1e-5 or more.")
    settings = (updater, -1.0 if maximize else 1.0, tolerance)
    descents = [Descent(programs[index % len(places)], *settings) for index in range(starts)]
    rng = np.random.default_rng(as_integer("seed", seed, 0))
    drawn = (space.random(rng) for _ in range(1000 * starts))
    allowed = (u for u in drawn if goal.allows(assign(given, space.decode(u))))
    points = [space.first(), *itertools.islice(allowed, starts - 1)]
    if len(points) < starts:
        raise InputError("least_angle", "hardly any values keep it. Lower it, or use one start.")
    with contextlib.ExitStack() as stack:
        save: Callable[[], None] = lambda: None  # noqa: E731
        if checkpoint is not None:
            stack.enter_context(exclusive(Path(checkpoint)))
            identity = {
                "free": str([(axis.name, axis.bounds) for axis in space.axes]),
                "starts": np.round(points, 12).tolist(),
                "maximize": maximize,
                "optimizer": str([leaf.shape for leaf in updater.state_shapes]),
            }
            agreement = max(_SAME_OBJECTIVE, _BOTH_RUNS * (simulation.count_tolerance or 0))
            save = _resume(Path(checkpoint), descents, identity, programs[0], agreement)
        report = stack.enter_context(progress_bar("steps", steps, progress and is_first()))

        def advance(start: int) -> None:
            descent = descents[start]
            if not descent.state:
                descent.begin(points[start])
            elif descent.running and descent.steps < steps:
                descent.step()
            if steps and descent.in_doubt:
                descent.review()

        def unfinished(d: Descent) -> bool:
            return not d.state or (d.running and d.steps < steps) or (steps > 0 and d.in_doubt)

        while any(map(unfinished, descents)):
            workers.for_each(advance, range(starts))
            save()
            best = (max if maximize else min)(d.state["best_value"] for d in descents)
            report(max(d.steps for d in descents), f"best {goal.shown(best):.6g}")
    ranked = sorted(descents, key=lambda d: d.state["best_value"], reverse=maximize)

    def recheck(best: Setup, value: float) -> Convergence:
        if goal.jitter is None:
            return check_convergence(best, objective, value=value, **options)
        assert jitter is not None
        mean = average(objective, best, jitter, fit_grid=fit_grid, progress=False, **options)
        return Convergence(np.asarray(value), np.asarray(mean.mean), best, "with nodes of its own")

    return _conclude(ranked, descents, simulation, goal, edges, recheck if check else None)


def _resume(
    folder: Path,
    descents: list[Descent],
    identity: dict[str, Any],
    evaluate: Callable[[Point], Any],
    agreement: float,
) -> Callable[[], None]:
    """Load the study in a folder, if any, and return the function that saves it.

    Its first objective must come out again, to the relative error `agreement`.
    """
    from hejax.system.checkpoint import Checkpoints

    checkpoints = Checkpoints(folder)
    if notes := checkpoints.notes():
        changed = [key for key, value in identity.items() if notes[key] != value]
        if not changed:
            for key, array in checkpoints.arrays().items():
                index, name = key.split("_", 1)
                descents[int(index)].state[name] = np.asarray(array)[()]
            # Functions cannot be compared, but their values can.
            row = descents[0].state["history"][0]
            if not np.isclose(evaluate(row[3:])[0], row[0], rtol=agreement, atol=0, equal_nan=True):
                changed = ["objective or simulation"]
        if changed:
            cause = f"{folder} holds a study that differs in its {' and '.join(changed)}"
            raise StoreError(f"{cause}. Undo that, or choose another folder.")

    def save() -> None:
        states = enumerate(descent.state for descent in descents)
        arrays = {f"{i}_{name}": np.asarray(x) for i, state in states for name, x in state.items()}
        checkpoints.save(arrays, identity)

    return save


def _status(descent: Descent) -> str:
    return "step limit" if descent.running else STATUSES[int(descent.state["status"])]


def _history(descents: list[Descent], goal: Objective) -> xr.Dataset:
    """Starts that ended early are filled with NaN."""
    longest, space = max(descent.steps for descent in descents), goal.space
    pad = functools.partial(np.pad, constant_values=np.nan)
    table = np.array([pad(d.state["history"], [(0, longest - d.steps), (0, 0)]) for d in descents])
    table[..., 0] = goal.shown(table[..., 0])
    variables: dict[str, Any] = {
        name: (("start", "step"), table[..., column])
        for column, name in enumerate(["objective", "simulations", "seconds"])
    }
    decoded = [[space.decode(row[3:]) for row in rows] for rows in table]
    for axis in space.axes:
        extra = [f"{axis.name}_{i}" for i in range(axis.initial.ndim)]
        values = np.array([[each[axis.name] for each in rows] for rows in decoded])
        variables[axis.name] = (("start", "step", *extra), values, {"units": axis.unit})
    coordinates = {"start": np.arange(len(descents)), "step": np.arange(longest + 1)}
    statuses = [_status(descent) for descent in descents]
    return xr.Dataset(
        variables, coordinates, {"format": FORMAT, "versions": versions(), "status": statuses}
    )


def _withdraw(descent: Descent) -> None:
    """After the last checkpoint, so that a resumed study judges its end afresh."""
    if _status(descent) == "converged":
        descent.state["status"] = STATUSES.index("unresolved")


def _audit(
    winner: Descent, descents: list[Descent], space: Space, edges: Edges, check: bool
) -> None:
    """No start that ended outside what the set-up serves has converged."""
    for other in descents:
        if other is not winner and _status(other) == "converged" and edges.at(other.state["best"]):
            _withdraw(other)
    if (edge := edges.at(winner.state["best"])) is None:
        return
    _withdraw(winner)
    if check or edge.refused:
        values = space.decode(winner.state["best"])
        show = functools.partial(np.array2string, formatter={"all": "{:.5g}".format}, threshold=8)
        ends = " and ".join(f"{n} ended at {show(np.asarray(values[n]))}" for n in edge.names)
        warn(
            "optimize",
            f"no optimum was found within what the set-up resolves: {ends}. {edge.cause} "
            "Or give bounds, which an automatic grid or a Collision is planned for.",
        )


def _conclude(
    ranked: list[Descent],
    descents: list[Descent],
    simulation: Setup,
    goal: Objective,
    edges: Edges,
    recheck: Callable[[Setup, float], Convergence] | None,
) -> Study[Setup]:
    winner, space = ranked[0], goal.space
    value, status = float(winner.state["best_value"]), _status(winner)
    if not math.isfinite(value):
        fix = f"Run the set-up with {simulation.run_with} to see why."
        raise HejaxError(f"The objective is not finite at any start. {fix}")
    if status == "non-finite":
        warn(
            "optimize",
            "a step turned non-finite, and the best point before it is kept. Narrow the bounds.",
        )
    if status == "no gradient":
        warn(
            "optimize",
            "the objective has no gradient at the start. Start elsewhere, or add starts.",
        )
    _audit(winner, descents, space, edges, recheck is not None)
    best, convergence = assign(simulation, space.decode(winner.state["best"])), None
    if simulation.is_adaptive:
        best = best.replace()  # planned for its own values, and no longer for the bounds
    finer, cause = "more finely", "the resolution: {}. Refine it"
    if simulation.count_tolerance is not None:
        finer, cause = "at a lower tolerance", "the tolerance: {}. Lower it"
    elif simulation.shape:
        finer, cause = "on a finer grid", "the grid: {}. Refine it"
    if goal.jitter is not None:
        finer, cause = "under its jitter", "the nodes for the jitter: {}. Start again from it"
    if not goal.allows(best):
        angle = math.degrees(closest_angle(best))
        warn("least_angle", f"two beams ended {angle:.4g}° apart. Run more steps, or bound them.")
        _withdraw(winner)
    if recheck is not None and all(best.footprints()):
        try:
            convergence = recheck(best, goal.shown(value))
        except HejaxError as error:
            warn("optimize", f"the optimum could not be checked {finer}. {error}")
        if convergence is not None and not convergence.change <= 0.01:
            warn("optimize", f"the optimum depends on {cause.format(convergence)}, or give bounds.")
            # A minimum of zero changes by any share of itself.
            if not abs(goal.shown(convergence.finer_value) - value) <= 1e-6 * winner.state["scale"]:
                _withdraw(winner)
    history, at_bounds = _history(descents, goal), space.at_bounds(winner.state["best"])
    ends = [
        Optimum(
            {name: np.asarray(x) for name, x in space.decode(each.state["best"]).items()},
            float(goal.shown(each.state["best_value"])),
            _status(each),
            (descents.index(each),),
        )
        for each in ranked
        if math.isfinite(each.state["best_value"])
    ]
    optima = distinct(space, ends)
    return Study(best, *ends[0][:3], history, convergence, at_bounds, optima)
