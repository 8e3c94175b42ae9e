"""From rows of cells to a table: find the header, and refuse rows that are not patients."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecb_lib.core.common import DataError, Ints, counted, listing
from ecb_lib.tables.labels import MISSING, label_key
from ecb_lib.tables.numerals import Cells, find_decimal, is_number

HEAD = 1000  # the rows that are searched for the header
_LIMIT = 2 * 10**9  # bytes
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)


class Row(NamedTuple):
    """A line of a file or a row of a sheet, counted from 1. An empty cell is ``""``."""

    line: int
    cells: list[Any]

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def extent(self) -> int:
        return max((j + 1 for j, cell in enumerate(self.cells) if cell != ""), default=0)


@dataclass
class Options:
    """What the user told ``read_table``, and what reading finds doubtful."""

    names: Sequence[str] | None
    header_row: int | None
    sheet: str | None
    encoding: str | None
    separator: str | None
    decimal: str | None
    labels: bool
    #: Gives the codes for a missing value in the column of that name.
    missing: Callable[[Hashable], set[float | str]]
    warnings: list[str]


def check_size(size: int) -> None:
    if size > _LIMIT:
        raise DataError(
            f"The table is too large: the limit is {_LIMIT / 1e9:g} GB, once expanded. Export only "
            "the columns and patients that you need."
        )


def split_header(head: list[Row], options: Options) -> tuple[list[str], Row]:
    """Return the column names and the first row of data, given the first rows that hold any."""
    names, header_row = options.names, options.header_row
    if header_row is not None and (not head or head[0].line != header_row):
        raise DataError(f"header_row={header_row} is an empty line. Lines count from 1.")
    start = 1 if header_row else _find_header(head) + 1 if names is None and head else 0
    if not (body := head[start:]):
        raise DataError("The file has no rows of data.")
    header = [str(name) for name in (head[start - 1].cells if names is None else names)]
    if options.separator or names is not None:  # the cells of a sheet cannot slip sideways
        header = header[: Row(0, header).extent]
    first, *rest = checked(body[:50], len(header), options.separator)
    n_numbers = [sum(is_number(row.cells[j]) for row in rest) for j in range(len(header))]
    numeric = [j for j, count in enumerate(n_numbers) if count > len(rest) / 2]
    keys = {j: label_key(first.cells[j]) for j in numeric if not is_number(first.cells[j])}
    words = [key for j, key in keys.items() if key not in options.missing(header[j]) | MISSING]
    if not header_row and len(keys) == len(numeric) and len(words) > (names is None):
        raise DataError(
            f"Line {first.line} ({listing(first.filled, 4)}) looks like a header or a row of "
            f"units. Give header_row={first.line}, with names= to replace its names, or delete it."
        )
    return header, body[0]


def build_table(header: list[str], cells: list[Any], lines: Ints, options: Options) -> pd.DataFrame:
    """Make a typed table from an array of cells for each column. Blank rows are passed over."""
    columns = [Cells(c, options.missing(name)) for name, c in zip(header, cells, strict=True)]
    if len(blank := _rows_holding(columns, [""] * len(header))):
        kept = np.delete(np.arange(len(lines)), blank)
        columns, lines = [Cells(c.cells.take(kept), c.missing) for c in columns], lines[kept]
    if len(again := _rows_holding(columns, header)):
        raise DataError(f"Line {lines[again[0]]} repeats the header. Delete it.")
    for row in range(len(lines))[-3:]:
        word = next(filter(None, (str(column.cells[row]).strip() for column in columns)), "")
        if _SUMMARY.fullmatch(word) and np.any([c.holds(word) for c in columns], 0).sum() == 1:
            raise DataError(f"Line {lines[row]} ({word!r}) is a summary, not a patient. Delete it.")
    named: dict[str, Cells] = {}
    for j, (name, column) in enumerate(zip(header, columns, strict=True)):
        if name in named:
            raise DataError(
                f"Two columns are named {name!r}. Rename one, or give all the names with names= "
                "and header_row=."
            )
        if name or not column.holds("").all():
            named[name or f"Unnamed: {j}"] = column
    decimal = options.decimal or find_decimal(named, options.separator, options.warnings)
    typed = {name: c.convert(name, lines, decimal, options.warnings) for name, c in named.items()}
    return pd.DataFrame(typed)


def _rows_holding(columns: list[Cells], texts: list[str]) -> Ints:
    """Find the rows that hold ``texts``, stopping as soon as none can."""
    found = columns[0].holds(texts[0])
    for column, text in zip(columns, texts, strict=True):
        found = found & column.holds(text) if found.any() else found
    return np.flatnonzero(found)


def _find_header(rows: list[Row]) -> int:
    """Pass over titles, which fill at most half the columns or have another number of fields."""
    length = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    width = min(length, max(len(row.filled) for row in rows))
    wide = [i for i, row in enumerate(rows) if len(row.filled) > width / 2]
    fitting = [i for i in wide if length in (len(rows[i].cells), rows[i].extent)]
    first_data = next((i for i in fitting if any(map(is_number, rows[i].cells))), None)
    if first_data is None:
        return wide[0]
    if above := [i for i in fitting + wide if i < first_data]:
        return above[0]
    line, cells = rows[first_data]
    raise DataError(
        f"The file seems to have no header: line {line} holds numbers ({listing(cells, 3)}). "
        f"Name its {rows[first_data].extent} columns, in order, with names=[...]. If that line or "
        "another is the header, give its number with header_row=."
    )


def checked(body: Iterable[Row], width: int, separator: str | None) -> Iterator[Row]:
    """Require a field for each name. Empty ones may follow."""
    for row in body:
        if len(row.cells) < width or any(cell != "" for cell in row.cells[width:]):
            count = min(len(row.cells), max(row.extent, width))
            hint = f" If the separator is not {separator!r}, give separator=." if separator else ""
            raise DataError(
                f"Line {row.line} has {counted(count, 'field')} ({listing(row.cells[:count], 4)}), "
                f"but there are {width} column names. Give every column a name and every row a "
                "field for each, quote any value that holds the separator, and delete "
                f"footnotes.{hint}"
            )
        yield Row(row.line, row.cells[:width])
