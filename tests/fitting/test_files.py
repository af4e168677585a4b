"""Files as physicists save them: spaces, comments, no header, Parquet, gzip, and workbooks."""

import datetime as dt
import gzip
import re
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from nvmwf import read_series

TRUTH = {"t": [0, 0.5, 1.25], "X": [3, 150, 7], "n": [40, 200, 1000]}
ROWS = "0 3 40\n0.5 150 200\n1.25 7 1000\n"
NAMES = {"time": "t", "count": "X", "size": "n"}
PLACES = {"time": "#1", "count": "#2", "size": "#3"}


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        path = tmp_path / "run.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, **options).to_dict("list")

    return read_content


@pytest.mark.parametrize("header", ["", "t X n", "t,X,n", "t, X, n", "X and n against t\nt\tX\tn"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t", "; "])
@pytest.mark.parametrize("name", ["run.dat", "run.txt.gz"])
def test_what_savetxt_writes(tmp_path, header, delimiter, name):
    table = np.column_stack([*TRUTH.values()])
    np.savetxt(tmp_path / name, table, header=header, footer="3 4 5", delimiter=delimiter)
    for columns in [PLACES, NAMES, NAMES | {"count": "#2"}] if header else [PLACES]:
        assert read_series(tmp_path / name, **columns).to_dict("list") == TRUTH


@pytest.mark.parametrize(
    "content",
    [
        f"t X n\n{ROWS}",
        f"Counts X of n at the time t\n\n  t\t X    n  \n{ROWS}",
        f"#t X n\n#\n{ROWS}",
        "# a comment\n" * 300 + f"## t X n\n# seed: 5\n{ROWS}",
        '# t X n\n0 3 40\n# the 5" disk\n#0.2 9 9\n\n\n0.5 150 200 # odd\n  1.25 7 1000\n',
        "t,X,n\n0,3,40\n# 0.2,9,9\n#0.3,9,9\n0.5,150,200\n1.25,7,1000\n",
        "#\tt\tX\tn\n" + ROWS.replace(" ", "\t"),
        f"% t X n\n{ROWS}",
        "% N = 1000\n%% made by run.m\n%t,X,n\n0,3,40\n% 0.2,9,9\n0.5,150,200\n1.25,7,1000\n",
        "t X n\n0 3 40\n0.5 150 200\n1.25 7 1\xa0000\n",
        "t\xa0X\xa0n\n" + ROWS.replace(" ", "\xa0"),
        "t X n\n" + ROWS.replace(" ", "\xa0\xa0"),
        "t X n\n0.0D+00 3.0d0 4.D1\n5.0D-01 1.5D+02 2D+2\n1.25D0 7 1.0d+03\n",
    ],
)
def test_spaces_and_comments(read, content):
    assert read(content, **NAMES) == read(content, **PLACES) == TRUTH


@pytest.mark.parametrize(
    "content",
    [
        '"t"\t"X"\t"n"\n"1"\t0\t3\t40\n"5"\t0.5\t150\t200\n"9"\t1.25\t7\t1000\n',
        '"t" "X" "n"\n"1" 0 3 40\n"2" 0.5 150 200\n"3" 1.25 7 1000\n',
        "#,t,X,n\n1,0,3,40\n2,0.5,150,200\n3,1.25,7,1000\n",
        "run,t,X,n\n#1,0,3,40\n#1,0.5,150,200\n#2,1.25,7,1000\n",
    ],
)
def test_rows_that_begin_with_a_name_or_a_number(read, content):
    assert read(content, **NAMES) == read(content, time="t", count="#3", size="#4") == TRUTH


@pytest.mark.parametrize(
    "content",
    [
        "t\tX\tn\n1\t0\t3\t40\n2\t0.5\t150\t200\n3\t1.25\t7\t1000\n",
        "t\tX\tn\nOslo\t0\t3\t40\nRiga\t0.5\t150\t200\nRome\t1.25\t7\t1000\n",
        "t X n\n1 0 3 40\n2 0.5 150 200\n3 1.25 7 1000\n",
        "# t X n\n1 0 3 40\n2 0.5 150 200\n3 1.25 7 1000\n",
        '"t","X","n"\n"1","0","3","40"\n"2","0.5","150","200"\n"3","1.25","7","1000"\n',
    ],
)
def test_row_names_that_may_be_a_column_of_data_are_refused(read, content):
    with pytest.raises(ValueError, match="by position"):
        read(content, **NAMES)
    assert read(content, time="#2", count="#3", size="#4") == TRUTH


def test_a_column_without_a_name_is_given_by_its_position(read):
    commas = ROWS.replace(" ", ",")
    assert read(",X,n\n" + commas, **NAMES | {"time": "#1"}) == TRUTH
    assert read("t,X\n" + commas, **NAMES | {"size": "#3"}) == TRUTH
    assert read(commas, **PLACES | {"size": 300})["n"] == [300] * 3
    assert read("0;3;40\n0,5;150;200\n1,25;7;1000\n", **PLACES) == TRUTH
    runs = "1.000e+00 0 3\n2.000e+00 0 4\n"
    assert read(runs, time="#2", count="#3", run="#1")["run"] == [1, 2]


def test_a_column_may_be_named_like_a_position(read):
    assert read("t,n,#1\n0,40,3\n0.5,200,150\n1.25,1000,7\n", **NAMES | {"count": "#1"}) == TRUTH


def test_a_name_may_have_a_unit_after_a_space(read):
    assert read(f"# t [s]  X  n\n{ROWS}", **NAMES | {"time": "t [s]"}) == TRUTH


def test_a_first_row_with_a_slip_is_no_header(read):
    with pytest.warns(UserWarning, match=r"left out 1 incomplete rows \(lines 1\)"):
        assert read("-1 nan 40\n" + ROWS, **PLACES) == TRUTH
    for slip in ("#REF!", "#N/A", "n/a", "inf"):
        with pytest.warns(UserWarning, match="left out 1"):
            assert read(f"t X n\n{slip} 1 40\n{ROWS}", **PLACES) == TRUTH


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (ROWS, NAMES, "no column is named t: without a header, choose the columns by position"),
        (ROWS, PLACES | {"size": "#4"}, "has no column #4: use #1 to #3"),
        (ROWS, PLACES | {"time": "#0"}, "by position, as '#1'"),
        (f"# t X n\n{ROWS}", NAMES | {"count": "Xx"}, "did you mean X"),
        (f"# t X n and more\n{ROWS}", NAMES, ":1: the header names 5 columns, but the rows have 3"),
        (f"t X n\n{ROWS}2 40\n", {"time": "t", "count": "X"}, ":5: has more or fewer cells"),
        (f"t X n\n{ROWS}2 5 1 000\n", NAMES, ":5: has more or fewer cells"),
        ("t X\n2024-01-01 12:00:00 5\n", {"time": "t", "count": "X"}, ":2: has more or fewer"),
        ("t\tX\n0\t5\t40\n2\t6\t40\n", {"time": "t", "count": "X"}, ":2: has more cells"),
        ("0 3O 40\n" + ROWS, PLACES, ":1: #2: '3O' is no number"),
        ("0,5 300\n1,5 400\n", {"time": "#1", "count": "#2"}, "commas or spaces may separate"),
        ("id,t,X,n\na,0,3,40\n#b,1,3,40\n", NAMES, ":3: may be a comment or a row"),
        ("t,X,n\n", NAMES, "has no row under its header"),
        ("t X n\n", NAMES, "has no row under its header"),
        ("# t X n\n", NAMES, "has no row under it"),
        ("t,X,n\n0,NA,4\n1,NA,4\n", NAMES, "X has no value in any row"),
        (
            "t;p;n\n1;45.6%;893\n2;58.4%;1.135\n",
            {"time": "t", "share": "p", "size": "n"},
            "1.135 is ambiguous",
        ),
        ("t,X,n\n0.5,1,893\n1,1,2.000\n", NAMES, "2.000 is ambiguous"),
        ("t,y\n0,$1.5\n1,€2\n", {"time": "t", "value": "y"}, ":3: y: €2 is not in \\$"),
        (
            "t,X,n\n2021-11-03,1,9\n2021-12-03,2,9\n13/03/2021,3,9\n",
            NAMES,
            ":2: t: .*swapped its day",
        ),
        ("t,X,n\n3-Nov-21,1,9\n13/03/2021,3,9\n", NAMES, ":2: t: .*swapped its day"),
        ("t,X,n\n23:00:00,1,9\n01:00:00,2,9\n", NAMES, ":3: t: .*time of the next day"),
        ("t,X,n\n2021-11-03,1,9\n", NAMES | {"ago": True}, "ago is for times before the present"),
        (gzip.compress(ROWS.encode())[:-12], PLACES, "cannot be unpacked"),
        ("1.*^-6 2.*^2 400\n" + ROWS, PLACES, r":1: #1: '1.\*\^-6' is no number"),
        ("1.*^-6\t3.*^-6\n0.1\t4\n0.2\t5\n", {"time": "#1", "value": "#2"}, ":1: .* is no number"),
        ("t y\n1.*^-6 3.*^-6\n0.1 4\n0.2 5\n", {"time": "t", "value": "y"}, ":2: .* is no number"),
        ("1/3 1/2\n1 4\n2 5\n", {"time": "#1", "value": "#2"}, ":1: .* is no number"),
        (f"t X n\n{ROWS}", NAMES | {"size": "X"}, "size is the column X itself.*'Reading a file'"),
        (f"t X n\n{ROWS}", NAMES | {"size": ["#2"]}, "size is the column X itself"),
        (f"t X n\n{ROWS}", {"time": "t", "share": "X", "size": "x"}, "size is the column X itself"),
        (f"t X n\n{ROWS}", NAMES | {"size": ["n", "#3"]}, "size names a column twice"),
        (b"PAR1" + bytes(50), NAMES, "is no Parquet file that can be read"),
        (b"\x93NUMPY\1\0", PLACES, "is in the format npy"),
    ],
    ids=range(34),
)
def test_what_cannot_be_read_names_its_cause(read, content, columns, message):
    with pytest.raises(ValueError, match=message):
        read(content, **columns)


