"""Overlaid sets, a user's theory, a journal's column, and the numbers of each picture as CSV."""

import csv
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from nvmwf.study.config.layers import StudyError
from oracles import ROOT
from projects import Project, drawn, entries, numbers, planned, points, slow_with, told

PAGE = (ROOT / "docs/pictures.md").read_text(encoding="utf-8")
COLUMN = re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1]
STUDY = f"""\
runs: 200
{COLUMN}\
  every:
    model: {{up: f * (N - X) * (2 + X), down: X * (3 + N - X)}}
    parameters: {{f: [1, 1.02]}}
    agents: 100
    start: 10
    overlay: f
    times: {{stop: 2, points: 65, spacing: linear}}
    densities: [0.5, 2]
    trajectories: 2
    spectrum: true
    time_averages: true
    passage: {{upper: N/2}}
  law:
    agents: 1000
    start: 497
    epsilon: 1
    runs: 0
    times: [10]
    passage: {{upper: 500}}
    parameters: {{c: 0.00169}}
    theory: {{passage_density: c * t^(-3/2) * exp(-9e-6 / t)}}
    style: {{yscale: log}}
  huge:
    {{model: {{up: N-X, down: X}}, agents: [10, 980], start: N/2, times: [1], runs: 0,
     passage: {{upper: N}}, scan: agents}}
  close:
    agents: 100
    start: 50
    epsilon: 1
    h: [2, 2.0001, 2.0002]
    times: [1]
    runs: 0
    scan: h
    quantities:
      share (%): mean(x^2) * epsilon
      "=a#{{$": mean(2*x - 1)
      even: mean(x) - 1/2
    theory: {{share (%): 1/3 + 0 * h}}
  rare:
    {{model: {{up: N-X, down: X}}, agents: [10, 30, 100], start: 0, times: [1], runs: 0,
     observable: step(X - N), scan: agents}}
  driven:
    {{model: {{up: (N-X) * (1 + a*sin(t)), down: X}}, parameters: {{a: [0, 0.5]}}, agents: 10,
     start: stationary, times: [2], runs: 0, scan: a}}
  early: {{agents: 100, start: 10, epsilon: [1, 2], times: [1e-9, 1], method: gillespie}}
"""


slow = slow_with("pictures")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("pictures"), STUDY)
    project.run()
    return project


def texts(figure):
    return " ".join(" ".join(text.get_text() for text in figure.texts).split())


@slow
@pytest.mark.parametrize(
    ("stem", "abscissa"),
    [
        *[(stem, "t") for stem in ("scaled", "every", "every-passage", "law-passage", "early")],
        ("every-trajectories", "t"),
        ("every-densities", "value"),
        ("every-spectrum", "f"),
        ("every-time-averages", "lag"),
        ("close-scan", "h"),
        ("huge-scan", "agents"),
    ],
)
def test_the_csv_holds_every_point_that_is_drawn(study, stem, abscissa):
    table = numbers(study, stem).select_dtypes("number")
    held = {pair for name in table for pair in zip(table[abscissa], table[name], strict=True)}
    for axes in drawn(study, stem).axes:
        assert set() < points(axes) <= held


@slow
def test_the_csv_of_a_column_has_its_three_curves_from_the_tables(study):
    table = numbers(study, "scaled")
    assert [*table][:3] == ["set", "g", "t"]
    for folder, name in (("moments", "variance_se"), ("exact", "exact_variance")):
        assert table[name].equals(study.table(f"{folder}/scaled.parquet")[name])
    np.testing.assert_allclose(table["theory_variance"], table["t"] ** table["g"] / 2, 1e-15)
    names = ("variance", "exact_variance", "theory_variance")
    (axes,) = drawn(study, "scaled").axes
    assert points(axes) == {x for name in names for x in zip(table["t"], table[name], strict=True)}


@slow
def test_a_column_has_its_width_with_type_of_the_usual_size(study):
    assert imread(study.results / "figures/scaled.png").shape[1] == 3.375 * 200
    assert re.search(rb"/MediaBox \[ 0 0 243 ", (study.results / "figures/scaled.pdf").read_bytes())
    figure = drawn(study, "scaled")
    assert figure.axes[0].xaxis.label.get_fontsize() == 9


@slow
def test_a_bare_picture_has_nothing_but_the_plot(study):
    figure = drawn(study, "scaled")
    assert not texts(figure)
    sets = [f"$g$ = ${g}$" for g in (0.5, 1, 2)]
    assert entries(figure) == ["simulation (200 runs)", "exact", "Eq. (9)", *sets]


