"""Which of diffrax's solvers, controllers and adjoints can run a simulation."""

import functools
import typing
from typing import Any

import diffrax
import equinox as eqx
import jax
from jaxtyping import PyTree

from hejax.errors import InputError
from hejax.numerics.arguments import as_instance
from hejax.numerics.xla import linear_primitive
from hejax.solvers.grid.schemes.solvers import innermost, name_of


def is_adaptive(controller: Any) -> bool:
    return isinstance(controller, diffrax.AbstractAdaptiveStepSizeController)


def _require(key: str, value: Any, kind: type, example: str) -> None:
    if value is not None:
        as_instance(key, value, kind, f"diffrax.{example}")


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


def one_mode_only(adjoint: str, refused: str, other: str) -> InputError:
    """The refusal of a mode of differentiation that an adjoint lacks, and the `other` has."""
    fix = f"Leave adjoint out, which allows both modes, or pass diffrax.{other}()."
    return InputError("adjoint", f"{adjoint} does not allow {refused}. {fix}")


def _refuse_reverse_mode() -> dict[str, Any]:
    refused = "reverse mode (grad, vjp)"
    raise one_mode_only("diffrax.ForwardMode()", refused, "RecursiveCheckpointAdjoint")


_forward_only_p = linear_primitive("forward_only", lambda *x: x, _refuse_reverse_mode)


def without_reverse_mode(state: PyTree) -> PyTree:
    """The same state. A reverse pass through it raises an `InputError`."""
    leaves, structure = jax.tree.flatten(state)
    return jax.tree.unflatten(structure, _forward_only_p.bind(*leaves))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def without_derivatives(cause: str, state: PyTree) -> PyTree:
    """The same state. Any derivative through it raises an `InputError` with this cause."""
    return state


@without_derivatives.defjvp
def _refuse_derivatives(cause: str, primals: PyTree, tangents: PyTree) -> PyTree:
    fix = "Leave adjoint out, or pass diffrax.RecursiveCheckpointAdjoint()."
    raise InputError("adjoint", f"{cause}. {fix}")


def for_both_modes(solver: diffrax.AbstractSolver) -> diffrax.AbstractSolver:
    """The solver with a loop over its stages that allows forward and reverse mode. By default,
    that of diffrax's Runge–Kutta methods allows only the reverse."""
    if getattr(innermost(solver), "scan_kind", "") is not None:
        return solver
    return eqx.tree_at(
        lambda s: innermost(s).scan_kind, solver, "bounded", is_leaf=lambda x: x is None
    )
