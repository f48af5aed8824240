"""Which of diffrax's solvers, controllers and adjoints can run a simulation."""

import typing
from typing import Any

import diffrax
import equinox as eqx

from hejax.errors import InputError
from hejax.solvers.grid.schemes.solvers import innermost, name_of


def is_adaptive(controller: Any) -> bool:
    return isinstance(controller, diffrax.AbstractAdaptiveStepSizeController)


def _require(key: str, value: Any, kind: type, example: str) -> None:
    if value is not None and not isinstance(value, kind):
        raise InputError(key, f"got {value!r:.60}. Give one such as diffrax.{example}.")


def check_solver(solver: Any, adaptive: bool) -> None:
    _require("solver", solver, diffrax.AbstractSolver, "Dopri8()")
    if solver is None:
        return
    name, inner = name_of(solver), innermost(solver)
    terms = typing.get_origin(solver.term_structure) or solver.term_structure
    if not (isinstance(terms, type) and issubclass(diffrax.ODETerm, terms)):
        cause = f"{name} is for stochastic or split equations, and this one has a single term"
        raise InputError("solver", f"{cause}. Use one such as diffrax.Tsit5(), or leave it out.")
    if adaptive and not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        cause = f"{name} has no error estimate for an adaptive controller"
        raise InputError("solver", f"{cause}. Use one such as diffrax.Tsit5(), or leave it out.")
    # diffrax lends a controller's tolerances to an implicit solver, but not to a wrapped one.
    if isinstance(inner, diffrax.AbstractImplicitSolver) and not (adaptive and inner is solver):
        finder = inner.root_finder
        if not (eqx.is_array_like(finder.rtol) and eqx.is_array_like(finder.atol)):
            fix = "Give it root_finder=diffrax.VeryChord(rtol, atol)"
            if inner is solver:
                fix += ", or pass simulate an adaptive stepsize_controller"
            raise InputError("solver", f"{name} has no tolerances for its root find. {fix}.")


def check_controller(controller: Any) -> None:
    key = "stepsize_controller"
    _require(key, controller, diffrax.AbstractStepSizeController, "PIDController(1e-8, 1e-12)")
    if isinstance(controller, diffrax.StepTo):
        raise InputError(
            key,
            "StepTo would replace the steps that the scheme checks. Set the scheme's courant "
            "number, or step to your times with times= or diffrax.ClipStepSizeController.",
        )


def check_adjoint(adjoint: Any, solver: diffrax.AbstractSolver) -> None:
    """For a run that goes through `diffeqsolve`."""
    _require("adjoint", adjoint, diffrax.AbstractAdjoint, "RecursiveCheckpointAdjoint()")
    # diffrax takes a wrapper for the solver inside it, and then misses that one's attributes.
    inner = innermost(solver)
    sets_loops = isinstance(adjoint, diffrax.DirectAdjoint | diffrax.ForwardMode)
    if inner is not solver and (
        isinstance(inner, diffrax.AbstractImplicitSolver)
        or (sets_loops and isinstance(inner, diffrax.AbstractRungeKutta))
    ):
        cause = f"diffrax cannot run {name_of(solver)} with this controller and adjoint"
        raise InputError("solver", f"{cause}. Use {name_of(inner)} itself.")


def why_no_derivatives(adjoint: Any, reversible: bool, closes_over: bool) -> str | None:
    """Why an adjoint's derivatives would be wrong, if they would. `closes_over` says that the
    Lagrangian holds a traced value that is no leaf of the simulation.
    """
    if isinstance(adjoint, diffrax.ImplicitAdjoint):
        return "ImplicitAdjoint differentiates a steady state, and these fields have none"
    if isinstance(adjoint, diffrax.BacksolveAdjoint) and not reversible:
        return "BacksolveAdjoint solves backwards in time, where this scheme is unstable"
    if isinstance(adjoint, diffrax.BacksolveAdjoint) and closes_over:
        return "BacksolveAdjoint cannot reach a value that the Lagrangian closes over"
    return None


def for_both_modes(solver: diffrax.AbstractSolver) -> diffrax.AbstractSolver:
    """By default the loop over a Runge–Kutta method's stages allows reverse mode only."""
    if getattr(innermost(solver), "scan_kind", "") is not None:
        return solver
    return eqx.tree_at(
        lambda s: innermost(s).scan_kind, solver, "bounded", is_leaf=lambda x: x is None
    )
