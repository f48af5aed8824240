"""The best wavefront among the local minima, its twin, and the error of its peak intensity."""

import copy
import math
from typing import NamedTuple

import numpy as np

from hejax.physics.pulses import zernike
from hejax.physics.pulses.focal_images import Lattice

from .least_squares import FIRST, Problem, Solution

USUAL_DEGREE = 8
"""Unless a degree is given, it rises to this for as long as the images ask for more."""

_STARTS = 8  # in a round
_ROUNDS = 4
_SAME = 0.15  # rad RMS; wavefronts that are closer are the same minimum
_EXPLAINED = 0.01  # a fit that leaves less `unexplained` needs no second round
_DRAWS = 24
# Terms of σ rad RMS that are too fine to be fitted lower the peak by σ². They leave about this
# share of σ unexplained (an empirical figure).
_MISFIT_PER_RADIAN = 0.3
_HIGHER = 0.5  # higher degrees may change the peak by this share of what the last two did
_EVEN = np.array([zernike.degree(j + 1) % 2 == 0 for j in range(zernike.MOST)])


class Found(NamedTuple):
    """What the images tell.

    Attributes:
        best: The best fit.
        twin: Its twin, unless the images rule that out.
        terms: The number of the coefficients that were fitted, with piston and tilts.
        error: The relative error of the peak intensity.
        scale: The factor on the pixel's size that the images ask for, or else 1.
    """

    best: Solution
    twin: Solution | None
    terms: int
    error: float
    scale: float


def count_of(degree: int) -> int:
    return (degree + 1) * (degree + 2) // 2


def distance(problem: Problem, one: Solution, other: Solution) -> float:
    """Between two wavefronts, in rad RMS."""
    return problem.wavenumber * float(np.linalg.norm(one.aberrations - other.aberrations))


def unexplained(problem: Problem, found: Solution, margin: float = -2) -> list[float]:
    """For each image, the RMS of the residual without its noise, over that of the light.

    Noise differs from one pixel to the next, and a misfit does not. So the product of neighbouring
    residuals holds only the misfit. `margin` standard deviations of what noise gives are added.
    """
    shares = []
    for index, model in enumerate(problem.models(found)):
        each, kept = problem.exposures[index], problem.weights[index] > 0
        rest, light = (each.values - model) * kept, (each.values - each.dark) * kept
        products = np.append(rest[1:] * rest[:-1], rest[:, 1:] * rest[:, :-1]) / 2
        misfit = max(products.sum() + margin * np.linalg.norm(products), 0)
        shares.append(math.sqrt(misfit / (light**2).sum()))
    return shares


def _mirrored(problem: Problem, found: Solution, count: int) -> Solution:
    """The twin: the even terms have the other sign, counted from the images' mean plane."""
    shift = np.mean([each.defocus for each in problem.exposures]) * problem.lattice.defocus()
    terms = np.arange(zernike.MOST)
    turned = _EVEN & (terms >= FIRST) & (terms < count)
    aberrations = np.where(turned, -found.aberrations - 2 * shift, found.aberrations)
    return found._replace(aberrations=aberrations)


