"""hejax removes and replaces only what it made, wherever it is told to write."""

import errno
import os
import shutil
import tomllib
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
import xarray as xr
from helpers import SCENARIO, invoke, near, sample
from PIL import Image

import hejax as hx
from hejax.io import zarr_folder
from hejax.numerics.sharding import Domain
from hejax.scenario.runs import store
from hejax.system import outputs
from hejax.system.checkpoint import Checkpoints

STUDY = (
    "[scheme]\nback_reaction = false\n"
    + SCENARIO[SCENARIO.index("[[pulse]]") :]
    + '[optimize]\nobjective = "flip_probability"\nsteps = 1\ncheck = false\n'
    + 'free = ["pulse[0].polarization_angle"]\n'
)
NAMES = ["notes.txt", "data/raw.csv", "2024/a", "old-1/a", "7.orbax-checkpoint-tmp/a", ".hidden"]


class Belongings:
    """A user's files, put into every folder that there is."""

    def __init__(self, root):
        self.root, self.files = root, {}

    def add(self, path, content=None):
        path.parent.mkdir(parents=True, exist_ok=True)
        self.files[path] = content or f"mine, at {path.name}".encode()
        path.write_bytes(self.files[path])

    def scatter(self):
        mine = {
            parent for path in self.files for parent in path.parents if path.name != "notes.txt"
        }
        folders = [Path(parent) for parent, _, _ in os.walk(self.root)]
        for folder in [self.root, *(set(folders) - mine)]:
            for name in NAMES:
                self.add(folder / name)

    def intact(self):
        return all(path.read_bytes() == content for path, content in self.files.items())


def succeeds(*arguments):
    outcome = invoke(*arguments)
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


def refuses(*arguments):
    outcome = invoke(*arguments)
    return outcome.exit_code == 1 and "another output" in outcome.output


@pytest.fixture
def mine(tmp_path):
    belongings = Belongings(tmp_path / "runs [2026] é *?#%T|a::b")
    belongings.add(belongings.root / "s.toml", SCENARIO.encode())
    belongings.add(belongings.root / "o.toml", STUDY.encode())
    return belongings


def test_runs_plots_and_exports_leave_a_users_files(mine):
    root, file, path = mine.root, mine.root / "s.toml", mine.root / "s.zarr"
    for name in (".s.zarr.old/a", ".s.zarr.new/a", "s.png", "p.pdf", "p.gif", "s-vtk/0.vti"):
        mine.add(root / name)
    succeeds("run", file)
    first = hx.load_result(path).signal
    mine.scatter()
    succeeds("run", file, "--resume")
    succeeds("run", file, "--overwrite", "--checkpoint-every", 0)
    assert np.array_equal(hx.load_result(path).signal, first)
    assert len(list((path / "checkpoints").glob("*/arrays/_METADATA"))) == 1
    assert refuses("run", file, "-o", root, "--overwrite")
    assert refuses("run", file, "-o", file, "--overwrite")
    for _ in range(2):
        assert succeeds("plot", path, "--kind", "traces").strip().endswith("s-traces.png")
    assert succeeds("plot", path).strip().endswith("s-2.png")
    assert refuses("plot", file, "-o", root / "p.pdf")
    assert refuses("plot", path, "--kind", "animation", "-o", root / "p.gif")
    assert refuses("export", path, "-f", "vtk")
    for format in ("openpmd", "csv"):
        succeeds("export", path, "-f", format)
        assert len(list((root / f"s-{format}").iterdir())) == 5
    assert mine.intact()


def test_studies_leave_a_users_files(mine):
    root, file, folder = mine.root, mine.root / "o.toml", mine.root / "o.study"
    mine.add(folder / "checkpoints" / "5" / "weights")
    succeeds("optimize", file)
    mine.scatter()
    succeeds("optimize", file, "--resume")
    succeeds("optimize", file, "--overwrite")
    assert store.open_dataset(folder / "history.zarr").sizes["step"] == 2
    assert refuses("optimize", file, "-o", file, "--overwrite")
    mine.add(root / "other" / "history.zarr" / "a")
    assert refuses("optimize", file, "-o", root / "other", "--overwrite")
    best = folder / "best.toml"
    mine.add(best, best.read_bytes().replace(b"0.05", b"0.06"))
    assert refuses("optimize", file, "--overwrite") and refuses("optimize", file, "--resume")
    assert mine.intact()


def test_a_checkpoint_folder_may_hold_a_project(mine):
    sim = hx.load_scenario(mine.root / "s.toml").simulation
    mine.scatter()

    def study(steps):
        def bowl(result):
            return (result.simulation.pulses[0].center[0] - 6) ** 2

        options = {"maximize": False, "check": False, "steps": steps, "checkpoint": mine.root}
        return hx.optimize(bowl, sim, ["pulses[0].center[0]"], **options)

    seconds = study(1).history.seconds[0]
    assert np.array_equal(study(3).history.seconds[0, :2], seconds) and mine.intact()


def test_a_users_own_orbax_checkpoints_and_arrays_stay(tmp_path):
    ocp.PyTreeCheckpointer().save(tmp_path / "100", {"weights": np.arange(3)})
    checkpoints = Checkpoints(tmp_path)
    assert checkpoints.notes() is None
    for value in (1.0, 2.0):
        checkpoints.save({"a": np.full(2, value)}, {"leg": 0})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["100", "102"]
    assert ocp.PyTreeCheckpointer().restore(tmp_path / "100")["weights"][2] == 2

    path = sample("format-1-stencil.zarr", tmp_path)
    shutil.copytree(path / "energy", path / "my_fit")
    (tmp_path / "s.toml").write_text(SCENARIO)
    assert refuses("run", tmp_path / "s.toml", "-o", path, "--overwrite")
    assert len(hx.load_result(path)) == 2 and Checkpoints(path / "checkpoints").notes()


