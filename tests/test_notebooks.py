"""The notebooks run, and are saved fit to read."""

import ast
import os
import re
from pathlib import Path

import nbformat
import pytest

import resolvex_ops as rx

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
FIELD = "RESOLVEX_FIELD_DATA"
ON_FIELD_DATA = [path for path in NOTEBOOKS if FIELD in path.read_text(encoding="utf-8")]
SOLVERS = """
    art cgls conjugate_directions gauss_newton gcr hybrid_lsqr lanczos least_absolute lsqr
    modified_lsqr richardson sirt
""".split()  # noqa: SIM905
# Notices that depend on the machine's speed and state, and not on the notebook.
HARMLESS = re.compile("building the font cache|appraise will take")
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def code(path):
    return "\n".join(cell.source for cell in code_cells(nbformat.read(path, as_version=4)))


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
    assert list(dict.fromkeys(linked)) == [path.name for path in NOTEBOOKS]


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
    assert not private_uses(code(path))


def test_between_them_they_use_every_solver_and_both_stacks():
    used = set(re.findall(r"\.(\w+)", "\n".join(map(code, NOTEBOOKS))))
    assert not {*SOLVERS, "HStack", "VStack", "SecondDifference", "data_resolution"} - used


@each_notebook
def test_its_links_lead_to_files(path):
    text = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    assert not [to for to in re.findall(r"\]\(([\w./-]+)[#)]", text) if not (FOLDER / to).exists()]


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


def assert_runs(path, folder, monkeypatch):
    from nbclient import NotebookClient  # only the dev extra has it

    monkeypatch.setenv("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    notebook = nbformat.read(path, as_version=4)
    saved = pictures(notebook)
    NotebookClient(notebook, timeout=600).execute(cwd=str(folder))
    assert not [each for each in complaints(notebook) if not HARMLESS.search(each.text)]
    assert pictures(notebook) == saved


@pytest.mark.notebook
@each_notebook
def test_runs_with_no_data(path, tmp_path, monkeypatch):
    monkeypatch.delenv(FIELD, raising=False)
    assert_runs(path, tmp_path, monkeypatch)


@pytest.mark.notebook
@pytest.mark.skipif(not os.environ.get(FIELD), reason=f"{FIELD} is not set")
@pytest.mark.parametrize("path", ON_FIELD_DATA, ids=lambda path: path.stem)
def test_runs_on_the_field_data(path, tmp_path, monkeypatch):
    monkeypatch.setenv(FIELD, str(Path(os.environ[FIELD]).resolve()))
    assert_runs(path, tmp_path, monkeypatch)
