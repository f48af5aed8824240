"""Programs that a later process need not trace again, and that a second thread can compile.

JAX's cache finds a compiled program by its text, and tracing that text can take longer than a small
run. So within `kept_in`, the text is stored too, under all that it depends on: the function, its
static arguments, the shapes, JAX's settings, hejax's source and the libraries' versions.
A user's code is never stored, and nothing is once the source has changed under the running process.
"""

import contextlib
import functools
import hashlib
import io
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from hejax.system.version import IMPORTED_AT

from .tracing import is_traced, is_tracing
from .user_code import fingerprints

_LIBRARIES = ("jax", "jaxlib", "equinox", "diffrax", "numpy", "scipy")
_KNOWN = {"hejax", "builtins", "functools", "copyreg", *_LIBRARIES}
_SOURCE = Path(__file__).parents[1]
_MOST_BYTES = 200_000_000


class _CannotKeep(Exception):
    """The program depends on something that its name would not hold."""


class _Keeper(NamedTuple):
    folder: Path
    aside: ThreadPoolExecutor
    programs: dict[Any, Future]


_keeper: _Keeper | None = None


@contextlib.contextmanager
def kept_in(folder: Path | None) -> Iterator[None]:
    """For programs on one device. With no folder, nothing is kept."""
    global _keeper
    aside = ThreadPoolExecutor(1)
    _keeper = None if folder is None else _Keeper(folder, aside, {})
    try:
        yield
    finally:
        _keeper = None
        aside.shutdown(cancel_futures=True)


@functools.cache
def _installation() -> bytes:
    digest = hashlib.sha256(sys.version.encode())
    for path in sorted(_SOURCE.rglob("*.py")):
        digest.update(path.read_bytes())
    for name in _LIBRARIES:
        digest.update(__import__(name).__version__.encode())
    return digest.digest()


def _require_unchanged_source() -> None:
    """Else the code in memory is not the code that `_installation` reads."""
    with contextlib.suppress(OSError):
        stats = [path.stat() for path in _SOURCE.rglob("*.py")]
        if stats and all(max(each.st_mtime, each.st_ctime) < IMPORTED_AT for each in stats):
            return
    raise _CannotKeep


class _Namer(pickle.Pickler):
    """Refuses code whose changes `_installation` would miss."""

    def reducer_override(self, item: Any) -> Any:
        if (getattr(item, "__module__", None) or "builtins").partition(".")[0] not in _KNOWN:
            raise _CannotKeep
        return NotImplemented


def _name_of(call: Any) -> str:
    settings = sorted((name, repr(x)) for name, x in jax.config.values.items())
    namer = _Namer(text := io.BytesIO())
    namer.fast = True  # equal values then give equal bytes, whichever of them are one object
    try:
        namer.dump((call, settings, jax.default_backend(), _installation()))
    except (pickle.PicklingError, AttributeError, TypeError):  # such as a local function
        raise _CannotKeep from None
    _require_unchanged_source()
    return hashlib.sha256(text.getvalue()).hexdigest()


def _is_array(leaf: Any) -> bool:
    return eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct)


def _split(tree: Any) -> tuple[list[Any], Any]:
    """The arrays, and all else in a form that can be hashed."""
    leaves, structure = jax.tree.flatten(tree)
    rest = tuple(None if _is_array(x) else (type(x), x) for x in leaves)
    return list(filter(_is_array, leaves)), (structure, rest)


def _join(arrays: Any, others: Any) -> Any:
    given, (structure, rest) = iter(arrays), others
    return jax.tree.unflatten(structure, [next(given) if x is None else x[1] for x in rest])


def _shape_of(array: Any) -> tuple[tuple[int, ...], str, bool]:
    return array.shape, np.dtype(array.dtype).name, getattr(array, "weak_type", False)


def _read(path: Path) -> tuple[jax.export.Exported, Any] | None:
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            text, outputs = pickle.loads(content[32:])
            return jax.export.deserialize(text), _split(outputs)[1]
    return None


