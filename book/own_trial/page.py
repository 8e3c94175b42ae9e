"""How the template shows text, tables and warnings. The user's text always stays text."""

from __future__ import annotations

import linecache
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from html import escape, unescape
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display

import ecb_lib as ecb
from ecb_lib.core.display import wrapped

_BLOCK = re.compile(r"<(p|li|h3|summary|table)\b[^>]*>(.*?)</\1>", re.DOTALL)
_CELL = re.compile(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", re.DOTALL)
_STYLE = """body {font-family: sans-serif; max-width: 48em; margin: auto}
table {border-collapse: collapse} th, td {padding: 0.2em 0.6em; text-align: right}
tbody th {text-align: left} thead {border-bottom: 1px solid}"""
_show_other_warning = warnings.showwarning


class Page:
    """Paragraphs and tables: HTML in a notebook, and plain text elsewhere."""

    def __init__(self, html: str = "") -> None:
        self.html = html

    def __add__(self, other: Page) -> Page:
        return Page(self.html + other.html)

    def _repr_html_(self) -> str:
        # The classes stop MathJax from reading a user's dollar signs as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.html}</div>'

    def __repr__(self) -> str:
        return "\n\n".join(
            _table_as_text(body) if tag == "table" else wrapped(_text(body))
            for tag, body in _BLOCK.findall(self.html)
        )

    def save(self, path: str | Path) -> None:
        """Write an HTML file that needs nothing else."""
        head = f'<!DOCTYPE html><meta charset="utf-8"><style>{_STYLE}</style>'
        Path(path).write_text(head + self.html, encoding="utf-8")


def _text(html: str) -> str:
    return unescape(re.sub(r"<[^>]*>", "", html))


def _table_as_text(html: str) -> str:
    rows = [[*map(_text, _CELL.findall(row))] for row in html.split("</tr>")[:-1]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows
    )


def line(text: str, lead: str = "") -> Page:
    """A paragraph, which may begin with a ``lead`` in bold."""
    bold = f"<b>{escape(lead)}</b> " if lead else ""
    return Page(f"<p>{bold}{escape(text)}</p>")


def heading(text: str) -> Page:
    return Page(f"<h3>{escape(text)}</h3>")


def table(frame: pd.DataFrame) -> Page:
    frame = frame.rename_axis(index=None, columns=None)
    return Page(frame.to_html(border=0, na_rep=""))


def commentary(text: str, details: Mapping[str, list[str]] | None = None) -> None:
    """Show a remark on the example, and any folded paragraphs under their title."""
    page = line(" ".join(text.split()), lead="In the example,")
    for title, paragraphs in (details or {}).items():
        body = "".join(line(" ".join(p.split())).html for p in paragraphs)
        page += Page(f"<details><summary>{escape(title)}</summary>{body}</details>")
    display(page)


class Log:
    """Shows each warning once, with the line that raised it, and keeps it for the report.

    Every step of the template fits the same data, and the library's summaries repeat its
    warnings, so that one doubt would otherwise appear a dozen times.
    """

    def __init__(self) -> None:
        #: Each message of the library, and the same with the sources that it concerns.
        self.warnings: dict[str, str] = {}
        #: Each reason why an analysis was refused, and the analyses that it stopped.
        self.refusals: dict[str, list[str]] = {}
        self._notes: list[str] = []
        self._held: list[tuple[str, str]] | None = None
        warnings.simplefilter("always", ecb.DataWarning)
        warnings.showwarning = self._receive

    def _receive(
        self, message: Warning, category: type, file: str, number: int, *more: Any
    ) -> None:
        if not issubclass(category, ecb.DataWarning):
            return _show_other_warning(message, category, file, number, *more)
        code = linecache.getline(file, number).strip()
        if self._held is None:
            return self.warn(str(message), code)
        return self._held.append((str(message), code))

    def warn(self, message: str, code: str = "", about: str = "") -> None:
        """Show a warning, unless it has been shown."""
        if message not in self.warnings:
            self.warnings[message] = about + message
            place = f"\n    at: {code}" if code else ""
            print(f"Warning: {about}{message}{place}", file=sys.stderr)

    def each(self, sources: Mapping[str, Any], check: Callable) -> dict[str, Any]:
        """Check each source. An error, or a warning that not all share, names its source."""
        found, concerned = {}, {}
        try:
            for name, source in sources.items():
                self._held = []
                found[name] = check(source)
                for warning in self._held:
                    concerned.setdefault(warning, []).append(name)
        except ecb.DataError as error:
            if len(sources) > 1:
                error.args = (
                    f"While checking the trial against {name!r}: {error}",
                )
            raise
        finally:
            self._held = None
        for warning, names in concerned.items():
            about = f"With the source {' and the source '.join(map(repr, names))}: "
            self.warn(*warning, about if len(names) < len(sources) else "")
        return found

    @contextmanager
    def unless_refused(self, what: str) -> Iterator[None]:
        """If the data do not allow an analysis, say why, and go on without it."""
        try:
            yield
        except (ecb.DataError, ecb.ConvergenceError) as error:
            stopped = self.refusals.setdefault(str(error), [])
            if what not in stopped:
                stopped.append(what)
            reason = error if what == stopped[0] else "The reason is given above."
            display(line(str(reason), lead=f"Left out: {what}."))

    def show(self, result: Any, name: str = "") -> Page:
        """The library's summary, less its warnings and the notes that the data showed.

        ``name`` labels the method's own row, as the template's other tables do.
        """
        html, said = result._repr_html_(), [*self.warnings]
        if name:
            html = html.replace(
                f"<th>{result.fit.method}<", f"<th>{escape(name)}<", 1
            )
        if isinstance(result, ecb.HybridTrial):
            self._notes = [*result.notes, *result._losses()]
        else:
            said += self._notes

        def if_new(block: re.Match) -> str:
            return (
                "" if any(s.endswith(_text(block[2])) for s in said) else block[0]
            )

        return Page(_BLOCK.sub(if_new, html))
