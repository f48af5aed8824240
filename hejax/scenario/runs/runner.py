"""Run a scenario into a store, with checkpoints, and pick it up again."""

import dataclasses
import functools
import signal
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax

from hejax.errors import InputError, StoreError, silenced
from hejax.io.zarr_folder import read_attributes
from hejax.numerics.sharding import make_mesh
from hejax.scenario.file import Scenario, observable
from hejax.solvers.grid.result import Result
from hejax.solvers.grid.stepping.integrator import Integrator, Schedule
from hejax.solvers.grid.stepping.job import Job
from hejax.solvers.grid.stepping.run import Run
from hejax.system import outputs
from hejax.system.checkpoint import Checkpoints
from hejax.system.hosts import any_process, connect, exclusive, is_first, writing
from hejax.system.progress import progress_bar

from .resuming import check_output, flatten, refuse_changes, replacing
from .signals import Interrupted, catching
from .store import Store, stored_scenario

_WORTH_KEEPING = 3e7  # points times evaluations. Less is sooner computed again than saved and read.


def prepare(
    scenario: Scenario, devices: int, times: Any = None, notes: dict[str, Any] | None = None
) -> tuple[Integrator, Schedule]:
    """Everything that can be refused before a compile. `notes` are a checkpoint's to go on from."""
    mesh = make_mesh(scenario.simulation, devices) if devices > 1 else None
    needs_signal = bool(set(scenario.observe) - {"energy"} or scenario.plans.get("detector"))
    if needs_signal and scenario.signal is False:
        raise InputError("output.signal", "what is observed needs the signal. Set it to true.")
    wanted = True if needs_signal else scenario.signal
    options: dict[str, Any] = {"signal": wanted, "mesh": mesh, "precision": scenario.precision}
    if notes:
        options = scenario.simulation.options_to_resume(notes.get("method"), options)
    job = Job.prepare(scenario.simulation, times or scenario.times, **options)
    connect(job.integrator.domain.mesh)
    return job.integrator, job.schedule


def _as_stored(scenario: Scenario, path: Path) -> Scenario:
    """Give an automatic grid the choices it had when the store was made."""
    if scenario.around is None:
        return scenario
    with silenced():
        before = stored_scenario(path).simulation
        now = scenario.simulation
        if list(map(type, before.pulses)) != list(map(type, now.pulses)):
            return scenario
        scheme = now.scheme.planned_like(before.scheme)
        same = now.replace(grid=before.grid, start=before.start, end=before.end, scheme=scheme)
    return dataclasses.replace(scenario, simulation=same)


def _times_to_resume(scenario: Scenario, path: Path) -> tuple[float, ...]:
    """Refuse a changed scenario, unless it only ends later."""
    attributes = read_attributes(path)
    planned = tuple(attributes["planned_times"])
    before = flatten(tomllib.loads(attributes["resolved_scenario"]))
    now = flatten(scenario.tables())
    before["around"], now["around"] = attributes.get("around"), scenario.around
    extends = scenario.simulation.end > planned[-1]
    fix = "Undo that, or write to another output. Only the end may change, to a later one."
    refuse_changes(path, before, now, fix, {"time.end", "time.snapshots"} if extends else ())
    margin = 1e-9 * (scenario.simulation.end - scenario.simulation.start)
    later = [t for t in scenario.times[:-1] if t > planned[-1] + margin]
    return (*planned, *later, scenario.simulation.end) if extends else planned


@eqx.filter_jit
def _record(moment: Result, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: observable("output.observe", name)(moment)[None] for name in names}


def _to_store(scenario: Scenario, moment: Result) -> Result:
    fields = (moment.fields, moment.signal, moment.envelope) if scenario.fields else (None,) * 3
    observed = _record(moment, scenario.observe) if scenario.observe else None
    return Result(moment.simulation, moment.domain, moment.times, *fields, observed)


