import datetime as dt

import pandas as pd
import pytest

from nvmwf import fit_model, read_series
from nvmwf.fitting.data import origin_of

PLAIN = "date,house,yes,n\n2024-01-30,Ä,41.5,1200\n2024-02-05,Ä,9,2000\n2024-02-01,B,50,10\n"
OPTIONS = {"time": "date", "share": "yes", "size": "n", "where": {"house": "Ä"}}
TRUTH = {"t": [0, 6], "X": [498, 180], "n": [1200, 2000]}


def read(tmp_path, content, **options):
    path = tmp_path / "polls.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series(path, **OPTIONS | options)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r"),
        "sep=;\nDATE;House;Yes;N\n05.02.2024;ä;9,0 %;2.000\n30.01.2024;ä;41,5 %;1.200\n",
        'Support, in percent\n\n date , house , yes , n \n1/30/24, Ä , 41.5 ,"1,200"\n,,,\n'
        '2/5/24,Ä,9,"2,000"\nSource: a survey of 2024\n',
        "date|house|yes|n\n30 Jan 2024|Ä|0.415|1 200\nFebruary 5, 2024|Ä|0.09|2'000\n",
        "n,yes,house,date\n1.2e3,41.5,Ä,2024-W05-2\n2000.0,9,Ä,2024W06\n",
        "date,house,yes,n\n20240130,Ä,41.5,1200\ndate,house,yes,n\n20240205,Ä,9,2000\n",
        "date,house,yes,n\n2024-01-30T01:00+01:00,Ä,41.5,1200\n2024-02-05 00:00Z,Ä,9,2000\n",
    ],
)
def test_files_as_they_are_published(tmp_path, content):
    series = read(tmp_path, content)
    assert series.to_dict("list") == TRUTH
    assert (series.attrs["origin"], series.attrs["left_out"]) == ("2024-01-30", 0)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252", "mac-roman", "cp850"])
def test_no_other_encoding_is_guessed(tmp_path, encoding):
    with pytest.raises(ValueError, match="give encoding"):
        read(tmp_path, PLAIN.encode(encoding))
    assert read(tmp_path, PLAIN.encode(encoding), encoding=encoding).to_dict("list") == TRUTH


def test_labels_of_another_code_page_never_merge(tmp_path):
    content = PLAIN.replace("B", "Ö").replace("Ä", "A", 1).encode("cp1252")
    assert read(tmp_path, content, where={"house": "A"})["X"].tolist() == [498]
    with pytest.raises(ValueError, match="give encoding"):
        read(tmp_path, content, where={}, run="house")


@pytest.mark.parametrize(("one", "other"), [("A", "a"), ("1.10", "1.1"), ("5'", "5"), ("01", "1")])
def test_labels_match_as_they_are_spelt(tmp_path, one, other):
    content = f"date,house,yes,n\n0,{one},10,100\n1,{one},20,100\n0,{other},30,100\n"
    assert read(tmp_path, content, where={"house": one})["X"].tolist() == [10, 20]
    assert read(tmp_path, content, where={"house": other})["X"].tolist() == [30]
    assert set(read(tmp_path, content, where={}, run="house")["run"]) == {one, other}


def test_another_spelling_matches_only_if_it_is_the_only_one(tmp_path):
    content = "date,house,yes,n\n0,Sifo,10,100\n1,SIFO,20,100\n2,1.0,30,100\n3,Novus,40,100\n"
    assert read(tmp_path, content, where={"house": [1, "novus"]})["X"].tolist() == [30, 40]
    with pytest.raises(ValueError, match="house = sifo may be SIFO or Sifo"):
        read(tmp_path, content, where={"house": "sifo"})


POLLS = """date,house,yes,n
2016-12-31 23:00,Ä,?!,100
2017-01-01 00:00,Ä,10,100
2019-06-01 00:00,Ä,,100
2021-12-31 18:00,Ä,20,100
2022-01-01 00:00,Ä,,100
"""


@pytest.mark.parametrize(
    "during",
    [["2017-01-01", "2021-12-31"], (dt.date(2017, 1, 1), dt.date(2021, 12, 31)), [2017, 2021]],
)
def test_during_keeps_a_period_with_both_its_ends(tmp_path, during):
    with pytest.warns(UserWarning, match=r"left out 1 incomplete rows \(lines 4\)"):
        series = read(tmp_path, POLLS, during=during)
    assert series.to_dict("list") == {"t": [0, 1825.75], "X": [10, 20], "n": [100, 100]}
    assert series.attrs["origin"] == "2017-01-01"
    assert series.attrs["reading"].startswith("Read 2 of 5 rows; during passed over 2:")


