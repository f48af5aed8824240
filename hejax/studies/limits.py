"""Whether a study has ended where its set-up no longer holds, and which parameter led there."""

import functools
import re
import warnings
from typing import NamedTuple

from hejax.errors import AccuracyWarning, InputError
from hejax.solvers.base import AbstractSetup

from .parameters import assign
from .space import Space
from .updates import Point

_FIGURES = re.compile(r"(?<![\[\d])[-+]?\d[\d.e+-]*")  # but not the index of a pulse


class Edge(NamedTuple):
    """`refused` says that the set-up cannot be run there, or just beyond; else it only warns."""

    names: list[str]
    cause: str
    refused: bool


def _complaints(setup: AbstractSetup) -> dict[str, Exception]:
    """What its checks raise or warn, by kind: the message without its figures."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            setup.replace()
            if not setup.is_adaptive:  # this also asks whether its box and times hold the collision
                setup.plan_for([setup], False, None, 2)
        except InputError as error:
            return {error.key: error}
    texts = [str(each.message) for each in caught if each.category is AccuracyWarning]
    texts = [text.removeprefix("within the range of the parameters: ") for text in texts]
    return {_FIGURES.sub("", text): AccuracyWarning(text) for text in texts}


class Edges:
    """A warning that holds for the start, or for bounds that were `planned` for, is no news."""

    def __init__(self, setup: AbstractSetup, space: Space, planned: bool) -> None:
        self._setup, self._space, self._planned = setup, space, planned

    @functools.cached_property
    def _known(self) -> set[str]:
        settings = [{}, *(self._space.extremes() if self._planned else [])]
        return {kind for each in settings for kind in _complaints(assign(self._setup, each))}

    def _news(self, point: Point) -> dict[str, Exception]:
        found = _complaints(assign(self._setup, self._space.decode(point)))
        return {kind: each for kind, each in found.items() if kind not in self._known}

    def at(self, point: Point) -> Edge | None:
        space, news = self._space, self._news(point)
        if not self._setup.is_adaptive and not _refusal(news):
            for name, further in space.beyond(point).items():  # a cut-off makes a peak before it
                if error := _refusal(self._news(further)):
                    return Edge([name], f"A little further, {error}", True)
        if not news:
            return None
        kind, cause = next(iter(news.items()))
        undone = space.undone(point)
        names = [name for name, back in undone.items() if kind not in self._news(back)]
        return Edge(names or list(undone), f"There, {cause}", isinstance(cause, InputError))


def _refusal(complaints: dict[str, Exception]) -> InputError | None:
    return next((each for each in complaints.values() if isinstance(each, InputError)), None)
