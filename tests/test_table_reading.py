"""The cells that are read from each kind of table, with its settings stated or guessed."""

import datetime as dt
import gzip
import re
import sys
import zipfile
from contextlib import closing
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

import rps
from rps.base.table_file import TableFile
from rps.engine.duck import DuckDB, parquet_rows
from rps.sources.tables import read_cells
from tests.support import rows, write


@pytest.fixture(scope="module")
def read():
    """Give a function that returns a table's names and rows as one text, and its notes."""
    with closing(DuckDB(rps.Options())) as database:

        def read(table, **settings):
            is_file = hasattr(table, "suffix")
            cells = read_cells(database, TableFile(table, **settings) if is_file else table)
            found = database.rows(f"FROM {parquet_rows(cells.file)} ORDER BY n")
            assert [row[0] for row in found] == list(range(1, cells.size + 1))
            lines = [cells.names, *([cell or "" for cell in row[1:]] for row in found)]
            return " / ".join("¦".join(line) for line in lines), "\n".join(cells.notes)

        yield read


# The extension, the text, the cells, and the key that a note must name (or none for no note).
GUESSED = [
    ("csv", "id;net, €;n\n1;1,50;7\n2;0,25;9", "id¦net, €¦n / 1¦1,50¦7 / 2¦0,25¦9", "separator"),
    ("csv", "item;net, €\nBolt;1,50\nNut;0,25", "item¦net, € / Bolt¦1,50 / Nut¦0,25", "separator"),
    ("csv", "a,x;b,y\n1,5;2,5", "a,x¦b,y / 1,5¦2,5", "separator"),
    ("csv", "id;net\n1;1,50\n2;0,25", "id¦net / 1¦1,50 / 2¦0,25", None),
    ("csv", "last, first;age\nLee, Ann;3", "last, first¦age / Lee, Ann¦3", "separator"),
    ("csv", "a,b\tc\nx,y\tz", "a,b¦c / x,y¦z", "separator"),
    ("csv", "id,a|b|c\n1,x|y|z", "id¦a|b|c / 1¦x|y|z", "separator"),
    ("csv", "id,tags\n1,x;y;z\n2,u;v;w", "id¦tags / 1¦x;y;z / 2¦u;v;w", None),
    ("tsv", "a,b\nx,y", "a¦b / x¦y", "separator"),
    ("tsv", "author\nLee, Ann\nChan, Bo", "author / Lee, Ann / Chan, Bo", "separator"),
    ("csv", "author\nLee, Ann\nPlato\nBo, C", "author / Lee, Ann / Plato / Bo, C", "separator"),
    ("csv", "price\n1,50\n0,25", "price / 1,50 / 0,25", "separator"),
    ("csv", "tags\na|b\nc|d", "tags / a|b / c|d", "separator"),
    ("csv", 'author\n"Lee, Ann"\n"Chan, Bo"', "author / Lee, Ann / Chan, Bo", None),
    ("csv", "Staff\nid;name\n1;Ann", "id¦name / 1¦Ann", "skip = 1"),
    ("csv", "Report:,Staff list,,\nid,a,b,c\n1,x,y,z", "id¦a¦b¦c / 1¦x¦y¦z", "skip = 1"),
    ("csv", "Report:,Staff\nBy:,Al\n\nid,a\nx,y", "id¦a / x¦y", "skip = 3"),
    ("csv", "Staff,May,\nid,a,b\n1,x,y", "id¦a¦b / 1¦x¦y", "skip = 1"),
    ("csv", "# from a,b\nid,a\n1,x", "id¦a / 1¦x", "skip = 1"),
    ("csv", "id,a,\nx,y,z", "id¦a¦column3 / x¦y¦z", "skip"),
    ("csv", "Staff\n\nname\nAnn", "Staff / name / Ann", "skip"),
    ("csv", "a,b\nm,kg\n1,2\n3,4", "a¦b / m¦kg / 1¦2 / 3¦4", "skip"),
    ("csv", "a,b\n,kg\nx,2\ny,4", "a¦b / ¦kg / x¦2 / y¦4", "skip = 2 and 'columns'"),
    ("csv", "a;b\nx;2\nTotal;2\n;\n", "a¦b / x¦2 / Total¦2", 'comment = "Total"'),
    ("csv", "Name:\nAnn\nBo", "Name: / Ann / Bo", None),
    ("csv", "1,Ann\n2,Bo", "1¦Ann / 2¦Bo", "header"),
    ("csv", ",2019,2020\n0,1,2", "column1¦2019¦2020 / 0¦1¦2", None),
    ("tsv", 'a\tb\n1\t"x\n2\ty\n3\t12"', 'a¦b / 1¦"x / 2¦y / 3¦12"', "quote"),
    ("tsv", 'a\tb\n1\t"x" y\n2\tz', 'a¦b / 1¦"x" y / 2¦z', "quote"),
    ("tsv", 'a\tb\n1\t"x"\n2\tz', "a¦b / 1¦x / 2¦z", "quote"),
    ("tsv", 'a\tb\tc\n1\t"x\ny"\tz', "a¦b¦c / 1¦x\ny¦z", None),
    ("csv", 'a,b\n1,"x\n2,y\n3,12"', "a¦b / 1¦x\n2,y\n3,12", "quote"),
]


