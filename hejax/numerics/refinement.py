"""The one loop that refines a computation until its error is small enough."""

from collections.abc import Callable
from typing import TypeVar

_State = TypeVar("_State")


def refine_until(
    is_accurate: Callable[[_State], bool],
    first: _State,
    finer: Callable[[_State], _State | None],
    rounds: int,
) -> _State:
    """The first state that is accurate enough, or else the finest that could be made.

    A state is a result with all that is needed to judge it and to improve on it. The caller looks
    at the error of the one that is returned, and warns if it is still too large.

    Args:
        is_accurate: Whether a state's error is within the tolerance.
        first: The coarsest state.
        finer: Computes the next state from the last. It gives None if nothing more can be done.
        rounds: The most times that `finer` is called.
    """
    state = first
    for _ in range(rounds):
        if is_accurate(state) or (following := finer(state)) is None:
            break
        state = following
    return state