def _create(path: Path, scenario: Scenario, integrator: Integrator) -> Store:
    shapes = integrator.shapes()
    held = zip(("fields", "signal", "envelope"), shapes[1:], strict=True)
    parts = {part: x.dtype for part, x in held if x is not None and scenario.fields}
    if scenario.observe:  # refuse what cannot be observed before anything is replaced
        eqx.filter_eval_shape(_record, integrator.result(shapes), scenario.observe)
    with writing(path):
        if is_first():
            with replacing(path) as new:
                Store.create(new, scenario, integrator.domain, parts)
    return Store(path)


def run_scenario(
    scenario: Scenario,
    path: Path,
    *,
    devices: int = 1,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_interval: float = 600.0,
    progress: bool = True,
    announce: Callable[[Integrator, Schedule], None] = lambda integrator, schedule: None,
) -> Result:
    """Write each snapshot as it is made, and return the last. `announce` sees the run first."""
    path = outputs.local(path)
    with exclusive(path):
        resuming = check_output(scenario, path, resume, overwrite)
        any_process(False)  # no process changes the folder while another still looks at it
        if resuming:
            stored = tomllib.loads(read_attributes(path)["resolved_scenario"])
            scenario = _as_stored(scenario.in_terms_of(stored), path)
        times = _times_to_resume(scenario, path) if resuming else scenario.times
        notes = Checkpoints(path / "checkpoints").notes() if resuming else None
        integrator, schedule = prepare(scenario, devices, times, notes)
        announce(integrator, schedule)
        store = Store(path) if resuming else _create(path, scenario, integrator)
        any_process(False)
        store.update(
            planned_times=list(times), scenario=scenario.text, resolved_scenario=scenario.to_toml()
        )
        with catching() as caught:
            run = Run(integrator, schedule)
            if notes:
                _restore(run, Checkpoints(path / "checkpoints"), notes)
            return _run(scenario, run, store, caught, checkpoint_interval, progress)


def _state(run: Run) -> dict[str, Any]:
    return {f"state_{i}": leaf for i, leaf in enumerate(jax.tree.leaves(run.carry))}


def _restore(run: Run, checkpoints: Checkpoints, notes: dict[str, Any]) -> None:
    like = _state(run)
    restored = checkpoints.arrays(like)
    run.carry = jax.tree.unflatten(jax.tree.structure(run.carry), [restored[x] for x in like])
    run.leg, run.index = notes["leg"], notes["step"]
    count = run.schedule.counts[run.leg]
    if run.index == notes["of"]:
        run.index = count
    elif count != notes["of"]:
        cause = "A later end would change this run's step"
        raise StoreError(f"{cause}. Finish it first, then extend it.")


def _run(
    scenario: Scenario, run: Run, store: Store, caught: list[int], interval: float, progress: bool
) -> Result:
    checkpoints = Checkpoints(store.path / "checkpoints")
    method = scenario.simulation.recorded_method({"solver": run.integrator.solver})
    keeps_last = checkpoints.exist() or run.schedule.steps * run.work_per_step > _WORTH_KEEPING
    saved = time.monotonic()

    def pause(report: Any, run: Run, final: bool = False) -> None:
        nonlocal saved, keeps_last
        report(run.steps_done)
        stop, due = any_process(bool(caught), time.monotonic() - saved >= interval)
        if stop or due or (final and keeps_last):
            place = {"leg": run.leg, "step": run.index, "of": run.schedule.counts[run.leg]}
            checkpoints.save(_state(run), place | {"method": method})
            saved, keeps_last = time.monotonic(), True
        if stop and not final:
            raise Interrupted(
                f"Stopped after {run.steps_done} of {run.schedule.steps} steps, with a checkpoint. "
                "Continue with --resume.",
                caught[0] if caught else signal.SIGTERM,
            )

    with progress_bar("steps", run.schedule.steps, progress and is_first()) as report:
        for moment in run.snapshots(functools.partial(pause, report)):
            if run.leg == store.complete:
                store.append(_to_store(scenario, moment))
            if run.leg == len(run.schedule.times) - 1:
                pause(lambda done: None, run, final=True)  # so that the run can be extended
                return moment
            del moment
    cause = f"The checkpoint in {store.path} is ahead of its run"
    raise StoreError(f"{cause}. Compute it again with --overwrite.")
