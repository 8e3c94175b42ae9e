"""A student can copy any cell, change any seed, and take up every invitation."""

from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from book import cell_rules, student

BOOK = Path(__file__).parents[2] / "book"
CHAPTERS = [BOOK / "in-one-sitting.ipynb", *sorted(BOOK.glob("[0-9]*.ipynb"))]
NOTEBOOKS = [BOOK / "index.ipynb", *CHAPTERS, *sorted(BOOK.glob("reference/*.ipynb"))]
WITH_NETWORKS = [path for path in NOTEBOOKS if "MLP(" in path.read_text(encoding="utf-8")]
#: The ledger is a table, and the last chapter has no code.
WITHOUT_EXPERIMENT = ("10-", "19-")


def name(path):
    return path.stem


def code(source, *tags):
    return new_code_cell(source, metadata={"tags": list(tags)})


def invitation(text):
    return new_markdown_cell(f":::{{admonition}} Try it\n:class: tip\n\n{text}\n:::")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_no_cell_would_stop_a_reader(path):
    assert cell_rules.problems(nbformat.read(path, as_version=4)) == []


@pytest.mark.parametrize("path", CHAPTERS, ids=name)
def test_a_chapter_invites_a_change(path):
    _, changes = student.session(nbformat.read(path, as_version=4), offset=0)
    assert changes or path.name.startswith(WITHOUT_EXPERIMENT)


def can_vary(path):
    """Whether a notebook has a seed or an invitation. If not, nbmake's run says all."""
    notebook = nbformat.read(path, as_version=4)
    run, _ = student.session(notebook, offset=1)
    return [c.source for c in run] != [c.source for c in notebook.cells if student.is_given(c)]


@pytest.mark.parametrize("path", list(filter(can_vary, NOTEBOOKS)), ids=name)
def test_notebook_runs_with_other_seeds_and_the_invited_changes(path, monkeypatch):
    monkeypatch.setenv("TQDM_DISABLE", "1")  # or a progress bar would pass for a changed result
    assert student.mishaps(path, offset=1) == []


@pytest.mark.parametrize("path", WITH_NETWORKS, ids=name)
def test_without_torch_a_cell_runs_or_says_what_is_missing(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if student.is_given(cell)]
    hide = code((BOOK.parent / "tests" / "no_torch.py").read_text(encoding="utf-8"))
    assert student.errors([hide, *cells], path.parent) == []
    skipped = [cell for cell in cells if "needs PyTorch" in str(student.results([cell]))]
    assert skipped == [cell for cell in cells if cell.source.startswith("# Needs PyTorch")] != []


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ([code("x = 1", "remove-cell"), code("x")], "removed cell is needed"),
        ([code("x = 1", "remove-cell"), code("x", "hide-input")], "removed cell is needed"),
        ([code("x = 1", "remove-input"), code("x")], "removed cell is needed"),
        ([code("x = 1"), code("x = 2", "remove-cell"), code("x")], "removed cell is needed"),
        ([code("x = 1", "hide-input"), code("x")], "folded cell's value"),
        ([code("def f():\n    assert 1", "hide-input")], "assertion"),
        ([code("x = 1"), invitation("Change something.")], "names no setting"),
    ],
)
def test_each_problem_is_found(cells, problem):
    (found,) = cell_rules.problems(new_notebook(cells=cells))
    assert problem in found


def test_a_visible_cell_may_call_a_folded_function():
    cells = [code("def draw():\n    pass", "hide-input"), code("draw()")]
    assert cell_rules.problems(new_notebook(cells=cells)) == []


def test_an_invitation_needs_a_visible_setting():
    cells = [code("n = 1", "hide-input"), invitation("Set `n = 2`.")]
    with pytest.raises(LookupError, match="sets n"):
        student.session(new_notebook(cells=cells), offset=0)


def test_a_student_meets_what_a_seed_or_a_change_breaks(tmp_path):
    cells = [
        code("seed = 0\n1 / (seed - 1)"),
        code("unused = 1\nn = 1\nn"),
        invitation("Set `unused = 2`, and then `n = 0`."),
        code("n % n"),
        code("assert False", "remove-cell"),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "chapter.ipynb")
    by_seed, by_change, idle = student.mishaps(tmp_path / "chapter.ipynb", offset=1)
    assert by_seed.startswith("ZeroDivisionError") and "seed = 1" in by_seed
    assert by_change.startswith("ZeroDivisionError") and "n % n" in by_change
    assert idle == "unused = 2 changes nothing"
