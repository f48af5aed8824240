"""All code in the README, the manual and the docstrings runs, and all can be looked up."""

import ast
import dataclasses
import inspect
import json
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import typer
from helpers import invoke

import hejax as hx
from hejax.cli import app
from hejax.scenario import analysis, detectors, emission, schema, study
from hejax.scenario.file import parse_scenario

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SLOW = {"tutorial.md", "scan.md", "optimise.md", "detect.md", "devices.md", "grids.md"}
SLOW |= {"polarimeter.md", "limits.md", "beamline.md"}
REFERS_TO = dict.fromkeys(("AperturePulse", "DipolePulse"), "FocusedPulse")
REFERS_TO |= dict.fromkeys(("Aperture", "Lens", "Screen"), "Stop")
REFERS_TO |= {"Beamline": "CollimatedPulse", "Camera": "Detector"}
SLOW_EXAMPLES = {"find_detector", "load_result", "plot.sky"}


def blocks(text):
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S)


def shell(line):
    """A command of hejax runs; one of make has its recipe found, and its own of hejax run."""
    name, *arguments = shlex.split(line, comments=True)
    if name == "make":
        recipe = subprocess.check_output(["make", "-n", "-C", ROOT, *arguments], text=True)
        Path("out").mkdir(exist_ok=True)
        return "".join(map(shell, re.findall(r"bin/(hejax .*)", recipe)))
    assert name == "hejax"
    file = arguments[-1] if ">" in arguments else None
    done = invoke(*(arguments[:-2] if file else arguments))
    assert done.exit_code == 0 and "warning:" not in done.output, done.output
    if file:
        Path(file).write_text(done.output, "utf-8")
    return done.output


def numbers(text):
    return [float(x) for x in re.findall(r"(?<![\w±.] )(?<![\w.\[-])\d[\d.]*(?:e[-+]\d+)?", text)]