@slow
@pytest.mark.parametrize("stem", ["scaled", "every", "every-densities", "every-time-averages"])
@pytest.mark.parametrize(("width", "font_size"), [(3.375, 9), (2.5, 11), (7, 8)])
def test_nothing_leaves_a_page_of_a_given_width(study, stem, width, font_size):
    figure = drawn(study, stem, width=width, font_size=font_size)
    figure.savefig(io.BytesIO(), format="png", dpi=figure.dpi)
    box = figure.get_tightbbox()
    assert figure.get_figwidth() == pytest.approx(width)
    assert 0 <= box.x0 < box.x1 <= width
    assert 0 <= box.y0 < box.y1 <= figure.get_figheight()


@slow
@pytest.mark.parametrize(
    ("kind", "plots"),
    [("", 2), ("-densities", 2), ("-passage", 1), ("-trajectories", 1), ("-time-averages", 2)],
)
def test_overlaid_sets_share_each_plot_in_colours_of_their_own(study, kind, plots):
    figure = drawn(study, f"every{kind}")
    assert len(figure.axes) == plots
    assert entries(figure)[-2:] == ["$f$ = $1$", "$f$ = $1.02$"]
    colors = {handle.get_color() for handle in figure.legends[-1].legend_handles}
    assert len(colors) == 2
    assert all(colors <= {line.get_color() for line in axes.lines} for axes in figure.axes)


@slow
def test_a_swept_key_makes_way_for_a_column_of_its_name(study):
    assert [*numbers(study, "every-spectrum")][:3] == ["set", "swept_f", "f"]


@slow
def test_a_logarithmic_passage_density_has_the_slope_of_the_three_halves_law(study):
    (axes,) = drawn(study, "law-passage").axes
    assert axes.get_ylabel() == "$p(T)$"
    (t, exact), (_, theory) = (line.get_data() for line in axes.lines[-2:])
    early = t < 1e-3
    assert np.polyfit(np.log(t[early]), np.log(exact[early]), 1)[0] == pytest.approx(-1.5, 0.03)
    # Levy's law for 3 steps at the rate r = 2.5e5: 3 / sqrt(4 pi r t^3) exp(-9 / (4 r t)).
    np.testing.assert_allclose(exact[early], theory[early], 0.03)


@slow
def test_the_names_of_quantities_stay_text(study):
    figure = drawn(study, "close-scan")
    assert [axes.get_ylabel() for axes in figure.axes[:2]] == ["share (%)", r"=a#{\$"]
    with (study.results / "plotted/close-scan.csv").open(newline="") as handle:
        rows = [*csv.DictReader(handle)]
    assert [row["quantity"] for row in rows[::3]] == ["share (%)", "'=a#{$", "even"]
    assert [row["theory"] for row in rows[::3]] == [repr(1 / 3), "", ""]


@slow
def test_close_values_have_ticks_that_differ(study):
    figure = drawn(study, "close-scan")
    figure.savefig(io.BytesIO(), format="png")
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        for tick, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True):
            assert float(label.get_text().strip("$")) == pytest.approx(tick, 1e-12, 1e-15)


@slow
def test_a_quantity_that_vanishes_by_symmetry_is_zero(study):
    assert not numbers(study, "close-scan")["exact"][3:].any()
    assert "(b) for 3 sets it, or a term of it, is given as 0" in texts(drawn(study, "close-scan"))


@slow
def test_a_chance_too_small_to_resolve_is_no_cliff(study):
    figure = drawn(study, "rare-scan")
    agents, chances = np.transpose(sorted(points(figure.axes[0])))
    assert agents.tolist() == [10, 30]
    np.testing.assert_allclose(chances, (-np.expm1(-2) / 2) ** agents, 1e-6)
    assert "for 1 sets it, or a term of it, is given as 0" in texts(figure)


@slow
def test_a_scan_with_t_in_the_rates_names_its_time(study):
    assert drawn(study, "driven-scan").axes[0].get_title() == "at $t$ = $2$"


@slow
def test_a_mean_time_near_the_largest_float_is_on_its_axis(study):
    low, high = drawn(study, "huge-scan").axes[-1].get_ylim()
    assert low < 1e292 < numbers(study, "huge-scan")["exact"].max() < high < np.inf


@slow
def test_the_foot_gives_the_letters_of_the_plots_that_it_speaks_of(study):
    assert "(c, d) the sampled variance is 0 at 1 times" in texts(drawn(study, "early"))


@slow
def test_a_heading_says_that_transition_is_a_method(study):
    params = told(study, "early")
    params["pages"][0]["panels"][0]["method"] = "transition"
    assert "method: transition" in drawn(study, "early", params=params).axes[0].get_title()


