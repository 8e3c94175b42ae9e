"""Read a column's cells as numbers, as they were written. Arrow converts the plain ones."""

import re
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ecb_lib.core.common import Bools, DataError, Floats, Ints
from ecb_lib.tables.labels import MISSING, NUMBER, label_key, tidy

_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:(?:[{group} '’]\d{{3}})+|(?:,\d\d)+,\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, group in (".,", ",.")
}
_GAPS = pa.array(sorted({*MISSING, *map(str.upper, MISSING), "NaN"}))
_IDENTIFIER = r"^(0\d|\d{16})"  # as a number, it would lose its leading zeros or its last digits
_CODE = r"^[!-~]*(\d[!-~]*[A-DF-Za-df-z]|[A-DF-Za-df-z][!-~]*\d)[!-~]*$"
#: A plain number whose mark cannot be a thousands separator.
_TELLING = r"[.,](\d{0,2}$|\d{4}|.*[eE])|^[-+]?(0\d*|\d{4,})?[.,]"


def number(cell: Any, decimal: str) -> float | None:
    """Read one cell, given the decimal mark."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    if cell[:1].isalpha():
        return None
    text = cell.replace("\N{MINUS SIGN}", "-")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-\d{decimal}]", "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    return float(text) if NUMBER.fullmatch(text) else None


def is_number(cell: Any) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


class Cells:
    """The cells of a column. Python looks at each distinct cell once, and only if it must."""

    def __init__(self, cells: pa.ChunkedArray | np.ndarray, missing: set[float | str]) -> None:
        self.cells: Any = cells
        self.missing, self.from_sheet = missing, isinstance(cells, np.ndarray)

    @cached_property
    def distinct(self) -> tuple[Ints, list[Any]]:
        """Each row's place among the distinct cells, and those, with None for a missing value."""
        given: Any = self.cells if self.from_sheet else pd.arrays.ArrowExtensionArray(self.cells)
        codes, cells = pd.factorize(given)
        found = [tidy(cell) if isinstance(cell, str) else cell for cell in cells.tolist()]
        absent = self.missing
        if not absent >= MISSING:  # "NA" can be a label only among labels
            numbers = [is_number(cell) for cell in found if label_key(cell) not in MISSING]
            absent = absent | MISSING if sum(numbers) > len(numbers) / 2 else absent
        return codes, [None if label_key(cell) in absent else cell for cell in found]

    @cached_property
    def plain(self) -> tuple[str, Floats, list[str]] | None:
        """If all are plain numbers or gaps: their mark, their values, and the telling ones."""
        if self.from_sheet:
            return None
        texts = pc.if_else(pc.is_in(self.cells, _GAPS), None, self.cells)
        for mark in ".,":
            with suppress(pa.ArrowInvalid):
                if mark == "," and _first(texts, r"[^-+\d,eE]"):
                    break
                pointed = texts if mark == "." else pc.replace_substring(texts, ",", ".")
                values, marked = pointed.cast("float64"), _first(texts, r"[.,]")
                finite = pc.all(pc.is_finite(values)).as_py()
                if finite and (marked or not _first(texts, _IDENTIFIER)):
                    return mark, values.to_numpy(), marked and (_first(texts, _TELLING) or marked)
        return None

    @cached_property
    def coded(self) -> bool:
        """Whether every cell is a code such as "P0012", which needs no second look."""
        if self.from_sheet or any(re.match(_CODE, str(m)) for m in self.missing):
            return False
        return all(pc.all(pc.match_substring_regex(c, _CODE)).as_py() for c in self.cells.chunks)

    @property
    def outlined(self) -> bool:
        """Whether the cells are numbered like sections, so that 1.10 follows 1.9 and is not 1.1."""
        head = {str(c) for c in np.asarray(self.cells[:2000]) if label_key(c) not in MISSING}
        numbered = all(re.fullmatch(r"[1-9]\d*\.[1-9]\d?", cell) for cell in head)
        return numbered and any(f"{cell}0" in head for cell in head)

    def numerals(self) -> list[str]:
        """Return enough of the cells to tell which decimal marks could read them all."""
        if self.plain:
            return self.plain[2]
        return [] if self.coded else [cell for cell in self.distinct[1] if isinstance(cell, str)]

    def may_list_codes(self) -> bool:
        """Say whether the cells with a comma could be small codes in rising order, as "1,2" is."""
        pairs = (re.fullmatch(r"(\d\d?),(\d\d?)", c) for c in self.distinct[1] if "," in str(c))
        return all(pair and 0 < int(pair[1]) < int(pair[2]) for pair in pairs)

    def holds(self, text: str) -> Bools:
        """Mark the rows whose cell is ``text``."""
        if self.from_sheet:
            return np.asarray(self.cells == text)
        return np.asarray(pc.equal(pc.utf8_trim_whitespace(self.cells), text))

    def convert(self, name: str, lines: Ints, decimal: str, warnings: list[str]) -> pd.Series:
        """Make numbers, or True and False, if every cell is one; else leave the text."""
        if self.coded:
            return pd.Series(np.asarray(self.cells))
        if self.plain and (self.plain[0] == decimal or not self.plain[2]) and not self.outlined:
            values = self.plain[1]
        else:
            codes, cells = self.distinct
            if all(str(cell).casefold() in ("true", "false") for cell in cells):
                return pd.Series(np.array([label_key(cell) == 1 for cell in cells])[codes])
            values = np.array([number(cell, decimal) for cell in cells], dtype=float)[codes]
            known = np.array([cell is not None for cell in cells])[codes]
            others = np.flatnonzero(known & np.isnan(values))
            if 0 < len(others) < known.sum() / 2:
                warnings.append(
                    f"Column {name!r} is left as text: most of it is numbers, but not "
                    f"{cells[codes[others[0]]]!r} on line {lines[others[0]]} ({len(others)} in "
                    "all). Correct these cells, or list them in missing_values=."
                )
            texts = [str(cell) for cell in cells if cell is not None]
            digits = all(map(str.isdigit, texts)) and any(re.match(_IDENTIFIER, t) for t in texts)
            if len(others) or digits or self.outlined:
                return pd.Series(pd.Series(cells).to_numpy()[codes])
        whole = (values == values.round()).all() and (np.abs(values) < 2**53).all()
        return pd.Series(values.astype(np.int64) if whole else values)


def _first(texts: pa.ChunkedArray, pattern: str) -> list[str]:
    """Return the first cell that matches, in a list, or an empty list."""
    matches = (chunk.filter(pc.match_substring_regex(chunk, pattern)) for chunk in texts.chunks)
    return next((found[:1].to_pylist() for found in matches if len(found)), [])


def find_decimal(columns: dict[str, Cells], separator: str | None, warnings: list[str]) -> str:
    """Take the decimal mark from the columns that can be read in one way only.

    It makes thousands of another column, such as 10.920, only with a word said.
    """
    evidence: dict[str, str] = {}  # for each mark, a cell that shows it to be the decimal one
    unsettled: dict[str, str] = {}  # and a cell in which it could be either
    lists = True
    for name, column in columns.items():
        texts = column.numerals()
        marked = [text for text in texts if "." in text or "," in text]
        marks = [m for m in ".," if all(number(text, m) is not None for text in texts)]
        if marked and len(marks) == 1:
            telling = next(t for t in marked if number(t, ".,".replace(marks[0], "")) is None)
            evidence[marks[0]] = f"{telling!r} in column {name!r}"
            lists = lists and (marks == ["."] or column.may_list_codes())
        elif marks:
            for text in marked:
                unsettled.setdefault("," if "," in text else ".", f"{text!r} in column {name!r}")
    remedy = 'Give the decimal mark with decimal="." or decimal=",".'
    either = "may have decimals or a thousands separator"
    if len(evidence) == 2:
        both = " and ".join(evidence.values())
        raise DataError(f"Numbers are written in two ways: {both}. {remedy}")
    if "," in evidence and "." in unsettled:
        doubt = f"{unsettled['.']} {either}, and {evidence[',']}"
        if lists or separator == ",":
            raise DataError(f"{doubt} may be a number or a list. {remedy}")
        warnings.append(f"{doubt} has a decimal comma, so it is read as thousands. {remedy}")
    elif separator in (",", " "):  # there, a point alone is a decimal point
        unsettled.pop(".", None)
    if unsettled and not evidence:
        raise DataError(f"{next(iter(unsettled.values()))} {either}. {remedy}")
    return next(iter(evidence), ".")


def mark_missing(column: pd.Series, missing: set[float | str]) -> pd.Series:
    """In a typed column, trim text, mark what is missing, and widen numbers against overflow."""

    def clean(cell: Any) -> Any:
        cell = cell.decode() if isinstance(cell, bytes) else cell
        if isinstance(cell, str | Decimal | int | float) and label_key(cell) in missing:
            return None
        return tidy(cell) if isinstance(cell, str) else cell

    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories([c for c in column.cat.categories if clean(c) is None])
    if column.dtype.kind not in "fiu":
        return column.map(clean) if column.dtype.kind in "OU" else column
    codes = np.array([code for code in missing if isinstance(code, float)])
    if column.dtype.kind == "f" or column.hasnans:
        narrow, column = column.dtype == np.float16, column.astype(float)
        with np.errstate(over="ignore"):  # match a code such as 999.9 as it was stored
            if len(codes) and np.array_equal(column.astype(np.float32), column, equal_nan=True):
                codes = np.append(codes, codes.astype(np.float16 if narrow else np.float32))
    elif column.dtype.kind == "i":
        column = column.astype("int64")
    return column.mask(column.isin(codes).to_numpy(dtype=bool)) if len(codes) else column
