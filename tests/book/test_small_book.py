"""The book's extensions, on a small book that they have never seen and that has a repository."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).parents[2]
PROSE = r"""
:::{admonition} Why
:class: dropdown
Folded AIB.
:::

`AIB` and ACIB, then AIB and AIB. It is {eval}`x + 1`, or \$3, says {cite:t}`a`. See {eq}`eq-a`.

:::{warning}
$$
a = b % a comment
+ c
$$ (eq-a)
:::

| Size | Note |
|---|---|
| $\vert a \vert$ | a \| b[^1] |

[^1]: A footnote.

:::{figure} _static/dot.svg
:name: fig-dot
:alt: A dot.
One dot.
:::

## Exercises

:::{exercise}
:label: ex-a
Read {numref}`fig-dot`.
:::

:::{solution-start} ex-a
:class: dropdown
:::
"""
CELLS = [
    new_markdown_cell("# Chapter"),
    new_code_cell("import helper\n\nhelper.count_run()"),
    new_code_cell(
        "'long'", metadata={"tags": ["hide-cell"], "mystnb": {"code_prompt_show": "More"}}
    ),
    new_code_cell("x = 41\nassert x > 0", metadata={"tags": ["remove-cell"]}),
    new_markdown_cell(PROSE),
    new_code_cell("40 + 1"),
    new_markdown_cell(":::{solution-end}\n:::\n\nAfterwards."),
]
FILES = {
    "_toc.yml": "format: jb-book\nroot: book/index\noptions: {numbered: 1}\n"
    "chapters: [{file: book/chapter}, {file: book/reference/glossary}]",
    "LICENSE": "",
    "book/index.md": "# Home\n\n:::{bibliography}\n:::",
    "book/reference/glossary.md": "# Glossary\n\n:::{glossary}\nAIB\n  One. Two.\n:::",
    "book/references.bib": "@misc{a, author = {Author, An}, title = {Title}, year = 2000}",
    "book/helper.py": "def count_run():\n    with open('../runs', 'a') as f:\n        f.write('x')",
    "book/studies/new.csv": "a\n1",
    "book/_static/book.css": "",
    "book/_static/icon.svg": "",
    "book/_static/dot.svg": '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>',
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    root = tmp_path_factory.mktemp("book")
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    shutil.copy(ROOT / "_config.yml", root)
    shutil.copytree(ROOT / "book" / "_ext", root / "book" / "_ext")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(new_notebook(cells=CELLS, metadata=kernel), root / "book" / "chapter.ipynb")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("GITHUB_")}
    build = subprocess.run(
        [Path(sys.executable).with_name("jupyter-book"), "build", root, "--warningiserror"],
        env=environment | {"GITHUB_REPOSITORY": "owner/name"},
        capture_output=True,
        text=True,
    )
    assert build.returncode == 0, build.stdout + build.stderr
    return root


@pytest.fixture(scope="module")
def cells(book):
    return nbformat.read(book / "_build/notebooks/chapter.ipynb", as_version=4).cells


def test_the_chapter_runs_once(book):
    assert (book / "runs").read_text() == "x"


def test_notebooks_can_be_made_without_running_anything(book, tmp_path):
    command = [Path(sys.executable).with_name("jupyter-book"), "build", book, "--warningiserror"]
    environment = os.environ | {"BOOK_UNEXECUTED": "1"}
    subprocess.run([*command, "--path-output", tmp_path], env=environment, check=True)
    cells = nbformat.read(tmp_path / "_build/notebooks/chapter.ipynb", as_version=4).cells
    assert (book / "runs").read_text() == "x"
    assert "has not been run" in cells[0].source
    assert any(r"It is \[…\], or" in cell.source for cell in cells)
    assert [cell.source for cell in cells if cell.cell_type == "code"][-1] == "40 + 1"


def test_the_archive_has_every_page_helper_and_data_file(book):
    with zipfile.ZipFile(book / "_build/html/notebooks.zip") as archive:
        files = {name.removeprefix("notebooks/") for name in archive.namelist() if name[-1] != "/"}
    pages = {"index.ipynb", "chapter.ipynb", "reference/glossary.ipynb"}
    assert files == {*pages, "helper.py", "studies/new.csv", "LICENSE", "README.md"}


@pytest.mark.parametrize(
    "expected",
    [
        "# 1. Chapter",
        "<summary><b>Why</b></summary>\n\n> Folded AIB.\n\n</details>",
        '`AIB` and ACIB, then [AIB](reference/glossary.ipynb#term-AIB "One") and AIB.',
        r"It is 42, or <span>\$</span>3, says Author",
        "[2000](index.ipynb",
        "[(1.1)](#equation-eq-a)",
        "> **Warning**\n>\n" + r"> $$a = b + c \tag{1.1}$$",
        r"| $\vert a \vert$ | a \| b<sup>[1]",
        "<sup>1</sup> A footnote.",
        "![A dot.](data:image/svg+xml;base64,",
        "**Figure 1.1.** One dot.",
        "### Exercise 1.1",
    ],
)
def test_prose_is_plain_markdown(cells, expected):
    text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert expected in re.sub(r'<a id="[^"]*"></a>', "", text).replace("\xa0", " ")


def test_an_exercise_has_a_cell_for_the_answer_and_its_solution_comes_last(cells):
    exercise, answer, after, solutions, heading, code = cells[-6:]
    assert exercise.source.startswith("### Exercise")
    assert (answer.cell_type, answer.source, answer.execution_count) == ("code", "", None)
    (anchor,) = re.findall(r"\[The solution\]\(#(.*)\) is at the end.\n\nAfterwards", after.source)
    assert solutions.source == "## Solutions"
    assert heading.source.startswith("### Solution to Exercise 1.1")
    assert f'id="{anchor}"' in heading.source
    assert heading.metadata["jp-MarkdownHeadingCollapsed"]
    assert code.outputs[0].data["text/plain"] == "41"


def test_a_drop_down_stays_folded_when_it_is_run(cells):
    (at,) = [i for i, cell in enumerate(cells) if cell.source.endswith("\n'long'")]
    heading, code, after = cells[at - 1 : at + 2]
    assert (heading.source, heading.metadata["jp-MarkdownHeadingCollapsed"]) == ("## More", True)
    assert code.source.startswith("# Folded code")
    assert after.source.startswith("## 1. Chapter, continued")


def test_a_removed_cell_is_left_out(cells):
    assert [cell.source for cell in cells if "x = 41" in cell.source] == []


def test_advice_comes_only_where_it_is_needed(book, cells):
    def first(folder):
        return nbformat.read(book / "_build" / folder / "chapter.ipynb", as_version=4).cells[0]

    assert cells[0].source.startswith("# 1. Chapter")
    assert "do not follow your changes" in cells[0].source
    assert not re.search("pip install|notebooks.zip|Colab", "".join(c.source for c in cells))
    assert "notebooks.zip" in first("html/notebooks").source
    assert "--branch launch https://github.com/owner/name.git" in first("launch").source
    with zipfile.ZipFile(book / "_build/html/notebooks.zip") as archive:
        assert b"pip install" in archive.read("notebooks/README.md")


def test_binder_and_colab_open_the_readers_notebook(book):
    page = (book / "_build/html/book/chapter.html").read_text(encoding="utf-8")
    assert "/v2/gh/owner/name/launch?urlpath=lab/tree/notebooks/chapter.ipynb" in page
    assert "/github/owner/name/blob/launch/notebooks/chapter.ipynb" in page
