"""An observable's mean and spread over shots whose parameters jitter."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from hejax.errors import InputError, Kind, warn
from hejax.errors.estimate import Estimate
from hejax.numerics.arguments import as_instance, as_integer, as_number, require_double
from hejax.observables.aim import Aim, has_own_runs
from hejax.solvers.base import AbstractSetup
from hejax.system.hosts import is_first
from hejax.system.progress import progress_bar

from . import batches, quadrature, symmetry
from .jitter import Deviations, Jitter
from .sampler import Sampler

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_NEARER = 0.7  # of its distance: a clamped shot is run again there, to see what clamping changes
_LEAST_SAMPLES = 32
_SHORTCUT = 0.1  # of the tolerance: what a symmetry, a power law or a faint shot may each add
_WARNING_MARGIN = 2  # times the tolerance, since the error includes more than was refined for


@dataclasses.dataclass(frozen=True)
class Average:
    """What `average` returns. `values` with the probabilities `weights` are the distribution."""

    mean: Any
    std: Any
    error: Any
    runs: int
    values: np.ndarray = dataclasses.field(repr=False)
    weights: np.ndarray = dataclasses.field(repr=False)

    def quantile(self, share: Any) -> Any:
        """The value that this share of the shots stays below."""
        if not np.all((np.asarray(share) >= 0) & (np.asarray(share) <= 1)):
            raise InputError("share", f"got {share}. Give one from 0 to 1, such as 0.95.")

        def of(values: np.ndarray) -> Any:
            order = np.argsort(values)
            below = np.cumsum(self.weights[order]) - self.weights[order] / 2
            return np.interp(share, below, values[order])

        return np.apply_along_axis(of, 0, self.values)[()]

    @property
    def quantiles(self) -> dict[float, Any]:
        """Those at 5%, 25%, 50%, 75% and 95%."""
        return {level: self.quantile(level) for level in _LEVELS}

    def __str__(self) -> str:
        spread = np.array2string(np.asarray(self.std), formatter={"all": "{:.3g}".format})
        return f"{Estimate(self.mean, self.error)}, with a spread of {spread}"


def _of_counts(aim: Aim, runs: list[Average], setup: AbstractSetup) -> Average:
    """An aim, from the average of the counts in each of its runs."""
    means, errors = np.array([x.mean for x in runs]), np.array([x.error for x in runs])
    (mean, error), first = aim.of_means(means, errors, setup), runs[0]
    each = aim.of_single_shots(first.values, setup)
    return Average(mean, np.nan, error, sum(x.runs for x in runs), each, first.weights)


def _error_of_clamping(sampler: Sampler, points: quadrature.Points, weights: np.ndarray) -> Any:
    """The error from the shots whose pulses missed so widely that they were moved in."""
    moved = np.abs(sampler.offsets.clamped(points) - points).max(axis=1, initial=0) > 0
    if not moved.any():
        return 0.0
    likeliest = points[[(moved * weights).argmax()]]
    return abs(weights @ moved) * np.abs(sampler(likeliest, _NEARER) - sampler(likeliest))[0]


def _error_of_counts(
    sampler: Sampler, points: quadrature.Points, rule: quadrature.Rule, table: quadrature.Table
) -> np.ndarray:
    """The mean error of the shots themselves, over ([from the signal, from the lasers], output).

    An output that gives no error, such as a map or a spectrum, is taken to meet the tolerance.
    """
    errors = np.tensordot(rule.shares, sampler.errors(points), 1)
    is_unknown = (errors.sum(axis=0) == 0) & (np.ptp(table, axis=0) > 0)
    assumed = sampler.setup.count_tolerance or sampler.tolerance
    errors[0] += is_unknown * assumed * (rule.shares @ np.abs(table))
    return errors


def _warn_if_uncertain(
    sampler: Sampler, tolerance: float, of_mean: float, of_counts: float
) -> None:
    """The two relative errors are that of the quadrature, and that of the single shots."""
    if of_mean > _WARNING_MARGIN * tolerance:
        cause = (
            f"after {sampler.runs} runs the mean is uncertain by {of_mean:.1%}, which is beyond "
            f"the tolerance of {tolerance:g}"
        )
        advice = "Raise samples, or the tolerance if this error will do."
        warn("average", cause, advice, kind=Kind.UNCERTAIN_MEAN, size=of_mean)
    if of_counts > _WARNING_MARGIN * max(tolerance, sampler.setup.count_tolerance or 0):
        cause = (
            f"the mean is uncertain by {of_counts:.1%}, as its shots' counts miss their tolerance"
        )
        advice = f"Count the set-up alone with {sampler.setup.run_with} to see why."
        warn("average", cause, advice, kind=Kind.TOLERANCE_MISSED, size=of_counts)


def _mean(sampler: Sampler, tolerance: float, samples: int, seed: int, check: bool) -> PyTree:
    """An `Average` in place of each output.

    Parameters on which the outputs depend by a power law are averaged in closed form. The others go
    to a quadrature, in which shots that a symmetry makes equal are run only once.
    """
    centre, steps, allowed = sampler.offsets.centre, sampler.offsets.steps, _SHORTCUT * tolerance
    one_by_one = not sampler.setup.runs_in_batches
    scaling = np.flatnonzero(sampler.offsets.jitter.scales & one_by_one)[: len(centre) - 1]
    laws = symmetry.find_power_laws(sampler, centre, steps, scaling.tolist(), allowed)
    rest = np.delete(np.eye(len(centre)), laws.axes, axis=0)
    near, symmetries = (rest @ centre, rest @ steps), symmetry.Symmetries(np.eye(len(rest))[None])

    def shots(points: quadrature.Points) -> quadrature.Points:
        return symmetries.folded(points) @ rest

    def evaluate(points: quadrature.Points) -> quadrature.Table:
        return sampler(shots(points))

    if one_by_one and len(rest) <= quadrature.FEW:  # a whole batch would run anyway
        symmetries = symmetry.find_symmetries(evaluate, *near, allowed)
    peak, seen = quadrature.find_peak(evaluate, *near, symmetries.group)
    gap = 0 * seen[0]
    if one_by_one:  # the mean is about the centre's value times the peak's widths
        sampler.relax(allowed * peak.widths.prod())
    elif check:
        gap = np.abs(sampler.alone(centre) - seen[0]) / (np.abs(seen).max(axis=0) + 1e-300)
    found = quadrature.integrate(evaluate, peak, tolerance, samples, seed)
    rule, table, points = found.rule, found.table, shots(found.rule.points)
    size, varies = rule.shares @ np.abs(table) + 1e-300, np.ptp(table, axis=0) > 0
    error = varies * found.error + _error_of_clamping(sampler, points, rule.weights)
    error += (gap + symmetries.error + laws.error) * size
    signal, lasers = _error_of_counts(sampler, points, rule, table)
    of_counts = (signal / size).max() if check and one_by_one else 0.0
    _warn_if_uncertain(sampler, tolerance, (error / size).max(), of_counts)
    mean = np.where(varies, rule.weights @ table, table[0])
    variance = varies * (rule.shares @ (table - rule.shares @ table) ** 2)
    squares = (laws.exponents**2).sum(axis=0)  # the power laws' factor is log-normal
    gain, draws = np.exp(squares / 2), found.draws
    spread = gain * np.sqrt(np.maximum(variance * np.exp(squares) + mean**2 * np.expm1(squares), 0))
    if laws.axes:
        normal = quadrature.normal_points(len(laws.axes), len(draws), seed)
        draws = draws * np.exp(np.random.default_rng(seed).permutation(normal) @ laws.exponents)
    columns = gain * mean, spread, gain * (error + signal + lasers), draws
    parts = zip(*map(sampler.unflatten, columns), strict=True)
    averages = [Average(m, s, e, sampler.runs, values, found.chances) for m, s, e, values in parts]
    return jax.tree.unflatten(sampler.structure, averages)


def average(
    observable: Callable[[Any], Any] | Mapping[str, Callable[[Any], Any]],
    setup: AbstractSetup,
    jitter: Deviations,
    *,
    tolerance: float = 5e-3,
    samples: int = 2048,
    seed: int = 0,
    devices: batches.Devices = None,
    fit_grid: bool | None = None,
    check: bool = True,
    progress: bool = True,
    **options: Any,
) -> Any:
    """An observable's mean and spread over shots in which parameters jitter.

    Up to three numbers are averaged by quadrature, and more by quasi-random points. Both gather
    where the pulses hit, so the mean stays right when most shots miss.

    Args:
        observable: A function of the result, such as `hx.signal_photons`, or a dict of them.
        setup: A `Collision` or a `Simulation`.
        jitter: Standard deviations by the names of `with_parameters`, each in its parameter's
            unit or as a share such as "3%". All are independent, and so are the components of a
            vector. They are normal, or log-normal if the parameter must be positive.
        tolerance: The relative error allowed to the mean. By default, 0.005.
        samples: About the most runs to spend on that. By default, 2048.
        seed: That of the quasi-random points. By default, 0.
        devices: How many devices share the runs, or a list of them. By default, one.
        fit_grid: As for `optimize`.
        check: Warn if the counts themselves are poor. On a grid, that runs a bright shot again.
            By default, True.
        progress: Show a bar. By default, True.
        **options: These go to `simulate`.

    Returns:
        The `mean`, its `error`, the `std` from shot to shot, `quantiles` and `quantile(share)`;
            or a dict of such. For `Shots` or a `Sensitivity`, the mean is the whole experiment's.

    Example:
        ```python
        found = hx.average(hx.signal_photons, collision, {"pulses[1].delay": 10 * hx.units.fs})
        assert found.quantile(0.05) < found.mean < hx.signal_photons(result)
        ```
    """
    require_double()
    setup = as_instance("setup", setup, AbstractSetup, "hx.Collision(pulses)")
    if not 1e-6 <= (tolerance := as_number("tolerance", tolerance)) <= 0.1:
        raise InputError("tolerance", f"{tolerance} is out of range. Give one from 1e-6 to 0.1.")
    functions = observable if isinstance(observable, Mapping) else {"": observable}
    if not functions or not all(map(callable, functions.values())):
        raise InputError("observable", "give a function of the result, such as hx.signal_photons.")
    noise, places = Jitter(setup, jitter), batches.places_for(devices, options)
    if not len(noise):
        raise InputError("jitter", "every deviation is zero. Give one, or use the set-up alone.")
    samples = as_integer("samples", samples, max(_LEAST_SAMPLES, 3 * len(noise)))

    seed = as_integer("seed", seed, 0)

    def means(functions: Mapping[str, Any], setup: AbstractSetup) -> dict[str, Average]:
        def outputs(result: Any) -> dict[str, Any]:
            return {
                k: (f.counts if isinstance(f, Aim) else f)(result) for k, f in functions.items()
            }

        with progress_bar("runs", None, progress and is_first()) as report:
            sampler = Sampler(outputs, setup, noise, places, fit_grid, options, report)
            return _mean(sampler, tolerance, samples, seed, check)

    shared = {name: each for name, each in functions.items() if not has_own_runs(each)}
    found = means(shared, setup) if shared else {}
    for name, aim in functions.items():
        if isinstance(aim, Aim):
            own = (means({name: aim}, aim.varied(setup, run))[name] for run in aim.runs)
            found[name] = _of_counts(aim, [found[name]] if name in shared else list(own), setup)
    return {name: found[name] for name in functions} if functions is observable else found[""]
