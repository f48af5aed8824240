"""The fields that a simulation starts from, one family to a file.

A new pulse is a subclass of one of these:

- `AbstractNormalizedPulse`, for light that is given by its spectrum and its energy. It needs
  `spectrum` and `footprint`, and then works on a grid and in `hx.scatter`.
- `AbstractPulse`, for any other field. It needs `sample`, and works on a grid only.

Three words say where a pulse is:

- Its *footprint* is the Gaussian that approximates it, in space and in wave vector.
- An *enclosure* is that footprint, widened to hold rings, wings and pre-pulses too.
- Its *support* is the region of wave vectors that its spectrum fills, with a quadrature over it.
"""

from .aperture import AperturePulse
from .base import AbstractPulse, AbstractWave
from .beam import GaussianBeam
from .dipole import DipolePulse
from .focused import FocusedPulse
from .footprint import Footprint
from .gaussian import GaussianPulse
from .measured import MeasuredPulse
from .plane import PlaneWave
from .sampled import SampledField
from .spectral import AbstractNormalizedPulse
from .static import StaticField

__all__ = [
    "AbstractNormalizedPulse",
    "AbstractPulse",
    "AbstractWave",
    "AperturePulse",
    "DipolePulse",
    "FocusedPulse",
    "Footprint",
    "GaussianBeam",
    "GaussianPulse",
    "MeasuredPulse",
    "PlaneWave",
    "SampledField",
    "StaticField",
]