def _write(path: Path, exported: jax.export.Exported, outputs: Any) -> None:
    blanks = [np.zeros(())] * len(exported.out_avals)
    content = pickle.dumps((exported.serialize(), _join(blanks, outputs)))
    with contextlib.suppress(OSError):  # a full disk only costs the next process its tracing
        path.parent.mkdir(parents=True, exist_ok=True)
        (new := path.with_suffix(f".{uuid.uuid4().hex}")).write_bytes(
            hashlib.sha256(content).digest() + content
        )
        new.replace(path)
        size = 0
        for each in sorted(path.parent.iterdir(), key=lambda each: -each.stat().st_mtime):
            if (size := size + each.stat().st_size) > _MOST_BYTES:
                each.unlink()


class Program:
    """`eqx.filter_jit`, with compiler options if it is outermost. `donating` gives away the arrays
    of all arguments but the first. It is traced again if a user's code in them has changed."""

    def __init__(
        self, function: Callable[..., Any], donating: bool = False, **options: Any
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._donating = function, donating
        self._options: Any = {"compiler_options": options} if options else {}
        donate: Any = "all-except-first" if donating else "none"

        @functools.wraps(function, updated=())
        def keyed(*arguments: Any, user_code: Any = (), **keywords: Any) -> Any:
            return function(*arguments, **keywords)

        del keyed.__wrapped__  # or equinox would check calls against the function's signature
        self._inner = eqx.filter_jit(keyed, donate=donate)
        self._outer = eqx.filter_jit(keyed, donate=donate, **self._options)
        self.lower = self._outer.lower  # type: ignore[attr-defined]

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else functools.partial(self, instance)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        code, failure = fingerprints((arguments, keywords)), None
        if is_traced((arguments, keywords)) or is_tracing():
            return self._inner(*arguments, user_code=code, **keywords)
        if _keeper is not None:
            arrays, future = self._find(arguments, keywords, aside=False)
            if (failure := future.exception()) is None:
                compiled, outputs = future.result()
                return _join(compiled(*arrays), outputs)
        result = self._outer(*arguments, user_code=code, **keywords)  # raises its own faults
        if failure is not None and not isinstance(failure, _CannotKeep):
            cause = f"the cache of traces failed ({failure!r:.200}), which only costs time"
            warnings.warn(f"{cause}. Deleting its folder is safe.", RuntimeWarning, stacklevel=2)
        return result

    def ahead(self, *arguments: Any, **keywords: Any) -> None:
        """Begin to compile for these arguments, whose arrays may be `jax.ShapeDtypeStruct`s."""
        if _keeper is not None:
            self._find(arguments, keywords, aside=True)

    def _find(self, arguments: tuple, keywords: dict, aside: bool) -> tuple[list[Any], Future]:
        assert _keeper is not None
        arrays, others = _split((arguments, keywords))
        shapes = tuple(map(_shape_of, arrays))
        future = _keeper.programs.get(key := (self, others, shapes))
        if future is None or (not aside and future.cancel()):  # it was still waiting its turn
            kept = len(_split(arguments[0])[0]) if self._donating else len(arrays)
            build = functools.partial(self._build, _keeper.folder, others, shapes, kept)
            if aside:
                _keeper.programs[key] = future = _keeper.aside.submit(build)
                return arrays, future
            (future := Future()).set_running_or_notify_cancel()
            _keeper.programs[key] = future
            try:
                future.set_result(build())
            except BaseException as error:
                future.set_exception(error)  # another thread may be waiting for it
                if not isinstance(error, Exception):
                    raise
        return arrays, future

    def _build(self, folder: Path, others: Any, shapes: tuple, kept: int) -> tuple[Any, Any]:
        specs = [jax.ShapeDtypeStruct(shape, kind, weak_type=weak) for shape, kind, weak in shapes]
        name = self._function.__module__, self._function.__qualname__
        path, outputs = folder / _name_of((name, _join(shapes, others))), []

        def flat(*arrays: Any) -> list[Any]:
            arguments, keywords = _join(arrays, others)
            results, rest = _split(self._function(*arguments, **keywords))
            outputs.append(rest)
            return results

        if (found := _read(path)) is None:
            found = jax.export.export(jax.jit(flat))(*specs), outputs[0]
            _require_unchanged_source()  # tracing may have imported more of it
            _write(path, *found)

        def run(*arrays: Any) -> Any:
            return found[0].call(*arrays)

        run.__name__ = self._function.__name__
        program = jax.jit(run, donate_argnums=range(kept, len(specs)), **self._options)
        return program.lower(*specs).compile(), found[1]
