"""A list of points, shared among devices and hosts. Each point runs alone, with known values."""

import contextlib
import functools
import json
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from hejax.errors import AccuracyWarning, Diagnostic, HejaxError
from hejax.system import hosts

_BATCH = 8  # points that a device runs before it waits for the others, which evens out their costs

Work = Callable[[Any], PyTree]


class Outcome(NamedTuple):
    """The `value` at the point of this `position`, and what its run warned of."""

    position: int
    value: PyTree
    diagnostics: list[Diagnostic]


class _Unheard(Warning):
    """An ignored warning, given only to read `_filters_version`."""


def _filters_version() -> int:
    """Python counts the changes to its warning filters, and notes the count in a registry."""
    registry: dict[Any, Any] = {}
    warnings.warn_explicit("", _Unheard, "", 0, registry=registry)
    return registry["version"]


@contextlib.contextmanager
def _listening() -> Iterator[dict[int, list[Diagnostic]]]:
    """Like `collected`, but a diagnostic goes to the list of its own thread, if that has one."""
    heard: dict[int, list[Diagnostic]] = {}
    show = warnings.showwarning

    def note(message: Any, category: type[Warning], *more: Any, **keywords: Any) -> None:
        if isinstance(message, AccuracyWarning) and threading.get_ident() in heard:
            heard[threading.get_ident()].append(message.diagnostic)
        else:
            show(message, category, *more, **keywords)

    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.simplefilter("ignore", _Unheard)
        warnings.showwarning = note
        try:
            yield heard
        finally:
            heard.clear()  # another thread that saved `note` may put it back


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Callable[[Work, Iterable[Any]], list[Any]]]:
    """A `map` that works side by side. The threads are waited for on leaving."""

    def run(work: Work, item: Any) -> Any:
        with jax.enable_x64(True):  # a thread does not inherit its caller's context
            return work(item)

    with ThreadPoolExecutor(count) as pool:
        yield lambda work, items: list(pool.map(functools.partial(run, work), items))


class Workers:
    """A thread for each of this process's `places`, which are devices; None is the default one.

    If the devices belong to several processes, all of those must make the same calls.
    """

    def __init__(self, places: Sequence[Any], batch: int | None = None) -> None:
        self._places, self._batch = list(places), batch or (_BATCH if len(places) > 1 else 1)
        self.spans_processes = any(
            place is not None and place.process_index != jax.process_index() for place in places
        )
        self._structure: Any = None
        self._takes_turns = False

    def for_each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        """For work that changes its items, within this process. Its warnings pass as ever."""
        if len(self._places) == 1:
            for item in items:
                work(item)
        else:
            with _threads(len(self._places)) as side_by_side:
                side_by_side(work, items)

    def map(self, work: Work, points: Sequence[Any] | np.ndarray) -> Iterator[Outcome]:
        """The outcomes of the points in order, which are the same in every process."""
        first = 0
        while first < len(points):
            # Every process runs the very first point: it compiles, and shows the values' structure.
            is_first = self._structure is None
            last = min(first + (1 if is_first else self._batch * len(self._places)), len(points))
            shares = {None: [first]} if is_first else self._shares(range(first, last))
            if self.spans_processes:
                yield from self._run_and_gather(work, points, shares)
            else:
                yield from self._run(work, points, shares)
            first = last

    def _shares(self, indices: range) -> dict[Any, list[int]]:
        """The points of each local device. Neighbours cost alike, so they go to different ones."""
        if (count := len(self._places)) == 1 and not self.spans_processes:
            return {self._places[0]: list(indices)}
        table = np.append(indices, [-1] * (-len(indices) % count)).astype(int).reshape(-1, count)
        split = NamedSharding(Mesh(np.array(self._places), ("runs",)), PartitionSpec(None, "runs"))
        parts = split.addressable_devices_indices_map(table.shape)
        return {x: [int(i) for i in table[part].ravel() if i >= 0] for x, part in parts.items()}

    def _run(self, work: Work, points: Any, shares: dict[Any, list[int]]) -> list[Outcome]:
        stopped = threading.Event()

        def run(place: Any) -> list[Outcome]:
            # Devices on the CPU are all the same cores, and each would compile for itself.
            is_apart = place is not None and place.platform != "cpu"
            found = []
            with jax.default_device(place) if is_apart else contextlib.nullcontext():
                for index in (each for each in shares[place] if not stopped.is_set()):
                    warned = heard[threading.get_ident()] = []
                    value = jax.device_get(work(points[index]))
                    found.append(Outcome(index, value, list(dict.fromkeys(warned))))
            return found

        if len(shares) > 1 and not self._takes_turns:
            with _listening() as heard, _threads(len(shares)) as side_by_side:
                version = _filters_version()
                try:
                    parts = side_by_side(run, shares)
                except BaseException:
                    stopped.set()
                    raise
                # Threads share the filters, so one that sets any may hide another's warning.
                # If that has happened, the points run again in turn, as do all later ones.
                self._takes_turns = _filters_version() != version
        if len(shares) <= 1 or self._takes_turns:
            with _listening() as heard:
                parts = list(map(run, shares))
        outcomes = sorted((each for part in parts for each in part), key=lambda x: x.position)
        if outcomes and self._structure is None:
            self._structure = jax.tree.structure(outcomes[0].value)
        return outcomes

    def _run_and_gather(
        self, work: Work, points: Any, shares: dict[Any, list[int]]
    ) -> list[Outcome]:
        """A failure in one process is raised in all."""
        if self._structure is None:
            hosts.any_process(False)  # connect now, before some are delayed by their work
        ours: dict[str, Any] = {}
        try:
            for index, value, diagnostics in self._run(work, points, shares):
                ours[str(index)] = np.array([json.dumps(x.as_json()) for x in diagnostics], str)
                ours |= {f"{index} {i}": leaf for i, leaf in enumerate(jax.tree.leaves(value))}
        except Exception as error:
            hosts.gather({"failure": str(error)})
            raise
        found: dict[str, np.ndarray] = {}
        for process, theirs in enumerate(hosts.gather(ours)):
            if "failure" in theirs:
                raise HejaxError(f"process {process}: {theirs['failure']}")
            found = theirs | found
        leaves = range(self._structure.num_leaves)
        return [
            Outcome(
                index,
                self._structure.unflatten(found[f"{index} {i}"][()] for i in leaves),
                [Diagnostic.from_json(json.loads(text)) for text in found[str(index)]],
            )
            for index in sorted(int(key) for key in found if key.isdigit())
        ]
