"""The stencil's derivatives of a shard's arrays: halos, tiles, and the transpose for gradients.

Each array is copied once, with room for its halos. A derivative is a sum of slices of that copy,
which the compiler works into the loop that uses it, so it never goes to memory. There are two
exceptions, which are computed beforehand in a loop of their own:

- Along the first axis, neighbours lie whole planes apart. If the planes of one stencil overflow a
  core's cache, the second axis is cut into *tiles*, and each is swept along the first axis in turn.
  The compiler shares the tiles among the cores.
- Along an axis that is split into thick shards, the derivative does not wait for the other devices.
  Its two edges are computed again when their halos have come. A CPU gains nothing by that, since
  its own cores carry the messages, so it waits.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.interpreters import mlir
from jaxtyping import Array

from hejax.numerics.sharding import Domain, ends, exchange
from hejax.numerics.types import AXES
from hejax.numerics.xla import linear_primitive, store, together
from hejax.system import capacity

from .weights import stencil_weights

_CACHE_LINE = 64  # bytes
_TILE_SHARE = 0.5  # of a core's cache; the rest holds the results and what is fetched ahead
_THICK = 8  # halos in a shard. The edges then add at most a quarter to its derivative's work.


class Term(NamedTuple):
    """A derivative of a weighted sum of the inputs, which is added with weights to some outputs.

    Attributes:
        axis: Of the derivative. With None, the sum itself is added.
        sign: 1 for the stencil s_f, and −1 for s_b.
        takes: The inputs' indices, each with its weight.
        gives: The outputs' indices, each with its weight.
    """

    axis: int | None
    sign: int
    takes: tuple[tuple[int, int], ...]
    gives: tuple[tuple[int, int], ...]

    def transposed(self) -> "Term":
        """The transpose of the forward stencil is minus the backward one."""
        factor = 1 if self.axis is None else -1
        gives = tuple((index, factor * weight) for index, weight in self.takes)
        return Term(self.axis, -self.sign, self.gives, gives)


def _sum(parts: Iterable[tuple[float, Array]]) -> Array:
    return functools.reduce(operator.add, (x if w == 1 else w * x for w, x in parts))


@dataclasses.dataclass(frozen=True)
class _Operator:
    """The linear map that some terms make. Arrays may have more axes, before the grid's."""

    terms: tuple[Term, ...]
    order: int
    spacing: tuple[float, ...]
    split: tuple[int, ...]
    is_transposed: bool = False

    @property
    def depth(self) -> int:
        return self.order // 2 + 1

    @property
    def outputs(self) -> int:
        return 1 + max(index for term in self.terms for index, _ in term.gives)

    def transposed(self) -> "_Operator":
        terms = tuple(term.transposed() for term in self.terms)
        return dataclasses.replace(self, terms=terms, is_transposed=not self.is_transposed)

    def inputs(self, axis: int) -> list[int]:
        """The inputs that are differentiated along an axis."""
        return sorted({i for term in self.terms if term.axis == axis for i, _ in term.takes})

    def along(
        self, axis: int | None, padded: dict[int, Array], shape: Sequence[int]
    ) -> dict[int, Array]:
        """What the terms of one axis add to each output, in the middle of the `padded` inputs."""
        place = None if axis is None else len(shape) - len(self.spacing) + axis
        # The smallest come first, which keeps the round-off of their sum low.
        weights = sorted(stencil_weights(self.order).items(), key=lambda each: abs(each[1]))

        @functools.cache
        def shifted(index: int, offset: int) -> Array:
            return _middle(padded[index], shape, place, offset)

        def taken(term: Term, offset: int) -> Array:
            return _sum((weight, shifted(index, offset)) for index, weight in term.takes)

        def value(term: Term) -> Array:
            if axis is None:
                return taken(term, 0)
            factor = term.sign / self.spacing[axis]
            return _sum((float(factor * s), taken(term, term.sign * nu)) for nu, s in weights)

        parts: dict[int, list[tuple[float, Array]]] = {}
        for term in (term for term in self.terms if term.axis == axis):
            found = value(term)
            for index, weight in term.gives:
                parts.setdefault(index, []).append((weight, found))
        return {index: _sum(each) for index, each in parts.items()}

    def __call__(self, arrays: Sequence[Array], cache: float, overlaps: bool) -> list[Array]:
        """For a core with so many bytes of cache. `overlaps`: it can compute while messages go."""
        ndim, pieces = len(self.spacing), [self]
        growth = [1 + 2 * self.depth / count for count in arrays[0].shape[-ndim:]]
        if math.prod(growth) > sum(growth):  # so thin that a copy for each axis is smaller
            by_axis = (tuple(x for x in self.terms if (x.axis or 0) == i) for i in range(ndim))
            pieces = [dataclasses.replace(self, terms=terms) for terms in by_axis]
        parts = [part for piece in pieces for part in piece.parts(arrays, cache, overlaps)]
        return [_sum((1, x[i]) for x in parts if i in x) for i in range(self.outputs)]

    def parts(
        self, arrays: Sequence[Array], cache: float, overlaps: bool
    ) -> list[dict[int, Array]]:
        """What each axis adds to the outputs, all from one padded copy of each input."""
        ndim, shape = len(self.spacing), arrays[0].shape
        first, reads = len(shape) - ndim, (2 * self.depth + 1) * len(self.inputs(0))
        tile = tile_width(shape[first:], reads * arrays[0].dtype.itemsize, cache)
        thick = (axis for axis in range(ndim) if shape[first + axis] >= _THICK * self.depth)
        late = [axis for axis in thick if overlaps and self.split[axis] > 1 and self.inputs(axis)]
        padded = self._with_margins(arrays)
        around = self._halos(arrays, padded)
        for axis in sorted(set(range(ndim)) - set(late)):
            for index, pair in around[axis].items():
                padded[index] = _pasted(padded[index], pair, shape, first + axis)
        padded = dict(enumerate(arrays)) | store(padded)
        parts = [self.along(None, padded, shape)]
        for axis in range(ndim):
            part = self.along(axis, padded, shape)
            if axis == 0 and tile:
                part = _in_tiles(part, first, tile)
            if axis in late:
                part = self._with_edges(part, padded, around[axis], axis)
            parts.append(part)
        return parts

    def _with_margins(self, arrays: Sequence[Array]) -> dict[int, Array]:
        """The inputs that are differentiated, with zeros where their halos will go.

        Pasting the halos into these vectorises, and a concatenation does not.
        """
        ndim, zero = len(self.spacing), np.zeros((), arrays[0].dtype)
        line = _CACHE_LINE // zero.itemsize  # rows that begin on a line load faster
        depths = [self.depth] * (ndim - 1) + [math.ceil(self.depth / line) * line]
        alike: dict[tuple[int, ...], dict[int, Array]] = {}
        for index, array in enumerate(arrays):
            margins = tuple(d * (index in self.inputs(axis)) for axis, d in enumerate(depths))
            if any(margins):
                widths = [(m, m, 0) for m in (0,) * (array.ndim - ndim) + margins]
                alike.setdefault(margins, {})[index] = lax.pad(array, zero, widths)
        return {i: x for group in alike.values() for i, x in together(group).items()}

    def _halos(self, arrays: Sequence[Array], padded: dict[int, Array]) -> list[dict[int, Any]]:
        """For each axis, what lies before and after the inputs that are differentiated along it."""
        ndim = len(self.spacing)

        def cut(sources: Any) -> list[dict[int, Any]]:
            return [
                {i: ends(sources[i], self.depth, axis - ndim) for i in self.inputs(axis)}
                for axis in range(ndim)
            ]

        if self.is_transposed:  # its inputs are long expressions, held only in their padded form
            own = store(cut({i: _middle(x, arrays[0].shape) for i, x in padded.items()}))
        else:
            own = cut(arrays)
        return list(map(exchange, own, AXES, self.split))

    def _with_edges(
        self, part: dict[int, Array], padded: dict[int, Array], around: dict[int, Any], axis: int
    ) -> dict[int, Array]:
        """A `part` that was computed without its halos, with the points that they reach mended."""
        shape, depth = next(iter(part.values())).shape, self.depth
        place = len(shape) - len(self.spacing) + axis
        paste = functools.partial(lax.dynamic_update_slice_in_dim, axis=place)

        def slabs(array: Array, before: Array, after: Array) -> Array:
            last, first = ends(array, 2 * depth, place)
            return jnp.stack([lax.concatenate(x, place) for x in ([before, first], [last, after])])

        outer = store({i: slabs(_middle(padded[i], shape), *pair) for i, pair in around.items()})
        edges = self.along(axis, outer, (2, *shape[:place], depth, *shape[place + 1 :]))
        edges, part, last = together(edges), store(part), shape[place] - depth
        return store({i: paste(paste(part[i], x[0], 0), x[1], last) for i, x in edges.items()})


