"""Turn constructor arguments into pytree leaves, and refuse what cannot be one."""

import dataclasses
import inspect
import math
import operator
from collections import OrderedDict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from hejax.errors import HejaxError, InputError, UnknownKeyError, suggest

from .tracing import is_traced, xp


def _flattenable(value: Any) -> Any:
    is_mixed = type(value) is dict and len(set(map(type, value))) > 1
    return OrderedDict(value) if is_mixed else value


if TYPE_CHECKING:  # which knows equinox's own metaclass as that of a dataclass
    _Module = eqx.Module
else:

    class _TakesAnyKeys(type(eqx.Module)):
        """Equinox flattens the arguments before they are converted, which sorts a dict's keys.

        Names and numbers cannot be sorted together, and an OrderedDict is left in its order.
        """

        def __call__(cls, *args: Any, **keywords: Any) -> Any:
            keywords = {key: _flattenable(each) for key, each in keywords.items()}
            return super().__call__(*map(_flattenable, args), **keywords)

    class _Module(eqx.Module, metaclass=_TakesAnyKeys):
        pass


class Checked(_Module):
    """A module that answers a misspelt keyword with the nearest right one."""

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for key in keywords:
            if key not in known and key not in inspect.signature(cls.__init__).parameters:
                problem = f"{cls.__name__} has no such argument. {suggest(key, known)}"
                raise UnknownKeyError(key, problem)
        return super().__new__(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, checked like a new one."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return type(self)(**fields | changes)

    def check_finite(self) -> None:
        """Refuse a NaN that got in without passing the constructor."""
        for path, leaf in jax.tree.leaves_with_path(self):
            if eqx.is_array_like(leaf) and np.ndim(leaf) < 2:
                as_array(jax.tree_util.keystr(path)[1:], leaf, infinite=True)


def require_double() -> None:
    """A signal is often below 1e-20 of the fields, and its square is zero in 32 bits."""
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise HejaxError(
            "64-bit floats are turned off, and a signal is lost in 32 bits. Call hejax within "
            "`with jax.enable_x64(True):`, or leave them on."
        )


def as_array(key: str, value: Any, *, infinite: bool = False) -> Any:
    """A float64 array: NumPy if its value is known, so that checking it compiles nothing."""
    require_double()
    if is_traced(value):
        return jnp.asarray(value, float)
    if isinstance(value, jax.Array) and not value.is_fully_addressable:
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        fix = "Lengths and times are plain numbers in µm, such as 25 * hx.units.fs."
        if array.dtype.kind == "c":
            fix = "For elliptical polarisation give the major axis and an ellipticity."
        raise InputError(key, f"expected real numbers, got {value!r:.60}. {fix}")
    if np.isnan(array).any() or (not infinite and np.isinf(array).any()):
        cause = "NaN" if np.isnan(array).any() else "infinite"
        raise InputError(key, f"a value is {cause}. Give finite numbers.")
    return array.astype(float)


def as_scalar(key: str, value: Any, *, infinite: bool = False) -> Any:
    array = as_array(key, value, infinite=infinite)
    if array.ndim:
        raise InputError(key, f"expected one number, got shape {array.shape}. Batch with jax.vmap.")
    return array


def as_vector(key: str, value: Any) -> Any:
    """Three components; those left out are zero."""
    array = as_array(key, value)
    if array.ndim > 1 or not 1 <= array.size <= 3:
        raise InputError(key, f"expected 1 to 3 components, got shape {array.shape}.")
    return xp.pad(array.reshape(-1), (0, 3 - array.size))


def as_static(key: str, value: Any) -> Any:
    """A number or tuple of numbers that fixes shapes or step counts, so it must be known."""
    if is_traced(value):
        raise InputError(
            key, "this sets the size of the computation, so it cannot be traced. Pass a constant."
        )
    array = as_array(key, value)
    return tuple(array.ravel().tolist()) if array.ndim else float(array)


def as_integer(key: str, value: Any, lowest: float = -math.inf, highest: float = math.inf) -> int:
    try:
        integer = operator.index(value)
    except TypeError:
        raise InputError(key, f"expected a whole number, got {value!r:.60}.") from None
    if not lowest <= integer <= highest:
        span = f"at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
        raise InputError(key, f"{integer} is out of range. Give a whole number {span}.")
    return integer


def as_flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(key, f"expected True or False, got {value!r:.60}.")
    return bool(value)


def as_instance(key: str, value: Any, kind: type, example: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(key, f"got {value!r:.60}. Give one such as {example}.")
    return value


def as_number(key: str, value: Any) -> float:
    return float(as_scalar(key, as_static(key, value)))


def argument(key: str, convert: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """A dataclass field that `convert(key, value, *args)` checks. A default of None stays None."""
    optional = options.get("default", ...) is None

    def converter(value: Any) -> Any:
        return None if optional and value is None else convert(key, value, *args)

    return eqx.field(converter=converter, **options)


def require_positive(key: str, value: Any) -> None:
    if value is not None and not is_traced(value) and not np.all(np.asarray(value) > 0):
        raise InputError(key, f"{value} is not positive. Give a value above zero.")


def require_one(**options: Any) -> None:
    given = [key for key, value in options.items() if value is not None]
    if len(given) != 1:
        cause = f"{' and '.join(given)} say the same thing" if given else "missing"
        raise InputError(next(iter(options)), f"{cause}. Give one of: {', '.join(options)}.")
