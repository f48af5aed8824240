"""A simulation prepared once, with all its options checked, and then solved."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from hejax.errors import HejaxError, NonFiniteError, StepError
from hejax.numerics.tracing import is_traced, is_tracing
from hejax.physics.vacuum import closes_over_tracer
from hejax.solvers.grid import single_precision as single
from hejax.solvers.grid.problem import AbstractSimulation
from hejax.solvers.grid.result import Result
from hejax.solvers.grid.schemes.solvers import name_of
from hejax.system.progress import progress_bar

from .integrator import Integrator, Observer, Schedule
from .memory import check_jacobian, check_memory
from .methods import (
    check_adjoint,
    check_controller,
    for_both_modes,
    is_adaptive,
    one_mode_only,
    why_no_derivatives,
)
from .run import Run
from .traced import solve_at_constant_steps, solve_with_diffeqsolve


@dataclasses.dataclass(frozen=True)
class Job:
    """A run whose options have been checked. `simulate` explains them."""

    integrator: Integrator
    schedule: Schedule
    controller: diffrax.AbstractStepSizeController | None = None
    adjoint: diffrax.AbstractAdjoint | None = None

    @staticmethod
    def prepare(
        simulation: AbstractSimulation,
        times: Any = None,
        *,
        signal: bool | None = None,
        observe: Observer | None = None,
        mesh: Mesh | None = None,
        solver: diffrax.AbstractSolver | None = None,
        controller: diffrax.AbstractStepSizeController | None = None,
        adjoint: diffrax.AbstractAdjoint | None = None,
        keeps_snapshots: bool = False,
        precision: str = "double",
    ) -> "Job":
        """Refuse all that can be refused before a compile."""
        check_controller(controller)
        is_single = single.as_precision("precision", precision) == "single"
        if is_single and isinstance(simulation, AbstractSimulation):
            single.check(simulation, solver=solver, stepsize_controller=controller, adjoint=adjoint)
        adaptive = is_adaptive(controller)
        if adaptive and solver is None:
            solver = diffrax.Dopri8()
        integrator, schedule = Integrator.prepare(
            simulation, times, signal, mesh, observe, solver, adaptive, precision
        )
        check_memory(integrator, len(schedule.times) * keeps_snapshots)
        check_jacobian(integrator)
        return Job(integrator, schedule, controller, adjoint)

    def snapshots(self, progress: bool) -> Iterator[Result]:
        """The result at each output time, as it is reached. Needs known values."""
        with progress_bar("steps", self.schedule.steps, progress) as report:
            run = Run(self.integrator, self.schedule)
            yield from run.snapshots(lambda run: report(run.steps_done))

    def solve(self, memory: float, progress: bool) -> Result:
        """By diffrax's loop if asked for, as one expression if traced, and else in chunks."""
        integrator = self.integrator
        closure = closes_over_tracer(integrator.simulation.vacuum)
        traced = closure or is_traced(integrator.simulation) or is_tracing()
        if self.controller is not None or self.adjoint is not None:
            series = self._by_diffrax(traced, closure)
        elif traced:
            both = dataclasses.replace(integrator, solver=for_both_modes(integrator.solver))
            solve = functools.partial(solve_at_constant_steps, both, self.schedule, memory)
            is_single = integrator.precision == "single"
            series = single.with_scaled_cotangents(lambda: solve()) if is_single else solve()
        else:
            series = _join([moment.series for moment in self.snapshots(progress)])
        return integrator.result(series)

    def _by_diffrax(self, traced: bool, closure: bool) -> tuple:
        integrator, controller = self.integrator, self.controller or diffrax.ConstantStepSize()
        adjoint = self.adjoint or (diffrax.DirectAdjoint() if traced else diffrax.ForwardMode())
        forward_only = isinstance(self.adjoint, diffrax.ForwardMode)
        refusal = why_no_derivatives(adjoint, integrator.simulation.scheme.reversible, closure)
        check_adjoint(adjoint, integrator.solver)
        try:
            series, solved, finite = solve_with_diffeqsolve(
                integrator, self.schedule, controller, adjoint, forward_only, refusal
            )
        except TypeError as error:
            if "forward-mode" not in str(error):
                raise
            refused = "forward mode (jvp, jacfwd)"
            raise one_mode_only(type(adjoint).__name__, refused, "ForwardMode") from None
        if is_traced((solved, finite)) or (good := solved & finite).all():
            return series
        leg, name = int(good.argmin()), name_of(integrator.solver)
        time = self.schedule.times[leg]
        if isinstance(controller, diffrax.ConstantStepSize):
            raise NonFiniteError(time) if solved[leg] else StepError(name, time)
        raise HejaxError(
            f"The solver gave up before t = {time:.6g} µm: the fields turned non-finite, or the "
            f"steps of {name} became too many. Lower the amplitudes or loosen the controller's "
            "tolerances."
        )


def _join(moments: list[tuple]) -> tuple:
    """Concatenate in groups: the time to compile one concatenation grows with its operands."""
    while len(moments) > 1:
        groups = [moments[i : i + 16] for i in range(0, len(moments), 16)]
        moments = [jax.tree.map(lambda *parts: jnp.concatenate(parts), *group) for group in groups]
    return moments[0]
