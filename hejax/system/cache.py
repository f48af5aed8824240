"""JAX's compilation cache, so that a repeated run starts without compiling."""

import contextlib
import os
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache

from .outputs import URL

_read_entry = compilation_cache.get_executable_and_time


def _read_or_remove(key: str, options: Any, backend: Any, devices: Any) -> tuple[Any, Any]:
    """JAX never writes over an entry, so one that was cut short would fail in every process."""
    try:
        return _read_entry(key, options, backend, devices)
    except Exception:
        cache: Any = compilation_cache._get_cache(backend)
        with contextlib.suppress(OSError):
            (cache.path / f"{key}-cache").unlink()
            return None, None
        raise


def use_compilation_cache(folder: str | Path | None = None) -> None:
    """Keep compiled programs on disk, for later processes. The command line always does.

    JAX_ENABLE_COMPILATION_CACHE=false turns it off.

    Args:
        folder: A folder, or a URL such as gs://bucket/cache. By default JAX_COMPILATION_CACHE_DIR,
            or else hejax in the user's cache folder.

    Example:
        ```python
        hx.use_compilation_cache()
        ```
    """
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "hejax"
    place = str(folder or jax.config.values["jax_compilation_cache_dir"] or default)
    if URL.match(place):
        place = URL.sub(r"\1://", place).removeprefix("file:/")
    else:
        place = str(Path(place).expanduser())
        try:
            Path(place).mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # a read-only home only costs the compile
    jax.config.update("jax_compilation_cache_dir", place)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    compilation_cache.get_executable_and_time = _read_or_remove  # type: ignore[assignment]


def traces_folder() -> Path | None:
    """The place for traced programs, if compiled ones are kept in a local folder."""
    place = jax.config.values["jax_compilation_cache_dir"]
    is_local = place and jax.config.values["jax_enable_compilation_cache"] and not URL.match(place)
    return Path(place, "traces") if is_local else None
