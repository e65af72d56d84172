"""Run the notebooks, each in an empty folder; with --save, store their outputs."""

import argparse
import os
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).resolve().parent.parent / "notebooks"


def execute(notebook: nbformat.NotebookNode) -> None:
    """Fill in the outputs, without the local file names that warnings begin with."""
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=1200, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = re.sub(r"(?m)^\S+\.py:\d+: ", "", output.text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, default=sorted(NOTEBOOKS.glob("*.ipynb")))
    parser.add_argument("--save", action="store_true")
    options = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # Any backend but the kernel's would lose the figures.
    for path in options.paths:
        print(f"Running {path.name}", flush=True)
        notebook = nbformat.read(path, as_version=4)
        execute(notebook)
        if options.save:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
