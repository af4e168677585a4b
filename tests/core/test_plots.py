import io
import re

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

import nvmwf
from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import scale_axis

MODEL = nvmwf.VoterModel(1000, 3, 4)


@pytest.mark.parametrize(
    ("times", "scale"), [(np.geomspace(1e-4, 1, 20), "log"), (np.linspace(0, 1, 20), "linear")]
)
def test_plot_moments_draws_the_librarys_numbers(times, scale):
    settings = dict(matplotlib.rcParams)
    paths = nvmwf.simulate(MODEL, 10, times, 2000, seed=1)
    figure = nvmwf.plot_moments(MODEL, 10, times, paths, alpha=2)
    tables = [
        nvmwf.sample_moments(paths, alpha=2),
        nvmwf.approximate_moments(MODEL, 10, times, alpha=2),
        nvmwf.exact_moments(MODEL, 10, times, alpha=2),
    ]
    for axes, moment in zip(figure.axes, ("mean", "variance"), strict=True):
        assert axes.get_xscale() == scale
        assert len(axes.lines) > len(tables)  # the others are stationary values
        for line, table in zip(axes.lines[:3], tables, strict=True):
            np.testing.assert_allclose(line.get_ydata(), table[moment])
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == settings


def test_plot_moments_takes_any_chain_without_paths():
    figure = nvmwf.plot_moments(nvmwf.BirthDeathChain([1, 0], [0, 3]), 0, [0.1, 1, 5])
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["exact", "stationary, finite $N$"]
    assert figure.axes[0].lines[-1].get_ydata()[0] == pytest.approx(0.25)


def test_plot_moments_refuses_paths_at_other_times():
    with pytest.raises(ValueError, match=r"^paths must be observed at"):
        nvmwf.plot_moments(MODEL, 10, [1, 2], nvmwf.simulate(MODEL, 10, [1, 3], 5))


@pytest.mark.parametrize("runs", [1, 30])
def test_plot_paths_draws_the_first_runs_and_says_so(runs):
    paths = nvmwf.simulate(MODEL, 10, np.linspace(0, 1, 9), runs, seed=1)
    figure = nvmwf.plot_paths(paths)
    shown = np.ravel([line.get_ydata() for line in figure.axes[0].lines])
    assert np.array_equal(shown, paths["X"][:90] / 1000)
    assert figure.legends[0].get_texts()[0].get_text().startswith(f"{min(runs, 10)} of {runs} runs")


@pytest.mark.parametrize("stop", [1e-5, 1e-3, 3e-3, 1e-2])
def test_early_curves_fill_linear_axes_whose_labels_stay_clear_of_the_ticks(stop):
    figure = nvmwf.plot_moments(nvmwf.VoterModel(10**5, 3, 4), 10, np.linspace(0, stop, 50))
    figure.savefig(io.BytesIO(), format="png", dpi=figure.dpi)
    assert any("stationary variance lies far outside" in t.get_text() for t in figure.texts)
    for axes in figure.axes:
        (low, high), exact = axes.get_ylim(), axes.lines[2].get_ydata()
        assert np.ptp(exact) > 0.8 * (high - low)
        ticks = [t for t in axes.get_yticklabels() if low <= t.get_position()[1] <= high]
        label = axes.yaxis.label.get_window_extent()
        assert 0 <= label.x0 < label.x1 < min(tick.get_window_extent().x0 for tick in ticks)


def test_two_models_share_a_users_axes_and_both_stay_in_view():
    figure, times = Figure(), np.geomspace(1e-4, 1, 20)
    axes = figure.subplots(2)
    for model in (MODEL, nvmwf.VoterModel(10**6, 3, 4)):
        assert nvmwf.plot_moments(model, 10, times, axes=axes) is figure
    for each, moment in zip(axes, ("mean", "variance"), strict=True):
        first, second = (line for line in each.lines if line.get_label() == "exact")
        np.testing.assert_allclose(first.get_ydata(), nvmwf.exact_moments(MODEL, 10, times)[moment])
        assert first.get_color() != second.get_color()
        low, high = each.get_ylim()
        assert low < second.get_ydata().min() < first.get_ydata().max() < high
        assert each.xaxis.label.get_fontsize() == matplotlib.rcParams["font.size"]
    assert len(figure.axes) == 2
    assert not figure.texts + figure.legends


def test_plot_paths_draws_into_a_users_axes():
    paths, ax = nvmwf.simulate(MODEL, 10, np.linspace(0, 1, 9), 3, seed=1), Figure().subplots()
    assert nvmwf.plot_paths(paths, ax=ax) is ax.figure
    assert np.array_equal(np.ravel([line.get_ydata() for line in ax.lines]), paths["X"] / 1000)


@pytest.mark.parametrize("axes", [Figure().subplots(), Figure().subplots(3), "ab", [None, None]])
def test_plot_moments_refuses_anything_but_two_axes(axes):
    with pytest.raises(ValueError, match=r"^axes must be 2 of Matplotlib's axes"):
        nvmwf.plot_moments(MODEL, 10, [1], axes=axes)


@pytest.mark.parametrize("seed", range(30))
def test_an_axis_holds_any_finite_values_under_ticks_that_differ(seed):
    rng = np.random.default_rng(seed)
    centre, linear = 10 ** rng.uniform(-290, 299), bool(seed % 2)
    values = [centre, centre * (1 + 10 ** rng.uniform(-8, 1)) if seed % 3 else 1.0]
    axes = Figure().subplots()
    for which, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        scale_axis(axes, which, linear, values)
        low, high = axis.get_view_interval()
        assert low < min(values) < max(values) < high < np.inf
        names = [label.get_text() for label in axis.get_ticklabels()]
        assert len(set(names)) == len(names) > 1


def test_a_figure_keeps_its_letters_among_a_users_own_pages():
    """PdfPages embeds its fonts on closing, so the text has to be encoded for the same kind."""
    figure = nvmwf.plot_moments(MODEL, 10, [0.1, 1], alpha=2)
    pages, alone = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context({"pdf.compression": 0}):
        with PdfPages(pages) as pdf:
            pdf.savefig(figure)
        figure.savefig(alone, format="pdf")
    for content, subtype in ((pages.getvalue(), b"Type3"), (alone.getvalue(), b"Type0")):
        assert b"/Subtype /" + subtype in content
        has_two_bytes_a_letter = bool(re.search(rb"\[ \(\x00", content))
        assert has_two_bytes_a_letter == (subtype == b"Type0")


def test_an_eps_file_has_no_type_3_font():
    nvmwf.plot_moments(MODEL, 10, [0.1, 1], alpha=2).savefig(file := io.BytesIO(), format="eps")
    assert b"/FontType 42" in file.getvalue()
    # Not "/FontType 3", which Matplotlib 3.8 also writes in a Type 42 font, for old printers.
    assert b"Converted from TrueType to Type 3" not in file.getvalue()


@pytest.mark.parametrize(
    ("values", "spelt"),
    [
        ([0.005, 0.01, 0.02], ["0.005", "0.01", "0.02"]),
        ([5e-5, 0.01, 2.0], [r"5\times10^{-5}", "10^{-2}", "2"]),
        ([100, 10_000], ["10^{2}", "10^{4}"]),
        ([10, 99_990], ["10", "99990"]),
    ],
)
def test_the_values_of_one_key_are_spelt_alike(values, spelt):
    assert [labels.number(value, among=values) for value in values] == spelt
