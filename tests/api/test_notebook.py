"""The example notebook runs in a real kernel, and its views show."""

import pytest
from helpers import ROOT

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")


def test_the_notebook_goes_from_a_frame_to_a_checked_plan(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/bakery.ipynb", 4)
    nbclient.NotebookClient(notebook, startup_timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = {cell.source.splitlines()[-1]: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}
    assert "Binding constraints" in outputs["result"][-1].data["text/html"]
    assert "<svg" in outputs["trial"][-1].data["text/html"]
    assert "profit by radius" in outputs["sweep.plot()"][-1].data["image/svg+xml"]
    assert "held-out data" in (tmp_path / "bakery.html").read_text("utf-8")