@pytest.mark.parametrize(("ending", "text", "cells", "key"), GUESSED)
def test_a_close_guess_names_the_key_that_settles_it(ending, text, cells, key, read, tmp_path):
    found, notes = read(write(tmp_path, **{f"t_{ending}": text.encode()}))
    assert found == cells
    assert key in notes.replace(str(tmp_path), "") if key else not notes


def test_a_stray_quote_far_below_the_header(read, tmp_path):
    found, notes = read(write(tmp_path, t_tsv="a\tb\n" + "1\tx\n" * 300_000 + '2\t"y\n3\t12"\n'))
    assert found.endswith('1¦x / 2¦"y / 3¦12"')
    assert "t.tsv:300002" in notes


STATED = [
    ({"separator": ","}, "a;b,c;d\n1;2,3;4", "a;b¦c;d / 1;2¦3;4"),
    ({"separator": " "}, "a b c\n1  3", "a¦b¦c / 1¦¦3"),
    ({"separator": "'"}, "a'b\n1'2", "a¦b / 1¦2"),
    ({"encoding": "shift_jis"}, "名,b\n猫,2".encode("shift_jis"), "名¦b / 猫¦2"),
    ({"header": False}, "x,y\n1,2", "column1¦column2 / x¦y / 1¦2"),
    ({"header": True}, "1,\n3,4", "1¦column2 / 3¦4"),
    ({"columns": ["a", "b"]}, gzip.compress(b"1;2\n3;4", mtime=0), "a¦b / 1¦2 / 3¦4"),
    ({"columns": ["a", "b"]}, "", "a¦b"),
    ({"columns": ["a", "b"], "header": True}, "x,x\n1,2", "a¦b / 1¦2"),
    ({"comment": "!"}, '!a;"b\na,b\n1,x!y\n!2,3\n4,"y\n!z"', "a¦b / 1¦x!y / 4¦y\n!z"),
    ({"comment": "#"}, "# x\n" * 300 + "a,b\n1,2", "a¦b / 1¦2"),
    ({"skip": 2}, 'x,"y\n\na,b\n1,2', "a¦b / 1¦2"),
    ({"quote": ""}, 'a,b\n"1,2"', 'a¦b / "1¦2"'),
    ({"quote": "'"}, "a,b\n'1,2',\"", 'a¦b / 1,2¦"'),
    ({"quote": '"'}, 'a\tb\n1\t"x\n2\ty"', "a¦b / 1¦x\n2\ty"),
]


@pytest.mark.parametrize(("settings", "text", "cells"), STATED)
def test_a_stated_setting_is_followed_without_a_note(settings, text, cells, read, tmp_path):
    assert read(write(tmp_path, t_csv=text), **settings) == (cells, "")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"separator": ";;"}, "'separator' takes one character"),
        ({"encoding": "hex"}, "'encoding' takes the name"),
        ({"encoding": "ascii"}, r"t\.csv:4: the text is not valid ASCII"),
        ({"skip": True}, "'skip' takes a number"),
        ({"skip": 9}, "lower 'skip'"),
        ({"skip": 1, "comment": "#"}, r"t\.csv:5: 3 cells"),
        ({"columns": "ab"}, "'columns' takes a list"),
        ({"columns": ["a"], "header": True}, "has 2 columns, but 'columns' names 1"),
        ({"sheet": "x"}, "'sheet' does not apply"),
    ],
)
def test_a_bad_setting(settings, message, read, tmp_path):
    with pytest.raises(rps.InputError, match=message):
        read(write(tmp_path, t_csv="x,y\na,b\n#\né,2\n1,2,3\n".encode()), **settings)


