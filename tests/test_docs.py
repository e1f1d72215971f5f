"""The Python in the README and the manual runs, top to bottom on each page."""

import json
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from resolvex_ops.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WALKTHROUGH = ROOT / "docs" / "tomography.md"  # whose commands run too
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_python(page):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], str(page), "exec"), names)
    plt.close("all")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != WALKTHROUGH and BLOCK.search(page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python(page)


def test_the_walkthrough_leads_from_picks_to_the_true_bedrock(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs" / "example", tmp_path / "example"))
    text = WALKTHROUGH.read_text("utf-8").replace("\\\n", " ")
    for command in re.findall(r"^\$ resolvex (.*)", text, re.MULTILINE):
        assert main(shlex.split(command)) == 0, command
    run_python(WALKTHROUGH)

    first, final = (json.loads(Path(n, "summary.json").read_text()) for n in ("first", "final"))
    assert any("--delays shift" in warning for warning in first["warnings"])
    assert (final["warnings"], final["settings"]["layers"]) == ([], 2)
    assert final["median_delay"] == pytest.approx(0.004, abs=0.0003)
    rows = np.genfromtxt("final/depths.csv", delimiter=",", names=True)
    true = np.interp(rows["x"], *np.loadtxt("true_bedrock.csv", delimiter=",", skiprows=1).T)
    assert np.sqrt(np.mean((rows["depth"] - true) ** 2)) < 0.4
    assert np.mean((rows["shallowest"] < true) & (true < rows["deepest"])) > 0.75
    assert Path("profile.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
