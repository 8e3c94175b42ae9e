"""Read a text file: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

from ecb_lib.core.common import DataError, Ints
from ecb_lib.tables.cells import HEAD, Options, Row, checked, split_header
from ecb_lib.tables.labels import tidy

_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
# How formats begin that are not tables of text: markup, JSON, PDF, RTF, R, Arrow, HDF5, SQLite,
# other compressions, and SPSS's portable files.
_OTHER_FORMAT = re.compile(
    rb'\s*(<[!?]|<html|<table|\[\s*\{|\{\s*"|%PDF|\{\\rtf)|RD[ABX]\d\n|[ABX]\n[\x00\x02\x03]|'
    rb"A\n[23]\n\d{6}\n|ARROW1|FEA1|\x89HDF|SQLite format|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|"
    rb"\(\xb5/\xfd|(?s:.{,200}SPSS PORT FILE)",
    re.IGNORECASE,
)
_NOT_TEXT = (
    "The file is in a format that is not read, such as HTML, XML, JSON, PDF, R's or SPSS portable. "
    "Save it as CSV."
)
ASSUMED = "The text is not UTF-8, so cp1252 (Western Windows) was assumed. Confirm with encoding=."


def as_utf8(content: bytes, options: Options) -> bytes:
    """Decode Unicode or the encoding given; failing that, assume Western Windows and say so."""
    marked = (name for name, marks in _MARKS.items() if content.startswith(marks))
    encoding, start = next(marked, options.encoding), content[:10_000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None:
        with suppress(pa.ArrowInvalid):
            _one_cell(content).cast(pa.large_string())
            return content
        options.warnings.append(ASSUMED)
    try:
        return content.decode(encoding or "cp1252").encode()
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not a known encoding.") from None
    except UnicodeDecodeError as error:
        if options.encoding is None and re.search(rb"[\x01-\x08]", start):
            raise DataError(_NOT_TEXT) from None
        raise DataError(
            f"Line {len(content[: error.end].splitlines())} is not {encoding or 'UTF-8 or cp1252'} "
            f"text, near {content[max(error.start - 15, 0) : error.end + 15]!r}. Name the file's "
            "encoding with encoding=."
        ) from None


def read_text(content: bytes, options: Options) -> tuple[list[str], list[Any], Ints]:
    """Return the header, the cells of each column, and the line of each row."""
    if _OTHER_FORMAT.match(content) or _OTHER_FORMAT.match(content := as_utf8(content, options)):
        raise DataError(_NOT_TEXT)
    content = content.rstrip(b"\0\x1a")
    if (place := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, place) + 1
        raise DataError(
            f"Line {line} has a zero byte (NUL), which text does not. Remove it. Or else the file "
            "is in a format that is not read: save it as CSV."
        )
    declared = re.match(rb'"?sep=(.)"?\W*?[\r\n]', content, re.IGNORECASE)

    def lines(first: int) -> Iterator[str]:
        every = io.TextIOWrapper(io.BytesIO(content), "utf-8")
        return (line.rstrip("\n") if i >= first else "" for i, line in enumerate(every, 1))

    first = options.header_row or (2 if declared else 1)
    given = options.separator or (declared and declared[1].decode())
    options.separator = separator = given or _find_separator(lines(first))
    head = islice(_rows(lines(first), separator), HEAD)
    header, top = split_header([Row(line, list(map(tidy, cells))) for line, cells in head], options)
    if columns := _regular(content, separator, top, len(header)):
        return header, columns, top.line + np.arange(len(columns[0]))
    body = checked(_rows(lines(top.line), separator), len(header), separator)
    chunks, numbers = [], []
    while batch := list(islice(body, 10_000)):
        numbers += [row.line for row in batch]
        chunks.append([*map(pa.array, zip(*(row.cells for row in batch), strict=True))])
    return header, [*map(pa.chunked_array, zip(*chunks, strict=True))], np.array(numbers)


def _regular(content: bytes, separator: str, top: Row, width: int) -> list[Any]:
    """Let Arrow split a file with a row on each line and quotes by the standard; else return []."""
    end = rf"\r\n\x{ord(separator):02x}"
    field = rf'("([^"\r\n]|"")*"|[^"{end}]*)'
    standard = (
        b'"' not in content
        or pc.match_substring_regex(_one_cell(content), rf"^{field}([{end}]{field})*$")[0].as_py()
    )
    with suppress(pa.ArrowInvalid):
        if standard and separator != " " and separator.isascii():
            names = [str(j) for j in range(len(top.cells))]
            columns = read_csv(
                pa.BufferReader(content),
                ReadOptions(skip_rows=top.line - 1, column_names=names, block_size=2**22),
                ParseOptions(delimiter=separator, ignore_empty_lines=False),
                ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            ).columns
            if all(extra.unique().to_pylist() == [""] for extra in columns[width:]):
                return list(columns[:width])
    return []


def _one_cell(content: bytes) -> pa.Array:
    """Show Arrow the whole file as one value, without a copy."""
    ends = pa.py_buffer(np.array([0, len(content)], dtype=np.int64))
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(content)])


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Split lines, leniently, and pass over the blank ones."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    else:  # the parser allows no space after a closing quote
        padding = re.compile(rf'(?<=[^"{re.escape(separator)} ]") +(?={re.escape(separator)}|$)')
        lines = (padding.sub("", line) if '" ' in line else line for line in lines)
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    start = 1
    try:
        for cells in reader:
            if any(map(tidy, cells)):
                yield Row(start, cells)
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {start} has a stray or unclosed quotation mark ({error}). Correct it."
        ) from None


def _find_separator(every: Iterable[str]) -> str:
    """Choose the separator that splits the most lines into the same number of fields."""
    lines, agreement = list(islice(filter(str.strip, every), 200)), {}
    for separator in "\t;|, ":
        widths: Counter[int] = Counter()
        for line in lines:
            with suppress(DataError):
                widths.update(len(row.cells) for row in _rows([line], separator))
        agreement[separator] = max((n for width, n in widths.items() if width > 1), default=0)
    # Labels and titles have spaces too, so spaces compete only with commas that may be in numbers.
    separated = any(re.search(r"[\t;|]|(?<!\d),|,(?!\d)", line) for line in lines)
    best = max(agreement, key=agreement.__getitem__)
    rival = max("\t;|,", key=agreement.__getitem__)
    return rival if best == " " and separated and agreement[rival] > len(lines) / 2 else best
