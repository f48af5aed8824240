"""`simulate` and `stream`."""

from collections.abc import Iterator, Sequence
from typing import Any

import diffrax
from jax.sharding import Mesh
from jaxtyping import ArrayLike

from hejax.numerics.arguments import as_number, require_positive

from .problem import AbstractSimulation
from .result import Result
from .stepping.integrator import Observer
from .stepping.job import Job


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
    precision: str = "double",
) -> Result:
    """Evolve a simulation on its grid, and return its fields.

    Fields that turn non-finite raise `NonFiniteError`, and a failed step `StepError`. Under `jit`,
    `grad` or `vmap` both give NaN.

    Args:
        simulation: A `Simulation`.
        times: The times in µm at which to keep the fields. By default, the end.
        signal: Keep the signal too. By default only `Stencil` does not, as it pays extra for it.
        observe: A JAX function of the `Result` at one time, or a dict of them. Its values are kept
            in `result.observed`, in place of the fields. By default, none.
        mesh: Split the grid over these devices; see `make_mesh`. By default, one device.
        solver: One of diffrax's. By default, the scheme's own.
        stepsize_controller: One of diffrax's. By default the steps are constant.
        adjoint: One of diffrax's. By default both forward and reverse mode work.
        memory: The bytes on each device for the checkpoints of a reverse pass. Less costs more
            time. By default, 2e9.
        progress: Show a bar. By default, False.
        precision: "double" (the default), or "single", which is faster and needs less memory. The
            result is in doubles either way.

    Example:
        ```python
        run = hx.simulate(line, precision="single")
        print(run.signal.shape, hx.flip_probability(run))
        ```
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
        precision=precision,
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
    precision: str = "double",
) -> Iterator[Result]:
    """Like `simulate`, but yield the result at each time as it is made, so memory does not grow.

    It is not for use under `jit`.

    Args:
        simulation: A `Simulation`.
        times: The times in µm. By default, the end.
        signal: As for `simulate`.
        mesh: As for `simulate`.
        solver: As for `simulate`.
        progress: Show a bar. By default, False.
        precision: "double" (the default) or "single".

    Example:
        ```python
        energies = [hx.energy(now) for now in hx.stream(line, [line.start, line.end])]
        ```
    """
    options: dict[str, Any] = {"signal": signal, "mesh": mesh, "solver": solver}
    return Job.prepare(simulation, times, precision=precision, **options).snapshots(progress)
