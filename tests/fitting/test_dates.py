import datetime as dt
import random
import warnings

import pytest

from nvmwf import read_series

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def read(tmp_path, cells, header="date", **options):
    """Return t in the order of the cells, and attrs."""
    rows = "".join(f"{cell};{row}\n" for row, cell in enumerate(cells))
    (path := tmp_path / "series.csv").write_text(f"{header};k\n{rows}", encoding="utf-8")
    series = read_series(path, header.split(";"), count="k", size=1000, **options)
    return series.sort_values("X")["t"].tolist(), series.attrs


@pytest.mark.parametrize(
    ("cells", "options", "origin", "days"),
    [
        (["3-5 March 2021", "10-12 March 2021"], {}, "2021-03-04", [0, 7]),
        (["March 3–5, 2021", "Feb 28 - Mar 2, 2021"], {}, "2021-03-01", [3, 0]),
        (["30 Dec - 3 Jan 2021", "2 Jan 2021 to 3 Jan 2021"], {}, "2021-01-01", [0, 1.5]),
        (["2021-03-03/2021-03-05", "13.-15.3.2021"], {}, "2021-03-04", [0, 10]),
        (["Mon 05/04/2021", "Mon 12/04/2021"], {"dayfirst": True}, "2021-04-05", [0, 7]),
        (["Mon 05/04/2021", "Mon 12/04/2021"], {}, "2021-04-05", [0, 7]),
        (["Tue 05/04/2021", "Sat 12/04/2021"], {"dayfirst": False}, "2021-05-04", [0, 214]),
        (["15/06/68", "15/06/72", "15/06/76"], {}, "1968-06-15", [0, 1461, 2922]),
        (["15/06/68", "15/06/72"], {"time_format": "%d/%m/%y"}, "1968-06-15", [0, 1461]),
        (["31.12.99", "01.01.00"], {}, "1999-12-31", [0, 1]),
        (["99-12-31", "00-01-01"], {}, "1999-12-31", [0, 1]),
        (["5-Apr-21", "6-Apr-21"], {}, "2021-04-05", [0, 1]),
        (["11.2023", "12.2023", "01.2024"], {"time_format": "%m.%Y"}, "2023-11-01", [0, 30, 61]),
        (["202311", "202312", "202401"], {"time_format": "%Y%m"}, "2023-11-01", [0, 30, 61]),
        (["11/2023", "2023-12", "January 2024"], {}, "2023-11-01", [0, 30, 61]),
        (["2023 Q4", "Q1 2024"], {}, "2023-10-01", [0, 92]),
        (["2020-W53", "2021-W01-3", "Week 2 2021"], {}, "2020-12-28", [0, 9, 14]),
        (["2024-01-30 01:00 UTC+1", "2024-01-30 06:00 UTC"], {}, "2024-01-30", [0, 0.25]),
        (["2024-01-30 00:00 GMT", "2024-01-30T01:00:00-0500"], {}, "2024-01-30", [0, 0.25]),
        (["Jan 30, 2024 12:00 AM", "6 pm on January 30th, 2024"], {}, "2024-01-30", [0, 0.75]),
        (["Tue Jan 30 00:00:00 JST 2024", "20240130T060000"], {}, "2024-01-30", [0, 0.25]),
        (["Tuesday, 30 of January 2024", "31Jan2024", "2024/2/1"], {}, "2024-01-30", [0, 1, 2]),
        (["2024-01-30 00:00:00", "2024-01-30 00:00:00.25"], {}, "2024-01-30", [0, 0.25 / 86400]),
    ],
)
def test_dates_mean_what_they_say(tmp_path, cells, options, origin, days):
    t, attrs = read(tmp_path, cells, **options)
    assert (attrs["origin"], t) == (origin, days)


