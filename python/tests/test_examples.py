import subprocess
import sys

import nbclient
import nbformat
import pytest
from harness import ROOT

EXAMPLES = ROOT / "examples/python"


@pytest.mark.parametrize(("name", "least_tasks"), [("grid_search.py", 3), ("quantlib_book.py", 400)])
def test_an_example_gives_the_same_answer_as_run_serially(name, least_tasks, grid):
    earlier = {session.id for session in grid.sessions()}
    serial, on_grid = (
        subprocess.check_output([sys.executable, EXAMPLES / name, *flags]) for flags in (["--serial"], [])
    )
    assert on_grid == serial != b""
    assert sum(session.counts.succeeded for session in grid.sessions() if session.id not in earlier) >= least_tasks


def test_the_dask_notebook_runs_in_a_real_kernel(grid, tmp_path):
    notebook = nbformat.read(EXAMPLES / "dask_compute.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    on_grid, serial = (output.text for cell in notebook.cells for output in cell.get("outputs", ()))
    assert on_grid == serial and 0.15 < float(serial.split()[0]) < 0.17
    assert next(session for session in grid.sessions() if session.name == "dask").counts.succeeded > 8
