"""Several runs in one file, and random series as NumPy, pandas and gnuplot's users write them."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest

from nvmwf import read_series

FIRST, SECOND = "0 3\n1.1 5\n2.3 6\n", "0 3\n0.7 2\n1.9 1\n"
RUNS = {"run": [0, 0, 0, 1, 1, 1], "t": [0, 1.1, 2.3, 0, 0.7, 1.9], "X": [3, 5, 6, 3, 2, 1]}
NAMES, PLACES = {"time": "t", "count": "X"}, {"time": "#1", "count": "#2"}


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        (path := tmp_path / "runs.dat").write_text(content)
        return read_series(path, **options or NAMES).to_dict("list")

    return read_content


@pytest.mark.parametrize("columns", [NAMES, PLACES])
@pytest.mark.parametrize(
    "between", ["\n", "\n\n", " \n", "\n\n# t X\n", "\n# run 2\n", "\n# second run\n# N=5 h=2\n"]
)
def test_blocks_in_which_the_time_starts_again_are_runs(read, between, columns):
    assert read(f"# t X\n{FIRST}{between}{SECOND}", **columns) == RUNS


def test_blocks_in_a_spreadsheet_are_runs(tmp_path):
    rows = pd.DataFrame(RUNS)[["t", "X"]].reindex([0, 1, 2, -1, 3, 4, 5])
    rows.to_excel(tmp_path / "runs.xlsx", index=False)
    rows.to_csv(tmp_path / "runs.csv", index=False)
    for path in tmp_path.iterdir():
        series = read_series(path, **NAMES)
        assert series.to_dict("list") == RUNS
        assert "2 blocks as runs" in series.attrs["reading"]


def test_a_block_in_which_the_time_goes_on_is_no_new_run(read):
    assert read(f"t X\n{FIRST}\n3 7\n\n\n{SECOND}")["run"] == [0, 0, 0, 0, 1, 1, 1]
    assert read("t X\n2 6\n\n1 5\n\n0 3\n") == {"t": [0, 1, 2], "X": [3, 5, 6]}


def test_a_run_may_have_one_row(read):
    assert read(f"t X\n0 3\n\n{FIRST}\n0 4\n")["run"] == [0, 1, 1, 1, 2]


def test_runs_of_ages(read):
    found = read("t X\n9 1\n5 2\n0 3\n\n8 4\n1 5\n", **NAMES, ago=True)
    assert found == {"run": [0, 0, 0, 1, 1], "t": [0, 4, 9, 1, 8], "X": [1, 2, 3, 4, 5]}


@pytest.mark.parametrize(
    "rows",
    [
        FIRST + SECOND,
        f"{FIRST}# t X\n{SECOND}",
        "0.2 3\n1.1 5\n2.3 6\n0.1 3\n0.7 2\n1.9 1\n",
        f"{FIRST}\n{SECOND}0 3\n0.2 4\n",
        "5 1\n6 2\n7 3\n\n0 3\n1 2\n",
        (FIRST + SECOND).replace("\n", "\n\n"),
    ],
)
def test_runs_that_may_follow_each_other_are_refused(read, rows):
    with pytest.raises(ValueError, match=r":\d: t: the time starts again .* run=False"):
        read(f"# t X\n{rows}")
    assert "run" not in read(f"# t X\n{rows}", **NAMES, run=False)


@pytest.mark.parametrize("name", ["run", "Replicate", "rep_id", "vial no."])
def test_runs_that_are_sorted_by_time_are_refused_if_a_column_names_them(read, name):
    content = pd.DataFrame(RUNS).sort_values("t").rename(columns={"run": name}).to_csv(index=False)
    with pytest.raises(ValueError, match=f"{name}: may tell runs apart: give run"):
        read(content)
    assert read(content, **NAMES, run=name) == RUNS
    assert "run" not in read(content, **NAMES, run=False)
    assert "run" not in read(f"{name},t,X\n1,0,3\n1,1,4\n2,2,5\n")  # one after the other


@pytest.mark.parametrize(
    "weeks",
    [
        [50, 51, 52, 53, 1, 2, 3],
        [52, 1, 2],
        [2, 1, 52, 51],
        [*range(9, 53), *range(1, 12)],
        [11, 12, 1, 2],
    ],
)
@pytest.mark.parametrize("options", [{}, {"size": 99}, {"run": "site"}])
def test_weeks_that_pass_the_new_year_are_refused(read, weeks, options):
    with pytest.raises(ValueError, match=r"starts again .* If a year begins, add its column"):
        read("t X site\n" + "".join(f"{week} 5 a\n" for week in weeks), **NAMES, **options)


@pytest.mark.parametrize("between", ["", "\n"])
def test_polls_that_are_grouped_by_pollster_stay_one_series(read, between):
    content = f"t X\n2024-01-01 3\n2024-03-01 5\n{between}2024-01-01 4\n2024-04-01 6\n"
    assert read(content, **NAMES, size=10)["X"] == [3, 4, 5, 6]


def test_a_name_that_two_runs_share_is_refused(read):
    with pytest.raises(ValueError, match=r":6: t: the time starts again at 0: name each run once"):
        read("run t X\na 0 3\na 1 4\nb 0 3\nb 2 1\na 0 3\na 1.5 2\n", **NAMES, run="run")


@pytest.mark.parametrize("seed", range(20))
def test_rows_out_of_order_are_no_runs(read, seed):
    rng = np.random.default_rng(seed)
    for t in (rng.permutation(60), np.argsort(np.arange(60) + rng.exponential(1 + seed / 5, 60))):
        assert read("t X\n" + "".join(f"{x} {x}\n" for x in t))["X"] == [*range(60)]


@pytest.mark.parametrize("columns", [NAMES, PLACES])
@pytest.mark.parametrize(
    "later",
    [
        f"\n\n# t Y\n{SECOND}",
        f"\n\n# time energy\n{SECOND}",
        "# X t\n4 3\n",
        "\n# t Y\n#\n4 3\n",
        "t Y\n4 3\n",
        "\nbin count\n4 3\n",
    ],
)
def test_a_later_block_under_another_header_is_refused(read, later, columns):
    with pytest.raises(ValueError, match=r":\d: another header has .* a file of its own"):
        read(f"# t X\n{FIRST}{later}", **columns)


def test_a_comment_that_may_be_another_header_needs_the_users_word(read):
    content = f"# t X\n{FIRST}\n# after lunch\n4 3\n"
    with pytest.raises(ValueError, match=r":6: another header .* run=False"):
        read(content)
    assert read(content, **NAMES, run=False)["X"] == [3, 5, 6, 3]


def random_series(rng):
    """Runs of counts, samples or values, at times of any size."""
    kind, runs = rng.choice(["counts", "samples", "values"]), []
    unit, from_zero = 10.0 ** rng.integers(-7, 4), rng.random() < 0.7
    for run in range(rng.choice([1, 1, 2, 5])):
        ticks = np.cumsum(rng.integers(1, 4, rows := rng.integers(6, 25)))
        size = rng.integers(2, 10 ** rng.integers(1, 7), rows)
        columns = {"run": run, "t": (ticks - from_zero * ticks[0]) * unit}
        if kind == "values":
            columns["y"] = rng.lognormal(rng.normal(0, 5), 1, rows)
        else:
            columns["X"] = rng.binomial(size, 0.4)
        runs.append(pd.DataFrame(columns | ({"n": size} if kind == "samples" else {})))
    series = pd.concat(runs, ignore_index=True)
    return series if len(runs) > 1 else series.drop(columns="run")


def with_savetxt(table, path, rng):
    delimiter = rng.choice([" ", "\t", ",", ", ", ";", "   "])
    names = rng.choice([delimiter, " "]).join(table)
    header = rng.choice(["", "{}", "seed: 5\n{}", "{}\n", "{}\nN = 100, h = 1", "My runs\n\n{}"])
    np.savetxt(
        path,
        table,
        rng.choice(["%.18e", "%.9g", "%20.10E"]),
        delimiter,
        rng.choice(["\n", "\r\n"]),
        header=header.format(names),
        footer=rng.choice(["", "done"]),
        comments=rng.choice(["# ", "#", "% ", ""]),
    )
    return [*table]


def with_to_csv(table, path, rng):
    separator, decimal = rng.choice([",.", ";,", ";.", "\t.", "\t,", " .", "|."])
    index = rng.choice(["none", "numbers", "t"])
    table = table.set_index("t") if index == "t" else table
    table.to_csv(
        path,
        sep=separator,
        decimal=decimal,
        index=index != "none",
        header=rng.random() < 0.8,
        float_format=rng.choice([None, "%.10e", "%.9g"]),
        quoting=int(rng.choice([0, 0, 1, 2])),
        encoding=rng.choice(["utf-8", "utf-8-sig", "cp1252"]),
        compression=rng.choice([None, None, "gzip"]),
    )
    return [table.index.name] * int(index != "none") + [*table]


def with_to_parquet(table, path, rng):
    table = table.astype({name: rng.choice(["float64", "float32"]) for name in table})
    table = table.assign(tags=[[1]] * len(table))
    if index := [name for name in ("run", "t") if name in table and rng.random() < 0.3]:
        table = table.set_index(index)
    elif rng.random() < 0.5:
        table = table.sample(frac=1, random_state=rng).sort_values(
            [name for name in ("run", "t") if name in table]
        )
    table.to_parquet(path, row_group_size=rng.choice([4, 1000]))
    return [*index, *table]


def as_gnuplot_blocks(table, path, rng):
    blocks = [block for _, block in table.groupby("run")] if "run" in table else [table]
    names = [name for name in table if name != "run"]
    header, gap = "# " + " ".join(names) + rng.choice(["\n", "\n#\n"]), "\n" * rng.integers(1, 4)
    caption = rng.choice(["", "# run {}\n", header, "# seed={}\n" + header])
    texts = [
        caption.format(run) + block[names].to_csv(sep=" ", index=False, header=False)
        for run, block in enumerate(blocks)
    ]
    path.write_text(header * int(rng.random() < 0.7) + gap.join(texts) + rng.choice(["", gap]))
    return names


@pytest.mark.parametrize("write", [with_savetxt, with_to_csv, with_to_parquet, as_gnuplot_blocks])
def test_random_series_come_back_as_they_were_written_or_are_refused(tmp_path, write):
    seeds, read_back = range(100), 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        series, path = random_series(rng), tmp_path / "series"
        shown = write(series[rng.permutation(series.columns)], path, rng)
        keys = {"t": "time", "X": "count", "y": "value", "n": "size", "run": "run"}
        by_position = rng.random() < 0.5
        options = {
            keys[name]: f"#{place}" if by_position else name
            for place, name in enumerate(shown, start=1)
            if name in keys
        }
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            found = read_series(path, **options)
            pd.testing.assert_frame_equal(
                found.astype(float),
                series,
                check_dtype=False,
                rtol=1e-7,
                atol=0,
                obj=f"seed {seed}",
            )
            read_back += 1
    # Columns by name without a header, and positions beside an index, are rightly refused.
    assert read_back > 0.7 * len(seeds)
