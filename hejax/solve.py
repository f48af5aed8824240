"""`simulate` and `stream`."""

import dataclasses
from collections.abc import Iterator, Sequence

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import ArrayLike

from ._arguments import as_number, is_traced, require_positive
from .errors import HejaxError, InputError, NonFiniteError, StepError
from .integrator import Integrator, Observer, Schedule
from .memory import bytes_available, check_memory, format_bytes
from .methods import (
    check_adjoint,
    check_controller,
    for_both_modes,
    innermost,
    is_adaptive,
    name_of,
    why_no_derivatives,
)
from .progress import progress_bar
from .result import Result
from .run import Run
from .simulation import Simulation
from .traced import solve_at_constant_steps, solve_with_diffeqsolve


def _under_transformation(simulation: Simulation) -> bool:
    """Whether anything is traced, also what a user's Lagrangian closes over."""
    if is_traced((simulation, jax.device_put(np.zeros(())))):
        return True
    return _closes_over_tracer(simulation)


def _closes_over_tracer(simulation: Simulation) -> bool:
    leaves, rest = eqx.partition(simulation.vacuum, eqx.is_array)
    program = jax.make_jaxpr(lambda leaves, f, g: eqx.combine(leaves, rest)(f, g))
    return is_traced(program(leaves, 0.0, 0.0).consts)


def _check_jacobian(integrator: Integrator) -> None:
    """An implicit solver's root finder factorises a dense matrix, unless it is told to iterate."""
    finder = getattr(innermost(integrator.solver), "root_finder", None)
    if not hasattr(finder, "linear_solver") or hasattr(finder.linear_solver, "max_steps"):  # type: ignore[union-attr]
        return
    (state, _), _ = eqx.filter_eval_shape(integrator.begin)
    needed = 2 * 8 * sum(leaf.size for leaf in jax.tree.leaves(state)) ** 2
    if needed > bytes_available(integrator):
        cause = f"{name_of(integrator.solver)} needs {format_bytes(needed)} for its Jacobian"
        raise InputError("solver", f"{cause}. Use an explicit solver, or leave it out.")


def simulate(
    simulation: Simulation,
    times: Sequence[float] | ArrayLike | None = None,
    *,
    signal: bool | None = None,
    observe: Observer | None = None,
    mesh: Mesh | None = None,
    solver: diffrax.AbstractSolver | None = None,
    stepsize_controller: diffrax.AbstractStepSizeController | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    memory: float = 2e9,
    progress: bool = False,
) -> Result:
    """Evolve a simulation and return its fields at `times` (µm; by default, the end).

    - `signal`: keep the signal too. By default only `Stencil` does not, as it pays extra for it.
    - `observe`: a JAX function of the `Result` at one time, or a dict of them. Its values are kept
      in `result.observed`, in place of the fields.
    - `mesh`: split the grid over these devices.
    - `solver`, `stepsize_controller`, `adjoint`: diffrax's. Left out, the steps are constant and
      both forward and reverse mode work.
    - `memory`: bytes on each device for the checkpoints of a reverse pass. Less costs more time.
    - `progress`: show a bar.

    Fields that turn non-finite raise `NonFiniteError`, and a step that the solver reports as failed
    a `HejaxError`. Under `jit`, `grad` or `vmap` both give NaN.
    """
    check_controller(stepsize_controller)
    adaptive = is_adaptive(stepsize_controller)
    if adaptive and solver is None:
        solver = diffrax.Dopri8()
    require_positive("memory", memory := as_number("memory", memory))
    integrator, schedule = Integrator.prepare(
        simulation, times, signal, mesh, observe, solver, adaptive
    )
    check_memory(integrator, len(schedule.times))
    _check_jacobian(integrator)
    traced = _under_transformation(simulation)
    if stepsize_controller is not None or adjoint is not None:
        return _with_diffeqsolve(integrator, schedule, stepsize_controller, adjoint, traced)
    if traced:
        integrator = dataclasses.replace(integrator, solver=for_both_modes(integrator.solver))
        return integrator.result(solve_at_constant_steps(integrator, schedule, memory))
    moments = [
        (each.times, each.fields, each.signal, each.envelope, each.observed)
        for each in _snapshots(integrator, schedule, progress)
    ]
    return integrator.result(_join(moments))


def _join(moments: list[tuple]) -> tuple:
    """Concatenate in groups: the time to compile one concatenation grows with its operands."""
    while len(moments) > 1:
        groups = [moments[i : i + 16] for i in range(0, len(moments), 16)]
        moments = [jax.tree.map(lambda *parts: jnp.concatenate(parts), *group) for group in groups]
    return moments[0]


def _with_diffeqsolve(
    integrator: Integrator,
    schedule: Schedule,
    controller: diffrax.AbstractStepSizeController | None,
    adjoint: diffrax.AbstractAdjoint | None,
    traced: bool,
) -> Result:
    forward_only = isinstance(adjoint, diffrax.ForwardMode)
    if adjoint is None:
        adjoint = diffrax.DirectAdjoint() if traced else diffrax.ForwardMode()
    simulation = integrator.simulation
    no_derivatives = why_no_derivatives(
        adjoint, simulation.scheme.reversible, _closes_over_tracer(simulation)
    )
    check_adjoint(adjoint, integrator.solver)
    controller = controller or diffrax.ConstantStepSize()
    try:
        series, solved, finite = solve_with_diffeqsolve(
            integrator, schedule, controller, adjoint, forward_only, no_derivatives
        )
    except TypeError as error:
        if "forward-mode" not in str(error):
            raise
        raise InputError(
            "adjoint",
            f"{type(adjoint).__name__} does not allow forward mode (jvp, jacfwd). Leave adjoint "
            "out, which allows both modes, or pass diffrax.ForwardMode().",
        ) from None
    if not is_traced((solved, finite)) and not (good := solved & finite).all():
        leg, name = int(good.argmin()), name_of(integrator.solver)
        time = schedule.times[leg]
        if isinstance(controller, diffrax.ConstantStepSize):
            raise NonFiniteError(time) if solved[leg] else StepError(name, time)
        raise HejaxError(
            f"The solver gave up before t = {time:.6g} µm: the fields turned non-finite, or the "
            f"steps of {name} became too many. Lower the amplitudes or loosen the controller's "
            "tolerances."
        )
    return integrator.result(series)


def _snapshots(integrator: Integrator, schedule: Schedule, progress: bool) -> Iterator[Result]:
    with progress_bar("steps", schedule.steps, progress) as report:
        yield from Run(integrator, schedule).snapshots(lambda run: report(run.steps_done))


def stream(
    simulation: Simulation,
    times: Sequence[float] | ArrayLike | None = None,
    *,
    signal: bool | None = None,
    mesh: Mesh | None = None,
    solver: diffrax.AbstractSolver | None = None,
    progress: bool = False,
) -> Iterator[Result]:
    """Like `simulate`, but yield the result at each time as it is made. Not for use under `jit`."""
    integrator, schedule = Integrator.prepare(simulation, times, signal, mesh, None, solver)
    check_memory(integrator)
    _check_jacobian(integrator)
    return _snapshots(integrator, schedule, progress)
