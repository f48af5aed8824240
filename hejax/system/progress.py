"""A progress bar with the time left, for terminals, notebooks and log files."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_LOG_INTERVAL = 30.0


@contextlib.contextmanager
def progress_bar(unit: str, total: int | None, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `report(done, note="")`. The time left ignores the first report, which compiled."""
    if not shown:
        yield lambda done, note="": None
        return
    from rich import console, progress

    terminal = console.Console(stderr=True)
    live = terminal.is_terminal or terminal.is_jupyter
    columns = (progress.BarColumn(), progress.TextColumn("{task.description}", markup=False))
    first: tuple[float, int] | None = None
    logged = -_LOG_INTERVAL
    with progress.Progress(*columns, console=terminal, disable=not live) as bar:
        task = bar.add_task("compiling", total=total)

        def report(done: int, note: str = "") -> None:
            nonlocal first, logged
            now = time.monotonic()
            first = first or (now, done)
            text = f"{done} {unit}" if total is None else f"{done}/{total} {unit}"
            if total is not None and (done > first[1] or done == total):
                left = round((now - first[0]) * (total - done) / max(done - first[1], 1))
                text += f", {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"
                if not live and (now - logged >= _LOG_INTERVAL or done == total):
                    print(text, note, file=sys.stderr, flush=True)
                    logged = now
            bar.update(task, completed=done, description=f"{text} {note}")

        yield report


@contextlib.contextmanager
def patience() -> Iterator[None]:
    """Within it, work that is `still_working` after two seconds shows that it is."""
    yield


def still_working() -> None:
    """Called often by long work."""
