"""Every workaround for XLA's CPU compiler. None changes a value beyond round-off.

Left alone, that compiler makes one loop per output array and recomputes all that the output
depends on, stencils included; it drops `optimization_barrier` before it decides. The two hints
here are identities that it cannot see through:

- `store` has its arguments written to memory once. It passes them through a loop of no iterations.
- `together` has its arguments computed in one loop that shares their common terms. It sums two
  halves of each in one variadic reduction, the only kind of loop that may have several outputs.
  A term that more than 15 of them share gets a loop of its own.

They are linear primitives, so `jvp`, `grad` and `vmap` keep them. On other platforms `store` is an
optimisation barrier and `together` is nothing.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from .programs import Program

Tree = TypeVar("Tree")

VECTOR_BITS = 512
"""For programs of long loops: a CPU's widest registers. One without them takes what it has."""


def linear_primitive(
    name: str,
    apply: Callable[..., Sequence[Array]],
    transposed: Callable[..., dict[str, Any]],
    shapes: Callable[..., Sequence[Any]] = lambda *given, **parameters: given,
) -> Primitive:
    """A linear map with a chosen transpose. Its results have the arguments' shapes, or `shapes`.

    `transposed(**parameters)` gives the parameters under which `apply` is its own transpose.
    `apply` must accept extra leading axes. Unlike `custom_vjp` this allows forward mode, and unlike
    `linear_call` it allows `vmap`.
    """
    primitive = Primitive(name)
    primitive.multiple_results = True

    def filled(arrays: Sequence[Any]) -> list[Array]:
        return [ad.instantiate_zeros(array) for array in arrays]

    def jvp(primals: Sequence[Array], tangents: Sequence[Any], **parameters: Any) -> Any:
        bind = functools.partial(primitive.bind, **parameters)
        return bind(*primals), bind(*filled(tangents))

    def transpose(cotangents: Sequence[Any], *inputs: Any, **parameters: Any) -> Any:
        outputs = primitive.bind(*filled(cotangents), **transposed(**parameters))
        pairs = zip(inputs, outputs, strict=True)
        return [output if ad.is_undefined_primal(given) else None for given, output in pairs]

    def batch(arrays: Sequence[Array], axes: Sequence[Any], **parameters: Any) -> Any:
        pairs = list(zip(arrays, axes, strict=True))
        size = next(array.shape[axis] for array, axis in pairs if axis is not None)
        leading = [batching.bdim_at_front(array, axis, size) for array, axis in pairs]
        results = primitive.bind(*leading, **parameters)
        return results, [0] * len(results)

    primitive.def_impl(apply)
    primitive.def_abstract_eval(shapes)
    ad.primitive_jvps[primitive] = jvp
    ad.primitive_transposes[primitive] = transpose
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, mlir.lower_fun(apply))
    return primitive


def _hint_anywhere(*arrays: Array, forward: str, reverse: str) -> Sequence[Array]:
    return lax.optimization_barrier(arrays) if forward == "store" else arrays


def _hint_on_cpu(*arrays: Array, forward: str, reverse: str) -> Sequence[Array]:
    if forward == "store":
        never = lax.optimization_barrier(jnp.array(False))

        def unreached(state: Any) -> Any:
            return jnp.array(False), tuple(-array for array in state[1])

        return lax.while_loop(lambda state: state[0], unreached, (never, arrays))[1]
    if forward == "together":
        halves = [lax.broadcast(array * 0.5, (2,)) for array in arrays]
        zeros = [jnp.zeros((), array.dtype) for array in arrays]
        return lax.reduce(halves, zeros, lambda a, b: list(map(lax.add, a, b)), (0,))
    return arrays


_hint_p = linear_primitive(
    "hint", _hint_anywhere, lambda forward, reverse: {"forward": reverse, "reverse": forward}
)


def _hint_jvp(primals: Sequence[Array], tangents: Sequence[Any], **parameters: str) -> Any:
    """A hint does not mix its arguments, so tangents that are zero can stay out of it."""
    live = [tangent for tangent in tangents if not isinstance(tangent, ad.Zero)]
    hinted = iter(_hint_p.bind(*live, **parameters))
    tangents = [t if isinstance(t, ad.Zero) else next(hinted) for t in tangents]
    return _hint_p.bind(*primals, **parameters), tangents


ad.primitive_jvps[_hint_p] = _hint_jvp
mlir.register_lowering(_hint_p, mlir.lower_fun(_hint_on_cpu), platform="cpu")


