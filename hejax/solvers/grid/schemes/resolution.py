"""The coarsest grid and the longest step at which nothing aliases."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from hejax.errors import InputError
from hejax.numerics.programs import Program
from hejax.physics.medium import Medium
from hejax.physics.pulses import Footprint
from hejax.physics.vacuum import AbstractVacuum

from .mixing import Mixing

_FEEDBACK_ERROR = 0.2  # the empirical factor in the error of `feedback_step`


def fast_count(least: float, multiple: int = 2) -> int:
    """The next multiple of `multiple` that FFTs are fast for.

    `scipy.fft.next_fast_len` is slow to import, and would choose other counts for long lines.
    """
    count = max(math.ceil(least / multiple - 1e-9), 1)
    powers = [3**a * 5**b for a in range(8) for b in range(6)]
    return multiple * min(odd << max(math.ceil(math.log2(count / odd)), 0) for odd in powers)


def alias_free_shape(
    mixings: Sequence[Mixing],
    size: Sequence[float],
    least: ArrayLike,
    tolerance: float,
    multiple: int = 2,
) -> tuple[int, ...]:
    """A small shape, no smaller than `least`, that keeps the error of every mixing in tolerance.

    It starts from one that holds all products and thins one axis after another. The error does
    not fall steadily with the spacing, so every fast count is tried from below.
    """
    lowest = np.asarray(least, float)
    reach = np.max([mixing.reach() for mixing in mixings], axis=0)[: len(size)]
    shape = [fast_count(count, multiple) for count in np.maximum(reach * size / np.pi, lowest)]
    for rank, axis in enumerate(np.argsort(shape)[::-1], 1):
        safe, shape[axis] = shape[axis], fast_count(lowest[axis], multiple)
        # The axes share the tolerance: the first may use over half of it, and the last all of it.
        allowed = tolerance * (1 + rank / len(size)) / 2
        while shape[axis] < safe and any(
            mixing.error(np.divide(size, shape).tolist()) > allowed for mixing in mixings
        ):
            shape[axis] = fast_count(shape[axis] + 1, multiple)
    return tuple(shape)


def alias_free_sampling(
    mixings: Sequence[Mixing],
    spacing: Sequence[float],
    duration: float,
    tolerance: float,
    longest: float = math.inf,
) -> float:
    """The longest spacing in time that divides the duration and adds at most `tolerance`."""
    bandwidth = 2 * max(
        footprint.spreads[0] for mixing in mixings for footprint in mixing.footprints
    )
    count = math.ceil(max(duration * bandwidth, duration / longest, 8))
    while count < 1e12:
        counts = np.unique(np.ceil(count * 1.02 ** np.arange(24)))
        steps = (duration / counts).tolist()
        errors = np.array([mixing.errors(spacing, [None, *steps]) for mixing in mixings])
        good = (errors[:, 1:] <= errors[:, :1] + tolerance).all(axis=0)
        if good.any():
            return steps[np.argmax(good)]
        count = counts[-1] + 1
    raise InputError("pulses", "their time scales differ too widely for one step. Check the units.")


@Program
def _index_shift(vacuum: AbstractVacuum, amplitude: np.ndarray) -> Array:
    """Roughly the shift n − 1 of the refractive index in a field of this amplitude."""
    f = -(amplitude**2) / 2
    return 2 * amplitude**2 * jnp.abs(jnp.array(Medium(vacuum).hessian(f, 0 * f))).max()


def feedback_step(
    sets: Sequence[Sequence[Footprint]], vacuum: AbstractVacuum, frequency: float, tolerance: float
) -> float:
    """The longest step at which the signal's effect on itself stays in tolerance.

    A step h errs by about 0.2·(n − 1)·k·h, times (ωh/2)³ once it follows the frequency ω.
    """
    amplitude = max(sum(footprint.amplitude for footprint in each) for each in sets)
    wavenumber = max(footprint.wavenumber for each in sets for footprint in each)
    shift = float(_index_shift(vacuum, np.asarray(amplitude)))
    step = tolerance / (_FEEDBACK_ERROR * shift * wavenumber + 1e-300)
    return max(step, (step * (2 / frequency) ** 3) ** 0.25)
