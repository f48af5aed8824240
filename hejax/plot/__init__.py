"""Pictures. Each function returns a matplotlib figure, and axes carry their units."""

from .curves import dispersion, history, traces
from .fields import animation, fields, overview, spectrum
from .photons import photon_spectrum, sky
from .setup import setup

__all__ = [
    "animation",
    "dispersion",
    "fields",
    "history",
    "overview",
    "photon_spectrum",
    "setup",
    "sky",
    "spectrum",
    "traces",
]
