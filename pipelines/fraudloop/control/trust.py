"""Trust signals: a few coarse facts about an order, for the merchant to pass to the bank with the authorization."""

import re
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

_RISK_BANDS, _RISK_EDGES = ("very low", "low", "medium", "high"), (0.002, 0.01, 0.05)
_AGE_BANDS, _AGE_EDGES = ("under a day", "under a month", "under a year", "a year or more"), (1, 30, 365)
FIELDS = ("ip_country", "billing_country", "account_age_days")


def trust_signals(order: Mapping[str, Any], score: float) -> dict[str, str]:
    """Nothing in it is the order's own text but a country code, so nothing is personal."""
    signals = {"risk_band": _RISK_BANDS[bisect_right(_RISK_EDGES, score)]}
    country = order.get("ip_country") or order.get("billing_country")
    if country and re.fullmatch("[A-Za-z]{2,3}", country):
        signals["country"] = country.upper()
    if isinstance(days := order.get("account_age_days"), int | float):
        signals["account_age"] = _AGE_BANDS[bisect_right(_AGE_EDGES, days)]
    return signals