@pytest.mark.parametrize("space", "\xa0\u2009\u202f")
def test_a_no_break_space_parts_no_number(read, space):
    content = "0 1_200\n1 1_350\n".replace("_", space)
    assert read(content, time="#1", count="#2")["X"] == [1200, 1350]
    content = "0 0.5_%\n1 0.7_%\n".replace("_", space)
    assert read(content, time="#1", share="#2", size=1000)["X"] == [5, 7]


@pytest.mark.parametrize(
    "top",
    [
        "# t share[%]\n#\n",
        "# t share[%]\n\n",
        "# t share[%]\n# seed: 5\n# N=1000 h=1\n# written on a Monday\n",
        "t share[%]\n---------\n",
        "t share[%]\n-- ------\n# a first try\n",
        "% t share[%]\n%\n",
        "t share\ns %\n",
    ],
)
def test_a_header_counts_for_positions_also_apart_from_the_data(read, top):
    assert read(f"{top}0 0.5\n1 0.7\n", time="#1", share="#2", size=1000)["X"] == [5, 7]
    with pytest.raises(ValueError, match="may count backwards"):
        read(f"{top.replace('t ', 'age ', 1)}0 5\n1 7\n", time="#1", count="#2")


def test_a_row_of_units_counts(read):
    content, options = "t,s\nyr BP,%\n0,0.5\n1,0.7\n", {"time": "t", "share": "s", "size": 1000}
    with pytest.raises(ValueError, match="may count backwards"):
        read(content, **options)
    with pytest.warns(UserWarning, match="left out 1"):
        assert read(content, **options, ago=False)["X"] == [5, 7]


