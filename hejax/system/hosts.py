"""Agreement between the processes of a distributed run. With one process, each is trivial."""

import contextlib
import errno
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec

from hejax.errors import StoreError

from . import outputs, processes


def is_first() -> bool:
    return jax.process_index() == 0


def any_process(*flags: bool) -> list[bool]:
    """For each flag, whether any process raised it. All must call this, and wait for each other."""
    if jax.process_count() == 1:
        return list(flags)
    gathered = multihost_utils.process_allgather(np.array(flags))
    return [bool(column.any()) for column in gathered.T]


def gather(arrays: Mapping[str, Any]) -> list[dict[str, np.ndarray]]:
    """Each process's arrays of numbers or text, whatever their shapes. All must call this."""
    if jax.process_count() == 1:
        return [{key: np.asarray(array) for key, array in arrays.items()}]
    file = io.BytesIO()
    np.savez(file, **arrays)
    own = np.frombuffer(file.getvalue(), np.uint8)
    sizes = multihost_utils.process_allgather(np.array(own.size))
    room = 1 << int(sizes.max()).bit_length()  # each new length compiles
    rows = multihost_utils.process_allgather(np.pad(own, (0, room - own.size)))
    return [
        dict(np.load(io.BytesIO(row[:n].tobytes()))) for row, n in zip(rows, sizes, strict=True)
    ]


def connect(mesh: Mesh | None) -> None:
    """Open every connection that a run on a mesh will use.

    Gloo connects a group of devices at its first collective, and gives up if one is 30 s late.
    """
    if mesh is None or jax.process_count() == 1:
        return
    any_process(False)
    groups = [*mesh.axis_names, mesh.axis_names]

    def touch() -> list[jax.Array]:
        return [jax.lax.psum(jax.lax.axis_index(group), group)[None] for group in groups]

    spec = PartitionSpec(mesh.axis_names)
    program = jax.shard_map(touch, mesh=mesh, in_specs=(), out_specs=spec, check_vma=False)
    jax.block_until_ready(jax.jit(program)())


@contextlib.contextmanager
def _explaining(path: Path) -> Iterator[None]:
    """Turn a failure to write into a `StoreError` that names its cause."""
    try:
        yield
    except StoreError:
        raise
    except (OSError, ValueError) as error:  # tensorstore reports the system's errors as ValueError
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or any(
            words in str(error) for words in ("No space left", "quota exceeded", "File too large")
        )
        if not full and isinstance(error, ValueError):
            raise
        cause = "the disk is full. Free some space" if full else f"{error}. Mend that"
        raise StoreError(
            f"{path} cannot be written: {cause}, then continue with --resume. "
            "What was complete before is intact."
        ) from None


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """All processes leave this together, and fail together, with the cause, if one cannot write."""
    failure: StoreError | None = None
    try:
        with _explaining(path):
            yield
    except StoreError as error:
        failure = error
    if not any_process(failure is not None)[0]:
        return
    if jax.process_count() > 1:
        causes = [str(each["cause"]) for each in gather({"cause": str(failure or "")})]
        index = next(index for index, cause in enumerate(causes) if cause)
        failure = failure or StoreError(f"process {index}: {causes[index]}")
    raise failure  # type: ignore[misc]


@contextlib.contextmanager
def writing_collectively(path: Path) -> Iterator[None]:
    """For a library that waits for all processes itself, so that they cannot meet after a fault."""
    processes.watch()
    try:
        with _explaining(path):
            yield
    except Exception as error:
        processes.announce(str(error))
        raise


@contextlib.contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold a lock beside `path`. The system releases it however the process ends."""
    path = outputs.local(path)
    file = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(file, timeout=0)
    with writing(path):
        try:
            if is_first():
                if file.exists() and (not file.is_file() or file.stat().st_size):
                    raise outputs.not_ours(file)  # locking would empty it
                file.parent.mkdir(parents=True, exist_ok=True)
                lock.acquire()
        except filelock.Timeout:
            cause = f"Another run is writing to {path}"
            raise StoreError(f"{cause}. Wait for it, or choose another output.") from None
    try:
        yield
    finally:
        lock.release()
