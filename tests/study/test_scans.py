"""A scan's own quantities in a study, and the labels and scales of its pictures."""

import io
from pathlib import Path

import numpy as np
import pytest

from nvmwf.study.config.layers import StudyError
from oracles import Z
from projects import Project, drawn, planned, slow_with, stored

STUDY = """\
runs: 300
times: [1e5]
figures:
  f:
    model: {up: r * x * (1 - x), down: x * (1 - x)}
    parameters: {r: 1}
    agents: 20
    start: 2
    passage: {lower: 0, upper: [5, 10, 20]}
    scan: upper
    quantities:
      T: upper_mean
      gain: upper * (1 - lower_probability) - N * mean(x)
    style: {yscale: linear, labels: {upper: '$5 or $6 {_', T: time}}
"""


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("scanned"), STUDY)
    project.run()
    return project


@slow_with("scanned")
def test_quantities_along_a_threshold(scanned):
    table = scanned.table("scans/f.parquet")
    assert table["quantity"].tolist() == ["T", "gain"] * 3
    assert table["upper"].tolist() == [5, 5, 10, 10, 20, 20]
    # A fair game ends at the upper threshold with the chance start / upper.
    np.testing.assert_allclose(table["exact"][1::2], 0, atol=1e-8)
    # The neutral Moran process: N^2 (N - X) / X times the sum of 1 / (N - k) over k = 0..X - 1.
    assert table["exact"][4] == pytest.approx(20**2 * 18 / 2 * (1 / 20 + 1 / 19), 1e-9)
    assert (abs(table["sampled"] - table["exact"]) <= Z * table["sampled_se"]).all()


@slow_with("scanned")
def test_a_scan_has_the_users_labels(scanned):
    figure = drawn(scanned, "f-scan")
    figure.savefig(io.BytesIO(), format="png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["time", r"$\mathrm{gain}$"]
    assert figure.axes[0].get_xlabel() == r"\$5 or \$6 {_"
    foot = " ".join(text.get_text() for text in figure.texts)
    assert "gain = upper" in foot
    assert "upper_mean" not in foot


@slow_with("scanned")
def test_another_style_only_redraws_a_scan(scanned, tmp_path):
    project = scanned.copy(tmp_path / "project")
    project.edit("yscale: linear", "xscale: linear, yscale: log")
    project.edit("T: time", "T: waiting")
    assert {name.partition("/")[0] for name in project.rerun()} == {"figures", "plotted"}
    axes = drawn(project, "f-scan").axes[0]
    assert (axes.get_xscale(), axes.get_yscale(), axes.get_ylabel()) == ("linear", "log", "waiting")


@slow_with("scanned")
def test_another_quantity_keeps_the_runs(scanned, tmp_path):
    project = scanned.copy(tmp_path / "project")
    project.edit("N * mean(x)", "mean(X^2)")
    written = project.rerun()
    assert "scans/f.parquet" in written
    assert not stored(written)
    assert {name.partition("/")[0] for name in written} == {"scans", "figures", "plotted"}


@pytest.mark.slow
def test_a_default_scan_draws_no_panel_that_says_nothing(tmp_path):
    figure = "{agents: [10, 20], start: 5, epsilon: 1, passage: {lower: 0}, scan: agents}"
    project = Project(tmp_path, f"runs: 0\ntimes: [1]\nfigures: {{f: {figure}}}")
    project.run()
    assert "upper_probability" in set(project.table("scans/f.parquet")["quantity"])
    figure = drawn(project, "f-scan")
    assert len(figure.axes) == 3
    assert not figure.legends


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("T: upper_mean", "T: x^2", r":12: figures.f.quantities.T: .*put it within mean"),
        ("T: upper_mean", "T: uper_mean", r"quantities.T: .*did you mean upper_mean"),
        ("T: upper_mean", "T: mean(mean(x))", r"quantities.T: .*no average within another"),
        ("T: upper_mean", "T: mean(1/X)", r"quantities.T: .*inf at X = 0.*max\(X, 0.5\)"),
        ("T: upper_mean", "T: mean(x", r"quantities.T: .*close it"),
        ("T: upper_mean", "T: __import__(os)", r"quantities.T: .*unknown function"),
        ("lower: 0, ", "", r"quantities.gain: .*add passage.lower"),
        ("lower: 0, upper: [5, 10, 20]", "lower: [0, 1]", r"scan: upper is not swept"),
        ("    scan: upper\n", "", r"quantities: .*name one as scan"),
        ("T: time", "U: time", r"labels.U: names nothing in this figure: use one of t, v"),
        ("yscale: linear", "yscale: logit", r"style.yscale: .*linear"),
    ],
)
def test_a_bad_quantity_or_label_is_refused_with_its_key(tmp_path, monkeypatch, old, new, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StudyError, match=message):
        planned(Path(), STUDY.replace(old, new))


@pytest.mark.parametrize("starts", ["[10, stationary]", "[stationary, 10]"])
def test_a_quantity_may_name_only_what_every_set_has(tmp_path, monkeypatch, starts):
    monkeypatch.chdir(tmp_path)
    study = f"""
figures:
  f:
    model: q-voter
    agents: 100
    start: {starts}
    parameters: {{q: 4, p: [0.1, 0.2]}}
    scan: p
    quantities: {{moved: mean(X) - start}}
"""
    with pytest.raises(StudyError, match=r"quantities.moved: .*unknown name start"):
        planned(Path(), study)
