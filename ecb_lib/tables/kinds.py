"""Decide what a column is: which cells are missing, and whether it is a quantity or a category.

That is decided here alone, from both tables at once. What the user declared comes first, then what
either table's type says, and only then the text. No one cell decides. Where the text can be read in
two ways, a warning names the argument that settles it.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecb_lib.core.common import Bools, DataError, Floats, listing
from ecb_lib.core.trial import Kind
from ecb_lib.tables.labels import MISSING, NUMBER, Tables, get_column, label_key, tidy
from ecb_lib.tables.notes import Notes

FEW = 10  # the most values that look like a list of categories
_GRADES = range(6)  # among words, these numbers are stages or counts, as in 0, 1, 2 and "3+"
_PADDED = re.compile(r"0\d+")
_WRITTEN_NUMBER = re.compile(r"[-+]?[$€£]? ?[-+]?[\d.,' ]*\d ?[%$€£]?")
_WRITTEN_DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d|\d\d?([-/.])\d\d?\2(19|20)\d\d|\d\d?/\d\d?/\d\d$|\d\d?[- ]?"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d\d",
    re.IGNORECASE,
)
_DATES = date, time, timedelta, pd.Period, np.datetime64, np.timedelta64


@dataclass(frozen=True, eq=False)
class Column:
    """A column of the trial's table, followed by the same column of the external one."""

    name: Hashable
    #: Floats, or else a categorical of the cells as written. The index is the stacked position.
    cells: pd.Series
    in_trial: Bools
    declared: Kind | None
    #: Whether either table holds it as numbers.
    typed: bool
    #: The keys of the categories that either table declares, used or not.
    categories: frozenset[float | str]

    @classmethod
    def of(cls, tables: Tables, name: Hashable, notes: Notes) -> Column:
        parts = {source: get_column(table, name, source) for source, table in tables.items()}
        for source, part in parts.items():
            if part.name != name:
                notes.add(f"Column {part.name!r} of the {source} table is taken as {name!r}.")
        in_trial = np.repeat([source == "trial" for source in parts], [*map(len, parts.values())])
        numeric = [part for part in parts.values() if part.dtype.kind in "biuf"]
        if len(numeric) == len(parts):
            cells = pd.Series(np.concatenate([p.to_numpy(float, na_value=np.nan) for p in numeric]))
        else:
            cells = pd.Series(pd.api.types.union_categoricals([*map(_cells, parts.values())]))
        lists = [part.cat.categories for part in parts.values() if part.dtype == "category"]
        declared = notes.declared.get(label_key(name), "category" if lists else None)
        categories = frozenset(label_key(level) for levels in lists for level in levels)
        return cls(name, cells, in_trial, declared, any(p.count() for p in numeric), categories)

    def __getitem__(self, rows: Bools) -> Column:
        return replace(self, cells=self.cells[rows], in_trial=self.in_trial[rows])

    @cached_property
    def keys(self) -> pd.Series:
        """What each cell is compared by, or NaN if it is missing."""
        if self.cells.dtype.kind == "f":
            return self.cells
        keys = np.array([label_key(cell) for cell in self.cells.cat.categories], dtype=object)
        return pd.Series(_categorical(self.cells.cat.codes.to_numpy(), keys), self.cells.index)

    @property
    def missing(self) -> Bools:
        return self.cells.isna().to_numpy()

    @cached_property
    def counts(self) -> dict[Any, int]:
        """How often each cell occurs as written, the commonest first."""
        used = (pair for pair in self.cells.value_counts(sort=False).items() if pair[1])
        return dict(sorted(used, key=lambda pair: (-pair[1], str(pair[0]))))

    @property
    def sources(self) -> tuple[Column, Column]:
        return self[self.in_trial], self[~self.in_trial]

    @cached_property
    def labels(self) -> dict[float | str, Any]:
        """Each key's label as the user would type it, in order: numbers, and then text."""
        found: dict[float | str, Any] = {}
        for cell in self.counts:
            key = label_key(cell)
            if isinstance(key, str) or _PADDED.fullmatch(str(cell)):
                found.setdefault(key, str(cell))
            elif not isinstance(found.get(key), str):
                found[key] = int(key) if key.is_integer() else key
        return {key: found[key] for key in sorted(found, key=lambda k: (isinstance(k, str), k))}

    @property
    def seldom_repeats(self) -> bool:
        """Whether it has too many values for a category."""
        return len(self.labels) > max(FEW, len(self.cells) / 2)

    def __str__(self) -> str:
        return listing(self.labels.values()) or "no values"

    def merged_numbers(self) -> list[str]:
        """List the texts, such as "1.1" and "1.10", that differ in one table but not as numbers."""
        for source in self.sources:
            numerals = (c for c in source.counts if isinstance(c, str) and NUMBER.fullmatch(c))
            texts = {re.sub(r"^[+0]+|\.0*$", "", cell): cell for cell in numerals}
            copies = Counter(map(label_key, texts.values()))
            if merged := [text for text in texts.values() if copies[label_key(text)] > 1]:
                return merged
        return []

    def levels(self) -> tuple[Floats, list[Any]]:
        """As a category: each row's level, counted from 0 or NaN, and the levels' labels."""
        apart = self.merged_numbers()
        labels = self.labels | {text: text for text in sorted(apart)}
        keys = {cell: cell if cell in apart else label_key(cell) for cell in self.counts}
        used = set(keys.values())
        place = {key: j for j, key in enumerate(key for key in labels if key in used)}
        codes = self.cells.map({cell: place[key] for cell, key in keys.items()})
        return codes.to_numpy(dtype=float), [labels[key] for key in place]


