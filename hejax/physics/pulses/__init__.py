"""The fields that a simulation starts from, one family to a file."""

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
from .static import StaticField

__all__ = [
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
