"""`phase_matching`."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from hejax.errors import InputError
from hejax.numerics.tracing import is_traced
from hejax.physics.optics.beamline import Beamline
from hejax.physics.pulses import AbstractPulse
from hejax.physics.pulses.base import AbstractWave
from hejax.physics.vacuum import AbstractVacuum, HeisenbergEuler
from hejax.solvers.base import AbstractSetup, as_pulses
from hejax.solvers.emission.channels import Channel, derivatives
from hejax.solvers.emission.problem import MOST_PULSES

from .beams import Beams
from .result import Match, PhaseMatching

MOST_BEAMS = 32
_MOST_SIX = 100  # six-photon channels that are kept


def travelling(pulses: Sequence[AbstractPulse]) -> dict[int, AbstractWave]:
    """By index: the pulses that have one direction and one colour where they meet."""
    return {
        index: pulse
        for index, pulse in enumerate(pulses)
        if isinstance(pulse, AbstractWave) and not isinstance(pulse, Beamline)
        if pulse.travels and pulse.wavenumber
    }


def _terms(vacuum: AbstractVacuum, amplitude: float) -> tuple[Any, bool]:
    """The four-photon tensor, and whether there is a six-photon term. QED's compiles nothing."""
    if type(vacuum) is HeisenbergEuler:
        quartic = vacuum.replace(photons=[4] * (4 in vacuum.photons))
        return 2 * np.diag([quartic(1.0, 0.0), quartic(0.0, 1.0)]), 6 in vacuum.photons
    four, six, _ = jax.device_get(derivatives(vacuum, np.asarray(amplitude)))
    return four, bool(six.any())


def _rows(count: int, absorbed: int, emitted: int) -> tuple[Any, Any]:
    """The legs and signs of the channels in which no beam both gives and takes a photon.

    With many beams these are too many to list as `Channel`s.
    """
    ins, outs = (
        np.array(list(itertools.combinations_with_replacement(range(count), each)))
        for each in (absorbed, emitted)
    )
    masks = [np.bitwise_or.reduce(1 << each, axis=1) for each in (ins, outs)]
    first, second = np.nonzero(masks[0][:, None] & masks[1] == 0)
    return np.hstack([ins[first], outs[second]]), np.repeat([1.0, -1.0], [absorbed, emitted])


def _matches(
    beams: Beams, indices: Any, legs: Any, signs: Any, ndim: int, tensor: Any = None
) -> list[Match]:
    frequency, direction, mismatch = beams.carriers(legs, signs)
    frequency[frequency < 1e-9 * beams.footprints.wavenumber[legs].max(1)] = 0.0
    acceptance, parallel = beams.acceptance(legs, direction), beams.are_parallel(legs, direction)
    parallel &= abs(mismatch) <= acceptance
    matched = (abs(mismatch) <= acceptance) & (frequency > 0) & ~parallel
    overlap, polarization = np.full((2, len(legs)), None)
    if matched.any():
        overlap[matched] = beams.overlap(legs[matched], signs)
        if tensor is not None:
            share = beams.polarization_share(legs[matched], signs, direction[matched], tensor)
            polarization[matched] = share
    cut = int((signs > 0).sum())
    channels = [Channel(tuple(x[:cut]), tuple(x[cut:])) for x in indices[legs].tolist()]
    inside = [None if x < 0 else int(indices[x]) for x in beams.hiding(frequency, direction)]
    numbers = frequency.tolist(), direction, mismatch.tolist(), acceptance.tolist()
    rows = zip(
        channels, *numbers, overlap, polarization, parallel.tolist(), inside, legs, strict=True
    )
    return [Match(*row, beams, ndim) for row in rows]  # type: ignore[call-arg]


def _rank(match: Match) -> tuple[Any, ...]:
    """Matched channels go by what is left of their signal, but last if a laser hides it. The
    others go by their mismatch."""
    losses = [x for x in (match.share, match.overlap, match.polarization_share) if x is not None]
    if match.is_matched:
        return 0, match.inside is not None, -round(float(np.prod(losses)), 6)
    return 1 + match.are_parallel + 2 * (match.wavenumber <= 0), round(
        abs(match.mismatch) / match.acceptance, 6
    )


