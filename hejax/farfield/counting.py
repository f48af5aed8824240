"""A count over a far field's lobes, its error budget, and what to refine next."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hejax.numerics.refinement import refine_until
from hejax.numerics.tracing import constant, is_traced, xp
from hejax.numerics.vectors import square

from .base import ErrorBudget, FarField
from .count import Density
from .lobe_light import FarLight, Part, Term
from .lobes import Lobe, distance, fading, overlaps
from .nodes import Patch, Rim, Rule, along_ray, beyond_reach, flat_patch, is_split, patch, roughness
from .window import Window

_BETWEEN_NODES = 1.5  # times the change on other nodes: for even ones, that is twice the error
_UNCANCELLED = 0.15  # of the changes from a second estimate, added without their signs
_ROUGH = 0.3  # times the square of the finest structure's share, which aliases about so much
UNDERESTIMATE = 3.0  # the most by which a lobe's footprint is taken to understate its photons
_OMITTED = 0.15  # of the allowed error, for lobes that are left out
_FROM_THE_FIELD = 0.8  # of a lobe's allowed error: its field is first asked for this accuracy
_WORST = 0.3  # whatever errs by this share of the worst is refined with it
_OVER_FLOOR = 2.0  # times an error that no refining removes: to go below this gains too little
_ROUNDS = 29  # a guard only, since the nodes and the field each have a limit of their own
_FINER_FIELDS = 4  # times that a count may refine its field
MOST_WAVES = 400_000  # over one lobe
_FAINT = 1e-4  # of the error allowed to all the light: below it, a hard count is left as a bound


class Task(NamedTuple):
    """A sum over lobes.

    Attributes:
        density: What each wave adds.
        of: The "signal" or the "laser" light, or "both" for the signal beside the lasers.
        window: The directions and colours that the nodes must cover.
        refine: By which the first rules are finer, in frequency, along a ray and in rays.
        same_rays: Whether all frequencies must have the same directions.
        ceiling: Behind a threshold: the density with no background. It bounds what lies beyond
            the nodes.
        unseen: Lobes that are known to add nothing.
    """

    density: Density
    of: str
    window: Window | None = None
    refine: tuple[int, ...] = (1, 1, 1)
    same_rays: bool = False
    ceiling: Density | None = None
    unseen: tuple[int, ...] = ()


class Sums(NamedTuple):
    """A term's value, and its errors from its nodes, from their reach and from the field.

    `roughness` is over the rule's axes. `blame` says how much of the field's error each lobe has.
    """

    value: Any
    nodes: Any
    reach: Any
    field: Any
    roughness: Any
    blame: Mapping[int, Any]


class Counted(NamedTuple):
    """A count, with the `field` and the `rules` that gave it.

    Its `errors` are by cause: the quadrature's "nodes"; the solver's "field"; a limit on its
    "memory"; light in the "wings" that was left out; and the next "order" in the Lagrangian. It
    `is_faint` if it is only a bound.
    """

    value: Any
    errors: dict[str, Any]
    field: FarField
    rules: dict[Term, Rule]
    is_faint: bool = False

    @property
    def error(self) -> Any:
        return sum(self.errors.values())


def stacked(lobes: Sequence[Lobe]) -> Lobe:
    return Lobe(*(xp.stack(each) for each in zip(*(lobe[:4] for lobe in lobes), strict=True)))


def first_rule(task: Task, tolerance: float) -> Rule:
    """What a Gaussian lobe needs for a tolerance. The counts are fitted to such lobes."""
    folds = math.log(1 / min(tolerance, 3e-3))
    reach, more = math.sqrt(2 * folds) + 1.3, max(folds - 7.5, 0)
    counts = 12 + 1.3 * more, 12 + more, 8 + more / 2
    finer = (math.ceil(count * factor) for count, factor in zip(counts, task.refine, strict=True))
    return Rule(tuple(finer), (reach, reach), task.same_rays)


class Counter:
    """The sums of one task over the signal or the lasers. Its `field` may be refined.

    `owner` is the `AdaptiveQuadrature`. `photons` bounds what each lobe may send into the task's
    window, and `products` what the interference of each two lobes may.
    """

    def __init__(self, owner: Any, signal: FarField, lasers: FarField, task: Task) -> None:
        self.owner, self.task, self._signal, self._lasers = owner, task, signal, lasers
        self.field = lasers if task.of == "laser" else signal
        self.lobes = self.field.support()
        if task.window is not None:
            task.window.require_cone(signal.ndim)
        every = constant(stacked(self.lobes))
        self.photons = every.photons * fading(distance(every, constant(task.window)))
        self.photons = self.photons * ~np.isin(range(len(self.lobes)), task.unseen)
        whole, seen = xp.sqrt(every.photons), xp.sqrt(self.photons)
        self.products = xp.minimum(overlaps(every) * xp.outer(whole, whole), xp.outer(seen, seen))
        self._volumes = abs(xp.diagonal(every.spread, axis1=1, axis2=2).prod(1))

    def _rim(self, lobe: Lobe) -> Rim | None:
        """That of the nearest laser that has one, if the lasers' light takes part."""
        rimmed = [each for each in self._lasers.support() if each.rim is not None]
        if self.task.of != "both" or lobe.rim is not None or not rimmed:
            return None
        axes, angles = (
            xp.stack(x) for x in zip(*((x.direction, x.rim) for x in rimmed), strict=True)
        )
        nearest = (axes @ lobe.direction).argmax()
        return Rim(xp.take(axes, nearest, axis=0), xp.take(angles, nearest, axis=0))

    def _patches(self, rules: Mapping[Term, Rule], embedded: bool) -> list[Patch]:
        lobes, window = [self.lobes[term.lobe] for term in rules], self.task.window

        def one(lobe: Lobe, rule: Rule) -> Patch:
            if self.field.ndim < 3:
                return flat_patch(lobe, window, rule, embedded, self.field.ndim)
            return patch(lobe, window, rule, embedded, self._rim(lobe))

        is_alike = (
            len(
                {(rule, lobe.rim is None) for rule, lobe in zip(rules.values(), lobes, strict=True)}
            )
            == 1
        )
        if len(lobes) == 1 or not is_alike or not is_traced((lobes, window)):
            return list(map(one, lobes, rules.values()))
        every = jax.tree.map(lambda *each: jax.numpy.stack(each), *lobes)  # to compile it once
        found = jax.vmap(lambda lobe: one(lobe, next(iter(rules.values()))))(every)
        return [jax.tree.map(lambda each, i=i: each[i], found) for i in range(len(lobes))]

    def _is_split(self, term: Term) -> bool:
        lobe = self.lobes[term.lobe]
        return self.field.ndim == 3 and is_split(lobe, self.task.window, self._rim(lobe))

    def light(
        self, rules: Mapping[Term, Rule], patches: Any = None, field: FarField | None = None
    ) -> FarLight:
        parts = [
            Part(term, each.nodes, along_ray(rule, self._is_split(term)))
            for (term, rule), each in zip(
                rules.items(), patches or self._patches(rules, False), strict=True
            )
        ]
        return self.light_at(parts, field)

    def light_at(self, parts: Sequence[Part], field: FarField | None = None) -> FarLight:
        field, is_laser = field or self.field, self.task.of == "laser"
        signal, lasers = (self._signal, field) if is_laser else (field, self._lasers)
        return FarLight(self.owner, signal, lasers, parts, self.task.of)

    def sums(self, rules: Mapping[Term, Rule], errors: bool = True) -> dict[Term, Sums]:
        """Without `errors`, it has only what the first nodes show of themselves."""
        density, patches = self.task.density, self._patches(rules, False)
        first = self.light(rules, patches)
        values = between = rougher = first.split(density(first))
        second, ceiling = first, self.task.ceiling
        highest = values if ceiling is None else first.split(ceiling(first))
        if errors:
            embedded = self.light(rules, self._patches(rules, True))
            between = embedded.split(density(embedded))
            if (field := self.budget(rules).second) is not None:
                second = self.light(rules, patches, field)
                rougher = second.split(density(second))
        found = {}
        for index, (term, rule) in enumerate(rules.items()):
            value, own = values[index].sum(), constant(values[index])
            rough = roughness(own, rule, self.task.window, self._is_split(term))
            nodes = _ROUGH * rough.max() ** 2 / (abs(own).sum() + 1e-300)
            change = constant(rougher[index]) - own
            found[term] = Sums(
                value,
                nodes + _BETWEEN_NODES * abs(constant(between[index].sum() - value)),
                beyond_reach(*constant((highest[index], patches[index].outwardness))),
                abs(change.sum()) + _UNCANCELLED * abs(change).sum(),
                rough,
                {} if is_traced(own) else _blame(first, second, index),
            )
        return found

    def budget(self, terms: Any) -> ErrorBudget:
        return self.field.errors(sorted({x for term in terms for x in (term.lobe, *term.partners)}))

    def left_out(self, terms: Sequence[Term]) -> Any:
        """A bound on the photons of the lobes and the products of lobes that no term holds."""
        held = np.zeros(self.products.shape, bool)
        for term in terms:
            lobes = [term.lobe, *term.partners]
            held[term.lobe, lobes] = held[lobes, term.lobe] = True
        return UNDERESTIMATE * (self.products * ~held).sum()

    def counted(self, rules: Mapping[Term, Rule], sums: Mapping[Term, Sums]) -> Counted:
        value, budget = sum(sums[term].value for term in rules), self.budget(rules)
        errors = {
            "nodes": sum(sums[term].nodes + sums[term].reach.sum() for term in rules),
            "field": sum(self.field_error(term, sums[term], budget) for term in rules),
            "memory": sum(
                budget.unresolved.get(x.lobe, 0.0) * abs(constant(sums[x].value)) for x in rules
            ),
            "wings": self.left_out(list(rules)) + budget.omitted,
            "order": budget.relative * abs(constant(value)),
        }
        return Counted(value, errors, self.field, dict(rules))

    def field_error(self, term: Term, sums: Sums, budget: ErrorBudget) -> Any:
        lobe = self.lobes[term.lobe]
        dropped = (
            budget.dropped.get(term.lobe, 0.0) * self.photons[term.lobe] / (lobe.photons + 1e-300)
        )
        # Dropped light also interferes with the rest: (√N + √n)² = N + n + 2√(Nn).
        safety_factor = 1 if self.task.window is None else budget.safety_factor
        return (
            safety_factor * sums.field + dropped + 2 * (dropped * abs(constant(sums.value))) ** 0.5
        )

    def terms(self, allowed: float) -> list[Term]:
        """Those that leave out only a part of an error. Needs known values."""
        least = _OMITTED * allowed / UNDERESTIMATE
        weights = 2 * self.products.sum(1) - self.products.diagonal()
        order = np.argsort(weights, kind="stable")
        is_kept = np.cumsum(weights[order]) > least / 2
        is_kept[-1] = True
        kept = sorted(order[is_kept].tolist(), key=lambda lobe: (self._volumes[lobe], lobe))
        matters = self.products > least / (2 * len(kept) ** 2)
        near = {a: tuple(b for b in kept if b != a and matters[a, b]) for a in kept}
        return [
            Term(a, tuple(b for b in kept[i:] if b in near[a]), near[a]) for i, a in enumerate(kept)
        ]


