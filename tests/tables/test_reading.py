import csv
import gzip
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from ecb_lib.core.common import DataError, DataWarning
from ecb_lib.tables import cells, delimited
from ecb_lib.tables.numerals import Cells
from ecb_lib.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = pd.DataFrame(
    {"site": ["Zürich", "Le Mans", "None"], "age": [61, 54, 0], "cost": [12045.5, np.nan, -0.25]}
)
TEXT = "site,age,cost\nZürich,61,12045.5\nLe Mans,54,\nNone,0,-0.25\n"
EUROPEAN = "site;age;cost\nZürich;61;12.045,5\nLe Mans;54;\nNone;0;-0,25\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return read


def assert_clean(table):
    pd.testing.assert_frame_equal(table, CLEAN, check_dtype=False)
    assert table.age.dtype.kind in "if"
    assert table.cost.dtype == float


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,,\n")),
        *(TEXT.replace(",", mark) for mark in ("\t", ";", "|", " , ", "\xa0,")),
        *(TEXT.replace("54,", f"54,{gap}") for gap in ("NA", ".", " n/a ", "#N/A", "NULL", '""')),
        *(TEXT.replace("12045", n) for n in ("12 045", "12'045", "+12045", "１２０４５")),
        *(title + TEXT for title in ("Trial 7\n\n", "Trial 7,,\n", "Site A, 2024\n", "a b c\n")),
        TEXT.replace("12045.5", '"12,045.5" '),
        TEXT.replace("-", "−").replace("ü", "u\u0308"),
        TEXT + "\x1a",
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        "Costs, in euros, by site\n" + EUROPEAN.replace(";", "\t"),
        'site,age,cost\nZürich,61,"12045,5"\nLe Mans,54,\nNone,0,"-0,25"',
        'My trial\n site  age cost\nZürich\t61 1.20455e+004\n"Le Mans" 54 .\n None 0 -.25 \n',
        'site age cost\nZürich 61 12045,5\n"Le Mans" 54 NA\nNone 0 -0,25',
    ],
)
def test_files_as_people_save_them(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (TEXT.split("\n", 1)[1], "no header.*3 columns.*names=", {"names": list(CLEAN)}),
        ("Trial,Seven,Final\n" + TEXT, "Line 2 .* header_row=2", {"header_row": 2}),
        (
            TEXT.replace("cost\n", "cost\n,years,EUR\n"),
            "Line 2 .* units",
            {"header_row": 2, "names": list(CLEAN)},
        ),
        (TEXT.replace("age", "site"), "Two columns", {"header_row": 1, "names": list(CLEAN)}),
    ],
)
def test_the_remedy_that_an_error_names_works(read, content, message, remedy):
    with pytest.raises(DataError, match=message):
        read(content)
    assert_clean(read(content, **remedy))


@pytest.mark.parametrize(
    ("content", "as_point", "as_comma"),
    [
        ("a;b\n1.234;1\n", 1.234, 1234),
        ("a\tb\n1,234\t1\n", 1234, 1.234),
        ('a,b\n"1,234",1\n', 1234, 1.234),
    ],
)
def test_an_ambiguous_number_is_never_guessed(read, content, as_point, as_comma):
    with pytest.raises(DataError, match=r"234' in column 'a'.*decimal="):
        read(content)
    assert (read(content, decimal=".").a[0], read(content, decimal=",").a[0]) == (
        as_point,
        as_comma,
    )