def test_small_shares_under_a_title_that_speaks_of_percent_need_the_option(read):
    rows, options = "0 0.5\n1 0.7\n", {"time": "#1", "share": "#2", "size": 1000}
    with pytest.raises(ValueError, match="give percent=True"):
        read(f"# time, and share in percent\n# t s\n{rows}", **options)
    assert read(f"# in percent\n# t s\n{rows}", **options, percent=True)["X"] == [5, 7]
    assert read(f"%% from Matlab\n% t s\n{rows}", **options)["X"] == [500, 700]


def test_a_percent_sign_may_begin_a_name_or_a_label(read):
    for columns in ({"time": "t", "share": "% yes"}, {"time": "#2", "share": "#1"}):
        assert read("% yes,t\n0.5,0\n0.7,1\n", **columns, size=1000)["X"] == [5, 7]
    content = "what,t,X\n% ill,0,3\nall,0,9\n"
    assert read(content, time="t", count="X", where={"what": "% ill"})["X"] == [3]


def test_origins_two_dashes_are_no_value(read):
    with pytest.warns(UserWarning, match="left out 1"):
        assert read(f"t X n\n{ROWS}2 -- 40\n", **NAMES) == TRUTH


@pytest.mark.parametrize("sign", ["", "# "])
def test_a_header_with_a_very_wide_gap(read, sign):
    """With a quadratic search, each would take minutes."""
    content = f"{sign}t{' ' * 120_000}[s] X n\n{ROWS}"
    assert read(content, **NAMES | {"time": "t [s]"}) == read(content, **PLACES) == TRUTH


