"""Read a sheet of an Excel or OpenDocument workbook, through calamine."""

import io
import re
import zipfile
from datetime import date, datetime
from typing import Any

import numpy as np

from ecb_lib.core.common import DataError, Ints, listing
from ecb_lib.tables.cells import HEAD, Options, Row, checked, split_header
from ecb_lib.tables.labels import label_key, tidy

_MOST_CELLS = 10**8


def read_sheet(content: bytes, options: Options) -> tuple[list[str], list[Any], Ints]:
    """Return the header, the cells of each column, and the number of each row."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(_prepared(content))
    pages = [(meta, book.get_sheet_by_name(meta.name)) for meta in book.sheets_metadata]
    filled = [(meta, page) for meta, page in pages if page.height]
    if options.sheet is None:
        chosen = [page for meta, page in filled if meta.visible == SheetVisibleEnum.Visible]
        # A sheet of one column or one row beside a real table is a note.
        chosen = [page for page in chosen if min(page.height, page.width) > 1] or chosen
    else:
        chosen = [page for _, page in filled if label_key(page.name) == label_key(options.sheet)]
    if len(chosen) != 1:
        titles = listing((page.name for _, page in filled), 30) or "none"
        raise DataError(f"Name one sheet with sheet=. The sheets with data are: {titles}.")
    every = (Row(i, [*map(_cell, cells)]) for i, cells in enumerate(chosen[0].to_python(False), 1))
    rows = [row for row in every if row.filled and row.line >= (options.header_row or 1)]
    header, top = split_header(rows[:HEAD], options)
    lines, cells = zip(*checked(rows[rows.index(top) :], len(header), None), strict=True)
    return header, list(np.array(cells, dtype=object).T), np.array(lines)


def _prepared(content: bytes) -> io.BytesIO:
    """Turn errors such as #DIV/0!, which calamine reads as empty, into text."""
    if not content.startswith(b"PK"):
        return io.BytesIO(content)
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b' t="e"', b' t="str"')
            # calamine lays out every cell up to the furthest: one stray value can exhaust memory.
            cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', xml) or [(b"A", b"1")]
            letters, rows = map(set, zip(*cells, strict=True))
            widest, longest = max(letters, key=_column_number), max(rows, key=int)
            if _column_number(widest) * int(longest) > _MOST_CELLS:
                raise DataError(
                    f"A sheet reaches {(widest + longest).decode()}, past the limit of "
                    f"{_MOST_CELLS:,} cells. Delete any stray cells, or save it as CSV."
                )
            new.writestr(name, xml.replace(b' office:string-value=""', b""))
    copy.seek(0)
    return copy


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(letters[::-1]))


def _cell(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return int(cell)
    if type(cell) is date:
        return datetime(cell.year, cell.month, cell.day)
    return tidy(cell) if isinstance(cell, str) else cell