def test_settings_in_rps_toml_go_with_each_file_of_a_glob(tmp_path):
    text = '[peers.t]\nskolemize = true\ntables = [\n{ file = "*.txt", columns = ["a"] }]'
    *_, config = write(tmp_path, one_txt="x", two_txt="y", rps_toml=text)
    query = "SELECT ?a { [] <urn:rps:column:a> ?a }"
    with rps.System.load(config) as system:
        write(tmp_path, three_txt="z")
        assert sorted(rows(system.query(query))) == [('"x"',), ('"y"',), ('"z"',)]
    config.write_text(text.replace("columns", "colums"))
    with pytest.raises(rps.InputError, match=r"rps\.toml:4: .*did you mean 'columns'"):
        rps.System.load(config)


def test_a_store_notices_other_settings_and_refuses_a_frame(tmp_path):
    file, options = write(tmp_path, t_csv="a\nb\nc\n"), rps.Options(store=tmp_path / "store")

    def cells(table):
        with rps.System([rps.Peer("t", tables=table)], options=options) as system:
            return len(system.query("SELECT * { ?s ?p ?o }"))

    assert [cells({"file": file, "header": header}) for header in (True, False)] == [2, 3]
    with pytest.raises(rps.InputError, match="cannot tell when a DataFrame changes"):
        cells(pl.DataFrame({"a": [1]}))


