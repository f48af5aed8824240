"""Progress on stderr, for terminals, notebooks and log files.

Work of a known length shows a `progress_bar`, and other work the time that it has taken, by
`patience`. Only one is shown at a time: a bar if one is open, and else the outermost `patience`.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

_PATIENCE = 2.0  # seconds of silence, after which work must show itself
_LIVE_INTERVAL = 1.0
_LOG_INTERVAL = 30.0

_lock = threading.RLock()
_open: list[str] = []  # "bar", "hidden bar" or "patience", for the work under way in any thread


@contextlib.contextmanager
def _opened(kind: str) -> Iterator[list[str]]:
    """Yields the kinds that were open before."""
    with _lock:
        before = _open.copy()
        _open.append(kind)
    try:
        yield before
    finally:
        with _lock:
            _open.remove(kind)


@contextlib.contextmanager
def _ticking(tick: Callable[[], None], first: float, interval: float) -> Iterator[None]:
    """Call `tick` from a thread of its own, which runs even while the caller compiles."""
    over = threading.Event()

    def keep_time() -> None:
        wait = first
        while not over.wait(wait):
            with contextlib.suppress(OSError, ValueError):  # stderr may have been closed
                tick()
            wait = interval

    timer = threading.Thread(target=keep_time, name="hejax progress", daemon=True)
    timer.start()
    try:
        yield
    finally:
        over.set()
        timer.join()


def _is_live() -> bool:
    """Whether a line can be written over."""
    stream = sys.stderr
    return type(stream).__module__.startswith("ipykernel") or (
        stream is not None and stream.isatty()
    )


def _clock(seconds: float) -> str:
    whole = round(seconds)
    return f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"


def _write(text: str) -> None:
    if sys.stderr is not None:
        sys.stderr.write(text)
        sys.stderr.flush()


def note(text: str) -> None:
    """A line that stays."""
    _write(f"{text}\n")


@contextlib.contextmanager
def patience(doing: str = "working") -> Iterator[Callable[[str], None]]:
    """Work within it that lasts over two seconds says what it is `doing`, and for how long.

    Yields a function that names the next part of the work.
    """
    part, logged = (doing, time.monotonic()), ("", 0.0)

    def now_doing(text: str) -> None:
        nonlocal part
        part = text, time.monotonic()

    with _opened("patience") as before:
        if before:
            yield now_doing
            return
        begun, live, width = part[1], _is_live(), 0

        def tick() -> None:
            nonlocal width, logged
            (name, since), now = part, time.monotonic()
            is_due = now - logged[1] >= _LOG_INTERVAL if name == logged[0] else True
            if "bar" not in _open and (live or (is_due and now - since >= _PATIENCE)):
                text, logged = f"{name}, {_clock(now - begun)} so far", (name, now)
                width = max(width, len(text))
                _write(f"{text:{width}}\r" if live else f"{text}\n")  # other output writes over it

        try:
            with _ticking(tick, _PATIENCE, _LIVE_INTERVAL):
                yield now_doing
        finally:
            if live and width:
                _write(" " * width + "\r")


@contextlib.contextmanager
def progress_bar(unit: str, total: int | None, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `report(done, note="")`. The time left ignores the first report, which compiled.

    A bar that is not `shown` silences the `patience` within it too.
    """
    with _opened("bar" if shown else "hidden bar") as before:
        if not shown or "bar" in before:
            yield lambda done, note="": None
            return
        from rich import console, progress

        terminal = console.Console(stderr=True)
        live = terminal.is_terminal or terminal.is_jupyter
        columns = (progress.BarColumn(), progress.TextColumn("{task.description}", markup=False))
        first: tuple[float, int] | None = None
        logged, latest = -_LOG_INTERVAL, f"0 {unit}" if total is None else f"0/{total} {unit}"
        is_timed = False

        def log() -> None:
            nonlocal logged
            logged = time.monotonic()
            _write(f"{latest}\n")

        def tick() -> None:
            if not live and time.monotonic() - logged >= _LOG_INTERVAL:
                log()

        def report(done: int, note: str = "") -> None:
            nonlocal first, latest, is_timed
            now = time.monotonic()
            first = first or (now, done)
            text = f"{done} {unit}" if total is None else f"{done}/{total} {unit}"
            is_due = False
            if total is not None and (done > first[1] or done == total):
                left = (now - first[0]) * (total - done) / max(done - first[1], 1)
                text += f", {_clock(left)} left"
                is_due, is_timed = done == total or not is_timed, True
            latest = f"{text} {note}"
            if is_due and not live:
                log()
            bar.update(task, completed=done, description=latest)

        with progress.Progress(*columns, console=terminal, disable=not live) as bar:
            task = bar.add_task("compiling", total=total)
            with _ticking(tick, _PATIENCE, _LIVE_INTERVAL):
                yield report
