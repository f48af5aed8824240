"""A differentiable simulator of the nonlinear quantum vacuum.

Importing hejax turns on JAX's 64-bit floats. The names in `__init__.pyi` load on first use, so
that the command line starts at once.
"""

import lazy_loader

from .system import double as _double
from .system import released as _released
from .system.version import __version__ as __version__

_double.use_double_precision()
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _released.keep_old_paths(_public)
