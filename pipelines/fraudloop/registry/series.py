"""The history's figures as MLflow metrics. A step is a day, counted from 1970."""

from collections import defaultdict
from datetime import date, timedelta
from typing import Any, NamedTuple

from fraudloop.core.weeks import DAY_MS, midnight, to_ms

_KNOWN_AT_ONCE = (
    "orders",
    "approval_rate",
    "review_rate",
    "authorization_rate",
    "forecast_profit",
    "forecast_chargeback_rate",
)
_RESULTS = ("orders", "profit", "forecast_profit", "chargebacks", "forecast_chargebacks")
_RATES = ("chargeback_rate", "forecast_chargeback_rate")


class MetricPoint(NamedTuple):
    value: float
    timestamp: int
    step: int

    @classmethod
    def on(cls, day: str, value: float) -> "MetricPoint":
        ms = to_ms(midnight(date.fromisoformat(day[:10])))
        return cls(float(value), ms, ms // DAY_MS)


def weekly_series(history: dict[str, Any]) -> dict[str, list[MetricPoint]]:
    """MLflow cannot correct a value, so each is left out until it is final."""
    series = defaultdict(list)
    for week in (each for each in history["weeks"] if each["days"] == 7):
        start = week["week"]
        end = str(date.fromisoformat(start) + timedelta(weeks=1))
        values = {name: week[name] for name in (*_KNOWN_AT_ONCE, *("profit", "chargeback_rate") * week["mature"])}
        values |= {f"exploration_{name}": value for name, value in (week["exploration"] or {}).items()}
        values["version"] = next((history["versions"][each]["version"] for each in week["bundles"]), None)
        values["attacks_found"] = sum(start < each["found_on"] <= end for each in history["attacks"])
        values["data_findings"] = len(
            {check for day, run in history["checks"].items() if start < day <= end for _, check in run["findings"]}
        )
        for name, value in values.items():
            if value is not None:
                series[f"weekly.{name}"].append(MetricPoint.on(start, value))
    for day, limits in history["network_limits"].items():
        if limits:
            series["share_of_network_limit"].append(MetricPoint.on(day, max(each["share"] for each in limits)))
    return series


def version_results(history: dict[str, Any], bundle_id: str | None) -> dict[str, MetricPoint]:
    """As they stand today. MLflow's tables show the latest."""
    if (result := history["results"].get(bundle_id)) is None:
        return {}
    values = {name: result[name] for name in (*_RESULTS, *_RATES, "mature")} | {"fell_short": bool(result["short_of"])}
    return {f"result.{name}": MetricPoint.on(history["as_of"], value) for name, value in values.items()}
