"""Read the files of SAS, Stata and SPSS, through pyreadstat."""

import codecs
import io
import re
from contextlib import suppress
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from ecb_lib.core.common import DataError, listing
from ecb_lib.tables.cells import Options, check_size
from ecb_lib.tables.delimited import ASSUMED
from ecb_lib.tables.labels import label_key, tidy
from ecb_lib.tables.numerals import mark_missing

_READERS = {"Stata": "dta", "SPSS": "sav", "SAS transport": "xport", "sas7bdat": "sas7bdat"}
_DATE_ERRORS = OverflowError, ValueError
#: Formats of dates that pyreadstat leaves as numbers since 1960, and the unit that they count.
_DATES = {
    r"%-?t?d.*|(MONYY|(WORD|WEEK)DAT[EX]|YY(MON|MM|Q).?|MMYY.?|JULIAN|NLDATE\w*)[\d.]*": "D",
    r"(DATEAMPM|MDYAMPM|DT(DATE|MONYY|YEAR)|NLDATM\w*|(B|E|IS)8601D[NTXZ])[\d.]*": "s",
    r"%-?t[cC].*": "ms",
    r"%-?tw.*": "W",
    r"%-?tm.*": "M",
    r"%-?tq.*": "3M",
    r"%-?th.*": "6M",
    r"%-?ty.*": "Y",
}


def read_package(content: bytes, kind: str, options: Options) -> pd.DataFrame:
    """Read one data set, with its dates and its value labels."""
    import pyreadstat

    if kind == "SAS transport":  # pyreadstat would read either in part, without a word
        if content.startswith(b"**COMPRESSED**"):
            raise DataError("The file was made by PROC CPORT. Export it with the XPORT engine.")
        if len(re.findall(rb"HEADER RECORD\*{7}MEMB", content)) > 1:
            raise DataError("The file holds several data sets. Export each to a file of its own.")
        if len(content) % 80:
            raise DataError("The file is cut short. Copy or export it again.")

    reader = getattr(pyreadstat, f"read_{_READERS[kind]}")

    def read(**settings: Any) -> Any:
        encoding = options.encoding and codecs.lookup(options.encoding).name
        try:
            return reader(io.BytesIO(content), encoding=encoding, **settings)
        except UnicodeDecodeError:
            if options.encoding:
                raise
            options.encoding = "cp1252"
            options.warnings.append(ASSUMED)
            return read(**settings)

    meta = read(metadataonly=True)[1]
    check_size(8 * (meta.number_rows or 0) * meta.number_columns)
    formats = meta.original_variable_types
    try:
        table, meta = read()
    except _DATE_ERRORS:  # one column's dates cannot be converted, so take each column alone
        table, meta = read(disable_datetime_conversion=True)
        for name in filter(formats.get, table.columns):
            try:
                table[name] = read(usecols=[name])[0][name]
            except _DATE_ERRORS:
                if _date_unit(formats[name]) is None:
                    options.warnings.append(
                        f"Column {name!r} is left as numbers: they are not dates of its format, "
                        f"{formats[name]}."
                    )
    for name in table.columns:
        column, unit = table[name].infer_objects(), _date_unit(formats.get(name) or "")
        first = next(iter(column.dropna().head(1)), None)
        if isinstance(first, date):
            with suppress(pd.errors.OutOfBoundsDatetime):  # the year 9999 stays a Python date
                column = pd.to_datetime(column)
        elif isinstance(first, time):
            seconds = read(usecols=[name], disable_datetime_conversion=True)[0][name]
            if not (unit or seconds.dropna().between(0, 86_400, "left").all()):
                column = seconds  # a duration
        elif unit and column.dtype.kind in "if":
            column = _dates(column, unit)
        elif labels := meta.variable_value_labels.get(name):
            column = _labelled(column, labels, options)
        table[name] = column
    return table


def _date_unit(form: str) -> str | None:
    return next((unit for pattern, unit in _DATES.items() if re.fullmatch(pattern, form)), None)


def _dates(counts: pd.Series, unit: str) -> pd.Series:
    whole = counts.fillna(0).to_numpy().astype(np.int64) - (1960 if unit == "Y" else 0)
    if unit == "W":  # Stata's years have 52 weeks
        dates = np.datetime64("1960") + whole // 52 + (whole % 52).astype("m8[W]").astype("m8[D]")
    else:
        dates = np.datetime64("1960") + whole.astype(f"m8[{unit}]")
    return pd.Series(dates.astype("M8[ms]"), name=counts.name).mask(counts.isna())


def _labelled(codes: pd.Series, labels: dict[Any, str], options: Options) -> pd.Series:
    """Make a category if every value has a label. Otherwise the numbers stay."""
    missing = options.missing(codes.name)
    absent = [code for code, text in labels.items() if text and label_key(text) in missing]
    codes = mark_missing(codes, missing).mask(codes.isin(absent))
    if not options.labels:
        return codes
    found = sorted(codes.dropna().unique())
    if found and all(code in labels for code in found):
        texts = {code: tidy(labels[code]) or str(code) for code in found}
        return codes.map(texts).astype(pd.CategoricalDtype([*dict.fromkeys(texts.values())], True))
    if named := [f"{code} = {labels[code]}" for code in found if code in labels]:
        options.warnings.append(
            f"Column {codes.name!r} keeps its codes, since only some have labels: "
            f"{listing(named)}. List any that mean missing in missing_values=."
        )
    return codes
