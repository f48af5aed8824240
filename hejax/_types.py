"""Names for the arrays that pass between modules."""

from typing import TYPE_CHECKING, Any, TypeAlias

from jaxtyping import Array, ArrayLike, Complex, Float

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