def test_during_takes_the_files_own_numbers(tmp_path):
    content = "date,house,yes,n\n4000,Ä,10,100\n2000,Ä,20,100\n500,Ä,30,100\n"
    assert read(tmp_path, content, during=[500, "2e3"])["t"].tolist() == [500, 2000]
    assert read(tmp_path, content, during=[2000, 500], ago=True)["t"].tolist() == [0, 1500]
    with pytest.raises(ValueError, match=r"during must be .* both numbers"):
        read(tmp_path, content, during=["2017-01-01", "2021-12-31"])


@pytest.mark.parametrize(
    "during", [[0, 7], ["1/1/2024", "1/3/2024"], "2024", ["2024"], [2025, 2026]]
)
def test_a_period_that_cannot_be_used_is_refused(tmp_path, during):
    with pytest.raises(ValueError, match=r"during must be .* ISO dates|within during"):
        read(tmp_path, PLAIN, during=during)


def test_the_origin_holds_only_while_t_is_in_days_since_then(tmp_path):
    days = pd.date_range("2024-01-01", periods=40)
    pd.DataFrame({"day": days, "k": 5 + 3 * (days.day % 4)}).to_csv(path := tmp_path / "a.csv")
    series = read_series(path, "day", count="k")
    for same in (series[5:].reset_index(drop=True), series.assign(X=20 - series["X"])):
        assert origin_of(same) == "2024-01-01"
    weekly = series[::7].assign(t=lambda rows: rows["t"] / 7)
    for changed in (weekly, weekly.reset_index(drop=True), series.assign(t=series["t"] - 1)):
        assert origin_of(changed) is None
    fit = fit_model(series.assign(t=series["t"] / 7), 20, epsilon1=2, epsilon2=2)
    assert (fit.origin, "a day" in fit.summary()) == (None, False)


def test_incomplete_rows_are_left_out_aloud(tmp_path):
    more = "2024-01-01,Ä,NA,100\n,Ä,3,100\n2024-03-01,Ä,3\n2024-03-01,B,,\n"
    with pytest.warns(UserWarning, match=r"left out 3 incomplete rows \(lines 5, 6, 7\)"):
        assert read(tmp_path, PLAIN + more).to_dict("list") == TRUTH


def test_numeric_times_replicates_and_exact_counts(tmp_path):
    (path := tmp_path / "flies.csv").write_text("g;vial;k;N;n\n1,5;b;3;9;4\n0;B;4;9;4\n0;a;2;9;4\n")
    series = read_series(path, "g", count="k", run="vial")
    assert series.to_dict("list") == {"run": ["B", "a", "b"], "t": [0, 0, 1.5], "X": [4, 2, 3]}
    assert read_series(path, "g", count="k", size="n", run=False)["n"].tolist() == [4, 4, 4]
    shares = read_series(path, "g", share="k", run="vial", agents=50)
    pd.testing.assert_series_equal(shares["X"], pd.Series([2, 1, 2], name="X"))


@pytest.mark.parametrize(
    ("rows", "message", "option"),
    [
        (
            "01/02/2024,Ä,41.5,1200\n01/08/2024,Ä,9,2000",
            r":2: date: .*dayfirst",
            {"dayfirst": False},
        ),
        (
            "2024-01-30,Ä,0.5,99600\n2024-02-05,Ä,1.5,12000\n2024-01-30,Ä,0,1",
            r":3: yes: .*percent=",
            None,
        ),
        (
            '2024-01-30,Ä,42,"1,000"\n2024-02-05,Ä,9,"2,000"',
            r":2: n: 1,000 is ambiguous.*decimal",
            None,
        ),
        ("2024-01-30,Ä,-4,100", r":2: yes: -4 is negative", None),
        ("2024-01-30,Ä,104,100", r":2: yes: 104 exceeds the whole", None),
        ("2024-01-30,Ä,4,1004²", r":2: n: '1004²' is no number", None),
        ("2024-01-30,Ä,4½,1004", r":2: yes: '4½' is no number", None),
        ("2024-01-30,Ä,<1,100", r":2: yes: '<1' is no number", None),
        ("2024-01-30,Ä,4,100\n2024-13-01,Ä,4,100", r":3: date: '2024-13-01' is no date", None),
        ("13/01/2024,Ä,4,100\n01/14/2024,Ä,4,100", r":3: date: .*with the day first", None),
        ("2024-01-30,Ä,41,5,1200", r":2: has more cells", None),
        ("2024-01-30,C,4,100", r"no row has house = Ä: use one of C", None),
        ('2024-01-30,"Ä,4,100' + "\n2024-01-31,Ä,4,100" * 9, r":2: a quote is not closed", None),
    ],
)
def test_what_is_ambiguous_or_impossible_gets_one_line(tmp_path, rows, message, option):
    content = f"date,house,yes,n\n{rows}\n"
    with pytest.raises(ValueError, match=rf"polls.csv.*{message}"):
        read(tmp_path, content)
    if option:
        assert read(tmp_path, content, **option).to_dict("list") == TRUTH


