"""``make test`` runs every notebook with nbmake, and fails when a cell does."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

ROOT = Path(__file__).parents[2]


def make_test(folder, *more):
    """Run pytest with the Makefile's own arguments, in one process."""
    makefile = (ROOT / "Makefile").read_text(encoding="utf-8")
    (arguments,) = re.findall(r"(?m)^test:.*\n\t\S*pytest (.*)", makefile)
    command = [sys.executable, "-m", "pytest", *shlex.split(arguments), "--numprocesses=0", *more]
    variables = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def test_every_notebook_of_the_book_is_collected():
    listed = make_test(ROOT, "--collect-only", "-q", "--ignore-glob=*.py").stdout
    pages = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
    notebooks = {f"{page}.ipynb" for page in pages if (ROOT / f"{page}.ipynb").exists()}
    assert set(re.findall(r"(?m)^(\S+\.ipynb)::", listed)) == notebooks != set()


@pytest.mark.parametrize(("claim", "status"), [("x == 1", 0), ("x == 2", 1)])
def test_a_hidden_assertion_decides_the_outcome(tmp_path, claim, status):
    for name in "pyproject.toml", "conftest.py":
        shutil.copy(ROOT / name, tmp_path)
    hidden = new_code_cell(f"assert {claim}", metadata={"tags": ["remove-cell"]})
    (tmp_path / "book").mkdir()
    notebook = new_notebook(cells=[new_code_cell("x = 1"), hidden])
    nbformat.write(notebook, tmp_path / "book" / "chapter.ipynb")
    assert make_test(tmp_path).returncode == status
