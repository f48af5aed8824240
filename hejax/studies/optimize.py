"""Optimise named parameters through the simulation."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import xarray as xr
from jax.sharding import SingleDeviceSharding
from jaxtyping import Array, PyTree

from .._arguments import as_integer, as_number, require_double
from .._types import Scalar
from ..errors import HejaxError, InputError, StoreError, warn
from ..seams import Setup
from ..sharding import choose_devices
from ..system.hosts import exclusive, is_first
from ..system.progress import progress_bar
from ..system.versions import FORMAT, versions
from .convergence import Convergence, check_convergence
from .descent import FIRST_LOSS, STATUSES, Descent
from .edges import Edges
from .parameters import _assign, serve, set_fields_apart, with_parameters
from .space import Free, Space
from .updates import Loss, Point, Updater


@dataclasses.dataclass(frozen=True)
class Study(Generic[Setup]):
    """The best point of any start.

    `status` is "converged", "step limit", "non-finite", "no gradient", or "unresolved" where it
    stopped at the edge of what the set-up resolves. `history` has the objective, the parameters
    and the work done over (start, step). `check` compares `value` with that on a finer grid.
    `at_bounds` gives "lower" or "upper" for each parameter that ended on a bound.
    """

    simulation: Setup = dataclasses.field(repr=False)
    parameters: dict[str, np.ndarray]
    value: float
    status: str
    history: xr.Dataset = dataclasses.field(repr=False)
    check: Convergence | None = None
    at_bounds: dict[str, str] = dataclasses.field(default_factory=dict)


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
    maximize: bool = True,
    total_energy: float | None = None,
    starts: int = 1,
    seed: int = 0,
    tolerance: float = 1e-7,
    fit_grid: bool | None = None,
    grid_tolerance: float | None = None,
    check: bool = True,
    checkpoint: str | Path | None = None,
    devices: int | Sequence[jax.Device] | None = None,
    progress: bool = True,
    **options: Any,
) -> Study[Setup]:
    """Maximise a scalar JAX function of the `Result`. `options` go to `simulate`.

    `simulation` may be a `Collision`, whose own tolerance then stands for the grid below.

    - `free`: names as for `with_parameters`, or a dict from names to (low, high) or None.
    - `optimizer`: one of optax's; L-BFGS by default. It sees numbers of order one, for the
      parameters and the objective alike, so a learning rate near 0.1 suits.
    - `total_energy`: joules that the free energies share.
    - `starts`: the first is the simulation's own; the others are random, from `seed`. They are
      spread over `devices`. To split each simulation instead, pass `mesh`.
    - `tolerance`: stop when three steps change the objective by less than this share, and
      the curvature there shows no way on.
    - `fit_grid`: choose a grid for the bounds; by default, if the grid was automatic.
      `grid_tolerance` is then the `tolerance` of `Simulation.around`; by default, the first one.
    - `check`: evaluate the optimum on a finer grid, and warn if it moves by over 1%.
    - `checkpoint`: a folder for the state after each step. A study found there is resumed.
    """
    require_double()
    steps, starts = as_integer("steps", steps, 0), as_integer("starts", starts, 1)
    mesh = options.get("mesh")
    if mesh is not None and devices is not None:
        raise InputError(
            "devices", "it spreads the starts, and mesh splits each. Give one of them."
        )
    space = Space(simulation, free, total_energy)
    updater = Updater(default_optimizer() if optimizer is None else optimizer, sum(space.sizes))
    updater.require_descent(-FIRST_LOSS, FIRST_LOSS)
    given, multiple = simulation, simulation.multiple_for(mesh)
    simulation = serve(given, space.extremes(), fit_grid, grid_tolerance, multiple)
    edges = Edges(simulation, space, planned=simulation is not given)
    fields, rest = set_fields_apart(simulation, mesh)

    def value(point: Array, fields: PyTree) -> Array:
        trial = with_parameters(eqx.combine(fields, rest), space.decode(point))
        value = objective(trial.evaluate(**options))
        if jnp.shape(value) != () or jnp.iscomplexobj(value):
            raise InputError(
                "objective", f"it returns {jax.typeof(value)}. Return one real number."
            )
        return jnp.asarray(value, float)

    places = [None] if devices is None else choose_devices(devices)[:starts]
    programs = [_compile(value, sum(space.sizes), fields, place) for place in places]
    settings = (updater, -1.0 if maximize else 1.0, as_number("tolerance", tolerance))
    descents = [Descent(programs[index % len(places)], *settings) for index in range(starts)]
    rng = np.random.default_rng(as_integer("seed", seed, 0))
    points = [space.first(), *(space.random(rng) for _ in range(starts - 1))]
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
            save = _resume(Path(checkpoint), descents, identity, programs[0])
        report = stack.enter_context(progress_bar("steps", steps, progress and is_first()))
        pool = stack.enter_context(ThreadPoolExecutor(len(places)))

        def work(descent: Descent, point: Point) -> None:
            with jax.enable_x64(True):  # a thread does not inherit its caller's context
                if not descent.state:
                    descent.begin(point)
                elif descent.running and descent.steps < steps:
                    descent.step()
                if steps and descent.in_doubt:
                    descent.review()

        def unfinished(d: Descent) -> bool:
            return not d.state or (d.running and d.steps < steps) or (steps > 0 and d.in_doubt)

        while any(map(unfinished, descents)):
            list((pool.map if len(places) > 1 else map)(work, descents, points))
            save()
            best = (max if maximize else min)(d.state["best_value"] for d in descents)
            report(max(d.steps for d in descents), f"best {best:.6g}")
    winner = (max if maximize else min)(descents, key=lambda d: d.state["best_value"])
    checked = objective if check else None
    return _conclude(winner, descents, simulation, space, edges, checked, options)


def _compile(
    value: Callable[[Array, PyTree], Array], size: int, fields: PyTree, device: jax.Device | None
) -> Callable[[Point], Loss]:
    sharding = None if device is None else SingleDeviceSharding(device)
    shape = jax.ShapeDtypeStruct((size,), float, sharding=sharding)
    program = jax.jit(jax.value_and_grad(value)).lower(shape, fields).compile()

    def evaluate(point: Point) -> Loss:
        value, gradient = program(point, fields)
        return float(value), np.asarray(gradient)

    return evaluate


def _resume(
    folder: Path,
    descents: list[Descent],
    identity: dict[str, Any],
    evaluate: Callable[[Point], Any],
) -> Callable[[], None]:
    """Load the study in a folder, if any, and return the function that saves it."""
    from ..system.checkpoint import Checkpoints

    checkpoints = Checkpoints(folder)
    if notes := checkpoints.notes():
        changed = [key for key, value in identity.items() if notes[key] != value]
        if not changed:
            for key, array in checkpoints.arrays().items():
                index, name = key.split("_", 1)
                descents[int(index)].state[name] = np.asarray(array)[()]
            # Functions cannot be compared, but their values can.
            row = descents[0].state["history"][0]
            if not np.isclose(evaluate(row[3:])[0], row[0], rtol=1e-6, atol=0, equal_nan=True):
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


def _history(descents: list[Descent], space: Space) -> xr.Dataset:
    """Starts that ended early are filled with NaN."""
    longest = max(descent.steps for descent in descents)
    pad = functools.partial(np.pad, constant_values=np.nan)
    table = np.array([pad(d.state["history"], [(0, longest - d.steps), (0, 0)]) for d in descents])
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
    winner: Descent,
    descents: list[Descent],
    simulation: Setup,
    space: Space,
    edges: Edges,
    objective: Callable[[Any], Scalar] | None,
    options: dict[str, Any],
) -> Study[Setup]:
    value, status = float(winner.state["best_value"]), _status(winner)
    gridless = simulation.held_to is not None
    if not math.isfinite(value):
        run = "hx.scatter on the collision" if gridless else "hx.simulate on the simulation"
        raise HejaxError(f"The objective is not finite at any start. Run {run} to see why.")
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
    _audit(winner, descents, space, edges, objective is not None)
    parameters = {name: np.asarray(x) for name, x in space.decode(winner.state["best"]).items()}
    best, convergence = _assign(simulation, parameters), None
    finer, cause = "on a finer grid", "the grid: {}. Refine it"
    if gridless:
        best = best.replace()  # planned for its own values, and no longer for the bounds
        finer, cause = "at a lower tolerance", "the tolerance: {}. Lower it"
    if objective is not None and all(best.footprints()):
        try:
            convergence = check_convergence(best, objective, value=value, **options)
        except HejaxError as error:
            warn("optimize", f"the optimum could not be checked {finer}. {error}")
        if convergence is not None and not convergence.change <= 0.01:
            warn("optimize", f"the optimum depends on {cause.format(convergence)}, or give bounds.")
            # A minimum of zero changes by any share of itself.
            if not abs(convergence.finer_value - value) <= 1e-6 * winner.state["scale"]:
                _withdraw(winner)
    history, at_bounds = _history(descents, space), space.at_bounds(winner.state["best"])
    return Study(best, parameters, value, _status(winner), history, convergence, at_bounds)
