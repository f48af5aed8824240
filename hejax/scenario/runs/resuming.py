"""Whether an output holds a run to go on with, whether it is the same run, and its replacement."""

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from hejax.errors import InputError, StoreError
from hejax.io import zarr_folder
from hejax.scenario.file import Scenario
from hejax.system import outputs
from hejax.system.checkpoint import Checkpoints


def check_flags(resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("--overwrite", "it contradicts --resume. Give one of them.")


def occupied(path: Path, by: str) -> StoreError:
    fix = "Continue it with --resume, replace it with --overwrite, or choose another output."
    return StoreError(f"{path} already holds a {by}. {fix}")


def check_output(scenario: Scenario, path: Path, resume: bool, overwrite: bool) -> bool:
    """Whether there is a run to resume. Never lets a run, or anything else, be replaced unasked."""
    check_flags(resume, overwrite)
    if not zarr_folder.holds(path, "resolved_scenario"):
        return False
    on_grid = not zarr_folder.holds_emission(path)
    if not overwrite and on_grid != scenario.has_grid:
        cause = f"{path} already holds a run {'on a grid' if on_grid else 'of the emission scheme'}"
        fix = "Replace it with --overwrite, or choose another output."
        raise StoreError(f"{cause}, which this scheme cannot continue. {fix}")
    if not resume and not overwrite:
        raise occupied(path, "run")
    if resume:
        zarr_folder.check_whole(path)
    return resume


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Build a store aside and move it into place, so that there is a whole one or none."""
    old = zarr_folder.own_arrays(path) if zarr_folder.holds(path, "resolved_scenario") else []
    with outputs.scratch(path) as new:
        yield new
        if old:
            zarr_folder.check_replaceable(path, old)
        Checkpoints(path / "checkpoints").remove()
        zarr_folder.replace(new, path, old)


def flatten(tables: Any, prefix: str = "") -> dict[str, Any]:
    if isinstance(tables, list) and tables and isinstance(tables[0], dict):
        parts = {f"{prefix}[{index}]": table for index, table in enumerate(tables)}
    elif isinstance(tables, dict):
        parts = {f"{prefix}.{key}".lstrip("."): value for key, value in tables.items()}
    else:
        return {prefix: tables}
    return {key: x for name, part in parts.items() for key, x in flatten(part, name).items()}


def refuse_changes(
    path: Path, before: dict[str, Any], now: dict[str, Any], fix: str, free: Collection[str] = ()
) -> None:
    """Compare two flattened scenarios. The keys in `free` may differ, and files may have moved."""
    changes = [
        f"  {key}: {before.get(key, 'absent')} → {now.get(key, 'absent')}"
        for key in before | now
        if before.get(key) != now.get(key) and key not in free and not key.endswith(".path")
    ]
    if changes:
        cause = f"The scenario differs from the one that {path} was started with:"
        raise StoreError("\n".join([cause, *changes, fix]))
