"""Steps that do not depend on each other, taken in parallel on a CPU's cores.

Without back-reaction a run is a plain sum over its steps. XLA gives the Fourier transforms within a
program one core, so several programs run at once, each on its own chunk of the steps.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from hejax.numerics.programs import Program
from hejax.solvers.grid.schemes.solvers import LowStorageRungeKutta
from hejax.system import capacity

from .integrator import Integrator
from .memory import bytes_needed

_LEAST_POINTS = 200_000  # a smaller grid takes its steps in turn
_MOST = 16


def count(integrator: Integrator) -> int:
    """How many workers fit the cores and a third of the free memory, or 0 to take steps in turn.

    Workers add the steps in another order, which changes a result's last bits. So whether there are
    any does not depend on the machine's size, and their number does not change that order.
    """
    domain, feeds_back = integrator.domain, integrator.simulation.scheme.feeds_back
    is_sum = not feeds_back and isinstance(integrator.solver, LowStorageRungeKutta)
    on_one_cpu = domain.mesh is None and jax.default_backend() == "cpu"
    if not (is_sum and on_one_cpu and domain.grid.points >= _LEAST_POINTS):
        return 0
    room = int(capacity.free_bytes() / (3 * bytes_needed(integrator)))
    return max(min(capacity.cores(), room, _MOST), 1)


def chunks(index: int, steps: int, longest: int, workers: int) -> list[tuple[int, int]]:
    """The next range of steps for each worker, from step `index` of a leg on.

    The leg is cut into an even number of chunks, at places that depend neither on `index` nor on
    the number of workers.
    """
    length = math.ceil(steps / (2 * math.ceil(steps / (2 * longest))))
    firsts = range(index - index % length, steps, length)[:workers]
    return [(max(first, index), min(first + length, steps)) for first in firsts]


@Program
def _zeros(carry: PyTree) -> PyTree:
    return jax.tree.map(jnp.zeros_like, carry)


def _sum(part: PyTree, total: PyTree) -> PyTree:
    return jax.tree.map(jnp.add, total, part)


_added = Program(_sum, donating=True)


def in_parallel(
    advance: Callable[[tuple[int, int], PyTree], tuple], carry: PyTree, spans: Sequence[Any]
) -> tuple:
    """What `advance` would give after all the spans of steps, or after the first that fails.

    Each worker sums its span from zero, and the sums are added to the carry in order.
    """

    def alone(span: tuple[int, int]) -> tuple:
        with jax.enable_x64(True):  # a thread does not inherit its caller's settings
            return jax.block_until_ready(advance(span, _zeros(carry)))

    with ThreadPoolExecutor(len(spans)) as threads:
        parts = list(threads.map(alone, spans))
    for part, index, finite, solved in parts:  # noqa: B007
        carry = _added(part, carry)
        if not (finite and solved):
            break
    return carry, index, finite, solved
