"""Read a table from a file, whatever its format."""

import gzip
import io
import os
import zipfile
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ecb_lib.core.common import DataError, check_count, listing, warn
from ecb_lib.tables.cells import Options, build_table, check_size
from ecb_lib.tables.delimited import read_text
from ecb_lib.tables.labels import MISSING, label_key, tidy
from ecb_lib.tables.numerals import mark_missing
from ecb_lib.tables.packages import read_package
from ecb_lib.tables.screens import check_closing_rows
from ecb_lib.tables.workbooks import read_sheet

Codes = Iterable[str | float] | str | float
_SIGNATURES = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "workbook",
    (b"PAR1",): "Parquet",
    (b"<stata_dta>",): "Stata",
    (b"$FL2", b"$FL3"): "SPSS",
    (b"HEADER RECORD*******LIB", b"**COMPRESSED**"): "SAS transport",
}
_SUFFIXES = {".dta": "Stata", ".sas7bdat": "sas7bdat"}
_OPTIONS = {
    "text": {"names", "header_row", "decimal", "separator", "encoding"},
    "workbook": {"names", "header_row", "decimal", "sheet"},
    "Parquet": set(),
}
_PATH_ERRORS = FileNotFoundError, IsADirectoryError, PermissionError
_PACKAGE_REMEDY = (
    "If it has accented text, name its encoding with encoding=. Otherwise export it again, as CSV "
    "or as a SAS transport (.xpt) file."
)


