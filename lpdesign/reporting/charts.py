"""Charts as SVG. Series differ by dash and marker as well as by colour, so they survive printing.

A chart is the same whatever the user has set in matplotlib, and drawing it changes none of those settings.
"""

import io
import math
import os
import re
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from lpdesign.reporting.document import Chart, Series
from lpdesign.text import SUFFIXES, money, shortened

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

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
_FILLS = tuple(colour for colour in _COLOURS if colour != "#000000")
_HATCHES = ("", "//", "..", "\\\\", "xx")
_MARKERS = "osD^vPX*"
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 10.5,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.unicode_minus": False,
    "axes.grid": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "path.simplify_threshold": 0.3,
}
# In characters, what fits across a chart, and what a legend's entry takes beside its label.
_LEGEND_WIDTH = 58
_ENTRY_WIDTH = 7
LONGEST_Y_LABEL = 36
_TOWER_BREADTH = 0.62  # beside that of any other chart
_ZERO_TICK = 1e-12  # a tick this small beside the largest is zero, but for rounding
_RAREST_PERCENTAGE = 1e-6  # a smaller chance reads better with an exponent
_STOPS = "stops"  # the class by which a page finds the markers of a tour
_WIDE_LETTER = "\u2014"

# matplotlib has one set of settings for all threads.
_DRAWING = threading.Lock()


def _import_matplotlib() -> None:
    """Import it even if MPLBACKEND names a backend that is not installed, as it does in a notebook's subprocess."""
    if "matplotlib" in sys.modules or not os.environ.get("MPLBACKEND"):
        return
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):  # the backend is for the user's own plots, and an SVG needs none
        matplotlib.rcParams["backend"] = backend


@contextmanager
def _own_settings(name: str) -> Iterator[None]:
    with _DRAWING, np.errstate(all="ignore"):
        _import_matplotlib()
        from matplotlib import style

        with style.context(["default", _STYLE | {"svg.hashsalt": name}]):
            yield


def svg(chart: Chart, name: str) -> str:
    """The drawing. `name` keeps the identifiers of one chart apart from those of another on the same page."""
    everything = chart.draw()
    stream = io.StringIO()
    with _own_settings(name):
        figure, labels = _figure(chart, everything)
        originals = _stand_in_for_missing_letters(labels)
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return _compact(_with_originals(stream.getvalue(), originals))