def _minima(problem: Problem, given: np.ndarray, top: int) -> list[Solution]:
    """Minima from seeded starts, with the lowest orders first. The best comes first."""
    rough, random = copy.copy(problem), np.random.default_rng(0)
    rough.lattice = problem.lattice.rough()
    low, middle = count_of(min(top, 4)), count_of(min(top, 6))
    is_one_plane = len({each.defocus for each in problem.exposures}) == 1

    def is_same(one: Solution, other: Solution) -> bool:
        forms = [other, _mirrored(rough, other, middle)] if is_one_plane else [other]
        return any(distance(rough, one, each) < _SAME for each in forms)

    minima: list[Solution] = []
    for turn in range(_ROUNDS):
        ends = []
        for index in range(_STARTS):
            start, size = given.copy(), (0.3, 0.6, 1.0, 1.5)[index % 4] * (1 + turn / 2)
            if turn or index or not given[FIRST:].any():
                draws = random.normal(size=low - FIRST) / (1 + np.arange(low - FIRST) // 3)
                start[FIRST:low] = size / rough.wavenumber * draws / np.linalg.norm(draws)
            found = rough.start(start)
            if index % 2:
                found = rough.descend(found, count_of(min(top, 3)), 5, 0.03)
            ends.append(rough.descend(found, low, 15, 0.01))
        ends.sort(key=lambda each: each.cost)
        distinct = [x for i, x in enumerate(ends) if not any(is_same(x, y) for y in ends[:i])]
        before = min((each.cost for each in minima), default=math.inf)
        minima += [rough.descend(each, middle, 15, 0.005) for each in distinct[: 3 + is_one_plane]]
        minima.sort(key=lambda each: each.cost)
        repeats = sum(is_same(each, ends[0]) for each in ends)
        is_sure = not is_one_plane and repeats > 2 and max(unexplained(rough, minima[0])) < 0.05
        is_good = max(unexplained(rough, minima[0])) < (_EXPLAINED if turn < 2 else 0.05)
        if is_sure or (is_good and (minima[0].cost > 0.95 * before or not is_one_plane)):
            break
    return [x for i, x in enumerate(minima) if not any(is_same(x, y) for y in minima[:i])]


def _peak(lattice: Lattice, aberrations: np.ndarray, width: float) -> float:
    """The highest fluence in the focal plane, which stands for the peak intensity in its error."""
    x = y = 0.0
    for steps in (np.linspace(-4, 4, 33), np.linspace(-0.2, 0.2, 17)):
        fluence = lattice.fluence(aberrations, x + width * steps, y + width * steps)[0]
        row, column = np.unravel_index(fluence.argmax(), fluence.shape)
        x, y = x + width * float(steps[column]), y + width * float(steps[row])
    return float(fluence.max())


def _scatter(problem: Problem, best: Solution, count: int, width: float) -> float:
    """The relative RMS change of the peak, over wavefronts that the pixels' noise allows."""
    matrix = problem.normal_equations(best, count)[0][:-1, :-1]
    sizes = np.sqrt(np.diag(matrix)) + 1e-30
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    draws = np.random.default_rng(0).normal(size=(_DRAWS, len(sizes)))
    changes = (draws / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T / sizes
    changes = np.pad(changes[:, : count - FIRST], ((0, 0), (FIRST, zernike.MOST - count)))
    rough = problem.lattice.rough()
    peaks = np.array([_peak(rough, best.aberrations + each, width) for each in changes])
    return float(np.sqrt(np.mean((peaks / _peak(rough, best.aberrations, width) - 1) ** 2)))


def _is_as_good(other: Solution, best: Solution) -> bool:
    """Within five standard deviations, or within what a slightly wrong model may decide."""
    return other.cost < best.cost + max(25, 0.05 * best.cost)


def _better_scale(problem: Problem, best: Solution, count: int) -> float:
    """The factor on the pixel's size that the images ask for, or else 1."""
    scaled = problem.descend(best, count, 12, 3e-3, free_scale=True)
    is_misfit = max(unexplained(problem, best, margin=0)) > _EXPLAINED / 2
    if is_misfit and not _is_as_good(best, scaled):
        return float(scaled.scale)
    if len({each.defocus for each in problem.exposures}) > 1:
        return 1.0
    # In one plane, strong aberrations can mimic a wider spot. Then far weaker ones fit as well.
    scaled = problem.start(0.3 * best.aberrations)
    for terms in (min(count, count_of(3)), min(count, count_of(4)), count):
        scaled = problem.descend(scaled, terms, 15, 3e-3, free_scale=True)
    weak, strong = (np.linalg.norm(x.aberrations[FIRST:count]) for x in (scaled, best))
    is_simpler = weak < 0.7 * strong and scaled.scale < 0.9
    return float(scaled.scale) if is_simpler and _is_as_good(scaled, best) else 1.0


def search(problem: Problem, given: np.ndarray, degree: int | None, width: float) -> Found:
    """Fit a wavefront.

    Args:
        problem: The images. Their weights are set here.
        given: All coefficients. They are the first start, and those that are not fitted stay.
        degree: The highest of the fitted polynomials, or None to choose it.
        width: The `resolution` of the focus.
    """
    top = degree or USUAL_DEGREE
    best, *others = _minima(problem, given, top)
    count = count_of(min(top, 6))
    best = problem.descend(best, count, 6, 0.01)
    problem.reweigh(best)
    best = lower = problem.descend(best, count, 10, 1e-3)
    while count < count_of(top):
        more = count_of(min(zernike.degree(count) + 2, top))
        lower, higher = best, problem.descend(best, more, 10, 1e-3)
        # A term that only fits noise lowers χ² by 1.
        if degree is None and best.cost - higher.cost < 2 * (more - count):
            lower = higher
            break
        best, count = higher, more
    problem.reweigh(best)
    best = problem.descend(best, count, 15, 2e-4)

    near = [each for each in others[:2] if problem.cost(each) < 3 * problem.cost(lower)]
    rivals = [best, *(problem.descend(each, count, 10, 1e-3) for each in near)]
    best = min(rivals, key=lambda each: each.cost)
    twin: Solution | None = _mirrored(problem, best, count)
    assert twin is not None
    if len({each.defocus for each in problem.exposures}) > 1 or not _is_as_good(
        twin._replace(cost=problem.cost(twin)), best
    ):
        twin = problem.descend(twin, count, 6, 0.01)
        best, twin = sorted((best, twin), key=lambda each: each.cost)
        if not _is_as_good(twin, best) or distance(problem, best, twin) < _SAME:
            twin = None

    alike = [each for each in rivals if _is_as_good(each, best)]
    peak, *peaks = (_peak(problem.lattice, x.aberrations, width) for x in (best, lower, *alike))
    of_degree, *of_rivals = (abs(each / peak - 1) for each in peaks)
    change = max(_HIGHER * of_degree, *of_rivals)
    hidden = (max(unexplained(problem, best, margin=2)) / _MISFIT_PER_RADIAN) ** 2
    error = math.hypot(_scatter(problem, best, count, width), change, hidden)
    return Found(best, twin, count, error, _better_scale(problem, best, count))
