"""`Program`, by which hejax compiles a function."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx

from .trace_cache import CannotKeep, TraceCache
from .tracing import is_traced, is_tracing
from .user_code import fingerprints


class Program:
    """`equinox.filter_jit`, which compiles again if a user's code in the arguments has changed.

    Within `trace_cache.kept_in`, its trace is stored for later processes.

    Args:
        function: Takes pytrees. Their arrays are traced, and all else in them is static.
        donating: Whether the result may overwrite the arrays of all arguments but the first.
        **options: For XLA's compiler. They apply unless it is called from another traced function.
    """

    def __init__(
        self, function: Callable[..., Any], donating: bool = False, **options: Any
    ) -> None:
        functools.update_wrapper(self, function)
        self.function, self.donating = function, donating
        self.options: dict[str, Any] = {"compiler_options": options} if options else {}
        donate: Any = "all-except-first" if donating else "none"

        @functools.wraps(function, updated=())
        def keyed(*arguments: Any, user_code: Any = (), **keywords: Any) -> Any:
            return function(*arguments, **keywords)

        del keyed.__wrapped__  # or equinox would check calls against the function's signature
        self._inner = eqx.filter_jit(keyed, donate=donate)
        self._outer = eqx.filter_jit(keyed, donate=donate, **self.options)
        self.lower = self._outer.lower  # type: ignore[attr-defined]

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else functools.partial(self, instance)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        call = arguments, keywords
        code, failure = fingerprints(call), None
        if is_traced(call) or is_tracing():
            return self._inner(*arguments, user_code=code, **keywords)
        if (cache := TraceCache.active) is not None:
            compiled, arrays = cache.find(self, call)
            if (failure := compiled.exception()) is None:
                return compiled.result()(*arrays)
        # If the fault was the function's own and not the cache's, this raises it.
        result = self._outer(*arguments, user_code=code, **keywords)
        if failure is not None and not isinstance(failure, CannotKeep):
            cause = f"the cache of traces failed ({failure!r:.200}), which only costs time"
            warnings.warn(f"{cause}. Deleting its folder is safe.", RuntimeWarning, stacklevel=2)
        return result

    def ahead(self, *arguments: Any, **keywords: Any) -> None:
        """Within `kept_in`, begin to compile in a second thread for a call that is to come.

        Arrays may be given as `jax.ShapeDtypeStruct`s.
        """
        if (cache := TraceCache.active) is not None:
            cache.find(self, (arguments, keywords), in_background=True)
