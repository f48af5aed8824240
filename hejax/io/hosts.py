"""Agreement between the processes of a distributed run. With one process, each is trivial."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

import filelock
import jax
import numpy as np
from jax.experimental import multihost_utils

from ..errors import StoreError


def is_first() -> bool:
    return jax.process_index() == 0


def any_process(*flags: bool) -> list[bool]:
    """For each flag, whether any process raised it. All must call this, and wait for each other."""
    if jax.process_count() == 1:
        return list(flags)
    gathered = multihost_utils.process_allgather(np.array(flags))
    return [bool(column.any()) for column in gathered.T]


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """All processes leave this together, and fail together if one cannot write."""
    failure: Exception | None = None
    try:
        yield
    except StoreError as error:
        failure = error
    except (OSError, ValueError) as error:  # tensorstore reports the system's errors as ValueError
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or any(
            words in str(error) for words in ("No space left", "quota exceeded", "File too large")
        )
        if not full and isinstance(error, ValueError):
            raise
        cause = "the disk is full. Free some space" if full else f"{error}. Mend that"
        failure = StoreError(
            f"{path} cannot be written: {cause}, then continue with --resume. "
            "What was complete before is intact."
        )
    if any_process(failure is not None)[0]:
        raise failure or StoreError(f"Another process could not write {path}; see its message.")


@contextlib.contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold a lock beside `path`. The system releases it however the process ends."""
    path = path.resolve()
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=0)
    with writing(path):
        try:
            if is_first():
                lock.acquire()
        except filelock.Timeout:
            cause = f"Another run is writing to {path}"
            raise StoreError(f"{cause}. Wait for it, or choose another output.") from None
    try:
        yield
    finally:
        lock.release()