def test_months_with_two_digit_years_cross_the_century(tmp_path):
    cells = [f"{month}-{year % 100:02}" for year in range(1998, 2006) for month in MONTHS]
    firsts = [dt.date(year, month, 1) for year in range(1998, 2006) for month in range(1, 13)]
    assert read(tmp_path, cells)[0] == [(day - firsts[0]).days for day in firsts]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["Mar 2021", "Apr 2021", "Mai 2021"], {}, ":4: date: 'Mai 2021' is no date.*time_format"),
        (["11.2023", "12.2023", "01.2024"], {}, "time_format='%m.%Y' or time_format='number'"),
        (["2023.11", "2023.12", "2024.01"], {}, "time_format='%Y.%m'"),
        (["202311", "202312", "202401"], {}, "time_format='%Y%m'"),
        (["202351", "202352", "202401"], {}, "time_format='%G%V'"),
        (["30112023", "1122023"], {}, "time_format='%d%m%Y'"),
        (["Jan-05", "Feb-05"], {}, "may end in a day or in a year: give time_format"),
        # The calendar of pandas 2 has neither year.
        (["1/1000", "3/1000"], {}, "1/1000 may be a fraction or a month|'1/1000' is no date"),
        (["1/3000", "7/3000"], {}, "1/3000 may be a fraction or a month|'1/3000' is no date"),
        (["21-04-05", "21-04-06"], {}, "the year may come first or last"),
        (["15/06/30", "15/06/80"], {}, "century of 15/06/30 is unclear"),
        (["Mon 05/04/2021", "Mon 12/04/2021"], {"dayfirst": False}, "has another weekday"),
        (["March 10-12", "March 17-19"], {}, "is no date"),
        (["2021-03-01", "April 2021", "2021-05-01"], {}, ":3: date: 'April 2021' is no date"),
        (["2021-03-01", "2021-03-02 25:00"], {}, ":3: date: .* is no date"),
        (["2021-03-01", "yesterday", "2021-03-03"], {}, ":3: date: 'yesterday' is no date"),
        (["2021-03-01 10:00 CST", "2021-04-02 10:00 CDT"], {}, "zone .* is unknown"),
        (["2021 52", "2021 53"], {"time_format": "%G %V"}, ":3: .* does not fit time_format"),
        (["2021-W52", "2021-W53"], {}, ":3: date: '2021-W53' is no date"),
        (["2021-03-01", "today", "2021-03-03"], {}, ":3: date: 'today' is no date"),
        (["1.3.2021", "now", "3.3.2021"], {"time_format": "%d.%m.%Y"}, ":3: .* does not fit"),
        (["01.03", "02.03"], {"time_format": "%d.%m"}, "has no year"),
    ],
)
def test_doubtful_dates_are_refused_with_the_remedy(tmp_path, cells, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, cells, **options)


@pytest.mark.parametrize("year", ["2000", "2048", "50", "64"])
def test_fractions_that_may_be_months_need_a_header_that_says_so(tmp_path, year):
    cells = [f"1/{year}", f"7/{year}"]
    with pytest.raises(ValueError, match="may be a fraction or a month"):
        read(tmp_path, cells, "t")
    assert read(tmp_path, cells, "month")[1]["time_format"] == "months"
    assert read(tmp_path, ["1/2021", "3/2021"], "t")[0] == [0, 59]


def test_weeks_without_a_year_get_advice_that_works(tmp_path):
    for options in ({}, {"time_format": "KW%V"}):
        with pytest.raises(ValueError, match="list a column of years under time too"):
            read(tmp_path, ["KW01", "KW02"], "week", **options)
    assert read(tmp_path, ["2020;KW53", "2021;KW01"], "year;week", time_format="%G KW%V")[0] == [
        0,
        7,
    ]


def test_numbers_that_look_like_dates_can_be_declared_numbers(tmp_path):
    assert read(tmp_path, ["202311", "202312"], time_format="number")[0] == [202311, 202312]


def test_a_date_split_over_columns(tmp_path):
    assert read(tmp_path, ["2021;2;28", "2021;3;1"], "year;month;day")[0] == [0, 1]
    assert read(tmp_path, ["2021;2", "2021;3"], "year;month")[0] == [0, 28]
    assert read(tmp_path, ["2020;53", "2021;1"], "year;week", time_format="%G %V")[0] == [0, 7]
    with pytest.raises(ValueError, match="for ISO weeks, '%G %V'"):
        read(tmp_path, ["2021;2", "2021;3"], "year;week")


def test_rows_that_are_not_selected_show_that_the_day_comes_first(tmp_path):
    assert read(tmp_path, ["01/02/2024", "02/02/2024", "13/02/2024"], where={"k": [0, 1]})[0] == [
        0,
        1,
    ]