def test_other_mistakes_are_named(tmp_path):
    with pytest.raises(ValueError, match="no column is named yess: did you mean yes"):
        read(tmp_path, PLAIN, share="yess")
    with pytest.raises(ValueError, match=r":2: n: 1200 exceeds yes"):
        read(tmp_path, PLAIN.replace("41.5", "41"), share=None, count="n", size="yes")
    with pytest.raises(ValueError, match=r":3: date: .* comes twice"):
        read(tmp_path, PLAIN.replace("02-05", "01-30"), share=None, count="n", size=None)
    with pytest.raises(ValueError, match="give encoding"):
        read(tmp_path, cyrillic := PLAIN.replace("Ä", "Опрос").encode("cp1251"))
    assert len(read(tmp_path, cyrillic, encoding="cp1251", where={"house": "опрос"})) == 2
    assert read(tmp_path, PLAIN.replace("41.5", "0.5"), percent=True)["X"][0] == 6


def test_what_was_decided_is_said(tmp_path):
    content = "date;house;yes;n\n30.01.2024;Ä;41,5;1.200\n05.02.2024;Ä;9;2.000\n1.2.2024;B;1;9\n"
    assert read(tmp_path, content).attrs == {
        "origin": "2024-01-30",
        "left_out": 0,
        "time_format": "day/month/year",
        "percent": True,
        "decimal": ",",
        "reading": "Read 2 of 3 rows; where passed over 1: times as day/month/year, "
        "shares as percentages, a decimal comma.",
    }


def test_totals_and_notes_are_counted_too(tmp_path):
    more = "Total 2024,Ä,50.5,3200\nElection,Ä,30,9000\n1) provisional,Ä,,\n"
    with pytest.warns(UserWarning, match=r"left out 3 incomplete rows \(lines 5, 6, 7\)"):
        series = read(tmp_path, PLAIN + more)
    assert series.to_dict("list") == TRUTH
    assert series.attrs["left_out"] == 3


def test_percent_is_decided_from_the_whole_column(tmp_path):
    parties = "date,house,yes,n\n1,A,25,1000\n2,A,26,1000\n1,B,1,1000\n2,B,0.5,1000\n"
    assert read(tmp_path, parties, where={"house": "B"})["X"].tolist() == [10, 5]
    with pytest.raises(ValueError, match="give percent"):
        read(tmp_path, parties.replace("26", "0.26"), where={"house": "B"})


def test_the_decimal_mark_is_decided_from_the_whole_column(tmp_path):
    marks = "date;house;yes;n\n1,500;A;2;100\n2,25;B;2;100\n"
    assert read(tmp_path, marks, where={"house": "A"})["t"].tolist() == [1.5]


def test_a_quoted_cell_may_span_lines_but_not_swallow_rows(tmp_path):
    remark = '"' + "\n".join(f"line {n}, of seven" for n in range(7)) + '"'
    content = f"date,house,yes,n,remark\n2024-01-30,Ä,41.5,1200,{remark}\n2024-02-05,Ä,9,2000,\n"
    assert read(tmp_path, content).to_dict("list") == TRUTH
    with pytest.raises(ValueError, match=r":9: yes: 'x' is no number"):
        read(tmp_path, content.replace(",9,", ",x,"))
    with pytest.raises(ValueError, match=r":2: a quote is not closed"):
        read(tmp_path, content.replace(remark, '"a').replace("2000,", '2000,"b'))


