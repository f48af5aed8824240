"""Fields on more points, for viewers that join the points of a spectral grid by straight lines."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

_PER_WAVELENGTH = 10
_MOST_POINTS = 2e7


def smooth_shape(snapshots: Iterable[np.ndarray]) -> list[int]:
    """A shape with ten points per wavelength, for the waves with 95% of each snapshot's energy."""
    factors: np.ndarray = np.ones(1)
    for fields in snapshots:
        axes, shape = range(1, fields.ndim), fields.shape[1:]
        power = (np.abs(np.fft.fftn(fields, axes=axes)) ** 2).sum(axis=0)
        highest = []
        for axis, count in enumerate(shape):
            cycles, line = (
                np.abs(np.fft.fftfreq(count)),
                power.sum(tuple({*range(len(shape))} - {axis})),
            )
            order = np.argsort(cycles)
            highest.append(cycles[order][np.searchsorted(line[order].cumsum(), 0.95 * line.sum())])
        factors = np.maximum(factors, np.ceil(_PER_WAVELENGTH * np.array(highest)))
    while factors.max() > 1 and factors.prod() * math.prod(shape) > _MOST_POINTS:
        factors[factors.argmax()] -= 1
    return (factors * shape).astype(int).tolist()


def resampled(fields: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Fourier interpolation of each component, which the first axis counts, to a finer shape."""
    from scipy import signal

    for axis, count in enumerate(shape, 1):
        fields = (
            fields if count == fields.shape[axis] else signal.resample(fields, count, axis=axis)
        )
    return fields
