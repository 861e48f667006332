"""The example notebook, and what it shows as it runs."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support import ROOT


def test_the_example_notebook_is_made_from_its_script():
    jupytext = pytest.importorskip("jupytext")
    from_script = jupytext.read(ROOT / "scripts/examples/tour.py")
    stored = json.loads((ROOT / "docs/tour.ipynb").read_text(encoding="utf-8"))
    assert [cell.source for cell in from_script.cells] == [
        "".join(cell["source"]) for cell in stored["cells"]
    ]


@pytest.mark.slow
def test_the_example_notebook_runs_and_shows_progress_tables_and_figures():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(shutil.copy(ROOT / "docs/tour.ipynb", Path()), 4)
    client, shown = nbclient.NotebookClient(notebook, timeout=900), []
    process = client.process_message

    def record(message, *rest):
        shown.append(message["content"].get("data", {}))
        return process(message, *rest)

    client.process_message = record
    client.execute()
    pages = [data.get("text/html", "") for data in shown]
    assert any("<progress" in page and "Sampling" in page for page in pages)
    assert any("Converged" in page and "<table>" in page for page in pages)
    assert sum("image/png" in data for data in shown) >= 4
