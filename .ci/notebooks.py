"""Execute the notebooks named, or all, each in an empty folder. With --save, store the outputs."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder)
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
    print(f"ran {path.name}", flush=True)


def main() -> None:
    named = [Path(word) for word in sys.argv[1:] if word != "--save"]
    every = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
    # Most of their time goes on compiling, which uses one core.
    with ProcessPoolExecutor(1 if "--save" in sys.argv else 2) as pool:
        list(pool.map(run, named or every))


if __name__ == "__main__":
    main()
