"""`simulate` and `stream`."""

from collections.abc import Iterator, Sequence

import diffrax
from jax.sharding import Mesh
from jaxtyping import ArrayLike

from .._arguments import as_number, require_positive
from .integrator import Observer
from .job import Job
from .problem import AbstractSimulation
from .result import Result


def simulate(
    simulation: AbstractSimulation,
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
    require_positive("memory", memory := as_number("memory", memory))
    job = Job.prepare(
        simulation,
        times,
        signal=signal,
        observe=observe,
        mesh=mesh,
        solver=solver,
        controller=stepsize_controller,
        adjoint=adjoint,
        keeps_snapshots=True,
    )
    return job.solve(memory, progress)


def stream(
    simulation: AbstractSimulation,
    times: Sequence[float] | ArrayLike | None = None,
    *,
    signal: bool | None = None,
    mesh: Mesh | None = None,
    solver: diffrax.AbstractSolver | None = None,
    progress: bool = False,
) -> Iterator[Result]:
    """Like `simulate`, but yield the result at each time as it is made. Not for use under `jit`."""
    job = Job.prepare(simulation, times, signal=signal, mesh=mesh, solver=solver)
    return job.snapshots(progress)
