"""Drawing a page's charts. matplotlib is imported only here, and only when needed."""

import io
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

_SIZE = (6.0, 4.2)


@contextmanager
def _style() -> Iterator[None]:
    import matplotlib as mpl
    from cycler import cycler

    style: Any = {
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
    from matplotlib.figure import Figure

    content = io.BytesIO()
    with _style():
        figure = Figure(_SIZE, layout="constrained")
        _draw(chart, figure.subplots())
        figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    return content.getvalue()


def to_figure(result: Result) -> "Figure":
    from matplotlib import pyplot as plt

    charts = describe(result).charts
    if not charts:
        raise InputError("This result has nothing to plot.")
    columns = min(len(charts), 2)
    rows = -(-len(charts) // columns)
    with _style():
        figure = plt.figure(figsize=(_SIZE[0] * columns, _SIZE[1] * rows), layout="constrained")
        for place, chart in enumerate(charts):
            _draw(chart, figure.add_subplot(rows, columns, place + 1))
    return figure
