"""Renders the pages: each is one HTML file with no script and no outside request."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from fraudloop.features.definitions.spec import label
from fraudloop.reports import wording
from fraudloop.reports.layout import network


def render(template: str, figures: dict[str, Any], **functions: Any) -> str:
    templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    templates.filters["share"] = lambda value, digits=1: "n/a" if value is None else f"{value:.{digits}%}"
    templates.filters["number"] = lambda value, digits=0: f"{value:z,.{digits}f}"
    return templates.get_template(f"{template}.html.j2").render(figures, wording=wording, label=label, **functions)


def render_report(summary: dict[str, Any]) -> str:
    """`summary` is the content of `report.json`."""
    from fraudloop.reports import charts  # Matplotlib is slow to import, and only this page needs it

    return render("report", summary, layout=network, chart=lambda name: charts.chart(getattr(charts, name), summary))
