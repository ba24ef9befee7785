import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
@pytest.mark.long
def test_a_notebook_runs_and_shows_its_figures(path, tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": str(path.parent)}}).execute()
    drawing = [cell for cell in notebook.cells if "fieldsim.plot_" in cell.source]
    assert drawing
    for cell in drawing:
        assert any("image/png" in each.get("data", {}) for each in cell.outputs)
