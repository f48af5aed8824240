"""Whether an optimisation has left the range that its set-up resolves, and by which parameter."""

import functools
from collections.abc import Hashable
from typing import NamedTuple

from hejax.errors import Diagnostic, InputError
from hejax.solvers.base import AbstractSetup

from .parameters import assign
from .space import Space
from .updates import Point

Problems = dict[Hashable, Diagnostic | InputError]
"""By their kind and key, so that the same problem is recognised at other values."""


class Limit(NamedTuple):
    """A limit that the parameters with these `names` have reached.

    `refused` says that the set-up cannot be run there, or just beyond. Otherwise it only warns.
    """

    names: list[str]
    cause: str
    refused: bool


def _problems(setup: AbstractSetup) -> Problems:
    try:
        return {(each.kind, each.key): each for each in setup.diagnostics()}
    except InputError as error:
        return {error.key: error}


def _refusal(problems: Problems) -> InputError | None:
    return next((each for each in problems.values() if isinstance(each, InputError)), None)


class Limits:
    """Only new problems count: not those of the start, nor of bounds that were `planned` for."""

    def __init__(self, setup: AbstractSetup, space: Space, planned: bool) -> None:
        self._setup, self._space, self._planned = setup, space, planned

    @functools.cached_property
    def _known(self) -> set[Hashable]:
        settings = [{}, *(self._space.extremes() if self._planned else [])]
        return {kind for each in settings for kind in _problems(assign(self._setup, each))}

    def _new_problems(self, point: Point) -> Problems:
        found = _problems(assign(self._setup, self._space.decode(point)))
        return {kind: each for kind, each in found.items() if kind not in self._known}

    def at(self, point: Point) -> Limit | None:
        space, problems = self._space, self._new_problems(point)
        if not self._setup.is_adaptive and not _refusal(problems):
            # An objective falls where a fixed grid begins to cut it off, which makes a false peak.
            for name, further in space.beyond(point).items():
                if error := _refusal(self._new_problems(further)):
                    return Limit([name], f"A little further, {error}", True)
        if not problems:
            return None
        kind, cause = next(iter(problems.items()))
        undone = space.undone(point)
        names = [name for name, back in undone.items() if kind not in self._new_problems(back)]
        return Limit(names or list(undone), f"There, {cause}", isinstance(cause, InputError))