def test_na_can_name_a_replicate(tmp_path):
    content = "date,region,k\n0,NA,1\n0,EU,2\n"
    series = read(tmp_path, content, share=None, count="k", size=None, where={}, run="region")
    assert series.to_dict("list") == {"run": ["EU", "NA"], "t": [0, 0], "X": [2, 1]}


def test_an_effective_sample_size_is_rounded_aloud(tmp_path):
    with pytest.warns(UserWarning, match="rounded 1 sizes in n"):
        series = read(tmp_path, PLAIN.replace("1200", "1245.83"))
    assert series.to_dict("list") == {"t": [0, 6], "X": [517, 180], "n": [1246, 2000]}
    with pytest.raises(ValueError, match=r"845\.833 is ambiguous"):
        read(tmp_path, "date,house,yes,n\n0,Ä,41,845.833\n")


def test_stray_bytes_matter_only_where_they_are_used(tmp_path):
    content = PLAIN.replace("\n", ",-\n").encode().replace(b"1200,-", b"1200,\x81\xff\x00\x9d")
    assert read(tmp_path, content).to_dict("list") == TRUTH
    with pytest.raises(ValueError, match=r":2: -: the encoding is unknown"):
        read(tmp_path, content, run="-")


def test_one_size_for_all_rows(tmp_path):
    assert read(tmp_path, PLAIN, size=1000).to_dict("list") == {
        "t": [0, 6],
        "X": [415, 90],
        "n": [1000, 1000],
    }
    assert read(tmp_path, PLAIN.replace(",n", ",1000"), size=1000).to_dict("list") == TRUTH
    with pytest.raises(ValueError, match="size must be a whole number"):
        read(tmp_path, PLAIN, size=10.5)


def test_own_words_for_missing_values(tmp_path):
    content = PLAIN + "2024-03-01,Ä,not available,100\n2024-03-02,Ä,3,-999.0\n"
    with pytest.raises(ValueError, match="list it under missing"):
        read(tmp_path, content)
    with pytest.warns(UserWarning, match="left out 2"):
        series = read(tmp_path, content, missing=["Not Available", -999])
    assert series.to_dict("list") == TRUTH


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_workbooks_with_their_dates(tmp_path, suffix):
    days = [dt.date(2024, 1, 30), dt.datetime(2024, 2, 5, 12)]
    polls = pd.DataFrame({"date": days, "yes": [41.5, 9.125], "n": [1200, 2000], "no %": 0.25})
    with pd.ExcelWriter(path := tmp_path / f"polls.{suffix}") as book:
        pd.DataFrame({"about": ["polls"]}).to_excel(book, sheet_name="Notes")
        polls.to_excel(book, sheet_name="2024", startrow=2, startcol=1, index=False)
        polls.assign(n=-1).drop(columns="no %").to_excel(book, sheet_name="2025", index=False)
    series = read_series(path, "date", share="yes", size="n", sheet="2024")
    assert series.to_dict("list") == {"t": [0, 6.5], "X": [498, 183], "n": [1200, 2000]}
    for options, message in [
        ({"share": "yes"}, "the sheets 2024, 2025 have these columns: give sheet"),
        ({"share": "yes", "sheet": "2026"}, "no sheet is named 2026: use one of Notes, 2024"),
        ({"share": "yes", "sheet": "2025"}, ":2: n: -1 is negative"),
        ({"share": "no %"}, ":4: no %: 0.25 may be a percentage or a fraction"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_series(path, "date", size="n", **options)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="is no workbook that can be opened"):
        read_series(path, "date", share="yes", size="n")


def test_a_positive_value(tmp_path):
    def read_value(rows):
        (path := tmp_path / "path.csv").write_text("t,y\n" + rows)
        return read_series(path, "t", value="y")

    assert read_value("1,2.500\n0,1e-3\n").to_dict("list") == {"t": [0, 1], "y": [0.001, 2.5]}
    with pytest.raises(ValueError, match=r":3: y: 0 is not above 0"):
        read_value("0,1\n1,0\n")
    with pytest.raises(
        ValueError, match=r":4: y: 2 repeats the value before.*rounded too coarsely"
    ):
        read_value("".join(f"{t},{y}\n" for t, y in enumerate([1, 2, 2, 3, 3, 3, 4])))
