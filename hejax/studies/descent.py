"""One start of an optimisation: optax's steps on the host, around a compiled value and gradient."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .updates import Loss, Point, Updater, same_point

STATUSES = ("running", "converged", "non-finite", "no gradient")
FIRST_LOSS = math.asinh(1)
"""The size of the loss at a start. Its sign follows the objective's."""
_PATIENCE = 3


class Descent:
    """Minimises sign·asinh(objective/|first objective|).

    That is the objective's logarithm once it has grown, so its size and units do not matter.
    `state` holds all that a checkpoint needs. A row of its history is the objective, the
    simulations and seconds so far, and the point.
    """

    def __init__(
        self,
        evaluate: Callable[[Point], Loss],
        updater: Updater,
        sign: float,
        tolerance: float,
    ) -> None:
        self._evaluate, self._sign, self._tolerance = evaluate, sign, tolerance
        self._updater = updater
        self.state: dict[str, Any] = {}

    def begin(self, point: Point) -> None:
        clock = time.perf_counter()
        self.state = {"best": point, "best_value": self._sign * math.inf, "simulations": 0}
        self.state |= {"history": np.zeros((0, 3 + len(point))), "status": 0}
        self._move_to(point)
        self.state["scale"] = abs(self.state["value"]) or 1.0
        self._keep_optimizer(self._updater.init(point))
        self._record(clock)
        if self.running and not self.state["gradient"].any():
            self.state["status"] = STATUSES.index("no gradient")
        if self.running:
            self._updater.require_descent(self._squash(self.state["value"]))

    @property
    def running(self) -> bool:
        return not self.state["status"]

    @property
    def steps(self) -> int:
        return len(self.state["history"]) - 1

    def _keep_optimizer(self, own: list[np.ndarray]) -> None:
        self.state |= {f"optimizer_{i}": x for i, x in enumerate(own)}

    def _move_to(self, point: Point) -> None:
        state = self.state
        if "point" in state and same_point(point, state["point"]):
            return
        value, gradient = self._evaluate(point)
        state |= {"point": point, "value": value, "gradient": gradient}
        state["simulations"] += 1
        if math.isfinite(value) and self._sign * value < self._sign * state["best_value"]:
            state |= {"best": point, "best_value": value}

    def _squash(self, value: Any) -> Any:
        return self._sign * np.arcsinh(value / self.state["scale"])

    def _loss(self, point: Point) -> Loss:
        self._move_to(point)
        value = self.state["value"]
        slope = self._sign / math.hypot(value, self.state["scale"])
        return self._squash(value), slope * self.state["gradient"]

    def _record(self, clock: float) -> None:
        state = self.state
        seconds = state["history"][-1:, 2].sum() + time.perf_counter() - clock
        row = [state["value"], state["simulations"], seconds, *state["point"]]
        state["history"] = np.vstack([state["history"], row])
        if not np.isfinite([state["value"], *state["gradient"]]).all():
            state["status"] = STATUSES.index("non-finite")

    def _stalled(self, gradient: Point) -> bool:
        """An optimiser that waits, or has yet to leave a start on a slope, has not converged."""
        history = self.state["history"]
        recent = history[-1 - _PATIENCE :]
        if len(recent) <= _PATIENCE or recent[0, 1] == recent[-1, 1]:
            return False
        if np.ptp(history[:, 3:], axis=0).max() < 1e-3 and gradient @ gradient > 1e-3:
            return False
        return np.ptp(self._squash(recent[:, 0])) <= self._tolerance

    def step(self) -> None:
        clock, count = time.perf_counter(), len(self._updater.state_shapes)
        own = [np.asarray(self.state[f"optimizer_{i}"]) for i in range(count)]
        point, own = self._updater.update(own, self.state["point"], self._loss)
        self._keep_optimizer(own)
        _, gradient = self._loss(point)
        self._record(clock)
        flat = float(gradient @ gradient) <= self._tolerance * 1e-4
        if self.running and (flat or self._stalled(gradient)):
            self.state["status"] = STATUSES.index("converged")
