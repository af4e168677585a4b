"""Parameters and numbers in math notation, and a font for the letters that Matplotlib's lack."""

import functools
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from unicodedata import east_asian_width

from nvmwf.core.models.voter import PAPER_DEFAULTS

SYMBOLS = {
    "agents": "N",
    "start": "X_0",
    "epsilon": r"\varepsilon",
    "epsilon1": r"\varepsilon_1",
    "epsilon2": r"\varepsilon_2",
    "mu": r"\mu",
    "alpha": r"\alpha",
    "eta": r"\eta",
    "h": "h",
}
_GREEK = {
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "kappa", "lambda"),
    *("mu", "nu", "xi", "pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"),
}
STILL = "no run moves"
DIGITS, _ALL_DIGITS = 6, 17  # that a parameter is written with, and that a float has
KINDS = ("runs", "exact", "approximation", "stationary", "theory")  # of curve, that can be hidden
_PLAIN = 1e-3, 1e4  # numbers between these need no power of 10
_CHARACTER = 0.44  # its mean width in font sizes; an East Asian one has 1
_UNMODIFIED = {"alpha": None, **PAPER_DEFAULTS}

USUAL = ["STIXGeneral", "DejaVu Sans"]
# Latin, Greek, Cyrillic, punctuation and the signs of mathematics need no search.
_COMMON = re.compile("[\0-\u017f\u0391-\u03c9\u0400-\u045f\u2010-\u2026\u2190-\u2265]")


def digits_apart(values: Iterable[float | str], least: int = DIGITS) -> int:
    """Return the fewest significant digits with which different numbers read differently."""
    numbers = {value for value in values if not isinstance(value, str)}
    for digits in range(least, _ALL_DIGITS):
        if len({f"{value:.{digits}g}" for value in numbers}) == len(numbers):
            return digits
    return _ALL_DIGITS


def plain(value: float | str) -> str:
    """Spell a value for the foot of a page, which has no math."""
    if isinstance(value, str):
        return value
    short = f"{value:.4g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", short if float(short) == value else f"{value:.12g}")


def number(value: float | str, digits: int = DIGITS, among: Iterable[float | str] = ()) -> str:
    """If it or one of those that it stands `among` needs a power of 10, all have one."""
    if isinstance(value, str):
        return rf"\mathrm{{{_escaped(value)}}}"
    if value == 0:
        return "0"
    if math.isinf(value):
        return r"\infty"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    if not _is_round(value):
        return str(value)
    sizes = [abs(x) for x in (value, *among) if not isinstance(x, str) and x and _is_round(x)]
    if int(exponent) == 0 or all(_PLAIN[0] <= float(f"{x:.6g}") < _PLAIN[1] for x in sizes):
        return f"{float(f'{value:.{digits}g}'):.{max(digits, DIGITS)}g}"
    return ("" if mantissa == "1" else rf"{mantissa}\times") + f"10^{{{int(exponent)}}}"


def _is_round(value: float) -> bool:
    """A count such as 99990 is written out."""
    return not isinstance(value, int) or value == float(f"{value:.1e}")


def symbol(key: str) -> str:
    """Spell a key, or a parameter that the user has named, in math notation."""
    if key in SYMBOLS:
        return SYMBOLS[key]
    stem = key.rstrip("0123456789")
    index = f"_{{{key[len(stem) :]}}}" if stem != key else ""
    if stem.removesuffix("_") in _GREEK:
        return rf"\{stem.removesuffix('_')}{index}"
    if len(stem) == 1 and stem.isascii() and stem.isalpha():
        return stem + index
    return rf"\math{'rm' if key.isascii() else 'regular'}{{{_escaped(key)}}}"


def _escaped(text: str) -> str:
    return text.replace("_", r"\_").replace(" ", r"\ ")


def shared_parameters(panels: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the parameters that all panels share and none has in its title."""
    first, *others = map(_parameters, panels)
    return {
        key: value
        for key, value in first.items()
        if key not in panels[0]["swept"] and all(other.get(key) == value for other in others)
    }


def _parameters(panel: Mapping[str, Any]) -> dict[str, Any]:
    """Return the paper's parameters that differ from their defaults, and then the user's."""
    paper = {
        k: panel[k] for k in SYMBOLS if k in panel and panel[k] != _UNMODIFIED.get(k, math.nan)
    }
    return paper | dict(panel.get("parameters", {}))


def observable(panel: Mapping[str, Any]) -> str:
    if panel.get("observable") not in (None, "x"):
        return "v"
    return "x" if panel["alpha"] is None else "y"


def lines(parts: list[str], each: int) -> list[str]:
    return [",  ".join(parts[first : first + each]) for first in range(0, len(parts), each)]


def text_width(text: str) -> float:
    """Estimate the width of the longest line in font sizes, leaving TeX's markup out."""
    lines = re.sub(r"\\[a-z]+|[$_^{}]", "", text).split("\n")
    return max(sum(1 if east_asian_width(x) == "W" else _CHARACTER for x in each) for each in lines)


def wrapped(text: str, width: float, has_math: bool) -> list[str]:
    """Break a text into lines of so many font sizes, but never inside a formula."""
    if (whole := text_width(text)) <= width:
        return text.splitlines()
    formula = r"(?<!\\)\$.*?\$"
    joined = re.sub(formula, lambda x: x[0].replace(" ", "\0"), text) if has_math else text
    most, may_split = int(len(text) * width / whole), not (has_math and "$" in text)
    lines = textwrap.wrap(joined, most, break_long_words=may_split, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def footnote(notes: Sequence[Sequence[str]], letters: Sequence[str]) -> str:
    """Say each note once, after the letters of its plots unless it holds for all."""
    panels: dict[str, list[str]] = {}
    for letter, of_panel in zip(letters, notes, strict=False):
        for note in filter(None, dict.fromkeys(of_panel)):
            panels.setdefault(note.replace(">=", "≥"), []).append(letter)
    return "; ".join(
        note if len(named) == len(letters) else f"({', '.join(sorted(named))}) {note}"
        for note, named in panels.items()
    )


@functools.cache
def font_for(text: str) -> str | None:
    """Return the file of a font that has the letters which the usual ones lack, if any."""
    if not (letters := {*map(ord, _COMMON.sub("", text))}):
        return None
    from matplotlib import font_manager, ft2font  # slow to import, and seldom needed

    for name in USUAL:
        letters -= ft2font.FT2Font(font_manager.findfont(name)).get_charmap().keys()
    # Only TrueType outlines can be embedded as journals ask.
    paths = sorted(font_manager.findSystemFonts(), key=lambda x: (x[-4:] != ".ttf", "Bold" in x, x))
    for path in paths if letters else ():
        try:
            font = ft2font.FT2Font(path)
        except (OSError, RuntimeError):  # it is damaged, or has only bitmaps
            continue
        if font.scalable and all(map(font.get_char_index, letters)):
            return path
    if letters:
        lacking = "".join(map(chr, sorted(letters)))[:10]
        raise ValueError(f"no installed font has the letters {lacking}: install one, such as Noto")
    return None
