"""Numbers in words, the same in the report, in MLflow and on the command line."""

from typing import Any

SHARES = frozenset({"precision", "recall", "chargeback_rate", "review_load", "authorization_rate"})
MEASURES = {
    "profit": "Profit",
    "false_negative_loss": "False-negative loss",
    "false_positive_loss": "False-positive loss",
    "review_cost": "Review cost",
    "review_load": "Review load",
    "chargeback_rate": "Chargeback rate",
    "authorization_rate": "Authorization rate",
    "precision": "Precision",
    "recall": "Recall",
    "profit_gain": "Profit gain",
    "f_measure": "F-measure",
}
UNIDENTIFIED = (
    "† Not identifiable: the log never tried some of these actions. "
    "The figure leans on a model, and its interval covers all that the log leaves open."
)
_TOO_EARLY = "That is for an earlier fit, which knew too few frauds to speak for this one."


def amount(measure: str, value: float | None, signed: bool = False) -> str:
    if value is None or value != value:
        return "n/a"
    sign = "+" if signed else ""
    if measure.removesuffix("_by_money") in SHARES:
        return f"{value:{sign}z.{1 if measure.startswith(('precision', 'recall', 'auth')) else 2}%}"
    return f"{value:{sign}.3f}" if measure in ("profit_gain", "f_measure") else f"{value:{sign}z,.0f}"


def marked(measure: str, estimate: dict[str, Any], signed: bool = False) -> str:
    """Show `UNIDENTIFIED` wherever this adds its mark."""
    return amount(measure, estimate["estimate"], signed) + ("" if estimate["identifiable"] else "†")


def interval(measure: str, estimate: dict[str, Any], signed: bool = False) -> str:
    if estimate["low"] is None:
        return ""
    return " to ".join(amount(measure, estimate[end], signed) for end in ("low", "high"))


def headline_sentence(change: dict[str, Any] | None, currency: str | None = None) -> str:
    if change is None:
        return "No week is both mature and preceded by enough history, so profit cannot be estimated yet."
    sentence = _weekly_change(change, f" {currency}" if currency else "")
    return sentence if change.get("representative", True) else f"{sentence} {_TOO_EARLY}"


def _weekly_change(change: dict[str, Any], unit: str) -> str:
    if not change["identifiable"]:
        return (
            "Profit against the logged policy is not identifiable, because the log never tried some of these actions. "
            f"It lies within {interval('profit', change, True)}{unit} a week "
            f"({amount('profit', change['estimate'], True)} by the model)."
        )
    return (
        f"Profit against the logged policy: {amount('profit', change['estimate'], True)}{unit} a week "
        f"(95% interval {interval('profit', change, True)})."
    )
