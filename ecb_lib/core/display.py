"""How results show themselves in a terminal and in a notebook."""

import math
import textwrap
from abc import ABC, abstractmethod
from html import escape

import pandas as pd

from ecb_lib.core.version import __version__

_CREDIT = f"Computed with ecb_lib {__version__}."


class Report(ABC):
    """A result that shows as a small table and a few sentences."""

    @abstractmethod
    def _report(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the table, with its numbers as text, and the sentences."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return the table of the summary."""

    def summary(self) -> str:
        """Return the result as plain text."""
        table, sentences = self._report()
        return "\n\n".join([table.to_string(), *map(wrapped, [*sentences, _CREDIT])])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table, sentences = self._report()
        html = table.to_html(border=0)
        html += "".join(f"<p>{escape(sentence)}</p>" for sentence in [*sentences, _CREDIT])
        # The classes stop MathJax from reading a user's dollar signs as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def wrapped(text: str) -> str:
    """Break a paragraph into lines, at its spaces only, so that names stay whole."""
    return textwrap.fill(text, 88, break_long_words=False, break_on_hyphens=False)


def number(value: float, se: float = 0, apart_from: float | None = None) -> str:
    """Write a value as finely as its standard error deserves, or to three significant digits.

    Digits are added if it would otherwise pass for ``apart_from``, such as the value tested.
    """
    if not math.isfinite(value):
        return "" if math.isnan(value) else "infinite"
    # The SE itself gets two digits, or three if it begins with 1 or 2.
    scale = se / 3 or abs(value) / 10 or 1
    fewest = places = max(1 - math.floor(math.log10(scale)), 0)
    if apart_from is not None and value != apart_from:
        while round(value, places) == round(apart_from, places) and places < fewest + 3:
            places += 1
    return f"{value:z.{places}f}"


def p_value(p: float, level: float) -> str:
    """Write a p-value to three decimals, or as many as show on which side of the level it lies."""
    return "<0.001" if p < 0.001 else number(p, se=0.1, apart_from=round(1 - level, 9))
