"""A differentiable simulator of the nonlinear quantum vacuum.

Importing hejax turns on JAX's 64-bit floats. The names in `__init__.pyi` load on first use, so
that the command line starts at once.
"""

import sys

import lazy_loader

from . import _double, _moved
from ._version import __version__ as __version__

_double.use_double_precision()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.insert(0, _moved.Finder())
