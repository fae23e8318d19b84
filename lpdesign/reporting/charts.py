"""Charts as SVG. Series differ by dash and marker as well as by colour, so they survive printing."""

import io
import re
import warnings
from typing import Any

import numpy as np

from lpdesign.reporting.document import Chart, Series
from lpdesign.text import SUFFIXES, shortened

# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES: tuple[Any, ...] = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.3)),
    (0, (6, 2, 1, 2)),
    (0, (3, 3)),
    (0, (9, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
)
_MARKERS = "osD^vPX*"
_STYLE = {
    **{"svg.fonttype": "none", "font.size": 10.5, "font.family": "sans-serif", "text.parse_math": False},
    **{"axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": "#777777", "axes.unicode_minus": False},
    **{"axes.grid": True, "grid.color": "#e4e4e4", "grid.linewidth": 0.6, "path.simplify_threshold": 0.3},
}


def _amount_labels(ticks: Any) -> list[str]:
    """Round amounts in one unit, with just enough digits to tell them apart."""
    largest = float(np.max(np.abs(ticks), initial=0))
    suffix, unit = next((item for item in SUFFIXES.items() if 1e4 <= largest < 1e14 and largest >= item[1]), ("", 1.0))
    ticks = [0.0 if abs(tick) < 1e-12 * largest else tick / unit for tick in ticks]
    return [f"{tick:,.10g}{suffix}" if tick else "0" for tick in ticks]


def _chance_label(value: float, _: Any = None) -> str:
    return f"{100 * value:.6g}%" if value >= 1e-6 else f"{value:.0e}"


def _plot(axes: Any, series: Series, turn: int) -> Any:
    if series.style == "guide":
        return axes.plot(series.x, series.y, color="#999999", linewidth=1, zorder=1.8)[0]
    look = {"color": _COLOURS[turn % len(_COLOURS)], "linestyle": _DASHES[turn % len(_DASHES)]}
    if series.style != "line":
        look |= {"marker": _MARKERS[turn % len(_MARKERS)], "markersize": 8 if series.style == "points" else 3.5}
    if series.style == "points":
        look |= {"linestyle": "none", "fillstyle": "none" if turn else "full", "markeredgewidth": 1.6}
    return axes.plot(series.x, series.y, linewidth=2.2 if turn == 0 else 1.7, **look)[0]


def svg(chart: Chart, name: str) -> str:
    """`name` keeps the identifiers of one chart apart from those of another on the same page."""
    import matplotlib
    from matplotlib import ticker
    from matplotlib.figure import Figure

    class Amounts(ticker.Formatter):
        def format_ticks(self, values: Any) -> list[str]:
            return _amount_labels(values)

    everything = chart.draw()
    labels = [shortened(re.sub(r"[\x00-\x1f]", " ", series.label), 52) for series in everything]
    columns = max(1, min(len(labels), 3, 58 // (max(map(len, labels), default=0) + 7)))
    height = 3.1 + 0.21 * -(-len(labels) // columns) * (len(labels) > 1)
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": name}), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore")  # the browser draws the text, so a glyph that matplotlib lacks is no loss
        figure = Figure(figsize=(5.2, height), layout="constrained")
        axes = figure.subplots()
        turns = np.cumsum([series.style != "guide" for series in everything]) - 1
        lines = [_plot(axes, series, turn) for series, turn in zip(everything, turns, strict=True)]
        axes.set(xlabel=shortened(chart.x_label, 55), ylabel=shortened(chart.y_label, 36))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(Amounts())
        if chart.log_y:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(ticker.FuncFormatter(_chance_label))
            low, high = axes.get_ylim()
            axes.yaxis.set_minor_formatter(
                ticker.FuncFormatter(_chance_label) if high < 5 * low else ticker.NullFormatter()
            )
        if len(lines) > 1:
            figure.legend(
                lines, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=10, handlelength=2.6
            )
        stream = io.StringIO()
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return _compact(stream.getvalue())


def _compact(drawing: str) -> str:
    drawing = re.sub(r"<!--.*?-->", "", drawing[drawing.index("<svg") :], flags=re.DOTALL)
    drawing = re.sub(r"<style.*?</style>", "", drawing, flags=re.DOTALL)

    def tidy(tag: re.Match[str]) -> str:
        text = re.sub(r'^<g id="[^"]*"', "<g", re.sub(r"\s+", " ", tag[0]))
        return re.sub(r"(\.\d\d)\d+", r"\1", re.sub(r"'DejaVu Sans',[^;\"]*?(?=sans-serif)", "", text))

    return (
        re.sub(r">\s+<", "><", re.sub(r"<[^>]*>", tidy, drawing))
        .strip()
        .replace("<svg ", '<svg stroke-linejoin="round" ', 1)
    )