def _hint(tree: Tree, forward: str, reverse: str) -> Tree:
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(
        structure, _hint_p.bind(*jnp.broadcast_arrays(*leaves), forward=forward, reverse=reverse)
    )


def store(tree: Tree) -> Tree:
    """Write these arrays to memory once, however many consumers they have."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _hint_p.bind(*leaves, forward="store", reverse="store"))


def together(tree: Tree) -> Tree:
    """Compute these arrays in one loop. They are broadcast to one shape."""
    return _hint(tree, "together", "store")


def together_in_reverse(tree: Tree) -> Tree:
    """Compute the cotangents of these arrays in one loop. Marks the inputs of a `together`."""
    return _hint(tree, "none", "together")


def _reciprocal_on_cpu(x: Array) -> Array:
    """Newton's iteration, from the guess within 13% that negating the exponent's bits gives."""
    whole, rounds = (jnp.int64, 5) if x.dtype == jnp.float64 else (jnp.int32, 3)
    one = lax.bitcast_convert_type(jnp.ones((), x.dtype), whole)
    guess = lax.bitcast_convert_type(2 * one - lax.bitcast_convert_type(x, whole), x.dtype)
    for _ in range(rounds):
        guess = guess + guess * (1 - x * guess)
    return guess


_reciprocal_p = Primitive("reciprocal")
_reciprocal_p.def_impl(jnp.reciprocal)
_reciprocal_p.def_abstract_eval(lambda x: x)
ad.defjvp2(_reciprocal_p, lambda tangent, result, x: -(result * result) * tangent)
batching.defvectorized(_reciprocal_p)
mlir.register_lowering(_reciprocal_p, mlir.lower_fun(jnp.reciprocal, False))
mlir.register_lowering(_reciprocal_p, mlir.lower_fun(_reciprocal_on_cpu, False), platform="cpu")


def reciprocal(x: Array) -> Array:
    """1/x within a `together`. The CPU compiler would give a division a loop of its own."""
    return _reciprocal_p.bind(x)


def anew_at(time: Any, array: Array) -> Array:
    """The same array, made to look as if it depended on time. XLA then recomputes what follows from
    it at each step, where it would otherwise hold that in memory for the whole run."""
    return array * (1 + 0 * lax.stop_gradient(jnp.asarray(time, array.dtype)))


def _within_a_turn(angle: Array) -> Array:
    return angle - 2 * math.pi * jnp.round(angle * (0.5 / math.pi))


@jax.custom_jvp
@functools.partial(jax.jit, inline=True)  # traced once for each shape
def cos_sin(angle: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Cosine and sine as polynomials, which vectorise; the CPU compiler calls libm point by point.

    The error is a few units in the last place of the angle.
    """
    half = _within_a_turn(angle) * 0.5
    cos = sin = jnp.zeros_like(half)
    for power in range(20 if half.dtype == jnp.float64 else 12, -1, -2):
        cos = 1 / math.factorial(power) - cos * half**2
        sin = 1 / math.factorial(power + 1) - sin * half**2
    sin = sin * half
    return 1 - 2 * sin**2, 2 * sin * cos


@cos_sin.defjvp
def _cos_sin_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> Any:
    cos, sin = cos_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])


def cos_sin_as(angle: Array, like: Array) -> tuple[Array, Array]:
    """`cos_sin` in the precision of another array. Whole turns are removed before it is rounded."""
    if angle.dtype != like.dtype:
        angle = _within_a_turn(angle).astype(like.dtype)
    return cos_sin(angle)


def phasor(angle: Any) -> Array:
    """exp(i·angle)."""
    return lax.complex(*together(cos_sin(jnp.asarray(angle))))


def quick_jit(function: Callable[..., Any]) -> Program:
    """For a function of many small loops, which the older emitters compile sooner."""
    return Program(function, xla_cpu_use_fusion_emitters=False)


def hasty_jit(function: Callable[..., Any]) -> Program:
    """For a function that runs only a few times, so that it is compiled soon and not well."""
    return Program(
        function,
        xla_cpu_use_fusion_emitters=False,
        xla_backend_optimization_level=0,
        xla_llvm_disable_expensive_passes=True,
    )


def kernel_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a small function of arrays alone that is called very often, and never under a trace."""
    options = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_backend_optimization_level": 2,
        "xla_cpu_prefer_vector_width": VECTOR_BITS,
        "xla_cpu_multi_thread_eigen": False,  # the callers share the cores among whole calls
    }
    return jax.jit(function, compiler_options=options)
