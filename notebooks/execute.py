"""Execute notebooks into a folder: execute.py FOLDER [NOTEBOOK ...]. By default, all of them."""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat


def drop_progress(notebook: nbformat.NotebookNode) -> None:
    """A line of progress is overwritten on a screen, and would stay in the file. Warnings stay."""
    for cell in (each for each in notebook.cells if each.cell_type == "code"):
        cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr" or "\n" in x.text]


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # it would keep the pictures out of the notebooks
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for path in map(Path, sys.argv[2:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        clock, notebook = time.perf_counter(), nbformat.read(path, 4)
        with tempfile.TemporaryDirectory() as scratch:
            small = ["--InlineBackend.rc=figure.dpi=72"]
            nbclient.NotebookClient(
                notebook, timeout=1200, record_timing=False, extra_arguments=small
            ).execute(cwd=scratch)
        drop_progress(notebook)
        notebook.metadata.pop("widgets", None)
        nbformat.write(notebook, folder / path.name)
        print(f"{path.name}: {time.perf_counter() - clock:.0f} s", flush=True)
