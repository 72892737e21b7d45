"""The notebook has its page's code, and shows progress, tables and a picture in a real kernel."""

import sys

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from test_docs import EXAMPLES, blocks

NOTEBOOK = EXAMPLES / "repairable-system.ipynb"


class Recorder(NotebookClient):
    """Keeps all that was displayed, since a progress bar erases itself from the outputs."""

    displayed = ()

    def process_message(self, msg, cell, cell_index):
        self.displayed += (msg["content"].get("data", {}),)
        return super().process_message(msg, cell, cell_index)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebook_has_the_pages_code_and_no_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    page = blocks(NOTEBOOK.with_suffix(".md").read_text("utf-8"))
    assert [cell.source for cell in code_cells(notebook)] == [block.strip() for block in page]
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))


@pytest.mark.long
@pytest.mark.timeout(400)  # the kernel may have to compile the whole library
def test_the_notebook_runs_with_its_progress_bar_and_tables(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # With no folder of installed kernels to search, the only kernel is this interpreter's.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs, ip="127.0.0.1")
    assert manager.kernel_spec.argv[0] == sys.executable

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    client = Recorder(notebook, manager, timeout=360, resources={"metadata": {"path": tmp_path}})
    client.execute(cleanup_kc=True)

    html = [data["text/html"] for data in client.displayed if "text/html" in data]
    assert any("<progress value=" in each for each in html)
    assert sum(each.startswith("<table>") and "± 95%" in each for each in html) == 3
    assert any("image/png" in data for data in client.displayed)
    outputs = str([cell.outputs for cell in code_cells(notebook)])
    assert "<progress" not in outputs
    assert "Warning:" not in outputs
