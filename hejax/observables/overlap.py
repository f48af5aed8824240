"""A warning for detectors that are combined, and count some of the same photons."""

import itertools
from collections.abc import Sequence

import numpy as np

from hejax.errors import Kind, warn
from hejax.numerics.tracing import known

from .detector import Detector

_CROSSED = 1e-3  # the cosine between two polarisers


def _overlap(a: Detector, b: Detector) -> bool:
    bands = [each.wavelengths for each in (a, b) if each.wavelengths is not None]
    if bands and max(x[0] for x in bands) >= min(x[1] for x in bands):
        return False
    if a.polarization is not None and b.polarization is not None:
        first, second = np.cross(a.direction, a.polarization), np.cross(b.direction, b.polarization)
        if abs(first @ second) < _CROSSED * np.linalg.norm(first) * np.linalg.norm(second):
            return False
    if getattr(a, "at", None) != getattr(b, "at", None):  # light that one camera misses may drift
        return True
    return bool(a.holds(b.points()).any() or b.holds(a.points()).any())


def warn_of_overlaps(detectors: Sequence[Detector]) -> None:
    """Under `jit`, detectors that move with the pulses pass."""
    for (i, a), (j, b) in itertools.combinations(enumerate(known(detectors) or ()), 2):
        if _overlap(a, b):
            cause = f"numbers {i} and {j} may count the same photons, which are then evidence twice"
            advice = "Part their openings, their colours or their polarisers, or leave one out."
            warn("detector", cause, advice, kind=Kind.OTHER)