def _figure(chart: Chart, everything: Sequence[Series]) -> tuple["Figure", list["Text"]]:
    """The figure, and those of its texts that may be a user's."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    breadth = _TOWER_BREADTH if chart.framed else 1.0
    named = [series for series in everything if series.style != "stops"]
    longest = int(breadth * _LEGEND_WIDTH) - _ENTRY_WIDTH + 1
    labels = [shortened(text, longest) for series in named for text in (series.label, *series.details)]
    has_legend = len(labels) > 1
    fitting = int(breadth * _LEGEND_WIDTH) // (max(map(len, labels), default=0) + _ENTRY_WIDTH)
    columns = max(1, min(len(labels), 3, fitting)) if len(labels) == len(named) else 1
    legend_rows = math.ceil(len(labels) / columns) if has_legend else 0
    figure = Figure(figsize=(5.2 * breadth, 3.1 + 0.21 * legend_rows), layout="constrained")
    axes = figure.subplots()
    turns = np.cumsum([series.style != "guide" for series in everything]) - 1
    drawn = {series: _drawn(axes, series, turn) for series, turn in zip(everything, turns, strict=True)}
    no_mark = Line2D([], [], linestyle="none")
    lines = [mark for series in named for mark in (drawn[series], *[no_mark] * len(series.details))]
    if chart.framed:
        axes.margins(0)
        axes.set_axisbelow(True)
    _mark_axes(axes, chart)
    texts = [axes.set_xlabel(shortened(chart.x_label, 55)), axes.set_ylabel(shortened(chart.y_label, LONGEST_Y_LABEL))]
    if has_legend:
        legend = figure.legend(
            lines, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=10, handlelength=2.6
        )
        texts += legend.get_texts()
    return figure, texts


def _drawn(axes: "Axes", series: Series, turn: int) -> "Artist":
    if series.style == "blank":
        return axes.fill(series.x, series.y, facecolor="#c9ced4", alpha=0.4, linewidth=0)[0]
    if series.style == "band":
        return axes.fill(series.x, series.y, facecolor=_COLOURS[0], alpha=0.18, linewidth=0)[0]
    if series.style == "block":
        colour, hatch = _FILLS[turn % len(_FILLS)], _HATCHES[turn % len(_HATCHES)]
        return axes.fill(series.x, series.y, facecolor=colour, edgecolor="white", hatch=hatch, linewidth=0.8)[0]
    return axes.plot(series.x, series.y, **_look(series, turn))[0]


def _look(series: Series, turn: int) -> dict[str, Any]:
    """How a series is drawn. The first of a chart, whose `turn` is 0, stands out."""
    line = {
        "color": _COLOURS[turn % len(_COLOURS)],
        "linestyle": _DASHES[turn % len(_DASHES)],
        "linewidth": 1.7 if turn else 2.2,
    }
    marked = line | {"marker": _MARKERS[turn % len(_MARKERS)], "markersize": 3.5}
    points = {"markersize": 8, "markeredgewidth": 1.6, "linestyle": "none", "fillstyle": "none" if turn else "full"}
    dots = marked | {"marker": "o", "markersize": 3, "linestyle": "none"}
    guide = {"color": "#999999", "linewidth": 1, "zorder": 1.8}
    stops = {"color": "#D55E00", "marker": "o", "markersize": 11, "linestyle": "none", "gid": _STOPS, "zorder": 1.9}
    looks = {"line": line, "marked": marked, "points": marked | points, "dots": dots, "guide": guide, "stops": stops}
    looks["scatter"] = (
        marked | points | {"markersize": 5.5, "markeredgewidth": 1.2, "fillstyle": "full" if turn == 1 else "none"}
    )
    return looks[series.style]


def _mark_axes(axes: "Axes", chart: Chart) -> None:
    from matplotlib import ticker

    class Amounts(ticker.Formatter):
        def format_ticks(self, values: list[float]) -> list[str]:
            """All the labels of an axis at once, so that they share a unit."""
            return _amount_labels(values)

    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(Amounts())
    if chart.log_x:
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=8))
        axes.xaxis.set_major_formatter(lambda amount, _: money(amount))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    if chart.log_y:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(_chance_label)
        low, high = axes.get_ylim()
        may_lack_a_power_of_ten = high < 5 * low
        axes.yaxis.set_minor_formatter(_chance_label if may_lack_a_power_of_ten else ticker.NullFormatter())


def _amount_labels(ticks: Sequence[float]) -> list[str]:
    """Round amounts in one unit, with just enough digits to tell them apart."""
    largest = float(np.max(np.abs(ticks), initial=0))
    suffix, unit = "", 1.0
    if 1e4 <= largest < 1e14:
        suffix, unit = next(item for item in SUFFIXES.items() if largest >= item[1])
    return [f"{tick / unit:,.10g}{suffix}" if abs(tick) > _ZERO_TICK * largest else "0" for tick in ticks]


def _chance_label(value: float, _position: float) -> str:
    return f"{100 * value:.6g}%" if value >= _RAREST_PERCENTAGE else f"{value:.0e}"


def _stand_in_for_missing_letters(texts: Sequence["Text"]) -> dict[str, str]:
    """Put a wide letter for each that matplotlib's font lacks, and give the true texts by their identifiers.

    matplotlib only measures the text, and would warn of those letters. The browser draws it, and has them.
    """
    from matplotlib import font_manager

    letters = font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap()
    originals = {}
    for number, text in enumerate(texts):
        original = re.sub(r"[\x00-\x1f]", " ", text.get_text())
        identifier = f"label{number}"
        text.set_gid(identifier)
        text.set_text("".join(each if ord(each) in letters else _WIDE_LETTER for each in original))
        originals[identifier] = original
    return originals


def _with_originals(drawing: str, originals: dict[str, str]) -> str:
    label = re.compile(r'(<g id="(label\d+)">\s*<text[^>]*>)[^<]*')
    return label.sub(lambda found: found[1] + escape(originals[found[2]], quote=False), drawing)


def _compact(drawing: str) -> str:
    """The drawing alone, without what takes room or would leak into the page around it."""
    drawing = drawing[drawing.index("<svg") :]
    drawing = re.sub(r"<!--.*?-->|<style.*?</style>", "", drawing, flags=re.DOTALL)
    drawing = re.sub(r"<[^>]*>", lambda tag: _compact_tag(tag[0]), drawing)
    drawing = re.sub(r">\s+<", "><", drawing).strip()
    return drawing.replace("<svg ", '<svg stroke-linejoin="round" ', 1)


def _compact_tag(tag: str) -> str:
    """A tag with no group's name, no list of fonts, and two decimals."""
    tag = re.sub(r"\s+", " ", tag)
    tag = tag.replace(f'<g id="{_STOPS}"', f'<g class="{_STOPS}"')
    tag = re.sub(r'^<g id="[^"]*"', "<g", tag)
    tag = re.sub(r"'DejaVu Sans',[^;\"]*?(?=sans-serif)", "", tag)
    return re.sub(r"(\.\d\d)\d+", r"\1", tag)