def test_another_column_settles_the_decimal_mark(read):
    with pytest.warns(DataWarning, match="'1.234' in column 'a'.*read as thousands.*decimal="):
        assert read("a;b\n1.234;0,5\n").a[0] == 1234
    assert read("a;b\n1.234;0,5\n", decimal=",").a[0] == 1234
    with pytest.raises(DataError, match=r"'10.920' in column 'a'.*decimal="):
        read('a,b\n10.920,"102,4"\n')
    assert read("a;b\n1.234;0.125\n").a[0] == read("a,b\n1.234,1\n").a[0] == 1.234


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows"),
        ("a,b\n", {}, "no rows"),
        (TEXT.replace("-0.25", "-0,25"), {}, "Line 4 has 4 fields"),
        (TEXT.replace("54,", "54"), {}, "Line 3 has 2 fields"),
        ("a b\nr1 1 2\nr2 3 4\n", {}, "Line 2 has 3 fields"),
        (TEXT + "Total,115,12045.25\n", {}, "Line 5 .* summary"),
        (TEXT + TEXT, {}, "Line 5 repeats the header"),
        (TEXT.replace("Le", '"Le'), {}, "Line 3 .* quotation mark"),
        ("a;b\n1.5;2,5\n", {}, "two ways"),
        (TEXT, {"names": ["a", "b", "c"]}, "Line 1 .* looks like a header"),
        ("1 2 3\n", {"names": ["a", "b"]}, "3 fields .* 2 column names"),
        (TEXT, {"header_row": 9}, "empty line"),
        (TEXT, {"sheet": "data"}, "sheet= does not apply"),
        (TEXT, {"encoding": "klingon"}, "not a known encoding"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], {}, "cannot be read as a compressed file"),
        (b"a,b\n\x81,1\n", {}, "Line 2 is not UTF-8 or cp1252"),
        (TEXT.encode("cp1252"), {"encoding": "utf-8"}, "Line 2 is not utf-8"),
        ('a,b\n1,"x"y\n', {}, "Line 2 .* quotation mark"),
        ('a,b\n1,"x\n2,y\n', {}, "Line 2 .* quotation mark"),
        ("<html><table>", {}, "HTML"),
        (b"PK\x03\x04broken", {}, "not a zip file"),
        (b"PAR1broken", {}, "cannot be read as Parquet"),
        (TEXT, {"name": "table.dta"}, "cannot be read as Stata"),
        (TEXT, {"name": "table.sas7bdat"}, "cannot be read as sas7bdat"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(DataError, match=rf"^table\.\w+: .*{message}"):
        read(content, **options)


def test_text_among_numbers_is_kept_and_reported(read):
    with pytest.warns(DataWarning, match="'<5' on line 3"):
        assert list(read("a,b\n1,7\n2,<5\n3,9\n").b) == ["7", "<5", "9"]


def test_identifiers_flags_and_unnamed_columns(read):
    table = read(",id,big,ok\n0,007,12345678901234567,TRUE\n1,010,12345678901234568,false\n")
    assert list(table.iloc[0]) == [0, "007", "12345678901234567", True]
    assert list(read("y\n1.5\n2\n").y) == [1.5, 2]


def test_codes_for_missing_values(read):
    table = read("region;age\nNA;-99,0\nEU;NA\nEU;40,5\n", missing_values=[-99])
    assert table.isna().to_numpy().tolist() == [[True, True], [False, True], [False, False]]
    table = read("region;age\nNA;.a\nEU;NA\nAS;40\n7;41\n", missing_values=[])
    assert (table.region[0], list(table.age.isna())) == ("NA", [True, True, False, False])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(-(10**9), 10**9), st.text('ab,;|" ', max_size=5)), min_size=1),
    st.sampled_from(",;\t|"),
    st.sampled_from([".,", ",."]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator, marks):
    path, swap = tmp_path_factory.mktemp("csv") / "table.csv", str.maketrans(".,", marks)
    cells = [(f"{cents / 100:,.2f}".translate(swap), f"x{text}x") for cents, text in rows]
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([("cost", "remark"), *cells])
    table = read_table(path)
    assert list(table.cost) == [cents / 100 for cents, _ in rows]
    assert list(table.remark) == [" ".join(text.split()) for _, text in cells]


def test_a_workbook_with_a_title_margins_notes_and_numbers_as_text(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "table.xlsx"
    book.active.append(["Read me first"])
    page = book.create_sheet("Data")
    for row in (
        ["Trial 7"],
        [],
        [None, "site ", "age", "cost"],
        [None, "Zürich", 61, "12.045,5"],
        [],
        [None, " Le Mans", "54", "NA"],
        [None, "None", 0, -0.25],
    ):
        page.append(row)
    book.save(path)
    assert_clean(read_table(path))
    book.copy_worksheet(page)
    book.save(path)
    with pytest.raises(DataError, match=r"sheet=.*'Data', 'Data Copy'"):
        read_table(path)
    assert_clean(read_table(path, sheet="data"))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.parquet", pd.DataFrame.to_parquet),
        ("old.DTA", lambda table, path: table.to_stata(path, write_index=False, version=114)),
        ("new.dta", lambda table, path: pyreadstat.write_dta(table, path)),
        ("a.xpt", lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5)),
        ("b.xpt", lambda table, path: pyreadstat.write_xport(table, path, file_format_version=8)),
        ("a.sav", lambda table, path: pyreadstat.write_sav(table, path)),
        ("a.zsav", lambda table, path: pyreadstat.write_sav(table, path, compress=True)),
        ("a.ods", lambda table, path: table.to_excel(path, index=False, engine="odf")),
        ("a.csv.gz", lambda table, path: table.to_csv(path, index=False)),
        ("a.csv.zip", lambda table, path: table.to_csv(path, index=False)),
        ("a.dta.gz", lambda table, path: table.to_stata(path, write_index=False, version=114)),
    ],
)
def test_typed_formats(tmp_path, name, write):
    write(CLEAN, tmp_path / name)
    table = read_table(tmp_path / name)
    assert_clean(table)
    assert table.age[2] == 0
    assert read_table(tmp_path / name, missing_values=54).age.isna().sum() == 1


