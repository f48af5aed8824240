"""A spectrometer's row of samples, and the thresholds by which its light is judged."""

import numpy as np
from jaxtyping import Bool, Float

Values = Float[np.ndarray, " n"]
Mask = Bool[np.ndarray, " n"]

LIKELY = 2.5
"""In standard deviations. It shows light next to the line, where only a few places are tried."""

WING = 0.25
"""The share of the peak at which the wings begin. Narrow structure above it is the line's own."""

WEAK = 5e-3
"""A separate hump below this share of the peak is more likely a ripple of the dark level."""

FEWEST_DARK = 4
"""The fewest samples from which a dark level is judged."""

ROUNDING = 12**-0.5
"""The standard deviation of rounding to whole counts."""


def runs(mask: Mask) -> list[slice]:
    """The stretches in which a mask is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def bridged(values: Values, bad: Mask) -> Values:
    """The values, with straight lines drawn across the `bad` samples."""
    if bad.all():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(~bad), values[~bad])


def is_rounded(values: Values) -> bool:
    """Whether the values are whole counts, but for the few that bridge bad pixels."""
    whole = values == np.round(values)
    return bool(np.ptp(values) > 20 and whole[values != 0].mean() > 0.8)
