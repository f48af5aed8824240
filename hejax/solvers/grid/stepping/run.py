"""A run that Python drives in short compiled chunks, so it can report, stop and resume."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from hejax.errors import NonFiniteError, StepError
from hejax.numerics.arguments import require_double
from hejax.numerics.programs import Program
from hejax.numerics.types import Scalar
from hejax.numerics.xla import VECTOR_BITS, quick_jit
from hejax.solvers.grid import single_precision as single
from hejax.solvers.grid.result import Result
from hejax.solvers.grid.schemes.solvers import count_stages, name_of

from . import workers
from .integrator import Integrator, Schedule, is_finite, with_time_axis

_CHUNK = 24_000_000
"""Points times evaluations between two returns to Python: about a second on a CPU core."""

_LEAST_STEPS = 4  # of a chunk, so that its fresh memory or its worker costs little beside them
_LONGEST = 8  # times `_CHUNK`, for the sake of those steps. A run stops only between chunks.

begin = quick_jit(Integrator.begin)


@functools.partial(Program, donating=True, xla_cpu_prefer_vector_width=VECTOR_BITS)
def advance(fixed: tuple[Any, ...], carry: PyTree) -> tuple[PyTree, Array, Array, Array]:
    """Take steps `index` to `stop` of a leg, or fewer if the state turns non-finite.

    Returns the carry, the next index, whether the state is finite and whether the solver succeeded.
    """
    integrator, context, first, size, index, stop = fixed
    may_grow = integrator.simulation.scheme.feeds_back  # a plain sum is checked once, at its end

    def step(loop: tuple[PyTree, Array, Array, Array]) -> tuple[PyTree, Array, Array, Array]:
        carry, solved = integrator.attempt(loop[0], context, first, size, loop[1])
        return carry, loop[1] + 1, is_finite(carry[0]) if may_grow else solved, solved

    loop = (integrator.domain.place(carry), index, jnp.array(True), jnp.array(True))
    carry, index, finite, solved = jax.lax.while_loop(
        lambda loop: loop[2] & (loop[1] < stop), step, loop
    )
    return carry, index, finite if may_grow else is_finite(carry[0]), solved


@Program
def read(
    integrator: Integrator, state: PyTree, context: PyTree, time: Scalar
) -> tuple[PyTree, Array]:
    """The arrays of the result at one time, and whether they are finite."""
    series = integrator.read(state, context, time)
    return with_time_axis(series), is_finite((state, series[1]))


class Run:
    """The state of a run: on leg `leg` of the schedule, after `index` of that leg's steps.

    Each step depends on those two numbers alone, so where a run pauses changes no bit of it.
    """

    def __init__(self, integrator: Integrator, schedule: Schedule) -> None:
        require_double()
        self.schedule = schedule
        placed = integrator.simulation.placed(integrator.domain)
        self.integrator = eqx.tree_at(lambda i: i.simulation, integrator, placed)
        self.carry, self.context = begin(self.integrator)
        if integrator.precision == "single" and not self.context[2]:
            raise single.out_of_range()
        self.leg = self.index = 0
        self._workers = workers.count(integrator)
        self._legs = list(zip(schedule.firsts, schedule.sizes, schedule.counts, strict=True))
        self._before = np.cumsum([0, *schedule.counts]).tolist()

    @property
    def steps_done(self) -> int:
        return self._before[self.leg] + self.index

    @property
    def work_per_step(self) -> int:
        """The grid's points times the evaluations in a step."""
        stages = count_stages(self.integrator.solver, otherwise=16)
        return stages * self.integrator.domain.grid.points

    def take_chunk(self) -> None:
        """Take about a second's worth of this leg's steps."""
        first, size, count = self._legs[self.leg]
        budget = _CHUNK * self.integrator.domain.devices
        steps = budget // self.work_per_step

        def over(span: tuple[int, int], carry: PyTree) -> tuple:
            numbers = map(np.asarray, (first, size, *span))
            return advance((self.integrator, self.context, *numbers), carry)

        if self._workers:
            spans = workers.chunks(self.index, count, max(2 * steps, _LEAST_STEPS), self._workers)
            self.carry, index, finite, solved = workers.in_parallel(over, self.carry, spans)
        else:
            least = min(_LEAST_STEPS, _LONGEST * budget // self.work_per_step)
            span = self.index, min(count, self.index + max(1, least, steps))
            self.carry, index, finite, solved = over(span, self.carry)
        self.index = int(index)
        finite, solved = jax.device_get((finite, solved))
        if not solved:
            raise StepError(name_of(self.integrator.solver), first + self.index * size)
        if not finite:
            raise NonFiniteError(first + self.index * size)

    def snapshots(
        self, after_chunk: Callable[["Run"], None] = lambda run: None
    ) -> Iterator[Result]:
        """Run on, and yield the result at each output time still to come."""
        while self.leg < len(self._legs):
            require_double()  # the caller may have changed it since the last yield
            while self.index < self.schedule.counts[self.leg]:
                self.take_chunk()
                after_chunk(self)
            yield self._snapshot()
            self.leg, self.index = self.leg + 1, 0

    def _snapshot(self) -> Result:
        time = self.schedule.times[self.leg]
        series, finite = read(self.integrator, self.carry[0], self.context, np.asarray(time))
        if not finite:
            raise NonFiniteError(time)
        return self.integrator.result(series)
