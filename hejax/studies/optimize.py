"""Optimise named parameters through the simulation."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from hejax.errors import InputError, StoreError
from hejax.numerics.arguments import as_integer, as_number, require_double
from hejax.numerics.types import Scalar
from hejax.observables.aim import Aim, observed
from hejax.solvers.base import Setup
from hejax.system.checkpoint import Checkpoints
from hejax.system.hosts import exclusive, is_first
from hejax.system.progress import progress_bar

from .average import average
from .batches import places_for
from .conclusion import Study as Study
from .conclusion import conclude
from .convergence import Convergence, check_convergence
from .descent import FIRST_LOSS, Descent
from .jitter import Deviations, Jitter
from .limits import Limits
from .objective import Objective, as_least_angle
from .parameters import assign
from .space import Free, Space
from .updates import Point, Updater
from .workers import Workers

_DRAWS_PER_START = 1000  # random points that are tried, to find one that keeps the least angle
_SAME_OBJECTIVE = 1e-6  # round-off on another machine stays below this
_BOTH_RUNS = 2  # a stored count and a new one may each be off by a collision's tolerance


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
            a `Shots` or a `Sensitivity`.
        simulation: A `Collision` or a `Simulation`, which gives the first values.
        free: The names of `with_parameters` to vary; or a dict from names to bounds (low, high) in
            the parameter's unit, or to None. Bound every wavelength, size, delay and angle.
        optimizer: One of optax's. By default, L-BFGS. It sees numbers of order one, for the
            parameters and the objective alike, so a learning rate near 0.1 suits.
        steps: The most steps for each start. By default, 100.
        maximize: False minimises. By default those two are minimised, and all else is maximised.
        jitter: Optimise the mean over this jitter, given as for `average`. By default, none.
        total_energy: The joules that the free energies share. By default they are independent.
        least_angle: The angle in radians that the axes of any two beams keep apart. It holds them
            away from parallel and from head-on. By default, none.
        starts: How many starts run side by side. The first is the set-up's own, and the others are
            random. By default, 1.
        seed: That of the random starts. By default, 0.
        tolerance: Stop when three steps change the objective by less than this share, and the
            curvature there shows no way on. By default 1e-7, or 1e-5 in single precision.
        fit_grid: Choose a grid that suits all the bounds. By default, if the grid was automatic.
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
    if checkpoint is not None and (stored := Checkpoints(Path(checkpoint))).exist():
        options = simulation.options_to_resume((stored.notes() or {}).get("method"), options)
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
    simulation = goal.plan(given, fit_grid, grid_tolerance, given.multiple_for(mesh))
    limits = Limits(simulation, space, planned=simulation is not given)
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
    drawn = (space.random(rng) for _ in range(_DRAWS_PER_START * starts))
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
            if method := simulation.recorded_method(options):
                identity["method"] = method
            if isinstance(objective, Aim):
                own = objective.analysis(given.pulses)
                assumed = own.sigma, own.off_shots, own.fluctuation, own.systematic
                identity["analysis"] = [np.asarray(each).tolist() for each in assumed]
            agreement = max(_SAME_OBJECTIVE, _BOTH_RUNS * (simulation.count_tolerance or 0))
            save = _resume(Path(checkpoint), descents, identity, programs[0], agreement)
        report = stack.enter_context(progress_bar("steps", steps, progress and is_first()))

        def advance(start: int) -> None:
            descent = descents[start]
            if not descent.state:
                descent.begin(points[start])
            elif descent.running and descent.steps < steps:
                descent.step()
            if steps and descent.needs_review:
                descent.review()

        def unfinished(d: Descent) -> bool:
            return not d.state or (d.running and d.steps < steps) or (steps > 0 and d.needs_review)

        while any(map(unfinished, descents)):
            workers.for_each(advance, range(starts))
            save()
            best = (max if maximize else min)(d.state["best_value"] for d in descents)
            report(max(d.steps for d in descents), f"best {goal.shown(best):.6g}")

    def mean_of(function: Callable[[Any], Any], best: Setup) -> Any:
        return average(
            function, best, jitter or {}, fit_grid=fit_grid, progress=False, **options
        ).mean

    def recheck(best: Setup, value: float) -> Convergence:
        if goal.jitter is None:
            return check_convergence(best, goal.smooth(), value=value, **options)
        mean = mean_of(goal.smooth(), best)
        return Convergence(np.asarray(value), np.asarray(mean), best, "with nodes of its own")

    study = conclude(descents, simulation, goal, limits, recheck if check else None)
    if goal.smooth() is objective:
        return study
    if goal.jitter is None:
        whole = observed(objective, study.simulation, **options)
    else:
        whole = mean_of(objective, study.simulation)
    return dataclasses.replace(study, value=float(whole))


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
    checkpoints = Checkpoints(folder)
    if notes := checkpoints.notes():
        changed = [key for key, value in identity.items() if notes.get(key, value) != value]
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