def test_counts_with_a_fixed_number_of_decimals(read):
    assert read("0.000 3.000 40.000\n0.500 150.000 200.000\n", **PLACES)["X"] == [3, 150]


def test_two_counts_and_no_total(read):
    content = "day,variant,other\n0,3,37\n0.5,150,50\n1.25,7,993\n"
    assert read(content, time="day", count="variant", size=["variant", "other"]) == TRUTH
    assert read(content, time="#1", count="#2", size=["#2", "#3"]) == TRUTH


def test_prices(read):
    content = 't,y\n0,$10.50\n1,"$1,200.25"\n2,$ 3\n'
    assert read(content, time="t", value="y")["y"] == [10.5, 1200.25, 3]
    assert read("t;y\n0;10,50 €\n1;3 €\n", time="t", value="y")["y"] == [10.5, 3]


@pytest.mark.parametrize("name", ["years_before_present", "years BP", "Age", "yearsAgo", "calBP"])
def test_times_before_the_present(read, name):
    content = f"{name},X,n\n4000,1,40\n2000,14,40\n500,30,40\n"
    forwards = {"t": [0, 2000, 3500], "X": [1, 14, 30], "n": [40] * 3}
    assert read(content, **NAMES | {"time": name}, ago=True) == forwards
    assert read(content, **PLACES, ago=False)["t"] == [500, 2000, 4000]
    for columns in (NAMES | {"time": name}, PLACES):
        with pytest.raises(ValueError, match=r"may count backwards.*ago=True"):
            read(content, **columns)
    assert read(content.replace(name, "passage"), **PLACES)["t"] == [500, 2000, 4000]


def test_parquet(tmp_path):
    days = pd.to_datetime(["2024-01-01", "2024-01-01 12:00", "2024-01-02 06:00"], format="ISO8601")
    table = pd.DataFrame(TRUTH).assign(day=days, since=days - days[0], y=[1.135, 2.0, None])
    table.assign(house=pd.Categorical(["A", "A", "B"])).to_parquet(path := tmp_path / "run.parquet")
    for time in ("t", "#1", "day", "since"):
        assert read_series(path, **NAMES | {"time": time}).to_dict("list") == TRUTH
    assert read_series(path, "t", value="y", where={"house": "A"})["y"].tolist() == [1.135, 2]
    with pytest.warns(UserWarning, match="left out 1"):
        read_series(path, "t", value="y")


def test_positions_beside_the_index_of_pandas(tmp_path):
    path, table = tmp_path / "run.parquet", pd.DataFrame(TRUTH)
    for indexed in (table.set_index("t"), table.set_index("t").rename_axis(None)):
        indexed.to_parquet(path)
        with pytest.raises(ValueError, match=r"#1 is ambiguous.*stores it last.*by name, from X"):
            read_series(path, **PLACES)
        assert read_series(path, "#3", count="#1", size="#2").to_dict("list") == TRUTH
    table.set_axis([7, 2, 3]).to_parquet(path)  # the row numbers that a selection leaves
    assert read_series(path, **PLACES).to_dict("list") == TRUTH


def test_a_range_as_the_index(tmp_path):
    table = pd.DataFrame(TRUTH, pd.RangeIndex(10, 40, 10, name="day"))
    table.to_parquet(path := tmp_path / "run.parquet")
    assert read_series(path, "day", count="X")["t"].tolist() == [10, 20, 30]
    with pytest.raises(ValueError, match="pandas shows the index day first"):
        read_series(path, **PLACES)


