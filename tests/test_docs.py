"""The code in the README, the docs and the quick notebooks runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import quick_environment

import hejax as hx
from hejax.scenario.file import parse_scenario
from hejax.scenario.study import read_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    for text in blocks(page, "toml"):
        scenario = parse_scenario(text)
        assert scenario.optimize is None or read_study(scenario)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readmes_commands(tmp_path):
    lines = [line for text in blocks(PAGES[0], "sh") for line in text.splitlines()]
    script = "\n".join(line for line in lines if line.startswith("hejax "))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": quick_environment(PATH=path), "text": True}
    output = subprocess.check_output(["sh", "-ec", script], stderr=subprocess.STDOUT, **options)
    assert re.search("signal photons +53.07", output) and "warning" not in output
    assert list(tmp_path.glob("*.zarr")) and list(tmp_path.glob("*.png"))


def test_every_public_name_is_documented():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    errors_and_bases = ("Error", "Abstract", "Study")
    missing = [n for n in hx.__all__ if getattr(hx, n) and n not in text]
    assert [name for name in missing if not any(x in name for x in errors_and_bases)] == []


@pytest.mark.parametrize("name", ["1-first-collision", "3-harmonics"])
def test_quick_notebooks(name, tmp_path):
    folder = ROOT / "notebooks"
    subprocess.run(
        [sys.executable, folder / "execute.py", tmp_path, folder / f"{name}.ipynb"], check=True
    )
    assert "image/png" in (tmp_path / f"{name}.ipynb").read_text("utf-8")
