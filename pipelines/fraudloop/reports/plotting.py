"""Draws a chart as inline SVG, under areas that show exact values on hover with no script."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, StrMethodFormatter

BLUE, GREY, AMBER, RED, GREEN = "#1f5fa8", "#6b7280", "#d98e04", "#b4372f", "#2e7d54"
PERCENT = FuncFormatter(lambda value, _: f"{100 * value:.4g}%")
THOUSANDS = StrMethodFormatter("{x:,.0f}")

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fraudloop",
    "font.family": "sans-serif",
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8eaee",
    "legend.frameon": False,
}
_POINT = np.array([0.012, 0.02])  # half the size of a point's area, in shares of the chart
_AREA = Markup('<i class="{}" style="left:{:.2%};width:{:.2%};bottom:{:.2%};height:{:.2%}"></i><span>{}</span>')


@dataclass(frozen=True)
class Tooltip:
    """Covers a column of the chart if it has only `x`, a row if only `y`, and a point if both."""

    text: str
    x: Any = None
    y: Any = None


def chart(draw: Callable[[Any, dict[str, Any]], Iterable[Tooltip]], figures: dict[str, Any]) -> Markup:
    """All of a chart's tooltips are of one shape."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(5.4, 3.3))
        figure.subplots_adjust(left=0.16, right=0.96, bottom=0.15, top=0.9)
        axes = figure.add_subplot()
        tooltips, svg = list(draw(axes, figures)), io.StringIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Markup('<div class="chart" role="img" aria-label="{}">{}{}</div>').format(
        axes.get_title("left"),
        Markup(svg.getvalue()[svg.getvalue().index("<svg") :]),
        Markup().join(_areas(axes, tooltips) if tooltips else ()),
    )


def numbers(values: Sequence[float | None]) -> np.ndarray:
    return np.array(values, dtype=float)


def date_axis(axes: Any, instants: Iterable[str]) -> list[datetime]:
    locator: Any = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return [datetime.fromisoformat(instant) for instant in instants]


def _areas(axes: Any, tooltips: list[Tooltip]) -> Iterable[Markup]:
    points = [
        (
            axes.get_xlim()[0] if each.x is None else axes.convert_xunits(each.x),
            axes.get_ylim()[0] if each.y is None else axes.convert_yunits(each.y),
        )
        for each in tooltips
    ]
    at = (axes.transData - axes.figure.transFigure).transform(np.array(points, dtype=float))
    corners = axes.get_position().get_points()
    low, high = at - _POINT, at + _POINT
    if (axis := 1 if tooltips[0].x is None else 0 if tooltips[0].y is None else None) is not None:
        low[:], high[:] = corners
        order = np.argsort(at[:, axis])
        low[order[1:], axis] = high[order[:-1], axis] = (at[order[1:], axis] + at[order[:-1], axis]) / 2
    for tooltip, start, end in zip(tooltips, low.clip(*corners), high.clip(*corners), strict=True):
        # The text goes to the side that the pointer is not on.
        side = "left" if start[0] + end[0] < corners[:, 0].sum() else "right"
        yield _AREA.format(side, start[0], end[0] - start[0], start[1], end[1] - start[1], tooltip.text)