def _six_photons(beams: Beams, indices: Any, ndim: int) -> tuple[list[Match], int]:
    """The best matched ones, and the number of the others that are matched."""
    found, count = [], 0
    widest = (beams.footprints.spreads * [2, 1, 1]).max(1) + 1e-8 * beams.footprints.wavenumber
    for absorbed in (4, 3, 2):
        legs, signs = _rows(len(indices), absorbed, 5 - absorbed)
        legs = legs[beams.footprints.wavenumber[legs] @ signs > 1e-6]
        _, direction, mismatch = beams.carriers(legs, signs)
        near = abs(mismatch) <= widest[legs].sum(1)
        near[near] = ~beams.are_parallel(legs[near], direction[near])
        if not near.any():
            continue
        legs, ratio = legs[near], abs(mismatch[near])
        ratio /= beams.acceptance(legs, direction[near])
        best = np.argsort(ratio.round(6), kind="stable")[: (ratio <= 1).sum()]
        count += len(best)
        if len(best):
            found += _matches(beams, indices, legs[best[:_MOST_SIX]], signs, ndim)
    found = sorted((each for each in found if each.is_matched), key=_rank)[:_MOST_SIX]
    return found, count - len(found)


def phase_matching(
    pulses: AbstractSetup | Sequence[AbstractPulse], *, names: Sequence[str | None] | None = None
) -> PhaseMatching:
    """Which channels of three or more beams are phase-matched, and which angles would match others.

    It scatters nothing. It takes each pulse as the Gaussian that approximates it, so its shares of
    the signal are estimates. The angles are exact for the beams' carriers.

    Args:
        pulses: A list with 3 to 32 beams, or a `Collision` or `Simulation`. A set-up brings its
            vacuum, which is otherwise QED's. On a 2D grid, the beams turn only in its plane.
        names: One for each pulse, for the table. By default, their indices.

    Example:
        ```python
        laser = {"energy": 25, "duration": 25 * hx.units.fs, "waist": 3}
        beams = [(0.4, 90, 0), (0.4, 90, 90), (0.8, 20, 0)]
        pulses = [
            hx.FocusedPulse(**laser, wavelength=colour, **hx.orientation(*np.radians(angles)))
            for colour, *angles in beams
        ]
        (turn,) = hx.phase_matching(pulses)["0+1-2"].turns
        pulses[turn.pulse] = pulses[turn.pulse].replace(**hx.orientation(*turn.angles))
        assert hx.phase_matching(pulses)["0+1-2"].is_matched
        ```
    """
    vacuum: AbstractVacuum = HeisenbergEuler()
    ndim = 3
    given: Any = pulses
    if isinstance(given, AbstractSetup):
        ndim = getattr(getattr(given, "grid", None), "ndim", 3)
        vacuum, given = given.vacuum, given.pulses
    given = as_pulses("pulses", given)
    if is_traced((given, vacuum)):
        raise InputError("pulses", "their values are traced. Call this outside jit, vmap and grad.")
    names = [None] * len(given) if names is None else names
    if isinstance(names, str) or len(names) != len(given):
        raise InputError("names", f"there are {len(given)} pulses. Give a list with one for each.")
    waves = travelling(jax.device_get(given))
    if not 3 <= len(waves) <= MOST_BEAMS:
        cause = f"{len(waves)} of them are beams with one direction and one colour"
        raise InputError("pulses", f"{cause}. Give 3 to {MOST_BEAMS}.")
    beams, indices = Beams.of(list(waves.values())), np.array(list(waves))
    four, has_six = _terms(vacuum, beams.footprints.amplitude.sum())

    legs, signs = _rows(len(waves), 2, 1)
    tensor = four if np.isfinite(four).all() and four.any() else None
    found = _matches(beams, indices, legs[legs[:, 0] != legs[:, 1]], signs, ndim, tensor)
    found.sort(key=_rank)
    notes = [("into itself", "a + b − b is always matched, with the colour and direction of a")]
    if not four.any():
        notes.append(("dark", "this vacuum has no four-photon term, so those channels are empty"))
    unlisted = 0
    if has_six and len(waves) > MOST_PULSES:
        notes.append(("six photons", f"not searched among more than {MOST_PULSES} beams"))
    elif has_six:
        more, unlisted = _six_photons(beams, indices, ndim)
        found += more
    if rest := [name or f"pulse {i}" for i, name in enumerate(names) if i not in waves]:
        notes.append(("left out", f"{', '.join(rest)}: no free beam of one direction and colour"))
    return PhaseMatching(tuple(found), tuple(name or "" for name in names), unlisted, notes)
