"""Finding fonts for the letters in users' labels that the usual font lacks."""

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.ft2font import FT2Font

# What FreeType raises for a file that is missing or damaged, or that holds only bitmaps.
_UNUSABLE = (OSError, RuntimeError, ValueError)
_PLACEHOLDERS = ("last resort", "lastresort")
"""These fonts claim every letter, and draw a box for it."""


@cache
def _installed() -> dict[str, "FT2Font"]:
    """By family, the file that matplotlib would take for plain text."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    # matplotlib lists the fonts once and for all, so it misses one installed on our advice.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(*_UNUSABLE):
            manager.addfont(path)
    # matplotlib would complain of a family that has only light or bold faces.
    plain = (f for f in manager.ttflist if f.style == "normal" and f.weight in (400, "normal"))
    fonts = {}
    for family in sorted({font.name for font in plain}):
        if not family.lower().lstrip(".").startswith(_PLACEHOLDERS):
            with suppress(*_UNUSABLE):
                fonts[family] = _font([family])
    return fonts


def _font(families: list[str]) -> "FT2Font":
    from matplotlib import font_manager

    wanted = font_manager.FontProperties(family=families)
    return font_manager.get_font(font_manager.findfont(wanted))


def _lacking(font: "FT2Font", letters: set[str]) -> set[str]:
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def use_fallbacks(figure: "Figure") -> set[str]:
    """Give each label the installed fonts that it needs. Returns the letters that none has."""
    from matplotlib.text import Text

    undrawable: set[str] = set()
    for label in figure.findobj(Text):
        if label.get_text().isascii():
            continue
        families = list(label.get_fontfamily())
        missing = _lacking(_font(families), set(label.get_text()) - {"\n"})
        for family, font in _installed().items() if missing else ():
            if (left := _lacking(font, missing)) != missing:
                families, missing = [*families, family], left
        label.set_fontfamily(families)
        undrawable |= missing
    return undrawable


def font_warning(letters: set[str]) -> str:
    shown = " ".join(sorted(letters)[:12])
    return (
        f"No installed font has these letters, so the charts show boxes for them: {shown}. Install "
        "a font that has them, such as Noto Sans for that script, or rename the labels. The tables "
        "and the SVG files hold the true text."
    )
