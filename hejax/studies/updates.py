"""An optax update as one small compiled program, with its line search's simulations outside it."""

import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

Point = Float[np.ndarray, " free"]
Loss = tuple[float, Point]
"""A value and its gradient."""


def same_point(a: Point, b: Point) -> bool:
    """Equal but for the round-off of a sum that was compiled in two ways."""
    return np.allclose(a, b, rtol=1e-14, atol=1e-14, equal_nan=True)


class Updater:
    """A line search that traced the loss would compile a second copy of the simulation, and one
    that ran it in a callback could deadlock. So the search only looks its points up. When one is
    missing, that is computed and the update, which costs microseconds, starts again.

    The optimiser's state goes in and out as a list of arrays.
    """

    def __init__(self, optimizer: optax.GradientTransformation, size: int) -> None:
        self._optimizer = optax.with_extra_args_support(optimizer)
        self._point = jax.ShapeDtypeStruct((size,), float)
        self._like = jax.eval_shape(optimizer.init, self._point)
        self.state_shapes = jax.tree.leaves(self._like)
        self._compiled, self._init = jax.jit(self._update), jax.jit(optimizer.init)
        self._lock = threading.Lock()
        self._known: list[tuple[Point, Loss]] = []
        self._missing: list[Point] = []

    def init(self, point: Point) -> list[np.ndarray]:
        return jax.device_get(jax.tree.leaves(self._init(point)))

    def _look_up(self, asked: Any) -> tuple[np.ndarray, Point]:
        point = np.array(asked)
        for known, (value, gradient) in self._known:
            if same_point(point, known):
                return np.asarray(value), gradient
        self._missing.append(point)
        return np.zeros(()), np.zeros_like(point)

    def _update(self, state: list[Array], point: Array, value: Array, gradient: Array) -> Any:
        def both(point: Array) -> tuple[Array, Array]:
            shapes = (jax.ShapeDtypeStruct((), float), self._point)
            return jax.pure_callback(self._look_up, shapes, point)

        @jax.custom_jvp
        def loss(point: Array) -> Array:
            return both(point)[0]

        @loss.defjvp
        def loss_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
            value, gradient = both(*primals)
            return value, jnp.vdot(gradient, *tangents)

        own = jax.tree.unflatten(jax.tree.structure(self._like), state)
        updates, own = self._optimizer.update(
            gradient, own, point, value=value, grad=gradient, value_fn=loss
        )
        return point + updates, jax.tree.leaves(own)

    def update(
        self, state: list[np.ndarray], point: Point, loss: Callable[[Point], Loss]
    ) -> tuple[Point, list[np.ndarray]]:
        """The next point and the next state. Threads may call this side by side."""
        known = [(point, loss(point))]
        while True:
            with self._lock:
                self._known, self._missing = known, []
                moved = jax.device_get(self._compiled(state, point, *known[0][1]))
                missing = self._missing
            if not missing:
                return moved
            known.append((missing[0], loss(missing[0])))
