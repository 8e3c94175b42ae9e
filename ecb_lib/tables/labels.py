"""When two spellings are one label, and how a column is found."""

import re
import unicodedata
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from ecb_lib.core.common import DataError, listing

#: The user's tables, by their source, and some of their columns.
Tables = dict[str, pd.DataFrame]
Names = list[Hashable]
_SPECIAL = [f".{letter}" for letter in f"_{ascii_lowercase}"]  # of SAS and Stata
MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", *_SPECIAL})
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
# Invisible characters are removed, and full-width ones become ASCII.
_PLAIN = {0xFEFF: None, 0x200B: None} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def tidy(text: str) -> str:
    """Remove stray and invisible spaces, and write each character in one way."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    return " ".join(text.split())


def label_key(value: Any) -> float | str:
    """Return what a label is compared by: 1, 1.0, "1" and True agree, as do "Drug" and " drug"."""
    if not isinstance(value, str) and isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    text = tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
    text = text.casefold()
    if NUMBER.fullmatch(number := text.replace("\N{MINUS SIGN}", "-")):
        return float(number)
    return {"true": 1.0, "false": 0.0}.get(text, text)


def find_column(table: pd.DataFrame, name: Hashable, source: str) -> int | None:
    """Find a column by its exact name, or else ignoring spaces and letter case."""
    if not isinstance(name, Hashable):
        raise DataError(f"Name one column; got {name!r}.")
    names, wanted = list(table.columns), tidy(str(name)).casefold()
    found = [j for j, other in enumerate(names) if other == name]
    found = found or [j for j, other in enumerate(names) if tidy(str(other)).casefold() == wanted]
    if len(found) > 1:
        raise DataError(
            f"The {source} table has {len(found)} columns named {name!r}. Rename all but one."
        )
    return found[0] if found else None


def has_columns(table: pd.DataFrame, names: Names, source: str = "given") -> bool:
    return bool(names) and all(find_column(table, name, source) is not None for name in names)


def get_column(table: pd.DataFrame, name: Hashable, source: str, hint: str = "") -> pd.Series:
    """Return the column that `find_column` finds, or say which columns there are."""
    if (position := find_column(table, name, source)) is None:
        if name is not None and name in table.index.names:
            hint = " It is the index: use reset_index()."
        raise DataError(
            f"The {source} table has no column {name!r}. "
            f"Its columns are {listing(table.columns, 30)}.{hint}"
        )
    return table.iloc[:, position]
