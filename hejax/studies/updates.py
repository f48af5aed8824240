"""An optax update as one small compiled program, with its line search's simulations outside it."""

from collections.abc import Callable
from typing import Any

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from hejax.numerics import tracing

from .optimizers import check_optimizer, refusal

Point = Float[np.ndarray, " free"]
Loss = tuple[float, Point]
"""A value and its gradient."""

_ROWS = 32
"""The table of known points grows by this many, so that it seldom changes its shape."""
_LONGEST_WAIT = 1000
"""Updates for which a schedule or an accumulation may hold an optimiser still."""


def same_point(a: Any, b: Any, xp: Any = tracing.xp) -> Any:
    """Equal but for the round-off of a sum that was compiled in two ways."""
    return xp.isclose(a, b, rtol=1e-14, atol=1e-14, equal_nan=True).all(axis=-1)


@jax.custom_jvp
def _with_gradient(point: Array, value: Array, gradient: Array) -> Array:
    return value


@_with_gradient.defjvp
def _with_gradient_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    point, value, gradient = primals
    eqxi.nondifferentiable(point, msg="a study has no second derivatives")
    return value, jnp.vdot(gradient, tangents[0])


def _is_key(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _pack(state: optax.OptState) -> list[Array]:
    """Plain arrays, as a checkpoint can hold them: random keys as their data, and none empty."""
    leaves = map(jnp.asarray, jax.tree.leaves(state))
    return [jax.random.key_data(x) if _is_key(x) else x for x in leaves if x.size]


def _unpack(arrays: list[Array], like: optax.OptState) -> optax.OptState:
    rest = iter(arrays)

    def leaf(old: Any) -> Array:
        if not jnp.size(old):
            return old
        if _is_key(jnp.asarray(old)):
            return jax.random.wrap_key_data(next(rest), impl=jax.random.key_impl(old))
        return next(rest)

    return jax.tree.map(leaf, like)


class Updater:
    """Takes the steps of an optax optimiser, whose loss is computed outside its program.

    A line search that traced the loss would compile a second copy of the simulation, and a callback
    needs a CPU backend and could deadlock. So the search only looks its points up in a table. When
    one is missing, that is computed and the update, which costs microseconds, starts again.

    The optimiser's state goes in and out as a list of arrays.
    """

    def __init__(self, optimizer: optax.GradientTransformation, size: int) -> None:
        check_optimizer(optimizer)
        self._optimizer, self._size = optax.with_extra_args_support(optimizer), size
        self._compiled = jax.jit(self._update)
        self._init = jax.jit(lambda point: _pack(optimizer.init(point)))
        point = np.zeros(size)
        try:
            self.state_shapes = self._init.eval_shape(point)
            self._compiled.trace(self.state_shapes, self._table([(point, (0.0, point))]))
        except Exception as error:
            cause = f"fails on a vector of parameters ({type(error).__name__}: {error!s:.200})"
            raise refusal(optimizer, cause) from error

    def init(self, point: Point) -> list[np.ndarray]:
        return jax.device_get(self._init(point))

    @staticmethod
    def _table(known: list[tuple[Point, Loss]]) -> Float[np.ndarray, "rows columns"]:
        """Rows of (point, value, gradient). Spare rows repeat the last."""
        rows = np.array([[*point, value, *gradient] for point, (value, gradient) in known])
        return np.pad(rows, [(0, -len(rows) % _ROWS), (0, 0)], "edge")

    def _update(self, state: list[Array], table: Array) -> Any:
        """The next point and state, if the table is complete; else the first point it lacks."""
        size = self._size
        points, values, gradients = table[:, :size], table[:, size], table[:, size + 1 :]
        # References carry these out of the line search's loop.
        complete, missing = jax.new_ref(jnp.array(True)), jax.new_ref(points[0])

        def loss(point: Array) -> Array:
            asked = jax.lax.stop_gradient(point)
            matches = same_point(asked[None], points)
            missing[...] = jnp.where(complete[...], asked, missing[...])
            complete[...] = complete[...] & matches.any()
            row = jnp.argmax(matches)
            return _with_gradient(point, values[row], gradients[row])

        point, gradient = points[0], gradients[0]
        own = _unpack(state, self._optimizer.init(point))
        updates, own = self._optimizer.update(
            gradient, own, point, value=values[0], grad=gradient, value_fn=loss
        )
        if jnp.shape(updates) != point.shape:
            raise ValueError(f"its update has shape {jnp.shape(updates)}, not {point.shape}")
        return complete[...], missing[...], (point + updates, _pack(own))

    def update(
        self, state: list[np.ndarray], point: Point, loss: Callable[[Point], Loss]
    ) -> tuple[Point, list[np.ndarray]]:
        """The next point and the next state. Threads may call this side by side."""
        known = [(point, loss(point))]
        while True:
            complete, missing, moved = jax.device_get(self._compiled(state, self._table(known)))
            if complete:
                return moved
            known.append((missing, loss(missing)))

    def _descends(self, value: float) -> bool:
        start = np.ones(self._size)

        def bowl(point: Point) -> Loss:
            return value + (point @ point - self._size) / 2, point

        state = self.init(start)
        for _ in range(_LONGEST_WAIT):
            point, state = self.update(state, start, bowl)
            if (point - start).sum() < 0:
                return True
        return False

    def require_descent(self, *values: float) -> None:
        """Refuse an optimiser that never steps downhill in a bowl, from any of these losses."""
        if not any(map(self._descends, values)):
            cause = f"takes no step downhill from a loss of {values[0]:.2g}"
            fix = "Give it a positive learning rate, and any f_min or lower_bound well below that."
            raise refusal(self._optimizer, cause, fix)
