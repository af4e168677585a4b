"""The variance's exponent against the swept parameter."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nvmwf.model import STATIONARY
from nvmwf.plotting import labels
from nvmwf.plotting.page import APPROXIMATE, EXACT, Legend, Page, Style, frame, log_axis, remark

_PREDICTED: Style = APPROXIMATE | {"marker": "_", "linewidth": 0.8, "zorder": 1}
_EXACT: Style = EXACT | {"marker": "x", "markersize": 4, "linestyle": "none"}


def draw(page: Page, rows: dict[str, dict[str, Any]]) -> Figure:
    panels = page.panels
    # With several sweeps, the longest goes on the axis and the others make separate lines.
    numeric = [k for k in panels[0]["swept"] if all(p["swept"][k] != STATIONARY for p in panels)]
    key = max(numeric or ["agents"], key=lambda k: len({_value(p, k) for p in panels}))
    legend: Legend = {
        f"{page.sampled_label}, 99% interval": page.circles,
        "Eq. (16)": _PREDICTED,
        "exact": _EXACT,
    }
    figure, [[axes]] = frame(page, [""], labels.shared_parameters(panels), legend)
    x = np.array([_value(panel, key) for panel in panels], dtype=np.float64)
    theory, exact, simulated, low, high = (
        np.array([rows[panel["name"]][f"gamma_{name}"] for panel in panels])
        for name in ("theory", "exact", "simulated", "low", "high")
    )
    families = [str([v for k, v in panel["swept"].items() if k != key]) for panel in panels]
    for family in set(families):
        members = [i for i in np.argsort(x) if families[i] == family]
        axes.plot(x[members], theory[members], **_PREDICTED)
    axes.vlines(x, low, high, color=page.style["color"], linewidth=0.7)
    axes.plot(x, simulated, **page.circles)
    axes.plot(x, exact, **_EXACT)
    if x.min() > 0 and x.max() > 30 * x.min():
        log_axis(axes, "x", x)
    axes.set(xlabel=f"${labels.SYMBOLS[key]}$", ylabel=r"$\gamma$")
    if unfitted := int(np.isnan(exact).sum()):
        remark(axes, f"no fit for {unfitted} of {len(panels)} sets: see the summary")
    return figure


def _value(panel: dict[str, Any], key: str) -> float:
    return float((panel | panel["swept"])[key])
