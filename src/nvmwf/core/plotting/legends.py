"""A legend below the plots, in as many columns as fit. Lengths are in units of the font size."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nvmwf.core.plotting.labels import CHARACTER, text_width, wrapped
from nvmwf.core.plotting.page import Page
from nvmwf.core.plotting.style import Legend, Style

_LINE = 1.5
_USUAL: Style = {"handlelength": 2.0, "handletextpad": 0.8, "columnspacing": 2.0}
_TIGHT: Style = {"handlelength": 1.7, "handletextpad": 0.4, "columnspacing": 0.9}


@dataclass(frozen=True)
class LegendBlock:
    entries: Legend
    columns: int
    spacing: Style

    @classmethod
    def fitted(cls, entries: Legend, most: int, width: float, page: Page) -> "LegendBlock":
        """Take the fewest rows that fit into `width`, with at `most` so many columns."""
        spacing = _TIGHT if page.style.get("width") or page.overlay else _USUAL
        available = width - spacing["handlelength"] - spacing["handletextpad"] - 1
        entries = {_broken(text, available): style for text, style in entries.items()}
        blocks = (cls(entries, columns, spacing) for columns in range(most, 0, -1))
        block = next(each for each in blocks if each.columns == 1 or each.width <= width)
        return cls(entries, math.ceil(len(entries) / block.rows), spacing)

    @property
    def rows(self) -> int:
        return math.ceil(len(self.entries) / self.columns)

    @property
    def height(self) -> float:
        return _LINE * (self.rows + sum(text.count("\n") for text in self.entries))

    @property
    def width(self) -> float:
        columns = np.array_split([*map(text_width, self.entries)], self.columns)
        beside_text = sum(self.spacing.values())
        total = sum(widths.max() + beside_text for widths in columns if widths.size)
        return float(total - self.spacing["columnspacing"])

    def add_to(self, figure: Figure, bottom: float) -> None:
        handles = [
            Line2D([], [], solid_capstyle="butt", **style) for style in self.entries.values()
        ]
        place: Style = {"loc": "lower center", "bbox_to_anchor": (0.5, bottom)} | self.spacing
        figure.legend(handles, self.entries, ncols=self.columns, frameon=False, **place)


def _broken(text: str, width: float) -> str:
    if text_width(text) <= width:
        return text
    return "\n".join(wrapped(text, int(width / CHARACTER), has_math=True))