def test_periods_in_parquet_are_times(tmp_path):
    months = pd.PeriodIndex(["2024-01", None, "2024-03"], freq="M")
    table = pd.DataFrame(TRUTH).assign(month=months, tags=[["a"], [], None])
    for stored in (table, table.set_index("month")):
        stored.to_parquet(path := tmp_path / "run.parquet")
        assert read_series(path, **NAMES).to_dict("list") == TRUTH
        with pytest.warns(UserWarning, match="left out 1"):
            series = read_series(path, "month", count="X")
        assert (series["t"].tolist(), series.attrs["origin"]) == ([0, 60], "2024-01-01")


def test_lists_in_parquet_are_refused(tmp_path):
    pd.DataFrame(TRUTH).assign(tags=[["a"], [], None]).to_parquet(path := tmp_path / "run.parquet")
    with pytest.raises(ValueError, match="tags holds lists or records: choose another column"):
        read_series(path, "t", count="tags")


@pytest.mark.parametrize("missing", [99.9, 1e20])
def test_a_missing_value_in_single_precision(tmp_path, missing):
    table = pd.DataFrame({"t": [0, 1, 2], "y": [1.5, missing, 2.5], "h": 0.1}).astype("float32")
    table.to_parquet(tmp_path / "run.parquet")
    np.savetxt(tmp_path / "run.dat", table, header="t y h")
    for path in tmp_path.iterdir():
        with pytest.warns(UserWarning, match="left out 1"):
            series = read_series(path, "t", value="y", missing=[missing], where={"h": 0.1})
        assert series["y"].tolist() == [1.5, 2.5]


def test_the_limit_holds_for_what_is_unpacked(tmp_path, read):
    with pytest.raises(ValueError, match="unpacked, it exceeds 100 MB"):
        read(gzip.compress(bytes(10**6)) * 101, **PLACES)
    zeros = np.zeros(7 * 10**6, np.int8)
    pd.DataFrame({"t": zeros, "X": zeros}).to_parquet(path := tmp_path / "zeros.parquet")
    with pytest.raises(ValueError, match="unpacked, it exceeds 100 MB"):
        read_series(path, "t", count="X")


def workbook(path, cells, merged=()):
    """Write `cells`, by row and column from 0, in the format of the path's suffix."""
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("data", cell_overwrite_ok=True)
        for first, last, column in merged:
            sheet.merge(first, last, column, column)
        for (row, column), value in cells.items():
            sheet.write(row, column, value)
        book.save(path)
    else:
        book = openpyxl.Workbook()
        for (row, column), value in cells.items():
            book.active.cell(row + 1, column + 1, value)
        for first, last, column in merged:
            book.active.merge_cells(None, first + 1, column + 1, last + 1, column + 1)
        book.save(path)
    return path


def grid(*rows):
    return {(r, c): x for r, row in enumerate(rows) for c, x in enumerate(row) if x is not None}