def test_a_sas_data_set():
    """The file holds CLEAN, and was written with the ReadStat C library."""
    assert_clean(read_table(Path(__file__).with_name("clean.sas7bdat")))


@pytest.mark.parametrize("n", range(1, 8))
def test_sas_transport_keeps_last_rows_with_blank_text(tmp_path, n):
    table = pd.DataFrame({"y": np.arange(n, dtype=float), "remark": ["x" * 16] + [""] * (n - 1)})
    pyreadstat.write_xport(table, tmp_path / "a.xpt", file_format_version=5)
    assert list(read_table(tmp_path / "a.xpt").y) == list(range(n))


def test_sas_transport_that_cannot_be_read_whole(read, tmp_path):
    pyreadstat.write_xport(CLEAN, tmp_path / "a.xpt", file_format_version=5)
    content = (tmp_path / "a.xpt").read_bytes()
    for bad, message in (
        (content[:-30], "cut short"),
        (content + content[240:], "several data sets"),
    ):
        with pytest.raises(DataError, match=message):
            read(bad)


def test_stata_value_labels_become_categories(tmp_path):
    labels = {"arm": {1: "drug", 2: "placebo"}}
    pd.DataFrame({"arm": [2, 1]}).to_stata(tmp_path / "a.dta", value_labels=labels)
    assert list(read_table(tmp_path / "a.dta").arm) == ["placebo", "drug"]


def test_western_windows_is_assumed_with_a_warning_and_can_be_overridden(read):
    with pytest.warns(DataWarning, match="cp1252"):
        assert_clean(read(TEXT.encode("cp1252")))
    assert read("site,y\nŁódź,1\n".encode("cp1250"), encoding="cp1250").site[0] == "Łódź"


def test_sas_transport_declares_no_encoding(read, tmp_path):
    pyreadstat.write_xport(CLEAN, tmp_path / "a.xpt")
    content = (tmp_path / "a.xpt").read_bytes().replace("ürich".encode(), b"\xfcrich ")
    with pytest.warns(DataWarning, match="cp1252"):
        assert_clean(read(content))
    assert_clean(read(content, encoding="latin-1"))


CELLS = ["1", "-2", "007", "1.234", "1,234", "0.5", "2,5", "1e3", "1234.567", "", "NA", "inf", "P1"]


