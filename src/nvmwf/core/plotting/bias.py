"""Appendix A's check: how far downscaling moves the mean and the variance."""

from matplotlib.figure import Figure

from nvmwf.core.plotting.axes import scale_axis
from nvmwf.core.plotting.frame import finished, frame
from nvmwf.core.plotting.page import Page
from nvmwf.core.plotting.style import PALETTE, Legend
from nvmwf.core.support.arrays import Columns

_STYLES: Legend = {
    "variance": {"linewidth": 1.1, "linestyle": "-"},
    "mean": {"linewidth": 0.9, "linestyle": "--"},
}


def draw(page: Page, tables: dict[str, dict[str, Columns]]) -> Figure:
    legend = {moment: style | {"color": "black"} for moment, style in _STYLES.items()}
    figure, stacks = frame(page, legend, headings=[[panel["name"][:30]] for panel in page.panels])
    for panel, (axes,) in zip(page.panels, stacks, strict=True):
        axes.title.set_parse_math(False)
        axes.axhline(0, color="0.75", linewidth=0.5)
        for index, (name, swept) in enumerate(panel["sets"]):
            table = tables[panel["slug"]][name]
            later = table["t"] > 0
            drawn = {key: table[key] for key in ("figure", "t", "mean_bias", "variance_bias")}
            page.record({"name": name, "swept": swept}, drawn)
            for moment, style in _STYLES.items():
                label = ", ".join(page.assignments(swept)) if moment == "variance" else ""
                percent = 100 * table[f"{moment}_bias"][later]
                color = PALETTE[index % len(PALETTE)]
                axes.plot(table["t"][later], percent, color=color, label=label, **style)
        scale_axis(axes, "x", False, table["t"], pad=0.02)
        low, high = axes.get_ylim()
        axes.set(xlabel="$t$", ylabel="bias (%)", ylim=(min(low, -1), max(high, 1)))
        if swept and len(panel["sets"]) <= len(PALETTE):
            axes.legend(frameon=False, fontsize="small", handlelength=1, handletextpad=0.4)
    return finished(page, figure)
