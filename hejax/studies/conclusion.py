"""What an optimisation has found: its best point, whether that can be trusted, and its history."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Generic

import numpy as np
import xarray as xr

from hejax.errors import HejaxError, Kind, warn
from hejax.solvers.base import Setup
from hejax.system.versions import FORMAT, versions

from .convergence import Convergence
from .descent import Descent
from .limits import Limits
from .objective import Objective, closest_angle
from .optima import Optimum, distinct
from .parameters import assign
from .space import Space

_CONFIRMED = 0.01  # the share by which a finer run may change the optimum's value
_ZERO = 1e-6  # of the objective at the start: a minimum of zero changes by any share of itself

Recheck = Callable[[Setup, float], Convergence]
"""It evaluates a set-up more finely, given the value that the optimiser found for it."""


@dataclasses.dataclass(frozen=True)
class Study(Generic[Setup]):
    """What `optimize` returns: the best point of any start.

    Attributes:
        simulation: The set-up with the best values.
        parameters: Those values, by name.
        value: The objective there.
        status: "converged", "step limit", "non-finite", "no gradient", or "unresolved" where it
            stopped at the limit of what the set-up resolves.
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
    statuses = [descent.status for descent in descents]
    return xr.Dataset(
        variables, coordinates, {"format": FORMAT, "versions": versions(), "status": statuses}
    )


def _check_limits(
    winner: Descent, descents: list[Descent], space: Space, limits: Limits, check: bool
) -> None:
    """A start that ended outside what the set-up resolves has not converged."""
    for other in descents:
        if other is not winner and other.status == "converged" and limits.at(other.state["best"]):
            other.mark_unresolved()
    if (limit := limits.at(winner.state["best"])) is None:
        return
    winner.mark_unresolved()
    if check or limit.refused:
        values = space.decode(winner.state["best"])
        show = functools.partial(np.array2string, formatter={"all": "{:.5g}".format}, threshold=8)
        ends = " and ".join(f"{n} ended at {show(np.asarray(values[n]))}" for n in limit.names)
        warn(
            "optimize",
            f"no optimum was found within what the set-up resolves: {ends}",
            f"{limit.cause} Or give bounds, which an automatic grid or a Collision is planned for.",
            kind=Kind.NO_OPTIMUM,
        )


def _confirm(winner: Descent, best: Setup, goal: Objective, recheck: Recheck) -> Convergence | None:
    """Evaluate the optimum more finely, and warn if that moves it or cannot be done."""
    if goal.jitter is not None:
        finer, what, fix = "under its jitter", "the nodes for the jitter", "Start again from it"
    elif best.count_tolerance is not None:
        finer, what, fix = "at a lower tolerance", "the tolerance", "Lower it"
    elif best.shape:
        finer, what, fix = "on a finer grid", "the grid", "Refine it"
    else:
        finer, what, fix = "more finely", "the resolution", "Refine it"
    value, kind = float(winner.state["best_value"]), Kind.UNCONFIRMED_OPTIMUM
    try:
        found = recheck(best, goal.shown(value))
    except HejaxError as error:
        warn("optimize", f"the optimum could not be checked {finer}", str(error), kind=kind)
        return None
    if not found.change <= _CONFIRMED:
        cause = f"the optimum depends on {what}: {found}"
        warn("optimize", cause, f"{fix}, or give bounds.", kind=kind, size=found.change)
        if not abs(goal.shown(found.finer_value) - value) <= _ZERO * winner.state["scale"]:
            winner.mark_unresolved()
    return found


def conclude(
    descents: list[Descent],
    simulation: Setup,
    goal: Objective,
    limits: Limits,
    recheck: Recheck | None,
) -> Study[Setup]:
    """It follows the last checkpoint, so that a resumed study judges its end afresh."""
    ranked = sorted(descents, key=lambda each: each.state["best_value"], reverse=goal.rises)
    winner, space = ranked[0], goal.space
    if not math.isfinite(winner.state["best_value"]):
        fix = f"Run the set-up with {simulation.run_with} to see why."
        raise HejaxError(f"The objective is not finite at any start. {fix}")
    if winner.status == "non-finite":
        cause = "a step turned non-finite, and the best point before it is kept"
        warn("optimize", cause, "Narrow the bounds.", kind=Kind.NON_FINITE)
    if winner.status == "no gradient":
        cause = "the objective has no gradient at the start"
        warn("optimize", cause, "Start elsewhere, or add starts.", kind=Kind.NO_GRADIENT)
    _check_limits(winner, descents, space, limits, recheck is not None)
    best, convergence = assign(simulation, space.decode(winner.state["best"])), None
    if best.is_adaptive:
        best = best.replace()  # planned for its own values, and no longer for the bounds
    if not goal.allows(best):
        cause = f"two beams ended {math.degrees(closest_angle(best)):.4g}° apart"
        warn("least_angle", cause, "Run more steps, or bound them.", kind=Kind.BEAMS_TOO_CLOSE)
        winner.mark_unresolved()
    if (most := goal.highest_significance(winner.state["best_value"])) is not None:
        cause = f"no number of shots is enough: the systematic error allows at most {most:.3g}σ"
        warn("optimize", cause, "Lower it, or widen the bounds.", kind=Kind.NO_OPTIMUM)
    elif recheck is not None and all(best.footprints()):
        convergence = _confirm(winner, best, goal, recheck)
    history, at_bounds = _history(descents, goal), space.at_bounds(winner.state["best"])
    ends = [
        Optimum(
            {name: np.asarray(x) for name, x in space.decode(each.state["best"]).items()},
            float(goal.shown(each.state["best_value"])),
            each.status,
            (descents.index(each),),
        )
        for each in ranked
        if math.isfinite(each.state["best_value"])
    ]
    return Study(best, *ends[0][:3], history, convergence, at_bounds, distinct(space, ends))
