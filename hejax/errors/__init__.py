"""What hejax raises and warns, and a number with its error.

Every message names the cause and the fix.
"""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .diagnostics import AccuracyWarning as AccuracyWarning
from .diagnostics import Diagnostic as Diagnostic
from .diagnostics import Kind as Kind
from .diagnostics import collected as collected
from .diagnostics import silenced as silenced
from .diagnostics import warn as warn


class HejaxError(Exception):
    """A problem that you can mend, and the base of all hejax's errors.

    The command line prints these without a traceback.

    Example:
        ```python
        try:
            hx.load_scenario("missing.toml")
        except hx.HejaxError as error:
            print(error)
        ```
    """


class InputError(HejaxError, ValueError):
    """Bad input, refused before anything is compiled. It is a `ValueError`.

    Args:
        key: The argument or the scenario's key that is at fault.
        problem: The cause, and the fix.

    Example:
        ```python
        try:
            hx.Detector(half_angle=10)
        except hx.InputError as error:
            print(error)
        ```
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class UnknownKeyError(InputError, TypeError):
    """A misspelt argument or key."""


class NonFiniteError(HejaxError, FloatingPointError):
    """The fields of a run became infinite or NaN.

    Args:
        time: When that happened, in µm.

    Example:
        ```python
        try:
            raise hx.NonFiniteError(2.5)
        except hx.NonFiniteError as error:
            print(error)
        ```
    """

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time

    def __str__(self) -> str:
        return (
            f"The fields turned non-finite by t = {self.time:.6g} µm. Either they left the range "
            "of the Lagrangian or the step is unstable: lower the amplitudes or the courant number."
        )


class StepError(HejaxError, ArithmeticError):
    """A solver of diffrax's reported a failed step.

    Args:
        solver: Its name.
        time: When that happened, in µm.

    Example:
        ```python
        try:
            raise hx.StepError("Kvaerno3", 2.5)
        except hx.StepError as error:
            print(error)
        ```
    """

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
    """A store or a checkpoint cannot be read or written. It is an `OSError`.

    Example:
        ```python
        try:
            hx.load_result("missing.zarr")
        except hx.StoreError as error:
            print(error)
        ```
    """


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