def _blame(first: FarLight, second: FarLight, index: int) -> dict[int, float]:
    """Each lobe's change between the two fields, times the light that it multiplies."""
    (term, nodes, _), ours, theirs = first.parts[index], first.by_lobe[index], second.by_lobe[index]
    if not term.partners or first is second:
        return {term.lobe: 1.0}

    def size(amplitude: Any) -> Any:
        return np.sqrt(square(amplitude).sum(0))

    whole, own = size(sum(ours[x] for x in (term.lobe, *term.partners))), size(ours[term.lobe])
    return {
        x: float(
            (nodes.cell * size(ours[x] - theirs[x]) * (whole if x == term.lobe else own)).sum()
        )
        for x in (term.lobe, *term.partners)
    }


def _finer(rule: Rule, sums: Sums, allowed: float) -> Rule:
    """Further out where light is cut off, and with more nodes along the roughest axes."""
    counts, reach = np.array(rule.counts, float), np.array(rule.reach)
    worst = max(sums.nodes, *sums.reach)
    if (is_cut := sums.reach >= _WORST * worst).any():
        growth = np.where(sums.reach > 10 * allowed, 1.6, 1.3) ** is_cut
        reach, counts = reach * growth, counts * np.append(growth, 1) ** 0.6
    if sums.nodes >= _WORST * worst:
        growth = 1.9 if sums.nodes > 10 * allowed else 1.45
        counts *= np.where(sums.roughness >= _WORST * sums.roughness.max(), growth, 1)
    counts[2] += -math.ceil(counts[2]) % 2
    if counts.prod() > MOST_WAVES:
        return rule
    return rule._replace(
        counts=tuple(np.ceil(counts).astype(int).tolist()), reach=tuple(reach.tolist())
    )