def _corner(padded: Array, shape: Sequence[int], axis: int | None, offset: int) -> list[int]:
    """Where a block of this shape begins, `offset` points along an axis from the middle."""
    sizes = enumerate(zip(padded.shape, shape, strict=True))
    return [(whole - own) // 2 + offset * (i == axis) for i, (whole, own) in sizes]


def _middle(padded: Array, shape: Sequence[int], axis: int | None = None, offset: int = 0) -> Array:
    corner = _corner(padded, shape, axis, offset)
    return lax.slice(padded, corner, np.add(corner, shape).tolist())


def _pasted(padded: Array, pair: tuple[Array, Array], shape: Sequence[int], axis: int) -> Array:
    for halo, offset in zip(pair, (-pair[0].shape[axis], shape[axis]), strict=True):
        padded = lax.dynamic_update_slice(padded, halo, _corner(padded, shape, axis, offset))
    return padded


def tile_width(shape: Sequence[int], stencil_bytes: int, cache: float) -> int | None:
    """The points along the second axis of a tile that fits a cache. None if all of them fit."""
    if len(shape) < 2 or stencil_bytes * math.prod(shape[1:]) <= cache:
        return None
    widest = _TILE_SHARE * cache / (stencil_bytes * math.prod(shape[2:]))
    width = max(n for n in range(1, max(int(widest), 1) + 1) if shape[1] % n == 0)
    return width if width * math.prod(shape[2:]) >= _CACHE_LINE else None


def _in_tiles(part: dict[int, Array], first: int, width: int) -> dict[int, Array]:
    """The same arrays, computed tile by tile. A loop follows the order of its results in memory."""
    shape = next(iter(part.values())).shape
    cut = (*shape[: first + 1], -1, width, *shape[first + 2 :])
    tiles = store(together({i: x.reshape(cut).swapaxes(first, first + 1) for i, x in part.items()}))
    return {i: x.swapaxes(first, first + 1).reshape(shape) for i, x in tiles.items()}


def _on_cpu(*arrays: Array, operator: _Operator) -> list[Array]:
    return operator(arrays, capacity.cache_per_core(), overlaps=False)


_derivatives_p = linear_primitive(
    "upwind_derivatives",
    lambda *arrays, operator: operator(arrays, math.inf, overlaps=True),
    lambda operator: {"operator": operator.transposed()},
    lambda *given, operator: [given[0]] * operator.outputs,
)
mlir.register_lowering(_derivatives_p, mlir.lower_fun(_on_cpu), platform="cpu")


def combine(
    arrays: Sequence[Array], terms: Sequence[Term], order: int, domain: Domain
) -> list[Array]:
    """The outputs that the terms make of these inputs. Runs inside `Domain.local`."""
    spacing = tuple(map(float, domain.grid.spacing))
    return _derivatives_p.bind(
        *arrays, operator=_Operator(tuple(terms), order, spacing, domain.split)
    )
