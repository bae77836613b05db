"""What nbval and the book's build would let pass."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import spinlib

BOOK = Path(__file__).parents[1] / "book"
NOTEBOOKS = sorted(BOOK.glob("*.ipynb"))


def stripped_cells(notebook):
    """nbval compares nothing in a cell that looks as if it had never run."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return [
        cell.source
        for number, cell in enumerate(code, 1)
        if cell.execution_count != number or (shows_something(cell.source) and not cell.outputs)
    ]


def shows_something(source):
    calls = [
        statement.value.func
        for statement in ast.parse(source).body
        if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call)
    ]
    showing = ("print", "display", "glue", "equation", "page.")
    return any(ast.unparse(call).startswith(showing) for call in calls)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_holds_the_outputs_of_one_whole_run(path):
    assert not stripped_cells(nbformat.read(path, as_version=4)), "run make refresh"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_chapter_opens_with_a_picture_and_solves_its_exercises(path):
    cells = nbformat.read(path, as_version=4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert "{glue:figure}" in prose.split("\n## ")[0]
    assert prose.count("{exercise}") == prose.count("{solution-start}") + prose.count("{solution}")
    assert not re.search(r"^\*\*\d+\. ", prose.partition("## Exercises")[2], re.MULTILINE)


@pytest.mark.parametrize("stripped", [{"outputs": []}, {"execution_count": None}])
def test_stripping_a_notebook_is_noticed(stripped):
    notebook = nbformat.read(BOOK / "iron.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.update(stripped)
    assert stripped_cells(notebook)


def test_api_page_lists_every_public_name():
    listed = re.findall(r"\.\. auto\w+:: spinlib\.(\w+)", (BOOK / "api.md").read_text())
    assert sorted(listed) == sorted([*spinlib.__all__, "plot"])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_site_check_finds_each_kind_of_fault(tmp_path):
    faults = {
        "failed TeX": "<mjx-merror>x</mjx-merror>",
        "raw TeX:": '<span class="math">x</span>',
        "raw TeX or markup": r"<p>costs $\alpha$</p>",
        "broken image": '<img src="gone.png" alt="a curve">',
        "broken link": '<a href="page.html#nowhere">x</a>',
        "error or warning output": '<div class="output stderr">careful</div>',
        "slider 1 does not move": '<div class="slider"><input type="range"></div>',
        "film 1 does not move": '<div class="film"></div>',
        "scrolls sideways": '<div style="width: 900px">wide</div>',
    }
    (tmp_path / "page.html").write_text("<!doctype html>" + "\n".join(faults.values()))
    command = [sys.executable, BOOK / "_tools" / "check_site.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert [kind for kind in faults if kind not in done.stdout] == []
