import time

__version__ = "0.1.0"

IMPORTED_AT = time.time()
"""A source file that has changed since may not be the code that this process runs."""