def test_another_overlay_theory_or_style_only_redraws(project):
    keys = "overlay: alpha\n    theory: {mean: c*t}\n    parameters: {c: 2}\n    style: {width: 5}"
    project.edit("alpha: [2, 4]", f"alpha: [2, 4]\n    {keys}")
    assert project.rerun() == {"figures/small.pdf", "figures/small.png", "plotted/small.csv"}
    table = numbers(project, "small")
    assert table["theory_mean"].equals(2 * table["t"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "overlay: g",
            "overlay: agents",
            r":7: .*scaled.overlay: agents is not swept: use one of g",
        ),
        ("overlay: g", "overlay: [g]", r"overlay: must be text"),
        ("t^g / 2", "t^k", r":8: .*theory.variance: has the unknown name k .*as a parameter"),
        ("t^g / 2", "x * t", r"theory.variance: has the state x: use only t, N, start"),
        ("t^g / 2", "log(-t)", r"theory.variance: has no finite value"),
        ("t^g / 2", "__import__(os)", r"theory.variance: has the unknown function"),
        ("{variance: t", "{mean: t", r"theory.mean: no picture .* shows mean: use variance"),
        ("{variance: t", "{passage_density: t", r"theory.passage_density: .*or add passage"),
        ("{variance: t^g / 2}", "t^g / 2", r"scaled.theory: must .*"),
        ("3.375", "86", r"style.width: must be between 1 and 30.*plain inches"),
        ("3.375", "8.6cm", r"style.width: .*plain inches"),
        ("3.375", "1.5", r"style.width: leaves no room .*give 2.00 inches, or lower font_size"),
        ("[variance]", "[skew]", r"style.panels: must be one of mean, variance"),
        ("bare: true", "xlim: [1, 0.1]", r"style.xlim: needs \[low, high\], rising"),
        ("bare: true", "xlim: 3", r"style.xlim: needs \[low, high\], rising"),
        ("bare: true", "xlim: [0, 1], xscale: log", r"style.xlim: must lie above 0 on a log axis"),
        ("bare: true", "ylim: [0, 1]", r"style.ylim: must name a panel or a quantity, as in"),
        (
            "bare: true",
            "ylim: {mean: [0, 1]}",
            r"ylim.mean: names no panel here: use one of variance",
        ),
        ("bare: true", "ylim: {variance: [0, 1]}, yscale: log", r"ylim: variance must lie above 0"),
        ("bare: true", "hide: [circles]", r"style.hide: must be one of runs, exact, approximation"),
        (
            "overlay: g",
            "scan: t\n    quantities: {q: decades}",
            r"quantities.q: .*no exponent here",
        ),
        ("overlay: g", "scan: g\n    quantities: {q: mean(x) / t}", r"quantities.q: has t at"),
        ("overlay: g", "scan: t\n    times: {points: 20000}", r"scan: takes at most 10000 times"),
        ("overlay: g", "title: a\U000f0123", r"scaled.title: no installed font has the letters"),
        ("[variance]", "[variance, variance]", r"style.panels: lists variance twice"),
        ("bare: true", "bare: very", r"style.bare: "),
    ],
)
def test_a_bad_value_is_refused_with_its_key_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(StudyError, match=message):
        planned(tmp_path, COLUMN.replace(old, new))


@pytest.mark.parametrize(
    "keys",
    [
        "epsilon: 2, quantities: {q: epsilon * mean(x)}",
        "epsilon1: 3, mu: 2, alpha: 4, quantities: {q: mu * mean(v)}",
        "epsilon: 3, parameters: {c: 2}, quantities: {q: c * mean(x)}",
        "epsilon: 2, model: selection, parameters: {s: 1, c: 2}, theory: {mean: c / epsilon}",
        "epsilon: 2, observable: x^epsilon",
        "epsilon: 2, model: {up: epsilon * (N - X), down: X}",
    ],
)
def test_a_formula_may_name_any_number_of_its_figure(tmp_path, keys):
    study = planned(
        tmp_path, f"figures: {{f: {{agents: [9, 20], start: 3, scan: agents, {keys}}}}}"
    )
    name = re.search(r"(\w+): 2", keys)[1]
    assert [each.constants[name] for each in study.figures["f"].sets.values()] == [2, 2]


def test_a_start_that_depends_on_the_overlaid_population_is_one_panel(tmp_path):
    figure = "{agents: [10, 20], start: [1, N/2], epsilon: 1, overlay: %s}"
    study = planned(tmp_path, f"figures: {{f: {figure % 'agents'}, g: {figure % 'start'}}}")
    (by_agents,), (by_start,) = (study.pictures[name].pages for name in "fg")
    assert [panel["place"][1]["start"] for panel in by_agents["panels"]] == ["1", "1", "N/2", "N/2"]
    assert by_start["overlaid_values"] == [1, "N/2"]


@pytest.mark.slow
def test_the_manuals_rule_draws_two_models_from_their_csv_files(tmp_path):
    section = PAGE.partition("## A script of your own")[2].replace("path/to/nvmwf", str(ROOT))
    *files, command = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    for text in files:
        (tmp_path / text.splitlines()[0].removeprefix("# ")).write_text(text)
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", command], cwd=tmp_path, env=variables, check=True)
    assert b"/MediaBox [ 0 0 243 " in (tmp_path / "two_models.pdf").read_bytes()
