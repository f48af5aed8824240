"""The photons that pass each optic. It needs known values."""

import itertools
import math
from typing import Any

import numpy as np

from hejax.physics.optics.beamline import Beamline

from . import propagation
from .masks import normal_rule
from .propagation import Beams, Job, Layout, Method
from .route import optics_before
from .sizes import FrozenSizes

_WAISTS = 4.0  # of the uncut beam, on each side: the length that stands in for an endless edge
_FRINGES = 20.0  # and this many diffraction angles of the opening before it
_LONGER = (
    3.0  # at each level. The light beyond falls as one over the length, so the change bounds it
)


def _with_ends(line: Beamline, index: int, level: int) -> Beamline:
    """The wires and slits at an optic's place get a length that holds the whole beam."""
    at, k, optics = line.optics[index].at, line.wavenumber, list(line.optics)
    beam = line.source(k).after(line.start, line.lenses_before(at), at)
    half = _WAISTS * beam.waist(k) + np.abs(beam.place).sum()
    for each in (x for x in reversed(optics) if x.at < at and x.shape):
        narrowest = min(x for x in each.shape.halves if x is not None)  # type: ignore[union-attr]
        half = (half + _FRINGES * (at - each.at) * math.pi / (k * narrowest)) * _LONGER**level
        break
    for i, each in enumerate(optics):
        if each.at == at and any(getattr(each, "endless", ())):
            size = np.where(each.endless, 2 * (half + np.abs(each.offset).sum()), each.size)  # type: ignore[attr-defined]
            optics[i] = each.replace(size=size)
    return line.replace(optics=optics)


def _through_last_place(method: Method, waves: list[Any], before: float) -> float:
    """The photons behind the route's last place, from the waves and the photons `before` it.

    |transmission|² multiplies out into the same terms as the transmission does.
    """
    chain, route, total = method.chain, method.route, 0.0
    for index, term in enumerate(route.terms):
        if term.place != len(route.places) - 1:
            continue
        optics, k, shifts = chain.line.optics, chain.k, chain.shifts
        weight: Any = math.prod(abs(optics[i].outside(k, shifts[i])) ** 2 for i in term.outside)
        if not term.within:
            total += weight * before
            continue
        # Each optic's factor is a·mask + b·mask², and a sharp mask is its own square.
        factors = []
        for i in term.within:
            outside = optics[i].outside(k, shifts[i])
            step = optics[i].inside(k, shifts[i]) - outside
            a, b, own = (
                2 * np.real(np.conj(outside) * step),
                abs(step) ** 2,
                (i,) * (i in term.masks),
            )
            is_sharp = chain.shapes[i].softness is None
            factors.append([(a + b, own)] if is_sharp else [(a, own), (b, 2 * own)])
        masks = [
            (weight * math.prod(x for x, _ in choice), [i for _, some in choice for i in some])
            for choice in itertools.product(*factors)
        ]
        total += method.photons(waves, index, [each for each in masks if each[0]])
    return total


def passing(beams: Beams, light: str, level: int, memory: float, stop: int) -> np.ndarray:
    """The "laser" or "signal" photons behind each of the first `stop` optics.

    First come those at the source; or for the signal, those that are made in the focus.
    """
    line, before_focus = beams.line, optics_before([beams.line], 0.0)
    first = before_focus if light == "signal" else 0
    # Totals hardly depend on the phases between colours, so a few colours are enough.
    places, shares = normal_rule(1 if line.bandwidth is None else 3 + level, math.inf, 0.0)
    wavenumbers = line.wavenumber + line.spread * places
    shifts = np.array([0j * wavenumbers, *(each.shifts(wavenumbers) for each in line.optics)])[1:].T
    paths: dict[Any, Any] = {}

    def behind(count: int, before: np.ndarray) -> np.ndarray:
        """At each colour, without any absorbers."""
        own = beams if count == first else beams._replace(line=_with_ends(line, count - 1, level))
        job = Job((light,), level, math.inf, count)
        chosen = propagation.plan(job, own.line, [own], None, memory, 0.0)
        layout, found = Layout(own, None, chosen, FrozenSizes(chosen.shared)), []
        for k, shift, arriving in zip(wavenumbers, shifts, before, strict=True):
            (method,), _ = layout.methods(k, shift, FrozenSizes(chosen.of_a_colour))
            route, done = method.route, 0
            waves: list[Any] = method.start()
            if layout.retardation:
                assert route.focus is not None and route.focus_term is not None
                if (key := route.turned_with) not in paths:
                    paths[key] = propagation.weighted_paths(own, layout.retardation)
                source = propagation.signal_source(method, layout.retardation, paths[key])
                if count == first:
                    found.append((method.areas(route.focus_term) * abs(source) ** 2).sum(0).sum())
                    continue
                waves, done = [method.emitted(source, route.focus_term)], route.focus + 1
            waves = propagation.carry(method, waves, range(done, len(route.places) - 1))
            found.append(_through_last_place(method, waves, arriving))
        return np.array(found)

    now = arriving = behind(first, shares) if light == "signal" else np.ones(len(shares))
    absorbed, found, place = np.ones(len(shares)), [], None
    for index, optic in enumerate(line.optics[:stop]):
        if index == first:
            found.append(shares @ (absorbed * now))
        if optic.shape is None:
            absorbed = absorbed * abs(optic.outside(wavenumbers, shifts[:, index])) ** 2
        elif index >= first:
            arriving, place = arriving if optic.at == place else now, optic.at
            now = behind(index + 1, arriving)
        if index >= first:
            found.append(shares @ (absorbed * now))
    return line.photon_count * np.array(found or [shares @ (absorbed * now)])