def test_a_checkpoint_that_orbax_left_unmerged_in_brackets_opens(tmp_path):
    items = ocp.args.Composite(
        arrays=ocp.args.PyTreeSave({"a": np.arange(3.0)}),
        notes=ocp.args.JsonSave({"leg": 0, "format": 1}),
    )
    ocp.Checkpointer(ocp.CompositeCheckpointHandler()).save(tmp_path / "[a]" / "1", args=items)
    assert Checkpoints(tmp_path / "[a]").arrays()["a"][2] == 2


def test_a_replacement_that_dies_half_way_goes_on(tmp_path, monkeypatch):
    path = sample("format-1-stencil.zarr", tmp_path)
    (path / "notes.txt").write_text("mine")
    (tmp_path / "s.toml").write_text(SCENARIO)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(zarr_folder.outputs, "move_in", lambda *a, **k: 1 / 0)
        invoke("run", tmp_path / "s.toml", "-o", path, "--overwrite")
    succeeds("run", tmp_path / "s.toml", "-o", path, "--resume")
    assert xr.open_zarr(path).sizes["t"] == 5 and (path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".gif"])
def test_a_signed_picture_opens_and_is_known_until_it_is_changed(tmp_path, suffix):
    plain, path = tmp_path / f"plain{suffix}", tmp_path / f"signed{suffix}"
    Image.fromarray(np.arange(64, dtype=np.uint8).reshape(8, 8)).save(plain)
    outputs.write_signed(path, plain.read_bytes())
    assert np.array_equal(Image.open(path), Image.open(plain))
    assert outputs.is_replaceable(path) and not outputs.is_replaceable(plain)
    path.write_bytes(b"x" + path.read_bytes()[1:])
    assert not outputs.is_replaceable(path)


def test_a_signed_scenario_is_the_same_toml(tmp_path):
    outputs.write_signed(tmp_path / "s.toml", SCENARIO.encode())
    assert tomllib.loads((tmp_path / "s.toml").read_text()) == tomllib.loads(SCENARIO)


def test_a_url_is_no_local_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    for given in ("gs://bucket/cache", Path("gs://bucket/cache")):
        hx.use_compilation_cache(given)
        assert settings["jax_compilation_cache_dir"] == "gs://bucket/cache"
    Path("s.toml").write_text(SCENARIO)
    assert "this is a URL" in invoke("run", "s.toml", "-o", "s3://bucket/s.zarr").output
    assert list(Path().iterdir()) == [Path("s.toml")]


@pytest.mark.parametrize("shape", [(1009,) * 3, (100_000_007,), (3, 10_000_019), (1600, 1600, 200)])
def test_chunks_are_bounded_and_not_tiny(shape):
    chunks = store._chunks(Domain(hx.Grid((1.0,) * len(shape), shape)))
    assert 2**19 < np.prod(chunks) <= 2**22


def test_openpmd_gives_the_latest_step(tmp_path):
    import openpmd_api as api

    sim = hx.Simulation(hx.Grid(1.0, 4), [], 4.0)
    result = hx.Result(sim, Domain(sim.grid), np.array([0, 1, 4.0]), np.zeros((3, 6, 4)))
    folder = hx.export(result, tmp_path / "out", "openpmd")
    series = api.Series(str(folder / "fields_%T.h5"), api.Access.read_only)
    assert [series.iterations[i].dt for i in range(3)] == [near(1), near(1), near(3)]


@pytest.fixture
def no_links(monkeypatch):
    def refuse(*arguments, **keywords):
        raise OSError(errno.EPERM, "A required privilege is not held by the client")

    monkeypatch.setattr(os, "symlink", refuse)


@pytest.mark.parametrize(
    "name", ["José Müller", "e\u0301 光 (1), a+b~&=@!$;'", "runs [2026] é *?#%T|a::b"]
)
def test_checkpoints_and_exports_need_no_link(tmp_path, no_links, name):
    import openpmd_api as api

    folder = tmp_path / name
    checkpoints = Checkpoints(folder / "checkpoints")
    for value in (1.0, 2.0):
        checkpoints.save({"a": np.full(2, value)}, {"leg": value})
    assert checkpoints.notes()["leg"] == 2 and checkpoints.arrays()["a"].tolist() == [2, 2]
    assert (folder / "checkpoints/2/arrays/manifest.ocdbt").is_file()
    sim = hx.Simulation(hx.Grid(1.0, 4), [], 4.0)
    result = hx.Result(sim, Domain(sim.grid), np.array([0, 4.0]), np.zeros((2, 6, 4)))
    copy = shutil.copytree(hx.export(result, folder / "out", "openpmd"), tmp_path / "plain")
    assert len(api.Series(str(copy / "fields_%T.h5"), api.Access.read_only).iterations) == 2
    assert {path.name for path in tmp_path.iterdir()} == {name, "plain"}


def test_processes_share_a_folder_without_links_unless_it_is_a_pattern(tmp_path, no_links):
    with outputs.plainly_named(tmp_path / "José Müller", shared=True) as plain:
        assert plain == tmp_path / "José Müller"
    refused = pytest.raises(hx.StoreError, match="without brackets")
    with refused, outputs.plainly_named(tmp_path / "[a]", shared=True):
        pass
