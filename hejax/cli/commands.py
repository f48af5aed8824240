"""The commands and their options."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from hejax.errors import AccuracyWarning, HejaxError, InputError, suggest
from hejax.system.version import __version__

app = typer.Typer(
    help="Simulate laser pulses that scatter off each other in the quantum vacuum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

File = Annotated[Path, typer.Argument(help="A scenario file.", show_default=False)]
Resume = Annotated[bool, typer.Option("--resume", help="Continue what is in the output.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is in the output.")]
Devices = Annotated[
    int | None, typer.Option(min=1, help="Split the grid over this many devices in each process.")
]
Distributed = Annotated[
    bool, typer.Option("--distributed", help="Join the other processes of a Slurm or Open MPI job.")
]
Coordinator = Annotated[
    str | None, typer.Option(help="HOST:PORT of process 0, without Slurm or MPI.")
]
Processes = Annotated[
    int | None,
    typer.Option("--num-processes", "--processes", min=1, help="With --coordinator: how many."),
]
ProcessId = Annotated[
    int | None, typer.Option(min=0, help="With --coordinator: which one this is.")
]
Precision = Annotated[
    str | None, typer.Option(help="On a grid: double or single. By default, the scenario's.")
]
Of = Annotated[str | None, typer.Option(help="fields, signal, envelope, or for photons flipped.")]


def _output(text: str) -> Any:
    return typer.Option("--output", "-o", help=text, show_default=False)


@contextlib.contextmanager
def _reporting(distributed: bool = False) -> Iterator[list[Warning]]:
    """Print warnings and errors as single messages. Yields the warnings so far."""
    shown: list[Warning] = []

    def show(message: Any, category: type, *args: Any, **keywords: Any) -> None:
        if str(message) not in map(str, shown):
            shown.append(message)
            typer.echo(f"warning: {message}", err=True)

    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")  # consoles that lack µ or λ
    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = show
        try:
            yield shown
        except Exception as error:
            if not distributed and not isinstance(error, HejaxError | OSError):
                raise
            typer.echo(f"error: {error}", err=True)
            status = getattr(error, "exit_status", 1)
            if distributed:
                from hejax.system.processes import announce

                announce(str(error))
                os._exit(status)  # an orderly exit would wait for processes that may be gone
            raise typer.Exit(status) from None


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"hejax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="The example to print.")] = None,
) -> None:
    """List the shipped scenarios, or print one.

    To start from one: hejax example head-on > my.toml
    """
    files = sorted(
        resources.files("hejax").joinpath("scenario/examples").iterdir(), key=lambda f: f.name
    )
    texts = {
        f.name.removesuffix(".toml"): f.read_text("utf-8")
        for f in files
        if f.name.endswith(".toml")
    }
    with _reporting():
        if name is None:
            for each, text in texts.items():
                typer.echo(f"{each:<18}{text.splitlines()[0].lstrip('# ')}")
        elif (key := name.lower().removesuffix(".toml").replace("_", "-")) in texts:
            typer.echo(texts[key], nl=False)
        else:
            raise InputError("example", f"{name!r} is unknown. {suggest(name, texts)}")


@app.command()
def check(
    file: File,
    devices: Devices = None,
    convergence: Annotated[
        bool, typer.Option("--convergence", help="Also run it, and again more finely, and compare.")
    ] = False,
    output: Annotated[
        Path | None, _output("The picture of measured files. By default, FILE with -read.png.")
    ] = None,
) -> None:
    """Check a scenario, print its resolution and cost, and draw the measured files as read."""
    with _reporting():
        from hejax.scenario.runs import launch

        from . import actions

        actions.check(file, launch.start(devices), convergence, output)


@app.command()
def run(
    file: File,
    output: Annotated[Path | None, _output("The Zarr store. By default, FILE with .zarr.")] = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    checkpoint_every: Annotated[
        float, typer.Option(min=0, help="Seconds between checkpoints.")
    ] = 600,
    devices: Devices = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    processes: Processes = None,
    process_id: ProcessId = None,
    json: Annotated[
        Path | None, typer.Option(help="Also write the counts and the shots to this .json file.")
    ] = None,
    precision: Precision = None,
) -> None:
    """Run a scenario into a store, and print its photon counts and each detector's shots."""
    distributed |= coordinator is not None
    with _reporting(distributed) as warned:
        from hejax.scenario.runs import launch

        from . import actions

        count = launch.start(devices, distributed, coordinator, processes, process_id)
        output = output or file.with_suffix(".zarr")
        actions.run(
            file, output, count, resume, overwrite, checkpoint_every, json, warned, precision
        )


