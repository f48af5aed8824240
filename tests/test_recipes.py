"""The recipes of the manual, applied to a copy of the package."""

import re
import shutil
import subprocess
import sys

from helpers import ROOT, quick_environment

BLOCKS = re.findall(
    r"^```python\n(?:# (hejax/\S+)\n)?(.*?)^```",
    (ROOT / "docs/extending.md").read_text("utf-8"),
    re.M | re.S,
)
STRICT = """
import warnings, hejax
warnings.simplefilter("error", hejax.AccuracyWarning)
"""
REFUSED = """
try:
    hx.optimize(hx.signal_photons, plate, {"pulses[1].energy": (1, 30)})
except hx.InputError as error:
    print(error)
"""


def test_each_recipe_is_one_new_file_and_its_export(tmp_path):
    shutil.copytree(ROOT / "hejax", tmp_path / "hejax")
    files = {name: code for name, code in BLOCKS if name.endswith(".py")}
    exports = [code for name, code in BLOCKS if name == "hejax/__init__.pyi"]
    assert len(files) == 3 and [code.count("\n") for code in exports] == [1, 1, 1]
    assert files["hejax/solvers/plate.py"].count("\n") < 60
    for name, code in files.items():
        with (tmp_path / name).open("x", encoding="utf-8") as file:
            file.write(code)
    with (tmp_path / "hejax/__init__.pyi").open("a") as file:
        file.writelines(exports)
    checks = "".join(code for name, code in BLOCKS if not name)
    command = [sys.executable, "-c", STRICT + checks + REFUSED]
    done = subprocess.run(
        command, cwd=tmp_path, env=quick_environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "places nodes by known values" in done.stdout
