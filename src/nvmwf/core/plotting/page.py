"""What a page shows: its parameter sets, the panels that they share, and their names."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nvmwf.core.models.formula import theory_curve
from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import remark, scale_axis, widen_axis
from nvmwf.core.plotting.style import (
    NEUTRAL,
    PALETTE,
    THEORY,
    Legend,
    Style,
    distinct_styles,
    thinned,
)
from nvmwf.core.support.arrays import Columns, Floats, select_rows

# One parameter set: its `name`, its `swept` values, its `method` and its parameters.
Panel = dict[str, Any]


@dataclass(frozen=True)
class Page:
    """`columns` makes a grid of the panels; `linear` is for the axes, which are otherwise log.

    With an `overlay`, sets that have the same `place` share a panel. Each has the index of its
    own value of that key as `overlaid`.
    """

    title: str
    panels: list[Panel]
    style: dict[str, Any]
    runs: int
    columns: int = 0
    linear: bool = False
    moments: Sequence[str] = ("mean", "variance")
    formulas: Sequence[str] = ()  # what the user has typed, for the foot
    overlay: str = ""
    overlaid_values: Sequence[float | str] = ()
    theory: Mapping[str, str] = field(default_factory=dict)  # the user's formula, by quantity
    axes: Sequence[Axes] = ()  # the user's own, to draw into
    named: str = ""  # the plot that is being drawn, as `ylim` names it
    plotted: list[Mapping[str, Any]] = field(default_factory=list)  # what `record` was given

    def record(self, panel: Panel, columns: Mapping[str, Any]) -> None:
        """Note numbers that are drawn for a set. They become rows of the picture's CSV file."""
        swept = panel.get("swept", {})
        self.plotted.append({"set": panel.get("name", "base"), "swept": swept, "columns": columns})

    @cached_property
    def groups(self) -> list[list[Panel]]:
        """The sets of each panel."""
        groups: dict[str, list[Panel]] = {}
        for panel in self.panels:
            groups.setdefault(str(panel.get("place", panel["name"])), []).append(panel)
        return [*groups.values()]

    @property
    def is_bare(self) -> bool:
        return bool(self.style.get("bare"))

    def hides(self, kind: str | None) -> bool:
        return kind in self.style.get("hide", ())

    @property
    def circles(self) -> Style:
        size = self.style["font_size"] / 2.6
        marker = {"marker": "o", "markersize": size, "markeredgewidth": 0.6, "linestyle": "none"}
        return self.line | marker | {"markerfacecolor": "none"}

    @property
    def line(self) -> Style:
        """Stands for the circles where they would be too many."""
        return {"color": self.style["color"], "linewidth": 0.6, "zorder": 2, "gid": "runs"}

    @property
    def band(self) -> Style:
        return {"color": self.style["color"], "alpha": 0.2, "linewidth": 0, "gid": "runs"}

    @property
    def bars(self) -> Style:
        return self.band | {"alpha": 0.35}

    def of_set(self, panel: Panel, style: Style) -> Style:
        """Give a `style` the colour and the marker of an overlaid set."""
        if "overlaid" not in panel:
            return style
        of_set = self._overlaid_styles[panel["overlaid"] % len(self._overlaid_styles)]
        return style | {key: of_set[key] for key in of_set.keys() & style.keys()}

    def of_all_sets(self, style: Style) -> Style:
        """Return the `style` as a legend shows it, if each set has it in a colour of its own."""
        return style | NEUTRAL if self.overlay else style

    @cached_property
    def _overlaid_styles(self) -> list[Style]:
        return distinct_styles(len(self.overlaid_values) or len(PALETTE))

    def curve_legend(self, styles: Mapping[str, Style], has_markers: bool) -> Legend:
        """Return the entries that tell curves apart by their colours and markers."""
        line: Style = {"linewidth": 1.0, "linestyle": "-", "gid": None}
        line |= {} if has_markers else {"marker": ""}
        return thinned({name: self.circles | distinct | line for name, distinct in styles.items()})

    def overlay_legend(self, has_markers: bool) -> Legend:
        names = (self.assignments({self.overlay: value})[0] for value in self.overlaid_values)
        return self.curve_legend(dict(zip(names, self._overlaid_styles, strict=True)), has_markers)

    @property
    def methods(self) -> list[str]:
        """The methods to name."""
        named = set() if self.is_bare else {panel["method"] for panel in self.panels}
        return sorted(named - {"none"})

    @property
    def sampled_label(self) -> str:
        return f"simulation ({', '.join(self.methods)}; {self.runs} runs)".replace("(; ", "(")

    def sampled(self, style: Style) -> Legend:
        """Return the legend's entry for the runs, if there are any."""
        return {self.sampled_label: self.of_all_sets(style)} if self.runs else {}

    def heading(self, group: Sequence[Panel]) -> list[str]:
        """Name a panel's swept values, and its method if the panels differ in that."""
        first, methods = group[0], {panel["method"] for panel in group}
        parts = self.assignments(first["place"][1] if self.overlay else first["swept"])
        if len(self.methods) > 1 and len(methods) == 1:
            parts.append(f"method: {first['method']}")
        return parts

    def notes(self, group: Sequence[Panel], of_set: Callable[[Panel], Sequence[str]]) -> list[str]:
        """Return the notes of a panel. One that is not true of all its sets names them."""
        holders: dict[str, list[str]] = {}
        for panel in group:
            value = self.overlaid_values[panel["overlaid"]] if self.overlay else ""
            for note in filter(None, of_set(panel)):
                holders.setdefault(note, []).append(labels.plain(value))
        key = self.style.get("labels", {}).get(self.overlay, self.overlay)
        return [
            note if len(values) == len(group) else f"{note} ({key} = {', '.join(values)})"
            for note, values in holders.items()
        ]

    def theory_columns(self, panel: Panel, times: Floats) -> Columns:
        """Return each of the user's curves for a set, under its name as a column."""
        return {
            f"theory_{name}": theory_curve(text, panel["constants"], times)
            for name, text in self.theory.items()
        }

    def with_theory(self, legend: Legend, is_drawn: bool) -> Legend:
        label = self.label("theory", "theory")
        label += " " * (label in legend)
        return legend | {label: self.of_all_sets(THEORY)} if is_drawn else legend

    def limits(self, which: str) -> Any:
        """Return any limits of the axis "x", or of "y" in the plot that is `named`."""
        limits = self.style.get(f"{which}lim") or {}
        return limits.get(self.named) if which == "y" else limits

    def in_view(self, table: Columns, across: str) -> Columns:
        """Return the rows to which a vertical axis is fitted."""
        low, high = self.limits("x") or (-np.inf, np.inf)
        return select_rows(table, (table[across] >= low) & (table[across] <= high))

    def is_linear(self, which: str, default: bool) -> bool:
        """Tell whether the axis "x" or "y" is linear. The style overrules the picture's choice."""
        chosen, limits = self.style.get(f"{which}scale"), self.limits(which)
        return chosen == "linear" if chosen else default or bool(limits and limits[0] <= 0)

    def scale(self, axes: Axes, which: str, default: bool, *curves: Any, pad: float = 0.05) -> bool:
        """Fit an axis to `curves`, or to its `limits`. Return whether it `is_linear`."""
        linear = self.is_linear(which, default)
        if limits := self.limits(which):
            scale_axis(axes, which, linear, limits, pad=0)
            axes.set(**{f"{which}lim": limits})
        else:
            (widen_axis if self.axes else scale_axis)(axes, which, linear, *curves, pad=pad)
        if default and not linear and any((np.asarray(curve) <= 0).any() for curve in curves):
            remark(axes, "log axis: values ≤ 0 are not shown")
        return linear

    def label(self, key: str, default: str | None = None) -> str:
        """Return the style's label for `key`, or else `default`, or else the key itself."""
        text = self.style.get("labels", {}).get(key)
        if text is None and default is not None:
            return default
        if text is None and key.isidentifier():
            return f"${labels.symbol(key)}$"
        text = key if text is None else str(text)
        return text if self.style["math"] else text.replace("$", r"\$")

    def assignments(self, values: Mapping[str, float | str]) -> list[str]:
        """Spell each value like the others of its key, with the digits that tell them apart."""
        among = {key: self._swept.get(key, ()) for key in values}
        return [
            f"{self.label(key)} = ${labels.number(x, labels.digits_apart(among[key]), among[key])}$"
            for key, x in values.items()
        ]

    @cached_property
    def _swept(self) -> dict[str, set[float | str]]:
        keys = self.panels[0].get("swept", {})
        return {key: {panel["swept"][key] for panel in self.panels} for key in keys}

    @property
    def observable(self) -> str:
        return self.label("v", f"${labels.observable(self.panels[0])}$")

    def of_observable(self, in_symbols: str, in_words: str) -> str:
        """Replace @ by the observable's symbol in the first text, or by its label in the second."""
        if label := self.label("v", ""):
            return in_words.replace("@", label)
        return in_symbols.replace("@", labels.observable(self.panels[0]))

    def moment_label(self, moment: str) -> str:
        if moment == "slope":
            return self.label(moment, r"local exponent $\gamma(t)$")
        mean = r"\langle @ \rangle"
        in_symbols = f"${mean}$" if moment == "mean" else rf"$\langle @^2 \rangle - {mean}^2$"
        return self.label(moment, self.of_observable(in_symbols, f"{moment} of @"))
