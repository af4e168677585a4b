"""Quantities against t, the local exponent, limits and hidden curves, and type that fits."""

import io

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.colors import same_color

from nvmwf.core.plotting.labels import font_for
from nvmwf.study.config.layers import StudyError
from oracles import Z
from projects import Project, drawn, entries, numbers, planned, points, slow_with, stored, told

STUDY = """\
runs: 400
figures:
  shape:
    agents: 200
    start: 2
    epsilon: 3
    alpha: [2, 4]
    times: [0, 0.001, 0.003, 0.01, 0.03, 0.1]
    scan: t
    quantities: {excess: kurtosis(v) - 3, skew: skewness(v)}
    overlay: alpha
    theory: {variance: t^(2/alpha), skew: t}
    style: {panels: [variance, slope], xlim: [2e-3, 1], ylim: {slope: [0, 2], skew: [-1, 2]}}
  window:
    agents: [100, 1e5]
    start: 10
    epsilon: 3
    alpha: 4
    runs: 0
    scan: agents
    exponents: true
    quantities: {span: 10^decades}
    style: {panels: [], bare: true}
"""
LABEL = "time since the beginning of the advertising campaign (weeks)"

slow = slow_with("answered")


@pytest.fixture(scope="module")
def answered(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("answered"), STUDY)
    project.run()
    return project


@slow
def test_a_scan_of_t_has_a_row_for_each_time(answered):
    table = answered.table("scans/shape.parquet")
    assert [*table] == ["set", "alpha", "t", "quantity", "exact", "sampled", "sampled_se"]
    skew = table.query("alpha == 2 and quantity == 'skew'").set_index("t")
    assert skew["exact"][[0.001, 0.01, 0.1]].tolist() == pytest.approx(
        [0.18046169, 0.21428856, 0.91040199]
    )
    later = table.query("t > 0").dropna()
    assert len(later) > 15
    assert (abs(later["sampled"] - later["exact"]) < Z * later["sampled_se"]).all()


@slow
@pytest.mark.parametrize("stem", ["shape", "shape-scan"])
def test_the_csv_holds_every_point_that_is_drawn_and_those_beyond_xlim(answered, stem):
    table = numbers(answered, stem).select_dtypes("number")
    held = {pair for name in table for pair in zip(table["t"], table[name], strict=True)}
    assert table["t"].min() == 0
    for axes in drawn(answered, stem).axes:
        assert set() < points(axes) <= held
        assert axes.get_xlim() == (2e-3, 1)
    assert axes.get_ylim() == ((0, 2) if stem == "shape" else (-1, 2))


@slow
def test_the_slope_is_that_of_the_table_beside_the_predicted_exponent(answered):
    table = answered.table("slopes.parquet").query("figure == 'shape'")
    for name in ("variance_slope", "exact_variance_slope"):
        np.testing.assert_array_equal(numbers(answered, "shape")[name], table[name])
    lines = drawn(answered, "shape").axes[1].lines
    assert [x.get_ydata()[0] for x in lines if x.get_label() == "Eq. (16)"] == [1, 0.5]


@slow
def test_decades_are_the_summarys_and_no_moments_are_drawn(answered):
    decades = answered.summary().query("figure == 'window'")["decades"]
    assert answered.table("scans/window.parquet")["exact"].tolist() == pytest.approx(10**decades)
    pictures = {path.stem for path in answered.results.glob("figures/window*.png")}
    assert pictures == {"window-scan", "window-exponents"}


@slow
def test_a_bare_picture_of_exponents_names_the_set_without_a_fit(answered):
    (axes,) = drawn(answered, "window-exponents").axes
    assert [text.get_text() for text in axes.texts] == ["no fit at $N$ = 100"]


@slow
@pytest.mark.parametrize(
    ("kind", "label"),
    [
        ("runs", "simulation"),
        ("exact", "exact"),
        ("approximation", "Eq. (14)"),
        ("stationary", "stationary"),
        ("theory", "theory"),
    ],
)
def test_a_hidden_kind_leaves_the_panel_and_the_legend(answered, kind, label):
    for hide in ([], [kind]):
        figure = drawn(answered, "shape", hide=hide)
        assert any(line.get_label() == label for line in figure.axes[0].lines) == (not hide)
        assert any(entry.startswith(label) for entry in entries(figure)) == (not hide)


