"""Names for the arrays that pass between modules."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

_Kept = TypeVar("_Kept")
_Given = TypeVar("_Given")


class Converted(Generic[_Kept, _Given]):
    """To a type checker: a field that is given as one type and kept as another."""

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: Any = None) -> _Kept: ...
        def __set__(self, instance: object, value: _Given) -> None: ...


Numbers: TypeAlias = float | Sequence[float] | np.ndarray | Array
Integers: TypeAlias = int | Sequence[int] | np.ndarray

if TYPE_CHECKING:  # parameters are NumPy arrays until a transformation swaps in tracers
    Scalar: TypeAlias = Any
    Triple: TypeAlias = Any
    Samples: TypeAlias = Any
    Table: TypeAlias = Any
    Component: TypeAlias = Any
else:
    Scalar = Float[ArrayLike, ""]
    Triple = Float[ArrayLike, "3"]
    Samples = Float[ArrayLike, "6 *shape"]
    Table = Float[ArrayLike, "2 nt nx ny"]
    Component = ArrayLike

Vector: TypeAlias = tuple[Component, ...]
"""Components as separate arrays that broadcast together. XLA shares no work across a stack."""

Fields: TypeAlias = Float[Array, "6 *shape"]
"""Ex, Ey, Ez, Bx, By, Bz in units of E_cr."""

ComplexFields: TypeAlias = Complex[Array, "6 *shape"]

COMPONENTS = ("Ex", "Ey", "Ez", "Bx", "By", "Bz")
AXES = ("x", "y", "z")
