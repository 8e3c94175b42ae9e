"""Run the template's cells with other settings, as a notebook would, and keep what they show."""

import ast
import linecache
import sys
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import matplotlib.pyplot as plt
import nbformat
from IPython.display import display

BOOK = Path(__file__).parents[2] / "book"
CELLS = nbformat.read(BOOK / "18-your-own-trial.ipynb", as_version=4).cells


def flat(text):
    return " ".join(str(text).split())


def run(settings, until=None):
    """Return the names that the cells set, with ``shown`` and ``warned``: stdout and stderr.

    The hidden cells run too: a copy of the source has them, and they must not stop it.
    """
    names, shown, warned = {"__name__": "notebook"}, StringIO(), StringIO()

    def draw():
        plt.gcf().draw_without_rendering()
        plt.close("all")

    with (
        chdir(BOOK),
        patch.object(sys, "path", [str(BOOK), *sys.path]),
        patch.object(plt, "show", draw),
        warnings.catch_warnings(),
        redirect_stdout(shown),
        redirect_stderr(warned),
    ):
        for number, cell in enumerate(CELLS):
            if until and cell.cell_type == "markdown" and until in cell.source:
                break
            if cell.cell_type == "code":
                execute(cell.source, f"cell {number}", names)
            if "settings" in cell.metadata.get("tags", []):
                assert set(settings) <= set(names)
                names |= settings
    return SimpleNamespace(**names, shown=flat(shown.getvalue()), warned=warned.getvalue())


def execute(source, name, names):
    """Run a cell, and show the value of a closing expression."""
    linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    tree = ast.parse(source)
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, name, "exec"), names)
    if last is not None:
        value = eval(compile(ast.Expression(last), name, "eval"), names)
        if value is not None:
            display(value)
