"""Drawing a page's charts. matplotlib is imported only here, and only when needed."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from natality.analyses.result import Result
from natality.errors import InputError
from natality.report.page import COLOURS, Chart, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH, _HEIGHT = 6.0, 4.2  # Of one chart, in inches.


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
    }
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _draw(chart: Chart, axes: "Axes") -> None:
    chart.draw(axes)
    axes.set_title(chart.title)
    if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3)


def to_png(chart: Chart) -> bytes:
    """Drawn without pyplot, which would need a display and keep the figure alive."""
    from matplotlib.figure import Figure

    content = io.BytesIO()
    with _style():
        figure = Figure((_WIDTH, _HEIGHT), layout="constrained")
        _draw(chart, figure.subplots())
        figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    return content.getvalue()


def to_figure(result: Result) -> "Figure":
    """All the charts, two abreast, in a figure that pyplot can show."""
    from matplotlib import pyplot as plt

    charts = describe(result).charts
    if not charts:
        raise InputError("This result has nothing to plot.")
    columns = min(len(charts), 2)
    rows = math.ceil(len(charts) / columns)
    with _style():
        figure = plt.figure(figsize=(_WIDTH * columns, _HEIGHT * rows), layout="constrained")
        for place, chart in enumerate(charts, 1):
            _draw(chart, figure.add_subplot(rows, columns, place))
    return figure
