"""A whole run as one JAX expression, for `jit`, `vmap`, and derivatives in both modes."""

import math
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from hejax.numerics.programs import Program

from .controllers import Capped
from .integrator import Integrator, Schedule, is_finite, nan_unless, with_time_axis
from .methods import is_adaptive, without_derivatives, without_reverse_mode

_SLOTS_PER_LEG = 4  # the copies of the carry allowed for what a leg keeps beside its steps


def nesting(count: int, slots: float) -> tuple[int, ...]:
    """Lengths of nested loops that cover `count` steps, and sum to at most `slots` if any do.

    A reverse pass keeps one state for each iteration of each loop that it is inside, and repeats
    the forward pass once for each loop. So use the fewest loops that fit.
    """
    best: tuple[int, ...] = (count,)
    for levels in range(2, count.bit_length()):
        if sum(best) <= slots:
            break
        lengths, left = [], count
        for level in range(levels, 0, -1):
            lengths.append(math.ceil(left ** (1 / level) - 1e-9))
            left = math.ceil(left / lengths[-1])
        best = min(best, tuple(lengths), key=sum)
    return best


def _nested_scan(
    body: Callable[[PyTree, Array], tuple[PyTree, PyTree]], carry: PyTree, lengths: tuple[int, ...]
) -> tuple[PyTree, PyTree]:
    """`lax.scan` over the indices 0 … prod(lengths) − 1."""

    def level(carry: PyTree, indices: Array) -> tuple[PyTree, PyTree]:
        inner = body if indices.ndim == 1 else level
        return lax.scan(jax.checkpoint(inner, prevent_cse=False), carry, indices)

    carry, outputs = level(carry, jnp.arange(math.prod(lengths)).reshape(lengths))
    return carry, jax.tree.map(lambda x: x.reshape(-1, *x.shape[len(lengths) :]), outputs)


def _slots(integrator: Integrator, carry: PyTree, memory: float) -> float:
    """How many copies of the carry fit into `memory` bytes on each device."""
    size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(carry))
    return memory * integrator.domain.devices / size


@Program
def solve_at_constant_steps(integrator: Integrator, schedule: Schedule, memory: float) -> PyTree:
    """The arrays of the result, from loops over the steps within loops over the legs.

    The loops are nested so deeply that the checkpoints of a reverse pass fit into `memory` bytes.
    """
    carry, context = integrator.begin()
    legs, longest = len(schedule.times), max(schedule.counts)
    slots = _slots(integrator, carry, memory)
    outer = nesting(legs, slots / 2)
    feeds_back = integrator.simulation.scheme.feeds_back
    inner = nesting(longest, slots - sum(outer) + 1 if feeds_back else math.inf)
    # Legs and steps that only fill the loops are skipped.
    spare = (0, math.prod(outer) - legs)
    times = jnp.asarray(np.pad(schedule.times, spare, "edge"))
    firsts, sizes, counts = (
        jnp.asarray(np.pad(x, spare)) for x in (schedule.firsts, schedule.sizes, schedule.counts)
    )
    ragged = math.prod(outer) * math.prod(inner) > schedule.steps

    def leg(carry: PyTree, number: Any) -> tuple[PyTree, PyTree]:
        def step(carry: PyTree, index: Array) -> PyTree:
            return integrator.step(carry, context, firsts[number], sizes[number], index)

        def step_or_skip(carry: PyTree, index: Array) -> tuple[PyTree, None]:
            if not ragged:
                return step(carry, index), None
            taken = jax.checkpoint(step, prevent_cse=False)
            return lax.cond(index < counts[number], taken, lambda c, _: c, carry, index), None

        if longest:
            carry, _ = _nested_scan(step_or_skip, carry, inner)
        return carry, integrator.read(carry[0], context, times[number])

    if legs == 1:
        return with_time_axis(leg(carry, 0)[1])
    # Not checkpointing whole legs saves a forward pass, if all their steps fit.
    kept = legs * (sum(inner[:1]) + _SLOTS_PER_LEG) + sum(inner[1:])
    if len(outer) == 1 and (kept if feeds_back else legs * _SLOTS_PER_LEG) <= slots:
        return lax.scan(leg, carry, jnp.arange(legs))[1]
    return jax.tree.map(lambda x: x[:legs], _nested_scan(leg, carry, outer)[1])


@Program
def solve_with_diffeqsolve(
    integrator: Integrator,
    schedule: Schedule,
    controller: Any,
    adjoint: diffrax.AbstractAdjoint,
    forward_only: bool,
    no_derivatives: str | None,
) -> tuple[PyTree, Array, Array]:
    """The arrays of the result by diffrax's loop, and for each leg whether the solve succeeded
    and whether its state is finite. `no_derivatives` is any reason to refuse derivatives."""
    (state, _), context = integrator.begin()
    if no_derivatives:
        adjoint = diffrax.RecursiveCheckpointAdjoint()
    max_steps = max(schedule.counts) + 2
    if is_adaptive(controller):
        # Nothing on the grid is shorter than a cell, and this needs no pulse's (traced) values.
        cell = min(integrator.domain.grid.spacing)
        controller = Capped(controller, cell)
        max_steps = 256 * max_steps + math.ceil((schedule.times[-1] - schedule.start) / cell)

    def leg(state: PyTree, span: tuple[Array, ...]) -> tuple[PyTree, PyTree]:
        first, last, size = span
        solution = diffrax.diffeqsolve(
            integrator.term,
            integrator.solver,
            first,
            last,
            jnp.where(size > 0, size * (1 + 1e-14), 1.0),
            state,
            (context, integrator.simulation.vacuum),
            stepsize_controller=controller,
            adjoint=adjoint,
            max_steps=max_steps,
            throw=False,
        )
        state = jax.tree.map(lambda y: y[0], solution.ys)
        if no_derivatives:
            state = without_derivatives(no_derivatives, state)
        if forward_only:
            state = without_reverse_mode(state)
        solved, finite = solution.result == diffrax.RESULTS.successful, is_finite(state)
        state = nan_unless(solved & finite, state)
        return state, (integrator.read(state, context, last), solved, finite)

    spans = tuple(map(jnp.asarray, (schedule.firsts, schedule.times, schedule.sizes)))
    return lax.scan(leg, state, spans)[1]
