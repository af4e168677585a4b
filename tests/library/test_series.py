import pandas as pd
import pytest

from nvmwf import read_series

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
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r").encode("cp1252"),
        "sep=;\nDATE;House;Yes;N\n05.02.2024;ä;9,0 %;2.000\n30.01.2024;ä;41,5 %;1.200\n",
        'Support, in percent\n\n date , house , yes , n \n1/30/24, Ä , 41.5 ,"1,200"\n,,,\n'
        '2/5/24,Ä,9,"2,000"\nTotal,Ä,50.5,3200\nSource: a survey of 2024\n',
        "date|house|yes|n\n30 Jan 2024|Ä|0.415|1 200\nFebruary 5, 2024|Ä|0.09|2'000\n",
        "n,yes,house,date\n1.2e3,41.5,Ä,2024-W05-2\n2000.0,9,Ä,2024W06\n",
        "date,house,yes,n\n20240130,Ä,41.5,1200\ndate,house,yes,n\n20240205,Ä,9,2000\n",
        "date,house,yes,n\n2024-01-30T01:00+01:00,Ä,41.5,1200\n2024-02-05 00:00Z,Ä,9,2000\n",
    ],
)
def test_files_as_they_are_published(tmp_path, content):
    series = read(tmp_path, content)
    assert series.to_dict("list") == TRUTH
    assert series.attrs == {"origin": "2024-01-30", "left_out": 0}


def test_incomplete_rows_are_left_out_aloud(tmp_path):
    more = "2024-01-01,Ä,NA,100\n,Ä,3,100\n2024-03-01,Ä,3\n2024-03-01,B,,\n"
    with pytest.warns(UserWarning, match=r"left out 3 incomplete rows \(lines 5, 6, 7\)"):
        assert read(tmp_path, PLAIN + more).to_dict("list") == TRUTH


def test_numeric_times_replicates_and_exact_counts(tmp_path):
    (path := tmp_path / "flies.csv").write_text("g;vial;k;N;n\n1,5;b;3;9;4\n0;B;4;9;4\n0;a;2;9;4\n")
    series = read_series(path, "g", count="k", run="vial")
    assert series.to_dict("list") == {"run": ["B", "B", "a"], "t": [0, 1.5, 0], "X": [4, 3, 2]}
    assert read_series(path, "g", count="k", size="n")["n"].tolist() == [4, 4, 4]
    shares = read_series(path, "g", share="k", run="vial", agents=50)
    pd.testing.assert_series_equal(shares["X"], pd.Series([2, 2, 1], name="X"))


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
        ("2024-01-30,Ä,4,10.5", r":2: n: 10.5 is no whole count", None),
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