def ods(path, *sheets):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    tables = "".join(
        f'<table:table table:name="{n}">{x}</table:table>' for n, x in enumerate(sheets)
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", f"<office:body {spaces}>{tables}</office:body>")
    return path


def ods_row(*cells, repeats=1):
    inner = "".join(x if str(x).startswith("<") else ods_cell(x) for x in cells)
    return f'<table:table-row table:number-rows-repeated="{repeats}">{inner}</table:table-row>'


def ods_cell(text, attributes=""):
    return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_a_merged_cell_holds_its_value_in_every_row(tmp_path, suffix):
    path, (first, *others) = tmp_path / f"book.{suffix}", zip(*TRUTH.values(), strict=True)
    header, last = ["house", *TRUTH], ["B", 9, 9, 9]
    if suffix == "ods":
        merged, covered = (
            ods_cell("A", 'table:number-rows-spanned="3"'),
            "<table:covered-table-cell/>",
        )
        rows = [header, [merged, *first], *([covered, *row] for row in others), last]
        ods(path, "".join(ods_row(*row) for row in rows))
    else:
        cells = grid(header, ["A", *first], *([None, *row] for row in others), last)
        workbook(path, cells, merged=[(1, 3, 0)])
    assert read_series(path, **NAMES, where={"house": "A"}).to_dict("list") == TRUTH


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_sample_that_is_merged_over_two_rows_counts_once(tmp_path, suffix):
    first, *others = zip(*TRUTH.values(), strict=True)
    cells = grid([*TRUTH, "house"], [*first, "A"], [None] * 3 + ["B"], *others)
    path = workbook(tmp_path / f"a.{suffix}", cells, [(1, 2, column) for column in range(3)])
    series = read_series(path, **NAMES)
    assert series.to_dict("list") == TRUTH
    assert series.attrs["reading"].startswith("Read 3 of 3 rows:")
    assert read_series(path, **NAMES, where={"house": "B"})["X"].tolist() == [3]
    path = workbook(path, cells | {(2, 1): 3}, [(1, 2, 0), (1, 2, 2)])  # two equal counts
    assert read_series(path, **NAMES)["X"].tolist() == [3, 3, 150, 7]


def test_an_error_in_an_ods_cell_is_not_0(tmp_path):
    def read_with(text):
        cell = ods_cell(text, 'office:value-type="float" office:value="0"')
        path = ods(tmp_path / "a.ods", ods_row("t", "X") + ods_row(0, 3) + ods_row(1, cell))
        return read_series(path, "t", count="X")["X"].tolist()

    assert read_with("0.00") == read_with("###") == [3, 0]
    with pytest.warns(UserWarning, match="left out 1"):
        assert read_with("#N/A") == [3]
    for error in ("#DIV/0!", "#WERT!", "Err:502"):
        with pytest.raises(ValueError, match=f":3: X: '{error}' is no number"):
            read_with(error)


def rewritten(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, markup in members.items():
            for pattern, new in replacements:
                markup = re.sub(pattern, new, markup)
            archive.writestr(name, markup)
    return path


@pytest.mark.parametrize("row", [[1, "=B2-3"], ["=A2+1", 0], ["=A2+1", "=B2-3"]])
@pytest.mark.parametrize("stored", ["<v/>", "<v>0</v>"])
def test_a_formula_that_was_never_calculated(tmp_path, row, stored):
    path = workbook(tmp_path / "a.xlsx", grid(["t", "X"], [0, 3], row))
    with pytest.raises(ValueError, match=r":3: .: has a formula that was never calculated"):
        read_series(rewritten(path, (r"<v ?/>|<v></v>", stored)), "t", count="X")


def test_formulas_that_do_no_harm(tmp_path):
    path = workbook(tmp_path / "a.xlsx", grid(["t", "X"], [0, 3], [1, "=B2-3"]))
    rewritten(path, (r"<v ?/>|<v></v>", "<v>0</v>"), ('fullCalcOnLoad="1"', ""))
    assert read_series(path, "t", count="X")["X"].tolist() == [3, 0]
    path = workbook(path, grid(["t", "X", "twice"], [0, 3, "=2*B2"], ["Total", "=SUM(B2:B2)"]))
    with pytest.warns(UserWarning, match="left out 1"):
        assert read_series(path, "t", count="X")["X"].tolist() == [3]


def test_a_damaged_binary_workbook(tmp_path):
    """It lists the sheet a, under the link r, and that sheet is cut off."""
    sheet = b"\x9c\1\x14" + bytes(8) + b"\1\0\0\0r\0\1\0\0\0a\0"
    link = '<Relationships><Relationship Id="r" Target="worksheets/a.bin"/></Relationships>'
    with zipfile.ZipFile(path := tmp_path / "a.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", sheet + b"\x90\1\0\x9d\1\4\0\0\0\0\x84\1\0")
        archive.writestr("xl/_rels/workbook.bin.rels", link)
        archive.writestr("xl/worksheets/a.bin", b"")
    with pytest.raises(ValueError, match=r"the sheet a cannot be read .*: save the table as CSV"):
        read_series(path, **NAMES)


def test_durations_in_a_workbook_are_days(tmp_path):
    lengths = [dt.time(0), dt.time(12), dt.timedelta(hours=30)]
    rows = zip(lengths, TRUTH["X"], TRUTH["n"], strict=True)
    series = read_series(workbook(tmp_path / "a.xlsx", grid(*rows)), **PLACES)
    assert series.to_dict("list") == TRUTH
    assert "times as durations in days" in series.attrs["reading"]
    cells = [ods_cell("", f'office:time-value="PT{hours}H00M00S"') for hours in (0, 30)]
    path = ods(tmp_path / "a.ods", "".join(ods_row(cell, 1, 9) for cell in cells))
    assert read_series(path, **PLACES)["t"].tolist() == [0, 1.25]


def test_half_converted_dates_in_a_workbook_are_refused(tmp_path):
    days = [dt.date(2021, 11, 3), dt.date(2021, 12, 3), "13/03/2021", "14/03/2021"]
    path = workbook(tmp_path / "b.xlsx", grid([*TRUTH], *([day, 1, 9] for day in days)))
    with pytest.raises(ValueError, match=r":2: t: 2021-11-03 is a date while 13/03/2021 was left"):
        read_series(path, **NAMES)


def test_a_date_beyond_the_calendar_in_another_column_does_no_harm(tmp_path):
    cells = grid([*TRUTH], *zip(*TRUTH.values(), strict=True))
    book = openpyxl.load_workbook(workbook(path := tmp_path / "a.xlsx", cells))
    book.active.cell(2, 5, 5e6).number_format = "yyyy-mm-dd"
    book.save(path)
    assert read_series(path, **NAMES).to_dict("list") == TRUTH


def test_a_truncated_workbook_is_refused(tmp_path):
    cells = grid([*TRUTH], *zip(*TRUTH.values(), strict=True))
    whole = workbook(path := tmp_path / "a.xls", cells).read_bytes()
    for size in range(100, len(whole) - 512, 450):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="is no workbook that can be opened"):
            read_series(path, **NAMES)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")
def test_stray_cells_far_out_cost_little(tmp_path):
    """In a process of its own, since running out of memory would abort it."""
    cells = grid([*TRUTH], *zip(*TRUTH.values(), strict=True))
    for corner in ("XFD6000", "Z1048576", "XFD1048576"):
        book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", cells))
        notes = book.create_sheet("notes", 0)
        notes["A1"] = notes[corner] = "stray"
        book.save(tmp_path / f"unused-{corner}.xlsx")
    book["Sheet"]["XFD6000"] = "stray"
    book.save(tmp_path / "used.xlsx")
    far = ods_row("x", repeats=1) + ods_row(repeats=10**6)
    far += ods_row('<table:table-cell table:number-columns-repeated="16000"/>', "stray")
    ods(tmp_path / "unused.ods", far, "".join(ods_row(*row) for row in [TRUTH, (0, 3, 40)]))
    script = """\
import glob, resource, nvmwf
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)
for path in sorted(glob.glob("unused*")):
    print(nvmwf.read_series(path, "t", count="X")["X"][0])
try:
    nvmwf.read_series("used.xlsx", "t", count="X", sheet="Sheet")
except ValueError as error:
    print(error)
"""
    said = subprocess.check_output([sys.executable, "-W", "error", "-c", script], cwd=tmp_path)
    assert said.decode().startswith("3\n3\n3\n3\nused.xlsx: the sheet Sheet cannot be read")
    assert b"as far as XFD6000" in said


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_in_random_layouts(read, seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(2, 30))
    size = rng.integers(1, 10 ** rng.integers(1, 6), rows)
    truth = {
        "t": np.cumsum(rng.integers(1, 40, rows)) / 16,
        "X": rng.binomial(size, 0.4),
        "n": size,
    }
    table = pd.DataFrame(truth | {"other": rng.normal(size=rows)}).sample(
        frac=1, axis=1, random_state=rng
    )
    delimiter, form = (
        rng.choice([" ", "   ", "\t", ",", ", ", ";"]),
        rng.choice(["%.18e", "%g", "%12.4f"]),
    )
    lines = [delimiter.join(form % x for x in row) for row in table.to_numpy()]
    for place in rng.integers(0, rows, 2):
        lines.insert(place, rng.choice(["", "# restart at t = 5, X = 3", "#"]))
    header = rng.choice(["", "# ", "#"]) + delimiter.join(table)
    places = {key: f"#{[*table].index(name) + 1}" for key, name in NAMES.items()}
    expected = {name: column.tolist() for name, column in truth.items()}
    assert read("\n".join([header, *lines]), **NAMES) == expected
    assert (
        read("\n".join([header, *lines]), **places) == read("\n".join(lines), **places) == expected
    )
