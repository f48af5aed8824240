"""SIGTERM and Ctrl-C, which stop a command in the same way. A second one ends it at once."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from hejax.errors import HejaxError


class Interrupted(HejaxError):
    """A signal stopped the command, and what it had finished is saved."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal_number


@contextlib.contextmanager
def catching(interrupt: bool = False) -> Iterator[list[int]]:
    """Note the first signal for a loop to act on; with `interrupt`, raise KeyboardInterrupt too."""
    caught: list[int] = []

    def note(number: int, frame: Any) -> None:
        caught.append(number)
        signal.signal(number, signal.SIG_DFL)
        if interrupt:
            raise KeyboardInterrupt

    def repeat(lost: Any) -> None:
        """Python drops what is raised within a finaliser, or JAX's hook in the collector."""
        if caught and isinstance(lost.exc_value, KeyboardInterrupt):
            signal.signal(caught[-1], note)
            threading.Timer(0.05, signal.raise_signal, caught[-1:]).start()
        else:
            hook(lost)

    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield caught
        return
    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    hook, sys.unraisablehook = sys.unraisablehook, repeat
    try:
        yield caught
    finally:
        sys.unraisablehook = hook
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def stopping(message: str) -> Iterator[None]:
    """For work that saves as it goes: a signal ends it in good order, with this message."""
    with catching(interrupt=True) as caught:
        try:
            yield
        except KeyboardInterrupt:
            raise Interrupted(message, caught[0] if caught else signal.SIGINT) from None
