"""Means over standard normal numbers z, of a function that may be a narrow peak. NumPy only."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hejax.numerics.refinement import refine_until

Points = Float[np.ndarray, "points size"]
Table = Float[np.ndarray, "points outputs"]
Evaluate = Callable[[Points], Table]

FEW = 3  # the most axes of a product rule; more take quasi-random points
_MOST_NODES = 750  # of the first product rule
_MOST_LEVELS = 5  # by which a product rule is refined
_MILD = 1.5  # the largest gradient and curvature of ln f for which Gauss–Hermite is used
_REACH = 3.8  # standard deviations, beyond which lies 1e-4 of the probability
_FIRST_SAMPLES = 64
_DRAWS = 4096  # interpolated values, from which the quantiles are taken
_UNSEEN = 0.05  # of the tolerance, for an output that varies: two axes' errors may cancel
_STANDARD_ERRORS = 2  # in the stated error of a sampled mean: 95% confidence for random points


class Peak(NamedTuple):
    """A Gaussian model of a function f(z), by which the nodes of a quadrature are placed.

    ln f ≈ Σ(gradient·y − curvature·y²/2) + a constant, in the coordinates y = axes @ z.
    """

    axes: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        """The standard deviations of f times the normal density, along each axis."""
        return (1 + np.maximum(self.curvature, 0)) ** -0.5

    @property
    def middles(self) -> np.ndarray:
        return np.clip(self.gradient * self.widths**2, -6, 6)

    def sharper(self, factor: float) -> "Peak":
        return Peak(self.axes, self.gradient * factor**0.5, self.curvature * factor)


def find_peak(
    evaluate: Evaluate, centre: np.ndarray, steps: np.ndarray, group: np.ndarray | None = None
) -> tuple[Peak, Table]:
    """The sharpest of the outputs' peaks; and the values seen, the centre's first.

    The peak, and so a quadrature for it, has the symmetry of any `group` of matrices.
    """
    size, middle = len(centre), evaluate(centre[None])
    steps, sides = steps.copy(), np.zeros((2, size, middle.shape[1]))
    pending = np.arange(size)
    for attempt in range(5):
        steps[pending] /= 4 if attempt else 1
        moves = np.diag(steps)[pending]
        sides[:, pending] = np.split(evaluate(centre + np.concatenate([moves, -moves])), 2)
        pending = np.flatnonzero((np.abs(sides).max(axis=0) < 0.03 * np.abs(middle)).any(axis=1))
        if not pending.size:
            break
    seen = np.concatenate([middle, *sides])
    floor = 1e-3 * np.abs(seen).max(axis=0) + 1e-300
    at, (above, below) = np.log(np.abs(middle[0]) + floor), np.log(np.abs(sides) + floor)
    curvature = (2 * at - above - below) / steps[:, None] ** 2
    gradient = (above - below) / (2 * steps[:, None])
    column = int((np.maximum(curvature, 0) + 1e-3 * gradient**2).sum(axis=0).argmax())
    hessian = np.diag(curvature[:, column])
    if pairs := list(itertools.combinations(np.flatnonzero(curvature[:, column] > 0.03), 2)):
        first, second = np.array(pairs).T
        both = evaluate(centre + np.diag(steps)[first] + np.diag(steps)[second])[:, column]
        mixed = above[first, column] + above[second, column] - at[column]
        mixed = (mixed - np.log(np.abs(both) + floor[column])) / (steps[first] * steps[second])
        hessian[first, second] = hessian[second, first] = mixed
    if group is not None:
        hessian = (group @ hessian @ group.transpose(0, 2, 1)).mean(axis=0).round(9)
        gradient = group.mean(axis=0) @ gradient
    values, vectors = np.linalg.eigh(hessian)
    at_origin = vectors.T @ gradient[:, column] + np.maximum(values, 0) * (vectors.T @ centre)
    return Peak(vectors.T, at_origin, values), seen


def _line(peak: Peak, axis: int, tolerance: float, level: int, staggered: bool) -> tuple:
    """The nodes and weights along one axis. `staggered` ones lie between the others.

    A mild function gets Gauss–Hermite nodes. A sharp peak gets the trapezoidal rule in u, where
    y = middle + scale·sinh(u), which is dense in the peak and still reaches the normal's tails.
    """
    curvature, gradient = abs(peak.curvature[axis]), abs(peak.gradient[axis])
    if peak.curvature[axis] <= _MILD and gradient <= _MILD:
        gain = min(max(curvature / (2 + curvature), gradient**2 / 6, 1e-3), 0.45)
        count = max(math.ceil(math.log(tolerance / 4) / math.log(gain)), 3)
        nodes, weights = np.polynomial.hermite_e.hermegauss(round(count * 1.7**level) + staggered)
        return nodes, weights / weights.sum()
    middle, width = peak.middles[axis], peak.widths[axis]
    scale, step = 3 * width, 2.7 / (math.log(1 / tolerance) + 1) / 1.5**level
    low, high = min(-_REACH - middle, -4 * width), max(_REACH - middle, 4 * width)
    ends = np.arcsinh(np.array([low, high]) / scale) / step
    u = step * (
        np.arange(round(ends[0] - staggered / 2), round(ends[1] - staggered / 2) + 1)
        + staggered / 2
    )
    nodes = middle + scale * np.sinh(u)
    weights = scale * np.cosh(u) * step * np.exp(-(nodes**2) / 2) / math.sqrt(2 * math.pi)
    outside = weights * np.sinh(u) ** 4  # what the weights lack belongs far from the peak
    return nodes, weights + (1 - weights.sum()) * outside / outside.sum()


class Rule(NamedTuple):
    """A quadrature rule: the mean of f is `weights @ f(points)`.

    A weight may be negative, so spreads and quantiles use the points' probabilities, `shares`.
    A product rule has the nodes along each axis in `lines`. A sampled one has `features`, the
    control variates at each point: functions whose means are known, which correct its weights.
    """

    points: Points
    weights: np.ndarray
    shares: np.ndarray
    lines: tuple[np.ndarray, ...] = ()
    features: np.ndarray | None = None


def product_rule(peak: Peak, tolerance: float, level: int = 0, staggered: bool = False) -> Rule:
    lines = [_line(peak, axis, tolerance, level, staggered) for axis in range(len(peak.curvature))]
    nodes, weights = zip(*lines, strict=True)
    whole = functools.reduce(np.multiply.outer, weights).ravel()
    return Rule(np.array(list(itertools.product(*nodes))) @ peak.axes, whole, whole, nodes)


def normal_points(size: int, count: int, seed: int) -> np.ndarray:
    from scipy import special, stats

    uniform = stats.qmc.Sobol(size, rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
    return special.ndtri(uniform.clip(1e-9, 1 - 1e-9))


def sobol_rule(peak: Peak, count: int, seed: int) -> Rule:
    """Quasi-random points, of which half lie in a sharp peak. A longer rule begins with a shorter.

    The weights are corrected so that a constant, z itself and the model of the peak come out right.
    """
    normal, (middles, widths) = (
        normal_points(len(peak.curvature) + 1, count, seed),
        (peak.middles, peak.widths),
    )
    part = 0.5 * (widths.prod() < 0.6 or np.abs(middles).max() > 1)
    wider = np.minimum(1.2 * widths, 1)
    inside = (normal[:, :1] > 0) & bool(part)
    y = np.where(inside, middles + wider * normal[:, 1:], normal[:, 1:])

    def over_normal(spreads: np.ndarray) -> np.ndarray:
        return np.exp((y**2 - ((y - middles) / spreads) ** 2).sum(axis=1) / 2) / spreads.prod()

    own = 1 / (1 - part + part * over_normal(wider))
    models = np.column_stack([np.ones(count), over_normal(widths), over_normal(widths**1.4)])
    features = np.column_stack([np.ones(count), own[:, None] * models - 1, own[:, None] * y])
    weights = np.linalg.pinv(features, 1e-8)[0] * own
    return Rule(y @ peak.axes, weights, own / own.sum(), features=features / own[:, None])


def is_few(peak: Peak, tolerance: float) -> bool:
    return len(peak.curvature) <= FEW and len(product_rule(peak, tolerance).points) <= _MOST_NODES


class Integral(NamedTuple):
    """A `rule`, the `table` of values at its points, and the `error` of each output's mean.

    `draws`, with the probabilities `chances`, are the distribution of the values.
    """

    rule: Rule
    table: Table
    error: np.ndarray
    draws: Table
    chances: np.ndarray


def _filled_in(rule: Rule, table: Table, seed: int) -> Table:
    """Values at many random points, from splines through those of a quadrature."""
    from scipy import interpolate

    top = np.abs(table).max(axis=0) + 1e-300
    positive = (table > -1e-6 * top).all(axis=0)
    values = np.where(positive, np.log(np.abs(table) / top + 1e-12), table / top)
    places = normal_points(len(rule.lines), _DRAWS, seed)
    weights = np.ones((_DRAWS, 1))
    for line, place in zip(rule.lines, places.T, strict=True):
        basis = interpolate.CubicSpline(line, np.eye(len(line)))(place.clip(-_REACH, _REACH))
        weights = (weights[:, :, None] * basis[:, None]).reshape(_DRAWS, -1)
    draws = weights @ values
    return top * np.where(positive, np.exp(np.minimum(draws, 5)), draws)


def _is_met(rule: Rule, table: Table, error: np.ndarray, tolerance: float) -> bool:
    """An output that changes sign may have a mean of zero, so its typical size counts instead."""
    changes_sign = (table.min(axis=0) < -0.01 * table.max(axis=0)) & (table.max(axis=0) > 0)
    size = np.where(changes_sign, np.abs(table).mean(axis=0), np.abs(rule.weights @ table))
    return bool(np.all(error <= tolerance * size))


class _Level(NamedTuple):
    """The mean of a product rule and its `staggered` partner, after `spent` points in all."""

    rule: Rule
    table: Table
    error: np.ndarray
    staggered: Rule
    level: int
    spent: int


def _by_product_rules(
    evaluate: Evaluate, peak: Peak, tolerance: float, most: int, seed: int
) -> Integral:
    """The error is the difference of two rules whose nodes interleave."""

    def at(level: int, spent: int) -> _Level:
        first, second = (product_rule(peak, tolerance, level, each) for each in (False, True))
        a, b = evaluate(first.points), evaluate(second.points)
        weights, table = np.append(first.weights, second.weights) / 2, np.concatenate([a, b])
        error = np.abs(first.weights @ a - second.weights @ b)
        error += _UNSEEN * tolerance * np.minimum(abs(weights @ table), np.ptp(table, axis=0))
        rule = Rule(np.concatenate([first.points, second.points]), weights, weights)
        return _Level(rule, table, error, second, level, spent + len(table))

    def finer(last: _Level) -> _Level | None:
        further = 2 * len(product_rule(peak, tolerance, last.level + 1).points)
        return at(last.level + 1, last.spent) if last.spent + further <= most else None

    found = refine_until(lambda x: _is_met(*x[:3], tolerance), at(0, 0), finer, _MOST_LEVELS)
    draws = _filled_in(found.staggered, found.table[-len(found.staggered.points) :], seed)
    return Integral(*found[:3], draws, np.full(_DRAWS, 1 / _DRAWS))


def _by_sampling(
    evaluate: Evaluate, peak: Peak, tolerance: float, most: int, seed: int
) -> Integral:
    """The error comes from the scatter of the values that the control variates do not explain."""

    def judged(rule: Rule, table: Table) -> Integral:
        assert rule.features is not None
        own = 1 / rule.features[:, :1]
        fit, _, rank, _ = np.linalg.lstsq(own * rule.features, own * table, 1e-8)
        squares = ((own * (table - rule.features @ fit)) ** 2).sum(axis=0)
        variance = squares / (len(table) - rank) * ((rule.weights / own[:, 0]) ** 2).sum()
        return Integral(rule, table, _STANDARD_ERRORS * np.sqrt(variance), table, rule.shares)

    def doubled(last: Integral) -> Integral:
        rule = sobol_rule(peak, 2 * len(last.table), seed)
        return judged(rule, np.concatenate([last.table, evaluate(rule.points[len(last.table) :])]))

    count = min(max(_FIRST_SAMPLES, 2 ** math.ceil(math.log2(4 * len(peak.curvature)))), most)
    rule, doublings = sobol_rule(peak, count, seed), int(math.log2(most // count))
    first = judged(rule, evaluate(rule.points))
    return refine_until(lambda x: _is_met(*x[:3], tolerance), first, doubled, doublings)


def integrate(evaluate: Evaluate, peak: Peak, tolerance: float, most: int, seed: int) -> Integral:
    """Refine until each output's error is within the tolerance, or `most` points are spent."""
    is_small = is_few(peak, tolerance) and 2 * len(product_rule(peak, tolerance).points) <= most
    return (_by_product_rules if is_small else _by_sampling)(evaluate, peak, tolerance, most, seed)