def read_table(
    path: str | os.PathLike[str],
    *,
    names: Sequence[str] | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing_values: Codes | Mapping[Hashable, Codes] | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a text table, a workbook, or a SAS, Stata, SPSS or Parquet file.

    What the file makes plain is detected: its separator, decimal mark, byte-order mark, and any
    title above the header. Where it could be read in two ways, an error names the option to give.
    See :doc:`/book/reference/formats`.

    Parameters
    ----------
    path : str or path
        A local file of at most 2 GB once expanded. It may be a ``.gz``, or a ``.zip`` of one file.
    names : sequence of str, optional
        The column names, for a file without a header. With ``header_row``, they replace it.
    header_row : int, optional
        The line or spreadsheet row that holds the header, counted from 1.
    sheet : str, optional
        The name of the sheet, if a workbook has several with data.
    encoding : str, optional
        The encoding of text that is not Unicode, such as ``"cp1250"``. Unless the file declares
        one, ``"cp1252"`` is assumed, with a warning.
    separator : str, optional
        The character between fields. ``" "`` means any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other character is then a thousands separator.
    missing_values : list or dict, optional
        More codes for a missing value, such as ``[-99, "unknown"]``. They add to the defaults: an
        empty cell, ``NA``, ``N/A``, ``#N/A``, ``<NA>``, ``NaN``, ``NULL``, ``.`` and ``.a`` to
        ``.z``, in any letter case. An empty list keeps those as labels in a column of text, which
        then becomes categorical. A dict such as ``{"grade": [9], "region": []}`` does either for
        the columns that it names.
    labels : bool
        If false, keep the codes of a Stata or SPSS file, and not their value labels.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    DataError
        If the file is damaged, ambiguous, too large or not a table.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from ecb_lib import read_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Week 12\\n\\narm;cost\\ndrug;1.204,5\\nplacebo;NA\\n")
    ...     read_table(path)
           arm    cost
    0     drug  1204.5
    1  placebo     NaN
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ","; got {decimal!r}.')
    if separator is not None and not (isinstance(separator, str) and len(separator) == 1):
        raise ValueError(f"separator must be one character; got {separator!r}.")
    if isinstance(names, str):
        raise ValueError(f"names must be a list with a name for each column; got {names!r}.")
    if header_row is not None:
        check_count("header_row", header_row, 1)
    if labels not in (True, False):
        raise ValueError(f"labels must be True or False; got {labels!r}.")
    by_column = missing_values if isinstance(missing_values, Mapping) else {}
    default = MISSING if missing_values is None or missing_values is by_column else missing_values
    own, rest = {label_key(name): _keys(codes) for name, codes in by_column.items()}, _keys(default)

    def missing(column: Hashable) -> set[float | str]:
        return own.get(label_key(column), rest)

    options = Options(names, header_row, sheet, encoding, separator, decimal, labels, missing, [])
    file = Path(path).expanduser()
    try:
        table = _read(file, options)
        check_closing_rows(table, "The table", options.warnings.append)
        if unknown := [name for name in by_column if label_key(name) not in map(label_key, table)]:
            raise DataError(
                f"missing_values= names {listing(unknown)}, but the columns are "
                f"{listing(table.columns, 30)}."
            )
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__
    pa.default_memory_pool().release_unused()
    warn(*(f"{file.name}: {message}" for message in options.warnings))
    return table.rename(columns=lambda name: tidy(name) if isinstance(name, str) else name)


def _keys(codes: Any) -> set[float | str]:
    """Add the user's codes to the defaults. An empty list leaves only the empty cell."""
    if isinstance(codes, str) or not isinstance(codes, Iterable):
        codes = [codes]
    own = set(map(label_key, codes))
    return own | MISSING if own else {""}


def _read(file: Path, options: Options) -> pd.DataFrame:
    kind = "a compressed file"
    try:
        content, kind = _load(file)
        allowed = _OPTIONS.get(kind, {"encoding"})
        for option in "names", "header_row", "sheet", "encoding", "separator", "decimal":
            if getattr(options, option) is not None and option not in allowed:
                raise DataError(f"{option}= does not apply to this {kind} file. Leave it out.")
        if by_cell := kind in ("text", "workbook"):
            cells = (read_text if kind == "text" else read_sheet)(content, options)
            del content  # a registry's file is large
            table = build_table(*cells, options)
            del cells
        elif kind == "Parquet":
            meta = pyarrow.parquet.read_metadata(pa.BufferReader(content))
            groups = map(meta.row_group, range(meta.num_row_groups))
            check_size(sum(max(g.total_byte_size, 8 * g.num_rows * g.num_columns) for g in groups))
            table = pd.read_parquet(io.BytesIO(content))
        else:
            table = read_package(content, kind, options)
        for name in table.columns:
            if not by_cell or table[name].dtype.kind in "if":
                table[name] = mark_missing(table[name], options.missing(name))
            # HybridTrial takes text such as "NA" at its word only in a categorical column.
            kept = MISSING - options.missing(name)
            is_text = table[name].dtype.kind == "O"
            if kept and is_text and kept & set(map(label_key, table[name].dropna().unique())):
                table[name] = table[name].astype("category")
    except (DataError, ImportError, MemoryError, *_PATH_ERRORS):
        raise  # these say what is wrong as they stand
    except Exception as error:  # each parser fails on a damaged file in ways of its own
        remedy = "" if kind in (*_OPTIONS, "a compressed file") else f" {_PACKAGE_REMEDY}"
        reason = str(error).rstrip(".")
        raise DataError(f"The file cannot be read as {kind}: {reason}.{remedy}") from error
    return table


def _load(file: Path) -> tuple[bytes, str]:
    """Return a file's content, expanded, and its format."""
    check_size(file.stat().st_size)
    content, name = file.read_bytes(), file.name.lower()
    if content.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(content)) as stream:
            while stream.read(2**22):  # gzip's own record of the size can be wrong
                check_size(stream.tell())
        content, name = gzip.decompress(content), name.removesuffix(".gz")
    for nested in False, True:
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            check_size(sum(entry.file_size for entry in archive.infolist()))
            files = [n for n in archive.namelist() if n[-1] != "/" and Path(n).name[0] != "."]
            if {"[Content_Types].xml", "mimetype"} & set(files):
                break
            if len(files) != 1 or nested:
                raise DataError(
                    f"A zip must hold one table; this holds {listing(files)}. Unpack it."
                )
            content, name = archive.read(files[0]), files[0].lower()
    marked = (kind for signatures, kind in _SIGNATURES.items() if content.startswith(signatures))
    return content, next(marked, _SUFFIXES.get(Path(name).suffix, "text"))