@slow
def test_limits_and_hiding_only_redraw_and_keep_the_numbers(answered, tmp_path):
    project = answered.copy(tmp_path / "project")
    project.edit("xlim: [2e-3, 1], ylim: {slope: [0, 2], skew: [-1, 2]}", "hide: [runs, theory]")
    written = project.rerun()
    assert {name.partition("/")[0] for name in written} == {"figures", "plotted"}
    assert not stored(written)
    for stem in ("shape", "shape-scan"):
        assert numbers(project, stem).equals(numbers(answered, stem))


@slow
def test_each_curve_of_an_overlay_has_its_sets_colour_and_its_kinds_dashes(answered):
    figure = drawn(answered, "shape")
    kinds = {}
    for line in figure.axes[0].lines:
        kinds.setdefault(line.get_label(), []).append(line)
    for name in ("Eq. (14)", "theory"):
        assert same_color(*([x.get_color() for x in kinds[y]] for y in (name, "exact")))
    handles = dict(zip(entries(figure), figure.legends[0].legend_handles, strict=False))
    assert len({handles[x].get_linestyle() for x in ("Eq. (14)", "theory", "exact")}) == 3


@slow
def test_a_column_has_a_whole_label_and_a_low_legend(answered):
    params = told(answered, "shape")
    params["pages"][0] |= {"moments": ["slope"], "theory": {}}
    labels = {"t": LABEL, "slope": LABEL}
    figure = drawn(answered, "shape", params=params, width=3.375, bare=True, labels=labels)
    figure.savefig(io.BytesIO(), format="png")
    (axes,), page = figure.axes, figure.bbox
    for label in (axes.xaxis.label, axes.yaxis.label):
        assert label.get_text().split() == LABEL.split()
        assert all(page.contains(*corner) for corner in label.get_window_extent().corners())
    assert max(x.get_window_extent().y1 for x in figure.legends) < 0.15 * page.height


def font_with(letters, path):
    names = [".notdef", *(f"uni{ord(letter):04X}" for letter in letters)]
    font = FontBuilder(1000, isTTF=True)
    font.setupGlyphOrder(names)
    font.setupCharacterMap(dict(zip(map(ord, letters), names[1:], strict=True)))
    pen = TTGlyphPen(None)
    pen.moveTo((100, 0))
    pen.lineTo((900, 0))
    pen.lineTo((500, 700))
    pen.closePath()
    font.setupGlyf(dict.fromkeys(names, pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys(names, (1000, 100)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


@slow
def test_a_japanese_title_takes_an_installed_font_or_is_refused(answered, tmp_path, monkeypatch):
    study, installed = STUDY.replace("scan: t", "scan: t\n    title: 拡散"), []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
    font_for.cache_clear()
    with pytest.raises(StudyError, match=r"shape.title: no installed font has the letters 拡散"):
        planned(tmp_path, study)
    installed.append(font_with("拡散", tmp_path / "triangles.ttf"))
    params = told(answered, "shape") | {"pages": planned(tmp_path, study).pictures["shape"].pages}
    figure = drawn(answered, "shape", params=params, labels={"alpha": "拡散"})
    figure.savefig(pdf := io.BytesIO(), format="pdf")  # a missing glyph would warn, and so fail
    font_for.cache_clear()
    assert b"Triangles" in pdf.getvalue()


def test_a_parameter_that_is_called_decades_stays_one(tmp_path):
    keys = "model: {up: decades * (N - X), down: X}, parameters: {decades: [1, 2]}, scan: decades"
    study = planned(
        tmp_path, f"figures: {{f: {{agents: 9, start: 3, {keys}, quantities: {{q: decades}}}}}}"
    )
    assert study.pictures["f-scan"].pages[0]["panels"][0]["only_exact"] == []


def test_xlim_is_for_the_scanned_key_or_else_for_t(tmp_path):
    figure = "{agents: [9, 20], start: 3, epsilon: 1, densities: [1], style: {xlim: [1, 5]}%s}"
    study = planned(tmp_path, f"figures: {{f: {figure % ''}, g: {figure % ', scan: agents'}}}")
    limited = [stem for stem, shown in study.pictures.items() if shown.pages[0]["style"]["xlim"]]
    assert limited == ["f", "g-scan"]
