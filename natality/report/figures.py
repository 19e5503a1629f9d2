"""Drawing a page's charts, with other fonts for the letters that the usual one lacks.

matplotlib is imported only here, and only when needed.
"""

import io
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from natality.analyses.result import Result
from natality.errors import InputError
from natality.report.drawing import COLOURS
from natality.report.page import CHART_SIZE, Axes, Chart, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.ft2font import FT2Font

_DOTS_AN_INCH = 150
_LEGEND_DROP = 4.0  # Below the axes, in heights of its text: clear of the axis's label.
# What FreeType raises for a file that is missing or damaged, or that holds only bitmaps.
_UNUSABLE = (OSError, RuntimeError, ValueError)
_PLACEHOLDERS = ("last resort", "lastresort")
"""These fonts claim every letter, and draw a box for it."""


class Picture(NamedTuple):
    """A chart as the contents of files."""

    chart: Chart
    png: bytes
    svg: bytes | None
    undrawable: set[str]
    """The letters of its labels that no installed font has."""


@contextmanager
def _style() -> Iterator[None]:
    import matplotlib as mpl
    from cycler import cycler

    style: Any = {
        # Labels hold users' text, in which a dollar sign must not start mathematics.
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(linestyle=["-", "--", ":", "-."]) * cycler(color=COLOURS),
        "axes.titlelocation": "left",
        "axes.titlesize": 11,
        "legend.frameon": False,
        "legend.fontsize": 8.5,
        # Text stays text, which can be edited and is drawn in the reader's own fonts.
        "svg.fonttype": "none",
        # So that the same result gives the same file.
        "svg.hashsalt": "natality",
    }
    with mpl.rc_context(style), warnings.catch_warnings():
        # This would come for each letter in each drawing. `warn_of_boxes` says it once.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


def _draw(chart: Chart, axes: Axes) -> None:
    chart.draw(axes)
    axes.set_title(chart.title)
    handles, _ = axes.get_legend_handles_labels()
    if axes.get_legend() is None and handles:
        columns = 4 if chart.is_wide else 3
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=_LEGEND_DROP, ncols=columns
        )


def _font(families: list[str]) -> "FT2Font":
    from matplotlib import font_manager

    wanted = font_manager.FontProperties(family=families)
    return font_manager.get_font(font_manager.findfont(wanted))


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


def warn_of_boxes(letters: set[str]) -> str | None:
    """Say on standard error that these letters cannot be drawn, and return what was said.

    It is no warning of the result's, because it depends on the computer that draws the charts.
    """
    if not letters:
        return None
    shown = " ".join(sorted(letters)[:12])
    warning = (
        f"No installed font has these letters, so the charts show boxes for them: {shown}. Install "
        "a font that has them, such as Noto Sans for that script, or rename the labels. The tables "
        "and the SVG files hold the true text."
    )
    logging.getLogger("natality").warning("Warning: %s", warning)
    return warning


def render(chart: Chart, with_svg: bool) -> Picture:
    """Drawn without pyplot, which would need a display and keep the figure alive."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    png, svg = io.BytesIO(), io.BytesIO()
    with _style():
        figure = Figure(chart.size, dpi=_DOTS_AN_INCH)
        FigureCanvasAgg(figure)
        _draw(chart, figure.subplots())
        undrawable = use_fallbacks(figure)
        # A figure that owned its layout would work it out again, and draw twice, for each format.
        ConstrainedLayoutEngine().execute(figure)
        figure.savefig(png, format="png", dpi=_DOTS_AN_INCH, metadata={"Software": None})
        if with_svg:
            figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(chart, png.getvalue(), svg.getvalue() or None, undrawable)


def to_figure(result: Result) -> "Figure":
    """All the charts, two abreast, in a figure that pyplot can show."""
    from matplotlib import pyplot as plt

    charts = describe(result).charts
    if not charts:
        raise InputError("This result has nothing to plot.")
    columns = min(len(charts), 2)
    rows, (width, height) = math.ceil(len(charts) / columns), CHART_SIZE
    with _style():
        figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
        for place, chart in enumerate(charts, 1):
            _draw(chart._replace(size=CHART_SIZE), figure.add_subplot(rows, columns, place))
        warn_of_boxes(use_fallbacks(figure))
    return figure
