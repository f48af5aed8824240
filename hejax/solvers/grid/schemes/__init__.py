"""The ways to turn Maxwell's equations into an ODE."""

from .base import AbstractScheme
from .envelope import Envelope
from .spectral import Spectral
from .stencil import Stencil

__all__ = ["AbstractScheme", "Envelope", "Spectral", "Stencil"]