@pytest.mark.parametrize(
    "page",
    [pytest.param(x, marks=[pytest.mark.slow] * (x.name in SLOW)) for x in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, output, text = {}, "", page.read_text("utf-8")
    for language, code in blocks(text):
        if language == "python" and page.name != "extending.md":  # test_recipes runs that
            exec(code, names)
        elif language == "sh":
            output = "".join(map(shell, code.splitlines()))
        elif language == "bash":  # a cluster's script: only its options can be checked here
            assert all(
                flag in invoke("run", "--help").output for flag in re.findall(r" (--[dr]\w+)", code)
            )
        elif language == "text" and output:
            for line in code.splitlines():
                (said,) = (x for x in output.splitlines() if x.startswith(line[:13]))
                assert numbers(said) == pytest.approx(numbers(line), rel=0.03), said
        elif language == "toml":
            if named := re.match(r"# (?:save as|add to) (\S+)", code):
                with Path(named[1]).open("a", encoding="utf-8") as file:
                    file.write(code)
            scenario = parse_scenario(Path(named[1]).read_text("utf-8") if named else code)
            assert scenario.optimize is None or study.read_study(scenario)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    "file", sorted((ROOT / "hejax/scenario/examples").iterdir()), ids=lambda x: x.stem
)
def test_an_example_runs_without_a_warning(file, tmp_path):
    done = invoke("run", file, "-o", tmp_path / "out.zarr")
    assert done.exit_code == 0 and "warning:" not in done.output, done.output


def public():
    found = {name: getattr(hx, name) for name in hx.__all__}
    for name in ("plot", "theory", "units"):
        for key, item in vars(module := found.pop(name)).items():
            own = inspect.isfunction(item) and item.__module__.startswith(module.__name__)
            found |= {f"{name}.{key}": item} if own and key[0] != "_" else {}
    return found | {f"Simulation.{x}": getattr(hx.Simulation, x) for x in ("around", "replan")}


def arguments_of(item):
    if item in (hx.Result, hx.Scattered):  # nobody builds these
        return []
    if dataclasses.is_dataclass(item := inspect.unwrap(item)):
        return [field.name for field in dataclasses.fields(item) if field.repr]
    if inspect.isclass(item):
        return list(getattr(item, "_fields", ()))
    return [name for name in inspect.signature(item).parameters if name != "self"]


def test_every_public_name_has_a_page_and_explains_its_arguments():
    pages = "".join(page.read_text("utf-8") for page in (DOCS / "api").iterdir())
    missing = []
    for name, item in public().items():
        text = inspect.getdoc(item)
        if name in REFERS_TO:
            assert f"`{REFERS_TO[name]}`" in text
            text += inspect.getdoc(getattr(hx, REFERS_TO[name]))
        missing += [(name, x) for x in arguments_of(item) if not re.search(rf" \**{x}: ", text)]
        missing += [(name, "page")] * (name.rpartition(".")[2] not in pages)
    assert missing == []


@pytest.mark.parametrize("slow", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_every_docstrings_example_runs(slow, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {}
    exec(blocks((DOCS / "python.md").read_text("utf-8"))[0][1], given)
    for name, item in public().items():
        ((_, code),) = blocks(textwrap.dedent(inspect.getdoc(item).partition("Example:")[2]))
        if (name in SLOW_EXAMPLES) == slow:
            exec(compile(code, name, "exec"), dict(given))


def test_every_key_and_command_can_be_looked_up():
    text = "".join((DOCS / f"{name}.md").read_text("utf-8") for name in ("scenarios", "lasy"))
    tables = [x for name, x in vars(schema).items() if name.endswith("_KEYS")]
    keys = {
        key
        for table in (*tables, analysis.KEYS, detectors.KEYS, emission.KEYS, study._KEYS)
        for key in table
    }
    assert [key for key in keys if not re.search(rf"`{key}\b", text)] == []
    commands = typer.main.get_command(app).commands
    assert all(f"`hejax {name} " in (DOCS / "commands.md").read_text("utf-8") for name in commands)


def test_every_warning_can_be_looked_up():
    """Each function that warns says, itself or through its callers, a phrase of the page."""
    cells = re.findall(r"^\| ([^|]+) \|", (DOCS / "warnings.md").read_text("utf-8"), re.M)
    phrases = {phrase for cell in cells for phrase in re.split("[;,] ", cell)} - {
        "the warning says",
        "---",
    }
    passing_on = {"_warn"}
    for path in (ROOT / "hejax").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef) and node.name not in passing_on:
                parts = list(ast.walk(node))
                if any(getattr(getattr(x, "func", None), "id", "") == "warn" for x in parts):
                    said = "".join(str(x.value) for x in parts if isinstance(x, ast.Constant))
                    assert any(phrase in said for phrase in phrases), (path.name, node.name)


def test_every_warning_has_a_kind_that_can_be_looked_up():
    page = (DOCS / "warnings.md").read_text("utf-8")
    assert [kind for kind in hx.Kind if f"`{kind}`" not in page] == []
    for path in (ROOT / "hejax").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn":
                assert "kind" in [each.arg for each in node.keywords], (path.name, node.lineno)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_kept_small_with_its_pictures_and_no_warning(path):
    text = path.read_text("utf-8")
    outputs = [x for cell in json.loads(text)["cells"] for x in cell.get("outputs", ())]
    assert any("image/png" in each.get("data", ()) for each in outputs) and len(text) < 4e5
    assert not any(x["output_type"] == "error" or x.get("name") == "stderr" for x in outputs)
    assert not re.search(r'[" ]/(tmp|home|work|root|Users)/', text)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs(path, tmp_path):
    subprocess.run([sys.executable, ROOT / "notebooks/execute.py", tmp_path, path], check=True)
    text = (tmp_path / path.name).read_text("utf-8")
    assert "image/png" in text and "AccuracyWarning" not in text
