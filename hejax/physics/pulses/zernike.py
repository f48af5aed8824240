"""Zernike polynomials, numbered from 0 as in ANSI Z80.28 (OSA), each with an RMS of 1."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from hejax.errors import InputError, suggest
from hejax.numerics.arguments import as_array, as_integer, as_scalar
from hejax.numerics.tracing import xp

NAMES = (
    "piston",
    "tilt_y",
    "tilt_x",
    "astigmatism_45",
    "defocus",
    "astigmatism",
    "trefoil_y",
    "coma_y",
    "coma_x",
    "trefoil_x",
    "quadrafoil_y",
    "secondary_astigmatism_45",
    "spherical",
    "secondary_astigmatism",
    "quadrafoil_x",
)
MOST = 91
"""All up to the twelfth degree."""


def degree(count: int) -> int:
    """The highest among the first `count`."""
    return math.ceil((math.sqrt(8 * count + 1) - 3) / 2)


def polynomials(count: int, x: Any, y: Any) -> Iterator[tuple[int, Any]]:
    """The first `count` with their numbers, in no order, by Jacobi's recurrence."""
    top, u = degree(count), 2 * (x**2 + y**2) - 1
    cos, sin = 1 + 0 * u, 0 * u
    for m in range(top + 1):
        before, now = 0.0, 1.0
        for k in range((top - m) // 2 + 1):
            n = m + 2 * k
            norm = math.sqrt((n + 1) * (2 if m else 1))
            for order, part in {-m: sin, m: cos}.items():
                if (index := (n * (n + 2) + order) // 2) < count:
                    yield index, norm * now * part
            if k == 0:
                before, now = now, ((m + 2) * u - m) / 2
            else:
                grown = (n + 1) * (n * (n + 2) * u - m**2) * now - 2 * k * (k + m) * (
                    n + 2
                ) * before
                before, now = now, grown / (2 * (k + 1) * (k + m + 1) * n)
        cos, sin = cos * x - sin * y, sin * x + cos * y


def series(coefficients: Any, x: Any, y: Any) -> Any:
    """The sum of the polynomials with these coefficients, at places in the unit disc."""
    return sum(coefficients[j] * each for j, each in polynomials(len(coefficients), x, y))


def number(key: str, name: Any) -> int:
    """A polynomial's number, from its name or its number."""
    if isinstance(name, str) and not name.isdecimal():
        if name not in NAMES:
            raise InputError(key, f"{name!r:.60} is unknown. {suggest(name[:60], NAMES)}")
        return NAMES.index(name)
    return as_integer(key, int(name[:9]) if isinstance(name, str) else name, 0, MOST - 1)


def as_coefficients(key: str, value: Any) -> Any:
    """An array of coefficients, from a list or from a dict of names or numbers."""
    if isinstance(value, Mapping):
        given = {number(key, name): as_scalar(key, each) for name, each in value.items()}
        if len(given) < len(value):
            raise InputError(key, "one is given both by its name and by its number. Keep one.")
        value = xp.array([given.get(j, 0.0) for j in range(max(given, default=0) + 1)])
    array = as_array(key, value)
    if array.ndim != 1 or not 1 <= array.size <= MOST:
        fix = f"Give up to {MOST} coefficients in µm, or a dict such as {{'coma_x': 0.05}}."
        raise InputError(key, f"the shape is {array.shape}. {fix}")
    return array
