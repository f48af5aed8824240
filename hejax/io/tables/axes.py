"""Coordinates that stand beside the pixels of an image or a map, or in a list with them."""

import numpy as np
from jaxtyping import Float

Axis = Float[np.ndarray, " _"] | None
Map = tuple[Float[np.ndarray, "rows columns"], Axis, Axis]


def is_even(axis: Float[np.ndarray, " count"]) -> bool:
    """Whether the numbers rise or fall in equal steps, but for rounding."""
    if not np.isfinite(axis).all():
        return False
    line, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    return bool(np.abs(axis - line).max() < 0.4 * abs(step))


def _is_monotonic(axis: Float[np.ndarray, " count"]) -> bool:
    return bool((axis[1:] > axis[:-1]).all() or (axis[1:] < axis[:-1]).all())


def _is_framed(values: Float[np.ndarray, "rows columns"]) -> bool:
    """Whether coordinates, even or not, start from a first cell that holds no number."""
    if min(values.shape) < 4 or not np.isnan(values[0, 0]):
        return False
    is_tilted = _is_monotonic(values[1]) and _is_monotonic(values[:, 1])
    return _is_monotonic(values[0, 1:]) and _is_monotonic(values[1:, 0]) and not is_tilted


def _starts_with_axis(values: Float[np.ndarray, "rows columns"]) -> bool:
    """Whether the first row counts along, and is not just the edge of a tilted map."""
    if min(values.shape) < 7 or not is_even(values[0, 1:-1]):
        return False
    rows = values[:5, 2:-2]
    if not np.isfinite(rows).all():
        return bool(np.isfinite(rows[1]).mean() < 0.9 or _jumps(rows[:, np.isfinite(rows).all(0)]))
    return _jumps(rows)


def _jumps(rows: Float[np.ndarray, "5 columns"]) -> bool:
    """Whether the first row stands apart from the next: by its level, or by being smoother."""
    if rows.shape[1] < 3:
        return True
    step = np.median(np.abs(np.diff(rows[0])))
    first, *others = np.median(np.abs(np.diff(rows, 2, axis=0)), axis=1)
    rough = np.median(np.abs(np.diff(rows[1], 2))) > step
    return bool(rough or first > 5 * max(others) + 0.25 * step)


def stripped(values: Float[np.ndarray, "rows columns"]) -> Map:
    """The pixels without coordinates along any edge, and those of the rows and of the columns."""
    top, left, (bottom, right) = 0, 0, values.shape
    row, column = None, None  # where the coordinates stand
    if _is_framed(values):
        top, left, row, column = 1, 1, 0, 0
    for _ in range(2):  # there may be both numbers and coordinates
        if _starts_with_axis(values[top:bottom, left:right]):
            row, top = top, top + 1
        if _starts_with_axis(values[top:bottom, left:right].T):
            column, left = left, left + 1
        if _starts_with_axis(values[top:bottom, left:right][::-1]):
            row = bottom = bottom - 1
        if _starts_with_axis(values[top:bottom, left:right].T[::-1]):
            column = right = right - 1
    return (
        values[top:bottom, left:right],
        None if column is None else values[top:bottom, column],
        None if row is None else values[row, left:right],
    )


def gridded(
    x: Float[np.ndarray, " points"],
    y: Float[np.ndarray, " points"],
    z: Float[np.ndarray, " points"],
) -> Map | None:
    """A list of points as a map, in the list's own order, if they lie on a grid."""
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return None
    axes, places = [], []
    for each in (y, x):
        steps = np.diff(each)
        sign = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
        axis, place = np.unique(sign * each, return_inverse=True)
        axes.append(sign * axis)
        places.append(place)
    shape = len(axes[0]), len(axes[1])
    if min(shape) < 2 or shape[0] * shape[1] > 4 * len(z):
        return None
    flat = places[0] * shape[1] + places[1]
    if np.bincount(flat).max() > 1:
        return None
    values = np.full(shape, np.nan)
    values.flat[flat] = z
    return values, axes[0], axes[1]
