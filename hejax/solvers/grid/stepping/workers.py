"""Steps that do not depend on each other, taken side by side on a CPU's cores.

Without back-reaction a run is a plain sum over its steps. XLA gives the Fourier transforms within a
program one core, so several programs run at once, each on a block of the steps.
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

_LEAST_POINTS = 200_000
_MOST = 16


def count(integrator: Integrator) -> int:
    """How many fit the cores and a third of the free memory. Zero if the steps are taken in turn.

    Whether it is zero changes a result's last bits, so that does not depend on the machine.
    """
    domain, feeds_back = integrator.domain, integrator.simulation.scheme.feeds_back
    is_sum = not feeds_back and isinstance(integrator.solver, LowStorageRungeKutta)
    on_one_cpu = domain.mesh is None and jax.default_backend() == "cpu"
    if not (is_sum and on_one_cpu and domain.grid.points >= _LEAST_POINTS):
        return 0
    room = int(capacity.free_bytes() / (3 * bytes_needed(integrator)))
    return max(min(capacity.cores(), room, _MOST), 1)


def blocks(index: int, steps: int, longest: int, lanes: int) -> list[tuple[int, int]]:
    """The next ones from `index` on. Their ends depend neither on it nor on the lanes."""
    length = math.ceil(steps / (2 * math.ceil(steps / (2 * longest))))
    firsts = range(index - index % length, steps, length)[:lanes]
    return [(max(first, index), min(first + length, steps)) for first in firsts]


@Program
def _zeros(carry: PyTree) -> PyTree:
    return jax.tree.map(jnp.zeros_like, carry)


def _sum(part: PyTree, total: PyTree) -> PyTree:
    return jax.tree.map(jnp.add, total, part)


_added = Program(_sum, donating=True)


def side_by_side(
    advance: Callable[[tuple[int, int], PyTree], tuple], carry: PyTree, spans: Sequence[Any]
) -> tuple:
    """What `advance` would give after all the spans, or after the first that fails."""

    def alone(span: tuple[int, int]) -> tuple:
        with jax.enable_x64(True):  # a thread does not inherit its caller's settings
            return jax.block_until_ready(advance(span, _zeros(carry)))

    with ThreadPoolExecutor(len(spans)) as threads:
        parts = list(threads.map(alone, spans))
    for part, *state in parts:
        carry = _added(part, carry)
        if not all(state[1:]):
            break
    return carry, *state
