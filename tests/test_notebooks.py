"""The notebooks run, and are saved fit to read."""

import ast
import re
from pathlib import Path

import nbformat
import pytest

import resolvex_ops as rx

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def complaints(notebook):
    return [o for o in outputs(notebook) if o.output_type == "error" or o.get("name") == "stderr"]


def private_uses(source):
    """The unexported names of the library, and the private attributes, that the code uses."""
    found = []
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                found += [
                    each.name
                    for each in names
                    if each.name.startswith("resolvex_ops")
                    and ast.unparse(each) != "resolvex_ops as rx"
                ]
            case ast.ImportFrom(module=module) if module.startswith("resolvex_ops"):
                found.append(module)
            case ast.Attribute(attr=name) if name.startswith("_") and not name.endswith("__"):
                found.append(name)
            case ast.Attribute(attr=name, value=owner):
                package = {"rx": rx, "rx.plot": rx.plot}.get(ast.unparse(owner))
                if package and name not in package.__all__:
                    found.append(name)
    return found


def test_the_index_links_every_notebook():
    linked = re.findall(r"\]\((\w+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert linked
    assert linked == [path.name for path in NOTEBOOKS]


@each_notebook
def test_is_saved_from_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert pictures(notebook)
    assert not complaints(notebook)
    assert not any("execution" in cell.metadata for cell in cells)
    assert path.stat().st_size < 1_000_000


@each_notebook
def test_uses_only_the_public_api(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert not private_uses("\n".join(cell.source for cell in cells))


@pytest.mark.parametrize(
    "source",
    [
        "import resolvex_ops.core",
        "from resolvex_ops.core import checks",
        "rx.core.checks",
        "rx.plot.maps.draw_map",
        "result._record",
    ],
)
def test_a_private_use_is_noticed(source):
    assert private_uses(source)


@pytest.mark.notebook
@each_notebook
def test_runs(path, tmp_path, monkeypatch):
    from nbclient import NotebookClient  # only the dev extra has it

    monkeypatch.setenv("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    notebook = nbformat.read(path, as_version=4)
    saved = pictures(notebook)
    NotebookClient(notebook, timeout=600).execute(cwd=str(tmp_path))
    # The only output on stderr that is not the notebook's fault.
    assert not [o for o in complaints(notebook) if "building the font cache" not in o.text]
    assert pictures(notebook) == saved