@settings(max_examples=200)
@given(st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=2), min_size=1, max_size=4))
def test_arrow_gives_what_reading_cell_by_cell_gives(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("csv") / "table.csv"
    path.write_text("\n".join(map(";".join, [["a", "b"], *rows])))

    def outcome():
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                table = read_table(path, separator=";")
        except DataError as error:
            return str(error)
        return table.to_csv(), list(table.dtypes), [str(w.message) for w in caught]

    fast = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_regular", lambda *_: [])
        patch.setattr(Cells, "plain", None)
        patch.setattr(Cells, "coded", False)
        assert fast == outcome()


def test_cells_far_below_the_header_are_read_with_the_same_care(read):
    start = "a;b\n" + "1.234;7\n" * 5000
    assert list(read(start + ";\n0.5;007\n").iloc[-1]) == [0.5, "007"]
    with pytest.raises(DataError, match="Line 5002 has 3 fields"):
        read(start + "1;2;3\n")
    with pytest.warns(DataWarning, match="'<5' on line 5003"):
        read(start + "\n0.5;<5\n")


def test_the_size_limit_counts_what_a_file_expands_to(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "_LIMIT", 50_000)
    zeros = pd.DataFrame(np.zeros((5000, 4)), columns=list("abcd"))
    for name in "a.csv", "a.csv.gz", "a.zip":
        zeros.to_csv(tmp_path / name)
    zeros.to_parquet(tmp_path / "a.parquet")
    zeros[:500].to_excel(tmp_path / "a.xlsx")
    pyreadstat.write_sav(zeros, tmp_path / "a.zsav", compress=True)
    for path in tmp_path.iterdir():
        assert path.suffix == ".csv" or path.stat().st_size < 50_000
        with pytest.raises(DataError, match="too large"):
            read_table(path)


def test_a_zip_must_hold_one_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("data/trial.csv", TEXT)
        archive.writestr("__MACOSX/data/._trial.csv", "left by macOS")
    assert_clean(read_table(tmp_path / "a.zip"))
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("registry.csv", TEXT)
    with pytest.raises(DataError, match=r"one table.*'registry\.csv'"):
        read_table(tmp_path / "a.zip")


def test_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    page = book.add_sheet("Data")
    for i, row in enumerate(
        [list(CLEAN), *CLEAN.astype(object).where(CLEAN.notna(), "").to_numpy()]
    ):
        for j, cell in enumerate(row):
            page.write(i + 2, j + 1, cell)
    book.save(tmp_path / "a.xls")
    assert_clean(read_table(tmp_path / "a.xls"))
    assert_clean(read_table(tmp_path / "a.xls", header_row=3))


def test_errors_dates_and_stray_cells_in_a_workbook(tmp_path):
    book, path, day = openpyxl.Workbook(), tmp_path / "a.xlsx", pd.Timestamp("2020-03-01")
    for row in ["y", "day"], [1, day.date()], ["#DIV/0!", day], [3, None], [4, day]:
        book.active.append(row)
    book.save(path)
    with pytest.warns(DataWarning, match="'#DIV/0!' on line 3"):
        assert list(read_table(path).day) == [day, day, pd.NaT, day]
    book.active["XFD1000000"] = 1
    book.save(path)
    with pytest.raises(DataError, match="reaches XFD1000000"):
        read_table(path)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels(tmp_path, kind):
    table = pd.DataFrame({"age": [61, -99, 54, 70], "race": [3, 1, 2, 9]})
    labels = {"age": {-99: "refused"}, "race": {1: "white", 2: "other", 3: "other", 9: "unknown"}}
    getattr(pyreadstat, f"write_{kind}")(
        table, path := tmp_path / f"a.{kind}", variable_value_labels=labels
    )
    with pytest.warns(DataWarning, match="'age' keeps its codes.*refused"):
        found = read_table(path)
    assert list(found.age) == list(table.age)
    assert list(found.race.cat.categories) == ["white", "other", "unknown"]
    for codes in [-99, 9], ["Refused", "unknown"]:
        found = read_table(path, missing_values=codes)
        assert (found.age.sum(), list(found.race.dropna())) == (185, ["other", "white", "other"])


def test_the_formats_own_missing_values(tmp_path):
    tagged = pd.DataFrame({"y": [1.0, "a"]})
    pyreadstat.write_dta(tagged, tmp_path / "a.dta", missing_user_values={"y": ["a"]})
    pyreadstat.write_sav(pd.DataFrame({"y": [1, 9]}), tmp_path / "a.sav", missing_ranges={"y": [9]})
    for name in "a.dta", "a.sav":
        np.testing.assert_array_equal(read_table(tmp_path / name).y, [1, np.nan])


@pytest.mark.parametrize("kind", ["float16", "float32", "Float32", "uint16", "Int16", "int64"])
def test_missing_codes_in_every_numeric_type(tmp_path, kind):
    code = 999.9 if "loat" in kind else 999
    pd.DataFrame({"y": [1, code]}).astype(kind).to_parquet(tmp_path / "a.parquet")
    np.testing.assert_array_equal(
        read_table(tmp_path / "a.parquet", missing_values=[code]).y, [1, np.nan]
    )


@pytest.mark.parametrize(
    ("kind", "form", "stored", "date"),
    [
        ("dta", "%td", 366, "1961-01-01"),
        ("dta", "%tdDD_Mon_YY", -1, "1959-12-31"),
        ("dta", "%tcDDmonCCYY_HH", 3_600_000, "1960-01-01 01:00"),
        ("dta", "%tw", 53, "1961-01-08"),
        ("dta", "%tm", 13, "1961-02-01"),
        ("dta", "%tq", 5, "1961-04-01"),
        ("dta", "%ty", 1961, "1961-01-01"),
        ("xport", "DATE9.", 2_936_547, "9999-12-29"),
        ("xport", "MONYY7.", 366, "1961-01-01"),
        ("xport", "DATETIME20.", 60, "1960-01-01 00:01"),
    ],
)
def test_dates_are_dates(tmp_path, kind, form, stored, date):
    table, path = pd.DataFrame({"x": [stored, None], "y": 1}), tmp_path / f"a.{kind}"
    getattr(pyreadstat, f"write_{kind}")(table, path, variable_format={"x": form})
    found = read_table(path).x
    assert pd.Timestamp(found[0]) == pd.Timestamp(date) and pd.isna(found[1])


def test_a_duration_keeps_its_days(tmp_path):
    table = pd.DataFrame({"x": [60.0, 90_000.0]})
    pyreadstat.write_xport(table, tmp_path / "a.xpt", variable_format={"x": "TIME8."})
    assert list(read_table(tmp_path / "a.xpt").x) == [60, 90_000]


def test_a_stray_zero_byte_is_named(tmp_path):
    (file := tmp_path / "t.csv").write_bytes(b"site,y\nnorth\0,1.5\nsouth,2.5\n")
    with pytest.raises(ValueError, match="Line 2 has a zero byte"):
        read_table(file)