@app.command()
def report(
    file: File,
    output: Annotated[Path | None, _output("The page. By default, FILE with .html.")] = None,
    autodiff: Annotated[
        bool, typer.Option("--autodiff", help="Exact gradients, which take a while to compile.")
    ] = False,
) -> None:
    """Write one page with a scenario's beams, sky, shots, sensitivities and jitter."""
    with _reporting() as warned:
        from hejax.scenario.runs import launch

        from . import actions

        launch.start()
        actions.report(file, output or file.with_suffix(".html"), autodiff, warned)


@app.command()
def scan(
    file: File,
    output: Annotated[Path | None, _output("A folder. By default, FILE with .scan.")] = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    devices: Annotated[
        int | None, typer.Option(min=1, help="Spread the points over devices.")
    ] = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    processes: Processes = None,
    process_id: ProcessId = None,
) -> None:
    """Count over one or two parameters, into a CSV table, a store and a plot.

    The scenario's [scan] table names them: see hejax example dark-field
    """
    distributed |= coordinator is not None
    with _reporting(distributed):
        from hejax.scenario.runs import launch

        from . import actions

        count = launch.start(devices, distributed, coordinator, processes, process_id)
        actions.scan(file, output or file.with_suffix(".scan"), resume, overwrite, count)


@app.command()
def optimize(
    file: File,
    output: Annotated[Path | None, _output("A folder, or the best scenario's .toml.")] = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    devices: Annotated[
        int | None,
        typer.Option(min=1, help="Spread the starts, or split a single one, over devices."),
    ] = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    processes: Processes = None,
    process_id: ProcessId = None,
    precision: Precision = None,
) -> None:
    """Optimise a scenario's pulses, and write the best.

    Its [optimize] table says what is free: see hejax example optimize
    """
    distributed |= coordinator is not None
    with _reporting(distributed):
        from hejax.scenario.runs import launch

        from . import actions

        count = launch.start(devices, distributed, coordinator, processes, process_id)
        actions.optimize(
            file, output or file.with_suffix(".study"), count, resume, overwrite, precision
        )


@app.command()
def plot(
    source: Annotated[Path | None, typer.Argument(help="A scenario or an output.")] = None,
    output: Annotated[Path | None, _output("The picture. By default, beside the source.")] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            help=(
                "setup, overview, fields, spectrum, sky, photon-spectrum, traces, "
                "animation, history, scan or dispersion; for a beamline also beamline, optics, "
                "camera or photon-budget."
            )
        ),
    ] = None,
    of: Of = None,
    component: Annotated[
        str | None, typer.Option(help="Ex to Bz; by default the strongest.")
    ] = None,
    snapshot: Annotated[int, typer.Option(help="Which snapshot, from 0; -1 is the last.")] = -1,
    purity: Annotated[
        float | None,
        typer.Option(help="For sky: the share that a polarimeter leaks."),
    ] = None,
) -> None:
    """Draw a scenario's set-up, a run's results or a study's history."""
    with _reporting():
        from . import pictures

        options = {"of": of, "component": component, "purity": purity}
        typer.echo(f"wrote {pictures.draw(source, output, kind, snapshot, **options)}")


@app.command()
def export(
    store: Annotated[Path, typer.Argument(help="The store of a run.", show_default=False)],
    format: Annotated[str, typer.Option("--format", "-f", help="openpmd, vtk, csv or binary.")],
    output: Annotated[Path | None, _output("A new folder. By default, beside the store.")] = None,
    of: Annotated[str, typer.Option(help="fields, signal or envelope.")] = "fields",
) -> None:
    """Write a run's snapshots for other tools."""
    with _reporting():
        from hejax.io.export import export

        folder = output or store.with_name("-".join([store.stem, *[of] * (of != "fields"), format]))
        typer.echo(f"wrote {export(store, folder, format, of)}")


@app.command()
def bench(
    devices: Annotated[
        int | None, typer.Option(min=1, help="On a CPU: split it into this many devices.")
    ] = None,
    points: Annotated[
        int | None, typer.Option(min=12, help="Along each axis of the grid that is timed.")
    ] = None,
) -> None:
    """Check in about a minute whether this machine computes right, and how fast."""
    with _reporting():
        from hejax.scenario.runs import launch

        launch.start(devices)
        from . import bench

        typer.echo(f"{bench.describe_machine()}\n{bench.HEADING}".rstrip())
        outcomes: list[bench.Outcome] = []
        for each in bench.checks(points):
            outcomes.append(bench.measure(each))
            typer.echo(bench.describe(outcomes[-1], outcomes))
        if failed := sum(not each.passes for each in outcomes):
            fix = "Do not trust those solvers here. JAX_PLATFORMS=cpu runs hejax on the CPU."
            raise HejaxError(f"{failed} of {len(outcomes)} checks failed. {fix}")
        typer.echo(f"All {len(outcomes)} answers are right.")
