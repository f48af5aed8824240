"""Pictures. Each function returns a matplotlib figure, and axes carry their units."""

from .beamlines import beamline, camera, optics, photon_budget
from .curves import dispersion, history, traces
from .fields import animation, fields, overview, spectrum
from .photons import photon_spectrum
from .reach import reach
from .scans import scan
from .setup import setup
from .skies import sky

__all__ = [
    "animation",
    "beamline",
    "camera",
    "dispersion",
    "fields",
    "history",
    "optics",
    "overview",
    "photon_budget",
    "photon_spectrum",
    "reach",
    "scan",
    "setup",
    "sky",
    "spectrum",
    "traces",
]
