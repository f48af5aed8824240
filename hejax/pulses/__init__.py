"""The fields that a simulation starts from, one family to a file."""

from .base import AbstractPulse, AbstractWave
from .beam import GaussianBeam
from .focused import FocusedPulse
from .footprint import Footprint
from .gaussian import GaussianPulse
from .measured import MeasuredPulse
from .plane import PlaneWave
from .sampled import SampledField

__all__ = [
    "AbstractPulse",
    "AbstractWave",
    "FocusedPulse",
    "Footprint",
    "GaussianBeam",
    "GaussianPulse",
    "MeasuredPulse",
    "PlaneWave",
    "SampledField",
]