class _Refinement:
    """The steps of refining a count. Terms whose nodes and lobes are unchanged keep their sums."""

    def __init__(self, counter: Counter, tolerance: float, enough: float) -> None:
        self.counter, self.tolerance, self.enough = counter, tolerance, enough
        self.allowed = self.least = max(tolerance * float(counter.photons.sum()), enough)
        self.accuracies: dict[int, float] = {}
        self.rules: dict[int, Rule] = {}
        self.sums: dict[Term, Sums] = {}
        self.field_errors: list[float] = []

    def count(self) -> Counted:
        """A lobe that is new gets the accuracy that its footprint asks for."""
        counter, terms, wanted = self.counter, self.counter.terms(self.least), {}
        for lobe in (term.lobe for term in terms if term.lobe not in self.rules):
            share = self.allowed / (len(terms) ** 0.5 * counter.products[lobe].sum() + 1e-300)
            wanted[lobe] = _FROM_THE_FIELD * max(share, self.tolerance / 2)
            self.rules[lobe] = first_rule(counter.task, max(share, self.tolerance))
        self.accuracies |= wanted
        counter.field = counter.field.refined(wanted) or counter.field
        rules = {term: self.rules[term.lobe] for term in terms}
        if fresh := {term: rule for term, rule in rules.items() if term not in self.sums}:
            self.sums |= counter.sums(fresh)
        found = counter.counted(rules, self.sums)
        return found._replace(is_faint=found.error > abs(found.value) / 2)

    def _forget(self, lobes: Any) -> bool:
        self.sums = {term: each for term, each in self.sums.items() if term.lobe not in lobes}
        return bool(lobes)

    def finer_nodes(self, found: Counted, allowed: float) -> bool:
        """For the terms that err most, if together they exceed what is allowed to their nodes."""
        errors = {term: self.sums[term].nodes + self.sums[term].reach.sum() for term in found.rules}
        each, lobes = max(allowed / len(errors), _WORST * max(errors.values())), []
        for term, rule in found.rules.items() if found.errors["nodes"] > allowed else ():
            if errors[term] >= each and (finer := _finer(rule, self.sums[term], allowed)) != rule:
                self.rules[term.lobe] = finer
                lobes.append(term.lobe)
        return self._forget(lobes)

    def finer_field(self, found: Counted, allowed: float, most: int) -> bool:
        """For the lobes that err most, for as long as that helps."""
        counter, error, before = self.counter, found.errors["field"], self.field_errors
        if error <= allowed or len(before) >= most or (len(before) > 1 and error > before[-2] / 2):
            return False
        budget, wanted = counter.budget(found.rules), {}
        errors = {term: counter.field_error(term, self.sums[term], budget) for term in found.rules}
        factor = float(np.clip(0.6 * allowed / error, 0.02, 0.45))
        for term in (x for x, each in errors.items() if each >= _WORST * max(errors.values())):
            sums = self.sums[term]
            blame = sums.blame if sums.field > errors[term] / 2 else {term.lobe: 1.0}
            for lobe in (x for x, part in blame.items() if part >= _WORST * max(blame.values())):
                if not budget.unresolved.get(lobe):
                    wanted[lobe] = factor * min(self.accuracies[lobe], 0.3)
        if (field := counter.field.refined(wanted)) is None:
            return False
        counter.field, self.accuracies = field, self.accuracies | wanted
        before.append(error)
        return self._forget({x.lobe for x in self.sums if wanted.keys() & {x.lobe, *x.partners}})

    def _allowed_to(self, found: Counted) -> float:
        omitted = self.counter.budget([]).omitted
        return max(self.tolerance * abs(found.value), self.enough, _OVER_FLOOR * omitted)

    def is_hopeless(self, found: Counted) -> bool:
        """Whether a count misses its tolerance, and is too faint to be worth more work."""
        counter, size = self.counter, abs(found.value) + found.error
        computed = sum(counter.lobes[term.lobe].photons for term in found.rules)
        is_tiny = size < _FAINT * counter.owner.tolerance * computed
        is_hard = found.error > size / 2 or counter.task.ceiling is not None
        is_open = found.error > self._allowed_to(found) and found.errors["wings"] < size / 2
        return bool(is_tiny and is_hard and is_open)

    def is_done(self, found: Counted) -> bool:
        return not found.error > self._allowed_to(found) or self.is_hopeless(found)

    def finer(self, found: Counted) -> Counted | None:
        """The count with more lobes, or finer nodes, or a finer field; None if nothing helps."""
        errors, size = found.errors, abs(found.value) + found.error
        fixed = errors["order"] + errors["memory"]
        allowed = max(self._allowed_to(found), self.tolerance * size / 3, _OVER_FLOOR * fixed)
        self.allowed, self.least = allowed, min(self.least, allowed)
        if self.counter.terms(self.least) != list(found.rules):
            return self.count()
        # Nodes are cheap, and the field's error is only known on good ones.
        left = allowed - fixed - min(errors["wings"], _OMITTED * allowed)
        for_nodes = max(0.9 * (left - errors["field"]), 0.2 * left, errors["field"] / 5)
        for_field = max(left - errors["nodes"], errors["nodes"] / 3)
        most = 1 if found.is_faint else _FINER_FIELDS
        if self.finer_nodes(found, for_nodes) or self.finer_field(found, for_field, most):
            return self.count()
        return None


def refined_count(counter: Counter, tolerance: float, enough: float = 0.0) -> Counted:
    """Refine whatever errs most, until the error is within the tolerance or below `enough` photons.

    It needs known values.
    """
    steps = _Refinement(counter, tolerance, enough)
    found = refine_until(steps.is_done, steps.count(), steps.finer, _ROUNDS)
    return found._replace(is_faint=True) if steps.is_hopeless(found) else found
