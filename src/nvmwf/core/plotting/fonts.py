"""An installed font for letters that Matplotlib's own fonts lack, as in Japanese or Korean."""

import functools
import re

USUAL = ["STIXGeneral", "DejaVu Sans"]
# Latin, Greek, Cyrillic, punctuation and the signs of mathematics need no search.
_COMMON = re.compile("[\0-\u017f\u0391-\u03c9\u0400-\u045f\u2010-\u2026\u2190-\u2265]")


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
