"""A cache on disk of traced programs, so that a later process need not trace them again.

JAX's own cache finds a compiled program by its text, and tracing the Python code to get that text
can take longer than a small run. So within `kept_in` the text is stored too. Its file is named by a
hash of all that it depends on: the function, its static arguments, the arrays' shapes, JAX's
settings, hejax's source and the libraries' versions. A user's code is never stored, and nothing is
once the source has changed under the running process.

experiments/benchmarks/start.py measures what this saves.
"""

import contextlib
import functools
import hashlib
import io
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol

import equinox as eqx
import jax
import numpy as np
from equinox.internal import hashable_combine, hashable_partition
from jaxtyping import PyTree

from hejax.system.version import IMPORTED_AT

_LIBRARIES = ("jax", "jaxlib", "equinox", "diffrax", "numpy", "scipy")
_KNOWN = {"hejax", "builtins", "functools", "copyreg", *_LIBRARIES}
_SOURCE = Path(__file__).parents[1]
_MOST_BYTES = 200_000_000  # of the whole folder; the oldest files go first


class CannotKeep(Exception):
    """The program depends on something that the name of its file would not reflect."""


class Compilable(Protocol):
    """What the cache needs of a `Program`."""

    function: Callable[..., Any]
    donating: bool
    options: dict[str, Any]


class TraceCache:
    """The folder of traces, and the programs that this process has compiled from them."""

    active: "TraceCache | None" = None

    def __init__(self, folder: Path) -> None:
        self.folder, self.thread = folder, ThreadPoolExecutor(1)
        self._programs: dict[Any, Future] = {}

    def find(
        self, program: Compilable, call: tuple[tuple, dict], in_background: bool = False
    ) -> tuple[Future, tuple[Any, ...]]:
        """The compiled function for a call's (arguments, keywords), and the arrays to give it.

        The future holds an exception instead if the program cannot be kept, or if it fails.
        """
        arrays, static = hashable_partition(call, _is_array)
        shapes = tuple(None if array is None else _shape_of(array) for array in arrays)
        types = tuple(map(type, jax.tree.leaves(static)))  # 1, 1.0 and True compare as equal
        future = self._programs.get(key := (program, static, types, shapes))
        if future is not None and (in_background or not future.cancel()):
            return future, arrays
        # It is new, or it was still waiting for the background thread and is needed now.
        build = functools.partial(_compile, self.folder, program, static, shapes)
        if in_background:
            self._programs[key] = future = self.thread.submit(build)
            return future, arrays
        (future := Future()).set_running_or_notify_cancel()
        self._programs[key] = future
        try:
            future.set_result(build())
        except BaseException as error:
            future.set_exception(error)  # another thread may be waiting for it
            if not isinstance(error, Exception):
                raise
        return future, arrays


@contextlib.contextmanager
def kept_in(folder: Path | None) -> Iterator[None]:
    """Within it, every `Program` keeps its trace in a folder, if one is given. They must all run on
    one device."""
    TraceCache.active = cache = None if folder is None else TraceCache(folder)
    try:
        yield
    finally:
        TraceCache.active = None
        if cache is not None:
            cache.thread.shutdown(cancel_futures=True)


def _is_array(leaf: Any) -> bool:
    return eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct)


def _shape_of(array: Any) -> tuple[tuple[int, ...], str, bool]:
    return array.shape, np.dtype(array.dtype).name, getattr(array, "weak_type", False)


def _compile(folder: Path, program: Compilable, static: Any, shapes: tuple) -> Callable[..., Any]:
    """Compile a stored trace, which is made and stored first if there is none."""
    function = program.function
    specs = [x and jax.ShapeDtypeStruct(x[0], x[1], weak_type=x[2]) for x in shapes]
    name = function.__module__, function.__qualname__
    path = folder / _file_name((name, hashable_combine(shapes, static)))
    if (found := _read(path)) is None:
        found = _trace(function, static, specs)
        _require_unchanged_source()  # tracing may have imported more of it
        _write(path, *found)
    exported, (_, static_outputs) = found[0], hashable_partition(found[1], _is_array)

    def run(*arrays: Any) -> Any:
        return exported.call(*arrays)

    run.__name__ = function.__name__
    arguments, _ = hashable_combine(specs, static)
    kept = len(jax.tree.leaves(arguments[0])) if program.donating else len(specs)
    jitted = jax.jit(run, donate_argnums=range(kept, len(specs)), **program.options)
    compiled = jitted.lower(*specs).compile()
    return lambda *arrays: hashable_combine(compiled(*arrays), static_outputs)


def _trace(
    function: Callable[..., Any], static: Any, specs: list[Any]
) -> tuple[jax.export.Exported, PyTree]:
    """The function of its arrays alone, and its result with a placeholder for each array."""
    templates = []

    def flat(*arrays: Any) -> tuple[Any, ...]:
        arguments, keywords = hashable_combine(arrays, static)
        results, rest = hashable_partition(function(*arguments, **keywords), _is_array)
        templates.append(hashable_combine([np.zeros(())] * len(results), rest))
        return results

    return jax.export.export(jax.jit(flat))(*specs), templates[0]


def _read(path: Path) -> tuple[jax.export.Exported, PyTree] | None:
    """None if the file is missing, or does not match the checksum with which it begins."""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            text, template = pickle.loads(content[32:])
            return jax.export.deserialize(text), template
    return None


def _write(path: Path, exported: jax.export.Exported, template: PyTree) -> None:
    content = pickle.dumps((exported.serialize(), template))
    with contextlib.suppress(OSError):  # a full disk only costs the next process its tracing
        path.parent.mkdir(parents=True, exist_ok=True)
        new = path.with_suffix(f".{uuid.uuid4().hex}")
        new.write_bytes(hashlib.sha256(content).digest() + content)
        new.replace(path)
        size = 0
        for each in sorted(path.parent.iterdir(), key=lambda each: -each.stat().st_mtime):
            if (size := size + each.stat().st_size) > _MOST_BYTES:
                each.unlink()


def _file_name(call: Any) -> str:
    settings = sorted((name, repr(x)) for name, x in jax.config.values.items())
    pickler = _LibraryPickler(text := io.BytesIO())
    pickler.fast = True  # equal values then give equal bytes, whichever of them are one object
    try:
        pickler.dump((call, settings, jax.default_backend(), _installation()))
    except (pickle.PicklingError, AttributeError, TypeError):  # such as a local function
        raise CannotKeep from None
    _require_unchanged_source()
    return hashlib.sha256(text.getvalue()).hexdigest()


class _LibraryPickler(pickle.Pickler):
    """Refuses code whose changes `_installation` would miss."""

    def reducer_override(self, item: Any) -> Any:
        if (getattr(item, "__module__", None) or "builtins").partition(".")[0] not in _KNOWN:
            raise CannotKeep
        return NotImplemented


@functools.cache
def _installation() -> bytes:
    """A hash of hejax's source, and of the versions of Python and the libraries."""
    digest = hashlib.sha256(sys.version.encode())
    for path in sorted(_SOURCE.rglob("*.py")):
        digest.update(path.read_bytes())
    for name in _LIBRARIES:
        digest.update(__import__(name).__version__.encode())
    return digest.digest()


def _require_unchanged_source() -> None:
    """If a file has changed since the import, `_installation` does not hash the code that runs."""
    with contextlib.suppress(OSError):
        stats = [path.stat() for path in _SOURCE.rglob("*.py")]
        if stats and all(max(each.st_mtime, each.st_ctime) < IMPORTED_AT for each in stats):
            return
    raise CannotKeep