def _cells(part: pd.Series) -> pd.Categorical:
    """Tidy the text and mark what is missing. A declared category "NA" is taken at its word."""
    try:
        codes, values = pd.factorize(part)
    except TypeError:
        raise DataError(f"Column {part.name!r} must hold one number or label a cell.") from None
    missing, cells = {""} if part.dtype == "category" else MISSING, np.empty(len(values), object)
    for j, value in enumerate(values):
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        if (key := label_key(value)) not in missing:
            number = key if isinstance(key, float) else value
            cells[j] = tidy(value) if isinstance(value, str) else number
    return _categorical(codes, cells)


def _categorical(codes: np.ndarray, values: np.ndarray) -> pd.Categorical:
    merged, distinct = pd.factorize(values)
    kinds = pd.CategoricalDtype(pd.Index(distinct, dtype=object))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], dtype=kinds)


def kind_of(column: Column, notes: Notes) -> Kind:
    """Say whether a covariate is a quantity or a category."""
    if column.declared or column.cells.dtype.kind == "f":
        return column.declared or "quantity"
    words = {str(c): n for c, n in column.counts.items() if isinstance(label_key(c), str)}
    if not words:
        return _kind_of_numerals(column, notes)
    # Words are labels unless they stand among numbers, or are numbers with a unit or a sign.
    n_labels = sum(n for word, n in words.items() if not _WRITTEN_NUMBER.fullmatch(word))
    n_numbers = sum(bool(re.match(r"\W{0,3}\d", str(cell))) for cell in column.counts)
    labelled = n_labels > column.cells.count() / 2 and n_numbers <= FEW
    if not labelled or column.typed:
        return "quantity"
    numbers = [cell for cell in column.labels.values() if _WRITTEN_NUMBER.fullmatch(str(cell))]
    if len(numbers) > 1 and not all(label_key(cell) in _GRADES for cell in numbers):
        notes.warn(
            f"Covariate {column.name!r} is mostly words, so each of its numbers "
            f"({listing(numbers)}) gets an indicator. If it is a measurement, as with a limit of "
            "detection, give the words a value, or group the numbers. If they are labels, say so "
            f"with kinds={{{column.name!r}: 'category'}}."
        )
    return "category"


def _kind_of_numerals(column: Column, notes: Notes) -> Kind:
    """Tell codes, such as site 001, from measurements that were written as text, such as 045."""
    values, width = np.array(list(column.labels)), max(map(_padded_width, column.sources))
    if width > 2 and len(values) <= FEW:  # even beside numbers: a spreadsheet strips the zeros
        return "category"
    serial = width > 0 and (len(values) <= FEW or values[0] == 1)
    recurring = len(values) <= max(FEW, len(column.cells) / 5) and not column.typed
    kind: Kind = "category" if serial and recurring else "quantity"
    padded = sum(n for cell, n in column.counts.items() if _PADDED.fullmatch(str(cell))) > 1
    long = recurring and values.min(initial=100) >= 100
    may_be_codes = (values % 1 == 0).all() and (long or (padded and not column.seldom_repeats))
    if (len(values) > 2 and (serial or may_be_codes)) or column.merged_numbers():
        result = "one slope" if kind == "quantity" else "an indicator for each value"
        notes.warn(
            f"Covariate {column.name!r} holds {column} as text, which may be codes or "
            f"measurements. It gets {result}. Say which it is with "
            f"kinds={{{column.name!r}: 'category'}} or 'quantity'."
        )
    return kind


def _padded_width(source: Column) -> int:
    """Return the width to which one table pads whole numbers with zeros, or 0 if it does not."""
    digits = {c: n for c, n in source.counts.items() if isinstance(c, str) and c.isdigit()}
    padded = [cell for cell in digits if _PADDED.fullmatch(cell)]
    width = len(padded[0]) if padded else 0
    n_others = source.cells.count() - sum(n for cell, n in digits.items() if len(cell) == width)
    return width if sum(map(digits.__getitem__, padded)) > max(1, n_others) else 0


def refuse_dates(column: Column) -> None:
    """Refuse dates, times and durations; as text too, unless they are declared to be labels."""
    for source, rows in ("trial", column.in_trial), ("external", ~column.in_trial):
        cells = [] if column.cells.dtype.kind == "f" else [*column.cells[rows].dropna()[:1000]]
        written = sum(isinstance(cell, str) and bool(_WRITTEN_DATE.match(cell)) for cell in cells)
        typed = any(isinstance(cell, _DATES) for cell in cells)
        if typed or (written > len(cells) / 2 and column.declared != "category"):
            raise DataError(
                f"Column {column.name!r} of the {source} table holds dates or times. "
                "Convert it to real numbers, such as days since randomization."
            )
