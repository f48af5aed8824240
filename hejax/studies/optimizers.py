"""Which of optax's optimisers a study can drive, and what to call them."""

import contextlib
import inspect
from typing import Any

from hejax.errors import InputError

_NEEDS = {
    "lookahead": ("lookahead", "a fast and a slow copy of the parameters"),
    "hutchinson_estimator_diag_hessian": ("sophia", "second derivatives"),
    "differentially_private_aggregate": ("dpsgd", "a gradient for each example of a batch"),
    "sam": ("sam", "a training loop made for its adversarial steps"),
}
_GLUE = {
    "chain",
    "named_chain",
    "with_extra_args_support",
    "identity",
    "scale",
    "add_decayed_weights",
}
_FIX = "Use one such as optax.adam(0.1), or leave it out."


def _parts(thing: Any, seen: set[int]) -> list[str]:
    """The functions that built an optimiser. optax keeps no names, but its closures do."""
    if id(thing) in seen:
        return []
    seen.add(id(thing))
    if isinstance(thing, tuple | list):
        return [name for each in thing for name in _parts(each, seen)]
    if not inspect.isfunction(thing) or not thing.__module__.startswith("optax"):
        return []
    inner = []
    for cell in thing.__closure__ or ():
        with contextlib.suppress(ValueError):  # a name that was never assigned
            inner.append(cell.cell_contents)
    maker, nested, _ = thing.__qualname__.partition(".<locals>")
    names = [maker.removeprefix("scale_by_")] if nested and maker not in _GLUE else []
    return names + [name for each in inner for name in _parts(each, seen)]


def refusal(optimizer: Any, cause: str, fix: str = _FIX) -> InputError:
    name = " + ".join(dict.fromkeys(_parts(optimizer, set()))) or type(optimizer).__name__
    return InputError("optimizer", f"{name} {cause}. {fix}")


def check_optimizer(optimizer: Any) -> None:
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("optimizer", f"got {optimizer!r:.60}. Give one such as optax.adam(0.1).")
    for part in _parts(optimizer, set()):
        if part in _NEEDS:
            name, need = _NEEDS[part]
            raise InputError("optimizer", f"{name} needs {need}, which a study lacks. {_FIX}")