def test_the_types_of_parquet(read, tmp_path):
    instant = 1_600_000_000_123_456_789
    columns = {
        "A": pa.array([instant], pa.timestamp("ns", "Europe/Rome")),
        "a": pa.array([instant], pa.timestamp("ns")),
        "list": [[1]],
        "": [float("-inf")],
        "ms": pa.array([instant // 10**6], pa.timestamp("ms", "UTC")),
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    at = "2020-09-13T12:26:40.123"
    expected = f"A¦a¦list¦column4¦ms / {at}456789Z¦{at}456789¦[1]¦-INF¦{at}Z"
    assert read(tmp_path / "t.parquet") == (expected, "")


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame(library, read):
    columns = {
        "n": [7, None],
        "N": [2.5, float("nan")],
        "text": ["007", ""],
        "at": [dt.datetime(2020, 1, 2, 3, tzinfo=dt.UTC), None],
        "took": [dt.timedelta(seconds=-5), None],
        "is": [True, None],
        "price": [Decimal("1.50"), None],
    }
    frame = library.DataFrame(columns)
    cells = "n¦N¦text¦at¦took¦is¦price / 7¦2.5¦007¦2020-01-02T03:00:00Z¦-PT5S¦true¦1.50 / ¦¦¦¦¦¦"
    assert read(frame) == (cells, "")
    assert len(rps.System({"staff": frame}).query("SELECT * { ?s ?p ?o }")) == len(columns)


def test_a_named_index_and_mixed_values_of_pandas(read):
    frame = pd.DataFrame({"id": ["b", "a"], 0: pd.Series([2**60 + 1, 2.5], dtype=object)})
    assert read(frame.set_index("id"))[0] == f"id¦0 / b¦{2**60 + 1} / a¦2.5"


def spreadsheet(file, **sheets):
    """Write sheets of rows, in the format that the file's extension names."""
    if file.suffix == ".ods":
        with pd.ExcelWriter(file, engine="odf") as writer:
            for name, own in sheets.items():
                frame = pd.DataFrame([dict(enumerate(row)) for row in own], dtype=object)
                frame.to_excel(writer, sheet_name=name, header=False, index=False)
        return file
    as_date, as_number = (xlwt.easyxf(num_format_str=form) for form in ("YYYY-MM-DD", "0"))
    book = xlwt.Workbook() if file.suffix == ".xls" else openpyxl.Workbook(write_only=True)
    for name, own in sheets.items():
        sheet = book.add_sheet(name) if file.suffix == ".xls" else book.create_sheet(name)
        for number, row in enumerate(own):
            if file.suffix != ".xls":
                sheet.append(row)
                continue
            for column, value in enumerate(row):
                style = as_date if isinstance(value, dt.date) else as_number
                if value == "#N/A":
                    sheet.row(number).set_cell_error(column, 0x2A)
                else:
                    sheet.write(number, column, value, style)
    book.save(file)
    return file


def with_part(file, name, change):
    """Change the text of one part of a zip archive."""
    with zipfile.ZipFile(file) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    parts[name] = change(parts[name].decode())
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for part, content in parts.items():
            archive.writestr(part, content)
    return file


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_a_spreadsheet(ending, read, tmp_path):
    long = "é猫" * 3000  # in .xls it runs over several records
    stock = [
        [],
        [None, "Stock"],
        [None, "id", "n", "day", "at", "is"],
        [None, "007", 7, dt.date(2026, 1, 2), dt.datetime(2026, 1, 2), True],
        [],
        [None, long, 0.00001, None, dt.datetime(2026, 1, 2, 6), 'a,"b'],
    ]
    cells = (
        "id¦n¦day¦at¦is / 007¦7¦2026-01-02¦2026-01-02T00:00:00¦true"
        f' / {long}¦0.00001¦¦2026-01-02T06:00:00¦a,"b'
    )
    found, notes = read(spreadsheet(tmp_path / f"a.{ending}", empty=[], stock=stock))
    assert found == cells
    assert "skip = 2" in notes
    file = spreadsheet(tmp_path / f"b.{ending}", other=[["a"]], stock=stock)
    assert read(file, sheet="stock", skip=2) == (cells, "")
    with pytest.raises(rps.InputError, match=r"sheets 'other', 'stock'; .* sheet = "):
        read(file)
    with pytest.raises(rps.InputError, match="did you mean 'stock'"):
        read(file, sheet="Stock")
    file.write_bytes(file.read_bytes()[:1500])
    with pytest.raises(rps.InputError, match="damaged"):
        read(file)


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_an_error_cell_gives_a_note_and_no_value(ending, read, tmp_path):
    file = spreadsheet(tmp_path / f"t.{ending}", s=[[None, "a", "b"], [None, 1, "#N/A"]])
    if ending == "ods":
        cell = 'office:string-value="#N/A"'
        with_part(file, "content.xml", lambda xml: xml.replace(cell, 'table:formula="of:=NA()"'))
    found, notes = read(file)
    assert found == "a¦b / 1¦"
    assert "C2 holds the error #N/A" in notes


def test_a_stray_cell_adds_one_column(read, tmp_path):
    file = spreadsheet(tmp_path / "t.xlsx", s=[["a", "b"], [1, 2, *[None] * 9000, "x"]])
    assert read(file)[0] == "a¦b¦column9003 / 1¦2¦x"


def test_merged_cells_and_formulas_with_no_result(read, tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "t.xlsx"
    for row in (["a", "b"], ["x", 1], [None, 2]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(file)
    assert "A2 is merged" in read(file)[1]
    book.active["B3"] = "=1+1"
    book.save(file)
    with pytest.raises(rps.InputError, match="formula in B3 has no saved result"):
        read(file)


def test_merged_cells_in_xls_and_ods(read, tmp_path):
    sheet = (book := xlwt.Workbook()).add_sheet("s")
    sheet.write(0, 0, "a")
    sheet.write_merge(1, 2, 0, 0, "x")
    book.save(tmp_path / "t.xls")
    assert "A2 is merged" in read(tmp_path / "t.xls")[1]
    cell = 'office:string-value="x"'
    spanned = f'{cell} table:number-rows-spanned="2"'
    file = spreadsheet(tmp_path / "t.ods", s=[["a"], ["x"]])
    with_part(file, "content.xml", lambda xml: xml.replace(cell, spanned))
    assert "A2 is merged" in read(file)[1]


SHEET = "xl/worksheets/sheet1.xml"
REPEATED = '<table:table-row table:number-rows-repeated="99999999">'


@pytest.mark.parametrize(
    ("ending", "part", "old", "new", "message"),
    [
        ("xlsx", SHEET, 'r="A2"', 'r="XFD1048576"', "reaches to XFD1048576"),
        ("xlsx", SHEET, "<sheetData>", "<sheetData>" + " " * 21_000_000, "unpacks to more than"),
        ("xlsx", SHEET, "<worksheet", "<!DOCTYPE w []><worksheet", "document type"),
        ("ods", "content.xml", "<table:table-row>", REPEATED, "10,000,000 cells"),
        ("ods", "content.xml", 'office:value-type="string" office:string-value="a"', "", "no type"),
    ],
    ids=["far cell", "zip bomb", "entities", "repeated rows", "untyped text"],
)
def test_an_absurd_spreadsheet(ending, part, old, new, message, read, tmp_path):
    file = spreadsheet(tmp_path / f"t.{ending}", s=[["a"], [1]])
    with pytest.raises(rps.InputError, match=message):
        read(with_part(file, part, lambda xml: xml.replace(old, new)))


def test_a_spreadsheet_without_its_reader(read, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(rps.InputError, match=re.escape("rdf-peer-system[rml]")):
        read(spreadsheet(tmp_path / "t.xlsx", s=[["a"]]))
