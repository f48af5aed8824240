"""What hejax raises and warns. Every message names the cause and the fix."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class HejaxError(Exception):
    """A problem that the user can mend. The command line prints these without a traceback."""


class InputError(HejaxError, ValueError):
    """Bad input, refused before anything is compiled."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class UnknownKeyError(InputError, TypeError):
    """A misspelt argument or key."""


class NonFiniteError(HejaxError, FloatingPointError):
    """The fields became infinite or NaN at `time` (µm)."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time

    def __str__(self) -> str:
        return (
            f"The fields turned non-finite by t = {self.time:.6g} µm. Either they left the range "
            "of the Lagrangian or the step is unstable: lower the amplitudes or the courant number."
        )


class StepError(HejaxError, ArithmeticError):
    """The solver of this name reported a failed step by `time` (µm)."""

    def __init__(self, solver: str, time: float) -> None:
        super().__init__(solver, time)
        self.solver = solver
        self.time = time

    def __str__(self) -> str:
        return (
            f"A step of {self.solver} failed by t = {self.time:.6g} µm, as when a root find does "
            "not converge. Lower the courant number, loosen the root finder's tolerances, or use "
            "an adaptive controller or an explicit solver."
        )


class StoreError(HejaxError, OSError):
    """A store or checkpoint cannot be read or written."""


class AccuracyWarning(UserWarning):
    """The run will go ahead, but its result may be poor."""


def warn(key: str, problem: str) -> None:
    warnings.warn(f"{key}: {problem}", AccuracyWarning, stacklevel=2)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Use one of: {', '.join(known)}."


@contextmanager
def within(parent: str) -> Iterator[None]:
    """Prefix the key of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{parent}.{error.key}", error.problem) from None