def first_of_month(day):
    return day.replace(day=1)


def first_of_quarter(day):
    return day.replace(month=day.month - (day.month - 1) % 3, day=1)


def monday(day):
    return day - dt.timedelta(day.weekday())


def as_range(day):
    first, last = day - dt.timedelta(2), day + dt.timedelta(2)
    if first.month == last.month:
        return f"{first.day}-{last:%d %B %Y}"
    return f"{first:%d %b} - {last:%d %b %Y}"


DAYS = (
    "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%Y-%b-%d|%d %B %Y|%b %d, %Y|%d-%b-%y|%b %d, %y|%G-W%V-%u|%d.%m.%Y|"
    "%d/%m/%y|%m/%d/%Y|%m-%d-%y|%a %d/%m/%Y|%A, %m/%d/%y|%d%m%Y|%y%m%d|%Y%m%d12"
)
SPELLINGS = [
    *((pattern, lambda day: day) for pattern in DAYS.split("|")),
    *((p, first_of_month) for p in ["%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%m.%Y", "%Y.%m", "%Y%m"]),
    *((pattern, monday) for pattern in ["%G-W%V", "Week %V %G", "%G%V"]),
    (lambda day: f"{day.year}Q{(day.month + 2) // 3}", first_of_quarter),
    (as_range, lambda day: day),
]


def published(draw, spell, days):
    """Return a file with a title, holes and footers, its truth, and its extra lines."""
    delimiter, mark = draw.choice([(",", "."), (";", ","), ("\t", "."), ("|", ",")])
    rows, truth, extra = [], [], 0
    for day in days:
        tenths, hole = draw.randint(20, 900), len(truth) > 1 and draw.random() < 0.15
        share = draw.choice(["", "NA", "-"]) if hole else f"{tenths / 10}".replace(".", mark)
        rows.append([f'"{spell(day)}"', share, "1000"])
        extra += hole
        truth += [] if hole else [(day, tenths)]
    rows.sort(key=lambda _: draw.random() if days[0].day % 3 == 0 else 0)
    footers = draw.sample([["Total", "50", "9000"], ["Source: survey 2021"], ["*) see 3"]], k=2)
    lines = [["Support in 2021"], [], ["date", "yes", "n"], *rows, [], *footers]
    return "\n".join(map(delimiter.join, lines)), truth, extra + len(footers)


@pytest.mark.parametrize(("spelling", "rounded"), SPELLINGS)
def test_a_series_comes_back_or_is_refused(tmp_path, spelling, rounded):
    draw, path, returned = random.Random(17), tmp_path / "series.csv", 0
    is_pattern = isinstance(spelling, str)
    spell = (lambda day: day.strftime(spelling)) if is_pattern else spelling
    for _ in range(40):
        first = dt.date(1960, 1, 1) + dt.timedelta(draw.randrange(60 * 365))
        step, count = draw.choice([1, 7, 31, 100, 365]), draw.choice([2, 3, 8, 20])
        days = sorted({rounded(first + dt.timedelta(step * n)) for n in range(count)})
        text, truth, left_out = published(draw, spell, days)
        path.write_text(text)
        for time_format in [None, spelling] if is_pattern else [None]:
            try:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    series = read_series(
                        path, "date", share="yes", size="n", time_format=time_format
                    )
            except ValueError as error:
                refusal = str(error)
            else:
                refusal = None
                expected = [[(day - days[0]).days, tenths] for day, tenths in truth]
                assert series[["t", "X"]].to_numpy().tolist() == expected, text
                assert series.attrs["left_out"] == left_out
                returned += 1
            if refusal:
                assert time_format is None, text
                assert "time_format" in refusal or "dayfirst" in refusal, text
    assert returned >= 40


@pytest.mark.parametrize(("header", "first"), [("date", 25304), ("fieldwork", 46180)])
def test_a_spreadsheets_day_numbers_need_the_users_word(tmp_path, header, first):
    days = [first, first + 7]
    with pytest.raises(ValueError, match=r"may be a spreadsheet's date.*time_format='number'"):
        read(tmp_path, days, header)
    assert read(tmp_path, days, header, time_format="number")[0] == days
    assert read(tmp_path, [0, first], "t")[0] == [0, first]
